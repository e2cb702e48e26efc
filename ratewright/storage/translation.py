"""A plan's arithmetic and expressions as the text of another language: SQL or a spreadsheet's."""

import ast
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any, ClassVar, cast

from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError
from ratewright.features import syntax
from ratewright.plans import Plan, RatingTable
from ratewright.plans.steps import Source
from ratewright.plans.variables import expression_of

_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"},
    **{ast.Eq: "=", ast.NotEq: "<>", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="},
}


@dataclass(frozen=True)
class Code:
    """A number in a language. `is_sum` says that it needs brackets before it is multiplied."""

    text: str
    language: "Language"
    is_sum: bool = False

    def __str__(self) -> str:
        return f"({self.text})" if self.is_sum else self.text

    def _code(self, other: "Code | float") -> "Code":
        return other if isinstance(other, Code) else self.language.value(other)

    def __add__(self, other: "Code | float") -> "Code":
        return Code(f"{self.text} + {self._code(other)}", self.language, True)

    def __radd__(self, other: float) -> "Code":
        return self._code(other) + self

    def __sub__(self, other: "Code | float") -> "Code":
        return Code(f"{self.text} - {self._code(other)}", self.language, True)

    def __rsub__(self, other: float) -> "Code":
        return self._code(other) - self

    def __mul__(self, other: "Code | float") -> "Code":
        return Code(f"{self} * {self._code(other)}", self.language)


class Language(ABC):
    """The `Arithmetic` of steps, and the formula language, in text.

    A truth is the number 1 or 0, and a value that cannot be had spreads through everything that
    uses it, so that no gap turns into a premium.
    """

    nothing: ClassVar[str]

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @abstractmethod
    def literal(self, number: float) -> str:
        """Write a number in full."""

    @abstractmethod
    def quoted(self, text: str) -> str:
        """Write text as text."""

    @abstractmethod
    def column(self, name: str) -> str:
        """Refer to a column as it stands."""

    @abstractmethod
    def as_number(self, value: str) -> str:
        """Convert a column's value to a number, or to nothing if it is blank."""

    @abstractmethod
    def as_text(self, value: str) -> str:
        """Spell a value as a level; a blank is the empty text."""

    @abstractmethod
    def among(self, text: str, labels: Sequence[str]) -> str:
        """Write the condition that a spelt value is one of the labels."""

    @abstractmethod
    def choose(self, condition: str, chosen: str, otherwise: str) -> str:
        """Write a choice between two values."""

    @abstractmethod
    def truth(self, condition: str) -> str:
        """Turn a condition into 1 or 0."""

    @abstractmethod
    def extreme(self, name: str, first: str, second: str) -> str:
        """Write the ``minimum`` or ``maximum`` of two numbers."""

    @abstractmethod
    def floor(self, number: str) -> str:
        """Round down."""

    @abstractmethod
    def look_up(self, table: RatingTable) -> str:
        """Write a table's value for the risk."""

    @abstractmethod
    def total(self, amount: Code, policy: str) -> Code:
        """Write the sum over the units of a policy."""

    def value(self, source: Source) -> Code:
        """Write a number, a column or a table's value."""
        if not isinstance(source, str):
            return Code(self.literal(float(source)), self)
        if source in self.plan.tables:
            table = self.plan.tables[source]
            found = self.look_up(table)
            if source in self.plan.factors and any(
                it.kind == "linear, extend" for it in table.keys
            ):
                found = self.choose(f"{found} > 0", found, self.nothing)
            return Code(found, self)
        number = self.number(expression_of(source).tree)
        if source in self.plan.factors:
            number = self.choose(f"{number} >= 0", number, self.nothing)
        return Code(number, self)

    def at_least(self, amount: Code, bound: Code | float) -> Code:
        """Write the larger."""
        return Code(self.extreme("maximum", str(amount), str(amount._code(bound))), self)

    def at_most(self, amount: Code, bound: Code | float) -> Code:
        """Write the smaller."""
        return Code(self.extreme("minimum", str(amount), str(amount._code(bound))), self)

    def within(self, source: Source, low: float, high: float) -> Code:
        """Write a value, or nothing if it is outside the range."""
        value = str(self.value(source))
        inner = self.choose(f"{value} <= {self.literal(high)}", value, self.nothing)
        return Code(self.choose(f"{value} >= {self.literal(low)}", inner, self.nothing), self)

    def not_negative(self, factor: Code, step: str) -> Code:
        """Write a factor, or nothing if it is negative."""
        return Code(self.choose(f"{factor} >= 0", factor.text, self.nothing), self)

    @abstractmethod
    def rounded(self, amount: Code, decimals: int) -> Code:
        """Write rounding, halves away from zero."""

    def number(self, node: ast.expr) -> str:
        """Write an expression where a number is needed."""
        written = self.written(node)
        return self.as_number(written) if _may_be_text(node) else written

    def label(self, node: ast.expr) -> str:
        """Write an expression where a level is needed."""
        if not is_truth(node):
            return self.as_text(self.written(node))
        return self._where(node, self.quoted("True"), self.quoted("False"))

    def written(self, node: ast.expr) -> str:
        """Write an expression as it stands."""
        if (name := syntax.column_name(node)) is not None:
            return self.column(name)
        if isinstance(node, ast.Constant):
            value: Any = node.value
            return self.quoted(value) if isinstance(value, str) else self.literal(float(value))
        inner = syntax.operands(node)
        match node:
            case ast.BinOp(op=ast.BitAnd()) | ast.BoolOp(op=ast.And()):
                return reduce(self._both, map(self.number, inner))
            case ast.BinOp(op=ast.BitOr()) | ast.BoolOp(op=ast.Or()):
                return f"(1 - {reduce(self._both, (f'(1 - {self.number(it)})' for it in inner))})"
            case ast.BinOp(op=sign):
                return self._arithmetic(sign, *map(self.number, inner))
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return f"(1 - {self.number(inner[0])})"
            case ast.UnaryOp(op=sign):
                return f"(0 {'-' if isinstance(sign, ast.USub) else '+'} {self.number(inner[0])})"
            case ast.Compare(ops=[ast.In() | ast.NotIn() as sign], comparators=[choices]):
                wanted = cast(Sequence[object], syntax.literal(choices))
                return self._is_among(inner[0], wanted, isinstance(sign, ast.In))
            case ast.Compare(ops=signs):
                pairs = zip(signs, pairwise(inner), strict=True)
                return reduce(self._both, (self._compare(sign, *pair) for sign, pair in pairs))
        return self._call(cast(ast.Call, node))

    def is_blank(self, node: ast.expr) -> str:
        """Write the condition that an expression is blank."""
        return f"{self.as_text(self.written(node))} = {self.quoted('')}"

    def is_false(self, truth: str) -> str:
        """Write the condition that a truth is known and false."""
        return f"{truth} = 0"

    def _both(self, first: str, second: str) -> str:
        either = self.choose(self.is_false(second), "0", f"({first} * {second})")
        return self.choose(self.is_false(first), "0", either)

    def _arithmetic(self, sign: ast.operator, left: str, right: str) -> str:
        if isinstance(sign, ast.Pow):
            return f"POWER({left}, {right})"
        if isinstance(sign, ast.Div):
            return f"({self.literal(1)} * {left} / {right})"
        if isinstance(sign, ast.FloorDiv | ast.Mod):
            times = self.floor(f"{self.literal(1)} * {left} / {right}")
            return times if isinstance(sign, ast.FloorDiv) else f"({left} - {right} * {times})"
        return f"({left} {_SIGNS[type(sign)]} {right})"

    def _is_among(self, node: ast.expr, wanted: Sequence[object], inside: bool) -> str:
        found = self.truth(self.among(self.label(node), [level_label(it) for it in wanted]))
        return self.choose(self.is_blank(node), self.nothing, found if inside else f"(1 - {found})")

    def _compare(self, sign: ast.cmpop, left: ast.expr, right: ast.expr) -> str:
        equality = isinstance(sign, ast.Eq | ast.NotEq)
        for one, other in ((left, right), (right, left)):
            if isinstance(other, ast.Constant) and isinstance(other.value, str):
                if equality:
                    return self._is_among(one, [other.value], isinstance(sign, ast.Eq))
                raise _untranslatable(left, "compares dates")
        if equality and _may_be_text(left) and _may_be_text(right):
            raise _untranslatable(left, "is compared with a column that may hold text")
        return self.truth(f"{self.number(left)} {_SIGNS[type(sign)]} {self.number(right)}")

    def _where(self, condition: ast.expr, chosen: str, otherwise: str) -> str:
        truth = self.number(condition)
        return self.choose(
            f"{truth} = 1", chosen, self.choose(f"{truth} = 0", otherwise, self.nothing)
        )

    def _call(self, call: ast.Call) -> str:
        name, (first, *rest) = str(syntax.function_name(call)), call.args
        textual = any(map(_holds_text, rest)) or all(map(_may_be_text, rest))
        branch = self.label if textual else self.number
        if name == "I":
            return self.written(first)
        if name == "is_blank":
            return self.truth(self.is_blank(first))
        if name == "fill_blank":
            return self.choose(self.is_blank(first), branch(rest[0]), branch(first))
        if name == "where":
            return self._where(first, *map(branch, rest))
        number = self.number(first)
        if name in ("minimum", "maximum", "clip"):
            limits = ("maximum", "minimum") if name == "clip" else (name,)
            for limit, bound in zip(limits, rest, strict=True):
                if not syntax.is_none(bound):
                    number = self.extreme(limit, number, self.number(bound))
            return number
        if name in ("log", "log1p"):
            return self.log(number if name == "log" else f"(1 + {number})")
        return f"{name.upper()}({number})"

    def log(self, number: str) -> str:
        """Write the natural logarithm, or nothing for a number that has none."""
        return f"LN({self.choose(f'{number} > 0', number, self.nothing)})"


def _holds_text(node: ast.expr) -> bool:
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str)
    return isinstance(node, ast.Call) and any(map(_holds_text, _branches(node)))


def _branches(call: ast.Call) -> list[ast.expr]:
    """Give the arguments that a call may hand on unchanged."""
    name = syntax.function_name(call)
    return call.args[1:] if name == "where" else call.args * (name in ("I", "fill_blank"))


def _may_be_text(node: ast.expr) -> bool:
    if syntax.column_name(node) is not None or _holds_text(node):
        return True
    return isinstance(node, ast.Call) and any(map(_may_be_text, _branches(node)))


def is_truth(node: ast.expr) -> bool:
    """Tell whether an expression gives true or false."""
    match node:
        case ast.Call(func=ast.Name(id="I"), args=[inner]):
            return is_truth(inner)
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) | ast.UnaryOp(op=ast.Not() | ast.Invert()):
            return True
    return isinstance(node, ast.Compare | ast.BoolOp) or syntax.function_name(node) == "is_blank"


def _untranslatable(node: ast.expr, fault: str) -> RatewrightError:
    return RatewrightError(
        f"In the plan, '{ast.unparse(node)}' {fault}, which SQL and spreadsheets do differently. "
        "Work it out as a column of the data and rate on that, or export to .csv or .json."
    )
