import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ratewright import RatewrightError
from ratewright import experience as ex
from ratewright.plans.plan import Plan

YEARS = pd.DataFrame(
    {
        "earned_exposure": [100, 150],
        "earned_premium": [40_000, 75_000],
        "reported": [30_000, 35_000],
        "claims": [100, 150],
    },
    index=[2022, 2023],
)
LOADS = {"variable_expense": 0.2, "profit": 0.05}
FACTORS = {"on_level": {2022: 1.25, 2023: 1.0}, "development": [1.0, 2.0], "lae_ratio": 0.1}


def test_both_methods_by_hand():
    # Premium 125,000 and losses 110,000 on 250 units: (440 + 25) / 0.75 = 620 against 500.
    for options in [{"fixed_expense_ratio": 0.05}, {"fixed_expense": 25, "method": "pure_premium"}]:
        result = ex.indicate(YEARS, **LOADS, **FACTORS, **options)
        assert [result.loss_ratio, result.pure_premium, result.current_rate] == approx(
            [0.88, 440, 500]
        )
        assert [result.change, result.indicated_rate] == approx([0.24, 620])


def test_a_new_programme_needs_no_premium():
    data = YEARS.drop(columns="earned_premium")
    result = ex.indicate(data, method="pure_premium", fixed_expense=40, **LOADS)
    assert (result.indicated_rate, result.change) == (approx(400), None)


def test_credibility_weights_and_target_level():
    complement = 0.1
    result = ex.indicate(
        YEARS,
        **LOADS,
        **FACTORS,
        weights=[1, 3],
        claims="claims",
        standard=1000,
        complement=complement,
    )
    own = (0.25 * 0.66 + 0.75 * 77 / 75) / 0.75 - 1
    assert [result.credibility, result.change] == approx([0.5, (own + 0.1) / 2])
    book = pd.DataFrame({"zone": ["A", "B"], "cars": [3, 1]})
    plan = Plan(400, {"zone": {"A": 1, "B": 2}})
    assert result.target_level(plan, book, exposure="cars") == approx(500 * (1 + result.change))


@pytest.mark.parametrize(
    ("steps", "factors", "ratios"),
    [
        (1, [1.0668, 1.0563, 1.0458, 1.0354, 1.0252], [0.9432, 0.7225, 0.8809, 0.7354, 0.6894]),
        (2, [1.0780, 1.0602, 1.0540, 1.0479, 1.0212], [0.9334, 0.7198, 0.8740, 0.7266, 0.6921]),
    ],
)
def test_projected_loss_ratios_in_mahlers_guide(steps, factors, ratios):
    data = pd.DataFrame(
        {
            "year": range(2002, 2007),
            "earned_premium": [5_234_501, 6_528_923, 6_030_067, 5_810_650, 5_620_354],
            "reported": [4_346_582, 4_234_733, 4_863_410, 3_989_632, 3_689_457],
        }
    )
    averages = [392.11, 398.72, 401.04, 403.37, 413.93]
    second = {"latest": "2007Q2", "latest_average": 418, "averages": averages} if steps == 2 else {}
    table = ex.indicate(
        data,
        period="year",
        premium_trend_factor=ex.trend_factors(data["year"], 0.01, effective="2008-01-01", **second),
        loss_trend_factor=ex.trend_factors(
            data["year"], 0.03, effective="2008-01-01", basis="accident"
        ),
        **LOADS,
    ).table
    assert table["premium_trend_factor"].tolist() == approx(factors, abs=5e-5)
    assert table["loss_ratio"].tolist() == approx(ratios, abs=5e-5)


@pytest.mark.parametrize(("growing", "change"), [(True, 0.1019), (False, 0.0694)])
def test_miller_and_davis_indications(growing, change):
    writing = ex.Writing.from_rate(lambda x: 4000 * x, origin=2000) if growing else None
    factors = ex.parallelogram({"date": ["2001-01-01"], "change": [0.2]}, 2001, writing=writing)
    data = pd.DataFrame({"earned_premium": 100, "reported": 70}, index=[2001])
    result = ex.indicate(data, on_level=factors, variable_expense=0.4, profit=0)
    assert result.change == approx(change, abs=5e-5)


@settings(max_examples=8)
@given(st.floats(0.5, 2), st.floats(0.9, 1.3), st.floats(0, 0.2))
def test_the_methods_agree_and_the_new_premium_earns_the_profit(trend, growth, fixed):
    options = {
        "loss_trend_factor": trend,
        "exposure_trend_factor": growth,
        "fixed_expense_ratio": fixed,
        **LOADS,
    }
    result = ex.indicate(YEARS, **options)
    assert ex.indicate(YEARS, method="pure_premium", **options).change == approx(result.change)
    present = 115_000 * growth
    premium = present * (1 + result.change)
    assert premium * 0.8 - 65_000 * trend - fixed * present == approx(0.05 * premium)


@pytest.fixture(scope="module")
def ledger_and_book():
    book = ex.simulate_transactions(20_000, seed=1)
    return ex.Ledger(
        book.policies, book.claims, valuation=book.valuation, amounts="full_term"
    ), book


def test_the_chain_recovers_the_simulated_cost(ledger_and_book):
    ledger, book = ledger_and_book
    years = range(2020, 2025)
    extended = ex.extend_exposures(ledger, Plan.from_table(book.manual), years=years)
    assert extended.factors.tolist() == approx(
        ex.on_level_factors(book.changes, years).tolist(), rel=1e-3
    )
    result = ex.indicate(
        ledger.summary("accident", years=years),
        on_level=extended,
        development=ex.develop(ledger.triangle()),
        loss_trend_factor=ex.trend_factors(years, 0.05, effective="2025-07-01", basis="accident"),
        **LOADS,
    )
    mix = (0.3 * 1.45 + 0.2 * 0.75 + 0.5) * (0.15 * 1.3 + 0.55 + 0.3 * 0.85)
    assert result.pure_premium == approx(0.09 * 4000 * mix * 1.05**7.5, rel=0.03)


def test_mismatched_pieces_are_refused(ledger_and_book):
    ledger, book = ledger_and_book
    with pytest.raises(RatewrightError, match="other latest amounts"):
        ex.indicate(
            ledger.summary("accident"), development=ex.develop(ledger.triangle("paid")), **LOADS
        )
    with pytest.raises(RatewrightError, match="basis='policy'"):
        ex.indicate(
            ledger.summary("policy"), on_level=ex.parallelogram(book.changes, 2020), **LOADS
        )
    by_accident = ex.trend_factors(range(2019, 2025), 0.05, effective=2026, basis="accident")
    with pytest.raises(RatewrightError, match="half a term out"):
        ex.indicate(ledger.summary("policy"), loss_trend_factor=by_accident, **LOADS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"claims": "claims"}, "needs complement="),
        ({"loss_trend_factor": 0.05}, "looks like an annual rate"),
        ({"premium_trend_factor": [0.02, -0.01]}, "looks like an annual rate"),
        ({"on_level": ex.trend_factors([2022, 2023], 0.05, effective=2025)}, "does not take Trend"),
        ({"on_level": {2022: 1.1}}, "no value for 2023"),
        ({"fixed_expense": 10, "fixed_expense_ratio": 0.1}, "not both"),
        ({"variable_expense": 25}, "nothing for losses"),
        ({"weights": [0, 0]}, "sum of the weights"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(RatewrightError, match=message):
        ex.indicate(YEARS, **LOADS | options)


def test_a_partly_earned_period_needs_its_premium_and_exposure_developed(ledger_and_book):
    ledger, book = ledger_and_book
    midyear = {"valuation": "2024-06-30"}
    development = ex.develop(ledger.triangle(**midyear))
    with pytest.raises(RatewrightError, match="2024 is only partly earned"):
        ex.indicate(ledger.summary("accident", **midyear), development=development, **LOADS)
    values = {"": "reported", "premium_": "earned_premium", "exposure_": "earned_exposure"}
    developed = {
        f"{prefix}development": ex.develop(ledger.triangle(value, "policy"))
        for prefix, value in values.items()
    }
    years = ledger.summary("policy")
    with pytest.raises(RatewrightError, match="2024 is only partly earned"):
        ex.indicate(years, development=developed["development"], **LOADS)
    mix = (0.3 * 1.45 + 0.2 * 0.75 + 0.5) * (0.15 * 1.3 + 0.55 + 0.3 * 0.85)
    table = ex.indicate(years, **developed, **LOADS).table
    assert table.loc[2024, "pure_premium"] == approx(0.09 * 4000 * mix * 1.05**6, rel=0.08)
    with pytest.raises(RatewrightError, match="year_start"):
        ex.indicate(years, on_level=ex.parallelogram(book.changes, 2020, year_start=7), **LOADS)
