"""The work of ``ratewright rate``."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ratewright.data import read
from ratewright.data.columns import matching_columns
from ratewright.errors import RatewrightError, counted, noting
from ratewright.progress import announce
from ratewright.reports import write_csv
from ratewright.reports.atomic import writing
from ratewright.reports.sheets import MOST_ROWS
from ratewright.study.outputs import refuse_overwriting
from ratewright.study.planning import load_plan
from ratewright.study.preparing import assigned

_DIGITS_OF_EXCEL = 15
_LAYOUT = ("header_row", "pad_rows", "delimiter", "encoding", "sheet", "member", "max_unpacked_mb")


def rate_file(
    plan_file: Path, file: Path, out: Path, column: str, unseen: Any, reading: Mapping[str, Any]
) -> str:
    """Write a copy of a file with each row's rate, and say what was done."""
    suffix = out.suffix.lower()
    if suffix not in (".csv", ".xlsx", ".parquet"):
        raise RatewrightError(f"--out must end in .csv, .xlsx or .parquet, as '{out}' does not.")
    refuse_overwriting([out], [plan_file, file])
    plan = load_plan(plan_file)
    layout = {key: value for key, value in reading.items() if key in (*_LAYOUT, "columns")}
    with noting(silently=True):
        copy = read(file, text=True, **layout)
    if matching_columns(copy.columns, column):
        raise RatewrightError(f"The file has a column '{column}'. Name the new one with --column.")
    # Only the plan's columns are interpreted, so a stray word in another stops nothing.
    needed = [name for name in plan.columns if matching_columns(copy.columns, name)]
    complete = needed and len(needed) == len(plan.columns)
    columns = needed if complete else reading.get("columns")
    risks = read(file, file_rows=True, **{**reading, "columns": columns})
    announce(f"Rating {counted(len(risks), 'row')}")
    rates = plan.rate(risks, unseen=unseen)
    copy = copy.iloc[: len(risks)]  # A closing total row is no risk; the reader has said so.
    if suffix != ".csv":
        copy = _with_types(copy, file, reading)
    rated = assigned(copy, {column: rates.to_numpy()})
    announce(f"Writing {out.name}")
    if suffix == ".csv":
        write_csv(rated, out)
    else:
        with writing(out) as temporary:
            if suffix == ".parquet":
                rated.to_parquet(temporary, index=False)
            else:
                _write_sheet(rated, temporary)
    return f"Rated {counted(int(rates.notna().sum()), 'row')} of {len(rates):,}. Written: {out}"


def _with_types(copy: pd.DataFrame, file: Path, reading: Mapping[str, Any]) -> pd.DataFrame:
    """Give numbers and dates as such, for a format that has types; codes stay text."""
    try:
        with noting(silently=True):
            return read(file, **reading)
    except RatewrightError:
        return copy


def _write_sheet(rated: pd.DataFrame, path: Path) -> None:
    if len(rated) >= MOST_ROWS:  # The header takes one.
        raise RatewrightError(f"A sheet cannot hold {len(rated):,} rows. Write .csv or .parquet.")
    from xlsxwriter import Workbook

    as_text = {
        name: column.astype("string")
        for name, column in rated.items()
        if getattr(column.dtype, "tz", None)
        or (column.dtype.kind in "iu" and (column.abs() >= 10**_DIGITS_OF_EXCEL).any())
    }
    options = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True}
    with Workbook(path, {**options, "default_date_format": "yyyy-mm-dd"}) as book:
        sheet = book.add_worksheet("Rated")
        # Left alone, the library writes text such as "{=A1}" as an array formula.
        sheet.add_write_handler(str, lambda to, *cell: to.write_string(*cell))
        sheet.write_row(0, 0, list(rated.columns), book.add_format({"bold": True}))
        for at, (_, column) in enumerate(assigned(rated, as_text).items()):
            sheet.write_column(1, at, column.astype(object).where(column.notna(), None))
        sheet.freeze_panes(1, 0)
        sheet.autofit()
