"""From loss costs to rates: the anticipated loss ratio, then limits."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.credibility.balancing import swing_bounds
from ratewright.credibility.rounding import round_half_up
from ratewright.data.arguments import number, numbers
from ratewright.data.columns import Floats, as_frame, number_column, refuse_rows, require_rows
from ratewright.errors import RatewrightError
from ratewright.experience.expenses import gross_rate
from ratewright.formatting import Format, is_number
from ratewright.lines.crop_hail.inputs import refuse_repeats, row_labels
from ratewright.results import Result


class LoadedRates(Result):
    """Indicated and final rates.

    Attributes
    ----------
    table : DataFrame
        For each row: ``loss_cost, loss_ratio, current, indicated, rate, change, limit``. `limit` is
        the last that bound: ``"amount"``, ``"swing"``, ``"minimum"``, ``"maximum"`` or empty.
    """

    title: ClassVar[str] = "Rates"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["loss_cost", "current", "indicated", "rate"], "amount"),
        "loss_ratio": "percent",
    }

    table: pd.DataFrame


def load_rates(
    data: Any,
    *,
    loss_cost: str,
    loss_ratio: Any,
    townships: str | None = None,
    current: str | None = None,
    swing_amount: float | None = None,
    swing_down: float | None = None,
    swing_up: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
    decimals: int | None = None,
) -> LoadedRates:
    """Give ``indicated = loss_cost / loss_ratio``, held near the current rate and within bounds.

    Parameters
    ----------
    data : table
        One row for each rate, named in column `townships`.
    loss_cost : str
        Column of loss costs, with their catastrophe load.
    loss_ratio : number, mapping or table
        The anticipated loss ratio; or a schedule of them by the rate at which each starts, from 0,
        as a mapping or a table with columns ``rate_from`` and ``alr``. The band is the lowest whose
        own rate is below its top, and that rate is raised to the band's bottom if need be.
    current : str, optional
        Column of current rates. A blank has no limit on its change.
    swing_amount : float, optional
        The greatest change either way, in the rate's unit.
    swing_down, swing_up : float, optional
        The largest fall and rise: 0.2 and 0.25 allow -20% to +25%. The tighter limit binds.
    minimum, maximum : float, optional
        Bounds on every rate, applied after the limits on change.
    decimals : int, optional
        Round the rates, last of all.
    """
    frame = as_frame(data)
    require_rows(frame)
    costs = number_column(frame, loss_cost, sign="non-negative")
    starts, ratios = _schedule(loss_ratio)
    by_band = gross_rate(costs[:, None], variable_expense=1 - ratios)
    band = np.argmax(by_band < np.append(starts[1:], np.inf), axis=1)
    indicated = np.maximum(by_band[np.arange(len(costs)), band], starts[band])

    present = np.full(len(frame), np.nan)
    if current is not None:
        present = number_column(frame, current, sign="positive", blanks=True)
    elif any(limit is not None for limit in (swing_amount, swing_down, swing_up)):
        raise RatewrightError("Limits on the change need current=, the current rates.")
    step = _limit(swing_amount, "swing_amount", at_least=0)
    down, up = _limit(swing_down, "swing_down"), _limit(swing_up, "swing_up", at_least=0)
    least, most = _limit(minimum, "minimum", at_least=0), _limit(maximum, "maximum", above=0)
    if least > most:
        raise RatewrightError(f"minimum={minimum} is above maximum={maximum}. Correct them.")
    rate, bound = indicated, np.full(len(frame), "", dtype=object)
    # Both limits on change allow the current rate, so one after the other is the tighter.
    for name, floor, ceiling in (
        ("amount", present - step, present + step),
        ("swing", *swing_bounds(present, down, up, frame.index)),
        ("minimum", least, np.nan),
        ("maximum", np.nan, most),
    ):
        held = np.fmin(np.fmax(rate, floor), ceiling)
        bound[held != rate], rate = name, held
    if decimals is not None:
        rate = round_half_up(rate, decimals)
    columns = {"loss_cost": costs, "loss_ratio": ratios[band], "current": present}
    columns |= {"indicated": indicated, "rate": rate, "change": rate / present - 1}
    table = pd.DataFrame(columns, row_labels(frame, townships))
    return LoadedRates(table=table.assign(limit=bound))


def _limit(value: float | None, name: str, **bounds: float) -> float:
    return np.nan if value is None else number(value, name, **bounds)


def _schedule(given: Any) -> tuple[Floats, Floats]:
    """Give the rate at which each band starts, in order, and its loss ratio."""
    if is_number(given):
        given = {0.0: given}
    if isinstance(given, Mapping | pd.Series):
        pairs = list(given.items())
        numbers([ratio for _, ratio in pairs], "loss_ratio (60% is 0.6)", above=0, at_most=1)
        given = pd.DataFrame(pairs, columns=["rate_from", "alr"])
    bands = as_frame(given, "loss_ratio, if not a number or a mapping,")
    starts, ratios = number_column(bands, "rate_from"), number_column(bands, "alr")
    refuse_repeats(bands, ["rate_from"])
    problem = "Column 'alr' is not above 0 and at most 1"
    refuse_rows(bands.index, (ratios <= 0) | (ratios > 1), problem, "Write 60% as 0.6.")
    if not len(starts) or starts.min() != 0:
        raise RatewrightError(
            "The schedule of loss ratios must start at a rate of 0. Add that band."
        )
    return np.sort(starts), ratios[np.argsort(starts)]
