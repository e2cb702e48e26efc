"""Exhibits of extended warranties."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from ratewright.formatting import Format
from ratewright.lines.warranty import (
    BandExposure,
    BandPrice,
    ComponentPrice,
    MonthlyCosts,
    Ultimates,
)
from ratewright.lines.warranty.exposure import band_label
from ratewright.reports import theme
from ratewright.reports.blocks import (
    Block,
    Chart,
    Drawing,
    Exhibit,
    Figures,
    Table,
    Text,
    Trace,
    exhibit,
    grid_table,
)
from ratewright.reports.line_charts import line_per_level

_MOST_DRIVERS = 12
_LATEST_YEARS = 7


@exhibit.register
def costs_exhibit(result: MonthlyCosts) -> Exhibit:
    """Lay out the flat costs, and frequency, average claim and cost by age."""
    by_age = result.table.set_index(["component", "age_month"])
    return Exhibit(
        result.title,
        [
            Figures(result.figures(), result.formats),
            Table("Flat costs", result.flat.set_index("component"), result.formats),
            line_per_level("Monthly cost by age", by_age["monthly_cost"], "Cost per contract"),
            Table("Repairs used", result.accounting, result.formats),
            Table("Experience by age", by_age, result.formats),
        ],
    )


def _by_component(costs: pd.Series) -> pd.DataFrame:
    return costs.unstack()[costs.index.unique("component")].rename_axis(columns=None)


def _cash_flows(flows: pd.DataFrame) -> Iterator[Table]:
    for basis in ("undiscounted", "discounted"):
        grid = _by_component(flows[basis])
        grid = pd.concat([grid, grid.sum(axis="columns").rename("All components")], axis="columns")
        grid = pd.concat([grid.rename(index=str), grid.sum().to_frame("Total").T])
        formats: dict[str, Format] = dict.fromkeys(grid.columns, "amount")
        yield Table(
            f"{basis.capitalize()} cost", grid.rename_axis("Period"), formats, as_typed=True
        )


def _stacked(grid: pd.DataFrame, months: int) -> Any:
    import plotly.graph_objects as go

    bars = [
        go.Bar(
            x=grid.index.tolist(),
            y=costs.tolist(),
            name=theme.plotly_text(name),
            marker_color=theme.COLOURS[at % len(theme.COLOURS)],
            hovertemplate="%{y:,.2f}",
        )
        for at, (name, costs) in enumerate(grid.items())
    ]
    across = {1: "Month", 3: "Quarter", 12: "Year"}.get(months, f"Period of {months} months")
    titles = {"xaxis_title": across, "yaxis_title": "Undiscounted cost per contract"}
    return go.Figure(bars).update_layout(barmode="stack", hovermode="x unified", **titles)


@exhibit.register
def component_price_exhibit(result: ComponentPrice) -> Exhibit:
    """Lay out the price, then its cash flows for the mix and for each kind of driver."""
    stacked = partial(_stacked, _by_component(result.periods["undiscounted"]), result.period_months)
    blocks: list[Block] = [
        Figures(result.figures(), result.formats),
        *(Text(note, warning=True) for note in result.notes),
        Table("Components", result.table, result.formats),
        Drawing("Cost by period", stacked, "Each component starts as its factory cover runs out."),
        Table("Gross rate", result.build_up, result.formats),
        Table("Drivers", result.drivers, result.formats, "Cover starts and ends at these months."),
        Exhibit("Mix of drivers", list(_cash_flows(result.periods))),
    ]
    mileages = result.drivers.index.unique("annual_miles")
    if len(mileages) > _MOST_DRIVERS:
        blocks.append(Table("Cash flow by driver", result.cash_flow, result.formats))
    else:
        blocks += [
            Exhibit(f"{miles:,.0f} a year", list(_cash_flows(result.cash_flow.xs(miles))))
            for miles in mileages
        ]
    return Exhibit(result.title, blocks)


def _banded(cells: pd.DataFrame) -> pd.DataFrame:
    """Put one label in place of the two ends of each band."""
    keys = cells.index.to_frame(index=False)
    keys["band"] = list(map(band_label, keys.pop("band_low"), keys.pop("band_high")))
    return cells.set_axis(
        pd.MultiIndex.from_frame(keys) if keys.shape[1] > 1 else pd.Index(keys["band"])
    )


def _grid(title: str, values: pd.Series, style: Format, note: str = "") -> Table:
    wide = values.unstack(["band_low", "band_high"]).sort_index(axis="columns")
    labels = [band_label(*band) for band in wide.columns]
    return grid_table(title, wide.set_axis(labels, axis="columns"), style, note)


def _mile_grids(cells: pd.DataFrame) -> Iterator[Table]:
    yield _grid("Effective miles to date", cells["effective_to_date"], "count")
    yield _grid("Effective miles at expiry", cells["effective_at_expiry"], "count")
    yield _grid("Factors to ultimate", cells["factor"], "factor")


@exhibit.register
def exposure_exhibit(result: BandExposure) -> Exhibit:
    """Lay out effective miles and factors by model year and band."""
    blocks: list[Block] = [Figures(result.figures(), result.formats), *_mile_grids(result.table)]
    if "years_to_payment" in result.table:
        blocks.append(_grid("Mean years to payment", result.table["years_to_payment"], "amount"))
    return Exhibit(result.title, [*blocks, Table("Miles", _banded(result.table), result.formats)])


@exhibit.register
def ultimates_exhibit(result: Ultimates) -> Exhibit:
    """Lay out the trend, the ultimates and the grids behind them."""
    cells, years = _banded(result.cells), result.table.index[-_LATEST_YEARS:]
    in_fit = cells["full_band_cost"].where(cells["used"])
    lines = {str(year): in_fit.xs(year) for year in years}
    lines[f"Typical driver, {years[-1]}"] = cells["expected"].xs(years[-1])
    blocks: list[Block] = [
        Figures(result.figures(), result.formats),
        Table("Ultimates", result.table, result.formats, "Per contract, but unpaid is in total."),
        line_per_level(
            "Cost by odometer band",
            pd.concat(lines),
            "Cost per contract",
            note="Each model year's line is the cost of driving the whole band with no factory "
            "cover, in the cells that were fitted. A typical driver is insured for only part.",
        ),
    ]
    if len(flagged := cells[cells["thin"] | ~cells["used"]]):
        shown = flagged[["effective_to_date", "paid", "full_band_cost", "thin", "used"]]
        blocks.append(Table("Cells that are thin or not in the fit", shown, result.formats))
    blocks += _mile_grids(result.cells)
    for column, title in [
        ("paid", "Paid per contract"),
        ("full_band_cost", "Full-band cost"),
        ("fitted", "Fitted full-band cost"),
        ("expected", "Cost of a typical driver"),
    ]:
        blocks.append(_grid(title, result.cells[column], "amount"))
    return Exhibit(result.title, blocks)


@exhibit.register
def band_price_exhibit(result: BandPrice) -> Exhibit:
    """Lay out the price by band, and when its cost falls."""
    return Exhibit(
        result.title,
        [
            Figures(result.figures(), result.formats),
            Table("Bands", _banded(result.table), result.formats),
            Table("Gross rate", result.build_up, result.formats),
            Chart(
                "Cost by month",
                result.monthly.reset_index(),
                "age_month",
                [Trace("cost", "bars")],
                x_title="Age in months",
                y_title="Undiscounted cost per contract",
                y_format="amount",
                note="Premium earns in proportion to these costs.",
            ),
        ],
    )
