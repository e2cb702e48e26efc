"""Read a sheet of a workbook as a grid of cells."""

import datetime
import zipfile
from io import BytesIO
from typing import Any

import pandas as pd
import pyarrow as pa

from ratewright.data.columns import matching_columns
from ratewright.data.layout import TOP_ROWS, Grid, find_header
from ratewright.data.options import ReadOptions
from ratewright.data.sheet_parts import Corrections, check_extent, corrections, xls_error_places
from ratewright.data.unpacking import check_unpacked_size
from ratewright.errors import RatewrightError, listed, suggestion, warn


class Workbook:
    """An xlsx, xls, xlsb or ods workbook whose unpacked size has been checked."""

    def __init__(self, data: bytes, limit_mb: float | None) -> None:
        import python_calamine as calamine

        self._archive = zipfile.ZipFile(BytesIO(data)) if data.startswith(b"PK") else None
        self._xls = b"" if self._archive else data
        if self._archive:
            size = sum(entry.file_size for entry in self._archive.infolist())
            check_unpacked_size(size, len(data), limit_mb)
            # This also catches a part that is larger than it claims.
            if damaged := self._archive.testzip():
                raise zipfile.BadZipFile(f"bad part {damaged}")
        try:
            self._book = calamine.CalamineWorkbook.from_filelike(BytesIO(data))
        except calamine.CalamineError as error:
            raise RatewrightError(
                f"It cannot be opened as a workbook ({error}). If it has a password, remove it."
            ) from None
        sheets = self._book.sheets_metadata
        sheets = [sheet for sheet in sheets if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sheets]
        shown = calamine.SheetVisibleEnum.Visible
        self._visible = [sheet.name for sheet in sheets if sheet.visible == shown]

    def grid(self, options: ReadOptions) -> Grid:
        """Give the table on the chosen sheet, or on the first that has a table."""
        cells = _cells(*self._choose(options.sheet))
        _warn_of_xls_errors(self._xls, cells)
        top = cells[: TOP_ROWS + (options.header_row or 0)]
        header = find_header([list(map(_spell, row)) for row in top], options.header_row)
        body = cells[header + 1 :]
        columns, stored = [], {}
        for at in range(len(cells[header])):
            column = [row[at] for row in body]
            texts = [_spell(cell) or None for cell in column]
            pairs = zip(column, texts, strict=True)
            stored[at] = list({text for cell, text in pairs if text and type(cell) in (int, float)})
            columns.append(pa.chunked_array([texts], pa.large_string()))
        rows = pd.RangeIndex(header + 2, len(cells) + 1)
        return Grid(list(map(_spell, cells[header])), columns, rows, stored=stored)

    def _choose(self, name: str | None) -> tuple[Any, Corrections]:
        if name is not None:
            if not (found := matching_columns(self.names, name)):
                raise RatewrightError(f"It has no sheet '{name}'. {suggestion(name, self.names)}")
            return self._load(found[0])
        used = {name: loaded for name in self._visible if (loaded := self._load(name))[0].height}
        if not used:
            raise RatewrightError("It is empty: no visible sheet has any cells.")
        # A sheet of one column is more likely a cover note than the data.
        first = min(used, key=lambda name: used[name][0].width == 1)
        if others := [name for name in used if name != first]:
            warn(f"Sheet '{first}' was read, not {listed(others)}. Choose one with sheet=.")
        return used[first]

    def _load(self, name: str) -> tuple[Any, Corrections]:
        import python_calamine as calamine

        found = corrections(self._archive, name) if self._archive else Corrections()
        try:
            return self._book.get_sheet_by_name(name), found
        except calamine.CalamineError as error:
            raise RatewrightError(f"Sheet '{name}' is damaged ({error}).") from None


def _cells(sheet: Any, found: Corrections) -> list[list[Any]]:
    """Give the cells as a spreadsheet shows them."""
    cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    if found.texts:
        # A last row or column of nothing but errors may lie outside what calamine read.
        height = max(len(cells), 1 + max(row for row, _ in found.texts))
        width = max(len(cells[0]) if cells else 0, 1 + max(column for _, column in found.texts))
        check_extent(sheet.name, height, width)
        cells += [[] for _ in range(height - len(cells))]
        for line in cells:
            line += [""] * (width - len(line))
        for (row, column), text in found.texts.items():
            cells[row][column] = text
    # A label merged down several rows belongs to each; an amount must not be repeated.
    ranges = getattr(sheet, "merged_cell_ranges", None) or ()
    merges = found.merges or [(top, bottom, left) for (top, left), (bottom, _) in ranges]
    for top, bottom, left in merges:
        if top < len(cells) and left < len(cells[top]) and isinstance(cells[top][left], str):
            for line in cells[top + 1 : bottom + 1]:
                line[left] = cells[top][left]
    return cells


def _warn_of_xls_errors(data: bytes, cells: list[list[Any]]) -> None:
    """Name the error cells, which calamine gives as blanks.

    A record does not say which sheet it is on, so this warns and does not refuse.
    """
    blanks = [
        f"row {row + 1} column {column + 1}"
        for row, column in xls_error_places(data)
        if row < len(cells) and column < len(cells[row]) and cells[row][column] == ""
    ]
    if blanks:
        warn(
            f"The workbook has errors such as #N/A, which were read as blanks: {listed(blanks)}. "
            "Correct them, or save it as xlsx to see the sheet and column of each."
        )


def _spell(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(cell)
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell)
