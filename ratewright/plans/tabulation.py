"""Choose round points between which a curve can be interpolated within a stated error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ratewright.data.columns import Floats
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError
from ratewright.features.rounding import roundest
from ratewright.plans.keys import Curve

LogFactors = Callable[[Floats], Floats]
"""Gives the log factor at each value (rows), for each combination of any other keys (columns)."""

EXACT = 1e-10
_SEGMENTS_SHOWN = 8
_PROBES = np.linspace(0, 1, 34)[1:-1]
# The error is only probed, so leave room for a peak between probes.
_SAFETY = 0.9
_MOST_POINTS = 5000
# An age or a bonus-malus level gets a row for each value; a sum insured would need too many.
_MOST_WHOLE_NUMBERS = 250
# A curve that can neither be held nor extended is tabulated this far beyond the data.
_MARGIN = 0.25


@dataclass(frozen=True)
class Span:
    """The values of a variable in training, and those at which its curve has a corner."""

    variable: str
    low: float
    high: float
    corners: tuple[float, ...] = ()
    stated: bool = False


class Tabulated(NamedTuple):
    """A key, and the largest error in the log factor between its points."""

    key: Curve
    error: float


def tabulate(curve: LogFactors, span: Span, budget: float, *, bounded: bool = False) -> Tabulated:
    """Tabulate by the rule that covers every value if one does, and then by the fewest points."""
    rules = ["log-linear", *["log-log"] * (span.low > 0)]
    options = [] if bounded else [_unbounded(curve, span, rule, budget) for rule in rules]
    found = list(filter(None, options)) or [_bounded(curve, span, rule, budget) for rule in rules]
    return min(found, key=lambda it: (it.error > EXACT, len(it.key.points)))


def at_whole_numbers(curve: LogFactors, span: Span, budget: float, found: Tabulated) -> Tabulated:
    """Give a curved table of a whole-numbered variable a point at each value, so it is exact."""
    key, ends = found.key, (span.low, span.high)
    first, last = key.points[0], key.points[-1]
    if (
        found.error <= EXACT
        or not all(float(end).is_integer() for end in ends)
        or span.high - span.low > _MOST_WHOLE_NUMBERS
        # A margin or a distant cap takes the table beyond the data.
        or last - first > 2 * _MOST_WHOLE_NUMBERS
    ):
        return found
    whole = np.arange(math.ceil(first), math.floor(last) + 1.0)
    corners = [it for it in span.corners if first < it < last]
    points, error = _refined(curve, [first, last, *corners, *whole], key.interpolation, budget)
    return _made(span, points, error, key.interpolation, key.outside)


def _made(span: Span, points: Floats, error: float, rule: str, outside: str) -> Tabulated:
    labels = tuple(map(level_label, points))
    return Tabulated(Curve(span.variable, labels, tuple(points.tolist()), rule, outside), error)


def _unbounded(curve: LogFactors, span: Span, rule: str, budget: float) -> Tabulated | None:
    """Tabulate a curve that is flat, or straight under the rule, beyond both ends."""
    corners = [it for it in span.corners if it > 0 or rule == "log-linear"]
    low, high = min([span.low, *corners]), max([span.high, *corners])
    scale, unscale = _scales(rule)
    reach = (scale(high) - scale(low) or 1.0) * np.array([0, 0.1, 1, 3])
    steps = []
    for beyond in (scale(low) - reach, scale(high) + reach):
        values = curve(unscale(beyond))
        steps.append(np.diff(values, axis=0) / np.diff(reach)[:, None] * reach[2])
    if not all(np.abs(step - step[0]).max() < EXACT for step in steps):
        return None
    shown = _round_points(low, high, rule)
    if low < high and np.abs(steps).max() < EXACT and rule == "log-linear" and corners:
        points = [low, high, *shown[(shown > low) & (shown < high)]]
        return _made(span, *_refined(curve, [*points, *corners], rule, budget), rule, "clamp")
    # The end segments set the slopes beyond, so each must lie wholly outside any corner.
    bent_low, bent_high = (
        end in corners or _bends_at(curve, end, reach[2], rule) for end in (low, high)
    )
    outer = [roundest(*unscale(scale(low) - reach[2] * np.array([0.2, 0.05]))), low] * bent_low
    outer += [roundest(*unscale(scale(high) + reach[2] * np.array([0.05, 0.2]))), high] * bent_high
    points = [*shown, *corners, *outer]
    return _made(span, *_refined(curve, points, rule, budget), rule, "extend")


def _bends_at(curve: LogFactors, value: float, width: float, rule: str) -> bool:
    scale, unscale = _scales(rule)
    around = curve(unscale(scale(value) + width * np.array([-0.05, 0, 0.05])))
    return bool(np.abs(np.diff(around, 2, axis=0)).max() >= EXACT)


def _bounded(curve: LogFactors, span: Span, rule: str, budget: float) -> Tabulated:
    low, high = span.low, span.high
    if not span.stated:
        margin = _MARGIN * (high - low)
        lower = low - margin if low < 0 or low > 2 * margin else low / 2
        lower = roundest(lower - abs(low - lower) / 2, lower)
        higher = roundest(high + margin, high + 2 * margin)
        usable: Any = np.isfinite(curve(np.array([lower, higher]))).all(axis=1)
        low, high = lower if usable[0] else low, higher if usable[1] else high
    inner = [it for it in (*_round_points(low, high, rule), *span.corners) if low < it < high]
    return _made(span, *_refined(curve, [low, high, *inner], rule, budget), rule, "error")


def _scales(rule: str) -> tuple[np.ufunc, np.ufunc]:
    return (np.log, np.exp) if rule == "log-log" else (np.positive, np.positive)


def _refined(
    curve: LogFactors, start: list[float], rule: str, budget: float
) -> tuple[Floats, float]:
    """Halve every segment whose error is over the budget; give the points and the error left."""
    scale, unscale = _scales(rule)
    points, worst = np.unique(start), 0.0
    lows, highs = points[:-1], points[1:]
    while len(points) <= _MOST_POINTS:
        probes = unscale(scale(lows)[:, None] + (scale(highs) - scale(lows))[:, None] * _PROBES)
        values = curve(np.column_stack([lows, probes, highs]).ravel())
        values = values.reshape(len(lows), len(_PROBES) + 2, -1)
        line = values[:, :1] + (values[:, -1:] - values[:, :1]) * _PROBES[:, None]
        errors = np.abs(values[:, 1:-1] - line).max(axis=(1, 2))
        if not np.isfinite(errors).all():
            break
        over = errors > max(_SAFETY * budget, EXACT)
        worst = float(errors[~over].max(initial=worst))
        if not over.any():
            return points, worst
        middles = [roundest(row[len(row) // 3], row[-len(row) // 3]) for row in probes[over]]
        if np.isin(middles, points).any():
            break
        points = np.union1d(points, middles)
        lows, highs = np.append(lows[over], middles), np.append(middles, highs[over])
    raise RatewrightError(
        f"The curve cannot be tabulated from {points[0]:g} to {points[-1]:g} within the tolerance: "
        "it is undefined somewhere or too steep. Give a narrower ranges= or a larger tolerance=."
    )


def _round_points(low: float, high: float, rule: str) -> Floats:
    """Give a few round points that take in a range, for the reader of the table."""
    width = high - low or abs(high) or 1.0
    size = width / _SEGMENTS_SHOWN
    power = 10.0 ** math.floor(math.log10(size))
    step = next(power * it for it in (1, 2, 5, 10) if power * it >= size)
    step = max(step, 1) if float(low).is_integer() and float(high).is_integer() else step
    points = step * np.arange(math.floor(low / step), math.ceil(max(high, low + step) / step) + 1)
    if rule == "log-log" and points[0] <= 0:
        decades = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 2)
        points = np.outer(10.0**decades, [1, 2, 5]).ravel()
        first = np.searchsorted(points, low, side="right") - 1
        points = points[first : max(np.searchsorted(points, high), first + 1) + 1]
    return np.array([float(f"{point:.14g}") for point in points])
