"""Saved fits. `python -m tests.storage.test_fits` stores a file for each case that has none."""

import dataclasses
import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ratewright as rw
from ratewright.models import ElasticNet, Fit, Lasso, LogLinear, Panel, Ridge, TwoPart, TwoStage
from ratewright.models.engine.estimation import Status
from ratewright.models.glm import FAMILIES
from ratewright.storage import fits
from ratewright.storage.fit_schema import FitSchema
from ratewright.storage.fits import fit_from_document, fit_to_document
from tests.claims import simulated_claims

STORED = Path(__file__).parent / "saved_fits"
DATA = simulated_claims().assign(
    twin=lambda it: it.age,
    eastern=lambda it: it.claims * (it.region != "West"),
    lapsed=lambda it: np.where(it.attorney, "Yes", "No"),
    cell=np.arange(600) % 260,
    **{"Sum Paid": lambda it: it.paid},
)
MODELS = {
    "poisson": rw.GLM(
        "claims ~ C(region) * band(age, 3) + standardize(log(medical)) + center(year)",
        exposure="years",
        fixed={"region": {"West": 1.1}},
    ),
    "splines": rw.GLM(
        'loss ~ bs(age, df=4) + cr(medical, df=3, constraints="center")', "gamma", weights="w"
    ),
    "groups": rw.GLM(
        'paid ~ group(region, {"Sea": ["East", "West"]}) + group(age, min_exposure=15) + C(limit)',
        "tweedie",
        power=1.5,
        missing="level",
    ),
    "negative_binomial": rw.GLM("claims ~ region", "negative_binomial", offset="log(years)"),
    "credibility": rw.GLM("claims ~ region + cred(office)", exposure="years"),
    "logistic": rw.Logistic("attorney ~ lawyers + region", base={"region": "West"}),
    "tobit": rw.Tobit("net ~ medical + region", left=0, right=np.inf),
    "lognormal_tobit": rw.Tobit(
        "loss ~ log(medical)", right="limit", truncation=10, distribution="lognormal"
    ),
    "penalised": rw.GLM("loss ~ region + age", "gamma", penalty=Ridge(5.0)),
    "log_linear": LogLinear("loss ~ log(medical) + region"),
    "two_part": TwoPart("paid ~ region", size="lognormal", size_terms="log(medical)"),
    "fixed_effects": Panel("log(loss) ~ attorney", entity="office", period="year"),
    "random_effects": Panel("log(loss) ~ attorney", entity="office", effects="random", weights="w"),
    "two_stage": TwoStage(
        "log(loss) ~ attorney + region", endogenous="attorney", instruments="lawyers + distance"
    ),
}
# The rest of what a file can hold. The tests only open these.
STORED_ONLY = {
    "unestimated": rw.GLM("eastern ~ region + age + twin + floor", "quasipoisson", missing="drop"),
    "inverse_gaussian": rw.GLM("loss ~ 0 + region + I(age < 40)", "inverse_gaussian"),
    "gaussian": rw.GLM('Q("Sum Paid") ~ C(region, Treatment("West")):C(attorney)', "gaussian"),
    "probit": rw.GLM("attorney ~ band(floor, [400])", "binomial", link="probit", missing="level"),
    "cloglog": rw.Logistic("lapsed ~ region", link="cloglog", base="first"),
    "estimated_power": rw.GLM("paid ~ region", "tweedie", exposure="years"),
    "cells": rw.GLM("loss ~ cred(region, attorney)", "gamma"),
    "wide": rw.GLM("loss ~ C(cell) + attorney", "gamma"),
    "auto": rw.GLM('loss ~ auto(medical, monotone="increasing") + auto(region)', "gamma"),
    "lasso": rw.GLM(
        "loss ~ region",
        "gamma",
        penalty=Lasso(0.01, toward={"region": {"East": 1.2, "North": 1, "West": 1}}),
    ),
    "elastic_net": rw.GLM(
        "loss ~ region + attorney", "gamma", penalty=ElasticNet(terms=["region"])
    ),
    "two_part_gamma": TwoPart("paid ~ region", link="log"),
}
OPTIONS = {
    "logistic": {"cluster": "office"},
    "two_stage": {"cluster": "office"},
    "gaussian": {"covariance": "HC1"},
}
FIGURES = ["relativity", "lower", "exposure", "observed", "fitted", "credibility"]


@cache
def fitted(name):
    return (MODELS | STORED_ONLY)[name].fit(DATA, **OPTIONS.get(name, {}))


def first_predictions(fit):
    return fit.predict(DATA.head(12).fillna({"floor": 300}))


@cache
def stored_table(name):
    return pd.read_csv(STORED / f"{name}.csv")


def last_figures(fit):
    """Figures that need the covariance and the totals by level, which predictions do not."""
    return fit.relativities()[FIGURES].tail(3).astype(float)


def assert_same(loaded, fit, data=DATA):
    assert type(loaded) is type(fit) and loaded.model == fit.model
    for kind in getattr(fit, "kinds", ("response", "chance", "size")):
        pd.testing.assert_series_equal(
            loaded.predict(data, kind), fit.predict(data, kind), check_exact=True
        )
    tables = loaded.tables()
    for name, table in fit.tables().items():
        pd.testing.assert_frame_equal(tables[name], table, rtol=1e-12)
    pd.testing.assert_series_equal(loaded.stats, fit.stats, check_exact=True)
    assert (repr(loaded), loaded.warnings) == (repr(fit), fit.warnings)


def through_json(fit):
    return fit_from_document(json.loads(json.dumps(fit_to_document(fit), allow_nan=False)))


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_comes_back_whole(name):
    assert_same(through_json(fitted(name)), fitted(name))


def test_a_new_process_predicts_the_same(tmp_path):
    for name in MODELS:
        rw.save(fitted(name), tmp_path / f"{name}.json")
    DATA.to_parquet(tmp_path / "rows.parquet")
    script = (
        "import pathlib, pandas as pd, ratewright as rw; rows = pd.read_parquet('rows.parquet');"
        "files = pathlib.Path().glob('*.json');"
        "pd.DataFrame({f.stem: rw.load(f).predict(rows) for f in files}).to_parquet('out.parquet')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    predicted = pd.read_parquet(tmp_path / "out.parquet")
    for name in MODELS:
        np.testing.assert_allclose(predicted[name], fitted(name).predict(DATA), rtol=1e-13)


@pytest.mark.filterwarnings("ignore:.*no finite estimate:ratewright.RatewrightWarning")
@pytest.mark.parametrize("name", MODELS | STORED_ONLY)
def test_files_of_earlier_releases_open(name):
    fit, expected = rw.load(STORED / f"{name}.json"), stored_table("predictions")
    np.testing.assert_allclose(first_predictions(fit), expected[name], rtol=1e-11)
    figures = stored_table("relativities").set_index("fit").loc[[name]]
    np.testing.assert_allclose(last_figures(fit), figures, rtol=1e-9)
    is_penalised = name in ("penalised", "lasso", "elastic_net")
    assert fit.coefficients["std_error"].notna().any() != is_penalised


def test_the_stored_files_hold_every_kind_of_model_and_variable():
    stored = [json.loads(path.read_text())["fit"] for path in STORED.glob("*.json")]
    assert {it["model"] for it in stored} == set(fits._MODELS)
    assert {it["options"].get("family") for it in stored} >= set(FAMILIES)
    variables = {each["type"] for it in stored for each in it.get("variables", [])}
    assert variables == {"factor", "cells", "number", "spline"}
    assert any(it["covariance"]["wide"] for it in stored if "covariance" in it)
    assert set(fits._STATUSES.values()) == set(Status)


def test_every_field_of_a_fit_is_stored():
    unstored = {each.name for each in dataclasses.fields(Fit)} - set(FitSchema.model_fields)
    # The design is rebuilt from the variables; the account of a selection is left out on purpose.
    assert unstored == {"design", "selection"}


@pytest.mark.parametrize("term", ["C(cell)", "cred(cell)"])
def test_a_wide_factor_keeps_its_compact_covariance(term):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"cell": np.arange(3000) % 300, "x": random.normal(5, 1, 3000)})
    data["amount"] = random.gamma(5, np.exp(np.sin(data.cell)))
    fit = rw.GLM(f"amount ~ {term} + x", "gamma").fit(data)
    assert_same(through_json(fit), fit, data)
    document = fit_to_document(fit)
    assert document["covariance"]["matrix"]["shape"] == [2, 2]
    document["covariance"]["wide"]["indices"][0] = 10**6
    with pytest.raises(rw.RatewrightError, match="loadings"):
        fit_from_document(document)


def test_aliases_infinite_estimates_and_exclusions_survive():
    with pytest.warns(rw.RatewrightWarning):
        fit = STORED_ONLY["unestimated"].fit(DATA)
    loaded = through_json(fit)
    assert_same(loaded, fit, DATA.dropna())
    assert loaded.exclusions == fit.exclusions and len(loaded.warnings) == 3
    assert np.isnan(loaded.stats.aic) and np.isinf(loaded.coefficients.estimate).any()


def test_a_file_holds_no_rows():
    small, large = (
        json.dumps(fit_to_document(MODELS["log_linear"].fit(simulated_claims(rows))))
        for rows in (600, 20_000)
    )
    assert len(large) < 1.1 * len(small) and "O07" not in large


def places(node, path=()):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(min(len(node), 2)):
            yield (*path, key)
            yield from places(node[key], (*path, key))


@pytest.mark.parametrize("name", ["lognormal_tobit", "credibility", "two_stage"])
def test_damage_anywhere_is_refused_or_harmless(name):
    document, refused, rows = fit_to_document(fitted(name)), 0, DATA.head(3)
    text = json.dumps(document)
    for *path, key in places(document):
        for junk in ("delete", None, "x", [], -1):
            node = damaged = json.loads(text)
            for step in path:
                node = node[step]
            if junk == "delete":
                del node[key]
            else:
                node[key] = junk
            try:
                fit_from_document(damaged).predict(rows)
            except rw.RatewrightError:
                refused += 1
    assert refused > 300


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.update(model="os.system"),
        lambda d: d.update(formula="claims ~ __import__('os').getcwd()"),
        lambda d: d["variables"][0].update(expression="open('x')"),
        lambda d: d["roles"].update(exposure="().__class__"),
        lambda d: d["roles"].clear(),
        lambda d: d["variables"][0]["levels"].reverse(),
        lambda d: d["estimates"]["values"].__setitem__(0, "NaN"),
        lambda d: d["covariance"]["matrix"].update(shape=[10**9, 10**9]),
    ],
)
def test_a_file_cannot_run_code_or_disagree_with_itself(change):
    document = fit_to_document(fitted("poisson"))
    change(document)
    with pytest.raises(rw.RatewrightError, match="damaged"):
        fit_from_document(document)


if __name__ == "__main__":
    predictions = pd.read_csv(STORED / "predictions.csv", dtype=str)
    figures = [pd.read_csv(STORED / "relativities.csv", dtype=str)]
    for name in MODELS | STORED_ONLY:
        if not (STORED / f"{name}.json").exists():
            rw.save(fitted(name), STORED / f"{name}.json")
            predictions[name] = first_predictions(fitted(name))
            figures.append(last_figures(fitted(name)).assign(fit=name))
    predictions.to_csv(STORED / "predictions.csv", index=False)
    pd.concat(figures).to_csv(STORED / "relativities.csv", index=False)
