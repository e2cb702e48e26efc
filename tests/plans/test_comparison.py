import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_tweedie_deviance, roc_auc_score

import ratewright as rw
from ratewright.plans import Plan, cap_changes, dislocation
from ratewright.plans.steps import Add, Minimum, Multiply, SumUnits

FLAT = Plan(100)


def by_column(name):
    return Plan(1, steps=[Multiply(name)])


def simulated(count, seed=0):
    draws = np.random.default_rng(seed)
    true = np.exp(draws.normal(0, 0.6, count))
    years = draws.uniform(0.1, 1, count)
    return pd.DataFrame(
        {
            "true": true,
            "noisy": true * np.exp(draws.normal(0, 0.6, count)),
            "years": years,
            "loss": draws.gamma(2 * draws.poisson(0.5 * true * years)),
        }
    )


RIVALS = {"noisy": by_column("noisy"), "true": by_column("true")}


def judge(data, plans=RIVALS, **options):
    return rw.compare(plans, data, loss="loss", exposure="years", **options)


def test_gini_by_hand():
    # The curve passes (0.5, 0.1) and (0.75, 0.4): its area is 0.025 + 0.0625 + 0.175.
    data = pd.DataFrame({"rate": [3, 1, 2], "years": [1, 2, 1], "loss": [60, 10, 30]})
    result = judge(data, {"flat": FLAT, "ranked": by_column("rate")})
    assert result.summary["gini"].tolist() == pytest.approx([0, 1 - 2 * 0.2625])
    assert result.lorenz["ranked"].iloc[[0, 50, 75, 100]].tolist() == pytest.approx(
        [0, 0.1, 0.4, 1]
    )
    assert result.summary["premium"].tolist() == [400, 7]
    assert result.best == "ranked"


def test_gini_and_deviance_equal_scikit_learn():
    data = simulated(3000).round({"noisy": 1}).query("noisy > 0")
    row = judge(data, resamples=0).summary.loc["noisy"]
    # The index is 2 AUC - 1 for telling a unit of loss from a unit of exposure.
    area = roc_auc_score(
        np.repeat([1, 0], len(data)),
        [*data["noisy"]] * 2,
        sample_weight=[*data["loss"], *data["years"]],
    )
    assert row["gini"] == pytest.approx(2 * area - 1, abs=1e-12)
    scaled = data["noisy"] * data["loss"].sum() / (data["noisy"] @ data["years"])
    expected = mean_tweedie_deviance(
        data["loss"] / data["years"], scaled, sample_weight=data["years"], power=1.5
    )
    assert row["deviance"] == pytest.approx(expected, rel=1e-9)


def test_splitting_and_shuffling_policies_changes_nothing():
    data = simulated(500)
    halves = data[:200].assign(years=data["years"] / 2, loss=data["loss"] / 2)
    split = pd.concat([halves, data[200:], halves]).sample(frac=1, random_state=0)
    whole, parts = judge(data, resamples=0), judge(split, resamples=0)
    pd.testing.assert_frame_equal(parts.summary, whole.summary)
    pd.testing.assert_frame_equal(parts.lift, whole.lift)
    pd.testing.assert_frame_equal(parts.double_lift, whole.double_lift)


def test_ties_share_a_bin_even_when_reached_through_a_premium():
    years = np.linspace(0.31, 0.97, 10)
    data = pd.DataFrame({"rate": [0.1, 0.2] * 4 + [0.1] * 2, "years": years, "loss": range(10)})
    result = judge(data.assign(charged=data["rate"] * years), ["charged", by_column("rate")])
    assert result.lift.groupby(level="plan").size().tolist() == [2, 2]
    assert result.summary["gini_difference"].tolist() == [0, 0]
    assert result.by_change.index.get_level_values("band").tolist() == ["No change"]


def test_ratios_are_of_totals_and_blanks_keep_their_row():
    data = pd.DataFrame({"class": ["A", "A", None], "years": [9, 1, 5], "loss": [900, 1000, 50]})
    result = judge(data, {"flat": FLAT, "dear": Plan(150)}, by="class")
    rows = result.actual_expected.xs("flat", level="plan").loc["class"]
    assert rows["actual"].to_dict() == {"A": 190, "Missing": 10}
    assert rows["ratio"].tolist() == pytest.approx([190 / 130, 10 / 130])
    assert result.dislocations["dear"].by_level["current"].tolist() == [1000, 500]


def test_a_number_with_many_values_is_banded():
    data = simulated(2000).assign(size=lambda it: it["true"].mask(it.index < 5))
    rows = judge(data, by="size", resamples=0).actual_expected.xs("true", level="plan")
    assert len(rows) == 11
    assert rows["loss"].sum() == pytest.approx(data["loss"].sum())
    assert rows["exposure"].iloc[:10].to_numpy() == pytest.approx(
        data["years"].sum() / 10, rel=0.03
    )


def test_codes_that_a_plan_rates_by_level_are_not_banded():
    plan = Plan(1, {"territory": {code: 1 + code for code in range(40)}})
    moves = dislocation(FLAT, plan, pd.DataFrame({"territory": range(40)}))
    assert moves.by_level["proposed"].tolist() == list(range(1, 41))


def test_the_interval_matches_a_plain_bootstrap_of_policies():
    data = simulated(5000)
    row = judge(data, resamples=2000).summary.loc["true"]
    draws, orders = np.random.default_rng(5), [np.argsort(data[it].to_numpy()) for it in RIVALS]
    years, loss, differences = data["years"].to_numpy(), data["loss"].to_numpy(), []
    for _ in range(1000):
        times = np.bincount(draws.integers(len(data), size=len(data)), minlength=len(data))
        curves = [
            [np.append(0, np.cumsum((times * it)[order])) for it in (loss, years)]
            for order in orders
        ]
        areas = [np.trapezoid(up / up[-1], across / across[-1]) for up, across in curves]
        differences.append(2 * (areas[0] - areas[1]))
    lower, upper = np.quantile(differences, [0.025, 0.975])
    assert [row["lower"], row["upper"]] == pytest.approx([lower, upper], abs=0.06 * (upper - lower))
    assert judge(data, resamples=20).summary.equals(judge(data, resamples=20).summary)


def test_rows_of_one_policy_are_resampled_together():
    data = simulated(400).rename_axis("id").reset_index()
    once, copied = judge(data), judge(pd.concat([data] * 4), policy="id")
    pd.testing.assert_frame_equal(
        copied.summary[["lower", "upper"]], once.summary[["lower", "upper"]]
    )


def test_every_kind_of_candidate():
    data = simulated(800)
    fit = rw.GLM("loss ~ log(true)", family="tweedie", power=1.5, exposure="years").fit(data)

    class Challenger:
        def rate(self, data):
            return data["true"].to_numpy()

    result = judge(
        data, {"noisy": RIVALS["noisy"], "fit": fit, "own": Challenger(), "product": [fit, FLAT]}
    )
    assert result.summary["gini"].iloc[1:].nunique() == 1
    assert result.summary.loc["product", "premium"] == pytest.approx(100 * fit.predict(data).sum())
    row = result.summary.loc["fit"]
    assert f"'fit' does best, with a Gini index of {row['gini']:.3f}" in result.verdict
    assert f"95% interval {row['lower']:+.3f} to {row['upper']:+.3f})" in result.verdict
    assert "No challenger beats 'true'" in judge(data, dict(reversed(RIVALS.items()))).verdict


def test_a_lone_plan_is_set_against_a_flat_rate():
    data, columns = simulated(800), ["gini_difference", "lower", "upper"]
    alone = judge(data, {"true": RIVALS["true"]})
    paired = judge(data, {"flat": FLAT, "true": RIVALS["true"]}).summary.loc["true", columns]
    assert alone.summary.loc["true", columns].tolist() == pytest.approx(paired.tolist())
    assert alone.verdict.endswith(f"interval {paired['lower']:+.3f} to {paired['upper']:+.3f}).")
    shuffled = data.assign(true=data["true"].to_numpy()[::-1])
    assert "no better than a flat rate" in judge(shuffled, {"true": RIVALS["true"]}).verdict


def test_bad_input():
    data = simulated(50)
    with pytest.warns(rw.RatewrightWarning, match=r"zero in 1 row \(50\), which are left out"):
        assert judge(pd.concat([data, data[:1] * 0], ignore_index=True)).policies == 50
    for wrong, plans, message in (
        (data.assign(years=0), RIVALS, "has a loss but 'years' is zero"),
        (data.assign(loss=0), RIVALS, "no losses"),
        (data.drop(columns="true"), RIVALS, "Plan 'true': There is no column"),
        (data, {"a": 5}, "cannot rate"),
        (data, FLAT, "by name"),
    ):
        with pytest.raises(rw.RatewrightError, match=message):
            judge(wrong, plans)


CURRENT = Plan(100, {"zone": {"A": 1, "B": 2}, "use": {"own": 1, "work": 1}})
PROPOSED = Plan(200, {"zone": {"A": 0.5, "B": 1.1}, "use": {"own": 1, "work": 0.7}})
# Current premiums are 100, 200, 100 and 2,000; proposed 100, 220, 70 and 2,200.
RISKS = pd.DataFrame(
    {
        "zone": list("ABAB"),
        "use": ["own", "own", "work", "own"],
        "years": [1, 1, 1, 10],
        "id": [1, 2, 2, 3],
    },
    index=list("wxyz"),
)


def test_dislocation_by_hand():
    result = dislocation(CURRENT, PROPOSED, RISKS, exposure="years", largest=1)
    assert result.change == pytest.approx(2590 / 2400 - 1)
    assert result.table["policies"].to_dict() == {
        "-50% to -25%": 1,
        "No change": 1,
        "+5% to +10%": 2,
    }
    largest = result.largest.set_index("extreme")
    assert largest.loc["Increase, in money", "policy"] == "z"
    assert largest.loc["Decrease, in per cent", ["policy", "driver"]].tolist() == ["y", "use"]
    assert result.by_level.loc[("zone", "A"), "change"] == pytest.approx(-0.15)
    # The work factor falls to 0.7 on 1/24 of the premium; the rest of that move is common to all.
    assert result.drivers.loc["use", "lowest"] == pytest.approx(0.7 ** (23 / 24) - 1)
    by_policy = dislocation(CURRENT, PROPOSED, RISKS, exposure="years", policy="id")
    assert by_policy.largest_decrease == pytest.approx(290 / 300 - 1)
    summed = PROPOSED.with_steps(SumUnits("id"))
    assert dislocation(CURRENT, summed, RISKS).largest_decrease == pytest.approx(290 / 300 - 1)
    assert dislocation(CURRENT, CURRENT, RISKS).largest.empty
    assert "(other steps)" in dislocation(CURRENT, CURRENT.with_steps(Add(50)), RISKS).drivers.index


def test_capped_changes_by_hand():
    # y is held at 85, so the others' 2,520 must become 2,505.
    result = cap_changes(CURRENT, PROPOSED, RISKS, exposure="years", up=0.15)
    scale = 2505 / 2520
    assert result.premium.tolist() == pytest.approx([100 * scale, 220 * scale, 85, 2200 * scale])
    assert result.plan.base_rate == pytest.approx(200 * scale)
    assert result.table["policies"].tolist() == [1, 3, 0]
    assert (result.up, result.down) == (0.15, 0.15)
    with pytest.raises(rw.RatewrightError, match=r"0\.2 to allow a fall of 20%"):
        cap_changes(CURRENT, PROPOSED, RISKS, up=0.15, down=-0.15)
    with pytest.raises(rw.RatewrightError, match="cannot be reached"):
        cap_changes(CURRENT, PROPOSED, RISKS, exposure="years", up=0.05)


def test_capped_changes_with_a_fee_and_a_minimum():
    proposed = PROPOSED.with_steps(Add(20), Minimum(95))
    result = cap_changes(CURRENT, proposed, RISKS, exposure="years", up=0.1, down=0.02, change=0.03)
    current = CURRENT.rate(RISKS) * RISKS["years"]
    expected = (result.plan.rate(RISKS) * RISKS["years"]).clip(0.98 * current, 1.1 * current)
    np.testing.assert_allclose(result.premium, expected)
    assert expected.sum() == pytest.approx(2400 * 1.03)
