import numpy as np
import pytest

import ratewright as rw
from ratewright import models
from ratewright.reports.blocks import Chart, HeatMap, Table, exhibit
from ratewright.reports.charts import picture
from ratewright.reports.layout import walk
from tests.models.arithmetic_book import MODELS, arithmetic_book

pytestmark = pytest.mark.filterwarnings("ignore::ratewright.RatewrightWarning")
BOOK = arithmetic_book(450)
DATA, HOLDOUT = BOOK[:300], BOOK[300:]
AWKWARD = {
    "intercept alone": rw.GLM("claims ~ 1"),
    "no intercept": rw.GLM("claims ~ 0 + a + x", exposure="e"),
    "cred and fixed": rw.GLM("claims ~ c + cred(a) + cred(a, b)", fixed={"c": {"n": 1.1}}),
    "curves": rw.GLM("loss ~ bs(x, df=4) * c + e:a + I(e * w)", "tweedie", power=1.5),
    "three ways": rw.GLM("claims ~ a * b * c", weights="w"),
    "no claims": rw.GLM("I(claims * (b != 'w')) ~ a + b", base="first"),
    "pooled": rw.GLM("claims ~ group(a, min_exposure=100) + band(x, 4)"),
    "penalised": rw.GLM("claims ~ a + x", penalty=models.Ridge(0.1)),
    "lognormal": rw.Tobit("amount ~ a + log(e)", right=250, distribution="lognormal"),
    "log-linear": models.LogLinear("amount ~ a + x"),
}


def blocks_of(result):
    """Give a result's titled blocks, having checked that every picture can be drawn."""
    blocks = [block for _, block in walk(exhibit(result))]
    pictures = [block for block in blocks if isinstance(block, Chart | HeatMap)]
    assert [block.title for block in pictures if picture(block) is None] == []
    tables = {f"table {block.title}": block for block in blocks if isinstance(block, Table)}
    return tables | {block.title: block for block in pictures}


@pytest.mark.parametrize("name", ["gaussian", "probit", "aliased", "tobit", *AWKWARD])
def test_every_kind_of_fit_and_its_diagnosis_can_be_drawn(name):
    fit = (AWKWARD.get(name) or MODELS[name][0]).fit(DATA)
    assert "table Coefficients" in blocks_of(fit)
    titles = set(blocks_of(models.diagnose(fit, DATA, HOLDOUT, by=[], period="year")))
    expected = {"Lift: holdout", "Quantile residuals against the normal"}
    if name == "probit":
        expected = {"ROC curve", "Gains", "Calibration"}
    elif name in ("tobit", "lognormal"):
        expected |= {"Censoring on the right"}
    assert expected | {"Binned residuals", "Actual against expected: year"} <= titles


def test_observed_relativities_are_ratios_of_totals():
    fit = rw.GLM("claims ~ a + x", exposure="e", base="first").fit(DATA)
    sums = DATA.groupby("a")[["claims", "e"]].sum()
    frequency = sums["claims"] / sums["e"]
    drawn = blocks_of(fit)["Relativities: a"].data
    np.testing.assert_allclose(drawn["observed_relativity"], frequency / frequency["P"])


def test_odds_ratios_and_differences_are_called_so():
    blocks = blocks_of(rw.Logistic("event ~ a", base="first").fit(DATA))
    share = DATA.groupby("a")["event"].mean()
    odds = share / (1 - share)
    np.testing.assert_allclose(
        blocks["Odds ratios: a"].data["observed_relativity"], odds / odds["P"]
    )
    assert "odds_ratio" in blocks["table Odds ratios"].data
    assert blocks_of(MODELS["tobit"][0].fit(DATA))["Differences: a"].reference == 0


def test_an_interaction_with_its_main_effects_gives_each_cell_its_own_rate():
    fit = rw.GLM("claims ~ a * c", base="first").fit(DATA)
    means = DATA.pivot_table("claims", "a", "c")
    grid = blocks_of(fit)["Relativities with main effects: a:c"].data
    np.testing.assert_allclose(grid.loc[means.index, means.columns], means / means.loc["P", "m"])


def test_the_other_results_make_a_page_and_a_workbook(tmp_path):
    small, large = (rw.GLM(f"claims ~ {terms}", exposure="e").fit(DATA) for terms in ("a", "a + b"))
    amounts = {"exposure": "e", "loss": "loss"}
    results = {
        "Relativities: b": large,
        "Lift: training": models.diagnose(large, DATA),
        "table The two models": models.nested_test(small, large, DATA),
        "table Statistics": models.side_by_side([small, large]),
        "Holdout deviance against model 1": models.cross_validate([small, large], DATA),
        "Pure premium: a": models.one_way(DATA, by="a", **amounts),
        "Exposure: x": models.one_way(DATA, by="x"),
        "Pure premium": models.two_way(DATA, by=["a", "b"], **amounts),
        "Relativities: a": models.minimum_bias(DATA, by=["a", "b"], **amounts),
    }
    for title, result in results.items():
        assert title in blocks_of(result)
    rw.report(list(results.values()), tmp_path / "page.html")
    rw.export(large, tmp_path / "fit.xlsx")
    assert "Minimum bias relativities" in (tmp_path / "page.html").read_text()
    assert (tmp_path / "fit.xlsx").stat().st_size
