"""Exhibits of the book over time: experience, development, trend and the indication."""

import pandas as pd

from ratewright.experience.development import Development
from ratewright.experience.indication import Indication
from ratewright.experience.law_changes import LawChange
from ratewright.experience.summaries import Experience
from ratewright.experience.trend import TrendFit
from ratewright.formatting import Format
from ratewright.reports.blocks import (
    Block,
    Chart,
    Exhibit,
    Figures,
    Table,
    Trace,
    exhibit,
    grid_table,
)

_ROLL_FORWARD = ("written", "earned", "unearned", "in_force")
_LOSS_COLUMNS = ["claims", "paid", "case_reserve", "reported"]
_RATIOS = ["average_premium", "frequency", "severity", "pure_premium", "loss_ratio"]


def _by_period(table: pd.DataFrame) -> pd.DataFrame:
    """Give a table with its index as the text column ``period``, for a level axis."""
    return table.reset_index(drop=True).assign(period=[str(label) for label in table.index])


def _grid(title: str, grid: pd.DataFrame, style: Format, note: str = "") -> Table:
    return grid_table(title, grid.rename_axis(grid.index.name or "origin"), style, note)


@exhibit.register
def experience_exhibit(result: Experience) -> Exhibit:
    """Lay out the roll-forward of premium and exposure, the losses and the ratios."""
    table = result.table
    blocks: list[Block] = [Figures(result.figures(), result.formats)]
    if table.index.nlevels == 1 and "loss_ratio" in table:
        traces = [Trace("earned_premium", "volume"), Trace("loss_ratio")]
        note = "Losses are as reported, and premium as charged."
        blocks.append(
            Chart(
                "Reported loss ratio",
                _by_period(table),
                "period",
                traces,
                y_format="percent",
                note=note,
            )
        )
    parts = {
        "Premium": [f"{status}_premium" for status in _ROLL_FORWARD],
        "Exposure": [f"{status}_exposure" for status in _ROLL_FORWARD],
        "Losses": _LOSS_COLUMNS,
        "Ratios": _RATIOS,
    }
    blocks += [
        Table(title, part, result.formats)
        for title, columns in parts.items()
        if not (part := table.filter(columns)).empty
    ]
    return Exhibit(f"Experience by {result.basis} period", blocks)


@exhibit.register
def development_exhibit(result: Development) -> Exhibit:
    """Lay out the triangle, its link ratios with the selections, and the ultimates."""
    traces = [Trace("latest", "bars"), Trace("ultimate", "bars")]
    return Exhibit(
        result.title,
        [
            Figures(result.figures(), result.formats),
            _grid("Cumulative triangle", result.triangle, "amount", "Ages run across."),
            _grid("Link ratios", result.link_ratios, "factor"),
            _grid("Averages and selection", result.averages, "factor"),
            Table(
                "Factors to ultimate", result.factors, result.formats, "The last link is the tail."
            ),
            Table(
                "Ultimates",
                result.table.rename_axis(result.table.index.name or "origin"),
                result.formats,
            ),
            Chart(
                "Latest and ultimate", _by_period(result.table), "period", traces, y_format="amount"
            ),
        ],
    )


@exhibit.register
def trend_exhibit(result: TrendFit) -> Exhibit:
    """Lay out the series with its fit and, against an index, the yearly spreads."""
    table = result.table
    shown = table.rename(
        index=lambda label: label.date() if isinstance(label, pd.Timestamp) else label
    )
    points = _by_period(shown)
    traces = [Trace("actual", "points"), Trace("fitted", label=f"Fitted ({result.kind})")]
    figures = {name: it for name, it in result.figures().items() if name != "value"}
    blocks: list[Block] = [
        Figures(figures, result.formats),
        Chart(
            "Actual and fitted", points, "period", traces, y_title=result.value.replace("_", " ")
        ),
    ]
    if "index_change" in table:
        changes = [Trace("change", label="Series"), Trace("index_change", label="Index")]
        blocks.append(Chart("Yearly change", points, "period", changes, y_format="change"))
    blocks.append(Table("Points", table.drop(columns="time"), result.formats))
    return Exhibit(f"Trend of {result.value.replace('_', ' ')}", blocks)


@exhibit.register
def indication_exhibit(result: Indication) -> Exhibit:
    """Lay out projected premium, projected losses, and the steps from them to the change."""
    table, figures = result.table.rename_axis(result.table.index.name or "period"), result.figures()
    first_loss = table.columns.get_loc("loss")
    ratio = "loss_ratio" if result.method == "loss_ratio" else "pure_premium"
    fixed = "fixed_expense_ratio" if result.method == "loss_ratio" else "fixed_expense"
    steps = [ratio, fixed, "variable_expense", "profit", "permissible_loss_ratio"]
    steps += ["indicated_change", "credibility", "complement", "change"]
    headline = ["change", "current_rate", "indicated_rate"]
    by_period = _by_period(table)
    volume = "projected_premium" if "projected_premium" in table else "exposure"
    return Exhibit(
        f"{result.title} by the {result.method.replace('_', ' ')} method",
        [
            Figures({name: figures[name] for name in headline if name in figures}, result.formats),
            Table(
                "Premium and exposure at present rates", table.iloc[:, :first_loss], result.formats
            ),
            Table(
                "Losses",
                table.iloc[:, first_loss:],
                result.formats,
                f"Projected losses include {result.lae_ratio:.1%} for loss adjustment expense.",
            ),
            Chart(
                f"Projected {ratio.replace('_', ' ')}",
                by_period,
                "period",
                [Trace(volume, "volume"), Trace(ratio)],
                y_format=result.formats[ratio],
                reference=figures[ratio],
                note="The level line is the weighted mean.",
            ),
            Exhibit(
                "From experience to the change",
                [
                    Figures(
                        {name: figures[name] for name in steps if name in figures}, result.formats
                    )
                ],
            ),
        ],
    )


@exhibit.register
def law_change_exhibit(result: LawChange) -> Exhibit:
    """Lay out the transition quarter by quarter, then development and investment income."""
    quarters = result.table.reset_index(drop=True)
    quarters["years"] = quarters.index / 4
    since = f"Years since the law changed on {result.effective.date()}"
    trends = [
        Trace(name, label=f"{name.removeprefix('trend_')} points")
        for name in quarters.filter(like="trend_")
    ]
    charts: list[tuple[str, list[Trace], Format]] = [
        ("Paid pure premium, moving 12 months", [Trace("moving_paid")], "number"),
        ("Apparent annual trend, all of it bias", trends, "change"),
        ("Reserves over incurred losses", [Trace("reserve_ratio")], "factor"),
    ]
    return Exhibit(
        result.title,
        [
            Figures(result.figures(), result.formats),
            *(
                Chart(title, quarters, "years", traces, x_title=since, y_format=style)
                for title, traces, style in charts
                if traces
            ),
            Table("Paid development factors", result.factors, result.formats, "Ages are quarters."),
            Table("Ultimates from the mixed triangle", result.ultimates, result.formats),
            Table("Investment income", result.investment, result.formats),
            Table("By quarter", result.table, result.formats),
        ],
    )
