"""Trend periods, and the one-step and two-step factors that span them."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.data.arguments import by_label, number, numbers
from ratewright.data.columns import (
    Floats,
    as_frame,
    level_column,
    number_column,
)
from ratewright.errors import RatewrightError, check_choice, listed, warn
from ratewright.experience.periods import period_labels, period_months
from ratewright.experience.timeline import as_time, refuse_distant, span_columns, to_date
from ratewright.experience.trend import TrendFit
from ratewright.experience.writing import Writing, as_writing, term_in_years, within
from ratewright.formatting import Format
from ratewright.results import Result

TrendBasis = Literal["calendar", "accident", "policy", "written"]
_EARNED_BASES = ("calendar", "accident")
_BASES = (*_EARNED_BASES, "policy", "written")


class TrendFactors(Result):
    """Trend factors from past periods to the future policies.

    Attributes
    ----------
    table : DataFrame
        By period: the average ``written_date`` and ``earned_date`` (which is the average accident
        date), the ``years`` to the future policies and the ``factor``. In two steps also
        ``first_years``, ``first_factor``, ``second_years`` and ``second_factor``.
    """

    title: ClassVar[str] = "Trend factors"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["first_factor", "second_factor"], "factor"),
        "trend": "change",
    }

    table: pd.DataFrame
    basis: TrendBasis
    trend: float
    future_written_date: pd.Timestamp
    future_earned_date: pd.Timestamp
    year_start: int = field(repr=False)

    @property
    def factors(self) -> pd.Series:
        """The trend factor of each period."""
        return self.table["factor"]


class TrendPeriod(Result):
    """The average accident dates of the experience and of the future policies."""

    title: ClassVar[str] = "Trend period"

    table: pd.DataFrame
    start: pd.Timestamp
    end: pd.Timestamp
    years: float


def _mean_term(term_months: Any) -> float:
    if not isinstance(term_months, Mapping):
        return term_in_years(term_months)
    shares = numbers(list(term_months.values()), "The share of each term", at_least=0)
    total = number(shares.sum(), "The sum of the terms' shares", above=0)
    return float(shares @ [term_in_years(months) for months in term_months] / total)


def _future_written(effective: Any, months_in_effect: float) -> float:
    months = number(months_in_effect, "months_in_effect", at_least=0)
    return as_time(effective, "effective") + months / 24


def _written_dates(middles: Floats, basis: str, term: float) -> Floats:
    check_choice("basis", basis, _BASES)
    return middles - term / 2 if basis in _EARNED_BASES else middles


def _check_span(years: Floats, labels: pd.Index) -> None:
    refuse_distant(labels, years, "effective=")
    if (years < 0).any():
        warn(
            f"The trend period is negative for {listed(labels[years < 0].tolist())}: the new rates "
            "come before the experience. Check effective=."
        )


def trend_factors(
    years: Any,
    trend: float | TrendFit,
    *,
    effective: Any,
    basis: TrendBasis = "calendar",
    term_months: float | Mapping[float, float] = 12,
    months_in_effect: float = 12,
    latest: Any = None,
    latest_basis: TrendBasis = "written",
    latest_average: float | None = None,
    averages: Any = None,
    past_trend: float | TrendFit | None = None,
    writing: Writing | None = None,
    year_start: int = 1,
) -> TrendFactors:
    """Give the factors that carry losses, premium or exposure forward to the future policies.

    In one step the factor is ``(1 + trend) ** years`` between average dates. In two steps, the
    first reaches the `latest` point, by ``latest_average / averages`` or at `past_trend`, and
    the second runs on from there at `trend`.

    Parameters
    ----------
    years : iterable
        Years, or periods such as ``"2020Q3"``.
    trend : float or TrendFit
        The annual trend.
    effective, months_in_effect
        When the new rates start, and how long policies will be written at them.
    basis, latest_basis : {"calendar", "accident", "policy", "written"}
        Calendar (earned) and accident periods are centred on their middle. Policy and written
        periods are written at their middle and earned half a term later. Trend losses by
        ``"accident"`` and premium by ``"calendar"``: under `writing` the two differ.
    term_months : float or mapping
        The term, or each term's share of premium: ``{12: 0.6, 6: 0.4}``.
    latest : period, optional
        The latest point of the series, which makes two steps.
    latest_average, averages
        The on-level average premium of the latest point and of each period.
    past_trend : float or TrendFit, optional
        The trend up to the latest point, in place of the averages.
    writing : Writing, optional
        When past policies were written, if not evenly; it gives their true average dates.
    year_start : int
        The month in which a fiscal year opens.
    """
    labels, term, rate = period_labels(years), _mean_term(term_months), _rate(trend, "trend")
    bounds = period_months(labels, year_start) / 12
    written = _written_dates(bounds.mean(axis=1), basis, term)
    earned = written + term / 2
    if writing is not None:
        if isinstance(term_months, Mapping):
            raise RatewrightError("writing= needs a single term. Trend each term separately.")
        written, earned = _true_dates(as_writing(writing), labels, bounds, basis, term, year_start)
    future = _future_written(effective, months_in_effect)
    # A growing book earns its young policies, so its two average dates are not half a term
    # apart: losses follow the accident date and premium the written date.
    past = earned - term / 2 if basis == "accident" else written
    span = future - past
    _check_span(span, labels)
    table = pd.DataFrame(
        {
            "written_date": [to_date(time) for time in written],
            "earned_date": [to_date(time) for time in earned],
            "years": span,
        },
        index=labels,
    )
    by_averages = [option is not None for option in (latest_average, averages)]
    if latest is None and past_trend is None and not any(by_averages):
        table["factor"] = (1 + rate) ** span
    elif latest is None or by_averages != [past_trend is None] * 2:
        raise RatewrightError(
            "Two steps need latest=, with either past_trend= or both latest_average= and averages=."
        )
    else:
        middle = period_months([latest], year_start).mean(axis=1) / 12
        turn = _written_dates(middle, latest_basis, term)[0]
        table["first_years"] = turn - past
        if past_trend is None:
            newest = number(latest_average, "latest_average", above=0)
            table["first_factor"] = newest / by_label(averages, labels, "averages", above=0)
        else:
            table["first_factor"] = (1 + _rate(past_trend, "past_trend")) ** (turn - past)
        table["second_years"] = future - turn
        table["second_factor"] = (1 + rate) ** (future - turn)
        table["factor"] = table["first_factor"] * table["second_factor"]
    return TrendFactors(
        table=table,
        basis=basis,
        trend=rate,
        year_start=year_start,
        future_written_date=to_date(future),
        future_earned_date=to_date(future + term / 2),
    )


def _rate(trend: float | TrendFit, name: str) -> float:
    if not isinstance(trend, TrendFit):
        return number(trend, f"{name} (a fraction: 0.05 is 5%)", above=-1, below=1)
    if trend.kind == "linear":
        raise RatewrightError(
            f"{name}= is a straight line, which does not compound. Use its .factor(start, end), "
            "or pass its .annual_trend to compound that."
        )
    return trend.annual_trend


def _true_dates(
    writing: Writing, labels: pd.Index, bounds: Floats, basis: str, term: float, year_start: int
) -> tuple[Floats, Floats]:
    if basis in _EARNED_BASES:
        exposure = writing.exposure(labels, term_months=term * 12, year_start=year_start)
        written, earned = exposure["written_date"].to_numpy(), exposure["earned_date"].to_numpy()
    else:
        written = np.full(len(labels), np.nan)
        for at, (opens, closes) in enumerate(bounds):
            dates, amounts = writing.policies(opens, closes)
            if (amounts := amounts * within(dates, opens, closes)).any():
                written[at] = np.average(dates, weights=amounts)
        earned = written + term / 2
    if (empty := np.isnan(written)).any():
        raise RatewrightError(f"writing= has no exposure in {listed(labels[empty].tolist())}.")
    return written, earned


def trend_period(
    data: Any,
    *,
    effective: Any,
    basis: str = "basis",
    period: str | None = None,
    start: str = "start",
    end: str = "end",
    weight: str | None = None,
    term_months: float | Mapping[float, float] = 12,
    months_in_effect: float = 12,
) -> TrendPeriod:
    """Give one trend period for a blend of experience periods, by averaging their dates.

    Each row has a `basis` (see `trend_factors`), a `period` label or a `start` and an `end`,
    and optionally a `weight`.
    """
    frame, term = as_frame(data), _mean_term(term_months)
    middles = np.mean(span_columns(frame, period, start, end), axis=0)
    bases = level_column(frame, basis).astype(str).to_numpy()
    dates = [_written_dates(*row, term) + term / 2 for row in zip(middles, bases, strict=True)]
    weights = np.ones(len(frame))
    if weight is not None:
        weights = number_column(frame, weight, sign="non-negative")
    weights = weights / number(weights.sum(), "The sum of the weights", above=0)
    past, future = float(weights @ dates), _future_written(effective, months_in_effect) + term / 2
    _check_span(np.array([future - past]), pd.Index(["the blend"]))
    table = pd.DataFrame(
        {"basis": bases, "earned_date": [to_date(float(at)) for at in dates], "weight": weights},
        index=frame.index,
    )
    return TrendPeriod(table=table, start=to_date(past), end=to_date(future), years=future - past)
