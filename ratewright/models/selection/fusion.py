"""Fuse levels under a quadratic approximation of the loss, with no pass over the rows.

The objective is ``deviance / dispersion + strength * (differences between neighbours that are not
zero)``. Neighbours are joined one pair at a time, always the pair whose Wald statistic is least
given every other coefficient, which yields the groupings for all strengths at once (as in
Maj-Kanska, Pokarowski and Prochenka's "delete or merge regressors"). The edges are then moved
to their best places.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ratewright.data.columns import Floats
from ratewright.features.variables import Codes
from ratewright.models.selection.axes import Axis, add_by, compact

Groupings = list[Codes]


@dataclass(frozen=True)
class _Merge:
    axis: int
    kept: int
    gone: int
    cost: float
    #: Whether it mends a step against ``monotone=``, so that the path cannot stop before it.
    forced: bool


@dataclass(frozen=True, eq=False)
class Fusion:
    """The loss ``g' information g / 2 - target' g``, in units of the dispersion.

    The parameters g are the `others` that are not fused, then one for every level of each axis.
    `least` is the fewest claims that a group may hold.
    """

    information: Floats
    target: Floats
    others: int
    axes: Sequence[Axis]
    least: float
    #: Neighbouring strengths mostly stop at the same merge, or arrive at the same groups.
    _by_merges: dict[int, Groupings] = field(default_factory=dict, init=False)
    _solutions: dict[bytes, Floats] = field(default_factory=dict, init=False)

    @cached_property
    def _slots(self) -> list[slice]:
        ends = self.others + np.cumsum([0, *(axis.size for axis in self.axes)])
        return [slice(ends[at], ends[at + 1]) for at in range(len(self.axes))]

    def solve(self, groupings: Groupings) -> Floats:
        """Give the parameters when the levels of each group share one."""
        parts, count = list[Codes]([np.arange(self.others)]), self.others
        for labels in groupings:
            parts.append(labels + count)
            count += labels.max() + 1
        tied = np.concatenate(parts)
        if (key := tied.tobytes()) not in self._solutions:
            adder = sparse.csr_array((np.ones(len(tied)), (tied, np.arange(len(tied)))))
            root = linalg.cho_factor(adder @ (adder @ self.information).T, check_finite=False)
            shared = linalg.cho_solve(root, adder @ self.target, check_finite=False)
            self._solutions[key] = shared[tied]
        return self._solutions[key]

    @cached_property
    def _unfused(self) -> tuple[Floats, Floats]:
        root = linalg.cho_factor(self.information, check_finite=False)
        covariance = linalg.cho_solve(root, np.eye(len(self.target)), check_finite=False)
        return covariance @ self.target, covariance

    @cached_property
    def _credibilities(self) -> list[float]:
        """Give, for each factor with no order, the share of its spread that is more than chance.

        Sorting levels by their own estimates makes even noise look like groups: the best split
        of k such levels has a statistic near 0.64 k. Their statistics are scaled by this share.
        """
        estimates, covariance = self._unfused
        shares = []
        for axis, slots in zip(self.axes, self._slots, strict=True):
            share = 1.0
            if not axis.ordered and axis.known > 2:
                known = slice(slots.start, slots.start + axis.known)
                steps = np.diff(estimates[known])
                spread = np.diff(np.diff(covariance[known, known], axis=0), axis=1)
                wald = float(steps @ linalg.solve(spread, steps, assume_a="sym"))
                share = max(1 - (axis.known - 2) / max(wald, 1e-9), 0.01)
            shares.append(share)
        return shares

    @cached_property
    def merges(self) -> list[_Merge]:
        """Every merge in order, until each axis is one group."""
        estimates, covariance = self._unfused[0].copy(), np.array(self._unfused[1], order="F")
        alive = [np.arange(slots.start, slots.stop) for slots in self._slots]
        merges = []
        while unfinished := [at for at, each in enumerate(alive) if len(each) > 1]:
            offers = [self._cheapest(at, alive[at], estimates, covariance) for at in unfinished]
            merge = min(offers, key=lambda m: -m.cost if m.forced else m.cost)
            column = covariance[:, merge.kept] - covariance[:, merge.gone]
            variance = max(column[merge.kept] - column[merge.gone], 1e-300)
            estimates -= column * ((estimates[merge.kept] - estimates[merge.gone]) / variance)
            covariance = linalg.blas.dger(
                -1 / variance, column, column, a=covariance, overwrite_a=1
            )
            alive[merge.axis] = alive[merge.axis][alive[merge.axis] != merge.gone]
            merges.append(merge)
        return merges

    def _cheapest(self, at: int, alive: Codes, estimates: Floats, covariance: Floats) -> _Merge:
        axis = self.axes[at]
        if among_known := len(alive) > 1 + axis.has_missing:
            alive = alive[: len(alive) - axis.has_missing]
            alive = alive if axis.ordered else alive[np.argsort(estimates[alive], kind="stable")]
        low, high = alive[:-1], alive[1:]
        steps = estimates[high] - estimates[low]
        variances = covariance[low, low] + covariance[high, high] - 2 * covariance[low, high]
        costs = steps**2 / np.maximum(variances, 1e-300)
        costs *= self._credibilities[at] if among_known else 1.0
        wrong = (axis.monotone * steps < 0) & among_known
        best = int(np.where(wrong, -costs, costs).argmin())
        return _Merge(at, int(low[best]), int(high[best]), float(costs[best]), bool(wrong[best]))

    def groupings(self, strength: float) -> Groupings:
        """Give the groups at one strength."""
        objective = np.cumsum([0.0, *(merge.cost - strength for merge in self.merges)])
        objective[np.flatnonzero([merge.forced for merge in self.merges])] = np.inf
        if (count := int(objective.argmin())) not in self._by_merges:
            self._by_merges[count] = self._after(count)
        return list(self._by_merges[count])

    def _after(self, count: int) -> Groupings:
        """Make the first merges, and move the edges that they leave."""
        leaders = np.arange(len(self.target))
        for merge in self.merges[:count]:
            leaders[leaders == merge.gone] = merge.kept
        groupings = [compact(leaders[slots]) for slots in self._slots]
        for _ in range(2):
            for at in range(len(self.axes)):
                groupings[at] = self._moved(at, groupings)
        return self.sound(groupings)

    def _moved(self, at: int, groupings: Groupings) -> Codes:
        """Move an axis's edges, or its levels between groups, the other variables held."""
        axis, slots, labels = self.axes[at], self._slots[at], groupings[at].copy()
        known = labels[: axis.known]
        if not known.any():
            return labels
        estimates = self.solve(groupings)
        weights = np.diag(self.information)[slots][: axis.known]
        scores = (self.target[slots] - self.information[slots] @ estimates)[: axis.known]
        effects = estimates[slots][: axis.known]
        own = effects + scores / weights
        if axis.ordered:
            for group in range(known.max()):
                both = np.flatnonzero((known == group) | (known == group + 1))
                below = np.cumsum(weights[both])[:-1]
                centred = own[both] - np.average(own[both], weights=weights[both])
                sums = np.cumsum(weights[both] * centred)[:-1]
                above = np.cumsum(weights[both][::-1])[::-1][1:]
                gains = np.where(axis.monotone * sums > 0, 0, sums**2 * (1 / below + 1 / above))
                if gains.max() > 0:
                    known[both] = group + (np.arange(len(both)) > gains.argmax())
            return labels
        # A thin level's own estimate is mostly chance: it joins the group nearest to its
        # posterior mean, with the groups as the prior.
        sizes = np.bincount(known)
        means = np.bincount(known, effects) / sizes
        logs = np.log(sizes) - 0.5 * weights[:, None] * (own[:, None] - means) ** 2
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        posterior = chances @ means / chances.sum(axis=1)
        known[:] = np.abs(posterior[:, None] - means).argmin(axis=1)
        return compact(labels)

    def sound(self, groupings: Groupings) -> Groupings:
        """Join each group that has too few claims, or runs the wrong way, to a neighbour."""
        groupings = list(groupings)
        while True:
            estimates, changed = self.solve(groupings), False
            for at, labels in enumerate(groupings):
                if pair := self._unsound(self.axes[at], labels, estimates[self._slots[at]]):
                    groupings[at] = compact(np.where(labels == pair[0], pair[1], labels))
                    changed = True
            if not changed:
                return groupings

    def _unsound(self, axis: Axis, labels: Codes, effects: Floats) -> Any:
        known = labels[: axis.known]
        if not known.any():
            thin = labels.any() and add_by(labels, axis.claims).min() < self.least
            return (1, 0) if thin else None
        means = np.bincount(known, effects[: axis.known]) / np.bincount(known)
        claims = add_by(known, axis.claims[: axis.known]).min(axis=1)
        if claims.min() < self.least:
            thin = int(claims.argmin())
            apart = np.abs(np.arange(len(means)) - thin)
            allowed = apart == 1 if axis.ordered else apart > 0
            return thin, int(np.where(allowed, np.abs(means - means[thin]), np.inf).argmin())
        steps = axis.monotone * np.diff(means)
        return (int(steps.argmin()), int(steps.argmin()) + 1) if steps.min() < 0 else None
