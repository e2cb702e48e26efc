"""How a policy earns over its term: evenly, by season, or by its age."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ratewright.data.arguments import number, numbers
from ratewright.data.arithmetic import quotient
from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError, check_choice
from ratewright.experience.timeline import (
    TIME_BASES,
    TimeBasis,
    add_days,
    add_months,
    month_number,
    month_start,
    to_years,
)

# Dates inside a ledger are days since 1970; a number stands for the start of its day.
DayNumbers = NDArray[np.signedinteger[Any]]

# Above the days of any term, and prime, so that keys made with it hash well.
_TERM_KEY = 40_009


@dataclass(frozen=True)
class EarningPattern:
    """Uneven earning. Make one with `by_calendar` or `by_age`.

    The share of a policy that is earned is the weight elapsed over the weight of its whole term.
    """

    weights: tuple[float, ...]
    follows: Literal["calendar", "age"]
    step_months: float | None = None

    def __post_init__(self) -> None:
        weights = numbers(self.weights, "Each earning weight", at_least=0).ravel()
        number(weights.sum(), "The sum of the earning weights", above=0)
        object.__setattr__(self, "weights", tuple(weights.tolist()))
        if self.follows == "calendar" and 12 % len(weights):
            raise RatewrightError(
                f"{len(weights)} weights do not divide a year. Give 12 months or 4 quarters."
            )
        if self.step_months is not None:
            number(self.step_months, "step_months", above=0)

    @classmethod
    def by_calendar(cls, weights: Any) -> "EarningPattern":
        """Earn by season: a weight for each month, or each quarter, from January."""
        return cls(weights, "calendar")

    @classmethod
    def by_age(cls, weights: Any, step_months: float | None = None) -> "EarningPattern":
        """Earn by policy age: a weight for each `step_months` from inception.

        The weights must then reach the end of the longest term. Without `step_months` they
        divide each policy's own term into equal parts, whatever its length.
        """
        return cls(weights, "age", step_months)


def term_years(effective: DayNumbers, expiry: DayNumbers) -> Floats:
    """Give terms in years, whole months first, so that a policy of a leap year is still 1."""
    keys = effective.astype(np.int64) * _TERM_KEY + (expiry - effective)
    codes, distinct = pd.factorize(keys, size_hint=_TERM_KEY)
    opens = (distinct // _TERM_KEY).astype("datetime64[D]")
    closes = add_days(opens, distinct % _TERM_KEY)
    months = month_number(closes) - month_number(opens)
    months -= add_months(opens, months) > closes
    days = (closes - add_months(opens, months)).astype(np.float64)
    return np.asarray((months / 12 + days / 365.25)[codes])


class Clock:
    """Gives the share of a term that is left on a day, by table look-up."""

    def __init__(
        self, first: int, last: int, time_basis: TimeBasis, pattern: EarningPattern | None
    ) -> None:
        check_choice("time_basis", time_basis, TIME_BASES)
        if pattern is not None and not isinstance(pattern, EarningPattern):
            raise RatewrightError(
                "earning= takes EarningPattern.by_calendar(...) or EarningPattern.by_age(...)."
            )
        self._first, self.pattern = first, pattern

        def reading(days: Any) -> Floats:
            # Whole 360ths keep the month basis free of rounding.
            monthly = time_basis == "month"
            return np.round(to_years(days) * 360) if monthly else days.astype(np.float64)

        days = np.arange(first, last + 1).astype("datetime64[D]")
        self._time = self._weight = reading(days)
        if pattern is not None and pattern.follows == "calendar":
            months = np.arange(int(month_number(days[0])), int(month_number(days[-1])) + 2)
            monthly = np.repeat(pattern.weights, 12 // len(pattern.weights))[months[:-1] % 12]
            knots = reading(month_start(months))
            self._weight = np.interp(self._time, knots, np.append(0.0, np.cumsum(monthly)))

    def _left(self, table: Floats, effective: Any, expiry: Any, day: Any) -> Floats:
        opens, closes = table[effective - self._first], table[expiry - self._first]
        now = table[np.clip(day, effective, expiry) - self._first]
        return quotient(closes - now, closes - opens)

    def time_left(self, effective: DayNumbers, expiry: DayNumbers, day: Any) -> Floats:
        """Give the pro rata share of each term that is left at the start of `day`."""
        return self._left(self._time, effective, expiry, day)

    def unearned(self, effective: DayNumbers, expiry: DayNumbers, day: Any) -> Floats:
        """Give the share that is unearned at the start of `day`; NaN if it can never earn."""
        left = self._left(self._weight, effective, expiry, day)
        if self.pattern is None or self.pattern.follows == "calendar":
            return left
        earned = np.append(0.0, np.cumsum(self.pattern.weights))
        steps: Any = len(earned) - 1.0
        if self.pattern.step_months is not None:
            steps = term_years(effective, expiry) * 12 / self.pattern.step_months
        knots = np.arange(len(earned))
        share = quotient(
            np.interp((1 - left) * steps, knots, earned), np.interp(steps, knots, earned)
        )
        # A day or two beyond the pattern is a quirk of the dates, not a longer term.
        beyond = (steps - knots[-1]) * (self.pattern.step_months or 0) > 0.1
        return np.where(beyond, np.nan, 1 - share)
