"""Exhibits of credibility: the class worksheet, shrinkage, balancing and Harwayne's factors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratewright.credibility import Balance, Blend, BuhlmannStraub, Hachemeister, Hierarchical
from ratewright.credibility.blend_result import INDICATION_NAMES
from ratewright.credibility.complements import Harwayne
from ratewright.credibility.labels import in_text
from ratewright.formatting import Format
from ratewright.reports.blocks import Block, Chart, Exhibit, Figures, Table, Trace, exhibit

_MOST_POINTS = 2000
_MOST_LINES = 8


def _largest(table: pd.DataFrame, size: str) -> tuple[pd.DataFrame, str]:
    """Keep the rows that a chart can show, and say so if that is not all."""
    shown = table[table[size] > 0].reset_index(drop=True)
    if len(shown) <= _MOST_POINTS:
        return shown, ""
    return shown.nlargest(_MOST_POINTS, size), f" The {_MOST_POINTS:,} largest are shown."


def _raw_against_blended(table: pd.DataFrame, size: str, raw: str, title: str) -> Chart:
    points, cut = _largest(table, size)
    return Chart(
        title,
        points[[raw, "estimate"]],
        raw,
        [Trace("estimate", "points", "Estimate")],
        x_title="Own experience",
        y_title="Estimate",
        reference="diagonal",
        note="A point on the diagonal keeps its own experience." + cut,
    )


def _against_size(table: pd.DataFrame, size: str, x_title: str, weights: dict[str, str]) -> Chart:
    points, cut = _largest(table, size)
    return Chart(
        "Credibility against size",
        points[[size, *weights]].sort_values(size),
        size,
        [Trace(column, "points", label) for column, label in weights.items()],
        x_title=x_title,
        y_title="Weight",
        y_format="factor",
        log_x=True,
        note=cut.strip(),
    )


@exhibit.register
def blend_exhibit(result: Blend) -> Exhibit:
    """Lay out the class worksheet, with the charts that check it."""
    result = replace(result, table=in_text(result.table), rates=in_text(result.rates))
    in_parts = result.table.index.nlevels > len(result.keys)
    weights = {"z_own": "Own", "z_state": "State", "z_countrywide": "Countrywide"}
    blocks: list[Block] = [
        Figures({"credibilities": result.method} | _rate_figures(result)),
        _raw_against_blended(result.rates, "exposure", "own", "Raw against blended"),
        _against_size(result.table, "expected", "Expected losses", weights),
    ]
    if len(result.variances):
        note = (
            "Within: the variance of a cell's losses over their mean. Class, state and cell: the "
            "variances of true relativities about 1."
        )
        blocks.append(Table("Estimated variances", result.variances, note=note))
    note = "An indication with no weight may be a stand-in: no such experience exists."
    blocks.append(
        Table(
            "Class worksheet", result.table.rename(columns=INDICATION_NAMES), result.formats, note
        )
    )
    blocks.append(
        Table("Rates, all parts together" if in_parts else "Rates", result.rates, result.formats)
    )
    if result.balancing is not None:
        blocks.append(balance_exhibit(result.balancing))
    return Exhibit(result.title, blocks)


def _rate_figures(result: Blend) -> dict[str, object]:
    if result.base_rate is None:
        return {"relativities_to": "the prior", "exposure_per_rate": result.per}
    return {"base_rate": result.base_rate, "exposure_per_rate": result.per}


@exhibit.register
def balance_exhibit(result: Balance) -> Exhibit:
    """Lay out the factors, the spread of changes and the rates that were limited."""
    table = result.table.dropna(axis="columns", how="all")
    blocks: list[Block] = [
        Figures(result.figures(), result.formats),
        Table("Balancing summary", result.groups, result.formats),
    ]
    if "change" in table:
        blocks.append(_changes_chart(table.dropna(subset="change")))
    if len(limited := table[table["limit"] != ""]):
        blocks.append(Table("Rates held at a limit", limited, result.formats))
    return Exhibit(result.title, [*blocks, Table("Balanced rates", table, result.formats)])


def _changes_chart(table: pd.DataFrame) -> Chart:
    spread = np.ptp(table["change"].to_numpy())
    step = next((step for step in (0.01, 0.02, 0.05, 0.1, 0.25) if spread / step <= 20), 1.0)
    middle = (table["change"] / step).round().astype(int)
    counts = pd.crosstab(middle, table["limit"].replace("", "free"))
    if len(counts.index) and np.ptp(counts.index) <= 40:
        counts = counts.reindex(range(middle.min(), middle.max() + 1), fill_value=0)
    labels = {"floor": "At the floor", "free": "Within limits", "ceiling": "At the ceiling"}
    return Chart(
        "Changes from current rates",
        counts.assign(change=[f"{at * step:+.0%}" for at in counts.index]).reset_index(drop=True),
        "change",
        [Trace(column, "bars", label) for column, label in labels.items() if column in counts],
        x_title=f"Change, to the nearest {step:.0%}",
        y_title="Rates",
        y_format="count",
    )


def _shrinkage(table: pd.DataFrame, formats: dict[str, Format]) -> list[Block]:
    table = in_text(table)
    return [
        _raw_against_blended(table, "weight", "mean", "Raw against estimated"),
        _against_size(table, "weight", "Weight", {"z": "Credibility"}),
        Table("Estimates", table, formats),
    ]


@exhibit.register
def buhlmann_straub_exhibit(result: BuhlmannStraub) -> Exhibit:
    """Lay out the variances and each unit's shrinkage."""
    blocks = _shrinkage(result.table, dict(result.formats))
    return Exhibit(result.title, [Figures(result.figures(), result.formats), *blocks])


@exhibit.register
def hierarchical_exhibit(result: Hierarchical) -> Exhibit:
    """Lay out each level of the hierarchy, the outermost first."""
    variances = pd.DataFrame(
        {"between_variance": result.between_variance, "raw": result.raw_between_variance}
    )
    levels = [
        Exhibit(f"By {name}", _shrinkage(table, dict(result.formats)))
        for name, table in result.levels.items()
    ]
    figures = Figures(result.figures(), result.formats)
    return Exhibit(result.title, [figures, Table("Variances", variances), *levels])


@exhibit.register
def hachemeister_exhibit(result: Hachemeister) -> Exhibit:
    """Lay out the lines of the largest units, and every unit's slope against its own."""
    result = replace(result, table=in_text(result.table))
    largest = result.table["weight"].nlargest(_MOST_LINES).index
    unit = result.table.index.name
    lines = pd.DataFrame([result.predict(at)[largest] for at in result.span])
    lines = lines.add_prefix(f"{unit} ").reset_index(drop=True)
    slopes = result.table.rename(columns={"slope": "estimate"}).dropna()
    return Exhibit(
        result.title,
        [
            Figures(result.figures(), result.formats),
            Chart(
                "Credibility-weighted lines",
                lines.assign(period=result.span),
                "period",
                [Trace(column) for column in lines],
                x_title="Period",
                y_title="Estimate",
                note="" if len(largest) == len(result.table) else "The largest units are shown.",
            ),
            _raw_against_blended(slopes, "weight", "own_slope", "Raw against estimated slopes"),
            Table("Lines", result.table, result.formats, "Intercepts are at period 0."),
            Table("Covariance between lines", result.between_covariance),
        ],
    )


@exhibit.register
def harwayne_exhibit(result: Harwayne) -> Exhibit:
    """Lay out the state factors and the complements."""
    note = f"Both averages are on the class mix of {result.subject}."
    return Exhibit(
        f"{result.title} for {result.subject}",
        [
            Table("State factors", result.states, result.formats, note),
            Table("Complements", result.table, result.formats),
        ],
    )
