"""Read each variable of a formula off one table, as codes into its distinct values."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, as_numbers, find_column, name_rows, refuse_rows
from ratewright.data.levels import MISSING_LEVEL, code_levels, code_type
from ratewright.errors import RatewrightError, listed, suggestion, warn
from ratewright.features.design import MOST_COLUMNS, too_many_columns
from ratewright.features.expressions import NUMBERS_AS_OBJECTS, Expression
from ratewright.features.formula import Piece
from ratewright.features.partitions import ROWS_WORTH_THREADS, in_threads
from ratewright.features.variables import (
    OTHER_LEVEL,
    Cells,
    Codes,
    Factor,
    Number,
    Variable,
    band_codes,
)

#: A slope on so few distinct numbers is cheaper as part of a merged code than as a dense column.
FEW_NUMBERS = 16

Unseen = Literal["error", "base"]


@dataclass
class Table:
    """A DataFrame whose columns are coded as levels at most once."""

    frame: pd.DataFrame
    _coded: dict[str, tuple[Codes, list[str]]] = field(default_factory=dict)

    def levels(self, expression: Expression) -> tuple[Codes, list[str]]:
        """Give each row's code, -1 for a blank, and the labels."""
        if expression.label not in self._coded:
            self._coded[expression.label] = code_levels(expression.evaluate(self.frame))
        return self._coded[expression.label]

    def blanks(self, names: Sequence[str]) -> dict[str, Any]:
        """Mark the blank rows of each of the columns that has any."""

        def mark(name: str) -> Any:
            column = find_column(self.frame, name)
            if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
                return None
            if column.dtype.kind in "iufbM":
                blank = column.isna().to_numpy()
            else:
                blank = self.levels(Expression.of_column(name))[0] < 0
            return blank if blank.any() else None

        marks = in_threads(mark, names, len(self.frame) > ROWS_WORTH_THREADS)
        return {name: blank for name, blank in zip(names, marks, strict=True) if blank is not None}


@dataclass(frozen=True)
class Reading:
    """One variable on one table: `codes` into `distinct` (-1 for a blank), or dense `values`."""

    codes: Codes | None = None
    distinct: Any = None
    values: Floats | None = None
    numeric: bool = False
    floats: bool = False
    #: The level that patsy and R would put first, and whether the order of levels was declared.
    first: str | None = None
    declared: tuple[str, ...] = ()

    def numbers(self) -> Floats:
        """Give the value of each row."""
        return self.values if self.values is not None else self.distinct[self.codes]


def check_blank_free(table: Table, names: Sequence[str], remedy: str) -> None:
    """Refuse a blank in any of the columns."""
    for name, blank in table.blanks(names).items():
        refuse_rows(table.frame.index, blank, f"Column '{name}' is blank", remedy)


def finite_numbers(expression: Expression, frame: pd.DataFrame, blanks: bool = False) -> Floats:
    """Evaluate to numbers, refusing log(0) and the like; `blanks` lets blank columns through."""
    values = expression.numbers(frame)
    if not np.isfinite(values).all():
        impossible = ~np.isfinite(values)
        if blanks:
            for blank in Table(frame).blanks(expression.columns).values():
                impossible &= ~blank
        refuse_rows(
            frame.index,
            impossible,
            f"'{expression.label}' is infinite or undefined",
            "Correct or remove those rows, or bound the value, as in log(maximum(x, 1)).",
        )
    return values


def _distinct_numbers(values: Floats) -> Reading:
    codes, distinct = pd.factorize(values)
    return Reading(codes.astype(code_type(len(distinct))), distinct, numeric=True)


def _read_number(values: Floats) -> Reading:
    if len(np.unique(values[:: max(len(values) // 500, 1)])) <= FEW_NUMBERS:
        return _distinct_numbers(values)
    return Reading(values=values, numeric=True)


def _read_levels(table: Table, expression: Expression, column: pd.Series) -> Reading:
    if column.dtype.kind == "f" and expression.column is None:
        finite_numbers(expression, table.frame, blanks=True)
    codes, labels = table.levels(expression)
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = code_levels(pd.Categorical(*[column.dtype.categories] * 2, ordered=True))[1]
        present = set(labels)
        first = next((label for label in order if label in present), None)
        declared = tuple(order) if column.dtype.ordered else ()
        floats = column.dtype.categories.dtype.kind == "f"
        return Reading(codes, labels, first=first, declared=declared, floats=floats)
    first = None if column.dtype.kind in "iuf" else min(labels, default=None)
    return Reading(codes, labels, first=first, floats=column.dtype.kind == "f")


def _read_cells(table: Table, expressions: Sequence[Expression], blank_is_level: bool) -> Reading:
    codes: Any = np.zeros(len(table.frame), dtype=np.int64)
    cells: list[tuple[str, ...]] = [()]
    for expression in expressions:
        key_codes, labels = table.levels(expression)
        if not blank_is_level:
            problem = f"'{expression.label}' is blank or undefined"
            refuse_rows(table.frame.index, key_codes < 0, problem, "Correct or remove them.")
        labels = [MISSING_LEVEL, *labels]
        codes, pairs = pd.factorize(codes * len(labels) + key_codes + 1)
        cells = [(*cells[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs]
    return Reading(codes.astype(code_type(len(cells))), cells)


def _holds_numbers(column: pd.Series, name: str) -> bool:
    """Decide whether a bare column is a slope or a factor."""
    if column.dtype.kind in "mM":
        raise RatewrightError(
            f"Column '{name}' holds dates. Derive a year or an age from it, or write C({name}) "
            "for a level per date."
        )
    if column.dtype == object:
        held = pd.api.types.infer_dtype(column)
        if held in ("mixed", "mixed-integer"):
            try:
                as_numbers(column, name)
            except RatewrightError as error:
                raise RatewrightError(f"{error} If they are codes, write C({name}).") from None
        return held in NUMBERS_AS_OBJECTS
    return bool(pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "b")


def read_piece(piece: Piece, table: Table, blank_is_level: bool) -> Reading:
    """Read a variable that is yet to be learned."""
    expression = piece.expressions[0]
    if piece.function == "cred":
        return _read_cells(table, piece.expressions, blank_is_level)
    if piece.function == "band":
        values = finite_numbers(expression, table.frame, blanks=blank_is_level)
        edges = piece.options["edges"]
        if isinstance(edges, int):
            return _distinct_numbers(values)
        return Reading(*band_codes(values, edges))
    if piece.function in ("bs", "cr"):
        return _distinct_numbers(finite_numbers(expression, table.frame))
    column = expression.evaluate(table.frame)
    if not piece.function and _holds_numbers(column, expression.label):
        values = as_numbers(column, expression.label)
        if not np.isfinite(values).all():
            remedy = f"A slope has no Missing level: use band({piece.code}, ...), or fill them in."
            check_blank_free(table, expression.unguarded_columns, remedy)
            finite_numbers(expression, table.frame)
        return _read_number(values)
    if piece.function != "group" and column.dtype.kind in "iuf" and len(column) > MOST_COLUMNS:
        # Refuse a key used as a factor before millions of labels are spelt.
        sample = column.iloc[:: max(len(column) // (3 * MOST_COLUMNS), 1)]
        if sample.iloc[:2000].nunique() > 500 and sample.nunique() > MOST_COLUMNS:
            raise too_many_columns(piece.code, column.nunique())
    reading = _read_levels(table, expression, column)
    if not blank_is_level and expression.column is None:
        problem = f"'{expression.label}' is blank or undefined"
        refuse_rows(table.frame.index, np.less(reading.codes, 0), problem, "Correct those rows.")  # type: ignore[arg-type]
    return reading


def recode(reading: Reading, variable: Factor | Cells) -> Codes:
    """Turn a reading's own codes into positions among a variable's levels; -1 where unknown."""
    codes, labels = reading.codes, reading.distinct
    assert codes is not None
    if isinstance(variable, Factor) and variable.edges is not None and reading.numeric:
        bands, labels = band_codes(np.append(reading.distinct, np.nan), variable.edges)
        codes = bands[codes]
    positions = variable.positions(labels)
    unchanged = positions[-1] < 0 and np.array_equal(positions[:-1], np.arange(len(labels)))
    return codes if unchanged else positions[codes]


def read_variable(variable: Variable, table: Table, unseen: Unseen = "error") -> Reading:
    """Read a learned variable off new rows. Level codes are positions among its own levels."""
    if isinstance(variable, Cells):
        cells = _read_cells(table, variable.expressions, variable.blank_is_level)
        return Reading(recode(cells, variable))
    if not isinstance(variable, Factor):
        values = finite_numbers(variable.expression, table.frame)
        return _read_number(values) if isinstance(variable, Number) else _distinct_numbers(values)
    if variable.edges is None:
        reading = Reading(*table.levels(variable.expression))
    else:
        values = finite_numbers(variable.expression, table.frame, blanks=True)
        reading = Reading(*band_codes(values, variable.edges))
    codes = recode(reading, variable)
    if (unknown := codes < 0).any():
        codes = _place_unseen(variable, reading, codes, unknown, table.frame.index, unseen)
    return Reading(codes)


def _place_unseen(
    factor: Factor, reading: Reading, codes: Codes, unknown: Any, index: pd.Index, unseen: Unseen
) -> Codes:
    assert reading.codes is not None
    labels = [
        [*reading.distinct, "(blank)"][code] for code in np.unique(reading.codes[unknown])[:99]
    ]
    problem = (
        f"'{factor.name}' has {listed(labels)} in {name_rows(index, unknown)}, which the model "
        "was not fitted on."
    )
    if factor.pools_unseen and (reading.codes[unknown] >= 0).all():
        stand_in = factor.levels.index(OTHER_LEVEL)
    elif unseen == "base" and factor.base is not None:
        stand_in = factor.base
    else:
        hint = suggestion(labels[0], factor.levels[:2000])
        raise RatewrightError(
            f'{problem} {hint} Correct the data, refit, or pass unseen="base" to rate such rows at '
            "the base level."
        )
    warn(f"{problem} They are rated as '{factor.levels[stand_in]}'.")
    return np.where(unknown, stand_in, codes).astype(code_type(len(factor.levels)))


def required_columns(
    pieces: Mapping[str, Piece], frame: pd.DataFrame, levels: bool, factors: Collection[str] = ()
) -> list[str]:
    """List the columns that may not be blank; with `levels`, factors and bands may be.

    `factors` are the codes that were learned as factors, whatever type this table gives them.
    """

    def takes_blanks(piece: Piece) -> bool:
        if piece.function:
            return piece.function not in ("bs", "cr")
        name = piece.expressions[0].column
        return name is not None and (
            piece.code in factors or not _holds_numbers(find_column(frame, name), name)
        )

    strict = [piece for piece in pieces.values() if not (levels and takes_blanks(piece))]
    names = (
        name for piece in strict for each in piece.expressions for name in each.unguarded_columns
    )
    return list(dict.fromkeys(names))
