"""Excel's own charts, drawn from cells beside them, so that a reader can restyle or reuse them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratewright.formatting import Format, heading, printable
from ratewright.reports import theme
from ratewright.reports.blocks import Chart, Trace
from ratewright.reports.layout import holds_numbers
from ratewright.reports.readable import (
    MOST_MARKERS,
    are_years,
    drawn_interval,
    flat_range,
    has_levels,
    needs_exponent,
    trace_name,
    value_range,
    volume_top,
)
from ratewright.reports.sheets import Book

CHART_WIDTH = 820
# A chart stands over two columns, as LibreOffice will not shrink a single one to fit the paper.
DATA_COLUMN = 2
_ROW_PIXELS = 20
_MARKERS = ("circle", "diamond", "square", "triangle")


@dataclass(frozen=True)
class _Cells:
    """Where a chart's data stands: `top` is its header row, and x is its first column."""

    sheet: str
    top: int
    rows: int

    def column(self, at: int) -> list[Any]:
        at += DATA_COLUMN
        return [self.sheet, self.top + 1, at, self.top + self.rows, at]

    def formula(self, at: int) -> str:
        from xlsxwriter.utility import quote_sheetname, xl_range_abs

        return f"={quote_sheetname(self.sheet)}!{xl_range_abs(*self.column(at)[1:])}"


def chart_rows(chart: Chart) -> int:
    """Give the rows that a chart covers, with room for long slanted labels."""
    longest = max(map(len, chart.data[chart.x])) if has_levels(chart) else 0
    return 19 + (min(longest, 48) // 4 if longest * len(chart.data) > 100 else 0)


def add_chart(book: Book, sheet: Any, top: int, chart: Chart) -> list[float]:
    """Draw a readable chart from row `top`; give the widths of the data beside it."""
    table, formats, positions = _chart_table(chart)
    widths, _ = book.write_table(sheet, table, formats, top, DATA_COLUMN)
    cells = _Cells(sheet.name, top, len(table))
    main = [trace for trace in chart.traces if trace.mark != "volume"]
    scatter = _has_number_axis(chart)
    parts: dict[str, Any] = {}
    # The chart that is made first holds the main axes, so volumes come last.
    for trace, at in sorted(zip(chart.traces, positions, strict=True), key=_drawing_order):
        kind = "scatter" if scatter else "column" if trace.mark in ("bars", "volume") else "line"
        if kind not in parts:
            parts[kind] = book.workbook.add_chart({"type": kind})
        if trace.mark == "volume":
            parts[kind].add_series(_volume(cells, at, scatter))
            scale = {"min": 0, "max": volume_top(chart)}
            parts[kind].set_y2_axis(_axis(trace_name(trace), scale["max"]) | scale)
        else:
            parts[kind].add_series(_series(trace, cells, at, main.index(trace)))
    first, *others = parts.values()
    if scatter and chart.reference == "diagonal":
        first.add_series(_diagonal(cells))
    first.set_x_axis(_x_axis(chart, scatter))
    first.set_y_axis(_y_axis(chart))
    for other in others:
        first.combine(other)
    first.set_title({"none": True})
    first.set_legend({"position": "top"} if len(chart.traces) > 1 else {"none": True})
    first.set_size({"width": CHART_WIDTH, "height": _ROW_PIXELS * chart_rows(chart)})
    sheet.insert_chart(top, 0, first, {"object_position": 2, "description": printable(chart.title)})
    return widths


def _has_number_axis(chart: Chart) -> bool:
    x = chart.data[chart.x]
    if not holds_numbers(x) or any(trace.mark == "bars" for trace in chart.traces):
        return False
    # A short run of whole numbers, such as years, reads better as levels than as 2019.5.
    run = len(x) <= MOST_MARKERS and (x % 1 == 0).all() and (np.diff(x) == 1).all()
    return not run or chart.log_x or chart.reference == "diagonal"


def _drawing_order(pair: tuple[Trace, int]) -> int:
    return {"bars": 0, "volume": 2}.get(pair[0].mark, 1)


def _chart_table(chart: Chart) -> tuple[pd.DataFrame, dict[str, Format], list[int]]:
    """Give the cells of a chart, their formats, and the column of each trace."""
    data = chart.data
    columns = [data[chart.x].rename(chart.x_title or heading(chart.x))]
    formats: dict[str, Format] = {}
    if holds_numbers(columns[0]) and (columns[0] % 1 == 0).all():
        formats[columns[0].name] = "plain"
    positions = []
    for trace in chart.traces:
        name, values = trace_name(trace), data[trace.column]
        positions.append(len(columns))
        added = [values.rename(name)]
        if trace.interval:
            lower, upper = (data[bound] for bound in trace.interval)
            added += [lower.rename("Lower"), upper.rename("Upper")]
            lower, upper = drawn_interval(chart, trace)
            added += [(values - lower).rename("Bar below"), (upper - values).rename("Bar above")]
        style = "number" if trace.mark == "volume" else chart.y_format
        formats |= {column.name: style for column in added}
        columns += added
    return pd.concat(columns, axis=1).reset_index(drop=True), formats, positions


def _ranges(cells: _Cells, at: int) -> dict[str, Any]:
    name = [cells.sheet, cells.top, at + DATA_COLUMN]
    return {"name": name, "categories": cells.column(0), "values": cells.column(at)}


def _volume(cells: _Cells, at: int, scatter: bool) -> dict[str, Any]:
    # Excel draws the second axis in front, so the bars are seen through.
    pale = {"color": theme.GREY, "transparency": 78}
    series = _ranges(cells, at) | {"y2_axis": True}
    if not scatter:
        return series | {"fill": pale, "gap": 40}
    # A number axis takes no bars: thick error bars that reach down to zero stand in for them.
    line = pale | {"width": min(max(300 / cells.rows, 1), 20)}
    return series | {
        "marker": {"type": "short_dash", "size": 2, "fill": pale, "border": pale},
        "y_error_bars": {
            "type": "percentage",
            "value": 100,
            "direction": "minus",
            "end_style": 0,
            "line": line,
        },
    }


def _series(trace: Trace, cells: _Cells, at: int, order: int) -> dict[str, Any]:
    colour = theme.COLOURS[order % len(theme.COLOURS)]
    series = _ranges(cells, at)
    few = cells.rows <= MOST_MARKERS
    if trace.mark == "bars":
        series |= {"fill": {"color": colour}, "gap": 40}
    else:
        series["line"] = (
            {"color": colour, "width": 1.75} if trace.mark == "line" else {"none": True}
        )
        series["marker"] = {
            "type": _MARKERS[order % len(_MARKERS)] if few or trace.mark == "points" else "none",
            "size": 6 if few else 3,
            "fill": {"color": colour},
            "border": {"color": colour},
        }
    if trace.interval:
        series["y_error_bars"] = {
            "type": "custom",
            "minus_values": cells.formula(at + 3),
            "plus_values": cells.formula(at + 4),
            "end_style": 0,
            "line": {
                "color": theme.INK if trace.mark == "bars" else colour,
                "width": 0.5,
                "transparency": 0 if few else 65,
            },
        }
    return series


def _diagonal(cells: _Cells) -> dict[str, Any]:
    return {
        "name": "Equality",
        "categories": cells.column(0),
        "values": cells.column(0),
        "line": {"color": theme.GREY, "width": 0.75, "dash_type": "dash"},
        "marker": {"type": "none"},
    }


def _axis(title: str, values: Any, style: Format = "number") -> dict[str, Any]:
    title = printable(title)
    # XlsxWriter reads a title such as "=A1" or "Sheet!A1" as a formula.
    if title.startswith("=") or "!" in title:
        title = "\u200b" + title.replace("!", "!\u200b")
    usual = "#,##0" if np.nanmax(np.abs(np.asarray(values, dtype=float))) >= 1000 else "General"
    patterns = {
        "plain": "General",
        "percent": "0.0%",
        "fine_percent": "0.000%",
        "change": "+0.0%;-0.0%;0%",
        "factor": "0.00",
        "count": "#,##0",
    }
    return {
        "name": title or None,
        "name_font": {"bold": False, "color": theme.GREY},
        "num_format": "0.0E+00" if needs_exponent(values) else patterns.get(style, usual),
        "line": {"color": "#aab3bd"},
        "major_gridlines": {"visible": False},
    }


def _x_axis(chart: Chart, scatter: bool) -> dict[str, Any]:
    x = chart.data[chart.x]
    numeric = holds_numbers(x)
    style = "plain" if not numeric or are_years(x) else chart.x_format
    axis = _axis(chart.x_title or heading(chart.x), x if numeric else 0, style)
    axis["label_position"] = "low"
    if pd.api.types.is_datetime64_any_dtype(x):
        axis |= {"num_format": "yyyy-mm-dd", "date_axis": True}
    elif numeric and not scatter and axis["num_format"] == "General":
        axis["num_format"] = "0.0##" if (x % 1 != 0).any() else "0"
    if scatter and chart.log_x:
        axis["log_base"] = 10
    elif scatter and x.min() >= 0 and x.max() == 1:
        axis |= {"min": 0, "max": 1}
    return axis


def _y_axis(chart: Chart) -> dict[str, Any]:
    drawn = chart.data[[trace.column for trace in chart.traces if trace.mark != "volume"]]
    axis = _axis(chart.y_title, drawn, chart.y_format) | {"label_position": "low"}
    axis["major_gridlines"] = {"visible": True, "line": {"color": "#e9edf1"}}
    if limits := value_range(chart) or flat_range(chart):
        step = 10 ** np.floor(np.log10(limits[1] - limits[0]) - 0.5)
        axis |= {"min": np.floor(limits[0] / step) * step, "max": np.ceil(limits[1] / step) * step}
    elif chart.reference == "diagonal" and drawn.max(axis=None) == 1:
        axis["max"] = 1
    return axis
