import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import ratewright as rw
from ratewright.models import influence, residuals
from ratewright.models.diagnostics.quantiles import _tweedie
from tests.models.arithmetic_book import MODELS, arithmetic_book

pytestmark = pytest.mark.filterwarnings("ignore:(Aliased|Left out)")
DATA = arithmetic_book()
DRAWS = np.random.default_rng(0).random(len(DATA))

# R 4.2, run to full convergence. Rows 1 and 2 of
# residuals(f), residuals(f, "pearson"), hatvalues(f), cooks.distance(f).
FIRST_ROWS = {
    "poisson": (
        [0.294786923, -0.321017757],
        [0.305987641, -0.305903146],
        [0.0908832338, 0.075009319],
        [0.000935964818, 0.000745788546],
    ),
    "quasipoisson": (
        [0.402786495, -0.292434482],
        [0.424425812, -0.27975393],
        [0.0305820323, 0.0264033978],
        [0.000381237, 0.000141775558],
    ),
    "negative_binomial": (
        [0.300457477, -0.224520162],
        [0.324788545, -0.21101568],
        [0.0384609065, 0.0348931682],
        [0.000731367706, 0.000278014744],
    ),
    "gamma": (
        [-1.09947852, -0.159809741],
        [-0.834989995, -0.153847651],
        [0.0433665718, 0.0414602311],
        [0.00781544102, 0.000252650491],
    ),
    "inverse_gaussian": (
        [-0.0936876938, -0.0286590581],
        [-0.0532066254, -0.023939243],
        [0.0233371881, 0.022491856],
        [0.00579818101, 0.00112929256],
    ),
    "gaussian": (
        [-99.8238331, -10.8672918],
        [-99.8238331, -10.8672918],
        [0.0433665718, 0.0414602311],
        [0.00379446086, 4.28224692e-05],
    ),
    "probit": (
        [-0.639088693, 1.85865269],
        [-0.475987929, 2.15067804],
        [0.0416189705, 0.0396277565],
        [0.0017110218, 0.0331222506],
    ),
    "aliased": (
        [0.0328294577, -0.60674907],
        [0.0329577133, -0.558116834],
        [0.0194822783, 0.0169055138],
        [5.50279078e-06, 0.00136215995],
    ),
    "no main effects": (
        [0.244737971, -0.14387178],
        [0.252338754, -0.140618681],
        [0.101849031, 0.0746607682],
        [0.000669953834, 0.000143679663],
    ),
}


@pytest.mark.parametrize("name", FIRST_ROWS)
def test_residuals_and_influence_match_r(name):
    fit = MODELS[name][0].fit(DATA)
    found = [residuals(fit, DATA, kind) for kind in ("deviance", "pearson")]
    found = pd.concat([*found, influence(fit, DATA)], axis="columns")
    np.testing.assert_allclose(found.head(2).T, FIRST_ROWS[name], rtol=1e-6)
    response = DATA[fit.design.formula.response.label] - fit.predict(DATA)
    np.testing.assert_allclose(residuals(fit, DATA, "response"), response, atol=1e-9)


def test_tobit_residuals_and_influence_match_survreg():
    # residuals(f, "deviance") and residuals(f, "ldcase"), on a row of each kind
    fit, rows = MODELS["tobit"][0].fit(DATA), [0, 3, 1]
    np.testing.assert_allclose(
        residuals(fit, DATA)[rows], [-1.70943256, 2.61852275, -0.0512188132], rtol=1e-6
    )
    table = influence(fit, DATA)
    np.testing.assert_allclose(
        7 * table["cooks_distance"][rows], [0.0893933766, 0.303507238, 0.00601778581], rtol=1e-6
    )
    assert table["leverage"].sum() == pytest.approx(6)


def test_dropped_rows_and_a_repeated_index_keep_their_places():
    data = DATA.assign(x=DATA["x"].mask(DATA.index == 1)).set_axis(["p", "q", "p"] * 50)
    model, kept = rw.GLM("claims ~ a + x", exposure="e", missing="drop"), DATA.drop(index=1)
    for function in (residuals, influence):
        found = function(model.fit(data), data)
        assert found.index.equals(data.index)
        np.testing.assert_allclose(found, function(model.fit(kept), kept).reindex(DATA.index))


def test_leverage_adds_up_to_the_degrees_used_with_fixed_and_shrunk_terms():
    fit = rw.GLM("claims ~ c + x + cred(a, b)", exposure="e", fixed={"c": {"n": 1.1}}).fit(DATA)
    # The fit counts each cell's credibility without the little that the intercept takes back.
    used = len(DATA) - fit.stats["df_residual"]
    assert used - 2 < influence(fit, DATA)["leverage"].sum() <= used
    plain = fit.model.replace(formula="claims ~ c + x").fit(DATA)
    assert influence(plain, DATA)["leverage"].sum() == pytest.approx(2)


def scores(distribution, values, step=0):
    below = distribution.cdf(values - step)
    return stats.norm.ppf(below + DRAWS * (distribution.cdf(values) - below))


@pytest.mark.parametrize("name", list(MODELS)[:7])
def test_quantile_residuals_follow_each_family(name):
    fit = MODELS[name][0].fit(DATA)
    mean, spread, w = fit.predict(DATA), fit.stats["dispersion"], DATA["w"]
    theta = fit.stats.get("theta", mean / (spread - 1 + 1e-300))
    counts = (DATA["claims"], 1)
    distribution, *given = {
        "poisson": (stats.poisson(mean), *counts),
        "quasipoisson": (stats.nbinom(theta, 1 / spread), *counts),
        "negative_binomial": (stats.nbinom(theta, theta / (theta + mean)), *counts),
        "gamma": (stats.gamma(w / spread, scale=mean * spread / w), DATA["amount"]),
        "inverse_gaussian": (stats.invgauss(mean * spread, scale=1 / spread), DATA["amount"]),
        "gaussian": (stats.norm(mean, np.sqrt(spread / w)), DATA["amount"]),
        "probit": (stats.bernoulli(mean), DATA["event"], 1),
    }[name]
    found = residuals(fit, DATA, "quantile")
    np.testing.assert_allclose(found, scores(distribution, *given), atol=1e-8)
    assert found.equals(residuals(fit, DATA, "quantile", seed=1)) == (len(given) == 1)


def test_quantile_residuals_of_grouped_events_and_of_weighted_rates():
    data = DATA.assign(trials=DATA["claims"] + DATA["w"] - 1 + (DATA["claims"] == 0))
    fit = rw.Logistic("claims ~ a", exposure="trials").fit(data)
    expected = scores(stats.binom(data["trials"], fit.predict(data, "rate")), data["claims"], 1)
    np.testing.assert_allclose(residuals(fit, data, "quantile"), expected, atol=1e-8)
    rates, counts = rw.GLM("I(claims / e) ~ a", weights="e"), rw.GLM("claims ~ a", exposure="e")
    np.testing.assert_allclose(*(residuals(m.fit(DATA), DATA, "quantile") for m in (rates, counts)))


def test_an_extreme_count_keeps_its_digits_and_a_fraction_is_flagged():
    fit, row = rw.GLM("claims ~ 1").fit(DATA), DATA.head(1)
    bounds = stats.norm.isf(stats.poisson(DATA["claims"].mean()).sf([59, 60]))
    assert bounds[0] < residuals(fit, row.assign(claims=60), "quantile")[0] < bounds[1]
    with pytest.warns(rw.RatewrightWarning, match="not whole in 1 row"):
        residuals(fit, row.assign(claims=0.5), "quantile")


@pytest.mark.parametrize("power", [1.05, 1.5, 1.95])
@pytest.mark.parametrize("claims", [0.02, 3, 5000])
def test_tweedie_tails_equal_the_whole_series(power, claims):
    shape, count = (2 - power) / (power - 1), np.arange(1, 9000)[:, None]
    spread = 1 / (claims * (2 - power))
    amounts = np.exp(np.array([-3, -0.5, 0.1, 1, 4]) * min(np.sqrt(spread), 1.5))
    sizes, chances = stats.gamma(count * shape, scale=1 / claims / shape), stats.poisson(claims)
    for upper, tail in ((False, sizes.cdf), (True, sizes.sf)):
        expected = (chances.pmf(count) * tail(amounts)).sum(axis=0) + (not upper) * chances.pmf(0)
        found = _tweedie(power, amounts, np.ones(5), np.full(5, spread), upper)[0]
        np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_quantile_residuals_of_a_true_tweedie_model_are_normal():
    random = np.random.default_rng(1)
    exposure = random.uniform(0.2, 3, 20_000)
    data = pd.DataFrame({"e": exposure, "loss": random.gamma(2 * random.poisson(exposure / 2), 50)})
    fit = rw.GLM("loss ~ 1", "tweedie", power=4 / 3, exposure="e").fit(data)
    assert stats.kstest(residuals(fit, data, "quantile"), "norm").statistic < 0.012


def test_tobit_residuals_respect_censoring_and_truncation():
    data = DATA[DATA["amount"] > 50].reset_index(drop=True)
    model = rw.Tobit("amount ~ x", right=250, truncation=50, distribution="lognormal")
    fit, draws = model.fit(data), DRAWS[: len(data)]
    centre, sigma = fit.predict(data, "link"), fit.stats["sigma"]
    seen = stats.truncnorm((np.log(50) - centre) / sigma, np.inf, centre, sigma)
    logged, top = np.log(data["amount"].clip(upper=250)), np.log(250)
    below = seen.cdf(logged)
    placed = np.where(data["amount"] >= 250, below + draws * (1 - below), below)
    np.testing.assert_allclose(residuals(fit, data, "quantile"), stats.norm.ppf(placed), atol=1e-8)

    own = stats.truncnorm((np.log(50) - centre[0]) / sigma, np.inf, centre[0], sigma)
    mean, square = (
        integrate.quad(lambda y, k=k: y**k * own.pdf(y), np.log(50), top)[0] + top**k * own.sf(top)
        for k in (1, 2)
    )
    expected = (logged[0] - mean) / np.sqrt(square - mean**2)
    assert residuals(fit, data, "pearson")[0] == pytest.approx(expected)
    response = data["amount"].clip(upper=250) - fit.predict(data)
    np.testing.assert_allclose(residuals(fit, data, "response"), response)


def test_left_censored_quantile_residuals_lie_below_their_bound():
    fit = MODELS["tobit"][0].fit(DATA)
    chance = fit.predict(DATA, "left_probability")
    floored = DATA["paid"] <= 60
    found = stats.norm.cdf(residuals(fit, DATA, "quantile"))
    np.testing.assert_allclose(found[floored], (DRAWS * chance)[floored])
