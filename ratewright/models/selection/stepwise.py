"""Add and drop whole terms, one at a time, by AIC, BIC or p-value."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from ratewright.data.arguments import share
from ratewright.errors import RatewrightError, check_choice, counted, noting, suggestion, warn
from ratewright.features.formula import Formula, parse_formula
from ratewright.features.learning import is_named
from ratewright.formatting import Format
from ratewright.models.diagnostics.grouping import as_list
from ratewright.models.fit import Fit
from ratewright.models.model import Model
from ratewright.models.selection.banding import after_selection, choose_bands
from ratewright.models.selection.book import (
    errors_of,
    in_memory,
    model_of,
    probe,
    row_values,
    with_formula,
)
from ratewright.progress import announce
from ratewright.results import Result

Term = tuple[str, ...]
Terms = frozenset[Term]


class Stepwise(Result):
    """The steps of a stepwise selection.

    Attributes
    ----------
    table : DataFrame
        The start, then a row per step: its ``action`` and ``term``, the term's ``df`` and
        ``p_value``, and the ``deviance``, ``aic`` and ``bic`` after it.
    last_tried : DataFrame
        The same for each step that was open at the end, and not taken.
    fit : Fit
        The chosen model, whose formula is `formula`.
    """

    title: ClassVar[str] = "Stepwise selection"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(("deviance", "aic", "bic"), "amount"),
        "df": "count",
    }

    table: pd.DataFrame
    last_tried: pd.DataFrame
    formula: str
    criterion: str
    direction: str
    fit: Fit = field(repr=False)


@dataclass(frozen=True)
class _Move:
    action: str
    term: str
    df: float
    p_value: float
    deviance: float
    aic: float
    bic: float
    #: Ranks p-values that underflow.
    strength: float
    terms: Terms


@dataclass(frozen=True, eq=False)
class _Search:
    model: "Model[Any]"
    formula: Formula
    frame: pd.DataFrame
    kept: Terms
    fitted: dict[Terms, Mapping[str, Any]] = field(default_factory=dict)

    def model_with(self, terms: Terms) -> Any:
        chosen = [term for term in self.formula.terms if term in terms]
        return with_formula(self.model, self.formula.text_with(chosen))

    def statistics(self, terms: Terms) -> Mapping[str, Any]:
        if terms not in self.fitted:
            with noting(silently=True):
                self.fitted[terms] = self.model_with(terms).fit(self.frame).statistics
        return self.fitted[terms]

    def moves(self, terms: Terms, direction: str) -> Iterator[_Move]:
        """Give each step that keeps every interaction's lower-order terms in the model."""
        for term in self.formula.terms:
            name, now = _name(self.formula, term), self.statistics(terms)
            needed = term in self.kept or any(_is_within(self.formula, term, t) for t in terms)
            needed |= len(terms) == 1 and not self.formula.intercept
            if term in terms and not needed and direction != "forward":
                yield self._move("drop", name, self.statistics(terms - {term}), now, terms - {term})
            ready = term not in terms and _lower_terms(self.formula, term) <= terms
            if ready and direction != "backward":
                yield self._move("add", name, now, self.statistics(terms | {term}), terms | {term})

    def _move(self, action: str, name: str, small: Any, large: Any, terms: Terms) -> _Move:
        df, spare = large["rank"] - small["rank"], large["df_residual"]
        if self.model.has_dispersion:
            # R's F test, on the deviance of the larger model.
            gain = (small["deviance"] - large["deviance"]) * spare / max(large["deviance"], 1e-300)
            p_value = special.fdtrc(df, spare, max(gain, 0) / df) if df else np.nan
        else:
            gain = 2 * (large["log_likelihood"] - small["log_likelihood"])
            p_value = special.chdtrc(df, max(gain, 0)) if df else np.nan
        after = self.statistics(terms)
        figures = after["deviance"], after["aic"], after["bic"]
        return _Move(action, name, df, float(p_value), *figures, gain - df, terms)


def _name(formula: Formula, term: Term) -> str:
    names = [":".join(formula.pieces[code].name for code in each) for each in formula.terms]
    name = names[formula.terms.index(term)]
    return name if names.count(name) == 1 else ":".join(term)


def _is_within(formula: Formula, small: Term, large: Term) -> bool:
    """Tell whether a term is a margin of another, be that in coarser bands or groups."""
    pieces = [formula.pieces[code] for code in large]
    coarse = [each.expressions for each in pieces if each.function in ("band", "group")]
    return len(small) < len(large) and all(
        code in large or formula.pieces[code].expressions in coarse for code in small
    )


def _lower_terms(formula: Formula, term: Term) -> Terms:
    return frozenset(each for each in formula.terms if _is_within(formula, each, term))


def _named_terms(formula: Formula, names: Sequence[str] | str | None, option: str) -> Terms:
    """Find terms by name, together with their lower-order terms."""
    found: set[Term] = set()
    for name in as_list(() if names is None else names, option):
        keys = name.split(":")
        matches = [term for term in formula.terms if name == ":".join(term)] or [
            term
            for term in formula.terms
            if len(term) == len(keys)
            and all(any(is_named(formula.pieces[code], key) for code in term) for key in keys)
        ]
        if not matches:
            hint = suggestion(name, [_name(formula, term) for term in formula.terms])
            raise RatewrightError(
                f"{option}= names '{name}', which is no term of the model. {hint}"
            )
        found.update(matches, *(_lower_terms(formula, term) for term in matches))
    return frozenset(found)


def stepwise(
    model: Any,
    data: Any,
    *,
    criterion: str = "aic",
    direction: str = "both",
    keep: Sequence[str] = (),
    start: Sequence[str] | None = None,
    enter: float = 0.05,
    stay: float = 0.05,
) -> Stepwise:
    """Choose among the terms of a model, as R's ``step`` does.

    A term enters or leaves whole, and an interaction never stands without its lower-order terms.
    Every candidate is fitted to the rows that the largest model can use. ``cred(...)`` terms and
    those that ``fixed=`` names are kept, and an estimated Tweedie power is the largest model's.

    Parameters
    ----------
    model : GLM, Logistic or Tobit, or a fit of one
        Its formula has every term that may be chosen.
    criterion : {"aic", "bic", "p_value"}
        P-values are of the likelihood ratio, or of F where the dispersion is estimated.
    direction : {"both", "backward", "forward"}
    keep : sequence of str
        Terms that always stay.
    start : sequence of str, optional
        The terms to start with: by default all, or for ``forward`` none but those kept.
    enter, stay : float
        With ``p_value``, a term enters below `enter` and leaves above `stay`.
    """
    errors = errors_of(model)
    model, frame = model_of(model, "stepwise"), in_memory(data, "stepwise")
    check_choice("criterion", criterion, ("aic", "bic", "p_value"))
    check_choice("direction", direction, ("both", "backward", "forward"))
    enter, stay = share(enter, "enter"), share(stay, "stay")
    if direction == "both" and enter > stay:
        raise RatewrightError(
            f"With enter={enter:g} above stay={stay:g} a term could enter and leave for ever. "
            "Raise stay."
        )
    if model.penalty is not None:
        raise RatewrightError("AIC and p-values do not hold for a penalised model. Drop penalty=.")
    if getattr(model, "family", "") == "quasipoisson" and criterion != "p_value":
        raise RatewrightError('A quasi-Poisson model has no AIC or BIC. Use criterion="p_value".')
    with noting() as notes:
        if errors:
            warn(
                "The steps trust the model's own variance, not the fit's robust or clustered "
                "errors, which only the chosen model has."
            )
        model = choose_bands(model, frame).model if model.has_auto else model
        search, terms = _set_out(model, frame, keep, [] if direction == "forward" else None, start)
        steps, last = _walk(search, terms, criterion, direction, enter, stay)
        fit = with_formula(model, search.model_with(steps[-1].terms).formula).fit(frame, **errors)
        if fit.statistics["n_obs"] != len(search.frame):
            warn(
                f"The terms were chosen on the {counted(len(search.frame), 'row')} that every "
                f"candidate could use; the chosen model is fitted to {fit.statistics['n_obs']:,}."
            )
    headings = ["action", "term", "df", "p_value", "deviance", "aic", "bic"]
    table, last_tried = (
        pd.DataFrame(
            [[getattr(move, name) for name in headings] for move in moves], columns=headings
        )
        for moves in (steps, last)
    )
    return Stepwise(
        table=table.rename_axis("step"),
        last_tried=last_tried,
        formula=fit.model.formula,
        criterion=criterion,
        direction=direction,
        fit=after_selection(fit, notes),
    )


def _set_out(
    model: Any, frame: pd.DataFrame, keep: Sequence[str], usual: Any, start: Any
) -> tuple[_Search, Terms]:
    formula, sample = parse_formula(model.formula), probe(model, frame)
    if sample.exclusions:
        frame = frame.iloc[row_values(sample, "position")]
    if getattr(model, "family", "") == "tweedie" and model.power is None:
        with noting(silently=True):
            model = model.replace(power=model.fit(frame).statistics["power"])
    kept = _named_terms(formula, keep, "keep") | _named_terms(
        formula, list(model.fixed or ()), "fixed"
    )
    kept |= {term for term in formula.terms if formula.pieces[term[0]].function == "cred"}
    start = usual if start is None else start
    terms = frozenset(formula.terms) if start is None else _named_terms(formula, start, "start")
    if not (terms | kept or formula.intercept):
        raise RatewrightError("A model with no intercept needs a term to start from. Give start=.")
    return _Search(model, formula, frame, kept), terms | kept


def _walk(
    search: _Search, terms: Terms, criterion: str, direction: str, enter: float, stay: float
) -> tuple[list[_Move], list[_Move]]:
    first = search.statistics(terms)
    if criterion != "p_value" and not np.isfinite(first[criterion]):
        raise RatewrightError(
            f"The model to start from has no finite {criterion.upper()}. Start from fewer terms."
        )
    figures = first["deviance"], first["aic"], first["bic"]
    steps = [_Move("start", "", np.nan, np.nan, *figures, 0.0, terms)]
    while True:
        announce(f"Stepwise selection: step {len(steps)}")
        visited = {step.terms for step in steps}
        moves = list(search.moves(steps[-1].terms, direction))
        fresh = [move for move in moves if move.terms not in visited]
        # As in R, a term that only repeats others goes first, the last written before the rest.
        taken = [move for move in fresh if move.action == "drop" and not move.df][::-1]
        if not taken and criterion == "p_value":
            drops = [move for move in fresh if move.action == "drop" and move.p_value > stay]
            adds = [move for move in fresh if move.action == "add" and move.p_value < enter]
            taken = sorted(drops, key=lambda move: -move.p_value)
            taken += sorted(adds, key=lambda move: (move.p_value, -move.strength))
        elif not taken:
            now = getattr(steps[-1], criterion)
            better = (move for move in fresh if move.df and getattr(move, criterion) < now - 1e-7)
            taken = sorted(better, key=lambda move: getattr(move, criterion))
        if not taken:
            return steps, moves
        steps.append(taken[0])
