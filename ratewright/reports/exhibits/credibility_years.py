"""Exhibits of year weights: a drifting level, and renewal retention."""

import numpy as np
import pandas as pd

from ratewright.credibility.years import (
    DriftingLevel,
    DriftingLevels,
    RetentionIndication,
    RetentionWeights,
)
from ratewright.formatting import Format
from ratewright.reports.blocks import Chart, Exhibit, Figures, Table, Trace, exhibit


def _drift_formats(result: DriftingLevel) -> dict[str, Format]:
    return {**result.formats, "trend": "change" if result.scale == "log" else "number"}


@exhibit.register
def drifting_level_exhibit(result: DriftingLevel) -> Exhibit:
    """Lay out the weights, the path of the level and the forecast."""
    formats, table = _drift_formats(result), result.table
    banded = not np.isnan(result.lower)
    # The forecast is drawn from the latest level, so that its band opens from there.
    outlook = pd.DataFrame(
        {name: [result.level, getattr(result, name)] for name in ("forecast", "lower", "upper")},
        index=[table.index[-1], result.forecast_period],
    )
    path = table[["value", "level", "trend_line"]].join(
        outlook[~outlook.index.duplicated(keep="last")], how="outer"
    )
    band = f" The band is a {result.confidence:.0%} interval for the true level." if banded else ""
    shown = ["level", "trend", "forecast_period", "forecast", "lower", "upper", "k", "z"]
    return Exhibit(
        result.title,
        [
            Figures({name: getattr(result, name) for name in shown}, formats),
            Chart(
                "Level and forecast",
                path.rename_axis("period").reset_index(),
                "period",
                [
                    Trace("value", "points", "Observed"),
                    Trace("level", label="Level"),
                    Trace(
                        "forecast",
                        label="Forecast",
                        interval=("lower", "upper") if banded else None,
                    ),
                    Trace("trend_line", label="Ordinary trend line"),
                ],
                x_title=str(table.index.name),
                note="The forecast is a median." + band,
            ),
            Table("Weights by period", table.dropna(axis="columns", how="all"), formats),
            Table(
                "Sensitivity to k",
                result.sensitivity,
                formats,
                "k is the variance of an observation over the variance of a year's drift.",
            ),
        ],
    )


@exhibit.register
def drifting_levels_exhibit(result: DriftingLevels) -> Exhibit:
    """Lay out the segments side by side, and then each in full."""
    formats = _drift_formats(next(iter(result.segments.values())))
    segments = [Exhibit(str(name), exhibit(one).blocks) for name, one in result.segments.items()]
    return Exhibit(result.title, [Table("Segments", result.table, formats), *segments])


def _weights_chart(table: pd.DataFrame, weights: dict[str, str]) -> Chart:
    return Chart(
        "Year weights",
        table[list(weights)].reset_index(drop=True).assign(year=table.index.astype(str)),
        "year",
        [Trace(column, "bars", label) for column, label in weights.items()],
        x_title="Year",
        y_title="Weight",
        y_format="percent",
    )


@exhibit.register
def retention_weights_exhibit(result: RetentionWeights) -> Exhibit:
    """Lay out the weights."""
    chart = _weights_chart(result.table, {"weight": "Weight"})
    return Exhibit(result.title, [Table("Years", result.table, result.formats), chart])


@exhibit.register
def retention_indication_exhibit(result: RetentionIndication) -> Exhibit:
    """Lay out a filing page, with the conventional indication beside the adjusted one."""
    numbered = [
        f"({number}) {line.replace('_', ' ').capitalize()}"
        for number, line in enumerate(result.lines.index, start=1)
    ]
    working = (
        "(2) is (1) with adjustment expense. (6) gives (2) the weight (5), and the rest to (3) and "
        "(4). (8) = (6) / (7)."
    )
    lines = result.lines.set_axis(pd.Index(numbered, name="line"))
    return Exhibit(
        result.title,
        [
            Figures(result.figures(), result.formats),
            Table("Experience", result.table, result.formats, "Retention is into the next year."),
            Table("Indication", lines, result.formats, working),
            _weights_chart(
                result.table, {"conventional_weight": "Conventional", "weight": "By retention"}
            ),
        ],
    )
