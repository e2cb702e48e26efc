"""Derive, filter and cap a table's rows, keeping account of every change to its totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.columns import as_numbers, find_column, matching_columns, refuse_rows
from ratewright.errors import RatewrightError, counted, warn
from ratewright.features.expressions import Expression
from ratewright.features.partitions import is_dask
from ratewright.formatting import Format, format_value
from ratewright.reports.blocks import Table
from ratewright.study.cluster import gathered, transformed

_FORMATS: dict[str, Format] = dict.fromkeys(("exposure", "loss", "premium"), "amount")
#: Rows that average more claims than this are totals, which a large-loss cap does not suit.
MOST_CLAIMS_OF_A_POLICY = 3


def amount(value: float) -> str:
    """Write a total for a sentence."""
    return format_value(value, "amount")


def header(table: Any, name: str) -> str:
    """Give a column's name as the table spells it, or as it is if the table has no such column."""
    return str(next(iter(matching_columns(table.columns, name)), name))


def assigned(frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Give a copy with these columns set, whatever their names."""
    frame = frame.copy(deep=False)
    for name, values in columns.items():
        frame[header(frame, name)] = values
    return frame


def _totals(roles: Mapping[str, str], frame: pd.DataFrame) -> pd.Series:
    sums = {
        role: np.nansum(as_numbers(find_column(frame, name), name))
        if matching_columns(frame.columns, name)
        else 0.0
        for role, name in roles.items()
    }
    return pd.Series({"rows": len(frame), **sums}, dtype=float)


@dataclass
class Account:
    """A table with the story of its totals, from the file to the rows used.

    Attributes
    ----------
    roles : mapping
        The columns to total, by role: ``exposure``, ``claims``, ``loss``, ``premium``.
    """

    rows: Any
    roles: Mapping[str, str]
    origin: str
    lines: list[tuple[str, pd.Series]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.labels_read = None if is_dask(self.rows) else self.rows.index
        self.totals = self.measure(self.rows)
        self.lines.append((self.origin, self.totals))

    def measure(self, rows: Any) -> pd.Series:
        """Total some rows."""
        return sum(gathered(rows, partial(_totals, self.roles)))

    def move(self, rows: Any, reason: str, *, always: bool = False) -> pd.Series:
        """Replace the rows, and give the change in their totals."""
        before, self.rows, self.totals = self.totals, rows, self.measure(rows)
        change = (self.totals - before).mask(np.isclose(self.totals, before, rtol=1e-12), 0.0)
        if always or change.any():
            self.lines.append((reason, change))
        if not self.totals["rows"]:
            raise RatewrightError(f"No rows are left after this step. {reason}.")
        return change

    def derive(self, columns: Mapping[str, str]) -> None:
        """Add or replace columns, in order."""
        for name, text in columns.items():
            rows = transformed(self.rows, partial(_derived, name, text))
            self.move(rows, f"Derived: {name} = {text}")

    def filter(self, conditions: Sequence[str]) -> None:
        """Keep the rows that meet every condition."""
        for text in conditions:
            rows = meeting(self.rows, text)
            lost = -self.move(rows, f"Left out by the filter {text}", always=True)
            claims, loss = lost.get("claims", 0), lost.get("loss", 0)
            if lost.get("exposure", 1) <= 0 < max(claims, loss):
                unpaid = [f"a claim count of {amount(claims)}"] * bool(claims)
                unpaid += [f"losses of {amount(loss)}"] * bool(loss)
                warn(
                    f"The filter '{text}' leaves out {counted(int(lost['rows']), 'row')} with no "
                    f"exposure but {' and '.join(unpaid)}, which no rate here pays for."
                )

    def cap(self, limit: float | None) -> str:
        """Limit each row's loss, and say what that did."""
        if limit is None:
            return ""
        name = self.roles["loss"]
        large = self.measure(transformed(self.rows, lambda it: it[_losses(it, name) > limit]))
        over, claims = int(large["rows"]), large.get("claims", 0)
        if claims > MOST_CLAIMS_OF_A_POLICY * over:
            warn(
                f"The cap limits each row's total, and the {counted(over, 'row')} over it hold "
                f"{amount(claims)} claims. That cuts down the largest risks or cells, not the "
                "large losses. To cap each claim, give a file of them in [claims]."
            )
        rows = transformed(self.rows, partial(_capped, name, limit))
        excess = -self.move(rows, f"Losses above the cap of {amount(limit)}", always=True)["loss"]
        kept = self.totals["loss"]
        return (
            f"The cap of {amount(limit)} on '{name}' applies to {counted(over, 'row')} and removes "
            f"{amount(excess + 0.0)}, which is {excess / kept if kept else 0:z.1%} of the capped "
            "losses. Rates fitted to capped losses need that much more to pay for all losses."
        )

    def table(self, title: str, parts: Mapping[str, Any]) -> Table:
        """Lay the account out, closing with the totals of the parts of the rows used."""
        lines = [*self.lines, ("Used", self.totals)]
        lines += [(name, self.measure(rows)) for name, rows in parts.items()]
        index = pd.Index([name for name, _ in lines], name="step")
        note = "The lines above 'Used' add up to it. " + " ".join(
            f"{role.capitalize()} is the column '{name}'." for role, name in self.roles.items()
        )
        return Table(title, pd.DataFrame([it for _, it in lines], index), _FORMATS, note)


def _losses(frame: pd.DataFrame, name: str) -> Any:
    return as_numbers(find_column(frame, name), name)


def _capped(name: str, limit: float, frame: pd.DataFrame) -> pd.DataFrame:
    losses = _losses(frame, name)
    return assigned(frame, {name: np.minimum(losses, limit), f"{name}_uncapped": losses})


def _derived(name: str, text: str, frame: pd.DataFrame) -> pd.DataFrame:
    try:
        return assigned(frame, {name: Expression(text).evaluate(frame)})
    except RatewrightError as error:
        raise RatewrightError(f"Cannot derive '{name}'. {error}") from None


def _verdicts(text: str, frame: pd.DataFrame) -> pd.Series:
    values = Expression(text).evaluate(frame)
    if not pd.api.types.is_bool_dtype(values):
        raise RatewrightError(f"'{text}' must be true or false for each row, as 'year > 2020' is.")
    return values


def holds(text: str, frame: pd.DataFrame) -> Any:
    """Mark the rows that meet a condition, refusing any for which it cannot be told."""
    values = _verdicts(text, frame)
    remedy = "Filter them out, or decide with is_blank or fill_blank."
    refuse_rows(frame.index, values.isna(), f"A blank leaves '{text}' undecided", remedy)
    return values.to_numpy(dtype=bool)


def meeting(table: Any, *conditions: str) -> Any:
    """Keep the rows that meet the conditions, warning of those that a blank leaves undecided."""
    for text in conditions:
        undecided = sum(gathered(table, partial(_count_undecided, text)))
        if undecided:
            warn(
                f"A blank leaves the filter '{text}' undecided in {counted(undecided, 'row')}, "
                "which are left out. To keep them, use is_blank or fill_blank."
            )
        table = transformed(table, partial(_meeting, text))
    return table


def _count_undecided(text: str, frame: pd.DataFrame) -> int:
    return int(_verdicts(text, frame).isna().sum())


def _meeting(text: str, frame: pd.DataFrame) -> pd.DataFrame:
    kept = _verdicts(text, frame).to_numpy(dtype=bool, na_value=False)
    return frame if kept.all() else frame[kept]
