import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS, IVGMM
from linearmodels.panel import PanelOLS, RandomEffects
from numpy.testing import assert_allclose

import ratewright as rw
from ratewright.models import LogLinear, Panel, TwoPart, TwoStage
from ratewright.reports.blocks import Chart, Exhibit, exhibit
from tests.claims import simulated_claims

DATA = simulated_claims().assign(y=lambda d: np.log(d.loss))
UNBALANCED = DATA.sample(450, random_state=0)


def assert_matches(fit, estimates, errors):
    table = fit.coefficients.dropna().loc[estimates.index]
    assert len(table) == fit.stats["rank"]
    assert_allclose(table.estimate, estimates, rtol=1e-7)
    assert_allclose(table.std_error, errors, rtol=1e-7)


def test_log_linear_is_least_squares_with_duans_smearing():
    fit = LogLinear("loss ~ region + age", weights="w", base="first").fit(DATA)
    oracle = smf.wls("y ~ region + age", DATA, weights=DATA.w).fit()
    assert_matches(fit, oracle.params, oracle.bse)
    smearing = np.average(np.exp(oracle.resid), weights=DATA.w)
    mean = smearing * np.exp(oracle.fittedvalues)
    assert_allclose(fit.predict(DATA), mean)
    assert_allclose(fit.predict(DATA, "geometric"), mean / smearing)
    assert_allclose([fit.stats.r_squared, fit.stats.log_likelihood], [oracle.rsquared, oracle.llf])
    east, table = DATA.region == "East", fit.relativities()
    averages = [np.average(each[east], weights=DATA.w[east]) for each in (DATA.loss, mean)]
    assert_allclose(table.loc[0, ["observed", "fitted"]].tolist(), averages)
    assert_allclose(rw.Plan.from_fits(fit).rate(DATA), mean, rtol=1e-3)


def test_log_linear_by_hand_and_zeros():
    # The geometric mean of 1 and 100 is 10, and the residual factors 0.1 and 10 average 5.05.
    fit = LogLinear("paid ~ 1", exposure="n").fit(pd.DataFrame({"paid": [2, 200], "n": 2}))
    assert (fit.stats.smearing, np.exp(fit.intercept)) == pytest.approx((5.05, 50.5))
    with pytest.raises(rw.RatewrightError, match=r"'paid' is zero or negative.*TwoPart"):
        LogLinear("paid ~ 1").fit(DATA)


def test_two_parts_are_a_logit_and_a_gamma():
    fit = TwoPart("paid ~ region", size_terms="age + attorney", base={"region": "East"}).fit(DATA)
    chance = smf.logit("I((paid > 0) * 1) ~ region", DATA).fit(disp=0)
    gamma = sm.families.Gamma(sm.families.links.Log())
    size = smf.glm("paid ~ age + attorney", DATA[DATA.paid > 0], family=gamma).fit(tol=1e-13)
    assert_allclose(fit.coefficients.estimate, [*chance.params, *size.params], rtol=1e-5)
    assert_allclose(fit.predict(DATA, "chance"), chance.predict(DATA))
    assert_allclose(fit.predict(DATA, "size"), size.predict(DATA), rtol=1e-6)
    assert_allclose(fit.predict(DATA), chance.predict(DATA) * size.predict(DATA), rtol=1e-6)
    assert list(fit.relativities().part) == ["chance"] * 3 + ["size"] * 2


def test_two_parts_say_what_belongs_to_one_part_and_when_they_make_a_plan():
    logit, logged = (TwoPart("paid ~ region", link=link).fit(DATA) for link in ("logit", "log"))
    with pytest.raises(rw.RatewrightError, match=r"fit\.chance\.marginal_effects"):
        logit.marginal_effects(DATA)
    assert not hasattr(logit, "curve")
    assert (logit.is_multiplicative, logged.is_multiplicative) == (False, True)
    means = DATA.groupby("region").paid.transform("mean")
    assert_allclose(rw.Plan.from_fits(logged).rate(DATA), means)


def test_two_parts_by_hand_with_a_level_that_has_no_claims():
    data = pd.DataFrame({"c": list("AAAABBBCC"), "paid": [0, 0, 10, 30, 0, 50, 70, 0, 0]})
    with pytest.warns(rw.RatewrightWarning, match="No finite estimate.*'C'"):
        fit = TwoPart("paid ~ c").fit(data)
    assert_allclose(fit.predict(data), [10] * 4 + [40] * 3 + [0] * 2)
    with pytest.raises(rw.RatewrightError, match="'Z'"):
        fit.predict(pd.DataFrame({"c": ["Z"]}))
    with pytest.raises(rw.RatewrightError, match="negative in 1 row"):
        TwoPart("paid ~ c").fit(data.replace(10, -10))


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("asked", "theirs"),
    [
        ({}, {}),
        ({"covariance": "HC1"}, {"cov_type": "robust"}),
        (
            {"cluster": "office"},
            {"cov_type": "clustered", "cluster_entity": True, "group_debias": True},
        ),
    ],
)
def test_fixed_effects_match_linearmodels(weights, asked, theirs):
    model = Panel("y ~ attorney + medical", entity="office", period="year", weights=weights)
    fit, rows = model.fit(UNBALANCED, **asked), UNBALANCED.set_index(["office", "year"])
    formula = "y ~ 1 + attorney + medical + EntityEffects"
    oracle = PanelOLS.from_formula(formula, rows, weights=weights and rows.w).fit(**theirs)
    assert_matches(fit, oracle.params, oracle.std_errors)
    dummies = smf.wls(
        "y ~ attorney + medical + office", UNBALANCED, weights=UNBALANCED.w if weights else 1
    ).fit()
    assert_allclose(fit.predict(UNBALANCED), dummies.fittedvalues)
    assert_allclose(
        [fit.stats.dispersion, fit.stats.df_residual], [dummies.scale, dummies.df_resid]
    )


def test_fixed_effects_by_hand():
    # About their means x is -1, 0, 1 twice, and y is -2, -1, 3 and -1, 0, 1: the slope is 7 / 4.
    data = pd.DataFrame({"s": list("AAABBB"), "x": [1, 2, 3, 5, 6, 7], "y": [1, 2, 6, 3, 4, 5]})
    with pytest.warns(rw.RatewrightWarning, match="absorb 'size'"):
        fit = Panel("y ~ size + x", entity="s").fit(data.assign(size=[7.1] * 3 + [9.3] * 3))
    assert_allclose(fit.coefficients.estimate, [3.5 - 4 * 1.75, np.nan, 1.75])
    assert_allclose(fit.effects.effect, [3, -3])
    new = pd.DataFrame({"s": ["C"], "x": 4, "size": 1})
    with pytest.raises(rw.RatewrightError, match="'s' has 'C'"):
        fit.predict(new)
    with pytest.warns(rw.RatewrightWarning, match="average effect"):
        assert fit.predict(new, unseen="base").item() == pytest.approx(3.5)


@pytest.mark.parametrize("rows", [DATA, UNBALANCED])
def test_random_effects_match_linearmodels(rows):
    fit = Panel("y ~ attorney + medical", entity="office", effects="random").fit(rows)
    indexed = rows.set_index(["office", "year"])
    oracle = RandomEffects.from_formula("y ~ 1 + attorney + medical", indexed).fit(
        small_sample=True
    )
    assert_matches(fit, oracle.params, oracle.std_errors)
    parts = oracle.variance_decomposition[["Effects", "Residual"]]
    assert_allclose([fit.stats.between_variance, fit.stats.dispersion], parts)


def test_weighted_random_effects_are_buhlmann_straub_and_generalised_least_squares():
    rows = UNBALANCED.assign(w=UNBALANCED.w * UNBALANCED.office.str[1:].astype(int).add(1))
    fit = Panel("y ~ 1", entity="office", effects="random", weights="w").fit(rows)
    blend = rw.credibility.buhlmann_straub(rows, value="y", weight="w", by="office")
    assert_allclose(fit.effects.credibility, blend.table.z)
    assert_allclose(fit.intercept + fit.effects.effect, blend.table.estimate)
    fit = fit.model.replace(formula="y ~ attorney + year").fit(rows)
    same = np.equal.outer(*[rows.office.to_numpy(object)] * 2)
    sigma = fit.stats.between_variance * same + np.diag(fit.stats.dispersion / rows.w)
    oracle = smf.gls("y ~ attorney + year", rows, sigma=sigma).fit()
    assert_matches(fit, oracle.params, oracle.bse)
    new = rows.head(1).assign(office="new")
    assert fit.predict(new).item() == pytest.approx(oracle.predict(new).item())


def test_the_hausman_test_sees_effects_that_move_with_a_term():
    model = Panel("y ~ x", entity="office", effects="random")
    level = DATA.groupby("office").y.transform("mean")
    assert model.fit(DATA.assign(x=DATA.distance + level)).stats.hausman_p_value < 1e-4
    assert model.fit(DATA.assign(x=DATA.distance)).stats.hausman_p_value > 0.05


IV = TwoStage("y ~ attorney + age", endogenous="attorney", instruments="lawyers + distance")


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("asked", "theirs"),
    [
        ({}, {"cov_type": "unadjusted", "debiased": True}),
        ({"covariance": "HC0"}, {"cov_type": "robust"}),
        (
            {"cluster": "office"},
            {"cov_type": "clustered", "debiased": True, "clusters": DATA.index % 20},
        ),
    ],
)
def test_two_stages_match_linearmodels(weights, asked, theirs):
    fit = IV.replace(weights=weights).fit(DATA, **asked)
    formula, weights = "y ~ 1 + age + [attorney ~ lawyers + distance]", weights and DATA.w
    theirs = {name: np.asarray(it) if name == "clusters" else it for name, it in theirs.items()}
    oracle = IV2SLS.from_formula(formula, DATA, weights=weights).fit(**theirs)
    assert_matches(fit, oracle.params, oracle.std_errors)
    assert_allclose(fit.predict(DATA[["attorney", "age"]]), oracle.fitted_values.iloc[:, 0])
    first = oracle.first_stage.diagnostics.iloc[0]
    statistic = first["f.stat"] / (2 if first["f.dist"].startswith("chi2") else 1)
    expected = [first["partial.rsquared"], first["shea.rsquared"], statistic]
    assert_allclose(fit.first_stage.iloc[0, :3], expected, rtol=1e-7)
    if weights is None and "cluster" not in asked:
        test = IVGMM.from_formula(formula, DATA).fit().j_stat if asked else oracle.sargan
        assert fit.stats.overidentification_chi2 == pytest.approx(test.stat)


def test_two_stages_by_hand():
    fit = TwoStage("y ~ attorney", endogenous="attorney", instruments="I(lawyers > 0)").fit(DATA)
    means = DATA.groupby(DATA.lawyers > 0)[["y", "attorney"]].mean().diff().iloc[1]
    assert fit.coefficients.estimate["attorney"] == pytest.approx(means.y / means.attorney)
    first = smf.ols("attorney ~ I(lawyers > 0)", DATA).fit()
    assert_allclose([fit.first_stage.f_statistic.item(), fit.stats.cragg_donald_f], first.fvalue)
    control = smf.ols("y ~ attorney + left", DATA.assign(left=first.resid)).fit()
    assert fit.stats.endogeneity_p_value == pytest.approx(control.pvalues["left"])


def test_an_interaction_with_the_driver_is_instrumented_too():
    model = IV.replace(formula="y ~ attorney * age", instruments="lawyers + lawyers:age")
    formula = "y ~ 1 + age + [attorney + attorney:age ~ lawyers + lawyers:age]"
    oracle = IV2SLS.from_formula(formula, DATA).fit(cov_type="unadjusted", debiased=True)
    fit = model.fit(DATA)
    assert_matches(fit, oracle.params, oracle.std_errors)
    assert_allclose(fit.first_stage.shea_r_squared, oracle.first_stage.diagnostics["shea.rsquared"])
    with pytest.raises(rw.RatewrightError, match="needs an instrument"):
        model.replace(instruments="lawyers").fit(DATA)


def test_weak_instruments_are_named():
    with pytest.warns(rw.RatewrightWarning, match="weak for 'attorney'"):
        assert IV.replace(instruments="years").fit(DATA).first_stage.f_statistic.item() < 10


@pytest.mark.parametrize(
    ("model", "column"),
    [
        (IV, "distance"),
        (Panel("y ~ age", entity="office"), "office"),
        (TwoPart("paid ~ age"), "paid"),
    ],
)
def test_blanks_are_refused_or_reported(model, column):
    gappy = DATA.assign(**{column: DATA[column].mask(DATA.index < 7)}).set_axis([0] * len(DATA))
    with pytest.raises(rw.RatewrightError, match=f"'{column}' is blank in 7 rows"):
        model.fit(gappy)
    with pytest.warns(rw.RatewrightWarning, match="Left out 7 rows"):
        fit = model.replace(missing="drop").fit(gappy)
    assert_allclose(fit.coefficients, model.fit(DATA[7:]).coefficients)
    assert len(fit.warnings) == 1


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Panel("y ~ age"), "entity="),
        (lambda: Panel("y ~ cred(region)", entity="office"), "cannot fit"),
        (lambda: Panel("y ~ age", entity="office", fixed={"age": 1}), "fixed="),
        (lambda: Panel("y ~ age", entity="region", period="year").fit(DATA), "repeated"),
        (lambda: IV.replace(instruments="__import__('os')"), "not allowed"),
        (lambda: IV.replace(instruments="I(attorney * 2)"), "outside the equation"),
        (lambda: IV.replace(endogenous="atorney"), "'attorney'"),
        (lambda: IV.sample(DATA), "likelihood"),
        (lambda: TwoPart("paid ~ age", exposure="years"), "cloglog"),
    ],
)
def test_mistakes_are_explained(attempt, message):
    with pytest.raises(rw.RatewrightError, match=message):
        attempt()


def chart_titles(block):
    if isinstance(block, Exhibit):
        return [title for inner in block.blocks for title in chart_titles(inner)]
    return [block.title] if isinstance(block, Chart) else []


def test_every_result_has_an_exhibit(tmp_path):
    tobit = rw.Tobit("loss ~ region + age", right="limit", distribution="lognormal").fit(DATA)
    results = {
        "Change from the base in the mean before censoring": tobit.marginal_effects(DATA),
        "Limited mean by limit": tobit.limited_expected_values(DATA, [1e3, 5e3, np.inf]),
        "Factor by limit": tobit.increased_limits(DATA, [1e3, 5e3], by="region"),
        "Credit by deductible": tobit.deductible_credits(DATA, [250, 500]),
        "Odds ratios: region": TwoPart("paid ~ region", size="lognormal").fit(DATA),
        "Effects of office": Panel("y ~ age", entity="office").fit(DATA),
        "Differences: age": IV.fit(DATA),
    }
    for title, result in results.items():
        assert title in chart_titles(exhibit(result))
    rw.report(list(results.values()), tmp_path / "page.html")
    assert "First stage" in (tmp_path / "page.html").read_text()
