"""Random small formulas and data against a dense fit, and the invariants of any fit."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import ratewright as rw
from tests.books import small_book

TERMS = [
    "zone",
    "C(use)",
    "C(power)",
    "value",
    "np.log(years)",
    "I(center(age) ** 2)",
    "standardize(age)",
    "zone:C(use)",
    "C(use):value",
    "value:standardize(age)",
    "C(power):zone:np.log(years)",
    "I(age > 40)",
    "bs(weight * value, df=4)",
    "cr(policy, df=3, constraints='center')",
    "C(use):bs(policy % 7, df=3)",
]
links = sm.families.links
FAMILIES = {
    "poisson": ("claims", {}, sm.families.Poisson()),
    "gamma": ("amount", {}, sm.families.Gamma(links.Log())),
    "gamma identity": ("amount", {"link": "identity"}, sm.families.Gamma(links.Identity())),
    "inverse_gaussian": ("amount", {}, sm.families.InverseGaussian(links.Log())),
    "tweedie": ("loss", {"power": 1.4}, sm.families.Tweedie(links.Log(), var_power=1.4)),
    "negative_binomial": ("claims", {"theta": 2.5}, sm.families.NegativeBinomial(alpha=0.4)),
    "gaussian": ("score", {}, sm.families.Gaussian()),
    "gaussian log": ("amount", {"link": "log"}, sm.families.Gaussian(links.Log())),
    "binomial": ("lapsed", {}, sm.families.Binomial()),
    "binomial probit": ("lapsed", {"link": "probit"}, sm.families.Binomial(links.Probit())),
    "binomial cloglog": ("lapsed", {"link": "cloglog"}, sm.families.Binomial(links.CLogLog())),
}
terms = st.lists(st.sampled_from(TERMS), min_size=1, max_size=4, unique=True).map(" + ".join)
seeds = st.integers(0, 10_000)


def poisson_sum_of_gammas(dense):
    """The Tweedie log-likelihood by its definition: statsmodels' own is wrong on SciPy 1.14."""
    power, loss, mean = dense.family.var_power, dense.model.endog, dense.mu
    dispersion, counts = dense.scale / dense.model.var_weights, np.arange(1, 120)[:, None]
    claims = mean ** (2 - power) / (dispersion * (2 - power))
    size = stats.gamma.logpdf(
        np.where(loss > 0, loss, 1),
        counts * (2 - power) / (power - 1),
        scale=dispersion * (power - 1) * mean ** (power - 1),
    )
    positive = special.logsumexp(stats.poisson.logpmf(counts, claims) + size, axis=0)
    return np.where(loss > 0, positive, -claims).sum()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize("name", FAMILIES)
@settings(max_examples=12)
@given(terms, seeds, st.booleans(), st.booleans(), st.booleans())
def test_random_formulas_match_a_dense_fit(name, right, seed, weighted, offset, intercept):
    (response, options, family), book = FAMILIES[name], small_book(900, seed)
    intercept = intercept or "identity" in name or "zone" not in right.split(" + ")
    formula = f"{response} ~ {'' if intercept else '0 + '}{right}"
    fit = rw.GLM(
        formula,
        name.split()[0],
        weights="weight" if weighted else None,
        offset="years / 5" if offset else None,
        base="first",
        **options,
    ).fit(book)
    # patsy reads text row by row, and categories at once.
    coded = book.astype(dict.fromkeys(["zone", "use"], "category"))
    observed, matrix = patsy.dmatrices(formula, coded, return_type="dataframe")
    dense = sm.GLM(
        observed,
        matrix,
        family,
        var_weights=book.weight if weighted else None,
        offset=book.years / 5 if offset else None,
    ).fit(tol=1e-11, tol_criterion="params", rtol=1e-11, maxiter=300)

    assert list(fit.coefficients.index) == list(matrix.columns)
    errors = (fit.coefficients["estimate"] - dense.params) / dense.bse
    assert errors.abs().max() < 1e-6
    np.testing.assert_allclose(fit.coefficients["std_error"], dense.bse, rtol=1e-6)
    np.testing.assert_allclose(fit.predict(book), dense.fittedvalues, rtol=1e-6, atol=1e-9)
    assert fit.stats["deviance"] == pytest.approx(dense.deviance)
    assert fit.stats["dispersion"] == pytest.approx(dense.scale)
    if name.split()[0] in ("poisson", "negative_binomial", "binomial"):
        assert fit.stats["log_likelihood"] == pytest.approx(dense.llf)
    if name == "tweedie":
        assert fit.stats["log_likelihood"] == pytest.approx(poisson_sum_of_gammas(dense))


RATING_TERMS = ["zone", "C(use)", "band(age, 4)", "zone:C(use)", "log(value)", "C(use):log(value)"]
rating_terms = st.lists(st.sampled_from(RATING_TERMS), min_size=1, max_size=4, unique=True)
MODELS = [
    rw.GLM("claims ~ 1", exposure="years"),
    rw.GLM("loss ~ 1", "tweedie", power=1.6, exposure="years"),
    rw.GLM("amount ~ 1", "gamma", exposure="weight"),
    rw.GLM("claims ~ 1", "negative_binomial", exposure="years"),
    rw.Logistic("lapsed ~ 1", exposure="weight"),
    rw.Tobit("amount ~ 1", right=1500, distribution="lognormal"),
]


def with_terms(model, chosen):
    return model.replace(formula=" + ".join([model.formula, *chosen]))


@pytest.mark.filterwarnings("ignore:The counts vary")
@given(st.sampled_from(MODELS), rating_terms, seeds)
def test_row_order_and_choice_of_base_change_no_prediction(model, chosen, seed):
    model, book = with_terms(model, chosen), small_book(seed=seed)
    expected = model.fit(book).predict(book)
    shuffled = book.sample(frac=1, random_state=seed)
    np.testing.assert_allclose(model.fit(shuffled).predict(book), expected, rtol=1e-8)
    np.testing.assert_allclose(model.replace(base="first").fit(book).predict(book), expected, 1e-8)


@given(st.sampled_from([*MODELS[:3], MODELS[4]]), rating_terms, seeds, st.floats(0.05, 0.95))
def test_splitting_a_rows_exposure_changes_no_prediction(model, chosen, seed, share):
    model, book = with_terms(model, chosen), small_book(seed=seed)
    totals = [model.formula.split()[0], model.exposure]
    pieces = [book[:200].assign(**{c: book[c] * s for c in totals}) for s in (share, 1 - share)]
    split = pd.concat([*pieces, book[200:]])
    np.testing.assert_allclose(model.fit(split).predict(book), model.fit(book).predict(book), 1e-8)


def test_many_chunks_wide_factors_and_any_number_of_threads_match_a_dense_fit(monkeypatch):
    monkeypatch.setattr("ratewright.features.coding.CHUNK_ROWS", 500)
    book = small_book(4000).assign(town=lambda d: d.index % 300, agent=lambda d: d.index % 271)
    formula = "amount ~ C(town) + C(agent) + zone * value + bs(years, df=4) + C(power)"
    dense = sm.WLS.from_formula(formula, book, weights=book.weight).fit(method="qr")
    for threads in ("1", "3"):
        monkeypatch.setenv("RATEWRIGHT_THREADS", threads)
        fit = rw.GLM(formula, "gaussian", weights="weight", base="first").fit(book)
        np.testing.assert_allclose(fit.coefficients["estimate"], dense.params, rtol=1e-6)
        np.testing.assert_allclose(fit.covariance_matrix(), dense.cov_params(), 1e-6, atol=1e-6)
        np.testing.assert_allclose(fit.coefficients["std_error"], dense.bse, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "theirs"),
    [
        ({"covariance": "HC0"}, {"cov_type": "HC0"}),
        ({"covariance": "HC1"}, {"cov_type": "HC1"}),
        ({"cluster": "policy"}, {"cov_type": "cluster"}),
        ({"cluster": "holder"}, {"cov_type": "cluster"}),
    ],
)
def test_robust_and_clustered_errors(monkeypatch, options, theirs):
    monkeypatch.setattr("ratewright.features.coding.CHUNK_ROWS", 100)
    book = small_book().assign(holder=lambda d: "P" + d.policy.astype(str))
    formula = "score ~ zone * value + age"
    fit = rw.GLM(formula, "gaussian", weights="weight", base="first").fit(book, **options)
    groups = {"groups": book.policy} if "cluster" in options else None
    dense = sm.WLS.from_formula(formula, book, weights=book.weight).fit(**theirs, cov_kwds=groups)
    np.testing.assert_allclose(fit.coefficients["std_error"], dense.bse, rtol=1e-8)


def test_years_and_their_squares_need_no_centring():
    book = small_book().assign(year=lambda d: 2015 + d.index % 10)
    fit = rw.GLM("claims ~ year + I(year ** 2) + zone:year").fit(book)
    centred = book.assign(year=book.year - 2020, raw=book.year)
    dense = sm.GLM.from_formula(
        "claims ~ year + I(year ** 2) + zone:raw", centred, family=sm.families.Poisson()
    ).fit()
    np.testing.assert_allclose(fit.predict(book), dense.fittedvalues, rtol=1e-6)


def test_fixed_levels_equal_an_offset_on_the_rest():
    book = small_book()
    fixed = {"zone": {"A": 0.8, "B": 1.25}, "log(value)": 1.1}
    fit = rw.GLM("claims ~ zone + use + log(value)", exposure="years", fixed=fixed).fit(book)
    offset = np.log(book.years * book.zone.map(fixed["zone"]).fillna(1)) + np.log(1.1) * np.log(
        book.value
    )
    dense = sm.GLM.from_formula(
        "claims ~ I(zone == 'D') + use", book, family=sm.families.Poisson(), offset=offset
    ).fit()
    np.testing.assert_allclose(fit.predict(book), dense.fittedvalues, rtol=1e-7)
    assert fit.stats["aic"] == pytest.approx(dense.aic)
    zones = fit.relativities().query("variable == 'zone'")
    assert zones["status"].tolist() == ["fixed", "fixed", "base", "estimated"]
    assert zones["relativity"].tolist()[:3] == pytest.approx([0.8, 1.25, 1])


def test_a_whole_table_can_be_fixed_with_no_level_at_one():
    book, selected = small_book(), {"A": 0.8, "B": 1.25, "C": 0.9, "D": 0.7}
    table = pd.DataFrame(
        {"variable": "zone", "level": list(selected), "relativity": list(selected.values())}
    )
    fit = rw.GLM("claims ~ zone", exposure="years", fixed=table).fit(book)
    assert fit.relativities()["relativity"].tolist() == pytest.approx(list(selected.values()))
    base_rate = book.claims.sum() / (book.years * book.zone.map(selected)).sum()
    assert np.exp(fit.intercept) == pytest.approx(base_rate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"zone": {"Z": 1.1}}}, "level 'Z' of 'zone'"),
        ({"fixed": {"zones": {"A": 1.1}}}, "no term 'zones'"),
        ({"fixed": {"zone": {"A": 0}}}, "positive"),
        ({"fixed": {"zone": {"A": 1.1}}, "base": {"zone": "A"}}, "is the base"),
        ({"fixed": {"zone": {"A": 1.1, " A": 1.2}}}, "twice"),
        ({"fixed": {"zone": {"A": 1.1}, "ZONE": {"A": 1.2}}}, "two values"),
    ],
)
def test_a_fixed_value_that_cannot_be_held_is_an_error(options, message):
    with pytest.raises(rw.RatewrightError, match=message):
        rw.GLM("claims ~ zone", **options).fit(small_book())


@pytest.mark.parametrize(
    ("twin", "fixed", "message"),
    [
        ("I(zone == 'A')", {"zone": {"A": 0.8}}, "'zone' level 'A' can be offset.*zone == 'A'"),
        ("town", {"zone": dict.fromkeys("ABCD", 0.8)}, "'zone' level .*offset exactly by .*'town'"),
        ("value + I(2 * value)", {"I(2 * value)": 1.1}, "offset exactly by 'value'"),
    ],
)
def test_a_fixed_value_that_a_free_twin_undoes_is_named(twin, fixed, message):
    book = small_book().assign(town=lambda d: d.zone + (d.index % 2).astype(str))
    with pytest.warns(rw.RatewrightWarning, match=f"fixed= does not hold.*{message}"):
        rw.GLM(f"claims ~ zone + {twin}", fixed=fixed).fit(book)


@pytest.mark.parametrize("dtype", ["int8", "float32"])
def test_a_curve_adds_up_narrow_numbers_without_overflow(dtype):
    book = pd.DataFrame({"age": np.tile([20, 50, 90], 7000).astype(dtype), "claims": 1})
    assert rw.GLM("claims ~ age").fit(book).curve("age")["value"].tolist() == [20, 50, 90]


def test_a_curve_joins_the_terms_of_one_number():
    book = small_book().assign(age=lambda d: d.age // 10 * 10)
    fit = rw.GLM("claims ~ age + I(age ** 2)", exposure="years").fit(book)
    curve, totals = (
        fit.curve("age").set_index("value"),
        book.groupby("age")[["claims", "years"]].sum(),
    )
    dense = sm.GLM.from_formula(
        "claims ~ age + I(age ** 2)", book, family=sm.families.Poisson(), exposure=book.years
    ).fit()
    ages, base = totals.index.to_numpy(), totals.years.idxmax()
    contrast = dense.t_test(
        np.column_stack([0 * ages, ages - base, ages**2 - base**2])[ages != base]
    )
    np.testing.assert_allclose(
        curve.drop(base)[["lower", "upper"]], np.exp(contrast.conf_int()), 1e-6
    )
    np.testing.assert_allclose(curve["observed"], totals.claims / totals.years)
