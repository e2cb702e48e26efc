"""Bring rates to a target level while each stays within its limits."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.credibility.grid import labels_or_all
from ratewright.credibility.labels import in_own_codes
from ratewright.credibility.rounding import round_half_up
from ratewright.data import arguments
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import (
    Floats,
    as_frame,
    level_column,
    name_rows,
    number_column,
    refuse_rows,
    require_rows,
)
from ratewright.errors import RatewrightError, warn
from ratewright.formatting import Format
from ratewright.results import Result

Setting = float | str | Mapping[Any, float]

_SLACK = 1e-12


class UnreachableTargetError(RatewrightError):
    """The limits do not allow the target. `lowest` and `highest` are the totals that they allow."""

    def __init__(self, total: float, lowest: float, highest: float) -> None:
        super().__init__(total, lowest, highest)
        self.total, self.lowest, self.highest = total, lowest, highest

    def __str__(self) -> str:
        return (
            f"A total of {self.total:,.2f} cannot be reached: the limits allow {self.lowest:,.2f} "
            f"to {self.highest:,.2f}. Widen the limits or move the target."
        )


def balancing_factor(
    rates: Any, weights: Any, total: float, *, floor: Any = None, ceiling: Any = None
) -> float:
    """Find the b for which ``sum(weights * clip(b * rates, floor, ceiling)) = total``.

    Parameters
    ----------
    rates, weights : array
        The unlimited rates, and the exposure of each.
    total : float
        The premium to be reached.
    floor, ceiling : number or array, optional
        The limits of each rate, in the rates' unit. NaN means no limit.

    Raises
    ------
    UnreachableTargetError
        If no factor gives `total`. The error holds the range that can be reached.
    """
    from scipy.optimize import brentq

    arguments.check_aligned(rates=rates, weights=weights, floor=floor, ceiling=ceiling)
    total = arguments.number(total, "total", sign="non-negative")
    rate, weight, low, high = np.broadcast_arrays(
        np.atleast_1d(arguments.numbers(rates, "rates", sign="non-negative")),
        arguments.numbers(weights, "weights", sign="non-negative"),
        np.fmax(_limits(floor, "floor"), 0.0),
        np.fmin(_limits(ceiling, "ceiling"), np.inf),
    )
    refuse_rows(
        pd.RangeIndex(len(rate)), low > high, "The floor is above the ceiling", "Correct them."
    )
    moves = (rate > 0) & (weight > 0)
    fixed = float(weight[~moves] @ low[~moves])
    rate, weight, low, high = rate[moves], weight[moves], low[moves], high[moves]
    lowest, highest = fixed + float(weight @ low), fixed + float(weight @ high)
    if not lowest * (1 - _SLACK) <= total <= highest * (1 + _SLACK):
        raise UnreachableTargetError(total, lowest, highest)
    if not moves.any():
        return 1.0

    def excess(factor: float) -> float:
        return fixed + float(weight @ np.clip(factor * rate, low, high)) - total

    # Below `first` every rate is at its floor; beyond `last` only those with no ceiling move.
    capped = np.isfinite(high)
    first, last = float(np.min(low / rate)), float(np.max(np.where(capped, high, low) / rate))
    if excess(first) >= 0:
        return first
    if (short := -excess(last)) >= 0:
        return last if capped.all() else last + short / float(weight[~capped] @ rate[~capped])
    return float(brentq(excess, first, last, xtol=1e-300, rtol=1e-15, maxiter=2000))


def _limits(limits: Any, name: str) -> Floats:
    try:
        return np.asarray(limits, dtype=float)
    except (TypeError, ValueError):
        raise RatewrightError(f"{name} must be numeric, with NaN for no limit.") from None


def swing_limits(
    change: float, *, benefit_change: float = 0.0, share: float = 0.5, width: float = 0.25
) -> tuple[float, float]:
    """Give the band ``benefit_change + share * change -/+ width`` as (swing_down, swing_up).

    The defaults are the traditional band of Feldblum, "Workers' Compensation Ratemaking", in which
    `change` is the industry group's. The band from -18% to +32% is (0.18, 0.32), and that from
    +5% to +55% is (-0.05, 0.55).
    """
    centre = arguments.number(benefit_change, "benefit_change")
    centre += arguments.share(share, "share") * arguments.number(change, "change")
    half = arguments.number(width, "width", sign="non-negative")
    return min(half - centre, 1.0), centre + half


def swing_bounds(
    current: Any, down: Any, up: Any, index: pd.Index, target: Any = np.nan
) -> tuple[Any, Any]:
    """Give each rate's floor and ceiling, ``current * (1 - down)`` and ``current * (1 + up)``.

    A negative `down` forces a rise. Unless the `target` change is that large, it is a slip of sign.
    """
    forced = np.asarray((down < 0) & (target >= -down))
    arguments.check_fall(np.where(forced, 0.0, down), "swing_down")
    if forced.any():
        warn(
            f"swing_down is negative in {name_rows(index, forced)}, so those rates must rise. To "
            "allow a fall of 20%, write 0.2."
        )
    refuse_rows(
        index,
        (up < -down) | (up <= -1),
        "swing_up is below the largest fall allowed",
        "Write 0.2 to allow a rise of 20%.",
    )
    return current * (1 - down), current * (1 + up)


class Balance(Result):
    """Rates brought to their target.

    Attributes
    ----------
    table : DataFrame
        A row for each of the data's: ``group, exposure, current, indicated, floor, ceiling,
        balanced, change, limit``. `limit` is ``"floor"``, ``"ceiling"`` or empty.
    groups : DataFrame
        By group: ``exposure, target, unbalanced, factor, achieved, at_floor, at_ceiling``. The
        three changes are from current premium, or from losses if there are no current rates.
    achieved : float
        The change over all groups, after limits and rounding.
    """

    title: ClassVar[str] = "Balancing"
    formats: ClassVar[Mapping[str, Format]] = {
        "exposure": "amount",
        **dict.fromkeys(("target", "unbalanced", "achieved"), "change"),
    }

    table: pd.DataFrame
    groups: pd.DataFrame
    achieved: float


def balance(
    data: Any,
    *,
    rate: str,
    exposure: str,
    current: str | None = None,
    target: Setting | None = None,
    loss: str | None = None,
    by: str | None = None,
    swing_down: Setting | None = None,
    swing_up: Setting | None = None,
    classes: str | None = None,
    per: float = 1.0,
    decimals: int | None = None,
) -> Balance:
    """Scale each group's rates by one factor so that, after swing limits, they meet a target.

    The factor b solves ``sum(W clip(b r, c (1 - down), c (1 + up))) = (1 + t) sum(W c)``
    for exposure W, indicated rates r, current rates c and target change t.

    Parameters
    ----------
    data : table
        One row for each rate.
    rate, exposure : str
        Columns of the indicated rates and of their weights.
    current : str, optional
        Column of current rates. A class with a blank has no limits and no part in a target change,
        and takes its group's factor.
    target : number, column or mapping by group, optional
        The change in premium from current rates; 0 if left out.
    loss : str, optional
        In place of `target`: a column whose total each group's premium is to equal.
    by : str, optional
        Column of groups, each with its own factor.
    swing_down, swing_up : number, column or mapping by group, optional
        The largest fall and rise of any rate: 0.15 and 0.25 allow -15% to +25%. A blank is no
        limit. A negative `swing_down` forces a rise, and needs a `target` at least that large.
    classes : str, optional
        Column that labels the rows of the result, which otherwise keeps the data's index.
    per : float
        Units of exposure to which a rate applies; it matters only with `loss`.
    decimals : int, optional
        Round the balanced rates, last of all.
    """
    frame = as_frame(data)
    require_rows(frame)
    if loss is not None and target is not None:
        raise RatewrightError("Give target (a change) or loss (a total to equal), not both.")
    if current is None and (loss is None or swing_down is not None or swing_up is not None):
        raise RatewrightError("A target change and swing limits need current=, the current rates.")
    indicated = number_column(frame, rate, sign="non-negative")
    weight = number_column(frame, exposure, sign="non-negative")
    units = weight / arguments.number(per, "per", sign="positive")
    present = np.full(len(frame), np.nan)
    if current is not None:
        present = number_column(frame, current, sign="positive", blanks=True)
    group = labels_or_all(frame, by)

    down, up = (
        _by_row(frame, setting, group, name)
        for name, setting in (("swing_down", swing_down), ("swing_up", swing_up))
    )
    changes = _by_row(frame, 0.0 if target is None else target, group, "target")
    floor, ceiling = swing_bounds(present, down, up, frame.index, changes)

    # Changes are measured on the rows that have something to change from.
    losses = None if loss is None else number_column(frame, loss)
    before = losses if current is None and losses is not None else units * present
    compared = ~np.isnan(before)
    if losses is None:
        _check_targets(changes, group)
        wanted, counted = np.nan_to_num(before) * (1 + changes), units * compared
    else:
        wanted, counted = losses, units

    def totals(values: Any) -> Floats:
        return np.asarray(np.bincount(group.codes, np.where(compared, values, 0.0)), dtype=float)

    base, factors = totals(before), np.ones(len(group.categories))
    for code, rows in pd.Series(group.codes).groupby(group.codes).indices.items():
        total = wanted[rows].sum()
        try:
            factors[code] = balancing_factor(
                indicated[rows], counted[rows], total, floor=floor[rows], ceiling=ceiling[rows]
            )
        except UnreachableTargetError as error:
            raise _out_of_reach(error, group.categories[code], base[code]) from None

    scaled = factors[group.codes] * indicated
    balanced = np.fmin(np.fmax(scaled, floor), ceiling)
    if decimals is not None:
        balanced = round_half_up(balanced, decimals)
    table = pd.DataFrame(
        {
            "exposure": weight,
            "current": present,
            "indicated": indicated,
            "floor": floor,
            "ceiling": ceiling,
            "balanced": balanced,
            "change": balanced / present - 1,
            "limit": np.select([scaled < floor, scaled > ceiling], ["floor", "ceiling"], ""),
        },
        index=frame.index,
    )
    if classes is not None:
        table = in_own_codes(table.set_axis(level_column(frame, classes).astype(str)), frame)
    after = totals(units * balanced)
    groups = pd.DataFrame(
        {
            "exposure": np.bincount(group.codes, weight),
            "target": ratio(totals(wanted), base, np.nan) - 1,
            "unbalanced": ratio(totals(units * indicated), base, np.nan) - 1,
            "factor": factors,
            "achieved": ratio(after, base, np.nan) - 1,
            "at_floor": totals(scaled < floor).astype(int),
            "at_ceiling": totals(scaled > ceiling).astype(int),
        },
        index=pd.Index(group.categories, name=by or "group"),
    )
    groups = in_own_codes(groups, frame)
    table.insert(0, "group", groups.index[group.codes])
    achieved = float(ratio(after.sum(), base.sum(), np.nan)) - 1
    return Balance(table=table, groups=groups, achieved=achieved)


def _by_row(frame: pd.DataFrame, setting: Setting | None, group: Any, name: str) -> Floats:
    if setting is None:
        return np.full(len(frame), np.nan)
    if isinstance(setting, str):
        return number_column(frame, setting, blanks=name != "target")
    return np.asarray(arguments.by_level(setting, list(group.categories), name)[group.codes])


def _check_targets(changes: Floats, group: Any) -> None:
    arguments.growth(changes, "target")
    distinct = pd.Series(changes).groupby(group, observed=True).nunique()
    if distinct.max() > 1:
        raise RatewrightError(
            f"The target differs within group '{distinct.idxmax()}'. "
            "Give each group one target, and name the groups with by=."
        )


def _out_of_reach(error: UnreachableTargetError, group: str, base: float) -> RatewrightError:
    if base <= 0:
        return RatewrightError(f"Group '{group}': {error}")
    wanted, lowest, highest = (x / base - 1 for x in (error.total, error.lowest, error.highest))
    top = f"to {highest:+.2%}" if np.isfinite(highest) else "or more"
    return RatewrightError(
        f"The target of {wanted:+.2%} for group '{group}' cannot be reached: its rates and limits "
        f"allow {lowest:+.2%} {top}. Widen the swing limits or move the target."
    )
