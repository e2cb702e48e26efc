"""Years, half-years, quarters and months: their labels and their bounds."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ratewright.data.arguments import several, whole_number
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, check_choice

Period = Literal["year", "half", "quarter", "month"]
_MONTHS = {"year": 12, "half": 6, "quarter": 3, "month": 1}
_LABEL = re.compile(r"(\d{1,4})(?:[- ]?([QH])(\d)|-(\d\d))?")


@dataclass(frozen=True)
class Calendar:
    """Numbers consecutive periods. Months are counted from January of year 0.

    A fiscal year opens in month `year_start` and is named after the year in which it opens.
    """

    period: Period = "year"
    year_start: int = 1

    def __post_init__(self) -> None:
        check_choice("period", self.period, _MONTHS)
        opening = whole_number(self.year_start, "year_start", at_least=1, at_most=12)
        object.__setattr__(self, "year_start", opening)
        if opening != 1 and self.period != "year":
            raise RatewrightError("year_start= makes fiscal years, so it needs period='year'.")

    @property
    def months(self) -> int:
        """The length of a period in months."""
        return _MONTHS[self.period]

    def number(self, month: Any) -> Any:
        """Give the number of the period that holds each month."""
        return (month - (self.year_start - 1)) // self.months

    def opening(self, number: Any) -> Any:
        """Give the first month of each period."""
        return number * self.months + self.year_start - 1

    def labels(self, numbers: Any) -> pd.Index:
        """Name periods: ``2020``, ``2020H1``, ``2020Q3``, ``2020-07``."""
        if self.period == "year":
            return pd.Index(numbers, dtype=np.int64, name="period")
        pattern = {"half": "{}H{}", "quarter": "{}Q{}", "month": "{}-{:02d}"}[self.period]
        parts = (divmod(int(number), 12 // self.months) for number in numbers)
        return pd.Index([pattern.format(year, at + 1) for year, at in parts], name="period")


def label_months(label: Any, year_start: int = 1) -> tuple[int, int] | None:
    """Give a period's first month and the month after its last, or None if it is no period."""
    if isinstance(label, pd.Period):
        first, after = label.start_time, (label + 1).start_time
        if first.day != 1 or after.day != 1:
            return None
        return first.year * 12 + first.month - 1, after.year * 12 + after.month - 1
    if not (found := _LABEL.fullmatch(level_label(label).upper())):
        return None
    if not (found[3] or found[4]):
        opening = Calendar("year", year_start).opening(int(found[1]))
        return opening, opening + 12
    months, position = {"Q": 3, "H": 6, None: 1}[found[2]], int(found[3] or found[4])
    opening = int(found[1]) * 12 + (position - 1) * months
    return (opening, opening + months) if 1 <= position <= 12 // months else None


def period_labels(periods: Any) -> pd.Index:
    """Give one period or several as an index."""
    if not len(labels := pd.Index(several(periods), name=getattr(periods, "name", None) or "year")):
        raise RatewrightError("No years were given. Give some, such as range(2019, 2024).")
    return labels


def period_months(labels: Iterable[Any], year_start: int = 1) -> NDArray[np.int64]:
    """Give a row for each period: its first month and the month after its last."""
    bounds = []
    for label in labels:
        if (months := label_months(label, year_start)) is None:
            raise RatewrightError(
                f"{label!r} is not a period. Write 2020, '2020H1', '2020Q3' or '2020-07'."
            )
        bounds.append(months)
    return np.array(bounds, dtype=np.int64).reshape(-1, 2)
