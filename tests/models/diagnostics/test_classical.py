import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import ratewright as rw
from ratewright.models import cramers_v, minimum_bias, one_way, two_way, variance_inflation
from tests.models.arithmetic_book import MODELS, arithmetic_book

DATA = arithmetic_book()
FOUR = pd.DataFrame(
    {
        "class": ["10", "10", None, "2"],
        "use": ["a", "b", "a", "a"],
        "years": [9, 1, 5, 2],
        "claims": [3, 1, 0, 1],
        "loss": [900, 1000, 0, 190],
        "premium": [80, 20, 50, 100],
    }
)
AMOUNTS = {"exposure": "years", "claims": "claims", "loss": "loss", "premium": "premium"}


def test_one_way_keeps_blanks_and_divides_totals():
    result = one_way(FOUR, by="class", **AMOUNTS)
    table = result.table.loc["class"]
    assert list(table.index) == ["2", "10", "Missing"]
    assert table["premium"].sum() == result.total["premium"].item() == 250
    assert list(table["pure_premium"]) == [95, 190, 0]
    assert list(table["relativity"]) == [0.5, 1, 0]
    np.testing.assert_array_equal(table["severity"], [190, 475, np.nan])
    rebased = one_way(FOUR, by="class", base={"class": 2}, **AMOUNTS)
    assert list(rebased.table["relativity"]) == [1, 2, 0]


def test_a_base_without_losses_is_named():
    with pytest.warns(rw.RatewrightWarning, match="'class', 'Missing', has no pure premium"):
        result = one_way(FOUR, by="class", base={"class": "Missing"}, **AMOUNTS)
    assert result.table["relativity"].isna().all()


def test_one_way_bands_numbers_and_takes_terms():
    data = DATA.assign(x=DATA["x"].mask(DATA.index < 2))
    assert len(one_way(data, by="x").table) == 13
    assert len(one_way(data, by="C(x)").table) == data["x"].nunique() + 1
    rows = one_way(data, by="band(x, [3])").table.loc["x", "rows"].to_dict()
    assert rows == {"<3": (data["x"] < 3).sum(), "3+": (data["x"] >= 3).sum(), "Missing": 2}
    with pytest.raises(rw.RatewrightError, match="Did you mean 'year'"):
        one_way(data, by="yeer")


def test_two_way_leaves_an_empty_cell_empty():
    grid = two_way(FOUR, by=["class", "use"], **AMOUNTS).grid("pure_premium")
    assert list(grid.index) == ["2", "10", "Missing"]
    np.testing.assert_array_equal(grid, [[95, np.nan], [100, 1000], [0, np.nan]])


def test_balance_equals_the_poisson_fit():
    result = minimum_bias(DATA, by=["a", "b", "band(x, [2, 4])"], loss="claims", exposure="e")
    fit = rw.GLM("claims ~ a + b + band(x, [2, 4])", exposure="e").fit(DATA)
    np.testing.assert_allclose(result.table["relativity"], fit.relativities()["relativity"], 1e-9)
    assert result.base_rate == pytest.approx(np.exp(fit.intercept))
    np.testing.assert_allclose(result.table["balance"], 1)


@pytest.mark.parametrize(("method", "power"), [("least_squares", 0), ("chi_squared", 1)])
def test_the_other_methods_minimise_what_they_name(method, power):
    cells = DATA.groupby(["a", "b"])[["e", "loss"]].sum()
    exposure, loss = (cells[name].unstack().to_numpy() for name in cells)

    def misfit(logs):
        fitted = np.exp(logs[0] + np.add.outer([0, *logs[1:3]], [0, *logs[3:]]))
        return (np.sqrt(exposure / fitted**power) * (loss / exposure - fitted)).ravel()

    best = np.exp(optimize.least_squares(misfit, [5, 0, 0, 0, 0], xtol=1e-14, ftol=1e-14).x)
    result = minimum_bias(
        DATA, by=["a", "b"], loss="loss", exposure="e", method=method, base="first"
    )
    np.testing.assert_allclose(
        [result.base_rate, *result.table["relativity"][[1, 2, 4, 5]]], best, 1e-6
    )


def test_minimum_bias_names_what_it_cannot_estimate():
    with pytest.raises(rw.RatewrightError, match="'same' repeat"):
        minimum_bias(DATA, by=["a", "same"], loss="claims")
    data = DATA.assign(claims=DATA["claims"].where(DATA["b"] != "w", 0))
    with pytest.warns(rw.RatewrightWarning, match="no 'claims' in 'w'"):
        result = minimum_bias(
            data, by=["a", "b"], loss="claims", base="first", method="chi_squared"
        )
    assert result.converged
    assert list(result.table["relativity"] == 0) == [False] * 5 + [True]


def test_variance_inflation_matches_r_whatever_the_base():
    # r <- cov2cor(vcov(f)[-1, -1]); det(r[i, i]) * det(r[-i, -i]) / det(r)
    for base in ("first", {"a": "R", "b": "v"}):
        table = variance_inflation(MODELS["gamma"][0].replace(base=base).fit(DATA)).table
        np.testing.assert_allclose(table["gvif"], [1.45691392, 1.02702264, 1.47409162], rtol=1e-6)
        np.testing.assert_allclose(table["error_inflation"] ** [4, 4, 2], table["gvif"])


def test_an_aliased_term_has_infinite_inflation():
    with pytest.warns(rw.RatewrightWarning, match="Aliased"):
        fit = MODELS["aliased"][0].fit(DATA)
    assert variance_inflation(fit).table.loc["same", "gvif"] == np.inf


def test_cramers_v_matches_r():
    # sqrt(chisq.test(xtabs(e ~ a + b, d))$statistic / sum(d$e) / 2)
    table = cramers_v(DATA.assign(one=1), by=["a", "b", "same", "one"], exposure="e").table
    assert [table.loc["a", "b"]] == pytest.approx([0.108583186])
    assert table.loc["a", "same"] == pytest.approx(1)
    assert table["one"].isna().all()
    of_fit = cramers_v(DATA, by=MODELS["poisson"][0].fit(DATA)).table
    assert of_fit.loc["b", "a"] == pytest.approx(table.loc["a", "b"])
