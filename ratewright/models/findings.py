"""Say in the actuary's words what a fit could not estimate, and what to do about it."""

from typing import Any

import numpy as np

from ratewright.errors import listed, warn
from ratewright.features import syntax
from ratewright.features.design import Design
from ratewright.features.products import Rows
from ratewright.features.variables import Factor, Spline
from ratewright.models.engine.censored_normal import CensoredNormal
from ratewright.models.engine.estimation import UNBOUNDED, Estimate, Status, explain_aliases
from ratewright.models.engine.likelihoods import Binomial
from ratewright.models.engine.linear_algebra import aliased_columns
from ratewright.models.relativities import level_labels


def _named(design: Design, columns: np.ndarray, most: int = 8) -> str:
    """Name coefficients: ``territory 'C', 'D'`` for levels, else by their column."""
    by_term: dict[str, list[str]] = {}
    for column in columns:
        term = design.term_of(column)
        name = (
            [*design.column_names, "the shape"][column]
            if term is None
            else design.column_names[column]
        )
        alone = term.variables[0] if term and len(term.variables) == 1 else None
        if isinstance(alone, Factor):
            level = name.removeprefix(alone.code)[1:-1]
            level = (
                level.removeprefix("T.") if term and term.contrasts == (("reduced",),) else level
            )
            level = level if level in alone.levels else level.removesuffix(".0")
            by_term.setdefault(f"'{alone.name}' level ", []).append(level)
        else:
            by_term.setdefault("", []).append(name)
    return "; ".join(prefix + listed(names, most) for prefix, names in by_term.items())


def _one_sided_levels(design: Design, estimate: Estimate) -> str:
    """Name the levels and cells, bases too, in which no row pulls up or none pulls down."""
    coded, likelihood = estimate.problem.rows, estimate.problem.likelihood
    terms = [t for t in design.written_terms if all(isinstance(v, Factor) for v in t.variables)]
    codes = [[variable.code for variable in term.variables] for term in terms]

    def counts(rows: Rows) -> list[Any]:
        marks = [None, *likelihood.pulls(rows.outcome)]
        return [
            np.array([rows.by_code(at, None if each is None else each * 1.0) for each in marks])
            for at in range(len(coded.layout.codings))
        ]

    found, named = coded.sum(counts), []
    for term, variables in zip(terms, codes, strict=True):
        at = coded.layout.coding_with(variables)
        cells = coded.layout.codings[at].restrict(variables)
        rows, up, down = (np.bincount(cells, sums) for sums in found[at])
        labels = np.array(level_labels(term))[(rows > 0) & (up * down == 0)].tolist()
        if labels and np.isin(estimate.statuses[term.columns], UNBOUNDED).any():
            named.append(f"'{term.name}' level {listed(labels, 8)}")
    return "; ".join(named)


def warn_of_findings(design: Design, estimate: Estimate) -> None:
    """Warn of aliased columns, undone fixed values, infinite estimates and no convergence."""
    _warn_of_aliases(design, estimate)
    _warn_of_undone_fixes(design, estimate)
    unbounded = np.flatnonzero(np.isin(estimate.statuses[: design.width], UNBOUNDED))
    if len(unbounded):
        likelihood, cause = estimate.problem.likelihood, "have no claims or losses"
        if isinstance(likelihood, Binomial):
            cause = "all have the same outcome (separation)"
        elif isinstance(likelihood, CensoredNormal):
            cause = "are all censored"
        levels, columns = _one_sided_levels(design, estimate), _named(design, unbounded)
        affected = f" That leaves none for {columns}." if levels not in ("", columns) else ""
        warn(
            f"No finite estimate exists for {levels or columns}: the rows concerned {cause}."
            f"{affected} Predictions there sit at the limit and must not be used as rates. Pool "
            "the levels with group(...) or wider bands, or shrink them with cred(...)."
        )
    drift = estimate.solution.drift
    if drift is not None and not estimate.solution.separated:
        moves = np.abs(drift) * estimate.problem.reach
        moving = _named(design, np.flatnonzero(moves >= moves.max() / 3))
        warn(
            f"The fit did not converge in {estimate.solution.iterations} steps, so its figures "
            f"cannot be relied on. Still moving: {moving}. "
            "Pool thin levels, look for extreme values, or try another link or family."
        )


def is_logged(design: Design) -> bool:
    """Tell whether the formula itself takes the logarithm of the response."""
    return syntax.function_name(design.formula.response.tree) in ("log", "log1p")


def warn_if_logged_twice(design: Design) -> None:
    """Warn a model that takes the logarithm itself of a response that already is one."""
    if is_logged(design):
        warn(
            f"The model takes the logarithm of the response, so '{design.formula.response.text}' "
            "is logged twice. Write the amount itself before the ~."
        )


def _warn_of_undone_fixes(design: Design, estimate: Estimate) -> None:
    """Warn where free columns can reproduce a fixed one, so that its value moves no prediction."""
    statuses, information = estimate.setup.statuses, estimate.setup.start.information
    fixed = (statuses == Status.FIXED) & (np.arange(len(statuses)) < design.width)
    if not fixed.any():
        return
    assert information is not None
    fixed &= information.whole_diagonal() > 0
    for term in design.terms:
        first, own = term.variables[0], np.flatnonzero(fixed[term.columns])
        if len(term.variables) == 1 and isinstance(first, Factor) and first.base is None:
            # The intercept is meant to take up the overall level of a wholly fixed table.
            fixed[term.start + own[-1:]] = False
    free, order = statuses == Status.ESTIMATED, design.precedence
    fixed_last = order[np.argsort(fixed[order], kind="stable")]
    undone = aliased_columns(information, free | fixed, fixed_last)
    if shares := explain_aliases(information, undone, (free | fixed) & ~undone):
        involved = undone | (np.max(list(shares.values()), axis=0) > 1e-6)
        held, twins = (_named(design, np.flatnonzero(involved & it)) for it in (fixed, free))
        warn(
            f"fixed= does not hold in the predictions: {held} can be offset exactly by {twins}, "
            "which the fit is free to move. Fix those too, or remove their term."
        )


def _warn_of_aliases(design: Design, estimate: Estimate) -> None:
    aliased = np.flatnonzero(estimate.statuses == Status.ALIASED)
    information = estimate.setup.start.information
    assert information is not None
    # A column that repeats a wholly censored level has rows, though no information is left.
    explained = np.isin(aliased, list(estimate.setup.aliases))
    empty = aliased[~(information.whole_diagonal()[aliased] > 0) & ~explained]
    if len(empty):
        warn(
            f"The data cannot tell anything about {_named(design, empty)}: no row has such a "
            "combination, or the number never varies. They are aliased, dropped and shown as NaN; "
            "predictions rest on the other terms. Pool levels, or remove the term."
        )
    if repeated := [column for column in aliased if column not in set(empty)]:
        shares = np.max(list(estimate.setup.aliases.values()), axis=0)
        remedy = "Remove one of the terms, or pool the levels that coincide."
        if all(_holds_constant(design, int(column)) for column in repeated):
            remedy = 'Predictions are not affected. Write cr(..., constraints="center") instead.'
        warn(
            f"Aliased, so dropped and shown as NaN: {_named(design, np.array(repeated))}. They "
            f"repeat what is already in {_named(design, np.flatnonzero(shares > 1e-6))}. "
            f"{remedy}"
        )


def _holds_constant(design: Design, column: int) -> bool:
    """Tell whether a column ends a natural spline whose columns add up to one."""
    term = design.term_of(column)
    if term is None or len(term.variables) > 1 or column != term.columns.stop - 1:
        return False
    spline = term.variables[0]
    return isinstance(spline, Spline) and spline.degree is None and spline.centring is None
