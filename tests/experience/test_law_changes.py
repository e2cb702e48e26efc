"""Against David R. Chernick's paper on law changes.

The files hold the payment patterns of "The Impact of Law Changes on Ratemaking Data for Private
Passenger Automobile Insurance", and its quarterly exhibits recomputed from them unrounded.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ratewright import RatewrightError
from ratewright.experience import law_change, law_change_indication

DATA = Path(__file__).parent / "data"
PATTERNS = pd.read_csv(DATA / "chernick_payment_patterns.csv")


def change(new="verbal", data=PATTERNS, **options):
    return law_change(data, old="tort", new=new, **{"year": 1995, "windows": (), **options})


@cache
def in_full(new):
    return change(new, windows=(12, 6))


def test_premium_that_lags_the_law():
    def row(applies):
        return law_change_indication(
            -0.3, "1995-01-01", 1995, applies=applies, variable_expense=0.2
        ).iloc[0]

    at_once, at_renewal = row("in_force"), row("new_and_renewal")
    assert at_once[:3].tolist() == approx([1.0625, 0.70, -0.176], abs=5e-4)
    assert at_renewal[:3].tolist() == approx([1.0625, 0.85, 0])
    assert at_once["premium"] * at_once["premium_correction"] * 0.8 == approx(at_once["loss"])


@pytest.mark.parametrize("scenario", ["verbal", "test_state", "choice"])
def test_every_quarter_of_the_transition(scenario):
    expected = pd.read_csv(DATA / "chernick_transition.csv").query("scenario == @scenario")
    table = in_full(scenario).table.loc[pd.to_datetime(expected["quarter_end"])]
    for points in (12, 6):
        assert (100 * table[f"trend_{points}"]).tolist() == approx(
            expected[f"trend_{points}pt_pct"].tolist(), abs=5.1e-4
        )
    for name in ("moving_paid", "reserves", "incurred", "reserve_ratio"):
        assert table[name].tolist() == approx(expected[name].tolist(), abs=5.1e-5)


@pytest.mark.parametrize(
    ("scenario", "factors", "value", "income", "mid_quarter"),
    [
        ("tort", [5.319, 2.041, 1.335], 86.11, 0.1389, 0.1326),
        ("verbal", [8.140, 2.448, 1.440], 59.41, 0.1512, 0.1450),
        ("test_state", [12.281, 2.724, 1.545], 58.86, 0.1591, 0.1529),
        ("choice", [9.135, 2.503, 1.484], 64.31, 0.1538, 0.1476),
    ],
)
def test_factors_and_investment_income(scenario, factors, value, income, mid_quarter):
    result = change(scenario)
    assert result.factors["new"][:3].tolist() == approx(factors, abs=5e-4)
    assert result.investment.loc["new", "present_value"] == approx(value, abs=0.005)
    incomes = [
        it.investment.loc["new", "investment_income"]
        for it in (result, change(scenario, timing="middle"))
    ]
    assert incomes == approx([income, mid_quarter], abs=5e-5)


def test_the_mixed_triangle():
    result = change()
    assert result.valuation == pd.Timestamp("1998-03-31")
    assert result.factors["mixed_link"][:2].tolist() == approx([3.0858, 1.5855], abs=5e-5)
    assert result.factors["mixed"][:2].tolist() == approx([6.5321, 2.1168], abs=5e-5)
    assert result.ultimates.loc[[1997, 1996], "estimate"].tolist() == approx([56.2, 60.5], abs=0.05)
    assert result.ultimates.loc[[1997, 1996], "error"].tolist() == approx(
        [-0.197, -0.135], abs=5e-4
    )
    assert change(average="volume").factors.loc[5, "mixed"] == approx(6.172, abs=5e-4)


def test_a_choice_system():
    result = change(share=0.8, windows=(12, 6))
    assert result.factors.loc[5, "new"] == approx(7.143, abs=5e-4)
    assert result.table[["trend_12", "trend_6"]].min().tolist() == approx(
        [-0.083, -0.098], abs=5e-4
    )
    assert result.investment.loc["new", "investment_income"] == approx(0.1480, abs=5e-5)


def test_limiting_cases():
    same = change("tort", windows=[4], discount_rate=0)
    assert same.table["trend_4"].to_numpy() == approx(0, abs=1e-12)
    assert same.ultimates["error"].to_numpy() == approx(0, abs=1e-12)
    assert same.investment["investment_income"].tolist() == approx([0, 0])
    cheaper = change("tort", cost_ratio=0.7, windows=[4])
    assert cheaper.factors["mixed"].tolist() == approx(cheaper.factors["old"].tolist())
    assert cheaper.investment["investment_income"].diff().iloc[1] == approx(0)
    assert cheaper.table["trend_4"].min() < -0.05
    table = in_full("verbal").table
    assert table["moving_paid"].iloc[[0, -1]].tolist() == approx([100, 70])
    assert table[["trend_12", "trend_6"]].iloc[-1].tolist() == approx([0, 0])
    assert (table["moving_paid"] * table["correction"]).to_numpy() == approx(70)


@settings(max_examples=10)
@given(
    st.lists(st.tuples(st.floats(0.1, 9), st.floats(0.1, 9)), min_size=4, max_size=14),
    st.floats(0, 1),
)
def test_invariants(rows, share):
    data = pd.DataFrame(rows, columns=["tort", "verbal"], index=range(1, len(rows) + 1))
    old, new, mixed = (change(data=data.assign(quarter=data.index), share=s) for s in (0, 1, share))
    for at, paid in enumerate(new.table["moving_paid"]):
        ledger = [
            data["verbal" if year >= 0 else "tort"].get(quarter - 4 * year, 0)
            for year in range(-6, 6)
            for quarter in range(at - 3, at + 1)
        ]
        assert paid == approx(sum(ledger))
    for name in ("moving_paid", "reserves"):
        blend = (1 - share) * old.table[name] + share * new.table[name]
        assert mixed.table[name].tolist() == approx(blend.tolist(), abs=1e-9)
    scaled = change(data=(data * 37).assign(quarter=data.index))
    assert scaled.table["reserve_ratio"].tolist() == approx(new.table["reserve_ratio"].tolist())
    assert scaled.factors.to_numpy() == approx(new.factors.to_numpy())


def test_a_shorter_pattern_is_padded():
    short = PATTERNS.assign(verbal=PATTERNS["verbal"].where(PATTERNS["quarter"] <= 20))
    assert change(data=short).investment.loc["new", "total"] == approx(
        PATTERNS["verbal"][:20].sum()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": PATTERNS.drop(index=4)}, "quarter 5"),
        ({"data": PATTERNS.assign(verbal=0)}, "total of 'verbal'"),
        ({"data": PATTERNS.replace({"verbal": {0.9: np.nan}})}, r"blank in 1 row \(1\)"),
        ({"share": 1.2}, "share"),
        ({"year": 1995.5}, "1 January"),
        ({"windows": [1]}, "window"),
        ({"discount_rate": -1}, "discount rate"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(RatewrightError, match=message):
        change(**options)
