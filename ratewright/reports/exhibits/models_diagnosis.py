"""The exhibit of `diagnose`: the checks that suit a GLM, a logistic model or a Tobit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from ratewright.formatting import Format
from ratewright.models.diagnostics.diagnosis import Diagnosis
from ratewright.models.diagnostics.performance import PERCENTILES
from ratewright.reports.blocks import Block, Chart, Exhibit, Table, Text, Trace, exhibit
from ratewright.reports.exhibits.models import volume_name

_INTERVAL = ("lower", "upper")
_BIN = "Bin, from the lowest predictions"


def _samples(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, rows in table.groupby(level="sample", sort=False):
        yield str(name), rows.droplevel("sample")


def _apart(table: pd.DataFrame, x: str, columns: Sequence[str]) -> pd.DataFrame:
    """Give each sample its own columns, against one x."""
    parts = [
        rows[[x]].join(rows[list(columns)].add_prefix(f"{name} ")) for name, rows in _samples(table)
    ]
    return pd.concat(parts, ignore_index=True)


def _points(result: Diagnosis, column: str, interval: bool = False) -> list[Trace]:
    return [
        Trace(
            f"{name} {column}",
            "points",
            name.capitalize(),
            (f"{name} lower", f"{name} upper") if interval else None,
        )
        for name in result.table.index
    ]


def _volume(result: Diagnosis) -> str:
    return "Exposure, from the offset" if result.offset_is_exposure else volume_name(result.fit)


def _style(result: Diagnosis) -> Format:
    return "number" if result.curve is None else "percent"


def _table(result: Diagnosis, title: str, table: pd.DataFrame) -> Table:
    """Lay out actual against expected, without an exposure that only counts the rows again."""
    if (table["exposure"] == table["rows"]).all():
        table = table.drop(columns="exposure")
    formats = dict.fromkeys(("actual", "expected", *_INTERVAL), _style(result))
    note = "Lower and upper bound the actual at 95%; the residual is in standard errors."
    table = table.rename_axis(index={"sample": "Sample"})
    return Table(title, table, {**result.formats, **formats}, note if "lower" in table else "")


def _lift(result: Diagnosis) -> Iterator[Block]:
    traces = [Trace("actual", "points", "Actual, 95% interval", _INTERVAL), Trace("expected")]
    note = "Bins hold about equal exposure; equal predictions share a bin."
    average = f"Average of {result.fit.design.formula.response.label}"
    for name, rows in _samples(result.lift):
        yield Chart(f"Lift: {name}", rows, "bin", traces, _BIN, average, note=note)
    yield _table(result, "Lift", result.lift)


def _classification(result: Diagnosis, curve: pd.DataFrame) -> Iterator[Block]:
    def lines(label: str) -> list[Trace]:
        return [
            Trace(f"{name} true_positive_rate", "line", label.format(name.capitalize(), auc))
            for name, auc in result.table["auc"].items()
        ]

    for title, x, x_title, label in (
        ("ROC curve", "false_positive_rate", "Share of non-events flagged", "{}, AUC {:.3f}"),
        ("Gains", "share", "Share of all rows, from the likeliest", "{}"),
    ):
        data, note = _apart(curve, x, ["true_positive_rate"]), "The dashed line is a random order."
        yield Chart(
            title,
            data,
            x,
            lines(label),
            x_title,
            "Share of events caught",
            "percent",
            "diagonal",
            note=note,
            x_format="percent",
        )
    yield Chart(
        "Calibration",
        _apart(result.lift, "expected", ["actual", *_INTERVAL]),
        "expected",
        _points(result, "actual", interval=True),
        "Predicted chance",
        "Observed share",
        "percent",
        "diagonal",
        note="With 95% intervals. Well calibrated chances lie on the dashed line.",
        x_format="percent",
    )
    yield _table(result, "Calibration", result.lift)


def _censoring(result: Diagnosis, table: pd.DataFrame) -> Iterator[Block]:
    for side, rows in table.groupby(level="side", sort=False):
        data = _apart(rows, "predicted", ["observed", *_INTERVAL])
        yield Chart(
            f"Censoring on the {side}",
            data,
            "predicted",
            [trace for trace in _points(result, "observed", True) if trace.column in data],
            "Predicted chance of reaching the bound",
            "Share at the bound",
            "percent",
            "diagonal",
            note="With 95% intervals. Points off the dashed line say that the tail is misjudged.",
            x_format="percent",
        )
    formats: dict[str, Format] = dict.fromkeys(("observed", "predicted", *_INTERVAL), "percent")
    yield Table("Censoring", table.rename_axis(["Sample", "Side", "bin"]), formats)


def _residuals(result: Diagnosis) -> Iterator[Block]:
    data = _apart(result.binned_residuals, "expected", ["residual"])
    yield Chart(
        "Binned residuals",
        data,
        "expected",
        _points(result, "residual"),
        "Average prediction of the bin",
        "Actual less expected, in standard errors",
        reference=0,
        log_x=0 < 20 * data["expected"].min() < data["expected"].max(),
        note="About 19 points in 20 should lie between -2 and 2, with no pattern.",
        x_format=_style(result),
    )
    if result.quantiles is None or result.spread is None:
        return
    how = ""
    if result.censoring is not None:
        how = " A censored amount is placed at random beyond its bound."
    yield Chart(
        "Quantile residuals against the normal",
        result.quantiles,
        "normal",
        [Trace("residual", "points", "Quantile residual")],
        "Normal quantile",
        reference="diagonal",
        note=f"Training rows, seed {result.seed}. If the assumed distribution is right, the points "
        f"follow the dashed line.{how}",
    )
    yield Chart(
        "Quantile residuals by prediction",
        result.spread,
        "bin",
        [Trace(name, "line", f"{share}th percentile") for name, share in PERCENTILES.items()][::-1],
        _BIN,
        "Quantile residual",
        reference=0,
        note="The lines should be level, at 1.64, 0.67, 0, -0.67 and -1.64. A fan says that the "
        f"assumed variance is wrong.{how}",
    )


def _actual_expected(result: Diagnosis, name: str, rows: pd.DataFrame) -> Chart:
    as_ratio = bool((result.actual_expected["expected"] > 0).all())
    gaps = rows[["actual", *_INTERVAL]]
    gaps = (gaps.div if as_ratio else gaps.sub)(rows["expected"], axis="index")
    parts = [
        part.add_prefix(f"{sample} ") for sample, part in _samples(gaps.join(rows["exposure"]))
    ]
    levels = rows.index.get_level_values("level").unique()
    # One set of whiskers is easier to read: that of the sample which really tests the variable.
    traces, tested = _points(result, "actual"), -1 if rows["in_model"].iloc[0] else 0
    whiskered = _points(result, "actual", interval=True)[tested]
    traces[tested] = replace(whiskered, label=f"{whiskered.label}, 95% interval")
    return Chart(
        f"Actual against expected: {name}",
        pd.concat(parts, axis="columns").reindex(levels),
        "level",
        [*traces, Trace("training exposure", "volume", _volume(result))],
        name,
        "Actual / expected" if as_ratio else "Actual less expected",
        "factor" if as_ratio else "number",
        float(as_ratio),
    )


def _by_variable(result: Diagnosis) -> Iterator[Block]:
    table = result.actual_expected
    guides = {
        True: "Fitting draws the training points of a factor towards the dashed line, so "
        "a holdout is the real test.",
        False: "A pattern, or an interval clear of the dashed line, is signal the model lacks.",
    }
    for in_model, title in ((True, "variables in the model"), (False, "variables left out")):
        if len(table) and len(part := table[table["in_model"] == in_model]):
            charts = [
                _actual_expected(result, str(name), rows.droplevel("variable"))
                for name, rows in part.groupby(level="variable", sort=False)
            ]
            title = f"Actual against expected: {title}"
            numbers = _table(result, title, part.drop(columns="in_model"))
            yield Exhibit(title, [Text(guides[in_model]), *charts, numbers])


@exhibit.register
def _diagnosis(result: Diagnosis) -> Exhibit:
    blocks: list[Block] = [
        Text(result.fit.model.formula, listing=True),
        *(Text(note, warning=True) for note in result.warnings),
        _table(result, "Overall", result.table),
    ]
    if result.term_tests:
        blocks.append(exhibit(result.term_tests))
    if result.curve is None:
        blocks.append(Exhibit("Lift", list(_lift(result))))
    else:
        blocks.append(
            Exhibit("Discrimination and calibration", list(_classification(result, result.curve)))
        )
    if result.censoring is not None:
        blocks.append(Exhibit("Censoring", list(_censoring(result, result.censoring))))
    blocks += [Exhibit("Residuals", list(_residuals(result))), *_by_variable(result)]
    if result.consistency:
        blocks.append(exhibit(result.consistency))
    overlaps = (part for part in (result.variance_inflation, result.association) if part)
    if overlap := [block for part in overlaps for block in exhibit(part).blocks]:
        blocks.append(Exhibit("Overlap between variables", overlap))
    return Exhibit(result.title, blocks)
