"""Frequency, severity and cost by coverage, for any systems and scenarios side by side."""

from collections.abc import Mapping
from dataclasses import field
from itertools import product
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.arithmetic import quotient
from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError, check_choice
from ratewright.formatting import Format
from ratewright.lines.injury.behaviour import Behaviour
from ratewright.lines.injury.resampling import Totals, change, total_cases
from ratewright.lines.injury.scenarios import Scenario
from ratewright.lines.injury.systems import Choice, System
from ratewright.results import Result

_PAID = {"PIP": "pip", "BI": "bi", "Subrogation": "subrogation"}
_COMPARED = {
    "difference": "difference",
    "change": "change",
    "lower": "change_lower",
    "upper": "change_upper",
}


class Sampled(Result):
    """A result of running a sample of claimants; `per` says what frequency and cost are per."""

    table: pd.DataFrame
    n_claimants: int
    n_accidents: int
    per: str
    resamples: int
    confidence: float
    seed: int
    notes: tuple[str, ...] = field(repr=False)


class SystemPrices(Sampled):
    """Systems side by side.

    Attributes
    ----------
    table : DataFrame
        By ``scenario``, ``system`` and ``coverage``: ``frequency`` (claims paid), ``severity`` and
        ``cost``; then the cost's ``difference`` and ``change`` from the present system under the
        same scenario, with ``lower`` and ``upper`` for the change. The coverages are ``PIP``,
        ``BI``, ``Subrogation``, ``Net PIP`` (less subrogation), ``Liability`` (BI and subrogation)
        and ``Total`` (PIP and BI: subrogation only moves money between insurers).
    details : DataFrame
        The same by ``measure``, each with an interval: its ``estimate``, ``difference``,
        ``change``, and ``overall_change`` from the present system under the first scenario.
    systems, scenarios : mapping
        As given.
    """

    title: ClassVar[str] = "Injury compensation systems"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(("severity", "cost", "difference"), "amount"),
        **dict.fromkeys(("lower", "upper", "change_lower", "change_upper"), "change"),
        **{f"overall_change{end}": "change" for end in ("", "_lower", "_upper")},
        "confidence": "percent",
    }

    details: pd.DataFrame = field(repr=False)
    systems: Mapping[str, System | Choice] = field(repr=False)
    scenarios: Mapping[str, Scenario] = field(repr=False)
    by_case: Mapping[tuple[str, str], pd.DataFrame] = field(repr=False)

    def claimants(self, system: str, scenario: str | None = None) -> pd.DataFrame:
        """Give each claimant's result, on the data's index; by default under the first scenario.

        Returns
        -------
        DataFrame
            The ``weight``; the expected ``medical`` charges and payments of ``pip``, ``bi`` and
            ``subrogation``; and the chances of being ``eligible``, of having ``filed``, of a PIP
            payment ``coordinated`` down by health insurance, and of each payment (``bi_claims``).
        """
        scenario = next(iter(self.scenarios)) if scenario is None else scenario
        check_choice("system", system, self.systems)
        check_choice("scenario", scenario, self.scenarios)
        return self.by_case[scenario, system].copy()


def costs(totals: Totals) -> dict[str, Floats]:
    """Give the cost of each coverage, and of those made from them."""
    pip, bi, subrogation = (totals.of[name] for name in _PAID.values())
    made = {"Net PIP": pip - subrogation, "Liability": bi + subrogation, "Total": pip + bi}
    return {"PIP": pip, "BI": bi, "Subrogation": subrogation, **made}


def _named(given: Any, what: str) -> dict[str, Any]:
    if not isinstance(given, Mapping) or not given or not all(isinstance(it, str) for it in given):
        raise RatewrightError(f"Give the {what} by name, as {{'present': ..., 'proposed': ...}}.")
    return dict(given)


def price(
    data: Any,
    systems: Mapping[str, System | Choice],
    behaviour: Behaviour,
    scenarios: Mapping[str, Scenario] | None = None,
    *,
    exposure: float | None = None,
    resamples: int = 400,
    confidence: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    **columns: Any,
) -> SystemPrices:
    """Pass each claimant through each system under each scenario, and compare the totals.

    For a claimant who may sue and does, ``BI = min(max(compensation - PIP, 0), person limit)``,
    scaled down pro rata if the accident's claims pass its limit. The PIP insurer then recovers
    ``subrogation * PIP * (1 - fault)`` out of what is left of both limits.

    Parameters
    ----------
    data : DataFrame
        A row for each claimant, with all the claimants of each accident.
    systems, scenarios : mapping
        By name. The first system is the present one.
    behaviour : Behaviour
    exposure : float, optional
        The car-years, say, that produced the weighted sample. Without it, frequency and cost are
        per claimant of the sample.
    resamples, confidence, seed
        Of the percentile intervals. Each resample draws accidents with replacement, and each
        model's coefficients and sigma from their covariance. 0 resamples gives no intervals.
    draws : int, optional
        Of the awards in an accident whose limit may have to be shared; everything else is exact.
        By default from 4,096 in a small sample down to 32 in a very large one.
    **columns
        The column, expression or single value for ``accident``, ``weight``, ``medical``,
        ``wages``, ``fault`` (the claimant's own share), ``verbal``, ``health`` (private cover),
        ``attorney``, ``suspect`` (of build-up), ``same_insurer`` (for PIP and liability),
        ``person_limit`` and ``accident_limit``. All but ``weight`` default to the column of that
        name, which is needed only if a rule reads it. None says that there is no such thing.
    """
    systems = _named(systems, "systems")
    scenarios = {"as is": Scenario()} if scenarios is None else _named(scenarios, "scenarios")
    cases = list(product(scenarios, systems))
    totals = total_cases(
        data,
        [(systems[system], scenarios[scenario]) for scenario, system in cases],
        behaviour,
        exposure=exposure,
        resamples=resamples,
        confidence=confidence,
        draws=draws,
        seed=seed,
        **columns,
    )
    measures = {}
    for coverage, cost in costs(totals).items():
        if coverage in _PAID:
            measures[coverage, "frequency"] = claims = totals.of[f"{_PAID[coverage]}_claims"]
            measures[coverage, "severity"] = quotient(cost, claims)
        measures[coverage, "cost"] = cost
    values = np.stack(list(measures.values()), axis=2)
    present = values[:, np.arange(len(cases)) // len(systems) * len(systems)]
    compared = {
        "estimate": values,
        "difference": values - present,
        "change": change(values, present),
        "overall_change": change(values, values[:, :1]),
    }
    figures: dict[str, Floats] = {}
    for name, each in compared.items():
        figures |= totals.columns(name, each.reshape(len(each), -1))
    labels = [(*case, *measure) for case in cases for measure in measures]
    names = ["scenario", "system", "coverage", "measure"]
    details = pd.DataFrame(figures, pd.MultiIndex.from_tuples(labels, names=names))
    cost_rows = details.xs("cost", level="measure")
    estimates: dict[Any, float] = dict(zip(labels, figures["estimate"], strict=True))
    table = pd.DataFrame(
        {
            measure: [estimates.get((*row, measure), np.nan) for row in cost_rows.index]
            for measure in ("frequency", "severity", "cost")
        }
        | {name: cost_rows[column].to_numpy() for name, column in _COMPARED.items()},
        index=cost_rows.index,
    )
    return SystemPrices(
        table=table,
        details=details,
        systems=systems,
        scenarios=scenarios,
        by_case=dict(zip(cases, totals.claimants, strict=True)),
        notes=totals.notes,
        **totals.figures,
    )
