"""A bureau's trend exhibit: each kind of fit to one series, weighed against a complement."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar

import pandas as pd

from ratewright.credibility import three_way_weights
from ratewright.data.arguments import number
from ratewright.errors import RatewrightError
from ratewright.experience import TrendFit, fit_trend
from ratewright.experience.trend import TrendKind
from ratewright.formatting import Format
from ratewright.results import Result


class TrendReview(Result):
    """Several trends of one series.

    Attributes
    ----------
    table : DataFrame
        By kind of fit: ``annual_trend, r_squared, next_year``, the value fitted a year after the
        last point; with a credibility, also ``weighted_trend``.
    points : DataFrame
        By period: ``actual``, each kind's fitted value and the ``change``; with an index, also
        ``index_change`` and ``spread``.
    fits : mapping
        Each kind's `TrendFit`.
    """

    title: ClassVar[str] = "Trend review"
    formats: ClassVar[Mapping[str, Format]] = {
        **TrendFit.formats,
        **dict.fromkeys(["weighted_trend", "complement"], "change"),
    }

    table: pd.DataFrame
    points: pd.DataFrame
    credibility: float | None
    complement: float | None
    fits: Mapping[str, TrendFit] = field(repr=False)


def review_trend(
    data: Any,
    *,
    value: str,
    period: str,
    per: str | None = None,
    latest: int | None = None,
    index: str | None = None,
    index_change: str | None = None,
    projected_index_change: float | None = None,
    credibility: float | None = None,
    complement: float | None = None,
) -> TrendReview:
    """Fit linear, exponential and (given an index) index trends with `experience.fit_trend`.

    With a `credibility` Z and a `complement`, such as the countrywide trend, each is also weighted
    as ``Z * annual_trend + (1 - Z) * complement``. The other options are those of `fit_trend`.
    Put losses on the current benefit level and premium on the current rate level first.
    """
    if (credibility is None) != (complement is None):
        raise RatewrightError("Give credibility= and complement= together.")
    series: dict[str, Any] = {"value": value, "period": period, "per": per, "latest": latest}
    kinds: list[TrendKind] = ["linear", "exponential"]
    fits: dict[str, TrendFit] = {kind: fit_trend(data, kind=kind, **series) for kind in kinds}
    if any(option is not None for option in (index, index_change, projected_index_change)):
        series |= {"index": index, "index_change": index_change}
        fits["index"] = fit_trend(
            data, kind="index", projected_index_change=projected_index_change, **series
        )
    fullest = list(fits.values())[-1].table
    ahead = float(fullest["time"].iloc[-1]) + 1
    table = pd.DataFrame(
        [(fit.annual_trend, fit.r_squared, fit.predict(ahead)) for fit in fits.values()],
        index=pd.Index(list(fits), name="model"),
        columns=["annual_trend", "r_squared", "next_year"],
        dtype=float,
    )
    if credibility is not None:
        weights = three_way_weights(number(credibility, "credibility", at_least=0, at_most=1), 0.0)
        other = number(complement, "complement (a fraction: 0.05 is 5%)", above=-1, below=1)
        known = table["annual_trend"].dropna()
        table["weighted_trend"] = weights.apply(own=known, state=other, countrywide=other)
    points = fullest[["actual"]].assign(**{kind: fit.table["fitted"] for kind, fit in fits.items()})
    return TrendReview(
        table=table,
        points=points.join(fullest.filter(["change", "index_change", "spread"])),
        credibility=credibility,
        complement=complement,
        fits=fits,
    )
