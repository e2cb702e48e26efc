"""Against Josephson, Klein, Stom and Zacharias, "Crop-Hail Insurance Ratemaking", from whose
exhibits the files in data/ come."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import ratewright as rw
from ratewright import RatewrightError, RatewrightWarning
from ratewright.lines import crop_hail as hail
from ratewright.lines.crop_hail.neighbours import weighted_loss_cost


def read(name):
    return pd.read_csv(Path(__file__).parent / "data" / f"{name}.csv")


FORMS, CROPS, SEARCH = read("policy_form"), read("crop_comparison"), read("threshold_search")
DISTRICTS, SCHEDULE = read("redistribution"), read("alr_schedule")
HISTORY = read("township_history").assign(
    name="A",
    liability=lambda t: t["liability_000"] * 1000,
    loss=lambda t: t["liability_000"] * t["loss_cost"] * 10,
)
GRID = read("falc").rename(columns={"limited_losses": "loss", "township": "row", "range": "column"})
GRID["name"] = GRID["row"].astype(str) + "N " + GRID["column"].astype(str) + "W"
COLUMNS = {"loss": "loss", "exposure": "liability", "townships": "name"}
seeds = st.integers(0, 10_000)


def form_study(data=FORMS):
    return hail.form_factors(
        data, rate="rate_area", loss="base_losses_000", restated="alt_losses_000"
    )


def crop_study(data=CROPS):
    costs = {"loss_cost": "other_loss_cost", "base_loss_cost": "base_loss_cost", "by": "rate_area"}
    return hail.crop_factor(
        data, exposure="other_liability_000", base_exposure="base_liability_000", **costs
    )


def cap(data=HISTORY, **options):
    return hail.cap_catastrophes(data, periods="year", **COLUMNS | options)


def score(data=SEARCH):
    columns = {"multiple": "multiple", "variance": "capped_variance", "loss": "capped_losses"}
    return hail.score_multiples(
        data, uncapped_variance=211.8149, uncapped_loss=238_353_170, **columns
    )


def smooth(data=GRID, **options):
    return hail.blend_neighbours(data, **COLUMNS | {"row": "row", "column": "column"} | options)


def spread(data=DISTRICTS, **options):
    return hail.redistribute(
        data, loss="total_losses", limited="limited_losses", by="district", **options
    )


def load(costs, loss_ratio=SCHEDULE, now=np.nan, **options):
    data = pd.DataFrame({"cost": costs, "now": now})
    return hail.load_rates(data, loss_cost="cost", loss_ratio=loss_ratio, **options).table


def test_payments():
    assert hail.payment(0.25, insured=np.array([250, 125])).tolist() == [62.5, 31.25]
    damage = np.array([0.04, 0.08, 0.2, 0.25, 0.5, 0.8, 1])
    for form, percents in {
        "basic": [4, 8, 20, 25, 50, 80, 100],
        "XS10": [0, 0, 10, 15, 40, 70, 90],
        "DX10": [0, 0, 12.5, 18.75, 50, 80, 100],
        "DXS10": [0, 0, 12.5, 18.75, 50, 80, 100],
        "DXS5": [0, 3.75, 18.75, 25, 50, 80, 100],
        "XS10IP": [0, 0, 10, 15, 40, 80, 100],
        "XS20IP": [0, 0, 0, 6.25, 37.5, 75, 100],
        hail.PolicyForm(minimum_damage=0.05, award=0.5): [0, 8, 20, 25, 50, 85, 100],
        hail.PolicyForm.named("DX10", award=0.5): [0, 0, 12.5, 18.75, 50, 85, 100],
    }.items():
        assert hail.payment(damage, form, insured=100).tolist() == approx(percents)


@given(st.sampled_from(["basic", "XS10", "DX10", "DXS5", "XS10IP", "XS20IP"]), seeds)
def test_payments_rise_without_a_jump(form, seed):
    damage = np.sort(np.random.default_rng(seed).random(500))
    rise = np.diff(hail.payment(damage, form))
    assert ((rise >= 0) & (rise <= 2 * np.diff(damage) + 1e-15)).all()


def test_claims_restated_under_another_form():
    claims = pd.DataFrame({"rate": [6, 6, 10], "damage": [0.05, 0.45, 0.5], "insured": 100})
    study = hail.restate_claims(claims, "XS10", damage="damage", insured="insured", rate="rate")
    assert study.to_numpy() == approx(np.array([[6, 50, 35], [10, 50, 40]]))
    assert hail.form_factors(study).factor(8) == approx(0.75)


def test_form_factors_of_exhibit_4():
    found = form_study()
    assert [found.intercept, found.slope] == approx([0.512394, 0.011476], abs=5e-7)
    assert found.table["factor"].tolist() == approx(FORMS["printed_trend"].tolist(), abs=0.005)
    assert found.overall_ratio == approx(0.67, abs=0.005)
    with pytest.warns(RatewrightWarning, match="6 to 19.*extended to 2.0"):
        assert found.factor(2) == approx(0.535346, abs=2e-6)


def test_crop_factor_of_exhibit_5():
    found = crop_study()
    assert found.factor == approx(1.4978, abs=5e-5)
    assert [found.base_loss_cost, found.loss_cost] == approx([2.36, 3.64], abs=0.005)


WRITTEN = pd.DataFrame(
    {"crop": ["wheat", "wheat", "barley"], "form": ["basic", "XS10IP", "XS10IP"]}
)
WRITTEN = WRITTEN.assign(loss=100, liability=[5000, 4000, 1000], rate=[np.nan, 10, 19])


def convert(data=WRITTEN, **options):
    given = {"form": "form", "forms": {"basic": 1, "XS10IP": form_study()}, "rate": "rate"}
    given |= {"crop": "crop", "crops": {"wheat": 1, "barley": crop_study()}}
    return hail.convert_losses(data, loss="loss", exposure="liability", **given | options)


def test_conversion_divides_losses():
    expected = [100, 100 / 0.627154, 100 / 0.730438 / 1.4978]
    assert convert().table["converted"].tolist() == approx(expected, rel=1e-4)
    assert convert().totals["converted"]["barley", "XS10IP"] == approx(expected[2], rel=1e-4)
    with pytest.warns(RatewrightWarning, match="'barley': 25% or more"):
        convert(WRITTEN.assign(liability=[2000, 1000, 1000]))


def test_conversion_with_as_many_rows_as_keys():
    rows = pd.DataFrame({"paid": [3.0], "insured": 10, "form": "XS10"})
    found = hail.convert_losses(
        rows, loss="paid", exposure="insured", form="form", forms={"XS10": 0.75}
    )
    assert found.totals["converted"].to_dict() == {"XS10": 4}


def test_a_form_study_does_not_change_with_the_callers_table():
    study = pd.DataFrame({"rate": [6.0, 8.0], "loss": 10, "restated": [5, 6]})
    found = hail.form_factors(study)
    study.loc[0, "rate"] = 7.0
    assert found.table.index.tolist() == [6, 8]


def test_a_township_history_of_exhibits_6_and_7():
    found = cap(multiple=5)
    row = found.table.loc["A"]
    assert row[["loss_years", "median", "cap", "variance", "limited_variance"]].tolist() == approx(
        [37, 5.21, 26.05, 213.45, 86.86], abs=0.005
    )
    assert row[["loss", "limited_loss"]].tolist() == approx([1_868_357, 1_334_169], abs=1)
    years = found.years.loc["A"]
    so_far = years["cumulative_loss_cost"][["1949", "1971", "1972", "1983"]]
    assert so_far.tolist() == approx([3.14, 7.51, 15.46, 16.52], abs=0.005)
    assert years["change"]["1949"] == approx(11 / 21 - 1)  # Over the old value, unlike the paper.
    with pytest.warns(RatewrightWarning, match="10, is at an end"):
        table = cap(multiples=[5, 7.5, 7.55, 10]).search.table
    assert table["variance"].tolist() == approx([86.86, 146.33, 147.55, 186.82], abs=0.005)
    assert table["limited_loss"].tolist() == approx(
        [1_334_169, 1_688_516, 1_695_240, 1_828_989], abs=1
    )
    assert table["statistic"].tolist() == approx([2.074, 3.267, 3.332, 5.920], abs=5e-4)


def test_the_search_of_exhibit_7b():
    found = score()
    assert (found.multiple, round(found.statistic, 4)) == (18.1, 2.6976)
    assert found.table["statistic"].tolist()[::-1] == approx(
        SEARCH["printed_statistic"].tolist(), abs=1e-4
    )
    assert score(SEARCH[:6]).multiple == 19.0  # The second peak.
    with pytest.warns(RatewrightWarning, match="at an end"):
        score(SEARCH[20:])
    tied = pd.concat([SEARCH, SEARCH[SEARCH["multiple"] == 18.1].assign(multiple=18.15)])
    assert score(tied).multiple == 18.15


def test_the_cap_removes_at_least_one_percent():
    found = cap()
    # Only 1972 is capped: 62.74 on 370,000 of liability gives up 1% of 1,868,357.
    assert found.multiple == approx((62.74 - 18_683.57 / 3700) / 5.21)
    assert (found.rule, found.loss_removed) == ("least removed", approx(0.01))
    assert found.search.table.index.max() == 12  # 62.74 / 5.21 = 12.04; nothing above is scored.
    assert cap(least_removed=0).rule == "best statistic"


def test_townships_with_one_loss_or_none_are_not_capped():
    quiet = HISTORY.assign(name="B", loss=0)
    once = HISTORY.assign(name="C", loss=HISTORY["loss"].where(HISTORY["year"] == 1972, 0))
    data = pd.concat([HISTORY, quiet, once])
    table = cap(data, multiple=1).table
    assert table["catastrophe_loss"].tolist()[1:] == [0, 0]
    assert np.isnan(table["cap"]["B"])
    assert table["liability"].nunique() == 1
    assert cap(data).search.table["variance"][5] == approx(86.86 / 2, abs=0.005)
    for barren in (quiet, once):
        with pytest.warns(RatewrightWarning, match="vary.*nothing is capped"):
            assert (cap(barren).multiple, cap(barren).loss_removed) == (None, 0)
    with pytest.warns(RatewrightWarning, match="above any.*nothing is capped"):
        assert cap(multiples=[20, 30]).rule == "none"


@pytest.mark.filterwarnings("ignore:The best multiple")
@settings(max_examples=8)
@given(seeds)
def test_the_search_equals_capping_at_each_multiple(seed):
    random = np.random.default_rng(seed)
    cost = random.lognormal(0, 1.5, (6, 15)).round(1) * (random.random((6, 15)) < 0.6)
    liability = random.uniform(1e3, 1e5, cost.shape)
    index = pd.MultiIndex.from_product([range(6), range(15)], names=["name", "year"])
    data = pd.DataFrame(
        {"liability": liability.ravel(), "loss": (cost * liability).ravel() / 100}, index
    )
    found = cap(
        data.reset_index().sample(frac=1, random_state=seed), multiples=np.arange(1, 60) / 2
    )
    table, struck = found.search.table, np.where(cost > 0, cost, np.nan)
    limited = np.minimum(
        struck, table.index.to_numpy()[:, None, None] * np.nanmedian(struck, 1, keepdims=True)
    )
    assert table["variance"].to_numpy() == approx(np.nanvar(limited, axis=2).mean(axis=1))
    assert table["limited_loss"].to_numpy() == approx(np.nansum(limited * liability, (1, 2)) / 100)
    assert (table[["variance", "limited_loss"]].diff().iloc[1:] >= 0).all(axis=None)
    assert found.table[["limited_loss", "catastrophe_loss"]].sum().sum() == approx(
        data["loss"].sum()
    )
    assert found.loss_removed >= 0.01 - 1e-12


def test_blocks_and_weights_of_exhibit_8():
    table = smooth().table
    assert table["own"].tolist() == approx(GRID["lc_own"].tolist(), abs=0.005)
    whole = ["102N 25W", "102N 26W", "102N 27W"]
    assert table["within_1"][whole].tolist() == approx([9.94, 9.50, 9.83], abs=0.005)
    # No 5 by 5 block lies wholly in the exhibit, so blend its printed loss costs.
    falc = weighted_loss_cost(GRID[["lc_own", "lc_9", "lc_25"]].to_numpy(), [0.1, 0.15, 0.75])
    assert falc.tolist() == approx(GRID["printed_falc"].tolist(), abs=0.00501)


@settings(max_examples=8)
@given(seeds)
def test_blocks_pool_the_townships_that_exist(seed):
    random = np.random.default_rng(seed)
    row, column = np.divmod(random.permutation(49)[:35], 7)
    liability = random.uniform(1e3, 1e6, 35)
    loss = liability * random.random(35) * (random.random(35) < 0.5) / 5
    data = pd.DataFrame({"name": range(35), "row": row, "column": column - 3})
    data = data.assign(liability=liability, loss=loss)
    apart = np.maximum(abs(row - row[:, None]), abs(column - column[:, None]))
    costs = np.array(
        [100 * ((apart <= out) @ loss) / ((apart <= out) @ liability) for out in range(3)]
    )
    found = smooth(data)
    falc = found.table["falc"].to_numpy()
    assert falc == approx([0.1, 0.15, 0.75] @ costs)
    assert ((costs.min(axis=0) - 1e-12 <= falc) & (falc <= costs.max(axis=0) + 1e-12)).all()
    assert found.imbalance == approx(falc @ liability / 100 / loss.sum() - 1)
    assert smooth(data.assign(loss=liability * 0.07)).table["falc"].tolist() == approx([7] * 35)
    name, neighbour = np.nonzero(apart)
    rings = pd.DataFrame({"name": name, "neighbour": neighbour, "ring": apart[name, neighbour]})
    assert smooth(data, row=None, column=None, neighbours=rings).table["falc"].to_numpy() == approx(
        falc
    )


STRIP = pd.DataFrame(
    {"name": list("ABCD"), "row": 0, "column": range(4), "liability": [100, 200, 0, 400]}
)
STRIP = STRIP.assign(loss=[10, 2, 0, 16], county=list("xxxy"), district="d")


def test_touching_pairs_thin_townships_and_those_without_liability():
    touching = pd.DataFrame({"name": list("ABC"), "neighbour": list("BCD")})
    table = smooth(STRIP, row=None, column=None, neighbours=touching).table
    assert table["falc"].tolist() == approx(smooth(STRIP).table["falc"].tolist())
    assert table["falc"]["C"] == approx((0.15 * 3 + 0.75 * 4) / 0.9)
    thin = smooth(STRIP, weights=[0.5, 0.5], thin_weights={150: [0, 1], 300: [0.25, 0.75]})
    assert thin.table["falc"].tolist() == approx([4, 0.25 * 1 + 0.75 * 4, 3, 4])


def pool(data=STRIP, **options):
    return hail.pool_areas(data, **COLUMNS | {"county": "county", "district": "district"} | options)


def test_counties_districts_and_states():
    data = STRIP.assign(liability=[1e6, 2.5e5, 1.2e6, 5e5], loss=[5e4, 0, 4.8e4, 5e4])
    data = data.assign(county=list("xxyz"), district=list("ddde"))
    table = pool(data, area="county").table
    assert table["area"].tolist() == ["county", "county", "district", "district"]
    data["loss"] = [5e4, 0, 7.25e4, 5e4]
    assert pool(data, area="county").table["falc"].tolist() == approx([4, 4, 5, 10])
    assert pool(data, area="district").table["falc"].tolist() == approx([5, 5, 5, 10])
    assert pool(data, area="state").table["falc"].tolist() == approx([17.25 / 2.95] * 4)


def test_redistribution_of_exhibit_9():
    found = spread()
    assert found.state_factor == approx(1.0986, abs=5e-5)
    assert found.limit == approx(1.197269, abs=5e-7)
    assert [found.excess, found.excess_base] == approx([1_746_671, 125_127_861], abs=1)
    assert [found.excess_factor, found.table["unlimited_factor"]["80"]] == approx(
        [1.014, 1.27], abs=5e-4
    )
    assert found.table["district_factor"][["80", "90", "30"]].round(3).tolist() == [1.197, 1.062, 1]


@given(seeds)
def test_redistribution_restores_the_total(seed):
    random = np.random.default_rng(seed)
    limited = np.append(random.uniform(1, 100, 7), 0)
    total = limited + random.pareto(1, 8) * (random.random(8) < 0.7)
    data = pd.DataFrame({"district": range(8), "limited_losses": limited, "total_losses": total})
    table = spread(data).table
    assert table["factor"] @ limited == approx(total.sum())
    assert table["district_factor"].between(1, 2 * total.sum() / limited.sum() - 1 + 1e-12).all()
    assert (
        spread(data.assign(total_losses=limited * random.uniform(1.1, 1.15, 8))).excess_factor == 1
    )


def test_the_schedule_of_loss_ratios():
    table = load([10.93, 10.71, 0, 0.25, 21])
    assert table["indicated"].tolist() == approx([16.31, 16, 0, 0.5, 30], abs=0.005)
    assert table["loss_ratio"].tolist() == [0.67, 0.67, 0.5, 0.5, 0.7]
    assert load([6], 0.6)["rate"].item() == approx(10)
    assert load([1, 6], {5: 0.6, 0: 0.5})["rate"].tolist() == approx([2, 10])


@given(seeds)
def test_the_rate_never_falls_as_the_loss_cost_rises(seed):
    random = np.random.default_rng(seed)
    costs = np.sort(random.uniform(0, 16, 300))
    for schedule in (SCHEDULE, SCHEDULE.assign(alr=random.uniform(0.3, 1, 20))):
        assert load(costs, schedule)["indicated"].is_monotonic_increasing


def test_limits():
    limits = {"swing_amount": 1.5, "swing_down": 0.2, "swing_up": 0.2, "minimum": 2, "maximum": 25}
    now = [5, 10, 5, 10, 1, 30, np.nan, 10]
    table = load([9, 15, 1, 1, 1.1, 30, 20, 10.444], 1, now, current="now", decimals=2, **limits)
    assert table["rate"].tolist() == [6, 11.5, 4, 8.5, 2, 25, 20, 10.44]
    assert table["limit"].tolist() == ["swing", "amount"] * 2 + ["minimum", "maximum", "", ""]


def test_bias_test_of_appendix_c():
    # The low-liability group as one row, and the rest of Idaho's barley as another.
    data = pd.DataFrame({"liability": [1e6, 1e9], "loss": [163_047, 24_907_840 - 163_047]})
    data["falc"] = np.array([245_595, 24_661_130 - 245_595]) * 100 / data["liability"]
    columns = {"loss": "loss", "loss_cost": "falc", "exposure": "liability"}
    found = hail.bias_test(data, bands=[2e6], **columns)
    assert found.implied == approx(24_661_130)
    low = found.table.loc["<2000000"]
    assert [found.deviation, low["of_state"], low["of_band"]] == approx(
        [-0.01, 0.003, 0.506], abs=5e-4
    )
    total = pd.DataFrame({"liability": [1e9], "loss": 25_757_589, "falc": 2.5508724})
    assert hail.bias_test(total, **columns).deviation == approx(-0.01, abs=5e-4)


FALLING = FORMS[:2].assign(alt_losses_000=[1000, 100])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hail.payment(25), "between 0 and 1"),
        (lambda: hail.payment(pd.Series([0.1, -0.1], ["a", "b"])), r"1 row \('b'\)"),
        (lambda: hail.payment(0.1, insured=-1), "insured"),
        (lambda: hail.payment(0.1, "XS11"), "Did you mean 'XS10'"),
        (lambda: hail.PolicyForm.named("XS10IP", award=0.5), "still has a deductible"),
        (lambda: hail.PolicyForm(10), "deductible must lie"),
        (lambda: form_study(FORMS[:1]), "two rate areas"),
        (lambda: form_study(FORMS.assign(rate_area=6)), "same 'rate_area'"),
        (lambda: form_study(FORMS.assign(base_losses_000=0)), "zero or negative"),
        (lambda: form_study(FALLING).factor(19), "zero or negative at the rates 19"),
        (lambda: crop_study(CROPS.assign(base_loss_cost=0)), "zero or negative"),
        (lambda: crop_study(CROPS.assign(other_loss_cost=0)), "factor must be a positive"),
        (lambda: convert(crops={"wheat": 1, "barley": 0}), "factor of 'barley' must be a positive"),
        (lambda: convert(crops={"wheat": 1}), r"no factor for 'barley'.*1 row \(2\)"),
        (lambda: convert(rate=None), "Give rate="),
        (lambda: convert(crop=None), "together with crops="),
        (lambda: cap(HISTORY.assign(loss=-1)), "'loss' is negative"),
        (lambda: cap(HISTORY.replace({"liability": {11_000: -1}})), r"negative in 1 row \(0\)"),
        (lambda: cap(HISTORY.replace({"liability": {11_000: 0}})), r"is zero in 1 row \(0\)"),
        (lambda: cap(HISTORY.replace({"year": {1949: 1948}})), r"'year' in 2 rows \(0, 1\)"),
        (lambda: cap(multiple=5, multiples=[5]), "not both"),
        (lambda: cap(multiples=[0, 5]), "multiples is zero"),
        (lambda: cap(least_removed=1), "least_removed"),
        (lambda: score(SEARCH.assign(capped_variance=300)), "above its uncapped"),
        (lambda: smooth(STRIP.assign(column=[0, 1, 1, 2])), r"share a cell.*\(1, 2\)"),
        (lambda: smooth(STRIP.assign(row=0.5)), "not a whole number"),
        (lambda: smooth(STRIP.assign(name="A")), "same 'name'"),
        (lambda: smooth(STRIP.assign(column=[0, 1, 9, 2])), r"no liability.*\('C'\)"),
        (lambda: smooth(weights=[0.1, 0.15, 0.7]), "add to 0.95"),
        (lambda: smooth(thin_weights={1e6: [0, 1]}), "one for each ring"),
        (lambda: smooth(row=None, column=None), "or neighbours="),
        (lambda: smooth(STRIP, neighbours=STRIP.assign(neighbour="Z")), "unknown 'Z'"),
        (lambda: pool(area="county", county=None), "needs county="),
        (lambda: pool(STRIP.assign(district=list("dede")), area="county"), "more than one"),
        (lambda: spread(DISTRICTS.replace({"district": {10: np.nan}})), r"blank in 1 row \(0\)"),
        (lambda: spread(DISTRICTS.assign(total_losses=1)), "is above"),
        (lambda: spread(DISTRICTS.assign(limited_losses=0)), "all zero"),
        (lambda: load([1], 60), "at most 1"),
        (lambda: load([1], 0), "above 0"),
        (lambda: load([1], SCHEDULE.replace(0.52, 52)), r"at most 1 in 1 row \(1\)"),
        (lambda: load([1], SCHEDULE[1:]), "start at a rate of 0"),
        (lambda: load([1], minimum=3, maximum=2), "above maximum"),
        (lambda: load([1], swing_up=0.1), "need current="),
        (lambda: load([1], current="now", swing_down=-0.2), "Write 0.2 to allow a fall"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(RatewrightError, match=message):
        call()


def test_exhibits(tmp_path):
    results = [form_study(), crop_study(), convert(), score(), cap(), smooth(), spread()]
    rw.report(results, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for text in ("Fitted line", "1.498", "Best: 18.1", "Used: 11.07", "1,746,671"):
        assert text in page
    rw.export(results, tmp_path / "book.xlsx")
    own = rw.plot(smooth(), "Own").data[0]
    assert (own.y[0], own.z[0][0]) == ("104", approx(14.63, abs=0.005))  # North is up.
    wide = rw.plot(smooth(GRID.assign(column=GRID["column"] * 30)), "Own").data[0]
    assert list(wide.marker.color) == approx(GRID["lc_own"].tolist(), abs=0.005)
