"""Tables as CSV at full precision, with text that a spreadsheet cannot take for a formula."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ratewright.credibility import Blend
from ratewright.errors import RatewrightError
from ratewright.reports.atomic import PathLike, as_path, writing
from ratewright.reports.blocks import Table
from ratewright.reports.layout import as_exhibit, choose, flatten, holds_numbers, label_text, walk
from ratewright.results import Result

# Apostrophes already in front count too, or the guard could not be taken off again.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_SIGNED_NUMBER = re.compile(r"[+-](?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?%?")


def protect_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run; `restore_text` undoes it."""
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def restore_text(text: str) -> str:
    """Take off the apostrophe that `protect_text` put on, and no other."""
    return text[1:] if protect_text(text[1:]) == text and text[1:] != text else text


def restore_table(table: pd.DataFrame) -> pd.DataFrame:
    """Apply `restore_text` to the column names and text of a table that was read from CSV."""

    def restored(value: Any) -> Any:
        return restore_text(value) if isinstance(value, str) else value

    return table.map(restored).rename(columns=restored)


def write_csv(result: object, path: PathLike, *, table: str | None = None) -> Path:
    """Write one table of a result as CSV: its main table, unless `table` names another.

    A CSV holds one table; `write_workbook` writes all of a result's tables and figures.

    Parameters
    ----------
    result
        A result, an exhibit or a DataFrame. A named index becomes the first columns.
    path : str or path
        The file, in UTF-8. It has a byte order mark, which Excel needs, only if it is not ASCII.
    table : str, optional
        The name of one of the result's tables, or the title of one in its report, or part of it.
    """
    flat, _ = flatten(_chosen_table(result, table))
    for at in range(flat.shape[1]):
        column = flat.iloc[:, at]
        if pd.api.types.is_object_dtype(column) or not holds_numbers(column):
            flat.isetitem(at, column.astype(object).map(_cell, na_action="ignore"))
    text = flat.rename(columns=protect_text).to_csv(index=False, lineterminator="\r\n")
    with writing(path) as temporary:
        temporary.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))
    return as_path(path)


def _cell(value: object) -> str:
    return str(value) if isinstance(value, float) else protect_text(label_text(value))


def _chosen_table(result: object, wanted: str | None) -> pd.DataFrame:
    own = result.tables() if isinstance(result, Result) else {}
    if isinstance(result, Blend):  # An index level and an indication may both be called "state".
        own["table"] = result.worksheet()
    if own and (wanted is None or wanted in own):
        return own.get(wanted or "table", next(iter(own.values())))
    root = as_exhibit(result)
    tables = {(*above, b.title): b.data for above, b in walk(root) if isinstance(b, Table)}
    if wanted is None and isinstance(result, list | tuple | dict) and len(tables) > 1:
        raise RatewrightError(
            f"A CSV holds one table and these results have {len(tables)}. "
            "Choose one with table=, or write a workbook (.xlsx), which holds them all."
        )
    tables |= {(name,): data for name, data in own.items() if (name,) not in tables}
    if not tables and isinstance(result, Result):
        return pd.DataFrame([result.figures()])
    if not tables:
        raise RatewrightError(f"'{root.title}' has no table to write as CSV.")
    return list(tables.values())[0 if wanted is None else choose(wanted, list(tables), "table")]
