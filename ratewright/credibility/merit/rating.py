"""Modifications, claim-free discounts, and the rise in manual rates that pays for them."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.credibility.labels import in_own_codes
from ratewright.credibility.merit.models import Model, Rule, as_rule
from ratewright.credibility.merit.periods import claims_and_exposure
from ratewright.data import arguments
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import (
    Floats,
    as_frame,
    level_column,
    number_column,
    refuse_rows,
    whole_column,
)
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, warn
from ratewright.formatting import Format
from ratewright.results import Result


def _reported_shares(reported: Sequence[float] | None, years: int) -> Floats:
    """Give the share reported at ages 1 to `years`; years beyond the pattern keep its last."""
    pattern = np.atleast_1d(arguments.shares(1.0 if reported is None else reported, "reported"))
    if not len(pattern) or (np.diff(pattern) < 0).any():
        raise RatewrightError(
            f"reported is {pattern.tolist()}, but must be cumulative shares that never fall, "
            "the latest year's first."
        )
    return pattern[np.minimum(np.arange(years), len(pattern) - 1)]


class Modifications(Result):
    """The modification of each insured or group.

    Attributes
    ----------
    table : DataFrame
        ``exposure, expected_claims, expected, actual, z, modification``.
    off_balance : float
        The share of manual premium that the modifications give away.
    manual_factor : float
        The factor on manual rates that restores it.
    """

    title: ClassVar[str] = "Merit modifications"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(("modification", "manual_factor"), "factor"),
        "off_balance": "percent",
    }

    table: pd.DataFrame
    off_balance: float
    manual_factor: float


def modifications(
    data: Any,
    model: Rule | float,
    *,
    by: str,
    actual: str,
    frequency: str | float,
    exposure: str | None = None,
    factor: str | float | None = None,
    severity: str | float | None = None,
    period: str | None = None,
    reported: Sequence[float] | None = None,
    premium: str | None = None,
) -> Modifications:
    """Give ``Z * actual / expected + 1 - Z`` for each insured or group.

    Parameters
    ----------
    data : table
        Rows by insured and year. All the rows of a level of `by` are added up.
    model : Model, SquareRootRule or float
        The credibility rule; a number is the structure variance of the basic model.
    by, actual : str
        Columns of the insured or group, and of claims (or of amounts, with `severity`).
    frequency : str or float
        The class's ultimate claims per unit of exposure.
    exposure : str, optional
        Column; each row is one unit if left out.
    factor : str or float, optional
        The effect on frequency of other rating factors, such as 0.75 for a 25% credit.
    severity : str or float, optional
        The mean size of a claim, when rating on amounts.
    period, reported : optional
        Column of years, and the cumulative share of claims reported by age. The latest year in
        the data is at the first age.
    premium : str, optional
        Column of manual premium, by which the off-balance is weighted; else expected experience.
    """
    frame, rule = as_frame(data), as_rule(model)
    happened, units = claims_and_exposure(frame, actual, exposure)

    def per_row(setting: str | float, name: str) -> Any:
        if isinstance(setting, str):
            return number_column(frame, setting, sign="positive")
        return arguments.number(setting, name, sign="positive")

    if isinstance(rule, Model) and (severity is None) == (rule.severity_variance > 0):
        if severity is None:
            raise RatewrightError("A model with severity_variance rates amounts. Give severity=.")
        warn("The model has no severity_variance, so amounts get the full credibility of counts.")
    if severity is None:
        refuse_rows(
            frame.index,
            happened % 1 != 0,
            f"Column '{actual}' is not a whole number of claims",
            "Give severity= if it holds amounts.",
        )
    if (period is None) != (reported is None):
        raise RatewrightError("period= and reported= go together: give both or neither.")
    ultimate = (
        units
        * per_row(frequency, "frequency")
        * per_row(1.0 if factor is None else factor, "factor")
    )
    size = per_row(1.0 if severity is None else severity, "severity")
    claims = ultimate
    if period is not None and reported is not None:
        years = whole_column(frame, period)
        pattern = _reported_shares(reported, np.size(reported))
        claims = ultimate * pattern[np.minimum(years.max() - years, len(pattern) - 1)]
    manual = (
        ultimate * size if premium is None else number_column(frame, premium, sign="non-negative")
    )
    rows = {
        "exposure": units,
        "expected_claims": claims,
        "expected": claims * size,
        "actual": happened,
        "manual": manual,
    }
    table = pd.DataFrame(rows).groupby(level_column(frame, by).array, observed=True).sum()
    table = in_own_codes(table.set_axis(pd.Index(table.index.astype(str), name=by)), frame)
    weights, expected = table.pop("manual"), table["expected_claims"]
    table["z"] = rule.credibility(expected)
    table["modification"] = rule.modification(
        table["actual"], expected, severity=ratio(table["expected"], expected, 1.0)
    )
    average = float(ratio(weights @ table["modification"], weights.sum(), 1.0))
    return Modifications(
        table=table,
        off_balance=1 - average,
        manual_factor=float(ratio(1.0, average, np.inf)),
    )


class DiscountSchedule(Result):
    """Claim-free discounts from the class average.

    Attributes
    ----------
    table : DataFrame
        By class and claim-free years: ``expected_claims``, the ``discount``, the ``credit`` that
        the last year adds, and the ``surcharge`` for each claim.
    """

    title: ClassVar[str] = "Claim-free discounts"
    formats: ClassVar[Mapping[str, Format]] = dict.fromkeys(
        ("discount", "credit", "surcharge"), "percent"
    )

    table: pd.DataFrame


def discount_schedule(
    model: Rule | float,
    *,
    frequency: float | Mapping[Any, float],
    years: int,
    reported: Sequence[float] | None = None,
    factor: float = 1.0,
) -> DiscountSchedule:
    """Give the discount after 1 to `years` claim-free years: Z at the claims expected by then.

    Parameters
    ----------
    model : Model, SquareRootRule or float
        The credibility rule; a number is the structure variance of the basic model.
    frequency : number or mapping by class
        Ultimate claims in one year. For a group, the sum over its members.
    years : int
        The longest claim-free record that is credited.
    reported : list of float, optional
        On occurrence cover, the cumulative share of a year's claims reported by each age.
    factor : float
        The effect on frequency of other rating factors.
    """
    years = arguments.whole_number(years, "years", sign="positive")
    by_class = dict(frequency) if isinstance(frequency, Mapping | pd.Series) else {"All": frequency}
    names = [level_label(name) for name in by_class]
    yearly = arguments.by_level(by_class, names, "frequency", sign="non-negative")
    yearly = yearly * arguments.number(factor, "factor", sign="positive")
    expected = np.outer(yearly, np.cumsum(_reported_shares(reported, years)))
    discount = as_rule(model).credibility(expected)
    columns = {
        "expected_claims": expected,
        "discount": discount,
        "credit": np.diff(discount, axis=1, prepend=0.0),
        "surcharge": ratio(discount, expected),
    }
    index = pd.MultiIndex.from_product(
        [list(by_class), range(1, years + 1)], names=["class", "years"]
    )
    return DiscountSchedule(
        table=pd.DataFrame({name: grid.ravel() for name, grid in columns.items()}, index=index)
    )


class OffBalance(Result):
    """What a discount-only plan costs.

    Attributes
    ----------
    table : DataFrame
        By tier, the undiscounted last: ``share, discount``, and what it ``pays`` relative to
        average cost once manual rates are raised.
    off_balance, manual_factor : float
        ``sum(share * discount)``, and ``1 / (1 - off_balance)``.
    """

    title: ClassVar[str] = "Off-balance of discounts"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(("share", "discount", "off_balance"), "percent"),
        **dict.fromkeys(("pays", "manual_factor"), "factor"),
    }

    table: pd.DataFrame
    off_balance: float
    manual_factor: float


def _manual_factor(given_away: Any) -> Any:
    if np.any(given_away >= 1):
        raise RatewrightError("The discounts give away all the premium. Lower share or discount.")
    return 1 / (1 - given_away)


def off_balance(share: Any, discount: Any) -> OffBalance:
    """Price a plan in which a `share` of manual premium gets a `discount`; lists give tiers."""
    arguments.check_aligned(share=share, discount=discount)
    portions, discounts = np.broadcast_arrays(
        np.ravel(arguments.shares(share, "share")), np.ravel(arguments.shares(discount, "discount"))
    )
    if portions.sum() > 1 + 1e-9:
        raise RatewrightError(f"The shares add to {portions.sum():.4g}. They may not exceed 1.")
    given_away = float(portions @ discounts)
    factor = _manual_factor(given_away)
    table = pd.DataFrame(
        {"share": [*portions, max(1 - portions.sum(), 0.0)], "discount": [*discounts, 0.0]},
        index=pd.Index([*map(str, range(1, len(portions) + 1)), "No discount"], name="tier"),
    )
    return OffBalance(
        table=table.assign(pays=(1 - table["discount"]) * factor),
        off_balance=given_away,
        manual_factor=factor,
    )


class OffBalanceGrid(Result):
    """`table` holds the rise in manual rates, by share discounted (down) and discount (across)."""

    title: ClassVar[str] = "Manual rate increase that pays for a discount"

    table: pd.DataFrame


def off_balance_grid(
    shares: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    discounts: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5),
) -> OffBalanceGrid:
    """Give ``1 / (1 - share * discount) - 1`` for every pair."""
    down = np.ravel(arguments.shares(shares, "shares"))
    across = np.ravel(arguments.shares(discounts, "discounts"))
    rise = _manual_factor(np.outer(down, across)) - 1
    return OffBalanceGrid(
        table=pd.DataFrame(rise, pd.Index(down, name="share"), pd.Index(across, name="discount"))
    )


def best_discount(share: Any, relativity: Any) -> Any:
    """Give the discount from manual rates that leaves the claim-free paying what they cost.

    It is ``(1 - y0) / (1 - w0 y0)``, for their `share` w0 and their later `relativity` y0 to the
    class average. It exceeds ``1 - y0``, because manual rates rise to pay for it.
    """
    arguments.check_aligned(share=share, relativity=relativity)
    cost = arguments.numbers(relativity, "relativity", sign="non-negative")
    theirs = arguments.shares(share, "share") * cost
    if np.any(theirs >= 1):
        raise RatewrightError("share times relativity must be below 1: the rest have some cost.")
    return arguments.like((1 - cost) / (1 - theirs), share, relativity)
