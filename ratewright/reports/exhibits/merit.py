"""Exhibits of merit rating."""

from collections.abc import Iterator

import pandas as pd

from ratewright.credibility.merit import (
    Curves,
    DiscountSchedule,
    Estimates,
    Modifications,
    OffBalanceGrid,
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
)
from ratewright.reports.line_charts import line_per_column


@exhibit.register
def estimates_exhibit(result: Estimates) -> Exhibit:
    """Lay the estimators side by side, and check each class's line and distribution."""
    estimators = list(result.table.index.unique("estimator"))
    blocks: list[Block] = [Figures(result.figures(), result.formats)]
    for column, title in (("structure_variance", "Structure variance"), ("z", "Credibility")):
        side_by_side = result.table[column].unstack().loc[result.classes.index, estimators]
        blocks.append(grid_table(f"{title} by estimator", side_by_side, "factor"))
    if (result.table["structure_variance"] < 0).any():
        blocks.append(Text("Negative estimates are shown raw; rating takes them as zero.", True))
    if len(absent := result.table.loc[result.table["note"] != "", ["note"]]):
        blocks.append(Table("Estimates that cannot be made", absent))
    blocks.append(
        Table("Classes", result.classes.dropna(axis="columns", how="all"), result.formats)
    )
    if len(result.experience):
        for name in result.classes.index:
            worksheet = list(_class_blocks(result.experience.loc[name], result))
            blocks += worksheet if len(result.classes) == 1 else [Exhibit(str(name), worksheet)]
    return Exhibit(result.title, blocks)


def _class_blocks(experience: pd.DataFrame, result: Estimates) -> Iterator[Block]:
    yield Table("Experience by prior claims", experience, result.formats)
    if len(points := experience.dropna(subset=["prior", "subsequent", "fitted"])):
        yield Chart(
            "Subsequent against prior relativity",
            points.reset_index(drop=True),
            "prior",
            [Trace("subsequent", "points", "Observed"), Trace("fitted", label="Regression")],
            x_title="Prior relativity",
            y_title="Subsequent relativity",
            y_format="factor",
            reference=1.0,
            note="The line passes through (1, 1), and its slope is the credibility.",
        )
    yield Chart(
        "Insureds by prior claims",
        experience.reset_index(),
        "prior_claims",
        [
            Trace("insureds", "bars", "Actual"),
            Trace("poisson", "bars", "Poisson"),
            Trace("negative_binomial", "bars", "Negative binomial"),
        ],
        x_title="Prior claims",
        y_title="Insureds",
        y_format="count",
    )


@exhibit.register
def schedule_exhibit(result: DiscountSchedule) -> Exhibit:
    """Lay out the discounts by class and claim-free years."""
    discounts = result.table["discount"].unstack().loc[result.table.index.unique("class")]
    return Exhibit(
        result.title,
        [
            grid_table(
                "Discount by claim-free years",
                discounts,
                "percent",
                "Discounts are from the class average, not from a manual rate.",
            ),
            line_per_column(
                "Discount",
                discounts.T.rename(columns=str),
                x_title="Claim-free years",
                y_title="Discount",
                y_format="percent",
            ),
            Table("Working", result.table, result.formats),
        ],
    )


@exhibit.register
def curves_exhibit(result: Curves) -> Exhibit:
    """Lay out the models' credibilities."""
    chart = line_per_column(
        "Credibility",
        result.table,
        x_title="Expected claims",
        y_title="Credibility",
        y_format="percent",
        log_x=True,
    )
    return Exhibit(result.title, [chart, grid_table("Models", result.table, "percent")])


@exhibit.register
def grid_exhibit(result: OffBalanceGrid) -> Exhibit:
    """Lay out the grid."""
    grid = result.table.rename(
        index=lambda x: f"{100 * x:g}%", columns=lambda x: f"{100 * x:g}% off"
    )
    note = "Each row is a share of manual premium that gets the discount."
    return Exhibit(result.title, [grid_table("Increase in manual rates", grid, "percent", note)])


@exhibit.register
def modifications_exhibit(result: Modifications) -> Exhibit:
    """Lay out the spread of modifications, and each one."""
    rounded = result.table["modification"].clip(upper=3).round(1)
    counts = rounded.value_counts().sort_index().rename("insureds").reset_index()
    chart = Chart(
        "Spread of modifications",
        counts,
        "modification",
        [Trace("insureds", "bars", "Insureds")],
        x_title="Modification, to the nearest 0.1",
        y_title="Insureds",
        y_format="count",
        note="Modifications above 3 are counted at 3." if rounded.max() == 3 else "",
    )
    table = Table("Modifications", result.table, result.formats)
    return Exhibit(result.title, [Figures(result.figures(), result.formats), chart, table])
