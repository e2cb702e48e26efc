"""Exhibits of plans against each other: lift, Lorenz curves and dislocation."""

from dataclasses import replace

import pandas as pd

from ratewright.errors import counted
from ratewright.formatting import Format, format_value
from ratewright.plans import CappedChanges, Comparison, Dislocation
from ratewright.reports.blocks import Block, Chart, Exhibit, Figures, Table, Text, Trace, exhibit

_EXPOSURE = Trace("exposure", "volume")
_SCALED = "Each plan is scaled to the actual total loss."


@exhibit.register
def _comparison(result: Comparison) -> Exhibit:
    interval = (
        f", with a {result.confidence * 100:g}% interval from {result.resamples:,} resamples of "
        f"policies (seed {result.seed})"
    )
    rival = f"'{result.incumbent}'" if result.dislocations else "a flat rate"
    note = (
        "Gini: one less twice the area under the Lorenz curve; higher is better. Its difference is "
        f"from {rival}{interval if result.resamples else ''}. Deviance: Tweedie with "
        f"power {result.power:g}, per unit of exposure, after scaling to the actual total; lower "
        "is better. Lift: actual loss cost in the top bin over that in the bottom one."
    )
    sizes = {"policies": result.policies, "exposure": result.exposure, "loss": result.loss}
    blocks: list[Block] = [
        Text(result.verdict),
        Figures(sizes, result.formats),
        Table("Summary of plans", result.summary, result.formats, note),
        Exhibit("Lift", [*_lift(result), _lorenz(result)]),
    ]
    if result.dislocations:
        blocks.append(Exhibit("Double lift", _double_lift(result)))
    if len(result.actual_expected):
        blocks.append(Exhibit("Actual against expected", _actual_expected(result)))
    for name, moves in result.dislocations.items():
        blocks.append(replace(exhibit(moves), title=f"Dislocation: {result.incumbent} to {name}"))
    return Exhibit(result.title, blocks)


def _binned(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(bin=table.index.astype(str)).reset_index(drop=True)


def _lift(result: Comparison) -> list[Block]:
    charts: list[Block] = [
        Chart(
            f"Lift: {name}",
            _binned(result.lift.loc[name]),
            "bin",
            [Trace("actual"), Trace("expected"), _EXPOSURE],
            "Bins of about equal exposure, from the lowest rate to the highest",
            "Loss per unit of exposure",
            note=_SCALED,
        )
        for name in result.summary.index
    ]
    return [*charts, Table("Lift by bin", result.lift, result.formats)]


def _lorenz(result: Comparison) -> Chart:
    # Numbered columns, since a plan may have any name.
    curves = result.lorenz.set_axis([f"plan {at}" for at in range(len(result.summary))], axis=1)
    ginis = zip(curves.columns, result.summary["gini"].items(), strict=True)
    return Chart(
        "Lorenz curves",
        curves.reset_index(),
        "exposure_share",
        [Trace(column, label=f"{name} (Gini {gini:z.3f})") for column, (name, gini) in ginis],
        "Share of exposure, from the lowest rate up",
        "Share of loss",
        "percent",
        "diagonal",
        note="The farther a curve sags below the diagonal, the better the plan tells risks apart.",
        x_format="percent",
    )


def _double_lift(result: Comparison) -> list[Block]:
    charts: list[Block] = [
        Chart(
            f"Double lift: {name} against {result.incumbent}",
            _binned(result.double_lift.loc[name]),
            "bin",
            [
                Trace("actual"),
                Trace("incumbent", label=result.incumbent),
                Trace("challenger", label=name),
                _EXPOSURE,
            ],
            f"Bins of about equal exposure, by the ratio of {name} to {result.incumbent}",
            "Loss per unit of exposure",
            note=f"The better plan follows the actual line more closely. {_SCALED}",
        )
        for name in result.dislocations
    ]
    return [*charts, Table("Double lift by bin", result.double_lift, result.formats)]


def _actual_expected(result: Comparison) -> list[Block]:
    blocks: list[Block] = []
    plans = {f"plan {at}": name for at, name in enumerate(result.summary.index)}
    for variable, rows in result.actual_expected.groupby(level="variable", sort=False):
        by_plan = {key: rows.xs(name, level="plan").droplevel(0) for key, name in plans.items()}
        data = by_plan["plan 0"][["exposure"]].assign(
            **{key: table["ratio"] for key, table in by_plan.items()}
        )
        traces = [Trace(key, "points", name) for key, name in plans.items()]
        blocks.append(
            Chart(
                f"Actual over expected: {variable}",
                data.reset_index(),
                "level",
                [*traces, _EXPOSURE],
                str(variable),
                "Actual / expected loss",
                "factor",
                1.0,
            )
        )
    table = Table("Actual against expected", result.actual_expected, result.formats, _SCALED)
    return [*blocks, table]


@exhibit.register
def _dislocation(result: Dislocation) -> Exhibit:
    formats, bands = result.formats, result.table.reset_index()
    change, least, most = (
        format_value(value, "change")
        for value in (result.change, result.largest_decrease, result.largest_increase)
    )
    words = (
        f"Total premium changes by {change}. Of "
        f"{counted(int(bands['policies'].sum()), 'policy', 'policies')}, {result.share_up:.1%} pay "
        f"more and {result.share_down:.1%} pay less; changes run from {least} to {most}."
    )
    shares = [Trace("share", "bars", "Share of policies")]
    blocks: list[Block] = [
        Text(words),
        Chart("Premium changes", bands, "band", shares, "Change in premium", y_format="percent"),
    ]
    if "loss" in bands:
        ratios = [
            Trace("current_loss_ratio", label="At current premium"),
            Trace("proposed_loss_ratio", label="At proposed premium"),
            _EXPOSURE,
        ]
        blocks.append(
            Chart(
                "Loss ratio by band of change",
                bands,
                "band",
                ratios,
                "Change in premium",
                "Loss ratio",
                "percent",
                note="If the changes are right, the current line rises and the proposed is level.",
            )
        )
    edges = "Each band includes its end farther from zero."
    blocks.append(Table("Changes by band", result.table, formats, edges))
    if len(result.largest):
        blocks.append(Table("Largest changes", result.largest, formats))
    if result.drivers is not None and len(result.drivers):
        note = (
            "The move that each variable causes beyond the move common to all policies: its mean "
            "size, weighted by premium; its extremes; and the policies that it moves the most."
        )
        blocks.append(Table("What moves premiums", result.drivers, formats, note))
    if result.by_level is not None:
        blocks.append(Table("Change by level", result.by_level, formats))
    return Exhibit(result.title, blocks)


@exhibit.register
def _capped(result: CappedChanges) -> Exhibit:
    names = {"up": "largest_rise", "down": "largest_fall", "factor": "off_balance_factor"}
    figures = {names.get(name, name): value for name, value in result.figures().items()}
    formats: dict[str, Format] = {names.get(it, it): how for it, how in result.formats.items()}
    return Exhibit(
        result.title,
        [
            Figures(figures, formats | {names["factor"]: "factor"}),
            Table("Policies at the caps", result.table, result.formats),
            exhibit(result.dislocation),
        ],
    )
