"""Choose the bands and groups of every ``auto`` main effect together, by cross-validation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ratewright.data.columns import Floats
from ratewright.errors import noting
from ratewright.features.design import Design
from ratewright.features.formula import parse_formula
from ratewright.features.variables import Factor
from ratewright.models.engine.estimation import Setup, Status, first_guess, pose, set_up
from ratewright.models.engine.sample import Sample
from ratewright.models.engine.solver import Penalty, Problem, minimise
from ratewright.models.selection.axes import Axis
from ratewright.models.selection.draft import Draft
from ratewright.models.selection.fusion import Fusion, Groupings
from ratewright.models.selection.sums import deviance_at, pearson_dispersion, submatrix
from ratewright.models.selection.tuning import PenaltyPath, Tuning
from ratewright.progress import announce

#: The weakest strength tried. A difference then needs two standard errors to stay.
WEAKEST = 4.0
_STRENGTHS = 24
#: The strength of the fit around which the loss is expanded.
_PILOT_STRENGTH = 10.0
#: Each level is pulled to the mean by this many claims, only so that the equations have a solution.
_TRACE_OF_A_CLAIM = 1e-3


def _with_groupings(draft: Draft, names: list[str], groupings: Groupings) -> Draft:
    chosen = dict(zip(names, groupings, strict=True))
    terms = tuple(
        ((part[0], chosen[part[0]]),) if not isinstance(part := term[0], str) else term
        for term in draft.terms
    )
    return replace(draft, terms=terms)


def _rough(axis: Axis) -> Any:
    labels = np.arange(axis.size)
    if axis.ordered and axis.known > 10:
        labels = np.append(np.arange(axis.known) * 10 // axis.known, [10] * axis.has_missing)
    return labels.astype(np.intp)


def _set_up_fine(draft: Draft, names: list[str], sample: Sample, shrunk: Any) -> Setup:
    """Pose the fine model, with any shape, power and ``cred`` terms held from a rough fit."""
    model, design = draft.model(intercept=True), sample.design
    likelihood, held = model.likelihood, model.held(design)
    credible = [term for term in design.terms if term.is_credibility]
    unknown_power = getattr(model, "family", "") == "tweedie" and model.power is None
    if likelihood.has_shape or credible or unknown_power:
        groupings = [_rough(draft.axes[name]) for name in names]
        rough = _with_groupings(draft, names, groupings).model(True).replace(penalty=None)
        rough_sample = rough.sample(draft.book.frame)
        estimate = rough.estimate(rough_sample)
        likelihood = estimate.problem.likelihood
        if likelihood.has_shape:
            held[design.width] = float(estimate.parameters[-1])
        for term in credible:
            effects = estimate.parameters[rough_sample.design.term(term.code).columns]
            held |= dict(enumerate(effects.tolist(), term.start))
    problem = pose(sample, likelihood)
    marks = np.append(shrunk, [False] * likelihood.has_shape).astype(bool)
    return set_up(sample, problem, held, first_guess(sample, problem), marks)


@dataclass(eq=False)
class _Expansion:
    """Turns the score and information at `point` into a `Fusion`, and its solutions back.

    `coding` takes a parameter for every level, the base too, to the model's free coefficients.
    """

    setup: Setup
    axes: list[Axis]
    others: int
    coding: Any
    least: float
    claims: float
    point: Floats
    dispersion: float = 1.0

    @property
    def free(self) -> Any:
        return np.flatnonzero(self.setup.free)

    def sums(self, problem: Problem) -> tuple[Floats, Floats]:
        """Give the information and the score of some rows, on the free coefficients."""
        point = problem.evaluate(self.point, problem.likelihood.reported_curvature)
        assert point.information is not None
        return submatrix(point.information, self.free), point.score[self.free]

    def fusion(self, information: Floats, score: Floats, whole: Floats) -> Fusion:
        # A column whose rows all lie in the fold held out stays where it is.
        information = information + np.diag(1e-9 * np.diag(whole))
        target = self.coding.T @ (information @ self.point[self.free] + score)
        matrix = self.coding.T @ (self.coding.T @ information).T
        levels = np.arange(self.others, len(target))
        matrix[levels, levels] += _TRACE_OF_A_CLAIM * whole[0, 0] / self.claims
        return Fusion(
            matrix / self.dispersion, target / self.dispersion, self.others, self.axes, self.least
        )

    def parameters(self, fusion: Fusion, groupings: Groupings) -> Floats:
        parameters = self.point.copy()
        parameters[self.free] = self.coding @ fusion.solve(groupings)
        return parameters


def _expand(draft: Draft, names: list[str]) -> tuple[_Expansion, Sample]:
    """Fit the fine levels, and stand at a lightly fused version of that fit."""
    axes, book = [draft.axes[name] for name in names], draft.book
    fine = _with_groupings(draft, names, [np.arange(axis.size) for axis in axes])
    with noting(silently=True):
        sample = fine.model(intercept=True).sample(book.frame, cluster=book.cluster)
        columns = np.concatenate([_level_columns(sample.design, axis) for axis in axes])
        fused = np.isin(np.arange(sample.design.width), columns)
        setup = _set_up_fine(fine, names, sample, fused)
    assert setup.start.information is not None
    problem, shrunk = setup.problem, setup.statuses == Status.SHRUNK
    claims = float(book.claims.sum(axis=1).min())
    ridge = Penalty(shrunk * 0.5 * setup.start.information.whole_diagonal()[0] / claims)
    pilot = minimise(
        problem, setup.start, setup.free, ridge, tolerance=1e-2, exact_information=False
    ).parameters

    others = np.flatnonzero(setup.free & ~shrunk)
    coding = sparse.lil_array((problem.size, len(others) + len(columns)))
    coding[others, np.arange(len(others))] = 1
    start = len(others)
    for axis in axes:
        own = columns[start - len(others) :][: axis.size]
        base, rest = start + int(own.argmin()), np.flatnonzero(own >= 0)
        coding[own[rest], start + rest], coding[own[rest], base], coding[0, base] = 1, -1, 1
        start += axis.size
    free_coding = coding.tocsr()[np.flatnonzero(setup.free)]
    expansion = _Expansion(setup, axes, len(others), free_coding, book.least, claims, pilot)

    rows = sample.survey.rows
    expansion.dispersion = pearson_dispersion(problem, pilot, rows - setup.free.sum())
    information, score = expansion.sums(problem)
    fusion = expansion.fusion(information, score, information)
    smooth = expansion.parameters(fusion, fusion.groupings(_PILOT_STRENGTH))
    if np.isfinite(deviance_at(problem, smooth)):
        expansion.point = smooth
    if rows < 2 * setup.free.sum():
        # The fine fit all but reproduces a small table, which says nothing of the dispersion.
        expansion.dispersion = pearson_dispersion(problem, setup.start.parameters, rows - 1)
    return expansion, sample


def _level_columns(design: Design, axis: Axis) -> Any:
    """Give the coefficient of each fine level; -1 for the base."""
    (code,) = parse_formula(f"y ~ {axis.term(np.arange(axis.size))}").pieces
    term = design.term(code)
    factor = term.variables[0]
    assert isinstance(factor, Factor) and factor.base is not None
    places = axis.positions(factor)
    return np.where(places == factor.base, -1, term.start + places - (places > factor.base))


@dataclass(frozen=True, eq=False)
class _Trial:
    """One choice made afresh without each fold, and its deviance on the folds."""

    groupings: list[Groupings]
    parameters: list[Floats]
    deviance: float


class _Validation:
    """Fuses without each fold in turn, and scores that fold exactly."""

    def __init__(self, expansion: _Expansion, folds: Tuning) -> None:
        self.expansion, self.problems = expansion, folds.split(expansion.setup.problem)
        sums = [expansion.sums(problem) for problem in self.problems]
        self.informations = [each[0] for each in sums]
        information, score = (np.sum([each[at] for each in sums], axis=0) for at in (0, 1))
        self.whole = expansion.fusion(information, score, information)
        self.fusions = [expansion.fusion(information - i, score - s, information) for i, s in sums]
        self._known: dict[tuple[int, bytes], tuple[Floats, float]] = {}

    def trial(self, groupings: list[Groupings]) -> _Trial:
        found = []
        for fold, each in enumerate(groupings):
            if (key := (fold, np.concatenate(each).tobytes())) not in self._known:
                parameters = self.expansion.parameters(self.fusions[fold], each)
                self._known[key] = parameters, deviance_at(self.problems[fold], parameters)
            found.append(self._known[key])
        return _Trial(groupings, [each[0] for each in found], sum(each[1] for each in found))

    def error(self, one: _Trial, other: _Trial) -> float:
        """Give the standard error of the difference between two held-out deviances."""
        moves = (np.array(one.parameters) - other.parameters)[:, self.expansion.free]
        spread = sum(
            move @ each @ move for move, each in zip(moves, self.informations, strict=True)
        )
        return 2 * float(np.sqrt(max(spread, 0) * self.expansion.dispersion))

    def without_idle_axes(self, trial: _Trial, groupings: Groupings) -> Groupings:
        """Fuse entirely each variable that does not improve the folds by a standard error."""
        axes, groupings = self.expansion.axes, list(groupings)
        while used := [at for at, labels in enumerate(groupings) if labels.any()]:
            rivals = {
                at: self.trial([[*g[:at], axes[at].whole(), *g[at + 1 :]] for g in trial.groupings])
                for at in used
            }
            worth = {
                at: rival.deviance - trial.deviance - self.error(rival, trial)
                for at, rival in rivals.items()
            }
            weakest = min(used, key=worth.__getitem__)
            if worth[weakest] > 0:
                break
            trial, groupings[weakest] = rivals[weakest], axes[weakest].whole()
        return self.whole.sound(groupings)


def fuse_main_effects(
    draft: Draft, folds: Tuning, strength: float | None
) -> tuple[Draft, PenaltyPath | None]:
    """Choose the grouping of each axis that is a term of the draft."""
    names = [term[0][0] for term in draft.terms if not isinstance(term[0], str)]
    kept = {name: draft.axes[name].whole() for name in names}
    if not (names := [name for name in kept if draft.axes[name].size > 1]):
        return draft, None
    open_terms = tuple(t for t in draft.terms if isinstance(t[0], str) or t[0][0] in names)
    announce("Fitting the finest bands")
    expansion, sample = _expand(replace(draft, terms=open_terms), names)
    path = None
    if strength is not None:
        information, score = expansion.sums(expansion.setup.problem)
        groupings = expansion.fusion(information, score, information).groupings(strength)
    else:
        validation = _Validation(expansion, folds)
        strongest = max(2 * max(merge.cost for merge in validation.whole.merges), 10 * WEAKEST)
        strengths = np.geomspace(strongest, WEAKEST, _STRENGTHS)
        by_fold = []
        for fold, fusion in enumerate(validation.fusions, 1):
            announce(f"Choosing bands and groups: fold {fold} of {folds.count}")
            by_fold.append([fusion.groupings(each) for each in strengths])
        trials = [validation.trial(list(each)) for each in zip(*by_fold, strict=True)]
        best, weight = min(trials, key=lambda trial: trial.deviance), sample.survey.weight
        finals = [validation.whole.groupings(each) for each in strengths]
        path = folds.choose(
            strengths,
            [int(expansion.others + sum(labels.max() for labels in each)) for each in finals],
            np.array([trial.deviance for trial in trials]) / weight,
            np.array([validation.error(trial, best) for trial in trials]) / weight,
        )
        chosen = int(path.table["chosen"].argmax())
        groupings = validation.without_idle_axes(trials[chosen], finals[chosen])
    kept |= dict(zip(names, groupings, strict=True))
    return _with_groupings(draft, list(kept), list(kept.values())), path
