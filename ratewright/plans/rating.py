"""Run a plan's steps over a table of risks."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.credibility.rounding import round_half_up
from ratewright.data.columns import (
    Floats,
    as_frame,
    as_numbers,
    check_numbers,
    find_column,
    name_rows,
    refuse_rows,
)
from ratewright.data.levels import MISSING_LEVEL, code_levels, level_label
from ratewright.errors import RatewrightError, check_choice, warn
from ratewright.features.partitions import in_threads
from ratewright.formatting import Format
from ratewright.plans.keys import NO_BLANKS
from ratewright.plans.steps import Source, Step, SumUnits, advance
from ratewright.plans.tables import RatingTable
from ratewright.plans.variables import values_of
from ratewright.results import Result

if TYPE_CHECKING:
    from ratewright.plans.plan import Plan

# Rows rated at once: few enough that the work stays in the processor's cache.
_BLOCK_ROWS = 1 << 17


def policy_codes(data: pd.DataFrame, policy: str) -> Any:
    """Give each row a number that it shares with the other rows of its policy."""
    codes, names = pd.factorize(find_column(data, policy))
    blank = codes < 0
    if not pd.api.types.is_numeric_dtype(names):
        blank |= np.append(names.astype(str).str.strip() == "", True)[codes]
    refuse_rows(data.index, blank, f"Column '{policy}' is blank", "Give each row its policy.")
    return codes


def warn_of_joined_blanks(plan: "Plan", data: pd.DataFrame) -> None:
    """Say so where one row takes both blanks and a level spelt ``Missing``, which may differ."""
    keys = (key for table in plan.tables.values() for key in table.keys)
    for variable in dict.fromkeys(key.variable for key in keys if key.blank_position >= 0):
        column = values_of(variable, data)
        if pd.api.types.is_numeric_dtype(column):
            continue
        codes, labels = code_levels(column)
        if MISSING_LEVEL in labels and (blank := codes < 0).any():
            warn(
                f"Column '{variable}' has a level spelt '{MISSING_LEVEL}' and also blanks, in "
                f"{name_rows(data.index, blank)}. Both are rated as '{MISSING_LEVEL}'. If they "
                f"differ, rename that level or give its table the kind 'levels, {NO_BLANKS}'."
            )


class Rater:
    """The arithmetic of a plan on one table of risks. Each method is that of `Arithmetic`."""

    def __init__(
        self, plan: "Plan", data: pd.DataFrame, unseen: str = "error", *, remember: bool = False
    ) -> None:
        check_choice("unseen", unseen, ("error", "base", "blank"))
        self.plan, self.data, self.unseen = plan, data, unseen
        self._remembered: dict[str, Floats] | None = {} if remember else None

    def value(self, source: Source) -> Any:
        """Give a number, a column, or a table's value for each risk."""
        if not isinstance(source, str):
            return float(source)
        if self._remembered is None:
            return self._read(source)
        if source not in self._remembered:
            self._remembered[source] = self._read(source)
        return self._remembered[source]

    def _read(self, source: str) -> Floats:
        if source in self.plan.tables:
            return self._look_up(self.plan.tables[source])
        values = as_numbers(values_of(source, self.data), source)
        check_numbers(
            values,
            self.data.index,
            f"Column '{source}'",
            sign="non-negative" if source in self.plan.factors else "any",
            blanks=self.unseen == "blank",
        )
        return values

    def _look_up(self, table: RatingTable) -> Floats:
        columns = table.columns_in(self.data)
        values = table.look_up(columns)
        if table.curves:
            # Extended far enough, a line goes below zero and an exponential overflows.
            values[np.isinf(values) | ((values <= 0) & (table.name in self.plan.factors))] = np.nan
        missed = np.isnan(values)
        if not missed.any():
            return values
        if self.unseen == "blank":
            warn(f"{table.describe_misses(columns, missed)} Their rate is left blank.")
            return values
        if self.unseen == "error":
            raise RatewrightError(
                f"{table.describe_misses(columns, missed)} Correct the data or add to the table, "
                "or rate with unseen='base' or unseen='blank'."
            )
        if (withheld := missed & (table.rows_for(columns) >= 0)).any():
            raise RatewrightError(
                f"{table.describe_misses(columns, withheld)} Correct the data, or rate with "
                "unseen='blank'."
            )
        neutral = int(table.name in self.plan.factors)
        warn(f"{table.describe_misses(columns, missed)} They are given the value {neutral}.")
        return np.where(missed, neutral, values)

    def at_least(self, amount: Any, bound: Any) -> Any:
        """Give the larger."""
        return np.maximum(amount, bound)

    def at_most(self, amount: Any, bound: Any) -> Any:
        """Give the smaller."""
        return np.minimum(amount, bound)

    def within(self, source: Source, low: float, high: float) -> Any:
        """Give a source's value, refusing one outside the range."""
        values = self.value(source)
        refuse_rows(
            self.data.index,
            (values < low) | (values > high),
            f"'{source}' is outside its range of {low:g} to {high:g}",
            "Correct it.",
        )
        return values

    def not_negative(self, factor: Any, step: str) -> Any:
        """Give a step's factor, refusing one that would make the premium negative."""
        refuse_rows(
            self.data.index,
            np.broadcast_to(factor < 0, len(self.data)),
            f"The step '{step}' takes off more than the whole premium",
            "Give credits as fractions (0.1 is 10%), or give the step a cap.",
        )
        return factor

    def rounded(self, amount: Any, decimals: int) -> Any:
        """Round, halves away from zero."""
        return round_half_up(amount, decimals)

    def total(self, amount: Any, policy: str) -> Any:
        """Give each row the sum over the rows of its policy."""
        codes = policy_codes(self.data, policy)
        return np.bincount(codes, weights=np.broadcast_to(amount, len(codes)))[codes]

    def walk(self, base_rate: float | None = None) -> Iterator[tuple[Step, Any, Any]]:
        """Yield each step with what it applied and the premium after it."""
        running: Any = np.full(len(self.data), base_rate or self.plan.base_rate)
        for step in self.plan.algorithm:
            operand = step.operand(self)
            running = advance(step, running, operand, self, self.plan.round_each)
            yield step, operand, running

    def rates(self, base_rate: float | None = None) -> Floats:
        """Give each row's rate, perhaps at another base rate."""
        if len(self.data) > _BLOCK_ROWS and self._remembered is None and not self.plan.policy:
            # A block with anything to report gives way to one pass that can count all the rows.
            with suppress(RatewrightError):
                return self._rates_in_blocks(base_rate)
        latest: Floats = np.full(len(self.data), base_rate or self.plan.base_rate)
        share, policy = None, ""
        for step, operand, running in self.walk(base_rate):
            if isinstance(step, SumUnits):
                policy = step.policy
                total, even = self.total(latest, policy), 1 / self.total(1.0, policy)
                share = np.divide(latest, total, out=even, where=total != 0)
            elif policy and np.ndim(operand):
                self._check_once_per_policy(step, operand, policy)
            latest = running
        return latest if share is None else latest * share

    def _rates_in_blocks(self, base_rate: float | None) -> Floats:
        starts = range(0, len(self.data), _BLOCK_ROWS)
        raters = [Rater(self.plan, self.data.iloc[at : at + _BLOCK_ROWS]) for at in starts]
        return np.concatenate(in_threads(lambda it: it.rates(base_rate), raters, True))

    def _check_once_per_policy(self, step: Step, operand: Floats, policy: str) -> None:
        groups = pd.Series(operand).groupby(policy_codes(self.data, policy))
        refuse_rows(
            self.data.index,
            groups.transform("max") > groups.transform("min"),
            f"The step '{step.description}' applies once, but differs within '{policy}'",
            "Make the rows of a policy agree, or put the step before the sum.",
        )


class RateTrace(Result):
    """How one policy's premium is reached.

    Attributes
    ----------
    table : DataFrame
        A row per step (and per unit, before a sum over units): the step, what was looked up,
        the factor or amount applied, and the running premium.
    premium : float
        The premium for one unit of exposure.
    """

    title: ClassVar[str] = "Rating worksheet"
    # Three places keep the cents of a large premium in view.
    formats: ClassVar[Mapping[str, Format]] = {"applied": "factor", "premium": "factor"}

    table: pd.DataFrame
    premium: float


def trace(plan: "Plan", risk: Any, row: Any, unseen: str) -> RateTrace:
    """Work one policy through the steps; see `Plan.trace`."""
    units = _units_of(plan, risk, row)
    warn_of_joined_blanks(plan, units)
    rater = Rater(plan, units, unseen, remember=True)
    premium = float(rater.rates().sum())
    worked = list(rater.walk())
    summed = next((at for at, it in enumerate(worked) if isinstance(it[0], SumUnits)), len(worked))

    def line(unit: int, step: Step, operand: Any, running: Floats) -> tuple[Any, ...]:
        read = (_reading(rater, it, unit) for it in step.sources if isinstance(it, str))
        applied = np.nan if operand is None else np.broadcast_to(operand, len(units))[unit]
        return step.description, "; ".join(read), applied, running[unit]

    lines: list[tuple[Any, ...]] = []
    for unit, label in enumerate(units.index):
        lines.append((str(label), "Base rate", "", np.nan, plan.base_rate))
        lines += [(str(label), *line(unit, *done)) for done in worked[:summed]]
    lines += [("Policy", *line(0, *done)) for done in worked[summed:]]
    table = pd.DataFrame(lines, columns=["unit", "step", "looked_up", "applied", "premium"])
    return RateTrace(table=table if plan.policy else table.drop(columns="unit"), premium=premium)


def _reading(rater: Rater, source: str, unit: int) -> str:
    table = rater.plan.tables.get(source)
    if table is None:
        return f"{source} = {rater.value(source)[unit]:,.12g}"
    parts = []
    for key, column in zip(table.keys, table.columns_in(rater.data.iloc[[unit]]), strict=True):
        value = "blank" if pd.isna(column.iloc[0]) else level_label(column.iloc[0])
        position = key.locate(column)[0]
        label = key.labels[position] if position >= 0 else "not listed"
        plain = label == value or (key in table.curves and position >= 0)
        parts.append(f"{key.variable} = {value}" + ("" if plain else f" ({label})"))
    return ", ".join(parts)


def _units_of(plan: "Plan", risk: Any, row: Any) -> pd.DataFrame:
    data = pd.DataFrame([dict(risk)]) if isinstance(risk, Mapping | pd.Series) else as_frame(risk)
    policies = policy_codes(data, plan.policy) if plan.policy else np.arange(len(data))
    wanted = np.unique(policies if row is None else policies[data.index == row])
    if len(wanted) != 1:
        which = "The data" if row is None else f"row={row!r}"
        raise RatewrightError(
            f"{which} picks out {len(wanted):,} policies, but a trace explains one. "
            "Give row= a label that the data's index holds once."
        )
    return data[policies == wanted[0]]
