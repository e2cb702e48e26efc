"""What each row says of a fit: its residual, and its influence on the estimates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from ratewright.data.columns import Floats, as_frame
from ratewright.errors import RatewrightError, check_choice
from ratewright.features.partitions import single_threaded_blas
from ratewright.features.products import Rows
from ratewright.features.reading import Unseen
from ratewright.models.diagnostics.quantiles import censored_scores, normal_scores
from ratewright.models.diagnostics.refitting import Refitter, check_fit, dispersion_of, is_penalised
from ratewright.models.diagnostics.scoring import Scored
from ratewright.models.engine.censored_normal import CensoredNormal
from ratewright.models.engine.censoring import LatentAmount
from ratewright.models.engine.estimation import Status
from ratewright.models.engine.likelihoods import Curvature
from ratewright.models.engine.links import mills_ratio
from ratewright.models.engine.solver import factorise, linear_predictor
from ratewright.models.fit import Fit
from ratewright.models.splits import checked_seed

KINDS = ("deviance", "pearson", "response", "quantile")


def _censored_pearson(scored: Scored) -> Floats:
    """Standardise the clipped response by its own mean and variance, on the modelled scale."""
    rows, sigma = scored.outcome, np.exp(scored.shape)
    assert rows.left is not None and rows.right is not None
    cut = -np.inf if rows.truncation is None else rows.truncation
    left, right, cut, response = (
        (each - scored.predictor) / sigma for each in (rows.left, rows.right, cut, rows.response)
    )
    standard, floor = LatentAmount(np.zeros(len(left)), 1.0, False), np.maximum(left, cut)
    at_floor, between, at_right = standard.chances(left, right, cut)
    logged, inner = standard.log_chance(floor, right), standard.mean_between(floor, right)
    floor_pull, right_pull = (
        np.where(np.isfinite(end), end * mills_ratio(end, logged), 0.0) for end in (floor, right)
    )
    mean = standard.censored_mean(left, right, cut)
    variance = between * np.maximum(1 + floor_pull - right_pull - inner**2, 0)
    for chance, value in ((at_floor, floor), (between, inner), (at_right, right)):
        variance += chance * np.where(chance > 0, value - mean, 0.0) ** 2
    return np.where(response == mean, 0.0, (response - mean) / np.sqrt(variance))


def _residuals_of(scored: Scored, kind: str, seed: int) -> Floats:
    """Give one kind of residual for rows already scored."""
    rows = scored.outcome
    if kind == "quantile":
        return normal_scores(scored, seed)
    if kind == "response":
        observed, expected = scored.compared
        return (observed - expected) * (1.0 if rows.exposure is None else rows.exposure)
    with np.errstate(all="ignore"):
        if isinstance(scored.likelihood, CensoredNormal):
            if kind == "pearson":
                return _censored_pearson(scored)
            # Placed at its very bound, a censored row's score gives the chance of its censoring.
            scores = censored_scores(scored, (rows.side < 0) * 1.0)
            censored = rows.side * np.sqrt(-2 * special.log_ndtr(-rows.side * scores))
            return np.where(rows.side == 0, scores, censored)
        error = rows.response - scored.likelihood.means(scored.predictor)
        if kind == "pearson":
            return np.where(error == 0, 0.0, error * np.sqrt(rows.weights() / scored.variances()))
        return np.asarray(np.sign(error) * np.sqrt(np.maximum(scored.deviances(), 0)))


def residuals(
    fit: Fit, data: Any, kind: str = "deviance", *, seed: int = 0, unseen: Unseen = "error"
) -> pd.Series:
    """Give each row's residual, on training data or any other.

    Parameters
    ----------
    kind : {"deviance", "pearson", "response", "quantile"}
        ``deviance`` and ``pearson`` are R's: weighted, and not divided by the dispersion.
        ``response`` is the response less ``fit.predict(data)``. ``quantile`` is standard normal if
        the model is right, counts, zeros and censored amounts included (Dunn and Smyth, 1996).
        For Tobit, every kind compares the censored amount with its own distribution above any
        truncation point, and weights play no part.
    seed : int
        Places a count, a zero or a censored amount within its step of the distribution function.

    Returns
    -------
    Series
        On the index of `data`; NaN for a row that the model leaves out.
    """
    check_fit(fit, "residuals")
    check_choice("kind", kind, KINDS)
    frame = as_frame(data)
    scored = Scored.of(fit, frame, unseen)
    return scored.spread_over(
        _residuals_of(scored, kind, checked_seed(seed)), frame.index, f"{kind}_residual"
    )


def influence(fit: Fit, data: Any) -> pd.DataFrame:
    """Give each training row's leverage and Cook's distance.

    Returns
    -------
    DataFrame
        On the index of `data`, NaN for a row left out. ``leverage`` h is the diagonal of the hat
        matrix, and adds up to the degrees of freedom used, p. ``cooks_distance`` is
        ``(r / (1 - h))**2 h / (dispersion p)`` for the Pearson residual r, and NaN where h is 1.
        For Tobit, h is the row's share of the observed information on the coefficients, and the
        distance is ``s' V s / p`` for its score s, sigma included (Escobar and Meeker, 1992).
    """
    check_fit(fit, "influence")
    if is_penalised(fit):
        raise RatewrightError("Leverage is not defined here for penalised coefficients.")
    frame = as_frame(data)
    with single_threaded_blas():
        refitter = Refitter.of(fit, frame, keep_positions=True)
        problem, parameters = refitter.problem, refitter.parameters
        censored = isinstance(problem.likelihood, CensoredNormal)
        kind: Curvature = "observed" if censored else "expected"
        information = refitter.penalty.curved(problem.evaluate(parameters, kind).information)
        free = (fit.statuses == Status.ESTIMATED) | refitter.shrunk
        coefficients = free & (np.arange(len(free)) < fit.design.width)
        inverse, joint = (
            factorise(information, marks, information)[1].inverse()
            for marks in (coefficients, free)
        )
        lookup, shape = problem.unpack(parameters)

        def measure(rows: Rows) -> Floats:
            matrix, predictor = rows.matrix(), linear_predictor(rows, lookup)
            with np.errstate(all="ignore"):
                terms = problem.likelihood.terms(predictor, rows.outcome, shape, kind)
                variances = inverse.of_combinations(matrix)
                leverage = terms.curvature * variances
                if censored:
                    parts = [matrix * terms.score[:, None], terms.shape_score[:, None]]
                    scores = sparse.hstack([sparse.csr_array(part) for part in parts], "csr")
                    return np.stack([leverage, joint.of_combinations(scores)])
                moved = variances * (terms.score / (1 - leverage)) ** 2
            return np.stack([leverage, np.where(leverage > 1 - 1e-10, np.nan, moved)])

        leverage, moved = np.hstack(refitter.sample.rows.collect(measure))
    used = free.sum() if censored else fit.statistics["n_obs"] - fit.statistics["df_residual"]
    whole = np.full((len(frame), 2), np.nan)
    positions = np.concatenate(refitter.sample.rows.collect(lambda rows: rows.outcome.position))
    with np.errstate(all="ignore"):
        whole[positions] = np.column_stack([leverage, moved / (dispersion_of(fit) * used)])
    return pd.DataFrame(whole, frame.index, ["leverage", "cooks_distance"])
