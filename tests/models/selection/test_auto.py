"""auto(...) on simulated books whose breakpoints and groups are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import xlogy

import ratewright as rw
from ratewright import progress
from ratewright.models.selection.axes import fine_edges
from ratewright.models.splits import Folds

MAKES = {"A": 0.0, "B": 0.5, "C": 0.0, "D": -0.5, "E": 0.5, "F": -0.5}
FORMULA = "claims ~ auto(age) + auto(make) + C(area)"


def simulate(rows=20_000, seed=0):
    generator = np.random.default_rng(seed)
    book = pd.DataFrame(
        {
            "age": generator.integers(18, 60, rows),
            "make": generator.choice(list(MAKES), rows),
            "area": generator.choice(["Town", "Country"], rows),
            "noise": generator.integers(0, 30, rows),
            "colour": generator.choice(list("abcdefghijkl"), rows),
            "years": generator.uniform(0.5, 1, rows),
        }
    )
    book["effect"] = 0.8 * (book.age < 25) - 0.5 * (book.age >= 45) + book.make.map(MAKES)
    book["effect"] += 0.2 * (book.area == "Town")
    book["claims"] = generator.poisson(0.4 * book.years * np.exp(book.effect))
    return book, generator


@pytest.fixture(scope="module")
def book():
    return simulate()[0]


def edges(fit, name):
    return list(fit.design.term(name).variables[0].edges)


def groups(fit, name):
    table = fit.selection.table
    return set(table.loc[table.variable == name, "members"])


@pytest.fixture(scope="module")
def found(book):
    model = rw.GLM(FORMULA + " + auto(noise) + auto(colour)", exposure="years")
    with pytest.warns(rw.RatewrightWarning, match="Dropped 'noise', 'colour'"):
        return model.fit(book)


def test_finds_planted_breakpoints_and_groups_and_drops_noise(found):
    assert found.model.formula == (
        "claims ~ band(age, [25, 45]) + group(make, {'A+C': ['A', 'C'], 'B+E': ['B', 'E'], "
        "'D+F': ['D', 'F']}) + C(area)"
    )
    assert found.selection.dropped == ("noise", "colour")
    assert "Dropped" in found.warnings[0]


def test_the_formula_refits_to_the_same_model_and_only_the_first_is_labelled(found, book, tmp_path):
    again = rw.GLM(found.model.formula, exposure="years").fit(book)
    pd.testing.assert_frame_equal(again.relativities(), found.relativities())
    assert "after selection" in found.stats.intervals
    assert "intervals" not in again.stats
    rw.save(found, tmp_path / "fit.json")
    assert "after selection" in rw.load(tmp_path / "fit.json").stats.intervals
    rw.report(found, tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "Intervals are after selection" in page
    assert "Cross-validation of the penalty" in page


def test_the_path_is_seeded_and_follows_its_rule(book, found):
    model, steps = rw.GLM(FORMULA, exposure="years"), []
    with progress.listening(steps.append):
        one, same, other = (
            rw.models.choose_bands(model, book, seed=seed, folds=3).path.table for seed in (1, 1, 2)
        )
    assert "Choosing bands and groups: fold 3 of 3" in steps
    pd.testing.assert_frame_equal(one, same)
    assert not np.allclose(one.deviance, other.deviance, rtol=1e-9)
    assert one.chosen.idxmax() == (one.excess <= one.std_error).idxmax()
    # Where every fold finds the planted model, the path gives that model's own validation.
    data, folds, deviance = book, Folds(3, 1).of_rows(len(book)), 0
    planted = model.replace(formula=found.model.formula)
    for fold in range(3):
        mean = planted.fit(data[folds != fold]).predict(held := data[folds == fold])
        deviance += 2 * np.sum(xlogy(held.claims, held.claims / mean) - held.claims + mean)
    assert one.deviance[one.chosen].item() == pytest.approx(deviance / data.years.sum(), rel=2e-4)


@pytest.mark.parametrize(
    "kind", ["logistic", "tobit", "gamma", "gaussian", "negative_binomial", "tweedie"]
)
def test_every_kind_of_model(kind):
    book, generator = simulate(12_000, seed=1)
    mean, rows = np.exp(book.effect), len(book)
    formula = "y ~ auto(age) + auto(make)"
    counts = generator.poisson(mean)
    book["y"], model = {
        "logistic": (generator.random(rows) < mean**2 / (1 + mean**2), rw.Logistic(formula)),
        "tobit": (
            np.maximum(1000 * (book.effect + generator.normal(size=rows)), 0),
            rw.Tobit(formula, left=0),
        ),
        "gamma": (500 * mean * generator.gamma(2, 0.5, rows), rw.GLM(formula, "gamma")),
        "gaussian": (
            1e4 * (book.effect + generator.normal(size=rows)),
            rw.GLM(formula, "gaussian"),
        ),
        "negative_binomial": (
            generator.poisson(mean * generator.gamma(3, 1 / 3, rows)),
            rw.GLM(formula, "negative_binomial"),
        ),
        "tweedie": (generator.gamma(3 * counts, 100), rw.GLM(formula, "tweedie", power=1.3)),
    }[kind]
    fit = model.fit(book)
    # Every planted distinction is found. Chance may add one to a variable, as it does for Tobit.
    assert {25, 45} <= set(edges(fit, "age")) and len(edges(fit, "age")) <= 3
    effects = [{MAKES[make] for make in group.split(", ")} for group in groups(fit, "make")]
    assert all(len(each) == 1 for each in effects) and len(effects) <= 4


def test_a_continuous_number_gets_a_round_edge():
    generator = np.random.default_rng(2)
    value = generator.uniform(0, 80_000, 20_000)
    data = pd.DataFrame(
        {"value": value, "n": generator.poisson(np.where(value < 30_000, 0.3, 0.9))}
    )
    assert rw.GLM("n ~ auto(value)").fit(data).model.formula == "n ~ band(value, [30000])"


@pytest.mark.parametrize(("way", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_monotone_holds_in_the_final_relativities(way, sign):
    generator = np.random.default_rng(3)
    x = generator.integers(0, 20, 20_000)
    effect = np.array([0.0, 0.8, 0.4, 1.0, 0.7])[x // 4]
    data = pd.DataFrame({"x": sign * x, "n": generator.poisson(0.5 * np.exp(effect))})
    assert len(edges(rw.GLM("n ~ auto(x)").fit(data), "x")) == 4
    fit = rw.GLM(f'n ~ auto(x, monotone="{way}")').fit(data)
    # Pooling the violators leaves 0, (0.8, 0.4) and (1.0, 0.7).
    assert edges(fit, "x") == ([4, 12] if sign > 0 else [-11, -3])
    assert (sign * np.diff(fit.relativities().relativity) > 0).all()


def test_monotone_holds_at_every_level_of_an_interaction():
    generator = np.random.default_rng(4)
    data = pd.DataFrame({"x": generator.integers(0, 9, 20_000), "g": ["a", "b"] * 10_000})
    effect = np.where(data.g == "a", np.array([0, 0.3, 1.5])[data.x // 3], 0)
    effect += np.where(data.g == "b", np.array([0, 1.2, 0.8])[data.x // 3], 0)
    data["n"] = generator.poisson(np.exp(effect))
    fit = rw.GLM('n ~ auto(x, monotone="increasing") * C(g)').fit(data)
    assert "x:g" in set(fit.relativities().variable)
    for level in "ab":
        assert (np.diff(fit.predict(pd.DataFrame({"x": range(9), "g": level}))) > -1e-12).all()


@pytest.mark.parametrize("other", ["auto(make)", "C(make)"])
def test_auto_inside_an_interaction(other):
    book, generator = simulate(seed=5)
    extra = 0.9 * ((book.age >= 35) & book.make.isin(["B", "E"]))
    book["claims"] = generator.poisson(0.5 * np.exp(book.effect + extra))
    fit = rw.GLM(f"claims ~ auto(age) * {other} + C(area)").fit(book)
    ages, makes = fit.design.term("age:make").variables
    assert ages.edges == (35,)
    assert makes.levels == (("A+C+D+F", "B+E") if other == "auto(make)" else tuple(MAKES))
    assert edges(fit, "age") == [25, 35, 45]
    assert fit.coefficients.estimate.notna().all()


def test_auto_with_a_slope_and_an_idle_interaction(book):
    generator = np.random.default_rng(6)
    data = book.assign(z=generator.normal(size=len(book)))
    data["y"] = data.z * (data.age >= 40) + generator.normal(size=len(data))
    assert (
        rw.GLM("y ~ auto(age):z", "gaussian").fit(data).model.formula == "y ~ z + band(age, [40]):z"
    )
    with pytest.warns(rw.RatewrightWarning, match="Dropped 'age:area'"):
        fit = rw.GLM(FORMULA + " + auto(age):C(area)", exposure="years").fit(book)
    assert ":band" not in fit.model.formula and "):C" not in fit.model.formula


def test_codes_order_bases_and_other_terms(book):
    data = book.assign(
        code=book.make.map(dict(zip(MAKES, range(10, 70, 10), strict=True))),
        stage=pd.cut(book.age, [0, 20, 24, 35, 44, 99], labels=["v", "u", "z", "y", "x"]),
    )
    formula = "claims ~ auto(stage, monotone='decreasing') + auto(C(code)) + cred(area)"
    fit = rw.GLM(formula, exposure="years", base={"code": 40, "stage": "u"}).fit(data)
    assert groups(fit, "code") == {"10, 30", "20, 50", "40, 60"}
    assert groups(fit, "stage") == {"v, u", "z, y", "x"}
    assert set(fit.relativities().query("status == 'base'").level) == {"v+u", "40+60"}
    fit = rw.GLM(FORMULA, exposure="years", base={"age": 50}, fixed={"area": {"Town": 1.2}}).fit(
        book
    )
    table = fit.relativities().set_index("level").relativity
    assert (table["45+"], table["Town"]) == (1, pytest.approx(1.2))


def test_blanks(book):
    data = book.assign(
        age=book.age.mask(book.index % 20 == 0), make=book.make.mask(book.index % 19 == 0)
    )
    with pytest.raises(rw.RatewrightError, match="'age' is blank in 1,000 rows"):
        rw.GLM(FORMULA, exposure="years").fit(data)
    fit = rw.GLM(FORMULA, exposure="years", missing="level").fit(data)
    assert edges(fit, "age") == [25, 45]
    assert groups(fit, "make") == {"A, C", "B, E", "D, F", ""}
    assert (fit.relativities().level == "Missing").sum() == 2
    with pytest.warns(rw.RatewrightWarning, match="Left out") as caught:
        fit = rw.GLM(FORMULA, exposure="years", missing="drop").fit(data)
    assert (len(caught), edges(fit, "age")) == (2, [25, 45])


def test_levels_without_claims_never_get_an_infinite_estimate(book):
    data = book.assign(make=book.make.mask(book.index < 300, "Z"))
    data.loc[(data.make == "Z") | (data.age == 59), "claims"] = 0
    table = rw.GLM(FORMULA, exposure="years").fit(data).relativities()
    assert (table.lower > 0).all()


def test_nothing_to_find_leaves_a_constant(book):
    with pytest.warns(rw.RatewrightWarning, match="Dropped 'noise', 'one'"):
        fit = rw.GLM("claims ~ auto(noise) + auto(one)", "quasipoisson").fit(book.assign(one=1))
    assert fit.model.formula == "claims ~ 1"


def test_a_given_strength_skips_validation_and_clusters_share_a_fold(book):
    fit = rw.GLM(FORMULA, exposure="years").fit(book, strength=25)
    assert (fit.selection.path, edges(fit, "age")) == (None, [25, 45])
    # Ten copies of each policy would let a fold be predicted from its own twins.
    copies = pd.concat([book[:1500].reset_index()] * 10)
    model = rw.GLM("claims ~ C(make) + band(age, [25, 45]) + auto(noise)", exposure="years")
    assert len(edges(model.fit(copies), "noise")) > 3
    with pytest.warns(rw.RatewrightWarning, match="Dropped 'noise'"):
        model.fit(copies, cluster="index")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("claims ~ auto(make, monotone='increasing')", {}, "has no order"),
        ("claims ~ auto(age)", {"folds": 1}, "folds must be .* at least 2"),
        ("claims ~ auto(age)", {"sead": 1}, "Did you mean 'seed'"),
        ("claims ~ auto(age)", {"strength": -1}, "strength must be .* at least 0"),
        ("claims ~ auto(agee)", {}, "Did you mean 'age'"),
        ("claims ~ age", {"seed": 1}, "no option 'seed'"),
    ],
)
def test_mistakes(book, formula, options, message):
    with pytest.raises(rw.RatewrightError, match=message):
        rw.GLM(formula).fit(book, **options)


def test_candidate_edges():
    values = np.repeat([1.0, 2, 3, 4, 5], [10, 1, 10, 10, 1])
    assert fine_edges(values, np.ones(32), 100, 5) == [2, 4]


def test_a_coarser_interaction_is_the_same_model_as_its_indicator(book):
    mains = "claims ~ band(age, [25, 35, 45]) + C(make)"
    nested = rw.GLM(
        mains + " + band(age, [35]):group(make, {'x': ['B', 'E'], 'y': ['A', 'C', 'D', 'F']})"
    )
    plain = rw.GLM(mains + " + I((age >= 35) & (make in ['B', 'E']))")
    np.testing.assert_allclose(nested.fit(book).predict(book), plain.fit(book).predict(book))
