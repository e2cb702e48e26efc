"""Area effects that borrow credibility from their neighbours.

The effects u have the conditional autoregressive prior of Leroux, Lei and Breslow: the penalty is
``(smoothing * sum over neighbours of (u_i - u_j)**2 + shrinkage * sum(u**2)) / 2``. The two
constants maximise the Laplace approximation to the marginal likelihood.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ratewright.data.columns import Floats
from ratewright.features.design import Term
from ratewright.features.products import Gram
from ratewright.models.engine.estimation import Setup
from ratewright.models.engine.linear_algebra import Factorisation
from ratewright.models.engine.solver import Penalty, Point, minimise
from ratewright.models.selection.sums import pearson_dispersion
from ratewright.progress import announce

_MOST_ROUNDS = 12
#: The range of each constant, as a multiple of the information in an average area.
_BOUNDS = np.log([(1e-5, 1e5), (1e-5, 1e5)])


def _factorised(matrix: Any) -> Any:
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def _as_sparse(gram: Gram) -> Any:
    if not len(gram.wide):
        return sparse.csr_array(gram.matrix)
    blocks = [[gram.matrix, gram.cross.T], [gram.cross, sparse.diags_array(gram.diagonal)]]
    order = np.argsort(np.concatenate([gram.narrow, gram.wide]))
    return sparse.block_array(blocks, format="csr")[order][:, order]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Spatial(Penalty):
    """Adds ``b' coupling b / 2`` to a ridge, which holds the diagonal."""

    coupling: Any
    free: Any

    def value(self, parameters: Floats) -> float:
        return super().value(parameters) + 0.5 * float(parameters @ (self.coupling @ parameters))

    def score(self, point: Point) -> Floats:
        return np.asarray(super().score(point) - self.coupling @ point.parameters)

    def step(self, point: Point, information: Gram, factorisation: Factorisation) -> Floats:
        free, step = np.flatnonzero(self.free), np.zeros(len(self.free))
        whole = (_as_sparse(information) + self.coupling)[free][:, free]
        step[free] = _factorised(whole).solve(self.score(point)[free])
        return step


@dataclass(frozen=True, eq=False)
class Smoothed:
    """By area: the effect, the weight that its own experience has in it, and that experience.

    `smoothing` and `shrinkage` are precisions on the link scale.
    """

    effects: Floats
    credibility: Floats
    weights: Floats
    parameters: Floats
    smoothing: float
    shrinkage: float


def _misfit(precision: Any, weights: Floats, pulls: Floats, dispersion: float) -> float:
    """Give minus twice the marginal log-likelihood, with a free level common to all areas."""
    prior, posterior = _factorised(precision), _factorised(precision + sparse.diags_array(weights))
    effects, common = posterior.solve(pulls), posterior.solve(weights)
    level = max(weights.sum() - weights @ common, 1e-12 * weights.sum())
    explained = pulls @ effects + (pulls.sum() - weights @ effects) ** 2 / level
    sizes = [np.log(np.abs(each.U.diagonal())).sum() for each in (posterior, prior)]
    return float(sizes[0] - sizes[1] + np.log(level) - explained / dispersion)


def smooth_areas(setup: Setup, term: Term, graph: Any, rows: int) -> Smoothed:
    """Estimate a term's area effects together with the rest of the model."""
    from scipy.optimize import minimize

    problem, own, size = setup.problem, term.columns, term.width
    degrees = graph.sum(axis=1)
    laplacian, identity = sparse.diags_array(degrees) - graph, sparse.eye_array(size)
    placed = sparse.eye_array(problem.size, size, k=-term.start, format="csr")
    assert setup.start.information is not None
    typical = setup.start.information.whole_diagonal()[own].mean()

    def precision(logs: Floats) -> Any:
        return typical * (np.exp(logs[0]) * laplacian + np.exp(logs[1]) * identity)

    logs, point, used = np.array([0.0, -1.0]), setup.start, 0.0
    for number in range(1, _MOST_ROUNDS + 1):
        announce(f"Smoothing {size:,} areas, round {number}")
        smoothing, shrinkage = typical * np.exp(logs)
        coupling = placed @ (-smoothing * graph) @ placed.T
        ridge = placed @ (smoothing * degrees + shrinkage)
        penalty = _Spatial(ridge, coupling=coupling, free=setup.free)
        start = replace(point, information=setup.start.information)
        parameters = minimise(problem, start, setup.free, penalty, tolerance=1e-5).parameters
        point = problem.evaluate(parameters, problem.likelihood.reported_curvature)
        assert point.information is not None
        weights = np.maximum(point.information.whole_diagonal()[own], 0)
        spare = rows - setup.free.sum() + size - used
        dispersion = pearson_dispersion(problem, parameters, spare)
        pulls = point.score[own] + weights * parameters[own]
        posterior = _factorised(precision(logs) + sparse.diags_array(weights))
        # Until the end, each area's credibility as if its neighbours were known will do.
        used = float((weights / (weights + ridge[own])).sum())

        def misfit(logs: Floats, data: Any = (weights, pulls, dispersion)) -> float:
            return _misfit(precision(logs), *data)

        simplex = np.clip(logs + np.array([[0, 0], [-1, 0], [0, 1]]), *_BOUNDS.T)
        options = {"xatol": 0.02, "fatol": 1e-3, "initial_simplex": simplex}
        best = minimize(misfit, logs, method="Nelder-Mead", bounds=_BOUNDS, options=options)
        if misfit(logs) - best.fun < 0.01:
            break
        logs = best.x
    variances = np.concatenate(
        [
            posterior.solve(np.eye(size, min(256, size - at), k=-at)).diagonal(-at)
            for at in range(0, size, 256)
        ]
    )
    constants = smoothing / dispersion, shrinkage / dispersion
    return Smoothed(parameters[own], weights * variances, weights, parameters, *constants)
