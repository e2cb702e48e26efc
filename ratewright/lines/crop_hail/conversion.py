"""Put losses of other policy forms and crops on the base form and crop."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data import arguments
from ratewright.data.columns import Floats, as_frame, level_column, number_column, refuse_rows
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, listed, warn
from ratewright.formatting import Format
from ratewright.lines.crop_hail.inputs import read_experience, refuse_repeats, row_labels
from ratewright.results import Result


class FormFactors(Result):
    """The cost of another form over the base form's, as a line in the rate.

    Attributes
    ----------
    table : DataFrame
        By rate: ``loss, restated, ratio, factor``, the last from the line.
    intercept, slope : float
    overall_ratio : float
        All restated losses over all actual ones.
    """

    title: ClassVar[str] = "Policy form factors"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["loss", "restated"], "amount"),
        **dict.fromkeys(["ratio", "overall_ratio"], "factor"),
    }

    table: pd.DataFrame
    intercept: float
    slope: float
    overall_ratio: float

    def factor(self, rate: Any) -> Any:
        """Give the line's value at a rate or rates, with a warning beyond those studied."""
        rates = arguments.numbers(rate, "rate", sign="positive")
        factors = self.intercept + self.slope * rates
        if (spent := np.unique(rates[factors <= 0])).size:
            raise RatewrightError(
                f"The form's factor is zero or negative at the rates {listed(spent.tolist())}. "
                "Study those rates too, or select a factor."
            )
        low, high = self.table.index.min(), self.table.index.max()
        if (beyond := np.unique(rates[(rates < low) | (rates > high)])).size:
            warn(
                f"The form was studied at rates of {low:g} to {high:g}. Its line is extended to "
                f"{listed(beyond.tolist())}."
            )
        return arguments.like(factors, rate)


def form_factors(
    data: Any, *, rate: str = "rate", loss: str = "loss", restated: str = "restated"
) -> FormFactors:
    """Fit ``restated / loss = intercept + slope * rate`` by unweighted least squares.

    `data` has a row for each rate area: its `rate`, the `loss` paid on the base form, and the same
    claims `restated` under the other form, as `restate_claims` gives them.
    """
    frame = as_frame(data)
    rates = number_column(frame, rate, sign="positive")
    refuse_repeats(frame, [rate])
    if len(frame) < 2:
        raise RatewrightError(f"A form study needs two rate areas, but '{rate}' has {len(frame)}.")
    actual = number_column(frame, loss, sign="positive")
    other = number_column(frame, restated, sign="non-negative")
    slope, intercept = np.polyfit(rates, other / actual, 1)
    columns = {"loss": actual, "restated": other, "ratio": other / actual}
    table = pd.DataFrame(columns, pd.Index(rates, name=rate, copy=True))
    return FormFactors(
        table=table.assign(factor=intercept + slope * rates).sort_index(),
        intercept=float(intercept),
        slope=float(slope),
        overall_ratio=float(other.sum() / actual.sum()),
    )


class CropFactor(Result):
    """The cost of another crop over the base crop's.

    Attributes
    ----------
    table : DataFrame
        By rate area: ``liability, base_loss_cost, loss_cost, ratio``.
    factor : float
    loss_cost, base_loss_cost : float
        Each crop's average, on its own liability; the second needs `base_exposure`.
    """

    title: ClassVar[str] = "Crop factor"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["liability", "loss_cost", "base_loss_cost"], "amount"),
        "ratio": "factor",
    }

    table: pd.DataFrame
    factor: float
    loss_cost: float
    base_loss_cost: float | None


def crop_factor(
    data: Any,
    *,
    loss_cost: str,
    base_loss_cost: str,
    exposure: str,
    base_exposure: str | None = None,
    by: str | None = None,
) -> CropFactor:
    """Average ``loss_cost / base_loss_cost`` over rate areas, on the other crop's liability.

    `data` has a row for each rate area, named in `by`. `loss_cost` and `exposure` are the columns
    of the crop to be converted; `base_loss_cost` and `base_exposure` those of the base crop.
    """
    frame = as_frame(data)
    cost = number_column(frame, loss_cost, sign="non-negative")
    base = number_column(frame, base_loss_cost, sign="positive")

    def average(values: Floats, column: str) -> float:
        weights = number_column(frame, column, sign="non-negative")
        total = arguments.number(weights.sum(), f"The total of '{column}'", sign="positive")
        return float(weights @ values) / total

    columns = {"liability": number_column(frame, exposure), "base_loss_cost": base}
    columns |= {"loss_cost": cost, "ratio": cost / base}
    return CropFactor(
        table=pd.DataFrame(columns, row_labels(frame, by)),
        factor=arguments.number(average(cost / base, exposure), "The factor", sign="positive"),
        loss_cost=average(cost, exposure),
        base_loss_cost=None if base_exposure is None else average(base, base_exposure),
    )


class Conversion(Result):
    """Losses on the base form and crop.

    Attributes
    ----------
    table : DataFrame
        For each row of the data: ``liability, loss, form_factor, crop_factor, converted``.
    totals : DataFrame
        ``liability, loss, converted`` by crop and form.
    """

    title: ClassVar[str] = "Conversion to the base form and crop"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["liability", "loss", "converted"], "amount"),
        **dict.fromkeys(["form_factor", "crop_factor"], "factor"),
    }

    table: pd.DataFrame
    totals: pd.DataFrame


def convert_losses(
    data: Any,
    *,
    loss: str,
    exposure: str,
    form: str | None = None,
    forms: Mapping[Any, float | FormFactors] | None = None,
    rate: str | None = None,
    crop: str | None = None,
    crops: Mapping[Any, float | CropFactor] | None = None,
    major_share: float = 0.25,
) -> Conversion:
    """Divide each row's losses by the factors of its policy form and its crop.

    Parameters
    ----------
    data : table
    loss, exposure : str
        Columns of losses and of liability.
    form, crop : str, optional
        Columns that name each row's policy form and crop.
    forms, crops : mapping, optional
        The factor of every form and crop, the base's being 1: a number, or the result of
        `form_factors` or `crop_factor`.
    rate : str, optional
        Column of the base-form rate at which a form's line is read.
    major_share : float
        Warn of a crop other than the base that has this share of the liability or more.
    """
    frame, losses, liability = read_experience(data, loss, exposure)
    table = pd.DataFrame({"liability": liability, "loss": losses}, frame.index)
    keys = []
    for option, column, factors in (("crop", crop, crops), ("form", form, forms)):
        if column is None and factors is None:
            table[f"{option}_factor"] = 1.0
        elif column is None or not isinstance(factors, Mapping):
            raise RatewrightError(
                f"Give {option}=, a column, together with {option}s=, a factor for each level."
            )
        else:
            keys.append(pd.CategoricalIndex(level_column(frame, column)))
            table[f"{option}_factor"] = _factors(frame, column, factors, f"{option}s", rate)
    if not keys:
        raise RatewrightError("There is nothing to convert. Give form= or crop=.")
    if crop is not None:
        _warn_of_major_crops(table, keys[0], arguments.share(major_share, "major_share"))
    table["converted"] = losses / (table["form_factor"] * table["crop_factor"]).to_numpy()
    totals = table[["liability", "loss", "converted"]].groupby(keys, observed=True).sum()
    names = [name for name in (crop, form) if name is not None]
    return Conversion(table=table, totals=totals.rename_axis(names))


def _factors(
    frame: pd.DataFrame, column: str, given: Mapping[Any, Any], option: str, rate: str | None
) -> Floats:
    levels = level_column(frame, column).array
    known = {level_label(level): factor for level, factor in given.items()}
    absent = [level for level in levels.categories if level not in known]
    problem = f"{option} has no factor for {listed(absent)} of column '{column}',"
    refuse_rows(frame.index, levels.isin(absent), problem, "Give each one; the base's is 1.")
    factors = np.ones(len(frame))
    for level in levels.categories:
        rows, factor = np.asarray(levels == level), known[level]
        if not isinstance(factor, FormFactors):
            flat = factor.factor if isinstance(factor, CropFactor) else factor
            factors[rows] = arguments.number(flat, f"The factor of '{level}'", sign="positive")
        elif rate is None:
            raise RatewrightError(f"The factor of '{level}' varies with the rate. Give rate=.")
        else:
            factors[rows] = factor.factor(number_column(frame[rows], rate, sign="positive"))
    return factors


def _warn_of_major_crops(table: pd.DataFrame, crops: Any, share: float) -> None:
    grouped = table.groupby(crops, observed=True)
    liability = grouped["liability"].sum()
    base = liability[grouped["crop_factor"].first() == 1].nlargest(1).index
    others = liability.drop(base)
    if len(major := others.index[others >= share * liability.sum()]):
        warn(
            f"{listed(major.tolist())}: {share:.0%} or more of the liability is enough for a crop "
            "to be rated on its own experience. It is converted here all the same."
        )
