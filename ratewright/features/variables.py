"""The variables of a fitted design: all that was learned from the training rows, and no rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import patsy
from numpy.typing import NDArray

from ratewright.data.columns import Floats
from ratewright.data.levels import MISSING_LEVEL, band_labels, code_type
from ratewright.features.expressions import Expression

Codes = NDArray[np.integer[Any]]

OTHER_LEVEL = "Other"


@dataclass(frozen=True, kw_only=True)
class Factor:
    """A variable with one relativity per level: ``C(x)``, ``band(...)``, ``group(...)`` or text.

    Attributes
    ----------
    code, name : str
        Its text in the formula, and its name in tables.
    expression : Expression
        Gives each row's value, before banding or grouping.
    levels : tuple of str
        The levels that had rows, in reading order. A band with no rows is not among them.
    base : int or None
        Position of the base level; None when every level is fixed and none of them at 1.
    edges : tuple of float or None
        For bands, the lower edge of each but the first.
    groups : mapping
        The level of each value that was pooled with others.
    pools_unseen : bool
        Whether a value never seen counts as ``Other``, like the thin levels.
    blank_is_level : bool
        Whether a blank counts as the level ``Missing``.
    floats : bool
        Whether the training values were floats, which patsy names ``[T.2.0]``.
    """

    code: str
    name: str
    expression: Expression
    levels: tuple[str, ...]
    base: int | None
    edges: tuple[float, ...] | None = None
    groups: Mapping[str, str] = field(default_factory=dict)
    pools_unseen: bool = False
    blank_is_level: bool = False
    floats: bool = False

    def positions(self, labels: Sequence[str]) -> Codes:
        """Give the level of each value as read, then of a blank; -1 where there is none."""
        position = {level: at for at, level in enumerate(self.levels)}
        *found, blank = (
            position.get(self.groups.get(label, label), -1) for label in (*labels, MISSING_LEVEL)
        )
        blank = blank if self.blank_is_level else -1
        return np.array([*found, blank], dtype=code_type(len(self.levels)))

    def column_suffixes(self, full: bool) -> list[str]:
        """Name its columns as patsy does."""
        spelt = [
            f"{level}.0" if self.floats and level.lstrip("-").isdigit() else level
            for level in self.levels
        ]
        if full:
            return [f"[{level}]" for level in spelt]
        return [f"[T.{level}]" for at, level in enumerate(spelt) if at != self.base]


@dataclass(frozen=True, kw_only=True)
class Cells:
    """A ``cred(...)`` term: a shrunk relativity per cell, and 1 for a cell never seen.

    Attributes
    ----------
    expressions : tuple of Expression
        The keys.
    cells : tuple of tuple of str
        The level of each key, for every cell that had rows.
    """

    code: str
    name: str
    expressions: tuple[Expression, ...]
    cells: tuple[tuple[str, ...], ...]
    blank_is_level: bool = False

    @cached_property
    def levels(self) -> tuple[str, ...]:
        """Each cell as one label."""
        return tuple(":".join(cell) for cell in self.cells)

    def positions(self, cells: Sequence[tuple[str, ...]]) -> Codes:
        """Give each cell's position; an unseen one comes after the last, where the effect is 0."""
        position = {cell: at for at, cell in enumerate(self.cells)}
        found = [position.get(cell, len(position)) for cell in cells]
        return np.array([*found, -1], dtype=code_type(len(position) + 1))

    def column_suffixes(self, full: bool) -> list[str]:
        """Name its columns."""
        return [f"[{level}]" for level in self.levels]


@dataclass(frozen=True, kw_only=True)
class Number:
    """A variable with one slope. `low`, `high` and `mean` describe its training values."""

    code: str
    name: str
    expression: Expression
    low: float
    high: float
    mean: float

    def basis(self, values: Floats) -> Floats:
        """Give its one column at the values."""
        return values[:, None]

    def column_suffixes(self, full: bool) -> list[str]:
        """Name its column."""
        return [""]


@dataclass(frozen=True, kw_only=True)
class Spline:
    """A ``bs`` or ``cr`` spline, flat below `low` and above `high`.

    Attributes
    ----------
    knots : tuple of float
        The inner knots.
    degree : int or None
        The degree of a B-spline; None for a natural cubic spline.
    centring : tuple of float or None
        The mean of each natural-spline column, when ``constraints="center"``.
    """

    code: str
    name: str
    expression: Expression
    low: float
    high: float
    mean: float
    knots: tuple[float, ...]
    degree: int | None
    include_intercept: bool = False
    centring: tuple[float, ...] | None = None

    def basis(self, values: Floats) -> Floats:
        """Give its columns at the values, one row each."""
        shape = {"knots": list(self.knots), "lower_bound": self.low, "upper_bound": self.high}
        # One value more, since patsy takes no empty input.
        clamped = np.append(np.clip(values, self.low, self.high), self.low)
        if self.degree is None:
            centring = None if self.centring is None else np.array([self.centring])
            columns = patsy.cr(clamped, constraints=centring, **shape)
        else:
            columns = patsy.bs(
                clamped, degree=self.degree, include_intercept=self.include_intercept, **shape
            )
        return np.asarray(columns, dtype=float)[:-1]

    def column_suffixes(self, full: bool) -> list[str]:
        """Name its columns as patsy does."""
        if self.degree is None:
            width = len(self.knots) + 2 - (self.centring is not None)
        else:
            width = len(self.knots) + self.degree + self.include_intercept
        return [f"[{at}]" for at in range(width)]


Variable = Factor | Cells | Number | Spline


def expressions_of(variable: Variable) -> tuple[Expression, ...]:
    """Give the expressions that a variable reads."""
    return variable.expressions if isinstance(variable, Cells) else (variable.expression,)


def edges_reached(values: Floats, edges: Sequence[float]) -> NDArray[np.signedinteger[Any]]:
    """Count the ascending edges that each number has reached; a blank's count means nothing."""
    codes = np.zeros(len(values), dtype=code_type(len(edges) + 1))
    if len(edges) > 100:
        codes[:] = np.searchsorted(edges, values, side="right")
    else:
        # A few vectorised comparisons beat a binary search, which mispredicts every branch.
        for start in range(0, len(values), 1 << 16):
            rows = slice(start, start + (1 << 16))
            for edge in edges:
                codes[rows] += (values[rows] >= edge).view(np.int8)
    return codes


def band_codes(values: Floats, edges: Sequence[float]) -> tuple[Codes, list[str]]:
    """Code numbers by band, with -1 for a blank, and name the bands."""
    codes = edges_reached(values, edges)
    codes[np.isnan(values)] = -1
    return codes, band_labels(edges)
