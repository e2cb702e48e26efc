"""Exhibits of workers' compensation: the class worksheet and the calculations around it."""

import pandas as pd

from ratewright.formatting import heading
from ratewright.lines.workers_comp import (
    BenefitChange,
    Burden,
    ClassRates,
    LossConstant,
    MethodComparison,
    PartialLosses,
    RateStability,
    TrendReview,
)
from ratewright.reports.blocks import (
    Block,
    Chart,
    Exhibit,
    Figures,
    Table,
    Text,
    Trace,
    exhibit,
    grid_table,
    plain_exhibit,
)
from ratewright.reports.layout import label_text

_CLASSES_CHARTED = 6
_STATES_ACROSS = 8
_BURDEN_LINES = {
    "loss_ratio": "(1) Pool loss ratio",
    "allowance": "(2) Servicing allowance",
    "investment_offset": "(3) Investment offset",
    "operating_loss": "(4) Operating loss: (1) + (2) - (3) - 100%",
    "pool_share": "(5) Pool share of the market",
    "pool_to_voluntary": "(6) Pool over voluntary premium: (5) / (100% - (5))",
    "assessable": "(7) Assessable share of voluntary premium",
    "burden": "(8) Burden: (4) x (6) / (7)",
}


def _labels(index: pd.Index) -> list[str]:
    return [label_text(label) for label in index]


@exhibit.register
def partial_losses_exhibit(result: PartialLosses) -> Exhibit:
    """Lay out the losses developed both ways, in total and by period."""
    note = "By factor: reported x factor. On expected: reported + expected x (1 - 1 / factor)."
    return Exhibit(
        result.title,
        [
            Table("Developed losses", result.totals, result.formats, note),
            Table("Losses by period", result.table, result.formats),
        ],
    )


@exhibit.register
def class_rates_exhibit(result: ClassRates) -> Exhibit:
    """Lay out the rates, the worksheet behind them, the balancing and the development."""
    table = result.table
    method = {"factor": "By factor", "expected": "On expected losses"}[result.development]
    blocks: list[Block] = [
        Figures({"classes": len(table), "development": method, "change": result.change}),
        Table("Rates", table, result.formats, "The limited rate is before balancing."),
    ]
    if len(table) > 1:
        traces = [Trace("rate", "points"), Trace("current", "points"), Trace("exposure", "volume")]
        points = table.assign(code=table.index).reset_index(drop=True)
        blocks.append(Chart("Rates by class", points, "code", traces, "Class", "Rate", "amount"))
    blocks.append(Table("Class worksheet", result.worksheet, result.formats))
    for title, factors in (("Adjustments", result.adjustments), ("Loadings", result.loadings)):
        if not factors.empty:
            blocks.append(grid_table(title, factors, "factor"))
    if result.balancing is not None:
        blocks.append(exhibit(result.balancing))
    return Exhibit(result.title, [*blocks, partial_losses_exhibit(result.losses)])


@exhibit.register
def method_comparison_exhibit(result: MethodComparison) -> Exhibit:
    """Lay out each method's rates, and their worksheets side by side."""
    columns = {f"{heading(line)}: {method}": line for line, method in result.worksheet}
    formats = {name: result.formats[line] for name, line in columns.items()}
    sheet = result.worksheet.set_axis(list(columns), axis="columns")
    return Exhibit(
        result.title,
        [Table("Rates", result.table, result.formats), Table("Worksheets", sheet, formats)],
    )


@exhibit.register
def stability_exhibit(result: RateStability) -> Exhibit:
    """Lay out the totals, the largest classes' rates with their lines, and every class."""
    note = (
        "Lower is steadier. Scatter is about a straight line; the last change is between two years."
    )
    blocks: list[Block] = [Table("Totals", result.totals, result.formats, note)]
    weights = result.table["weight"].groupby(level=1, sort=False).max()
    for code in weights.nlargest(_CLASSES_CHARTED).index:
        history = result.history.xs(code, level=1)
        columns, traces = {}, []
        for at, method in enumerate(result.totals.index):
            columns[f"rate {at}"] = history.loc[method, "rate"]
            columns[f"line {at}"] = history.loc[method, "fitted"]
            traces += [
                Trace(f"rate {at}", "points", method),
                Trace(f"line {at}", label=f"{method}: line"),
            ]
        points = pd.DataFrame(columns).rename_axis("year").reset_index()
        blocks.append(
            Chart(f"Class {code}", points, "year", traces, y_title="Rate", y_format="amount")
        )
    if len(weights) > _CLASSES_CHARTED:
        blocks.append(
            Text(f"The {_CLASSES_CHARTED} largest of {len(weights):,} classes are charted.")
        )
    blocks.append(Table("By class", result.table, result.formats))
    if len(result.left_out):
        blocks.append(Table("Classes left out", result.left_out))
    return Exhibit(result.title, blocks)


@exhibit.register
def trend_review_exhibit(result: TrendReview) -> Exhibit:
    """Lay out every fit on one chart, with the yearly changes and spreads."""
    points = result.points.assign(period=_labels(result.points.index)).reset_index(drop=True)
    traces = [Trace("actual", "points"), *(Trace(kind) for kind in result.fits)]
    series = result.fits["linear"].value.replace("_", " ")
    return Exhibit(
        result.title,
        [
            Figures(result.figures(), result.formats),
            Table("Trends", result.table, result.formats),
            Chart("Actual and fitted", points, "period", traces, y_title=series),
            Table("Yearly changes", result.points, result.formats),
        ],
    )


@exhibit.register
def benefit_change_exhibit(result: BenefitChange) -> Exhibit:
    """Lay out the effects, with a caution against counting them twice."""
    caution = Text("Incentive effects that are priced here must not also be left in the trend.")
    return Exhibit(
        result.title, [*plain_exhibit(result).blocks, *[caution] * bool(result.incentive)]
    )


@exhibit.register
def burden_exhibit(result: Burden) -> Exhibit:
    """Lay out the burden line by line, with a column for each of a few states."""
    table, note = result.table, "The loss ratio is discounted." if result.discounted else ""
    if len(table) > _STATES_ACROSS:
        return Exhibit(result.title, [Table("Burden", table, result.formats, note)])
    lines = table[list(_BURDEN_LINES)].rename(columns=_BURDEN_LINES).T.rename_axis("item")
    blocks = [grid_table("Worksheet", lines, "percent", note)]
    if "pool_loss" in table:
        blocks.append(Table("Amounts", table[["pool_loss"]], result.formats))
    return Exhibit(result.title, blocks)


@exhibit.register
def loss_constant_exhibit(result: LossConstant) -> Exhibit:
    """Lay out the loss ratios by size, before and after the constant."""
    chart = Chart(
        "Loss ratio by size",
        result.table.assign(size=result.table.index).reset_index(drop=True),
        "size",
        [Trace("loss_ratio", "bars", "Before"), Trace("final_loss_ratio", "bars", "After")],
        y_title="Loss ratio",
        y_format="percent",
    )
    figures = Figures(result.figures(), result.formats)
    return Exhibit(
        result.title, [figures, chart, Table("Size bands", result.table, result.formats)]
    )
