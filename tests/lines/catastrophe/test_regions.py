"""Regional frequencies. regions.csv and printed_results.csv are from Gogol, "An Actuarial Approach
to Property Catastrophe Cover Rating"; recomputed_results.csv is a separate run of its method."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import ratewright as rw
from ratewright import RatewrightError, RatewrightWarning
from ratewright.errors import noting
from ratewright.lines.catastrophe import fit_pareto, fit_regions, geography, price_layer
from ratewright.lines.catastrophe.pareto import pareto_shares

REGIONS, PRINTED, RECOMPUTED = (
    pd.read_csv(Path(__file__).parent / f"{name}.csv")
    for name in ("regions", "printed_results", "recomputed_results")
)
COUNTS = ["n_8_16", "n_16_32", "n_32_64", "n_over_64"]


def fit(regions=REGIONS, **options):
    usual = {
        "counts": COUNTS,
        "years": 41,
        "predictors": ["x1", "x2", "x3"],
        "top_predictors": ["x4"],
    }
    return fit_regions(regions, **usual | options)


def grid(table, name):
    return table[name].to_numpy().reshape(table.index.levshape)


def like(table, prefix):
    return table.filter(regex=f"^{prefix}_(\\d|over)").to_numpy()


@pytest.fixture(scope="module")
def stated():
    return fit()


def test_a_predictor_that_no_interval_uses_draws_a_warning():
    regions = pd.DataFrame({"region": [*"abc"], "coast": [0, 1, 2], "n": [1, 2, 4], "m": [1, 2, 4]})
    options = {"years": 10, "predictors": ["coast"], "edges": [0.1, 0.2]}
    with pytest.warns(RatewrightWarning, match="No interval uses 'coast'"):
        fit_regions(regions, ["n", "m"], **options)
    kept = fit_regions(regions, ["n", "m"], drop_positive=False, **options)
    assert kept.coefficients["coast"].tolist() == approx([np.log(2)] * 3)


def test_the_stated_method(stated):
    assert grid(stated.bands, "actual").sum(axis=0).tolist() == [252, 104, 54, 37]
    assert grid(stated.intervals, "fitted") == approx(like(RECOMPUTED, "fitted"), abs=1e-4)
    assert grid(stated.bands, "rated") == approx(like(RECOMPUTED, "rated"), abs=1e-4)
    assert stated.table["frequency"].tolist() == approx(
        RECOMPUTED["annual_frequency"].tolist(), abs=1e-5
    )
    assert stated.table["q"].tolist() == approx(RECOMPUTED["pareto_q"].tolist(), abs=1e-4)
    assert stated.constants["k"].tolist() == [9, 9, 6, 6, 9, 9, 9]
    assert price_layer(stated.curve(23), attachment=0.2, limit=2).cost_ratio == approx(
        0.04245, abs=5e-6
    )


def test_table_3_and_exhibit_3(stated):
    expected = [
        [3.6958, -0.0250, -0.1665, -0.0840, np.nan],
        [2.3126, -0.00005, -0.1077, -0.4619, np.nan],
        [4.1690, -0.0954, -0.0353, np.nan, np.nan],
        [6.4558, -0.0303, -0.0691, -0.2388, -2.7226],
        [6.1478, -0.1019, -0.0021, -0.8078, np.nan],
        [5.1708, -0.0470, -0.0871, -0.7193, np.nan],
        [5.2519, -0.0370, -0.1285, -0.4197, np.nan],
    ]
    assert stated.coefficients.to_numpy() == approx(np.array(expected), abs=6e-5, nan_ok=True)
    gaps = np.abs(grid(stated.bands, "fitted") - like(PRINTED, "fitted")).max(axis=0)
    assert (gaps < [0.12, 0.015, 0.015, 0.015]).all()
    assert fit(drop_positive=False).coefficients.loc["32-64%", "x3"] > 0


def test_exhibit_4_follows_from_the_papers_two_slips(stated):
    miskeyed = fit(REGIONS.assign(n_8_16=REGIONS["n_8_16"] - 10 * (REGIONS["region"] == 26)))
    assert miskeyed.coefficients.loc[">8%"].iloc[:4].tolist() == approx(
        [5.393, -0.035, -0.119, -0.596], abs=0.004
    )
    smooth = grid(miskeyed.intervals, "fitted")[:, -1]
    result = fit(
        REGIONS.assign(own=smooth * 447 / smooth.sum()), fitted={">8%": "own"}, k={">16%": 6}
    )
    for run, bounds in [(result, [0.02, 0.0012, 0.006]), (stated, [0.385, 0.0145, 0.075])]:
        gaps = [
            grid(run.bands, "rated") - like(PRINTED, "rated"),
            run.table["frequency"].to_numpy() - PRINTED["annual_frequency"].to_numpy(),
            run.table["q"].to_numpy() - PRINTED["pareto_q"].to_numpy(),
        ]
        assert (np.array([np.abs(gap).max() for gap in gaps]) < bounds).all()


def test_the_printed_counts_give_every_printed_q():
    shapes = [fit_pareto(row) for row in like(PRINTED, "rated")]
    assert shapes == approx(PRINTED["pareto_q"].tolist(), abs=0.006)
    shares = pareto_shares(PRINTED["pareto_q"], np.array([0.08, 0.16, 0.32, 0.64]))
    totals = like(PRINTED, "rated").sum(axis=1, keepdims=True)
    assert totals * shares == approx(like(PRINTED, "pareto"), abs=0.025)


def test_pareto_counts_are_the_total_times_the_shares(stated):
    u = 2**-1.2854
    shares = np.array([1 - u, u - u**2, u**2 - u**3, u**3])
    assert stated.bands.loc["23", "pareto"].to_numpy() == approx(0.2608 * 41 * shares, abs=1e-3)


def test_the_bounds_of_appendix_b(stated):
    # The printed upper bounds, 0.146 and 0.215, do not follow from the formula; these do.
    high = stated.constants["variation_high"].to_numpy()
    assert [high[[0, 1, 4, 5, 6]].mean(), high[[2, 3]].mean()] == approx([0.168, 0.291], abs=6e-4)
    low = stated.constants["variation_low"].to_numpy()
    assert [low[[0, 1, 4, 5, 6]].mean(), low[[2, 3]].mean()] == approx([0.049, 0.064], abs=6e-4)


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.integers(2, 5), st.floats(0.1, 50))
def test_invariants(seed, bands, k):
    random = np.random.default_rng(seed)
    names = [f"band_{at}" for at in range(bands)]
    table = pd.DataFrame(1 + random.poisson(12 / 2 ** np.arange(bands), (6, bands)), columns=names)
    table = table.assign(region=list("fedcba"), x=random.normal(size=6))

    def run(k):
        edges = 0.05 * 2.0 ** np.arange(bands)
        with noting(silently=True):  # A random predictor may serve no interval.
            return fit_regions(table, names, years=20, predictors=["x"], edges=edges, k=k)

    result = run(k)
    actual, fitted, weighted = (grid(result.intervals, n) for n in ("actual", "fitted", "weighted"))
    assert fitted.sum(axis=0) == approx(actual.sum(axis=0))
    assert grid(result.intervals, "z") == approx(fitted / (fitted + k))
    assert ((weighted - actual) * (weighted - fitted) <= 1e-9).all()
    assert grid(result.bands, "rated").sum(axis=1) == approx(weighted[:, -1])
    assert grid(run(1e10).intervals, "weighted") == approx(fitted)
    assert grid(run(0).bands, "rated") == approx(table[names].to_numpy())


@given(st.floats(0.1, 4), st.floats(1.2, 3))
def test_exact_shares_return_their_own_q(q, step):
    u = step**-q
    shares = [1 - u, u - u**2, u**2 - u**3, u**3]
    assert fit_pareto(shares, edges=0.1 * step ** np.arange(4)) == approx(q, abs=1e-6)


def test_raw_counts_with_an_empty_band_have_no_q():
    with pytest.warns(RatewrightWarning, match="Pareto parameter is blank"):
        table = fit(k=0).table
    assert table["q"].isna().tolist() == (REGIONS[COUNTS] == 0).any(axis=1).tolist()


PLACES = pd.DataFrame(
    {"latitude": 30, "longitude": [-95, 90, -120], "area": [260, 58, 150], "coast_distance": 40}
)


def test_geography():
    table = geography(PLACES)
    assert table["off_centre"].tolist() == [0, 2, 6]
    assert table["log_log_area"].tolist() == approx([1.716, 1.401, 1.612], abs=5e-4)
    assert table["log_log_coast"][0] == approx(1.305, abs=5e-4)
    assert "off_centre" not in PLACES


def test_the_exhibits(stated, tmp_path):
    results = [stated, price_layer(stated.curve(23), attachment=0.2, limit=2)]
    page = rw.report(results, tmp_path / "cover.html").read_text()
    assert all(text in page for text in ("Pareto counts", "4.245%", "record, developed"))
    assert results[1].exceedance["observed"].dropna().tolist() == approx(
        np.array([11, 4, 1, 0]) / 41
    )
    assert rw.export(results, tmp_path / "cover.xlsx").stat().st_size
    assert len(pd.read_csv(rw.export(stated, tmp_path / "regions.csv"))) == 28


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(REGIONS.assign(n_16_32=-1)), "'n_16_32' is negative"),
        (lambda: fit(REGIONS.assign(n_over_64=0)), "No region has an event in >64%"),
        (lambda: fit(REGIONS.assign(region=1)), "'region' repeats"),
        (lambda: fit(REGIONS.assign(x2=6)), "constant"),
        (lambda: fit(REGIONS[:5]), "5 regions for 5 coefficients"),
        (lambda: fit(k=-1), "k must be"),
        (lambda: fit(k={">17%": 1}), "Did you mean"),
        (lambda: fit(years=0), "years must be"),
        (lambda: fit(edges=[0.08, 0.32, 0.16, 0.64]), "rising"),
        (lambda: fit(counts=COUNTS[:3]), "a column for each"),
        (lambda: fit().curve("Atlantis"), "no region 'Atlantis'"),
        (lambda: fit_pareto([3, 1, 2, 0]), "count of zero"),
        (lambda: geography(PLACES.assign(area=1)), "'area' is 1 or less"),
        (lambda: geography(PLACES.assign(coast_distance=0.5)), "'coast_distance' is 1 or less"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(RatewrightError, match=message):
        call()
