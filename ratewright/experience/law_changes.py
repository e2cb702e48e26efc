"""How a law change biases ratemaking data, and the corrections (Chernick).

The model book has no growth and no real trend, so whatever moves is bias.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.arguments import number, several, whole_number
from ratewright.data.arithmetic import quotient
from ratewright.data.columns import Floats, as_frame, number_column
from ratewright.errors import RatewrightError, check_choice, listed
from ratewright.experience.development import Average, develop
from ratewright.experience.discounting import Timing, present_value
from ratewright.experience.expenses import gross_rate, permissible_loss_ratio
from ratewright.experience.on_level import APPLIES, parallelogram
from ratewright.experience.timeline import add_days, month_start
from ratewright.experience.trend import fit_trend
from ratewright.formatting import Format
from ratewright.results import Result


class LawChange(Result):
    """The distortions that follow a law change.

    Attributes
    ----------
    table : DataFrame
        By quarter end: ``moving_paid`` (12 months), the ``correction`` that restates it at the
        new law's level, its apparent annual trend over each window (``trend_12``, which is all
        bias), ``reserves``, ``incurred`` and ``reserve_ratio``.
    factors : DataFrame
        By age in quarters: paid factors to ultimate under the ``old`` and ``new`` law, and those
        that a ``mixed`` triangle gives, with its ``mixed_link`` ratios.
    ultimates : DataFrame
        By accident year: the mixed triangle's ``estimate``, the ``true`` ultimate, the ``error``,
        and the ``correction`` that removes it.
    investment : DataFrame
        By law: ``total``, ``present_value`` and ``investment_income`` as a share of losses.
    """

    title: ClassVar[str] = "Law change"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["correction", "reserve_ratio", "old", "new", "mixed"], "factor"),
        **dict.fromkeys(["cost_change", "error"], "change"),
        **{f"trend_{points}": "change" for points in range(2, 101)},
        "mixed_link": "factor",
        "investment_income": "percent",
        "age": "plain",
    }

    table: pd.DataFrame
    factors: pd.DataFrame
    ultimates: pd.DataFrame
    investment: pd.DataFrame
    effective: pd.Timestamp
    valuation: pd.Timestamp
    cost_change: float


def law_change(
    data: Any,
    *,
    old: str,
    new: str,
    year: int,
    quarter: str = "quarter",
    cost_ratio: float | None = None,
    share: float = 1.0,
    windows: Sequence[int] = (12, 6),
    valuation_quarter: int = 13,
    average: Average = "simple",
    latest: int | None = 3,
    discount_rate: float = 0.06,
    timing: Timing = "end",
) -> LawChange:
    """Run the usual trend, development and reserve calculations across a change of law.

    Parameters
    ----------
    data : table
        A row for each `quarter` (1, 2, ...) from the start of an accident year.
    old, new : str
        Incremental payments per exposure under each law, on one scale, so that their totals carry
        the change in cost. Blanks after a pattern ends are zeros.
    year : int
        The law applies to all accidents from 1 January of this year. A mid-year or phased-in law
        splits an accident year, which this model does not cover.
    cost_ratio : float, optional
        The new total over the old, for patterns that are given as shares.
    share : float
        In a choice system, the share of insureds under the new law.
    windows : sequence of int
        The numbers of quarterly points in the trend fits.
    valuation_quarter : int
        The mixed triangle is valued this many quarters after the change.
    average, latest
        How its link ratios are averaged; see `develop`.
    discount_rate, timing
        The annual yield, and when in its quarter a payment falls.
    """
    before, after = _patterns(as_frame(data), quarter, old, new)
    if cost_ratio is not None:
        after = after * number(cost_ratio, "cost_ratio", above=0) * before.sum() / after.sum()
    taken = number(share, "share", at_least=0, at_most=1)
    after = (1 - taken) * before + taken * after
    first_year = whole_number(
        year, "year (the law starts on its 1 January)", above=1600, below=9000
    )
    points = [whole_number(window, "Each trend window", at_least=2) for window in several(windows)]
    valued = whole_number(valuation_quarter, "valuation_quarter", at_least=1, at_most=400)

    def quarter_end(quarters: Any) -> Any:
        return add_days(month_start(first_year * 12 + 3 * quarters), -1)

    table = _transition(before, after, points)
    table.index = pd.DatetimeIndex(quarter_end(np.arange(len(table))), name="quarter_end")
    factors, ultimates = _mixed_triangle(before, after, first_year, valued, average, latest)
    investment = pd.DataFrame(
        [
            (paid.sum(), present_value(paid, discount_rate, periods_per_year=4, timing=timing))
            for paid in (before, after)
        ],
        index=pd.Index(["old", "new"], name="law"),
        columns=["total", "present_value"],
    )
    investment["investment_income"] = 1 - investment["present_value"] / investment["total"]
    return LawChange(
        table=table,
        factors=factors,
        ultimates=ultimates,
        investment=investment,
        effective=pd.Timestamp(first_year, 1, 1),
        valuation=pd.Timestamp(quarter_end(valued)[()]),
        cost_change=float(after.sum() / before.sum() - 1),
    )


def _patterns(frame: pd.DataFrame, quarter: str, old: str, new: str) -> tuple[Floats, Floats]:
    quarters = number_column(frame, quarter)
    if (wrong := np.sort(quarters) != np.arange(1, len(frame) + 1)).any() or frame.empty:
        raise RatewrightError(
            f"Column '{quarter}' must run 1, 2, 3, ... with no gap or repeat, but goes wrong at "
            f"quarter {listed((np.flatnonzero(wrong)[:1] + 1).tolist() or [1])}."
        )
    frame, patterns = frame.iloc[np.argsort(quarters)], []
    for name in (old, new):
        stated = np.flatnonzero(~np.isnan(number_column(frame, name, blanks=True)))
        paid = number_column(frame.iloc[: stated.max(initial=0) + 1], name)
        number(paid.sum(), f"The total of '{name}'", above=0)
        patterns.append(np.pad(paid, (0, max(len(frame), 4) - len(paid))))
    return patterns[0], patterns[1]


def _transition(before: Floats, after: Floats, windows: Sequence[int]) -> pd.DataFrame:
    """Give the quarterly table, from the eve of the change until every window has cleared it."""
    length, history = len(before), max(windows, default=1) - 1
    elapsed = np.arange(length + history + 1)
    shift = np.append(0.0, np.cumsum(after - before))
    moving = before.sum() + shift[np.clip(np.arange(-history, len(elapsed)), 0, length)]
    paid = moving[history:]
    table = pd.DataFrame({"moving_paid": paid, "correction": quotient(after.sum(), paid)})
    series = pd.DataFrame({"moving_paid": moving, "time": np.arange(len(moving)) / 4})
    series.index -= history
    for points in windows:
        table[f"trend_{points}"] = [
            fit_trend(
                series.loc[at - points + 1 : at], value="moving_paid", period="time"
            ).annual_trend
            for at in elapsed
        ]
    ages = np.arange(1, length + 1)
    old, new = (part.sum() * np.minimum(ages, 4) / 4 - part.cumsum() for part in (before, after))
    # At a quarter end the accident years' ages are four apart, and the younger ones are new.
    lag = elapsed[:, None] - ages
    table["reserves"] = (np.where(lag >= 0, new, old) * (lag % 4 == 0)).sum(axis=1)
    table["incurred"] = before.sum() + np.minimum(elapsed / 4, 1) * (after.sum() - before.sum())
    return table.assign(reserve_ratio=table["reserves"] / table["incurred"])


def _mixed_triangle(
    before: Floats, after: Floats, year: int, valued: int, average: Average, latest: int | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    length = len(before)
    youngest = 4 + valued % 4
    ages = np.append(np.arange(youngest, length, 4), length)
    rows = len(ages) + (3 if latest is None else whole_number(latest, "latest", at_least=1))
    years = year + (valued - youngest) // 4 - np.arange(rows)[::-1]
    is_new = years >= year
    old, new = before.cumsum()[ages - 1], after.cumsum()[ages - 1]
    observed = ages <= (valued - 4 * (years - year))[:, None]
    cells = np.where(observed, np.where(is_new[:, None], new, old), np.nan)
    triangle = pd.DataFrame(cells, index=pd.Index(years, name="accident_year"), columns=ages)
    # Nothing can be developed from an age at which a law has paid nothing yet.
    begun = np.minimum(old, new) > 0
    triangle = triangle.loc[:, np.minimum.accumulate(begun[::-1])[::-1]].dropna(how="all")
    mixed = develop(triangle, average=average, latest=latest)
    factors = pd.DataFrame(
        {"old": quotient(before.sum(), old), "new": quotient(after.sum(), new)},
        index=pd.Index(ages, name="age"),
    ).assign(mixed=mixed.factors["factor"], mixed_link=mixed.factors["link"])
    ultimates = mixed.table.rename(columns={"latest": "paid", "ultimate": "estimate"})
    ultimates.insert(0, "law", np.where(ultimates.index >= year, "new", "old"))
    ultimates["true"] = np.where(ultimates.index >= year, after.sum(), before.sum())
    ultimates["error"] = ultimates["estimate"] / ultimates["true"] - 1
    ultimates["correction"] = ultimates["true"] / ultimates["estimate"]
    return factors, ultimates[ultimates["age"] < length]


def law_change_indication(
    cost_change: float,
    effective: Any,
    years: Any,
    *,
    applies: str = "in_force",
    variable_expense: float = 0.0,
    term_months: float = 12,
) -> pd.DataFrame:
    """Give the false indication of an adequate book whose premium lags a law change.

    Costs move by `cost_change` from `effective`, for all policies (``"in_force"``) or as they
    renew (``"new_and_renewal"``). Rates move by as much, but at renewal.

    Returns
    -------
    DataFrame
        By calendar year, per unit of the old losses: earned ``premium``, ``loss``, the
        ``indication`` that they show, and the ``premium_correction`` and ``loss_correction``
        that put both at the new level and so bring it back to zero.
    """
    check_choice("applies", applies, APPLIES)
    change = {"date": effective, "change": number(cost_change, "cost_change", above=-1)}
    premium, loss = (
        parallelogram([{**change, "applies": timing}], years, term_months).table
        for timing in (APPLIES[0], applies)
    )
    table = pd.DataFrame(
        {
            "premium": gross_rate(premium["mean_level"], variable_expense=variable_expense),
            "loss": loss["mean_level"],
        }
    )
    return table.assign(
        indication=table["loss"] / table["premium"] / permissible_loss_ratio(variable_expense) - 1,
        premium_correction=premium["factor"],
        loss_correction=loss["factor"],
    )
