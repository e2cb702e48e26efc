"""The price of other limits, from the cost of driving each odometer band (Noonan)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.arguments import number, numbers, whole_number
from ratewright.data.arithmetic import quotient
from ratewright.errors import RatewrightError
from ratewright.experience.discounting import present_value
from ratewright.lines.warranty.driving import Paths
from ratewright.lines.warranty.exposure import band_limits, band_widths, checked_cover, in_bands
from ratewright.lines.warranty.limits import Cover, net_of_factory
from ratewright.lines.warranty.pricing import ContractPrice, loaded
from ratewright.lines.warranty.projection import Ultimates


class BandPrice(ContractPrice):
    """A price built from odometer bands.

    Attributes
    ----------
    table : DataFrame
        By band: ``full_band_cost``, ``effective_miles`` at expiry and ``undiscounted`` cost.
    current_cost, change : float
        The undiscounted cost of the latest model year's limits at the same cost level, and the
        change from it.
    std_error : float
        Of the undiscounted cost, from the simulation of this cover alone.
    """

    model_year: int
    current_cost: float
    change: float
    std_error: float


def reprice(
    experience: Ultimates,
    cover: Cover,
    driving: Any,
    *,
    model_year: int,
    band_costs: Mapping[tuple[float, float], float] | None = None,
    discount_rate: float = 0.0,
    fixed_expense: float = 0.0,
    variable_expense: float = 0.0,
    profit: float = 0.0,
    draws: int = 100_000,
    seed: int = 0,
) -> BandPrice:
    """Price a cover as ``sum(fitted full-band cost * effective miles at expiry / band width)``.

    Parameters
    ----------
    experience : Ultimates
        Gives each band's cost, trended to `model_year`.
    cover, driving, draws, seed
        As for `simulate_exposure`; the same seed gives the same drivers.
    band_costs : mapping, optional
        Selected full-band costs for `model_year` by ``(low, high)``: for bands never yet insured,
        or in place of fitted ones.
    discount_rate, fixed_expense, variable_expense, profit
        As for `price`. Each month's cost is discounted from its middle.
    """
    if not isinstance(experience, Ultimates):
        raise RatewrightError("experience must be the result of ultimates(losses, exposure).")
    year, cover = whole_number(model_year, "model_year", at_least=1), checked_cover(cover)
    if band_costs is not None and not (
        isinstance(band_costs, Mapping) and all(np.shape(band) == (2,) for band in band_costs)
    ):
        raise RatewrightError("band_costs must be by (low, high): {(50_000, 60_000): 85}, say.")
    bands = experience.bands
    fitted = bands["full_band_cost"] * (1 + experience.trend) ** (year - bands["mean_model_year"])
    known = fitted.dropna().to_dict() | dict(band_costs or {})
    low, high = band_limits(list(known))
    index = pd.MultiIndex.from_arrays([low, high], names=["band_low", "band_high"])
    costs = numbers([known[band] for band in index], "band_costs", at_least=0)

    term = int(cover.contract.months)
    drivers = Paths(driving, term, draws, seed)
    final = drivers.expiry_readings(cover)
    basic, powertrain, insurer = in_bands(final, low[:, None], high[:, None]).mean(axis=2)
    miles = net_of_factory(basic, powertrain, insurer, cover.shares)
    unpriced = net_of_factory(final[0], final[1], final[2], cover.shares).mean() - miles.sum()
    if unpriced > 1e-6:
        raise RatewrightError(
            f"On average {unpriced:,.4g} insured miles of this cover fall in no band with a cost. "
            "Select costs for them with band_costs={(low, high): cost}."
        )
    running = np.cumsum(costs)
    knots, totals = np.ravel([low, high], "F"), np.ravel([running - costs, running], "F")
    limits = np.interp(final, knots, totals)

    def cost_by(month: int) -> Any:
        so_far = np.minimum(limits, np.interp(drivers.odometer(month / 12), knots, totals))
        return net_of_factory(so_far[0], so_far[1], so_far[2], cover.shares)

    monthly = np.diff([cost_by(month).mean() for month in range(term + 1)])
    discount_rate = number(discount_rate, "discount_rate", above=-1, at_most=1)
    discounted = present_value(monthly, discount_rate, periods_per_year=12, timing="middle")
    latest = experience.cells.xs(experience.table.index.max())["effective_at_expiry"]
    latest = latest[latest > 0]
    levels = pd.Series(costs, index).reindex(latest.index)
    current = float(np.sum((levels * latest).to_numpy() / band_widths(latest.index)))
    table = {
        "full_band_cost": costs,
        "effective_miles": miles,
        "undiscounted": costs * miles / (high - low),
    }
    return BandPrice(
        table=pd.DataFrame(table, index),
        contract=str(cover.contract),
        discount_rate=discount_rate,
        model_year=year,
        current_cost=current,
        change=float(quotient(monthly.sum(), current)) - 1,
        std_error=float(pd.Series(cost_by(term)).sem()),
        **loaded(monthly, discounted, fixed_expense, variable_expense, profit),
    )
