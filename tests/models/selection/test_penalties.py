"""Ridge, lasso and elastic net against scikit-learn, and against the conditions of an optimum."""

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import stats
from sklearn import linear_model

import ratewright as rw
from ratewright.models import ElasticNet, Lasso, Ridge
from ratewright.models.splits import Folds
from tests.models.peers import logistic_regression

TERMS = "C(make) + C(area) + x"
TRUE = dict(zip("ABCDEFGH", [1, 1, 1.6, 1, 0.6, 1, 1, 1], strict=True))


@pytest.fixture(scope="module")
def book():
    generator, rows = np.random.default_rng(0), 3000
    book = pd.DataFrame(
        {
            "make": generator.choice(list(TRUE), rows),
            "area": generator.choice(list("pqr"), rows),
            "x": generator.normal(5, 2, rows),
            "age": generator.integers(18, 70, rows),
            "years": generator.uniform(0.2, 2, rows),
        }
    )
    mean = book.make.map(TRUE) * np.exp(0.1 * book.x - 0.5)
    return book.assign(
        claims=generator.poisson(mean * book.years),
        y=mean + generator.normal(size=rows),
        amount=mean * generator.gamma(2, 0.5, rows),
        event=generator.random(rows) < mean / (1 + mean),
    )


def matrix(book, fit, terms=TERMS):
    return patsy.dmatrix(terms, book, return_type="dataframe")[fit.coefficients.index]


def agrees(fit, peer, atol=1e-7):
    expected = np.append(peer.intercept_, peer.coef_)
    np.testing.assert_allclose(fit.coefficients.estimate, expected, atol=atol)
    np.testing.assert_array_equal(fit.coefficients.estimate == 0, expected == 0)


@pytest.mark.parametrize(("strength", "ratio"), [(0.01, 1), (0.001, 1), (0.02, 0.4)])
def test_gaussian_elastic_net_is_scikit_learns(book, strength, ratio):
    penalty = ElasticNet(strength, ratio)
    fit = rw.GLM("y ~ " + TERMS, "gaussian", weights="years", base="first", penalty=penalty).fit(
        book
    )
    peer = linear_model.ElasticNet(strength, l1_ratio=ratio, tol=1e-13, max_iter=10**5)
    agrees(fit, peer.fit(matrix(book, fit).iloc[:, 1:], book.y, sample_weight=book.years))


def test_standardised_lasso_is_scikit_learns_on_scaled_columns(book):
    penalty = Lasso(0.03, standardize=True)
    fit = rw.GLM("y ~ " + TERMS, "gaussian", base="first", penalty=penalty).fit(book)
    columns = matrix(book, fit).iloc[:, 1:]
    peer = linear_model.Lasso(0.03, tol=1e-13).fit(columns / columns.std(ddof=0), book.y)
    peer.coef_ = peer.coef_ / columns.std(ddof=0).to_numpy()
    agrees(fit, peer)


def test_logistic_lasso_is_scikit_learns(book):
    fit = rw.Logistic("event ~ " + TERMS, base="first", penalty=Lasso(0.003)).fit(book)
    options = {"solver": "saga", "tol": 1e-11, "max_iter": 10**4, "random_state": 0}
    peer = logistic_regression(0.003 * len(book), lasso=True, **options)
    agrees(fit, peer.fit(matrix(book, fit).iloc[:, 1:], book.event), atol=1e-6)


def test_poisson_and_gamma_ridge_are_scikit_learns(book):
    options = {"alpha": 0.05, "solver": "newton-cholesky", "tol": 1e-12}
    fit = rw.GLM("claims ~ " + TERMS, exposure="years", base="first", penalty=Ridge(0.05)).fit(book)
    columns = matrix(book, fit).iloc[:, 1:]
    peer = linear_model.PoissonRegressor(**options)
    agrees(fit, peer.fit(columns, book.claims / book.years, sample_weight=book.years))
    fit = rw.GLM("amount ~ " + TERMS, "gamma", base="first", penalty=Ridge(0.05)).fit(book)
    agrees(fit, linear_model.GammaRegressor(**options).fit(columns, book.amount))


def is_optimal(slopes, distances, strength):
    """At a lasso optimum each score is the strength where it moved, and no more where not."""
    moved = np.abs(distances) > 1e-12
    assert moved.any() and not moved.all()
    np.testing.assert_allclose(slopes[moved], strength * np.sign(distances[moved]), atol=1e-8)
    assert (np.abs(slopes[~moved]) <= strength + 1e-8).all()


def test_poisson_lasso_toward_a_plan_is_optimal_and_moves_only_what_is_wrong(book, tmp_path):
    current = {make: 2 * value for make, value in (TRUE | {"E": 1.0}).items()}
    plan = rw.Plan(100, {"make": current})
    penalty = Lasso(0.015, toward=plan, terms=["make", "area"])
    fit = rw.GLM("claims ~ " + TERMS, exposure="years", base="first", penalty=penalty).fit(book)
    slopes = matrix(book, fit).T @ (book.claims - fit.predict(book)) / book.years.sum()
    targets = np.log([1, 1.6, 1, 1, 1, 1, 1, 1, 1])
    is_optimal(slopes.to_numpy()[1:-1], fit.estimates[1:-1] - targets, 0.015)
    np.testing.assert_allclose(slopes[["Intercept", "x"]], 0, atol=1e-8)
    found = fit.relativities().set_index("level").relativity
    assert found["C"] == pytest.approx(1.6, abs=1e-12) and found["E"] < 0.85
    rw.save(fit, tmp_path / "fit.json")
    loaded = rw.load(tmp_path / "fit.json")
    assert loaded.model == fit.model
    pd.testing.assert_frame_equal(loaded.relativities(), fit.relativities())
    np.testing.assert_allclose(rw.Plan.from_fits(fit).rate(book), fit.predict(book, "rate"), 1e-3)


def test_tobit_lasso_is_optimal(book):
    data = book.assign(y=np.maximum(book.y, 0.5))
    fit = rw.Tobit("y ~ " + TERMS, left=0.5, base="first", penalty=Lasso(0.01)).fit(data)
    sigma = fit.stats.sigma
    z = (data.y - fit.predict(data, "link")) / sigma
    scores = np.where(data.y > 0.5, z, -stats.norm.pdf(z) / stats.norm.cdf(z)) / sigma
    is_optimal((matrix(book, fit).T @ scores / len(data)).to_numpy()[1:], fit.estimates[1:-1], 0.01)


def test_a_strong_penalty_gives_back_the_plan_with_finer_bands_and_a_two_way_table(book):
    makes = {
        (make, area): 1 + 0.1 * i * j for i, make in enumerate(TRUE) for j, area in enumerate("pqr")
    }
    plan = rw.Plan(1, {"age": {"<25": 1.5, "25-<50": 1.0, "50+": 0.8}, ("make", "area"): makes})
    formula = "claims ~ band(age, [21, 25, 50, 60]) + C(area) * C(make)"
    fit = rw.GLM(formula, exposure="years", penalty=Lasso(10, toward=plan)).fit(book)
    ratio = fit.predict(book, "rate") / plan.rate(book)
    np.testing.assert_allclose(ratio, book.claims.sum() / (plan.rate(book) @ book.years))
    with pytest.raises(rw.RatewrightError, match="no single relativity for 'age' level '<30'"):
        rw.GLM("claims ~ band(age, [30, 50])", penalty=Lasso(1, toward=plan)).fit(book)


def test_no_standard_errors_are_shown(book, tmp_path):
    fit = rw.GLM("claims ~ " + TERMS, exposure="years", penalty=Lasso(0.01)).fit(book)
    assert fit.coefficients.drop(columns="estimate").isna().all(axis=None)
    assert fit.relativities().query("status != 'base'")[["lower", "upper"]].isna().all(axis=None)
    assert "do not hold" in fit.stats.intervals
    assert fit.stats.aic_parameters == pytest.approx((fit.estimates != 0).sum())
    rw.report(fit, tmp_path / "fit.html")
    with pytest.raises(rw.RatewrightError, match="no standard errors"):
        fit.model.fit(book, covariance="HC1")


@pytest.mark.parametrize("penalty", [Lasso(folds=3, seed=4), Ridge(folds=3, seed=4)])
def test_cross_validation_equals_refitting_each_fold(book, penalty):
    model = rw.GLM("claims ~ " + TERMS, exposure="years", base="first", penalty=penalty)
    fit, folds = model.fit(book), Folds(3, 4).of_rows(len(book))
    table = fit.selection.table
    best = table.deviance.idxmin()
    assert 0 < best < len(table) - 1 and fit.stats.strength == table.strength[best]
    fixed, deviance = model.replace(penalty=type(penalty)(table.strength[best])), 0
    for fold in range(3):
        held = book[folds == fold]
        mean = fixed.fit(book[folds != fold]).predict(held)
        deviance += 2 * np.sum(
            held.claims * np.log(held.claims.clip(1) / mean) - held.claims + mean
        )
    assert table.deviance[best] == pytest.approx(deviance / book.years.sum(), rel=2e-4)
    np.testing.assert_allclose(fit.estimates, fixed.fit(book).estimates, atol=1e-6)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_repeated_columns_claimless_levels_and_a_large_factor(book, family):
    data = book.assign(twin=book.make, code=book.index % 300)
    data["claims"] = np.where(data.code == 7, 0, data.claims * (1 + 3 * (data.index % 7 == 0)))
    fit = rw.GLM("claims ~ make + twin + C(code)", family, penalty=Lasso(0.002)).fit(data)
    assert fit.stats.converged and np.isfinite(fit.coefficients.estimate).all()
    single = rw.GLM("claims ~ make + C(code)", family, penalty=Lasso(0.002)).fit(data)
    np.testing.assert_allclose(fit.predict(data), single.predict(data), rtol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Lasso(-1), "strength must be .* at least 0, not -1"),
        (lambda: ElasticNet(1, 2), "at least 0 and at most 1"),
        (lambda: Ridge(alpha=1), "no option 'alpha'"),
        (lambda: "laso", "Did you mean 'lasso'"),
        (lambda: Lasso(1, toward={"mkae": {"A": 1}}), "Did you mean 'make'"),
        (lambda: Lasso(1, toward={"area": {"p": 1, "q": 1}}), "level 'r'"),
        (lambda: Lasso(1, toward={"area": {"p": 1, "q": 1, "r": 0}}), "zero or negative"),
        (lambda: Lasso(1, terms=["y"]), "no term 'y'"),
    ],
)
def test_mistakes(book, make, message):
    with pytest.raises(rw.RatewrightError, match=message):
        rw.GLM("claims ~ " + TERMS, penalty=make()).fit(book)
