"""Exhibits of what the data chose: bands, penalties, interactions, terms and territories."""

from functools import partial
from typing import Any

import numpy as np

from ratewright.models.selection.banding import Banding
from ratewright.models.selection.challenger import Challenger
from ratewright.models.selection.interactions import InteractionRanking, InteractionSearch
from ratewright.models.selection.stepwise import Stepwise
from ratewright.models.selection.territories import Territories
from ratewright.models.selection.tuning import PenaltyPath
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
)
from ratewright.reports.theme import plotly_text

_MOST_PAIRS_DRAWN = 20


def _figures(result: Any) -> Figures:
    values = {name: value for name, value in result.figures().items() if name != "formula"}
    return Figures(values, result.formats)


@exhibit.register
def _path(path: PenaltyPath) -> Exhibit:
    table = path.table[np.isfinite(path.table["deviance"])]
    drawn = table.assign(
        lower=table["deviance"] - table["std_error"],
        upper=table["deviance"] + table["std_error"],
        taken=table["deviance"].where(table["chosen"]),
    )
    chart = Chart(
        "Held-out deviance by strength of the penalty",
        drawn.iloc[::-1],
        "strength",
        [
            Trace("deviance", "line", "Held-out deviance", ("lower", "upper")),
            Trace("taken", "points", "Chosen"),
        ],
        x_title="Strength",
        y_title="Deviance per unit of exposure",
        log_x=True,
        note="The band is one standard error of the difference from the best strength.",
    )
    return Exhibit(path.title, [_figures(path), chart, Table("Strengths tried", path.table)])


@exhibit.register
def _banding(banding: Banding) -> Exhibit:
    blocks: list[Block] = [
        Text("This is an ordinary formula: edit it and fit it again."),
        Text(banding.formula, listing=True),
    ]
    if banding.dropped:
        left_out = ", ".join(banding.dropped)
        blocks.append(Text(f"Dropped, for want of any difference: {left_out}.", warning=True))
    blocks.append(Table("Variables", banding.variables))
    if len(banding.table):
        blocks.append(Table("Bands and groups", banding.table, banding.formats))
    blocks.append(exhibit(banding.path) if banding.path else _figures(banding))
    return Exhibit(banding.title, blocks)


@exhibit.register
def _ranking(ranking: InteractionRanking) -> Exhibit:
    top = ranking.table.dropna().head(_MOST_PAIRS_DRAWN)
    chart = Chart(
        "Evidence for each interaction",
        top.assign(pair=top["first"] + ":" + top["second"]),
        "pair",
        [Trace("z", "bars", "Normal score")],
        y_title="Score test as a normal score",
    )
    note = "P-values are not adjusted for the number of pairs."
    table = Table("Score tests", ranking.table, ranking.formats, note)
    return Exhibit(ranking.title, [chart, table] if len(top) else [table])


@exhibit.register
def _search(search: InteractionSearch) -> Exhibit:
    table = search.table
    blocks: list[Block] = [Text(search.formula, listing=True), _figures(search)]
    if len(table):
        drawn = table.assign(pair=table["first"] + ":" + table["second"])
        traces = [Trace("gain", "bars", "Fall in held-out deviance")]
        note = "Gain is the fall in deviance on the folds held out; deviance is of the refit."
        blocks += [
            Chart("What each interaction gained", drawn, "pair", traces, y_title="Deviance"),
            Table("Interactions added", table, search.formats, note),
        ]
    return Exhibit(search.title, [*blocks, exhibit(search.ranking)])


@exhibit.register
def _stepwise(result: Stepwise) -> Exhibit:
    table = result.table
    blocks: list[Block] = [Text(result.formula, listing=True), _figures(result)]
    charts = []
    if len(table) > 1:
        column = "deviance" if result.criterion == "p_value" else result.criterion
        name = column.upper() if len(column) == 3 else "Deviance"
        labels = [f"{at}. {row.action} {row.term}" for at, row in enumerate(table.itertuples())]
        drawn = table.assign(label=labels)
        charts = [
            Chart(f"{name} by step", drawn, "label", [Trace(column, "line", name)], "Step", name)
        ]
    tables = [Table("Steps", table, result.formats)]
    if len(result.last_tried):
        tables.append(Table("Steps not taken at the end", result.last_tried, result.formats))
    return Exhibit(result.title, [*blocks, *charts, *tables])


def _map(result: Territories, by_zone: bool) -> Any:
    import plotly.graph_objects as go
    from plotly.colors import qualitative

    table, figure = result.table, go.Figure()
    colours = [*qualitative.Safe, *qualitative.Dark24]
    groups = [(zone, table[table["zone"] == zone]) for zone in result.zones.index]
    for at, (name, rows) in enumerate(groups if by_zone else [("", table.dropna())]):
        marker: dict[str, Any] = {"size": 9 if len(table) < 1500 else 4}
        if by_zone:
            marker["color"] = colours[at % len(colours)]
        else:
            marker |= {"color": rows["smoothed"], "colorscale": "YlOrRd", "showscale": True}
        figure.add_scatter(
            x=rows["x"],
            y=rows["y"],
            mode="markers",
            marker=marker,
            name=name,
            showlegend=by_zone,
            text=[f"{plotly_text(area)}: {value:.3f}" for area, value in rows["smoothed"].items()],
            hoverinfo="text+name",
        )
    # A degree of longitude is shorter than one of latitude.
    stretch = 1 / np.cos(np.radians(table["y"].mean())) if result.degrees else 1
    figure.update_yaxes(scaleanchor="x", scaleratio=stretch)
    return figure.update_layout(height=560)


@exhibit.register
def _territories(result: Territories) -> Exhibit:
    zones = Chart(
        "Relativity by zone",
        result.zones.reset_index(),
        "zone",
        [
            Trace("relativity", "points", result.fit.measure.capitalize(), ("lower", "upper")),
            Trace("exposure", "volume", "Exposure"),
        ],
        y_format="factor",
        note="The zones were drawn from the same data, so these intervals are too narrow.",
    )
    return Exhibit(
        result.title,
        [
            _figures(result),
            Drawing("Smoothed effect of each area", partial(_map, result, False)),
            Drawing("Zones", partial(_map, result, True)),
            zones,
            Table("Zones", result.zones, result.formats),
            Table("Areas", result.table, result.formats),
        ],
    )


@exhibit.register
def _challenger(result: Challenger) -> Exhibit:
    importance = [Trace("importance", "bars", "Importance")]
    blocks: list[Block] = [
        Text("A benchmark, not a plan: what it gains over a plan is signal that the plan leaves."),
        _figures(result),
        Chart("Importance", result.table, "variable", importance, y_format="percent"),
    ]
    if len(result.curve):
        losses = [Trace("training", "line", "Training"), Trace("validation", "line", "Validation")]
        blocks.append(Chart("Loss by number of trees", result.curve, "trees", losses, "Trees"))
    return Exhibit(result.title, [*blocks, Table("Variables", result.table, result.formats)])
