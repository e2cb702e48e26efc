"""Current, indicated and selected values of one table, set on the same rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratewright.credibility.rounding import round_down, round_half_up
from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError, suggestion
from ratewright.plans.keys import ALL_OTHER, Bands, Codes, Key, common_key
from ratewright.plans.tables import RatingTable, full_grid, spell_label


@dataclass(frozen=True, eq=False)
class Worksheet:
    """One table under selection.

    Attributes
    ----------
    indicated : RatingTable
        The rows, with their indicated values.
    current, selected, reasons : array
        One entry for each row; a current value is NaN for a new level.
    least, most : array
        The limits on each row's ratio to its current value.
    decimals : int or None
        The places to which selected values are kept rounded.
    like_for_like : bool
        False if one table is interpolated and the other is not, so that rows cannot be matched.
    """

    indicated: RatingTable
    current: Floats
    selected: Floats
    reasons: Any
    least: Floats
    most: Floats
    decimals: int | None = None
    like_for_like: bool = True

    @classmethod
    def open(
        cls, indicated: RatingTable, current: RatingTable | float, reason: str = ""
    ) -> "Worksheet":
        """Start from the indication, or from the current value where there is none."""
        alike = True
        if isinstance(current, RatingTable):
            alike = {it.variable for it in indicated.curves} == {
                it.variable for it in current.curves
            }
            if not indicated.curves and not current.curves:
                indicated = _on_common_rows(indicated, current)
            present = current.values_on(indicated.keys, indicated.codes)
        else:
            present = np.full(len(indicated.values), current)
        kept = np.isnan(indicated.values) & ~np.isnan(present)
        return cls(
            indicated,
            present,
            np.where(kept, present, indicated.values),
            np.where(kept, "No indication, so the current value is kept", reason).astype(object),
            np.zeros(len(present)),
            np.full(len(present), np.inf),
            like_for_like=alike,
        )

    def row_of(self, level: Any) -> Any:
        """Mark the rows that a label means. A band that was split means each of its parts."""
        table = self.indicated
        cell = tuple(map(spell_label, level if isinstance(level, tuple) else [level]))
        marked = np.array(table.row_labels) == ":".join(cell)
        if not marked.any() and len(cell) == len(table.keys):
            each = zip(table.keys, cell, table.codes.T, strict=True)
            marked = np.all([key.covered_by(label)[codes] for key, label, codes in each], axis=0)
        if not marked.any():
            hint = suggestion(":".join(cell), table.row_labels)
            raise RatewrightError(f"Table '{table.name}' has no row '{':'.join(cell)}'. {hint}")
        return marked

    def with_selected(self, values: Floats, reason: str, rows: Any = None) -> "Worksheet":
        """Take new values, adding the reason to `rows`, or else to the rows that change."""
        if rows is None:
            rows = ~np.isclose(values, self.selected, rtol=1e-12, atol=0, equal_nan=True)
        joined = [
            "; ".join(filter(None, [old, reason])) if marked and reason not in old else old
            for old, marked in zip(self.reasons, rows, strict=True)
        ]
        return replace(self, selected=values, reasons=np.array(joined, dtype=object))

    @property
    def capped_from(self) -> Floats:
        """The values from which caps are measured; NaN where a row is free of them.

        Where the current bands start at 18, an indicated ``<25`` is cut in two. The part below
        18 has no current value, and takes the limits of the rest of its band.
        """
        table = self.indicated
        if len(table.keys) > 1 or not isinstance(key := table.keys[0], Bands):
            return self.current
        is_named = table.codes[:, 0] >= len(key.cuts) - 1
        bands = np.cumsum((np.diff(table.values, prepend=np.nan) != 0) | is_named)
        filled = pd.Series(self.current).groupby(bands).ffill().groupby(bands).bfill()
        return np.asarray(filled, dtype=float)

    def settled(self) -> "Worksheet":
        """Round and cap the selected values so that both rules hold at once."""
        start = self.capped_from
        values, floor, ceiling = self.selected, start * self.least, start * self.most
        if self.decimals is not None:
            values, unit = round_half_up(values, self.decimals), 10.0**-self.decimals
            below = round_down(floor, self.decimals)
            lifted = round_half_up(below + unit * (below < floor * (1 - 1e-12)), self.decimals)
            lowered = round_down(ceiling, self.decimals)
            # If no rounded value lies within the limits, the limits win.
            fits = lifted <= lowered
            floor, ceiling = np.where(fits, lifted, floor), np.where(fits, lowered, ceiling)
        sheet = replace(self, selected=values)
        for beyond, bound, ratios in (
            (values < floor, floor, self.least),
            (values > ceiling, ceiling, self.most),
        ):
            for ratio in np.unique(ratios[beyond]):
                held = np.where(beyond & (ratios == ratio), bound, sheet.selected)
                sheet = sheet.with_selected(held, f"Capped at {(ratio - 1) * 100:+.6g}%")
        return sheet

    def to_frame(self) -> pd.DataFrame:
        """Give the rows side by side."""
        return pd.DataFrame(
            {
                "variable": self.indicated.name,
                "level": self.indicated.row_labels,
                "current": self.current,
                "indicated": self.indicated.values,
                "selected": self.selected,
                "reason": self.reasons,
            }
        )


def _on_common_rows(indicated: RatingTable, current: RatingTable) -> RatingTable:
    theirs = dict(zip(current.variables, current.keys, strict=True))
    keys = [common_key([key, theirs[key.variable]]) for key in indicated.keys]
    grid = full_grid(keys)
    codes = grid[_listed(indicated, keys, grid) | _listed(current, keys, grid)]
    return RatingTable.from_codes(indicated.name, keys, codes, indicated.values_on(keys, codes))


def _listed(table: RatingTable, keys: list[Key], grid: Codes) -> Any:
    """Mark the cells for which a table has a row of their own, or that are its default."""
    rows = table.rows_for(table.examples_on(keys, grid))
    is_default = (grid == [key.positions.get(ALL_OTHER, -1) for key in keys]).all(axis=1)
    return (rows >= 0) & ((rows != table.default_row) | is_default)
