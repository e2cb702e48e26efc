"""On-level factors against Mahler's Guide to Basic Ratemaking and Miller and Davis."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ratewright import RatewrightError, RatewrightWarning
from ratewright.experience import (
    Writing,
    audit_development,
    discount_change,
    on_level_factors,
    parallelogram,
)

LAW = "in_force"


def history(*rows):
    return pd.DataFrame([(*row, None)[:3] for row in rows], columns=["date", "change", "applies"])


APRILS = history(
    ("2006-04-01", 0.03), ("2007-04-01", 0.04), ("2008-04-01", -0.1), ("2009-04-01", 0.05)
)
JULY = history(("2015-07-01", 0.1))


@pytest.mark.parametrize(
    ("basis", "term", "weights", "mean", "factor"),
    [
        ("calendar", 12, [1 / 32, 22 / 32, 9 / 32], 1.039785, 0.97355),
        ("calendar", 6, [1 / 2, 1 / 2], 1.017640, 0.99474),
        ("calendar", 24, [1 / 64, 23 / 64, 31 / 64, 9 / 64], 1.0402175, 0.97315),
        ("policy", 12, [1 / 4, 3 / 4], 0.990860, 1.02162),
        ("written", 6, [1 / 4, 3 / 4], 0.990860, 1.02162),
    ],
)
def test_four_changes(basis, term, weights, mean, factor):
    result = parallelogram(APRILS[::-1], [2008], term, basis)
    assert result.current_level == approx(1.012284)
    assert result.weights["weight"].tolist() == approx(weights)
    assert result.table.loc[2008, "mean_level"] == approx(mean, abs=5e-7)
    assert on_level_factors(APRILS, [2008], term, basis)[2008] == approx(factor, abs=5e-6)


@pytest.mark.parametrize(
    ("rows", "year", "options", "weights", "factor"),
    [
        ([("2010-07-01", 0.1, LAW)], 2010, {}, [1, 1], 1.04762),
        ([("2009-10-01", -0.07), ("2010-07-01", 0.1, LAW)], 2010, {}, [8, 1, 8, 15], 1.02669),
        (
            [("2008-05-01", 0.08), ("2008-09-01", 0.05, LAW)],
            2008,
            {"basis": "policy"},
            [3, 3, 1, 11],
            1.03593,
        ),
        (
            [("2008-05-01", 0.08), ("2008-09-01", 0.05, LAW)],
            2008,
            {"basis": "policy", "valuation": "2008-12-31"},
            [3, 2, 1, 3],
            1.06512,
        ),
    ],
)
def test_law_changes(rows, year, options, weights, factor):
    result = parallelogram(history(*rows), year, **options)
    assert result.weights["weight"].tolist() == approx(np.divide(weights, sum(weights)))
    assert result.factors[year] == approx(factor, abs=5e-6)


def twice_a_year(*amounts):
    dates = ["2014-04-01", "2014-10-01", "2015-04-01", "2015-10-01"]
    return Writing.on_dates(dict(zip(dates, amounts, strict=True)))


@pytest.mark.parametrize(
    ("changes", "year", "writing", "factor"),
    [
        (JULY, 2015, None, 1.08642),
        (JULY, 2015, twice_a_year(100, 200, 300, 400), 1.07843),
        (JULY, 2015, twice_a_year(400, 300, 200, 100), 1.09453),
        (JULY, 2015, Writing.each_year({"01-01": 1}), 1.1),
        (
            history(("2010-06-01", 0.2)),
            2010,
            Writing.each_year({"01-01": 0.3, "07-01": 0.1}),
            1.16458,
        ),
    ],
)
def test_uneven_writing(changes, year, writing, factor):
    assert on_level_factors(changes, [year], writing=writing)[year] == approx(factor, abs=5e-6)


def test_in_force_premium():
    changes = history(("2014-07-01", 0.03), ("2015-01-01", 0.07), ("2016-07-01", 0.05))
    writing = Writing.each_year({"01-01": 0.2})
    factors = on_level_factors(changes, ["2015-04-01"], basis="in_force", writing=writing)
    assert factors.item() == approx(1.09913, abs=5e-6)


def test_variants():
    assert 1 + discount_change(0.25, 0.10, 0.15) == approx(0.98718, abs=5e-6)
    # 2016 earns 1/8 at the old level and 2015 earns 7/8.
    assert on_level_factors(JULY, 2015, target=2016).item() == approx(1.0875 / 1.0125)
    assert on_level_factors(JULY, 2015, year_start=7).item() == approx(1.1 / 1.05)
    assert on_level_factors(JULY, "2015Q3").item() == approx(1.1 / 1.0125)
    by_days = on_level_factors(JULY, 2015, basis="policy", time_basis="day")
    assert by_days.item() == approx(1.1 / (1 + 0.1 * 184 / 365))


QUARTERS = pd.DataFrame(
    {"quarter": pd.period_range("2000Q1", periods=8, freq="Q"), "written": range(125, 2000, 250)}
)
GROWING = Writing.from_rate(lambda x: 4000 * x, origin=2000, begins=2000)


@pytest.mark.parametrize(
    ("writing", "cancellation", "earned", "at_new_rates", "factor"),
    [
        (GROWING, 0, 4000, 2666.67, 1.05882),
        (
            Writing.from_table(QUARTERS, amount="written", period="quarter", shape="linear"),
            0,
            4000,
            2666.67,
            1.05882,
        ),
        (
            Writing.from_table(QUARTERS, amount="written", period="quarter", shape="midpoint"),
            0,
            4000,
            2687.5,
            1.05785,
        ),
        (
            Writing.from_table(QUARTERS, amount="written", period="quarter"),
            0,
            4000,
            2687.5,
            1.05785,
        ),
        (GROWING, 0.1, 3833.33, 2583.33, 1.05747),
    ],
)
def test_miller_and_davis(writing, cancellation, earned, at_new_rates, factor):
    result = parallelogram(
        history(("2001-01-01", 0.2)), 2001, writing=writing, cancellation=cancellation
    )
    total = writing.exposure(2001, cancellation=cancellation)["earned"].item()
    assert [total, total * result.weights["weight"][1]] == approx([earned, at_new_rates], abs=0.005)
    assert result.table.loc[2001, ["factor", "steady_factor"]].tolist() == approx(
        [factor, 1.09091], abs=5e-6
    )


def test_exposure_of_a_growing_book():
    table = GROWING.exposure([2000, 2001])
    assert table.loc[2001, ["written", "expiring", "in_force"]].tolist() == approx(
        [6000, 2000, 6000]
    )
    assert table["unearned"].tolist() == approx([4000 / 3, 10_000 / 3])


@pytest.mark.parametrize(("term", "share"), [(12, 2 / 3), (6, 11 / 18)])
def test_a_first_year_earns_late(term, share):
    writing = Writing.from_rate(lambda _: 1, begins=2020)
    assert writing.exposure(2020, term_months=term)["earned_date"].item() - 2020 == approx(share)


def test_premium_development_from_an_audit_rule():
    table = audit_development([18, 24, 27], uplift=0.08, lag_months=3)
    links = table.loc[24] / table.loc[18]
    assert links[["written", "earned"]].tolist() == approx([1.03922, 1.18436], abs=5e-6)
    assert table["earned_factor"].tolist() == approx([1.08 / 0.895, 1.08 / 1.06, 1])


CHANGES = st.lists(
    st.tuples(
        st.integers(2017 * 24, 2022 * 24).map(lambda halves: halves / 24),
        st.floats(-0.4, 0.6),
        st.sampled_from(["new_and_renewal", LAW]),
    ),
    max_size=6,
)
TERMS, BASES = st.sampled_from([1, 6, 12, 18, 36]), st.sampled_from(["calendar", "policy"])


@given(CHANGES, TERMS, BASES, st.floats(-0.3, 0.5))
def test_agrees_with_a_fine_grid(rows, term, basis, growth):
    step = (np.arange(480) + 0.5) / 480
    along, lag = np.meshgrid(2020 + step, step * term / 12)
    written, earned = (along, along + lag) if basis == "policy" else (along - lag, along)
    level, current = np.ones_like(along), 1.0
    for time, change, applies in rows:
        level *= 1 + change * ((earned if applies == LAW else written) >= time)
        current *= 1 + change
    expected = current / np.average(level, weights=(1 + growth) ** (written - 2020))
    found = on_level_factors(history(*rows), 2020, term, basis, writing=Writing.growing(growth))
    assert found.item() == approx(expected, rel=2e-3)


@settings(max_examples=10)
@given(CHANGES, TERMS, BASES)
def test_invariants(rows, term, basis):
    def factor(changes, year=2020, **options):
        return on_level_factors(history(*changes), year, term, basis, **options).item()

    base = factor(rows)
    assert factor([]) == 1
    assert factor([*rows, (2010, 0.3)]) == approx(base)
    assert factor([*rows, (2030, 0.3)]) == approx(1.3 * base)
    assert factor(rows[::-1]) == approx(base)
    assert factor([(time + 7.25, *rest) for time, *rest in rows], 2027, year_start=4) == approx(
        base
    )
    assert factor(rows, writing=Writing.steady(250)) == approx(base)


@given(st.floats(-0.5, 0.9), TERMS)
def test_earned_is_written_less_the_rise_in_unearned(growth, term):
    writing = Writing.growing(growth, origin=2019) + Writing.each_year({"01-01": 0.4, "07-01": 0.6})
    table = writing.exposure([2019, 2020], term_months=term)
    assert table.loc[2020, "earned"] == approx(
        table.loc[2020, "written"] - table["unearned"].diff()[2020]
    )


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (history(("2015-07-01", -1)), {}, r"-100% or less in 1 row \(0\)"),
        (history(("2015-07-01", 0.1), ("2015-06-31", 0.1)), {}, r"1 row \(1\)"),
        (history(("2015-07-01", 0.1, "all")), {}, "'all'"),
        (history(("2015-07-01", 0.1, LAW)), {"basis": "written"}, "in-force change"),
        (history(("2015-07-01", 0.1, LAW)).rename(columns={"applies": "kind"}), {}, "Rename"),
        (JULY, {"term_months": 0}, "term_months"),
        (JULY, {"basis": "accident"}, "basis"),
        (JULY, {"cancellation": 1.1}, "cancellation"),
        (JULY, {"valuation": "2014-12-31"}, "no exposure in 2015"),
        (JULY, {"writing": Writing.from_rate(lambda x: 2015 - x)}, "rate of writing"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(RatewrightError, match=message):
        on_level_factors(changes, [2015], **options)


def test_warnings():
    with pytest.warns(RatewrightWarning, match="as a fraction"):
        on_level_factors(history(("2015-07-01", 5)), [2015])
    with pytest.warns(RatewrightWarning, match="complete=True"):
        on_level_factors(
            JULY, 2000, writing=Writing.from_table(QUARTERS, amount="written", period="quarter")
        )


@pytest.mark.parametrize(
    ("changes", "years"),
    [
        ({"date": "2015-07-01", "change": 0.1}, np.array(2015)),
        ([{"date": datetime.date(2015, 7, 1), "change": 0.1}], np.array([2015])),
        ({"Date": [pd.Timestamp("2015-07-01 23:00", tz="Asia/Tokyo")], "Change": 0.1}, [2015]),
        (pd.DataFrame({"change": 0.1}, pd.DatetimeIndex(["2015-07-01"], name="date")), 2015),
    ],
)
def test_forms_of_the_changes_and_the_years(changes, years):
    # An eighth of the year's earning is of policies written from 1 July.
    assert on_level_factors(changes, years).to_dict() == approx({2015: 1.1 / 1.0125})


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"2015-07-01": 0.1}, {}, "no column 'date'.*Write it like"),
        ([("2015-07-01", 0.1)], {}, "no column 'date'.*Write it like"),
        ({"date": ["2015-07-01"], "change": [0.1, 0.2]}, {}, "not a table"),
        (JULY, {"years": [15, 2016]}, "between 15 and the rate changes"),
        (JULY, {"term_month": 6}, "Did you mean 'term_months'"),
    ],
)
def test_mistaken_forms_are_refused(changes, options, message):
    with pytest.raises(RatewrightError, match=message):
        on_level_factors(changes, **{"years": 2015} | options)
