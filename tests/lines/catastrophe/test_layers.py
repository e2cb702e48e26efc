"""Premium, counts and layers; the paper is Gogol's, as in test_regions.py."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad

import ratewright as rw
from ratewright import RatewrightError, RatewrightWarning
from ratewright.lines.catastrophe import (
    EventCurve,
    catastrophe_premium,
    count_events,
    experience_modifier,
    fit_regions,
    price_layer,
    scale_weights,
)

REGION_23 = EventCurve(0.265, 1.29)
CEDANT = pd.DataFrame(
    {
        "line": ["Homeowners", "commercial_multiple_peril", "Auto physical damage", "fire"],
        "premium": [900, 650, 350, 77],
        "subject_share": [0.90, 0.65, 0.35, 1],
    }
)
PREMIUMS = pd.DataFrame(
    {
        "year": [2000, 2002] * 2,
        "state": list("AABB"),
        "line": "homeowners",
        "premium": [500, 2000, 1500, 6000],
    }
)
EVENTS = pd.DataFrame(
    [("w", 2000, "A", 8), ("x", 2001, "A", 32), ("x", 2001, "B", 33), ("x", 2002, "A", 300)],
    columns=["event", "year", "state", "loss"],
)
MEMBERS = {"a": ["A"], "b": "B", "both": ["A", "B"]}


def count(events=EVENTS, premiums=PREMIUMS, **options):
    return count_events(events, premiums, MEMBERS, **options)


@pytest.mark.parametrize(("alpha", "cost"), [(1.161, 0.04280), (1.16, 0.04288), (1.15, 0.0437)])
def test_region_23s_layer(alpha, cost):
    result = price_layer(REGION_23, attachment=0.2, limit=2, shape_factor=alpha / 1.29)
    assert result.cost_ratio == approx(cost, abs=5e-6 if alpha > 1.15 else 5e-5)


def test_a_quote_in_money(tmp_path):
    premium = catastrophe_premium(CEDANT)
    assert premium.table["catastrophe_premium"].tolist() == approx([200, 100, 100, 0])
    modifier = experience_modifier(region_events=5, cedant_events=8)
    assert modifier.weighted_events == approx(6.07, abs=0.005)
    assert modifier.modifier == approx(17 / 14)
    quote = price_layer(REGION_23, attachment=80, limit=800, premium=premium, modifier=modifier)
    assert [quote.threshold, quote.alpha, quote.frequency] == approx([0.092, 1.161, 0.265])
    assert quote.expected_loss == approx(0.04280 * 400 * 17 / 14, rel=2e-4)
    assert quote.attachment_frequency == approx(0.265 * (0.2 / 0.092) ** -1.161)
    page = rw.report([quote, count()], tmp_path / "quote.html").read_text()
    assert all(text in page for text in ("Homeowners", "1.214", "Counts"))


def test_the_weights_of_every_line():
    weights = {
        "earthquake": 1,
        "allied lines": 0.8,
        "homeowners": 0.2,
        "farmowners": 0.2,
        "fire": 0,
        "ocean marine": 0.15,
        "inland marine": 0.1,
        "commercial multiple peril": 0.1,
        "auto physical damage": 0.1,
        "mobile homes": 0.6,
        "difference in conditions": 0.8,
    }
    table = catastrophe_premium(pd.DataFrame({"line": list(weights), "premium": 1})).table
    assert table["catastrophe_premium"].to_dict() == weights


def test_other_weights_are_scaled_to_the_industry_total():
    industry = pd.DataFrame({"line": ["homeowners", "fire"], "premium": [100, 300]})
    assert scale_weights({"homeowners": 2, "fire": 1}, industry) == approx(
        {"homeowners": 0.08, "fire": 0.04}
    )


def test_counts_by_hand():
    # Catastrophe premium is 100, 200, 400 in A and three times that in B.
    result = count()
    assert result.events.loc["a", "ratio"].tolist() == approx([0.08, 0.16, 0.75])
    assert result.events.loc["both", "ratio"].tolist() == approx([0.02, 65 / 800, 300 / 1600])
    assert result.table.to_numpy().tolist() == [[1, 0, 0, 1], [0, 0, 0, 0], [1, 1, 0, 0]]
    later = count(EVENTS.assign(year=2003)[:1], extrapolate=True)
    assert later.events.loc["a", "catastrophe_premium"].tolist() == approx([800])


def test_counts_feed_the_fit_by_name():
    regions = pd.DataFrame({"region": ["both", "b", "a"]})
    result = fit_regions(regions, count(edges=[0.1, 0.5]), years=3)
    assert result.table["actual"].to_dict() == {"both": 1, "b": 0, "a": 2}
    assert result.threshold == 0.1
    with pytest.raises(RatewrightError, match="'a' is in only one"):
        fit_regions(regions[:2], count(), years=3)
    with pytest.raises(RatewrightError, match="events run from 2000 to 2002"):
        fit_regions(regions, count(), years=1)
    apart = count(EVENTS[EVENTS["year"] != 2001])
    with pytest.raises(RatewrightError, match="events run from 2000 to 2002"):
        fit_regions(regions, apart, years=1)
    with pytest.raises(RatewrightError, match="single number"):
        price_layer(REGION_23, attachment=0.2, limit=np.array([1, 2]))


def test_the_cedants_events_are_counted_above_the_developed_threshold():
    result = experience_modifier(region_events=3, cedant_ratios=[0.085, 0.092, 0.093, 1.5])
    assert result.modifier == approx((2 + 9) / (3 + 9))
    with pytest.warns(RatewrightWarning, match="no regional experience"):
        assert experience_modifier(region_events=0, cedant_events=2).modifier == approx(11 / 9)


@given(st.integers(1, 100), st.integers(0, 100), st.floats(0, 50, allow_subnormal=False))
@example(34, 74, 2.3e-308)
def test_the_modifier(n, c, k):
    assert experience_modifier(region_events=n, cedant_events=n, k=k).modifier == 1
    result = experience_modifier(region_events=n, cedant_events=c, k=k)
    assert result.modifier == approx(result.weighted_events / n, abs=1e-12)


@given(st.floats(0.3, 3), st.floats(0.092, 2), st.floats(0.01, 5), st.floats(1.1, 4))
def test_invariants_of_the_layer_cost(alpha, start, width, scale):
    def cost(alpha=alpha, start=start, width=width, frequency=0.3, premium=1.0):
        layer = {"attachment": start * premium, "limit": width * premium, "premium": premium}
        return price_layer(EventCurve(frequency, alpha), shape_factor=1, **layer).expected_loss

    base = cost()
    assert base == approx(quad(lambda x: 0.3 * (x / 0.092) ** -alpha, start, start + width)[0])
    assert base + cost(start=start + width) == approx(cost(width=2 * width))
    assert [cost(frequency=0.3 * scale), cost(premium=scale)] == approx([base * scale] * 2)
    assert cost(start=start * scale) < base
    assert cost(alpha=alpha * scale) < base
    at_one = 0.3 * 0.092 * np.log((start + width) / start)
    assert [cost(alpha=1 + step) for step in (-1e-12, 0, 1e-12)] == approx([at_one] * 3, rel=1e-9)


def test_an_unlimited_layer(tmp_path):
    result = price_layer(REGION_23, attachment=0.092, limit=np.inf)
    assert result.cost_ratio == approx(0.265 * 0.092 / 0.161)
    assert rw.report(result, tmp_path / "unlimited.html").exists()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: price_layer(EventCurve(1, 1.1), attachment=1, limit=np.inf), "infinite cost"),
        (lambda: price_layer(REGION_23, attachment=0.09, limit=1), "nothing below 9.20%"),
        (lambda: price_layer(REGION_23, attachment=1, limit=0), "limit must be"),
        (lambda: price_layer(REGION_23, attachment=1, limit=1, premium=0), "premium must be"),
        (lambda: price_layer(REGION_23, attachment=5e6, limit=5e6), "looks like an amount"),
        (lambda: EventCurve(1, 0), "q must be"),
        (lambda: catastrophe_premium(CEDANT.assign(premium=-1)), "'premium' is negative"),
        (lambda: catastrophe_premium(CEDANT.assign(line="homeowner")), "Did you mean 'homeowners'"),
        (lambda: catastrophe_premium(CEDANT[3:]), "catastrophe premium must be"),
        (lambda: catastrophe_premium(CEDANT.assign(subject_share=0)), "'subject_share' is zero"),
        (lambda: catastrophe_premium(CEDANT.assign(subject_share=65)), "'subject_share' is above"),
        (lambda: experience_modifier(region_events=-1, cedant_events=1), "region_events must"),
        (lambda: experience_modifier(region_events=1, cedant_events=-1), "cedant_events must"),
        (lambda: experience_modifier(region_events=1, cedant_events=1, k=-1), "k must"),
        (lambda: experience_modifier(region_events=1), "Give one of"),
        (lambda: count(EVENTS.assign(state="C")), "'C', in no region"),
        (lambda: count(EVENTS.assign(year=1999)), "outside the premiums' years"),
        (lambda: count(premiums=PREMIUMS[:3]), "no premium for 'B in 2002'"),
        (lambda: count(premiums=PREMIUMS.assign(line="fire")), "is zero in some year"),
        (lambda: count(premiums=PREMIUMS.assign(premium=-1)), "'premium' is negative"),
        (lambda: count(edges=[0.2, 0.1]), "rising"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(RatewrightError, match=message):
        call()
