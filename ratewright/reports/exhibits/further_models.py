"""Exhibits of marginal effects, limits and deductibles, and two-part, panel and two-stage fits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ratewright.formatting import Format, format_value
from ratewright.models.effects.layers import (
    DeductibleCredits,
    IncreasedLimits,
    LayerTable,
    LimitedExpectedValues,
)
from ratewright.models.effects.marginal import MarginalEffects
from ratewright.models.panel_regression import PanelFit
from ratewright.models.relativities import PER_UNIT
from ratewright.models.two_part import TwoPartFit
from ratewright.models.two_stage import TwoStageFit
from ratewright.reports.blocks import Block, Chart, Exhibit, Figures, Table, Text, Trace, exhibit
from ratewright.reports.exhibits.models import relativity_blocks, specification
from ratewright.reports.line_charts import line_per_column

_INTERVAL = ("lower", "upper")
_PREDICTIONS = {
    "response": "the expected response",
    "latent": "the mean before censoring",
    "conditional": "the mean when not censored",
    "uncensored_probability": "the chance of no censoring",
    "left_probability": "the chance of the left bound",
    "right_probability": "the chance of the right bound",
    "link": "the linear predictor",
}


@exhibit.register
def _marginal_effects(result: MarginalEffects) -> Exhibit:
    guide = (
        "A level's effect is the change from the base level, and a number's is the change per "
        "unit, all else staying as it is. An effect of 0.02 on a chance is two percentage points."
    )
    blocks: list[Block] = [Figures(result.figures(), result.formats), Text(guide)]
    for kind, table in result.table.groupby("kind", sort=False):
        on = _PREDICTIONS.get(kind, f"the {kind} prediction")
        levels = table[table["level"] != PER_UNIT]
        if result.averaged and len(levels):
            points = levels.assign(change=levels["variable"] + ": " + levels["level"])
            trace = Trace(
                "effect", "points", f"Effect, {result.confidence:.0%} interval", _INTERVAL
            )
            title = f"Change from the base in {on}"
            blocks.append(Chart(title, points, "change", [trace], y_title="Effect", reference=0.0))
        # Apart, because a slope and a level's effect seldom suit the same decimal places.
        slopes = table[table["level"] == PER_UNIT].drop(columns=["level", "base"])
        for what, part in (("Effects of levels", levels), ("Effects per unit", slopes)):
            if len(part):
                shown = part.drop(columns="kind").reset_index(drop=True)
                blocks.append(Table(f"{what} on {on}", shown, result.formats))
    return Exhibit(result.title, blocks)


def _layer_charts(result: LayerTable, x: str, y: str, name: str) -> Iterator[Chart]:
    table = result.table[np.isfinite(result.table[x])]
    if table[x].nunique() < 2:
        return
    note = "The unlimited value is in the table." if len(table) < len(result.table) else ""
    axes: dict[str, Any] = {
        "x_title": x.capitalize(),
        "y_title": name,
        "x_format": "amount",
        "y_format": result.formats[y],
        "log_x": bool(0 < 20 * table[x].min() < table[x].max()),
        "note": note,
    }
    if result.by is None:
        trace = Trace(y, "line", f"{name}, {result.confidence:.0%} interval", _INTERVAL)
        yield Chart(f"{name} by {x}", table, x, [trace], **axes)
    else:
        lines = table.pivot(index=x, columns="level", values=y)[table["level"].unique()]
        yield line_per_column(f"{name} by {x}", lines.add_prefix(f"{result.by} "), **axes)


def _layer_exhibit(result: LayerTable, x: str, y: str, name: str, meaning: str) -> Exhibit:
    amounts = [format_value(it, "amount").replace("inf", "Unlimited") for it in result.table[x]]
    table = (
        result.table if np.isfinite(result.table[x]).all() else result.table.assign(**{x: amounts})
    )
    note = (
        f"{meaning} The interval is for the fitted parameters; it does not cover the choice of "
        "distribution, which decides the figures beyond the largest amounts seen."
    )
    blocks: list[Block] = [
        Figures(result.figures(), result.formats),
        *(Text(warning, warning=True) for warning in result.warnings),
        *_layer_charts(result, x, y, name),
        Table(result.title, table, result.formats, note),
    ]
    return Exhibit(result.title, blocks)


@exhibit.register
def _limited_values(result: LimitedExpectedValues) -> Exhibit:
    meaning = "The mean ground-up claim when each is capped at the limit."
    return _layer_exhibit(result, "limit", "limited_expected_value", "Limited mean", meaning)


@exhibit.register
def _increased_limits(result: IncreasedLimits) -> Exhibit:
    meaning = (
        "Expected loss at the limit over that at the basic limit, with no expense or risk load."
    )
    return _layer_exhibit(result, "limit", "factor", "Factor", meaning)


@exhibit.register
def _deductible_credits(result: DeductibleCredits) -> Exhibit:
    meaning = "The share of the expected payments at the base deductible that is removed."
    return _layer_exhibit(result, "deductible", "credit", "Credit", meaning)


@exhibit.register
def _two_parts(fit: TwoPartFit) -> Exhibit:
    guide = Text("The expected amount is the chance that it is positive times its size if it is.")
    formats: dict[str, Format] = dict.fromkeys(("log_likelihood", "aic", "bic"), "amount")
    parts = [
        Exhibit(f"{name}: {part.model.description}", exhibit(part).blocks)
        for name, part in (("Chance", fit.chance), ("Size", fit.size))
    ]
    return Exhibit(fit.title, [guide, Figures(fit.figures(), formats), *parts])


_TESTS = {
    "effects_f": "F of the effects",
    "effects_p_value": "p-value of the effects",
    "hausman_f": "Hausman F",
    "hausman_p_value": "Hausman p-value",
    "cragg_donald_f": "Cragg-Donald F",
    "endogeneity_f": "Endogeneity F",
    "endogeneity_p_value": "Endogeneity p-value",
    "overidentification_chi2": "Overidentification chi-squared",
    "overidentification_p_value": "Overidentification p-value",
}


def _specification(fit: PanelFit | TwoStageFit) -> Iterator[Block]:
    """Lay out the specification with each test under its proper name."""
    formats: dict[str, Format] = {name: "p_value" for name in _TESTS.values() if "p-value" in name}
    for block in specification(fit):
        if isinstance(block, Figures):
            values = {_TESTS.get(name, name): value for name, value in block.values.items()}
            block = Figures(values, {**block.formats, **formats})
        yield block


@exhibit.register
def _panel(fit: PanelFit) -> Exhibit:
    entity, effects = fit.roles["entity"].label, fit.effects.rename_axis("level").reset_index()
    traces = [Trace("effect", "points", "Effect"), Trace("weight", "volume", "Weight")]
    title = f"Effects of {entity}"
    note = (
        "Each is added to the linear predictor: the entity's mean residual times its credibility."
    )
    if fit.model.effects == "random":
        note += " A small Hausman p-value says that they move with the terms: use fixed effects."
    own: list[Block] = [
        Chart(title, effects, "level", traces, entity, "Effect", reference=0.0),
        Table(title, effects, {"weight": "amount"}, note),
    ]
    return Exhibit(fit.title, [*_specification(fit), *relativity_blocks(fit), *own])


@exhibit.register
def _two_stages(fit: TwoStageFit) -> Exhibit:
    note = (
        f"What the instruments add to the other terms; an F below {fit.model.weak_below:g} is "
        "weak. A small endogeneity p-value says that ordinary least squares would be biased, and a "
        "small overidentification p-value that the instruments disagree."
    )
    names = {"partial_r_squared": "Partial R²", "shea_r_squared": "Shea's R²"}
    first = Table("First stage", fit.first_stage.rename(columns=names), note=note)
    return Exhibit(fit.title, [*_specification(fit), first, *relativity_blocks(fit)])
