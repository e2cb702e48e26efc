"""Loading for expenses and profit, and the ratios that measure them."""

from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.arguments import number, numbers
from ratewright.data.arithmetic import quotient
from ratewright.errors import RatewrightError
from ratewright.experience.arguments import operands


def permissible_loss_ratio(variable_expense: Any = 0.0, profit: Any = 0.0) -> Any:
    """Give ``1 - variable_expense - profit``: the share of premium left for losses and fixed costs.

    Both are fractions of premium. The profit provision may be negative.
    """
    loads = numbers(variable_expense, "variable_expense", at_least=0) + numbers(profit, "profit")
    if np.any(loads >= 1 - 1e-12):
        raise RatewrightError(
            f"Variable expense and profit take {np.max(loads):.1%} of premium, which leaves "
            "nothing for losses. Give them as fractions that add to less than 1: 0.25 is 25%."
        )
    return 1 - variable_expense - profit


def gross_rate(
    loss_cost: Any, *, fixed_expense: Any = 0.0, variable_expense: Any = 0.0, profit: Any = 0.0
) -> Any:
    """Give ``(loss_cost + fixed_expense) / (1 - variable_expense - profit)``.

    `loss_cost` and `fixed_expense` are in the same units: amounts per exposure, or ratios to
    present premium. Each argument is a number, an array or a Series.
    """
    numbers(fixed_expense, "fixed_expense", at_least=0)
    cost, fixed, variable, margin = operands(
        loss_cost=loss_cost,
        fixed_expense=fixed_expense,
        variable_expense=variable_expense,
        profit=profit,
    )
    return (cost + fixed) / permissible_loss_ratio(variable, margin)


def underwriting_ratios(
    *,
    written: float,
    earned: float,
    loss: float,
    adjustment_expense: float = 0.0,
    commissions: float = 0.0,
    other_acquisition: float = 0.0,
    taxes: float = 0.0,
    general: float = 0.0,
) -> pd.Series:
    """Give the ratios of an underwriting account from its amounts.

    Commissions, other acquisition costs and taxes are divided by written premium; general
    expenses by earned premium; loss adjustment expense (LAE) by losses. The operating expense
    ratio adds LAE over earned premium to the underwriting expense ratio, and the combined
    ratio adds the loss ratio to that.
    """
    written, earned = number(written, "written"), number(earned, "earned")
    loss, adjusting = number(loss, "loss"), number(adjustment_expense, "adjustment_expense")
    acquiring = (
        number(commissions, "commissions")
        + number(other_acquisition, "other_acquisition")
        + number(taxes, "taxes")
    )
    underwriting = quotient(acquiring, written) + quotient(number(general, "general"), earned)
    operating = underwriting + quotient(adjusting, earned)
    ratios = {
        "loss_ratio": quotient(loss, earned),
        "lae_ratio": quotient(adjusting, loss),
        "underwriting_expense_ratio": underwriting,
        "operating_expense_ratio": operating,
        "combined_ratio": quotient(loss, earned) + operating,
    }
    return pd.Series({name: float(ratio) for name, ratio in ratios.items()}, name="ratio")


def loss_ratio_from_combined(
    combined_ratio: float, *, underwriting_expense_ratio: float, lae_ratio: float = 0.0
) -> float:
    """Give ``(combined - underwriting expense ratio) / (1 + LAE ratio)``; LAE is over losses."""
    expenses = number(underwriting_expense_ratio, "underwriting_expense_ratio")
    left = number(combined_ratio, "combined_ratio") - expenses
    return left / (1 + number(lae_ratio, "lae_ratio", at_least=0))
