"""Territories on a simulated map, and the boosted challenger."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import ratewright as rw
from ratewright.models import choose_territories, fit_challenger
from ratewright.models.selection.neighbours import neighbours

PLACE = {"area": "postcode", "x": "east", "y": "north", "degrees": False}
QUICK = {"learning_rate": 0.5, "n_iter_no_change": 3}


def simulate(side=18, rows=20_000):
    generator = np.random.default_rng(0)
    code = generator.integers(0, side**2, rows)
    book = pd.DataFrame({"postcode": code, "east": code % side, "north": code // side})
    book["use"] = np.where(generator.random(rows) < 0.2 + 0.5 * book.east / side, "work", "home")
    # Two corners are alike but apart, so no one zone may hold both.
    corners = [(book.east < 6) & (book.north < 6), (book.east >= 12) & (book.north >= 12)]
    book["region"] = corners[0] + 2 * corners[1]
    book["effect"] = 0.9 * (book.region > 0)
    mean = 0.3 * np.exp(book.effect + 0.5 * (book.use == "work"))
    return book.assign(claims=generator.poisson(mean))


@pytest.fixture(scope="module")
def book():
    return simulate()


@pytest.fixture(scope="module")
def result(book):
    return choose_territories(rw.GLM("claims ~ use"), book, zones=3, **PLACE)


def test_zones_are_contiguous_and_find_the_planted_regions(result, book, tmp_path):
    for _, zone in result.table.groupby("zone"):
        touching = cdist(*[zone[["x", "y"]]] * 2) <= 1
        assert connected_components(sparse.csr_array(touching))[0] == 1
    shares = pd.crosstab(book.region, result.zone(book), normalize="index")
    assert shares.idxmax(axis=1).nunique() == 3 and (shares.max(axis=1) > 0.85).all()
    np.testing.assert_allclose(result.zones.relativity, np.exp([0, 0.9, 0.9]), rtol=0.12)
    np.testing.assert_allclose(rw.Plan.from_fits(result.fit).rate(book), result.fit.predict(book))
    rw.report(result, tmp_path / "zones.html")


def test_smoothing_beats_the_raw_experience(result, book):
    true = book.groupby(book.postcode.astype(str)).effect.mean()
    raw = np.log(result.table.observed / result.table.expected)
    assert (np.log(result.table.smoothed) - true).std() < 0.7 * (raw - true).std()


def test_smoothing_equals_a_dense_mixed_model():
    generator, data = np.random.default_rng(1), simulate(side=7, rows=300)
    data["y"] = np.sin(data.east / 2) + 0.3 * generator.normal(size=49)[data.postcode]
    data["y"] += generator.normal(size=300)
    result = choose_territories(rw.GLM("y ~ 1", "gaussian"), data, zones=2, **PLACE)
    table = result.table
    graph = neighbours(table[["x", "y"]].to_numpy()).toarray()
    areas = (data.postcode.astype(str).to_numpy()[:, None] == table.index.to_numpy()) * 1.0

    def restricted(logs):
        precision = np.exp(logs[0]) * (np.diag(graph.sum(0)) - graph)
        prior = np.linalg.inv(precision + np.exp(logs[1]) * np.eye(len(graph)))
        inverse = np.linalg.inv(areas @ prior @ areas.T + np.exp(logs[2]) * np.eye(300))
        rest = data.y.to_numpy() - inverse.sum(0) @ data.y / inverse.sum()
        misfit = rest @ inverse @ rest - np.linalg.slogdet(inverse)[1] + np.log(inverse.sum())
        return misfit, prior @ areas.T @ inverse @ rest

    best = optimize.minimize(lambda logs: restricted(logs)[0], [0, -1, 0], bounds=[(-9, 9)] * 3)
    np.testing.assert_allclose(table.smoothed, restricted(best.x)[1], atol=0.02)


def test_neighbours_are_the_gabriel_graph_and_always_connected():
    points = np.random.default_rng(2).random((60, 2))
    squares = cdist(points, points, "sqeuclidean")
    blocked = (squares[:, None, :] + squares[None, :, :] < squares[:, :, None] - 1e-12).any(axis=2)
    np.testing.assert_array_equal(neighbours(points).toarray(), ~blocked & (squares > 0))
    line = np.outer([0, 3, 1, 2, 2], [1.0, 2.0])
    for awkward in (line, np.zeros((3, 2)), np.vstack([points, points + 100, points[:5]])):
        assert connected_components(neighbours(awkward))[0] == 1


def test_a_table_of_locations_gives_areas_without_data_a_zone(book):
    places = book[["postcode", "east", "north"]].drop_duplicates()
    data = book[book.postcode != 0].drop(columns=["east", "north"])
    result = choose_territories(rw.GLM("claims ~ use"), data, zones=3, locations=places, **PLACE)
    assert result.table.zone["0"] == result.table.zone["1"]
    assert result.table.exposure["0"] == 0
    assert np.isfinite(result.fit.predict(book)).all()
    with pytest.raises(rw.RatewrightError, match="no coordinates for 1 area of 'postcode': '5'"):
        choose_territories(
            rw.GLM("claims ~ 1"), data, locations=places[places.postcode != 5], **PLACE
        )
    with pytest.raises(rw.RatewrightError, match="'999', with no zone"):
        result.zone(pd.DataFrame({"postcode": [999]}))


def test_blank_areas_are_named_and_logged_amounts_are_expected_in_money():
    data = simulate(side=3, rows=400)
    amounts = np.random.default_rng(4).lognormal(data.east / 5, 0.6)
    data = data.assign(amount=amounts, postcode=data.postcode.mask(data.index < 10))
    fit = rw.models.LogLinear("amount ~ 1", missing="level").fit(data, "HC1")
    with pytest.warns(rw.RatewrightWarning, match="blank 'postcode' are taken as one area"):
        result = choose_territories(fit, data, zones=2, **PLACE)
    # Without smearing it would be the geometric mean, exp(0.6**2 / 2) = 1.2 times too low.
    np.testing.assert_allclose(result.table.expected, amounts.mean(), rtol=0.03)
    assert result.fit.stats.covariance == "HC1"


def test_a_flat_map_is_said_to_be_flat(book):
    flat = book.assign(claims=book.groupby("postcode").cumcount() % 2, east=book.east + 0.0)
    with pytest.warns(rw.RatewrightWarning, match="hardly more than chance"):
        choose_territories(rw.GLM("claims ~ 1"), flat, zones=2, **PLACE)


def test_belgian_zones_improve_a_holdout(shared):
    data = pd.read_parquet(shared / "data" / "beMTPL97.parquet")
    training, held = data[data.id % 2 == 0], data[data.id % 2 == 1]
    model = rw.GLM("nclaims ~ band(ageph, 5) + bm", exposure="expo")
    places = data[["postcode", "long", "lat"]]
    result = choose_territories(
        model, training, area="postcode", x="long", y="lat", locations=places
    )
    assert result.table.smoothed["1000"] > 1.4  # Brussels
    ends = [result.table.index.get_indexer(result.links[end]) for end in ("area", "neighbour")]
    zones, seen = result.table.zone.to_numpy(), result.table.exposure > 0
    inside = sparse.csr_array((zones[ends[0]] == zones[ends[1]], ends), shape=(len(zones),) * 2)
    inside.eliminate_zeros()
    assert len(set(connected_components(inside)[1][seen])) == 8
    means = [fit.predict(held) for fit in (model.fit(training), result.fit)]
    plain, zoned = (np.sum(held.nclaims * np.log(mean) - mean) for mean in means)
    assert zoned > plain + 50


@pytest.fixture(scope="module")
def crossed():
    generator, rows = np.random.default_rng(3), 12_000
    data = pd.DataFrame(
        {"x": generator.integers(0, 10, rows), "g": generator.choice(["a", "b"], rows)}
    )
    data["years"] = generator.uniform(0.2, 2, rows)
    data["true"] = np.where((data.x < 5) == (data.g == "a"), 0.6, 0.2)
    return data.assign(
        claims=generator.poisson(data.true * data.years),
        trials=5,
        events=generator.binomial(5, data.true),
    )


@pytest.mark.parametrize(
    "model",
    [
        rw.GLM("claims ~ x + g", exposure="years"),
        rw.GLM("claims ~ auto(x) + g", offset="log(years)"),
        rw.Logistic("events ~ C(x) + g", exposure="trials"),
    ],
)
def test_the_challenger_rates_per_unit_of_exposure(crossed, model):
    rates = fit_challenger(model, crossed, **QUICK).rate(crossed[["x", "g"]])
    np.testing.assert_allclose(rates.groupby(crossed.true).mean(), [0.2, 0.6], rtol=0.12)


def test_the_challenger_shows_unused_signal_in_compare(crossed, tmp_path):
    model, held = rw.GLM("claims ~ x + g", exposure="years"), crossed[8000:]
    plans = {
        "plan": model.fit(crossed[:8000]),
        "mains": fit_challenger(model, crossed[:8000], interactions=False, **QUICK),
        "boosted": fit_challenger(model, crossed[:8000]),
    }
    gini = rw.compare(plans, held, loss="claims", exposure="years", resamples=0).summary.gini
    assert gini["boosted"] > 0.2 > 0.08 > max(gini["plan"], gini["mains"])
    again = fit_challenger(model, crossed[:8000], interactions=False, **QUICK)
    assert again.rate(held).equals(plans["mains"].rate(held))
    rw.report(plans["boosted"], tmp_path / "challenger.html")
    with pytest.warns(rw.RatewrightWarning, match="'g' has 'c' in 1 row"):
        plans["boosted"].rate(pd.DataFrame({"x": [1], "g": "c"}))
    with pytest.raises(rw.RatewrightError, match="no loss for a Tobit"):
        fit_challenger(rw.Tobit("claims ~ x", left=0), crossed)
