"""Every check that suits a fit, in one call, kept as aggregates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from ratewright.data.arguments import whole_number
from ratewright.data.columns import Floats, as_frame, find_column, fold_name
from ratewright.errors import RatewrightError, noting, warn
from ratewright.features.expressions import Expression
from ratewright.features.partitions import single_threaded_blas
from ratewright.features.reading import Table
from ratewright.features.variables import Cells, Factor, expressions_of
from ratewright.formatting import Format
from ratewright.models.diagnostics.collinearity import (
    Association,
    VarianceInflation,
    association_of,
    variance_inflation,
)
from ratewright.models.diagnostics.grouping import Grouping, as_list
from ratewright.models.diagnostics.performance import Performance, normal_quantiles
from ratewright.models.diagnostics.quantiles import normal_scores
from ratewright.models.diagnostics.refitting import Refitter, check_fit
from ratewright.models.diagnostics.scoring import Scored
from ratewright.models.diagnostics.significance import TermTests, tests_of
from ratewright.models.diagnostics.stability import Consistency, consistency_of
from ratewright.models.engine.likelihoods import Binomial
from ratewright.models.fit import Fit
from ratewright.models.splits import checked_seed
from ratewright.progress import announce
from ratewright.results import Result

Part = TypeVar("Part")

_MOST_LEVELS_OFFERED = 60
_MOST_COLUMNS_OFFERED = 8


class Diagnosis(Result):
    """The checks of one fit. A check that does not apply is None.

    Attributes
    ----------
    table : DataFrame
        A row for the training data and any holdout: ``actual`` and ``expected`` per unit of
        exposure, their ratio, ``mean_deviance``, and ``gini``, or ``auc`` and ``brier_score``.
    actual_expected : DataFrame
        Indexed by variable, level and sample, with ``in_model``. ``lower`` and ``upper`` put a 95%
        interval round the actual, and ``residual`` is actual less expected in standard errors.
    lift, binned_residuals : DataFrame
        The same by bin of prediction. For a logistic model `lift` is the calibration table.
    quantiles, spread : DataFrame
        The training rows' quantile residuals against the normal, and their percentiles by bin.
    curve : DataFrame
        For a logistic model, the points of the ROC and gains curves.
    censoring : DataFrame
        For Tobit, the share censored against its predicted chance, by sample, side and bin.
    """

    formats: ClassVar[Mapping[str, Format]] = {
        "exposure": "amount",
        "residual": "amount",
        **dict.fromkeys(("actual_to_expected", "gini", "auc"), "factor"),
    }

    fit: Fit = field(repr=False)
    seed: int
    table: pd.DataFrame
    actual_expected: pd.DataFrame
    lift: pd.DataFrame
    binned_residuals: pd.DataFrame
    quantiles: pd.DataFrame | None
    spread: pd.DataFrame | None
    curve: pd.DataFrame | None
    censoring: pd.DataFrame | None
    term_tests: TermTests | None
    variance_inflation: VarianceInflation | None
    association: Association | None
    consistency: Consistency | None
    offset_is_exposure: bool = field(default=False, repr=False)
    warnings: tuple[str, ...] = ()

    @property
    def title(self) -> str:  # type: ignore[override]
        """The fit's title, as diagnosed."""
        return f"Diagnostics: {self.fit.title}"

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the tables that are read as numbers; the points of the charts are left out."""
        tables = {"table": self.table}
        if self.term_tests:
            tables["term_tests"] = self.term_tests.table
        if self.consistency:
            tables["consistency"] = self.consistency.tests
        return tables | {"lift": self.lift, "actual_expected": self.actual_expected}


def _own_groupings(fit: Fit, frame: pd.DataFrame, volume: Floats) -> dict[str, Grouping]:
    """Group by each factor's own levels, and by bands of the columns under the other terms."""
    variables = [each for term in fit.design.written_terms for each in term.variables]
    groupings = {
        each.name: Grouping.of_factor(each) for each in variables if isinstance(each, Factor)
    }
    for variable in variables:
        for expression in () if isinstance(variable, Factor) else expressions_of(variable):
            if isinstance(variable, Cells):
                groupings.setdefault(expression.label, Grouping(expression.label, expression))
                continue
            plain = len(expression.columns) == 1 and _is_number(frame, expression.columns[0])
            source = Expression.of_column(expression.columns[0]) if plain else expression
            if source.label not in groupings:
                groupings[source.label] = Grouping.of_values(source, frame, volume)
    return groupings


def _is_number(frame: pd.DataFrame, name: str) -> bool:
    return bool(find_column(frame, name).dtype.kind in "iuf")


def _columns_left_out(fit: Fit, frames: Sequence[pd.DataFrame]) -> list[str]:
    """Offer the columns of few text levels that the model does not read."""
    formula = fit.design.formula
    read = [*formula.columns, *formula.response.columns]
    read += [name for role in fit.roles.values() for name in role.columns]
    taken, frame, offered = set(map(fold_name, read)), frames[0], []
    for name in frame.columns[~frame.columns.duplicated(keep=False)]:
        everywhere = isinstance(name, str) and all(name in each.columns for each in frames)
        if everywhere and fold_name(name) not in taken and frame[name].dtype.kind in "OUb":
            some = frame[name].iloc[:: max(len(frame) // 5000, 1)].dropna().astype(str)
            if 1 < some.nunique() <= min(_MOST_LEVELS_OFFERED, len(some) / 2):
                offered.append(name)
    return offered[:_MOST_COLUMNS_OFFERED]


def _by_level(
    grouping: Grouping, samples: Mapping[str, Performance], tables: Mapping[str, Table]
) -> pd.DataFrame:
    parts, order = {}, dict[str, int]()
    for name, performance in samples.items():
        try:
            codes, labels = grouping.codes(tables[name])
        except RatewrightError as error:
            raise RatewrightError(f"In the {name} data: {error}") from None
        part = performance.by(codes)
        parts[name] = part.set_axis([labels[at] for at in part.index])
        order |= {label: len(order) + at for at, label in enumerate(labels) if label not in order}
    table = pd.concat(parts, names=["sample", "level"]).swaplevel()
    return table.iloc[np.argsort(table.index.get_level_values(0).map(order), kind="stable")]


def _if_possible(what: str, work: Callable[[], Part]) -> Part | None:
    try:
        return work()
    except RatewrightError as error:
        warn(f"No {what}. {error}")
        return None


def _holdout_rows(fit: Fit, frame: pd.DataFrame) -> Scored:
    try:
        with noting(silently=True) as notes:
            scored = Scored.of(fit, frame, "base")
    except RatewrightError as error:
        raise RatewrightError(f"In the holdout: {error}") from None
    for note in notes:
        warn(f"In the holdout: {note}")
    return scored


def diagnose(
    fit: Fit,
    data: Any,
    holdout: Any = None,
    *,
    by: str | Sequence[str] | None = None,
    period: str | None = None,
    bins: int = 10,
    seed: int = 0,
) -> Diagnosis:
    """Check a fit on its training data and on a holdout. `rw.report` shows the result.

    Parameters
    ----------
    data : DataFrame
        The training data; anything else is refused.
    holdout : DataFrame, optional
        Rows that were not fitted. A level never seen is rated at the base, with a warning.
    by : str or list of str, optional
        Columns or terms, as for `one_way`, by which to set actual against expected beside the
        model's own. By default up to eight text columns of few levels that the model leaves out.
    period : str, optional
        The column of years across which to check `consistency`.
    bins : int
        The most bins of the lift, calibration and censoring tables.
    seed : int
        For the quantile residuals.
    """
    check_fit(fit, "diagnose")
    bins, seed = whole_number(bins, "bins", at_least=2), checked_seed(seed)
    frame = as_frame(data)
    frames = {"training": frame} | (
        {} if holdout is None else {"holdout": as_frame(holdout, "holdout")}
    )
    others = _columns_left_out(fit, list(frames.values())) if by is None else as_list(by, "by")
    with noting() as notes, single_threaded_blas():
        announce(f"Diagnosing the {fit.title}")
        refitter = Refitter.of(fit, frame, keep_positions=True)
        samples = {"training": Performance(training := Scored.of_sample(fit, refitter.sample))}
        if holdout is not None:
            samples["holdout"] = Performance(_holdout_rows(fit, frames["holdout"]))
        first, tables = samples["training"], {}
        for name, each in samples.items():
            kept = each.scored.outcome.position
            tables[name] = Table(
                frames[name] if len(kept) == len(frames[name]) else frames[name].iloc[kept]
            )
        groupings = _own_groupings(fit, tables["training"].frame, first.volume)
        own = set(groupings)
        for text in [*others, *([period] if period else [])]:
            grouping = Grouping.of(text, tables["training"], first.volume)
            taken = groupings.get(grouping.name, grouping) != grouping
            groupings[f"{text}, in detail" if taken else grouping.name] = grouping
        levels = {
            name: _by_level(grouping, samples, tables).assign(in_model=name in own)
            for name, grouping in groupings.items()
        }
        factors = {
            each.name: groupings[each.name].codes(tables["training"])[0]
            for each in fit.design.variables.values()
            if isinstance(each, Factor)
        }

        def stacked(make: Callable[[Performance], pd.DataFrame]) -> pd.DataFrame:
            return pd.concat({name: make(each) for name, each in samples.items()}, names=["sample"])

        events = isinstance(training.likelihood, Binomial)
        scores = (
            None if events else _if_possible("quantile residuals", lambda: _scores(training, seed))
        )
        censoring = {
            (name, side): table
            for name, each in samples.items()
            for side, table in each.censoring(bins).items()
        }
        pulls = min(refitter.sample.survey.pulls)
        plain = fit.statistics["covariance"] == "model" and fit.design.intercept
        return Diagnosis(
            fit=fit,
            seed=seed,
            table=pd.DataFrame(
                [each.scores() for each in samples.values()], pd.Index(list(samples), name="sample")
            ),
            actual_expected=pd.concat(levels, names=["variable"]) if levels else pd.DataFrame(),
            lift=stacked(lambda each: each.by_prediction(bins)),
            binned_residuals=stacked(lambda each: each.by_prediction(np.clip(pulls // 30, 5, 50))),
            quantiles=None if scores is None else normal_quantiles(scores),
            spread=None if scores is None else first.spread(scores),
            curve=stacked(Performance.curve) if events else None,
            censoring=pd.concat(censoring, names=["sample", "side"]) if censoring else None,
            term_tests=_if_possible(
                "term tests", lambda: tests_of(refitter, frame, hold_variances=True)
            ),
            variance_inflation=_if_possible("variance inflation", lambda: variance_inflation(fit))
            if plain and len(fit.design.terms) > 1
            else None,
            association=association_of(factors, first.volume) if len(factors) > 1 else None,
            consistency=_if_possible(
                "consistency check", lambda: consistency_of(refitter, frame, period)
            )
            if period
            else None,
            offset_is_exposure=first.offset_is_exposure,
            warnings=tuple(notes),
        )


def _scores(scored: Scored, seed: int) -> Floats:
    if not scored.fit.statistics["dispersion"] > 0:
        raise RatewrightError("The fit has no dispersion to measure them by.")
    return normal_scores(scored, seed)
