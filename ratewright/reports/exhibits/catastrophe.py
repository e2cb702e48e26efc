"""Exhibits of catastrophe covers."""

from functools import partial
from typing import Any

from ratewright.lines.catastrophe import (
    CatastrophePremium,
    EventCounts,
    ExperienceModifier,
    LayerPrice,
    RegionalFit,
)
from ratewright.reports import theme
from ratewright.reports.blocks import (
    Block,
    Chart,
    Drawing,
    Exhibit,
    Figures,
    Table,
    Trace,
    exhibit,
    grid_table,
)


@exhibit.register
def working_exhibit(result: CatastrophePremium | ExperienceModifier) -> Exhibit:
    """Lay out a piece of a quote: its figures and their working."""
    title = "Premium by line" if isinstance(result, CatastrophePremium) else "Events"
    figures = Figures(result.figures(), result.formats)
    return Exhibit(result.title, [figures, Table(title, result.table, result.formats)])


@exhibit.register
def counts_exhibit(result: EventCounts) -> Exhibit:
    """Lay out the counts, and the events and premiums behind them."""
    note = "Bands are of loss over catastrophe premium, open below and closed above."
    return Exhibit(
        result.title,
        [
            Table("Counts", result.table, note=note),
            grid_table("Catastrophe premium", result.premiums, "amount"),
            Table("Events", result.events, result.formats),
        ],
    )


@exhibit.register
def regions_exhibit(result: RegionalFit) -> Exhibit:
    """Lay out each region's curve, its four sets of counts, and the regressions."""
    regions, bands = result.table.index, result.bands.index.unique("band")
    blocks: list[Block] = [
        Figures(result.figures(), result.formats),
        Table("Frequency and Pareto parameter", result.table, result.formats),
        Chart(
            "Events above the threshold",
            result.table.reset_index(),
            "region",
            [Trace("rated", "bars", "Rated"), Trace("actual", "points", "Actual")],
            y_title=f"Events in {result.years:g} years",
        ),
    ]
    for column, title in [
        ("actual", "Actual counts"),
        ("fitted", "Fitted counts"),
        ("rated", "Credibility-weighted counts"),
        ("pareto", "Pareto counts"),
    ]:
        grid = result.bands[column].unstack().loc[regions, bands]
        blocks.append(grid_table(title, grid, "amount"))
    note = "Of ln(count), before rescaling. A predictor that was not used is blank."
    blocks += [
        Table("Coefficients", result.coefficients, note=note),
        Table("Credibility constants", result.constants, result.formats),
        Table("Credibility by interval", result.intervals, result.formats),
    ]
    return Exhibit(result.title, blocks)


def _exceedance(result: LayerPrice) -> Any:
    import plotly.graph_objects as go

    points, start = result.exceedance, result.attachment_ratio
    seen = points[points["observed"] > 0]
    end = min(start + result.limit_ratio, points.index[-1])
    edge = points.loc[start:end, "curve"]
    floor = points[points > 0].min(axis=None) / 2
    traces = [
        go.Scatter(
            x=[start, *edge.index, end],
            y=[floor, *edge, floor],
            name="Layer",
            mode="none",
            fill="toself",
            fillcolor=theme.translucent(theme.COLOURS[0], 0.15),
            hoverinfo="skip",
        ),
        go.Scatter(
            x=points.index.tolist(),
            y=points["curve"].tolist(),
            name="Cedant's Pareto curve",
            mode="lines",
            line_color=theme.COLOURS[0],
        ),
        go.Scatter(
            x=seen.index.tolist(),
            y=seen["observed"].tolist(),
            name="Region's record, developed",
            mode="markers",
            marker={"color": theme.COLOURS[1], "size": 9},
        ),
    ]
    scale = {"type": "log", "dtick": "D2", "minorloglabels": "complete"}
    return go.Figure(traces).update_layout(
        xaxis=scale | {"title": "Event loss over catastrophe premium", "tickformat": ",.4~%"},
        yaxis=scale | {"title": "Events a year above it", "tickformat": ".2~r"},
    )


@exhibit.register
def layer_exhibit(result: LayerPrice) -> Exhibit:
    """Lay out a one-page quote."""
    note = "Every event is covered in full. There is no risk load or reinstatement premium."
    blocks: list[Block] = [
        Figures(result.figures(), result.formats),
        Table("Layer", result.table, result.formats, note),
    ]
    if result.frequency > 0:
        blocks.append(Drawing("Annual frequency of exceedance", partial(_exceedance, result)))
    blocks.append(Table("Exceedance", result.exceedance.reset_index(), result.formats))
    blocks += [exhibit(part) for part in (result.lines, result.experience) if part]
    return Exhibit(result.title, blocks)
