"""Estimate a model's coefficients and, where they were left out, theta or the Tweedie power."""

from collections.abc import Mapping

import numpy as np

from ratewright.data.columns import Floats
from ratewright.errors import noting, warn
from ratewright.features.products import Rows
from ratewright.models.engine.estimation import Estimate, first_guess, pose, set_up, solve
from ratewright.models.engine.likelihoods import Likelihood, NegativeBinomial, PowerVariance
from ratewright.models.engine.links import Link
from ratewright.models.engine.sample import Sample
from ratewright.models.engine.shrinkage import solve_with_credibility
from ratewright.models.engine.solver import linear_predictor
from ratewright.progress import announce

POWER_RANGE = (1.01, 1.99)
#: So large a theta that the negative binomial is the Poisson to eight digits.
POISSON_THETA = 1e9


def estimate_with(
    sample: Sample, likelihood: Likelihood, held: Mapping[int, float], guess: Floats | None = None
) -> Estimate:
    """Estimate under one likelihood, ``cred`` terms and all."""
    setup = set_up(sample, pose(sample, likelihood), held, guess)
    if any(term.is_credibility for term in sample.design.terms):
        return solve_with_credibility(sample, setup)
    return solve(setup)


def deviance_of(estimate: Estimate) -> float:
    """Give the deviance."""
    problem = estimate.problem
    lookup, shape = problem.unpack(estimate.parameters)

    def deviance(rows: Rows) -> float:
        deviances = problem.likelihood.deviances(
            linear_predictor(rows, lookup), rows.outcome, shape
        )
        return float(rows.outcome.total(deviances))

    return float(problem.rows.sum(deviance))


def estimate_negative_binomial(
    sample: Sample, link: Link, theta: float | None, held: Mapping[int, float]
) -> Estimate:
    """Estimate with theta as given, or by maximum likelihood from a Poisson start."""
    likelihood, width = NegativeBinomial(link), sample.design.width
    guess = first_guess(sample, pose(sample, likelihood))
    if theta is None:
        with noting(silently=True):
            poisson = estimate_with(sample, PowerVariance(link, 1), held)
        lookup = poisson.problem.unpack(poisson.parameters)[0]

        def moments(rows: Rows) -> list[float]:
            outcome = rows.outcome
            exposure = 1.0 if outcome.exposure is None else outcome.exposure
            counts, mean = (
                outcome.response * exposure,
                np.exp(linear_predictor(rows, lookup)) * exposure,
            )
            return [
                outcome.total(((counts - mean) ** 2 - counts) / exposure),
                outcome.total(mean**2 / exposure),
            ]

        excess, squares = sample.rows.sum(moments)
        # Shrunk terms absorb some of the excess, so then the likelihood itself must decide.
        if excess > squares / 1e6 or poisson.variances:
            guess[-1] = np.log(np.clip(squares / max(excess, squares / 100), 0.05, None))
            with noting(silently=True) as notes:
                estimate = estimate_with(sample, likelihood, held, guess)
            if estimate.parameters[-1] < np.log(1e6):
                for note in notes:
                    warn(note)
                return estimate
        warn(
            "The counts vary no more than Poisson counts would, so theta has no finite estimate "
            f'and is set to {POISSON_THETA:,.0f}: this is the Poisson fit. Use family="poisson".'
        )
    return estimate_with(sample, likelihood, {**held, width: np.log(theta or POISSON_THETA)}, guess)


def estimate_tweedie(sample: Sample, link: Link, held: Mapping[int, float]) -> Estimate:
    """Estimate with the power that maximises the likelihood, the dispersion profiled out."""
    from scipy.optimize import minimize_scalar

    positives = sample.rows.intercept_only().with_outcomes(
        lambda rows: rows.rows(rows.response > 0)
    )
    guess = None

    def profile(power: float) -> float:
        nonlocal guess
        announce(f"Estimating the Tweedie power: trying {power:.3f}")
        likelihood = PowerVariance(link, float(power))
        with noting(silently=True):
            estimate = estimate_with(sample, likelihood, held, guess)
        deviance = max(deviance_of(estimate), 1e-300)
        if not estimate.solution.separated and not estimate.setup.statuses.any():
            guess = estimate.parameters

        def misfit(log_dispersion: float) -> float:
            dispersion = np.exp(log_dispersion)
            saturated = positives.sum(
                lambda rows: likelihood.saturated(rows.outcome, 0, dispersion)
            )
            return float(deviance / (2 * dispersion) - saturated)

        # The saddlepoint estimate of the dispersion is within a small factor of the true one.
        centre = np.log(deviance / sample.survey.pulls[0])
        best = minimize_scalar(misfit, bounds=(centre - 8, centre + 4), options={"xatol": 1e-6})
        return float(best.fun - estimate.correction)

    power = float(minimize_scalar(profile, bounds=POWER_RANGE, options={"xatol": 1e-5}).x)
    if min(abs(power - end) for end in POWER_RANGE) < 1e-3:
        nearer = "quasipoisson" if power < 1.5 else "gamma"
        warn(
            f"The Tweedie power was estimated at the end of its range, {power:.2f}. "
            f'Consider family="{nearer}", or give power= yourself.'
        )
    return estimate_with(sample, PowerVariance(link, power), held)
