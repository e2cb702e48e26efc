"""One term of a fit, read at the rows of a rating table."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, matching_columns
from ratewright.data.levels import MISSING_LEVEL, level_label, natural_order
from ratewright.errors import RatewrightError
from ratewright.features.design import Term
from ratewright.features.expressions import Expression
from ratewright.features.layout import term_basis
from ratewright.features.reading import Table, read_variable
from ratewright.features.variables import Cells, Factor, Number, Spline
from ratewright.models.engine.estimation import UNBOUNDED
from ratewright.models.fit import Fit
from ratewright.plans import axes
from ratewright.plans.keys import ALL_OTHER, Key, Levels
from ratewright.plans.tabulation import Span
from ratewright.plans.variables import variable_for

Rows = Mapping[str, pd.Series]


class Effect:
    """A term's log factor as a function of rating variables, with any controls held.

    Attributes
    ----------
    keys : list of Key
        The levels or bands on which it depends.
    spans : dict
        For each number on which it depends, by its code in the formula: where to tabulate it.
    held : list of str
        Each control in words.
    """

    def __init__(
        self,
        fit: Fit,
        term: Term,
        controls: Mapping[str, Any],
        ranges: Mapping[str, tuple[float, float]],
    ) -> None:
        self.fit, self.term, self.controls = fit, term, controls
        self.keys: list[Key] = []
        self.spans: dict[str, Span] = {}
        self.held: list[str] = []
        self._fixed: dict[Any, Any] = {}
        self._factors: dict[str, axes.FactorKey] = {}
        self._on_raw_column: set[str] = set()
        for variable in term.variables:
            if isinstance(variable, Cells):
                self._add_cells(variable)
            elif self._is_control(variable.expression):
                self._hold(variable)
            elif isinstance(variable, Factor):
                self._factors[variable.code] = axes.key_for(variable)
                self.keys.append(self._factors[variable.code].key)
        for variable in term.variables:
            if isinstance(variable, Number | Spline) and variable.code not in self._fixed:
                self._add_number(variable, ranges)

    @property
    def is_sparse(self) -> bool:
        """Whether it lists some cells of several keys, and is 0 on the rest."""
        return self.term.is_credibility and len(self.keys) > 1

    @property
    def variables(self) -> list[str]:
        """The rating variables of its table."""
        numbers = dict.fromkeys(span.variable for span in self.spans.values())
        return list(dict.fromkeys(key.variable for key in self.keys) | numbers)

    def _is_control(self, expression: Expression) -> bool:
        marked = [bool(matching_columns(self.controls, name)) for name in expression.columns]
        if any(marked) and not all(marked):
            raise RatewrightError(
                f"'{expression.text}' mixes a control with a rating variable, so neither can be "
                "set apart. Fit them as separate terms, or as an interaction a:b."
            )
        return all(marked)

    def _stated(self, expression: Expression) -> pd.DataFrame | None:
        row = {
            it: self.controls[matching_columns(self.controls, it)[0]] for it in expression.columns
        }
        return None if None in row.values() else pd.DataFrame([row])

    def _hold(self, variable: Factor | Number | Spline) -> None:
        stated = self._stated(variable.expression)
        if not isinstance(variable, Factor):
            value = variable.mean if stated is None else variable.expression.numbers(stated)[0]
            words = f"{'its mean, ' * (stated is None)}{value:.6g}"
        else:
            codes: Any = (
                [variable.base] if stated is None else read_variable(variable, Table(stated)).codes
            )
            value = codes[0]
            if value is None:
                raise RatewrightError(
                    f"'{variable.name}' has no base level. Say where to hold it, as in "
                    f"controls={{'{variable.expression.columns[0]}': '{variable.levels[-1]}'}}."
                )
            words = variable.levels[value]
        self._fixed[variable.code] = value
        self.held.append(f"{variable.expression.label} is not rated on: it is held at {words}.")

    def _add_cells(self, cells: Cells) -> None:
        for at, expression in enumerate(cells.expressions):
            if self._is_control(expression):
                stated = self._stated(expression)
                label = ALL_OTHER if stated is None else level_label(expression.evaluate(stated)[0])
                self._fixed[cells.code, at] = label
                words = "no effect" if stated is None else label
                self.held.append(f"{expression.label} is not rated on: it is held at {words}.")
                continue
            labels = {cell[at] for cell in cells.cells}
            labels |= (
                {MISSING_LEVEL} if cells.blank_is_level and len(cells.expressions) == 1 else set()
            )
            listing = (*natural_order(labels), ALL_OTHER)
            self.keys.append(Levels(variable_for(expression.tree), listing, cells.blank_is_level))

    def _add_number(
        self, number: Number | Spline, ranges: Mapping[str, tuple[float, float]]
    ) -> None:
        expression, bounds = number.expression, (number.low, number.high)
        corners = list(bounds) if isinstance(number, Spline) else []
        name = variable_for(expression.tree)
        raw_corners = [axes.raw_value(expression.tree, corner) for corner in corners]
        if axes.is_continuous(expression) and expression.columns[0] in ranges:
            self._on_raw_column.add(number.code)
            name, bounds = axes.raw_variable(expression), ranges[expression.columns[0]]
            corners = [*filter(math.isfinite, raw_corners), *axes.kinks(expression.tree)]
        if name in (key.variable for key in self.keys):
            # A table cannot have both bands of a column and points of it under one name.
            inner = Expression.of_column(expression.columns[0]).text
            name = f"I({inner if number.code in self._on_raw_column else name})"
        self.spans[number.code] = Span(name, *bounds, tuple(corners))

    def cells(self) -> list[tuple[str, ...]]:
        """Give the cells that a credibility term lists, by its `keys`."""
        cells = self.term.variables[0]
        assert isinstance(cells, Cells)
        held = {at: label for (_, at), label in self._fixed.items()}
        return [
            tuple(label for at, label in enumerate(cell) if at not in held)
            for cell in cells.cells
            if all(cell[at] == label for at, label in held.items())
        ]

    def at(self, rows: Rows, count: int) -> Floats:
        """Give the log factor for each row, or NaN where the fit has no finite estimate."""
        positions, sizes, supports = [], [], {}
        for variable in self.term.variables:
            if isinstance(variable, Number | Spline):
                values = self._numbers(variable, rows, count)
                defined = np.isfinite(values)
                distinct, found = np.unique(np.where(defined, values, 0), return_inverse=True)
                supports[variable.code] = distinct
                positions.append(np.where(defined, found, -1))
                sizes.append(len(distinct))
            else:
                positions.append(self._levels(variable, rows, count))
                sizes.append(len(variable.levels) + isinstance(variable, Cells))
        wanted = np.ravel_multi_index(tuple(positions), sizes, mode="clip", order="F")
        basis = term_basis(self.term, supports)[wanted]
        unbounded = abs(basis) @ np.isin(self.fit.statuses[self.term.columns], UNBOUNDED) > 0
        unknown = unbounded | (np.min(positions, axis=0) < 0)
        return np.where(unknown, np.nan, basis @ self.fit.estimates[self.term.columns])

    def _numbers(self, number: Number | Spline, rows: Rows, count: int) -> Floats:
        if number.code in self._fixed:
            return np.full(count, self._fixed[number.code])
        values = rows[self.spans[number.code].variable].to_numpy(dtype=float)
        if number.code not in self._on_raw_column:
            return np.asarray(values)
        return number.expression.numbers(pd.DataFrame({number.expression.columns[0]: values}))

    def _levels(self, variable: Factor | Cells, rows: Rows, count: int) -> Any:
        if variable.code in self._fixed:
            return np.full(count, self._fixed[variable.code])
        if isinstance(variable, Factor):
            key, levels = self._factors[variable.code]
            return levels[key.locate(rows[key.variable])]
        keys = iter(self.keys)
        columns: list[Sequence[str]] = [
            [self._fixed[variable.code, at]] * count
            if (variable.code, at) in self._fixed
            else rows[next(keys).variable].tolist()
            for at in range(len(variable.expressions))
        ]
        return variable.positions(list(zip(*columns, strict=True)))[:-1]
