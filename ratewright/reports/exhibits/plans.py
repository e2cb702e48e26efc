"""Exhibits of a plan: its tables, its algorithm, and the selection of its factors."""

from collections.abc import Mapping

import pandas as pd

from ratewright.data.columns import Floats
from ratewright.formatting import Format
from ratewright.plans import Plan, RatingTable, Restatement, Selection
from ratewright.reports.blocks import (
    Block,
    Chart,
    Exhibit,
    Figures,
    HeatMap,
    Table,
    Text,
    Trace,
    exhibit,
    plain_exhibit,
)
from ratewright.reports.readable import in_sequence

_RULES = {
    "linear": "The value is interpolated in a straight line between points",
    "log-linear": "Between points, the log of the factor is linear in {variable}",
    "log-log": "Between points, the log of the factor is linear in the log of {variable}",
}
_BEYOND = {
    "error": "values beyond the ends are not rated",
    "clamp": "it is flat beyond the ends",
    "extend": "the end segments carry on beyond the ends",
}
_WIDE_RANGE = 100


@exhibit.register
def _plan(plan: Plan) -> Exhibit:
    blocks: list[Block] = [Figures({"base_rate": plan.base_rate}, {"base_rate": "rate"})]
    blocks += [Text(note) for note in plan.notes]
    if plan.steps or plan.round_each is not None:
        rounding = f"The premium is rounded, halves up, to {plan.round_each} decimals at each step."
        note = "" if plan.round_each is None else rounding
        blocks.append(Table("Rating algorithm", plan.step_table(), {"step": "plain"}, note))
    for name, table in plan.tables.items():
        multiplies = name in plan.factors
        column = "relativity" if multiplies else "value"
        rows = table.to_frame().set_axis([column], axis="columns")
        listing = Table(f"Table: {name}", rows, {"relativity": "exact_factor"}, _reading(table))
        pictures = _pictures(table, {column: table.values}) if multiplies else []
        blocks.append(Exhibit(name, [*pictures, listing]))
    return Exhibit(plan.name, blocks)


@exhibit.register
def _selection(selection: Selection) -> Exhibit:
    shown = ["indicated", "selected"]
    shown = ["current", *shown] if selection.current else shown
    amounts: dict[str, Format] = dict.fromkeys(shown, "rate")
    factors: dict[str, Format] = dict.fromkeys(shown, "exact_factor")
    base = selection.table.iloc[:1].drop(columns=["variable", "level"])
    blocks: list[Block] = [Text(note) for note in selection.plan.notes]
    blocks.append(Table("Base rate", base, amounts))
    start = 1
    for name, sheet in selection.sheets.items():
        table = sheet.indicated
        rows = selection.table.iloc[start : (start := start + len(table.values))]
        rows = rows.drop(columns=["variable", "level"]).set_axis(table.to_frame().index)
        pictures = _pictures(table, {column: rows[column].to_numpy() for column in shown})
        listing = Table(f"Selection: {name}", rows, factors, _reading(table))
        blocks.append(Exhibit(name, [*pictures, listing]))
    return Exhibit(selection.title, blocks)


@exhibit.register
def _restatement(result: Restatement) -> Exhibit:
    return Exhibit(result.title, [*plain_exhibit(result).blocks, exhibit(result.plan)])


def _reading(table: RatingTable) -> str:
    return " ".join(
        f"{_RULES[key.interpolation].format(variable=key.variable)}; {_BEYOND[key.outside]}."
        for key in table.curves
    )


def _pictures(table: RatingTable, columns: Mapping[str, Floats]) -> list[Block]:
    """Chart a table on one key; map the last column of a table on two."""
    title, key = f"Factors: {table.name}", table.keys[0]
    if len(table.keys) == 2:
        cells = pd.Series(list(columns.values())[-1], index=table.to_frame().index)
        rows, across = (pd.Index(it.labels, name=it.variable) for it in table.keys)
        return [HeatMap(title, cells.unstack().reindex(index=rows, columns=across), centre=1.0)]
    if len(table.keys) > 2:
        return []
    labels = table.row_labels
    data = pd.DataFrame({"level": key.examples() if table.curves else labels, **columns})
    joined = bool(table.curves) or key.kind == "bands" or in_sequence(labels)
    traces = [
        Trace(name, "line" if joined else "bars" if len(columns) > 1 else "points")
        for name in columns
    ]
    wide = any(0 < _WIDE_RANGE * curve.points[0] < curve.points[-1] for curve in table.curves)
    return [Chart(title, data, "level", traces, key.variable, "Factor", "factor", 1.0, log_x=wide)]
