"""Exhibits of term tests, collinearity, comparisons of models and the classical tables."""

from dataclasses import replace

import pandas as pd

from ratewright.formatting import Format, heading
from ratewright.models.diagnostics.classical import MinimumBias, OneWay, TwoWay
from ratewright.models.diagnostics.collinearity import Association, VarianceInflation
from ratewright.models.diagnostics.comparing import SideBySide
from ratewright.models.diagnostics.cross_validation import CrossValidation
from ratewright.models.diagnostics.significance import NestedTest, TermTests
from ratewright.models.diagnostics.stability import Consistency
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
)

_EXPOSURE = Trace("exposure", "volume")
_MOST_LINES = 6


@exhibit.register
def _term_tests(result: TermTests) -> Exhibit:
    notes = [
        f"Test: {result.test}. Deviance and AIC are those of the model without the term; a small "
        "p-value says that the term matters, given all the others.",
        *(f"{name} is not tested: {reason}." for name, reason in result.untested.items()),
    ]
    whole = pd.DataFrame({"deviance": result.deviance, "aic": result.aic}, ["(whole model)"])
    table = pd.concat([whole, result.table])[result.table.columns] if len(result.table) else whole
    return Exhibit(
        result.title,
        [Table("Each term dropped", table.rename_axis("term"), result.formats, " ".join(notes))],
    )


@exhibit.register
def _nested_test(result: NestedTest) -> Exhibit:
    note = "A small p-value says that the larger model's extra terms matter."
    table = Table("The two models", result.table, result.formats, note)
    return Exhibit(result.title, [Figures(result.figures(), result.formats), table])


@exhibit.register
def _variance_inflation(result: VarianceInflation) -> Exhibit:
    note = (
        "Error inflation is the typical multiple by which the other terms widen a term's intervals."
    )
    table = result.table.rename(columns={"gvif": "GVIF"})
    return Exhibit(
        result.title, [Table(result.title, table, {**result.formats, "GVIF": "factor"}, note)]
    )


@exhibit.register
def _association(result: Association) -> Exhibit:
    note = "0 where two factors are independent, and 1 where one decides the other."
    grid = result.table.rename_axis(index=None)
    return Exhibit(result.title, [HeatMap(result.title, grid, note=note)])


def _across_periods(result: Consistency, name: str, rows: pd.DataFrame, style: Format) -> Block:
    neutral, title = float(result.measure != "difference"), f"By {result.period}: {name}"
    label = result.measure.capitalize()
    periods, levels = rows["period"].unique(), rows["level"].unique()
    if len(levels) == 1:
        traces = [
            Trace("relativity", "points", f"{label} {levels[0]}, 95% interval", ("lower", "upper")),
            Trace("overall", "line", "All periods"),
        ]
        return Chart(title, rows, "period", traces, result.period, label, style)
    values = rows["relativity"].to_numpy().reshape(len(levels), len(periods))
    grid = pd.DataFrame(values, pd.Index(levels, name=name), pd.Index(periods, name=result.period))
    if len(periods) > _MOST_LINES:
        return HeatMap(title, grid, style, neutral)
    wide = grid.add_prefix("in ").assign(
        level=levels, exposure=rows["exposure"].to_numpy().reshape(grid.shape).sum(axis=1)
    )
    traces = [Trace(f"in {period}", "line", period) for period in periods]
    return Chart(title, wide, "level", [*traces, _EXPOSURE], name, label, style, neutral)


@exhibit.register
def _consistency(result: Consistency) -> Exhibit:
    style: Format = "number" if result.measure == "difference" else "factor"
    note = (
        f"The model is refitted on each {result.period} alone. A small p-value says that the term "
        "moves between them by more than chance would move it."
    )
    charts = [
        _across_periods(result, str(name), rows, style)
        for name, rows in result.table.groupby("variable", sort=False)
    ]
    tests = Table("Tests of consistency", result.tests, result.formats, note)
    column = result.measure.replace(" ", "_")
    styles = {**result.formats, **dict.fromkeys((column, "lower", "upper", "overall"), style)}
    numbers = result.table.drop(columns="exposure").rename(columns={"relativity": column})
    table = Table(f"Each {result.period} alone", numbers, styles, "With 95% intervals.")
    return Exhibit(f"Consistency by {result.period}", [tests, *charts, table])


@exhibit.register
def _side_by_side(result: SideBySide) -> Exhibit:
    flagged = result.table.loc[result.table["aic_difference"].isna(), "note"]
    styles: dict[str, Format] = {
        name: "number" if name.endswith("(difference)") else "factor"
        for name in result.relativities
    }
    note = "Differences are from the best comparable model; lower is better."
    blocks: list[Block] = [
        *(Text(f"No AIC comparison: {name} {why}.", warning=True) for name, why in flagged.items()),
        Table("Models", result.table[["kind", "formula", "n_obs"]]),
        Table(
            "Statistics",
            result.table.drop(columns=["kind", "formula", "n_obs"]),
            result.formats,
            note,
        ),
        Table("Relativities", result.relativities, styles, as_typed=True),
    ]
    return Exhibit(result.title, blocks)


@exhibit.register
def _cross_validation(result: CrossValidation) -> Exhibit:
    table, first = result.table, result.table.index[0]
    margin = 2 * table["std_error"]
    drawn = table.assign(lower=table["difference"] - margin, upper=table["difference"] + margin)
    chart = Chart(
        f"Holdout deviance against {first}",
        drawn,
        "model",
        [Trace("difference", "points", "Difference, within 2 standard errors", ("lower", "upper"))],
        reference=0,
        note=f"Below zero is better than {first}.",
    )
    styles: dict[str, Format] = dict.fromkeys(table.index, "amount")
    blocks: list[Block] = [
        Figures(result.figures()),
        *(Text(note, warning=True) for note in result.notes),
        Table("Holdout deviance", table, result.formats),
        *[chart] * (len(table) > 1),
        Table("Deviance by fold", result.folds, styles, as_typed=True),
    ]
    return Exhibit(result.title, blocks)


def _total(result: OneWay | TwoWay) -> Figures:
    totals = result.total.drop(columns=["exposure_share", "claim_share"], errors="ignore")
    return Figures(totals.iloc[0].to_dict(), result.formats)


@exhibit.register
def _one_way(result: OneWay) -> Exhibit:
    blocks: list[Block] = [_total(result)]
    measure = result.measure
    volume = _EXPOSURE if "exposure" in result.table else Trace("claims", "volume")
    formats: dict[str, Format] = {**result.formats, "claim_share": "percent"}
    for name, rows in result.table.groupby(level="variable", sort=False):
        table = rows.droplevel("variable")
        chart = Chart(f"Exposure: {name}", table, "level", [volume], x_title=str(name))
        if measure:
            traces = [Trace(measure, "points"), volume]
            overall, title = result.total[measure].iloc[0], f"{heading(measure)}: {name}"
            chart = replace(chart, title=title, traces=traces, y_title=heading(measure))
            chart = replace(chart, reference=overall, note="The dashed line is the overall figure.")
        blocks += [chart, Table(f"One-way: {name}", table, formats)]
    return Exhibit(result.title, blocks)


@exhibit.register
def _two_way(result: TwoWay) -> Exhibit:
    grids = [HeatMap("Exposure", result.grid("exposure"), "amount")]
    for name in (result.measure, "loss_ratio"):
        if name and name in result.table:
            style, overall = result.formats.get(name, "number"), result.total[name].iloc[0]
            note = "Colours diverge from the overall figure."
            grids.append(HeatMap(heading(name), result.grid(name), style, overall, note))
    return Exhibit(
        result.title, [_total(result), *grids, Table("Cells", result.table, result.formats)]
    )


@exhibit.register
def _minimum_bias(result: MinimumBias) -> Exhibit:
    traces = [
        Trace("relativity", "points", "Minimum bias"),
        Trace("one_way_relativity", "points", "One-way"),
        _EXPOSURE,
    ]
    charts = [
        Chart(f"Relativities: {name}", rows, "level", traces, str(name), "Relativity", "factor", 1)
        for name, rows in result.table.groupby("variable", sort=False)
    ]
    figures = Figures(result.figures() | {"method": heading(result.method)})
    return Exhibit(
        result.title, [figures, *charts, Table("Relativities", result.table, result.formats)]
    )
