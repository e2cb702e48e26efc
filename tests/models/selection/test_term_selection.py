"""Stepwise selection and score tests against R 4's step and add1, and the interaction search."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from scipy import special, stats

import ratewright as rw
from ratewright.models import rank_interactions, search_interactions, stepwise

TERMS = "~ a + b + c + x + z + a:b + b:c"


@pytest.fixture(scope="module")
def data():
    """Simulated by arithmetic that R repeats: u(k) = ((i*i*k + i*(k+7)) %% 1009 + 0.5) / 1009."""
    i = np.arange(400)

    def u(k):
        return ((i * i * k + i * (k + 7)) % 1009 + 0.5) / 1009

    def levels(names, k):
        return np.array(list(names))[(u(k) * len(names)).astype(int)]

    d = pd.DataFrame({"a": levels("pqr", 31), "b": levels("mn", 57), "c": levels("wxyz", 113)})
    d["x"], d["z"] = u(211), u(389)
    eta = 0.5 * (d.a == "q") + (d.b == "n") * (0.3 - 0.5 * (d.a == "r")) + 0.3 * d.x
    return d.assign(
        n=stats.poisson.ppf(u(601), np.exp(eta)),
        g=np.exp(eta) * stats.gamma.ppf(u(701), 2, scale=0.5),
        e=u(811) < special.expit(2 * eta - 1),
        t=np.maximum(eta + special.ndtri(u(907)), 0),
    )


@pytest.mark.parametrize(
    ("model", "options", "terms", "criteria"),
    [
        # step(glm(n ~ ..., poisson))
        (rw.GLM("n" + TERMS), {}, ["b:c", "x"], [1246.139342, 1242.306076, 1241.165045]),
        # step(..., k = log(400))
        (
            rw.GLM("n" + TERMS),
            {"criterion": "bic"},
            ["b:c", "c", "x", "z"],
            [1302.019845, 1286.212186, 1276.152605, 1270.725133, 1268.985020],
        ),
        # step(glm(n ~ 1, poisson), scope, direction = "forward")
        (
            rw.GLM("n" + TERMS),
            {"direction": "forward"},
            ["a", "z", "c"],
            [1296.309212, 1255.231975, 1253.479629, 1251.497045],
        ),
        (rw.GLM("g" + TERMS, "gamma"), {}, ["b:c", "c"], [1073.857637, 1071.202962, 1067.348408]),
        (
            rw.Logistic("e" + TERMS),
            {},
            ["b:c", "c", "x"],
            [522.0588983, 519.6308887, 515.2842250, 514.0704569],
        ),
        # step(survreg(Surv(t, t > 0, type = "left") ~ ..., dist = "gaussian"))
        (
            rw.Tobit("t" + TERMS, left=0),
            {},
            ["b:c", "c", "z"],
            [955.4548629, 951.6074912, 948.4356638, 946.5837496],
        ),
    ],
)
def test_steps_are_those_of_r(data, model, options, terms, criteria):
    result = stepwise(model, data, **options)
    assert list(result.table.term[1:]) == terms
    np.testing.assert_allclose(result.table[result.criterion], criteria, rtol=1e-8)
    assert result.fit.stats[result.criterion] == pytest.approx(criteria[-1])
    assert "after selection" in result.fit.stats.intervals


@pytest.mark.parametrize(
    ("model", "p_values"),
    [
        # drop1(..., test = "LRT") and drop1(..., test = "F")
        (rw.GLM("n" + TERMS), [0.30494212, 0.03466258, 0.00032538, 0.53853044]),
        (rw.GLM("g" + TERMS, "gamma"), [0.05320354, 0.06474567, 0.00026541, 0.39653655]),
    ],
)
def test_p_values_are_those_of_r(data, model, p_values):
    untouched = stepwise(model, data, criterion="p_value", direction="backward", stay=1)
    assert list(untouched.last_tried.term) == ["x", "z", "a:b", "b:c"]
    np.testing.assert_allclose(untouched.last_tried.p_value, p_values, atol=2e-7)
    result = stepwise(model, data, criterion="p_value")
    assert result.table.term[1] == "b:c"
    assert (result.table.p_value[1:] > 0.05).all()
    assert (result.last_tried.query("action == 'drop'").p_value <= 0.05).all()


def test_kept_terms_bases_aliases_and_blanks(data, tmp_path):
    model = rw.GLM("n ~ a + c + x + twin", base={"c": "z"}, missing="drop")
    gappy = data.assign(twin=data.a, c=data.c.mask(data.index < 30))
    with pytest.warns(rw.RatewrightWarning, match="chosen on the 370 rows .* fitted to 400"):
        result = stepwise(model, gappy, criterion="bic", keep=["x"])
    assert list(result.table.term[1:]) == ["twin", "c"]
    assert result.formula == "n ~ a + x"
    rw.report(result, tmp_path / "steps.html")
    with pytest.raises(rw.RatewrightError, match="no AIC"):
        stepwise(rw.GLM("n ~ a", "quasipoisson"), data)
    with pytest.raises(rw.RatewrightError, match="keep= names 'y'"):
        stepwise(model, data.assign(twin=1), keep=["y"])


def test_a_fit_passes_on_its_clustered_errors(data):
    fit = rw.GLM("n ~ a + b").fit(rows := data.assign(policy=data.index // 4), cluster="policy")
    with pytest.warns(rw.RatewrightWarning, match="steps trust the model's own variance"):
        stepped = stepwise(fit, rows, keep=["a", "b"])
    for result in (stepped, search_interactions(fit, rows, most=0)):
        pd.testing.assert_frame_equal(result.fit.coefficients, fit.coefficients)


def test_score_tests_are_those_of_r(data):
    # add1(glm(n ~ a + b + c + x, poisson), ~ . + a:b + a:c + b:c, test = "Rao")
    table = rank_interactions(rw.GLM("n ~ a + b + c + x"), data, among=["a", "b", "c"]).table
    table = table.set_index(table["first"] + table["second"]).loc[["ab", "ac", "bc"]]
    np.testing.assert_allclose(table.statistic, [15.1998854, 6.2027259, 2.7422416], rtol=1e-6)
    np.testing.assert_allclose(table.p_value, [0.00050048, 0.40086819, 0.43309644], atol=1e-7)
    assert list(table.df) == [2, 6, 3]


def test_score_tests_equal_a_dense_computation_with_an_empty_cell(data):
    rows = data[(data.a != "p") | (data.c != "w")].assign(weight=lambda d: 1 + d.z)
    terms = "a + b + c + bs(x, df=4) + z:b"
    model = rw.GLM("g ~ " + terms, "gamma", weights="weight")
    found = rank_interactions(model, rows, among=["a", "c"]).table.iloc[0]
    small, large = (np.asarray(patsy.dmatrix(each, rows)) for each in (terms, terms + " + a:c"))
    family = sm.families.Gamma(sm.families.links.Log())
    null = sm.GLM(rows.g, small, family, var_weights=rows.weight).fit(tol=1e-13)
    score = large.T @ (rows.weight * (rows.g / null.mu - 1))
    information = large.T @ (large * rows.weight.to_numpy()[:, None])
    expected = score @ np.linalg.pinv(information, hermitian=True, rcond=1e-10) @ score / null.scale
    assert (found.statistic, found.df) == (pytest.approx(expected, rel=1e-6), 5)


def simulate(planted, rows=20_000):
    generator = np.random.default_rng(0)
    book = pd.DataFrame(
        {
            "age": generator.integers(18, 60, rows),
            "make": generator.choice(list("ABCDEF"), rows),
            "area": generator.choice(list("pqrs"), rows),
            "noise": generator.integers(0, 12, rows),
        }
    )
    effect = 0.5 * (book.age < 25) + 0.4 * (book.area == "p") + 0.3 * (book.make == "A")
    effect += planted * ((book.age < 30) & book.make.isin(["B", "E"]))
    return book.assign(claims=generator.poisson(0.4 * np.exp(effect)))


def test_the_search_finds_a_planted_interaction_and_exports_it(tmp_path):
    book = simulate(0.8)
    model = rw.GLM("claims ~ auto(age) + auto(make) + auto(area) + auto(noise)")
    with pytest.warns(rw.RatewrightWarning, match="Dropped 'noise'"):
        result = search_interactions(model, book)
    assert result.table[["first", "second", "cells"]].to_numpy().tolist() == [["age", "make", 4]]
    assert list(result.ranking.table.iloc[0, :2]) == ["age", "make"]
    assert result.formula.endswith(
        "band(age, [30]):group(make, {'A+C+D+F': ['A', 'C', 'D', 'F'], 'B+E': ['B', 'E']})"
    )
    assert result.stopped == "no other pair improves validation"
    corners = pd.DataFrame({"age": [27, 27, 40, 40], "make": list("BCBC"), "area": "q"})
    assert np.log(result.fit.predict(corners)) @ [1, -1, -1, 1] == pytest.approx(0.8, abs=0.12)
    np.testing.assert_allclose(rw.Plan.from_fits(result.fit).rate(book), result.fit.predict(book))
    rw.save(result.fit, tmp_path / "fit.json")
    np.testing.assert_allclose(
        rw.load(tmp_path / "fit.json").predict(book), result.fit.predict(book)
    )
    rw.report(result, tmp_path / "search.html")


@pytest.mark.parametrize("age", ["band(age, [25, 30, 45])", "log(age)"])
def test_the_search_on_terms_that_the_user_wrote(age):
    model = rw.GLM(f"claims ~ {age} + make + C(area)", base={"make": "F", "area": "s"})
    result = search_interactions(model, simulate(0.8), most=1)
    assert list(result.table.iloc[0, 1:3]) == ["age", "make"]
    ages, makes = result.fit.design.written_terms[-1].variables
    assert (ages.edges, makes.levels[makes.base]) == ((30,), "A+C+D+F")
    assert result.fit.coefficients.estimate.notna().all()


def test_the_search_adds_nothing_when_there_is_nothing():
    result = search_interactions(rw.GLM("claims ~ auto(age) + make + area + noise"), simulate(0))
    assert result.table.empty
    assert result.formula == "claims ~ band(age, [25]) + make + area + noise"


def test_the_search_never_repeats_a_distinction_that_another_variable_makes():
    book = simulate(0.8).assign(young=lambda d: d.age < 30)
    model = rw.GLM("claims ~ young + age + make + area")
    result = search_interactions(model, book, among=["age", "make"])
    assert result.table.empty and result.fit.coefficients.estimate.notna().all()
    assert list(search_interactions(model, book).table.iloc[0, 1:3]) == ["young", "make"]
