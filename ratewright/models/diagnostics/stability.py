"""Whether a model's relativities hold from one period to the next."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from ratewright.data.columns import Floats, as_frame, fold_name
from ratewright.errors import RatewrightError, listed, warn
from ratewright.features.design import Term
from ratewright.features.partitions import single_threaded_blas
from ratewright.features.variables import expressions_of
from ratewright.formatting import Format
from ratewright.models.diagnostics.collinearity import covariance_among
from ratewright.models.diagnostics.refitting import (
    Refitter,
    check_fit,
    dispersion_of,
    is_penalised,
)
from ratewright.models.engine.covariance import covariance_of
from ratewright.models.engine.estimation import (
    UNBOUNDED,
    Status,
    pose,
    set_up,
    solve,
)
from ratewright.models.engine.summary import summarise
from ratewright.models.fit import Fit
from ratewright.models.splits import part_of, periods_of
from ratewright.progress import announce
from ratewright.results import Result

_MOST_PERIODS = 40


class Consistency(Result):
    """A model's relativities, estimated on each period alone.

    Attributes
    ----------
    table : DataFrame
        ``variable``, ``level``, ``period``, ``relativity`` (in the fit's `measure`), its 95%
        interval, the level's ``exposure`` in the period, and the fit's own ``overall`` relativity.
    tests : DataFrame
        By term, Wald's test that its coefficients are the same in every period.
    """

    title: ClassVar[str] = "Consistency across periods"
    formats: ClassVar[Mapping[str, Format]] = {"statistic": "amount", "exposure": "amount"}

    period: str
    measure: str
    table: pd.DataFrame
    tests: pd.DataFrame


def _refit(refitter: Refitter, rows: Any) -> Fit | None:
    """Fit some rows alone; the dispersion and the ``cred`` effects stay as in the whole fit."""
    fit, likelihood = refitter.fit, refitter.problem.likelihood
    sample = part_of(refitter.sample, rows, likelihood)
    if not all(sample.survey.pulls):
        return None
    held = refitter.held | {
        int(at): float(fit.estimates[at]) for at in np.flatnonzero(fit.statuses == Status.SHRUNK)
    }
    guess = None if np.isin(fit.statuses, UNBOUNDED).any() else refitter.parameters
    try:
        setup = set_up(sample, pose(sample, likelihood), held, guess)
        estimate = solve(setup)
    except RatewrightError:
        return None
    if not estimate.converged:
        return None
    statuses, information = estimate.statuses.copy(), estimate.setup.start.information
    assert information is not None
    # Where a base level is absent, the others would be measured from a different one.
    rebased = (statuses == Status.ALIASED) & (fit.statuses != Status.ALIASED)
    rebased &= information.whole_diagonal() > 0
    for term in fit.design.terms:
        if rebased[term.columns].any():
            statuses[term.columns] = Status.ALIASED
    return replace(
        fit,
        estimates=sample.rows.layout.uncentred(estimate.parameters),
        statuses=statuses,
        tallies=summarise(sample, estimate, fit.model.compare_rows).tallies,
        covariance=covariance_of(estimate, "model", dispersion_of(fit), sample.survey.rows)[0],
    )


def _homogeneity(term: Term, fits: list[Fit]) -> tuple[int, float, float]:
    """Measure each period's coefficients from their precision-weighted mean."""
    precision, pull = np.zeros((term.width, term.width)), np.zeros(term.width)
    squares, count = 0.0, 0
    for fit in fits:
        own = np.flatnonzero(fit.statuses[term.columns] == Status.ESTIMATED)
        estimates: Floats = fit.estimates[term.start + own]
        inverse = np.linalg.inv(covariance_among(fit, term.start + own))
        precision[np.ix_(own, own)] += inverse
        pull[own] += inverse @ estimates
        squares, count = squares + float(estimates @ inverse @ estimates), count + len(own)
    seen = np.flatnonzero(np.diag(precision) > 0)
    if not (df := count - len(seen)):
        return 0, np.nan, np.nan
    common = float(pull[seen] @ np.linalg.solve(precision[np.ix_(seen, seen)], pull[seen]))
    statistic = max(squares - common, 0.0)
    return df, statistic, float(special.chdtrc(df, statistic))


def consistency_of(refitter: Refitter, frame: pd.DataFrame, period: str) -> Consistency:
    """Do the work of `consistency` on rows already coded."""
    fit, periods = refitter.fit, periods_of(frame, period, _MOST_PERIODS)
    if is_penalised(fit) or not dispersion_of(fit) > 0:
        raise RatewrightError("Consistency needs a fit with standard errors and no penalty.")
    codes, fits, skipped = periods.cat.codes.to_numpy(), {}, []
    for at, label in enumerate(periods.cat.categories):
        announce(f"Refitting {period} {label}")
        if (found := _refit(refitter, codes == at)) is None:
            skipped.append(label)
        else:
            fits[label] = found
    if skipped:
        warn(f"Too thin to fit alone, so not checked for consistency: {period} {listed(skipped)}.")
    if len(fits) < 2:
        raise RatewrightError(
            f"Consistency needs two or more values of '{period}' that can be fitted."
        )

    def is_checked(term: Term) -> bool:
        reads = (c for v in term.variables for e in expressions_of(v) for c in e.columns)
        estimated = (fit.statuses[term.columns] == Status.ESTIMATED).any()
        return bool(estimated) and fold_name(period) not in map(fold_name, reads)

    terms = [term for term in fit.design.written_terms if is_checked(term)]
    overall = fit.relativities()
    shown, kept = (
        ["variable", "level", "relativity", "lower", "upper", "exposure"],
        overall["variable"].isin([term.name for term in terms]),
    )
    table = pd.concat(
        each.relativities()[shown].assign(period=label, overall=overall["relativity"])[kept]
        for label, each in fits.items()
    )
    table.insert(2, "period", table.pop("period"))
    tests = pd.DataFrame(
        [_homogeneity(term, list(fits.values())) for term in terms],
        pd.Index([term.name for term in terms], name="term"),
        ["df", "statistic", "p_value"],
    )
    table = table.sort_index(kind="stable").reset_index(drop=True)
    return Consistency(period=period, measure=fit.measure, table=table, tests=tests)


def consistency(fit: Fit, data: Any, *, period: str) -> Consistency:
    """Refit the model on each period of its training data, and test that each term holds steady.

    Every period has its own intercept, so a trend common to all risks is no inconsistency. The
    tests take periods as independent, with the model's own errors and the whole fit's dispersion.
    """
    check_fit(fit, "consistency")
    frame = as_frame(data)
    with single_threaded_blas():
        return consistency_of(Refitter.of(fit, frame, keep_positions=True), frame, period)
