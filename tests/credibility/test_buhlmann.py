import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from ratewright import RatewrightError, RatewrightWarning
from ratewright.credibility import buhlmann_straub, hachemeister, hierarchical


def reference(shared, name):
    return json.loads((shared / "reference" / f"{name}.json").read_text())["results"]


def assert_level(table, expected):
    keys = table.index.map(lambda key: "|".join(key) if isinstance(key, tuple) else str(key))
    table = table.set_axis(keys).loc[expected["key"]]
    for ours, theirs in {
        "mean": "mean",
        "weight": "weight",
        "z": "z",
        "estimate": "premium",
    }.items():
        assert table[ours].tolist() == approx(expected[theirs], rel=1e-8)


@pytest.mark.parametrize("estimator", ["unbiased", "iterative"])
@pytest.mark.parametrize("case", ["hachemeister", "workerscomp"])
def test_buhlmann_straub_agrees_with_r(shared, case, estimator):
    if case == "hachemeister":
        data = pd.read_csv(shared / "data/hachemeister.csv")
        columns = {"value": "avg_claim", "weight": "claims", "by": "state"}
    else:  # The rows without payroll stay in, with a blank ratio.
        data = pd.read_csv(shared / "data/WorkersComp.csv").eval("cost = 100 * LOSS / PR")
        columns = {"value": "cost", "weight": "PR", "by": "CL"}
    result = buhlmann_straub(data, **columns, estimator=estimator)
    expected = reference(shared, f"buhlmann_straub_{case}")[estimator]
    assert result.collective_mean == approx(expected["collective_mean"], rel=1e-8)
    assert result.within_variance == approx(expected["within_variance"], rel=1e-8)
    assert result.between_variance == approx(expected["between_variance"][columns["by"]], rel=1e-8)
    assert_level(result.table, expected["levels"][columns["by"]])


@pytest.mark.parametrize("estimator", ["buhlmann_gisler", "ohlsson", "iterative"])
def test_hierarchy_agrees_with_r(shared, estimator):
    by = ["COMMODITY", "US_STATE"]
    mines = pd.read_parquet(shared / "data/usMSHA1316.parquet")
    data = mines.groupby([*by, "YEAR"], as_index=False)[["NUM_INJURIES", "EMP_HRS_TOTAL"]].sum()
    data = data.eval("fte = EMP_HRS_TOTAL / 2000").eval("rate = 100 * NUM_INJURIES / fte")
    result = hierarchical(data, value="rate", weight="fte", by=by, estimator=estimator)
    expected = reference(shared, "jewell_msha")[estimator]
    assert result.collective_mean == approx(expected["collective_mean"], rel=1e-8)
    assert result.within_variance == approx(expected["within_variance"], rel=1e-8)
    assert result.between_variance.to_dict() == approx(expected["between_variance"], rel=1e-8)
    for name in by:
        assert_level(result.levels[name], expected["levels"][name])


@pytest.mark.parametrize(("method", "rel"), [("barycentre", 1e-8), ("origin", 1e-5)])
@pytest.mark.parametrize("shift", [0, 2000])
def test_regression_credibility_agrees_with_r(shared, method, rel, shift):
    data = pd.read_csv(shared / "data/hachemeister.csv").eval(f"quarter = quarter + {shift}")
    result = hachemeister(
        data, value="avg_claim", weight="claims", by="state", period="quarter", method=method
    )
    everything = reference(shared, "regression_credibility_hachemeister")
    expected = everything[method]
    assert result.predict(13 + shift).tolist() == approx(expected["prediction"], rel=rel)
    assert result.table.slope.tolist() == approx(expected["slope"], rel=rel)
    assert result.table.own_slope.tolist() == approx(everything["own_line"]["slope"], rel=1e-8)
    assert result.within_variance == approx(everything["within_variance"], rel=1e-8)
    if shift:
        return
    at = expected.get("centre", 0)
    collective = [
        result.collective_intercept + at * result.collective_slope,
        result.collective_slope,
    ]
    assert collective == approx(expected["collective"], rel=rel)
    covariance = result.between_covariance.to_numpy()
    if method == "origin":
        assert covariance == approx(np.array(expected["between_covariance"]), rel=rel)
    else:
        assert np.diag(covariance) == approx(expected["between_variance"], rel=rel)
        assert result.table.z_level.tolist() == approx(expected["z_level"], rel=rel)
        assert result.table.z_slope.tolist() == approx(expected["z_slope"], rel=rel)


def test_by_hand_with_a_unit_that_has_no_weight():
    # Within (2 + 2) / 2 = 2; between 18 - 2 / 2 = 17; z = 2 / (2 + 2 / 17) = 17 / 18.
    data = pd.DataFrame({"unit": list("aabbc"), "x": [1, 3, 7, 9, None], "w": [1, 1, 1, 1, 0]})
    result = buhlmann_straub(data, value="x", weight="w", by="unit")
    assert (result.within_variance, result.between_variance) == approx((2, 17))
    assert result.table.estimate.tolist() == approx([5 - 17 / 6, 5 + 17 / 6, 5])


@pytest.mark.parametrize("estimator", ["unbiased", "iterative"])
def test_negative_between_variance_gives_no_credibility(estimator):
    data = pd.DataFrame({"unit": list("aabb"), "x": [0, 10, 2, 10]})
    with pytest.warns(RatewrightWarning, match="estimated at -20"):
        result = buhlmann_straub(data, value="x", by="unit", estimator=estimator)
    assert (result.within_variance, result.raw_between_variance) == approx((41, -20))
    assert result.table[["z", "estimate"]].to_numpy().tolist() == [[0, 5.5]] * 2


@pytest.mark.parametrize("estimator", ["buhlmann_gisler", "ohlsson", "iterative"])
def test_three_levels_give_the_best_linear_predictor(estimator):
    rng = np.random.default_rng(1)
    unit = rng.integers(0, 48, 300)
    data = pd.DataFrame(
        {"a": unit // 12, "b": unit // 4 % 3, "c": unit % 4, "w": rng.uniform(1, 5, 300)}
    )
    nodes = [unit // 12, unit // 4, unit]
    data["x"] = sum(rng.normal(0, 2, 48)[node] for node in nodes) + rng.normal(0, data.w**-0.5)
    result = hierarchical(data, value="x", weight="w", by=list("abc"), estimator=estimator)

    signal = sum(v * (n[:, None] == n) for v, n in zip(result.between_variance, nodes, strict=True))
    precision = np.linalg.inv(signal + np.diag(result.within_variance / data.w))
    mean = precision.sum(0) @ data.x / precision.sum()
    best = pd.Series(mean + signal @ precision @ (data.x - mean)).groupby(unit).first()
    assert result.table.estimate.tolist() == approx(best.tolist())


def test_a_level_with_no_variance_drops_out():
    data = pd.DataFrame(
        {"a": list("xxxxyyyy"), "b": list("ppqqppqq"), "x": [0, 2, 0, 2, 9, 11, 9, 11]}
    )
    with pytest.warns(RatewrightWarning, match="levels of 'b'"):
        result = hierarchical(data, value="x", by=["a", "b"])
    # Within 2; between groups 40.5 - 2 / 4 = 40.
    assert result.levels["a"].z.tolist() == approx([4 / (4 + 2 / 40)] * 2)


def test_lines_by_hand_and_for_a_unit_seen_once():
    # Slopes 1 and 8, levels 10 and 20; residuals (1, -2, 1) give within variance 6.
    data = pd.DataFrame(
        {"unit": list("aaabbbc"), "t": [-1, 0, 1, -1, 0, 1, 0], "x": [10, 8, 12, 13, 18, 29, 30]}
    )
    table = hachemeister(data, value="x", by="unit", period="t").table
    assert table.own_slope.tolist()[:2] == approx([1, 8])
    # Between levels 50 - 6 / 3 = 48; between slopes 24.5 - 6 / 2 = 21.5.
    assert table.z_level.tolist() == approx([48 / 50, 48 / 50, 48 / 54])
    assert table.z_slope.tolist() == approx([21.5 / 24.5, 21.5 / 24.5, 0])
    assert table.loc["c", ["intercept", "slope"]].tolist() == approx([15 + 15 * 48 / 54, 4.5])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unit": list("abcd")}, "within_variance="),
        ({"w": [1, -1, 1, 1]}, "'w' is negative"),
        ({"w": 0}, "zero in every row"),
        ({"x": [1, None, 3, 4]}, r"'x' is blank in 1 row \(1\)"),
    ],
)
def test_bad_input(changes, message):
    data = pd.DataFrame({"unit": list("aabb"), "x": [1, 2, 8, 9], "w": 1}).assign(**changes)
    with pytest.raises(RatewrightError, match=message):
        buhlmann_straub(data, value="x", weight="w", by="unit")


def test_units_named_by_two_columns_share_one_collective():
    # Means 1, 5, 9 and within variance 2 give a = 16 - 2 / 2 and z = 2 / (2 + 2 / 15) = 15 / 16.
    data = pd.DataFrame(
        {"code": [7, 7, 7, 7, 8, 8], "state": list("XXYYXX"), "ratio": [0, 2, 4, 6, 8, 10]}
    )
    result = buhlmann_straub(data, value="ratio", by=["code", "state"])
    assert result.between_variance == approx(15)
    assert result.table["estimate"].to_dict() == approx(
        {(7, "X"): 1.25, (7, "Y"): 5, (8, "X"): 8.75}
    )
