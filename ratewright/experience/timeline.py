"""Time arithmetic: dates as years, on the month or the day basis.

On the ``"month"`` basis every month is a twelfth of a year:
``t = year + (month - 1) / 12 + (day - 1) / 360``. On the ``"day"`` basis a day is 1/365 or
1/366 of its own year. A date stands for the start of its day unless `end_of_day` is set.
"""

from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ratewright.data.arguments import number
from ratewright.data.columns import Floats, find_column, number_column, refuse_rows
from ratewright.data.dates import as_date, date_column
from ratewright.errors import RatewrightError, check_choice, listed
from ratewright.experience.periods import label_months, period_months

TimeBasis = Literal["month", "day"]
TIME_BASES = ("month", "day")
Days = NDArray[np.datetime64]

LAST_YEAR = 9999
_MOST_YEARS_APART = 500


def as_days(dates: Any) -> Days:
    """Give dates that are already checked as ``datetime64[D]``."""
    if isinstance(dates, pd.Timestamp):
        dates = dates.date()
    return np.asarray(dates).astype("datetime64[D]", copy=False)


def as_day(value: Any, name: str) -> pd.Timestamp:
    """Give an option as a checked date with no time of day."""
    return as_date(value, name).normalize()


def day_column(data: pd.DataFrame, name: str, *, blanks: bool = False) -> Days:
    """Give a checked column of dates as ``datetime64[D]``."""
    return as_days(date_column(data, name, blanks=blanks))


def to_years(dates: Any, time_basis: TimeBasis = "month") -> Floats:
    """Give checked dates as times in years: 1 July 2020 is 2020.5 on the month basis."""
    check_choice("time_basis", time_basis, TIME_BASES)
    days = as_days(dates)
    unit, per_year = ("M", 12) if time_basis == "month" else ("Y", 1)
    opening = days.astype(f"datetime64[{unit}]")
    elapsed = (days - as_days(opening)).astype(np.float64)
    length = 30.0 if unit == "M" else _days_in_year(opening)
    years = 1970 + (opening.astype(np.float64) + elapsed / length) / per_year
    return np.where(np.isnat(days), np.nan, years)


def _days_in_year(year: Any) -> Floats:
    return np.asarray((as_days(year + np.timedelta64(1, "Y")) - as_days(year)).astype(np.float64))


def to_date(time: float, time_basis: TimeBasis = "month") -> pd.Timestamp:
    """Give the date nearest to a time in years; the inverse of `to_years`."""
    check_choice("time_basis", time_basis, TIME_BASES)
    time = number(time, "time", at_least=1, below=LAST_YEAR)
    if time_basis == "month":
        month, day = divmod(round((time - 1970) * 360), 30)
        opening = np.datetime64(month, "M")
        following = as_days(opening + np.timedelta64(1, "M"))
        return pd.Timestamp(min(add_days(opening, day), following)[()])
    opening = np.datetime64(int(time) - 1970, "Y")
    return pd.Timestamp(add_days(opening, round(time % 1 * float(_days_in_year(opening))))[()])


def as_time(
    value: Any, name: str, time_basis: TimeBasis = "month", *, end_of_day: bool = False
) -> float:
    """Give a date, or a number that is already in years, as a time in years."""
    if isinstance(value, Real) and not float(value) > LAST_YEAR:
        return number(value, name)
    return float(to_years(add_days(as_day(value, name), end_of_day), time_basis))


def holds_years(column: pd.Series) -> bool:
    """Say whether a column of times holds plain numbers of years rather than dates."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return False
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return not (column.to_numpy() > LAST_YEAR).any()
    values = pd.to_numeric(column.dropna().astype(object), errors="coerce")
    return bool((values <= LAST_YEAR).all())


def instant_column(data: pd.DataFrame, name: str, time_basis: TimeBasis = "month") -> Floats:
    """Give a column of dates, or of numbers that are already in years, as times in years."""
    if holds_years(find_column(data, name)):
        return number_column(data, name)
    return to_years(day_column(data, name), time_basis)


def time_column(data: pd.DataFrame, name: str) -> Floats:
    """Give times as `instant_column` does; a period (``2020Q3``, ``2020-07``) is its midpoint."""
    column = find_column(data, name)
    if column.dtype.kind != "M" and not holds_years(column):
        codes, labels = pd.factorize(column, use_na_sentinel=False)
        bounds = [label_months(label) for label in labels]
        if None not in bounds:
            return np.asarray(np.array(bounds, dtype=np.float64).mean(axis=1)[codes] / 12)
    return instant_column(data, name)


def span_columns(
    data: pd.DataFrame, period: str | None, start: str, end: str, year_start: int = 1
) -> tuple[Floats, Floats]:
    """Give the times at which each row's period opens and closes, on the month basis.

    The periods are labels in column `period`, or else run from `start` to `end`. An end on the
    last day of a month is the end of that day, so 31 March and 1 April close the same quarter.
    """
    if period is not None:
        codes, labels = pd.factorize(find_column(data, period), use_na_sentinel=False)
        opens, closes = period_months(labels, year_start)[codes].T / 12
        return opens, closes
    opens, closes = instant_column(data, start), instant_column(data, end)
    if not holds_years(find_column(data, end)):
        last = day_column(data, end)
        closes = to_years(add_days(last, is_month_end(last)))
    refuse_rows(data.index, closes <= opens, f"'{end}' is not after '{start}'", "Correct them.")
    return opens, closes


def is_month_end(dates: Any) -> NDArray[np.bool_]:
    """Say which checked dates are the last day of their month."""
    return np.asarray(month_number(add_days(dates, 1)) != month_number(dates))


def refuse_distant(labels: pd.Index, years_apart: Floats, other: str) -> None:
    """Refuse periods on another scale than a date, as 23 or a row number is beside 2024-07-01."""
    if (distant := np.abs(years_apart) > _MOST_YEARS_APART).any():
        raise RatewrightError(
            f"There are over {_MOST_YEARS_APART} years between {listed(labels[distant].tolist())} "
            f"and {other}. Write years in full, such as 2023."
        )


def month_number(dates: Any) -> NDArray[np.int64]:
    """Give the calendar month of each checked date, counted from January of year 0."""
    return as_days(dates).astype("datetime64[M]").astype(np.int64) + 1970 * 12


def month_start(months: Any) -> Days:
    """Give the first day of each month numbered as by `month_number`."""
    return as_days((np.asarray(months, dtype=np.int64) - 1970 * 12).astype("datetime64[M]"))


def add_days(dates: Any, days: Any) -> Days:
    """Move checked dates by whole days. NumPy deprecates adding a number that has no unit."""
    return np.asarray(as_days(dates) + np.asarray(days, dtype=np.int64).view("timedelta64[D]"))


def add_months(dates: Any, months: Any) -> Days:
    """Move checked dates by whole months; 31 January plus one is the last day of February."""
    days = as_days(dates)
    own = month_number(days)
    moved = month_start(own + months) + (days - month_start(own))
    return np.asarray(np.minimum(moved, add_days(month_start(own + months + 1), -1)))


def overlap(start: Any, end: Any, other_start: Any, other_end: Any) -> Floats:
    """Give the length that ``[start, end)`` shares with ``[other_start, other_end)``."""
    return np.asarray(np.maximum(np.minimum(end, other_end) - np.maximum(start, other_start), 0.0))
