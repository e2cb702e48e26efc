"""Rank every pair of a model's variables, and add the interactions that validation bears out."""

from collections.abc import Sequence
from dataclasses import field, replace
from itertools import combinations
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.arguments import whole_number
from ratewright.data.columns import fold_name
from ratewright.errors import RatewrightError, noting, suggestion
from ratewright.features.expressions import Expression
from ratewright.features.formula import parse_formula
from ratewright.features.learning import equal_exposure_edges
from ratewright.features.partitions import single_threaded_blas
from ratewright.features.variables import Cells, Codes, Factor
from ratewright.formatting import Format
from ratewright.models.diagnostics.grouping import as_list
from ratewright.models.engine.estimation import UNBOUNDED, Estimate, Status
from ratewright.models.engine.fitting import deviance_of
from ratewright.models.fit import Fit
from ratewright.models.selection.axes import compact, refine
from ratewright.models.selection.banding import (
    Banding,
    Options,
    after_selection,
    describe,
    is_borne_out,
    resolve,
    side_of,
)
from ratewright.models.selection.book import column_of, errors_of, in_memory, model_of
from ratewright.models.selection.crossing import choose_table
from ratewright.models.selection.draft import Draft
from ratewright.models.selection.score_tests import Residuals
from ratewright.progress import announce
from ratewright.results import Result

#: A number that has no bands of its own is tested in this many.
_TEST_BANDS = 5
#: The smallest levels of a larger factor are tested as one.
_MOST_TEST_LEVELS = 100

_FORMATS: dict[str, Format] = {"df": "count", "cells": "count", "step": "count"}


class InteractionRanking(Result):
    """A score test for each pair of variables, the strongest first.

    Attributes
    ----------
    table : DataFrame
        ``first, second``; the chi-squared ``statistic`` and its ``df``; ``p_value``, not adjusted
        for the number of pairs; and ``z``, the same evidence as a normal score.
    """

    title: ClassVar[str] = "Score tests of interactions"
    formats: ClassVar[dict[str, Format]] = _FORMATS

    table: pd.DataFrame


class InteractionSearch(Result):
    """The interactions that a search added.

    Attributes
    ----------
    table : DataFrame
        A row per step: the pair, the ``cells`` of its table, its score test's ``p_value``, the
        ``gain`` in deviance on the folds held out with its ``std_error``, and the training
        ``deviance`` after the refit.
    fit : Fit
        The final model, whose plain formula is `formula`.
    stopped : str
        Why the search ended.
    ranking : InteractionRanking
        The tests before the first step.
    banding : Banding or None
        The final main effects of the ``auto(...)`` variables.
    """

    title: ClassVar[str] = "Interaction search"
    formats: ClassVar[dict[str, Format]] = _FORMATS

    table: pd.DataFrame
    formula: str
    stopped: str
    folds: int
    seed: int
    fit: Fit = field(repr=False)
    ranking: InteractionRanking = field(repr=False)
    banding: Banding | None = field(repr=False)


def _candidates(draft: Draft, among: Sequence[str] | None) -> tuple[Draft, dict[str, str]]:
    """Give every main effect an axis; also give each one's axis by the column that it reads."""
    formula, book, axes = draft.formula, draft.book, dict(draft.axes)
    mains = [formula.pieces[term[0]] for term in formula.terms if len(term) == 1]
    found = {column_of(piece): piece.name for piece in mains if piece.function == "auto"}
    added = []
    # Where a column is both a factor and a slope, its levels serve.
    for piece in sorted(
        mains, key=lambda each: not isinstance(book.factors.get(each.code), Factor)
    ):
        variable, column = book.factors.get(piece.code), column_of(piece)
        if column in found or variable is None or isinstance(variable, Cells):
            continue
        if isinstance(variable, Factor):
            axis = book.factor_axis(variable)
        else:
            raw = len(variable.expression.columns) == 1 and column in book.frame
            raw = raw and pd.api.types.is_numeric_dtype(book.frame[column])
            axis = book.number_axis(Expression.of_column(column) if raw else variable.expression)
            added.append(((column, axis.whole()),))
        axes[column], found[column] = axis, column
    found = {
        column_of(piece): found[column_of(piece)] for piece in mains if column_of(piece) in found
    }
    if among is not None:
        wanted = {fold_name(name): name for name in as_list(among, "among")}
        for name in wanted.keys() - set(map(fold_name, found)):
            raise RatewrightError(
                f"among= names '{wanted[name]}', which is no main effect of the model. "
                f"{suggestion(name, found)}"
            )
        found = {column: name for column, name in found.items() if fold_name(column) in wanted}
    if len(found) < 2:
        raise RatewrightError(
            "An interaction needs two variables. Give the model more main effects."
        )
    return replace(draft, axes=axes).adding(*added), found


def _open_pairs(draft: Draft, columns: dict[str, str]) -> list[tuple[str, str]]:
    formula = parse_formula(draft.model().formula)
    present = {frozenset(column_of(formula.pieces[code]) for code in t) for t in formula.terms}
    return [pair for pair in combinations(columns, 2) if frozenset(pair) not in present]


def _test_codes(draft: Draft, name: str) -> Codes:
    """Give each row's level for the tests: the model's own, or finer if it has few."""
    axis, labels = draft.axes[name], draft.main(name)
    if axis.written is None and not axis.ordered:
        labels = np.arange(axis.size) if labels.max() < 2 else labels
    elif axis.written is None and labels.max() + 1 < _TEST_BANDS:
        every = np.arange(axis.size, dtype=float)
        edges = equal_exposure_edges(every[: axis.known], axis.exposure[: axis.known], _TEST_BANDS)
        labels = refine(labels, np.searchsorted([*edges, axis.known], every, side="right"))
    if labels.max() >= _MOST_TEST_LEVELS:
        rank = np.argsort(np.argsort(-np.bincount(labels, axis.exposure)))
        labels = compact(np.minimum(rank, _MOST_TEST_LEVELS - 1)[labels])
    return np.asarray(labels[axis.codes])


def _rank(
    draft: Draft, columns: dict[str, str], pairs: list[tuple[str, str]], residuals: Residuals
) -> pd.DataFrame:
    codes = {column: _test_codes(draft, name) for column, name in columns.items()}
    tests = {pair: residuals.test(codes[pair[0]], codes[pair[1]]) for pair in pairs}
    rows = [(*pair, t.statistic, t.df, t.p_value, t.z) for pair, t in tests.items()]
    table = pd.DataFrame(rows, columns=["first", "second", "statistic", "df", "p_value", "z"])
    return table.sort_values("z", ascending=False, kind="stable", ignore_index=True)


def _unpenalised(model: Any, purpose: str) -> Any:
    model = model_of(model, purpose)
    if model.penalty is not None:
        raise RatewrightError(
            "Score tests do not hold for a penalised model. Search without penalty=, then give "
            "it to the model that was found."
        )
    return model


def rank_interactions(
    model: Any, data: Any, *, among: Sequence[str] | None = None, **options: Any
) -> InteractionRanking:
    """Rank every pair of a model's main effects by Rao's score test, with no refit per pair.

    For two factors this is R's ``add1(..., test="Rao")``. A slope or a spline is tested in five
    bands, beyond those bands' own main effect. ``cred(...)`` terms are held as they are.

    Parameters
    ----------
    model : GLM, Logistic or Tobit, or a fit of one
    among : sequence of str, optional
        The variables to pair; by default all.
    **options
        Those of `choose_bands`, for a formula with ``auto(...)``.
    """
    model = _unpenalised(model, "rank_interactions")
    settings = Options.of("rank_interactions", options)
    with single_threaded_blas():
        frame = in_memory(data, "rank_interactions")
        draft, columns = _candidates(resolve(model, frame, settings)[0], among)
        draft, sample, estimate = draft.solve()
        draft.book.warn_of_exclusions()
        pairs = _open_pairs(draft, columns)
        return InteractionRanking(table=_rank(draft, columns, pairs, Residuals(sample, estimate)))


def search_interactions(
    model: Any,
    data: Any,
    *,
    most: int = 6,
    among: Sequence[str] | None = None,
    shortlist: int = 12,
    **options: Any,
) -> InteractionSearch:
    """Add two-way interactions, each a small table, while they improve cross-validation.

    At each step every pair is ranked by its score test. For each pair on the shortlist a table
    is grown from cross-tabulations, in coarser bands and groups than the main effects have. The
    table that most lowers the deviance of the folds held out is added, if it does so by 1.5
    standard errors, and the model is refitted.

    Parameters
    ----------
    model : GLM, Logistic or Tobit, or a fit of one
        With ``auto(...)`` variables, a table may use edges that the main effect lacks. A fit
        passes on its robust or clustered errors, and its clusters stay whole in the folds.
    most : int
        The most interactions to add.
    among : sequence of str, optional
        The variables to pair; by default all.
    shortlist : int
        How many of the best-ranked pairs are cross-validated at each step.
    **options
        ``folds``, ``seed``, ``most_cells``, ``min_claims`` and the rest of `choose_bands`.
    """
    errors, model = errors_of(model), _unpenalised(model, "search_interactions")
    errors["cluster"] = options.get("cluster", errors.get("cluster"))
    settings = Options.of("search_interactions", options | {"cluster": errors["cluster"]})
    most = whole_number(most, "most", at_least=0)
    shortlist = whole_number(shortlist, "shortlist", at_least=1)
    frame = in_memory(data, "search_interactions")
    with noting() as notes, single_threaded_blas():
        draft, path = resolve(model, frame, settings)
        draft, columns = _candidates(draft, among)
        draft, steps, ranking, stopped = _search(draft, columns, most, shortlist, settings)
        banding = describe(draft, path, settings) if model.has_auto else None
        fit = draft.model().fit(frame, **errors)
    headings = ["step", "first", "second", "cells", "p_value", "gain", "std_error", "deviance"]
    return InteractionSearch(
        table=pd.DataFrame(steps, columns=headings),
        formula=fit.model.formula,
        stopped=stopped,
        folds=settings.folds,
        seed=settings.seed,
        fit=after_selection(fit, notes, banding),
        ranking=InteractionRanking(table=ranking),
        banding=banding,
    )


def _inestimable(estimate: Estimate) -> int:
    return int(np.isin(estimate.statuses, (Status.ALIASED, *UNBOUNDED)).sum())


def _search(
    draft: Draft, columns: dict[str, str], most: int, shortlist: int, options: Options
) -> tuple[Draft, list[tuple[Any, ...]], pd.DataFrame, str]:
    book, folds = draft.book, draft.book.folds(options.validation)
    draft, sample, estimate = draft.solve()
    pairs, residuals = _open_pairs(draft, columns), Residuals(sample, estimate)
    announce(f"Testing {len(pairs)} pairs")
    ranking = first_ranking = _rank(draft, columns, pairs, residuals)
    steps: list[tuple[Any, ...]] = []
    while len(steps) < most:
        if not pairs:
            return draft, steps, first_ranking, "no pair is left"
        announce(f"Searching for interaction {len(steps) + 1} of at most {most}")
        sides = {column: side_of(draft, name) for column, name in columns.items()}
        rows, offers = (residuals.score, residuals.curvature), []
        for row in ranking.head(shortlist).itertuples():
            pair = sides[row.first], sides[row.second]
            found = choose_table(pair, rows, book.claims, folds, book.least, options.most_cells)
            if found is not None and is_borne_out(found):
                offers.append((row, found))
        faults = _inestimable(estimate)
        for row, found in sorted(offers, key=lambda offer: -offer[1].gain):
            pairs.remove((row.first, row.second))
            term = (columns[row.first], found.labels[0]), (columns[row.second], found.labels[1])
            larger, sample, estimate = draft.adding(term).solve()
            # A monotone constraint may have taken the table's edges away again, or one of its new
            # edges may repeat a distinction that another variable makes.
            if len(larger.written(larger.terms[-1])) == 2 and _inestimable(estimate) <= faults:
                break
        else:
            return draft, steps, first_ranking, "no other pair improves validation"
        cells = int(np.prod([part[1].max() + 1 for part in larger.terms[-1]]))  # type: ignore[union-attr]
        gains = found.gain * residuals.dispersion, found.std_error * residuals.dispersion
        named = len(steps) + 1, row.first, row.second, cells, row.p_value
        steps.append((*named, *gains, deviance_of(estimate)))
        draft = larger
        if len(steps) < most:
            residuals = Residuals(sample, estimate)
            ranking = _rank(draft, columns, pairs, residuals)
    return draft, steps, first_ranking, f"it reached the limit of {most}"
