"""Commodore's "A Database in 3-D" and "An Alternative to the Parallelogram Method", recomputed."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ratewright import RatewrightError
from ratewright.experience import (
    Density,
    Ledger,
    Region,
    Transactions,
    bridge,
    develop,
    fit_trend,
    on_level_factors,
    simulate_transactions,
    valuation_triangle,
    value_regions,
)

AREA, VOLUME = Density(1, "earned"), Density(1, "incremental")


def test_transactions_of_one_policy():
    rows = [
        ("2004-01-01", "2004-01-01", 4320),
        ("2004-01-01", "2004-06-01", 4320),
        ("2004-09-01", "2004-09-01", 400),
        ("2004-01-01", "2004-12-01", -720),
        ("2004-09-01", "2004-12-01", -100),
    ]
    table = pd.DataFrame(rows, columns=["exposure_date", "valuation_date", "amount"])
    written = Transactions(table.assign(policy_date="2004-01-01"))
    assert written.level(Region("policy", 2004)) == 8220
    assert written.level(Region("policy", 2004, as_of="2004-05-31")) == 4320
    assert written.level(Region("policy", 2004, policy_age=5 / 12)) == 8640
    assert written.level(Region("accident", "2004-09-01", "2004-09-01", accident_age=0.25)) == 300
    payment = {"policy_date": ["2004-01-01"], "exposure_date": "2004-08-01", "amount": 5000}
    paid = Transactions(pd.DataFrame(payment).assign(valuation_date="2005-02-01"))
    assert paid.centre(Region("calendar", 2005)) == approx((2004, 7 / 12, 6 / 12))


def test_transactions_agree_with_the_ledger_on_every_boundary():
    book = simulate_transactions(4000, last_year=2022)
    ledger = Ledger(book.policies, book.claims, valuation=book.valuation, amounts="full_term")
    paid, years = Transactions(ledger.movements()), range(2019, 2023)
    for basis in ("accident", "policy"):
        found = valuation_triangle(
            paid, years, [12, 24, 36, 48], basis=basis, valuation=book.valuation
        )
        assert found.to_numpy() == approx(ledger.triangle("paid", basis).to_numpy(), nan_ok=True)
    levels = value_regions(paid, {str(year): Region("calendar", year) for year in years}).table
    assert levels["level"].tolist() == approx(ledger.summary().table["paid"].tolist())


@settings(max_examples=8)
@given(st.floats(0.25, 1.5), st.floats(1.5, 3), st.floats(4.5, 7))
def test_uniform_centres(w, h, t):
    area, volume = (Density(1, kind, term_months=12 * h) for kind in ("earned", "incremental"))
    m = t - (w + h) / 2
    corner = (t * w / 6 - w**2 / 8) / (t / 2 - w / 3)
    table = {
        "accident": (
            w * h,
            ((w - h) / 2, h / 2),
            w * h * (t - w / 2),
            ((t * w / 2 - w**2 / 3) / (t - w / 2) - h / 2, h / 2),
        ),
        "policy": (
            w * h,
            (w / 2, h / 2),
            w * h * m,
            ((t * w / 2 - h * w / 4 - w**2 / 3) / m, (t * h / 2 - h * w / 4 - h**2 / 3) / m),
        ),
        "policy_accident": (w**2 / 2, (w / 3, w / 3), t * w**2 / 2 - w**3 / 3, (corner, corner)),
    }
    for basis, (size, flat, solid, (x, y)) in table.items():
        region = Region(basis, 0, w, as_of=t)
        assert [area.level(region), *area.centre(region)] == approx([size, *flat, 0])
        assert [volume.level(region), *volume.centre(region)] == approx(
            [solid, x, y, (t - x - y) / 2]
        )
        assert volume.centre(Region(basis, 0, w, accident_age=2)) == approx((*flat, 1))
        assert volume.centre(Region(basis, 0, w, since=t, as_of=t + 1)) == approx(
            (*flat, t + 0.5 - sum(flat))
        )


def test_centres_of_parts_combine_by_their_levels():
    assert VOLUME.centre(Region("accident", 0, as_of=1)) == approx((-1 / 6, 1 / 2, 1 / 3))
    parts = pd.DataFrame(
        {
            "policy_date": ["1991-01-01", "1990-03-01"],
            "exposure_date": ["1991-07-01", "1990-12-01"],
            "valuation_date": "1991-12-01",
            "amount": [65, 35],
        }
    )
    row = value_regions(Transactions(parts), {"1991": Region("calendar", 1991)}).table.iloc[0]
    assert row["y"] * 12 == approx(7.05)
    assert row["policy_date"] == pd.Timestamp("1990-09-16")
    assert (row["x"] + row["y"] - 1991) * 12 == approx(0.65 * 6 - 0.35 * 1)  # Mid-April.


def test_trend_by_centres_and_by_integration():
    past, future = Region("policy", 1, as_of=2), Region("policy", 4)
    area = Density(1, "earned", term_months=6)
    assert [area.level(past), *area.centre(past)] == approx([0.375, 1.38889, 0.22222, 0], abs=5e-6)
    then, later = area.centre(past), area.centre(future)
    by_centres = 1.03 ** (later.exposure_date - then.exposure_date) / 1.01 ** (
        later.policy_date - then.policy_date
    )
    loss = Density(lambda x, y: 1.03 ** (x + y), "earned", term_months=6)
    premium = Density(lambda x, y: 1.01**x, "earned", term_months=6)
    exact = loss.level(future) / premium.level(future) / (loss.level(past) / premium.level(past))
    assert [by_centres, exact] == approx([1.06378, 1.06380], abs=5e-6)


@pytest.mark.parametrize(
    ("rate", "old", "total", "on_level", "future", "change"),
    [
        (0.03, 14_444_217, 60_421_718, 61_049_727, 67_301_287, 0.0295),
        (0.04, 14_565_159, 61_186_624, 61_819_892, 70_401_074, -0.0158),
    ],
)
def test_an_indication_from_densities(rate, old, total, on_level, future, change):
    book = {"term_months": 6, "origin": "2000-01-01", "breaks": ["2001-01-01"]}

    def premium(before, after):
        return Density(
            lambda x, y: 196_000 * np.where(x < 1, before, after) * np.exp(rate * x),
            "earned",
            **book,
        )

    loss = Density(
        lambda x, y, z: 196_000 * 400 * np.exp(0.03 * x + 0.015 * y - z), "incremental", **book
    )
    experience = Region("accident", 2001, as_of="2002-12-31")
    result = bridge(
        loss=loss,
        premium=premium(575, 600),
        current_premium=premium(600, 600),
        experience=experience,
        future=Region("policy", 2004),
        target_loss_ratio=0.65,
    )
    losses, premiums = result.table.loc["loss"], result.table.loc["premium"]
    assert loss.level(Region("accident", 2001)) == approx(40_852_442, abs=0.5)
    assert losses[["reported", "projected"]].tolist() == approx([31_329_070, 45_036_199], abs=0.5)
    assert losses[["development", "trend"]].tolist() == approx([1.30398, 1.10241], abs=5e-6)
    assert premium(575, 0).level(experience) == approx(old, abs=0.5)
    assert premiums[["reported", "projected"]].tolist() == approx([total, future], abs=0.5)
    assert premiums["reported"] * premiums["on_level"] == approx(on_level, abs=0.5)
    assert result.indicated_change == approx(change, abs=5e-5)


def payments(speed=1.0):
    return Density(lambda x, y, z: 100 * np.exp(x + y) * (1 - np.exp(-speed * z)), "cumulative")


INCREMENTS = Density(lambda x, y, z: 100 * np.exp(x + y - z), "incremental")


@pytest.mark.parametrize(
    ("as_of", "speed", "levels"),
    [
        (2, 1, [147.62]),
        (3, 1, [349.56, 401.29]),
        (4, 1, [423.84, 950.20, 1090.81]),
        (5, 0.8, [435.99, 1081.60, 2313.63, 2499.24]),
        (5, 1, [451.17, 1152.13, 2582.90, 2965.12]),
        (5, 1.2, [458.92, 1196.00, 2786.60, 3382.93]),
        (6, 1, [461.23, 1226.41, 3131.81, 7021.05]),
        (None, 1, [467.08, 1269.65, 3451.26, 9381.50]),
    ],
)
def test_valuations_of_accident_years(as_of, speed, levels):
    for density in [payments(speed), INCREMENTS][: 1 + (speed == 1)]:
        found = [
            density.level(Region("accident", at + 1, as_of=as_of)) for at in range(len(levels))
        ]
        assert found == approx(levels, abs=0.005)


@pytest.mark.parametrize(
    ("speed", "links", "ultimates"),
    [
        (0.8, [2.2856, 1.1754, 1.0287], [448.5, 1144.5, 2877.6, 7104.6]),
        (1, [2.3679, 1.2125, 1.0645], [480.3, 1305.5, 3548.7, 9646.4]),
        (1.2, [2.4301, 1.2356, 1.0827], [496.9, 1402.1, 4036.5, 11908.5]),
    ],
)
def test_chain_ladder_under_a_change_of_speed(speed, links, ultimates):
    earlier, latest = (
        valuation_triangle(payments(rate), range(1, 5), [12, 24, 36, 48], valuation=at)
        for rate, at in [(1, 4), (speed, 5)]
    )
    result = develop(earlier.fillna(latest), average="simple", tail="last")
    assert result.factors["link"][:3].tolist() == approx(links, abs=5e-5)
    assert result.ultimate.tolist() == approx(ultimates, abs=0.05)


def test_trend_to_a_policy_year():
    data = pd.DataFrame({"date": [1.5, 2.5, 3.5, 4.5], "ultimate": [1080, 1205, 1300, 1525]})
    fit = fit_trend(data, value="ultimate", period="date")
    assert [fit.slope, np.log(fit.predict(0))] == approx([0.11110, 6.81141], abs=5e-6)
    assert fit.r_squared == approx(0.979, abs=5e-4)
    curve = Density(lambda x, y: fit.predict(0) * np.exp(fit.slope * (x + y)), "earned")
    past, future = curve.level(Region("accident", 4)), curve.level(Region("policy", 5))
    by_centre = fit.predict(AREA.centre(Region("policy", 5)).exposure_date)
    assert [past, future, by_centre, 1525 * future / past] == approx(
        [1497.97, 1770.52, 1768.70, 1802.47], abs=0.005
    )


def test_regressions_on_a_triangle():
    a, t = np.array(
        [(1, 2), (1, 3), (1, 4), (2, 3), (2, 4), (3, 4), (2, 5), (3, 5), (3, 6)], float
    ).T
    levels = [
        payments().level(Region("accident", *cell[:1], as_of=cell[1]))
        for cell in zip(a, t, strict=True)
    ]
    half = np.full(9, 0.5)
    for columns, logged, expected in [
        ([half, t], True, [1725.1, 1725.1, 3828.2]),
        ([a, a + 1, t], False, [1020.0, 1297.2, 1517.4]),
        ([a, half, 1 / (t - a + 0.5)], True, [1264.6, 2468.3, 3470.5]),
    ]:
        design, known = np.column_stack(columns), np.log(levels) if logged else np.array(levels)
        predicted = design[6:] @ np.linalg.lstsq(design[:6], known[:6])[0]
        assert (np.exp(predicted) if logged else predicted) == approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("density", "weights", "factor"),
    [
        (AREA, [0.75, 0.25], 1.17647),
        (VOLUME, [0.84375, 0.15625], 1.20301),
        (Density(lambda x, y, z: 1001 * x + y + z, "cumulative"), [1033.5, 469.5], 1.15945),
        (Density(lambda x, y, z: x + y + 1001 * z, "cumulative"), [846, 157], 1.20293),
    ],
)
def test_on_level_under_four_weightings(density, weights, factor):
    old, new = (density.level(Region("policy", *span, as_of=3)) for span in [(1, 1.75), (1.75, 2)])
    assert [old, new] == approx(weights)
    assert 1.25 * (old + new) / (old + 1.25 * new) == approx(factor, abs=5e-6)


def test_other_statuses_in_closed_form():
    e = np.e
    for density in (payments(), INCREMENTS):
        assert density.level(Region("accident", 1, accident_age=3)) == approx(443.82, abs=0.005)
        assert density.level(Region("accident", 1, 1)) == approx(100 * e)
        assert density.level(Region("policy", 1, 1)) == approx(100 * e * (e - 1))
        assert density.level(Region("calendar", 1)) == approx(50 * (e**2 - e))
        assert density.centre(Region("policy", 1)).valuation_lag == approx(1)
        half_year = 100 * (e - 1) * (e**0.5 - 1 - (e - 1) / 2 / e**0.5)
        assert density.level(Region("policy", 0, policy_age=0.5)) == approx(half_year)


@settings(max_examples=8)
@given(
    st.floats(0.05, 0.95),
    st.floats(0.5, 3),
    st.sampled_from([3, 12, 30]),
    st.sampled_from(["policy", "accident"]),
)
def test_invariants(cut, as_of, term, basis):
    def shape(x, y=0, z=0):
        return np.exp(0.2 * x + 0.1 * y - 0.7 * z)

    paid, earned, written = (
        Density(shape, kind, term_months=term) for kind in ("incremental", "earned", "written")
    )

    def level(start=0, end=1, **status):
        return paid.level(Region(basis, start, end, **status))

    assert level(0, cut, as_of=as_of) + level(cut, 1, as_of=as_of) == approx(level(as_of=as_of))
    assert level(since=cut / 2, as_of=as_of) == approx(level(as_of=as_of) - level(as_of=cut / 2))
    assert [level(as_of=60), level(policy_age=60), level(accident_age=60)] == approx([level()] * 3)
    assert earned.level(Region("calendar", 0)) == approx(earned.level(Region("accident", 0)))
    assert [written.level(Region(by, 0)) for by in ("calendar", "accident", "policy")] == approx(
        [5 * np.expm1(0.2)] * 3
    )
    charged = Density(
        lambda x, y: 7 * (1 + 0.2 * (x >= cut)) * (1 - 0.1 * (x + y >= 0.6)),
        "earned",
        term_months=term,
        breaks=[cut],
        exposure_breaks=[0.6],
    )
    changes = {"date": [cut, 0.6], "change": [0.2, -0.1], "applies": [None, "in_force"]}
    expected = on_level_factors(changes, 0, term, basis.replace("accident", "calendar")).item()
    assert 7 * 1.08 * term / 12 / charged.level(Region(basis, 0)) == approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VOLUME.level(Region("policy", 0)), "still changing"),
        (lambda: payments().level(Region("policy", 2020)), "origin="),
        (lambda: AREA.centre(Region("policy", 5, as_of=1)), "no centre"),
        (lambda: Region("policy", 2, 1), "end after"),
        (lambda: Region("policy", 1, as_of=3, policy_age=1), "one status"),
        (lambda: Density(1, "earned", term_months=0), "term_months"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(RatewrightError, match=message):
        call()


def test_one_break_or_age_needs_no_list():
    step = Density(lambda x: 1 + (x >= 2020.25), "written", breaks="2020-04-01")
    assert valuation_triangle(step, 2020, 12).loc[2020, 12] == approx(0.25 + 2 * 0.75)
    with pytest.raises(RatewrightError, match="Density or Transactions"):
        value_regions(pd.DataFrame(), {"2020": Region("policy", 2020)})
