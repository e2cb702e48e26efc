"""A rating variable at its finest, and how a grouping of its levels is written in a formula.

A grouping is an array of `labels`: the group, counted from 0, of each finest level.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats
from ratewright.data.levels import MISSING_LEVEL, band_labels
from ratewright.features.reading import Table, read_variable
from ratewright.features.rounding import roundest
from ratewright.features.variables import Codes, Factor
from ratewright.models.engine.censored_normal import CensoredNormal
from ratewright.models.engine.likelihoods import Binomial, Likelihood
from ratewright.models.engine.outcomes import Outcome

_LONGEST_NAME = 32


@dataclass(frozen=True, eq=False)
class Axis:
    """One variable's finest levels, ``Missing`` last.

    Attributes
    ----------
    text : str
        The expression that gives each row's value.
    starts : tuple of float or None
        For a number, where each fine band begins.
    members : tuple
        Otherwise, the values in each level.
    ordered : bool
        Whether only neighbours may join.
    monotone : int
        1 if relativities may not fall along it, -1 if they may not rise, else 0.
    claims : ndarray
        By level, the evidence against an infinite estimate on each side; see `claim_counts`.
    examples : DataFrame
        One row of data in each level.
    base : int or None
        The level that ``base=`` asks for.
    written : str or None
        The user's own term for these levels, if there is one.
    """

    name: str
    text: str
    starts: tuple[float, ...] | None
    members: tuple[tuple[str, ...], ...]
    has_missing: bool
    ordered: bool
    monotone: int
    codes: Codes
    claims: Floats
    exposure: Floats
    examples: pd.DataFrame
    base: int | None = None
    written: str | None = None

    @property
    def size(self) -> int:
        """The number of levels."""
        return len(self.exposure)

    @property
    def known(self) -> int:
        """The number of levels other than ``Missing``, which joins no group."""
        return self.size - self.has_missing

    def whole(self) -> Codes:
        """Give the grouping that makes no distinction."""
        return np.zeros(self.size, dtype=np.intp)

    def positions(self, factor: Factor) -> Codes:
        """Give each level's position among those of a factor made from this axis."""
        return np.asarray(read_variable(factor, Table(self.examples)).codes, dtype=np.intp)

    def groups(self, labels: Codes) -> list[tuple[str, list[str]]]:
        """Give the name and the members of each group."""
        known = labels[: self.known]
        if self.starts is not None:
            named: list[tuple[str, list[str]]] = [
                (name, []) for name in band_labels(self._edges(labels))
            ]
        else:
            named = []
            for group in range(known.max(initial=-1) + 1):
                values = [v for at in np.flatnonzero(known == group) for v in self.members[at]]
                name = "+".join(values)
                if len(values) > 1 and len(name) > _LONGEST_NAME:
                    name = f"{values[0]}+{len(values) - 1} more"
                while len(values) > 1 and any(name in each for each in self.members):
                    name += "+"
                named.append((name, values))
        return named + [(MISSING_LEVEL, [])] * self.has_missing

    def _edges(self, labels: Codes) -> list[float]:
        assert self.starts is not None
        edges = (self.starts[at + 1] for at in np.flatnonzero(np.diff(labels[: self.known])))
        return [int(edge) if edge.is_integer() and abs(edge) < 1e15 else edge for edge in edges]

    def term(self, labels: Codes) -> str | None:
        """Write a grouping as a variable of a formula; None if it has one group."""
        if not labels.any():
            return None
        if self.written is not None and labels.max() + 1 == self.size:
            return self.written
        groups = self.groups(labels)
        base = "" if self.base is None else f", Treatment({groups[labels[self.base]][0]!r})"
        if not labels[: self.known].any() and self.starts is not None:
            return f"C(is_blank({self.text}))"
        if self.starts is not None:
            inner = f"band({self.text}, {self._edges(labels)})"
        elif pooled := {name: values for name, values in groups if len(values) > 1}:
            inner = f"group({self.text}, {pooled})"
        else:
            return f"C({self.text}{base})"
        return f"C({inner}{base})" if base else inner


def compact(labels: Any) -> Codes:
    """Number groups from 0 in the order of their first levels."""
    return np.asarray(pd.factorize(np.asarray(labels))[0], dtype=np.intp)


def refine(one: Codes, other: Codes) -> Codes:
    """Give the grouping that makes every distinction of both."""
    return compact(one * len(other) + other)


def add_by(labels: Codes, values: Floats) -> Floats:
    """Add up the first dimension by group."""
    members = labels == np.arange(labels.max() + 1)[:, None]
    return np.asarray(members @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def claim_counts(likelihood: Likelihood, rows: Outcome) -> Floats:
    """Give two counts for each row; a level needs some of both for a sound estimate.

    They are events and non-events for a binomial, and rows not censored on each side for Tobit.
    Otherwise both are the claims: the count itself, the rows with a loss, or for a severity its
    exposure.
    """
    size = np.ones(len(rows.response)) if rows.exposure is None else rows.exposure
    if isinstance(likelihood, Binomial):
        size = rows.weights() if rows.exposure is None else size
        return np.array([size * rows.response, size * (1 - rows.response)])
    if isinstance(likelihood, CensoredNormal):
        return np.array([rows.side >= 0, rows.side <= 0], dtype=float)
    some, totals = likelihood.pulls(rows)[0], size * rows.response
    if some is None:
        counts = np.maximum(size, 1)
    elif not likelihood.has_dispersion or getattr(likelihood, "quasi", False):
        counts = np.where(some, np.maximum(totals, 1), 0.0)
    else:
        counts = some.astype(float)
    return np.array([counts, counts])


def fine_edges(values: Floats, exposure: Floats, count: int, least: float) -> list[float]:
    """Give the edges that may be chosen: round numbers that leave `least` exposure in each band.

    A number with up to twice `count` values may be cut between any two of them. Otherwise there
    are about `count` bands of equal exposure, and a very common value has a band of its own.
    """
    distinct, codes = np.unique(values, return_inverse=True)
    volume = np.bincount(codes, exposure, len(distinct))
    before, whole = np.cumsum(volume) - volume, float(volume.sum())
    edges, above = [], np.arange(1, len(distinct))
    if len(distinct) > 2 * count:
        marks = np.searchsorted(before, (np.arange(count) + 0.5) * whole / count, "right") - 1
        bounds = distinct[np.unique(marks)]
        edges = [roundest(*bounds[at : at + 2]) for at in range(len(bounds) - 1)]
        common = np.flatnonzero(volume > whole / count)
        above = above[np.isin(above, [*common, *(common + 1)])]
    for low, high in zip(distinct[above - 1], distinct[above], strict=True):
        edges.append(high if high.is_integer() else roundest(low, high))
    kept, last = [], 0.0
    for edge in sorted(set(edges)):
        below = before[np.searchsorted(distinct, edge)]
        if below > last and min(below - last, whole - below) >= least:
            kept.append(float(edge))
            last = below
    return kept
