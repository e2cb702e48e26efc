"""The key that stands for each variable of a fit: on the raw column wherever that loses nothing."""

import ast
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratewright.data.levels import MISSING_LEVEL, band_labels, natural_order
from ratewright.features import syntax
from ratewright.features.expressions import Expression
from ratewright.features.variables import OTHER_LEVEL, Factor
from ratewright.plans.bands import BOTTOM, TOP, Cut, read_number
from ratewright.plans.keys import ALL_OTHER, Bands, Codes, Key, Levels, make_key
from ratewright.plans.variables import variable_for

_UNDO = {"I": float, "log": np.exp, "log1p": np.expm1, "exp": np.log, "sqrt": np.square}
_CLAMPS = ("minimum", "maximum", "clip")


def _constant(node: ast.expr) -> float | None:
    try:
        value = ast.literal_eval(node)
    except ValueError:
        return None
    return float(value) if isinstance(value, int | float) else None


def _clamp(node: ast.expr) -> tuple[ast.expr, float, float] | None:
    """Give what a ``minimum``, ``maximum`` or ``clip`` holds, and its constant limits."""
    name = syntax.function_name(node)
    if not isinstance(node, ast.Call) or name not in _CLAMPS:
        return None
    inner, *bounds = node.args if _constant(node.args[0]) is None else node.args[::-1]
    limits = [_constant(bound) for bound in bounds]
    if any(
        it is None and not syntax.is_none(bound) for it, bound in zip(limits, bounds, strict=True)
    ):
        return None
    low, high = {"minimum": [None, *limits], "maximum": [*limits, None]}.get(str(name), limits)
    return inner, -math.inf if low is None else low, math.inf if high is None else high


def _undone(node: ast.expr, value: float) -> float:
    if syntax.column_name(node) is not None:
        return value
    if clamp := _clamp(node):
        return _undone(clamp[0], value)
    match node:
        case ast.Call(func=ast.Name(id=name), args=[inner]) if name in _UNDO:
            return _undone(inner, _UNDO[name](value))  # type: ignore[operator]
        case ast.BinOp(left, sign, right):
            if isinstance(sign, ast.Add | ast.Mult) and _constant(left) is not None:
                left, right = right, left
            by = _constant(right)
            if by is not None and isinstance(sign, ast.Add | ast.Sub):
                return _undone(left, value - by if isinstance(sign, ast.Add) else value + by)
            if by is not None and by > 0 and isinstance(sign, ast.Mult | ast.Div):
                return _undone(left, value / by if isinstance(sign, ast.Mult) else value * by)
    return math.nan


def raw_value(node: ast.expr, value: float) -> float:
    """Give the column's value at which a rising expression of it reaches `value`; else NaN."""
    if syntax.column_name(node) is not None:
        return value
    with np.errstate(all="ignore"):
        return float(f"{_undone(node, value):.12g}")


def kinks(node: ast.expr) -> Iterator[float]:
    """Give the column's values at which a clamp in the expression takes hold."""
    for part in ast.walk(node):
        if isinstance(part, ast.Call) and (clamp := _clamp(part)):
            found = (raw_value(clamp[0], limit) for limit in clamp[1:] if math.isfinite(limit))
            yield from filter(math.isfinite, found)


def is_continuous(expression: Expression) -> bool:
    """Tell whether an expression is of one column and has no jumps or rules for blanks."""
    jumps = (
        ast.Compare,
        ast.BoolOp,
        ast.FloorDiv,
        ast.Mod,
        ast.Not,
        ast.Invert,
        ast.BitAnd,
        ast.BitOr,
    )
    return len(expression.columns) == 1 and not any(
        isinstance(part, jumps) or getattr(part, "id", "") in ("where", "is_blank", "fill_blank")
        for part in ast.walk(expression.tree)
    )


def raw_variable(expression: Expression) -> str:
    """Spell the one column that an expression reads as a rating variable."""
    return variable_for(Expression.of_column(expression.columns[0]).tree)


class FactorKey(NamedTuple):
    """A key, and the factor's level for each of its labels (-1 where it has none), then -1."""

    key: Key
    levels: Codes


def key_for(factor: Factor) -> FactorKey:
    """Give the key on which a factor is rated."""
    missing = [MISSING_LEVEL] * (factor.blank_is_level and MISSING_LEVEL in factor.levels)
    if factor.edges is not None:
        key: Key = _banded(factor.expression, factor.edges, missing)
        meant = [*band_labels(factor.edges), *missing]
    elif raw := _clamped(factor, missing) or _threshold(factor, missing):
        key, meant = raw
    else:
        pooled = {OTHER_LEVEL} if factor.pools_unseen else set()
        labels = list(factor.levels)
        if factor.groups:
            labels = natural_order({*factor.levels, *factor.groups} - pooled)
        meant = [*labels, *pooled]
        other = [ALL_OTHER] * factor.pools_unseen
        key = Levels(variable_for(factor.expression.tree), (*labels, *other), factor.blank_is_level)
    return FactorKey(key, np.append(factor.positions(meant)[:-1], -1))


def _banded(expression: Expression, edges: tuple[float, ...], missing: list[str]) -> Bands:
    variable, found = variable_for(expression.tree), list(edges)
    raw = [raw_value(expression.tree, edge) for edge in edges]
    if expression.column is None and raw and np.isfinite(raw).all():
        # Each edge must fall on the same side of the raw value, or policies there would move.
        at, before = (
            expression.numbers(pd.DataFrame({expression.columns[0]: values}))
            for values in (raw, raw - 1e-11 * np.maximum(np.abs(raw), 1e-3))
        )
        if (at >= edges).all() and (before < edges).all():
            variable, found = raw_variable(expression), raw
    return Bands.from_cuts(variable, [BOTTOM, *map(Cut, found), TOP], missing)


def _clamped(factor: Factor, missing: list[str]) -> tuple[Key, list[str]] | None:
    """Turn the levels of ``minimum(power, 12)`` into the bands 4, 5, ..., ``12+`` of ``power``."""
    clamp = _clamp(factor.expression.tree)
    levels = [level for level in factor.levels if level not in missing]
    numbers = [read_number(level) for level in levels]
    if not clamp or syntax.column_name(clamp[0]) is None or factor.groups or len(levels) < 2:
        return None
    first = numbers[0]
    if (
        first is None
        or not first.is_integer()
        or numbers != [first + at for at in range(len(levels))]
    ):
        return None
    labels = [
        f"<={level}" if number == clamp[1] else f"{level}+" if number == clamp[2] else level
        for level, number in zip(levels, numbers, strict=True)
    ]
    key = make_key(raw_variable(factor.expression), [*labels, *missing], "bands")
    return key, [*levels, *missing]


def _threshold(factor: Factor, missing: list[str]) -> tuple[Key, list[str]] | None:
    """Turn the two levels of ``I(age < 25)`` into two bands of ``age``."""
    node = factor.expression.tree
    if isinstance(node, ast.Call) and syntax.function_name(node) == "I":
        node = node.args[0]
    match node:
        case ast.Compare(column, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as sign], [bound]):
            edge = _constant(bound)
            if edge is not None and syntax.column_name(column) is not None:
                cuts = [BOTTOM, Cut(edge, isinstance(sign, ast.LtE | ast.Gt)), TOP]
                below = isinstance(sign, ast.Lt | ast.LtE)
                key = Bands.from_cuts(variable_for(column), cuts, missing)
                return key, [str(below), str(not below), *missing]
    return None
