"""How steady a rating method's class rates are from year to year."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.credibility.grid import labels_or_all
from ratewright.data.arguments import number, whole_number
from ratewright.data.columns import as_frame, level_column, number_column, require_rows
from ratewright.errors import RatewrightError, counted, listed, warn
from ratewright.formatting import Format
from ratewright.lines.workers_comp.inputs import one_each, unique_keys
from ratewright.results import Result

_STATISTICS = ["scatter", "weighted_scatter", "last_change", "weighted_last_change"]


class RateStability(Result):
    """Lamb's two statistics; lower is steadier.

    Attributes
    ----------
    table : DataFrame
        By method and class: ``weight, scatter, weighted_scatter, last_change,
        weighted_last_change``. `scatter` is the paper's Test 1 and `last_change` its Test 2.
    totals : DataFrame
        Their sums by method, with the number of ``classes``.
    left_out : DataFrame
        By class, the number of ``missing_rates`` for which it is left out of every method.
    history : DataFrame
        By method, class and year: ``rate`` and its least-squares line, ``fitted``.
    """

    title: ClassVar[str] = "Stability of class rates"
    formats: ClassVar[Mapping[str, Format]] = {"weight": "amount", "rate": "amount"}

    table: pd.DataFrame
    totals: pd.DataFrame
    left_out: pd.DataFrame
    history: pd.DataFrame = field(repr=False)


def stability(
    data: Any,
    *,
    rate: str,
    exposure: str,
    classes: str,
    periods: str,
    methods: str | None = None,
    exposure_years: int | None = None,
    per: float = 100.0,
) -> RateStability:
    """Measure how far each class's rates stray from a straight line, and their latest change.

    With S the sum of a class's rates over all the years, ``scatter`` is the sum of squared
    residuals from their line over ``S^2``, and ``last_change`` is the size of the latest change
    over the sum of the last two rates. Each is also weighted by ``S * exposure / per``.

    Parameters
    ----------
    data : table
        One row for each method, class and year; three years or more.
    rate, classes, periods, methods : str
        Columns. The periods are numbers. A class that lacks any rate is left out, with a warning.
    exposure : str
        Column of the class's payroll in the experience period, repeated on each of its rows.
    exposure_years : int, optional
        Says that `exposure` is each year's own payroll, of which this many latest years are added.
    per : float
        Payroll to which a rate applies.
    """
    frame = as_frame(data)
    require_rows(frame)
    owners = [classes] if methods is None else [methods, classes]
    unique_keys(frame, [*owners, periods])
    years, year = np.unique(number_column(frame, periods), return_inverse=True)
    if len(years) < 3:
        raise RatewrightError(
            f"Scatter about a line needs three years of rates, but '{periods}' has {len(years)}."
        )
    method, names = pd.factorize(np.asarray(labels_or_all(frame, methods)))
    codes = level_column(frame, classes).array
    rates, payroll = np.full((2, len(names), len(codes.categories), len(years)), np.nan)
    rates[method, codes.codes, year] = number_column(frame, rate, sign="positive", blanks=True)
    amounts = number_column(frame, exposure, sign="non-negative")
    payroll[method, codes.codes, year] = amounts
    latest = 1
    if exposure_years is None:
        try:
            one_each(frame, amounts, owners, exposure)
        except RatewrightError as error:
            raise RatewrightError(f"{error} For yearly payroll, give exposure_years=.") from None
    else:
        latest = whole_number(exposure_years, "exposure_years", at_least=1, at_most=len(years))

    gaps = pd.Series(np.isnan(rates).sum(axis=(0, 2)), codes.categories.rename(classes))
    complete = (gaps == 0).to_numpy()
    if not complete.any():
        raise RatewrightError("No class has a rate in every year under every method. Add them.")
    if len(partial := gaps[~complete]):
        warn(
            f"Left out for want of a full rate history: {counted(len(partial), 'class', 'classes')}"
            f" ({listed(partial.index.tolist())}). See .left_out."
        )
    rates = rates[:, complete].reshape(-1, len(years))
    weight = payroll[:, complete, -latest:].sum(axis=2).ravel() / number(per, "per", above=0)
    centred = years - years.mean()
    fitted = np.polyval(np.polyfit(centred, rates.T, 1), centred[:, None]).T
    total = rates.sum(axis=1)
    scatter = ((rates - fitted) ** 2).sum(axis=1) / total**2
    change = np.abs(rates[:, -1] - rates[:, -2]) / (rates[:, -1] + rates[:, -2])
    columns = [weight, scatter, scatter * weight * total, change, change * weight * total]
    levels = [pd.Index(names, name=methods or "method"), gaps.index[complete]]
    table = pd.DataFrame(
        np.column_stack(columns), pd.MultiIndex.from_product(levels), ["weight", *_STATISTICS]
    )
    totals = table[_STATISTICS].groupby(level=0, sort=False).sum()
    return RateStability(
        table=table,
        totals=totals.assign(classes=int(complete.sum())),
        left_out=partial.to_frame("missing_rates"),
        history=pd.DataFrame(
            {"rate": rates.ravel(), "fitted": fitted.ravel()},
            pd.MultiIndex.from_product([*levels, pd.Index(years, name=periods)]),
        ),
    )
