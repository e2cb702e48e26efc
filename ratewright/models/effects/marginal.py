"""Marginal effects: what a change in one variable does to a prediction, in its own units."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from ratewright.data.columns import Floats, fold_name
from ratewright.errors import RatewrightError, check_choice, noting, suggestion
from ratewright.features.coding import CodedRows
from ratewright.features.learning import is_named
from ratewright.features.reading import Unseen
from ratewright.formatting import Format
from ratewright.models.effects.counterfactuals import Nudge, Settable, Switch, changes_of
from ratewright.models.effects.delta_method import Book, Curve, scaled_matrix, transposed
from ratewright.models.engine.estimation import UNBOUNDED, Status
from ratewright.models.relativities import NO_FINITE_ESTIMATE, PER_UNIT
from ratewright.results import Result

if TYPE_CHECKING:
    from ratewright.models.fit import Fit

#: A matrix that is a sum of coded rows, each row multiplied by a number.
Pieces = list[tuple[CodedRows, Floats]]

_COLUMNS = ["kind", "variable", "level", "base", "effect", "std_error"]


class MarginalEffects(Result):
    """The change in a prediction when one variable changes and the others stay as they are.

    Attributes
    ----------
    table : DataFrame
        The ``kind`` of prediction; the ``variable``; its ``level`` and ``base``, or ``per unit``
        for a derivative; the ``effect`` with its delta-method ``std_error``, ``lower``, ``upper``
        and ``p_value``; and a ``status``. Effects for single rows open with the ``row``'s label.
    means : mapping
        The average prediction of each kind, to set the effects against.
    """

    title: ClassVar[str] = "Marginal effects"
    formats: ClassVar[Mapping[str, Format]] = {"row": "plain", "confidence": "percent"}

    table: pd.DataFrame
    model: str
    rows: int
    averaged: bool
    confidence: float
    means: Mapping[str, float] = field(repr=False)

    def figures(self) -> dict[str, Any]:
        """Give what was averaged over, and the average predictions."""
        return super().figures() | {f"average_{kind}": it for kind, it in self.means.items()}


@dataclass(frozen=True, eq=False)
class _Effect:
    """One effect for each row, with its gradient in the coefficients and in log sigma."""

    values: Floats
    gradient: Pieces
    shape_slope: Floats


def _nudged(book: Book, curve: Curve, predictor: Floats, slopes: Pieces) -> _Effect:
    """Differentiate: the effect is ``g'(X b) dX b``."""
    steepness = curve.derivative()
    rise = sum(coded.times(curve.fit.estimates) * scale for coded, scale in slopes)
    first, second = steepness.at(predictor), steepness.derivative().at(predictor)
    gradient = [(book.coded, second * rise), *((coded, first * scale) for coded, scale in slopes)]
    return _Effect(first * rise, gradient, steepness.shape_slope(predictor) * rise)


def _switched(
    book: Book, curve: Curve, predictor: Floats, actual: CodedRows, wanted: CodedRows
) -> _Effect:
    """Predict with the columns `actual` replaced by `wanted`."""
    estimates = curve.fit.estimates
    predictor = predictor - actual.times(estimates) + wanted.times(estimates)
    slope = curve.derivative().at(predictor)
    gradient = [(book.coded, slope), (actual, -slope), (wanted, slope)]
    return _Effect(curve.at(predictor), gradient, curve.shape_slope(predictor))


@dataclass(frozen=True, eq=False)
class _Reckoner:
    """Works out the effects on one kind of prediction."""

    fit: "Fit"
    book: Book
    rows: Settable
    kind: str
    average: bool

    @property
    def curve(self) -> Curve:
        return Curve(self.fit, lambda fit, values: fit._predict(self.kind, values, self.book.frame))

    @property
    def predictor(self) -> Floats:
        applied = "offset" in self.fit.kinds[self.kind]
        return self.book.predictor if applied else self.book.predictor - self.book.offset

    def _reduced(self, effect: _Effect) -> tuple[Floats, Any]:
        """Give the effects to report and their gradients, a row each."""
        shares = self.book.shares
        if self.average:
            gradient = sum(transposed(coded, shares * scale) for coded, scale in effect.gradient)
            gradient = np.append(gradient, shares @ effect.shape_slope)
            return np.array([shares @ effect.values]), sparse.csr_array(gradient[None])
        matrix = sum(scaled_matrix(coded, scale) for coded, scale in effect.gradient)
        return effect.values, sparse.hstack([matrix, effect.shape_slope[:, None]], "csr")

    def _status(self, moved: Pieces) -> Any:
        """Say, for each effect, what became of the coefficients that the change brings in."""
        statuses, count = self.fit.statuses, len(self.predictor)
        # Unequal marks, so that one level's coefficient cannot cancel another's.
        marks = np.sqrt(np.arange(len(statuses)) + np.pi)

        def touches(*kinds: Status) -> Any:
            chosen = np.isin(statuses, kinds)
            touched: Any = np.zeros(count, dtype=bool)
            if chosen.any():
                touched = sum(coded.times(chosen * marks) * scale for coded, scale in moved) != 0
            return touched.any(keepdims=True) if self.average else touched

        aliased, known = touches(Status.ALIASED), touches(Status.ESTIMATED, Status.SHRUNK)
        return np.select(
            [touches(*UNBOUNDED), aliased & known, aliased, touches(Status.FIXED) & ~known],
            [NO_FINITE_ESTIMATE, "partly aliased", "aliased", "fixed"],
            "estimated",
        )

    def _table(self, labels: list[Any], values: Floats, gradient: Any, moved: Pieces) -> Any:
        status = self._status(moved)
        errors = np.sqrt(self.fit.covariance.of_combinations(gradient))
        unknown = np.isin(status, (NO_FINITE_ESTIMATE, "aliased"))
        figures = [np.where(unknown, np.nan, each) for each in (values, errors)]
        columns = dict(zip(_COLUMNS, [self.kind, *labels, *figures], strict=True))
        return pd.DataFrame(columns | {"status": status})

    def tables(self, change: Switch | Nudge) -> Iterator[pd.DataFrame]:
        """Give the effect of a number, or of each level of a factor but its base."""
        if isinstance(change, Nudge):
            slopes = self.rows.slopes(change)
            found = self._reduced(_nudged(self.book, self.curve, self.predictor, slopes))
            yield self._table([change.name, PER_UNIT, ""], *found, slopes)
            return
        factor, ones = change.factor, np.ones(len(self.predictor))
        terms = self.rows.terms_with([each.code for each in (factor, *change.moved)])
        actual, base = self.rows.coded(terms, {}), factor.base or 0

        def at(level: int) -> tuple[Any, ...]:
            coded = self.rows.coded(terms, self.rows.at_level(change, level))
            effect = _switched(self.book, self.curve, self.predictor, actual, coded)
            return *self._reduced(effect), coded

        start = at(base)
        for level, label in enumerate(factor.levels):
            if level != base:
                values, gradient, coded = at(level)
                labels = [change.name, label, factor.levels[base]]
                moved = [(coded, ones), (start[2], -ones)]
                yield self._table(labels, values - start[0], gradient - start[1], moved)


def _chosen(fit: "Fit", variables: str | Sequence[str] | None) -> list[Switch | Nudge]:
    changes = list(changes_of(fit.design))
    if variables is None:
        return changes

    def answers_to(change: Switch | Nudge, name: str) -> bool:
        by_factor = isinstance(change, Switch) and is_named(change.factor, name)
        return by_factor or fold_name(name) == fold_name(change.name)

    names = list(map(str, np.atleast_1d(variables)))
    for name in names:
        if not any(answers_to(change, name) for change in changes):
            hint = suggestion(name, [change.name for change in changes])
            raise RatewrightError(f"The model has no factor or number '{name}'. {hint}")
    return [change for change in changes if any(answers_to(change, name) for name in names)]


def marginal_effects(
    fit: "Fit",
    data: Any,
    kinds: Sequence[str],
    average: bool,
    variables: str | Sequence[str] | None,
    weights: str | float | None,
    confidence: float,
    unseen: Unseen,
) -> MarginalEffects:
    """Work out marginal effects; see `Fit.marginal_effects`."""
    for kind in kinds:
        check_choice("kind", kind, fit.kinds)
    critical, changes = fit.critical_value(confidence), _chosen(fit, variables)
    book = Book.of(fit, data, weights if average else 1, unseen)
    rows, tables, means = Settable(fit.design, book.frame, unseen), [], {}
    with noting(silently=True), np.errstate(over="ignore", invalid="ignore"):
        for kind in kinds:
            reckoner = _Reckoner(fit, book, rows, kind, average)
            means[kind] = float(book.shares @ reckoner.curve.at(reckoner.predictor))
            tables += [table for change in changes for table in reckoner.tables(change)]
    if not tables:
        raise RatewrightError("The model has no factor or number whose effect could be given.")
    table = pd.concat(tables, ignore_index=True)
    if not average:
        table.insert(0, "row", np.tile(book.frame.index.to_flat_index(), len(tables)))
    effect, error = table["effect"], table["std_error"]
    score = (effect / error.where(error > 0)).where(table["status"] != "fixed")
    table["lower"], table["upper"] = effect - critical * error, effect + critical * error
    table["p_value"] = fit._p_values(score)
    table["status"] = table.pop("status")
    return MarginalEffects(
        table=table,
        model=fit.title,
        rows=len(book.frame),
        averaged=average,
        confidence=confidence,
        means=means,
    )
