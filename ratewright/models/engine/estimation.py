"""From a sample to estimates: the start, aliased columns, and levels with no finite estimate."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError
from ratewright.features.coding import CodedRows
from ratewright.features.products import Chunk, Gram, Rows, finish_gram, finish_transposed
from ratewright.features.variables import Factor
from ratewright.models.engine.censored_normal import CensoredNormal
from ratewright.models.engine.head_start import ROWS_WORTH_THINNING, head_start
from ratewright.models.engine.likelihoods import Likelihood
from ratewright.models.engine.linear_algebra import Factorisation, aliased_columns
from ratewright.models.engine.outcomes import Outcome
from ratewright.models.engine.sample import Sample
from ratewright.models.engine.solver import (
    NO_PENALTY,
    Penalty,
    Point,
    Problem,
    Solution,
    factorise,
    linear_predictor,
    minimise,
)


class Status(IntEnum):
    """What became of a coefficient."""

    ESTIMATED = 0
    FIXED = 1
    ALIASED = 2
    FALLS = 3  # without limit: the likelihood is greatest at minus infinity
    RISES = 4
    UNDETERMINED = 5  # seen only in rows that a level with no finite estimate already explains
    SHRUNK = 6


UNBOUNDED = (Status.FALLS, Status.RISES, Status.UNDETERMINED)


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem ready to be solved: its start, and which parameters are free to move.

    Solve its own `problem`, in which the rows of a wholly censored level count for nothing.
    """

    problem: Problem
    start: Point
    statuses: Any
    aliases: Mapping[int, Floats] = field(default_factory=dict)

    @property
    def free(self) -> Any:
        """Mark the parameters that the solver moves."""
        return np.isin(self.statuses, (Status.ESTIMATED, Status.SHRUNK))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A solved problem. The parameters belong to the layout's centred columns.

    Attributes
    ----------
    statuses : ndarray
        A `Status` for each parameter.
    variances : mapping
        The variance of each ``cred`` term, on the link scale.
    credibility : ndarray or None
        For each parameter, the share of its prior variance that the data removed.
    correction : float
        What the Laplace approximation adds to the log-likelihood.
    extra_covariance : ndarray or None
        Columns whose outer products add the doubt about `variances` to the covariance.
    """

    setup: Setup
    solution: Solution
    statuses: Any
    penalty: Penalty = NO_PENALTY
    variances: Mapping[str, float] = field(default_factory=dict)
    credibility: Floats | None = None
    correction: float = 0.0
    extra_covariance: Floats | None = None

    @property
    def problem(self) -> Problem:
        """The likelihood and the rows."""
        return self.setup.problem

    @property
    def parameters(self) -> Floats:
        """The coefficients, then any log shape."""
        return self.solution.parameters

    @property
    def converged(self) -> bool:
        """Whether the likelihood reached its greatest value, be that at infinity."""
        return self.solution.drift is None or self.solution.separated

    @property
    def rank(self) -> int:
        """The number of coefficients estimated without shrinkage."""
        own = self.statuses[: self.problem.rows.layout.width]
        return int(np.isin(own, (Status.ESTIMATED, *UNBOUNDED)).sum())

    @property
    def degrees_used(self) -> float:
        """The rank, plus the credibility of every shrunk coefficient."""
        return self.rank + (0 if self.credibility is None else float(self.credibility.sum()))

    def factorise(self, information: Gram) -> Factorisation:
        """Factorise an information matrix, with the penalty, over the free parameters."""
        assert self.setup.start.information is not None
        safe = self.penalty.curved(self.setup.start.information)
        return factorise(self.penalty.curved(information), self.setup.free, safe)[1]


def pose(sample: Sample, likelihood: Likelihood, rows: CodedRows | None = None) -> Problem:
    """Put a likelihood on a sample's rows, or on other rows of the same response."""
    unit = sample.survey.spread if likelihood.link.name == "identity" else 1.0
    return Problem(rows or sample.rows, likelihood, unit)


def first_guess(sample: Sample, problem: Problem) -> Floats:
    """Give the parameters that fit every row at the overall mean."""
    survey, link, label = (
        sample.survey,
        problem.likelihood.link,
        sample.design.formula.response.label,
    )
    if not all(survey.pulls):
        what = "has the same outcome" if link.name != "log" else "is zero or less"
        what = "is censored" if isinstance(problem.likelihood, CensoredNormal) else what
        raise RatewrightError(
            f"'{label}' {what} in every row, so nothing can be estimated. Check the response, the "
            "bounds and any filter."
        )
    if link.name == "log":
        mean = survey.mean if survey.mean > 0 else survey.spread
        level = np.log(mean / survey.offset_factor)
    else:
        level = link.of_mean(survey.mean) - survey.offset
    guess = np.zeros(problem.size)
    if problem.likelihood.has_shape:
        guess[-1] = np.log(problem.unit)
    if sample.design.intercept:
        guess[0] = level
    elif problem.rows is sample.rows:
        # With no intercept, come as near to that constant as the columns allow.
        layout = problem.rows.layout
        sums = problem.rows.sum(
            lambda rows: (rows.cross_tabulate(w := rows.outcome.weights()), rows.tabulate(w))
        )
        gram, everything = finish_gram(layout, sums[0]), np.ones(layout.width, dtype=bool)
        free = ~aliased_columns(gram, everything, sample.design.precedence)
        target = level * finish_transposed(layout, sums[1])
        guess[: layout.width] = Factorisation(gram, free).solve(target)
    return guess


def _one_sided_columns(sample: Sample, problem: Problem) -> tuple[Any, Any]:
    """Mark the level columns whose rows never pull up, and those whose rows never pull down."""
    layout, likelihood = problem.rows.layout, problem.likelihood
    levels = np.zeros(problem.size, dtype=bool)
    for term in sample.design.terms:
        levels[term.columns] = all(isinstance(variable, Factor) for variable in term.variables)
    wanted = [count < sample.survey.rows and levels.any() for count in sample.survey.pulls]

    def count_pulls(rows: Rows) -> list[Any]:
        return [
            rows.count_marked(marks)
            for want, marks in zip(wanted, likelihood.pulls(rows.outcome), strict=True)
            if want
        ]

    counts = iter(problem.rows.sum(count_pulls) if any(wanted) else [])
    never = np.zeros((2, problem.size), dtype=bool)
    for side in np.flatnonzero(np.array(wanted)):
        never[side, : layout.width] = finish_transposed(layout, next(counts)) == 0
    return never[0] & levels, never[1] & levels


def set_up(
    sample: Sample,
    problem: Problem,
    held: Mapping[int, float],
    guess: Floats | None = None,
    shrunk: Any = None,
) -> Setup:
    """Choose a start, and take out of the solver's hands what it could not estimate.

    Parameters
    ----------
    held : mapping
        The value of each parameter that is fixed, by position.
    shrunk : ndarray, optional
        Marks the parameters that a penalty keeps finite and distinct; by default ``cred`` terms.
    """
    design = sample.design
    parameters = first_guess(sample, problem) if guess is None else guess.copy()
    if guess is None and sample.survey.rows > ROWS_WORTH_THINNING:
        parameters = head_start(problem, sample.survey, parameters, held)
    statuses = np.full(problem.size, Status.ESTIMATED, dtype=np.int8)
    for term in design.terms:
        if term.is_credibility:
            statuses[term.columns] = Status.SHRUNK
    if shrunk is not None:
        statuses[shrunk] = Status.SHRUNK
    parameters[list(held)], statuses[list(held)] = list(held.values()), Status.FIXED
    start = _first_point(problem, parameters)
    assert start.information is not None
    aliased = aliased_columns(start.information, statuses == Status.ESTIMATED, design.precedence)
    statuses[aliased] = Status.ALIASED
    aliases = explain_aliases(start.information, aliased, statuses == Status.ESTIMATED)

    falls, rises = (
        side & (statuses == Status.ESTIMATED) for side in _one_sided_columns(sample, problem)
    )
    statuses[falls], statuses[rises] = Status.FALLS, Status.RISES
    if falls.any() or rises.any() or parameters[aliased].any():
        # Starting such a level at its limit saves the thirty steps that it would take to get there.
        far = problem.likelihood.far * problem.unit
        parameters = np.where(aliased, 0.0, np.where(falls, -far, np.where(rises, far, parameters)))
        if isinstance(problem.likelihood, CensoredNormal) and (falls | rises).any():
            problem = _with_certain_rows(problem, falls | rises)
        before, start = start.information.whole_diagonal(), _first_point(problem, parameters)
        assert start.information is not None
        free, information = statuses == Status.ESTIMATED, start.information
        lost = free & (information.whole_diagonal() < 1e-14 * before)
        lost |= aliased_columns(information, free & ~lost, design.precedence)
        statuses[lost] = Status.UNDETERMINED
    return Setup(problem, start, statuses, aliases)


def _with_certain_rows(problem: Problem, levels: Any) -> Problem:
    """Mark the rows of wholly censored levels, whose likelihood is 1 in the limit.

    No distance fixed beforehand would do, since sigma and the level's bounds may be any size.
    """
    layout, lookup = problem.rows.layout, problem.unpack(levels.astype(float))[0]

    def mark(chunk: Chunk) -> Chunk:
        certain = Rows(layout, chunk).times(lookup) > 0
        return replace(chunk, outcome=replace(chunk.outcome, certain=certain))

    chunks = problem.rows.chunks.map(lambda chunks: list(map(mark, chunks)))
    return replace(problem, rows=replace(problem.rows, chunks=chunks))


def _moved_far_enough(setup: Setup, solution: Solution) -> Solution:
    """Move wholly censored levels out until their rows are predicted at their bounds."""
    problem, levels = setup.problem, np.isin(setup.statuses, (Status.FALLS, Status.RISES))
    if not (isinstance(problem.likelihood, CensoredNormal) and levels.any()):
        return solution

    def count_doubtful(parameters: Floats) -> int:
        lookup, shape = problem.unpack(parameters)

        def count(rows: Rows) -> int:
            marks = rows.outcome.certain
            own = replace(rows.outcome, certain=None).rows(marks)
            deviances = problem.likelihood.deviances(
                linear_predictor(rows, lookup)[marks], own, shape
            )
            return int((np.abs(deviances) > 1e-14).sum())

        return int(problem.rows.sum(count))

    parameters = solution.parameters
    for _ in range(30):
        if not count_doubtful(parameters):
            break
        parameters = np.where(levels, 2 * parameters, parameters)
    return replace(solution, parameters=parameters)


def _first_point(problem: Problem, parameters: Floats) -> Point:
    start = problem.evaluate(parameters, "expected")
    if not np.isfinite(start.loss):
        raise RatewrightError(
            f"The fit cannot start: with the {problem.likelihood.link.name} link, the offset or "
            "the fixed values give a mean that is impossible or too large. An offset is on the "
            'link scale, as in offset="log(years)".'
        )
    return start


def explain_aliases(information: Gram, aliased: Any, kept: Any) -> dict[int, Floats]:
    """Give, for the first few aliased columns, each kept column's share in making them up."""
    sizes = np.sqrt(np.maximum(information.whole_diagonal(), 0))
    columns = np.flatnonzero(aliased & (sizes > 0))[:50]
    if not len(columns):
        return {}
    factorisation = factorise(information, kept, information)[1]
    shares = {}
    for column in columns:
        unit = (np.arange(len(sizes)) == column).astype(float)
        shares[int(column)] = (
            np.abs(factorisation.solve(information.times(unit))) * sizes / sizes[column]
        )
    return shares


def conclude(setup: Setup, solution: Solution, penalty: Penalty = NO_PENALTY) -> Estimate:
    """Mark the coefficients that were still running off when the likelihood stopped rising."""
    estimate = Estimate(setup, _moved_far_enough(setup, solution), setup.statuses.copy(), penalty)
    if not solution.separated:
        return estimate
    assert solution.drift is not None and setup.start.information is not None
    layout, problem = setup.problem.rows.layout, setup.problem
    drift = layout.uncentred(solution.drift) * problem.reach
    after, before = (
        estimate.factorise(information).inverse().uncentred(layout.shift).variances
        for information in (solution.information, setup.start.information)
    )
    own = setup.statuses == Status.ESTIMATED
    moving = own & (np.abs(drift) > 1e-3 * np.abs(drift).max())
    estimate.statuses[own & (after > 1e7 * before)] = Status.UNDETERMINED
    estimate.statuses[moving] = np.where(drift[moving] < 0, Status.FALLS, Status.RISES)
    return estimate


def solve(setup: Setup, penalty: Penalty = NO_PENALTY) -> Estimate:
    """Solve a problem that has no ``cred`` terms."""
    return conclude(setup, minimise(setup.problem, setup.start, setup.free, penalty), penalty)


def null_loss(sample: Sample, estimate: Estimate, hold_shape: bool) -> float:
    """Give the loss of the model with an intercept alone, the offset kept."""
    likelihood, survey = estimate.problem.likelihood, sample.survey
    if likelihood.is_linear and sample.design.intercept and "offset" not in sample.roles:
        # One row at the mean stands for all.
        whole = Outcome(np.array([survey.mean]), np.array([survey.weight]))
        return likelihood.terms(likelihood.link.of_mean(whole.response), whole, 0, "expected").loss
    problem = pose(sample, estimate.problem.likelihood, sample.rows.intercept_only())
    guess, free = first_guess(sample, problem), np.ones(problem.size, dtype=bool)
    free[0] = sample.design.intercept
    if hold_shape and problem.likelihood.has_shape:
        guess[-1], free[-1] = estimate.parameters[-1], False
    start = problem.evaluate(guess, "expected")
    if not free.any() or not np.isfinite(start.loss):
        return start.loss
    return minimise(problem, start, free, exact_information=False).loss
