import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import ratewright as rw
from ratewright.models import LogLinear, Panel, TwoPart
from tests.claims import simulated_claims
from tests.models.peers import logistic_regression

DATA = simulated_claims()
X = DATA[["lawyers", "distance"]]
EXACT = {"solver": "newton-cholesky", "tol": 1e-12}


def test_a_regressor_scores_like_scikit_learns_own():
    ours = make_pipeline(StandardScaler(), rw.as_estimator(rw.GLM("claims ~ x0 + x1")))
    scores = (
        cross_val_score(it, X, DATA.claims) for it in (ours, PoissonRegressor(alpha=0, **EXACT))
    )
    assert is_regressor(ours)
    assert_allclose(*scores, atol=1e-8)


@pytest.mark.parametrize("labels", [(0, 1), ("No", "Yes"), ("alone", "represented"), (False, True)])
def test_a_classifier_matches_scikit_learns_own(labels):
    y, model = np.array(labels)[DATA.attorney], rw.Logistic("attorney ~ lawyers + distance")
    ours = rw.as_estimator(model).fit(X, y, sample_weight=DATA.w)
    theirs = logistic_regression(1e-15, **EXACT).fit(X, y, sample_weight=DATA.w)
    assert is_classifier(ours) and list(ours.classes_) == list(labels)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-8)
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-7)
    assert (ours.predict(X) == theirs.predict(X)).all()
    assert ours.score(X, y) == pytest.approx(metrics.d2_log_loss_score(y, ours.predict_proba(X)))
    assert list(X) == ["lawyers", "distance"]


def test_the_response_may_be_left_in_the_table():
    data = DATA.assign(attorney=DATA.attorney.map({0: "no", 1: "Yes"}))
    estimator = rw.as_estimator(rw.Logistic("attorney ~ lawyers"))
    assert list(clone(estimator).fit(data).classes_) == ["no", "Yes"]
    with_y = cross_val_score(estimator, X, DATA.attorney, cv=KFold(3))
    assert (with_y > 0.1).all()
    assert_allclose(cross_val_score(estimator, data, cv=3), with_y)
    assert cross_val_score(estimator, X, DATA.attorney, cv=3, scoring="roc_auc").min() > 0.7


def test_y_is_matched_by_position_and_wins_over_the_table():
    y = pd.Series(np.log(DATA.net + 1).to_numpy(), index=DATA.index[::-1])
    estimator = rw.as_estimator(rw.GLM("log(loss) ~ age", "gaussian", weights="w"))
    fit = estimator.fit(DATA, y, sample_weight=DATA.years).fit_
    direct = rw.GLM("log(net + 1) ~ age", "gaussian", weights="w * years").fit(DATA)
    assert_allclose(fit.coefficients, direct.coefficients)


def test_the_score_counts_exposure():
    estimator = rw.as_estimator(rw.GLM("paid ~ region", "tweedie", power=1.4, exposure="years"))
    rates = DATA.paid / DATA.years, estimator.fit(DATA).predict(DATA) / DATA.years
    expected = metrics.d2_tweedie_score(*rates, sample_weight=DATA.years, power=1.4)
    assert estimator.score(DATA) == pytest.approx(expected)


def test_a_grid_search_chooses_among_options_inside_a_pipeline():
    steps = make_pipeline(FunctionTransformer(), rw.as_estimator(rw.GLM("loss ~ 1", "gamma")))
    grid = {
        "modelregressor__formula": ["loss ~ age", "loss ~ log(medical) + attorney"],
        "modelregressor__model__family": ["gamma"],
    }
    search = GridSearchCV(steps, grid, cv=3, error_score="raise").fit(DATA, DATA.loss)
    assert search.best_estimator_[-1].fit_.model.formula == "loss ~ log(medical) + attorney"
    with pytest.raises(rw.RatewrightError, match="'power'"):
        steps.set_params(modelregressor__powr=1.5)


@pytest.mark.parametrize(
    "model",
    [
        rw.Tobit("net ~ medical", left=0),
        LogLinear("loss ~ attorney"),
        TwoPart("paid ~ attorney"),
        Panel("net ~ medical", entity="office"),
    ],
)
def test_other_models_clone_pickle_and_score(model):
    estimator = clone(rw.as_estimator(model))
    with pytest.raises(NotFittedError):
        estimator.predict(DATA)
    thawed, expected = (
        pickle.loads(pickle.dumps(estimator.fit(DATA))),
        model.fit(DATA).predict(DATA),
    )
    assert_allclose(thawed.predict(DATA), expected)
    actual = DATA[model.formula.split()[0]]
    assert thawed.score(DATA) == pytest.approx(metrics.r2_score(actual, expected))


def test_the_heavy_libraries_wait_until_they_are_needed():
    script = (
        "import sys, ratewright as rw; rw.as_estimator, rw.GLM;"
        "sys.exit(any(name in sys.modules for name in ('sklearn', 'statsmodels', 'linearmodels')))"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    "model",
    [
        rw.GLM("claims ~ region + bs(age, df=3)", exposure="years", weights="w"),
        rw.GLM("claims ~ region + age", "quasipoisson", fixed={"region": {"West": 1.2}}),
        rw.GLM("claims ~ region", "negative_binomial", exposure="years"),
        rw.GLM("loss ~ band(age, 3)", "gamma", exposure="w", offset="log(years)"),
        rw.GLM("paid ~ region", "tweedie", power=1.6, exposure="years"),
        rw.GLM("net ~ medical", "gaussian", weights="w"),
        rw.Logistic("attorney ~ lawyers", link="cloglog", exposure="w"),
    ],
)
def test_statsmodels_finds_the_same_fit(model):
    fit = model.fit(DATA)
    result = fit.to_statsmodels(DATA, start_params=None, tol=1e-13)
    table = fit.coefficients.dropna()
    assert list(result.params.index) == list(table.index)
    assert_allclose(result.params, table.estimate, rtol=1e-5)
    assert_allclose(result.bse, table.std_error, rtol=1e-5)
    assert result.deviance == pytest.approx(fit.stats.deviance)


def test_statsmodels_is_not_given_a_shrunk_fit():
    with pytest.raises(rw.RatewrightError, match="cannot shrink"):
        rw.GLM("claims ~ cred(office)").fit(DATA).to_statsmodels(DATA)
