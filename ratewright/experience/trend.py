"""Trend fits: exponential, linear, and a spread over an outside index."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.data.arguments import number, whole_number
from ratewright.data.arithmetic import quotient
from ratewright.data.columns import (
    Floats,
    as_frame,
    find_column,
    number_column,
    refuse_rows,
)
from ratewright.errors import RatewrightError, check_choice
from ratewright.experience.timeline import LAST_YEAR, as_time, holds_years, time_column
from ratewright.formatting import Format
from ratewright.results import Result

TrendKind = Literal["exponential", "linear", "index"]


class TrendFit(Result):
    """A fitted trend.

    Attributes
    ----------
    table : DataFrame
        A row for each point, in time order: ``time`` (years), ``actual``, ``fitted``, ``change``
        (annualised, since the point before) and ``used``; with an index, ``index_change`` and
        ``spread``.
    annual_trend, lower, upper : float
        The yearly rate of change and its confidence interval. A straight line has no constant
        rate, so for it this is the slope over the last fitted value.
    slope : float
        Per year: of the logarithm, or of the value itself for a straight line.
    level : float
        The fitted value at the last point.
    step : float or None
        The jump at the law change: a fraction, or an amount for a straight line.
    spread : float or None
        The mean yearly change less the index's.
    """

    title: ClassVar[str] = "Trend"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["annual_trend", "lower", "upper", "index_change", "spread"], "change"),
        "time": "plain",
        "level": "number",
        "r_squared": "factor",
    }

    table: pd.DataFrame
    value: str
    kind: TrendKind
    annual_trend: float
    lower: float | None = None
    upper: float | None = None
    slope: float
    level: float
    r_squared: float | None = None
    step: float | None = None
    spread: float | None = None
    step_time: float | None = field(default=None, repr=False)
    dated: bool = field(default=False, repr=False)

    def predict(self, period: Any) -> float:
        """Give the fitted value at a time, on the scale of the fit's periods."""
        when = _time_option(period, "period", self.dated)
        stepped = self.step_time is not None and when < self.step_time
        return self._curve(when, before_step=stepped)

    def factor(self, start: Any, end: Any) -> float:
        """Give the trend factor between two times. It leaves out the step at a law change."""
        first, last = _time_option(start, "start", self.dated), _time_option(end, "end", self.dated)
        opening, closing = self._curve(first), self._curve(last)
        if min(opening, closing) <= 0:
            raise RatewrightError(
                "The fitted line is not positive at both dates, so it gives no trend factor. "
                "Fit kind='exponential', or select a trend."
            )
        return closing / opening

    def _curve(self, time: float, before_step: bool = False) -> float:
        years = time - float(self.table["time"].iloc[-1])
        step = self.step if before_step and self.step else 0.0
        if self.kind == "linear":
            return self.level + self.slope * years - step
        if self.kind == "index" and years < 0:
            known = self.table.dropna(subset="fitted")
            if time >= known["time"].iloc[0]:
                return float(np.exp(np.interp(time, known["time"], np.log(known["fitted"]))))
        return float(self.level * np.exp(self.slope * years) / (1 + step))


def _time_option(value: Any, name: str, dated: bool) -> float:
    if isinstance(value, float) and value <= LAST_YEAR:
        return number(value, name)
    if not dated and not holds_years(pd.Series([value])):
        raise RatewrightError(
            f"{name}={value!r} is a date, but the trend's times are plain numbers, and the year "
            "2020 could mean its start or its middle. Give a number on the same scale."
        )
    return float(time_column(pd.DataFrame({name: [value]}), name)[0])


def fit_trend(
    data: Any,
    *,
    value: str,
    period: str,
    per: str | None = None,
    kind: TrendKind = "exponential",
    weight: str | None = None,
    latest: int | None = None,
    step: Any = None,
    index: str | None = None,
    index_change: str | None = None,
    projected_index_change: float | None = None,
    confidence: float = 0.95,
) -> TrendFit:
    """Fit a trend to a series with one row for each period.

    ``"exponential"`` is least squares on ``ln y = a + b t``, with annual trend ``exp(b) - 1``.
    ``"linear"`` is least squares on ``y = a + b t``. ``"index"`` is the index's projected change
    plus the mean past spread over it (Feldblum, "Workers' Compensation Ratemaking").

    Parameters
    ----------
    data : table
    value, per : str
        The series is `value`, or ``value / per``: losses per claim, premium per exposure.
    period : str
        Numbers of years, dates, or periods such as ``2020Q3``. It may be the table's index.
    weight : str, optional
        Regression weights.
    latest : int, optional
        Fit only this many of the latest points.
    step : date or float, optional
        A law change. Points from then on get their own level, so the jump is not read as trend.
    index, index_change : str, optional
        An outside index: its level, or its yearly rate of change up to each point.
    projected_index_change : float, optional
        The index's future yearly change for ``kind="index"``; by default its latest.
    confidence : float
        Of the interval round the annual trend.
    """
    check_choice("kind", kind, ("exponential", "linear", "index"))
    confidence = number(confidence, "confidence", above=0, below=1)
    frame = as_frame(data)
    if period in frame.index.names and period not in frame.columns:
        frame = frame.assign(**{period: frame.index.get_level_values(period)})
    times = time_column(frame, period)
    refuse_rows(
        frame.index,
        pd.Index(times).duplicated(keep=False),
        f"Column '{period}' repeats a time",
        "Total the data to one row for each period.",
    )
    frame, times = frame.iloc[np.argsort(times)], np.sort(times)
    used = np.ones(len(frame), dtype=bool)
    if latest is not None:
        used[: -whole_number(latest, "latest", at_least=2)] = False
    if used.sum() < 2 + (step is not None):
        raise RatewrightError(
            f"A trend needs two points, and three with a step, but has {used.sum()}."
        )
    actual = number_column(frame, value, blanks=True)
    if per is not None:
        actual = quotient(actual, number_column(frame, per, sign="non-negative", blanks=True))
    name = value if per is None else f"{value} per {per}"
    remedy = "Correct or remove them, or fit fewer points with latest=."
    refuse_rows(frame.index, used & np.isnan(actual), f"'{name}' is blank or undefined", remedy)
    if kind != "linear":
        problem = f"An {kind} trend needs positive values, but '{name}' is zero or negative"
        refuse_rows(frame.index, used & (actual <= 0), problem, remedy)

    table = pd.DataFrame(
        {"time": times, "actual": actual, "fitted": np.nan, "change": _yearly(actual, times)},
        index=pd.Index(find_column(frame, period), name="period"),
    ).assign(used=used)
    if index is not None and index_change is not None:
        raise RatewrightError("Give index= or index_change=, not both.")
    if index is not None:
        table["index_change"] = _yearly(number_column(frame, index, sign="positive"), times)
    elif index_change is not None:
        table["index_change"] = number_column(frame, index_change, blanks=True)
    if "index_change" in table:
        table["spread"] = table["change"] - table["index_change"]

    dated = not holds_years(find_column(frame, period))
    if kind == "index":
        if "spread" not in table or step is not None or weight is not None:
            raise RatewrightError(
                "kind='index' needs index= or index_change=, and takes no step= or weight=."
            )
        figures = _follow_index(table, projected_index_change)
    else:
        if projected_index_change is not None:
            raise RatewrightError("projected_index_change= is only for kind='index'.")
        weights = np.ones(len(frame))
        if weight is not None:
            weights[used] = number_column(frame[used], weight, sign="positive")
        step_time = None
        if step is not None:
            step_time = as_time(step, "step") if dated else _time_option(step, "step", dated)
        figures = _regress(table, kind == "exponential", weights, step_time, confidence)
    if "spread" in table:
        figures["spread"] = float(table["spread"][used].iloc[1:].mean())
    return TrendFit(table=table, value=name, kind=kind, dated=dated, **figures)


def _yearly(values: Floats, times: Floats) -> Floats:
    growth = quotient(values[1:], values[:-1])
    return np.append(np.nan, np.where(growth > 0, growth, np.nan) ** (1 / np.diff(times)) - 1)


def _regress(
    table: pd.DataFrame, logged: bool, weights: Floats, step_time: float | None, confidence: float
) -> dict[str, Any]:
    """Fit the line, fill in ``table["fitted"]`` and give the figures of a `TrendFit`."""
    from statsmodels.regression.linear_model import WLS

    times, used = table["time"].to_numpy(), table["used"].to_numpy()
    columns = [np.ones(len(times)), times - times[-1]]
    if step_time is not None:
        before = times < step_time
        if before[used].all() or not before[used].any():
            raise RatewrightError(
                "A step needs fitted points on both sides of it. Leave step= out."
            )
        columns.append(-before.astype(np.float64))
    design, actual = np.column_stack(columns), table["actual"].to_numpy()[used]
    fit = WLS(np.log(actual) if logged else actual, design[used], weights[used]).fit()
    line = design @ fit.params
    table["fitted"] = np.where(used, np.exp(line) if logged else line, np.nan)
    level = float(table["fitted"].iloc[-1])

    def as_rate(slope: float) -> float:
        return float(np.expm1(slope)) if logged else slope / level if level > 0 else np.nan

    slope = float(fit.params[1])
    figures = {"annual_trend": as_rate(slope), "slope": slope, "level": level}
    if fit.df_resid > 0:
        lower, upper = fit.conf_int(1 - confidence)[1]
        figures |= {"lower": as_rate(float(lower)), "upper": as_rate(float(upper))}
    if np.ptp(actual) > 1e-12 * np.abs(actual).max():
        figures["r_squared"] = float(fit.rsquared)
    if step_time is not None:
        jump = fit.params[2]
        figures |= {"step": float(np.expm1(jump) if logged else jump), "step_time": step_time}
    return figures


def _follow_index(table: pd.DataFrame, projected: float | None) -> dict[str, Any]:
    """Chain index change plus mean spread through the last point, filling ``table["fitted"]``."""
    used = table[table["used"]]
    later = used.iloc[1:]
    unusable = ~(later["index_change"] > -1)
    refuse_rows(later.index, unusable, "The index change is blank or -100%", "Correct them.")
    spread = float(later["spread"].mean())
    if projected is None:
        projected = later["index_change"].iloc[-1]
    trend = number(projected, "projected_index_change", above=-1) + spread
    number(min(trend, later["index_change"].min() + spread), "Index change plus spread", above=-1)
    growth = np.log1p(later["index_change"].to_numpy() + spread) * np.diff(used["time"])
    path = np.append(0.0, np.cumsum(growth))
    level = float(used["actual"].iloc[-1])
    table.loc[table["used"], "fitted"] = level * np.exp(path - path[-1])
    return {"annual_trend": trend, "slope": float(np.log1p(trend)), "level": level}
