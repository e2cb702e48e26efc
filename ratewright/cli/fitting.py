"""The work of ``ratewright fit``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data import profile, read
from ratewright.data.columns import matching_columns
from ratewright.errors import RatewrightError, noting, warn
from ratewright.formatting import format_value
from ratewright.models import GLM, Fit, diagnose
from ratewright.plans import Plan
from ratewright.progress import announce
from ratewright.reports import show
from ratewright.reports.blocks import Block, Exhibit, Table, Text, exhibit
from ratewright.reports.exhibits.models import CHART_GUIDE
from ratewright.study.modelling import make_model
from ratewright.study.outputs import PLAN_FILES, REPORT_FILES, TABLE_FILES, check_folder, publish
from ratewright.study.preparing import meeting
from ratewright.study.provenance import input_table, without_folders

_MOST_ROWS_PRINTED = 500
_LEFT_TO_THE_REPORT = ("observed", "fitted")
_ROWS_TO_GUESS_FROM = 5000
_FAMILIES_OF_RATES = ("poisson", "quasipoisson", "negative_binomial", "tweedie")
_NOTABLE_DISPERSION = 2


def model_of(formula: str, family: str, bases: Sequence[str], options: dict[str, Any]) -> Any:
    """Make the model that the flags describe."""
    if len(bases) == 1 and "=" not in bases[0]:
        options["base"] = bases[0]
    elif not all("=" in base for base in bases):
        raise RatewrightError(
            "--base takes largest or first alone, or COLUMN=LEVEL for each column."
        )
    elif bases:
        options["base"] = dict(base.split("=", 1) for base in bases)
    return make_model(formula, family, **options)


def fit_file(
    model: Any,
    file: Path,
    reading: Mapping[str, Any],
    conditions: Sequence[str],
    errors: Mapping[str, Any],
    out: Path | None,
) -> tuple[Exhibit, list[Path]]:
    """Fit a model to a file; give its exhibit, and the files written to any folder."""
    if out is not None:
        check_folder(out, (*REPORT_FILES, *PLAN_FILES, "fit.json"), [file])
    with noting() as notes:
        whole = read(file, file_rows=True, **reading)
        data = meeting(whole, *conditions)
    basis = f"{len(data):,} of the {len(whole):,} rows, where {' and '.join(conditions)}."
    announce("Fitting the model")
    fit = model.fit(data, **errors)
    with noting() as doubts:
        _check_defaults(fit, data)
    notes += doubts
    shown = exhibit(fit)
    blocks = [*[Text(basis)] * bool(conditions), *shown.blocks, *_base_value(fit)]
    shown = Exhibit(shown.title, blocks)
    if out is None:
        return shown, []
    inputs = {file.name: file.expanduser()}
    parts: list[Block] = [*(Text(without_folders(it, inputs), warning=True) for it in notes), shown]
    exports = dict.fromkeys(TABLE_FILES, fit.relativities()) | {"fit.json": fit}
    try:
        parts += [exhibit(diagnose(fit, data))] if isinstance(fit, Fit) else []
    except RatewrightError as error:
        warn(f"No diagnostics. {error}")
    try:
        exports |= {"plan.json": Plan.from_fits(fit)} if fit.is_multiplicative else {}
    except RatewrightError as error:
        warn(f"No plan.json. {error}")
    if "plan.json" not in exports and (out / "plan.json").exists():
        warn(f"This model gives no plan, so '{out / 'plan.json'}' is an earlier run's.")
    parts.append(Exhibit("Provenance", [input_table(inputs)]))
    return shown, publish(Exhibit(shown.title, parts), out, exports)


def _check_defaults(fit: Any, data: pd.DataFrame) -> None:
    """Speak up where leaving out --exposure or --family seems to have been an oversight."""
    family = getattr(fit.model, "family", None)
    if family not in _FAMILIES_OF_RATES:
        return
    if not fit.roles.keys() & {"exposure", "weights", "offset"}:
        exposure = profile(data.head(_ROWS_TO_GUESS_FROM)).exposure
        formula = fit.design.formula
        if exposure and not matching_columns(
            (*formula.response.columns, *formula.columns), exposure
        ):
            warn(
                f"Every row counts alike, whatever its '{exposure}'. For a rate, add "
                f'exposure="{exposure}".'
            )
    deviance, freedom = fit.stats["deviance"], fit.stats["df_residual"]
    # Beyond chance too: the deviance of a true Poisson model has a variance near twice its df.
    chance = freedom + 4 * np.sqrt(2 * max(freedom, 0))
    if (
        family == "poisson"
        and freedom > 0
        and deviance > max(_NOTABLE_DISPERSION * freedom, chance)
    ):
        warn(
            f"The deviance is {deviance / freedom:,.1f} times its degrees of freedom, so Poisson "
            'intervals are too narrow. For counts use family="quasipoisson"; for amounts, '
            "gamma or tweedie."
        )


def _base_value(fit: Any) -> list[Block]:
    """Give the intercept on the scale of the response, as a rate manual does."""
    if not (isinstance(fit.model, GLM) and fit.is_multiplicative):
        return []
    if (intercept := fit.coefficients["estimate"].get("Intercept")) is None:
        return []
    base = format_value(float(np.exp(intercept)), "rate")
    return [Text(f"The relativities multiply a base of {base}, which is exp(Intercept).")]


def print_fit(shown: Exhibit) -> None:
    """Print the statistics and the relativities, narrow enough for a terminal."""
    blocks: list[Block] = []
    for block in shown.blocks:
        if isinstance(block, Table) and "status" in block.data:
            table = block.data.drop(columns=list(_LEFT_TO_THE_REPORT), errors="ignore")
            table = table.dropna(axis="columns", how="all")
            blocks.append(Table(block.title, table, block.formats, _note(block)))
        elif isinstance(block, Table) and block.title == "Coefficients":
            blocks.append(Table("Intercept", block.data.filter(["Intercept"], axis="index")))
        elif not isinstance(block, Text):
            blocks.append(block)
        elif not block.warning:  # Warnings go to standard error.
            blocks.append(replace(block, text=block.text.removesuffix(CHART_GUIDE)))
    show(Exhibit(shown.title, blocks), most_rows=_MOST_ROWS_PRINTED)


def _note(table: Table) -> str:
    return table.note.replace(" Observed and fitted are weighted averages.", "")
