import numpy as np
import pandas as pd
import pytest

import ratewright as rw
from ratewright.models.engine.solver import Problem
from tests.books import small_book

dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

RIGHT = "zone * use + band(age, 4) + bs(value, df=4) + center(years) + group(power, 300)"
MODELS = [
    rw.GLM(f"claims ~ {RIGHT}", exposure="years"),
    rw.Logistic(f"lapsed ~ {RIGHT}"),
    rw.Tobit(f"amount ~ {RIGHT}", right=1500, distribution="lognormal"),
]
# Sorted, so that most partitions lack most levels.
BOOK = small_book(1500).sort_values(["zone", "age"], ignore_index=True)


def partitioned(book):
    """Four partitions, the second of them empty."""
    parts = [book[:200], book[:0], book[200:900], book[900:]]
    return dd.from_map(lambda at: parts[at], range(4), meta=book[:0])


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def assert_same_fit_and_predictions(remote, local):
    pd.testing.assert_frame_equal(remote.coefficients, local.coefficients, rtol=1e-8, atol=1e-10)
    pd.testing.assert_frame_equal(remote.relativities(), local.relativities(), rtol=1e-8)
    assert remote.stats["aic"] == pytest.approx(local.stats["aic"], rel=1e-10)
    predicted = remote.predict(partitioned(BOOK))
    assert isinstance(predicted, dd.Series)
    pd.testing.assert_series_equal(predicted.compute(), local.predict(BOOK), rtol=1e-8)


# The Poisson model meets the same checks below, after losing a worker.
@pytest.mark.parametrize("model", MODELS[1:], ids=lambda model: model.description)
def test_a_cluster_gives_the_same_fit_and_predictions(client, model):
    assert_same_fit_and_predictions(model.fit(partitioned(BOOK)), model.fit(BOOK))


def test_clusters_of_rows_and_dropped_rows_span_partitions(client):
    book = BOOK.assign(
        use=BOOK.use.where(BOOK.index % 100 > 0), holder="P" + BOOK.policy.astype(str)
    )
    model = rw.GLM("claims ~ zone + use", exposure="years", missing="drop")
    with pytest.warns(rw.RatewrightWarning, match="Left out 15 rows"):
        remote = model.fit(partitioned(book), cluster="holder")
    local = model.fit(book.dropna(), cluster="holder")
    pd.testing.assert_frame_equal(remote.coefficients, local.coefficients, rtol=1e-8)


def test_a_mistake_on_a_worker_reaches_the_user_as_it_is(client):
    book = BOOK.assign(years=BOOK.years.where(BOOK.index != 950, -1))
    with pytest.raises(rw.RatewrightError, match=r"'years' is negative in 1 row \(950\)"):
        MODELS[0].fit(partitioned(book))


def test_a_plan_rates_partitions_lazily(client):
    fit = rw.GLM("claims ~ zone + band(age, 4)", exposure="years").fit(BOOK)
    rates = rw.Plan.from_fits(fit).rate(partitioned(BOOK))
    np.testing.assert_allclose(rates.compute(), fit.predict(BOOK, "rate"))


def test_a_fit_survives_the_loss_of_a_worker(client, monkeypatch):
    expected, evaluate, passes, lost = MODELS[0].fit(BOOK), Problem.evaluate, [], []

    def evaluate_and_lose_a_worker(problem, *arguments):
        passes.append(1)
        if len(passes) == 3:
            address, keys = max(client.has_what().items(), key=lambda held: len(held[1]))
            name = client.scheduler_info()["workers"][address]["name"]
            client.sync(client.cluster.workers[name].close)
            lost.extend(keys)
        return evaluate(problem, *arguments)

    monkeypatch.setattr(Problem, "evaluate", evaluate_and_lose_a_worker)
    fit = MODELS[0].fit(partitioned(BOOK))
    assert lost, "the closed worker should have held coded partitions"
    assert len(client.nthreads()) == 1
    assert_same_fit_and_predictions(fit, expected)
