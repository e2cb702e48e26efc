import json

import numpy as np
import pytest

import ratewright as rw
from tests.claims import simulated_claims
from tests.reference import GLM_CASES, TOBIT_CASES, load_case, model_of

pytestmark = pytest.mark.filterwarnings("ignore:(Left out|Aliased|No prediction)")


def assert_column(column, expected, tolerance=1e-6):
    assert set(column.index) == set(expected)
    wanted = [np.nan if expected[name] is None else expected[name] for name in column.index]
    np.testing.assert_allclose(column, wanted, rtol=tolerance, atol=1e-300)


def test_every_glm_and_tobit_case_is_listed(shared):
    kinds = {
        p.stem: json.loads(p.read_text())["kind"] for p in (shared / "reference").glob("*.json")
    }
    assert {name for name, kind in kinds.items() if kind in ("glm", "tobit")} == {
        *GLM_CASES,
        *TOBIT_CASES,
    }


@pytest.mark.parametrize("name", GLM_CASES + TOBIT_CASES)
def test_matches_r(shared, name):
    case, data = load_case(shared, name)
    model, expected = model_of(case), case["results"]
    fit = model.fit(data)

    assert_column(fit.coefficients["estimate"], expected["coefficients"])
    assert_column(fit.coefficients["std_error"], expected["std_errors"])
    if "p_values" in expected:
        # A p-value of 1e-200 magnifies the error of its statistic a thousandfold.
        logs = {k: v and np.log(max(v, 1e-300)) for k, v in expected["p_values"].items()}
        logs = {k: np.log(1e-300) if v == 0 else v for k, v in logs.items()}
        assert_column(np.log(fit.coefficients["p_value"].clip(lower=1e-300)), logs)
    if case["model"].get("family") == "tweedie":
        expected["log_likelihood"] = expected.pop("log_likelihood_at_dispersion")
    if expected["aic"] is None:
        del expected["aic"], expected["aic_parameters"]
    shared_names = expected.keys() & set(fit.stats.index)
    assert {"n_obs", "df_residual", "log_likelihood"} <= shared_names
    for statistic in shared_names:
        wanted = np.nan if expected[statistic] is None else expected[statistic]
        assert fit.stats[statistic] == pytest.approx(wanted, rel=1e-6, nan_ok=True), statistic

    first = expected["first5"]
    kinds = {
        "fitted": "response",
        "linear_predictor": "link",
        "expected_observed": "response",
        "prob_uncensored": "uncensored_probability",
    }
    for key in kinds.keys() & first.keys():
        predicted = fit.predict(data.loc[first["row"]], kind=kinds[key])
        np.testing.assert_allclose(predicted, first[key], rtol=1e-6)

    if case["kind"] == "glm":
        for kind in ("deviance", "pearson"):
            found = rw.models.residuals(fit, data, kind).loc[first["row"]]
            np.testing.assert_allclose(found, first[f"{kind}_residual"], rtol=1e-6)
        leverage = rw.models.influence(fit, data)["leverage"]
        np.testing.assert_allclose(leverage.loc[first["row"]], first["leverage"], rtol=1e-6)
        assert leverage.sum() == pytest.approx(expected["rank"], rel=1e-6)

    if "drop_term" in expected:
        tests = rw.models.term_tests(fit, data).table
        tests = tests.rename(index=lambda term: fit.design.term(term).code)
        for column in ("df", "deviance", "p_value"):
            assert_column(tests[column], {k: v[column] for k, v in expected["drop_term"].items()})

    for kind, errors in expected.get("robust_std_errors", {}).items():
        cluster = case["model"]["cluster"] if kind.startswith("CR") else None
        assert_column(model.fit(data, kind, cluster).coefficients["std_error"], errors)


def test_credibility_term_matches_glmmtmb(shared):
    case, data = load_case(shared, "poisson_mixed_msha")
    spec, expected = case["model"], case["results"]["laplace"]
    fit = rw.GLM(f"{spec['formula']} + cred(US_STATE)", offset=spec["offset"]).fit(data)

    ordinary = fit.coefficients.loc[list(expected["coefficients"])]
    assert_column(ordinary["estimate"], expected["coefficients"], 1e-4)
    assert_column(ordinary["std_error"], expected["std_errors"], 1e-3)
    assert np.sqrt(fit.variances["US_STATE"]) == pytest.approx(expected["group_sd"], rel=1e-4)
    assert fit.stats["log_likelihood"] == pytest.approx(expected["log_likelihood"], rel=1e-7)
    assert fit.stats["aic"] == pytest.approx(expected["aic"], rel=1e-7)
    states = fit.relativities().query("variable == 'US_STATE'").set_index("level")
    assert_column(np.log(states["relativity"]), expected["random_effects"], 1e-3)
    first = expected["first5"]
    np.testing.assert_allclose(fit.predict(data.loc[first["row"]]), first["fitted"], rtol=1e-5)


# f <- MASS::glm.nb(claims ~ log(medical) + attorney + offset(log(years)), weights = w)
# s <- model.matrix(f) * residuals(f, "working") * f$weights; b <- summary(f)$cov.unscaled
# sqrt(diag(b %*% crossprod(s) %*% b)), and by cluster with rowsum(s, office) for s
@pytest.mark.parametrize(
    ("cluster", "errors", "factor"),
    [
        (None, [0.41744216065, 0.06793543015, 0.09346229969], 600 / 597),
        ("office", [0.32724063821, 0.05714596766, 0.09122017415], 20 / 19 * 599 / 597),
    ],
)
def test_negative_binomial_sandwich_errors_match_r(cluster, errors, factor):
    formula, data = "claims ~ log(medical) + attorney", simulated_claims()
    model = rw.GLM(formula, "negative_binomial", exposure="years", weights="w")
    for covariance, scale in (("HC0", 1), ("HC1", np.sqrt(factor))):
        found = model.fit(data, covariance, cluster).coefficients["std_error"]
        np.testing.assert_allclose(found / scale, errors, rtol=1e-6)
