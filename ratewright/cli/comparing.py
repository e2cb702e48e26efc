"""The work of ``ratewright compare``."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ratewright.data import profile, read
from ratewright.errors import RatewrightError, listed, noting, warn
from ratewright.plans import compare, dislocation
from ratewright.reports.blocks import Block, Exhibit, Figures, Table, Text, exhibit
from ratewright.study.judging import check_levels, reading_guide
from ratewright.study.outputs import REPORT_FILES, check_folder, publish
from ratewright.study.planning import load_plan
from ratewright.study.provenance import input_table, without_folders

_COLUMN = "column:"


def compare_files(
    names: Sequence[str],
    file: Path,
    reading: Mapping[str, Any],
    columns: dict[str, Any],
    scoring: Mapping[str, Any],
    out: Path | None,
) -> tuple[Exhibit, list[Path]]:
    """Compare plans on a file; give the summary, and the files written to any folder."""
    if len(set(names)) < max(len(names), 2):
        raise RatewrightError("Give two or more different plans, the current one first.")
    files = {name: Path(name).expanduser() for name in names if not name.startswith(_COLUMN)}
    inputs = {**files, str(file): file.expanduser()}
    if out is not None:
        check_folder(out, REPORT_FILES, inputs.values())
    labels = [Path(name).stem if name in files else name.removeprefix(_COLUMN) for name in names]
    labels = labels if len(set(labels)) == len(labels) else list(names)
    with noting() as notes:
        plans = {
            label: load_plan(files[name]) if name in files else name.removeprefix(_COLUMN)
            for label, name in zip(labels, names, strict=True)
        }
        data = read(file, file_rows=True, **reading)
        _guess_columns(data, columns)
        summary, whole = (_on_losses if "loss" in columns else _on_premium)(
            plans, data, columns, scoring
        )
    title = "Comparison of plans"
    if out is None:
        return Exhibit(title, summary), []
    said = [Text(without_folders(note, inputs), warning=True) for note in dict.fromkeys(notes)]
    page = Exhibit(title, [*said, *whole, Exhibit("Provenance", [input_table(inputs)])])
    return Exhibit(title, summary), publish(page, out, {})


def _guess_columns(data: Any, columns: dict[str, Any]) -> None:
    """Fill in the columns of loss and exposure from their names, saying so."""
    if "loss" in columns and "exposure" in columns:
        return
    guesses = profile(data)
    for role, otherwise in (
        ("loss", "only premiums are compared"),
        ("exposure", "each row counts as one unit"),
    ):
        if role in columns:
            continue
        if (guess := getattr(guesses, role)) is None:
            warn(f"No --{role} was given or found, so {otherwise}.")
        else:
            columns[role] = guess
            warn(f"No --{role} was given, so the column '{guess}' is taken for it.")


def _on_losses(
    plans: Mapping[str, Any], data: Any, columns: Mapping[str, Any], scoring: Mapping[str, Any]
) -> tuple[list[Block], list[Block]]:
    result = compare(plans, data, **columns, **scoring)
    check_levels(result, columns["loss"])
    summary = Table("Plans compared", result.summary, result.formats, reading_guide(result))
    return [Text(result.verdict), summary], list(exhibit(result).blocks)


def _on_premium(
    plans: Mapping[str, Any], data: Any, columns: Mapping[str, Any], scoring: Mapping[str, Any]
) -> tuple[list[Block], list[Block]]:
    if scoring:
        raise RatewrightError(f"Without --loss nothing is scored. Leave out {listed(scoring)}.")
    (incumbent, current), *challengers = plans.items()
    summary, whole = list[Block](), list[Block]()
    for name, plan in challengers:
        moves, title = dislocation(current, plan, data, **columns), f"From {incumbent} to {name}"
        figures = Figures(moves.figures(), moves.formats)
        summary.append(Exhibit(title, [figures, Table("By change", moves.table, moves.formats)]))
        whole.append(Exhibit(title, exhibit(moves).blocks))
    return summary, whole
