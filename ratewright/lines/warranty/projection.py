"""Model-year trend and ultimate losses from paid losses by odometer band (Noonan)."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ratewright.data.arguments import by_label, number
from ratewright.data.arithmetic import quotient
from ratewright.data.columns import Floats, as_frame, number_column, refuse_rows, whole_column
from ratewright.errors import RatewrightError, warn
from ratewright.experience.development import bornhuetter_ferguson
from ratewright.experience.trend import fit_trend
from ratewright.formatting import Format
from ratewright.lines.warranty.exposure import BandExposure, band_widths, cell_index, name_cells
from ratewright.results import Result

_PER_CONTRACT = ["paid", "expected", "factor_ultimate", "bf_ultimate"]


class Ultimates(Result):
    """Warranty losses projected to expiry.

    Attributes
    ----------
    table : DataFrame
        By model year. Per contract: ``paid``, the ``expected`` cost of a typical driver,
        ``factor_ultimate`` and ``bf_ultimate``, with their simulation standard errors. In all:
        ``factor_unpaid`` and ``bf_unpaid``. A total is blank if any of its bands is.
    cells : DataFrame
        The same by model year and band, with the effective miles, the selected ``factor``, the
        ``full_band_cost`` (driving the whole band with no factory cover), its ``fitted`` value,
        and whether the cell is ``thin`` and was ``used``.
    bands : DataFrame
        By band: the mean ``full_band_cost``, and the ``mean_model_year`` at which it stands.
    trend : float
        The change in cost from one model year to the next.
    slope, slope_std_error, r_squared, df_residual
        Of the regression; None if the trend was selected.
    """

    title: ClassVar[str] = "Warranty ultimates"
    formats: ClassVar[Mapping[str, Format]] = {
        **BandExposure.formats,
        **dict.fromkeys([*_PER_CONTRACT, "full_band_cost", "fitted"], "amount"),
        **dict.fromkeys(["factor_std_error", "bf_std_error"], "amount"),
        **dict.fromkeys(["factor_unpaid", "bf_unpaid"], "count"),
        "mean_model_year": "plain",
        "r_squared": "factor",
        "trend": "change",
    }

    table: pd.DataFrame
    cells: pd.DataFrame
    bands: pd.DataFrame
    trend: float
    slope: float | None = None
    slope_std_error: float | None = None
    r_squared: float | None = None
    df_residual: int | None = None


class _Projection(NamedTuple):
    cells: pd.DataFrame
    bands: pd.DataFrame
    figures: dict[str, Any]

    def totals(self) -> pd.DataFrame:
        costs = self.cells[_PER_CONTRACT]
        unknown = costs.isna().groupby("model_year").any()
        return costs.groupby("model_year").sum().mask(unknown)


def ultimates(
    losses: Any,
    exposure: BandExposure,
    *,
    contracts: Any = "contracts",
    trend: float | None = None,
    factors: Mapping[tuple[int, float], float] | None = None,
    exclude: Iterable[tuple[int, float]] = (),
    thin_miles: float = 100,
    exclude_thin: bool = False,
    model_year: str = "model_year",
    band_low: str = "band_low",
    band_high: str = "band_high",
    paid: str = "paid",
) -> Ultimates:
    """Fit the model-year trend and project each model year by two methods.

    With paid per contract p, effective miles G to date and H at expiry, and band width W, the
    full-band cost is ``U = p W / G``. The trend comes from ``ln(U / mean U of the band)`` against
    the model year less the band's mean model year, with no intercept. With N the fitted U, the
    ultimates are ``p H / G`` and, by Bornhuetter-Ferguson, ``p + (H - G) N / W``.

    Parameters
    ----------
    losses : table
        Total `paid` by model year and band.
    exposure : BandExposure
    contracts : str, mapping or table
        Contracts as first written: a column of `losses`, a mapping by model year, or a table with
        `model_year` and ``contracts``.
    trend : float, optional
        A selected trend, in place of the fitted one.
    factors : mapping, optional
        Selected factors to ultimate by ``(model_year, band_low)``, for the factor method.
    exclude : iterable of (model_year, band_low)
        Cells to leave out of the band means and the trend. They are still projected.
    thin_miles, exclude_thin
        A cell with fewer effective miles to date draws a warning, or is left out likewise.
    """
    if not isinstance(exposure, BandExposure):
        raise RatewrightError("exposure must come from simulate_exposure or band_exposure.")
    frame, index = as_frame(losses, "losses"), exposure.table.index
    given = cell_index(frame, model_year, band_low, band_high)
    problem = "The exposure has no such model year and band"
    refuse_rows(frame.index, ~given.isin(index), problem, "Use the same years and bands in both.")
    amounts = pd.Series(number_column(frame, paid, sign="non-negative"), given).reindex(index)
    years = index.unique("model_year")
    written = pd.Series(_contracts(contracts, frame, model_year, years), years)
    per_contract = amounts.fillna(0).to_numpy() / written[index.get_level_values(0)].to_numpy()
    so_far, final = exposure.table[["effective_to_date", "effective_at_expiry"]].to_numpy().T

    thin = (so_far > 0) & (so_far < number(thin_miles, "thin_miles", at_least=0))
    wanted = ~(thin & exclude_thin)
    wanted[[_position(index, cell, "exclude") for cell in exclude]] = False
    selected = np.full(len(index), np.nan)
    if not isinstance(factors, Mapping | None):
        raise RatewrightError("factors must be by (model_year, band_low): {(2020, 0): 1.0}, say.")
    for cell, factor in (factors or {}).items():
        selected[_position(index, cell, "factors")] = number(factor, "A selected factor", above=0)
    trend = None if trend is None else number(trend, "trend", above=-1, at_most=1)

    def project(to_date: Floats, at_expiry: Floats) -> _Projection:
        return _project(index, per_contract, to_date, at_expiry, wanted, selected, trend)

    projection = project(so_far, final)
    cells = projection.cells.assign(thin=thin)
    used = cells["used"].to_numpy()
    for marked, message in [
        (amounts.isna() & (so_far > 0), "There is no row of losses for {}. Paid is taken as 0."),
        (
            (so_far == 0) & (per_contract > 0),
            "There are losses but no effective miles for {}. They count as paid, but not in the "
            "fit. Check the limits and the valuation date.",
        ),
        (
            thin & used,
            f"Under {thin_miles:g} effective miles have been driven for {{}}, yet each weighs as "
            "much as any other cell. exclude_thin=True leaves them out of the fit.",
        ),
        (
            used & (per_contract == 0) & (trend is None),
            "Nothing is paid for {}. That counts in the band's mean, but not in the trend.",
        ),
        (
            cells["bf_ultimate"].isna(),
            "No model year gives a cost for the band of {}, so those ultimates are blank.",
        ),
    ]:
        if np.any(marked):
            warn(message.format(name_cells(index, marked)))

    table = projection.totals()
    table.insert(0, "contracts", written)
    for method in ("factor", "bf"):
        table[f"{method}_unpaid"] = (table[f"{method}_ultimate"] - table["paid"]) * written
    if exposure.replicates is not None:
        table["factor_std_error"], table["bf_std_error"] = _jackknife(project, exposure.replicates)
    return Ultimates(table=table, cells=cells, bands=projection.bands, **projection.figures)


def _jackknife(project: Any, replicates: Floats) -> Any:
    try:
        totals = np.array([project(*each).totals()[_PER_CONTRACT[2:]] for each in replicates])
    except RatewrightError:  # So few paths that the trend hangs on one batch.
        return np.nan, np.nan
    return (totals.std(axis=0) * np.sqrt(len(totals) - 1)).T


def _contracts(contracts: Any, losses: pd.DataFrame, model_year: str, years: pd.Index) -> Floats:
    if not isinstance(contracts, Mapping | pd.Series):
        named = isinstance(contracts, str)
        frame = losses if named else as_frame(contracts, "contracts")
        counts = number_column(frame, contracts if named else "contracts", sign="positive")
        rows = pd.DataFrame({"year": whole_column(frame, model_year), "count": counts})
        refuse_rows(
            frame.index,
            rows.duplicated("year") & ~(rows.duplicated() & named),
            "A model year has a second count of contracts",
            "Give each model year its one total.",
        )
        contracts = rows.groupby("year")["count"].first()
    return by_label(contracts, years, "contracts", above=0)


def _position(index: pd.MultiIndex, cell: Any, option: str) -> int:
    cells = index.droplevel("band_high").tolist()
    if cell not in cells:
        raise RatewrightError(
            f"{option}= names {cell!r}, which is no (model_year, band_low), such as {cells[0]}."
        )
    return int(cells.index(cell))


def _project(
    index: pd.MultiIndex,
    paid: Floats,
    so_far: Floats,
    final: Floats,
    wanted: Any,
    selected: Floats,
    trend: float | None,
) -> _Projection:
    width, used = band_widths(index), wanted & (so_far > 0)
    years = index.get_level_values("model_year").to_numpy(dtype=np.float64)
    full = quotient(paid * width, so_far)
    points = pd.DataFrame({"full_band_cost": full, "mean_model_year": years}, index)
    points.loc[~used] = np.nan
    bands = points.groupby(["band_low", "band_high"]).mean()
    level, centre = bands.reindex(index.droplevel("model_year")).to_numpy().T
    figures = {"trend": trend}
    if trend is None:
        logged = used & (paid > 0)
        band = index.get_level_values("band_low")[logged]
        figures = _fit(full[logged] / level[logged], years[logged], band)
    fitted = level * (1 + np.float64(figures["trend"])) ** (years - centre)
    expected = np.where(final > 0, fitted * final / width, 0.0)
    done = np.isclose(so_far, final, rtol=1e-12, atol=0)
    factor = np.where(done, 1.0, quotient(final, so_far))
    to_ultimate = np.where(np.isnan(factor), np.inf, factor)
    factor = np.where(np.isnan(selected), factor, selected)
    cells = {
        "effective_to_date": so_far,
        "effective_at_expiry": final,
        "factor": factor,
        "paid": paid,
        "full_band_cost": full,
        "fitted": fitted,
        "expected": expected,
        "factor_ultimate": paid * factor,
        "bf_ultimate": np.where(done, paid, bornhuetter_ferguson(paid, expected, to_ultimate)),
        "used": used,
    }
    return _Projection(pd.DataFrame(cells, index), bands, figures)


def _fit(relative: Floats, years: Floats, band: pd.Index) -> dict[str, Any]:
    # Centring within each band keeps the slope true when young model years lack the upper bands.
    x = years - pd.Series(years).groupby(band.to_numpy()).transform("mean").to_numpy()
    if not x.any():
        raise RatewrightError(
            "A trend needs a band with losses in two model years or more. Select one with trend=."
        )
    y = np.log(relative)
    # As x sums to zero, the line through these weighted means has the no-intercept slope.
    means = pd.Series(y).groupby(x.round(10)).agg(["mean", "size"]).rename_axis("time")
    means["cost"] = np.exp(means["mean"])
    fit = fit_trend(means.reset_index(), value="cost", period="time", weight="size")
    squares = float(((y - fit.slope * x) ** 2).sum())
    return {
        "trend": fit.annual_trend,
        "slope": fit.slope,
        "slope_std_error": float(np.sqrt(squares / (len(x) - 1) / (x @ x))),
        "r_squared": float(1 - squares / (len(y) * y.var())) if y.std() > 1e-12 else None,
        "df_residual": len(x) - 1,
    }
