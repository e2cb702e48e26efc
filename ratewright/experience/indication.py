"""The overall rate indication, by the loss ratio and pure premium methods."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.credibility import full_standard, partial_credibility
from ratewright.data.arguments import by_label, number
from ratewright.data.arithmetic import quotient
from ratewright.data.columns import (
    Floats,
    as_frame,
    find_column,
    number_column,
    optional_column,
    refuse_rows,
)
from ratewright.errors import RatewrightError, check_choice, listed, warn
from ratewright.experience.development import Development
from ratewright.experience.expenses import gross_rate, permissible_loss_ratio
from ratewright.experience.extension import Extension
from ratewright.experience.on_level import OnLevel
from ratewright.experience.projection import TrendFactors
from ratewright.experience.summaries import Experience
from ratewright.formatting import Format
from ratewright.results import Result

_LARGEST_LIKELY_COMPLEMENT = 0.7
_EXPOSURE_FACTORS = ("exposure_development", "exposure_trend_factor")
_FACTORS = ("on_level", "premium_development", "premium_trend_factor", *_EXPOSURE_FACTORS)
_LOSS_FACTORS = ("development", "loss_adjustment", "loss_trend_factor")
_LEAST_LIKELY_TREND_FACTOR = 0.5
_FROM_RATE = "Give trend_factors(years, trend, effective=...)."
# The results whose factors each option takes. A parallelogram of benefit changes adjusts losses.
_RESULTS: Mapping[str, Any] = {
    "on_level": OnLevel | Extension,
    "loss_adjustment": OnLevel | TrendFactors,
    **{f"{amount}_trend_factor": TrendFactors for amount in ("premium", "exposure", "loss")},
}


class Indication(Result):
    """An overall rate indication.

    Attributes
    ----------
    table : DataFrame
        By period, from reported to projected premium and losses, with each factor between.
    loss_ratio, pure_premium : float or None
        Projected losses with LAE, over projected premium at present rates and over exposure.
    permissible_loss_ratio : float
        ``1 - variable_expense - profit``, which must cover losses and fixed expenses.
    indicated_change : float or None
        The change that the experience alone indicates.
    change : float or None
        That blended with the complement by `credibility`.
    current_rate, indicated_rate : float or None
        The projected average premium per exposure at present rates, and after `change`.
    """

    title: ClassVar[str] = "Rate indication"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys([*_FACTORS, *_LOSS_FACTORS], "factor"),
        **dict.fromkeys(["premium", "projected_premium", "loss", "projected_loss"], "amount"),
        **dict.fromkeys(["pure_premium", "fixed_expense", "current_rate"], "amount"),
        **dict.fromkeys(["loss_ratio", "lae_ratio", "fixed_expense_ratio", "weight"], "percent"),
        **dict.fromkeys(["variable_expense", "profit", "permissible_loss_ratio"], "percent"),
        **dict.fromkeys(["indicated_change", "complement"], "change"),
        "indicated_rate": "amount",
        "claims": "count",
    }

    table: pd.DataFrame
    method: str
    lae_ratio: float
    loss_ratio: float | None
    pure_premium: float | None
    fixed_expense_ratio: float | None
    fixed_expense: float | None
    variable_expense: float
    profit: float
    permissible_loss_ratio: float
    indicated_change: float | None
    credibility: float
    complement: float | None
    change: float | None
    current_rate: float | None
    indicated_rate: float | None

    def target_level(self, current: Any, data: Any, *, exposure: str) -> float:
        """Give the average rate that a new plan must reach on the book `data`.

        It is the average of the `current` plan (or of a column of premium at current rates),
        moved by `change`. `indicated_rate` is not this: it is for the future mix of business.
        """
        if self.change is None:
            raise RatewrightError("Without premium there is no rate change. Use indicated_rate.")
        frame = as_frame(data)
        weights = number_column(frame, exposure, sign="non-negative")
        if isinstance(current, str):
            total = number_column(frame, current).sum()
        elif callable(getattr(current, "rate", None)):
            total = weights @ np.asarray(current.rate(frame), dtype=np.float64)
        else:
            raise RatewrightError("current takes a Plan, or the name of a column of premium.")
        return float(
            total / number(weights.sum(), "The book's exposure", above=0) * (1 + self.change)
        )


def indicate(
    data: Any,
    *,
    variable_expense: float,
    profit: float,
    method: Literal["loss_ratio", "pure_premium"] = "loss_ratio",
    loss: str = "reported",
    premium: str | None = None,
    exposure: str | None = None,
    period: str | None = None,
    on_level: Any = None,
    premium_development: Any = None,
    premium_trend_factor: Any = None,
    exposure_development: Any = None,
    exposure_trend_factor: Any = None,
    development: Any = None,
    loss_adjustment: Any = None,
    loss_trend_factor: Any = None,
    lae_ratio: float = 0.0,
    fixed_expense_ratio: float | None = None,
    fixed_expense: float | None = None,
    weights: Any = None,
    claims: str | None = None,
    standard: float | None = None,
    credibility: float | None = None,
    complement: float | None = None,
) -> Indication:
    """Indicate the overall rate change and average rate.

    With V the variable expense and Q the profit provision, the loss ratio method gives the change
    ``(loss ratio + fixed expense ratio) / (1 - V - Q) - 1``, and the pure premium method the rate
    ``(pure premium + fixed expense) / (1 - V - Q)``. They agree unless `weights` are given.

    Parameters
    ----------
    data : Experience or table
        A row for each period, named by the index or by column `period`.
    loss, premium, exposure : str
        Left out, ``earned_premium`` and ``earned_exposure`` are used if present. The pure premium
        method needs no premium, and the loss ratio method no exposure.
    on_level, premium_development, premium_trend_factor, development, loss_trend_factor
        Each is a result of this package, a Series or mapping by period, a column name, or one
        number. `trend_factors` turns an annual trend into factors: 3% over two years is 1.0609.
    exposure_development
        For policy periods whose exposure is not all earned or audited. It leaves premium alone.
    exposure_trend_factor
        Growth of an inflation-sensitive base. It multiplies exposure and premium, so
        `premium_trend_factor` must then be measured per unit of that base.
    loss_adjustment
        Any further factor on losses: a benefit level, a catastrophe or large-loss load.
    lae_ratio : float
        Loss adjustment expense as a fraction of losses.
    fixed_expense_ratio, fixed_expense : float
        Fixed expenses over projected premium at present rates, or per projected exposure.
    weights : optional
        Weights on the periods' ratios, given like a factor. By default the totals are divided.
    claims, standard
        A column of claim counts, for credibility by the square-root rule (by default 1,082
        claims earn full credibility).
    credibility : float, optional
        A credibility found some other way.
    complement : float, optional
        The rate change that gets the rest of the weight, such as
        ``credibility.complements.trended_change(...) - 1``.
    """
    check_choice("method", method, ("loss_ratio", "pure_premium"))
    frame = _by_period(data, period)
    trends = [premium_trend_factor, exposure_trend_factor, loss_trend_factor]
    _check_periods(data, on_level, trends)
    table = pd.DataFrame(index=frame.index)

    def factor(name: str, given: Any, base: Floats | None = None) -> Any:
        if given is None:
            return 1.0
        table[name] = _factor(frame, name, given, base)
        return table[name].to_numpy()

    exposure = optional_column(frame, exposure, "earned_exposure")
    premium = optional_column(frame, premium, "earned_premium")
    if (premium if method == "loss_ratio" else exposure) is None:
        needed = "premium" if method == "loss_ratio" else "exposure"
        raise RatewrightError(f"method='{method}' needs {needed}. Name its column with {needed}=.")
    if isinstance(data, Experience) and development is not None:
        undeveloped = [
            option
            for option, column, given in [
                ("premium_development=", premium, premium_development),
                ("exposure_development=", exposure, exposure_development),
            ]
            if column is not None and given is None
        ]
        _check_complete(data, undeveloped)
    if exposure is not None:
        table["exposure"] = units = number_column(frame, exposure, sign="positive")
        units = units * factor("exposure_development", exposure_development, units)
    growth = factor("exposure_trend_factor", exposure_trend_factor)
    if exposure is not None and any(name in table for name in _EXPOSURE_FACTORS):
        table["projected_exposure"] = units * growth
    if premium is not None:
        table["premium"] = earned = number_column(frame, premium, sign="positive")
        earned = earned * factor("premium_development", premium_development, earned) * growth
        earned = earned * factor("on_level", on_level)
        table["projected_premium"] = earned * factor("premium_trend_factor", premium_trend_factor)
    elif any(given is not None for given in (on_level, premium_development, premium_trend_factor)):
        raise RatewrightError("Premium factors were given, but no premium. Name it with premium=.")
    table["loss"] = losses = number_column(frame, loss)
    if isinstance(development, Development):
        losses = _ultimate(development, frame.index, losses, "development")
        table["development"] = quotient(losses, table["loss"])
    else:
        losses = losses * factor("development", development)
    losses = losses * factor("loss_adjustment", loss_adjustment)
    losses = losses * factor("loss_trend_factor", loss_trend_factor)
    table["projected_loss"] = losses = losses * (1 + number(lae_ratio, "lae_ratio", at_least=0))

    premiums = table.get("projected_premium")
    exposures = table.get("projected_exposure", table.get("exposure"))
    base = premiums if method == "loss_ratio" else exposures
    share = _shares(frame, weights, base)

    def mean(amounts: Any) -> float:
        """Give the weighted mean of an amount per unit of the method's own base."""
        return float(share @ (amounts / base))

    def ratio(top: Any, bottom: Any) -> float | None:
        return None if top is None or bottom is None else mean(top) / mean(bottom)

    for name, bottom in [("loss_ratio", premiums), ("pure_premium", exposures)]:
        if bottom is not None:
            table[name] = losses / bottom
    table["weight"] = share
    present = ratio(premiums, exposures)
    fixed_ratio, fixed = _fixed_expenses(fixed_expense_ratio, fixed_expense, present, method)
    loads = {
        "variable_expense": number(variable_expense, "variable_expense"),
        "profit": number(profit, "profit"),
    }
    own_fixed = fixed_ratio if method == "loss_ratio" else fixed
    needed_level = float(gross_rate(mean(losses), fixed_expense=own_fixed, **loads))
    indicated = None if premiums is None else needed_level / mean(premiums) - 1

    if claims is not None:
        table["claims"] = number_column(frame, claims, sign="non-negative")
    z = _credibility(table.get("claims"), share, standard, credibility)
    if complement is not None:
        complement = number(complement, "complement (a rate change)", above=-1)
        if complement > _LARGEST_LIKELY_COMPLEMENT:
            warn(f"complement= is a change of {complement:+.0%}. If it is a factor, subtract 1.")
    if z < 1 and (complement is None or indicated is None):
        raise RatewrightError(
            f"The experience is {z:.0%} credible, so the rest needs complement=, a change to "
            "present premium (0 for no change)."
        )
    change = None if indicated is None else z * indicated + (1 - z) * (complement or 0.0)
    rate = needed_level if change is None else None if present is None else present * (1 + change)
    return Indication(
        table=table,
        method=method,
        lae_ratio=lae_ratio,
        loss_ratio=ratio(losses, premiums),
        pure_premium=ratio(losses, exposures),
        fixed_expense_ratio=fixed_ratio,
        fixed_expense=fixed,
        permissible_loss_ratio=permissible_loss_ratio(**loads),
        indicated_change=indicated,
        credibility=z,
        complement=complement,
        change=change,
        current_rate=present,
        indicated_rate=rate,
        **loads,
    )


def _by_period(data: Any, period: str | None) -> pd.DataFrame:
    frame = data.table if isinstance(data, Experience) else as_frame(data)
    if period is not None and period not in frame.index.names:
        frame = frame.set_index(find_column(frame, period))
    if frame.empty or frame.index.nlevels > 1:
        raise RatewrightError("An indication needs one row for each period, with no other split.")
    repeats = frame.index.duplicated(keep=False)
    refuse_rows(frame.index, repeats, "A period repeats", "Total the data to one row for each.")
    return frame


def _check_complete(data: Experience, undeveloped: list[str]) -> None:
    if data.incomplete and undeveloped:
        raise RatewrightError(
            f"{listed(data.incomplete)} is only partly earned, but development takes its losses to "
            "those of the whole period. Leave it out with years=, or give "
            f"{' and '.join(undeveloped)} (1 if the loss factors are for the earned part only)."
        )


def _check_periods(data: Any, on_level: Any, trends: list[Any]) -> None:
    dated = Experience | OnLevel | Extension | TrendFactors
    if len({it.year_start for it in (data, on_level, *trends) if isinstance(it, dated)}) > 1:
        raise RatewrightError("The years open in different months. Give each the same year_start=.")
    if not isinstance(data, Experience):
        return
    wanted = "policy" if data.basis == "policy" else "calendar"
    if isinstance(on_level, OnLevel | Extension) and on_level.basis != wanted:
        raise RatewrightError(
            f"The experience is by {data.basis} period, so its on-level factors need "
            f"basis='{wanted}', not '{on_level.basis}'."
        )
    centred_alike = ("policy", "written") if wanted == "policy" else ("calendar", "accident")
    for trend in trends:
        if isinstance(trend, TrendFactors) and trend.basis not in centred_alike:
            raise RatewrightError(
                f"The experience is by {data.basis} period, so trend factors with "
                f"basis='{trend.basis}' are half a term out. Choose from {listed(centred_alike)}."
            )


def _ultimate(development: Development, periods: pd.Index, latest: Floats, name: str) -> Floats:
    """Give the ultimates, having checked that they were developed from these very amounts."""
    differs = ~np.isclose(by_label(development.table["latest"], periods, name), latest, rtol=1e-4)
    if differs.any():
        raise RatewrightError(
            f"The triangle behind {name}= has other latest amounts than the data for "
            f"{listed(periods[differs].tolist())}. Use the same measure, basis and valuation in "
            "both; or, to borrow its factors, pass its table['factor']."
        )
    return by_label(development.ultimate, periods, name)


def _factor(frame: pd.DataFrame, name: str, given: Any, base: Floats | None) -> Floats:
    if isinstance(given, Development) and base is not None:
        return quotient(_ultimate(given, frame.index, base, name), base)
    is_trend = name.endswith("trend_factor")
    if isinstance(given, Result):
        if not isinstance(given, _RESULTS.get(name, ())):
            remedy = _FROM_RATE if is_trend else "Give the factors as a Series by period."
            raise RatewrightError(f"{name}= does not take {type(given).__name__}. {remedy}")
        return by_label(given.factors, frame.index, name, above=0)
    if is_trend:
        rates = number_column(frame, given) if isinstance(given, str) else given
        if (by_label(rates, frame.index, name) < _LEAST_LIKELY_TREND_FACTOR).all():
            raise RatewrightError(f"{name}= looks like an annual rate, not a factor. {_FROM_RATE}")
    if isinstance(given, str):
        return number_column(frame, given, sign="positive")
    return by_label(given, frame.index, name, above=0)


def _shares(frame: pd.DataFrame, weights: Any, base: Any) -> Floats:
    if isinstance(weights, str):
        weights = number_column(frame, weights)
    shares = by_label(base if weights is None else weights, frame.index, "weights", at_least=0)
    return shares / number(shares.sum(), "The sum of the weights", above=0)


def _fixed_expenses(
    ratio: float | None, amount: float | None, present: float | None, method: str
) -> tuple[float | None, float | None]:
    """Give fixed expenses as a ratio to premium and as an amount per exposure."""
    if ratio is not None and amount is not None:
        raise RatewrightError("Give fixed_expense_ratio= or fixed_expense=, not both.")
    if ratio is not None:
        ratio = number(ratio, "fixed_expense_ratio", at_least=0, below=1)
        amount = None if present is None else ratio * present
    elif amount is not None:
        amount = number(amount, "fixed_expense", at_least=0)
        ratio = None if present is None else amount / present
    else:
        return 0.0, 0.0
    if (ratio if method == "loss_ratio" else amount) is None:
        raise RatewrightError(
            "Without both premium and exposure, the loss ratio method takes fixed_expense_ratio= "
            "and the pure premium method takes fixed_expense=."
        )
    return ratio, amount


def _credibility(claims: Any, share: Floats, standard: float | None, given: float | None) -> float:
    if claims is None:
        if standard is not None:
            raise RatewrightError("standard= needs claims=, a column of claim counts.")
        return 1.0 if given is None else number(given, "credibility", at_least=0, at_most=1)
    if given is not None:
        raise RatewrightError("Give claims= or credibility=, not both.")
    count = float(claims[share > 0].sum())
    return float(partial_credibility(count, full_standard() if standard is None else standard))
