"""The report as a workbook: contents, a summary, a sheet for each table, and sheets of charts."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

from ratewright.errors import RatewrightError
from ratewright.formatting import format_of, heading, printable
from ratewright.reports import theme
from ratewright.reports.atomic import PathLike, as_path
from ratewright.reports.blocks import Chart, Drawing, Exhibit, Figures, HeatMap, Table, Text
from ratewright.reports.layout import as_exhibit, flatten, label_text, walk
from ratewright.reports.readable import readable
from ratewright.reports.sheet_charts import CHART_WIDTH, DATA_COLUMN, add_chart, chart_rows
from ratewright.reports.sheets import MOST_CHARACTERS, Book, open_workbook
from ratewright.version import __version__

Sections = tuple[str, ...]

_NAME_WIDTH, _VALUE_WIDTH = 38, 80
_CONTENTS_WIDTHS = (34, 40, 44, 60)
_LINE_HEIGHT = 15
_ROWS_ON_PAPER = 54


def write_workbook(
    results: object, path: PathLike, *, title: str | None = None, subtitle: str = ""
) -> Path:
    """Write whatever `report` takes as an Excel workbook of real numbers and native charts.

    Every table is whole, on a sheet of its own, with its header in row 1. The first sheet lists
    them; the figures, text and warnings are on the second.
    """
    target = as_path(path)
    if target.suffix.lower() != ".xlsx":
        raise RatewrightError(f"A workbook's name ends in .xlsx, which '{path}' does not.")
    root = as_exhibit(results, title)
    with open_workbook(target) as book:
        book.workbook.set_properties(
            {"title": printable(root.title), "comments": f"Prepared with ratewright {__version__}"}
        )
        _Writer(book, root, subtitle).write()
    return target


class _Writer:
    """Deals the blocks of an exhibit out to sheets, listing each in the contents."""

    def __init__(self, book: Book, root: Exhibit, subtitle: str) -> None:
        self.book, self.root = book, root
        self.contents = self._front_sheet("Contents", list(_CONTENTS_WIDTHS))
        book.write_text(self.contents, 1, 0, printable(subtitle))
        for at, name in enumerate(["Sheet", "Section", "Exhibit", "Note"]):
            book.write_text(self.contents, 2, at, name, book.look(bold=True, bottom=1))
        self.contents.freeze_panes(3, 0)
        self.contents_row = 3

    def write(self) -> None:
        blocks = list(walk(self.root))
        self._summary([(above, b) for above, b in blocks if isinstance(b, Text | Figures)])
        places = defaultdict(list)
        for above, block in blocks:
            if isinstance(block, Table | HeatMap):
                places[block.title].append(above)
        charts: dict[Sections, _ChartSheet] = {}
        for above, block in blocks:
            if isinstance(block, Table | HeatMap):
                name = f"{_distinction(above, places[block.title])[:16]} {block.title}"
                self._table(above, name, block)
            elif isinstance(block, Drawing):
                self._list(None, above, block.title, "This diagram is in the HTML report only.")
            elif isinstance(block, Chart) and (chart := readable(block)):
                if above[:1] not in charts:
                    name = f"{above[0][:24]} charts" if above else "Charts"
                    charts[above[:1]] = _ChartSheet(self.book, name)
                sheet = charts[above[:1]]
                self._list(sheet.sheet, above, chart.title, chart.note, sheet.row)
                sheet.add(" / ".join([*above[1:], chart.title]), chart)

    def _front_sheet(self, name: str, widths: list[int]) -> Any:
        sheet = self.book.add_sheet(name)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        for at, width in enumerate(widths):
            sheet.set_column(at, at, width)
        look = self.book.look(bold=True, font_size=16, font_color=theme.NAVY)
        self.book.write_text(sheet, 0, 0, printable(self.root.title), look)
        return sheet

    def _list(self, sheet: Any, above: Sections, title: str, note: str, row: int = 0) -> None:
        book, at = self.book, self.contents_row
        if sheet is not None:
            link = book.look(font_color=theme.COLOURS[0], underline=1)
            quoted = sheet.name.replace("'", "''")
            self.contents.write_url(at, 0, f"internal:'{quoted}'!A{row + 1}", link)
            book.write_text(self.contents, at, 0, sheet.name, link)
        lines = 1
        for column, text in enumerate([" / ".join(above), title, note], 1):
            book.write_text(self.contents, at, column, printable(text), book.look(text_wrap=True))
            lines = max(lines, math.ceil(1.15 * len(text) / _CONTENTS_WIDTHS[column]))
        self.contents.set_row(at, min(_LINE_HEIGHT * lines + 1, 409))
        self.contents_row += 1

    def _summary(self, blocks: list[tuple[Sections, Text | Figures]]) -> None:
        if not any(isinstance(block, Text) or block.values for _, block in blocks):
            return
        book = self.book
        sheet = self._front_sheet("Summary", [_NAME_WIDTH, _VALUE_WIDTH])
        self._list(sheet, (), "Figures, notes and warnings", "")
        row, section = 2, Sections()
        for above, block in blocks:
            if above != section and (isinstance(block, Text) or block.values):
                look = book.look(bold=True, font_color=theme.NAVY, font_size=12)
                book.write_text(sheet, row + 1, 0, printable(" / ".join(above)), look)
                row, section = row + 2, above
            if isinstance(block, Text):
                row = self._paragraph(sheet, row, block)
                continue
            for name, value in block.values.items():
                if label_text(value):
                    book.write_text(sheet, row, 0, heading(name), book.look(text_wrap=True))
                    book.write_value(sheet, row, 1, value, format_of(name, block.formats))
                    row += 1

    def _paragraph(self, sheet: Any, row: int, block: Text) -> int:
        """Write text across both columns, a row to a line; give the next free row."""
        properties: dict[str, Any] = {"text_wrap": True}
        if block.warning:
            properties |= {"bg_color": "#fff6e5", "font_color": "#8a5200"}
        if block.listing:
            properties |= {"font_name": "Consolas", "font_size": 9}
        look = self.book.look(**properties)
        for line in printable(("Warning: " if block.warning else "") + block.text).split("\n"):
            for start in range(0, max(len(line), 1), MOST_CHARACTERS):
                piece = line[start : start + MOST_CHARACTERS]
                sheet.merge_range(row, 0, row, 1, "", look)
                self.book.write_text(sheet, row, 0, piece, look)
                # Excel does not fit the height of a merged cell to its text.
                lines = max(math.ceil(len(piece) / (_NAME_WIDTH + _VALUE_WIDTH)), 1)
                sheet.set_row(row, min(_LINE_HEIGHT * lines + 1, 409))
                row += 1
        return row

    def _table(self, above: Sections, name: str, block: Table | HeatMap) -> None:
        data = block.data
        if isinstance(block, Table):
            sheets = self.book.add_table(name, data, block.formats)
        else:
            corner = " \\ ".join(label_text(tuple(axis.names)) for axis in data.axes).strip(" \\")
            data = data.set_axis([label_text(label) for label in data.index]).rename_axis(corner)
            formats = {label_text(column): block.format for column in data.columns}
            sheets = self.book.add_table(name, data, formats)
            if data.size:
                sheets[0].conditional_format(1, 1, *data.shape, _colour_scale(block))
        place = printable(" / ".join(dict.fromkeys([*above, block.title])))
        for number, sheet in enumerate(sheets, 1):
            part = f" (part {number} of {len(sheets)})" if len(sheets) > 1 else ""
            self._list(sheet, above, block.title + part, block.note)
            sheet.set_header('&L&"Calibri,Bold"' + place[-120:].replace("&", "&&"))
            # Beside the table rather than above it, so that programs find the header in row 1.
            caption = f"{place}{part}\n{printable(block.note)}".strip()
            box = {"width": 380, "height": 40 + 18 * (len(caption) // 50), "line": {"none": True}}
            box |= {"font": {"color": theme.GREY, "size": 10}, "x_offset": 16}
            sheet.insert_textbox(1, flatten(data.head(1))[0].shape[1], caption, box)


def _distinction(place: Sections, places: list[Sections]) -> str:
    """Give the words, such as a model's name, that tell a table from others of its title."""
    own, *others = (": ".join(it).split(": ") for it in (place, *places))
    telling = ""
    for at, words in enumerate(own):
        alike = [other for other in others if other[at : at + 1] == [words]]
        telling, others = words if len(alike) < len(others) else telling, alike
    return telling


class _ChartSheet:
    """Charts one under another, each with its data to the right; only the charts are printed."""

    def __init__(self, book: Book, name: str) -> None:
        self.book, self.row = book, 0
        self.widths: dict[int, float] = {}
        self.page_tops = [0]
        self.sheet = book.add_sheet(name)
        self.sheet.hide_gridlines(2)
        self.sheet.set_column_pixels(0, DATA_COLUMN - 1, (CHART_WIDTH + 20) // DATA_COLUMN)

    def add(self, title: str, chart: Chart) -> None:
        book, sheet, top = self.book, self.sheet, self.row
        look = book.look(bold=True, font_color=theme.NAVY, font_size=12)
        book.write_text(sheet, top, 0, printable(title), look)
        for at, width in enumerate(add_chart(book, sheet, top + 1, chart), DATA_COLUMN):
            self.widths[at] = max(width, self.widths.get(at, 0))
            sheet.set_column(at, at, self.widths[at])
        foot = top + chart_rows(chart) + 1
        look = book.look(font_color=theme.GREY, text_wrap=True)
        sheet.merge_range(foot, 0, foot + 2, DATA_COLUMN - 1, "", look)
        book.write_text(sheet, foot, 0, printable(chart.note), look)
        if top and foot - self.page_tops[-1] > _ROWS_ON_PAPER:
            self.page_tops.append(top)
        self.row = max(foot + 4, top + len(chart.data) + 4)
        sheet.print_area(0, 0, foot + 2, DATA_COLUMN - 1)
        sheet.set_h_pagebreaks(self.page_tops[1:])


def _colour_scale(grid: HeatMap) -> dict[str, Any]:
    if grid.centre is None:
        return {"type": "2_color_scale", "min_color": theme.NEUTRAL, "max_color": theme.BELOW}
    return {
        "type": "3_color_scale",
        "min_color": theme.BELOW,
        "mid_color": theme.NEUTRAL,
        "max_color": theme.ABOVE,
        "mid_type": "num",
        "mid_value": grid.centre,
    }
