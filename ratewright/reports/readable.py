"""Cut a chart down to what can be read, saying what was left out. Page and workbook share this."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ratewright.errors import RatewrightError, counted, suggestion
from ratewright.formatting import heading
from ratewright.reports.blocks import Chart, HeatMap, Trace
from ratewright.reports.layout import holds_numbers, label_text

MOST_LEVELS = 60
MOST_MARKERS = 40
_LEVELS_KEPT = 40
_MOST_STEPS = 150
_MOST_POINTS = 3000
_MOST_GRID_LINES = 60
_SLIGHT_SPREAD = 0.02
_ROUNDING_ERROR = 1e-5
_STARTS_WITH_NUMBER = re.compile(r"[<>(\[]?=?-?\d|Missing$|Other$")


def numbers(column: Any) -> NDArray[np.float64]:
    """Give a column as floats, with NaN for whatever is not a number."""
    values = pd.to_numeric(pd.Series(column), errors="coerce")
    return np.array(values.to_numpy(dtype=float, na_value=np.nan))


def trace_name(trace: Trace) -> str:
    """Give the name of a trace in the legend."""
    return trace.label or heading(trace.column)


def has_levels(chart: Chart) -> bool:
    """Say whether a chart's x axis is of levels, not of numbers or dates."""
    column = chart.data[chart.x]
    return not (holds_numbers(column) or pd.api.types.is_datetime64_any_dtype(column))


def in_sequence(labels: Any) -> bool:
    """Say whether levels are steps of a scale, such as ages, bands or months."""
    return all(_STARTS_WITH_NUMBER.match(label) for label in labels)


def are_years(values: pd.Series) -> bool:
    """Say whether the numbers of an axis look like years, which take no thousands separator."""
    return bool(values.between(1900, 2200).all())


def volume_top(chart: Chart) -> float:
    """Give the top of the second axis, which keeps its bars in the lower half of the chart."""
    volumes = [trace.column for trace in chart.traces if trace.mark == "volume"]
    tallest = float(chart.data[volumes].max(axis=None))
    return 2.2 * tallest if tallest > 0 else 1.0


def needs_exponent(values: Any) -> bool:
    """Say whether an axis over these values would have too many digits to read."""
    largest = np.nanmax(np.abs(np.asarray(values, dtype=float)), initial=0)
    return bool(largest >= 1e12 or _ROUNDING_ERROR**2 <= largest < 1e-5)


def readable(chart: Chart) -> Chart | None:
    """Give the chart with finite numbers and no more than can be read; None if nothing is left."""
    source = chart.data
    columns = [name for trace in chart.traces for name in (trace.column, *(trace.interval or ()))]
    for name in [chart.x, *columns]:
        if name not in source.columns and name in source.index.names:
            source = source.reset_index(name)
        if name not in source.columns:
            hint = suggestion(str(name), map(str, source.columns))
            raise RatewrightError(f"The chart '{chart.title}' has no column '{name}'. {hint}")
    data = pd.DataFrame({name: numbers(source[name]) for name in columns}, index=range(len(source)))
    notes = [chart.note]
    # An infinite end of an interval is kept: it is drawn running off the chart.
    values = list({trace.column for trace in chart.traces})
    if infinite := int(np.isinf(data[values].to_numpy(dtype=float)).sum()):
        notes.append(f"Not drawn: {counted(infinite, 'infinite value')}.")
        data[values] = data[values].where(np.isfinite(data[values]))
    x = source[chart.x].reset_index(drop=True)
    levels = has_levels(replace(chart, data=source))
    if levels:
        data[chart.x] = pd.Series([label_text(level) or "Missing" for level in x], dtype=object)
    elif holds_numbers(x):
        data[chart.x] = numbers(x)
        placed = np.isfinite(data[chart.x]) & ((data[chart.x] > 0) | (not chart.log_x))
        if not placed.all():
            notes.append(f"Off this scale and not drawn: {counted((~placed).sum(), 'point')}.")
        data = data[placed]
    else:
        data[chart.x] = x
        data = data[x.notna()]
    traces = [_drawable(trace, data) for trace in chart.traces if data[trace.column].notna().any()]
    if not traces:
        return None
    if all(trace.mark == "volume" for trace in traces):
        traces = [replace(trace, mark="bars") for trace in traces]
        chart = replace(chart, y_title=trace_name(traces[0]), y_format="number", reference=None)
    if len(traces) == 1 and not chart.y_title:
        chart = replace(chart, y_title=trace_name(traces[0]))
    chart = replace(chart, data=data, traces=traces, note=" ".join(filter(None, notes)))
    chart = _fewer_levels(chart) if levels else _fewer_points(chart)
    if value_range(chart):
        return replace(chart, note=f"{chart.note} The widest intervals run off the chart.".strip())
    return chart


def _drawable(trace: Trace, data: pd.DataFrame) -> Trace:
    if trace.interval and data[list(trace.interval)].isna().all(axis=None):
        return replace(trace, interval=None)
    return trace


def _fewer_levels(chart: Chart) -> Chart:
    count = len(chart.data)
    volume = next((trace for trace in chart.traces if trace.mark == "volume"), None)
    if count <= MOST_LEVELS:
        return chart
    if in_sequence(chart.data[chart.x]):
        if count <= _MOST_STEPS:
            return chart
        if volume is None and all(trace.mark == "line" for trace in chart.traces):
            return _fewer_points(chart)
    if volume:
        kept = chart.data[volume.column].nlargest(_LEVELS_KEPT).index.sort_values()
        which = f"The {len(kept)} largest of {count:,} levels by {trace_name(volume).lower()}"
    else:
        kept = chart.data.index[:_LEVELS_KEPT]
        which = f"The first {len(kept)} of {count:,} levels"
    # A line would join levels that are no longer neighbours.
    traces = [replace(t, mark="points") if t.mark == "line" else t for t in chart.traces]
    note = f"{chart.note} {which} are shown.".strip()
    return replace(chart, data=chart.data.loc[kept], traces=traces, note=note)


def _fewer_points(chart: Chart) -> Chart:
    count = len(chart.data)
    if count <= _MOST_POINTS:
        return chart
    extremes = [
        pick(chart.data[trace.column].to_numpy())
        for trace in chart.traces
        for pick in (np.nanargmin, np.nanargmax)
    ]
    kept = np.union1d(np.linspace(0, count - 1, _MOST_POINTS).round().astype(int), extremes)
    said = f"{len(kept):,} of {count:,} points are shown: evenly spaced ones and the extremes."
    return replace(chart, data=chart.data.iloc[kept], note=f"{chart.note} {said}".strip())


def _known(chart: Chart, names: list[str]) -> list[Any]:
    """Give the values of each column that has any, as arrays: a report asks this very often."""
    columns = (chart.data[name].to_numpy(dtype=float) for name in names)
    return [known for column in columns if len(known := column[~np.isnan(column)])]


def value_range(chart: Chart) -> tuple[float, float] | None:
    """Give limits for the y axis when a few very wide intervals would flatten everything else."""
    drawn = [trace for trace in chart.traces if trace.mark != "volume"]
    bounds = _known(chart, [name for trace in drawn for name in trace.interval or ()])
    if not bounds:
        return None
    values = _known(chart, [trace.column for trace in drawn])
    core = [end for column in values for end in (column.min(), column.max())]
    finite = [bound[np.isfinite(bound)] for bound in bounds]
    core += [np.quantile(bound, 0.5, method="lower") for bound in finite if len(bound)]
    if isinstance(chart.reference, int | float):
        core.append(chart.reference)
    if any(trace.mark == "bars" for trace in drawn):
        core.append(0.0)
    if not np.isfinite(core).any():
        return None
    low, high = np.nanmin(core), np.nanmax(core)
    span = high - low or abs(high) or 1.0
    lowest = min(low, *(bound.min() for bound in bounds))
    highest = max(high, *(bound.max() for bound in bounds))
    if low - lowest <= 2 * span and highest - high <= 2 * span:
        return None
    return max(lowest, low - span) - span / 20, min(highest, high + span) + span / 20


def flat_range(chart: Chart) -> tuple[float, float] | None:
    """Give limits for the y axis when the values differ by too little to fill it."""
    drawn = [trace for trace in chart.traces if trace.mark != "volume"]
    values = chart.data[[name for t in drawn for name in (t.column, *(t.interval or ()))]]
    low, high = float(values.min(axis=None)), float(values.max(axis=None))
    if isinstance(chart.reference, int | float):
        low, high = min(low, chart.reference), max(high, chart.reference)
    size = max(abs(low), abs(high))
    if size < _ROUNDING_ERROR**2:
        return -0.1, 0.1
    # Beside a reference and its volumes, a fraction of a per cent must not look like an effect.
    is_experience = isinstance(chart.reference, int | float) and len(drawn) < len(chart.traces)
    slight = _SLIGHT_SPREAD if is_experience else _ROUNDING_ERROR
    if not high - low <= slight * size < np.inf or any(t.mark == "bars" for t in drawn):
        return None
    return low - size / 10, high + size / 10


def drawn_interval(chart: Chart, trace: Trace) -> tuple[pd.Series, pd.Series]:
    """Give the ends of a trace's interval, with those far off the chart brought just beyond it."""
    assert trace.interval is not None
    lower, upper = (chart.data[name] for name in trace.interval)
    if limits := value_range(chart):
        span = limits[1] - limits[0]
        lower, upper = (end.clip(limits[0] - span, limits[1] + span) for end in (lower, upper))
    return lower, upper


def readable_grid(grid: HeatMap) -> HeatMap | None:
    """Give the heat map with finite numbers and few enough cells; None if nothing is left."""
    values = numbers(grid.data.to_numpy().ravel()).reshape(grid.data.shape)
    known = np.isfinite(values)
    if not known.any():
        return None
    notes, kept = [grid.note], []
    if infinite := int(np.isinf(values).sum()):
        notes.append(f"Not drawn: {counted(infinite, 'infinite value')}.")
    for noun, filled in (("rows", known.sum(axis=1)), ("columns", known.sum(axis=0))):
        kept.append(np.sort(np.argsort(-filled, kind="stable")[:_MOST_GRID_LINES]))
        if len(filled) > _MOST_GRID_LINES:
            notes.append(f"The {_MOST_GRID_LINES} fullest of {len(filled):,} {noun} are shown.")
    data = pd.DataFrame(np.where(known, values, np.nan), grid.data.index, grid.data.columns)
    return replace(grid, data=data.iloc[kept[0], kept[1]], note=" ".join(filter(None, notes)))
