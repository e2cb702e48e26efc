"""Tests of whether terms earn their place: each term dropped in turn, and nested models."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError, check_choice, listed, noting, warn
from ratewright.features.design import Design, Term, build_design
from ratewright.features.partitions import single_threaded_blas
from ratewright.features.products import finish_gram, finish_transposed, lookup_tables
from ratewright.formatting import Format
from ratewright.models.diagnostics.collinearity import covariance_among
from ratewright.models.diagnostics.grouping import as_list
from ratewright.models.diagnostics.refitting import (
    Refit,
    Refitter,
    check_fit,
    dispersion_of,
    is_penalised,
    likelihood_of,
    was_selected,
)
from ratewright.models.engine.estimation import UNBOUNDED, Status
from ratewright.models.engine.fitting import estimate_with
from ratewright.models.engine.likelihoods import NegativeBinomial, PowerVariance
from ratewright.models.engine.linear_algebra import Factorisation, aliased_columns
from ratewright.models.engine.solver import linear_predictor
from ratewright.models.fit import Fit
from ratewright.progress import announce
from ratewright.results import Result

_TESTS = {"chisq": "likelihood ratio", "F": "F", "wald": "Wald"}
_FORMATS: Mapping[str, Format] = dict.fromkeys(("deviance", "aic", "statistic", "rise"), "amount")


class TermTests(Result):
    """The test of each term, given all the others.

    Attributes
    ----------
    table : DataFrame
        Indexed by term: ``df``, the coefficients lost with it; the ``deviance`` and ``aic`` of the
        model without it; the test's ``statistic`` and ``p_value``; and any ``note``.
    untested : mapping
        The reason why each other term has no test.
    """

    title: ClassVar[str] = "Term tests"
    formats: ClassVar[Mapping[str, Format]] = _FORMATS

    test: str
    deviance: float
    dispersion: float
    aic: float
    table: pd.DataFrame
    untested: Mapping[str, str]


class NestedTest(Result):
    """The test of a model against a larger one that contains it; `table` has a row for each."""

    title: ClassVar[str] = "Nested comparison"
    formats: ClassVar[Mapping[str, Format]] = _FORMATS

    test: str
    df: int
    statistic: float
    p_value: float
    dispersion: float
    table: pd.DataFrame


def _chi_squared_tail(statistic: float, df: int, at_boundary: bool = False) -> float:
    """Give the p-value; a variance tested at zero makes a mixture (Self and Liang, 1987)."""
    if df < 1:
        return np.nan
    tail = float(special.chdtrc(df, statistic))
    if at_boundary:
        fewer = special.chdtrc(df - 1, statistic) if df > 1 else float(statistic < 1e-8)
        return (tail + fewer) / 2
    return tail


def _name_of(test: str, *fits: Fit) -> str:
    selected = any(map(was_selected, fits))
    return _TESTS[test] + (" (after selection: p-values too small)" if selected else "")


def _check_test(fit: Fit, test: str, choices: Sequence[str]) -> None:
    check_choice("test", test, choices)
    if is_penalised(fit):
        raise RatewrightError(
            "The usual tests do not hold for penalised coefficients. Use cross_validate."
        )
    if test == "F" and (fit.variances or not fit.model.has_dispersion):
        raise RatewrightError(
            'test="F" needs an estimated dispersion and no cred(...) term. Use test="chisq".'
        )
    if test != "wald" and fit.statistics["covariance"] != "model":
        warn(
            "This test trusts the model's own variance, not the fit's robust or clustered "
            'errors. term_tests(..., test="wald") uses those.'
        )


def _why_untested(fit: Fit, term: Term) -> str | None:
    own = {variable.code for variable in term.variables}
    wider = [t.name for t in fit.design.written_terms if own < {v.code for v in t.variables}]
    if wider:
        return f"it is part of {listed(wider)}"
    if not term.width:
        return "it has one level"
    return "it is fixed" if (fit.statuses[term.columns] == Status.FIXED).all() else None


def _design_without(design: Design, term: Term) -> Design:
    own = {variable.code for variable in term.variables}
    kept = tuple(codes for codes in design.formula.terms if set(codes) != own)
    variables = {code: design.variables[code] for codes in kept for code in codes}
    return build_design(replace(design.formula, terms=kept), variables)


def _drop(refitter: Refitter, data: Any, term: Term, hold_variances: bool) -> Refit:
    """Refit without a term, coding the rows again only where holding its columns would not do."""
    fit = refitter.fit
    smaller = _design_without(fit.design, term)
    # In "a:b + a:c" the first term also carries a's main effect, which the second must take over.
    recoded = smaller.width != fit.design.width - term.width
    partly_fixed = (fit.statuses[term.columns] == Status.FIXED).any()
    if partly_fixed or not (recoded or (term.is_credibility and not hold_variances)):
        return refitter.without([term], hold_variances=hold_variances)
    with noting(silently=True):
        held = fit.model.held(smaller)
        if fit.design.width in refitter.held:
            held[smaller.width] = refitter.held[fit.design.width]
        sample = fit.model.sample(data, smaller)
        return Refit.of(estimate_with(sample, refitter.problem.likelihood, held))


def _wald(fit: Fit, term: Term) -> tuple[int, float]:
    statuses = fit.statuses[term.columns]
    columns = term.start + np.flatnonzero(statuses == Status.ESTIMATED)
    if np.isin(statuses, UNBOUNDED).any() or not len(columns):
        return len(columns), np.nan
    covariance = covariance_among(fit, columns)
    errors = np.sqrt(np.diag(covariance))
    if not (errors > 0).all():
        return len(columns), np.nan
    scores = fit.estimates[columns] / errors
    solved, _, rank, _ = np.linalg.lstsq(covariance / errors / errors[:, None], scores, rcond=1e-12)
    return len(columns), float(scores @ solved) if rank == len(columns) else np.nan


def _test_term(fit: Fit, term: Term, whole: Refit, refit: Refit, test: str) -> dict[str, Any]:
    statistics, likelihood = fit.statistics, likelihood_of(fit)
    deviance, rise = statistics["deviance"], 2 * (refit.loss - whole.loss)
    df = whole.rank - refit.rank + term.is_credibility
    notes = ["its variance, tested at zero"] * term.is_credibility
    notes += ["its fixed levels stay"] * bool((fit.statuses[term.columns] == Status.FIXED).any())
    notes += ["aliased with other terms"] * (df == 0)
    notes += ["the refit did not converge"] * (not refit.converged)
    with np.errstate(all="ignore"):
        ratio = refit.ratio_to(whole, np.float64(dispersion_of(fit)))
        if isinstance(likelihood, PowerVariance) and likelihood.power == 0 and not fit.variances:
            ratio = statistics["n_obs"] * np.log1p(rise / np.float64(deviance))
        statistic = ratio = np.maximum(ratio, 0.0) if df else 0.0
        aic = statistics["aic"] + ratio - 2 * df
        if test == "F":
            statistic = max(rise, 0) / np.float64(df * deviance) * statistics["df_residual"]
            p_value = special.fdtrc(df, statistics["df_residual"], statistic) if df else np.nan
        else:
            if test == "wald" and df and not term.is_credibility:
                df, statistic = _wald(fit, term)
                notes += ["its errors allow no Wald test"] * bool(np.isnan(statistic))
            p_value = _chi_squared_tail(statistic, df, term.is_credibility)
    return {
        "df": df,
        "deviance": deviance + rise,
        "aic": aic,
        "statistic": statistic,
        "p_value": p_value if refit.converged else np.nan,
        "note": "; ".join(notes),
    }


def tests_of(
    refitter: Refitter,
    data: Any,
    terms: Sequence[str] | str | None = None,
    test: str | None = None,
    hold_variances: bool = False,
) -> TermTests:
    """Do the work of `term_tests` on rows already coded."""
    fit = refitter.fit
    test = test or ("chisq" if fit.statistics["covariance"] == "model" else "wald")
    _check_test(fit, test, list(_TESTS))
    names = None if terms is None else as_list(terms, "terms")
    chosen = fit.design.written_terms if names is None else map(fit.design.term, names)
    whole, rows, untested = refitter.whole, {}, {}
    for term in chosen:
        if reason := _why_untested(fit, term):
            if terms is not None:
                raise RatewrightError(f"'{term.name}' cannot be dropped, since {reason}.")
            untested[term.name] = reason
            continue
        announce(f"Testing {term.name}")
        refit = _drop(refitter, data, term, hold_variances)
        rows[term.name] = _test_term(fit, term, whole, refit, test)
    columns = ["df", "deviance", "aic", "statistic", "p_value", "note"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="term"), columns)
    return TermTests(
        test=_name_of(test, fit) + (", variances held" if hold_variances and fit.variances else ""),
        deviance=fit.statistics["deviance"],
        dispersion=dispersion_of(fit),
        aic=fit.statistics["aic"],
        table=table,
        untested=untested,
    )


def term_tests(
    fit: Fit,
    data: Any,
    terms: Sequence[str] | str | None = None,
    *,
    test: str | None = None,
    hold_variances: bool = False,
) -> TermTests:
    """Refit without each term in turn, as R's ``drop1`` does.

    A term inside an interaction is not dropped. Theta, the Tweedie power and fixed relativities
    keep their values.

    Parameters
    ----------
    data : DataFrame
        The training data; anything else is refused.
    terms : list of str, optional
        By default every term that can be dropped.
    test : {"chisq", "F", "wald"}, optional
        ``chisq`` refers the rise in deviance over the dispersion (for gaussian, n times the
        logarithm of the ratio of deviances) to chi-squared. ``F`` refers the rise per coefficient
        over deviance / residual df to F. ``wald`` uses the fit's covariance, and is the default
        where that is robust or clustered; otherwise ``chisq`` is.
    hold_variances : bool
        Keep the variances of ``cred`` terms as fitted: much quicker, and approximate.
    """
    check_fit(fit, "term_tests")
    with single_threaded_blas():
        return tests_of(Refitter.of(fit, data), data, terms, test, hold_variances)


def _extra_dispersion(smaller: Fit, larger: Fit) -> bool:
    """Refuse unlike likelihoods; say whether the larger adds theta to a Poisson model."""
    first, second = likelihood_of(smaller), likelihood_of(larger)
    thetas = [getattr(fit.model, "theta", None) for fit in (smaller, larger)]
    if first == second and thetas[1] in (None, thetas[0]) and smaller.measure == larger.measure:
        return False
    free_theta = isinstance(second, NegativeBinomial) and thetas[1] is None
    if free_theta and first == PowerVariance(second.link, 1):
        return True
    raise RatewrightError(
        f"The models ({smaller.model.description}, {larger.model.description}) differ in family, "
        "link, power or theta, so neither contains the other. Give both the same, or use "
        "side_by_side or cross_validate."
    )


def _observations(refitter: Refitter) -> Floats:
    """Give what each row contributes to the likelihood, whichever way exposure entered."""

    def read(rows: Any) -> Floats:
        outcome, size = rows.outcome, len(rows.chunk)
        likelihood = refitter.problem.likelihood
        counts = isinstance(likelihood, NegativeBinomial) or getattr(likelihood, "power", 0) == 1
        exposure = outcome.exposure if counts and outcome.exposure is not None else np.ones(size)
        columns = [outcome.position, outcome.response * exposure, outcome.weights() / exposure]
        columns += [np.zeros(size) if outcome.side is None else outcome.side]
        columns += [np.full(size, -np.inf) if outcome.truncation is None else outcome.truncation]
        return np.column_stack([*columns, np.log(exposure)])

    return np.concatenate(refitter.sample.rows.collect(read))


def _contains(larger: Refitter, smaller: Refitter, shift: Floats) -> bool:
    """Say whether the larger model can reproduce a random member of the smaller one."""

    def ordinary(refitter: Refitter) -> tuple[Any, Floats]:
        statuses = refitter.fit.statuses[: refitter.fit.design.width]
        fixed = np.where(statuses == Status.FIXED, refitter.fit.estimates[: len(statuses)], 0.0)
        return ~np.isin(statuses, (Status.FIXED, Status.SHRUNK)), fixed

    def predictor(refitter: Refitter, coefficients: Floats) -> Floats:
        lookup = lookup_tables(refitter.sample.rows.layout, coefficients)
        return np.concatenate(refitter.sample.rows.collect(lambda r: linear_predictor(r, lookup)))

    (free, fixed), reach = ordinary(smaller), smaller.sample.rows.reach
    random = np.random.default_rng(0).uniform(1, 2, len(free)) / np.where(reach > 0, reach, 1)
    target = predictor(smaller, np.where(free, random, fixed)) + shift
    (free, fixed), rows = ordinary(larger), larger.sample.rows
    positions = np.concatenate(rows.collect(lambda part: part.outcome.position))
    gram = finish_gram(rows.layout, rows.sum(lambda r: r.cross_tabulate(np.ones(len(r.chunk)))))
    solver = Factorisation(gram, free & ~aliased_columns(gram, free, larger.fit.design.precedence))
    gap = np.zeros(positions.max() + 1)
    for _ in range(2):  # the second round removes the rounding error of the first
        gap[positions] = target - predictor(larger, fixed)
        sums = rows.sum(lambda part: part.tabulate(gap[part.outcome.position]))
        fixed = fixed + solver.solve(finish_transposed(rows.layout, sums))
    return bool(np.abs(target - predictor(larger, fixed)).max() < 1e-7 * (1 + np.abs(target).max()))


def nested_test(first: Fit, second: Fit, data: Any, *, test: str = "chisq") -> NestedTest:
    """Test a model against one that contains it, as R's ``anova`` does; give them in either order.

    Nesting is checked on the rows, so wide bands are found inside narrow ones, a line inside a
    spline, and fixed relativities inside free ones. A Poisson model is inside a negative binomial.

    Parameters
    ----------
    data : DataFrame
        The training data of both.
    test : {"chisq", "F"}
        ``chisq`` refers the fall in deviance over the larger model's dispersion to chi-squared;
        ``F`` refers that per added coefficient to F.
    """
    for fit in (first, second):
        check_fit(fit, "nested_test")
    smaller, larger = sorted((first, second), key=lambda fit: fit.statistics["aic_parameters"])
    _check_test(larger, test, ("chisq", "F"))
    _check_test(smaller, "wald", ("wald",))
    adds_theta = _extra_dispersion(smaller, larger)
    with single_threaded_blas():
        inner, outer = (Refitter.of(fit, data, keep_positions=True) for fit in (smaller, larger))
        one, other = _observations(inner), _observations(outer)
        if one.shape != other.shape or not np.allclose(one[:, :-1], other[:, :-1], 1e-12, 0):
            raise RatewrightError(
                f"The models differ in their rows, responses, weights or bounds ({len(one):,} "
                f"and {len(other):,} rows). If blanks were dropped, remove those rows for both."
            )
        shrunk = [{t.code for t in f.design.terms if t.is_credibility} for f in (smaller, larger)]
        if shrunk[0] - shrunk[1] or not _contains(outer, inner, one[:, -1] - other[:, -1]):
            raise RatewrightError(
                f"'{smaller.model.formula}' is not a special case of '{larger.model.formula}'. "
                "Compare models that are not nested with side_by_side or cross_validate."
            )
        dispersion = dispersion_of(larger)
        if larger.model.has_dispersion:
            fall = smaller.statistics["deviance"] - larger.statistics["deviance"]
            statistic = fall / dispersion + 2 * (outer.whole.correction - inner.whole.correction)
        else:
            statistic = 2 * (larger.stats["log_likelihood"] - smaller.stats["log_likelihood"])
    df = int(larger.statistics["aic_parameters"] - smaller.statistics["aic_parameters"])
    if not df:
        raise RatewrightError(
            "The two are one model written in two ways; there is nothing to test."
        )
    statistic = max(float(statistic), 0.0)
    p_value = _chi_squared_tail(statistic, df, adds_theta + len(shrunk[1] - shrunk[0]) == 1)
    if test == "F":
        statistic /= df
        p_value = float(special.fdtrc(df, larger.statistics["df_residual"], statistic))
    shown = ("df_residual", "deviance", "log_likelihood", "aic")
    table = pd.DataFrame(
        [
            {"formula": fit.model.formula} | {name: fit.statistics[name] for name in shown}
            for fit in (smaller, larger)
        ],
        pd.Index(["smaller", "larger"], name="model"),
    )
    return NestedTest(
        test=_name_of(test, smaller, larger),
        df=df,
        statistic=statistic,
        p_value=p_value,
        dispersion=dispersion,
        table=table,
    )
