"""Exhibits of lifetime value."""

from collections.abc import Iterator

import pandas as pd

from ratewright.plans.lifetime import (
    BookValue,
    CycleEntries,
    GrowingBook,
    LifetimeValue,
    TargetPremiums,
    Terminations,
)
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
from ratewright.reports.line_charts import line_per_level

_RANKED = "Ranked by profit in money: a return on premium ignores the volume that a price loses."


def _with_payback(table: pd.DataFrame) -> pd.DataFrame:
    years = [f"{year:.0f}" if pd.notna(year) else "none" for year in table["payback_year"]]
    return table.assign(payback_year=years) if "none" in years else table


def _projection_blocks(result: LifetimeValue, name: str) -> Iterator[Block]:
    years, summary = result.table.xs(name), result.summary.loc[name]
    totals = summary[["pv_profit", "pv_premium"]].to_frame("Total").T
    yield Table(
        "Projection",
        pd.concat([years.rename(index=str), totals]).rename_axis("policy_year"),
        result.formats,
        "Premium, loss and expenses are per policy in force; profit and present values are per "
        "policy issued.",
    )
    payback, running = summary["payback_year"], years["cumulative_pv_profit"]
    traces = [Trace("cumulative_pv_profit", label="Cumulative present value")]
    yield Chart(
        "Payback",
        running.to_frame().assign(payback=running.where(running.index == payback)).reset_index(),
        "policy_year",
        [*traces, Trace("payback", "points", "Payback")] if pd.notna(payback) else traces,
        y_title="Profit per policy issued",
        y_format="amount",
        reference=0.0,
        note=f"Payback: {f'year {payback:.0f}' if pd.notna(payback) else 'none'}.",
    )


@exhibit.register
def lifetime_exhibit(result: LifetimeValue) -> Exhibit:
    """Lay out the classes side by side, then each one's projection and payback."""
    names, summary = result.summary.index, _with_payback(result.summary)
    if len(names) == 1:
        figures = summary.drop(columns="rank").astype(object).iloc[0].to_dict()
        heading = Figures({"discount_rate": result.discount_rate} | figures, result.formats)
        return Exhibit(result.title, [heading, *_projection_blocks(result, names[0])])
    running = result.table["cumulative_pv_profit"]
    return Exhibit(
        result.title,
        [
            Figures(result.figures(), result.formats),
            Table("Summary", summary, result.formats, _RANKED),
            line_per_level("Cumulative present value", running, "Profit per policy issued"),
            *(Exhibit(name, list(_projection_blocks(result, name))) for name in names),
        ],
    )


@exhibit.register
def target_exhibit(result: TargetPremiums) -> Exhibit:
    """Lay the lifetime relativities beside the one-year ones."""
    blocks: list[Block] = [Table("Target premiums", result.table, result.formats)]
    if len(result.table) > 1:
        bases = {
            "relativity": "Lifetime",
            "loss_relativity": "Loss cost",
            "one_year_relativity": "One year, with expenses",
        }
        blocks.append(
            Chart(
                f"Relativities to {result.base}",
                result.table[list(bases)].rename_axis("class").reset_index(),
                "class",
                [Trace(column, "bars", label) for column, label in bases.items()],
                y_title="Relativity",
                y_format="factor",
            )
        )
    at_target = Exhibit("At the target premiums", lifetime_exhibit(result.projection).blocks)
    return Exhibit(result.title, [*blocks, at_target])


@exhibit.register
def growth_exhibit(result: GrowingBook) -> Exhibit:
    """Lay out profit by year of issue and of earning."""
    grid = result.cohorts["profit"].groupby(level=[2, 1]).sum().unstack()
    grid = grid.rename(columns="Issued {}".format).assign(Total=result.table["profit"])
    return Exhibit(
        result.title,
        [
            grid_table("Profit by year of issue", grid, "amount"),
            Chart(
                "Profit by earnings year",
                result.table.reset_index(),
                "earnings_year",
                [Trace("profit", "bars")],
                y_title="Profit",
                y_format="amount",
                x_format="plain",
            ),
            Table("The book", result.table, result.formats),
        ],
    )


@exhibit.register
def cycle_exhibit(result: CycleEntries) -> Exhibit:
    """Lay out the value of entering at each point of the cycle."""
    chart = line_per_level("Value by year of entry", result.table["pv_profit"], "Present value")
    return Exhibit(
        result.title, [chart, Table("Entries", _with_payback(result.table), result.formats)]
    )


@exhibit.register
def terminations_exhibit(result: Terminations) -> Exhibit:
    """Lay out termination rates by policy year."""
    rates = result.table["termination_rate"]
    chart = line_per_level("Termination rate", rates, "Share of those entering the year", "percent")
    return Exhibit(result.title, [chart, Table("Terminations", result.table, result.formats)])


@exhibit.register
def book_value_exhibit(result: BookValue) -> Exhibit:
    """Lay the plans side by side."""
    blocks: list[Block] = [
        Figures(result.figures(), result.formats),
        Table("Plans", _with_payback(result.table), result.formats, _RANKED),
        line_per_level("Cumulative present value", result.years["cumulative_pv_profit"], "Profit"),
        line_per_level("Policies in force", result.years["in_force"], "Policies", "count"),
    ]
    if result.segments is not None:
        blocks.append(Table("Classes", _with_payback(result.segments), result.formats))
    return Exhibit(result.title, [*blocks, Table("Years", result.years, result.formats)])
