"""Regions of (policy date, exposure date, valuation date), and totals of transactions over them.

The coordinates are Commodore's ("A Database in 3-D"): ``x`` is the policy date, ``y`` the lag to
the exposure or accident date, and ``z`` the further lag to the transaction, all in years.
"""

from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from ratewright.data.arguments import number
from ratewright.data.columns import Floats, as_frame, find_column, number_column, refuse_rows
from ratewright.errors import RatewrightError, check_choice
from ratewright.experience.quadrature import TIE
from ratewright.experience.timeline import (
    add_days,
    as_day,
    as_time,
    day_column,
    holds_years,
    instant_column,
    to_years,
)
from ratewright.experience.writing import within

Organisation = Literal["policy", "accident", "calendar", "policy_accident"]


class Centre(NamedTuple):
    """The mean coordinates of a region, in years."""

    policy_date: float
    exposure_lag: float
    valuation_lag: float

    @property
    def exposure_date(self) -> float:
        """The mean exposure or accident date."""
        return self.policy_date + self.exposure_lag

    @property
    def valuation_date(self) -> float:
        """The mean transaction date."""
        return self.exposure_date + self.valuation_lag


@dataclass(frozen=True)
class Region:
    """The policy, exposure and valuation dates that one reported figure covers.

    Times are dates or numbers of years. With no status the region is valued at ultimate.

    Parameters
    ----------
    basis : {"policy", "accident", "calendar", "policy_accident"}
        The date that must lie in the period; for ``"policy_accident"`` both of those must.
    start, end
        The period ``[start, end)``, by default a year. Equal, they give a single date.
    as_of, since
        Count transactions to the end of `as_of`, and after the end of `since`.
    policy_age, accident_age : float
        Instead, count those within so many years of their own policy or accident date. An
        accident year "at 12 months" is not an accident age: it is `as_of` the year's end.
    """

    basis: Organisation
    start: Any
    end: Any = None
    _: KW_ONLY
    as_of: Any = None
    since: Any = None
    policy_age: float | None = None
    accident_age: float | None = None
    opens: float = field(init=False, repr=False)
    closes: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        check_choice("basis", self.basis, get_args(Organisation))
        opens = as_time(self.start, "start")
        closes = opens + 1 if self.end is None else as_time(self.end, "end")
        object.__setattr__(self, "opens", opens)
        object.__setattr__(self, "closes", closes)
        if closes < opens or (closes == opens and self.basis not in ("policy", "accident")):
            raise RatewrightError(f"The period must end after it starts, not at {self.end!r}.")
        ages = {"policy_age": self.policy_age, "accident_age": self.accident_age}
        given = [number(age, name, at_least=0) for name, age in ages.items() if age is not None]
        if len(given) + (self.as_of is not None or self.since is not None) > 1:
            raise RatewrightError(
                "Give one status: as_of= and since=, policy_age= or accident_age=."
            )
        if self.basis != "calendar" and self.window[0] >= self.window[1]:
            raise RatewrightError("since= must come before as_of=.")

    @property
    def window(self) -> tuple[float, float]:
        """The times between which transactions count."""
        first = -np.inf if self.since is None else as_time(self.since, "since", end_of_day=True)
        last = np.inf if self.as_of is None else as_time(self.as_of, "as_of", end_of_day=True)
        if self.basis == "calendar":
            return max(first, self.opens), min(last, self.closes)
        return first, last

    def holds(self, policy: Floats, exposure: Floats, valuation: Floats) -> Any:
        """Say which points, given by their three dates in years, lie in the region."""
        start = _instant(self.start)
        end = start + 1 if self.end is None else _instant(self.end)
        dates = {"policy": [policy], "accident": [exposure], "calendar": [valuation]}
        inside = np.ones(len(policy), dtype=bool)
        for times in dates.get(self.basis, [policy, exposure]):
            inside &= within(times, start, max(end, start + 2 * TIE))
        if self.as_of is not None:
            inside &= valuation <= _instant(self.as_of) + TIE
        if self.since is not None:
            inside &= valuation > _instant(self.since) + TIE
        for age, origin in [(self.policy_age, policy), (self.accident_age, exposure)]:
            if age is not None:
                inside &= valuation - origin <= age + TIE
        return inside


def _ordered_years(days: Any) -> Floats:
    """Give times on the month basis, but with the 31st just before the 1st that it equals."""
    times = to_years(days)
    return np.where(times == to_years(add_days(days, 1)), times - 100 * TIE, times)


def _instant(value: Any) -> float:
    if isinstance(value, Real) and holds_years(pd.Series([value])):
        return float(value)
    return float(_ordered_years(as_day(value, "A date")))


def centre_of(moments: Floats, region: Region) -> Centre:
    """Give the centre from the level and its three first moments."""
    if not moments[0]:
        raise RatewrightError(f"The total over {region} is zero, so it has no centre.")
    return Centre(*(moments[1:] / moments[0]).tolist())


class Transactions:
    """Amounts of one statistic, each at its policy, exposure and valuation date.

    The dates are columns of dates or of years. Amounts may be negative, and a valuation date may
    come first, as for premium paid in advance. `Ledger.movements` gives such a table.
    """

    def __init__(
        self,
        data: Any,
        *,
        amount: str = "amount",
        policy_date: str = "policy_date",
        exposure_date: str = "exposure_date",
        valuation_date: str = "valuation_date",
    ) -> None:
        frame = as_frame(data)
        self._amounts = number_column(frame, amount).copy()
        self._dates = [
            instant_column(frame, name).copy()
            if holds_years(find_column(frame, name))
            else _ordered_years(day_column(frame, name))
            for name in (policy_date, exposure_date, valuation_date)
        ]
        early = self._dates[1] < self._dates[0] - TIE
        refuse_rows(
            frame.index, early, f"'{exposure_date}' is before '{policy_date}'", "Correct them."
        )

    @property
    def term_months(self) -> float:
        """The longest lag from a policy date to an exposure date, in whole months."""
        return float(np.ceil(12 * (self._dates[1] - self._dates[0]).max(initial=1 / 12) - 1e-4))

    def _moments(self, region: Region) -> Floats:
        inside = region.holds(*self._dates)
        policy, exposure, valuation = (times[inside] for times in self._dates)
        points = np.stack([np.ones(len(policy)), policy, exposure - policy, valuation - exposure])
        return np.asarray(points @ self._amounts[inside])

    def level(self, region: Region) -> float:
        """Give the total over a region."""
        return float(self._moments(region)[0])

    def centre(self, region: Region) -> Centre:
        """Give the amount-weighted mean dates over a region."""
        return centre_of(self._moments(region), region)
