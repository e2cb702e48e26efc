"""Sheets of real numbers with formats, widths and frozen headers. Text is never a formula."""

import datetime
import io
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ratewright.errors import RatewrightError, warn
from ratewright.formatting import (
    Format,
    column_styles,
    decimals_for,
    format_value,
    is_number,
    rounds_to_nothing,
)
from ratewright.reports import theme
from ratewright.reports.atomic import PathLike, writing
from ratewright.reports.layout import (
    flatten,
    holds_numbers,
    label_text,
)

MOST_ROWS = 1_048_576
MOST_COLUMNS = 16_384
MOST_CHARACTERS = 32_767
_LONGEST_NAME = 31
_WIDEST_COLUMN = 60
_CUT_MARK = " [cut]"
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\\x00-\x1f\ud800-\udfff]")
_HEADER = {"bold": True, "font_color": "white", "bg_color": theme.NAVY, "text_wrap": True}


@contextmanager
def open_workbook(path: PathLike) -> Iterator["Book"]:
    """Give a `Book` to fill; it replaces `path` when the block ends without an error."""
    import xlsxwriter

    content = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with writing(path) as temporary:
        book = Book(xlsxwriter.Workbook(content, options | {"remove_timezone": True}))
        yield book
        book.workbook.close()
        temporary.write_bytes(content.getvalue())


def number_format(style: Format, decimals: int) -> str:
    """Give the Excel number format that matches one of ours."""
    digits = "#,##0" + ("." + "0" * decimals if decimals else "")
    special = {
        "plain": "General",
        "percent": f"{digits}%",
        "fine_percent": f"{digits}%",
        "change": f"+{digits}%;-{digits}%;{digits}%",
        "p_value": '[<0.0001]"<0.0001";0.0000',
    }
    return special.get(style, digits)


class Book:
    """A workbook being written; `workbook` is XlsxWriter's own object."""

    def __init__(self, workbook: Any) -> None:
        self.workbook = workbook
        self._looks: dict[tuple[tuple[str, Any], ...], Any] = {}
        self._names = {"history"}  # Excel keeps this name for itself.

    def look(self, **properties: Any) -> Any:
        """Give the cell format with these XlsxWriter properties."""
        key = tuple(properties.items())
        if key not in self._looks:
            self._looks[key] = self.workbook.add_format({"valign": "top"} | properties)
        return self._looks[key]

    def add_sheet(self, name: str) -> Any:
        """Add a sheet under the nearest name that Excel allows and no other sheet has."""
        words = " ".join(_NOT_IN_NAMES.sub(" ", name).split())
        ending, copies = "", 1
        while True:
            # Excel counts in UTF-16, where some characters take two places.
            start = words.encode("utf-16-le")[: 2 * (_LONGEST_NAME - len(ending))]
            unique = (start.decode("utf-16-le", "ignore").strip("' ") or "Sheet") + ending
            if unique.casefold() not in self._names:
                break
            copies += 1
            ending = f" ({copies})"
        self._names.add(unique.casefold())
        sheet = self.workbook.add_worksheet(unique)
        sheet.fit_to_pages(1, 0)
        sheet.set_footer("&L&A&RPage &P of &N")
        return sheet

    def add_table(
        self, name: str, data: pd.DataFrame, formats: Mapping[str, Format] | None = None
    ) -> list[Any]:
        """Put a table on a sheet of its own, with its header in row 1, and give the sheets used.

        A named index becomes the first columns. Rows beyond Excel's limit go on further sheets.
        """
        sheets = []
        for start in range(0, max(len(data), 1), MOST_ROWS - 1):
            part = data.iloc[start : start + MOST_ROWS - 1]
            sheet = self.add_sheet(name)
            widths, keys = self.write_table(sheet, part, formats or {})
            for at, width in enumerate(widths):
                sheet.set_column(at, at, width)
            sheet.freeze_panes(1, keys if sum(widths[:keys]) <= _WIDEST_COLUMN else 0)
            sheet.repeat_rows(0)
            sheet.print_area(0, 0, len(part), max(len(widths) - 1, 0))
            if sum(widths) > 95:
                sheet.set_landscape()
            sheets.append(sheet)
        return sheets

    def write_table(
        self,
        sheet: Any,
        data: pd.DataFrame,
        formats: Mapping[str, Format],
        top: int = 0,
        left: int = 0,
    ) -> tuple[list[float], int]:
        """Write a table from a given cell; give its columns' widths and how many label the rows."""
        flat, keys = flatten(data)
        if left + flat.shape[1] > MOST_COLUMNS:
            raise RatewrightError(
                f"The table for sheet '{sheet.name}' has {flat.shape[1]:,} columns and Excel "
                f"holds {MOST_COLUMNS:,}. Write it as CSV."
            )
        widths = []
        for at, (style, places) in enumerate(column_styles(flat, formats, keys)):
            name, column = flat.columns[at], flat.iloc[:, at]
            align = "right" if at >= keys and holds_numbers(column) else "left"
            self.write_text(sheet, top, left + at, name, self.look(**_HEADER, align=align))
            for row, value in enumerate(column, top + 1):
                self.write_value(sheet, row, left + at, value, style, places, align)
            widths.append(_width(name, column, style, places))
        return widths, keys

    def write_value(
        self,
        sheet: Any,
        row: int,
        column: int,
        value: Any,
        style: Format = "number",
        decimals: int | None = None,
        align: str = "left",
    ) -> None:
        """Write one cell: a missing value is blank, and an infinity is the text ``inf``."""
        value = float(value) if isinstance(value, Decimal) else value
        # Excel keeps 15 digits, so a longer whole number, such as a policy's, stays as text.
        if is_number(value) and math.isfinite(value) and not _long_integer(value):
            places = decimals_for(value, style) if decimals is None else decimals
            pattern = number_format(style, places)
            if style == "number" and rounds_to_nothing(value, places):
                pattern = "0.0E+00" if abs(value) < 1e-4 else "0.0####"
            sheet.write_number(
                row, column, float(value), self.look(num_format=pattern, align=align)
            )
        elif pd.api.types.is_scalar(value) and pd.isna(value):
            return
        elif isinstance(value, bool | np.bool_):
            sheet.write_boolean(row, column, bool(value), self.look(align=align))
        elif isinstance(value, datetime.date) and value.year >= 1900:
            pattern = "yyyy-mm-dd" + (" hh:mm:ss" if " " in format_value(value) else "")
            sheet.write_datetime(row, column, value, self.look(num_format=pattern, align=align))
        elif text := label_text(value):
            long = len(text) > _WIDEST_COLUMN
            # The text format keeps 0042 as it is when the cell is edited.
            pattern = "General" if long else "@"
            look = self.look(num_format=pattern, align=align, text_wrap=long, quote_prefix=True)
            self.write_text(sheet, row, column, text, look)

    def write_text(self, sheet: Any, row: int, column: int, text: str, look: Any = None) -> None:
        """Write text as text, whatever it begins with, warning if Excel cannot hold all of it."""
        text = text.encode(errors="replace").decode()
        if len(text) > MOST_CHARACTERS:
            warn(
                f"Row {row + 1:,} of sheet '{sheet.name}' has a text of {len(text):,} characters, "
                f"cut to the {MOST_CHARACTERS:,} that Excel holds. A CSV keeps all of it."
            )
            text = text[: MOST_CHARACTERS - len(_CUT_MARK)] + _CUT_MARK
        look = look or self.look()
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would copy such text into the file as XML.
            sheet.write_rich_string(row, column, text[0], text[1], text[2:], look)
        else:
            sheet.write_string(row, column, text, look)


def _long_integer(value: Any) -> bool:
    return isinstance(value, int | np.integer) and abs(int(value)) >= 10**15


def _width(name: str, column: pd.Series, style: Format, places: int | None) -> float:
    sample = list(column.array[:2000])
    if places is not None:
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        finite = numbers[np.isfinite(numbers)]
        sample = [finite.min(), finite.max(), *sample[:10]] if len(finite) else sample[:10]
    widest = max((len(format_value(value, style, places)) for value in sample), default=0)
    return min(1.1 * max(widest, min(len(name), 28), 6) + 2, _WIDEST_COLUMN)
