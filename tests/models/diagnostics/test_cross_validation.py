import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import ratewright as rw
from ratewright.models import cross_validate
from ratewright.models.splits import Folds
from tests.models.arithmetic_book import arithmetic_book

DATA = arithmetic_book().assign(policy=np.arange(150) // 30)
POISSON = rw.GLM("claims ~ a", exposure="e")


def held_out(formula, train, test):
    """Each test row's deviance under statsmodels' fit."""
    family = sm.families.Poisson()
    fit = smf.glm(formula, train, family=family, exposure=train["e"]).fit(tol=1e-12)
    mean = np.asarray(fit.predict(test, exposure=test["e"]))
    return family.resid_dev(test["claims"].to_numpy(), mean) ** 2


def test_clusters_are_held_out_whole_and_are_the_units_of_the_error():
    formulas = ["claims ~ a", "claims ~ a + b + x"]
    result = cross_validate(
        formulas, DATA.sample(frac=1, random_state=1), like=POISSON, cluster="policy"
    )
    by_policy = np.array(
        [
            [held_out(f, DATA.drop(index=rows.index), rows).sum() for f in formulas]
            for _, rows in DATA.groupby("policy")
        ]
    )
    np.testing.assert_allclose(result.table["deviance"], by_policy.sum(axis=0), rtol=1e-6)
    gaps, exposure = by_policy[:, 1] - by_policy[:, 0], DATA.groupby("policy")["e"].sum()
    centred = gaps - gaps.sum() * exposure / exposure.sum()
    expected = [gaps.sum(), np.sqrt(5 / 4 * (centred**2).sum())]
    assert list(result.table.iloc[1][["difference", "std_error"]]) == pytest.approx(expected, 1e-4)


def test_by_time_trains_on_earlier_periods_only():
    result = cross_validate(POISSON, DATA, period="year")
    expected = {
        str(year): held_out(
            "claims ~ a", DATA[DATA["year"] < year], DATA[DATA["year"] == year]
        ).sum()
        for year in (2021, 2022)
    }
    assert result.folds["model 1"].to_dict() == pytest.approx(expected, rel=1e-6)


def test_a_formula_takes_the_bases_and_fixed_levels_of_its_own_variables_only():
    model = POISSON.replace(formula="claims ~ a + b", base={"b": "v"}, fixed={"a": {"Q": 1.2}})
    result = cross_validate([model, "claims ~ x"], DATA, period="year", folds=1)
    expected = held_out("claims ~ x", DATA[DATA["year"] < 2022], DATA[DATA["year"] == 2022])
    assert result.table["deviance"].iloc[1] == pytest.approx(expected.sum(), rel=1e-6)


def test_a_strength_chosen_inside_a_fold_keeps_clusters_whole(monkeypatch):
    deal, policies = Folds.of_rows, []

    def watched(folds, rows, clusters=None):
        policies.append(clusters)
        return deal(folds, rows, clusters)

    monkeypatch.setattr(Folds, "of_rows", watched)
    model = POISSON.replace(penalty=rw.models.Ridge(folds=2))
    cross_validate(model, DATA, cluster="policy", period="year", folds=1)
    np.testing.assert_array_equal(policies[-1], DATA.loc[DATA["year"] < 2022, "policy"])


def test_a_fit_whose_terms_were_chosen_on_these_rows_is_said_to_be_flattered():
    fit = rw.models.stepwise(POISSON, DATA).fit
    with pytest.warns(rw.RatewrightWarning, match="flatters its score"):
        cross_validate(fit, DATA, folds=2)
    assert "after selection" in rw.models.term_tests(fit, DATA).test


def test_the_seed_decides_the_folds():
    first, again, other = (cross_validate(POISSON, DATA, seed=s).table for s in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(("rows", "said"), [([149], "Absent.*'a Z'"), ([0, 149], "held at 0.*T.Z")])
def test_a_level_that_training_cannot_estimate_is_rated_at_the_base(rows, said):
    data = DATA.assign(year=DATA.index // 100)
    data.loc[rows, "a"], data.loc[0, "claims"], data.loc[149, "claims"] = "Z", 0, 2
    with pytest.warns(rw.RatewrightWarning, match=said):
        result = cross_validate(POISSON.replace(base="first"), data, period="year")
    pooled = data.replace({"a": {"Z": "P"}})
    expected = held_out("claims ~ a", pooled[:100], pooled[100:]).sum()
    assert result.table["deviance"].item() == pytest.approx(expected, rel=1e-6)
    assert len(result.notes) == 1


def test_a_base_without_claims_in_training_is_pooled_too():
    data = DATA.assign(year=DATA.index // 100)
    data.loc[(data["a"] == "P") & (data["year"] == 0), "claims"] = 0
    with pytest.warns(rw.RatewrightWarning, match="held at 0"):
        result = cross_validate(POISSON.replace(base="first"), data, period="year")
    pools = (data.replace({"a": {level: "P"}}) for level in "QR")
    options = [held_out("claims ~ a", each[:100], each[100:]).sum() for each in pools]
    assert np.isclose(result.table["deviance"].item(), options, rtol=1e-5).any()


@pytest.mark.parametrize(
    "model",
    [
        POISSON.replace(formula="claims ~ x + cred(a, b)"),
        POISSON.replace(formula="claims ~ a + x", fixed={"a": {"Q": 1.2}}, base="first"),
        POISSON.replace(formula="claims ~ a + x", penalty=rw.models.Ridge(0.1)),
    ],
)
def test_a_fold_equals_a_fit_from_cold(model):
    train, test = DATA[DATA["year"] < 2022], DATA[DATA["year"] == 2022]
    expected = (rw.models.residuals(model.fit(train), test) ** 2).sum()
    found = cross_validate(model, DATA, period="year", folds=1).table["deviance"].item()
    assert found == pytest.approx(expected, rel=1e-5)


def test_tobits_are_scored_by_their_likelihood_in_money():
    train, test = DATA[DATA["year"] < 2022], DATA[DATA["year"] == 2022]
    models = [rw.Tobit("amount ~ a", right=250, distribution=d) for d in ("normal", "lognormal")]
    expected = []
    for model in models:
        fit = model.fit(train)
        centre, sigma = fit.predict(test, "link"), fit.stats["sigma"]
        law = (
            stats.lognorm(sigma, scale=np.exp(centre))
            if model.is_lognormal
            else stats.norm(centre, sigma)
        )
        logs = np.where(test["amount"] >= 250, law.logsf(250), law.logpdf(test["amount"]))
        expected.append(-2 * logs.sum())
    found = cross_validate(models, DATA, period="year", folds=1).table["deviance"]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_candidates_are_scored_on_the_rows_that_all_can_use():
    data = DATA.assign(x=DATA["x"].mask(DATA.index < 4))
    with pytest.warns(rw.RatewrightWarning) as said:
        result = cross_validate([POISSON.replace(missing="drop"), "claims ~ x"], data)
    assert any("leaves them out: 4 rows" in str(each.message) for each in said)
    assert result.folds["rows"].sum() == 146


@pytest.mark.parametrize(
    ("candidates", "options", "message"),
    [
        ([POISSON, "loss ~ a"], {}, "differ in their response"),
        (["claims ~ a"], {}, "like="),
        (POISSON, {"seed": -1}, "seed must be"),
        (["claims ~ a"], {"like": "poisson"}, "like= takes a model"),
        (POISSON, {"folds": 1}, "at least 2"),
        (POISSON, {"cluster": "c"}, "2 clusters cannot fill 5"),
        (POISSON, {"period": "year", "folds": 3}, "3 periods"),
        ([POISSON, rw.Tobit("paid ~ a")], {}, "no deviance in common"),
    ],
)
def test_mistakes_are_named(candidates, options, message):
    with pytest.raises(rw.RatewrightError, match=message):
        cross_validate(candidates, DATA, **options)
