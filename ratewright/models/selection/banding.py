"""Resolve the ``auto(...)`` terms of a formula into ordinary bands and groups."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from ratewright.data.arguments import number, whole_number
from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError, check_options, listed, noting, warn
from ratewright.features.formula import Piece, parse_formula
from ratewright.features.partitions import single_threaded_blas
from ratewright.features.reading import Table, read_variable
from ratewright.features.variables import Factor
from ratewright.formatting import Format
from ratewright.models.fit import Fit
from ratewright.models.model import Model
from ratewright.models.selection.axes import add_by, compact
from ratewright.models.selection.book import Book, in_memory, model_of
from ratewright.models.selection.crossing import Crossing, Side, choose_table
from ratewright.models.selection.draft import Draft, Part
from ratewright.models.selection.main_effects import fuse_main_effects
from ratewright.models.selection.score_tests import Residuals
from ratewright.models.selection.tuning import PenaltyPath, Tuning
from ratewright.progress import announce
from ratewright.results import Result

AFTER_SELECTION = "after selection on the same data: too narrow, and p-values too small"
#: An interaction must lower the held-out deviance by this many standard errors.
EVIDENCE = 1.5

FitType = TypeVar("FitType", bound=Fit)


class Banding(Result):
    """The bands and groups that ``auto(...)`` chose.

    Attributes
    ----------
    formula : str
        An ordinary formula, to edit and refit. `model` is the model that has it.
    table : DataFrame
        A row per band or group: ``variable, level, members, exposure, claims``.
    variables : DataFrame
        By variable, the ``finest`` levels tried, the ``levels`` chosen, and a ``status``.
    dropped : tuple of str
        The terms that were fused entirely, and so left out.
    path : PenaltyPath or None
        The cross-validation, unless the strength was given.
    """

    title: ClassVar[str] = "Bands and groups chosen from the data"
    formats: ClassVar[dict[str, Format]] = {"exposure": "amount", "claims": "count"}

    formula: str
    strength: float | None
    table: pd.DataFrame
    variables: pd.DataFrame
    dropped: tuple[str, ...]
    model: "Model[Any]" = field(repr=False)
    path: PenaltyPath | None = field(repr=False)


@dataclass(frozen=True)
class Options:
    """The options of `choose_bands`."""

    folds: int = 5
    seed: int = 0
    strength: float | None = None
    rule: str = "one_se"
    min_claims: float = 10
    fine_bands: int = 100
    most_cells: int = 80
    cluster: str | None = None

    @classmethod
    def of(cls, owner: str, given: dict[str, Any]) -> "Options":
        """Check the options of a call."""
        check_options(owner, given, list(cls.__dataclass_fields__))
        asked = cls(**given)
        strength, validation = asked.strength, asked.validation
        if not isinstance(asked.cluster, str | None):
            raise RatewrightError("cluster= takes the name of a column.")
        return replace(
            asked,
            folds=validation.count,
            seed=validation.seed,
            strength=None if strength is None else number(strength, "strength", at_least=0),
            min_claims=number(asked.min_claims, "min_claims", at_least=0),
            fine_bands=whole_number(asked.fine_bands, "fine_bands", at_least=2, at_most=400),
            most_cells=whole_number(asked.most_cells, "most_cells", at_least=4),
        )

    @property
    def validation(self) -> Tuning:
        """The folds."""
        return Tuning(self.folds, self.seed, self.rule)


def choose_bands(model: Any, data: Any, **options: Any) -> Banding:
    """Choose the bands and groups of a model's ``auto(...)`` terms. ``model.fit`` calls this.

    A number starts as fine bands, and a factor as its levels. Each difference between
    neighbours that is not zero costs `strength` in deviance over dispersion, so a difference
    needs about ``sqrt(strength)`` standard errors to stay.

    Parameters
    ----------
    model : GLM, Logistic or Tobit
        With ``auto(age)``, ``auto(age, monotone="increasing")``, ``auto(make)``, or
        ``auto(C(class_code))`` for numbers that are codes.
    folds, seed : int
        Of the cross-validation; 5 and 0.
    strength : float, optional
        Fixes the strength of the main effects' penalty, which is otherwise cross-validated.
    rule : {"one_se", "best"}
        The simplest choice within a standard error of the best (default), or the best.
    min_claims : float
        The fewest claims in a band, group or cell; 10, or a twentieth of all if that is less.
    fine_bands : int
        About how many bands a number with many values starts as; 100.
    most_cells : int
        The most cells in the table of an interaction of two ``auto`` variables; 80.
    cluster : str, optional
        A column, such as the policy, whose rows stay in one fold.
    """
    model, settings = model_of(model, "choose_bands"), Options.of("auto(...)", options)
    if not model.has_auto:
        raise RatewrightError(
            f"'{model.formula}' has no auto(...) term, so there is nothing to choose. Write "
            "auto(age) in place of band(age, ...)."
        )
    with single_threaded_blas():
        draft, path = resolve(model, in_memory(data, "auto(...)"), settings)
        return describe(draft, path, settings)


def fit_auto(
    model: "Model[FitType]", data: Any, covariance: str, cluster: str | None, **options: Any
) -> FitType:
    """Choose the bands and groups, and fit the plain model."""
    with noting() as notes:
        banding = choose_bands(model, data, cluster=cluster, **options)
        fit: FitType = banding.model.fit(data, covariance, cluster)
    return after_selection(fit, notes, banding)


def after_selection(fit: FitType, notes: list[str], selection: Result | None = None) -> FitType:
    """Label the intervals of a fit whose terms were chosen from its own data."""
    return replace(
        fit,
        statistics={"intervals": AFTER_SELECTION, **fit.statistics},
        warnings=tuple(notes),
        selection=selection or fit.selection,
    )


def _is_level(piece: Piece, book: Book) -> bool:
    return piece.function == "auto" or isinstance(book.factors[piece.code], Factor)


def resolve(
    model: "Model[Any]", frame: pd.DataFrame, options: Options
) -> tuple[Draft, PenaltyPath | None]:
    """Choose the main effects, then each interaction that the formula has in turn."""
    book = Book.read(model, frame, options.cluster, options.min_claims, options.fine_bands)
    formula, axes = parse_formula(model.formula), book.auto_axes()
    terms: dict[Any, tuple[Part, ...]] = {}
    crossed: list[list[Piece]] = []
    for term in formula.terms:
        pieces = [formula.pieces[code] for code in term]
        autos = [piece for piece in pieces if piece.function == "auto"]
        if all(_is_level(piece, book) for piece in pieces):
            terms |= {piece.name: ((piece.name, axes[piece.name].whole()),) for piece in autos}
        if rest := tuple(piece.code for piece in pieces if piece.function != "auto"):
            terms[frozenset(rest)] = rest
        if autos and len(pieces) > 1:
            crossed.append(pieces)
    draft = Draft(book, axes, tuple(terms.values()))
    draft, path = fuse_main_effects(draft, options.validation, options.strength)
    for pieces in crossed:
        announce(f"Choosing the table of {':'.join(piece.name for piece in pieces)}")
        draft, sample, estimate = draft.solve()
        draft = _cross(draft, pieces, Residuals(sample, estimate), options)
    if any(axis.monotone for axis in axes.values()):
        draft = draft.solve()[0]
    return draft, path


def side_of(draft: Draft, name: str) -> Side:
    """Give an axis as one side of a table."""
    return Side.of(draft.axes[name], draft.main(name), draft.book.least)


def is_borne_out(crossing: Crossing | None) -> bool:
    """Tell whether a table improved the folds by more than chance would."""
    return crossing is not None and crossing.gain > EVIDENCE * crossing.std_error


def _cross(draft: Draft, pieces: list[Piece], residuals: Residuals, options: Options) -> Draft:
    """Add an interaction that the user wrote, with groups of its own for its auto variables."""
    book, names = draft.book, [piece.name for piece in pieces if piece.function == "auto"]
    labels = {name: draft.main(name) for name in names}
    rest: Any = np.zeros(len(book.frame), dtype=np.intp)
    slope: Any = 1.0
    for piece in pieces:
        if piece.function == "auto":
            continue
        variable = book.factors[piece.code]
        if isinstance(variable, Factor):
            codes = read_variable(variable, Table(book.frame)).codes
            rest = compact(rest * len(variable.levels) + codes)
        else:
            values = variable.expression.numbers(book.frame)
            has_main = any(_is_main(term, names[0]) for term in draft.terms)
            slope = slope * (values - values.mean() * has_main)
    # Two auto variables alone are grouped together; among others, each against all the rest.
    together = len(names) == len(pieces) == 2
    rows: tuple[Floats, Floats] = residuals.score * slope, residuals.curvature * slope**2
    for name in names[:1] if together else names:
        others = rest
        for other in names:
            if other != name:
                others = compact(
                    others * len(labels[other]) + labels[other][draft.axes[other].codes]
                )
        sides = side_of(draft, name), side_of(draft, names[1]) if together else Side.held(others)
        folds = book.folds(options.validation)
        found = choose_table(sides, rows, book.claims, folds, book.least, options.most_cells)
        if found is None or not is_borne_out(found):
            return draft
        labels |= dict(zip(names if together else [name], found.labels, strict=False))
    return draft.adding(
        tuple((p.name, labels[p.name]) if p.function == "auto" else p.code for p in pieces)
    )


def _is_main(term: tuple[Part, ...], name: str) -> bool:
    return len(term) == 1 and not isinstance(term[0], str) and term[0][0] == name


def describe(draft: Draft, path: PenaltyPath | None, options: Options) -> Banding:
    """Tabulate the choices, and warn of what was left out."""
    formula = draft.formula
    autos = dict.fromkeys(p.name for p in formula.pieces.values() if p.function == "auto")
    rows, variables = [], []
    for name in autos:
        axis, labels = draft.axes[name], draft.main(name)
        exposure, claims = add_by(labels, axis.exposure), add_by(labels, axis.claims[:, 0])
        for at, (level, members) in enumerate(axis.groups(labels) if labels.any() else []):
            rows.append((name, level, ", ".join(members), exposure[at], claims[at]))
        status = "grouped" if axis.starts is None else "banded"
        variables.append((name, axis.size, len(exposure), status if labels.any() else "dropped"))
    present = {
        frozenset(part if isinstance(part, str) else part[0] for part in term)
        for term in draft.terms
        if len(draft.written(term)) == len(term)
    }
    dropped = []
    for term in formula.terms:
        pieces = [formula.pieces[code] for code in term]
        if frozenset(p.name if p.function == "auto" else p.code for p in pieces) not in present:
            dropped.append(":".join(piece.name for piece in pieces))
    if dropped:
        warn(
            f"Dropped {listed(dropped, 20)} from the model: auto(...) found no difference that the "
            "data bears out. To keep such a term, write it with band(...) or C(...)."
        )
    model = draft.model()
    return Banding(
        formula=model.formula,
        strength=options.strength if path is None else path.strength,
        table=pd.DataFrame(rows, columns=["variable", "level", "members", "exposure", "claims"]),
        variables=pd.DataFrame(variables, columns=["variable", "finest", "levels", "status"]),
        dropped=tuple(dropped),
        model=model,
        path=path,
    )
