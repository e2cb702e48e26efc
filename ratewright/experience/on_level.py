"""On-level factors from a rate history: the exact parallelogram, for any term and any book."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from inspect import signature
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.data.arguments import number
from ratewright.data.columns import (
    Floats,
    as_frame,
    find_column,
    level_column,
    matching_columns,
    name_rows,
    number_column,
    refuse_rows,
)
from ratewright.errors import RatewrightError, check_choice, check_options, listed, warn
from ratewright.experience.periods import period_labels, period_months
from ratewright.experience.quadrature import TIE
from ratewright.experience.timeline import (
    TimeBasis,
    as_time,
    instant_column,
    month_start,
    refuse_distant,
    to_years,
)
from ratewright.experience.writing import (
    Writing,
    as_writing,
    earned_between,
    term_in_years,
    within,
)
from ratewright.formatting import Format
from ratewright.results import Result

OnLevelBasis = Literal["calendar", "policy", "written", "in_force"]
APPLIES = ("new_and_renewal", "in_force")
_LAYOUT = "Write it like {'date': ['2023-07-01'], 'change': [0.05]}."


class OnLevel(Result):
    """On-level factors with their working.

    Attributes
    ----------
    table : DataFrame
        By period: ``mean_level`` and ``factor``; with uneven writing or cancellations also
        ``steady_level`` and ``steady_factor``, which the classical method would give.
    history : DataFrame
        The changes in date order, each with the rate ``level`` that it led to.
    weights : DataFrame
        Each period's share of exposure at each level, with the number of ``renewal_changes``
        and ``in_force_changes`` behind that level.
    """

    title: ClassVar[str] = "On-level factors"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["mean_level", "steady_level", "steady_factor"], "factor"),
        **dict.fromkeys(["level", "current_level"], "factor"),
        "weight": "percent",
        "time": "factor",
    }

    table: pd.DataFrame
    history: pd.DataFrame
    weights: pd.DataFrame
    basis: OnLevelBasis
    term_months: float
    current_level: float
    bounds: Floats = field(repr=False)
    valuation: float = field(repr=False)
    year_start: int = field(repr=False)

    @property
    def factors(self) -> pd.Series:
        """The on-level factor of each period."""
        return self.table["factor"]


def on_level_factors(
    changes: Any,
    years: Any,
    term_months: float = 12,
    basis: OnLevelBasis = "calendar",
    **options: Any,
) -> pd.Series:
    """Give the factor that restates each year's premium at current rates.

    The factor is the current rate level over the exposure-weighted mean level of the year.

    Parameters
    ----------
    changes : table
        ``date``, ``change`` (0.05 is +5%) and optionally ``applies``: ``new_and_renewal`` (the
        default) or ``in_force``, for a law change that reaches running policies.
    years : iterable
    term_months : float
    basis : str
        ``"calendar"`` for calendar-year earned premium, ``"policy"`` for policy-year premium.
    **options
        Those of `parallelogram`, which also gives the working.
    """
    check_options("on_level_factors", options, signature(parallelogram).parameters)
    return parallelogram(changes, years, term_months, basis, **options).factors


def parallelogram(
    changes: Any,
    years: Any,
    term_months: float = 12,
    basis: OnLevelBasis = "calendar",
    *,
    valuation: Any = None,
    writing: Writing | None = None,
    cancellation: float = 0.0,
    target: Any = None,
    year_start: int = 1,
    time_basis: TimeBasis = "month",
) -> OnLevel:
    """Work out on-level factors exactly, and keep the weights behind them.

    Cover written at ``x`` and earned at ``e`` has the level of the renewal changes dated up to
    ``x`` times that of the in-force changes dated up to ``e``. Levels are averaged over the
    period's exposure, and the factor is the current level over that mean.

    Parameters
    ----------
    changes, term_months
        As for `on_level_factors`.
    years : iterable
        Years, or periods such as ``"2020Q3"``; dates for ``basis="in_force"``.
    basis : {"calendar", "policy", "written", "in_force"}
        Calendar-period earned premium; policy-period premium; calendar-period written premium;
        or premium in force on a day.
    valuation : date, optional
        Count only what is earned (or, for ``"written"``, written) by the end of this day.
    writing : Writing, optional
        When the policies were written, if not evenly: Miller and Davis's correction.
    cancellation : float
        The share of policies that cancel, evenly over the term.
    target : period, optional
        Restate to this period's mean level instead of the current level.
    year_start : int
        The month in which a fiscal year opens.
    time_basis : {"month", "day"}
    """
    check_choice("basis", basis, ("calendar", "policy", "written", "in_force"))
    history = rate_history(changes, time_basis)
    labels, term = period_labels(years), term_in_years(term_months)
    lapse = number(cancellation, "cancellation", at_least=0, at_most=1)
    cutoff = np.inf
    if valuation is not None:
        cutoff = as_time(valuation, "valuation", time_basis, end_of_day=True)

    def bounds_of(periods: pd.Index) -> Floats:
        if basis == "in_force":
            bounds = np.array([[as_time(it, "An in-force date", time_basis)] * 2 for it in periods])
        else:
            bounds = to_years(month_start(period_months(periods, year_start)), time_basis)
        if len(history):
            nearest = np.abs(bounds[:, :1] - history["time"].to_numpy()).min(axis=1)
            refuse_distant(periods, nearest, "the rate changes")
        return bounds

    def weigh(book: _Book, periods: pd.Index) -> list[pd.DataFrame]:
        pairs = zip(periods, bounds_of(periods), strict=True)
        return [book.weights(label, *bounds) for label, bounds in pairs]

    def mean_levels(parts: list[pd.DataFrame]) -> Floats:
        return np.array([part["weight"] @ part["level"] for part in parts])

    def restated_to(book: _Book) -> float:
        if target is None:
            return float(np.prod(1 + history["change"].to_numpy()))
        return float(mean_levels(weigh(book, pd.Index([target])))[0])

    book = _Book(history, basis, term, cutoff, as_writing(writing), lapse)
    parts, current = weigh(book, labels), restated_to(book)
    means = mean_levels(parts)
    table = pd.DataFrame({"mean_level": means, "factor": current / means}, index=labels)
    if writing is not None or lapse:
        steady = _Book(history, basis, term, cutoff, Writing.steady(), 0.0)
        table["steady_level"] = mean_levels(weigh(steady, labels))
        table["steady_factor"] = restated_to(steady) / table["steady_level"]
    return OnLevel(
        table=table,
        history=history,
        weights=pd.concat(parts, ignore_index=True),
        basis=basis,
        term_months=term_months,
        current_level=current,
        bounds=bounds_of(labels),
        valuation=cutoff,
        year_start=year_start,
    )


def rate_history(changes: Any, time_basis: TimeBasis = "month") -> pd.DataFrame:
    """Check a table of rate changes; give it in date order with ``time`` and ``level``."""
    frame = _as_changes(changes)
    change = number_column(frame, "change")
    remedy = "Give each change as a fraction: -0.05 is -5%."
    refuse_rows(frame.index, change <= -1, "Column 'change' is -100% or less", remedy)
    if (change > 1).any():
        rows = name_rows(frame.index, change > 1)
        warn(f"Column 'change' more than doubles rates in {rows}. {remedy}")
    applies = pd.Series(APPLIES[0], index=frame.index)
    if matching_columns(frame.columns, "applies"):
        applies = level_column(frame, "applies", blank=APPLIES[0]).astype(str).str.casefold()
        unknown = ~applies.isin(APPLIES)
        problem = f"Column 'applies' has {listed(applies[unknown].unique())}"
        refuse_rows(frame.index, unknown, problem, f"Choose from {listed(APPLIES)}.")
    elif misnamed := [name for name, cells in frame.items() if APPLIES[1] in map(str, cells)]:
        raise RatewrightError(f"Column '{misnamed[0]}' holds 'in_force'. Rename it 'applies'.")
    history = pd.DataFrame(
        {
            "date": find_column(frame, "date").to_numpy(),
            "change": change,
            "applies": applies.to_numpy(),
            "time": instant_column(frame, "date", time_basis),
        }
    ).sort_values("time", kind="stable", ignore_index=True)
    return history.assign(level=np.cumprod(1 + history["change"]))


def _as_changes(changes: Any) -> pd.DataFrame:
    """Take a table, a mapping of columns, or one or more rows as mappings."""
    if isinstance(changes, Mapping) and not any(map(pd.api.types.is_list_like, changes.values())):
        changes = [changes] if changes else []
    if isinstance(changes, Mapping | list | tuple):
        try:
            changes = pd.DataFrame(changes)
        except (TypeError, ValueError) as error:
            raise RatewrightError(f"changes is not a table: {error}. {_LAYOUT}") from None
    frame = as_frame(changes, "changes")
    if not len(frame):
        return pd.DataFrame({"date": [], "change": []})
    if matching_columns(frame.index.names, "date") and not matching_columns(frame.columns, "date"):
        frame = frame.reset_index()
    for name in ("date", "change"):
        if not matching_columns(frame.columns, name):
            raise RatewrightError(
                f"There is no column '{name}' in changes, only {listed(list(frame))}. {_LAYOUT}"
            )
    return frame


def discount_change(share: float, old: float, new: float) -> float:
    """Give the rate change that moving a discount makes: ``(1 - s new) / (1 - s old) - 1``.

    `share` is the part of the book's undiscounted premium that gets the discount.
    """
    part = number(share, "share", at_least=0, at_most=1)
    return (1 - part * number(new, "new", below=1)) / (1 - part * number(old, "old", below=1)) - 1


@dataclass(frozen=True, eq=False)
class _Book:
    history: pd.DataFrame
    basis: OnLevelBasis
    term: float
    cutoff: float
    writing: Writing
    cancellation: float

    def _changes(self, applies: str) -> tuple[Floats, Floats]:
        chosen = self.history[self.history["applies"] == applies]
        return chosen["time"].to_numpy(), np.cumprod(np.append(1.0, 1 + chosen["change"]))

    def weights(self, label: Any, opens: float, closes: float) -> pd.DataFrame:
        """Split a period's exposure by the number of changes of each kind that it has met."""
        (renewals, renewal_level), (laws, law_level) = map(self._changes, APPLIES)
        if self.basis == "written" and within(laws, opens, closes).any():
            raise RatewrightError(
                f"An in-force change falls in {label}, and its written premium then depends on "
                "how running policies were endorsed. Use basis='policy' or 'calendar'."
            )
        # Between these cuts each policy's weights are polynomials in its date, so sums are exact.
        cuts = np.concatenate([renewals, laws, [opens, closes, self.cutoff]])
        first = opens - self.term if self.basis in ("calendar", "in_force") else opens
        dates, amounts = self.writing.policies(first, closes, np.append(cuts, cuts - self.term))
        if self.basis in ("policy", "written"):
            amounts = amounts * within(dates, opens, closes)
        edges = np.concatenate([[-np.inf], laws, [np.inf]])
        if self.basis in ("calendar", "policy"):
            low, high = (opens, closes) if self.basis == "calendar" else (-np.inf, np.inf)
            edges = np.clip(edges, low, min(high, self.cutoff))
            ages = np.clip((edges - dates[:, None]) / self.term, 0, 1)
            shares = earned_between(ages[:, :-1], ages[:, 1:], self.cancellation)
        else:
            seen = dates if self.basis == "written" else np.full(len(dates), opens)
            expired = ((seen - dates) / self.term)[:, None]
            running = (expired < 1 - TIE) & (seen < self.cutoff - TIE)[:, None]
            under = within(seen[:, None], edges[:-1], edges[1:])
            shares = under * running * (1 - self.cancellation * expired)
        shares = shares * amounts[:, None]
        if not shares.sum() > TIE * amounts.sum():
            raise RatewrightError(
                f"There is no exposure in {label}, so it has no mean rate level. "
                "Check it against valuation= and writing=."
            )
        met = np.searchsorted(renewals, dates + TIE)
        groups = np.arange(len(renewal_level))[:, None] == met
        weight = groups @ shares
        renewal, law = np.nonzero(weight > 1e-11 * shares.sum())
        weight = weight[renewal, law]

        return pd.DataFrame(
            {
                "period": label,
                "renewal_changes": renewal,
                "in_force_changes": law,
                "level": renewal_level[renewal] * law_level[law],
                "weight": weight / weight.sum(),
            }
        )
