"""Two questions put to a sample: where to set the threshold, and what coordination saves."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.arithmetic import quotient
from ratewright.errors import RatewrightError
from ratewright.formatting import Format
from ratewright.lines.injury.behaviour import Behaviour
from ratewright.lines.injury.pricing import Sampled, costs
from ratewright.lines.injury.resampling import change, total_cases
from ratewright.lines.injury.scenarios import Scenario, as_scenario
from ratewright.lines.injury.systems import System

_ENDS = ("", "_lower", "_upper")


class ThresholdCurve(Sampled):
    """Claims and cost against the monetary threshold.

    Attributes
    ----------
    table : DataFrame
        By ``response`` (``naive`` or ``build-up``) and ``threshold``: the ``bi_frequency``; its
        ``relative_frequency``, the present system's being 1; the ``bi_cost``; the total ``cost`` of
        PIP and BI, and its ``change``. Both comparisons have intervals, and are with the present
        system on the sample as it is.
    """

    title: ClassVar[str] = "Moving the tort threshold"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(("threshold", "bi_cost", "cost", "present_cost"), "amount"),
        **{f"relative_frequency{end}": "factor" for end in _ENDS},
        **{f"change{end}": "change" for end in _ENDS},
        "confidence": "percent",
    }

    present_cost: float


class CoordinationSavings(Sampled):
    """What coordination with health insurance saves.

    Attributes
    ----------
    table : DataFrame
        By ``pip_limit`` and ``trigger``: the ``share_saving`` of claimants; ``pip_without`` and
        ``pip_with`` coordination; the ``saving``, as a share of the former. Given behaviour, also
        the ``net_saving`` on the same base, after the smaller set-off has raised BI payments.
    """

    title: ClassVar[str] = "Savings from coordination of benefits"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(("pip_limit", "trigger", "pip_without", "pip_with"), "amount"),
        **{f"{name}{end}": "percent" for name in ("saving", "net_saving") for end in _ENDS},
        **dict.fromkeys(("share_saving", "confidence"), "percent"),
    }


def _amounts(given: Any, name: str) -> list[float]:
    try:
        amounts = np.unique(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        amounts = np.zeros(0)
    if not len(amounts):
        raise RatewrightError(f"{name} takes a list of amounts, not {given!r:.60}.")
    return [float(amount) for amount in amounts]


def _with_pip(system: Any) -> System:
    if not isinstance(system, System) or system.pip_limit is None:
        raise RatewrightError("This needs one System with a pip_limit. For others, use price.")
    return system


def move_threshold(
    data: Any,
    present: System,
    behaviour: Behaviour,
    thresholds: Sequence[float],
    scenario: Scenario | None = None,
    **options: Any,
) -> ThresholdCurve:
    """Price monetary thresholds twice: with treatment unchanged, and with build-up.

    Parameters
    ----------
    present : System
        Its other rules are kept.
    scenario : Scenario, optional
        What else changes before the new threshold applies, such as inflation; the comparison
        includes that. Its ``build_up`` is used for the second response, and is 1 if it has none.
    **options
        Those of `price`: the columns, ``resamples`` and the rest.
    """
    amounts, scenario = _amounts(thresholds, "thresholds"), as_scenario(scenario)
    responses = {
        "naive": scenario.replace(build_up=0),
        "build-up": scenario.replace(build_up=scenario.build_up or 1),
    }
    labels = list(product(responses, amounts))
    pairs = [
        (_with_pip(present).replace(kind="monetary", threshold=amount), responses[response])
        for response, amount in labels
    ]
    totals = total_cases(data, [(present, Scenario()), *pairs], behaviour, **options)
    claims, cost = totals.of["bi_claims"], costs(totals)["Total"]
    columns = {
        "bi_frequency": claims[0, 1:],
        **totals.columns("relative_frequency", quotient(claims[:, 1:], claims[:, :1])),
        "bi_cost": totals.of["bi"][0, 1:],
        "cost": cost[0, 1:],
        **totals.columns("change", change(cost[:, 1:], cost[:, :1])),
    }
    index = pd.MultiIndex.from_tuples(labels, names=["response", "threshold"])
    return ThresholdCurve(
        table=pd.DataFrame(columns, index),
        present_cost=float(cost[0, 0]),
        notes=totals.notes,
        **totals.figures,
    )


def coordination_savings(
    data: Any,
    present: System,
    behaviour: Behaviour | None = None,
    *,
    pip_limits: Sequence[float],
    triggers: Sequence[float],
    scenario: Scenario | None = None,
    **options: Any,
) -> CoordinationSavings:
    """Give ``1 - PIP with the trigger / PIP without it`` for each PIP limit and trigger.

    Parameters
    ----------
    present : System
        Its other rules are kept.
    behaviour : Behaviour, optional
        With it, the part of the saving that comes back as liability is worked out too. Without it,
        only the columns ``accident``, ``medical``, ``wages`` and ``health`` are read.
    **options
        Those of `price`.
    """
    limits, triggers = _amounts(pip_limits, "pip_limits"), _amounts(triggers, "triggers")
    system, scenario = _with_pip(present), as_scenario(scenario)
    if behaviour is None:
        if scenario.build_up or scenario.attorney_share is not None:
            raise RatewrightError("A scenario with build-up or attorneys needs behaviour too.")
        system = System("verbal", verbal=False, pip_limit=0, wage_share=system.wage_share)
        options |= dict.fromkeys(("fault", "person_limit", "accident_limit"))
    pairs = [
        (system.replace(pip_limit=limit, health_trigger=trigger), scenario)
        for limit, trigger in product(limits, [None, *triggers])
    ]
    totals = total_cases(data, pairs, behaviour or Behaviour(filing=0, compensation=0), **options)
    places = np.arange(len(pairs)).reshape(len(limits), -1)
    with_it, without = places[:, 1:].ravel(), np.repeat(places[:, 0], len(triggers))
    pip, total = totals.of["pip"], costs(totals)["Total"]
    tables = [totals.claimants[at] for at in with_it.tolist()]
    columns = {
        "share_saving": [np.average(it["coordinated"], weights=it["weight"]) for it in tables],
        "pip_without": pip[0, without],
        "pip_with": pip[0, with_it],
        **totals.columns("saving", quotient(pip[:, without] - pip[:, with_it], pip[:, without])),
    }
    if behaviour is not None:
        net = quotient(total[:, without] - total[:, with_it], pip[:, without])
        columns |= totals.columns("net_saving", net)
    index = pd.MultiIndex.from_product([limits, triggers], names=["pip_limit", "trigger"])
    notes = totals.notes if behaviour else totals.notes[:1]
    return CoordinationSavings(table=pd.DataFrame(columns, index), notes=notes, **totals.figures)
