"""The keys of a rating table: levels, bands, or points to interpolate between."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ratewright.data.columns import Floats, as_numbers
from ratewright.data.levels import MISSING_LEVEL, as_values, code_levels, code_type, level_label
from ratewright.errors import RatewrightError, check_choice, listed
from ratewright.features.variables import edges_reached
from ratewright.plans.bands import (
    BOTTOM,
    TOP,
    Band,
    Cut,
    adjoins,
    join_bands,
    read_band,
    read_number,
    spell_band,
)

ALL_OTHER = "(all other)"
INTERPOLATIONS = ("linear", "log-linear", "log-log")
OUTSIDE = ("error", "clamp", "extend")
NO_BLANKS = "no blanks"

Codes = NDArray[np.signedinteger[Any]]


@dataclass(frozen=True)
class Key(ABC):
    """A variable and the labels that a table lists for it."""

    variable: str
    labels: tuple[str, ...]

    @property
    @abstractmethod
    def kind(self) -> str:
        """The kind of key, as files spell it."""

    @cached_property
    def positions(self) -> dict[str, int]:
        """The position of each label."""
        return {label: at for at, label in enumerate(self.labels)}

    @property
    def blank_position(self) -> int:
        """The position of the row for blanks, or -1."""
        return self.positions.get(MISSING_LEVEL, -1)

    @abstractmethod
    def locate(self, values: pd.Series) -> Codes:
        """Give each value's position among the labels, or -1."""

    def examples(self) -> pd.Series:
        """Give a value that falls on each label."""
        return pd.Series(self.labels, dtype=object)

    def covered_by(self, label: str) -> Any:
        """Mark the labels that a label covers."""
        return np.arange(len(self.labels)) == self.positions.get(label, -1)


@dataclass(frozen=True)
class Levels(Key):
    """Values matched by their spelling; ``(all other)`` takes any that is not listed.

    Without `takes_blanks`, a level spelt ``Missing`` is a level like any other.
    """

    takes_blanks: bool = True

    @property
    def refuses_blanks(self) -> bool:
        """Whether it lists ``Missing``, but not as the row for blanks."""
        return not self.takes_blanks and MISSING_LEVEL in self.positions

    @property
    def kind(self) -> str:
        """The kind of key, as files spell it."""
        return "levels" + f", {NO_BLANKS}" * self.refuses_blanks

    @property
    def blank_position(self) -> int:
        """The position of the row for blanks, or -1."""
        return super().blank_position if self.takes_blanks else -1

    @cached_property
    def spellings(self) -> dict[str, int]:
        """The position of each label, and of its plain spelling: the level ``1,000`` is 1000."""
        spelt = {}
        for at, label in enumerate(self.labels):
            if (number := read_number(label)) is not None:
                spelt[level_label(number)] = at
            elif label.title() in ("True", "False"):
                spelt[label.title()] = at
                spelt.setdefault(str(int(label.title() == "True")), at)
        return spelt | self.positions

    def locate(self, values: pd.Series) -> Codes:
        """Give each value's position among the labels, or -1."""
        codes, found = self.locate_distinct(values)
        return found.take(codes)

    def locate_distinct(self, values: pd.Series) -> tuple[Codes, Codes]:
        """Code the values, with -1 for a blank; give the position of each code, a blank's last."""
        if isinstance(values.dtype, pd.CategoricalDtype):
            codes, distinct = values.cat.codes.to_numpy(), values.dtype.categories
        else:
            codes, distinct = pd.factorize(values)
        seen = as_values(distinct)
        known, other = self.spellings, self.positions.get(ALL_OTHER, -1)

        def position(value: object) -> int:
            label = level_label(value)
            return known.get(label, other) if label else self.blank_position

        found = [known[value] if value in known else position(value) for value in seen]
        return codes, np.array([*found, self.blank_position], dtype=np.intp)


@dataclass(frozen=True)
class Bands(Key):
    """Adjoining ranges of numbers, then any named rows such as ``Missing``."""

    cuts: tuple[Cut, ...]
    kind: ClassVar[str] = "bands"

    @classmethod
    def from_cuts(cls, variable: str, cuts: Sequence[Cut], named: Sequence[str] = ()) -> "Bands":
        """Make the bands between ascending cuts."""
        spelt = (spell_band(start, end) for start, end in pairwise(cuts))
        return cls(variable, (*spelt, *named), tuple(cuts))

    @property
    def named(self) -> tuple[str, ...]:
        """The labels that are not ranges."""
        return self.labels[len(self.cuts) - 1 :]

    def locate(self, values: pd.Series) -> Codes:
        """Give each value's band, or -1. Text may be a number or a band's own label."""
        if pd.api.types.is_numeric_dtype(values):
            return self._locate_numbers(as_numbers(values, self.variable))
        codes, seen = code_levels(values)
        numbers = pd.to_numeric(pd.Series(seen, dtype=object), errors="coerce").to_numpy(float)
        bands = np.where(np.isnan(numbers), -1, self._locate_numbers(numbers))
        found = [self.positions.get(label, band) for label, band in zip(seen, bands, strict=True)]
        return np.array([*found, self.blank_position], dtype=np.intp).take(codes)

    def _locate_numbers(self, numbers: Floats) -> Codes:
        thresholds = [cut.first_above for cut in self.cuts]
        thresholds[0] = max(thresholds[0], float(np.finfo(float).min))
        passed = edges_reached(numbers, thresholds)
        codes = (passed - 1).astype(code_type(len(self.labels)), copy=False)
        codes[passed == len(thresholds)] = -1
        codes[np.isnan(numbers)] = self.blank_position
        return codes

    def covered_by(self, label: str) -> Any:
        """Mark the bands that make up a wider one."""
        band = read_band(label)
        if label in self.positions or band is None:
            return super().covered_by(label)
        starts = [cut for cut in self.cuts[:-1] if band.start <= cut < band.end]
        end = self.cuts[self.cuts.index(starts[-1]) + 1] if starts else TOP
        whole = starts[:1] == [band.start] and (
            end == band.end or adjoins(band.end, end, band.unit)
        )
        return np.array(
            [whole and cut in starts for cut in self.cuts[:-1]] + [False] * len(self.named)
        )

    def examples(self) -> pd.Series:
        """Give a number in each band, then the named rows."""
        numbers = [_inside(start, end) for start, end in pairwise(self.cuts)]
        return pd.Series([*numbers, *self.named], dtype=object)


def _inside(start: Cut, end: Cut) -> float:
    if start == BOTTOM:
        return 0.0 if end == TOP else end.at - (not end.after)
    return min(start.at + 1, (start.at + end.at) / 2) if start.after else start.at


@dataclass(frozen=True)
class Curve(Key):
    """Ascending points to interpolate between, then perhaps a ``Missing`` row."""

    points: tuple[float, ...]
    interpolation: str
    outside: str

    @property
    def kind(self) -> str:
        """The rule of interpolation, and the rule beyond the ends if there is one."""
        return self.interpolation + ("" if self.outside == "error" else f", {self.outside}")

    def place(self, values: pd.Series) -> tuple[Codes, Floats]:
        """Give the point below each value (-1 if refused) and its share of the way to the next."""
        numbers, points = as_numbers(values, self.variable), np.array(self.points)
        blank, refused = np.isnan(numbers), np.isinf(numbers)
        if self.outside == "error":
            refused |= (numbers < points[0]) | (numbers > points[-1])
        elif self.outside == "clamp":
            numbers = numbers.clip(points[0], points[-1])
        if self.interpolation == "log-log":
            refused |= numbers <= 0
        numbers = np.where(blank | refused, points[0], numbers)
        below = edges_reached(numbers, self.points[1:-1]).astype(np.intp)
        if self.interpolation == "log-log":
            numbers, points = np.log(numbers), np.log(points)
        share = (numbers - points[below]) / np.diff(points)[below]
        below[refused] = -1
        below[blank] = self.blank_position
        return below, share

    def locate(self, values: pd.Series) -> Codes:
        """Give the point below each value, or -1."""
        return self.place(values)[0]

    def examples(self) -> pd.Series:
        """Give the points, then a blank for the ``Missing`` row."""
        return pd.Series(self.points).reindex(range(len(self.labels)))


def looks_banded(labels: Sequence[str]) -> bool:
    """Tell whether most labels are numbers or ranges, and at least one is a range."""
    stated = [label for label in labels if label not in (MISSING_LEVEL, ALL_OTHER)]
    bands = [band for band in map(read_band, stated) if band]
    return 2 * len(bands) > len(stated) and any(band.start.at < band.end.at for band in bands)


def make_key(variable: str, labels: Sequence[str], kind: str | None) -> Key:
    """Make a key from its distinct labels. With no `kind`, ranges of numbers are bands."""
    kind = kind or ("bands" if looks_banded(labels) else "levels")
    rule, _, option = (part.strip() for part in str(kind).casefold().partition(","))
    check_choice("kind", rule, ("levels", "bands", *INTERPOLATIONS))
    if rule in INTERPOLATIONS:
        return _make_curve(variable, labels, rule, option or "error")
    if option and (rule, option) != ("levels", NO_BLANKS):
        raise RatewrightError(
            f"'{variable}' has {rule}, which cannot take '{option}'. Levels may take "
            f"'{NO_BLANKS}', and an interpolated key 'clamp' or 'extend'."
        )
    if rule == "levels":
        return Levels(variable, tuple(labels), takes_blanks=not option)
    return _make_bands(variable, labels)


def _make_bands(variable: str, labels: Sequence[str]) -> Bands:
    read = {label: read_band(label) for label in labels}
    if "All" in read and not any(read.values()):
        read["All"] = Band(BOTTOM, TOP)
    bands = sorted(((label, band) for label, band in read.items() if band), key=lambda it: it[1])
    if not bands:
        raise RatewrightError(
            f"'{variable}' has no bands among {listed(labels)}. Write them as 18-24, <25 or 65+."
        )
    if ALL_OTHER in read:
        raise RatewrightError(
            f"The bands of '{variable}' cannot have a row {ALL_OTHER}. "
            "Leave the end bands open instead, as in <25 and 65+."
        )
    named = [label for label, band in read.items() if not band]
    return Bands(variable, (*dict(bands), *named), tuple(join_bands(variable, bands)))


def _make_curve(variable: str, labels: Sequence[str], rule: str, outside: str) -> Curve:
    check_choice("outside", outside, OUTSIDE)
    read = {label: read_number(label) for label in labels if label != MISSING_LEVEL}
    points = sorted((number, label) for label, number in read.items() if number is not None)
    numbers = tuple(number for number, _ in points)
    if len(set(numbers)) < max(len(read), 2) or (rule == "log-log" and numbers[0] <= 0):
        raise RatewrightError(
            f"To interpolate on '{variable}', its levels must be two or more different numbers"
            f"{' above zero' * (rule == 'log-log')}, not {listed(labels, most=10)}."
        )
    named = [MISSING_LEVEL] * (MISSING_LEVEL in labels)
    return Curve(variable, (*(label for _, label in points), *named), numbers, rule, outside)


def common_key(keys: Sequence[Key]) -> Key:
    """Give a key as fine as every one of several on the same variable.

    Bands are cut at every edge, and levels win over bands. No key may be a curve.
    """
    if levels := [key for key in keys if isinstance(key, Levels)]:
        joined = levels[0]
        for key in levels[1:]:
            known = {at for label, at in key.spellings.items() if label in joined.spellings}
            new = (label for at, label in enumerate(key.labels) if at not in known)
            joined = Levels(joined.variable, (*joined.labels, *new))
        return replace(joined, takes_blanks=not any(key.refuses_blanks for key in levels))
    bands = [key for key in keys if isinstance(key, Bands)]
    cuts = sorted({cut for key in bands for cut in key.cuts})
    named = tuple(dict.fromkeys(label for key in bands for label in key.named))
    alike = (key for key in bands if key.cuts == tuple(cuts) and key.named == named)
    return next(alike, None) or Bands.from_cuts(keys[0].variable, cuts, named)
