"""Save, load and export."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ratewright.data import read
from ratewright.data.columns import as_frame
from ratewright.errors import RatewrightError, warn
from ratewright.plans import Plan, Selection
from ratewright.plans.tidy import header_role
from ratewright.reports import write_csv, write_workbook
from ratewright.reports.atomic import PathLike, as_path, writing
from ratewright.reports.csv_files import restore_table
from ratewright.storage import documents
from ratewright.storage.schema import Settings, checked, plan_from_document, plan_to_document
from ratewright.storage.sql import plan_to_sql
from ratewright.storage.workbooks import read_plan_workbook, write_plan_workbook

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_TIDY = (".csv", ".tsv", ".txt", ".parquet")


def _is_fit(thing: object) -> bool:
    return hasattr(thing, "is_multiplicative")


def save(thing: Any, path: PathLike) -> Path:
    """Save a plan or a fit as versioned JSON, which holds no training rows and runs no code.

    A `Selection` is saved as its selected plan. An earlier file stays whole if this fails.
    """
    target = as_path(path)
    if target.suffix.lower() in (*_WORKBOOKS, *_TIDY, ".sql"):
        raise RatewrightError(
            f"rw.save writes JSON, so '{target.name}' would mislead. End the name in .json, or use "
            "rw.export."
        )
    if isinstance(thing, Plan | Selection):
        plan = thing if isinstance(thing, Plan) else thing.plan
        documents.write_document("plan", plan_to_document(plan), target)
    elif _is_fit(thing):
        from ratewright.storage.fits import fit_to_document

        documents.write_document("fit", fit_to_document(thing), target)
    else:
        raise RatewrightError(
            f"Only a plan or a fit can be saved, not a {type(thing).__name__}. "
            "Write its tables with rw.export, as .xlsx or .csv."
        )
    return target


def load(path: PathLike, *, sheet: str | None = None, encoding: str | None = None) -> Any:
    """Load a saved plan or fit, or a plan that was exported or typed into a workbook or CSV.

    Parameters
    ----------
    path : str or path
        A typed plan has the columns ``variable, level, relativity`` and a row for the base rate;
        a workbook may instead give each variable a sheet. See `Plan.from_table`.
    sheet : str, optional
        Read only this sheet of a workbook.
    encoding : str, optional
        The code page of a CSV, such as ``"cp1250"``, where it cannot be worked out.
    """
    source = as_path(path)
    suffix = source.suffix.lower()
    if source.is_dir():
        raise RatewrightError(f"'{source}' is a folder. Name a file in it, such as plan.json.")
    if not source.is_file():
        raise RatewrightError(f"There is no file '{source}'. Check its name and folder.")
    try:
        if encoding is not None and suffix not in _TIDY:
            raise RatewrightError("It is not a CSV, so it has no code page. Leave out encoding=.")
        if suffix in _WORKBOOKS:
            return read_plan_workbook(source, sheet)
        if sheet is not None:
            raise RatewrightError("It is not a workbook, so it has no sheets. Leave out sheet=.")
        if suffix in _TIDY:
            return _read_tidy_file(source, encoding)
        if suffix == ".sql":
            raise RatewrightError("SQL is for a database to run. Load the .json, .xlsx or .csv.")
        kind, content = documents.read_document(source)
        return plan_from_document(content) if kind == "plan" else _fit_from(content)
    except RatewrightError as error:
        raise RatewrightError(f"Cannot load '{source}'. {error}") from error


def _fit_from(content: dict[str, Any]) -> Any:
    from ratewright.storage.fits import fit_from_document

    return fit_from_document(content)


def export(
    thing: Any,
    path: PathLike,
    *,
    table: str | None = None,
    policies: Any = None,
) -> Path:
    """Write tables in the format that the file's suffix names. An earlier file survives a failure.

    Parameters
    ----------
    thing
        A plan goes to ``.xlsx`` (a sheet for each table, and a rater), ``.csv`` (one tidy table),
        ``.json`` or ``.sql`` (one SELECT that adds a column ``rate``). A fit, a result, a
        DataFrame or a list of them goes to ``.xlsx`` or ``.csv``.
    path : str or path
        The file.
    table : str, optional
        For SQL, the table of risks (``policies`` by default). For the CSV of a result, which of
        its tables to write.
    policies : DataFrame, optional
        For a plan's workbook, up to 1,000 risks to fill into the rater sheet.
    """
    target = as_path(path)
    suffix = target.suffix.lower()
    thing = thing.plan if isinstance(thing, Selection) and suffix == ".sql" else thing
    is_plan = isinstance(thing, Plan)
    if policies is not None and not (is_plan and suffix == ".xlsx"):
        raise RatewrightError("policies= fills the rater sheet, so it needs a plan and .xlsx.")
    if table is not None and suffix != (".sql" if is_plan else ".csv"):
        raise RatewrightError("table= is for a plan's .sql or a result's .csv. Leave it out.")
    if suffix == ".json":
        return save(thing, target)
    if suffix not in (".xlsx", ".csv", *[".sql"] * is_plan):
        raise RatewrightError(
            f"Cannot export a {type(thing).__name__} to '{target.name}'. End the name in .xlsx or "
            ".csv; a plan also goes to .json or .sql, and rw.report writes .html."
        )
    if not is_plan:
        thing = as_frame(thing) if hasattr(thing, "to_pandas") else thing
        return (
            write_csv(thing, target, table=table)
            if suffix == ".csv"
            else write_workbook(thing, target)
        )
    if suffix == ".xlsx":
        write_plan_workbook(
            thing, target, None if policies is None else as_frame(policies, "policies")
        )
    elif suffix == ".csv":
        write_csv(_tidy_with_settings(thing), target)
    else:
        query = plan_to_sql(thing, table or "policies")
        with writing(target) as temporary:
            temporary.write_bytes(query.encode())
    return target


def _tidy_with_settings(plan: Plan) -> pd.DataFrame:
    """Put what is not a table on the base rate's row, so that every row still has a relativity."""
    settings = json.dumps(
        Settings.of(plan).model_dump(warnings=False, mode="json", exclude_none=True)
    )
    return plan.to_table().assign(
        format_version=documents.FORMAT_VERSION, settings=pd.Series([settings])
    )


def _read_tidy_file(path: Path, encoding: str | None) -> Plan:
    rows = restore_table(read(path, text=True, encoding=encoding, file_rows=True))
    cells = {header_role(header): column.dropna() for header, column in rows.items()}
    for version in set(cells.get("formatversion", ())):
        documents.check_version(version)
    stated = [cell for cell in cells.get("settings", ()) if str(cell).lstrip().startswith("{")]
    if not stated and "formatversion" not in cells:
        if {"current", "indicated", "reason"} <= cells.keys():
            warn(
                f"'{path.name}' is the worksheet of a selection, so every row is read as a factor "
                "and there are no steps. For the whole plan, export selection.plan."
            )
        return Plan.from_table(rows, name=path.stem)
    if len(stated) != 1:
        raise RatewrightError(
            "It was exported with one cell of settings, which holds the rating steps, but now has "
            f"{len(stated)}. Put it back; or for factors alone, remove format_version too."
        )
    settings = checked(Settings, documents.parse_json(stated[0]))
    return Plan.from_table(rows, **dict(settings))
