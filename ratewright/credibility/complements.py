"""Complements of credibility, first-dollar and excess.

They are those of Boor, "The Complement of Credibility", as Werner and Modlin set them out in
*Basic Ratemaking*. A formula takes numbers, arrays or Series, and answers in the same form.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ratewright.credibility.grid import experience_columns, labels_or_all
from ratewright.credibility.harwayne import Harwayne, harwayne
from ratewright.credibility.labels import in_own_codes
from ratewright.data.arguments import check_aligned, growth, like, number, numbers, shares
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import Floats, as_frame, level_column, number_column, require_rows
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, listed, warn

__all__ = [
    "Harwayne",
    "competitor_rate",
    "fitted_curve",
    "group_change",
    "harwayne",
    "increased_limits",
    "larger_group",
    "limits_analysis",
    "related_group",
    "trended_change",
    "trended_rate",
    "weigh",
]


def weigh(own: Any, complement: Any, z: Any) -> Any:
    """Give ``z * own + (1 - z) * complement``. A side that has no weight may be blank."""
    check_aligned(own=own, complement=complement, z=z)
    weight = shares(z, "z")
    first = numbers(np.where(weight > 0, own, 0.0), "own")
    second = numbers(np.where(weight < 1, complement, 0.0), "complement")
    return like(weight * first + (1 - weight) * second, own, complement, z)


def _totals(frame: pd.DataFrame, loss: str, exposure: str, keys: list[Any]) -> pd.DataFrame:
    require_rows(frame)
    losses, exposures = experience_columns(frame, loss, exposure)
    return pd.DataFrame({"loss": losses, "exposure": exposures}).groupby(keys, observed=True).sum()


def larger_group(
    data: Any,
    *,
    loss: str,
    exposure: str,
    by: str,
    group: str | None = None,
    include_subject: bool = True,
) -> pd.Series:
    """Give each level of `by` the pure premium of the `group` that holds it, or of all the data.

    Leaving the subject out makes the complement independent of the subject's own experience.
    """
    frame = as_frame(data)
    totals = _totals(
        frame, loss, exposure, [level_column(frame, by).array, labels_or_all(frame, group)]
    )
    subjects = pd.Index(totals.index.get_level_values(0).astype(str), name=by)
    if subjects.has_duplicates:
        raise RatewrightError(
            f"{listed(subjects[subjects.duplicated()].unique().tolist())} of '{by}' lie in more "
            f"than one '{group}'. Give each a single group."
        )
    pooled = totals.groupby(level=1, observed=True).transform("sum")
    if not include_subject:
        pooled = pooled - totals
    rates = ratio(pooled["loss"].to_numpy(), pooled["exposure"].to_numpy(), np.nan)
    if (alone := np.isnan(rates)).any():
        warn(
            f"The group of {listed(subjects[alone].tolist())} has no exposure to give a complement."
        )
    return in_own_codes(pd.Series(rates, index=subjects, name="complement"), frame)


def related_group(
    data: Any, *, loss: str, exposure: str, by: str, related: Mapping[Any, Any]
) -> pd.Series:
    """Give each subject the pure premium of the levels of `by` that `related` lists for it."""
    frame = as_frame(data)
    totals = _totals(frame, loss, exposure, [level_column(frame, by).array])
    if not isinstance(related, Mapping | pd.Series):
        raise RatewrightError("related must map each subject to its levels: {'A': ['B', 'C']}.")
    rates = {}
    for subject, others in related.items():
        many = others if pd.api.types.is_list_like(others) else [others]
        labels = sorted({level_label(other) for other in many})
        if absent := [label for label in labels if label not in totals.index]:
            raise RatewrightError(f"Column '{by}' has no level {listed(absent)}. Correct related=.")
        pooled = totals.loc[labels].sum()
        if not pooled["exposure"]:
            raise RatewrightError(
                f"The levels related to '{subject}' have no exposure. Add others."
            )
        rates[level_label(subject)] = pooled["loss"] / pooled["exposure"]
    return in_own_codes(pd.Series(rates, name="complement", dtype=float).rename_axis(by), frame)


def group_change(current: Any, *, group_indicated: Any, group_current: Any) -> Any:
    """Move a current loss cost by its larger group's change: ``current * indicated / current``."""
    check_aligned(current=current, group_indicated=group_indicated, group_current=group_current)
    change = numbers(group_indicated, "group_indicated", sign="non-negative") / numbers(
        group_current, "group_current", sign="positive"
    )
    moved = numbers(current, "current", sign="non-negative") * change
    return like(moved, current, group_indicated, group_current)


def trended_change(
    *,
    loss_trend: Any,
    years: Any,
    premium_trend: Any = 0.0,
    prior_indicated: Any = 0.0,
    prior_implemented: Any = 0.0,
) -> Any:
    """Give the factor on present rates that trend and the last review's shortfall imply.

    It is ``((1 + loss_trend) / (1 + premium_trend))^years * (1 + prior_indicated) /
    (1 + prior_implemented)``. `years` run from the last review's target date to the new one.
    """
    given = dict(locals())
    check_aligned(**given)
    net_trend = growth(loss_trend, "loss_trend") / growth(premium_trend, "premium_trend")
    shortfall = growth(prior_indicated, "prior_indicated") / growth(
        prior_implemented, "prior_implemented"
    )
    factor = net_trend ** numbers(years, "years", sign="non-negative") * shortfall
    return like(factor, *given.values())


def trended_rate(
    rate: Any,
    *,
    loss_trend: Any,
    years: Any,
    prior_indicated: Any = 0.0,
    prior_implemented: Any = 0.0,
) -> Any:
    """Give the present rate times `trended_change`."""
    factor = trended_change(
        loss_trend=loss_trend,
        years=years,
        prior_indicated=prior_indicated,
        prior_implemented=prior_implemented,
    )
    check_aligned(rate=rate, trend=factor)
    return like(numbers(rate, "rate", sign="non-negative") * np.asarray(factor), rate, factor)


def competitor_rate(rate: Any, *, loss_ratio: Any) -> Any:
    """Give a competitor's rate as a loss cost, by its expected loss ratio."""
    check_aligned(rate=rate, loss_ratio=loss_ratio)
    cost = numbers(rate, "rate", sign="non-negative") * numbers(
        loss_ratio, "loss_ratio", sign="positive"
    )
    return like(cost, rate, loss_ratio)


def _layer(attachment: float, limit: float) -> tuple[float, float]:
    bottom = number(attachment, "attachment", sign="non-negative")
    return bottom, np.inf if limit == np.inf else bottom + number(limit, "limit", sign="positive")


def _factors_at(factors: Mapping[float, float] | pd.Series, limits: Any) -> Floats:
    table = pd.Series(factors)
    listed_limits = pd.to_numeric(table.index, errors="coerce").astype(float)
    if unread := table.index[listed_limits.isna()].tolist():
        raise RatewrightError(f"factors has the limits {listed(unread)}. Write them as numbers.")
    table = pd.Series(numbers(table, "factors", sign="positive"), listed_limits).sort_index()
    if (wrong := table.index.duplicated() | (table.diff() < 0)).any():
        raise RatewrightError(
            "The increased limits factors fall or repeat at "
            f"{listed(table.index[wrong].tolist())}. "
            "Give each limit one factor, no less than that of the limit below."
        )
    found = pd.concat([pd.Series({0.0: 0.0}), table[table.index > 0]]).reindex(
        np.atleast_1d(limits)
    )
    if absent := found.index[found.isna()].unique().tolist():
        raise RatewrightError(f"There is no increased limits factor for {listed(absent)}. Add it.")
    return np.asarray(found, dtype=float)


def increased_limits(
    losses: Any,
    *,
    attachment: float,
    limit: float,
    factors: Mapping[float, float] | pd.Series,
    capped_at: float | None = None,
) -> Any:
    """Give the losses of the layer `limit` excess of `attachment`, from capped losses.

    They are ``losses * (ILF(attachment + limit) - ILF(attachment)) / ILF(capped_at)``, with
    `factors` the ILF by limit. `capped_at` is the attachment unless given; a lower cap makes this
    the lower limits method, which is steadier and more biased.
    """
    bottom, top = _layer(attachment, limit)
    cap = number(bottom if capped_at is None else capped_at, "capped_at", sign="positive")
    at_cap, at_bottom, at_top = _factors_at(factors, [cap, bottom, top])
    return like(
        numbers(losses, "losses", sign="non-negative") * (at_top - at_bottom) / at_cap, losses
    )


def limits_analysis(
    data: Any,
    *,
    premium: str,
    policy_limit: str,
    attachment: float,
    limit: float,
    factors: Mapping[float, float] | pd.Series,
    loss_ratio: float,
) -> float:
    """Give the losses of the layer `limit` excess of `attachment`, from premium by policy limit.

    A policy limit d above the attachment A adds
    ``loss_ratio * premium * (ILF(min(d, A + limit)) - ILF(A)) / ILF(d)``; the others add nothing.
    """
    frame, (bottom, top) = as_frame(data), _layer(attachment, limit)
    limits = number_column(frame, policy_limit, sign="positive")
    premiums = number_column(frame, premium, sign="non-negative")[limits > bottom]
    limits = limits[limits > bottom]
    in_layer = _factors_at(factors, np.minimum(limits, top)) - _factors_at(factors, bottom)
    exposed = float(premiums @ (in_layer / _factors_at(factors, limits)))
    return number(loss_ratio, "loss_ratio", sign="positive") * exposed


def fitted_curve(losses: Any, *, attachment: float, limit: float, curve: Any) -> Any:
    """Give the share of total-limits `losses` that a severity curve puts in a layer.

    The share is ``(E[min(X, attachment + limit)] - E[min(X, attachment)]) / E[X]``. `curve` is a
    frozen SciPy distribution, or a survival function of one number.
    """
    bottom, top = _layer(attachment, limit)
    survival = getattr(curve, "sf", curve)
    if not callable(survival) or getattr(curve, "numargs", 0) > 0:
        raise RatewrightError(
            "curve must be a survival function, or a SciPy distribution with its parameters, "
            "such as stats.lomax(2, scale=100_000)."
        )
    shares([survival(0.0), survival(bottom)], "The survival function")
    mean = float(curve.mean()) if hasattr(curve, "mean") else _area(survival, 0.0, np.inf)
    if not 0 < mean < np.inf:
        raise RatewrightError("The curve has no finite, positive mean. Choose a lighter tail.")
    portion = _area(survival, bottom, top) / mean
    return like(numbers(losses, "losses", sign="non-negative") * portion, losses)


def _area(survival: Callable[[float], float], start: float, end: float) -> float:
    """Integrate a decade at a time: one quadrature misses a curve whose scale it does not know."""
    from scipy.integrate import quad

    decades = 10.0 ** np.arange(-6, 61)
    edges = np.array([start, *decades[(decades > start) & (decades < end)], end])
    total = 0.0
    for low, high in pairwise(edges):
        if high == np.inf:
            return np.inf
        total += quad(survival, low, high, epsabs=0, epsrel=1e-10, full_output=True)[0]
        if high * survival(high) <= 1e-13 * total:
            break
    return total
