"""A contract's price from monthly costs, for a mix of drivers (Cheng and Bruce)."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.data.arguments import number, whole_number
from ratewright.data.columns import (
    Floats,
    as_frame,
    level_column,
    number_column,
    optional_column,
    refuse_rows,
    require_rows,
    whole_column,
)
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, check_choice, listed, warn
from ratewright.experience.discounting import Timing, discount_factors, payment_times
from ratewright.experience.earning import EarningPattern
from ratewright.experience.expenses import gross_rate
from ratewright.formatting import Format
from ratewright.lines.warranty.limits import Limits, checked_limits, contract_months, miles_column
from ratewright.results import Result

_SLIVER = 1e-9  # of a month; less is rounding error


class ContractPrice(Result):
    """The cost and gross rate of one contract, and when its cost falls.

    Attributes
    ----------
    undiscounted, discounted, gross_rate : float
        Per contract.
    build_up : DataFrame
        The amounts that add to the gross rate.
    monthly : Series
        The undiscounted cost in each month of age.
    """

    title: ClassVar[str] = "Warranty price"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["undiscounted", "discounted", "amount"], "amount"),
        **dict.fromkeys(["full_band_cost", "current_cost"], "amount"),
        **dict.fromkeys(["discount_rate", "weight"], "percent"),
        "gross_rate": "rate",
        "effective_miles": "count",
        "model_year": "plain",
    }

    table: pd.DataFrame
    contract: str
    discount_rate: float
    undiscounted: float
    discounted: float
    gross_rate: float
    build_up: pd.DataFrame
    monthly: pd.Series = field(repr=False)

    def earning_pattern(self) -> EarningPattern:
        """Give the pattern that earns premium as cost is expected, for ``Ledger(earning=)``.

        The ledger's policies must run for this contract's term, from the day the vehicle is new.
        """
        if self.undiscounted <= 0:
            raise RatewrightError("This contract costs nothing, so it has no earning pattern.")
        return EarningPattern.by_age(self.monthly.to_numpy(), step_months=1)


class ComponentPrice(ContractPrice):
    """A price built from components.

    Attributes
    ----------
    table : DataFrame
        By component: ``factory`` cover, and ``undiscounted`` and ``discounted`` cost for the mix.
    drivers : DataFrame
        By annual miles and component: the driver's ``weight``, the months at which the insurer's
        cover ``starts`` and ``ends``, and the cost of one such driver.
    periods : DataFrame
        By period and component: the cost for the mix.
    cash_flow : DataFrame
        By annual miles, period and component: the cost of one such driver.
    notes : tuple of str
        Where costs were carried past the data, or come from ages at which the factory paid.
    """

    drivers: pd.DataFrame
    periods: pd.DataFrame
    cash_flow: pd.DataFrame
    period_months: int
    notes: tuple[str, ...] = field(repr=False)


def loaded(
    monthly: Floats, discounted: float, fixed_expense: float, variable_expense: float, profit: float
) -> dict[str, Any]:
    """Give the fields that every `ContractPrice` derives from its costs and loads."""
    fixed = number(fixed_expense, "fixed_expense")
    variable, margin = number(variable_expense, "variable_expense"), number(profit, "profit")
    gross = gross_rate(discounted, fixed_expense=fixed, variable_expense=variable, profit=margin)
    items = {
        "Undiscounted cost": monthly.sum(),
        "Discount": discounted - monthly.sum(),
        "Fixed expense": fixed,
        "Variable expense": variable * gross,
        "Profit": margin * gross,
        "Gross rate": gross,
    }
    ages = pd.RangeIndex(1, len(monthly) + 1, name="age_month")
    return {
        "undiscounted": float(monthly.sum()),
        "discounted": discounted,
        "gross_rate": float(gross),
        "build_up": pd.Series(items, name="amount").rename_axis("item").to_frame(),
        "monthly": pd.Series(np.maximum(monthly, 0), ages, name="cost"),
    }


def price(
    components: Any,
    contract: Limits,
    drivers: Any,
    *,
    factory: Limits | Mapping[Any, Limits] | None = None,
    standard_miles: float = 12_000,
    discount_rate: float = 0.0,
    period_months: int = 3,
    timing: Timing = "middle",
    wear: Literal["age", "distance"] = "age",
    extend: bool = False,
    fixed_expense: float = 0.0,
    variable_expense: float = 0.0,
    profit: float = 0.0,
    component: str = "component",
    monthly_cost: str = "monthly_cost",
    age: str | tuple[str, str] | None = None,
    factory_months: str = "factory_months",
    factory_miles: str = "factory_miles",
    annual_miles: str = "annual_miles",
    weight: str = "weight",
) -> ComponentPrice:
    """Price a contract that pays for each component once its factory cover has ended.

    A driver doing M miles a year costs ``monthly_cost * M / standard_miles`` a month, from the
    end of the factory cover to the end of the contract. Part months count pro rata.

    Parameters
    ----------
    components : table
        A standard driver's `monthly_cost`, a row for each component, or for each component and
        `age`. `MonthlyCosts.flat` and `MonthlyCosts.table` both serve.
    contract : Limits
    drivers : table or mapping
        `annual_miles` and weights that add to 1.
    factory : Limits or mapping by component, optional
        The factory cover, in place of columns `factory_months` and `factory_miles`.
    discount_rate : float
        The net annual discount rate: yield less repair inflation.
    period_months, timing
        Each period's cost is discounted from its ``"start"``, ``"middle"`` or ``"end"``.
    wear : {"age", "distance"}
        Read costs by age at the vehicle's own age, or at the age when a standard driver has gone
        as far. Flat costs are the same either way.
    extend : bool
        Whether an age with no cost takes that of the last age before it, with a warning.
    fixed_expense, variable_expense, profit : float
        An amount per contract, and two fractions of the gross rate.
    age : str or (str, str), optional
        A column of ages in months, or of first and last ages. ``age_month``, or ``age_from`` and
        ``age_to``, are used if the table has them.
    """
    check_choice("wear", wear, ("age", "distance"))
    frame, term = as_frame(components, "components"), contract_months(contract)
    require_rows(frame)
    miles, weights = _driver_mix(drivers, annual_miles, weight)
    usage = (miles / number(standard_miles, "standard_miles", above=0))[:, None]
    parts = level_column(frame, component).astype(str).to_numpy()
    names = pd.Index(pd.unique(parts), name="component")
    covers = _factory_covers(frame, parts, factory, factory_months, factory_miles)
    ends = contract.end_month(miles)[:, None]
    starts = np.minimum(np.column_stack([covers[name].end_month(miles) for name in names]), ends)
    pace = usage if wear == "distance" else np.ones_like(usage)
    costs = _costs_by_age(frame, parts, monthly_cost, age, int(np.ceil((pace * ends).max())))
    seen = optional_column(frame, None, "data_months")
    unpaid = np.zeros(costs.shape, dtype=bool)
    if optional_column(frame, None, "under_factory") is not None:
        unpaid = _costs_by_age(frame, parts, "under_factory", age, costs.shape[1]) > 0

    knots = np.arange(costs.shape[1] + 1)
    notes: list[str] = []
    accrued = np.empty((len(miles), term + 1, len(names)))
    for at, name in enumerate(names):
        read_at = pace * np.clip(np.arange(term + 1), starts[:, [at]], ends)
        overlaps = np.diff(np.clip(knots, read_at[:, :1], read_at[:, -1:]))
        needed = (overlaps[weights > 0] > _SLIVER).any(axis=0)
        filled = _fill_unknown(costs[at], needed, name, extend, notes)
        if (early := np.flatnonzero(needed & unpaid[at]) + 1).size:
            notes.append(
                f"The cost of '{name}' at ages {listed(early.tolist())} is understated: in the "
                "data, the factory paid at those ages. Price from the flat costs."
            )
        if seen is not None:
            reach = number_column(frame, seen)[parts == name].max()
            if (knots[1:][needed] > reach).any():
                notes.append(f"The cost of '{name}' is carried past its {reach:g} months of data.")
        accrued[:, :, at] = usage / pace * np.interp(read_at, knots, np.append(0, filled.cumsum()))
    for note in notes:
        warn(note)

    step = whole_number(period_months, "period_months", at_least=1)
    edges = np.append(np.arange(0, term, step), term)
    # Interpolating keeps the payment of a short last period inside it.
    times = np.interp(payment_times(len(edges) - 1, 1, timing), np.arange(len(edges)), edges) / 12
    discount_rate = number(discount_rate, "discount_rate", above=-1, at_most=1)
    plain = np.diff(accrued[:, edges], axis=1)
    flows = np.stack([plain, plain * discount_factors(times, discount_rate)[:, None]], axis=-1)
    mix = np.tensordot(weights, flows, 1)
    driver, period = (
        pd.Index(miles, name="annual_miles", copy=True),
        pd.RangeIndex(1, len(edges), name="period"),
    )
    table = _tidy(mix.sum(axis=0), names)
    table.insert(0, "factory", [str(covers[name]) for name in names])
    windows = {
        "weight": np.repeat(weights, len(names)),
        "starts": starts.ravel(),
        "ends": np.repeat(ends, len(names)),
    }
    by_driver = _tidy(flows.sum(axis=1), driver, names)
    monthly = weights @ np.diff(accrued.sum(axis=2), axis=1)
    return ComponentPrice(
        table=table,
        contract=str(contract),
        discount_rate=discount_rate,
        drivers=pd.DataFrame(windows, by_driver.index).join(by_driver),
        periods=_tidy(mix, period, names),
        cash_flow=_tidy(flows, driver, period, names),
        period_months=step,
        notes=tuple(notes),
        **loaded(monthly, float(mix[..., 1].sum()), fixed_expense, variable_expense, profit),
    )


def _tidy(flows: Floats, *axes: pd.Index) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(axes) if len(axes) > 1 else axes[0]
    return pd.DataFrame(flows.reshape(-1, 2), index, ["undiscounted", "discounted"])


def _driver_mix(drivers: Any, annual_miles: str, weight: str) -> tuple[Floats, Floats]:
    if isinstance(drivers, Mapping | pd.Series):
        drivers = pd.DataFrame(list(drivers.items()), columns=[annual_miles, weight])
    frame = as_frame(drivers, "drivers")
    miles = number_column(frame, annual_miles, sign="positive")
    weights = number_column(frame, weight, sign="non-negative")
    twice = pd.Index(miles).duplicated(keep=False)
    refuse_rows(frame.index, twice, f"Column '{annual_miles}' repeats", "Add their weights.")
    if abs(weights.sum() - 1) > 1e-6:
        raise RatewrightError(
            f"Column '{weight}' adds to {weights.sum():g}. Give each kind of driver's share of the "
            "contracts, so that they add to 1."
        )
    return miles, weights


def _factory_covers(
    frame: pd.DataFrame, parts: Any, factory: Any, months: str, miles: str
) -> dict[str, Limits]:
    names = pd.unique(parts).tolist()
    if isinstance(factory, Mapping):
        given = {level_label(name): limits for name, limits in factory.items()}
        if absent := [name for name in names if name not in given]:
            raise RatewrightError(
                f"factory has no limits for {listed(absent)}. Give Limits(0, 0) for no cover."
            )
        return {name: checked_limits(given[name], f"factory['{name}']") for name in names}
    if factory is not None:
        return dict.fromkeys(names, checked_limits(factory, "factory"))
    rows = pd.DataFrame(
        {
            "part": parts,
            "months": number_column(frame, months, sign="non-negative"),
            "miles": miles_column(frame, miles),
        }
    )
    differs = rows.duplicated("part") & ~rows.duplicated()
    refuse_rows(frame.index, differs, "A component's factory limits change", "Give it one pair.")
    return {row.part: Limits(row.months, row.miles) for row in rows.drop_duplicates().itertuples()}


def _costs_by_age(frame: pd.DataFrame, parts: Any, cost: str, age: Any, horizon: int) -> Floats:
    """Give a row for each component and a column for each month of age; NaN where unknown."""
    if age is None:
        banded = optional_column(frame, None, "age_from") is not None
        age = ("age_from", "age_to") if banded else optional_column(frame, None, "age_month")
    costs = number_column(frame, cost, sign="non-negative", blanks=age is not None)
    if age is None:
        twice = pd.Index(parts).duplicated(keep=False)
        refuse_rows(frame.index, twice, "A component repeats", "Name its column of ages with age=.")
        return np.repeat(costs[:, None], horizon, axis=1)
    first, last = (
        whole_column(frame, name) for name in ((age, age) if isinstance(age, str) else age)
    )
    problem = "An age is below 1, or the last is before the first"
    refuse_rows(frame.index, (first < 1) | (last < first), problem, "The first month is age 1.")
    ages = np.arange(1, horizon + 1)
    applies = (ages >= first[:, None]) & (ages <= last[:, None])
    member = (pd.unique(parts)[:, None] == parts).astype(np.float64)
    overlapping = (applies & (member.T @ (member @ applies) > 1)).any(axis=1)
    refuse_rows(frame.index, overlapping, "A component's ages overlap", "Give each age one cost.")
    known = applies & ~np.isnan(costs)[:, None]
    return np.where(member @ known > 0, member @ np.where(known, costs[:, None], 0.0), np.nan)


def _fill_unknown(costs: Floats, needed: Any, name: str, extend: bool, notes: list[str]) -> Floats:
    carried = pd.Series(costs).ffill().to_numpy()
    if (unknown := needed & np.isnan(costs)).any():
        ages = listed((np.flatnonzero(unknown) + 1).tolist())
        if not extend or np.isnan(carried[unknown]).any():
            raise RatewrightError(
                f"The cost of '{name}' is unknown at ages {ages}, which the contract covers. Give "
                "those costs, or carry an earlier age's forward with extend=True."
            )
        notes.append(f"The cost of '{name}' at ages {ages} is carried forward from an earlier age.")
    return np.asarray(np.nan_to_num(carried))
