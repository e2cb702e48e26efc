"""When a book's policies were written, and the exposure that follows (Miller and Davis)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ratewright.data.arguments import number, numbers
from ratewright.data.arithmetic import quotient
from ratewright.data.columns import Floats, as_frame, number_column
from ratewright.errors import RatewrightError, check_choice, warn
from ratewright.experience.arguments import pairs_of
from ratewright.experience.periods import period_labels, period_months
from ratewright.experience.quadrature import TIE, gauss_nodes
from ratewright.experience.summaries import Experience
from ratewright.experience.timeline import as_time, overlap, span_columns, to_date
from ratewright.experience.trend import fit_trend

Shape = Literal["even", "midpoint", "start", "linear", "exponential"]


@dataclass(frozen=True, eq=False)
class Writing:
    """The pattern in which exposure is written: a continuous rate, lumps on dates, or both.

    Make one with `steady`, `growing`, `from_rate`, `from_table`, `on_dates` or `each_year`, and
    mix them with ``+``. Times are years on the month basis.
    """

    rates: tuple[Callable[[Floats], Any], ...] = ()
    breaks: tuple[float, ...] = ()
    lumps: tuple[tuple[float, float], ...] = ()
    yearly_lumps: tuple[tuple[float, float], ...] = ()
    known: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def steady(cls, rate: float = 1.0) -> "Writing":
        """Write `rate` a year, evenly and for ever: the classical parallelogram."""
        amount = number(rate, "rate", at_least=0)
        return cls(rates=(lambda _: amount,))

    @classmethod
    def growing(cls, growth: float, *, origin: Any = 2000) -> "Writing":
        """Write at a rate that is 1 a year at `origin` and changes by `growth` every year."""
        factor = 1 + number(growth, "growth", above=-1)
        return cls.from_rate(lambda x: factor**x, origin=origin)

    @classmethod
    def from_rate(
        cls, rate: Callable[[Floats], Any], *, origin: Any = 0, begins: Any = None
    ) -> "Writing":
        """Write at the annual rate ``rate(years since origin)``, and nothing before `begins`."""
        zero = as_time(origin, "origin")
        if begins is None:
            return cls(rates=(lambda x: rate(x - zero),))
        first = as_time(begins, "begins")
        return cls(
            rates=(lambda x: np.where(x < first, 0.0, rate(np.maximum(x, first) - zero)),),
            breaks=(first,),
        )

    @classmethod
    def on_dates(cls, amounts: Mapping[Any, float]) -> "Writing":
        """Write the given amounts on the given dates, and nothing between."""
        return cls(
            lumps=tuple(
                (as_time(date, "A writing date"), number(amount, "An amount", at_least=0))
                for date, amount in pairs_of(amounts, "amounts", "{'2023-01-01': 100}")
            )
        )

    @classmethod
    def each_year(cls, shares: Mapping[str, float]) -> "Writing":
        """Write shares of every year on common dates, ``{"01-01": 0.3}``, and the rest evenly."""
        lumps = tuple(
            (as_time(f"2000-{day}", "A month and day") - 2000, number(share, "A share", at_least=0))
            for day, share in pairs_of(shares, "shares", "{'01-01': 0.3}")
        )
        total = number(sum(share for _, share in lumps), "The sum of the shares", at_most=1 + TIE)
        return cls(yearly_lumps=lumps) + cls.steady(max(1 - total, 0.0))

    @classmethod
    def from_table(
        cls,
        data: Any,
        *,
        amount: str,
        period: str | None = None,
        start: str = "start",
        end: str = "end",
        shape: Shape = "even",
        complete: bool = False,
    ) -> "Writing":
        """Write each period's total exposure.

        Parameters
        ----------
        data : table or Experience
        period, start, end : str
            A column (or the index) of labels such as ``2020Q3``, or else two columns of dates.
        shape : {"even", "midpoint", "start", "linear", "exponential"}
            Spread each total over its period; lump it at the middle or the start; or fit a
            curve to the annual rates at the midpoints.
        complete : bool
            True if nothing was written outside the table. Otherwise a figure that needs
            policies from outside it comes with a warning.
        """
        check_choice("shape", shape, ("even", "midpoint", "start", "linear", "exponential"))
        frame, year_start = data, 1
        if isinstance(data, Experience):
            frame, year_start = data.table, data.year_start
        frame = as_frame(frame)
        if period is not None and period in frame.index.names and period not in frame.columns:
            frame = frame.reset_index()
        if frame.empty:
            raise RatewrightError("The table of written exposure has no rows.")
        opens, closes = span_columns(frame, period, start, end, year_start)
        totals = number_column(frame, amount, sign="non-negative")
        middles, rates = (opens + closes) / 2, totals / (closes - opens)
        first, last = float(opens.min()), float(closes.max())
        known = (-np.inf, np.inf) if complete else (first, last)
        if shape in ("midpoint", "start"):
            times = middles if shape == "midpoint" else opens
            return cls(lumps=tuple(zip(times, totals, strict=True)), known=known)
        if shape == "even":
            edges = np.unique([opens, closes])
            within = (edges[:-1, None] >= opens) & (edges[:-1, None] < closes)
            steps = np.concatenate([[0.0], within @ rates, [0.0]])
            return cls((lambda x: steps[np.searchsorted(edges, x)],), tuple(edges), known=known)
        points = pd.DataFrame({amount: rates, "midpoint": middles}, index=frame.index)
        fit = fit_trend(points, value=amount, period="midpoint", kind=shape)
        curve = np.vectorize(fit.predict, otypes=[float])
        breaks = [first, last]
        if shape == "linear" and fit.slope:
            breaks.append(middles.max() - fit.level / fit.slope)

        def rate(x: Floats) -> Any:
            return np.where((x < first) | (x > last), 0.0, np.maximum(curve(x), 0.0))

        return cls((rate,), tuple(breaks), known=known)

    def __add__(self, other: "Writing") -> "Writing":
        return Writing(
            self.rates + other.rates,
            self.breaks + other.breaks,
            self.lumps + other.lumps,
            self.yearly_lumps + other.yearly_lumps,
            (max(self.known[0], other.known[0]), min(self.known[1], other.known[1])),
        )

    def policies(self, first: float, last: float, cuts: Any = ()) -> tuple[Floats, Floats]:
        """Give dates and amounts that stand for all that is written in ``[first, last]``.

        A sum over them integrates any function that is smooth between the `cuts`. Lumps on
        either bound are included, so the caller decides which bound is open.
        """
        if first < self.known[0] - TIE or last > self.known[1] + TIE:
            warn(
                f"Policies written from {to_date(first).date()} to {to_date(last).date()} are "
                "needed, but the table of written exposure does not reach that far, so none are "
                "counted outside it. Extend it, or give complete=True if none were written."
            )
        years = np.arange(np.floor(first), last + 1)
        edges = np.concatenate([[first, last], cuts, self.breaks, years])
        dates, widths = gauss_nodes(np.unique(np.clip(edges, first, last)))
        rate = sum((part(dates) for part in self.rates), np.zeros(len(dates)))
        amounts = widths * numbers(rate, "The rate of writing", at_least=0)
        repeated = [(year + day, share) for year in years for day, share in self.yearly_lumps]
        lumps = np.array([*self.lumps, *repeated]).reshape(-1, 2)
        lumps = lumps[(lumps[:, 0] >= first - TIE) & (lumps[:, 0] <= last + TIE)]
        return np.append(dates, lumps[:, 0]), np.append(amounts, lumps[:, 1])

    def exposure(
        self, years: Any, *, term_months: float = 12, cancellation: float = 0.0, year_start: int = 1
    ) -> pd.DataFrame:
        """Give the exposure of each calendar period, and its true average dates.

        `cancellation` is the share of policies that cancel, evenly over the term.

        Returns
        -------
        DataFrame
            ``written`` and ``expiring`` (both before cancellations), ``earned``; ``unearned`` and
            ``in_force`` (full-term exposure) at the close; and, in years, the mean date on which
            the earned exposure was written (``written_date``) and earned (``earned_date``).
        """
        term = term_in_years(term_months)
        lapse = number(cancellation, "cancellation", at_least=0, at_most=1)
        labels, rows = period_labels(years), []
        for opens, closes in period_months(labels, year_start) / 12:
            dates, amounts = self.policies(opens - term, closes, [opens, closes - term])
            young, old = (np.clip((time - dates) / term, 0, 1) for time in (opens, closes))
            earned = amounts * earned_between(young, old, lapse)
            expired = amounts * ((old**2 - young**2) / 2 - lapse * (old**3 - young**3) / 3)
            running = amounts * within(dates, closes - term, closes)
            rows.append(
                {
                    "written": amounts @ within(dates, opens, closes),
                    "earned": earned.sum(),
                    "expiring": amounts @ within(dates + term, opens, closes),
                    "unearned": running @ earned_between(old, 1.0, lapse),
                    "in_force": running @ (1 - lapse * old),
                    "written_date": float(quotient(earned @ dates, earned.sum())),
                    "earned_date": float(
                        quotient(earned @ dates + term * expired.sum(), earned.sum())
                    ),
                }
            )
        return pd.DataFrame(rows, index=labels)


def term_in_years(term_months: Any) -> float:
    """Give a checked policy term in years."""
    return number(term_months, "term_months", above=0, at_most=1200) / 12


def as_writing(writing: Any) -> Writing:
    """Give the pattern that was passed, or a steady one for None."""
    if writing is not None and not isinstance(writing, Writing):
        raise RatewrightError("writing= takes a Writing, such as Writing.from_table(...).")
    return writing or Writing.steady()


def within(times: Floats, start: Any, end: Any) -> Any:
    """Say which times lie in ``[start, end)``, forgiving rounding at the bounds."""
    return (times >= start - TIE) & (times < end - TIE)


def earned_between(young: Any, old: Any, cancellation: float) -> Floats:
    """Integrate the surviving share ``1 - c u`` between two expired shares `u` of the term."""
    return np.asarray(np.maximum(old - young, 0.0) * (1 - cancellation * (young + old) / 2))


def audit_development(
    ages: Any, *, uplift: float, lag_months: float, term_months: float = 12
) -> pd.DataFrame:
    """Give the development of an evenly written policy year's premium under an audit rule.

    Each policy is audited `lag_months` after it expires, which adds the fraction `uplift`.

    Returns
    -------
    DataFrame
        By age in months from the start of the year: ``written`` and ``earned`` per unit of
        initial premium, and ``written_factor`` and ``earned_factor`` to ultimate.
    """
    term, extra = term_in_years(term_months), number(uplift, "uplift", above=-1)
    months = np.atleast_1d(numbers(ages, "ages", at_least=0))
    age, lag = months / 12, number(lag_months, "lag_months", at_least=0) / 12
    audited = extra * overlap(0, 1, 0, age - term - lag)
    earned = []
    for time in age:
        dates, amounts = Writing.steady().policies(0, 1, [time, time - term])
        earned.append(amounts @ np.clip((time - dates) / term, 0, 1))
    table = pd.DataFrame(
        {"written": np.minimum(age, 1) + audited, "earned": np.array(earned) + audited},
        index=pd.Index(np.atleast_1d(ages), name="age"),
    )
    return table.assign(**{f"{name}_factor": quotient(1 + extra, table[name]) for name in table})
