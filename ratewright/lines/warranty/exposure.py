"""The miles in each odometer band for which the insurer is at risk (Noonan)."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.arguments import numbers, several
from ratewright.data.arithmetic import quotient
from ratewright.data.columns import (
    Floats,
    as_frame,
    number_column,
    refuse_rows,
    require_rows,
    whole_column,
)
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, listed, warn
from ratewright.experience.timeline import as_time, overlap
from ratewright.formatting import Format
from ratewright.lines.warranty.driving import Paths
from ratewright.lines.warranty.limits import Cover, checked_shares, net_of_factory
from ratewright.results import Result

CELL = ("model_year", "band_low", "band_high")
_COVERS = ("basic", "powertrain", "insurer")
_TO_DATE, _AT_EXPIRY = ([f"{name}_{when}" for name in _COVERS] for when in ("to_date", "at_expiry"))
_BATCHES = 20
_NOISE = 1e-7  # miles


class BandExposure(Result):
    """Mean miles per contract in each odometer band.

    Attributes
    ----------
    table : DataFrame
        By ``model_year``, ``band_low`` and ``band_high``: the miles under the ``basic``,
        ``powertrain`` and ``insurer`` covers, ``_to_date`` and ``_at_expiry``; the ``effective``
        miles net of the factory; and their ratio, the ``factor`` to ultimate. A simulation adds
        the standard errors of the effective miles, and ``years_to_payment``: the mean time from
        the valuation until the remaining effective miles are driven.
    """

    title: ClassVar[str] = "Warranty exposure by odometer band"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys([*_TO_DATE, *_AT_EXPIRY], "count"),
        **dict.fromkeys(["effective_to_date", "effective_at_expiry"], "count"),
        **dict.fromkeys(["to_date_std_error", "at_expiry_std_error"], "amount"),
        "years_to_payment": "amount",
        "model_year": "plain",
    }

    table: pd.DataFrame
    draws: int | None = None
    seed: int | None = None
    # Effective miles to date and at expiry, by cell, with each batch of paths left out in turn.
    replicates: Floats | None = field(default=None, repr=False)


def simulate_exposure(
    cover: Cover | Mapping[int, Cover],
    driving: Any,
    *,
    bands: Any,
    model_years: Any,
    valuation: Any,
    inception: tuple[float, float] | Mapping[int, tuple[float, float]] = (-0.25, 0.75),
    draws: int = 100_000,
    seed: int = 0,
) -> BandExposure:
    """Simulate the miles driven under each cover, to date and by expiry.

    Effective miles are ``C - p_b A - p_p (B - A)``, for miles A, B and C under the basic,
    powertrain and insurer's covers. On each path the factory covers stop with the insurer's, and
    B is at least A. Every cover, date and model year shares the same paths.

    Parameters
    ----------
    cover : Cover, or mapping by model year
    driving : Driving or array
        Or your own annual distances, with a row for each driver and a column for each year.
    bands : sequence
        Edges such as ``range(0, 50_001, 10_000)``, or ``(low, high)`` pairs.
    model_years : iterable of int
    valuation : date or float
        The last day of the loss data, or a time in years such as 1991.33; 1991 is its start.
    inception : (float, float), or mapping by model year
        Contracts start evenly between these times, in years from 1 January of the model year.
    """
    years = np.unique(numbers(several(model_years), "model_years", at_least=1))
    if not len(years) or (years % 1).any():
        raise RatewrightError("model_years must be whole years, such as range(2019, 2025).")
    low, high = band_limits(bands)
    covers = [checked_cover(_of_year(cover, year, "cover")) for year in years]
    for limit in {each.contract.miles for each in covers}:
        if not spanned(low, high, limit):
            reach = "unlimited" if np.isinf(limit) else f"limit of {limit:,.0f}"
            warn(
                f"The bands do not cover all of the insurer's {reach} miles. The "
                "cost of the other miles is left out: add bands for them."
            )
    now = as_time(valuation, "valuation", end_of_day=True)
    drivers = Paths(driving, max(each.contract.months for each in covers), draws, seed)
    timed_low, timed_high = (np.array([drivers.mile_years(x) for x in end]) for end in (low, high))
    count = len(drivers.sold)
    starts = np.arange(_BATCHES) * count // _BATCHES
    tables, batch_sums = [], []
    for year, own in zip(years, covers, strict=True):
        window = numbers(
            _of_year(inception, year, "inception"), "inception", at_least=-5, at_most=20
        )
        if window.shape != (2,) or window[0] > window[1]:
            raise RatewrightError("inception must be a first and a last time: (-0.25, 0.75), say.")
        age = now - (year + window[0] + drivers.sold * (window[1] - window[0]))
        final = drivers.expiry_readings(own)
        readings = (np.minimum(final, drivers.odometer(age)), final)
        miles = [in_bands(each, low[:, None], high[:, None]) for each in readings]
        effective = np.array([_effective(each, own) for each in miles])
        timed = [
            _effective(in_bands([drivers.mile_years(x) for x in each], timed_low, timed_high), own)
            for each in readings
        ]
        ahead = effective[1] - effective[0]
        waiting = (timed[1] - timed[0] - ahead * age).mean(axis=1)
        table = pd.DataFrame(
            np.vstack([each.mean(axis=2) for each in miles]).T,
            pd.MultiIndex.from_arrays([np.full(len(low), int(year)), low, high], names=CELL),
            [*_TO_DATE, *_AT_EXPIRY],
        )
        table = _with_effective(table, own.shares)
        errors = effective.std(axis=2) / np.sqrt(count - 1) if count > 1 else [np.nan, np.nan]
        table["to_date_std_error"], table["at_expiry_std_error"] = errors
        table["years_to_payment"] = quotient(waiting, _without_noise(ahead.mean(axis=1)))
        tables.append(table)
        batch_sums.append(np.add.reduceat(effective, starts, axis=2))
    replicates = None
    if count >= _BATCHES:
        sums = np.concatenate(batch_sums, axis=1)
        rest = (sums.sum(axis=2, keepdims=True) - sums) / (count - np.diff([*starts, count]))
        replicates = _without_noise(np.moveaxis(rest, 2, 0))
    return BandExposure(table=pd.concat(tables), draws=count, seed=seed, replicates=replicates)


def band_exposure(
    data: Any,
    *,
    basic_share: float,
    powertrain_share: float,
    model_year: str = "model_year",
    band_low: str = "band_low",
    band_high: str = "band_high",
    to_date: Sequence[str] = tuple(_TO_DATE),
    at_expiry: Sequence[str] = tuple(_AT_EXPIRY),
) -> BandExposure:
    """Take mean miles by model year and band from your own table, in place of a simulation.

    `to_date` and `at_expiry` each name three columns: miles under the basic, powertrain and
    insurer's covers. The shares are those of `Cover`.
    """
    frame = as_frame(data)
    cells = cell_index(frame, model_year, band_low, band_high)
    if len(to_date) != 3 or len(at_expiry) != 3:
        raise RatewrightError(f"to_date= and at_expiry= each name 3 columns: {listed(_COVERS)}.")
    miles = np.column_stack(
        [number_column(frame, name, sign="non-negative") for name in (*to_date, *at_expiry)]
    )
    too_far = miles.max(axis=1) > band_widths(cells) + _NOISE
    refuse_rows(
        frame.index, too_far, "The miles exceed the band's width", "Give them per contract."
    )
    table = pd.DataFrame(miles, cells, [*_TO_DATE, *_AT_EXPIRY])
    table = _with_effective(table, checked_shares(basic_share, powertrain_share))
    so_far, final = table["effective_to_date"], table["effective_at_expiry"]
    refuse_rows(
        frame.index,
        (so_far < 0) | (final < 0) | ((final == 0) & (so_far > 0)),
        "The factory covers leave negative miles, or none by expiry but some to date,",
        "Count factory miles only while the insurer's cover runs.",
    )
    if (ahead := so_far > final + _NOISE).any():
        warn(
            f"Effective miles to date exceed those at expiry for {name_cells(cells, ahead)}, so "
            "ultimates there fall below the amount paid. simulate_exposure avoids this."
        )
    return BandExposure(table=table.sort_index())


def checked_cover(cover: Any) -> Cover:
    """Refuse anything but a `Cover`."""
    if not isinstance(cover, Cover):
        raise RatewrightError(
            "cover must be Cover(contract, basic, powertrain, ...). Read a table of limits with "
            "covers_from_table."
        )
    return cover


def band_limits(bands: Any) -> tuple[Floats, Floats]:
    """Give the sorted lower and upper ends of bands written as edges or as pairs."""
    given = numbers(bands, "bands", at_least=0)
    if given.ndim == 1:
        given = np.column_stack([given[:-1], given[1:]])
    if given.ndim != 2 or given.shape[1] != 2 or not len(given):
        raise RatewrightError("bands must be two or more edges, or (low, high) pairs.")
    low, high = np.unique(given, axis=0).T
    if (bad := (high <= low) | (low < np.append(0, high[:-1]))).any():
        found = [band_label(*band) for band in zip(low[bad], high[bad], strict=True)]
        raise RatewrightError(
            f"Band {listed(found)} has no width or overlaps another. Each band must start at or "
            "after the end of the one before."
        )
    return low, high


def spanned(low: Floats, high: Floats, limit: float) -> bool:
    """Say whether the bands hold every mile up to `limit`."""
    return bool(overlap(low, high, 0, limit).sum() >= limit - _NOISE)


def in_bands(readings: Any, low: Floats, high: Floats) -> Floats:
    """Split readings by cover and path into amounts by cover, band and path."""
    return np.asarray(np.clip(np.asarray(readings)[:, None], low, high) - low)


def cell_index(frame: pd.DataFrame, model_year: str, low: str, high: str) -> pd.MultiIndex:
    """Give each row's checked model year and band."""
    require_rows(frame)
    ends = [number_column(frame, name, sign="non-negative") for name in (low, high)]
    band_limits(np.column_stack(ends))
    cells = pd.MultiIndex.from_arrays([whole_column(frame, model_year), *ends], names=CELL)
    problem = "The same model year and band come twice"
    refuse_rows(frame.index, cells.duplicated(keep=False), problem, "Total them to one row.")
    return cells


def band_widths(cells: pd.MultiIndex) -> Floats:
    """Give the width of each row's band."""
    return np.asarray(cells.get_level_values("band_high") - cells.get_level_values("band_low"))


def band_label(low: float, high: float) -> str:
    """Write ``10,000-20,000``."""
    return f"{low:,.10g}-{high:,.10g}"


def name_cells(cells: pd.MultiIndex, marked: Any) -> str:
    """Write the first of the marked cells: ``'1990: 40,000-50,000'``."""
    return listed([f"{year}: {band_label(*band)}" for year, *band in cells[np.asarray(marked)]])


def _of_year(setting: Any, year: float, name: str) -> Any:
    if not isinstance(setting, Mapping):
        return setting
    known = {level_label(key): value for key, value in setting.items()}
    if level_label(year) not in known:
        raise RatewrightError(f"{name} has nothing for model year {year:g}. Give one for each.")
    return known[level_label(year)]


def _effective(amounts: Floats, cover: Cover) -> Floats:
    return np.asarray(net_of_factory(amounts[0], amounts[1], amounts[2], cover.shares))


def _without_noise(miles: Any) -> Floats:
    return np.where(np.abs(miles) < _NOISE, 0.0, miles)


def _with_effective(table: pd.DataFrame, shares: tuple[float, float]) -> pd.DataFrame:
    so_far, final = (
        _without_noise(net_of_factory(table[a], table[b], table[c], shares))
        for a, b, c in (_TO_DATE, _AT_EXPIRY)
    )
    return table.assign(
        effective_to_date=so_far, effective_at_expiry=final, factor=quotient(final, so_far)
    )
