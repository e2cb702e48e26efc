"""Each section must give what the Python interface gives, or what arithmetic does."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ratewright as rw
from ratewright.study import cluster as cluster_module
from ratewright.study.cluster import is_on_this_machine
from tests.studies import run_text, words_of

pytestmark = pytest.mark.usefixtures("unwritten")

DATA = """
[policies]
file = "book.csv"
key = "policy_id"
exposure = "exposure"
claims = "claims"
loss = "loss"
one_way = []
[plans.current]
file = "current.csv"
[holdout]
where = "year == 2024"
[comparison]
resamples = 50
"""
FREQUENCY = '[models.m]\nexposure = "exposure"\ndiagnostics = false\n'
AREA = FREQUENCY + 'formula = "claims ~ C(area) + C(use)"\n'


@pytest.fixture(scope="module")
def book():
    return rw.data.simulate_book(15_000, cell_variation=0)


@pytest.fixture
def study(book, tmp_path):
    def run(text, policies=book.policies):
        return run_text(tmp_path, DATA + text, book=policies, current=book.current_plan)

    return run


@pytest.fixture
def training(book):
    return book.policies.query("year < 2024")


def test_models_of_every_kind_take_their_options(study, training):
    result = study("""
        [models.tweedie]
        formula = "loss ~ C(area)"
        family = "tweedie"
        power = 1.6
        exposure = "exposure"
        base = { area = "Rural" }
        cluster = "state"
        diagnostics = false
        [models.two]
        formula = "loss ~ C(area)"
        family = "two_part"
        [models.log]
        formula = "loss ~ C(area)"
        family = "log_linear"
        filters = "loss > 0"
        exposure = "claims"
        diagnostics = { by = "use", bins = 4 }
    """)
    models = {
        "two": rw.models.TwoPart("loss ~ C(area)").fit(training),
        "log": rw.models.LogLinear("loss ~ C(area)", exposure="claims").fit(
            training.query("loss > 0")
        ),
        "tweedie": rw.GLM(
            "loss ~ C(area)", "tweedie", power=1.6, exposure="exposure", base={"area": "Rural"}
        ).fit(training, cluster="state"),
    }
    for name, fit in models.items():
        pd.testing.assert_frame_equal(result.fits[name].coefficients, fit.coefficients)
    assert "use" in result.results["models.log.diagnostics"].actual_expected.index


def test_a_strong_penalty_holds_the_current_plan(study):
    fit = study(AREA + 'penalty = { kind = "lasso", strength = 10, toward = "current" }').fits["m"]
    found = fit.relativities().set_index("level")["relativity"]
    assert found[["Urban", "Rural", "Business"]].tolist() == approx([1.15, 0.90, 1.10])


def test_the_data_chooses_terms_and_is_cross_validated(study, book):
    noisy = book.policies.assign(noise=book.policies["policy_id"] % 4)
    result = study(
        FREQUENCY
        + """
        formula = "claims ~ auto(driver_age) + C(area) + C(noise)"
        auto.folds = 3
        stepwise.criterion = "bic"
        interactions.most = 1
        covariance = "HC1"
        """,
        noisy,
    )
    formula = result.fits["m"].model.formula
    assert "band(driver_age" in formula and "area" in formula and "noise" not in formula
    assert result.fits["m"].stats["covariance"] == "HC1"
    assert {"models.m.auto", "models.m.stepwise", "models.m.interactions"} <= set(result.results)
    validated = study(AREA + 'cross_validation = { folds = 3, against.flat = "claims ~ 1" }')
    assert validated.results["models.m.cross_validation"].best == "m"


def test_territories_become_a_table_of_the_plan(study, book):
    east = book.policies["area"].map({"Rural": 0, "Suburban": 2, "Urban": 4})
    east, north = east + book.policies["policy_id"] % 2, book.policies["policy_id"] % 3
    placed = book.policies.assign(x=east, y=north, postcode=10 * east + north)
    text = """
        formula = "claims ~ C(use)"
        territories = { area = "postcode", x = "x", y = "y", zones = 3, degrees = false }
        [plans.zoned]
        fits = "m"
    """
    rates = study(FREQUENCY + text, placed).plan.rate(placed.assign(use="Commute"))
    assert rates.round(10).nunique() == 3
    assert rates[placed["area"] == "Urban"].mean() > 1.4 * rates[placed["area"] == "Rural"].mean()


def test_a_challenger_is_a_row_but_never_the_plan_chosen(study):
    result = study(AREA + 'challenger = true\n[plans.p]\nfits = "m"')
    summary = result.comparison.summary
    assert summary.loc["p, boosted", "premium"] == approx(summary.loc["p", "premium"])
    assert "boosted" not in result.report.blocks[0].blocks[0].text
    assert "no expenses or profit" in result.warnings[0]


def test_selection_steps_and_balance(study, book):
    result = study(
        AREA
        + """
        [plans.p]
        fits = "m"
        steps = [{ step = "add", amount = 25 }, { step = "minimum", amount = 1000 }]
        cap_factors = { up = 0.05, tables = "area" }
        overrides = [{ table = "use", values = { Business = 1.3 }, reason = "Competitors" }]
        round_factors = 2
        in_force = "year == 2024"
        off_balance.change = 0.04
        [plans.gentle]
        based_on = "p"
        in_force = "year == 2024"
        cap_changes = 0.2
        """
    )
    latest, plan = book.policies.query("year == 2024"), result.plans["p"]
    factors = plan.to_table().set_index("level")["relativity"]
    assert factors[["Urban", "Business"]].tolist() == [1.20, 1.3]  # 1.15 * 1.05, rounded inwards
    assert plan.rate(latest).min() == 1000
    assert plan.rate(latest) @ latest["exposure"] == approx(1.04 * latest["premium"].sum())
    assert result.comparison.summary.loc["gentle, capped", "change"] == approx(0.04)
    assert result.comparison.dislocations["gentle, capped"].largest_increase == approx(0.2)
    assert "do not apply that cap" in result.plan.notes[-1]


def test_a_blend_and_a_restated_fit_are_plans(study, training):
    result = study("""
        [models.additive]
        formula = "loss ~ C(area) + C(use)"
        family = "gaussian"
        exposure = "exposure"
        diagnostics = false
        [blends.b]
        classes = "use"
        states = "state"
        per = 100
        [plans.blended]
        blends = "b"
        [plans.restated]
        fits = "additive"
        restate = "C(area) + C(use)"
    """)
    columns = {"loss": "loss", "exposure": "exposure", "classes": "use", "states": "state"}
    with rw.errors.noting(silently=True):
        expected = rw.credibility.blend(training, **columns).predict(training, "rate")
    np.testing.assert_allclose(result.plans["blended"].rate(training), expected)
    total = result.plans["restated"].rate(training) @ training["exposure"]
    assert total == approx(training["loss"].sum())


def test_a_level_seen_only_in_the_holdout_is_left_out_and_said(study, book):
    policies = book.policies.assign(kind=book.policies["area"])
    policies.loc[policies.index[-3:], "kind"] = "Island"
    result = study(FREQUENCY + 'formula = "claims ~ kind"\n[plans.p]\nfits = "m"', policies)
    assert any("cannot rate 3 rows" in it and "Island" in it for it in result.warnings)
    assert result.comparison.policies == (policies["year"] == 2024).sum() - 3


def test_an_indication_alone_from_a_table_of_years(tmp_path):
    years = pd.DataFrame(
        {"year": [2023, 2024], "premium": [1000, 1000], "paid": [600, 500], "ldf": [1.0, 1.4]}
    )
    text = """
        [indication]
        experience = "years.csv"
        period = "year"
        loss = "paid"
        premium = "premium"
        development = "ldf"
        loss_trend = 0.1
        effective = 2025-07-01
        variable_expense = 0.2
        profit = 0.05
    """
    result = run_text(tmp_path, text, years=years)
    # Accidents under the new rates centre on 1 July 2026.
    change = (600 * 1.1**3 + 700 * 1.1**2) / 2000 / 0.75 - 1
    assert result.indication.change == approx(change)
    assert f"{change:+.1%}" in words_of(result)
    latest_first = run_text(tmp_path, f"{text}years = [2024, 2023]\nweights = [1, 0]", years=years)
    assert latest_first.indication.change == approx(700 * 1.1**2 / 1000 / 0.75 - 1)


def test_an_indication_from_a_ledger_says_what_it_leaves_unadjusted(tmp_path):
    book = rw.experience.simulate_transactions(150, first_year=2022, last_year=2024)
    text = """
        [ledger]
        policies = "policies.csv"
        claims = "claims.csv"
        valuation = 2024-12-31
        amounts = "full_term"
        [indication]
        years = [2023, 2024]
        extend_exposures = "current"
        development = { selected = { 12 = 1.5, 24 = 1.1 } }
        variable_expense = 0.2
        profit = 0.05
        [plans.current]
        file = "manual.csv"
    """
    result = run_text(
        tmp_path, text, policies=book.policies, claims=book.claims, manual=book.manual
    )
    assert result.results["indication.development"].table["factor"].iloc[-1] == approx(1.65)
    assert "losses are not trended" in result.warnings[0] and len(result.warnings) == 1


def test_a_parquet_folder_is_fitted_on_a_cluster(book, training, tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "parts").mkdir()
    for year, rows in book.policies.groupby("year"):
        rows.to_parquet(tmp_path / f"parts/{year}.parquet", index=False)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_port=0,
    ) as cluster:
        source = f"""file = "parts"
            scheduler = "{cluster.scheduler_address}"
            filters = "state != 'WY'"
            derived.young = "driver_age < 25"
        """
        text = DATA.replace('file = "book.csv"', source) + FREQUENCY
        text += 'formula = "claims ~ young + C(area)"\n[plans.p]\nfits = "m"'
        result = run_text(tmp_path, text, current=book.current_plan)
    kept = training.query("state != 'WY'").eval("young = driver_age < 25")
    fit = rw.GLM("claims ~ young + C(area)", exposure="exposure").fit(kept)
    np.testing.assert_allclose(result.fits["m"].estimates, fit.estimates, atol=1e-8)
    assert result.comparison.policies == len(book.policies.query("year == 2024 and state != 'WY'"))


def test_rows_leave_the_cluster_only_up_to_a_limit(book, tmp_path):
    pytest.importorskip("distributed")
    book.policies.to_parquet(tmp_path / "book.parquet")
    source = 'file = "book.parquet"\nscheduler = "local"\nmost_local_rows = 100\ncap = 20_000'
    text = DATA.replace('file = "book.csv"', source) + AREA
    with pytest.raises(rw.RatewrightError, match=r"In \[comparison\].*needs 3,069 rows"):
        run_text(tmp_path, text, current=book.current_plan)


def test_a_remote_scheduler_is_refused_before_any_connection(monkeypatch):
    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", None)
    monkeypatch.setattr(cluster_module, "is_on_this_machine", lambda scheduler: False)
    with (
        pytest.raises(rw.RatewrightError, match="--trust-scheduler"),
        cluster_module.connected("stand-in", trusted=False),
    ):
        pass


def test_only_this_machine_s_scheduler_is_trusted_unasked():
    assert all(map(is_on_this_machine, ["local", "localhost:8786", "tcp://[::1]:8786"]))
    others = ["tcp://grid.invalid:1", "localhost.invalid:1", "tcp://grid.invalid@localhost:1", "["]
    assert not any(map(is_on_this_machine, others))
