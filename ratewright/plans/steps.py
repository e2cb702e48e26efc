"""The steps of a rating algorithm.

Each step is written once, against `Arithmetic`, and so gives the same premium in NumPy, in SQL
and in a spreadsheet.
"""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from numbers import Real
from typing import Any, ClassVar, Literal, Protocol

from ratewright.data.arguments import number, numbers, several, share, whole_number
from ratewright.errors import RatewrightError

__all__ = [
    "Add",
    "Credits",
    "Load",
    "Maximum",
    "Minimum",
    "Multiply",
    "Round",
    "Schedule",
    "SumUnits",
]

Source = str | float
"""A table's name; else a column's name or a call such as ``I(payroll / 100)``; or a number."""


class Arithmetic(Protocol):
    """What a step may do besides add, subtract, multiply and divide."""

    def value(self, source: Source) -> Any:
        """Give a source's value."""

    def at_least(self, amount: Any, bound: Any) -> Any:
        """Give the larger."""

    def at_most(self, amount: Any, bound: Any) -> Any:
        """Give the smaller."""

    def within(self, source: Source, low: float, high: float) -> Any:
        """Give a source's value, refusing one outside the range."""

    def not_negative(self, factor: Any, step: str) -> Any:
        """Give a step's factor, refusing one that would make the premium negative."""

    def rounded(self, amount: Any, decimals: int) -> Any:
        """Round, halves away from zero."""

    def total(self, amount: Any, policy: str) -> Any:
        """Give each row the sum over the rows of its policy."""


def _spelt(source: Source) -> str:
    return source if isinstance(source, str) else f"{source:,.12g}"


@dataclass(frozen=True)
class BaseStep(ABC):
    """One operation on the running premium. `label` names it in traces and exhibits."""

    __pydantic_config__: ClassVar[Any] = {"extra": "forbid"}

    label: str | None = field(default=None, kw_only=True)

    def _checked(self, source: Any) -> Source:
        """Give a source as the plain text or number that a file can hold."""
        if isinstance(source, str):
            return str(source)
        if isinstance(source, Real) and math.isfinite(source):
            return float(source)
        raise RatewrightError(
            f"{type(self).__name__} takes the name of a table or column, or a number, "
            f"not {source!r}."
        )

    @property
    def sources(self) -> Sequence[Source]:
        """The tables, columns and numbers that the step reads."""
        return ()

    @property
    def description(self) -> str:
        """The step in words."""
        return self.label or self._words()

    @abstractmethod
    def _words(self) -> str:
        """Describe the step when it has no label."""

    def operand(self, arithmetic: Arithmetic) -> Any:
        """Give the factor or amount that the step applies, if it has one."""
        return arithmetic.value(self.sources[0]) if self.sources else None

    def apply(self, running: Any, operand: Any, arithmetic: Arithmetic) -> Any:
        """Give the premium after the step."""
        return running * operand


@dataclass(frozen=True)
class Multiply(BaseStep):
    """Multiply by a table's factor, a column (an experience modification, say) or a number."""

    factor: Source
    step: Literal["multiply"] = field(default="multiply", kw_only=True, repr=False)

    def __post_init__(self) -> None:
        vars(self)["factor"] = factor = self._checked(self.factor)
        if not isinstance(factor, str) and factor <= 0:
            raise RatewrightError(f"Multiply takes a factor (0.9 for 10% off), not {factor:g}.")

    @property
    def sources(self) -> Sequence[Source]:
        """The factor."""
        return (self.factor,)

    def _words(self) -> str:
        return f"Multiply by {_spelt(self.factor)}"


@dataclass(frozen=True)
class _Summed(BaseStep):
    items: Sequence[Source]
    cap: float | None = None
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        items = tuple(map(self._checked, several(self.items)))
        ranges = {item: numbers(it, f"The range of '{item}'") for item, it in self.ranges.items()}
        ordered = all(ends.shape == (2,) and ends[0] <= ends[1] for ends in ranges.values())
        if not items or not set(ranges) <= set(items) or not ordered:
            raise RatewrightError(
                f"{type(self).__name__} needs at least one item, and ranges for those items only, "
                "each as (lowest, highest)."
            )
        vars(self).update(
            items=items,
            cap=None if self.cap is None else share(self.cap, "cap"),
            ranges={item: tuple(ends.tolist()) for item, ends in ranges.items()},
        )

    @property
    def sources(self) -> Sequence[Source]:
        """The items that are added."""
        return self.items

    def _sum(self, arithmetic: Arithmetic) -> Any:
        values = (
            arithmetic.within(item, *self.ranges[str(item)])
            if item in self.ranges
            else arithmetic.value(item)
            for item in self.items
        )
        total = reduce(operator.add, values)
        if self.cap is None:
            return total
        return arithmetic.at_most(arithmetic.at_least(total, -self.cap), self.cap)

    def _guarded(self, factor: Any, arithmetic: Arithmetic) -> Any:
        # A cap is at most 100%, so a capped factor is never negative.
        return arithmetic.not_negative(factor, self.description) if self.cap is None else factor

    def _sum_words(self) -> str:
        capped = "" if self.cap is None else f", capped at {self.cap * 100:g}%"
        return " + ".join(map(_spelt, self.items)) + capped


@dataclass(frozen=True)
class Credits(_Summed):
    """Multiply by ``1 - sum(items)``: discounts that add up, where 0.2 is 20% off.

    The sum is held within `cap` either way. An item outside its entry in `ranges` is refused.
    """

    step: Literal["credits"] = field(default="credits", kw_only=True, repr=False)

    def _words(self) -> str:
        return f"Credit {self._sum_words()}"

    def operand(self, arithmetic: Arithmetic) -> Any:
        """Give one less the capped sum."""
        return self._guarded(1 - self._sum(arithmetic), arithmetic)


@dataclass(frozen=True)
class Schedule(_Summed):
    """Multiply by ``1 + sum(items)``: schedule rating, with debits positive and credits negative.

    The sum is held within `cap` either way. An item outside its entry in `ranges` is refused.
    """

    step: Literal["schedule"] = field(default="schedule", kw_only=True, repr=False)

    def _words(self) -> str:
        return f"Modify by {self._sum_words()}"

    def operand(self, arithmetic: Arithmetic) -> Any:
        """Give one plus the capped sum."""
        return self._guarded(1 + self._sum(arithmetic), arithmetic)


@dataclass(frozen=True)
class _Amount(BaseStep):
    amount: Source

    def __post_init__(self) -> None:
        vars(self)["amount"] = self._checked(self.amount)

    @property
    def sources(self) -> Sequence[Source]:
        """The amount."""
        return (self.amount,)

    def _words(self) -> str:
        return f"{type(self).__name__} {_spelt(self.amount)}"


@dataclass(frozen=True)
class Add(_Amount):
    """Add a flat charge, a fee or a fixed expense."""

    step: Literal["add"] = field(default="add", kw_only=True, repr=False)

    def apply(self, running: Any, operand: Any, arithmetic: Arithmetic) -> Any:
        """Give the premium after the step."""
        return running + operand


@dataclass(frozen=True)
class Minimum(_Amount):
    """Raise the premium to a minimum."""

    step: Literal["minimum"] = field(default="minimum", kw_only=True, repr=False)

    def apply(self, running: Any, operand: Any, arithmetic: Arithmetic) -> Any:
        """Give the premium after the step."""
        return arithmetic.at_least(running, operand)


@dataclass(frozen=True)
class Maximum(_Amount):
    """Hold the premium to a maximum, such as ``I(1.15 * expiring_rate)``."""

    step: Literal["maximum"] = field(default="maximum", kw_only=True, repr=False)

    def apply(self, running: Any, operand: Any, arithmetic: Arithmetic) -> Any:
        """Give the premium after the step."""
        return arithmetic.at_most(running, operand)


@dataclass(frozen=True, kw_only=True)
class Load(BaseStep):
    """Load a loss cost: ``(running + fixed_expense) / (1 - variable_expense - profit)``.

    `fixed_expense` is an amount per unit of exposure; the other two are shares of premium.
    """

    fixed_expense: float = 0.0
    variable_expense: float = 0.0
    profit: float = 0.0
    step: Literal["load"] = field(default="load", repr=False)

    def __post_init__(self) -> None:
        vars(self).update(
            fixed_expense=number(self.fixed_expense, "fixed_expense", sign="non-negative"),
            variable_expense=number(self.variable_expense, "variable_expense", sign="non-negative"),
            profit=number(self.profit, "profit"),
        )
        if self.variable_expense + self.profit >= 1:
            raise RatewrightError(
                f"variable_expense={self.variable_expense:g} and profit={self.profit:g} take all "
                "of the premium. Give them as shares of it: 0.25 is 25%."
            )

    def _words(self) -> str:
        fixed = f"{_spelt(self.fixed_expense)} fixed, " if self.fixed_expense else ""
        shares = f"{self.variable_expense * 100:g}% expense, {self.profit * 100:g}% profit"
        return f"Load for {fixed}{shares}"

    def operand(self, arithmetic: Arithmetic) -> Any:
        """Give the multiplier for variable expense and profit."""
        return arithmetic.value(1 / (1 - self.variable_expense - self.profit))

    def apply(self, running: Any, operand: Any, arithmetic: Arithmetic) -> Any:
        """Give the premium after the step."""
        return (running + self.fixed_expense if self.fixed_expense else running) * operand


@dataclass(frozen=True)
class Round(BaseStep):
    """Round, halves up, to `decimals` places: 2 is the cent, 0 the dollar, -1 ten dollars."""

    decimals: int = 0
    step: Literal["round"] = field(default="round", kw_only=True, repr=False)

    def __post_init__(self) -> None:
        name = "The number of decimal places (2 for cents)"
        vars(self)["decimals"] = whole_number(self.decimals, name, at_least=-9, at_most=9)

    def _words(self) -> str:
        return f"Round to the nearest {10.0**-self.decimals:,.{max(self.decimals, 0)}f}"

    def apply(self, running: Any, operand: Any, arithmetic: Arithmetic) -> Any:
        """Give the premium after the step."""
        return arithmetic.rounded(running, self.decimals)


@dataclass(frozen=True)
class SumUnits(BaseStep):
    """Add up the rows (classes, cars, nurses) that share a value of the column `policy`.

    Later steps apply once to the policy. Its rate is then shared among its rows in proportion
    to their amounts before the sum, so that the rows still add up to the policy's premium.
    """

    policy: str
    step: Literal["sum_units"] = field(default="sum_units", kw_only=True, repr=False)

    def _words(self) -> str:
        return f"Sum over the units of each {self.policy}"

    def apply(self, running: Any, operand: Any, arithmetic: Arithmetic) -> Any:
        """Give the premium after the step."""
        return arithmetic.total(running, self.policy)


Step = Multiply | Credits | Schedule | Add | Minimum | Maximum | Load | Round | SumUnits


def advance(
    step: Step, running: Any, operand: Any, arithmetic: Arithmetic, round_each: int | None
) -> Any:
    """Apply a step, then the rounding that follows every step."""
    running = step.apply(running, operand, arithmetic)
    if round_each is None or isinstance(step, Round):
        return running
    return arithmetic.rounded(running, round_each)
