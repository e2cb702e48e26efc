import numpy as np
import pandas as pd
import pytest

import ratewright as rw
from ratewright.plans import Plan, RatingTable, select
from ratewright.plans.steps import Add, Minimum, Multiply

CURRENT = Plan(
    100,
    {
        "zone": {"A": 1, "B": 1.25, "D": 0.9},
        "age": {"18-24": 2, "25+": 1},
        "sex": {"F": 1, "M": 1.5},
    },
)
INDICATED = Plan(
    200,
    {
        "zone": {"A": 0.5, "B": 1, "C": 0.6125},
        "age": {"<21": 3, "21-<30": 1.5, "30+": 1},
        "use": {"own": 1, "work": 1.4},
    },
)
RISKS = pd.DataFrame(
    {
        "zone": list("ABB"),
        "age": [19, 27, 50],
        "sex": list("MFF"),
        "use": ["own", "work", "own"],
        "years": [1, 2, 3],
    }
)


def column(selection, variable, name="selected"):
    return selection.table.set_index(["variable", "level"]).loc[variable, name].to_dict()


def test_the_plans_are_set_side_by_side_without_changing_a_premium():
    selection = select(INDICATED, CURRENT)
    assert column(selection, "zone") == {"A": 1, "B": 2, "C": 1.225, "D": 0.9}
    assert column(selection, "zone", "reason")["D"].startswith("No indication")
    assert list(column(selection, "age")) == ["<18", "18-<21", "21-<25", "25-<30", "30+"]
    assert list(column(selection, "age", "current").values())[1:] == [2, 2, 1, 1]
    assert column(selection, "sex", "change") == pytest.approx({"F": 0, "M": -1 / 3})
    assert "sex" not in selection.plan.tables
    np.testing.assert_allclose(selection.plan.rate(RISKS), INDICATED.rate(RISKS))


def test_override_round_cap_and_off_balance():
    start = select(INDICATED, CURRENT)
    selection = (
        start.override("age", {"21-<30": 1.05}, reason="Competitors")
        .round(2)
        .cap(0.1)
        .off_balance(RISKS, exposure="years", change=0.05)
    )
    # 1.25 * 1.1 is 1.375, which would round up through the cap; 1.225 rounds up.
    assert column(selection, "zone") == {"A": 1, "B": 1.37, "C": 1.23, "D": 0.9}
    assert list(column(selection, "age").values()) == [2.2, 2.2, 1.8, 1.05, 1]
    assert column(selection, "age", "reason")["21-<25"] == "Competitors; Capped at -10%"
    assert column(selection, "sex") == {"F": 1, "M": 1.35}
    assert column(selection, "use") == {"own": 1, "work": 1.1}
    current = 100 * (2 * 1.5 + 2 * 1.25 + 3 * 1.25)
    units = 2.2 * 1.35 + 2 * 1.37 * 1.05 * 1.1 + 3 * 1.37
    assert selection.plan.base_rate == pytest.approx(1.05 * current / units)
    assert column(selection, "zone", "indicated")["B"] == column(start, "zone")["B"] == 2
    assert any("Competitors" in note for note in selection.plan.notes)


def test_the_order_of_rounding_and_capping_does_not_matter():
    start = select(INDICATED, CURRENT)
    one, other = start.round(1).cap(0.13, 0.07), start.cap(0.13, 0.07).round(1)
    assert one.table["selected"].tolist() == other.table["selected"].tolist()
    assert one.table["change"][1:].dropna().between(-0.07 - 1e-12, 0.13 + 1e-12).all()


def test_rebasing_changes_no_premium():
    selection = select(INDICATED, CURRENT).rebase("zone", "B")
    assert (
        selection.table.query("level == 'B'")[["current", "indicated", "selected"]]
        .eq(1)
        .all(axis=None)
    )
    assert selection.base_rates == (125, 200, 200)
    np.testing.assert_allclose(selection.plan.rate(RISKS), INDICATED.rate(RISKS))
    after_a_fee = INDICATED.with_steps(Add(10), Multiply("zone"))
    with pytest.raises(rw.RatewrightError, match="cannot be rebased"):
        select(after_a_fee).rebase("zone", "A")


def test_off_balance_through_a_fee_and_a_minimum():
    plan = Plan(100, {"zone": {"A": 1, "B": 2}}, [Add(10), Minimum(150)])
    # At a base of 120, A pays the minimum and B 250 on 5 years.
    balanced = select(plan).off_balance(RISKS, exposure="years", target=1400)
    assert balanced.plan.base_rate == pytest.approx(120)
    with pytest.raises(rw.RatewrightError, match="cannot be reached"):
        select(plan).off_balance(RISKS, exposure="years", target=800)


def test_two_way_tables_match_whatever_the_order_of_their_keys():
    current = Plan(1, {("a", "b"): {("x", "p"): 1, ("x", "q"): 2, ("y", "p"): 3}})
    indicated = Plan(1, {("b", "a"): {("p", "x"): 1, ("q", "x"): 4, ("p", "y"): 3}})
    selection = select(indicated, current).cap(0.5).override("b:a", {("p", "y"): 9}, reason="Why")
    assert column(selection, "b:a") == {"p:x": 1, "p:y": 9, "q:x": 3}


def test_mistakes():
    curve = Plan(1, [RatingTable("age", {18: 3, 80: 1}, kind="linear")])
    for make, message in (
        (lambda: select(INDICATED).cap(0.1), "needs a current plan"),
        (lambda: select(INDICATED, CURRENT).cap(0.1, -0.1), "0.2 to allow a fall of 20%"),
        (lambda: select(INDICATED).round(tables="zoen"), "Did you mean 'zone'"),
        (lambda: select(INDICATED).override("age", {"21-26": 1}, reason=""), "no row '21-26'"),
        (lambda: select(INDICATED).override("zone", {"A": -1}, reason=""), "negative"),
        (lambda: select(INDICATED).off_balance(RISKS, change=0.1), "needs a current plan"),
        (lambda: select(curve, CURRENT).cap(0.1), "interpolated in one plan"),
    ):
        with pytest.raises(rw.RatewrightError, match=message):
            make()


def test_a_cap_holds_the_part_of_a_band_that_the_current_plan_lacks():
    selection = select(INDICATED, CURRENT).cap(0.1, tables=["age", "zone"])
    ages = selection.table.query("variable == 'age'").set_index("level")["selected"]
    assert ages[["<18", "18-<21"]].tolist() == pytest.approx([2.2, 2.2])  # 2 * 1.1, not 3
    assert selection.actions[-1].endswith("no current factor: 'zone C'.")


def test_a_percentage_typed_for_a_fraction_is_doubted():
    selection = select(INDICATED, CURRENT)
    with pytest.warns(rw.RatewrightWarning, match=r"\+1,500%.*write 0.15"):
        selection.cap(15)
    with pytest.warns(rw.RatewrightWarning, match=r"\+300%.*write 0.03"):
        selection.off_balance(RISKS, change=3)
