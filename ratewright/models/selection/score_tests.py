"""Rao's score test of an interaction, from cross-tabulations of the current fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from ratewright.data.columns import Floats
from ratewright.features.products import MOST_CELLS, Chunk, Rows
from ratewright.features.variables import Codes
from ratewright.models.engine.estimation import Estimate, Status
from ratewright.models.engine.sample import Sample
from ratewright.models.engine.solver import linear_predictor
from ratewright.models.selection.sums import pearson_dispersion, submatrix

#: A direction of which the model leaves less than this share adds no degree of freedom.
_EXPLAINED = 1e-7


@dataclass(frozen=True)
class ScoreTest:
    """A statistic, chi-squared on `df` degrees of freedom if there is no interaction."""

    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        """The chance of a larger statistic."""
        return float(special.chdtrc(self.df, self.statistic)) if self.df else np.nan

    @property
    def z(self) -> float:
        """Wilson and Hilferty's normal score, which still ranks when p-values underflow."""
        if not self.df:
            return np.nan
        spread = 2 / (9 * self.df)
        return float(((self.statistic / self.df) ** (1 / 3) - 1 + spread) / np.sqrt(spread))


class Residuals:
    """Each row's score and curvature under a fit, over the dispersion."""

    def __init__(self, sample: Sample, estimate: Estimate) -> None:
        problem, likelihood = estimate.problem, estimate.problem.likelihood
        lookup, shape = problem.unpack(estimate.parameters)
        spare = sample.survey.rows - estimate.degrees_used
        self.estimate, self.kind = estimate, likelihood.reported_curvature
        self.dispersion = pearson_dispersion(problem, estimate.parameters, spare)

        def of_rows(rows: Rows) -> tuple[Any, Chunk]:
            with np.errstate(all="ignore"):
                predictor = linear_predictor(rows, lookup)
                return likelihood.terms(predictor, rows.outcome, shape, self.kind), rows.chunk

        terms, self._chunks = zip(*problem.rows.collect(of_rows), strict=True)

        def joined(name: str) -> Floats:
            values: Floats = np.concatenate([getattr(each, name) for each in terms])
            return values / self.dispersion

        self.score, self.curvature = joined("score"), joined("curvature")
        self._shape_cross = joined("shape_cross") if likelihood.has_shape else None

    @cached_property
    def _columns(self) -> tuple[list[Codes], Floats]:
        codes = zip(*(chunk.codes for chunk in self._chunks), strict=True)
        return list(map(np.concatenate, codes)), np.hstack([chunk.dense for chunk in self._chunks])

    @cached_property
    def _root(self) -> tuple[Codes, Any]:
        """The coefficients that would be refitted, and a root of their information."""
        estimate = self.estimate
        information = estimate.problem.evaluate(estimate.parameters, self.kind).information
        assert information is not None
        free = np.flatnonzero(estimate.statuses == Status.ESTIMATED)
        return free, np.linalg.cholesky(submatrix(information, free) / self.dispersion)

    def _against_model(self, cell: Codes, size: int) -> Floats:
        """Give the information between each cell's indicator and the free coefficients."""
        problem, (codes, dense) = self.estimate.problem, self._columns
        layout, free = problem.rows.layout, self._root[0]
        place = np.full(problem.size, -1)
        place[free] = np.arange(len(free))
        cross = np.zeros((size, len(free) + 1))  # The last column takes those that are not free.
        for block in layout.blocks:
            if (place[block.columns] < 0).all():
                continue
            weights = self.curvature * (1 if block.scale is None else dense[block.scale])
            own, width = codes[block.coding], layout.codings[block.coding].size
            if size * width > MOST_CELLS:
                table: Any = sparse.csr_array((weights, (cell, own)), shape=(size, width))
            else:
                table = np.bincount(cell * width + own, weights, size * width).reshape(size, width)
            part = table @ block.basis
            cross[:, place[block.columns]] = part.toarray() if sparse.issparse(part) else part
        for column, values in zip(layout.dense_columns, dense, strict=False):
            cross[:, place[column]] = np.bincount(cell, self.curvature * values, size)
        if self._shape_cross is not None:
            cross[:, place[-1]] = np.bincount(cell, self._shape_cross, size)
        return cross[:, :-1]

    def test(self, first: Codes, second: Codes) -> ScoreTest:
        """Test a coefficient for each cell of two codes, beyond one for each of their levels.

        The statistic is ``U' (I22 - I21 I11^-1 I12)^- U``, with U the cells' scores, I22 their
        information and I11 the model's, less the same for the margins.
        """
        height, width = int(first.max()) + 1, int(second.max()) + 1
        cell, size = first.astype(np.intp) * width + second, height * width
        weights = np.bincount(cell, self.curvature, size)
        used = np.flatnonzero(weights > 1e-12 * weights.sum())
        roots = np.sqrt(weights[used])
        scores = np.bincount(cell, self.score, size)[used] / roots
        cross = self._against_model(cell, size)[used] / roots[:, None]
        shared = linalg.solve_triangular(self._root[1], cross.T, lower=True).T
        margins = np.hstack([np.eye(height)[used // width], np.eye(width)[used % width]])
        basis = linalg.orth(margins * roots[:, None])
        whole, whole_df = _statistic(scores, shared)
        part, part_df = _statistic(basis.T @ scores, basis.T @ shared)
        return ScoreTest(max(whole - part, 0.0), whole_df - part_df)


def _statistic(scores: Floats, shared: Floats) -> tuple[float, int]:
    """Give ``u' (I - A A')^- u`` and its rank, without forming that matrix."""
    directions, sizes, _ = linalg.svd(shared, full_matrices=False, lapack_driver="gesvd")
    left, along = 1 - sizes**2, directions.T @ scores
    open_ = left > _EXPLAINED
    statistic = scores @ scores - along @ along + (along[open_] ** 2 / left[open_]).sum()
    return float(statistic), len(scores) - int((~open_).sum())
