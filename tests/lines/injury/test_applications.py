"""The three applications of Weisberg and Derrig, and the exhibits."""

import numpy as np
import pandas as pd
import pytest

import ratewright as rw
from ratewright.lines import injury
from ratewright.lines.injury.simulation import TRUE_BEHAVIOUR
from ratewright.reports.blocks import Chart, HeatMap, Text, exhibit

NO_OTHERS = dict.fromkeys(("accident", "fault", "verbal", "person_limit", "accident_limit"))
TABLE_7 = pd.DataFrame(
    {"year": range(1986, 1992), "pure_premium": [85.73, 95.58, 102.88, 100.24, 112.46, 135.19]}
)
SIMULATED = dict(
    zip([*TABLE_7.year, 1993], [2884, 2987, 3092, 2533, 2645, 2786, 3141], strict=True)
)


def test_frequency_after_the_threshold_rose():
    """The paper's 50.8% stay eligible and 70.7% with build-up; claimants grow by 13.7%."""
    data = pd.DataFrame({"medical": [2500, 900, 900], "suspect": [0, 1, 0], "n": [508, 199, 293]})
    curve = injury.move_threshold(
        data,
        injury.System("monetary", threshold=500, pip_limit=2000),
        injury.Behaviour(filing=1, compensation=10_000),
        [2000],
        injury.Scenario(claim_growth=0.137),
        weight="n",
        wages=None,
        resamples=0,
        **NO_OTHERS,
    )
    assert curve.table["relative_frequency"].round(3).tolist() == [0.578, 0.804]
    assert curve.present_cost == pytest.approx(10_000)
    assert curve.table["cost"].iloc[0] == pytest.approx(1.137 * (5080 + 0.492 * 900))


def test_supplemental_trend_on_table_7():
    """Least squares gives these; the paper prints 143.30 and 3,045, which its table does not."""
    trend = injury.supplemental_trend(TABLE_7[::-1], SIMULATED, to=1993, step=1989)
    assert trend.projected_pure_premium == pytest.approx(155.04, abs=0.005)
    assert trend.projected_simulated == pytest.approx(3000.42, abs=0.005)
    assert trend.total_factor == pytest.approx(155.04 / 135.19 * 3141 / 3000.42, rel=1e-4)


def test_an_exponential_trend_needs_no_supplement_for_steady_growth():
    steady = {year: 1.07 ** (year - 1986) * (0.8 if year > 1988 else 1) for year in SIMULATED}
    trend = injury.supplemental_trend(TABLE_7, steady, to=1993, step=1989, kind="exponential")
    assert trend.supplement == pytest.approx(1)
    with pytest.raises(rw.RatewrightError, match="no value for 1994"):
        injury.supplemental_trend(TABLE_7, steady, to=1994)


def test_each_year_has_its_own_prices_and_law():
    old = injury.System("monetary", threshold=500, pip_limit=0)
    costs = injury.costs_by_year(
        pd.DataFrame({"medical": [1000]}),
        {2000: old, 2002: old.replace(threshold=1300)},
        injury.Behaviour(filing=1, compensation=5000),
        injury.Scenario(inflation=0.1),
        years=range(2000, 2005),
        sample_year=2001,
        **NO_OTHERS,
    )
    np.testing.assert_allclose(costs["BI"], [5000 / 1.1, 5000, 0, 0, 5000 * 1.331])


def test_savings_from_coordination():
    data = pd.DataFrame(
        {"medical": [1000, 10_000, 3000], "wages": [0, 4000, 0], "health": [1, 1, 0]}
    )
    system = injury.System("monetary", threshold=2000, pip_limit=8000, wage_share=0.75)
    grid = {"pip_limits": [8000, np.inf], "triggers": [0, 2000], "resamples": 0, "accident": None}
    table = injury.coordination_savings(data, system, **grid).table
    np.testing.assert_allclose(table["pip_without"] * 3, [12_000, 12_000, 17_000, 17_000])
    np.testing.assert_allclose(table["saving"], [6 / 12, 3 / 12, 11 / 17, 8 / 17])
    np.testing.assert_allclose(table["share_saving"] * 3, [2, 1, 2, 1])
    # What is saved on the claimant who sues comes back through the smaller set-off.
    behaviour = injury.Behaviour(filing=1, compensation=50_000)
    net = injury.coordination_savings(data, system, behaviour, **grid | NO_OTHERS).table
    np.testing.assert_allclose(net["net_saving"], [1 / 12, 0, 1 / 17, 0], atol=1e-12)


@pytest.mark.parametrize("resamples", [0, 39])
def test_exhibits(tmp_path, resamples):
    data, options = injury.simulate_claimants(50), {"resamples": resamples, "draws": 4}
    present = injury.System("monetary", threshold=2000, pip_limit=8000)
    choice = injury.Choice([(present, 0.5), (injury.System("tort"), 0.5)])
    scenarios = {"as is": injury.Scenario(), "<b>": injury.Scenario(reweight={"fracture": 2})}
    results = [
        injury.price(
            data, {"now": present, "choice": choice}, TRUE_BEHAVIOUR, scenarios, **options
        ),
        injury.move_threshold(data, present, TRUE_BEHAVIOUR, [2000, 4000], **options),
        injury.coordination_savings(data, present, pip_limits=[8000], triggers=[0], **options),
        injury.supplemental_trend(TABLE_7, SIMULATED, to=1993, step=1989),
    ]
    for result in results:
        assert result.title in repr(result)
        assert any(isinstance(block, Chart | HeatMap) for block in exhibit(result).blocks)
    said = " ".join(block.text for block in exhibit(results[0]).blocks if isinstance(block, Text))
    assert "only another system" in said
    assert ("Taken as exact" in said) == bool(resamples)
    assert "&lt;b&gt;" in rw.report(results, tmp_path / "it.html").read_text(encoding="utf-8")
    assert rw.report(results, tmp_path / "it.xlsx").stat().st_size


def test_one_year_needs_no_list_and_one_scenario_no_name():
    data, tort = pd.DataFrame({"medical": [100]}), injury.System("tort")
    behaviour, dearer = injury.Behaviour(filing=1, compensation=500), injury.Scenario(inflation=0.1)
    options = {"years": 2022, "sample_year": 2020, **NO_OTHERS}
    costs = injury.costs_by_year(data, tort, behaviour, dearer, **options)
    assert costs["BI"].to_dict() == pytest.approx({2022: 605})
    with pytest.raises(rw.RatewrightError, match="one Scenario, not dict"):
        injury.costs_by_year(data, tort, behaviour, {"dearer": dearer}, **options)
