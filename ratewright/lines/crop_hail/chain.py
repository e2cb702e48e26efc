"""The whole crop-hail review in one call."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.data.columns import as_frame, level_column, number_column, refuse_rows
from ratewright.errors import RatewrightError, check_choice, listed, warn
from ratewright.formatting import Format
from ratewright.lines.crop_hail.bias import BiasTest, bias_test
from ratewright.lines.crop_hail.conversion import (
    Conversion,
    CropFactor,
    FormFactors,
    convert_losses,
)
from ratewright.lines.crop_hail.inputs import read_experience, refuse_repeats, row_labels
from ratewright.lines.crop_hail.loading import LoadedRates, load_rates
from ratewright.lines.crop_hail.neighbours import (
    FULL_COUNTY_LIABILITY,
    USUAL_WEIGHTS,
    Area,
    LossCosts,
    blend_neighbours,
    pool_areas,
)
from ratewright.lines.crop_hail.redistribution import Redistribution, redistribute
from ratewright.lines.crop_hail.threshold import CappedLosses, cap_catastrophes
from ratewright.results import Result

# Names for working columns that no user's column is likely to have.
_LIABILITY, _LOSS, _LIMITED = "(liability)", "(converted loss)", "(limited loss)"
_RATE, _LOADED = "(current rate)", "(loaded loss cost)"


class TownshipRates(Result):
    """Rates by township, with every step's result.

    Attributes
    ----------
    table : DataFrame
        By township: ``district, liability, loss, limited_loss``, the loss costs of `LossCosts`,
        ``catastrophe_factor, loaded_falc``, and the rates of `LoadedRates`. Losses are converted.
    multiple : float or None
        The catastrophe threshold.
    imbalance : float
        The losses that the loaded loss costs imply, over total losses, less 1.
    change : float or None
        The change in premium on all years' liability, over townships with a current rate.
    conversion, capping, loss_costs, redistribution, limited_bias, total_bias
        The result of each step; the first is None if nothing was converted.
    studies : mapping
        The form and crop studies that were given, by level.
    """

    title: ClassVar[str] = "Crop-hail rates"
    formats: ClassVar[Mapping[str, Format]] = {
        **LossCosts.formats,
        **LoadedRates.formats,
        **dict.fromkeys(["limited_loss", "loaded_falc"], "amount"),
        "catastrophe_factor": "factor",
    }

    table: pd.DataFrame
    multiple: float | None
    imbalance: float
    change: float | None
    conversion: Conversion | None = field(repr=False)
    studies: Mapping[str, FormFactors | CropFactor] = field(repr=False)
    capping: CappedLosses = field(repr=False)
    loss_costs: LossCosts = field(repr=False)
    redistribution: Redistribution = field(repr=False)
    limited_bias: BiasTest = field(repr=False)
    total_bias: BiasTest = field(repr=False)


def rate_townships(
    data: Any,
    geography: Any,
    *,
    loss: str,
    exposure: str,
    townships: str,
    periods: str,
    district: str,
    loss_ratio: Any,
    row: str | None = None,
    column: str | None = None,
    neighbours: Any = None,
    current: str | None = None,
    form: str | None = None,
    forms: Mapping[Any, float | FormFactors] | None = None,
    rate: str | None = None,
    crop: str | None = None,
    crops: Mapping[Any, float | CropFactor] | None = None,
    major_share: float = 0.25,
    multiples: Any = None,
    multiple: float | None = None,
    least_removed: float = 0.01,
    area: Area | Literal["township"] = "township",
    weights: Sequence[float] | None = None,
    thin_weights: Mapping[float, Sequence[float]] | None = None,
    county: str | None = None,
    full_liability: float = FULL_COUNTY_LIABILITY,
    most_load: float = 2.0,
    swing_amount: float | None = None,
    swing_down: float | None = None,
    swing_up: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
    decimals: int | None = None,
    bands: int | Sequence[float] = 4,
    per: float = 100.0,
) -> TownshipRates:
    """Convert, cap, blend, load for catastrophes and expenses, limit, and test for bias.

    The method is that of Josephson, Klein, Stom and Zacharias, "Crop-Hail Insurance Ratemaking".

    Parameters
    ----------
    data : table
        One row for each township and year, and for each crop and form if those are named.
    geography : table
        One row for each township to be rated, with or without experience.
    loss, exposure, periods : str
        Columns of `data`; the exposure is liability, in the losses' unit.
    townships : str
        Column of both tables.
    district, county, row, column, current : str
        Columns of `geography`.
    form, forms, rate, crop, crops, major_share
        See `convert_losses`. Without `rate`, a form's line is read at the current rate.
    multiples, multiple, least_removed
        See `cap_catastrophes`.
    area : {"township", "county", "district", "state"}
        The first uses `blend_neighbours`, with `neighbours`, `weights` and `thin_weights`. The
        others use `pool_areas`, with `full_liability`.
    most_load
        See `redistribute`.
    loss_ratio, swing_amount, swing_down, swing_up, minimum, maximum, decimals
        See `load_rates`.
    bands, per
        See `bias_test`.
    """
    check_choice("area", area, ("township", "county", "district", "state"))
    if area != "township" and any(x is not None for x in (neighbours, weights, thin_weights)):
        raise RatewrightError("neighbours=, weights= and thin_weights= need area='township'.")
    if county is not None and area != "county":
        raise RatewrightError("county= serves only with area='county'. Give that, or leave it out.")
    if rate is not None and form is None:
        raise RatewrightError(
            "rate= is where a form's line is read, so it needs form=. The rates in force are "
            "current=."
        )
    frame, losses, liability = read_experience(data, loss, exposure)
    refuse_repeats(frame, [name for name in (townships, periods, crop, form) if name is not None])
    places = as_frame(geography, "geography")
    labels, districts = row_labels(places, townships), level_column(places, district).astype(str)
    names = level_column(frame, townships).array
    found = labels.get_indexer(names.categories)
    problem = (
        f"geography lacks {listed(names.categories[found < 0].tolist())} of '{townships}', seen"
    )
    refuse_rows(frame.index, found[names.codes] < 0, problem, "Add those townships to it.")

    conversion = None
    if any(option is not None for option in (form, forms, crop, crops)):
        if rate is None and current is not None:
            rates = number_column(places, current, sign="positive", blanks=True)
            frame, rate = frame.assign(**{_RATE: rates[found[names.codes]]}), _RATE
        conversion = convert_losses(
            frame,
            loss=loss,
            exposure=exposure,
            form=form,
            forms=forms,
            rate=rate,
            crop=crop,
            crops=crops,
            major_share=major_share,
        )
        losses = conversion.table["converted"].to_numpy()
    keys = {townships: names, periods: level_column(frame, periods).array}
    years = pd.DataFrame({**keys, _LOSS: losses, _LIABILITY: liability})
    capping = cap_catastrophes(
        years.groupby(list(keys), observed=True, as_index=False).sum(),
        loss=_LOSS,
        exposure=_LIABILITY,
        townships=townships,
        periods=periods,
        multiples=multiples,
        multiple=multiple,
        least_removed=least_removed,
        per=per,
    )
    totals = capping.table[["liability", "loss", "limited_loss"]].reindex(labels, fill_value=0.0)
    working = dict(zip((_LIABILITY, _LOSS, _LIMITED), totals.to_numpy().T, strict=True))
    places = places.assign(**working)
    shared: dict[str, Any] = {"loss": _LIMITED, "exposure": _LIABILITY, "townships": townships}
    shared |= {"row": row, "column": column, "per": per}
    if area == "township":
        weights = USUAL_WEIGHTS if weights is None else weights
        costs = blend_neighbours(
            places, neighbours=neighbours, weights=weights, thin_weights=thin_weights, **shared
        )
    else:
        costs = pool_areas(
            places,
            area=area,
            county=county,
            district=district,
            full_liability=full_liability,
            **shared,
        )
    spread = redistribute(places, loss=_LOSS, limited=_LIMITED, by=district, most_load=most_load)
    table = totals.join(costs.table.drop(columns=["liability", "loss"]))
    table.insert(0, "district", districts.to_numpy())
    table["catastrophe_factor"] = spread.table["factor"].loc[districts].to_numpy()
    table["loaded_falc"] = table["falc"] * table["catastrophe_factor"]
    loaded = load_rates(
        places.assign(**{_LOADED: table["loaded_falc"].to_numpy()}),
        loss_cost=_LOADED,
        loss_ratio=loss_ratio,
        townships=townships,
        current=current,
        swing_amount=swing_amount,
        swing_down=swing_down,
        swing_up=swing_up,
        minimum=minimum,
        maximum=maximum,
        decimals=decimals,
    )
    table = table.join(loaded.table.drop(columns="loss_cost"))
    if len(free := table.index[table["rate"] == 0]):
        warn(f"The rate is zero for {listed(free.tolist())}, with no loss nearby. Give minimum=.")
    limited_bias, total_bias = (
        bias_test(table, loss=actual, loss_cost=cost, exposure="liability", bands=bands, per=per)
        for actual, cost in (("limited_loss", "falc"), ("loss", "loaded_falc"))
    )
    premium = np.nan_to_num(table["liability"] * table["current"])
    studies = [*(forms or {}).items(), *(crops or {}).items()]
    return TownshipRates(
        table=table,
        multiple=capping.multiple,
        imbalance=total_bias.deviation,
        change=float(np.average(table["change"].fillna(0), weights=premium))
        if premium.any()
        else None,
        conversion=conversion,
        studies={str(name): it for name, it in studies if isinstance(it, FormFactors | CropFactor)},
        capping=capping,
        loss_costs=costs,
        redistribution=spread,
        limited_bias=limited_bias,
        total_bias=total_bias,
    )
