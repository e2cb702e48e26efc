"""Against Gile, "Monitoring Territorial Rating: A Nonparametric Approach", whose Appendices III
and IV are in the files named gile_*."""

from itertools import permutations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import norm, rankdata

import ratewright as rw
from ratewright import RatewrightError, RatewrightWarning
from ratewright.plans import RatingTable, monitor, rank_sum_distribution

ELEVEN, TWENTY_FIVE = (
    pd.read_csv(Path(__file__).parent / "data" / f"gile_{count}_counties.csv")
    for count in ("eleven", "twenty_five")
)
PRINTED = {"expected_loss_ratio": "expected_loss_ratio"}


def run(data=ELEVEN, **options):
    columns = {
        "by": "county",
        "period": "year",
        "exposure": "exposure",
        "loss_ratio": "loss_ratio",
    }
    return monitor(data, **columns | {"draws": 0} | options)


def flags(result):
    return result.table["flag"][result.table["flag"] != ""].to_dict()


def panel(ratios, exposure=1.0):
    index = pd.MultiIndex.from_product(map(range, ratios.shape), names=["county", "year"])
    return pd.DataFrame({"loss_ratio": ratios.ravel(), "exposure": exposure}, index).reset_index()


@pytest.mark.parametrize(
    ("size", "options", "band", "inside", "outcomes", "coverage"),
    [
        ((69, 4), {}, (63, 217), 21_551_431, 22_667_121, 0.950779),
        ((11, 5), {"band": (16, 43)}, (16, 43), 153_685, 161_051, 0.954263),
        ((11, 5), {}, (16, 44), 155_045, 161_051, 0.962707),
        ((11, 5), {"confidence": 0.9}, (18, 42), 148_735, 161_051, 0.923527),
        ((25, 4), {"band": (23, 79)}, (23, 79), 372_684, 390_625, 0.954071),
        ((25, 4), {}, (24, 80), 372_915, 390_625, 0.954662),
    ],
)
def test_bands(size, options, band, inside, outcomes, coverage):
    found = rank_sum_distribution(*size, **options)
    assert (found.lower, found.upper) == band
    assert (np.array(found.ways)[~found.table["extreme"]].sum(), sum(found.ways)) == (
        inside,
        outcomes,
    )
    assert found.coverage == approx(coverage, abs=5e-7)


def test_tails_and_peaks():
    ways = rank_sum_distribution(69, 4).ways
    assert sum(ways[: 63 - 4]) == sum(ways[218 - 4 :]) == 557_845
    assert rank_sum_distribution(11, 5).ways[30 - 5] == 8801
    assert rank_sum_distribution(25, 4).ways[52 - 4] == 10_425


@pytest.mark.parametrize(
    ("size", "band", "per_thousand"),
    [
        ((69, 4), (63, 217), [30.7, 109.8, 193.2, 223.4, 190.8]),
        ((11, 5), (16, 43), [597.5, 315.0, 75.5, 10.9]),
        ((25, 4), (23, 79), [308.7, 371.5, 214.6, 79.2, 21.0]),
    ],
)
def test_binomial_count_of_extremes(size, band, per_thousand):
    counts = rank_sum_distribution(*size, band=band).extremes(draws=0) * 1000
    assert counts["binomial"].tolist()[: len(per_thousand)] == approx(per_thousand, abs=0.05)
    assert counts["simulated"].isna().all()


def test_tail_chances_of_the_count():
    eleven = rank_sum_distribution(11, 5, band=(16, 43)).extremes(draws=0)
    assert eleven["binomial_at_least"][4] == approx(0.0011, abs=5e-5)
    chance = rank_sum_distribution(69, 4)
    counts = chance.extremes(draws=40_000)
    assert counts["binomial"].loc[1:7].sum() == approx(0.9494, abs=5e-5)
    assert counts["binomial_at_least"][8] == approx(0.0199, abs=5e-5)
    assert counts["simulated_at_least"][8] == approx(0.017, abs=0.002)
    assert counts["simulated"] @ counts.index.to_numpy() == approx(69 * 0.049221, abs=0.03)
    assert chance.extremes(draws=50, seed=1).equals(chance.extremes(draws=50, seed=1))


def test_simulation_and_mean_count_against_every_possible_ranking():
    sums = np.array(list(product(permutations(range(1, 5)), repeat=3))).sum(axis=1)
    extremes = ((sums < 5) | (sums > 10)).sum(axis=1)
    chance = rank_sum_distribution(4, 3, band=(5, 10))
    assert extremes.mean() == approx(4 * (1 - chance.coverage))
    exact = np.bincount(extremes, minlength=5) / len(extremes)
    assert chance.extremes(draws=40_000)["simulated"].tolist() == approx(exact.tolist(), abs=0.008)


def test_large_cases_are_exact_and_near_the_normal():
    exact, normal = (rank_sum_distribution(200, 30, method=way) for way in ("exact", "normal"))
    assert sum(exact.ways) == 200**30
    assert abs(exact.lower - normal.lower) <= 2
    spread = np.sqrt(30 * (200**2 - 1) / 12)
    assert normal.coverage == approx(1 - 2 * norm.cdf(normal.lower - 0.5, 30 * 100.5, spread))


@given(st.integers(5, 40), st.integers(4, 8), st.floats(0.5, 0.98))
def test_properties_of_the_distribution(levels, periods, confidence):
    found = rank_sum_distribution(levels, periods, confidence=confidence)
    chance, sums = found.table["probability"].to_numpy(), found.table.index.to_numpy()
    mean = periods * (levels + 1) / 2
    assert found.ways == found.ways[::-1]
    moments = [chance.sum(), chance @ sums, chance @ (sums - mean) ** 2]
    assert moments == approx([1, mean, periods * (levels**2 - 1) / 12])
    assert found.lower + found.upper == 2 * mean
    assert chance[(sums > found.lower) & (sums < found.upper)].sum() < confidence <= found.coverage
    assert rank_sum_distribution(levels, periods, confidence=confidence + 0.01).lower <= found.lower


def test_eleven_counties():
    found = run(**PRINTED)
    assert found.table["rank_sum"].tolist() == [28, 35, 18, 41, 39, 32, 45, 23, 31, 17, 21]
    cell = found.cells.loc[("27", "1990")]
    assert cell["z"] == approx(0.713034, abs=5e-7)
    assert cell["adjusted"] == approx(0.528, abs=5e-4)
    pooled = run()
    assert pooled.table["rank_sum"].tolist() == [27, 38, 16, 41, 39, 32, 46, 21, 31, 17, 22]
    assert pooled.cells.loc["7", "expected_loss_ratio"].tolist() == approx(
        [0.507, 0.667, 0.507, 0.524, 0.691], abs=5e-4
    )
    # County 27's pooled sum of 16 is on the band's end, which is not extreme.
    for result in (found, pooled, run(band=(16, 43)), run(band=(16, 43), **PRINTED)):
        assert flags(result) == {"46": "high"}
    narrow = run(band=(19, 42), **PRINTED)
    assert flags(narrow) == {"27": "low", "46": "high", "63": "low"}
    assert narrow.p_value == approx(0.071, abs=5e-4)
    assert flags(run(confidence=0.9, **PRINTED)) == {"46": "high", "63": "low"}


@pytest.mark.parametrize(
    ("column", "sums"),
    [
        (
            "elr_as_applied",
            "69 62 68 65 60 36 52 71 54 64 41 31 42 53 43 53 66 49 55 67 19 38 52 21 69",
        ),
        (
            "expected_loss_ratio",
            "70 62 68 63 60 34 52 69 54 65 41 32 42 53 45 53 66 48 55 67 21 40 51 20 69",
        ),
    ],
)
def test_twenty_five_counties(column, sums):
    found = run(TWENTY_FIVE, expected_loss_ratio=column, band=(23, 79))
    assert found.table["rank_sum"].tolist() == list(map(int, sums.split()))
    assert flags(found) == {"21": "low", "24": "low"}
    assert found.binomial_p_value == approx(0.320, abs=5e-4)
    assert not found.unusual
    if column == "elr_as_applied":
        assert found.cells["adjusted"]["21", "1988"] == approx(0.66, abs=0.001)
        assert found.ranks.loc["15", "1989"] == 6


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_properties_of_the_ranks(seed):
    random = np.random.default_rng(seed)
    ratios, exposure = random.uniform(0.1, 1.3, (9, 5)), random.uniform(1, 900, (9, 5))
    data, options = panel(ratios, exposure.ravel()), {"expected_loss_ratio": 0.7, "confidence": 0.7}
    found = run(data, **options)
    cells, sums = found.cells, found.table["rank_sum"]
    assert sums.sum() == 5 * 9 * 10 / 2
    assert cells["z"].between(0, 1, inclusive="right").all()
    assert ((cells["adjusted"] - 0.7) * (cells["adjusted"] - cells["loss_ratio"]) <= 1e-15).all()
    assert (found.ranks == rankdata(np.sqrt(exposure) * (ratios - 0.7), axis=0)).all(axis=None)
    rescaled = data.assign(exposure=data["exposure"] * (1 + data["year"]))
    assert run(rescaled.sample(frac=1, random_state=seed), **options).ranks.equals(found.ranks)
    assert run(panel(ratios), **options).cells["adjusted"].tolist() == approx(
        ratios.ravel().tolist()
    )
    mirrored = run(data.assign(loss_ratio=1.4 - data["loss_ratio"]), **options).table
    assert (mirrored["rank_sum"] == 5 * 10 - sums).all()
    swapped = found.table["flag"].map({"low": "high", "high": "low", "": ""})
    assert mirrored["flag"].tolist() == swapped.tolist()


def test_losses_and_premium_pool_by_premium():
    data = ELEVEN.assign(premium=ELEVEN["exposure"] * ELEVEN["county"]).eval(
        "loss = premium * loss_ratio"
    )
    totals = data.groupby("year")[["loss", "premium"]].sum()
    for found in (
        run(data, premium="premium"),
        run(data, loss_ratio=None, loss="loss", premium="premium"),
    ):
        expected = found.cells.loc["7", "expected_loss_ratio"]
        assert expected.tolist() == approx((totals["loss"] / totals["premium"]).tolist())


def test_the_exposure_filter_comes_before_everything_else():
    latest = ELEVEN[ELEVEN["year"] == 1990].set_index("county")["exposure"]
    least = latest.median()
    found = run(min_exposure=least)
    assert found.left_out.index.tolist() == latest.index[latest < least].astype(str).tolist()
    assert found.cells.equals(run(ELEVEN[ELEVEN["county"].map(latest) >= least]).cells)
    dropped = run(ELEVEN[1:], incomplete="drop")
    assert dropped.left_out["reason"].to_dict() == {"7": "Lacks a period"}
    assert dropped.cells.equals(run(ELEVEN[5:]).cells)


def planted(steady):
    """Twenty levels whose ranks mirror from year to year, but for some that are always worst."""
    rising = np.linspace(0.4, 0.8, 20)
    ratios = np.column_stack([rising, rising[::-1]] * 3)
    ratios[:steady] = 1 + np.arange(steady)[:, None]
    return panel(ratios)


@pytest.mark.parametrize(
    ("steady", "named", "evidence"),
    [
        (4, 0, "strong"),
        (4, {0: "dearer"}, "strong"),
        (4, {0: "cheaper"}, "against"),
        (4, [10], "elsewhere"),
        (4, [10, 0, 1, 2], "implicated"),
        (4, range(19, 0, -1), "undecided"),
        (1, ["0"], "some"),
        (1, 10, "none"),
    ],
)
def test_readings(steady, named, evidence):
    found = run(planted(steady), named=named, draws=1000)
    assert (found.extremes, found.unusual) == (steady, steady == 4)
    assert found.named["evidence"].iloc[0] == evidence
    assert (found.without_named is not None) == (evidence in ("elsewhere", "implicated"))
    assert found.p_value >= 1 / 1001


def test_warnings():
    ratios = np.random.default_rng(0).uniform(0.2, 1, (6, 4))
    ratios[:2, 0] = [0.3 - 0.2, 0.1]  # Equal but for rounding error.
    with pytest.warns(RatewrightWarning, match="tied in '0'"):
        assert run(panel(ratios)).ranks["0"].tolist()[:2] == [1.5, 1.5]
    ratios[:2] = 0
    with pytest.warns(RatewrightWarning, match="33% of the cells have no loss"):
        run(panel(ratios, np.arange(1.0, 25)))
    with pytest.warns(RatewrightWarning, match="no power"):
        found = run(panel(ratios[3:, :2]), named=0)
    assert (found.coverage, found.named["evidence"].item()) == (1, "no power")


@pytest.fixture(scope="module")
def policies():
    random = np.random.default_rng(3)
    data = pd.DataFrame(
        {"age": random.integers(18, 80, 3000), "zone": random.integers(0, 30, 3000)}
    )
    data = data.assign(
        year=random.integers(2019, 2024, 3000), exposure=random.uniform(0.5, 1, 3000)
    )
    cost = np.where(data["age"] < 25, 300, 100)
    return data.assign(loss=cost * data["exposure"] * random.gamma(4, 0.25, 3000))


def test_any_variable_of_a_plan(policies):
    factors = {"<25": 1.5, "25-<35": 1, "35-<45": 1, "45-<55": 1, "55-<65": 1, "65+": 1}
    plan = rw.Plan(150, [RatingTable("age", factors).renamed("Driver age")])
    options = {"loss_ratio": None, "loss": "loss"}
    found = run(policies, by="age", plan=plan, **options)
    by_hand = policies.assign(
        band=pd.cut(
            policies["age"], [0, 25, 35, 45, 55, 65, 99], right=False, labels=list(factors)
        ),
        premium=np.where(policies["age"] < 25, 225, 150) * policies["exposure"],
    )
    totals = by_hand.groupby(["band", "year"], observed=True, as_index=False).sum()
    expected = run(totals, by="band", premium="premium", **options)
    assert found.cells["adjusted"].to_dict() == approx(expected.cells["adjusted"].to_dict())
    assert found.table.loc["<25"].tolist()[::2] == [30, "high"]
    for other in (
        run(policies, by="Driver age", plan=plan, **options),
        run(by_hand, by="band", premium="premium", add_up=True, **options),
    ):
        assert other.table["rank_sum"].to_dict() == found.table["rank_sum"].to_dict()
    # Codes that the plan does not use are levels, however many there are.
    assert len(run(policies, by="zone", plan=plan, **options).table) == 30


def test_a_curve_is_cut_into_bands(policies):
    plan = rw.Plan.from_fits(
        rw.GLM("loss ~ age", family="gamma", exposure="exposure").fit(policies)
    )
    found = run(policies, by="age", plan=plan, loss_ratio=None, loss="loss")
    assert len(found.table) == 10
    assert found.table["rank_sum"].iloc[0] == 50


def with_first(column, value):
    return ELEVEN.assign(**{column: ELEVEN[column].mask(ELEVEN.index == 0, value)})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ELEVEN[2:], {}, "nothing for '7 in 1986', '7 in 1987'"),
        (with_first("year", 1987), {}, r"repeated in 2 rows \(0, 1\)"),
        (with_first("exposure", 0), {}, r"'exposure' is zero or negative in 1 row \(0\)"),
        (ELEVEN.assign(premium=0), {"premium": "premium"}, "'premium' is zero or negative"),
        (with_first("loss_ratio", np.nan), {}, "'loss_ratio' is blank"),
        (with_first("expected_loss_ratio", np.nan), PRINTED, "'expected_loss_ratio' is blank"),
        (with_first("expected_loss_ratio", 0.1), PRINTED, "differs within one period"),
        (ELEVEN, {"expected_loss_ratio": {1986: 0.6}}, "no value for '1987'"),
        (ELEVEN[:5], {}, "two levels or more"),
        (ELEVEN, {"confidence": 1}, "confidence must be above 0 and below 1"),
        (ELEVEN, {"significance": 0}, "significance"),
        (ELEVEN, {"band": (44, 16)}, "in that order"),
        (ELEVEN, {"band": (16.5, 44)}, "whole number"),
        (ELEVEN, {"named": 45}, "named has '45'"),
        (ELEVEN[1:], {"named": 7, "incomplete": "drop"}, "left out of the test"),
        (ELEVEN, {"named": {7: "up"}}, "'cheaper'"),
        (ELEVEN, {"loss": "exposure"}, "Give loss_ratio="),
        (ELEVEN, {"loss": "exposure", "loss_ratio": None}, "needs one of"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(RatewrightError, match=message):
        run(data, **options)


def test_exhibit(tmp_path):
    named, plain = run(named=46, draws=200, **PRINTED), run()
    rw.report([named, plain, plain.distribution], tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for text in ("Nothing appears", "county 46. Some evidence", "No level was named", "Observed"):
        assert text in page
    tails = rw.plot(named, "under chance").data[1]
    assert sum(filter(None, tails.y)) == approx(1 - 0.962707, abs=5e-7)
    rw.export(named, tmp_path / "book.xlsx")
    assert pd.read_csv(rw.export(named, tmp_path / "sums.csv"))["rank_sum"].sum() == 330
    assert "coverage: 0.9627" in repr(named)


def test_an_expected_loss_ratio_in_per_cent_is_noticed():
    cells = pd.MultiIndex.from_product([range(8), range(3)], names=["county", "year"]).to_frame()
    cells = cells.assign(exposure=np.arange(1, 25), ratio=0.65)
    columns = {"by": "county", "period": "year", "exposure": "exposure", "loss_ratio": "ratio"}
    with pytest.warns(rw.RatewrightWarning, match="65% is 0.65"):
        rw.plans.monitor(cells, **columns, expected_loss_ratio=65, draws=0)
