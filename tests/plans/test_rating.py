import pickle
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ratewright as rw
from ratewright.plans import Plan, RatingTable
from ratewright.plans.steps import Add, Credits, Load, Minimum, Multiply, Round, Schedule, SumUnits
from tests.plans import manuals

MOTOR = Plan(100, {"zone": {"A": 1, "B": 2}, "age": {"18-24": 1.5, "25-64": 1, "65+": 1.2}})


def rate(table, **columns):
    return Plan(1, [table]).rate(pd.DataFrame(columns)).tolist()


def test_homeowners_premiums_and_running_values():
    plan, homes = manuals.homeowners()
    assert plan.rate(homes).to_dict() == {"A": 705, "B": 221}
    trace = plan.trace(homes, "A")
    running = [500, 785.00, 902.75, 812.48, 771.86, 656.08, 656.08, 610.15, 655.15, 705.15, 705]
    assert trace.table["premium"].tolist() == running
    assert trace.table["looked_up"][3] == "protection = 3 (1-4), construction = Masonry"
    assert plan.trace(homes.loc["B"]).table["premium"][7] == 136.02


def test_nurses_premiums():
    plan, staff = manuals.nurses()
    assert plan.rate(staff).tolist() == [2376, 5396]
    assert plan.trace(staff, 1).table["premium"].iloc[-2] == 5395.80
    with pytest.raises(rw.RatewrightError, match=r"does not offer.*'tail:36'"):
        plan.rate(staff.assign(cover="tail"))


def test_workers_compensation_sums_classes_before_the_policy_steps():
    plan, classes = manuals.workers_compensation()
    premiums = plan.rate(classes).groupby(classes["policy"]).sum()
    assert premiums.tolist() == pytest.approx([8604, 5099, 1500], abs=1e-9)
    steps = plan.trace(classes, 2).table.query("unit == 'Policy'")["premium"].tolist()
    assert (steps[0], steps[-2]) == (5853, 5098.96)
    assert plan.trace(classes, 0).table["premium"].iloc[-2] == 8604.24
    with pytest.raises(rw.RatewrightError, match=r"'safety' is outside its range.*5 rows"):
        plan.rate(classes.assign(safety=0.02))
    with pytest.raises(rw.RatewrightError, match="differs within 'policy' in 3 rows"):
        plan.rate(classes.assign(mod=[1, 1, 0.9, 1, 1]))


def test_composite_rate():
    plan = Plan(890_000 / 500_000, steps=[Multiply("sales"), Round(0)])
    assert plan.trace({"sales": 600_000}).premium == 1_068_000


def test_caps_loads_and_minimum():
    risks = pd.DataFrame({"a": [0.2, -0.2, 0.1], "b": [0.2, -0.2, 0.0]})
    capped = Plan(100, steps=[Schedule(["a", "b"], cap=0.25)])
    assert capped.rate(risks).tolist() == pytest.approx([125, 75, 110])
    steps = [
        Credits(["a", "b"], cap=0.3),
        Load(variable_expense=0.15, profit=0.05, fixed_expense=10),
        Minimum(110),
    ]
    # (70 + 10) / 0.8 = 100 is below the minimum.
    assert Plan(100, steps=steps).rate(risks).tolist() == pytest.approx([110, 175, 125])


@settings(max_examples=200)
@given(st.integers(1, 10**7), st.lists(st.sampled_from(range(5, 300, 5)), max_size=8))
def test_rounding_equals_decimal_arithmetic(cents, percents):
    exact = Decimal(cents) / 100
    for percent in percents:
        exact = (exact * percent / 100).quantize(Decimal("0.01"), ROUND_HALF_UP)
    plan = Plan(cents / 100, steps=[Multiply(it / 100) for it in percents], round_each=2)
    assert plan.rate(pd.DataFrame(index=[0]))[0] == float(exact)


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
def test_rates_keep_the_index_and_ignore_the_type_of_text(dtype):
    risks = pd.DataFrame({"Zone": ["B", "A ", "B"], "age": [24.5, 25, 65]}, index=[7, 7, 1])
    rates = MOTOR.rate(risks.astype({"Zone": dtype}))
    pd.testing.assert_series_equal(rates, pd.Series([300.0, 100, 240], [7, 7, 1], name="rate"))


def test_codes_stay_apart_and_numbers_match_by_value():
    table = RatingTable("code", {"0042": 2, "42": 3, "1.50": 4})
    assert rate(table, code=["0042", "42"]) == [2, 3]
    assert rate(table, code=[42.0, 1.5]) == [3, 4]


@pytest.mark.parametrize(
    "labels",
    [
        ["<25", "25-<65", "65+"],
        ["18-24", "25-64", "65 and over"],
        ["Under 25", "25 to 64", "over 64"],
        ["<=24", "25 \N{EN DASH} 64", ">=65"],
        ["[18, 25)", "[25, 65)", "[65, inf)"],
        ["(17, 24]", "(24, 64]", "(64, 100]"],
    ],
)
def test_spellings_of_bands(labels):
    table = RatingTable("age", dict(zip(labels[::-1], [3, 2, 1], strict=True)))
    assert rate(table, age=[18, 24, 25, 64, 65, 99]) == [1, 1, 2, 2, 3, 3]
    assert rate(table, age=[*labels, "30"]) == [1, 2, 3, 2]


def test_many_bands_negative_bands_and_single_numbers():
    many = RatingTable("x", {f"{low}-<{low + 1}": low + 101 for low in range(-100, 100)})
    assert rate(many, x=[-100, -0.5, 99.9]) == [1, 100, 200]
    counts = RatingTable("x", {0: 1, 1: 2, "2+": 3, "Missing": 4})
    assert rate(counts, x=pd.array([0, 1, 7, None], "Int64")) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["18-24", "30-64"], "gap between '18-24' and '30-64'"),
        (["<25", "26-64"], "gap between '<25' and '26-64'"),
        (["18-25", "25-65", "65+"], "'18-25' and '25-65' overlap; '25-65' and '65\\+' overlap"),
        ([1, "1 "], "duplicate rows for '1'"),
    ],
)
def test_gaps_overlaps_and_duplicates_are_named(labels, message):
    with pytest.raises(rw.RatewrightError, match=message):
        RatingTable("age", dict.fromkeys(labels, 1.0))


def test_bands_may_differ_by_another_key():
    rows = {("M", "<25"): 2, ("M", "25+"): 1, ("F", "18-20"): 1.5, ("F", "21+"): 0.9}
    table = RatingTable(["sex", "age"], rows)
    assert rate(table, sex=list("MMMFF"), age=[17, 22, 25, 20, 22]) == [2, 2, 1, 1.5, 0.9]
    with pytest.raises(rw.RatewrightError, match="does not offer"):
        rate(table, sex=["F"], age=[17])


def test_interpolation():
    def curve(kind):
        return RatingTable("x", {100: 1, 400: 4}, kind=kind)

    assert rate(curve("linear"), x=[100, 250, 400]) == pytest.approx([1, 2.5, 4])
    assert rate(curve("log-linear, clamp"), x=[0, 250, 900]) == pytest.approx([1, 2, 4])
    assert rate(curve("log-log, extend"), x=[50, 200, 800]) == pytest.approx([0.5, 2, 8])
    with pytest.raises(rw.RatewrightError, match=r"'x' has '401' in 1 row.*outside the points"):
        rate(curve("linear"), x=[401])
    with pytest.raises(rw.RatewrightError, match="does not offer x = '-50', found in 1 row"):
        rate(curve("linear, extend"), x=[-50])


def test_unseen_values_are_named_unless_a_fallback_is_asked_for():
    risks = pd.DataFrame({"zone": ["Z", "B", "Z", None], "age": [70, 16, 30, 30]})
    with pytest.raises(rw.RatewrightError, match=r"'zone' has 'Z' and blanks in 3 rows \(0, 2, 3"):
        MOTOR.rate(risks)
    with pytest.raises(rw.RatewrightError, match=r"'age' has '16' in 1 row.*outside every band"):
        MOTOR.rate(risks.assign(zone="A"))
    with pytest.warns(rw.RatewrightWarning, match="given the value 1"):
        assert MOTOR.rate(risks, unseen="base").tolist() == [120, 200, 100, 100]
    with pytest.warns(rw.RatewrightWarning, match="left blank"):
        rates = MOTOR.rate(risks.assign(age=30), unseen="blank")
    assert rates.isna().tolist() == [True, False, True, True]


def test_a_large_book_is_rated_in_blocks_but_reported_whole():
    risks = pd.DataFrame({"zone": ["A", "B", "B"] * 100_000, "age": [20, 70] * 150_000})
    expected = np.tile([150, 240, 300, 120, 300, 240], 50_000)
    np.testing.assert_allclose(MOTOR.rate(risks), expected)
    risks.loc[[5, 299_999], "zone"] = "Z"
    with pytest.raises(rw.RatewrightError, match=r"2 rows \(5, 299999\)"):
        MOTOR.rate(risks)


def test_default_row_takes_unlisted_cells_but_not_blanks():
    other = ("(all other)", "(all other)")
    table = RatingTable(["a", "b"], {("x", "p"): 2, ("y", "q"): 3, other: 1.1})
    assert rate(table, a=list("xxzy"), b=list("pqpq")) == [2, 1.1, 1.1, 3]
    with pytest.raises(rw.RatewrightError, match="blanks"):
        rate(table, a=[None], b=["p"])


def test_a_very_sparse_table():
    table = RatingTable(["a", "b"], {(at, at): at + 1 for at in range(1500)})
    assert rate(table, a=[0, 1499], b=[0, 1499]) == [1, 1500]
    with pytest.raises(rw.RatewrightError, match="'3:4'"):
        rate(table, a=[3], b=[4])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Plan(0), "base rate"),
        (lambda: Plan(1, {"a": {"x": 0}}), "zero or negative for 'x'"),
        (lambda: Plan(1, {"a": {"x": "high"}}), "not a number"),
        (lambda: Plan(1, steps=["round"]), "steps holds"),
        (lambda: Plan(1, steps=[SumUnits("a"), SumUnits("b")]), "only once"),
        (lambda: Load(variable_expense=25), "shares"),
        (lambda: Credits("a", cap=25), "cap must lie between 0 and 1"),
        (lambda: Schedule("a", ranges={"a": (0.1, -0.1)}), "lowest, highest"),
        (lambda: Multiply(-0.1), "0.9 for 10% off"),
        (lambda: MOTOR.table("zone").with_values([1, 2, 3]), "needs as many values"),
        (lambda: MOTOR.replace(base=1), "no option 'base'"),
        (lambda: Add(np.nan), "name of a table"),
        (lambda: RatingTable("a", {1: 1, 2: 2}, kind="lineer"), "Did you mean 'linear'"),
        (lambda: MOTOR.trace(pd.DataFrame({"zone": ["A", "B"], "age": 30})), "picks out 2"),
    ],
)
def test_mistakes_are_refused(make, message):
    with pytest.raises(rw.RatewrightError, match=message):
        make()


def test_dask_is_rated_lazily_and_policies_are_kept_together():
    import dask.dataframe as dd

    risks = pd.DataFrame({"zone": list("ABAB"), "age": [20, 30, 70, 20]})
    lazy = MOTOR.rate(dd.from_pandas(risks, npartitions=3))
    assert isinstance(lazy, dd.Series)
    assert lazy.compute().tolist() == [150, 200, 120, 300]
    plan, classes = manuals.workers_compensation()
    spread = plan.rate(dd.from_pandas(classes, npartitions=4)).compute().sort_index()
    assert spread.groupby(classes["policy"]).sum().tolist() == pytest.approx([8604, 5099, 1500])
    assert pickle.loads(pickle.dumps(MOTOR)).rate(risks).tolist() == [150, 200, 120, 300]


def test_empty_data_and_display():
    assert MOTOR.rate(pd.DataFrame({"zone": [], "age": []})).empty
    plan = Plan(1, {"zone": {"<b>": 1.23456}})
    assert "1.235" in repr(plan)
    assert "&lt;b&gt;" in plan._repr_html_()


def test_the_simulated_current_plan_gives_the_premium_charged():
    book = rw.data.simulate_book(policy_years=2000)
    charged = Plan.from_table(book.current_plan).rate(book.policies) * book.policies["exposure"]
    np.testing.assert_allclose(charged, book.policies["premium"], atol=0.0051)


def test_blanks_and_a_level_spelt_missing_are_never_joined_silently():
    rows, both = {"A": 1, "Missing": 2}, ["A", "Missing", None]
    assert rate(RatingTable("x", rows), x=["A", None]) == [1, 2]
    assert rate(RatingTable("x", rows), x=["A", "Missing"]) == [1, 2]
    with pytest.warns(rw.RatewrightWarning, match=r"also blanks, in 1 row \(2\)"):
        assert rate(RatingTable("x", rows), x=both) == [1, 2, 2]
    with pytest.raises(rw.RatewrightError, match=r"blanks in 1 row \(2\).*takes no blanks"):
        rate(RatingTable("x", rows, kind="levels, no blanks"), x=both)
    # R's forcats spells the level so.
    assert rate(RatingTable("x", {"(Missing)": 2, "(all other)": 3}), x=["(Missing)"]) == [2]


def test_a_nearer_row_comes_before_the_default():
    other = "(all other)"
    rows = {("x", other): 2, ("y", "q"): 3, (other, other): 5}
    assert rate(RatingTable(["a", "b"], rows), a=list("xxyz"), b=list("qrrq")) == [2, 2, 5, 5]
    with pytest.raises(rw.RatewrightError, match="cover 'x:q', and they differ"):
        RatingTable(["a", "b"], rows | {(other, "q"): 7})


def test_credits_cannot_make_a_premium_negative():
    with pytest.raises(rw.RatewrightError, match=r"more than the whole premium in 1 row \(1\)"):
        Plan(100, steps=[Credits("credit")]).rate(pd.DataFrame({"credit": [0.1, 10]}))


def test_an_empty_text_is_not_a_policy():
    with pytest.raises(rw.RatewrightError, match=r"'id' is blank in 2 rows"):
        Plan(1, steps=[SumUnits("id")]).rate(pd.DataFrame({"id": ["a", "", " "]}))


def test_numpy_numbers_and_lone_steps_and_notes_are_saved(tmp_path):
    plan = Plan(1, steps=Add(np.int64(5)), notes="A note", round_each=np.int64(2))
    loaded = rw.load(rw.save(plan, tmp_path / "plan.json"))
    assert (loaded.steps, loaded.notes, loaded.round_each) == ((Add(5),), ("A note",), 2)
