"""The simulated book follows the models that it states; statsmodels and SciPy are the judges."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import ratewright as rw
from ratewright.data.levels import band_labels


@pytest.fixture(scope="module")
def book():
    book = rw.data.simulate_book(300_000, seed=1, cell_variation=0)
    # Categories spare each test a pass over 300,000 texts.
    texts = dict.fromkeys(["state", "vehicle_class", "area", "use"], "category")
    return replace(book, policies=book.policies.astype(texts))


def levels(book, rows, variable):
    if variable not in book.bands:
        return rows[variable]
    edges = book.bands[variable]
    return pd.cut(rows[variable], [-1, *edges, 200], right=False, labels=band_labels(edges))


def multiply(book, rows, table):
    product = np.ones(len(rows))
    for variable, part in table.groupby("variable"):
        by_level = part.set_index("level")["relativity"]
        product *= levels(book, rows, variable).map(by_level).to_numpy(dtype=float)
    return product


def assert_unbiased_at_every_level(book, rows, errors, variances):
    frame = pd.DataFrame({"error": errors, "variance": variances})
    variables = book.truth["variable"].unique()
    sums = pd.concat(frame.groupby(levels(book, rows, v), observed=True).sum() for v in variables)
    assert (sums["error"].abs() / np.sqrt(sums["variance"])).max() < 3.5


def test_counts_follow_the_true_frequency(book):
    rows = book.policies
    rate = book.base_frequency * multiply(book, rows, book.truth.query("model == 'frequency'"))
    mean = rate * rows["exposure"]
    assert_unbiased_at_every_level(book, rows, rows["claims"] - mean, mean)
    assert ((rows["claims"] - mean) ** 2 / mean).mean() == pytest.approx(1, abs=0.03)


def test_mean_paid_follows_the_true_severity(book):
    rows = book.claims.merge(book.policies, on=["policy_id", "year"])
    mean = book.base_severity * multiply(book, rows, book.truth.query("model == 'severity'"))
    errors = rows["paid"] / mean - 1
    assert_unbiased_at_every_level(book, rows, errors, errors.var())


def test_attorney_and_paid_follow_the_true_coefficients(book):
    claims, true = book.claims, book.coefficients.set_index(["model", "term"])["coefficient"]
    design = pd.get_dummies(claims["injury"], dtype=float).rename(columns="C(injury)[T.{}]".format)
    design = design.assign(Intercept=1.0, attorney=claims["attorney"])
    design["log(medical)"] = np.log(claims["medical"])
    logit = sm.Logit(claims["attorney"], design[true["attorney"].index]).fit(disp=False)
    assert ((logit.params - true["attorney"]) / logit.bse).abs().max() < 3.5

    terms = design[true["paid"].index[:-1]].to_numpy()
    censored, log_paid = claims["paid"].eq(claims["limit"]), np.log(claims["paid"])

    def deviance(parameters):
        z = (log_paid - terms @ parameters[:-1]) / parameters[-1]
        exact = stats.norm.logpdf(z[~censored]) - np.log(parameters[-1])
        return -2 * (exact.sum() + stats.norm.logsf(z[censored]).sum())

    best = optimize.minimize(deviance, true["paid"], method="BFGS", options={"gtol": 1})
    assert 0 < deviance(true["paid"].to_numpy()) - best.fun < stats.chi2.ppf(0.999, len(best.x))
    assert 0.01 < censored.mean() < 0.1
    assert (claims["paid"] <= claims["limit"]).all()


def test_the_tables_reconcile(book):
    policies = book.policies.set_index("policy_id")
    totals = book.claims.groupby("policy_id")["paid"].agg(["size", "sum"])
    totals = totals.reindex(policies.index, fill_value=0)
    np.testing.assert_allclose(totals, policies[["claims", "loss"]], atol=0.005)
    base, tables = book.current_plan.iloc[0], book.current_plan.iloc[1:]
    rate = base["relativity"] * multiply(book, policies, tables)
    np.testing.assert_allclose(policies["premium"], rate * policies["exposure"], atol=0.0051)


def test_each_base_is_the_most_exposed_level(book):
    for (_, variable), part in book.truth.groupby(["model", "variable"]):
        by = levels(book, book.policies, variable)
        largest = book.policies["exposure"].groupby(by, observed=True).sum().idxmax()
        assert part.set_index("level")["relativity"][largest] == 1


def test_cell_effects_move_the_counts():
    book = rw.data.simulate_book(50_000, cell_variation=0.5)
    rows = book.policies.merge(book.cell_effects)
    rate = book.base_frequency * multiply(book, rows, book.truth.query("model == 'frequency'"))
    mean = rate * rows["exposure"] * rows["effect"]
    assert_unbiased_at_every_level(book, rows, rows["claims"] - mean, mean)
    assert book.cell_effects["effect"].std() == pytest.approx(0.5, abs=0.12)


def test_the_seed_decides_and_the_book_says_that_it_is_simulated():
    first, again, other = (rw.data.simulate_book(500, seed=seed) for seed in (3, 3, 4))
    assert first.claims.equals(again.claims) and first.policies.equals(again.policies)
    assert not first.policies.equals(other.policies)
    assert repr(first).startswith("Simulated")
    with pytest.raises(rw.RatewrightError, match="policy_years"):
        rw.data.simulate_book(0)
