"""Monthly costs. The CSV is Exhibit 1 of Cheng and Bruce, "A Pricing Model for New Vehicle
Extended Warranties"."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ratewright as rw
from ratewright import RatewrightError, RatewrightWarning
from ratewright.experience import develop, fit_trend
from ratewright.lines.warranty import Limits, monthly_costs, price

EXHIBIT_1 = pd.read_csv(Path(__file__).parent / "powertrain_experience.csv")
LAGS = pd.DataFrame(
    [
        (first, last, lag, share)
        for first, last, shares in [
            (1, 12, [0.75, 0.90, 0.95, 0.99]),
            (13, 24, [0.65, 0.85, 0.90, 0.98]),
            (25, 60, [0.60, 0.80, 0.90, 0.98]),
        ]
        for lag, share in enumerate(shares)
    ],
    columns=["age_from", "age_to", "lag_months", "share_of_ultimate"],
)
SALES = pd.DataFrame(
    {"effective_month": pd.period_range("1986-01", "1992-03", freq="M"), "contracts": 1000}
)


def repairs(*rows):
    return pd.DataFrame(
        rows, columns=["effective_month", "age_month", "odometer", "amount"]
    ).assign(component="engine")


def costs(claims, sales=SALES, **options):
    usual = {"contract": Limits(60, 80_000), "valuation": "1992-03", "factory_months": 24}
    return monthly_costs(claims, sales, **usual | options)


def at_age(result, age):
    return result.table.set_index("age_month").loc[age]


@pytest.fixture(scope="module")
def exhibit_1():
    """Repairs of April 1991 to March 1992 at the paper's frequencies, paid as far as its lags."""
    rows = []
    for lag in range(12):
        for age in range(1, 61):
            cell = EXHIBIT_1.iloc[(age - 1) // 3]
            count = 1000 * cell["frequency_per_contract_month"]
            if lag < 4:
                count *= LAGS["share_of_ultimate"][4 * min((age - 1) // 12, 2) + lag]
            cohort = str(pd.Period("1992-03") - lag - age + 1)
            rows.append((cohort, age, 1000 * age, count * cell["average_claim"], count))
    claims = repairs(*(row[:4] for row in rows)).assign(count=[row[4] for row in rows])
    return costs(claims, lags=LAGS, loss_trend=0.04, effective="1992-07-01")


def test_exhibit_1(exhibit_1):
    flat = exhibit_1.flat.iloc[0]
    assert exhibit_1.trend_factor == approx(1.04**1.25)
    assert flat["total"] / exhibit_1.trend_factor == approx(343.035)
    assert flat["total"] == approx(360.27, abs=0.005)
    assert flat["exposed_months"] == 36
    assert flat["monthly_cost"] == approx(10.008, abs=0.0005)
    assert flat["cost_after_factory"] == approx(9.69, abs=0.005)
    assert at_age(exhibit_1, 41)[["frequency", "average_claim"]].tolist() == approx([0.04, 280])


@pytest.mark.parametrize(
    ("times", "values", "factor"),
    [
        ([1990.75, 1991.75], [300, 312], 1.050),
        ([1991.75, 1993.0], [104, 110], 1.058),
        ([1991.75, 1993.0], [102, 105], 1.029),
    ],
)
def test_the_trend_selection(times, values, factor):
    fit = fit_trend(pd.DataFrame({"time": times, "value": values}), value="value", period="time")
    result = costs(repairs(("1989-07", 29, 0, 1)), loss_trend=fit, effective="1992-07-01")
    assert result.trend_factor == approx(factor, abs=0.0005)


def test_costs_feed_the_price_and_say_when_they_are_carried_past_the_data(exhibit_1, tmp_path):
    terms = {"contract": Limits(72, 72_000), "drivers": {12_000: 1}, "factory": Limits(60, 60_000)}
    with pytest.warns(RatewrightWarning, match="past its 60 months of data"):
        flat = price(exhibit_1.flat, **terms)
    assert flat.undiscounted == approx(12 * 343.035 * 1.04**1.25 / 36)
    with pytest.raises(RatewrightError, match="unknown at ages 61"):
        price(exhibit_1.table, **terms)
    with pytest.warns(RatewrightWarning, match="carried forward"):
        assert price(exhibit_1.table, **terms, extend=True).undiscounted == approx(90 * 1.04**1.25)
    page = rw.report([exhibit_1, flat], tmp_path / "costs.html").read_text()
    assert "months of data" in page
    assert "Experience by age" in page


@pytest.mark.parametrize(("valuation", "age"), [("1991-11", 29), ("1995-06-30", 72)])
def test_a_cohort_is_aged_1_in_its_own_month(valuation, age):
    sales = pd.DataFrame({"effective_month": ["1989-07-31"], "contracts": [50]})
    with pytest.warns(RatewrightWarning, match="unknown"):
        result = costs(
            repairs(("1989-07", age, 0, 100)),
            sales,
            contract=Limits(72),
            valuation=valuation,
            latest_months=1,
        )
    known = result.table.dropna(subset="monthly_cost")
    assert known[["age_month", "monthly_cost"]].to_numpy().tolist() == [[age, 2]]
    assert result.flat["monthly_cost"].tolist() == [2]


def test_exposure_comes_from_sales_that_have_reached_the_age():
    sales = pd.DataFrame(
        {"effective_month": ["1992-01", "1992-02", "1992-03"], "contracts": [10, 30, 60]}
    )
    result = costs(repairs(("1992-01", 2, 0, 80)), sales, contract=Limits(3), factory_months=0)
    assert result.table["exposure"].tolist() == [100, 40, 10]
    assert result.table["monthly_cost"].tolist() == [0, 2, 0]


def test_the_lag_runs_from_the_repair_month():
    claims = repairs(("1989-11", 29, 0, 60), ("1989-07", 29, 0, 100))
    assert at_age(costs(claims, lags=LAGS), 29)["loss"] == approx(60 / 0.60 + 100)
    triangle = pd.DataFrame([[50, 100], [70, np.nan]], columns=[1, 2])
    assert at_age(costs(claims, lags=develop(triangle)), 29)["loss"] == approx(60 * 2 + 100)
    mature = at_age(costs(claims, immature_months=4, latest_months=8), 29)
    assert mature[["loss", "exposure"]].tolist() == [100, 8000]


def test_the_odometer_cut_follows_the_term_and_every_repair_is_accounted_for():
    claims = repairs(
        ("1989-07", 29, 60_000, 1), ("1989-07", 29, 60_001, 20), ("1986-01", 2, None, 300)
    )
    result = costs(claims)
    assert result.odometer_cut == 60_000
    assert result.accounting["amount"].tolist() == [1, 300, 20]
    assert at_age(costs(claims, odometer=None), 29)["loss"] == 21


def test_a_claims_file_shorter_than_the_window_draws_a_warning():
    claims = repairs(*[("1989-11", 29, 0, 60)] * 30)
    with pytest.warns(RatewrightWarning, match="no repairs at all in '1991-04'"):
        costs(claims)
    assert at_age(costs(claims, latest_months=1), 29)["monthly_cost"] == approx(1.8)


GOOD = repairs(("1989-11", 29, 0, 60))


def test_ages_at_which_the_factory_paid_draw_a_warning_when_priced(exhibit_1):
    # A 24,000-mile driver leaves a 24,000-mile factory cover after 12 months, not 24.
    terms = {"contract": Limits(24), "factory": Limits(24, 24_000)}
    with pytest.warns(RatewrightWarning, match="at ages 13, 14, 15, 16, 17 and 7 more is under"):
        price(exhibit_1.table, drivers=pd.Series({24_000: 1.0}), **terms)
    assert not price(exhibit_1.table, drivers={24_000: 1}, wear="distance", **terms).notes


def test_a_valuation_within_a_month_draws_a_warning():
    with pytest.warns(RatewrightWarning, match="1992-03-15, is within a month"):
        costs(GOOD, valuation="1992-03-15")
    assert costs(GOOD, valuation="1992-03-15", immature_months=1).last_repair_month == "1992-02"


@pytest.mark.parametrize(
    ("claims", "options", "message"),
    [
        (GOOD, {"sales": SALES.assign(contracts=-1)}, "'contracts' is negative"),
        (GOOD, {"lags": LAGS.assign(share_of_ultimate=0)}, "'share_of_ultimate' is zero"),
        (GOOD, {"lags": LAGS.assign(share_of_ultimate=75)}, "above 1"),
        (GOOD, {"lags": LAGS.iloc[:8]}, "no row, or several"),
        (GOOD, {"lags": pd.concat([LAGS, LAGS])}, "no row, or several"),
        (GOOD, {"lags": develop(pd.DataFrame([[1, 2]], columns=[12, 24]))}, "a month apart"),
        (GOOD.assign(effective_month="1985-01"), {}, "'effective_month' has no sales"),
        (GOOD.assign(odometer=np.nan), {}, "'odometer' is blank"),
        (GOOD.drop(columns="odometer"), {}, "no column 'odometer'"),
        (GOOD.assign(age_month=0), {}, "outside the contract"),
        (GOOD.assign(age_month=30), {}, "after valuation"),
        (GOOD.assign(effective_month="1989Q3"), {}, "not a month"),
        (GOOD, {"valuation": "2020-01"}, "No contract was in force"),
        (GOOD, {"loss_trend": 0.04}, "together"),
        (GOOD, {"factory_months": {"towing": 0}}, "no value for 'engine'"),
    ],
)
def test_refusals(claims, options, message):
    with pytest.raises(RatewrightError, match=message):
        costs(claims, **options)
