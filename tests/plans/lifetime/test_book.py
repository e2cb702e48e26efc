import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit

import ratewright as rw
from ratewright import RatewrightError, RatewrightWarning
from ratewright.plans.lifetime import Assumptions, value_book

BOOK = pd.DataFrame(
    {"age": [24, 40], "zone": ["A", "B"], "cost": [80, 50], "n": [3, 1]}, ["x", "y"]
)
LOSS = rw.Plan(50, {"age": {"<25": 2.0, "25+": 1.0}})
PLANS = {"flat": rw.Plan(100), "by age": rw.Plan(80, {"age": {"<25": 2.0, "25+": 1.0}})}
TERMS = Assumptions(discount_rate=0.1, new_fixed=20, renewal_fixed=5, premium_trend=0.05)
PLAIN = Assumptions(discount_rate=0)


@pytest.fixture(scope="module")
def lapse_model():
    """Three cells and three coefficients, so the fit is the cells' own log odds."""
    cells = pd.DataFrame(
        {"price_change": [0, 0.2, 0], "tenure": [1, 1, 2], "lapsed": [20, 40, 10], "offers": 100}
    )
    return rw.Logistic("lapsed ~ price_change + tenure", exposure="offers").fit(cells)


def stays(change, tenure):
    odds = logit(0.2) + (logit(0.4) - logit(0.2)) * change / 0.2
    return 1 - expit(odds + (logit(0.1) - logit(0.2)) * (tenure - 1))


def test_one_risk_is_feldblums_exhibit_3():
    terms = Assumptions(
        discount_rate=0.12,
        premium_trend=0.09,
        loss_trend=0.10,
        fixed_trend=0.05,
        loss_improvement=0.03,
        new_variable=0.302,
        renewal_variable=0.062,
        new_fixed=142.4,
        renewal_fixed=0.038 * 872,
    )
    rates = [1, 0.85, 0.86, 0.87, 0.88, 0.89, 0.9, 0.9, 0.91, 0.91, *[0.92] * 5]
    row = value_book(
        rw.Plan(800), BOOK[:1], terms, loss=rw.Plan(656), persistency=rates, years=15
    ).table.iloc[0]
    assert row[["pv_profit", "pv_premium", "payback_year"]].tolist() == approx(
        [489.27, 5012, 5], abs=0.005
    )


def test_new_business_ages_and_responds_to_its_own_price(lapse_model, tmp_path):
    before = BOOK.copy()
    result = value_book(
        PLANS,
        BOOK,
        TERMS,
        loss=LOSS,
        persistency=lapse_model,
        event="lapse",
        years=3,
        ageing={"age": 1},
        by="zone",
        weight="n",
    )

    def by_hand(premiums, losses):
        first, second, third = np.array(premiums) * [1, 1.05, 1.05**2]
        later = (
            second - losses[1] - 5 + stays(third / second - 1, 2) * (third - losses[2] - 5) / 1.1
        )
        return first - losses[0] - 20 + stays(second / first - 1, 1) * later / 1.1

    young, adult = [100, 50, 50], [50] * 3
    expected = np.array(
        [
            [by_hand([100] * 3, young), by_hand([160, 80, 80], young)],
            [by_hand([100] * 3, adult), by_hand([80] * 3, adult)],
        ]
    )
    assert result.values.loc[["x", "y"], list(PLANS)].to_numpy() == approx(expected)
    assert result.table["pv_profit"].to_numpy() == approx([3, 1] @ expected)
    assert result.table["rank"].tolist() == [2, 1]
    assert result.segments["pv_profit"].to_numpy() == approx((expected.T * [3, 1]).ravel())
    assert result.segments.loc[("flat", "A"), "in_force_at_end"] == approx(
        stays(0.05, 1) * stays(0.05, 2)
    )
    pd.testing.assert_frame_equal(BOOK, before)
    assert "Policies in force" in rw.report(result, tmp_path / "book.html").read_text()
    assert rw.export(result, tmp_path / "book.xlsx").stat().st_size


@pytest.mark.parametrize("event", ["lapse", "renewal"])
def test_a_book_in_force_may_refuse_the_first_offer(lapse_model, event):
    result = value_book(
        rw.Plan(120),
        BOOK.assign(tenure=[1, 2]),
        TERMS,
        loss="cost",
        persistency=lapse_model,
        event=event,
        years=1,
        current=rw.Plan(100),
    )
    chance = np.array([0.6, stays(0.2, 2)])
    chance = chance if event == "lapse" else 1 - chance
    assert result.values.iloc[:, 0].to_numpy() == approx(chance * [35, 65])


def test_each_policy_bears_one_fixed_expense_however_many_coverages():
    coverages = pd.DataFrame({"id": [1, 1, 2], "premium": 50, "cost": 0})
    result = value_book(
        "premium", coverages, TERMS, loss="cost", persistency=0.9, years=1, policy="id"
    )
    assert result.values["premium"].tolist() == [40, 40, 30]


def value(book=BOOK, plans=PLANS["flat"], terms=PLAIN, **options):
    return value_book(
        plans, book, terms, **{"loss": "cost", "persistency": 0.5, "years": 2} | options
    )


def test_assumptions_by_class():
    terms = PLAIN.replace(new_fixed={"A": 1, "B": 2})
    assert value(terms=terms, by="zone").values.iloc[:, 0].tolist() == [29, 73]


def test_warnings():
    with pytest.warns(RatewrightWarning, match="same under every plan"):
        value(plans=PLANS)
    with pytest.warns(RatewrightWarning, match="valued as new business"):
        value(BOOK.assign(tenure=3))


def test_refusals(lapse_model):
    counts = rw.GLM("n ~ 1").fit(BOOK)
    for options, message in [
        ({"persistency": lapse_model}, "event='renewal' or 'lapse'"),
        ({"persistency": counts, "event": "lapse"}, "fitted Logistic"),
        ({"persistency": 85}, "persistency must be"),
        ({"persistency": [0.9, 0.9]}, "first is 1"),
        ({"persistency": [1, 0.9, 0.9]}, "each of the 2 years"),
        ({"loss": counts}, "Plan.from_fits"),
        ({"ageing": {"agee": 1}}, "Did you mean 'age'"),
        ({"plans": {}}, "plans is empty"),
    ]:
        with pytest.raises(RatewrightError, match=message):
            value(**options)
