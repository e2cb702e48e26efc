"""Fit under a ridge, lasso or elastic-net penalty, and cross-validate its strength."""

from dataclasses import dataclass, field, replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError, noting
from ratewright.features.products import Gram, finish_gram, finish_transposed
from ratewright.models.engine.estimation import (
    Estimate,
    Setup,
    conclude,
    first_guess,
    pose,
    set_up,
)
from ratewright.models.engine.likelihoods import NegativeBinomial
from ratewright.models.engine.linear_algebra import Covariance, Factorisation
from ratewright.models.engine.sample import Sample
from ratewright.models.engine.solver import Penalty, Point, Solution, factorise, minimise, restart
from ratewright.models.selection.sums import deviance_at, pearson_dispersion
from ratewright.models.selection.tuning import PenaltyPath, Tuning
from ratewright.progress import announce

if TYPE_CHECKING:
    from ratewright.models.model import Model

NO_INTERVALS = "not given: the usual standard errors do not hold for penalised estimates"
_STRENGTHS = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class _Net(Penalty):
    """Adds ``sum(lasso * |b - targets|)`` to a ridge about the same targets.

    `damping` makes aliased columns solvable. It enters the curvature and not the score, so it
    does not move the answer.
    """

    lasso: Floats
    targets: Floats
    free: Any
    damping: Floats

    def value(self, parameters: Floats) -> float:
        return super().value(parameters) + float(self.lasso @ np.abs(parameters - self.targets))

    def curved(self, information: Gram) -> Gram:
        return super().curved(information).plus_diagonal(self.damping)

    def step(self, point: Point, information: Gram, factorisation: Factorisation) -> Floats:
        """Solve the quadratic lasso exactly, by guessing signs (Lee, Battle, Raina and Ng)."""
        score, lasso = self.score(point), self.lasso
        if not lasso.any():
            return factorisation.solve(score)
        start = point.parameters - self.targets
        kinked = self.free & (lasso > 0)
        slack = 1e-9 * lasso + 1e-12 * np.abs(score)

        def objective(at: Floats) -> float:
            move = at - start
            return float(move @ (information.times(move) / 2 - score) + lasso @ np.abs(at))

        at = np.where(kinked & (np.abs(start) <= 1e-14 * (1 + np.abs(self.targets))), 0.0, start)
        signs = np.sign(at) * kinked
        for _ in range(100 + 20 * len(at)):
            pull = score - information.times(at - start)
            active = self.free & (~kinked | (signs != 0))
            goal = at + Factorisation(information, active).solve(pull - lasso * signs)
            if (crossed := signs * goal < 0).any():
                # Stop every coefficient that would cross its target; failing that, the first.
                trial = np.where(crossed, 0.0, goal)
                if objective(trial) >= objective(at):
                    shares = np.where(crossed, at / np.where(crossed, at - goal, 1), np.inf)
                    crossed = shares <= shares.min()
                    trial = np.where(crossed, 0.0, at + shares.min() * (goal - at))
                at, signs = trial, signs * ~crossed
                continue
            at, pull = goal, score - information.times(goal - start)
            entering = kinked & (signs == 0) & (np.abs(pull) > lasso + slack)
            if not entering.any():
                break
            signs = np.where(entering, np.sign(pull), signs)
        return np.asarray(at - start)

    def resting(self, parameters: Floats) -> Any:
        """Mark the coefficients that the lasso leaves at their targets."""
        return (self.lasso > 0) & (
            np.abs(parameters - self.targets) <= 1e-14 * (1 + abs(self.targets))
        )


@dataclass(frozen=True, eq=False)
class PenalisedEstimate(Estimate):
    """An estimate whose `credibility` is each penalised coefficient's degree of freedom."""

    statistics: dict[str, Any] = field(default_factory=dict)
    path: PenaltyPath | None = None

    def restate(self, statistics: dict[str, Any]) -> dict[str, Any]:
        """Describe the penalty, and count the degrees of freedom that it leaves."""
        counted = statistics["aic_parameters"] + self.degrees_used - self.rank
        return self.statistics | statistics | {"aic_parameters": counted}

    def no_covariance(self) -> Covariance:
        """Give a covariance from which no interval or test can be made by mistake."""
        columns = np.flatnonzero(self.setup.free)
        return Covariance.of(len(self.parameters), columns, np.full((len(columns),) * 2, np.nan))


@dataclass(frozen=True, eq=False)
class _Path:
    """One problem under penalties of any strength. `scales` is 0 for the unpenalised."""

    setup: Setup
    l1_ratio: float
    scales: Floats
    targets: Floats
    weight: float

    @property
    def sizes(self) -> Floats:
        assert self.setup.start.information is not None
        return self.setup.start.information.whole_diagonal()

    def penalty(self, strength: float, share: float = 1.0) -> _Net:
        total = strength * self.weight * share
        ridge = total * (1 - self.l1_ratio) * self.scales**2
        return _Net(
            ridge,
            -ridge * self.targets,
            lasso=total * self.l1_ratio * self.scales,
            targets=self.targets,
            free=self.setup.free,
            damping=1e-10 * np.where(self.sizes > 0, self.sizes, self.sizes.max()),
        )

    def solve(self, strength: float, near: Solution | None, **options: Any) -> Solution:
        problem, start = self.setup.problem, self.setup.start
        assert start.information is not None
        penalty = self.penalty(strength)
        if near is not None:
            safe = penalty.curved(start.information)
            damped = factorise(penalty.curved(near.information), self.setup.free, safe)[2]
            start = restart(problem, near.parameters, (start if damped else near).information)  # type: ignore[arg-type]
        return minimise(problem, start, self.setup.free, penalty, **options)

    def degrees(self, strength: float, solution: Solution) -> Floats:
        """Give the diagonal of ``(H + ridge)^-1 H`` over the penalised coefficients that moved."""
        penalty, start = self.penalty(strength), self.setup.start.information
        assert penalty.ridge is not None and start is not None
        active = self.setup.free & ~penalty.resting(solution.parameters)
        curved, safe = penalty.curved(solution.information), penalty.curved(start)
        variances = factorise(curved, active, safe)[1].inverse().variances
        shares = np.clip(1 - (penalty.ridge + penalty.damping) * variances, 0, 1)
        return np.where(active & (self.scales > 0), shares, 0.0)

    def strengths(self, rows: int) -> tuple[Floats, Solution]:
        """Give strengths from one that moves nothing to one that hardly restrains."""
        setup, own = self.setup, self.scales > 0
        assert setup.start.information is not None
        still = Solution(setup.start.parameters, setup.start.loss, setup.start.information, 0)
        if (rest := setup.free & ~own).any():
            still = minimise(setup.problem, setup.start, rest)
        pulls = np.abs(setup.problem.evaluate(still.parameters, None).score[own]) / self.scales[own]
        sizes = np.abs(still.information.whole_diagonal()[own]) / self.scales[own] ** 2
        dispersion = pearson_dispersion(setup.problem, still.parameters, rows - rest.sum())
        thin = np.quantile(sizes[sizes > 0], 0.25) if sizes.any() else 1.0
        lasso, ridge = max(self.l1_ratio, 1e-12), max(1 - self.l1_ratio, 1e-12)
        high = min(1.001 * pulls.max() / lasso, 100 * sizes.max() / ridge) or 1.0
        low = min(0.02 * np.sqrt(dispersion * thin) / lasso, 1e-3 * thin / ridge, high / 1000)
        return np.geomspace(high, low, _STRENGTHS) / self.weight, still

    def validate(self, folds: Tuning, rows: int) -> tuple[PenaltyPath, Solution]:
        """Leave each fold out by one Newton step from the whole fit, and score it exactly."""
        problem, free = self.setup.problem, self.setup.free
        parts, (strengths, solution) = folds.split(problem), self.strengths(rows)
        weights = [part.rows.sum(lambda each: each.outcome.weights().sum()) for part in parts]
        solutions, counts, deviances, fitted = [], [], [], []
        for number, strength in enumerate(strengths):
            if number % 5 == 0:
                announce(f"Cross-validating the penalty: strength {number + 1} of {len(strengths)}")
            solution = self.solve(strength, solution, tolerance=1e-3, exact_information=False)
            points = [part.evaluate(solution.parameters, "observed") for part in parts]
            grams: list[Any] = [point.information for point in points]
            whole = reduce(lambda one, other: one.plus(other, 1), grams)
            solution, score = replace(solution, information=whole), sum(p.score for p in points)
            found = []
            for point, gram, weight in zip(points, grams, weights, strict=True):
                penalty = self.penalty(strength, 1 - weight / self.weight)
                safe = penalty.curved(self.setup.start.information)  # type: ignore[arg-type]
                curved, root, _ = factorise(penalty.curved(whole.plus(gram, -1)), free, safe)
                without = Point(solution.parameters, 0.0, score - point.score, None)
                found.append(solution.parameters + penalty.step(without, curved, root))
            solutions.append(solution)
            fitted.append(np.array(found))
            counts.append(
                (free & (self.scales == 0)).sum() + self.degrees(strength, solution).sum()
            )
            deviances.append(sum(map(deviance_at, parts, found)))
        best = int(np.argmin(deviances))
        at_best = solutions[best]
        dispersion = pearson_dispersion(problem, at_best.parameters, rows - counts[best])
        spreads = [
            np.mean([move @ at_best.information.times(move) for move in each - fitted[best]])
            for each in fitted
        ]
        errors = 2 * np.sqrt(np.maximum(spreads, 0) * dispersion) / self.weight
        path = folds.choose(strengths, counts, np.array(deviances) / self.weight, errors)
        return path, solutions[int(path.table["chosen"].argmax())]


def _deviations(sample: Sample) -> Floats:
    """Give the weighted standard deviation of each column."""
    layout, weight = sample.rows.layout, sample.survey.weight
    squares, sums = sample.rows.sum(
        lambda rows: (rows.cross_tabulate(w := rows.outcome.weights()), rows.tabulate(w))
    )
    means = finish_transposed(layout, sums) / weight
    variances = finish_gram(layout, squares).whole_diagonal() / weight - means**2
    return np.sqrt(np.where(variances > 1e-14, variances, 1.0))


def estimate_penalised(model: "Model[Any]", sample: Sample) -> PenalisedEstimate:
    """Solve a model that has ``penalty=``. Theta and the Tweedie power come from no penalty."""
    net, design = model.penalty, sample.design
    if any(term.is_credibility for term in design.terms):
        raise RatewrightError(
            "cred(...) terms are shrunk by their own credibility, so the model cannot take "
            "penalty= too. Write them as C(...), or leave the penalty out."
        )
    likelihood, held = model.likelihood, model.held(design)
    unknown_power = getattr(model, "family", "") == "tweedie" and not getattr(model, "power", 0)
    if unknown_power or isinstance(likelihood, NegativeBinomial):
        with noting(silently=True):
            plain = model.replace(penalty=None).estimate(sample)
        likelihood = plain.problem.likelihood
        if likelihood.has_shape:
            held[design.width] = float(plain.parameters[-1])
    problem, (scales, targets) = pose(sample, likelihood), np.zeros((2, design.width + 1))
    scales[:-1] = net.columns(design) * (_deviations(sample) if net.standardize else 1.0)
    scales[list(held)] = 0
    targets[:-1] = net.targets(design, model.measure != "difference")
    scales, targets = scales[: problem.size], (targets * (scales > 0))[: problem.size]
    if not scales.any():
        raise RatewrightError("The model has no coefficient for the penalty to shrink.")
    guess = np.where(scales > 0, targets, first_guess(sample, problem))
    setup = set_up(sample, problem, held, guess, scales > 0)
    penalties = _Path(setup, net.l1_ratio, scales, targets, sample.survey.weight)
    path, near, strength = None, None, net.strength
    if strength is None:
        path, near = penalties.validate(Tuning(net.folds, net.seed, net.rule), sample.survey.rows)
        strength = path.strength
    solution, penalty = penalties.solve(strength, near), penalties.penalty(strength)
    resting = penalty.resting(solution.parameters)
    solution = replace(solution, parameters=np.where(resting, targets, solution.parameters))
    statistics = {"penalty": net.description, "strength": strength, "intervals": NO_INTERVALS}
    concluded = conclude(setup, solution, penalty)
    return PenalisedEstimate(
        setup,
        concluded.solution,
        concluded.statuses,
        penalty,
        credibility=penalties.degrees(strength, solution),
        statistics=statistics | ({"n_unmoved": int(resting.sum())} if net.l1_ratio else {}),
        path=path,
    )
