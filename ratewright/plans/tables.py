"""One table of a rating plan, and how a row of data is looked up in it."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ratewright.credibility.blend_result import Blend
from ratewright.data.arguments import number
from ratewright.data.columns import Floats, as_frame, name_rows, number_column
from ratewright.data.levels import MISSING_LEVEL, code_levels, level_label
from ratewright.errors import RatewrightError, listed
from ratewright.plans.keys import (
    ALL_OTHER,
    NO_BLANKS,
    Bands,
    Codes,
    Curve,
    Key,
    Levels,
    common_key,
    looks_banded,
    make_key,
)
from ratewright.plans.variables import values_of
from ratewright.results import Result

_MOST_DENSE_CELLS = 2_000_000


class RatingTable:
    """Factors, credits or charges, looked up on one variable or several.

    Parameters
    ----------
    variable : str or sequence of str
        A column's name, or a call of the formula language such as ``minimum(power, 12)``.
    values : mapping or Series
        The value for each level, band or point; a tuple of them for several variables. None
        means not offered. ``Missing`` is the row for blanks and ``(all other)`` for levels that
        are not listed.
    name : str, optional
        How steps refer to the table; by default its variables, joined by ``:``.
    kind : str or sequence of str, optional
        For each variable ``"levels"``, ``"bands"``, or a rule of interpolation: ``"linear"``,
        ``"log-linear"`` (the log of the value is linear in the variable) or ``"log-log"`` (in
        its log). Add ``", clamp"`` or ``", extend"`` to rate beyond the end points. By default
        ranges such as ``18-24`` are bands and anything else is a level. Under
        ``"levels, no blanks"``, ``Missing`` is a level like any other and blanks are refused.
    """

    name: str
    keys: tuple[Key, ...]
    codes: Codes
    values: Floats

    def __init__(
        self,
        variable: str | Sequence[str],
        values: Mapping[Any, float | None] | pd.Series,
        *,
        name: str | None = None,
        kind: str | Sequence[str | None] | None = None,
    ) -> None:
        variables = list(variable) if pd.api.types.is_list_like(variable) else [variable]
        if not variables or not all(isinstance(it, str) and it.strip() for it in variables):
            raise RatewrightError(f"A table's variable is a column's name, not {variable!r}.")
        variables = list(map(str, variables))
        kinds = [kind] * len(variables) if kind is None or isinstance(kind, str) else list(kind)
        name = name or ":".join(variables)
        if len(kinds) != len(variables) or len(set(variables)) != len(variables):
            raise RatewrightError(f"Table '{name}' needs different variables, each with one kind.")
        cells, numbers = _read_rows(name, len(variables), values)
        keys, codes, numbers = _code_rows(variables, kinds, cells, numbers)
        self._set(name, keys, *_with_nearer_defaults(name, keys, codes, numbers))

    @classmethod
    def from_codes(cls, name: str, keys: Sequence[Key], codes: Any, values: Any) -> "RatingTable":
        """Make a table from ready keys, and for each row its positions in them and its value."""
        table = cls.__new__(cls)
        table._set(name, keys, np.asarray(codes, dtype=np.intp), np.asarray(values, dtype=float))
        return table

    @classmethod
    def from_result(
        cls, result: Any, column: str | None = None, *, base: float = 1.0, name: str | None = None
    ) -> "RatingTable":
        """Make a table of levels from a result, such as a credibility blend, or from its table.

        The keys are the levels of its index, and the values are ``column / base``. The column is
        ``estimate`` by default, or a balanced blend's final rate. A level spelt ``Missing`` does
        not take blanks.
        """
        if column is None and isinstance(result, Blend) and result.balancing is not None:
            result, column = result.rates, "rate"
        column = column or "estimate"
        frame = as_frame(getattr(result, "table", None) if isinstance(result, Result) else result)
        if None in frame.index.names:
            raise RatewrightError("The table must be indexed by its rating variables: set_index.")
        values = number_column(frame, column, blanks=True) / number(base, "base", sign="positive")
        rows = pd.Series(values, frame.index)
        return cls(list(frame.index.names), rows, name=name, kind=f"levels, {NO_BLANKS}")

    def _set(self, name: str, keys: Sequence[Key], codes: Codes, values: Floats) -> None:
        order = np.lexsort(codes.T[::-1])
        self.name, self.keys = name, tuple(keys)
        self.codes, self.values = codes[order], values[order]
        self.codes.flags.writeable = self.values.flags.writeable = False
        if np.isinf(values).any():
            raise RatewrightError(f"Table '{name}' has an infinite value. Correct it.")
        if not self.curves:
            return
        if len({curve.interpolation == "linear" for curve in self.curves}) > 1:
            raise RatewrightError(f"Table '{name}' mixes linear and log interpolation. Use one.")
        if len(values) < math.prod(self.shape) or np.isnan(values).any():
            raise RatewrightError(
                f"Table '{name}' is interpolated, so it needs a value for every point and level."
            )
        if self.in_logs and (values <= 0).any():
            raise RatewrightError(f"Table '{name}' is interpolated in logs: values must be > 0.")

    def with_values(self, values: Any) -> "RatingTable":
        """Give the same rows with other values, one for each in the order of `to_frame`."""
        if np.shape(values) != self.values.shape:
            raise RatewrightError(
                f"Table '{self.name}' has {len(self.values):,} rows, so it needs as many values, "
                f"not {np.size(values):,}."
            )
        return self.from_codes(self.name, self.keys, self.codes, values)

    def renamed(self, name: str) -> "RatingTable":
        """Give the same table under another name."""
        table = copy.copy(self)
        table.name = name
        return table

    @property
    def variables(self) -> list[str]:
        """The variables on which the table is looked up."""
        return [key.variable for key in self.keys]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of labels of each key."""
        return tuple(len(key.labels) for key in self.keys)

    @property
    def curves(self) -> list[Curve]:
        """The keys that are interpolated."""
        return [key for key in self.keys if isinstance(key, Curve)]

    @property
    def in_logs(self) -> bool:
        """Whether interpolation is on the log of the value."""
        return any(curve.interpolation != "linear" for curve in self.curves)

    @cached_property
    def cells(self) -> list[tuple[str, ...]]:
        """The labels of each row."""
        columns = (
            np.array(key.labels, dtype=object)[codes]
            for key, codes in zip(self.keys, self.codes.T, strict=True)
        )
        return list(zip(*columns, strict=True))

    @property
    def row_labels(self) -> list[str]:
        """The labels of each row as one text."""
        return [":".join(cell) for cell in self.cells]

    @cached_property
    def default_row(self) -> int:
        """The row that is ``(all other)`` on every key, for any combination not listed; or -1."""
        wanted = [key.positions.get(ALL_OTHER, -1) for key in self.keys]
        return int(next(iter(np.flatnonzero((self.codes == wanted).all(axis=1))), -1))

    @cached_property
    def cell_numbers(self) -> Codes:
        """Each row's place in the full grid of the keys, ascending."""
        return np.asarray(np.ravel_multi_index(tuple(self.codes.T), self.shape))

    def to_frame(self) -> pd.DataFrame:
        """Give the rows, indexed by their labels, with the column ``relativity``."""
        index = pd.MultiIndex.from_tuples(self.cells, names=self.variables)
        flat = index.get_level_values(0) if len(self.keys) == 1 else index
        return pd.DataFrame({"relativity": self.values}, index=flat)

    def __repr__(self) -> str:
        return f"RatingTable '{self.name}'\n{self.to_frame()!r}"

    def rows_at(self, codes: Sequence[Codes]) -> Codes:
        """Give the row for each combination of positions in the keys, or -1."""
        if len(codes) == 1 and len(self.values) == self.shape[0]:
            return codes[0]
        wanted = np.ravel_multi_index(tuple(codes), self.shape, mode="clip")
        if math.prod(self.shape) <= _MOST_DENSE_CELLS:
            grid = np.full(math.prod(self.shape), self.default_row)
            grid[self.cell_numbers] = np.arange(len(self.values))
            rows = grid[wanted]
        else:
            rows = np.searchsorted(self.cell_numbers, wanted).clip(max=len(self.values) - 1)
            rows[self.cell_numbers[rows] != wanted] = self.default_row
        rows[np.any([positions < 0 for positions in codes], axis=0)] = -1
        return np.asarray(rows)

    def columns_in(self, data: pd.DataFrame) -> list[pd.Series]:
        """Give the value of each key on each row of the data."""
        return [values_of(variable, data) for variable in self.variables]

    def rows_for(self, columns: Sequence[pd.Series]) -> Codes:
        """Give the row that each risk falls in (for a curve, the point below it), or -1."""
        return self.rows_at([key.locate(it) for key, it in zip(self.keys, columns, strict=True)])

    def look_up(self, columns: Sequence[pd.Series]) -> Floats:
        """Give each risk's value, or NaN if the table has none, from a column for each key."""
        values = np.append(self.values, np.nan)
        if len(self.keys) == 1 and isinstance(only := self.keys[0], Levels):
            # One pass over the rows instead of two.
            distinct, found = only.locate_distinct(columns[0])
            return values[self.rows_at([found])].take(distinct)
        if not self.curves:
            return values.take(self.rows_for(columns))
        corners: list[list[tuple[Codes, Any]]] = []
        for key, column in zip(self.keys, columns, strict=True):
            if isinstance(key, Curve):
                below, share = key.place(column)
                above = below + ((below >= 0) & (below < len(key.points)))
                corners.append([(below, 1 - share), (above, share)])
            else:
                corners.append([(key.locate(column), 1.0)])
        scaled = np.log(values) if self.in_logs else values
        total = np.zeros(len(columns[0]))
        for corner in product(*corners):
            codes, shares = zip(*corner, strict=True)
            total += math.prod(shares) * scaled.take(self.rows_at(codes))
        with np.errstate(over="ignore"):
            return np.exp(total) if self.in_logs else total

    def examples_on(self, keys: Sequence[Key], codes: Codes) -> list[pd.Series]:
        """Give a risk for each row of another table that has all the variables of this one."""
        examples = {
            key.variable: key.examples().iloc[positions].infer_objects()
            for key, positions in zip(keys, codes.T, strict=True)
        }
        return [examples[variable] for variable in self.variables]

    def values_on(self, keys: Sequence[Key], codes: Codes) -> Floats:
        """Give this table's values on the rows of another."""
        return self.look_up(self.examples_on(keys, codes))

    def describe_misses(self, columns: Sequence[pd.Series], missed: Any) -> str:
        """Say which values of which column found no value in the table, and in which rows."""
        index = columns[0].index
        for key, column in zip(self.keys, columns, strict=True):
            lost = missed & (key.locate(column) < 0)
            if not lost.any():
                continue
            codes, seen = code_levels(column[lost])
            found = " and ".join(filter(None, [listed(seen), "blanks" * bool((codes < 0).any())]))
            if isinstance(key, Curve):
                fault = f"outside the points ({key.labels[0]} to {level_label(key.points[-1])}) of"
            elif isinstance(key, Bands):
                fault = (
                    f"outside every band ({key.labels[0]} to {key.labels[len(key.cuts) - 2]}) of"
                )
            else:
                fault = f"not among the levels ({listed(key.labels)}) of"
            hint = ""
            if isinstance(key, Levels) and key.refuses_blanks and (codes < 0).any():
                hint = f" Its '{MISSING_LEVEL}' is a level so spelt, and takes no blanks."
            return (
                f"Column '{key.variable}' has {found} in {name_rows(index, lost)}: "
                f"{fault} table '{self.name}'.{hint}"
            )
        cells = pd.concat([column[missed].reset_index(drop=True) for column in columns], axis=1)
        spelt = [":".join(map(level_label, row)) for row in cells.drop_duplicates().to_numpy()]
        return (
            f"Table '{self.name}' does not offer {':'.join(self.variables)} = {listed(spelt)}, "
            f"found in {name_rows(index, missed)}."
        )


def full_grid(keys: Sequence[Key]) -> Codes:
    """Give every combination of positions in the keys, a row for each."""
    return np.indices([len(key.labels) for key in keys]).reshape(len(keys), -1).T


def spell_label(value: object) -> str:
    """Spell a level as a table lists it; a blank is the empty text."""
    label = "" if pd.isna(value) else level_label(value)
    return ALL_OTHER if label.casefold() == ALL_OTHER else label


def _read_rows(name: str, width: int, values: Any) -> tuple[pd.DataFrame, Floats]:
    if not hasattr(values, "items") or not len(values):
        raise RatewrightError(f"Table '{name}' needs a mapping from each level to its value.")
    cells, numbers = [], []
    for level, value in values.items():
        cell = tuple(map(spell_label, level if isinstance(level, tuple) else [level]))
        if len(cell) != width or not all(cell):
            raise RatewrightError(
                f"Table '{name}' has the row {level!r}, but each row needs a level for each of its "
                f"variables. The level for blanks is '{MISSING_LEVEL}'."
            )
        try:
            numbers.append(math.nan if pd.isna(value) else float(value))
        except (TypeError, ValueError):
            raise RatewrightError(
                f"Table '{name}' has {value!r} for {level!r}, which is not a number."
            ) from None
        cells.append(cell)
    frame = pd.DataFrame(cells, dtype=object)
    if (repeated := frame.duplicated()).any():
        twice = dict.fromkeys(":".join(cells[row]) for row in np.flatnonzero(repeated))
        raise RatewrightError(
            f"Table '{name}' has duplicate rows for {listed(twice)}. Keep one row for each."
        )
    return frame, np.array(numbers)


def _code_rows(
    variables: Sequence[str], kinds: Sequence[str | None], cells: pd.DataFrame, numbers: Floats
) -> tuple[list[Key], Codes, Floats]:
    keys, cells = [], cells.assign(value=numbers)
    for at, (variable, kind) in enumerate(zip(variables, kinds, strict=True)):
        labels = list(cells[at].unique())
        try:
            keys.append(make_key(variable, labels, kind))
        except RatewrightError:
            if len(variables) == 1 or not (kind == "bands" or (not kind and looks_banded(labels))):
                raise
            others = [other for other in range(len(variables)) if other != at]
            key, cells = _split_bands(variable, cells, at, others)
            keys.append(key)
    codes = np.column_stack([cells[at].map(key.positions) for at, key in enumerate(keys)])
    return keys, codes.astype(np.intp), cells["value"].to_numpy(dtype=float)


def _with_nearer_defaults(
    name: str, keys: Sequence[Key], codes: Codes, values: Floats
) -> tuple[Codes, Floats]:
    """List the cells that a row such as ``(A, (all other))`` covers, or the default takes them."""
    is_other = codes == [key.positions.get(ALL_OTHER, -1) for key in keys]
    is_full = len(codes) == math.prod(len(key.labels) for key in keys)
    if is_full or not is_other.all(axis=1).any():
        return codes, values
    stated = set(map(tuple, codes.tolist()))
    levels = [[at for at in range(len(key.labels)) if at != key.blank_position] for key in keys]
    covering: dict[tuple[int, ...], list[int]] = {}
    for row in np.flatnonzero(is_other.any(axis=1) & ~is_other.all(axis=1)).tolist():
        sides = [levels[at] if is_other[row, at] else [it] for at, it in enumerate(codes[row])]
        for cell in set(product(*sides)) - stated:
            covering.setdefault(cell, []).append(row)
    added = []
    for cell, rows in covering.items():
        fewest = is_other[rows].sum(axis=1).min()
        nearest = np.unique([values[row] for row in rows if is_other[row].sum() == fewest])
        if len(nearest) > 1:
            spelt = ":".join(key.labels[at] for key, at in zip(keys, cell, strict=True))
            raise RatewrightError(
                f"In table '{name}', two rows with {ALL_OTHER} cover '{spelt}', and they differ. "
                "Give it a row of its own."
            )
        added.append(nearest[0])
    return np.vstack([codes, *covering]), np.append(values, added)


def _split_bands(
    variable: str, cells: pd.DataFrame, at: int, others: list[int]
) -> tuple[Key, pd.DataFrame]:
    """Put bands that differ from one level of the other keys to the next on common edges."""
    groups = [group for _, group in cells.groupby(others, sort=False)]
    own_keys = [make_key(variable, list(group[at]), "bands") for group in groups]
    common = common_key(own_keys)
    parts = []
    for group, own in zip(groups, own_keys, strict=True):
        found = own.locate(common.examples())
        part = group.set_index(at).loc[[own.labels[position] for position in found[found >= 0]]]
        part = part.reset_index(drop=True)
        part[at] = np.array(common.labels, dtype=object)[found >= 0]
        parts.append(part)
    return common, pd.concat(parts, ignore_index=True)
