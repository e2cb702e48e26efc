"""From partial losses to manual rates: develop, blend, adjust, limit and balance."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import field
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.credibility import Balance, FilingRounding, balance, blend
from ratewright.credibility.balancing import Setting, swing_bounds
from ratewright.credibility.labels import in_text
from ratewright.credibility.rounding import round_half_up
from ratewright.data.arguments import by_level, growth, number, whole_number
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import Floats, Sign, as_frame, level_column, number_column
from ratewright.errors import RatewrightError, check_choice, listed, noting
from ratewright.formatting import Format
from ratewright.lines.workers_comp.development import LossesAre, PartialLosses, develop_losses
from ratewright.lines.workers_comp.inputs import joined, one_each
from ratewright.results import Result

_DEVELOPED = {"factor": "by_factor", "expected": "on_expected"}
_BLENDED = {"own": "indicated", "state": "underlying", "z_state": "z_underlying"}
_PURE_PREMIUMS = ["indicated", "countrywide", "underlying"]
_WEIGHTS = ["z_own", "z_countrywide", "z_underlying"]
_THREE_HALVES_RULE = 2 / 3
_HALF_THE_REMAINDER = 0.5
_CENTS = 2


class ClassRates(Result):
    """Manual rates by class, with their working.

    Attributes
    ----------
    table : DataFrame
        By class: ``group, exposure, pure_premium, loading, disease_loading, formula_rate, current,
        floor, ceiling, limited_rate, rate, change, limit``. `limited_rate` is before balancing and
        `rate` after; `limit` is ``"floor"``, ``"ceiling"`` or empty.
    worksheet : DataFrame
        By class and part: ``loss, expected, indicated, countrywide, underlying, z_own,
        z_countrywide, z_underlying, formula, adjustment, adjusted``.
    adjustments, loadings : DataFrame
        Each named factor, by class and part and by class.
    change : float or None
        The change in premium, over classes with a current rate.
    losses : PartialLosses
    balancing : Balance or None
    """

    title: ClassVar[str] = "Class rates"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["exposure", "loss", "expected"], "amount"),
        **dict.fromkeys(["formula_rate", "current", "limited_rate", "rate"], "amount"),
        **dict.fromkeys([*_PURE_PREMIUMS, *_WEIGHTS, "formula", "adjusted"], "factor"),
        **dict.fromkeys(["adjustment", "loading"], "factor"),
    }

    table: pd.DataFrame
    worksheet: pd.DataFrame
    development: str
    change: float | None
    adjustments: pd.DataFrame = field(repr=False)
    loadings: pd.DataFrame = field(repr=False)
    losses: PartialLosses = field(repr=False)
    balancing: Balance | None = field(repr=False)


def class_rates(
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
    lookups: Any = (),
    development: Literal["factor", "expected"] = "factor",
    standards: float | Mapping[Any, float] | None = None,
    exponent: float | None = None,
    credibilities: tuple[str, str] | None = None,
    countrywide: str | None = None,
    countrywide_cap: float | None = None,
    countrywide_claims: str | None = None,
    countrywide_standards: float | Mapping[Any, float] | None = None,
    adjustments: Mapping[str, Setting] | None = None,
    loadings: Mapping[str, Setting] | None = None,
    disease_loading: Setting = 0.0,
    current: str | None = None,
    by: str | None = None,
    swing_down: Setting | None = None,
    swing_up: Setting | None = None,
    target: Setting | None = None,
    overall_target: float | None = None,
    rounding: FilingRounding | bool = False,
    decimals: int | None = None,
    per: float = 100.0,
) -> ClassRates:
    """Work a bureau's class worksheet, from partial losses to balanced rates.

    For each part, ``formula = z_own * indicated + z_countrywide * countrywide + z_underlying *
    underlying``. Then ``formula_rate = sum(formula * adjustments) * loadings + disease_loading``,
    which is scaled to its group's target and held within the swing limits.

    Parameters
    ----------
    data, loss, losses_are, factor, exposure, underlying, classes, periods, parts, per
        As for `develop_losses`. A figure of a class or a part is repeated on each of its rows.
    lookups : table or list of tables
        In place of such repeats: tables by class, part or group, joined in order on whichever of
        those columns (and the period) they have.
    development : {"factor", "expected"}
        Develop losses by multiplying them, or in proportion to expected losses.
    standards, exponent
        ``z_own = min(1, (expected losses / standard)^exponent)``; the exponent is 2/3 if left out.
    credibilities : (str, str), optional
        In place of `standards`: columns of `z_own` and `z_countrywide`.
    countrywide, countrywide_cap, countrywide_claims, countrywide_standards
        As for `credibility.blend`. With `standards` the cap is 0.5 if left out.
    adjustments : mapping, optional
        Factors on each part, by name: each a number, a column or a mapping by part.
    loadings : mapping, optional
        Factors on the total, by name: each a number, a column or a mapping by group.
    disease_loading : number, column or mapping by group
        Added to the rate last. A blank is none.
    current, by : str, optional
        Columns of current rates (blank for a new class) and of industry groups.
    swing_down, swing_up, target : number, column or mapping by group, optional
        As for `credibility.balance`. With no target, rates are limited but not balanced.
    overall_target : float, optional
        Move every group's ``1 + target`` by one factor, so that together they give this change.
    rounding : bool or FilingRounding
        Round as a filing does: the blend's lines, then the total and each rate.
    decimals : int, optional
        The places of the total and of each rate; with `rounding`, 2 if left out.
    """
    check_choice("development", development, _DEVELOPED)
    if standards is None and credibilities is None:
        raise RatewrightError(
            "Give standards=, the expected losses that earn full credibility, or credibilities=. "
            "To estimate credibility from the data, use rw.credibility.blend."
        )
    if current is None and any(
        x is not None for x in (swing_down, swing_up, target, overall_target)
    ):
        raise RatewrightError("A target change and swing limits need current=, the current rates.")
    keys = [classes] if parts is None else [classes, parts]
    frame = joined(as_frame(data), lookups, [*keys, periods, *([] if by is None else [by])])
    # Negative losses on expected matter only to those who use them.
    with noting(silently=True) if development == "factor" else nullcontext():
        losses = develop_losses(
            frame,
            loss=loss,
            losses_are=losses_are,
            factor=factor,
            exposure=exposure,
            underlying=underlying,
            classes=classes,
            periods=periods,
            parts=parts,
            per=per,
        )
    for column in (underlying, countrywide, countrywide_claims, *(credibilities or ())):
        if column is not None:
            one_each(frame, number_column(frame, column, blanks=True), keys, column)
    if standards is not None:
        exponent = _THREE_HALVES_RULE if exponent is None else exponent
        countrywide_cap = _HALF_THE_REMAINDER if countrywide_cap is None else countrywide_cap
    developed = f"{loss} (developed)"
    blended = blend(
        frame.assign(**{developed: losses.table[_DEVELOPED[development]].to_numpy()}),
        loss=developed,
        exposure=exposure,
        classes=classes,
        parts=parts,
        per=per,
        underlying=underlying,
        standards=standards,
        exponent=exponent,
        credibilities=credibilities,
        countrywide=countrywide,
        countrywide_cap=countrywide_cap,
        countrywide_claims=countrywide_claims,
        countrywide_standards=countrywide_standards,
        rounding=rounding,
    )
    totals = in_text(blended.rates)
    sheet = in_text(blended.table).rename(columns=_BLENDED | {"estimate": "formula"})
    by_part = _Figures(frame, keys, sheet.index, parts)
    by_class = _Figures(frame, [classes], totals.index, by)
    # The blend shows a stand-in for an indication that does not exist; a filing shows a blank.
    sheet["indicated"] = sheet["indicated"].where(sheet["exposure"] > 0)
    supplied = by_part.one(countrywide, "countrywide", blanks=True)
    sheet["countrywide"] = sheet["countrywide"].mask(np.isnan(supplied))
    factors, loads = by_part.named(adjustments, "adjustments"), by_class.named(loadings, "loadings")
    sheet = sheet[["loss", "expected", *_PURE_PREMIUMS, *_WEIGHTS, "formula"]].assign(
        adjustment=factors.prod(axis=1), adjusted=sheet["formula"] * factors.prod(axis=1)
    )

    places = _CENTS if rounding else None
    if decimals is not None:
        places = whole_number(decimals, "decimals", at_least=0, at_most=12)
    table = pd.DataFrame({"group": by_class.levels, "exposure": totals["exposure"]})
    table["pure_premium"] = _filed(sheet["adjusted"].groupby(level=0).sum(), places)
    if len(negative := table.index[table["pure_premium"] < 0]):
        raise RatewrightError(
            f"The pure premium of {listed(negative.tolist())} is negative. Check the development "
            "factors below 1, or give these classes less credibility."
        )
    table["loading"] = loads.prod(axis=1)
    disease = by_class.one(disease_loading, "disease_loading", "non-negative", blanks=True)
    table["disease_loading"] = np.nan_to_num(disease)
    table["formula_rate"] = _filed(
        table["pure_premium"] * table["loading"] + table["disease_loading"], places
    )
    table["current"] = by_class.one(current, "current", "positive", blanks=True)
    limits = pd.DataFrame(
        {
            "swing_down": by_class.one(swing_down, "swing_down", blanks=True),
            "swing_up": by_class.one(swing_up, "swing_up", blanks=True),
        },
        index=table.index,
    )
    targets = by_class.one(0.0 if target is None else target, "target")
    limits["target"] = _moved(targets, table, overall_target)
    table = _limited(table, limits, places)
    balanced = None
    if target is not None or overall_target is not None:
        balanced = balance(
            table.join(limits),
            rate="formula_rate",
            exposure="exposure",
            current="current",
            by="group",
            target="target",
            swing_down="swing_down",
            swing_up="swing_up",
            decimals=places,
        )
        table[["rate", "limit"]] = balanced.table[["balanced", "limit"]]
    table.insert(table.shape[1] - 1, "change", table["rate"] / table["current"] - 1)
    before = table["exposure"] * table["current"]
    return ClassRates(
        table=table,
        worksheet=sheet,
        development=development,
        change=float((before * table["change"]).sum() / before.sum()) if before.sum() else None,
        adjustments=factors,
        loadings=loads,
        losses=losses,
        balancing=balanced,
    )


class _Figures:
    """Reads one figure for each row of a result; a mapping is by the levels of column `by`."""

    def __init__(
        self, frame: pd.DataFrame, keys: list[str], index: pd.Index, by: str | None
    ) -> None:
        self.frame, self.keys, self.index, self.by = frame, keys, index, by

    def _each(self, values: Any, name: str) -> Any:
        return one_each(self.frame, values, self.keys, name).reindex(self.index).to_numpy()

    @cached_property
    def levels(self) -> list[str]:
        if self.by is None:
            return ["All"] * len(self.index)
        return list(self._each(level_column(self.frame, self.by).astype(str), self.by))

    def one(
        self, given: Setting | None, name: str, sign: Sign = "any", *, blanks: bool = False
    ) -> Floats:
        if given is None:
            return np.full(len(self.index), np.nan)
        if isinstance(given, str):
            values = number_column(self.frame, given, sign=sign, blanks=blanks)
            return np.asarray(self._each(values, given))
        codes, labels = pd.factorize(pd.Series(self.levels))
        return np.asarray(by_level(given, list(labels), name, sign=sign)[codes])

    def named(self, factors: Mapping[str, Setting] | None, option: str) -> pd.DataFrame:
        if not isinstance(factors, Mapping | None):
            raise RatewrightError(f"{option} must name each factor, as in {{'offset': 1.02}}.")
        if strays := set(self.levels).intersection(factors or ()) - {"All"}:
            raise RatewrightError(
                f"{option} is keyed by {listed(sorted(strays))}, of '{self.by}'. Name the factor "
                f"first, as in {{'trend': {{'{min(strays)}': 1.05}}}}."
            )
        columns = {name: self.one(it, name, "positive") for name, it in (factors or {}).items()}
        return pd.DataFrame(columns, index=self.index, dtype=float)


def _filed(values: Any, places: int | None) -> Any:
    return values if places is None else round_half_up(values, places)


def _limited(table: pd.DataFrame, limits: pd.DataFrame, places: int | None) -> pd.DataFrame:
    """Add the swing limits, and the rates held within them."""
    rate, current = table["formula_rate"], table["current"]
    down, up = limits["swing_down"], limits["swing_up"]
    floor, ceiling = swing_bounds(current, down, up, table.index, limits["target"])
    held = _filed(rate.clip(floor, ceiling), places)
    limit = np.select([rate < floor, rate > ceiling], ["floor", "ceiling"], "")
    return table.assign(floor=floor, ceiling=ceiling, limited_rate=held, rate=held, limit=limit)


def _moved(targets: Floats, table: pd.DataFrame, overall: float | None) -> Floats:
    """Scale the groups' targets so that, on current premium, they add up to the overall one."""
    if overall is None:
        return targets
    premium = (table["exposure"] * table["current"]).fillna(0.0).to_numpy()
    wanted = premium.sum() * (1 + number(overall, "overall_target", above=-1))
    factors = growth(targets, "target")
    return factors * ratio(wanted, premium @ factors, 1.0) - 1
