"""Greatest-accuracy credibility: Buhlmann-Straub, and Jewell's hierarchy of any depth."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from ratewright.credibility.labels import in_own_codes
from ratewright.data import arguments
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import (
    Floats,
    as_frame,
    column_names,
    level_column,
    number_column,
    refuse_rows,
    require_rows,
)
from ratewright.errors import RatewrightError, check_choice, warn
from ratewright.formatting import Format
from ratewright.results import Result


class BuhlmannStraub(Result):
    """Each unit's mean, shrunk towards the collective.

    Attributes
    ----------
    table : DataFrame
        Indexed by `by`: ``mean, weight, z, estimate, complement``.
    collective_mean : float
        The credibility-weighted mean of the units.
    within_variance, between_variance : float
        Variance of an observation of weight 1, and of the units' true means.
    raw_between_variance : float
        The estimate before a negative one is set to zero.
    k : float
        The weight that earns credibility of one half.
    """

    title: ClassVar[str] = "Bühlmann-Straub credibility"
    formats: ClassVar[Mapping[str, Format]] = {"weight": "amount"}

    table: pd.DataFrame
    estimator: str
    collective_mean: float
    within_variance: float
    between_variance: float
    raw_between_variance: float
    k: float


class Hierarchical(Result):
    """Each unit's mean, shrunk towards the estimate of the group that holds it.

    Attributes
    ----------
    table : DataFrame
        The innermost units, indexed by `by`: ``mean, weight, z, estimate, complement``.
    levels : mapping
        The same table for each column of `by`. A group's weight is the sum of its members' z.
    between_variance, raw_between_variance : Series
        By column of `by`; the second before a negative estimate is set to zero.
    """

    title: ClassVar[str] = "Hierarchical credibility"
    formats: ClassVar[Mapping[str, Format]] = {"weight": "amount"}

    table: pd.DataFrame
    estimator: str
    collective_mean: float
    within_variance: float
    between_variance: pd.Series
    raw_between_variance: pd.Series = field(repr=False)
    levels: Mapping[str, pd.DataFrame] = field(repr=False)


def buhlmann_straub(
    data: Any,
    *,
    value: str,
    weight: str | None = None,
    by: str | Sequence[str],
    estimator: Literal["unbiased", "iterative"] = "unbiased",
    within_variance: float | None = None,
) -> BuhlmannStraub:
    """Estimate each unit's mean as ``z * mean + (1 - z) * collective``, with ``z = w / (w + k)``.

    k is the within variance over the between variance. A between variance estimated below zero
    gives no credibility, and a warning.

    Parameters
    ----------
    data : table
        One row for each unit and period.
    value, weight : str
        Columns of the ratio and of its denominator, such as pure premium and exposure. Rows weigh
        alike if `weight` is left out. A row of no weight may have a blank value.
    by : str or list of str
        Column of units. With several, each combination is a unit and all share one collective;
        `hierarchical` nests them instead.
    estimator : {"unbiased", "iterative"}
        The moment estimator of the between variance, or the fixed point of Bichsel and Straub.
    within_variance : float, optional
        A known value, as is needed when each unit has one row. For Poisson frequencies it is the
        overall frequency.
    """
    check_choice("estimator", estimator, ("unbiased", "iterative"))
    method = "ohlsson" if estimator == "unbiased" else "iterative"
    nested = _estimate(data, value, weight, by, method, within_variance, nested=False)
    between = float(nested.between_variance.iloc[0])
    return BuhlmannStraub(
        table=nested.table,
        estimator=estimator,
        collective_mean=nested.collective_mean,
        within_variance=nested.within_variance,
        between_variance=between,
        raw_between_variance=float(nested.raw_between_variance.iloc[0]),
        k=float(ratio(nested.within_variance, between, np.inf)),
    )


def hierarchical(
    data: Any,
    *,
    value: str,
    weight: str | None = None,
    by: Sequence[str],
    estimator: Literal["buhlmann_gisler", "ohlsson", "iterative"] = "buhlmann_gisler",
    within_variance: float | None = None,
) -> Hierarchical:
    """Shrink each unit towards its group, each group towards its own, and so up to the collective.

    Parameters
    ----------
    data, value, weight, within_variance
        As in `buhlmann_straub`.
    by : list of str
        Nested columns, the outermost first.
    estimator : {"buhlmann_gisler", "ohlsson", "iterative"}
        How a level's between variance is drawn from the groups above it: the average of their
        estimates, each held to zero or more; their pooled estimate; or the fixed point.
    """
    check_choice("estimator", estimator, ("buhlmann_gisler", "ohlsson", "iterative"))
    return _estimate(data, value, weight, by, estimator, within_variance, nested=True)


def _estimate(
    data: Any,
    value: str,
    weight: str | None,
    by: Sequence[str],
    estimator: str,
    within_variance: float | None,
    *,
    nested: bool,
) -> Hierarchical:
    """Shrink through a level for each column if `nested`, or else through one for them all."""
    frame, names = as_frame(data), column_names(by)
    if not names or len(set(names)) < len(names):
        raise RatewrightError("by must name one or more different columns, the outermost first.")
    values, weights = weighted_observations(frame, value, weight)

    codes, indexes, parents = np.zeros(len(frame), dtype=np.intp), [], []
    columns = [level_column(frame, name).array for name in names]
    for depth, column in enumerate(columns, start=1):
        joint = codes * len(column.categories) + column.codes
        _, first, inner = np.unique(joint, return_index=True, return_inverse=True)
        labels = {name: np.asarray(one[first]) for name, one in zip(names, columns, strict=True)}
        indexes.append(pd.DataFrame(labels).set_index(names[:depth]).index)
        parents.append(codes[first])
        codes = inner
    if not nested:
        names, indexes, parents = [":".join(names)], indexes[-1:], [np.zeros_like(parents[-1])]

    sizes = np.asarray(np.bincount(codes, weights), dtype=float)
    means = ratio(np.bincount(codes, weights * values), sizes)
    if within_variance is not None:
        within = arguments.number(within_variance, "within_variance", sign="non-negative")
    elif freedom := np.count_nonzero(weights) - np.count_nonzero(sizes):
        within = float(weights @ (values - means[codes]) ** 2 / freedom)
    else:
        raise RatewrightError(
            f"Each '{names[-1]}' has one row, so chance cannot be told from real differences. "
            "Give a row for each period, or within_variance=."
        )

    stages, noise = [], within
    for name, parent in zip(names[::-1], parents[::-1], strict=True):
        stage = shrink(means, sizes, noise, parent=parent, estimator=estimator, name=name)
        stages.append((means, sizes, stage))
        # A level with no variance drops out, and passes its weights and noise upwards.
        means, sizes, noise = stage.group_means, stage.group_weights, stage.variance or noise
    stages.reverse()

    levels, estimate = {}, means
    for name, index, parent, (mean, size, stage) in zip(
        names, indexes, parents, stages, strict=True
    ):
        complement = estimate[parent]
        estimate = complement + stage.z * (mean - complement)
        levels[name] = pd.DataFrame(
            {
                "mean": np.where(size > 0, mean, complement),
                "weight": size,
                "z": stage.z,
                "estimate": estimate,
                "complement": complement,
            },
            index=index,
        )
    levels = {name: in_own_codes(table, frame) for name, table in levels.items()}
    order = pd.Index(names, name="by")
    return Hierarchical(
        table=levels[names[-1]],
        estimator=estimator,
        collective_mean=float(means[0]),
        within_variance=within,
        between_variance=pd.Series([stage.variance for *_, stage in stages], index=order),
        raw_between_variance=pd.Series([stage.raw_variance for *_, stage in stages], index=order),
        levels=levels,
    )


def weighted_observations(
    frame: pd.DataFrame, value: str, weight: str | None
) -> tuple[Floats, Floats]:
    """Give checked values and weights, with 0 for the blank value of a row of no weight."""
    require_rows(frame)
    weights = np.ones(len(frame))
    if weight is not None:
        weights = number_column(frame, weight, sign="non-negative")
    if not weights.any():
        raise RatewrightError(f"Column '{weight}' is zero in every row: there is no experience.")
    values = number_column(frame, value, blanks=True)
    blank = np.isnan(values)
    refuse_rows(
        frame.index, blank & (weights > 0), f"Column '{value}' is blank", "Fill in or remove them."
    )
    return np.where(blank, 0.0, values), weights


class Shrinkage(NamedTuple):
    """One level of a hierarchy: its credibilities, and what it hands upwards."""

    z: Floats
    variance: float
    raw_variance: float
    group_means: Floats
    group_weights: Floats


def shrink(
    means: Floats,
    weights: Floats,
    noise: float,
    *,
    name: str,
    parent: Any = None,
    estimator: str = "ohlsson",
) -> Shrinkage:
    """Estimate the variance between units whose means have noise ``noise / weights``."""
    parent = np.zeros(len(means), dtype=np.intp) if parent is None else parent

    def pool(by: Floats) -> tuple[Floats, Floats, Floats]:
        total = np.asarray(np.bincount(parent, by), dtype=float)
        centre = ratio(np.bincount(parent, by * means), total)
        return centre, total, np.asarray(np.bincount(parent, by * (means - centre[parent]) ** 2))

    def credibility(variance: float) -> Floats:
        return ratio(weights * variance, weights * variance + noise)

    centre, total, squares = pool(weights)
    freedom = np.maximum(np.bincount(parent, weights > 0) - 1, 0)
    excess = np.where(freedom > 0, squares - freedom * noise, 0.0)
    spread = np.where(freedom > 0, total - ratio(np.bincount(parent, weights**2), total), 0.0)
    raw = float(ratio(excess.sum(), spread.sum()))
    variance = max(raw, 0.0)
    if estimator == "buhlmann_gisler":
        # A group of one unit counts as an estimate of zero, as it does in R's actuar.
        variance = float(np.maximum(ratio(excess, spread), 0.0)[total > 0].mean())
    elif estimator == "iterative" and raw > 0:
        from scipy.optimize import brentq

        def gap(trial: float) -> float:
            precision = ratio(weights, weights * trial + noise)
            return float(pool(precision)[2].sum() - freedom.sum())

        most = 2 * float(pool(np.sign(weights))[2].sum() / freedom.sum())
        least = most * 1e-30
        variance = brentq(gap, least, most, xtol=least, rtol=1e-14) if gap(least) > 0 else 0.0

    if variance > 0:
        z = credibility(variance)
        return Shrinkage(z, variance, variance, *pool(z)[:2])
    if not freedom.any():
        warn(f"No '{name}' has another to be compared with, so none is given credibility.")
    elif raw < 0:
        warn(
            f"The variance between levels of '{name}' is estimated at {raw:.6g}: they differ less "
            "than chance would make them. It is taken as zero, so none is given credibility."
        )
    return Shrinkage(np.zeros(len(means)), 0.0, raw, centre, total)
