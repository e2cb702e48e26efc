"""What a search needs of coded rows at given coefficients: deviance, dispersion, information."""

from typing import Any

import numpy as np

from ratewright.data.columns import Floats
from ratewright.features.products import Gram, Rows
from ratewright.models.engine.solver import Problem, linear_predictor


def deviance_at(problem: Problem, parameters: Floats) -> float:
    """Give the deviance of a problem's rows; infinite if some mean is impossible."""
    lookup, shape = problem.unpack(parameters)

    def deviance(rows: Rows) -> Any:
        each = problem.likelihood.deviances(linear_predictor(rows, lookup), rows.outcome, shape)
        return rows.outcome.total(each)

    value = float(problem.rows.sum(deviance))
    return value if np.isfinite(value) else np.inf


def pearson_dispersion(problem: Problem, parameters: Floats, spare: float) -> float:
    """Give the Pearson statistic over `spare` degrees of freedom; 1 if the family fixes it."""
    likelihood, (lookup, shape) = problem.likelihood, problem.unpack(parameters)
    if not likelihood.has_dispersion:
        return 1.0

    def pearson(rows: Rows) -> Any:
        predictor, outcome = linear_predictor(rows, lookup), rows.outcome
        squares = np.square(outcome.response - likelihood.means(predictor))
        variances = np.maximum(likelihood.variances(predictor, outcome, shape), 1e-300)
        return outcome.total(squares / variances)

    return max(float(problem.rows.sum(pearson)) / max(spare, 1.0), 1e-20 * problem.unit**2)


def submatrix(information: Gram, columns: Any) -> Floats:
    """Give the information of some columns, without spelling out a large factor not among them."""
    if np.isin(columns, information.narrow).all():
        places = np.searchsorted(information.narrow, columns)
        return np.asarray(information.matrix[np.ix_(places, places)])
    return np.asarray(information.dense()[np.ix_(columns, columns)])
