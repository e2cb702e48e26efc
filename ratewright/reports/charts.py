"""Charts as Plotly figures, built as plain dictionaries, which is quick for a long page."""

import json
import textwrap
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ratewright.errors import RatewrightError
from ratewright.formatting import PERCENTAGES, Format, decimals_for, format_value, heading
from ratewright.reports import theme
from ratewright.reports.blocks import Chart, Drawing, HeatMap, Trace
from ratewright.reports.layout import as_exhibit, choose, label_text, walk
from ratewright.reports.readable import (
    MOST_LEVELS,
    MOST_MARKERS,
    are_years,
    drawn_interval,
    flat_range,
    has_levels,
    in_sequence,
    needs_exponent,
    readable,
    readable_grid,
    trace_name,
    value_range,
    volume_top,
)
from ratewright.reports.theme import plotly_text

Spec = dict[str, Any]

_HEIGHT = 380
_CHARACTERS_ACROSS = 100
_AXIS_CHARACTERS = 8
_SYMBOLS = ("circle", "diamond", "square", "triangle-up", "cross", "x")


@dataclass(frozen=True)
class Picture:
    """A Plotly figure's data and layout, with the note that goes under it."""

    data: list[Spec]
    layout: Spec
    note: str


def plot(result: object, chart: str | None = None) -> Any:
    """Give one chart of a result as a Plotly figure.

    Parameters
    ----------
    result
        A fit, a plan, any other result, or whatever else `report` takes.
    chart : str, optional
        The chart's title or part of it, such as a variable's name. A whole title is preferred to
        a whole word, and a word to part of one; among equals, and by default, the first is given.
    """
    import plotly.graph_objects as go

    root = as_exhibit(result)
    found = [(above, b) for above, b in walk(root) if isinstance(b, Chart | HeatMap | Drawing)]
    if not found:
        raise RatewrightError(f"'{root.title}' has no chart. Print it or use rw.report for tables.")
    if chart is not None:
        found = [found[choose(str(chart), [(*above, b.title) for above, b in found], "chart")]]
    for _, block in found:
        if drawn := picture(block):
            return go.Figure({"data": drawn.data, "layout": _standing_alone(drawn, block.title)})
    raise RatewrightError(f"The chart '{found[0][1].title}' has no finite value to draw.")


def _standing_alone(drawn: Picture, title: str) -> Spec:
    """Add the title and note, which a page sets as text of its own."""
    lines = [plotly_text(line) for line in textwrap.wrap(drawn.note, _CHARACTERS_ACROSS)]
    room = 64 + 16 * len(lines)
    height = drawn.layout["height"] + room
    caption = {"text": plotly_text(title), "y": 1 - 24 / height, "yanchor": "bottom"}
    if lines:
        caption["subtitle"] = {"text": "<br>".join(lines), "font": {"color": theme.GREY}}
    margin = drawn.layout.get("margin", {})
    return drawn.layout | {
        "template": theme.template(),
        "title": caption,
        "height": height,
        "margin": margin | {"t": margin.get("t", 16) + room},
    }


def picture(block: Chart | HeatMap | Drawing) -> Picture | None:
    """Draw a block, without its title or the theme; None if there is nothing to see."""
    if isinstance(block, Chart):
        chart = readable(block)
        return _chart(chart) if chart else None
    if isinstance(block, HeatMap):
        grid = readable_grid(block)
        return _heat_map(grid) if grid else None
    figure = json.loads(block.draw().to_json())
    layout = {key: v for key, v in figure["layout"].items() if key not in ("template", "title")}
    layout.pop("width", None)
    for trace in figure["data"]:
        # A browser allows few WebGL contexts, and they print badly.
        trace["type"] = trace.get("type", "scatter").removesuffix("gl")
    if not (figure["data"] or layout.get("shapes") or layout.get("annotations")):
        return None
    return Picture(figure["data"], {"height": _HEIGHT} | layout, block.note)


def _chart(chart: Chart) -> Picture:
    levels = has_levels(chart)
    x, x_axis, extra_height = _x_axis(chart)
    main = [trace for trace in chart.traces if trace.mark != "volume"]
    volumes = [trace for trace in chart.traces if trace.mark == "volume"]
    data = [_volume(chart, trace, x, at) for at, trace in enumerate(volumes)]
    for at, trace in enumerate(main):
        data += _marks(chart, trace, x, at, levels)
    y_axis: Spec = {"title": {"text": plotly_text(chart.y_title)}}
    if chart.y_format in PERCENTAGES:
        y_axis["tickformat"] = "+,.4~%" if chart.y_format == "change" else ",.4~%"
        y_axis["labelalias"] = {"+0%": "0%"}
    drawn = chart.data[[trace.column for trace in main]]
    if chart.y_format == "factor" and 0.1 < drawn.max(axis=None) - drawn.min(axis=None) < 10:
        y_axis["tickformat"] = ",.2f"
    if needs_exponent(drawn):
        y_axis["tickformat"] = "~e"
    if limits := value_range(chart) or flat_range(chart):
        y_axis["range"] = [float(limit) for limit in limits]
    layout: Spec = {
        "height": _HEIGHT + extra_height,
        "xaxis": x_axis,
        "yaxis": y_axis,
        "showlegend": len(chart.traces) > 1,
        "legend": {"traceorder": "normal"},
        "hovermode": "x unified" if levels or main[0].mark != "points" else "closest",
        "barmode": "group",
        "bargap": 0.3,
        "shapes": _reference(chart),
    }
    if volumes:
        y_axis |= {"overlaying": "y2", "tickmode": "auto"}
        layout["yaxis2"] = {
            "title": {"text": plotly_text(trace_name(volumes[0])), "font": {"color": theme.GREY}},
            "tickfont": {"color": theme.GREY},
            "side": "right",
            "showgrid": False,
            "range": [0, volume_top(chart)],
        }
    return Picture(data, layout, chart.note)


def _x_axis(chart: Chart) -> tuple[list[Any], Spec, int]:
    """Give the x values, their axis, and the height in pixels that slanted labels take."""
    column = chart.data[chart.x]
    axis: Spec = {"title": {"text": plotly_text(chart.x_title or heading(chart.x))}}
    if has_levels(chart):
        second_axis = any(trace.mark == "volume" for trace in chart.traces)
        level_axis, height = _level_axis(list(column), margin=_AXIS_CHARACTERS * second_axis)
        return level_axis["categoryarray"], axis | level_axis, height
    if pd.api.types.is_datetime64_any_dtype(column):
        return [day.isoformat() for day in column], axis | {"type": "date"}, 0
    axis |= {"type": "log" if chart.log_x else "linear", "hoverformat": ",.6~r"}
    whole = bool((column == column.round()).all())
    if needs_exponent(column):
        axis["tickformat"] = "~e"
    if chart.log_x:
        decades = np.log10(column.max() / column.min())
        axis |= {"dtick": 1} if decades > 4 else {"dtick": "D2"} if decades > 1 else {}
        axis["minorloglabels"] = "complete"
    elif whole and column.max() - column.min() <= 12:
        axis["dtick"] = 1
    if chart.x_format in PERCENTAGES:
        axis |= {"tickformat": ",.4~%", "hoverformat": _d3_format(column, chart.x_format)}
        axis.pop("dtick", None)
    elif chart.x_format == "plain" or are_years(column):
        axis |= {"tickformat": "~f", "hoverformat": "~f"}
    return _listed(column), axis, 0


def _level_axis(labels: list[str], across: bool = True, margin: int = 0) -> tuple[Spec, int]:
    keys = _distinct(labels)
    axis: Spec = {"type": "category", "categoryorder": "array", "categoryarray": keys}
    step = 1 if len(labels) <= MOST_LEVELS else -(-len(labels) // 25)
    shown = labels[::step]
    room = (_CHARACTERS_ACROSS - margin) // len(shown) - 1
    longest_word = max((len(word) for label in shown for word in label.split()), default=0)
    longest = max(map(len, shown))
    if not across:
        width, angle, height = 40, 0, 0
    elif longest_word <= room and longest <= 3 * room:
        width, angle, height = room, 0, 0
    elif len(shown) <= 24:
        width, angle, height = 28, -40, 4 * min(longest, 28)
    else:
        width, angle, height = 44, -90, 5 * min(longest, 44)
    lines = 4 if across and angle == 0 else 2 if len(shown) <= 14 else 1
    ticks = [_wrapped(label, width, lines) for label in shown]
    return axis | {"tickvals": keys[::step], "ticktext": ticks, "tickangle": angle or None}, height


def _wrapped(label: str, width: int, most_lines: int) -> str:
    if len(label) <= width:
        return plotly_text(label)
    lines = textwrap.wrap(label, width, break_on_hyphens=False)
    if len(lines) > most_lines:
        # Long names often differ only at their ends. The hover has the whole name.
        half = (width * most_lines - 1) // 2
        short = f"{label[:half]}…{label[-half:]}"
        lines = [short[at : at + width] for at in range(0, len(short), width)]
    return "<br>".join(map(plotly_text, lines))


def _distinct(labels: Iterable[str]) -> list[str]:
    """Escape labels, marking repeats with an invisible space so that Plotly keeps them apart."""
    seen: Counter[str] = Counter()
    keys = []
    for label in labels:
        keys.append(plotly_text(label) + "\u200b" * seen[label])
        seen[label] += 1
    return keys


def _listed(values: Any) -> list[Any]:
    array = np.asarray(values, dtype=float)
    return list(np.where(np.isfinite(array), array.astype(object), None).tolist())  # type: ignore[call-overload]


def _d3_format(values: Any, style: Format) -> str:
    places = decimals_for(values, style)
    special = {"change": f"+,.{places}%", "plain": "~f"}
    return special.get(style, f",.{places}{'%' if style in PERCENTAGES else 'f'}")


def _volume(chart: Chart, trace: Trace, x: list[Any], at: int) -> Spec:
    values = chart.data[trace.column]
    return {
        "type": "bar",
        "name": plotly_text(trace_name(trace)),
        "x": x,
        "y": _listed(values),
        "yaxis": "y2",
        "marker": {"color": theme.VOLUMES[at % 2], "line": {"width": 0}},
        "legendrank": 2000,
        **_bar_widths(chart),
        "hovertemplate": f"%{{y:{_d3_format(values, 'number')}}}",
    }


def _bar_widths(chart: Chart) -> Spec:
    """Make bars on a log axis look equally wide; Plotly makes them equal before taking logs."""
    if not chart.log_x or has_levels(chart) or chart.data[chart.x].nunique() < 2:
        return {}
    x = chart.data[chart.x].to_numpy()
    half = np.exp(0.35 * np.diff(np.log(np.unique(x))).min())
    return {"offset": _listed(x / half - x), "width": _listed(x * half - x / half)}


def _marks(chart: Chart, trace: Trace, x: list[Any], at: int, levels: bool) -> list[Spec]:
    colour = theme.COLOURS[at % len(theme.COLOURS)]
    values = chart.data[trace.column]
    style = _d3_format(values, chart.y_format)
    name = plotly_text(trace_name(trace))
    spec: Spec = {"name": name, "legendgroup": name, "x": x, "y": _listed(values)}
    spec["hovertemplate"] = ("%{x}: " if trace.mark == "points" and not levels else "") + (
        f"%{{y:{style}}}"
    )
    few = len(values) <= MOST_MARKERS
    if trace.mark == "bars":
        spec |= {"type": "bar", "marker": {"color": colour}}
    else:
        known = values.notna()
        stranded = known & ~known.shift(1, fill_value=False) & ~known.shift(-1, fill_value=False)
        line = "lines+markers" if few or stranded.any() else "lines"
        size = (8 if few else 5) if trace.mark == "points" else (6 if few else 3)
        spec |= {
            "type": "scatter",
            "mode": "markers" if trace.mark == "points" else line,
            "line": {"color": colour, "width": 2},
            "marker": {"color": colour, "size": size, "symbol": _SYMBOLS[at % len(_SYMBOLS)]},
        }
        if at >= len(theme.COLOURS):
            spec["line"]["dash"] = "dot"  # The colours have come round again.
        if at and few and trace.mark == "points":
            # Hollow and larger, so that an equal value of an earlier trace shows through.
            symbol = f"{_SYMBOLS[at % len(_SYMBOLS)]}-open"
            spec["marker"] |= {"symbol": symbol, "size": 10, "line": {"width": 1.6}}
    if trace.interval is None:
        return [spec]
    lower, upper = (chart.data[column] for column in trace.interval)
    places = decimals_for(values, chart.y_format)
    spec["hovertext"] = [
        f" ({' to '.join(format_value(end, chart.y_format, places) or '…' for end in ends)})"
        if not np.isnan(ends).all()
        else " "
        for ends in zip(lower, upper, strict=True)
    ]
    spec["hovertemplate"] += "%{hovertext}"
    lower, upper = drawn_interval(chart, trace)
    continuous = not levels or (not few and in_sequence(chart.data[chart.x]))
    if trace.mark == "line" and continuous and len(values) > 1:
        return [_band(x, lower, upper, colour) | {"legendgroup": name}, spec]
    spec["error_y"] = {
        "type": "data",
        "array": _listed((upper - values).fillna(0)),
        "arrayminus": _listed((values - lower).fillna(0)),
        "color": theme.INK if trace.mark == "bars" else theme.translucent(colour, 0.7),
        "thickness": 1.2,
        "width": 3 if few else 0,
    }
    return [spec]


def _band(x: list[Any], lower: pd.Series, upper: pd.Series, colour: str) -> Spec:
    """Outline each unbroken run of an interval, so that a gap is not painted over."""
    known = np.flatnonzero(lower.notna() & upper.notna())
    across: list[Any] = []
    up: list[Any] = []
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        across += [*(x[at] for at in (*run, *run[::-1])), None]
        up += [*_listed(upper.iloc[run]), *_listed(lower.iloc[run[::-1]]), None]
    return {
        "type": "scatter",
        "mode": "lines",
        "name": "Interval",
        "x": across,
        "y": up,
        "fill": "toself",
        "fillcolor": theme.translucent(colour, 0.16),
        "line": {"width": 0},
        "hoverinfo": "skip",
        "showlegend": False,
    }


def _reference(chart: Chart) -> list[Spec]:
    line = {"type": "line", "line": {"color": theme.GREY, "width": 1, "dash": "dash"}}
    if chart.reference is None:
        return []
    if chart.reference != "diagonal":
        if not np.isfinite(chart.reference):
            return []
        level = float(chart.reference)
        return [line | {"xref": "paper", "x0": 0, "x1": 1, "y0": level, "y1": level}]
    x = chart.data[chart.x]
    if not pd.api.types.is_numeric_dtype(x):
        return []
    # On a log axis the line y = x is a curve.
    steps = np.geomspace(x.min(), x.max(), 40) if chart.log_x else [x.min(), x.max()]
    ends = _listed(steps)
    return [line | {"x0": a, "y0": a, "x1": b, "y1": b} for a, b in pairwise(ends)]


def _heat_map(grid: HeatMap) -> Picture:
    values = grid.data.to_numpy()
    rows, columns = values.shape
    x_axis, extra_height = _level_axis([label_text(label) for label in grid.data.columns])
    y_axis, _ = _level_axis([label_text(label) for label in grid.data.index], across=False)
    for axis, labels in ((x_axis, grid.data.columns), (y_axis, grid.data.index)):
        title = plotly_text(label_text(tuple(labels.names)))
        axis |= {"title": {"text": title}, "showgrid": False, "showline": False, "ticks": ""}
    places = decimals_for(values, grid.format)
    text = [[plotly_text(format_value(v, grid.format, places)) for v in row] for row in values]
    spec: Spec = {
        "type": "heatmap",
        "x": x_axis["categoryarray"],
        "y": y_axis["categoryarray"],
        "z": _listed(values),
        "text": text,
        "hovertemplate": "%{y}, %{x}: %{text}<extra></extra>",
        "hoverongaps": False,
        "xgap": 1,
        "ygap": 1,
        "colorscale": [[0, theme.NEUTRAL], [1, theme.BELOW]],
        "colorbar": {"thickness": 12, "outlinewidth": 0, "exponentformat": "none"},
    }
    if grid.format in PERCENTAGES:
        spec["colorbar"]["tickformat"] = ",.4~%"
    if grid.centre is not None:
        spec["colorscale"] = [[0, theme.BELOW], [0.5, theme.NEUTRAL], [1, theme.ABOVE]]
        spec["zmid"] = float(grid.centre)
    if columns * (1 + max(len(cell) for row in text for cell in row)) <= 1.1 * _CHARACTERS_ACROSS:
        spec |= {"texttemplate": "%{text}", "textfont": {"size": 11, "color": theme.INK}}
    height = 110 + extra_height + max(min(34 * rows, 420), 15 * rows, 110)
    layout = {"height": height, "xaxis": x_axis, "yaxis": y_axis | {"autorange": "reversed"}}
    return Picture([spec], layout, grid.note)
