"""Develop each class's partial losses, by factor or on expected losses."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.credibility.grid import experience_columns
from ratewright.data.arguments import number
from ratewright.data.columns import as_frame, check_numbers, name_rows, number_column, require_rows
from ratewright.errors import RatewrightError, check_choice, warn
from ratewright.experience.development import bornhuetter_ferguson
from ratewright.formatting import Format
from ratewright.lines.workers_comp.inputs import unique_keys
from ratewright.results import Result

LossesAre = Literal["reported", "developed"]

_AMOUNTS = ["exposure", "expected", "reported", "by_factor", "on_expected"]


class PartialLosses(Result):
    """Losses developed both ways.

    Attributes
    ----------
    table : DataFrame
        By class, period and part, in the data's order: ``exposure, factor, expected, reported,
        by_factor, on_expected``.
    totals : DataFrame
        The amounts by class and part.
    """

    title: ClassVar[str] = "Partial loss development"
    formats: ClassVar[Mapping[str, Format]] = dict.fromkeys(_AMOUNTS, "amount")

    table: pd.DataFrame
    totals: pd.DataFrame


def develop_losses(
    data: Any,
    *,
    loss: str,
    losses_are: LossesAre | None = None,
    factor: str,
    exposure: str,
    underlying: str,
    classes: str,
    periods: str,
    parts: str | None = None,
    per: float = 100.0,
) -> PartialLosses:
    """Develop losses by factor, and in proportion to expected losses.

    ``by_factor = reported * F`` and ``on_expected = reported + expected * (1 - 1 / F)``, where
    ``expected = underlying * exposure / per`` (Lamb, "Partial Loss Development Based on Expected
    Losses for Workers' Compensation Class Ratemaking").

    Parameters
    ----------
    data : table
        One row for each class, period and part.
    loss : str
        Column of losses, on the benefit and cost level of `underlying`.
    losses_are : {"reported", "developed"}
        Required: whether `loss` has yet to be multiplied by the factor, or has been, as a filing
        shows it.
    factor : str
        Column of development factors to ultimate, F. They may be below 1.
    exposure, underlying : str
        Columns of payroll, and of the pure premium in the present rate per `per` of payroll.
    classes, periods, parts : str
        Columns. The parts are usually serious, non-serious and medical.
    per : float
        Payroll to which a rate applies.
    """
    if losses_are is None:
        raise RatewrightError(
            f"Give losses_are='reported' if '{loss}' has yet to be multiplied by '{factor}', as a "
            "claim system gives it, or losses_are='developed' if it has been, as a filing shows "
            "it. There is no default: a wrong guess would develop losses twice, or not at all."
        )
    check_choice("losses_are", losses_are, ("reported", "developed"))
    frame = as_frame(data)
    require_rows(frame)
    keys = unique_keys(frame, [classes, periods, *([] if parts is None else [parts])])
    losses, payroll = experience_columns(frame, loss, exposure)
    check_numbers(losses, frame.index, f"Column '{loss}'", sign="non-negative")
    factors = number_column(frame, factor, sign="positive")
    pure_premium = number_column(frame, underlying, sign="non-negative")
    expected = pure_premium * payroll / number(per, "per", above=0)
    reported = losses if losses_are == "reported" else losses / factors
    on_expected = bornhuetter_ferguson(reported, expected, factors)
    if np.any(on_expected < 0):
        warn(
            f"Losses developed on expected losses are negative in "
            f"{name_rows(frame.index, on_expected < 0)}, where '{factor}' is below 1 and little "
            "has been reported. They are kept as they are."
        )
    columns = {
        "exposure": payroll,
        "factor": factors,
        "expected": expected,
        "reported": reported,
        "by_factor": losses * factors if losses_are == "reported" else losses,
        "on_expected": on_expected,
    }
    table = pd.DataFrame(columns, index=keys)
    totals = table[_AMOUNTS].groupby(level=0 if parts is None else [0, 2], sort=False).sum()
    return PartialLosses(table=table, totals=totals)
