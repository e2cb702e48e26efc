"""The work of ``ratewright fit``."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ratewright.data import read
from ratewright.errors import RatewrightError, noting, warn
from ratewright.models import Fit, diagnose
from ratewright.plans import Plan
from ratewright.progress import announce
from ratewright.reports import show
from ratewright.reports.blocks import Block, Exhibit, Table, Text, exhibit
from ratewright.study.modelling import make_model
from ratewright.study.outputs import PLAN_FILES, REPORT_FILES, TABLE_FILES, check_folder, publish
from ratewright.study.preparing import meeting
from ratewright.study.provenance import input_table, without_folders

_MOST_ROWS_PRINTED = 500
_LEFT_TO_THE_REPORT = ("observed", "fitted")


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
    shown = exhibit(fit)
    shown = Exhibit(shown.title, [*[Text(basis)] * bool(conditions), *shown.blocks])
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
        elif not (isinstance(block, Text) and block.warning):  # Warnings go to standard error.
            blocks.append(block)
    show(Exhibit(shown.title, blocks), most_rows=_MOST_ROWS_PRINTED)


def _note(table: Table) -> str:
    return table.note.replace(" Observed and fitted are weighted averages.", "")
