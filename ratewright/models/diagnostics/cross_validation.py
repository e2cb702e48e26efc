"""Score candidate models on rows that they were not fitted on: by policy, or forward in time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, as_frame
from ratewright.errors import RatewrightError, counted, listed, noting, warn
from ratewright.features.formula import parse_formula
from ratewright.features.learning import is_named
from ratewright.features.partitions import single_threaded_blas
from ratewright.features.variables import Codes, Factor
from ratewright.formatting import Format
from ratewright.models.diagnostics.comparing import named
from ratewright.models.diagnostics.refitting import (
    LIKELIHOOD_MODELS,
    WARM_TOLERANCE,
    likelihood_of,
    was_selected,
)
from ratewright.models.diagnostics.scoring import outcome_of, predictor_of, usable_rows
from ratewright.models.engine.censored_normal import CensoredNormal
from ratewright.models.engine.estimation import UNBOUNDED, Estimate, Status, conclude, pose, set_up
from ratewright.models.engine.likelihoods import Likelihood, NegativeBinomial
from ratewright.models.engine.outcomes import BOUNDS, Outcome
from ratewright.models.engine.sample import Sample
from ratewright.models.engine.shrinkage import solve_with_credibility
from ratewright.models.engine.solver import minimise
from ratewright.models.fit import Fit
from ratewright.models.model import Model
from ratewright.models.relativities import level_labels
from ratewright.models.selection.book import with_formula
from ratewright.models.splits import Splits, checked_seed, part_of
from ratewright.progress import announce
from ratewright.results import Result


class CrossValidation(Result):
    """Holdout deviance of each candidate; lower is better.

    Attributes
    ----------
    table : DataFrame
        A row for each candidate: its ``deviance`` over all held-out rows, and ``mean_deviance`` per
        unit of weight; the ``difference`` from the first candidate, with its ``std_error``.
    folds : DataFrame
        The rows of each fold, and each candidate's deviance there.
    notes : tuple of str
        Each level that a training fold could not estimate, and how it was rated; and any other
        reason to doubt a score.
    """

    title: ClassVar[str] = "Cross-validation"
    formats: ClassVar[Mapping[str, Format]] = {"deviance": "amount"}

    scheme: str
    scored_by: str
    best: str
    seed: int | None
    table: pd.DataFrame
    folds: pd.DataFrame
    notes: tuple[str, ...] = ()


@dataclass(eq=False)
class _Candidate:
    """One model, ready to be trained on any fold."""

    model: Model[Any]
    frame: pd.DataFrame
    cluster: str | None
    seed: int
    notes: dict[str, dict[str, None]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Bands or a penalty chosen from the response would leak unless chosen afresh in each fold.
        self.reuses_codes = not self.model.has_auto and self.model.penalty is None
        if self.reuses_codes:
            self.sample = self.model.sample(self.frame, keep_positions=True)
            self.whole = whole = self.model.estimate(self.sample)
            self.outcome, self.likelihood = outcome_of(self.sample), whole.problem.likelihood
            self.shape = whole.problem.unpack(whole.parameters)[1]
        else:
            fit = self._fit(self.frame)
            self.outcome, self.likelihood = usable_rows(fit.model, self.frame), likelihood_of(fit)
            self.shape = fit.estimates[-1] if self.likelihood.has_shape else 0.0

    def _fit(self, rows: pd.DataFrame) -> Any:
        """Fit from cold. The folds that choose bands or a strength keep clusters whole too."""
        options: dict[str, Any] = {"seed": self.seed} if self.model.has_auto else {}
        return self.model.fit(rows, cluster=self.cluster, **options)

    def _note(self, what: str, names: Sequence[str]) -> None:
        if len(names):
            self.notes.setdefault(what, {}).update(dict.fromkeys(names))

    def predict(self, training: Any, testing: Any) -> tuple[Floats, float]:
        """Train on some rows; give the linear predictor of the usable test rows, and the shape."""
        if not self.reuses_codes:
            fit = self._fit(self.frame[training])
            rows = self.frame.iloc[self.outcome.position[testing[self.outcome.position]]]
            with noting(silently=True) as notes:
                predictor = fit.predict(rows, "link", unseen="base").to_numpy()
            self._note("Warnings in some folds: {}.", [*fit.warnings, *notes])
            return predictor, fit.estimates[-1] if self.likelihood.has_shape else 0.0
        train, test = (part_of(self.sample, rows, self.likelihood) for rows in (training, testing))
        if not all(train.survey.pulls):
            raise RatewrightError(
                "A training fold has no claims, or only one outcome. Ask for fewer folds."
            )
        estimate = self._train(train)
        if not estimate.converged:
            self._note("The fit of {} did not converge in some folds.", [self.model.formula])
        if not test.survey.rows:
            return np.zeros(0), self.shape
        seen, asked = self._cells(train), self._cells(test)
        for term in train.design.terms:
            if term.code in seen:
                absent = np.flatnonzero((asked[term.code] > 0) & (seen[term.code] == 0))
                labels = level_labels(term) if len(absent) else []
                self._note(
                    "Absent from some training folds, and there rated as the base level (or, if it "
                    "is the base, as the last level; a cell of an interaction, by the other "
                    "terms): {}.",
                    [f"{term.name} {labels[at]}" for at in absent],
                )
        shape = estimate.problem.unpack(estimate.parameters)[1]
        return predictor_of(test, estimate.parameters), shape

    @staticmethod
    def _cells(sample: Sample) -> dict[str, Any]:
        """Count the rows in each cell of each term that is made of factors."""
        layout, counts = sample.rows.layout, {}
        by_coding = sample.rows.sum(
            lambda rows: [rows.by_code(at, None) for at in range(len(layout.codings))]
        )
        for term in sample.design.terms:
            if all(isinstance(variable, Factor) for variable in term.variables):
                codes = [variable.code for variable in term.variables]
                at = layout.coding_with(codes)
                counts[term.code] = np.bincount(layout.codings[at].restrict(codes), by_coding[at])
        return counts

    def _train(self, sample: Sample) -> Estimate:
        """Solve warm, pooling with the base whatever has no finite estimate."""
        design, whole = sample.design, self.whole
        problem, held = pose(sample, self.likelihood), self.model.held(design)
        if isinstance(self.likelihood, NegativeBinomial):
            held[design.width] = self.shape
        guess = None if np.isin(whole.statuses, UNBOUNDED).any() else whole.parameters
        while True:
            setup = set_up(sample, problem, held, guess)
            pooled = np.flatnonzero(np.isin(setup.statuses, (Status.FALLS, Status.RISES)))
            if not len(pooled):
                if whole.variances:
                    estimate = solve_with_credibility(sample, setup)
                else:
                    solution = minimise(
                        problem,
                        setup.start,
                        setup.free,
                        tolerance=WARM_TOLERANCE,
                        exact_information=False,
                    )
                    estimate = conclude(setup, solution)
                running = np.isin(estimate.statuses[: design.width], UNBOUNDED)
                running[: design.intercept] = False
                if not running.any():
                    return estimate
                # When the base itself has no claims every level runs off; one joins it.
                assert setup.start.information is not None
                sizes = setup.start.information.whole_diagonal()[: design.width]
                pooled = np.array([np.where(running, sizes, -1).argmax()])
            held |= dict.fromkeys(pooled.tolist(), 0.0)
            self._note(
                "No finite estimate in some training folds, and there held at 0, which pools it "
                "with the base: {}.",
                [design.column_names[at] for at in pooled],
            )

    def amounts(self, rows: Any) -> list[Floats]:
        """Give what must be alike for two candidates' deviances to be compared."""
        outcome = self.outcome.rows(rows)
        values = [outcome.response]
        if outcome.side is not None:
            bounds = (getattr(outcome, role) for role in BOUNDS)
            values += [np.full(len(values[0]), -np.inf) if b is None else b for b in bounds]
            # No bound is minus infinity, which is 0 in money to a lognormal model.
            logged = self.model.measure == "relativity"
            values = [np.where(np.isfinite(v), np.exp(v), v) if logged else v for v in values]
        return [outcome.weights(), *values]

    def score(self, rows: Outcome, predictor: Floats, shape: float, first: "_Candidate") -> Floats:
        """Give each test row's deviance, by the first candidate's family."""
        judge: Likelihood = first.likelihood
        with np.errstate(all="ignore"):
            if isinstance(judge, CensoredNormal):
                jacobian = rows.response * (rows.side == 0) * (self.model.measure == "relativity")
                return rows.weighted(judge.deviances(predictor, rows, shape) + 2 * jacobian)  # type: ignore[no-any-return]
            if self.likelihood.link != judge.link:
                predictor = judge.link.of_mean(self.likelihood.means(predictor))
            if isinstance(judge, NegativeBinomial):
                rows = replace(rows, exposure=self._exposure_like(first, rows))
            return rows.weighted(judge.deviances(predictor, rows, first.shape))  # type: ignore[no-any-return]

    @staticmethod
    def _exposure_like(first: "_Candidate", rows: Outcome) -> Floats | None:
        if first.outcome.exposure is None:
            return None
        places = np.searchsorted(first.outcome.position, rows.position)
        return np.asarray(first.outcome.exposure[places])


def _like(template: Model[Any], formula: str) -> Any:
    """Give a model another formula, less the bases and fixed levels of variables that it drops."""

    def has(text: str, key: str) -> bool:
        pieces = parse_formula(text).pieces.values()
        return all(any(is_named(piece, name) for piece in pieces) for name in key.split(":"))

    fixed = {
        key: levels
        for key, levels in (template.fixed or {}).items()
        if has(formula, key) or not has(template.formula, key)
    }
    return with_formula(template.replace(fixed=fixed or None), formula)


def _models(given: Mapping[str, Any], like: Model[Any] | Fit | None) -> dict[str, Model[Any]]:
    models: dict[str, Model[Any]] = {}
    template = like.model if isinstance(like, Fit) else like
    if not isinstance(template, Model | None):
        raise RatewrightError(f"like= takes a model or a fit, not {type(like).__name__}.")
    for name, each in given.items():
        each = each.model if isinstance(each, Fit) else each
        if isinstance(each, str):
            if template is None:
                raise RatewrightError(
                    "A formula alone does not say what to fit. Give a model first, or "
                    'like=rw.GLM("claims ~ 1", exposure="years").'
                )
            each = _like(template, each)
        if not isinstance(each, LIKELIHOOD_MODELS):
            raise RatewrightError(
                f"'{name}' is a {type(each).__name__}. Give a formula, GLM, Logistic or Tobit."
            )
        models[name], template = each, template or each
    if not any(all(isinstance(m, kind) for m in models.values()) for kind in LIKELIHOOD_MODELS):
        raise RatewrightError("A GLM, a Tobit and a log-linear model have no deviance in common.")
    return models


def _common_rows(candidates: Mapping[str, _Candidate], size: int) -> Any:
    """Mark the rows that every candidate can use, and refuse candidates that disagree on them."""
    uses = np.sum([np.bincount(c.outcome.position, minlength=size) for c in candidates.values()], 0)
    common = uses == len(candidates)
    if lost := int(((uses > 0) & ~common).sum()):
        warn(f"Not scored, since some candidate leaves them out: {counted(lost, 'row')}.")
    first, *others = (
        (name, each.amounts(common[each.outcome.position])) for name, each in candidates.items()
    )
    for name, amounts in others:
        if not np.allclose(first[1], amounts, rtol=1e-10, atol=0):
            raise RatewrightError(
                f"'{name}' and '{first[0]}' differ in their response, exposure, weights or bounds, "
                "so their deviances cannot be compared. Give all candidates the same."
            )
    return common


def _error_of_difference(differences: Floats, weights: Floats, clusters: Codes) -> float:
    """Give the standard error of a sum of differences, the clusters taken as independent."""
    count = np.count_nonzero(np.bincount(clusters))
    centred = np.bincount(clusters, differences - weights * (differences.sum() / weights.sum()))
    return float(np.sqrt(count / (count - 1) * (centred @ centred))) if count > 1 else np.nan


def cross_validate(
    candidates: Mapping[str, Any] | Sequence[Any] | Model[Any],
    data: Any,
    *,
    like: Model[Any] | Fit | None = None,
    folds: int | None = None,
    cluster: str | None = None,
    period: str | None = None,
    seed: int = 0,
) -> CrossValidation:
    """Score candidates by the deviance of rows that they were not trained on.

    Levels, band edges, knots, theta and the Tweedie power are learned once from all the rows;
    the coefficients, sigma and ``cred`` variances from each training fold. A model with ``auto``
    or a penalty is fitted afresh on each. Every candidate is scored by the first's deviance; Tobit
    by minus twice its log-likelihood in money.

    Parameters
    ----------
    candidates : list or mapping
        Models, fits or formulas. The first is the incumbent.
    like : model, optional
        Gives a bare formula its family, exposure and other options; by default the first model.
    folds : int, optional
        How many random folds, or how many of the last periods are tested; by default 5.
    cluster : str, optional
        A column, such as the policy number, whose rows share a fold and are one unit of the
        standard errors. By default each row stands alone.
    period : str, optional
        Test each period on a model trained on all earlier ones, in place of random folds. The
        column holds numbers, dates, text with the year first, or an ordered categorical.
    seed : int
        Of the random folds, which are scikit-learn's shuffled ``KFold`` or ``GroupKFold``.
    """
    frame, given, seed = as_frame(data), named(candidates), checked_seed(seed)
    models = _models(given, like)
    splits, scores = Splits.of(frame, folds, cluster, period, seed), {}
    with single_threaded_blas():
        with noting(silently=True) as met:
            ready = {
                name: _Candidate(model, frame, cluster, seed) for name, model in models.items()
            }
        for note in dict.fromkeys(met):
            warn(note)
        scored = _common_rows(ready, len(frame)) & np.isin(splits.fold, list(splits.tested))
        if not scored.any():
            raise RatewrightError("No held-out row can be used by every candidate.")
        first = next(iter(ready.values()))
        for name, candidate in ready.items():
            scores[name] = np.zeros(len(frame))
            for fold, label in splits.tested.items():
                announce(f"Cross-validating {name}, fold {label}")
                testing = scored & (splits.fold == fold)
                with noting(silently=True):
                    predictor, shape = candidate.predict(splits.training(fold), testing)
                rows = candidate.outcome.rows(testing[candidate.outcome.position])
                scores[name][rows.position] = candidate.score(rows, predictor, shape, first)
    notes = [
        f"'{name}': {what.format(listed(list(names), 8))}"
        for name, candidate in ready.items()
        for what, names in candidate.notes.items()
    ]
    notes += [
        f"'{name}': Its bands or terms were chosen on rows that are held out here, which flatters "
        "its score. A model with auto(...), given in place of its fit, chooses them in each fold."
        for name, each in given.items()
        if isinstance(each, Fit) and was_selected(each)
    ]
    for name, score in scores.items():
        if (impossible := ~np.isfinite(score)).any():
            notes.append(
                f"'{name}' predicts an impossible mean for "
                f"{counted(impossible.sum(), 'held-out row')}, so its deviance is infinite."
            )
            score[impossible] = np.inf
    for note in notes:
        warn(note)
    weights = first.outcome.weights()[scored[first.outcome.position]]
    table, by_fold = _tables(
        {name: s[scored] for name, s in scores.items()}, weights, splits, scored
    )
    table.insert(0, "formula", [model.formula for model in models.values()])
    return CrossValidation(
        scheme=splits.scheme,
        scored_by=f"deviance of the {first.model.description}",
        best=str(table["deviance"].idxmin()),
        seed=splits.seed,
        table=table,
        folds=by_fold,
        notes=tuple(notes),
    )


def _tables(
    scores: Mapping[str, Floats], weights: Floats, splits: Splits, scored: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    incumbent, fold, clusters = (
        next(iter(scores.values())),
        splits.fold[scored],
        splits.cluster[scored],
    )
    with np.errstate(invalid="ignore"):
        rows = [
            {
                "deviance": score.sum(),
                "mean_deviance": score.sum() / weights.sum(),
                "difference": (score - incumbent).sum(),
                "std_error": _error_of_difference(score - incumbent, weights, clusters),
            }
            for score in scores.values()
        ]
    tested = list(splits.tested)
    sums = [np.bincount(fold, each, max(tested) + 1)[tested] for each in (None, *scores.values())]
    index = pd.Index(list(splits.tested.values()), name="period" if splits.by_time else "fold")
    by_fold = pd.DataFrame(dict(enumerate(sums)), index).set_axis(["rows", *scores], axis="columns")
    return pd.DataFrame(rows, pd.Index(list(scores), name="model")), by_fold
