"""Solve for the base rate that raises a target premium, with or without caps on each change."""

import math
from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.credibility.balancing import UnreachableTargetError, balancing_factor
from ratewright.data.arguments import check_fall, number
from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError, warn
from ratewright.formatting import Format
from ratewright.plans.book import Book
from ratewright.plans.plan import Plan
from ratewright.plans.premium_changes import Dislocation, measure_dislocation, summed_by
from ratewright.plans.rating import Rater
from ratewright.results import Result

# A target that needs the base rate to move by more than this is out of reach.
_WIDEST_SEARCH = 1e9


def premiums_by_scale(plan: Plan, book: Book) -> Callable[[float], Floats]:
    """Give each row's premium as a function of a multiple of the base rate."""
    rater = Rater(plan, book.data, remember=True)
    return lambda scale: rater.rates(plan.base_rate * scale) * book.exposure


def solve_scale(
    premiums: Callable[[float], Any],
    total: float,
    *,
    floor: Any = 0.0,
    ceiling: Any = math.inf,
) -> float:
    """Find the multiple of the base rate at which the limited premiums add up to `total`."""
    from scipy.optimize import brentq

    if not 0 < total < math.inf:
        raise RatewrightError(f"The target premium must be above zero, not {total:,.2f}.")

    def raised(log_scale: float) -> float:
        return float(np.clip(premiums(math.exp(log_scale)), floor, ceiling).sum())

    present = premiums(1.0)
    scale = balancing_factor(present, 1.0, total, floor=floor, ceiling=ceiling)
    if scale > 0 and np.allclose(premiums(scale), scale * present, rtol=1e-12, atol=0):
        return scale
    # Fees, minimums and rounding do not move in proportion to the base rate.
    reach = math.log(_WIDEST_SEARCH)
    lowest, highest = raised(-reach), raised(reach)
    if not lowest <= total <= highest:
        raise UnreachableTargetError(total, lowest, highest)
    return math.exp(brentq(lambda it: raised(it) - total, -reach, reach, xtol=1e-14, maxiter=500))


def target_premium(
    target: float | None, change: float | None, current: float | None, default: float
) -> float:
    """Give the total premium that `target`, or a `change` from the current total, asks for."""
    if change is None:
        return default if target is None else number(target, "target")
    if target is not None:
        raise RatewrightError("Give target (a total premium) or change (0.05 for +5%), not both.")
    if current is None:
        raise RatewrightError("A change needs a current plan. Give current=, or give target=.")
    if (change := number(change, "change", above=-1)) >= 1:
        _doubt_percentage("A change", change)
    return current * (1 + change)


def _doubt_percentage(what: str, fraction: float) -> None:
    warn(
        f"{what} of {fraction:g} is {fraction:+,.0%}. If {fraction:+g}% was meant, write "
        f"{fraction / 100:g}."
    )


def change_limits(up: float | None, down: float | None) -> tuple[float, float]:
    """Give the least and greatest ratio to current; the largest fall is `up` unless given."""
    if up is None and down is None:
        raise RatewrightError("Give the largest rise or fall as a fraction, as in up=0.15.")
    rise = math.inf if up is None else number(up, "up", sign="non-negative")
    fall = min(rise, 1.0) if down is None else number(down, "down")
    check_fall(fall, "down")
    if 2 < rise < math.inf:
        _doubt_percentage("A largest rise", rise)
    return 1 - fall, 1 + rise


class CappedChanges(Result):
    """Premiums after a cap on each policy's change.

    Attributes
    ----------
    table : DataFrame
        For policies held at the floor, free, and held at the ceiling: their number, and their
        ``current``, ``uncapped`` (at the new base rate) and ``capped`` premium.
    premium : Series
        The capped premium of each row that has exposure.
    plan : Plan or None
        The proposed plan at its new base rate. It does not apply the caps itself.
    factor : float
        The multiple of the proposed base rate that pays for the caps.
    dislocation : Dislocation
        From current to capped premiums.
    up, down : float
        The largest rise and fall allowed, as positive fractions.
    """

    title: ClassVar[str] = "Capped premium changes"
    formats: ClassVar[Mapping[str, Format]] = {
        **Dislocation.formats,
        **dict.fromkeys(("uncapped", "capped", "target", "base_rate"), "amount"),
        **dict.fromkeys(("up", "down"), "percent"),
    }

    table: pd.DataFrame
    premium: pd.Series = field(repr=False)
    plan: Plan | None = field(repr=False)
    dislocation: Dislocation = field(repr=False)
    up: float | None
    down: float
    base_rate: float | None
    factor: float
    target: float
    change: float


def cap_changes(
    current: Any,
    proposed: Any,
    data: Any,
    *,
    up: float | None = None,
    down: float | None = None,
    exposure: str | None = None,
    policy: str | None = None,
    target: float | None = None,
    change: float | None = None,
) -> CappedChanges:
    """Cap each policy's change, and solve the base rate again so that the total is still met.

    The base rate b solves ``sum(clip(P(b), C * (1 - down), C * (1 + up))) = target`` over
    policies with current premium C and proposed premium P.

    Parameters
    ----------
    current, proposed, data, exposure, policy
        As in `dislocation`.
    up, down : float
        The largest rise and fall, as positive fractions. `down` is the same as `up` unless given;
        ``down=1`` leaves falls free.
    target, change : float, optional
        The total premium, or its change from current. By default, the uncapped proposed total.
    """
    least, most = change_limits(up, down)
    book = Book.read(data, exposure)
    policy = policy or summed_by([current, proposed])
    codes = book.policies(policy)
    rates = book.rates(current, "current"), book.rates(proposed, "proposed")
    before, after = (rate * book.exposure for rate in rates)
    is_plan = isinstance(proposed, Plan)
    by_row = premiums_by_scale(proposed, book) if is_plan else lambda scale: after * scale
    present = np.bincount(codes, before)
    floor, ceiling = present * least, present * most
    total = target_premium(target, change, before.sum(), after.sum())
    scale = solve_scale(
        lambda it: np.bincount(codes, by_row(it)), total, floor=floor, ceiling=ceiling
    )
    rows = by_row(scale)
    uncapped = np.bincount(codes, rows)
    capped = np.clip(uncapped, floor, ceiling)
    premium = rows * (capped / uncapped)[codes]
    held = pd.Categorical.from_codes(
        1 + np.sign(uncapped - capped).astype(int), ["At the floor", "Free", "At the ceiling"]
    )
    table = pd.DataFrame(
        {"policies": 1, "current": present, "uncapped": uncapped, "capped": capped}
    ).groupby(held, observed=False)
    plan = proposed.replace(base_rate=proposed.base_rate * scale) if is_plan else None
    return CappedChanges(
        table=table.sum().rename_axis("group"),
        premium=pd.Series(premium, index=book.data.index, name="premium"),
        plan=plan,
        dislocation=measure_dislocation(
            book, (current, None), (rates[0], premium / book.exposure), policy, {}
        ),
        up=up,
        down=round(1 - least, 15),
        base_rate=plan.base_rate if plan else None,
        factor=scale,
        target=float(total),
        change=float(capped.sum() / present.sum() - 1),
    )
