"""Expressions over columns, interpreted node by node so that no text is ever run as code."""

import ast
import operator
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import reduce
from keyword import iskeyword
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, as_numbers, find_column, matching_columns
from ratewright.data.dates import as_date
from ratewright.data.levels import code_levels, level_label
from ratewright.errors import RatewrightError, suggestion
from ratewright.features import syntax

#: What pandas infers of a column of Python objects that are all numbers.
NUMBERS_AS_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal")


class Expression:
    """Arithmetic, comparisons and listed functions over the columns of a table.

    A blank in gives a blank out, through comparisons and `where` too, so that a gap never turns
    into a value. ``is_blank(x)`` and ``fill_blank(x, value)`` deal with gaps on purpose.

    Parameters
    ----------
    text : str
        For example ``minimum(VehPower, 12)`` or ``state in ["NY", "NJ"] and year >= 2020``.

    Attributes
    ----------
    tree : ast.expr
        The checked syntax tree, with ``np.`` removed from function names.
    columns : tuple of str
        The columns that it reads.
    column : str or None
        The column, if the expression is nothing more.
    """

    def __init__(self, text: str, *, also: Collection[str] = ()) -> None:
        self.text = text
        self.tree = syntax.parse(text)
        found = list(_columns_in(self.tree, also, guarded=False))
        self.columns = tuple(dict.fromkeys(name for name, _ in found))
        self.unguarded_columns = tuple(dict.fromkeys(name for name, safe in found if not safe))
        self.column = syntax.column_name(self.tree)

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        """Give the expression for one column, whatever characters its name holds."""
        plain = name.isidentifier() and name.isascii() and not iskeyword(name)
        return cls(name if plain else f"Q({name!r})")

    @classmethod
    def resolve(cls, text: str, headers: Iterable[Any]) -> "Expression":
        """Read an option as the column of that name if there is one, else as an expression."""
        headers = list(headers)
        if matching_columns(headers, text):
            return cls.of_column(text)
        try:
            return cls(text)
        except RatewrightError:
            if not text.replace(" ", "").isidentifier():
                raise
            nearest = suggestion(text, map(str, headers))
            raise RatewrightError(f"There is no column '{text}' in the data. {nearest}") from None

    @property
    def label(self) -> str:
        """The column's name, or the text."""
        return self.column or self.text

    def evaluate(self, data: pd.DataFrame) -> pd.Series:
        """Give the value for each row: numbers, nullable booleans, text or dates."""
        if self.column is not None:
            return find_column(data, self.column)
        value = self._value(data)
        if value.kind == "column":
            return value.data
        cells = np.broadcast_to(value.data, len(data)) if np.ndim(value.data) == 0 else value.data
        if value.kind == "truth":
            cells = pd.arrays.BooleanArray(cells == 1, np.isnan(cells))
        elif value.kind == "whole":
            exact = bool((np.abs(cells) < 2**53).all())
            cells = cells.astype(np.int64) if exact else cells
        return pd.Series(cells, index=data.index, name=self.text, copy=not _is_fresh(cells))

    def numbers(self, data: pd.DataFrame) -> Floats:
        """Give the value for each row as floats, with NaN for a blank."""
        return as_numbers(self.evaluate(data), self.label)

    def _value(self, data: pd.DataFrame) -> "_Value":
        # An impossible result, such as log(0), is left for the caller to name with its rows.
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, data)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and ast.dump(self.tree) == ast.dump(other.tree)

    def __hash__(self) -> int:
        return hash(ast.dump(self.tree))

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"


def typed_column(column: pd.Series) -> pd.Series:
    """Give numbers, true/false and dates their own type, where they are held as Python objects.

    Databases and Parquet files deliver decimals, dates and gappy flags so; they are not text.
    """
    if isinstance(column.dtype, pd.ArrowDtype) and str(column.dtype).startswith("date"):
        column = column.astype(object)
    if column.dtype != object or not len(column) or isinstance(column.iloc[0], str):
        return column
    held = pd.api.types.infer_dtype(column)
    if held in NUMBERS_AS_OBJECTS:
        return pd.Series(as_numbers(column, str(column.name)), column.index, name=column.name)
    if held == "date":
        days = np.where(column.isna(), np.array(None), column).astype("datetime64[us]")
        return pd.Series(days, column.index, name=column.name)
    return column.astype("boolean") if held == "boolean" else column


def _is_fresh(cells: Any) -> bool:
    return isinstance(cells, np.ndarray) and cells.flags.writeable and cells.flags.owndata


def _columns_in(node: ast.expr, also: Collection[str], guarded: bool) -> Iterable[tuple[str, bool]]:
    if (name := syntax.column_name(node)) is not None:
        yield name, guarded
    handles_blanks = syntax.function_name(node) in ("is_blank", "fill_blank")
    for position, inner in enumerate(syntax.operands(node, also)):
        yield from _columns_in(inner, also, guarded or (handles_blanks and position == 0))


@dataclass(frozen=True)
class _Value:
    """Floats (``whole`` and ``truth`` too, NaN for blank), text, or a column not yet converted."""

    kind: Literal["number", "whole", "truth", "text", "column"]
    data: Any

    @property
    def is_text(self) -> bool:
        if self.kind == "column":
            return not pd.api.types.is_numeric_dtype(self.data)
        return self.kind == "text"

    @property
    def is_date(self) -> bool:
        return self.kind == "column" and self.data.dtype.kind == "M"

    @property
    def is_whole(self) -> bool:
        if self.kind == "column":
            return self.data.dtype.kind in "iub"
        return self.kind in ("whole", "truth")

    def numbers(self) -> Any:
        if self.kind == "column":
            return as_numbers(self.data, str(self.data.name))
        if self.kind == "text":
            shown = self.data if isinstance(self.data, str) else self.data[:1].tolist()
            raise RatewrightError(f"The text {shown!r} stands where a number is needed.")
        return self.data

    def labels(self) -> Any:
        """Spell each cell as a level, with None for a blank."""
        if np.ndim(self.data) == 0:
            return level_label(bool(self.data) if self.kind == "truth" else self.data)
        cells = self.data
        if self.kind == "truth":
            cells = pd.arrays.BooleanArray(cells == 1, np.isnan(cells))
        codes, labels = code_levels(cells)
        return np.array([*labels, None], dtype=object)[codes]

    def blank(self) -> Any:
        if self.is_text and not self.is_date:
            return pd.isna(self.labels())
        return np.asarray(pd.isna(self.data))

    def truth(self) -> Any:
        cells = self.numbers()
        if self.kind != "truth" and np.any((cells != 0) & (cells != 1) & ~np.isnan(cells)):
            raise RatewrightError(
                "A number stands where true or false is needed. Write a comparison, and with & "
                "or | put each one in brackets: (age > 25) & (claims == 0)."
            )
        return cells


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def _evaluate(node: ast.expr, data: pd.DataFrame) -> _Value:
    if (name := syntax.column_name(node)) is not None:
        return _Value("column", typed_column(find_column(data, name)))
    if isinstance(node, ast.Constant):
        return _constant(node.value)
    inner = [_evaluate(operand, data) for operand in syntax.operands(node)]
    match node:
        case ast.BinOp(op=ast.BitAnd()) | ast.BoolOp(op=ast.And()):
            return reduce(_both, inner)
        case ast.BinOp(op=ast.BitOr()) | ast.BoolOp(op=ast.Or()):
            return _negation(reduce(_both, map(_negation, inner)))
        case ast.BinOp(op=sign):
            keeps_whole = not isinstance(sign, ast.Div | ast.Pow)
            return _apply(_OPERATORS[type(sign)], inner, keeps_whole)
        case ast.UnaryOp(op=ast.Not() | ast.Invert()):
            return _negation(inner[0])
        case ast.UnaryOp(op=sign):
            return _apply(np.negative if isinstance(sign, ast.USub) else np.positive, inner, True)
        case ast.Compare(ops=[ast.In() | ast.NotIn() as sign], comparators=[choices]):
            among = _among(inner[0], cast(Iterable[object], syntax.literal(choices)))
            return among if isinstance(sign, ast.In) else _negation(among)
        case ast.Compare(ops=signs):
            return reduce(_both, map(_compare, signs, inner, inner[1:]))
    return _call(cast(ast.Call, node), inner)


def _constant(value: Any) -> _Value:
    if isinstance(value, str):
        return _Value("text", value)
    if isinstance(value, bool):
        return _Value("truth", np.float64(value))
    return _Value("whole" if isinstance(value, int) else "number", np.float64(value))


def _apply(function: Callable[..., Any], inner: list[_Value], keeps_whole: bool) -> _Value:
    whole = keeps_whole and all(value.is_whole for value in inner)
    return _Value("whole" if whole else "number", function(*(value.numbers() for value in inner)))


def _negation(value: _Value) -> _Value:
    return _Value("truth", 1.0 - value.truth())


def _both(first: _Value, second: _Value) -> _Value:
    one, other = first.truth(), second.truth()
    # False and blank is false, as in SQL and R.
    return _Value("truth", np.where((one == 0) | (other == 0), 0.0, one * other))


def _among(value: _Value, choices: Iterable[object]) -> _Value:
    if np.ndim(value.data) == 0:
        raise RatewrightError('Write the column before "in", as in state in ["NY", "NJ"].')
    if not value.is_text:
        choices = [int(choice) if isinstance(choice, bool) else choice for choice in choices]
    codes, labels = code_levels(value.data if value.is_text else value.numbers())
    wanted = {level_label(choice) for choice in choices}
    return _Value("truth", np.array([*(label in wanted for label in labels), np.nan])[codes])


def _compare(sign: ast.cmpop, left: _Value, right: _Value) -> _Value:
    compare = _OPERATORS[type(sign)]
    if left.is_date or right.is_date:
        one, other = _dates(left), _dates(right)
    elif (left.is_text or right.is_text) and isinstance(sign, ast.Eq | ast.NotEq):
        one, other = left.labels(), right.labels()
    else:
        one, other = left.numbers(), right.numbers()
    return _Value("truth", np.where(pd.isna(one) | pd.isna(other), np.nan, compare(one, other)))


def _dates(value: _Value) -> Any:
    if value.is_date:
        return value.data.dt.tz_localize(None).to_numpy()
    if isinstance(value.data, str):
        return as_date(value.data, "The date in the comparison").to_datetime64()
    raise RatewrightError('A date can be compared only with a date, such as "2024-01-31".')


def _choose(condition: Any, chosen: _Value, other: _Value) -> _Value:
    if chosen.is_text or other.is_text:
        picked = np.where(
            condition == 1, *(np.array(x.labels(), dtype=object) for x in (chosen, other))
        )
        return _Value("text", np.where(np.isnan(condition), np.array(None), picked))

    def pick(one: Any, two: Any) -> Any:
        return np.where(np.isnan(condition), np.nan, np.where(condition == 1, one, two))

    return _apply(pick, [chosen, other], True)


def _call(call: ast.Call, inner: list[_Value]) -> _Value:
    name = str(syntax.function_name(call))
    if name == "I":
        return inner[0]
    if name == "is_blank":
        return _Value("truth", np.asarray(inner[0].blank(), dtype=float))
    if name == "fill_blank":
        return _choose(np.asarray(inner[0].blank(), dtype=float), inner[1], inner[0])
    if name == "where":
        return _choose(inner[0].truth(), inner[1], inner[2])
    if name == "clip":
        value, bounds = inner[0], iter(inner[1:])
        for limit, bound in zip((np.maximum, np.minimum), call.args[1:], strict=True):
            if not syntax.is_none(bound):
                value = _apply(limit, [value, next(bounds)], True)
        return value
    return _apply(getattr(np, name), inner, name in ("abs", "minimum", "maximum"))
