import numpy as np
import pytest
from numpy import nan
from scipy import stats

import ratewright as rw
from ratewright.models import nested_test, side_by_side, term_tests
from tests.models.arithmetic_book import MODELS, arithmetic_book

pytestmark = pytest.mark.filterwarnings("ignore:(Aliased|Left out)")
DATA = arithmetic_book()

# R 4.2: drop1(f, test = "Chisq") for each call of MODELS; terms, df, statistics, p-values.
DROP1 = {
    "poisson": (
        ["c", "x", "a:b"],
        [1, 1, 4],
        [0.31337201, 4.48552219, 4.65801989],
        [0.575618319, 0.0341831021, 0.324219346],
    ),
    "quasipoisson": (
        ["a", "b", "x"],
        [2, 2, 1],
        [7.86830924, 6.17848401, 1.74489765],
        [0.0195622299, 0.0455364577, 0.186519457],
    ),
    "negative_binomial": (
        ["a", "b", "x"],
        [2, 2, 1],
        [7.51448684, 5.63186186, 1.07291598],
        [0.0233480124, 0.0598489775, 0.300287724],
    ),
    "gamma": (
        ["a", "b", "x"],
        [2, 2, 1],
        [29.8404385, 11.7027392, 4.40997953],
        [3.3130738e-07, 0.00287595758, 0.0357292699],
    ),
    "inverse_gaussian": (
        ["a", "x"],
        [2, 1],
        [25.0977827, 2.25386242],
        [3.5488343e-06, 0.133281366],
    ),
    "gaussian": (
        ["a", "b", "x"],
        [2, 2, 1],
        [24.3758006, 13.3596001, 4.64803381],
        [5.09169229e-06, 0.00125602912, 0.031089138],
    ),
    "probit": (
        ["a", "b", "x"],
        [2, 2, 1],
        [2.54217422, 4.05702704, 1.18784312],
        [0.280526493, 0.131530894, 0.275765056],
    ),
    "aliased": (
        ["a", "same", "x"],
        [1, 0, 1],
        [1.35892895, 0, 6.33756855],
        [0.243723191, nan, 0.0118206809],
    ),
    # For a:b, anova(update(f, . ~ . - a:b), f): drop1's own answer turns on the base of c.
    "no main effects": (
        ["a:b", "a:c"],
        [6, 3],
        [20.6518527, 2.14258854],
        [0.00211834709, 0.543344975],
    ),
    "tobit": (
        ["a", "b", "x"],
        [2, 2, 1],
        [22.4968488, 12.1758912, 4.71589098],
        [1.30278082e-05, 0.0022700678, 0.0298850749],
    ),
}


def poisson(terms, data=DATA, **options):
    return rw.GLM(f"claims ~ {terms}", exposure="e", **options).fit(data)


def gain(smaller, larger):
    return 2 * (larger.stats["log_likelihood"] - smaller.stats["log_likelihood"])


@pytest.mark.parametrize("name", MODELS)
def test_drop_term_tests_match_r(name):
    terms, df, statistics, p_values = DROP1[name]
    table = term_tests(MODELS[name][0].fit(DATA), DATA.iloc[::-1]).table
    assert list(table.index) == terms
    assert list(table["df"]) == df
    np.testing.assert_allclose(table["statistic"], np.nan_to_num(statistics), 1e-6, 1e-9)
    np.testing.assert_allclose(table["p_value"], p_values, rtol=1e-6)


def test_f_tests_and_aic_match_r():
    # drop1(f, test = "F") and drop1(f)$AIC
    result = term_tests(MODELS["gamma"][0].fit(DATA), DATA, test="F")
    np.testing.assert_allclose(
        result.table["statistic"], [15.5339051, 6.09204319, 4.59136709], rtol=1e-6
    )
    np.testing.assert_allclose(
        result.table["p_value"], [7.78477124e-07, 0.00288569991, 0.033814378], rtol=1e-6
    )
    np.testing.assert_allclose(
        [result.aic, *result.table["aic"]],
        [3441.99104, 3467.83148, 3449.69378, 3444.40102],
        rtol=1e-7,
    )


def test_a_level_without_claims_is_tested_as_r_tests_it():
    data = DATA.assign(claims=DATA["claims"].where(DATA["b"] != "w", 0))
    with pytest.warns(rw.RatewrightWarning, match="No finite estimate"):
        fit = poisson("a + b + x", data, base="first")
    table = term_tests(fit, data).table
    assert list(table["df"]) == [2, 2, 1]
    np.testing.assert_allclose(table["statistic"], [13.7794701, 212.496454, 6.12320947], rtol=1e-6)


def test_main_effects_inside_an_interaction_are_not_dropped():
    fit = poisson("a * b")
    assert set(term_tests(fit, DATA).untested) == {"a", "b"}
    with pytest.raises(rw.RatewrightError, match="part of 'a:b'"):
        term_tests(fit, DATA, "a")


@pytest.mark.parametrize(
    "other",
    [DATA.iloc[1:], DATA.assign(e=DATA["e"] * 1.001), DATA.assign(a=DATA["a"].replace("P", "Z"))],
)
def test_other_data_is_refused(other):
    with pytest.raises(rw.RatewrightError, match="not the fit's training data"):
        term_tests(poisson("a + x"), other)


def test_fixed_relativities_stay_while_terms_are_dropped():
    fixed = {"a": {"P": 1, "Q": 1.5, "R": 2}, "b": {"v": 0.7}}
    fit = poisson("a + b + x", fixed=fixed, base="first")
    result = term_tests(fit, DATA)
    assert result.untested == {"a": "it is fixed"}
    without_x = poisson("a + b", fixed=fixed, base="first")
    without_b = poisson("a + b + x", fixed=fixed | {"b": {"v": 0.7, "w": 1}}, base="first")
    assert list(result.table["df"]) == [1, 1]
    np.testing.assert_allclose(
        result.table["statistic"], [gain(without_b, fit), gain(without_x, fit)], 1e-6
    )


def test_without_an_intercept_the_next_factor_takes_its_place():
    row = term_tests(poisson("0 + a + b"), DATA).table.loc["a"]
    assert row["df"] == 2
    assert row["statistic"] == pytest.approx(gain(poisson("b"), poisson("a + b")))


def test_credibility_terms_are_tested_by_the_laplace_likelihood():
    fit = poisson("x + c + cred(a, b)")
    table = term_tests(fit, DATA).table
    expected = [gain(poisson(rest), fit) for rest in ("c + cred(a, b)", "x + cred(a, b)", "x + c")]
    np.testing.assert_allclose(table["statistic"], expected, rtol=1e-4)
    assert table.loc["a:b", "p_value"] == pytest.approx(stats.chi2.sf(expected[2], 1) / 2, 1e-4)
    quick = term_tests(fit, DATA, hold_variances=True).table["statistic"]
    assert quick["a:b"] == pytest.approx(expected[2], rel=1e-4)
    assert quick["c"] == pytest.approx(expected[1], abs=0.05)


def test_clustered_errors_give_wald_tests():
    data = DATA.assign(policy=np.arange(len(DATA)) // 3)
    fit = rw.GLM("claims ~ a + x", exposure="e").fit(data, cluster="policy")
    result = term_tests(fit, data)
    assert result.test == "Wald"
    assert result.table.loc["x", "p_value"] == pytest.approx(fit.coefficients.loc["x", "p_value"])
    with pytest.warns(rw.RatewrightWarning, match="model's own variance"):
        term_tests(fit, data, test="chisq")


def test_an_estimated_tweedie_power_is_held():
    fit = rw.GLM("loss ~ a + x", "tweedie", exposure="e").fit(DATA)
    smaller = fit.model.replace(formula="loss ~ a", power=fit.stats["power"]).fit(DATA)
    found = term_tests(fit, DATA).table.loc["x", "deviance"]
    assert found == pytest.approx(smaller.stats["deviance"], rel=1e-8)


def test_nested_tests_match_r():
    # anova(update(f, . ~ a), f, test = ...); for the Tobit, update(f, . ~ x)
    def test(name, formula, **options):
        model = MODELS[name][0]
        fits = model.fit(DATA), model.replace(formula=formula).fit(DATA)
        result = nested_test(*fits, DATA, **options)
        return [result.statistic, result.p_value]

    assert test("gamma", "amount ~ a")[1:] == pytest.approx([0.000316877166], rel=1e-6)
    assert test("gamma", "amount ~ a", test="F") == pytest.approx(
        [6.2299657, 0.000523569693], rel=1e-6
    )
    assert test("negative_binomial", "claims ~ a") == pytest.approx(
        [7.0437709, 0.0705156537], rel=1e-6
    )
    assert test("tobit", "paid ~ x") == pytest.approx([31.7912587, 2.11052388e-06], rel=1e-6)


def test_nesting_is_found_from_the_rows():
    assert nested_test(poisson("band(x, [3])"), poisson("band(x, [2, 3, 4])"), DATA).df == 2
    assert nested_test(poisson("x"), poisson("bs(x, df=4)"), DATA).df == 3
    by_offset = rw.GLM("claims ~ same", offset="log(e)").fit(DATA)
    assert nested_test(by_offset, poisson("a"), DATA).df == 1
    assert nested_test(poisson("a", fixed={"a": {"Q": 1.3}}), poisson("a"), DATA).df == 1
    for smaller in ("band(x, [2.5])", "c"):
        with pytest.raises(rw.RatewrightError, match="not a special case"):
            nested_test(poisson(smaller), poisson("band(x, [2, 3, 4])"), DATA)


def test_poisson_inside_negative_binomial_halves_the_p_value():
    fits = poisson("a"), poisson("a", family="negative_binomial")
    assert nested_test(*fits, DATA).p_value == pytest.approx(stats.chi2.sf(gain(*fits), 1) / 2)


def test_nested_test_refuses_unlike_models():
    data = DATA.assign(x=DATA["x"].mask(DATA.index < 3))
    with pytest.raises(rw.RatewrightError, match="150 and 147 rows"):
        nested_test(poisson("a", data), poisson("a + x", data, missing="drop"), data)
    with pytest.raises(rw.RatewrightError, match="differ in family"):
        nested_test(poisson("a"), poisson("a + x", family="quasipoisson"), DATA)


def test_side_by_side_measures_aic_from_the_best():
    fits = {"small": poisson("a"), "wide": poisson("a + b", family="negative_binomial")}
    result = side_by_side(fits)
    assert result.best == "wide"
    gap = fits["small"].stats["aic"] - fits["wide"].stats["aic"]
    assert list(result.table["aic_difference"]) == pytest.approx([gap, 0])
    assert result.relativities.loc["b", "small"].isna().all()


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (lambda: poisson("a", DATA.iloc[1:]), "number of rows"),
        (lambda: poisson("a", DATA.assign(claims=DATA["claims"] + 1)), "other data"),
        (lambda: poisson("a", family="quasipoisson"), "no likelihood"),
        (lambda: poisson("a", family="gaussian"), "kind of likelihood"),
        (lambda: poisson("a", weights="w"), "weights"),
    ],
)
def test_side_by_side_flags_aics_that_cannot_be_compared(other, reason):
    with pytest.warns(rw.RatewrightWarning, match=reason):
        result = side_by_side([poisson("b"), other()])
    assert result.best is None
    assert list(result.table["aic_difference"].isna()) == [False, True]


def test_a_lognormal_tobit_is_compared_in_money():
    fits = [
        rw.Tobit("amount ~ a", right=300, distribution=kind).fit(DATA)
        for kind in ("normal", "lognormal")
    ]
    jacobian = 2 * np.log(DATA["amount"][DATA["amount"] < 300]).sum()
    expected = fits[1].stats["aic"] + jacobian - fits[0].stats["aic"]
    assert np.diff(side_by_side(fits).table["aic_difference"]) == pytest.approx([expected])
