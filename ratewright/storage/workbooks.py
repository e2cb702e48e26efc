"""A plan as a workbook: a front sheet, a rater, and a sheet for each table; and back again."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data import read, sheet_names
from ratewright.data.columns import refuse_rows
from ratewright.errors import RatewrightError, listed, warn
from ratewright.plans import Plan, RatingTable
from ratewright.plans.bands import read_number
from ratewright.plans.tables import spell_label
from ratewright.plans.tidy import (
    NOT_OFFERED,
    columns_by_role,
    header_role,
    is_base_rate,
    read_values,
    refuse_fit,
)
from ratewright.reports.atomic import PathLike
from ratewright.reports.sheets import MOST_ROWS, open_workbook
from ratewright.storage.documents import FORMAT_VERSION, check_version, parse_json
from ratewright.storage.schema import Settings, TableHead, checked

_FRONT, _VERSION = "Plan", "Format version"
_FRONT_COLUMNS = ["item", "value", "definition"]
_ITEMS = ("Name", "Base rate", _VERSION, "Round each step", "Table", "Step", "Note")


def write_plan_workbook(plan: Plan, path: PathLike, policies: pd.DataFrame | None) -> None:
    """Write the workbook, with `policies` filled into the rater."""
    from ratewright.storage.rater import write_rater

    with open_workbook(path) as book:
        front, rater = book.add_sheet(_FRONT), book.add_sheet("Rater")
        sheets = {}
        for name, table in plan.tables.items():
            if len(table.values) >= MOST_ROWS:
                raise RatewrightError(f"Table '{name}' is too long for a sheet. Export to .csv.")
            header = "relativity" if name in plan.factors else "value"
            header += " (table)" * (header in map(str.casefold, table.variables))
            values = pd.Series(table.values, dtype=object).mask(np.isnan(table.values), NOT_OFFERED)
            rows = pd.concat([pd.DataFrame(table.cells), values.infer_objects()], axis=1)
            rows.columns = [*table.variables, header]
            sheets[name] = book.add_table(name, rows, {header: "factor"})[0].name
        items = _front_rows(plan, sheets)
        book.write_table(front, items, {"value": "plain"})
        front.write_number("B3", plan.base_rate, book.look(num_format="#,##0.00####", align="left"))
        front.print_area(0, 0, len(items), 1)
        front.set_column(0, 0, 20)
        front.set_column(1, 1, 70)
        front.set_column(2, 2, 160)
        front.freeze_panes(1, 0)
        write_rater(book, rater, plan, sheets, f"'{_FRONT}'!$B$3", policies)


def _front_rows(plan: Plan, sheets: dict[str, str]) -> pd.DataFrame:
    steps = Settings.of(plan).model_dump(warnings=False, mode="json", exclude_none=True)["steps"]
    rows: list[tuple[str, Any, str]] = [
        ("Name", plan.name, ""),
        ("Base rate", plan.base_rate, ""),
        (_VERSION, FORMAT_VERSION, ""),
        *([("Round each step", plan.round_each, "")] if plan.round_each is not None else []),
        *(
            ("Table", sheets[name], TableHead.of(it).model_dump_json())
            for name, it in plan.tables.items()
        ),
        *(
            ("Step", it.description, json.dumps(step))
            for it, step in zip(plan.steps, steps, strict=True)
        ),
        *(("Note", note, "") for note in plan.notes),
    ]
    return pd.DataFrame(rows, columns=_FRONT_COLUMNS, dtype=object)


def read_plan_workbook(path: Path, sheet: str | None) -> Plan:
    """Read an exported workbook, or one that was typed."""
    names = sheet_names(path)
    sheets = {}
    for name in names if sheet is None else [sheet]:
        sheets[name] = cells = _read_sheet(path, name)
        # Read as a typed plan, an export would lose its steps.
        if _is_front(cells):
            return _read_export(path, name, cells, names)
    parts, skipped = [], []
    for name, cells in sheets.items():
        refuse_fit(cells)
        if (rows := _as_tidy(name, cells)) is not None:
            parts.append(rows.set_axis([f"{name}, row {label}" for label in rows.index]))
        elif len(cells.columns):
            skipped.append(name)
    if not parts:
        raise RatewrightError(
            f"No sheet ({listed(names)}) holds a plan. Give one sheet the columns variable, level "
            "and relativity, or give each variable a sheet with the columns level and relativity."
        )
    if skipped:
        warn(f"In '{path.name}', no rating table was found on {listed(skipped)}: not used.")
    return Plan.from_table(pd.concat(parts), name=path.stem)


def _read_sheet(path: Path, name: str) -> pd.DataFrame:
    """Read a sheet that may be empty, as a new workbook's spare ones are."""
    try:
        return read(path, sheet=name, text=True, file_rows=True)
    except RatewrightError as error:
        if "is empty" not in str(error):
            raise
        return pd.DataFrame()


def _is_front(cells: pd.DataFrame) -> bool:
    """Tell whether a sheet is the first of an export, by its version or its list of tables."""
    if cells.shape[1] < len(_FRONT_COLUMNS):
        return False
    items = set(cells.iloc[:, 0].dropna())
    is_headed = list(map(header_role, cells.columns[:3])) == _FRONT_COLUMNS
    return _VERSION in items or (is_headed and not items.isdisjoint(["Table", "Step"]))


def _as_tidy(name: str, cells: pd.DataFrame) -> pd.DataFrame | None:
    """Give a typed sheet the columns of a tidy table, or None if it is not a rating table."""
    roles = [header_role(header) for header in cells.columns]
    if "relativity" in roles and "level" in roles:
        rows = pd.DataFrame(columns_by_role(cells, needs=()))
        return rows if "variable" in rows else rows.assign(variable=name)
    if roles and roles[-1] == "relativity" and len(roles) > 1:
        rows = pd.DataFrame({"relativity": cells.iloc[:, -1]})
        for at, header in enumerate(cells.columns[:-1], 1):
            rows[header_role(f"variable_{at}")] = header
            rows[header_role(f"level_{at}")] = cells.iloc[:, at - 1]
        return rows.dropna(subset=["level", "relativity"], how="all")
    if not roles:
        return None
    # The base rate may stand anywhere on a sheet of its own, with its amount beside or below it.
    grid = np.pad(np.vstack([cells.columns, cells.to_numpy(object)]), (0, 1), constant_values="")
    for (row, column), cell in np.ndenumerate(grid[:-1, :-1]):
        amounts = [spell_label(grid[row, column + 1]), spell_label(grid[row + 1, column])]
        amounts = [amount for amount in amounts if read_number(amount) is not None]
        if is_base_rate(cell) and amounts:
            found = {"variable": "base_rate", "level": "", "relativity": amounts[0]}
            return pd.DataFrame([found], [cells.index[row - 1] if row else "of headers"])
    return None


def _read_export(path: Path, front_name: str, front: pd.DataFrame, names: list[str]) -> Plan:
    items: dict[str, list[tuple[str, str]]] = {}
    for item, value, definition in front.iloc[:, :3].fillna("").to_numpy():
        items.setdefault(item, []).append((value, definition))
    first = {item: rows[0][0] for item, rows in items.items()}
    for item in (_VERSION, "Base rate"):
        if not first.get(item):
            raise RatewrightError(f"Sheet '{front_name}' has lost its '{item}'. Put it back.")
        check_version(first[_VERSION])
    for item in ("Base rate", "Round each step"):
        if len(items.get(item, ())) > 1:
            raise RatewrightError(f"Sheet '{front_name}' has '{item}' twice. Keep one.")
    if unknown := [item for item in items if item and item not in _ITEMS]:
        warn(f"In '{path.name}', {listed(unknown)} on sheet '{front_name}' is not used.")
    settings = {
        "name": first.get("Name", path.stem),
        "round_each": first.get("Round each step"),
        "steps": [parse_json(definition) for _, definition in items.get("Step", [])],
        "notes": [note for note, _ in items.get("Note", [])],
    }
    sheets = dict(items.get("Table", []))
    if strays := [
        it
        for it in names
        if it not in (front_name, "Rater", *sheets) and not it.startswith("Rater keys")
    ]:
        warn(f"In '{path.name}', {listed(strays)} is not among the plan's tables: not used.")
    if lost := [name for name in sheets if name not in names]:
        raise RatewrightError(
            f"Sheet '{front_name}' lists the table {listed(lost)}, which has no sheet."
        )
    tables = [
        _read_table(
            read(path, sheet=name, text=True, header_row=1, file_rows=True),
            name,
            checked(TableHead, parse_json(head)),
        )
        for name, head in sheets.items()
    ]
    base_rate = float(read_values(pd.Series([first["Base rate"]]), "Base rate")[0])
    plan = Plan(base_rate, tables, **dict(checked(Settings, settings)))
    for step, (words, _) in zip(plan.steps, items.get("Step", []), strict=True):
        if words.split() != step.description.split():
            warn(
                f"In '{path.name}', the step '{words}' is defined as '{step.description}', and the "
                "definition is used. To change a step, edit the column 'definition'."
            )
    return plan


def _read_table(cells: pd.DataFrame, sheet: str, head: TableHead) -> RatingTable:
    width = len(head.keys)
    found = [str(header) for header in cells.columns[: width + 1]]
    if len(found) <= width or not found[-1].startswith(("relativity", "value")):
        raise RatewrightError(
            f"Sheet '{sheet}' must begin with a column for each key and then the relativity, but "
            f"begins with {listed(found)}. Put any columns of your own to the right."
        )
    cells = cells.iloc[:, : width + 1].dropna(how="all")
    typed = cells.iloc[:, width]
    refuse_rows(
        cells.index,
        typed.isna(),
        f"The value on sheet '{sheet}' is blank",
        f"Fill it in, or write '{NOT_OFFERED}'.",
    )
    return head.table(list(map(tuple, cells.iloc[:, :width].to_numpy())), read_values(typed, sheet))
