"""The claimants' table, read role by role as the rules ask for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ratewright.data.columns import (
    Floats,
    as_events,
    as_frame,
    as_numbers,
    check_numbers,
    find_column,
    matching_columns,
    name_rows,
    refuse_rows,
)
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, check_options, warn
from ratewright.features.expressions import Expression

Marks = NDArray[np.bool_]
Positions = NDArray[np.intp]

#: Each role, with what it is when the keyword is None.
ROLES: Mapping[str, float | None] = {
    "accident": None,
    "weight": 1.0,
    "medical": None,
    "wages": 0.0,
    "fault": 0.0,
    "verbal": 0.0,
    "health": 0.0,
    "attorney": 0.0,
    "suspect": 0.0,
    "same_insurer": 0.0,
    "person_limit": np.inf,
    "accident_limit": np.inf,
}


_resolve = lru_cache(maxsize=256)(Expression.resolve)


def resolved(text: str, headers: Any) -> Expression:
    """Give `Expression.resolve`, once for the many cases and resamples that read the same text."""
    return _resolve(text, tuple(headers))


@dataclass(frozen=True, eq=False)
class Accidents:
    """Each claimant's accident, numbered from 0."""

    codes: Positions
    count: int

    def total(self, values: Any) -> Floats:
        """Give each claimant the sum over the accident."""
        return np.asarray(np.bincount(self.codes, values, self.count)[self.codes], dtype=float)

    def varies(self, values: Floats) -> Marks:
        """Mark every claimant of an accident whose values differ."""
        one = np.empty(self.count)
        one[self.codes] = values
        differs = values != one[self.codes]
        return self.total(differs) > 0 if differs.any() else differs

    @cached_property
    def sizes(self) -> Positions:
        """The number of claimants in each accident."""
        return np.bincount(self.codes, minlength=self.count)

    @cached_property
    def shared(self) -> Positions:
        """The rows of the accidents with several claimants, accident by accident."""
        rows = np.flatnonzero(self.sizes[self.codes] > 1)
        return rows[np.argsort(self.codes[rows], kind="stable")]


class Claimants:
    """A table, with the column, expression or constant that plays each role."""

    def __init__(self, data: Any, columns: Mapping[str, Any]) -> None:
        check_options("The claimants' table", columns, ROLES)
        self.frame = as_frame(data)
        self.index = self.frame.index
        if not len(self.frame):
            raise RatewrightError("The table of claimants has no rows.")
        for role, given in columns.items():
            if not (given is None or isinstance(given, str | int | float | np.number | np.bool_)):
                raise RatewrightError(
                    f"{role}= takes a column's name, an expression or one value, not "
                    f"{type(given).__name__}. Put the values in a column of the data."
                )
        if "weight" not in columns and matching_columns(self.frame.columns, "weight"):
            warn("The column 'weight' is not used. Give weight='weight', or None to leave it out.")
        self.columns = {role: role for role in ROLES} | {"weight": None, **columns}
        self._values: dict[str, Floats] = {}
        self._by_attorney: dict[bool, Claimants] = {}
        #: Rows already coded for a model, which every system and resample can use again.
        self.scored: dict[object, Any] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def with_columns(self, values: Mapping[str, Any]) -> "Claimants":
        """Give the same claimants with some columns replaced."""
        if not values:
            return self
        frame = self.frame.copy(deep=False)
        for name, cells in values.items():
            frame[find_column(frame, name).name] = cells
        changed = Claimants(frame, self.columns)
        changed._values = {
            role: known
            for role, known in self._values.items()
            if not any(matching_columns(values, name) for name in self.columns_of(role))
        }
        if "accidents" in vars(self):
            changed.accidents = self.accidents
        return changed

    def expression(self, text: str) -> Expression:
        """Read text as a column's name if there is one, else as an expression."""
        return resolved(text, self.frame.columns)

    def columns_of(self, role: str) -> tuple[str, ...]:
        """Give the columns that a role reads."""
        given = self.columns[role]
        return self.expression(given).columns if isinstance(given, str) else ()

    def column_of(self, role: str) -> str:
        """Give the one column of a role that a scenario is to change."""
        given = self.columns[role]
        if not (isinstance(given, str) and (name := self.expression(given).column)):
            raise RatewrightError(
                f"The scenario changes '{role}', so {role}= must name the very column that the "
                f"models read, not {given!r}."
            )
        return name

    def _cells(self, role: str) -> pd.Series:
        try:
            return self.expression(self.columns[role]).evaluate(self.frame)  # type: ignore[arg-type]
        except RatewrightError as error:
            instead = "" if role == "medical" else f", or {role}=None if there is none"
            raise RatewrightError(f"{error} Name it with {role}='column'{instead}.") from None

    def _what(self, role: str) -> str:
        given = self.columns[role]
        return f"Column '{role}'" if given == role else f"{role}={given!r}"

    def _read(self, role: str) -> Floats:
        if role not in self._values:
            given = ROLES[role] if self.columns[role] is None else self.columns[role]
            if given is None:
                raise RatewrightError(f"{role}= must name a column.")
            if isinstance(given, str):
                cells = self._cells(role)
                is_amount = role in ("weight", "medical", "wages") or role.endswith("limit")
                plain = is_amount or pd.api.types.is_bool_dtype(cells)
                values = as_numbers(cells, given) if plain else as_events(cells, given)[0]
            else:
                values = np.full(len(self), float(given))
            self._values[role] = values
        return self._values[role]

    def amount(self, role: str) -> Floats:
        """Give money or weights: finite and not negative."""
        check_numbers(values := self._read(role), self.index, self._what(role), sign="non-negative")
        return values

    def share(self, role: str) -> Floats:
        """Give fractions."""
        values = self.amount(role)
        refuse_rows(self.index, values > 1, f"{self._what(role)} is above 1", "Write 50% as 0.5.")
        return values

    def flag(self, role: str) -> Marks:
        """Give a yes or no for each claimant."""
        return _marks(self._read(role), self.index, self._what(role))

    def meets(self, condition: str) -> Marks:
        """Mark those who meet a condition, or have yes in a column."""
        values = as_events(self.expression(condition).evaluate(self.frame), condition)[0]
        return _marks(values, self.index, f"'{condition}'")

    def limit(self, role: str) -> Floats:
        """Give limits of liability, with infinity for none."""
        values, what = self._read(role), self._what(role)
        refuse_rows(self.index, values <= 0, f"{what} is zero or negative", "Correct them.")
        if (blank := np.isnan(values)).any():
            warn(
                f"{what} is blank in {name_rows(self.index, blank)}, taken as no limit. Write inf "
                "to confirm that, or fill it in."
            )
            return np.where(blank, np.inf, values)
        return values

    def with_attorney(self, represented: bool) -> "Claimants":
        """Give everyone an attorney, or no one, spelt as the column spells it."""
        if represented not in self._by_attorney:
            name = self.column_of("attorney")
            column, alike = find_column(self.frame, name), self.flag("attorney") == represented
            if alike.any():
                cells = column.array.take(np.full(len(self), alike.argmax()))
            elif pd.api.types.is_numeric_dtype(column):
                cells = pd.array(np.full(len(self), represented), column.dtype)
            else:
                cells = "Yes" if represented else "No"
            self._by_attorney[represented] = self.with_columns({name: cells})
        return self._by_attorney[represented]

    @cached_property
    def accidents(self) -> Accidents:
        """Who shares an accident; with ``accident=None``, no one does."""
        if self.columns["accident"] is None:
            return Accidents(np.arange(len(self)), len(self))
        if not isinstance(self.columns["accident"], str):
            raise RatewrightError("accident= must name a column, or be None.")
        cells = self._cells("accident")
        codes, distinct = pd.factorize(cells)
        if not pd.api.types.is_numeric_dtype(cells):
            labels = pd.Series(distinct)
            is_text = pd.api.types.infer_dtype(labels) == "string"
            labels = labels.str.strip() if is_text else labels.astype(object).map(level_label)
            merged, distinct = pd.factorize(labels.mask(labels == ""))
            codes = np.append(merged, -1)[codes]
        refuse_rows(self.index, codes < 0, f"{self._what('accident')} is blank", "Fill it in.")
        return Accidents(codes, len(distinct))


def _marks(values: Floats, index: pd.Index, what: str) -> Marks:
    marks: Marks = values == 1
    if (unclear := ~marks & (values != 0)).any():
        check_numbers(values, index, what)
        remedy = "Use Yes/No, true/false or 1/0, or state the event, as in 'code == 1'."
        refuse_rows(index, unclear, f"{what} is neither yes nor no", remedy)
    return marks
