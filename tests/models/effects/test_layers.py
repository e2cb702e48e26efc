from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import ratewright as rw
from tests.claims import simulated_claims

DATA = simulated_claims()
BOOK = DATA.head(5)


@pytest.fixture(scope="module", params=["normal", "lognormal"])
def fit(request):
    options = {"right": "limit", "offset": "years / 10", "distribution": request.param}
    return rw.Tobit("loss ~ log(medical) + region", **options).fit(DATA)


def survival(fit, rows):
    centre, scale = (
        fit.predict(rows, "link").to_numpy(),
        np.log if fit.model.is_lognormal else float,
    )
    return lambda x: special.ndtr((centre - scale(x)) / fit.stats.sigma)


def layer(fit, rows, weights, low, high):
    each, weights = survival(fit, rows), np.asarray(weights) / np.sum(weights)
    return integrate.quad(
        lambda x: weights @ each(x),
        low,
        min(high, 1e7),
        points=[1e4, 1e5] if high > 1e6 else None,
        limit=200,
    )[0]


def test_the_three_tables_match_integration(fit):
    limits = [1000, 5000, np.inf]
    values = np.array([layer(fit, BOOK, BOOK.w, 0, limit) for limit in limits])
    table = fit.limited_expected_values(BOOK, limits, weights="w").table
    assert_allclose(table.limited_expected_value, values, rtol=1e-7)
    assert_allclose(table.share_of_mean, values / values[-1], rtol=1e-7)
    chances = [np.average(survival(fit, BOOK)(limit), weights=BOOK.w) for limit in limits]
    assert_allclose(table.chance_above, chances)
    factors = fit.increased_limits(BOOK, [np.inf, 1000], basic=5000, weights="w").table
    assert_allclose(factors.factor, values / values[1], rtol=1e-7)
    assert factors.loc[1, ["std_error", "lower", "upper"]].tolist() == [0, 1, 1]
    assert factors.upper[0] < 1 < factors.lower[2] < factors.factor[2] < factors.upper[2]
    credits = fit.deductible_credits(BOOK, [0, 1000], base=250, limit=5000, weights="w").table
    paid = np.array([layer(fit, BOOK, BOOK.w, start, 5000) for start in (0, 250, 1000)])
    assert_allclose(credits.credit, 1 - paid / paid[1], atol=1e-9)
    assert credits.payment_per_claim[2] == pytest.approx(paid[2] / chances[0])


def test_errors_are_the_delta_methods_with_sigma_included(fit):
    def tables(fit):
        return [
            fit.limited_expected_values(BOOK, 3000).table.iloc[-1, 1:3],
            fit.increased_limits(BOOK, [1000, 9000]).table.iloc[-1, 1:3],
            fit.deductible_credits(BOOK, 500).table.iloc[-1, 1:3],
        ]

    def figures(estimates):
        statistics = {**fit.statistics, "sigma": np.exp(estimates[-1])}
        return np.array(tables(replace(fit, estimates=estimates, statistics=statistics)))[:, 0]

    covariance = fit.covariance.dense()
    steps = np.diag(1e-3 * np.sqrt(np.diag(covariance)))
    slopes = np.array(
        [(figures(fit.estimates + h) - figures(fit.estimates - h)) / (2 * h.sum()) for h in steps]
    )
    expected = np.sqrt(np.diag(slopes.T @ covariance @ slopes))
    assert_allclose(np.array(tables(fit))[:, 1], expected, rtol=1e-5)


def test_a_table_by_level_equals_the_table_of_its_rows(fit):
    table = fit.increased_limits(DATA, [1000, 5000], by="region").table
    assert list(table.level) == ["East"] * 2 + ["North"] * 2 + ["West"] * 2
    alone = fit.increased_limits(DATA[DATA.region == "West"], [1000, 5000]).table
    assert_allclose(table.iloc[4:, 1:], alone)


def test_truncated_claims_recover_the_ground_up_book():
    # Small claims have the high deductible, so the claims seen are a lopsided sample.
    random = np.random.default_rng(1)
    book = pd.DataFrame({"large": random.integers(0, 2, 30_000)})
    book["loss"] = random.lognormal(7 + 1.5 * book.large, 1)
    book["deductible"] = np.where(book.large, 250, 1000)
    seen = book[book.loss > book.deductible]
    fit = rw.Tobit("loss ~ large", right=20_000, truncation="deductible", distribution="lognormal")
    fit = fit.fit(seen)
    with pytest.warns(rw.RatewrightWarning, match="No claim of 250 or less"):
        row = fit.limited_expected_values(seen, 10_000).table.iloc[0]
    assert row.lower < book.loss.clip(upper=10_000).mean() < row.upper < 1.05 * row.lower
    risks = fit.limited_expected_values(book[["large"]], 10_000, rows="risks").table.iloc[0]
    assert risks.limited_expected_value == pytest.approx(row.limited_expected_value, rel=0.01)
    credit = fit.deductible_credits(seen, 2000, base=250).table.credit[1]
    paid = [(book.loss - deductible).clip(lower=0).sum() for deductible in (250, 2000)]
    assert credit == pytest.approx(1 - paid[1] / paid[0], abs=0.005)

    few = seen.head(6)
    counts = 1 / np.diag([survival(fit, few)(point) for point in few.deductible])
    beyond = np.average(survival(fit, few)(250), weights=counts)
    found = fit.limited_expected_values(few, 5000, above=250).table.limited_expected_value[0]
    assert found == pytest.approx(250 + layer(fit, few, counts, 250, 5000) / beyond)
    with pytest.raises(rw.RatewrightError, match='rows="risks"'):
        fit.increased_limits(book[["large"]], [1000, 5000])


def test_bad_amounts_are_explained(fit):
    for call, message in [
        (lambda: fit.limited_expected_values(BOOK, [-5]), "negative"),
        (lambda: fit.limited_expected_values(BOOK, "limit"), "units"),
        (lambda: fit.increased_limits(BOOK, [0, 100]), "not above"),
        (lambda: fit.deductible_credits(BOOK, [500], limit=500), "not above"),
        (lambda: fit.deductible_credits(BOOK, [500], weight="w"), "'weights'"),
        (lambda: fit.increased_limits(BOOK, [500], confidence=95), "above 0 and below 1"),
    ]:
        with pytest.raises(rw.RatewrightError, match=message):
            call()
