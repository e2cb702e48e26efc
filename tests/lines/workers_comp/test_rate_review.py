"""Against Feldblum, "Workers' Compensation Ratemaking", whose simulated medical losses are in
medical-severity.csv. The trend period of its Section 8.E is tested with the experience methods."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import ratewright as rw
from ratewright import RatewrightError, RatewrightWarning
from ratewright.credibility import swing_limits
from ratewright.lines import workers_comp as wc

MEDICAL = pd.read_csv(Path(__file__).parent / "data" / "medical-severity.csv").assign(
    loss=lambda data: data["incurred_medical_thousands"] * 1000,
    cpi=lambda data: data["medical_cpi_pct"] / 100,
)
SIZES = pd.DataFrame(
    {"size": ["small", "large"], "risks": 500, "premium": [3e5, 2e6], "loss": [2.4e5, 1.5e6]}
)


def trend(data=MEDICAL, **options):
    return wc.review_trend(data, value="loss", per="claim_count", period="accident_year", **options)


def burden(data=None, **options):
    pool = {"loss_ratio": 1.1, "allowance": 0.3, "investment_offset": 0.2, "pool_share": 0.2}
    return wc.residual_market_burden(data, **pool | options)


def expenses(**options):
    return wc.expense_constant(
        **{"premium": 45e6, "discount": 0.1, "policies": 2000, "constant": 150} | options
    )


def constant(data=SIZES, **options):
    columns = {
        "by": "size",
        "small": "small",
        "risks": "risks",
        "premium": "premium",
        "loss": "loss",
    }
    return wc.loss_constant(data, **columns | options)


def test_medical_trend():
    found = trend(
        index_change="cpi", projected_index_change=0.085, credibility=0.6, complement=0.104
    )
    points = found.points
    assert points["actual"].round().tolist() == MEDICAL["printed_severity"].tolist()
    printed = MEDICAL.set_index("accident_year")["printed_trend_pct"]
    printed[[1981, 1984, 1987]] = [17.4, 15.4, 14.4]  # Each is misprinted by 0.1.
    assert (points["change"] * 100).tolist()[1:] == approx(printed.tolist()[1:], abs=0.05)
    assert points["spread"].mean() == approx(0.0686, abs=5e-5)
    assert found.table["next_year"].tolist()[:2] == approx([1793.21, 2155.72], abs=0.005)
    assert found.fits["linear"].slope == approx(127.86, abs=0.005)
    assert found.table["annual_trend"].tolist()[1:] == approx([0.1524, 0.085 + 0.0686], abs=5e-5)
    assert found.table["weighted_trend"]["exponential"] == approx(
        0.6 * 0.1524 + 0.4 * 0.104, abs=5e-5
    )


@settings(max_examples=8)
@given(st.floats(-0.3, 0.5), st.floats(0.01, 1e4), st.integers(-50, 50))
def test_a_geometric_series_returns_its_growth(growth, scale, shift):
    data = MEDICAL.assign(loss=scale * (1 + growth) ** np.arange(12), claim_count=1)
    found = trend(
        data.assign(accident_year=data["accident_year"] + shift), credibility=1, complement=0
    )
    assert found.table["weighted_trend"]["exponential"] == approx(growth, abs=1e-9)


def test_incentive_effects_multiply():
    found = wc.benefit_change(direct=0.1, duration=0.09, frequency=0.04)
    assert [found.factor, found.incentive] == approx([1.24696, 0.1336])
    elastic = wc.benefit_change(direct=0.2, frequency_elasticity=0.35, duration_elasticity=0.2)
    assert elastic.table.iloc[0][["frequency", "duration"]].tolist() == approx([0.07, 0.04])


def test_a_benefit_change_is_weighted_by_losses():
    kinds = pd.DataFrame({"kind": ["temporary", "medical"], "loss": [1, 3], "up": [0.2, 0]})
    found = wc.benefit_change(
        kinds, direct="up", frequency_elasticity=0.5, weight="loss", by="kind"
    )
    assert [found.direct, found.factor] == approx([0.05, 0.25 * 1.2 * 1.1 + 0.75])


@pytest.mark.parametrize(
    ("frequency", "severity", "cost"), [(9.28, 1385, 12_853), (9.2, 1798, 16_542)]
)
def test_frequency_and_severity_of_section_14(frequency, severity, cost):
    found = wc.benefit_change(direct=severity / 753 - 1, frequency=frequency / 13.83 - 1)
    assert 10_414 * found.factor == approx(cost, abs=0.5)


def test_residual_market_burden():
    row = burden(pool_share=0.18 - 0.02 + 0.04).table.iloc[0]
    assert row[["operating_loss", "pool_to_voluntary", "burden"]].tolist() == approx(
        [0.2, 0.25, 0.05]
    )
    earned = burden(investment_offset=None, investment_gain=4172, earned_premium=30_812)
    assert earned.table["investment_offset"].item() == approx(0.135, abs=5e-4)
    discounted = burden(loss_ratio=None, discounted_loss_ratio=0.9, investment_offset=None)
    assert discounted.table["burden"].item() == approx(0.05)
    assert burden(assessable=0.96).table["burden"].item() == approx(0.05 / 0.96)
    states = pd.DataFrame({"state": ["ME", "OR"], "ratio": [1.1, 0.8]})
    by_state = burden(states, by="state", loss_ratio="ratio").table["burden"]
    assert by_state.to_dict() == approx({"ME": 0.05, "OR": -0.025})


@given(st.floats(0.3, 2), st.floats(0, 0.95), st.floats(1, 1e9))
def test_the_burden_pays_for_the_pool(loss_ratio, share, market):
    voluntary = market * (1 - share)
    row = burden(loss_ratio=loss_ratio, pool_share=share, voluntary_premium=voluntary).table.iloc[0]
    lost = market * share * (loss_ratio + 0.3 - 0.2 - 1)
    assert [row["burden"] * voluntary, row["pool_loss"]] == approx([lost, lost])
    assert burden(loss_ratio=loss_ratio, pool_share=0).table["burden"].item() == 0


def test_expense_constant():
    found = expenses()
    assert found.table.iloc[0][["standard_premium", "income"]].tolist() == approx([50e6, 300_000])
    assert found.offset == approx(0.006)


def test_on_levelling_sets_the_constant_aside():
    found = wc.on_level_premium(
        premium=1e6, policies=1000, past_constant=100, constant=150, factor=1.2
    )
    assert found.table["on_level"].item() == approx(900_000 * 1.2 + 150_000)


def test_loss_constant_on_small_risks():
    exact, rates_only = constant(), constant(offset="rates")
    assert exact.constant == approx(40)
    assert [exact.offset, 1 - rates_only.rate_factor] == approx([0.0087] * 2, abs=5e-5)
    assert rates_only.table["final_loss_ratio"].tolist() == approx([0.7562, 0.7566], abs=5e-5)
    assert exact.table["final_loss_ratio"].tolist() == approx([0.7565] * 2, abs=5e-5)


def test_loss_constant_on_all_risks():
    found = constant(charge="all")
    assert found.constant == approx(47.62, abs=0.005)
    assert found.table["with_constant"].tolist() == approx([0.7412] * 2, abs=5e-5)
    assert found.rate_factor == approx(0.979716, abs=5e-7)


def test_a_selected_constant_is_offset_too():
    # Constants of 104 on 1,000 risks are 1.78% of premium with the constants.
    found = constant(
        SIZES.assign(premium=[3e5, 104_000 / 0.0178 - 404_000]), charge="all", constant=104
    )
    assert found.final_constant == approx(102.15, abs=0.005)


@given(st.integers(0, 10_000), st.sampled_from(["small", "all"]))
def test_a_loss_constant_evens_loss_ratios_and_keeps_premium(seed, charge):
    random = np.random.default_rng(seed)
    risks = random.integers(100, 900, 4)
    premium = risks * np.array([300, 800, 9000, 50_000])
    loss = premium * (random.uniform(0.6, 0.7, 4) + np.array([0.15, 0.15, 0, 0]))
    data = pd.DataFrame({"size": range(4), "risks": risks, "premium": premium, "loss": loss})
    totals = constant(data, small=[0, 1], charge=charge).table.groupby("small").sum()
    assert totals.eval("loss / final_premium").tolist() == approx([loss.sum() / premium.sum()] * 2)
    cut = constant(data, small=[0, 1], charge=charge, offset="rates").table
    assert [totals["final_premium"].sum(), cut["final_premium"].sum()] == approx(
        [premium.sum()] * 2
    )


def test_a_negative_loss_constant_warns():
    with pytest.warns(RatewrightWarning, match="negative"):
        assert constant(SIZES.assign(loss=[210_000, 1.5e6])).constant == approx(-40)


@given(st.floats(-0.3, 0.3), st.floats(-0.1, 0.1))
def test_swing_limits(change, benefits):
    assert swing_limits(0.08, benefit_change=0.03) == approx((0.18, 0.32))
    down, up = swing_limits(change, benefit_change=benefits)
    assert up + down == approx(0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: burden(pool_share=1), "pool_share.*below 1"),
        (lambda: burden(pool_share=-0.1), "pool_share.*at least 0"),
        (
            lambda: burden(pd.DataFrame({"s": [0.2, 18]}), pool_share="s"),
            r"'s' is not below 1 in 1 row \(1\)",
        ),
        (lambda: burden(loss_ratio=None, discounted_loss_ratio=0.9), "twice"),
        (lambda: burden(discounted_loss_ratio=0.9), "one of"),
        (lambda: burden(investment_gain=1), "with earned_premium"),
        (lambda: burden(assessable=0), "assessable"),
        (lambda: expenses(discount=1), "discount.*below 1"),
        (lambda: expenses(policies=0), "policies.*above 0"),
        (lambda: expenses(premium=0), "premium.*above 0"),
        (
            lambda: wc.on_level_premium(
                premium=9, policies=1, past_constant=10, constant=0, factor=1
            ),
            "exceed",
        ),
        (lambda: constant(SIZES.assign(risks=[0, 5])), "'risks' is zero or negative"),
        (lambda: constant(SIZES.assign(premium=[0, 5])), "'premium' is zero or negative"),
        (lambda: constant(SIZES.assign(loss=2e5), charge="all"), "same losses per risk"),
        (lambda: constant(SIZES.assign(loss=[1, 0])), "both need losses"),
        (lambda: constant(small="smal"), "Did you mean 'small'"),
        (lambda: constant(small=["small", "large"]), "not all"),
        (lambda: constant(constant=-600), "no premium"),
        (lambda: trend(MEDICAL.assign(loss=0)), "positive values"),
        (lambda: trend(MEDICAL.assign(claim_count=0)), "undefined"),
        (lambda: trend(MEDICAL[:1]), "two points"),
        (lambda: trend(credibility=0.5), "together"),
        (lambda: trend(credibility=50, complement=0.1), "at most 1"),
        (lambda: wc.benefit_change(direct=-1), "above -1"),
        (lambda: wc.benefit_change(direct=0.1, duration=0, duration_elasticity=1), "not both"),
        (lambda: wc.benefit_change(direct=-0.5, duration_elasticity=2), "100%"),
        (lambda: wc.benefit_change(SIZES, direct=0.1), "weight="),
    ],
)
def test_refusals(call, message):
    with pytest.raises(RatewrightError, match=message):
        call()


def test_exhibits(tmp_path):
    trends, sizes = trend(index_change="cpi"), constant()
    results = [trends, burden(), sizes, expenses(), wc.benefit_change(direct=0.1, duration=0.09)]
    rw.report(results, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for text in ("(8) Burden", "5.0%", "Spread", "50,000,000", "left in the trend"):
        assert text in page
    assert [line.name for line in rw.plot(trends).data] == [
        "Actual",
        "Linear",
        "Exponential",
        "Index",
    ]
    assert list(rw.plot(sizes).data[0].y) == approx([0.8, 0.75])
    rw.export(results, tmp_path / "book.xlsx")
    assert pd.read_csv(rw.export(burden(), tmp_path / "b.csv"))["burden"].item() == approx(0.05)
