"""The lifetime value of every policy in a book, under each candidate plan."""

from collections.abc import Iterator, Mapping
from dataclasses import field
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.data.arguments import number, numbers, whole_number
from ratewright.data.arithmetic import quotient
from ratewright.data.columns import (
    Floats,
    Sign,
    as_frame,
    check_numbers,
    classes_of,
    find_column,
    matching_columns,
    number_column,
    require_rows,
)
from ratewright.errors import RatewrightError, check_choice, warn
from ratewright.formatting import Format
from ratewright.models.fit import Fit
from ratewright.plans.lifetime.assumptions import Assumptions, checked_assumptions
from ratewright.plans.lifetime.cohorts import FORMATS, Cohorts, by_year, measures, ranks
from ratewright.plans.plan import Plan
from ratewright.results import Result


class BookValue(Result):
    """A book's lifetime value under each plan, in total.

    Attributes
    ----------
    table : DataFrame
        By plan: ``pv_profit``, ``pv_premium``, the returns, ``first_year_profit``,
        ``payback_year``, the share ``in_force_at_end``, and the ``rank`` of the profit.
    years : DataFrame
        By plan and year: policies ``in_force``, present values, and cumulative profit.
    segments : DataFrame or None
        The measures of `table` by plan and class.
    values : DataFrame
        Each policy's present value of profit, on the book's index, with a column for each plan.
    """

    title: ClassVar[str] = "Lifetime value of the book"
    formats: ClassVar[Mapping[str, Format]] = {**FORMATS, "in_force": "count"}

    table: pd.DataFrame
    years: pd.DataFrame
    segments: pd.DataFrame | None
    policies: float
    discount_rate: float
    values: pd.DataFrame = field(repr=False)


def value_book(
    plans: Plan | str | Mapping[str, Plan | str],
    data: Any,
    assumptions: Assumptions,
    *,
    loss: Plan | str,
    persistency: Any,
    years: int,
    event: Literal["renewal", "lapse"] | None = None,
    current: Plan | str | None = None,
    ageing: Mapping[str, float] | None = None,
    by: str | None = None,
    weight: str | None = None,
    policy: str | None = None,
    tenure: str = "tenure",
    price: str = "renewal_premium",
    price_change: str = "price_change",
) -> BookValue:
    """Project each policy over its renewals, under each plan, and rank the plans by profit.

    Parameters
    ----------
    plans : Plan, column, or mapping of names to these
        The annual premium at the first year's level. A plan rates the aged risk again each year.
    data : table
        A row for each risk, as it stands at the start of the first year projected.
    loss : Plan or column
        The annual loss cost, at the first year's level.
    persistency : fitted Logistic, float or sequence
        A model of each renewal offer; one rate for all; or a rate for each year, from year 1.
    years : int
        The horizon.
    event : {"renewal", "lapse"}
        Which of the two the model gives the chance of.
    current : Plan or column, optional
        The expiring premium. With it the book is one of renewals: year 1 bears renewal expenses,
        and is itself an offer that may be refused. Without it the book is new business. A plan
        here rates each risk as it stood a year earlier.
    ageing : mapping, optional
        What is added to a column each year: ``{"driver_age": 1}``.
    by : str, optional
        Classes at the start, for `segments` and for assumptions given by class.
    weight : str, optional
        The number of policies that a row stands for.
    policy : str, optional
        If rows are coverages, the key over whose rows one policy's fixed expense is spread evenly.
    tenure, price, price_change : str
        The columns that are set for the model at each offer: years completed, which counts up from
        the book's own column or from 0; the premium offered, before trend; and its change from the
        year before, with trend. Plans may rate on `tenure` too.
    """
    frame, terms = as_frame(data), checked_assumptions(assumptions)
    require_rows(frame)
    horizon, existing = whole_number(years, "years", at_least=1), current is not None
    if not isinstance(plans, Mapping):
        plans = {plans.name if isinstance(plans, Plan) else str(plans): plans}
    if not plans:
        raise RatewrightError("plans is empty. Give a plan, or a mapping of names to plans.")
    book = _Book(frame, horizon, ageing or {}, tenure, existing)
    codes, classes = classes_of(frame, by)
    count = np.ones(len(frame))
    if weight is not None:
        count = number_column(frame, weight, sign="non-negative")
    number(count.sum(), "The number of policies", above=0)
    variable, fixed = (each[codes] for each in terms.expenses(classes, horizon, existing))
    if policy is not None:
        keys = classes_of(frame, policy)[0]
        fixed = fixed / np.bincount(keys)[keys, None]
    losses = (
        book.yearly(loss, "loss", "non-negative") * terms.growth("loss", classes, horizon)[codes]
    )
    expiring = None
    if current is not None:
        expiring = _amounts(current, book.at(-1), "current", "positive")

    totals, values, stayed = [], {}, []
    for name, plan in plans.items():
        level = book.yearly(plan, f"Plan '{name}'", "positive")
        premium = level * terms.growth("premium", classes, horizon)[codes]
        if isinstance(persistency, Fit):
            offers = book.offers(level, premium, expiring, price, price_change)
            staying = np.column_stack(
                [np.ones(len(frame))] * (not existing)
                + [_renewal_chance(persistency, event, offer) for offer in offers]
            )
        else:
            staying = np.broadcast_to(_stated_rates(persistency, horizon, existing), premium.shape)
        cohorts = Cohorts(premium, losses, variable, fixed, staying, terms)
        yearly = (cohorts.pv_profit, cohorts.pv_premium, cohorts.in_force)
        totals.append([pd.DataFrame(each * count[:, None]).groupby(codes).sum() for each in yearly])
        values[name] = yearly[0].sum(axis=1)
        stayed.append(cohorts.in_force.sum(axis=1))
    if all(np.allclose(each, stayed[0], rtol=1e-12) for each in stayed) and len(plans) > 1:
        warn(
            "Persistency is the same under every plan, so a dearer plan loses no policies. For it "
            f"to respond to price, fit a model on '{price_change}' or '{price}'."
        )

    names = pd.Index(list(plans), name="plan")
    by_class = np.array(totals).swapaxes(0, 1)  # measure, plan, class, year
    profit, premium, in_force = by_class.sum(axis=2)
    table = measures(profit, premium, in_force / count.sum(), terms, names)
    segments = None
    if by is not None:
        by_class[2] = quotient(by_class[2], np.bincount(codes, count)[:, None])
        flat = by_class.reshape(3, -1, horizon)
        index = pd.MultiIndex.from_product([names, classes])
        segments = measures(flat[0], flat[1], flat[2], terms, index)
    return BookValue(
        table=table.assign(rank=ranks(table["pv_profit"])),
        years=by_year(
            names,
            "year",
            in_force=in_force,
            pv_premium=premium,
            pv_profit=profit,
            cumulative_pv_profit=profit.cumsum(axis=1),
        ),
        segments=segments,
        policies=float(count.sum()),
        discount_rate=terms.discount_rate,
        values=pd.DataFrame(values, frame.index),
    )


class _Book:
    """The risks as they will stand in each year."""

    def __init__(
        self, frame: pd.DataFrame, horizon: int, ageing: Any, tenure: str, existing: bool
    ) -> None:
        steps = {find_column(frame, c).name: number(v, f"ageing['{c}']") for c, v in ageing.items()}
        if matching_columns(frame.columns, tenure):
            steps[find_column(frame, tenure).name] = 1.0
            if not existing and number_column(frame, tenure).any():
                warn(
                    f"Column '{tenure}' is above 0, yet the book is valued as new business, with "
                    "new-business expenses. For renewals, give the expiring premium as current=."
                )
        elif not existing:
            frame, steps[tenure] = frame.assign(**{tenure: 0}), 1.0
        self._frame, self._horizon = frame, horizon
        self._ageing = {name: (number_column(frame, name), step) for name, step in steps.items()}

    def at(self, year: int) -> pd.DataFrame:
        """Give the table `year` years after the start."""
        aged = {name: start + year * step for name, (start, step) in self._ageing.items()}
        return self._frame.assign(**aged)

    def yearly(self, source: Any, name: str, sign: Sign) -> Floats:
        """Give each risk's amount in each year, before trend."""
        read = map(str, source.columns if isinstance(source, Plan) else [])
        if not any(matching_columns(self._ageing, column) for column in read):
            return np.repeat(_amounts(source, self._frame, name, sign)[:, None], self._horizon, 1)
        years = range(self._horizon)
        return np.column_stack([_amounts(source, self.at(year), name, sign) for year in years])

    def offers(
        self, level: Floats, premium: Floats, expiring: Floats | None, price: str, change: str
    ) -> Iterator[pd.DataFrame]:
        """Give the table that the renewal model sees at each offer."""
        for year in range(expiring is None, self._horizon):
            before = premium[:, year - 1] if year or expiring is None else expiring
            yield self.at(year).assign(
                **{price: level[:, year], change: premium[:, year] / before - 1}
            )


def _amounts(source: Any, frame: pd.DataFrame, name: str, sign: Sign) -> Floats:
    if isinstance(source, str):
        return number_column(frame, source, sign=sign)
    if not isinstance(source, Plan):
        raise RatewrightError(
            f"{name} must be a Plan or the name of a column. Plan.from_fits turns fits into a plan."
        )
    rates = np.asarray(source.rate(frame), dtype=np.float64)
    check_numbers(rates, frame.index, f"The rate of {name}", sign=sign)
    return rates


def _renewal_chance(fit: Any, event: Any, offer: pd.DataFrame) -> Floats:
    if getattr(fit.model, "family", None) != "binomial":
        raise RatewrightError("A model of persistency must be a fitted Logistic.")
    if event is None:
        raise RatewrightError(f"Say what the {fit.title} predicts: event='renewal' or 'lapse'.")
    check_choice("event", event, ("renewal", "lapse"))
    # From the link, so that an offset applies but the trials of grouped data do not.
    chance = fit.model.likelihood.means(np.asarray(fit.predict(offer, "link"), dtype=np.float64))
    chance = numbers(chance, "The predicted chance", at_least=0, at_most=1)
    return chance if event == "renewal" else 1 - chance


def _stated_rates(persistency: Any, horizon: int, existing: bool) -> Floats:
    rates = numbers(persistency, "persistency", at_least=0, at_most=1)
    if not rates.ndim:
        return np.where(np.arange(horizon) + existing > 0, rates, 1.0)
    if rates.shape != (horizon,) or (rates[0] != 1 and not existing):
        raise RatewrightError(
            f"persistency needs a rate for each of the {horizon} years. For new business the "
            "first is 1."
        )
    return rates
