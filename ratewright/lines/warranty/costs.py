"""The monthly cost of each component, from repairs and sales (Cheng and Bruce)."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ratewright.data.arguments import by_label, number, whole_number
from ratewright.data.arithmetic import quotient
from ratewright.data.columns import (
    Floats,
    as_frame,
    find_column,
    level_column,
    number_column,
    optional_column,
    refuse_rows,
    require_rows,
    whole_column,
)
from ratewright.errors import RatewrightError, listed, warn
from ratewright.experience.development import Development
from ratewright.experience.periods import Calendar, label_months
from ratewright.experience.projection import trend_factors
from ratewright.experience.timeline import as_day, day_column, month_number
from ratewright.experience.trend import TrendFit
from ratewright.formatting import Format
from ratewright.lines.warranty.limits import Limits, contract_months
from ratewright.results import Result

Months = NDArray[np.int64]

_TOO_MANY_TO_MISS = 10  # expected repairs


class MonthlyCosts(Result):
    """Pure premium per contract and month, for a standard driver.

    Attributes
    ----------
    table : DataFrame
        By ``component`` and ``age_month``: ``exposure`` (contract-months), developed ``claims``
        and ``loss``, ``frequency``, ``average_claim`` and the trended ``monthly_cost``. An age
        with no exposure has a blank cost. ``under_factory`` marks ages that the factory covered.
    flat : DataFrame
        By ``component``: the ``total`` over ages, the ``exposed_months`` after the factory cover,
        their ratio ``monthly_cost``, the same without repairs made during the factory cover
        (``cost_after_factory``), and the greatest age seen (``data_months``).
    accounting : DataFrame
        The rows and amount of the repairs that were used, and of those left out, by reason.
    """

    title: ClassVar[str] = "Monthly warranty costs"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["loss", "average_claim", "total", "amount"], "amount"),
        "trend_factor": "factor",
    }

    table: pd.DataFrame
    flat: pd.DataFrame
    accounting: pd.DataFrame
    first_repair_month: str
    last_repair_month: str
    odometer_cut: float | None
    trend_factor: float


def monthly_costs(
    repairs: Any,
    sales: Any,
    *,
    contract: Limits,
    valuation: Any,
    factory_months: float | Mapping[Any, float],
    latest_months: int = 12,
    immature_months: int = 0,
    lags: Any = None,
    standard_miles: float = 12_000,
    loss_trend: float | TrendFit | None = None,
    effective: Any = None,
    months_in_effect: float = 12,
    effective_month: str = "effective_month",
    contracts: str = "contracts",
    age: str = "age_month",
    component: str = "component",
    odometer: str | None = "odometer",
    loss: str = "amount",
    claims: str | None = None,
) -> MonthlyCosts:
    """Give ``trend factor * developed repairs / contracts`` for each component and age.

    Contracts start on the first of a month, are aged 1 in that month and never lapse.

    Parameters
    ----------
    repairs : table
        A row for each repair, with its cost in `loss` and its cohort's `effective_month`. A row
        stands for several if there is a column of `claims`, by default one named ``count``.
    sales : table
        The `contracts` sold in each `effective_month`, written ``2020-07`` or as a date.
    contract : Limits
        The contract that produced this experience.
    valuation : month or date
        The last month of the data, which is taken as complete.
    factory_months : float or mapping by component
        How long the factory covered each component of these contracts; 0 if it did not.
    latest_months, immature_months : int
        Use this many calendar months of repairs, after leaving out the newest `immature_months`
        with their exposure.
    lags : table or Development, optional
        ``age_from, age_to, lag_months, share_of_ultimate``, the lag running from the repair month
        to the valuation month; longer lags are fully paid. Or `develop` of a monthly triangle by
        repair month, whose first age is lag 0. Counts are developed like amounts.
    standard_miles : float
        Repairs beyond this annual mileage times the contract's term are left out.
        ``odometer=None`` keeps them all.
    loss_trend, effective, months_in_effect
        Trend runs from the exposure-weighted mean repair date to the middle of the
        `months_in_effect` that follow `effective`.
    """
    repairs, sold = as_frame(repairs, "repairs"), as_frame(sales, "sales")
    require_rows(repairs)
    require_rows(sold)
    term = contract_months(contract)
    now = int(_month_column(pd.DataFrame({"valuation": [valuation]}), "valuation")[0])
    last = now - whole_number(immature_months, "immature_months", at_least=0)
    if last == now:
        _warn_of_part_month(valuation)
    window = np.arange(last - whole_number(latest_months, "latest_months", at_least=1), last) + 1
    cohorts = pd.Series(number_column(sold, contracts, sign="non-negative"))
    cohorts = cohorts.groupby(_month_column(sold, effective_month)).sum()
    ages = np.arange(1, term + 1)
    at_risk = cohorts.reindex((window[:, None] - ages + 1).ravel(), fill_value=0.0)
    exposures = at_risk.to_numpy().reshape(len(window), term)
    labels = Calendar("month").labels(window)
    if not exposures.any():
        raise RatewrightError(
            f"No contract was in force from {labels[0]} to {labels[-1]}. Check valuation=."
        )

    cohort, aged = _month_column(repairs, effective_month), whole_column(repairs, age)
    lag = now - (cohort + aged - 1)
    for marked, problem, remedy in [
        (
            cohorts.reindex(cohort, fill_value=0.0).to_numpy() == 0,
            f"The claim's '{effective_month}' has no sales",
            "Add that cohort to the sales table, or correct the month.",
        ),
        (
            (aged < 1) | (aged > term),
            f"Column '{age}' is outside the contract's 1 to {term} months",
            "The month in which the factory cover starts is 1.",
        ),
        (lag < 0, "The repair month is after valuation=", "Remove them, or value later."),
    ]:
        refuse_rows(repairs.index, marked, problem, remedy)
    paid = number_column(repairs, loss)
    recent = (now - lag >= window[0]) & (now - lag <= last)
    used, cut = recent.copy(), None
    if odometer is not None:
        cut = number(standard_miles, "standard_miles", above=0) * term / 12
        used[recent] = number_column(repairs[recent], odometer, sign="non-negative") <= cut

    _warn_of_empty_months(exposures, labels, (now - lag - window[0])[recent], aged[recent])

    parts = level_column(repairs, component).cat
    names = pd.Index(parts.categories, name="component")
    count = optional_column(repairs, claims, "count")
    counts = (
        np.ones(len(paid)) if count is None else number_column(repairs, count, sign="non-negative")
    )
    share = _paid_shares(lags, aged[used], lag[used], repairs.index[used])
    cell = (parts.codes.to_numpy().astype(np.intp) * term + aged - 1)[used]
    losses, claim_count = (
        np.bincount(cell, values[used] / share, len(names) * term) for values in (paid, counts)
    )
    exposure = np.tile(exposures.sum(axis=0), len(names))
    factor = _trend_factor(loss_trend, labels, exposures.sum(axis=1), effective, months_in_effect)
    factory = by_label(factory_months, names, "factory_months", at_least=0)
    insured = np.clip(ages - factory[:, None], 0, 1)
    table = pd.DataFrame(
        {
            "component": np.repeat(names, term),
            "age_month": np.tile(ages, len(names)),
            "exposure": exposure,
            "claims": claim_count,
            "loss": losses,
            "frequency": quotient(claim_count, exposure),
            "average_claim": quotient(losses, claim_count),
            "monthly_cost": factor * quotient(losses, exposure),
            "under_factory": (insured == 0).ravel(),
        }
    )
    reasons = {
        "Used": used,
        "Outside the repair months": ~recent,
        "Beyond the odometer cut": recent & ~used,
    }
    return MonthlyCosts(
        table=table,
        flat=_flatten(table["monthly_cost"].to_numpy().reshape(-1, term), names, insured),
        accounting=pd.DataFrame(
            [(reason, int(rows.sum()), paid[rows].sum()) for reason, rows in reasons.items()],
            columns=["repairs", "rows", "amount"],
        ).set_index("repairs"),
        first_repair_month=labels[0],
        last_repair_month=labels[-1],
        odometer_cut=cut,
        trend_factor=factor,
    )


def _month_column(data: pd.DataFrame, name: str) -> Months:
    codes, labels = pd.factorize(find_column(data, name), use_na_sentinel=False)
    spans = [label_months(label) for label in labels]
    if None in spans:
        return month_number(day_column(data, name))
    opens, closes = np.array(spans, dtype=np.int64)[codes].T
    refuse_rows(data.index, closes - opens > 1, f"'{name}' is not a month", "Write it as 2020-07.")
    return np.asarray(opens)


def _warn_of_part_month(valuation: Any) -> None:
    """Catch a valuation within a month; the first day is taken to stand for the month itself."""
    if label_months(valuation) is not None:
        return
    day = as_day(valuation, "valuation")
    if not (day.is_month_start or day.is_month_end):
        warn(
            f"The valuation, {day.date()}, is within a month, but all of that month counts as "
            "exposure, which understates the costs. Leave it out with immature_months=1."
        )


def _warn_of_empty_months(exposures: Floats, labels: pd.Index, month: Months, age: Months) -> None:
    """Catch a claims file that is shorter than the window, which would dilute every cost."""
    per_contract = np.bincount(age - 1, minlength=exposures.shape[1]) / np.maximum(
        exposures.sum(axis=0), 1
    )
    empty = np.bincount(month, minlength=len(labels)) == 0
    if (exposures[empty] @ per_contract).sum() > _TOO_MANY_TO_MISS:
        warn(
            f"There are no repairs at all in {listed(labels[empty].tolist())}, though those months "
            "count as exposure. If the data do not cover them, change valuation= or latest_months=."
        )


def _paid_shares(lags: Any, ages: Months, lag: Months, rows: pd.Index) -> Floats:
    """Give the share of each repair's cell that has been paid by the valuation."""
    if lags is None:
        return np.ones(len(ages))
    if isinstance(lags, Development):
        if (np.diff(lags.factors.index) != 1).any() or lags.factors.index[0] > 1:
            raise RatewrightError("lags= needs a triangle with ages a month apart, from 0 or 1.")
        factors = lags.factors["factor"].to_numpy()
        return np.asarray(1 / factors[np.minimum(lag, len(factors) - 1)])
    table = as_frame(lags, "lags")
    require_rows(table)
    first, last = whole_column(table, "age_from"), whole_column(table, "age_to")
    months = whole_column(table, "lag_months")
    shares = number_column(table, "share_of_ultimate", sign="positive")
    problem = "Column 'share_of_ultimate' is above 1"
    refuse_rows(table.index, shares > 1, problem, "Write 75% as 0.75.")
    cells, which = np.unique(np.column_stack([ages, lag]), axis=0, return_inverse=True)
    fits = (cells[:, :1] >= first) & (cells[:, :1] <= last) & (cells[:, 1:] == months)
    found, mature = fits.sum(axis=1), cells[:, 1] > months.max()
    refuse_rows(
        rows,
        ((found != 1) & ~mature)[which.ravel()],
        "The lag table has no row, or several, for the age and lag of the claims",
        "Give it one row for each age and lag.",
    )
    return np.asarray(np.where(mature, 1.0, fits @ shares)[which.ravel()])


def _trend_factor(
    trend: Any, months: pd.Index, exposure: Floats, effective: Any, months_in_effect: float
) -> float:
    if (trend is None) != (effective is None):
        raise RatewrightError("Give loss_trend= and effective=, the new rates' date, together.")
    if trend is None:
        return 1.0
    by_month = trend_factors(
        months, trend, effective=effective, basis="written", months_in_effect=months_in_effect
    )
    # The geometric mean of the months' factors is the factor from their mean date.
    return float(np.exp(np.average(np.log(by_month.factors), weights=exposure)))


def _flatten(costs: Floats, names: pd.Index, insured: Floats) -> pd.DataFrame:
    ages, known = np.arange(1, costs.shape[1] + 1), ~np.isnan(costs[0])
    if (unseen := ~known & insured.any(axis=0)).any():
        warn(
            f"No contract was aged {listed(ages[unseen].tolist())} months in the repair months "
            "used. Those costs are unknown, and the flat cost averages only the other ages."
        )
    months, total = insured @ known, np.nansum(costs, axis=1)
    return pd.DataFrame(
        {
            "component": names,
            "total": total,
            "exposed_months": months,
            "monthly_cost": quotient(total, months),
            "cost_after_factory": quotient(np.nansum(costs * (insured > 0), axis=1), months),
            "data_months": ages[known].max(),
        }
    )
