"""The exhibit of a fitted model: what was asked for, how well it fits, and every relativity."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ratewright.formatting import Format
from ratewright.models.fit import Fit
from ratewright.models.views import View, views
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

_PLURALS = {
    "relativity": "Relativities",
    "odds ratio": "Odds ratios",
    "hazard ratio": "Hazard ratios",
    "difference": "Differences",
}
_MEANINGS = {
    "relativity": "A relativity multiplies the base level's expected value, all else equal.",
    "odds ratio": "An odds ratio multiplies the odds p / (1 - p), not the chance p.",
    "hazard ratio": "A hazard ratio multiplies the rate -log(1 - p), not the chance p.",
    "difference": "A difference is added to the linear predictor; the base level is 0.",
}
CHART_GUIDE = (
    " The observed and fitted averages are one-way figures, which include the mix of the other "
    "variables; both are measured from the base's fitted average."
)
_STATISTICS: Mapping[str, Format] = dict.fromkeys(
    ("deviance", "null_deviance", "log_likelihood", "null_log_likelihood", "aic", "bic"), "amount"
)


def measure_format(fit: Fit) -> Format:
    """Give the format of a fit's relativities, which may be differences in money."""
    return "number" if fit.measure == "difference" else "factor"


def neutral(fit: Fit) -> float:
    """Give the relativity that changes nothing."""
    return 0.0 if fit.measure == "difference" else 1.0


def volume_name(fit: Fit) -> str:
    """Say what the ``exposure`` column of a fit's tables adds up."""
    if "exposure" in fit.roles:
        label = fit.roles["exposure"].label
        return "Exposure" if label.casefold() == "exposure" else f"Exposure ({label})"
    return f"Weight ({fit.roles['weights'].label})" if "weights" in fit.roles else "Rows"


def _meaning(fit: Fit) -> str:
    latent = (
        " It applies to the amount before any censoring."
        if "n_left_censored" in fit.statistics
        else ""
    )
    return _MEANINGS[fit.measure] + latent


def specification(fit: Fit) -> list[Block]:
    """Lay out the formula and options, the statistics and the warnings."""
    statistics = {name: v for name, v in fit.figures().items() if name in fit.statistics}
    asked: dict[str, Any] = {"model": fit.model.description}
    asked |= {
        name: value
        for name, value in fit.figures().items()
        if name not in statistics and name != "formula"
    }
    for side in ("left", "right"):
        if side in asked:
            asked[f"{side}_bound"] = bound = asked.pop(side)
            if re.fullmatch(r"-?\d+\.?\d*", str(bound)):  # A number, not the name of a column.
                asked[f"{side}_bound"] = float(bound)
    if statistics.get("covariance") == "model":
        statistics["covariance"] = "model-based"
    if fit.model.fixed:
        asked["fixed"] = list(fit.model.fixed)
    blocks: list[Block] = [
        Text(fit.model.formula, listing=True),
        Figures(asked | statistics, _STATISTICS),
        *(Text(warning, warning=True) for warning in fit.warnings),
    ]
    if fit.exclusions:
        left_out = pd.DataFrame(
            [(each.reason, each.rows, each.exposure, each.response) for each in fit.exclusions],
            columns=["reason", "rows", "exposure", "response"],
        )
        if "exposure" not in fit.roles:
            del left_out["exposure"]
        blocks.append(Table("Rows left out", left_out, fit.formats))
    return blocks


def _picture(fit: Fit, view: View) -> Block:
    plural, style, table = _PLURALS[fit.measure], measure_format(fit), view.table
    if view.kind == "grid":
        note = "This term alone: it is applied together with any main effects."
        return HeatMap(f"{plural}: {view.name}", table, style, neutral(fit), note)
    if view.kind == "combined":
        title, note = f"{plural} with main effects: {view.name}", "Against the cell of both bases."
        return HeatMap(title, table, style, neutral(fit), note)
    along, name = view.kind == "curve", fit.measure.capitalize()
    interval = ", 95% interval" + " after selection" * ("intervals" in fit.statistics)
    label = name + ("" if fit.model.penalty else interval)
    traces = [Trace("relativity", "line" if along else "points", label, ("lower", "upper"))]
    if view.kind != "slopes":
        traces += [
            Trace("observed_relativity", "points", "Observed average"),
            Trace("fitted_relativity", "line" if along else "points", "Fitted average"),
        ]
    return Chart(
        f"{plural}: {view.name}",
        table,
        "value" if along else "level",
        [*traces, Trace("exposure", "volume", volume_name(fit))],
        x_title=view.name,
        y_title=name,
        y_format=style,
        reference=neutral(fit),
        log_x=along and 0 < 50 * table["value"].min() < table["value"].max(),
    )


def relativity_blocks(fit: Fit) -> list[Block]:
    """Lay out a picture of each variable, the table of relativities and the coefficients."""
    table, plural, blocks = fit.relativities(), _PLURALS[fit.measure], list[Block]()
    if pictures := [_picture(fit, view) for view in views(fit, table)]:
        blocks += [Text(_meaning(fit) + CHART_GUIDE), *pictures]
    column, style = fit.measure.replace(" ", "_"), measure_format(fit)
    formats: dict[str, Format] = {"exposure": "amount", column: style}
    formats |= {"lower": style, "upper": style}
    if len(table):
        note = "Lower and upper bound the 95% interval. Observed and fitted are weighted averages."
        if not {"exposure", "weights"} & set(fit.roles):
            note += " The exposure is the number of rows."
        if "intervals" in fit.statistics:
            note += f" Intervals are {fit.statistics['intervals']}."
        blocks.append(Table(plural, table.rename(columns={"relativity": column}), formats, note))
    coefficients = fit.coefficients.rename_axis("term")
    return [
        *blocks,
        Table("Coefficients", coefficients, note="On the scale of the linear predictor."),
    ]


@exhibit.register
def _fit_exhibit(fit: Fit) -> Exhibit:
    chosen = [] if fit.selection is None else [exhibit(fit.selection)]
    return Exhibit(fit.title, [*specification(fit), *relativity_blocks(fit), *chosen])
