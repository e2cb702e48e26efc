"""The data are Busche's. The expected figures are his exhibits, worked without rounding."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ratewright import RatewrightError
from ratewright.credibility.years import renewal_retention, retention_indication, retention_weights

YEARS = pd.DataFrame(
    {
        "year": range(1987, 1992),
        "premium": [5536623, 5201269, 5107018, 4078421, 4335716],
        "loss": [3208600, 3308180, 2629308, 1645927, 1676192],
        "usual": [0.1, 0.15, 0.2, 0.25, 0.3],
        "kept": [np.nan, 0.85, 0.85, 0.7, 0.85],
    }
)
OPTIONS = {
    "period": "year",
    "premium": "premium",
    "loss": "loss",
    "retention": "kept",
    "k": 1e7,
    "lae_ratio": 0.09,
    "expected_loss_ratio": 0.531,
    "industry_loss_ratio": 0.523,
    "deviation_factor": 0.873,
    "countrywide_factor": 1.128,
}
retentions = st.lists(st.floats(0, 1), min_size=5, max_size=5).map(np.array)


def indicate(data=YEARS, **options):
    return retention_indication(data, **(OPTIONS | options))


def test_exhibit_i_pools_the_months():
    months = pd.DataFrame(
        {
            "eligible": [123, 86, 87, 94, 85, 63, 74, 93, 83, 95, 62, 75],
            "lost": [20, 10, 12, 8, 14, 8, 12, 14, 13, 17, 13, 14],
            "half": [1] * 6 + [2] * 6,
        }
    )
    columns = {"eligible": "eligible", "non_renewing": "lost"}
    assert renewal_retention(months, **columns) == approx(0.848039, abs=1e-6)
    assert renewal_retention(months, **columns, by="half")[1] == approx(1 - 72 / 538)
    with pytest.raises(RatewrightError, match="'lost' exceeds 'eligible'"):
        renewal_retention(months.assign(lost=100), **columns)
    with pytest.raises(RatewrightError, match="adds to zero"):
        renewal_retention(months * 0, **columns)


@pytest.mark.parametrize(
    ("onward", "surviving", "first_weight", "premium", "z"),
    [
        ([0.85] * 5, [0.443705, 0.522006, 0.614125], 0.140754, 14_940_089, 0.599039),
        (
            [0.6, 0.65, 0.75, 0.85, 0.85],
            [0.211331, 0.352219, 0.541875],
            0.078916,
            12_401_429,
            0.5536,
        ),
        (
            [0.85, 0.85, 0.7, 0.85, 0.85],
            [0.365404, 0.429887, 0.50575],
            0.127162,
            13_473_959,
            0.573996,
        ),
    ],
)
def test_exhibits_iii_and_iv(onward, surviving, first_weight, premium, z):
    result = indicate(YEARS.assign(kept=onward)[::-1], timing="into_next_year")
    surviving = np.array([*surviving, 0.7225, 0.85])
    assert result.table.surviving.tolist() == approx(surviving, abs=1e-6)
    assert result.table.weight.tolist() == approx(first_weight * surviving / surviving[0], rel=1e-5)
    assert result.table.adjusted_premium.sum() == approx(premium, abs=1)
    assert result.z == approx(z, abs=1e-6)


def test_exhibits_ii_and_v():
    result = indicate(conventional_weight="usual")
    lines = result.lines.iloc[[0, 1, 4, 5, 7]]
    assert lines.conventional.tolist() == approx(
        [0.473198, 0.515786, 0.708106, 0.540083, 1.017106], abs=1e-6
    )
    assert lines.adjusted.tolist() == approx(
        [0.475286, 0.518062, 0.573996, 0.552553, 1.040589], abs=1e-6
    )
    assert (result.conventional_change, result.change) == approx((0.015, 0.043), abs=0.003)
    assert result.due_to_weights == approx(1.020141 - 1.017106, abs=2e-6)
    assert result.due_to_credibility == approx(1.040589 - 1.020141, abs=2e-6)
    only_credibility = 0.573996 * 0.515786 + 0.213002 * result.lines.adjusted.iloc[2:4].sum()
    assert only_credibility / 0.531 == approx(1.038129, abs=2e-6)


@pytest.mark.parametrize(
    ("rate", "development", "expected"),
    [
        (0.01, [1, 1, 1, 1.02, 1.3], [0.178397, 0.186551, 0.196017, 0.220567, 0.218467]),
        (0.1, [1.2, 1.3, 1.5, 1.8, 4.2], [0.189115, 0.200529, 0.209269, 0.230418, 0.170668]),
    ],
)
def test_appendix_a(rate, development, expected):
    data = YEARS.assign(t=(1 + rate) ** np.arange(5, 0, -1), d=development)
    result = retention_weights(
        data, period="year", retention="kept", trend_factor="t", development_factor="d"
    )
    assert result.table.weight.tolist() == approx(expected, abs=1e-6)


def test_limits():
    gone, kept = indicate(retention=0.0), indicate(retention=1.0)
    assert (gone.table.weight.tolist(), gone.z) == ([0, 0, 0, 0, 1], 0)
    assert kept.lines.adjusted.tolist() == approx(kept.lines.conventional.tolist())
    halving = indicate(retention=0.5, next_retention=1).table
    assert halving.surviving.tolist() == [1 / 16, 1 / 8, 1 / 4, 1 / 2, 1]


def test_a_claim_standard_and_other_shares():
    result = indicate(
        YEARS.assign(n=32),
        retention=0.5,
        k=None,
        claims="n",
        standard=124,
        complement_shares=(1, 0),
    )
    lines = result.lines.adjusted
    assert result.z == approx(0.5)
    assert lines.blended_loss_ratio == approx((lines.state_loss_ratio + 0.523 / 0.873) / 2)


@settings(max_examples=10)
@given(retentions, st.floats(0.01, 100))
def test_invariants(kept, scale):
    data = YEARS.assign(kept=kept)
    result = indicate(data)
    weights, lines = result.table.weight, result.lines.adjusted
    assert weights.sum() == approx(1)
    assert weights.is_monotonic_increasing
    assert result.z <= result.lines.conventional.credibility
    assert indicate(data[1:]).z - 1e-12 <= result.z <= indicate(data.assign(kept=kept**0.5)).z
    assert (
        lines.iloc[1:4].min() - 1e-12 <= lines.blended_loss_ratio <= lines.iloc[1:4].max() + 1e-12
    )
    flat = indicate(data.assign(loss=0.6 * data.premium))
    assert flat.lines.adjusted.weighted_loss_ratio == approx(0.6)
    scaled = data.assign(premium=data.premium * scale, loss=data.loss * scale)
    assert indicate(scaled, k=1e7 * scale).change == approx(result.change)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"kept": 85}, {}, "outside 0 to 1"),
        ({"kept": [0.8, 0.8, None, 0.8, 0.8]}, {}, r"'kept' is blank in 1 row \(2\)"),
        ({"year": [1, 2, 2, 3, 4]}, {}, "repeats a year"),
        ({"year": [1, 2, 4, 5, 6]}, {}, "lacks 3"),
        ({"premium": 0}, {}, "'premium' is zero or negative"),
        ({"usual": 0.3}, {"conventional_weight": "usual"}, "adds to 1.5"),
        ({"d": [99, 1, 1, 1, 1]}, {"development_factor": "d"}, "1987 .* weight is negative"),
        ({"d": 0}, {"trend_factor": "d"}, "zero or negative"),
        ({}, {"complement_shares": (0.5, 0.6)}, "adds to 1.1"),
        ({}, {"k": -1}, "k must be"),
        ({}, {"k": None}, "Give k="),
        ({}, {"deviation_factor": 0}, "deviation"),
        ({}, {"expected_loss_ratio": 0}, "expected_loss_ratio"),
    ],
)
def test_bad_input(changes, options, message):
    with pytest.raises(RatewrightError, match=message):
        indicate(YEARS.assign(**changes), **options)
