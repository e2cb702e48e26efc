import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from statsmodels.tools.numdiff import approx_hess

import ratewright as rw
from ratewright.models import LogLinear, Ridge, term_tests
from tests.claims import simulated_claims

DATA = simulated_claims()

# y <- pmin(pmax(loss, l), h), with l and h the floor and limit, infinite where blank or unused
# f <- survreg(Surv(ifelse(y <= l, NA, y), ifelse(y >= h, NA, y), type = "interval2") ~
#              log(medical) + attorney, weights = w, dist = dist)
# c(coef(f), f$scale), then c(sqrt(diag(vcov(f))), f$loglik[2])
SURVREG = {
    ("normal", "left"): (
        [-5582.35528, 1136.73908, 1842.29322, 2144.1493],
        [557.675644, 91.9496185, 126.409997, 0.0212789676, -10173.2848],
    ),
    ("normal", "right"): (
        [-3608.32858, 830.461692, 1418.00241, 1626.28564],
        [439.080187, 72.7887785, 99.3847906, 0.0221842638, -9038.40507],
    ),
    ("normal", "left right"): (
        [-4181.84587, 908.551547, 1534.18988, 1699.51053],
        [467.728173, 77.3013415, 104.946244, 0.0231697645, -8496.81802],
    ),
    ("lognormal", "left"): (
        [3.97126371, 0.487672851, 0.796125899, 0.753727315],
        [0.194954119, 0.0321753309, 0.0443097319, 0.021449402, -9527.06955],
    ),
    ("lognormal", "right"): (
        [3.87653902, 0.502612378, 0.811269393, 0.76581407],
        [0.205843969, 0.0341158802, 0.0465297434, 0.0223646012, -8445.5263],
    ),
    ("lognormal", "left right"): (
        [3.89965974, 0.500153988, 0.800027294, 0.757435488],
        [0.206519385, 0.0341486633, 0.0463992926, 0.0235583524, -8022.07458],
    ),
}


@pytest.mark.parametrize(("distribution", "sides"), SURVREG)
def test_bounds_by_row_and_weights_match_survreg(distribution, sides):
    bounds = {side: {"left": "floor", "right": "limit"}[side] for side in sides.split()}
    formula = "loss ~ log(medical) + attorney"
    fit = rw.Tobit(formula, distribution=distribution, weights="w", **bounds).fit(DATA)
    estimates, errors = SURVREG[distribution, sides]
    likelihood = fit.stats.get("log_likelihood_of_amounts", fit.stats.log_likelihood)
    assert_allclose([*fit.coefficients.estimate, fit.stats.sigma], estimates, rtol=1e-7)
    found = [*fit.coefficients.std_error, fit.stats.log_sigma_std_error, likelihood]
    assert_allclose(found, errors, rtol=1e-7)


# h <- ifelse(is.na(limit), Inf, limit)
# f <- survreg(Surv(pmin(loss, h), loss < h) ~ log(medical) + attorney, d, dist = dist,
#              robust = TRUE), or cluster = office; then sqrt(diag(vcov(f)))
# survival 3.5.3 leaves weights out of its scores, so that a weight of 10 on every row divides its
# errors by 10. The weighted cases repeat each row w times, with cluster = row or cluster = office.
SANDWICHES = {
    ("normal", None, None): [572.52472476853, 99.09513792399, 156.26831749079, 0.08885282967],
    ("normal", None, "office"): [435.3676908525, 83.5954252841, 167.4694340640, 0.1057330083],
    ("lognormal", "w", None): [0.29174046256, 0.04782118872, 0.07012417792, 0.03419879247],
    ("lognormal", "w", "office"): [0.25419893780, 0.03744298748, 0.06067607603, 0.04700955721],
}


@pytest.mark.parametrize(("distribution", "weights", "cluster"), SANDWICHES)
def test_robust_and_clustered_errors_match_survreg(distribution, weights, cluster):
    options = {"right": "limit", "weights": weights, "distribution": distribution}
    model = rw.Tobit("loss ~ log(medical) + attorney", **options)
    # survreg has no small-sample factor. Ours counts sigma among the 4 parameters.
    factor = 20 / 19 * 599 / 596 if cluster else 600 / 596
    for covariance, scale in (("HC0", 1), ("HC1", np.sqrt(factor))):
        fit = model.fit(DATA, covariance, cluster)
        found = np.array([*fit.coefficients.std_error, fit.stats.log_sigma_std_error])
        assert_allclose(found / scale, SANDWICHES[distribution, weights, cluster], rtol=1e-7)


def test_truncation_matches_a_direct_maximisation():
    seen = DATA[DATA.loss > DATA.deductible]
    limit, amount = np.log(seen.limit.fillna(1e9).to_numpy()), np.log(seen.loss.to_numpy())
    attorney, weight, cut = seen[["attorney", "w", "deductible"]].to_numpy().T

    def misfit(parameters):
        law = parameters[0] + parameters[1] * attorney, np.exp(parameters[2])
        own = np.where(
            amount >= limit, stats.norm.logsf(limit, *law), stats.norm.logpdf(amount, *law)
        )
        return -weight @ (own - stats.norm.logsf(np.log(cut), *law))

    best = optimize.minimize(misfit, [7, 0, 0], jac="3-point")
    options = {"right": "limit", "truncation": "deductible", "weights": "w"}
    fit = rw.Tobit("loss ~ attorney", distribution="lognormal", **options).fit(seen)
    assert_allclose([*fit.coefficients.estimate, np.log(fit.stats.sigma)], best.x, rtol=1e-6)
    errors = np.sqrt(np.diag(np.linalg.inv(approx_hess(best.x, misfit))))
    assert_allclose([*fit.coefficients.std_error, fit.stats.log_sigma_std_error], errors, rtol=1e-4)
    assert fit.stats.log_likelihood == pytest.approx(-best.fun)


@pytest.mark.parametrize("distribution", ["normal", "lognormal"])
def test_each_prediction_matches_integration(distribution):
    options = {"left": 400, "right": 5000, "truncation": "cut", "distribution": distribution}
    fit = rw.Tobit("net + 300 ~ medical", **options).fit(DATA.assign(cut=np.nan))
    row = DATA.head(1).assign(cut=10)
    centre, sigma = fit.predict(row, "link").item(), fit.stats.sigma
    law = stats.norm(centre, sigma)
    if distribution == "lognormal":
        law = stats.lognorm(sigma, scale=np.exp(centre))
    chances = np.diff(law.cdf([10, 400, 5000, np.inf])) / law.sf(10)
    middle = integrate.quad(lambda x: x * law.pdf(x), 400, 5000)[0] / law.sf(10)
    expected = {
        "latent": law.mean(),
        "response": 400 * chances[0] + middle + 5000 * chances[2],
        "conditional": middle / chances[1],
        "left_probability": chances[0],
        "uncensored_probability": chances[1],
        "right_probability": chances[2],
    }
    assert {kind: fit.predict(row, kind).item() for kind in expected} == pytest.approx(expected)


YEARS = pd.DataFrame({"year": range(2019, 2025), "paid": [0, 0, 100, 300, 200, 600]})


def test_a_calendar_year_converges_centred_or_not():
    raw, centred = (rw.Tobit(f"paid ~ {x}", left=0).fit(YEARS) for x in ("year", "center(year)"))
    for fit in (raw, centred):
        found = [fit.coefficients.estimate.iloc[1], fit.stats.sigma, fit.stats.log_likelihood]
        assert_allclose(found, [156.006, 100.254, -24.4573], rtol=5e-6)
        assert np.isfinite(fit.coefficients.std_error).all()
    assert_allclose(raw.coefficients.std_error.iloc[1], centred.coefficients.std_error.iloc[1])


def test_aliased_and_wholly_censored_levels_are_named():
    data = YEARS.assign(plan=list("AABBCC"), twin=YEARS.year * 2)
    with pytest.warns(rw.RatewrightWarning, match="'plan' level 'A'.*all censored"):
        rw.Tobit("paid ~ plan", left=0).fit(data)
    with pytest.warns(rw.RatewrightWarning, match="Aliased.*twin.*year"):
        rw.Tobit("paid ~ year + twin", left=0).fit(data)


def test_the_four_means_have_their_own_names():
    fit = rw.Tobit("paid ~ 1", left="floor").fit(pd.DataFrame({"paid": [-100, 100], "floor": -1e9}))
    kinds = ("latent", "response", "conditional", "uncensored_probability")
    found = [fit.predict(pd.DataFrame({"floor": [0]}), kind).item() for kind in kinds]
    assert_allclose(found, [0, 39.894, 79.788, 0.5], atol=5e-4)


@pytest.mark.parametrize(
    ("bounds", "rows", "censored"),
    [
        ({"right": 1e6}, 4000, [1e6]),  # a limit far above every other amount
        ({"left": 95.0, "right": 105.0}, 400, [105.0] * 20),  # a window far narrower than sigma
        ({"left": 52.0, "truncation": 50.0}, 400, [52.0] * 20),  # a floor just above truncation
    ],
)
def test_a_wholly_censored_level_leaves_the_others_alone(bounds, rows, censored):
    left, right = bounds.get("left", -np.inf), bounds.get("right", np.inf)
    cut = bounds.get("truncation", -np.inf)
    amounts = stats.norm.ppf((np.arange(rows) + 0.5) / rows, 100, 100)
    amounts = amounts[amounts > cut].clip(left, right)

    def loss(parameters):
        normal = stats.norm(parameters[0], np.exp(parameters[1]))
        chances = np.select(
            [amounts == left, amounts == right],
            [normal.cdf(left) - normal.cdf(cut), normal.sf(right)],
            normal.pdf(amounts),
        )
        return -np.log(chances / normal.sf(cut)).sum()

    best = optimize.minimize(loss, [100, np.log(100)], method="Nelder-Mead", tol=1e-7)
    plans = ["A"] * len(amounts) + ["Z"] * len(censored)
    data = pd.DataFrame({"paid": [*amounts, *censored], "plan": plans})
    with pytest.warns(rw.RatewrightWarning, match="'plan' level 'Z'.*all censored"):
        fit = rw.Tobit("paid ~ plan", **bounds).fit(data)
    assert_allclose([fit.intercept, np.log(fit.stats["sigma"])], best.x, rtol=1e-5)
    assert_allclose(fit.stats["log_likelihood"], -best.fun, rtol=1e-10)
    assert_allclose(fit.predict(data).iloc[-1], censored[0])


@pytest.mark.filterwarnings("ignore:No finite estimate")
def test_a_wholly_censored_level_leaves_penalised_fits_and_refits_alone():
    seen = DATA.assign(net=DATA.net.clip(200, 220))  # a window far narrower than sigma
    data = pd.concat([seen, seen[:20].assign(region="Z", net=220.0)])
    model = rw.Tobit("net ~ region + attorney", left=200, right=220)
    with_it, without = (term_tests(model.fit(it), it).table for it in (data, seen))
    assert with_it.p_value["attorney"] == pytest.approx(without.p_value["attorney"], rel=1e-6)
    # The strength is per row, so these two are the same penalty.
    with_it, without = (
        model.replace(penalty=Ridge(1e-3 / len(it), terms="attorney")).fit(it)
        for it in (data, seen)
    )
    assert_allclose(with_it.predict(seen, "link"), without.predict(seen, "link"), rtol=1e-6)
    assert with_it.stats.sigma == pytest.approx(without.stats.sigma)
    assert_allclose(with_it.predict(data[-20:]), 220)


def test_levels_that_are_all_wholly_censored_have_no_estimate():
    data = pd.DataFrame({"plan": list("AABB"), "paid": [0, 0, 9, 9]})
    with pytest.warns(rw.RatewrightWarning) as caught:
        fit = rw.Tobit("paid ~ 0 + plan", left=0, right=9).fit(data)
    assert "No finite estimate exists for 'plan' level 'A', 'B'" in str(caught[0].message)
    assert_allclose(fit.predict(data), data.paid, atol=1e-9)


def test_a_logged_response_beside_bounds_in_money_is_questioned():
    with pytest.warns(rw.RatewrightWarning, match="No row reaches the right bound 'limit'"):
        rw.Tobit("log(loss) ~ 1", right="limit").fit(DATA)
    assert rw.Tobit("log(loss) ~ 1", right="log(limit)").fit(DATA).stats.n_right_censored
    for model in (rw.Tobit("log(loss) ~ 1", distribution="lognormal"), LogLinear("log(loss) ~ 1")):
        with pytest.warns(rw.RatewrightWarning, match="logged twice"):
            model.fit(DATA)


@pytest.mark.parametrize("option", [{"left": np.inf}, {"right": -np.inf}, {"weights": np.inf}])
def test_an_impossible_infinity_is_refused_and_not_ignored(option):
    with pytest.raises(rw.RatewrightError, match=next(iter(option))):
        rw.Tobit("loss ~ 1", **option)


def test_a_twin_of_a_wholly_censored_level_is_called_aliased_and_not_empty():
    data = YEARS.assign(plan=list("AABBCC"), twin=list("yyxxxx"))
    with pytest.warns(rw.RatewrightWarning) as caught:
        rw.Tobit("paid ~ plan + twin", left=0).fit(data)
    assert "Aliased, so dropped and shown as NaN: 'twin' level 'y'" in str(caught[0].message)


@pytest.mark.parametrize("distribution", ["normal", "lognormal"])
def test_a_claim_at_its_floor_lies_between_the_truncation_and_the_floor(distribution):
    random = np.random.default_rng(0)
    size = random.normal(size=800)
    seen = pd.DataFrame({"size": size, "y": 1 + 0.5 * size + random.normal(size=800)})
    seen["cut"] = random.choice([-np.inf, 0, 0.3], 800)
    seen = seen[seen.y > seen.cut].assign(floor=0.8, limit=2.5)
    scale = np.exp if distribution == "lognormal" else lambda values: values
    claims = scale(seen.replace(-np.inf, np.nan)).assign(size=seen["size"])
    bounds = {"left": "floor", "right": "limit", "truncation": "cut"}
    fit = rw.Tobit("y ~ size", distribution=distribution, **bounds).fit(claims)

    def misfit(guess):
        law = stats.norm(guess[0] + guess[1] * seen["size"].to_numpy(), np.exp(guess[2]))
        cases = [law.cdf(0.8) - law.cdf(seen.cut), law.sf(2.5)]
        chances = np.select([seen.y <= 0.8, seen.y >= 2.5], cases, law.pdf(seen.y))
        return -np.log(chances / law.sf(seen.cut)).sum()

    best = optimize.minimize(misfit, [1, 0, 0])
    errors = np.sqrt(np.diag(np.linalg.inv(approx_hess(best.x, misfit, 1e-4))))
    assert fit.stats["log_likelihood"] == pytest.approx(-best.fun)
    np.testing.assert_allclose(fit.coefficients["estimate"], best.x[:2], atol=1e-5)
    ours = [*fit.coefficients["std_error"], fit.stats["log_sigma_std_error"]]
    np.testing.assert_allclose(ours, errors, rtol=1e-4)
