import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from sklearn import metrics

import ratewright as rw
from ratewright.models import consistency, diagnose
from tests.models.arithmetic_book import MODELS, arithmetic_book

pytestmark = pytest.mark.filterwarnings("ignore:(Aliased|Left out)")
BOOK = arithmetic_book(900)
DATA, HOLDOUT = BOOK[:600], BOOK[600:]
POISSON = rw.GLM("claims ~ a + x", exposure="e", base="first")


def test_actual_against_expected_covers_the_holdout_and_variables_left_out():
    fit = POISSON.fit(DATA)
    table = diagnose(fit, DATA, HOLDOUT).actual_expected
    in_model = table["in_model"].groupby("variable").all().to_dict()
    assert in_model == {"a": True, "x": True, "b": False, "c": False, "same": False}
    sums = HOLDOUT.assign(mean=fit.predict(HOLDOUT)).groupby("b")[["claims", "mean", "e"]].sum()
    found = table.xs(("b", "holdout"), level=("variable", "sample"))
    np.testing.assert_allclose(found["actual"], sums["claims"] / sums["e"])
    np.testing.assert_allclose(found["actual_to_expected"], sums["claims"] / sums["mean"])
    np.testing.assert_allclose(
        found["residual"], (sums["claims"] - sums["mean"]) / sums["mean"] ** 0.5
    )


def test_lift_keeps_ties_together_and_ignores_how_exposure_entered():
    by_exposure = diagnose(rw.GLM("claims ~ a", exposure="e").fit(DATA), DATA)
    by_offset = diagnose(rw.GLM("claims ~ a", offset="log(e)").fit(DATA), DATA)
    sums = DATA.groupby("a")[["claims", "e"]].sum()
    np.testing.assert_allclose(by_exposure.lift["actual"], np.sort(sums["claims"] / sums["e"]))
    np.testing.assert_allclose(by_offset.lift, by_exposure.lift, atol=1e-6)
    across, up = (np.append(0, sums[name].cumsum() / sums[name].sum()) for name in ("e", "claims"))
    assert by_offset.table["gini"].item() == pytest.approx(1 - 2 * metrics.auc(across, up))


def test_logistic_scores_match_scikit_learn():
    fit = rw.Logistic("event ~ a + b", weights="w").fit(DATA)
    result = diagnose(fit, DATA, HOLDOUT)
    given, weights = (HOLDOUT["event"], fit.predict(HOLDOUT)), {"sample_weight": HOLDOUT["w"]}
    scores, curve = result.table.loc["holdout"], result.curve.loc["holdout"]
    assert scores["auc"] == pytest.approx(metrics.roc_auc_score(*given, **weights))
    assert scores["brier_score"] == pytest.approx(metrics.brier_score_loss(*given, **weights))
    false, true, _ = metrics.roc_curve(*given, **weights, drop_intermediate=False)
    np.testing.assert_allclose(
        curve[["false_positive_rate", "true_positive_rate"]].T, [false, true]
    )


def test_trials_are_scored_as_single_events_and_one_outcome_has_no_auc():
    cells = DATA.groupby(["a", "b"], as_index=False)["event"].agg(["sum", "size"])
    fit = rw.Logistic("sum ~ a + b", exposure="size").fit(cells)
    scores, chances = diagnose(fit, cells, cells.assign(sum=0)).table, fit.predict(DATA, "rate")
    expected = [
        f(DATA["event"], chances) for f in (metrics.roc_auc_score, metrics.brier_score_loss)
    ]
    assert list(scores.loc["training", ["auc", "brier_score"]]) == pytest.approx(expected)
    assert np.isnan(scores.loc["holdout", "auc"])


def test_tobit_censoring_adds_up_to_the_predicted_chances():
    fit = MODELS["tobit"][0].fit(DATA)
    table = diagnose(fit, DATA).censoring.loc["training"]
    for side, bound in (("left", 60), ("right", 250)):
        rows = table.loc[side]
        assert rows["rows"] @ rows["observed"] == pytest.approx((DATA["paid"] == bound).sum())
        chances = fit.predict(DATA, f"{side}_probability")
        assert rows["rows"] @ rows["predicted"] == pytest.approx(chances.sum())


def test_consistency_equals_a_fit_with_every_term_by_year():
    result = consistency(POISSON.fit(DATA), DATA, period="year")
    oracle = smf.glm(
        "claims ~ C(year) * (a + x)", DATA, family=sm.families.Poisson(), exposure=DATA["e"]
    ).fit(tol=1e-12)
    tests = oracle.wald_test_terms(scalar=True).table.loc[["C(year):a", "C(year):x"]]
    np.testing.assert_allclose(result.tests["statistic"], tests["statistic"], rtol=1e-5)
    np.testing.assert_allclose(
        result.tests["p_value"], stats.chi2.sf(tests["statistic"], [4, 2]), 1e-5
    )
    first = result.table.query("period == '2020' and level == 'Q'")[["lower", "upper"]]
    np.testing.assert_allclose(first.iloc[0], np.exp(oracle.conf_int().loc["a[T.Q]"]), rtol=1e-6)


def test_consistency_gives_each_period_its_own_exposure():
    table = consistency(POISSON.fit(DATA), DATA, period="year").table.query("variable == 'a'")
    np.testing.assert_allclose(table["exposure"], DATA.groupby(["a", "year"])["e"].sum())


def test_a_period_without_the_base_level_shows_no_relativities():
    data = DATA[(DATA["year"] != 2021) | (DATA["a"] != "P")]
    result = consistency(
        POISSON.replace(formula="claims ~ a + x + C(year)").fit(data), data, period="year"
    )
    table = result.table.query("variable == 'a' and level != 'P'")
    assert list(table["relativity"].isna()) == [False, True, False] * 2
    assert result.tests["df"].to_dict() == {"a": 2, "x": 2}


def test_an_unseen_holdout_level_is_said_and_shown():
    holdout = HOLDOUT.assign(a=HOLDOUT["a"].replace("R", "Z"))
    with pytest.warns(rw.RatewrightWarning, match="In the holdout: 'a' has 'Z'"):
        result = diagnose(POISSON.fit(DATA), DATA, holdout, by=[])
    assert len(result.warnings) == 1
    assert ("a", "Z", "holdout") in result.actual_expected.index


def test_a_diagnosis_keeps_no_rows():
    many = arithmetic_book(40_000)
    assert len(pickle.dumps(diagnose(POISSON.fit(many), many, many, period="year"))) < 100_000


def test_what_is_no_fit_or_no_training_data_is_refused():
    with pytest.raises(rw.RatewrightError, match="not a GLM"):
        diagnose(POISSON, DATA)
    with pytest.raises(rw.RatewrightError, match="not the fit's training data"):
        diagnose(POISSON.fit(DATA), HOLDOUT)
