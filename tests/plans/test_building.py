import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import ratewright as rw
from ratewright.plans import Plan, RatingTable, restate


@pytest.fixture(scope="module")
def book():
    draws, count = np.random.default_rng(1), 6000
    data = pd.DataFrame(
        {
            "zone": draws.choice(list("ABC"), count, p=[0.2, 0.5, 0.3]),
            "make": draws.choice(list("pqrst"), count, p=[0.5, 0.3, 0.18, 0.01, 0.01]),
            "age": draws.integers(18, 91, count),
            "power": draws.integers(4, 16, count),
            "density": np.exp(draws.uniform(0, 10, count)).round(),
            "Car Value": draws.uniform(0, 8, count),
            "year": draws.integers(2019, 2024, count),
            "years": draws.uniform(0.2, 1, count),
        }
    )
    mean = (
        np.exp(((data["age"] - 55) / 40) ** 2)
        * data["density"] ** 0.05
        * (1 + (data["zone"] == "A"))
    )
    data["claims"] = draws.poisson(mean * data["years"])
    data["amount"] = draws.gamma(2, 200 + 5 * data["age"] + 100 * (data["zone"] == "C"))
    return data


def frequency(book, terms, **options):
    return rw.GLM(f"claims ~ {terms}", family="poisson", exposure="years", **options).fit(book)


def severity(book, terms, **options):
    return rw.GLM(f"amount ~ {terms}", family="gamma", **options).fit(book)


def assert_follows(plan, fits, data, tolerance=1e-10):
    expected = np.prod([fit.predict(data, kind="rate") for fit in fits], axis=0)
    np.testing.assert_allclose(plan.rate(data), expected, rtol=tolerance)


def test_two_classes_by_hand():
    # A has 4 claims in 40 years and B 12 in 60; B has the more exposure and is the base.
    data = pd.DataFrame({"class": list("AABB"), "claims": [1, 3, 4, 8], "years": [20, 20, 10, 50]})
    plan = Plan.from_fits(frequency(data, "C(class)"))
    assert plan.base_rate == pytest.approx(0.2)
    assert plan.tables["class"].to_frame()["relativity"].to_dict() == pytest.approx(
        {"A": 0.5, "B": 1}
    )


def test_the_plan_equals_statsmodels(book):
    terms = "C(zone) * C(make) + np.log(density) + age"
    oracle = smf.glm(
        f"claims ~ {terms}", book, family=sm.families.Poisson(), exposure=book["years"]
    )
    plan = Plan.from_fits(frequency(book, terms))
    np.testing.assert_allclose(plan.rate(book), oracle.fit(tol=1e-12).predict(book), rtol=1e-7)
    assert plan.tables["zone:make"].shape == (3, 5)


def test_fits_with_different_bands_and_bases_join(book):
    fits = [
        frequency(book, "band(age, [25, 50]) + C(zone) + band(age, [30]):C(make)"),
        severity(book, "band(age, [30, 50, 70]) + C(zone)", base="first"),
    ]
    plan = Plan.from_fits(*fits)
    assert plan.tables["age"].row_labels == ["<25", "25-<30", "30-<50", "50-<70", "70+"]
    assert plan.tables["zone"].to_frame()["relativity"]["B"] == 1
    assert_follows(plan, fits, book)


@pytest.mark.parametrize(
    ("terms", "variables"),
    [
        ("C(minimum(power, 12))", ["power"]),
        ("C(clip(power, 6, 9))", ["power"]),
        ("band(log(density), [2, 4.5])", None),
        ("band(log(density), 5)", None),
        ("band(age / 10, [2.5, 5])", ["age"]),
        ("I(age <= 25) + I(power > 8)", ["age", "power"]),
        ("log(density) + age", ["density", "age"]),
        ("log(density) + density", ["density", "density (2)"]),
        ("log(minimum(density, 5000)) + maximum(age, 30)", ["density", "age"]),
        ('standardize(Q("Car Value")) + year', ["Car Value", "year"]),
        ("I(age / power) + I(age % 2) + abs(age - 50)", None),
        ("C(zone) * log(density)", ["zone", "density", "zone:density"]),
        ("age * power", ["age", "power", "age:power"]),
        ("band(age, [40]) * age", ["age", "age (2)", "age:I(age)"]),
        ("0 + C(zone)", ["zone"]),
        ("1", []),
        ("group(make, min_exposure=100) * C(zone)", ["make", "zone", "make:zone"]),
        ("cred(age) + cred(zone, power)", ["age", "zone:power"]),
    ],
)
def test_exact_terms(book, terms, variables, tmp_path):
    fit = frequency(book, terms)
    plan = Plan.from_fits(fit)
    beyond = book.assign(age=book["age"] * 1.4 - 15, density=book["density"] * 3 - 2.5)
    for each in (plan, rw.load(rw.save(plan, tmp_path / "plan.json"))):
        assert_follows(each, [fit], pd.concat([book, beyond]))
    assert variables is None or list(plan.tables) == variables


@pytest.mark.parametrize(
    ("terms", "tolerance"),
    [
        ("bs(age, df=6) + cr(log(density), df=4, constraints='center')", 1e-3),
        ("bs(age, df=6) + cr(log(density), df=4, constraints='center')", 1e-5),
        ("age + I(age ** 2) + sqrt(density) + log1p(Q('Car Value'))", 1e-3),
        ("C(zone) * bs(age, df=4)", 1e-3),
        ("bs(age, df=3) * power", 1e-3),
    ],
)
def test_curves_are_within_the_tolerance(book, terms, tolerance):
    fits = [frequency(book, terms), severity(book, "age")]
    plan = Plan.from_fits(*fits, tolerance=tolerance)
    draws = np.random.default_rng(2)
    between = book.assign(age=draws.uniform(14, 100, len(book)), density=book["density"] * 1.1)
    assert_follows(plan, fits, pd.concat([book[:1000], between]), tolerance)
    assert set(plan.columns) >= {
        variable for it in plan.tables.values() for variable in it.variables
    }
    assert any("follows the fitted curve" in note for note in plan.notes)


def test_a_polynomial_stops_at_its_range(book):
    fit = frequency(book, "age + I(age ** 2)")
    with pytest.raises(rw.RatewrightError, match="outside the points"):
        Plan.from_fits(fit).rate(book.assign(age=200))
    assert_follows(
        Plan.from_fits(fit, ranges={"age": (16, 200)}), [fit], book.assign(age=200), 1e-3
    )


def test_missing_pooled_and_unseen_levels(book):
    gappy = book.assign(
        age=book["age"].mask(book.index % 9 == 0), zone=book["zone"].mask(book.index % 7 == 0)
    )
    terms = "band(age, [40]) + C(zone) + group(make, min_exposure=100) + cred(power, year)"
    fit = frequency(gappy, terms, missing="level")
    plan = Plan.from_fits(fit)
    assert plan.tables["make"].row_labels == [*"pqrst", "(all other)"]
    assert_follows(plan, [fit], gappy)
    new = gappy.assign(make="new", power=99)
    with pytest.warns(rw.RatewrightWarning, match="rated as 'Other'"):
        assert_follows(plan, [fit], new)


@pytest.mark.parametrize("term", ["C(zone)", "cred(zone)", "group(zone, min_exposure=1)"])
def test_a_level_spelt_missing_takes_no_blanks_unless_the_fit_does(book, term):
    data = book[:500].replace({"zone": {"A": "Missing"}})
    fit = frequency(data, term)
    plan = Plan.from_fits(fit, severity(data, "C(zone)"))
    assert plan.rate(data).nunique() == 3
    for each in (Plan.from_fits(fit), plan, rw.plans.select(plan, plan).plan):
        with pytest.raises(rw.RatewrightError, match="takes no blanks"):
            each.rate(pd.DataFrame({"zone": ["Missing", None]}))


def test_log_linear_and_two_part_fits(book):
    smeared = rw.models.LogLinear("amount ~ C(zone)").fit(book)
    assert_follows(Plan.from_fits(smeared), [smeared], book)
    data = book.assign(loss=book["amount"] * (book["claims"] > 1))
    parts = rw.models.TwoPart("loss ~ C(zone)", link="log").fit(data)
    np.testing.assert_allclose(Plan.from_fits(parts).rate(data), parts.predict(data))


def test_controls(book):
    fit = frequency(book, "C(zone) * C(year)", base={"year": 2020})
    for controls, year in ((["year"], 2020), ({"year": 2023}, 2023)):
        plan = Plan.from_fits(fit, controls=controls)
        assert plan.columns == ["zone"]
        np.testing.assert_allclose(plan.rate(book), fit.predict(book.assign(year=year), "rate"))
        assert f"held at {year}" in plan.notes[0]
    trend = frequency(book, "year + C(zone)")
    plan = Plan.from_fits(trend, controls={"year": 2026})
    np.testing.assert_allclose(plan.rate(book), trend.predict(book.assign(year=2026), "rate"))
    with pytest.raises(rw.RatewrightError, match="Did you mean 'year'"):
        Plan.from_fits(fit, controls=["yaer"])


def test_an_offset_is_never_dropped_silently(book):
    fit = frequency(book, "C(zone)", offset="log(power)")
    with pytest.warns(rw.RatewrightWarning, match="offset 'log\\(power\\)' is not part"):
        assert_follows(Plan.from_fits(fit), [fit], book)
    assert Plan.from_fits(fit, offset="drop").columns == ["zone"]
    kept = Plan.from_fits(fit, offset="keep")
    np.testing.assert_allclose(kept.rate(book) * book["years"], fit.predict(book))


def test_a_level_without_claims_gets_no_factor(book):
    data = book.assign(claims=book["claims"] * (book["make"] != "t"))
    with pytest.warns(rw.RatewrightWarning):
        fits = [frequency(data, "C(make)"), severity(data[data["make"] != "s"], "C(make)")]
    with pytest.warns(rw.RatewrightWarning, match="no finite estimate for 's', 't'"):
        plan = Plan.from_fits(*fits)
    assert_follows(plan, fits, data[data["make"] < "s"])
    with pytest.raises(rw.RatewrightError, match="does not offer make"):
        plan.rate(data)
    with pytest.raises(rw.RatewrightError, match="no finite estimate"):
        Plan.from_fits(*fits, unestimated="error")
    with pytest.warns(rw.RatewrightWarning, match="counts as 1"):
        based = Plan.from_fits(fits[0], unestimated="base")
    assert based.tables["make"].values[-1] == 1


def test_other_predictions_are_refused_and_then_restated(book):
    additive = rw.GLM("amount ~ C(zone) + band(age, [40, 60])", family="gaussian").fit(book)
    with pytest.raises(rw.RatewrightError, match=r"not multiplicative.*restate"):
        Plan.from_fits(additive)
    predictions = additive.predict(book)
    result = restate(predictions, book, "C(zone) + band(age, [40, 60])", exposure="years")
    gap = (result.plan.rate(book) - predictions) * book["years"]
    np.testing.assert_allclose(gap.groupby(book["zone"]).sum(), 0, atol=1e-3)
    assert result.largest_error == pytest.approx(
        (result.plan.rate(book) / predictions - 1).abs().max()
    )
    assert 0 < result.mean_error < 0.05

    exact = Plan(50, {"zone": {"A": 2, "B": 1, "C": 0.7}})
    assert restate(exact, book, "C(zone)", exposure="years").largest_error < 1e-8


def test_a_balanced_blend_becomes_a_table_of_its_balanced_rates(book):
    data = book.assign(loss=book["claims"] * book["amount"], present=1000.0)
    columns = {"loss": "loss", "exposure": "years", "classes": "power", "states": "zone"}
    blend = rw.credibility.blend(data, **columns, periods="year", present="present", target=0.3)
    premium = Plan(1, [RatingTable.from_result(blend)]).rate(data) @ data["years"]
    assert premium == pytest.approx(1300 * data["years"].sum())


def test_a_blend_becomes_a_table(book):
    data = book.assign(loss=book["claims"] * book["amount"])
    blend = rw.credibility.blend(
        data, loss="loss", exposure="years", classes="power", states="zone", periods="year"
    )
    plan = Plan(1000, [RatingTable.from_result(blend, base=1000)])
    expected = blend.table["estimate"].loc[list(zip(data["power"], data["zone"], strict=True))]
    np.testing.assert_allclose(plan.rate(data), expected)


@pytest.mark.parametrize("terms", ["C(zone) * bs(age, df=4)", "age + I(age ** 2) + sqrt(power)"])
def test_a_curve_equals_the_fit_at_every_whole_age(book, terms):
    fit = frequency(book[:1000], terms)
    assert_follows(Plan.from_fits(fit), [fit], book[:1000])


def test_a_bend_at_the_end_of_the_data_is_kept_beyond_it(book):
    data = book[book["age"].between(20, 90)][:1000]
    fits = [
        frequency(data, "abs(age - 20)"),
        severity(data, "age"),
        severity(data, "abs(age - 90)"),
    ]
    assert_follows(Plan.from_fits(*fits), fits, pd.DataFrame({"age": [16, 20, 55, 90, 99]}))


def test_an_offset_that_is_plainly_exposure_is_dropped_without_a_warning():
    # A has 4 claims in 40 years and B 12 in 60.
    data = pd.DataFrame({"zone": list("AB"), "claims": [4, 12], "Exposure": [40, 60]})
    plan = Plan.from_fits(rw.GLM("claims ~ zone", offset="np.log(Exposure)").fit(data))
    np.testing.assert_allclose(plan.rate(data), [0.1, 0.2])
    assert "not part of the rate" in plan.notes[0]
