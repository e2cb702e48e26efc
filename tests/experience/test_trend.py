"""Against Mahler's Guide to Basic Ratemaking and Feldblum's Workers' Compensation Ratemaking."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from ratewright import RatewrightError, RatewrightWarning
from ratewright.experience import Writing, fit_trend, on_level_factors, trend_factors, trend_period

# Feldblum's simulated medical losses, in thousands.
MEDICAL = pd.DataFrame(
    {
        "year": range(1979, 1991),
        "loss": [4714, 5680, 6782, 7965, 8793, 10919, 12745, 15103, 18044, 21926, 25389, 29077],
        "claims": [
            12405,
            12850,
            13067,
            12993,
            12420,
            13365,
            13544,
            13881,
            14493,
            15650,
            16008,
            16109,
        ],
        "cpi": np.array([np.nan, 11, 10.7, 11.6, 8.6, 6.3, 6.3, 7.7, 6.6, 6.5, 7.6, 9.1]) / 100,
    }
).eval("loss = loss * 1000")


def severity(data=MEDICAL, **options):
    return fit_trend(data, value="loss", per="claims", period="year", **options)


def test_exponential_and_linear_fits():
    curve, line = severity(MEDICAL[::-1]), severity(kind="linear")
    assert [curve.annual_trend * 100, curve.predict(1991)] == approx([15.24, 2155.72], abs=0.005)
    assert [line.slope, line.predict(1991)] == approx([127.86, 1793.21], abs=0.005)
    assert curve.table["actual"].round().tolist()[::11] == [380, 1805]
    assert curve.table["change"][[1981, 1984, 1987]].tolist() == approx(
        [0.174, 0.154, 0.144], abs=5e-4
    )
    outside = stats.linregress(MEDICAL["year"], np.log(MEDICAL["loss"] / MEDICAL["claims"]))
    assert curve.upper == approx(np.expm1(outside.slope + stats.t.ppf(0.975, 10) * outside.stderr))
    assert curve.r_squared == approx(outside.rvalue**2)


def test_linear_and_compound_growth():
    start = pd.DataFrame({"year": [0, 1], "cost": [2000, 2200]})
    for kind, expected in [("linear", [2200, 2400, 2600]), ("exponential", [2200, 2420, 2662])]:
        fit = fit_trend(start, value="cost", period="year", kind=kind)
        assert [2000 * fit.factor(0, year) for year in (1, 2, 3)] == approx(expected)


def test_spread_over_an_index():
    fit = severity(kind="index", index_change="cpi", projected_index_change=0.085)
    # 1984 rose 15.4% against an index of 6.3%; the paper prints 15.3%.
    assert [fit.table["spread"].min(), fit.table["spread"].max()] == approx(
        [0.047, 0.091], abs=5e-4
    )
    assert [fit.spread, fit.annual_trend] == approx([0.0686, 0.1536], abs=5e-5)
    assert fit.predict(1991) == approx(29_077_000 / 16_109 * (1 + fit.annual_trend))
    levels = MEDICAL.assign(cpi=(1 + MEDICAL["cpi"].fillna(0)).cumprod())
    assert severity(levels, kind="index", index="cpi").annual_trend == approx(0.091 + fit.spread)


def test_latest_points_and_weights():
    values = np.log(MEDICAL["loss"] / MEDICAL["claims"])[-5:]
    slope = np.polyfit(range(5), values, 1, w=np.sqrt(MEDICAL["claims"][-5:]))[0]
    assert severity(latest=5, weight="claims").slope == approx(slope)


def test_a_step_keeps_a_law_change_out_of_the_trend():
    quarters = pd.period_range("2018Q1", periods=12, freq="Q")
    cost = 100 * 1.06 ** (np.arange(12) / 4) * np.where(quarters >= "2019Q3", 0.7, 1)
    data = pd.DataFrame({"quarter": quarters, "cost": cost})
    fit = fit_trend(data, value="cost", period="quarter", step="2019-07-01")
    assert [fit.annual_trend, fit.step] == approx([0.06, -0.3])
    assert [fit.predict("2018Q1"), fit.factor("2019-01-01", "2020-01-01")] == approx([100, 1.06])


def test_premium_trend_of_a_quarterly_series():
    quarters = pd.period_range("2000Q1", periods=12, freq="Q").astype(str)
    factors = on_level_factors({"date": ["2001-07-01"], "change": [0.2]}, quarters, basis="written")
    data = pd.DataFrame(
        {
            "exposure": [100, 103, 105, 109, 111, 115, 119, 120, 119, 117, 120, 124],
            "premium": factors * [97, 98, 102, 105, 106, 110, 137, 136, 139, 141, 145, 148],
        }
    )
    fit = fit_trend(data, value="premium", per="exposure", period="year")
    assert fit.annual_trend == approx(0.01466, abs=5e-6)
    future = trend_factors(2002, fit, effective="2003-05-01", months_in_effect=6)
    assert future.future_written_date == pd.Timestamp("2003-08-01")


@pytest.mark.parametrize(
    ("latest", "basis", "average", "years", "factor"),
    [
        ("2007Q2", "written", 418, 1.125, 1.0780),
        ("2007Q2", "calendar", 417, 1.625, 1.0808),
        (2006, "written", 417.25, 2, 1.0855),
        (2006, "calendar", 413.93, 2.5, 1.0822),
    ],
)
def test_two_steps(latest, basis, average, years, factor):
    row = trend_factors(
        2002,
        0.01,
        effective="2008-01-01",
        latest=latest,
        latest_basis=basis,
        latest_average=average,
        averages={2002: 392.11},
    ).table.iloc[0]
    assert [row["second_years"], row["factor"]] == approx([years, factor], abs=5e-5)


def test_mixed_terms_and_exposure_trend():
    mixed = trend_factors(2016, 0.04, effective="2017-10-01", term_months={12: 0.6, 6: 0.4}).table
    assert [mixed["years"].item() * 12, mixed["factor"].item()] == approx([25.8, 1.08798], abs=5e-6)
    payroll = trend_factors(2010, 0.02, effective="2013-01-01", basis="policy")
    assert 100 * payroll.factors.item() == approx(106.12, abs=0.005)


def test_a_blend_of_policy_and_accident_years():
    blend = pd.DataFrame({"basis": ["policy", "accident"], "year": [1989, 1990]})
    found = trend_period(blend, period="year", effective="1992-01-01")
    assert (found.start, found.end) == (pd.Timestamp("1990-04-01"), pd.Timestamp("1993-01-01"))
    assert found.years == approx(2.75)


def test_true_average_dates_of_a_new_book():
    new = {"effective": "2022-01-01", "writing": Writing.from_rate(lambda _: 1, begins=2020)}
    # The first year's triangle of exposure is written at 1/3 and earned at 2/3 of the year.
    for basis, years in [("accident", 3 - 2 / 3), ("calendar", 2.5 - 1 / 3), ("policy", 2)]:
        assert trend_factors(2020, 0.1, basis=basis, **new).table["years"].item() == approx(years)


@given(st.floats(-0.3, 0.5), st.floats(0.01, 1e6), st.integers(-50, 50))
def test_a_geometric_series_returns_its_rate_at_any_scale_and_origin(rate, scale, shift):
    data = pd.DataFrame(
        {"time": np.arange(6) + 2000 + shift, "y": scale * (1 + rate) ** np.arange(6)}
    )
    assert fit_trend(data, value="y", period="time").annual_trend == approx(rate, abs=1e-9)


@given(st.floats(-0.2, 0.3), st.sampled_from([6, 12, 24]), st.sampled_from(["calendar", "policy"]))
def test_two_steps_equal_one_on_an_exponential_series(rate, term, basis):
    options = {"effective": "2024-04-01", "term_months": term, "basis": basis}
    one = trend_factors([2020, 2021], rate, **options).table
    two = trend_factors([2020, 2021], rate, latest="2023Q2", past_trend=rate, **options).table
    assert (two["first_years"] + two["second_years"]).tolist() == approx(one["years"].tolist())
    assert two["factor"].tolist() == approx(one["factor"].tolist())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: severity(MEDICAL[:1]), "two points"),
        (lambda: severity(MEDICAL.assign(year=2000)), "repeats"),
        (lambda: severity(MEDICAL.replace(4_714_000, 0)), r"positive.*1 row \(0\)"),
        (lambda: severity(MEDICAL.replace(12405, 0)), r"undefined in 1 row \(0\)"),
        (lambda: severity(step=1970), "both sides"),
        (lambda: severity(kind="index"), "needs index="),
        (lambda: severity().predict("1991-07-01"), "plain numbers"),
        (lambda: trend_factors(2020, 5, effective=2022), "fraction"),
        (lambda: trend_factors(2020, severity(kind="linear"), effective=2022), "straight line"),
        (lambda: trend_factors(2020, 0.1, effective=2022, latest=2021), "Two steps"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(RatewrightError, match=message):
        call()


def test_a_negative_trend_period_draws_a_warning():
    with pytest.warns(RatewrightWarning, match="negative for 2020"):
        trend_factors(2020, 0.05, effective="2018-01-01")


def test_a_short_year_is_not_trended_for_two_thousand_years():
    with pytest.raises(RatewrightError, match="Write years in full"):
        trend_factors([23], 0.05, effective="2025-01-01")
