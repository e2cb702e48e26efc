"""Put rows into the levels of a table: a column's values, its bands, or a model's own levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.arguments import several
from ratewright.data.columns import (
    Floats,
    find_column,
    matching_columns,
    number_column,
    require_rows,
)
from ratewright.data.levels import MISSING_LEVEL, natural_order
from ratewright.errors import RatewrightError
from ratewright.features.expressions import Expression
from ratewright.features.formula import parse_formula
from ratewright.features.learning import Choices, equal_exposure_edges, learn
from ratewright.features.reading import Table, read_piece
from ratewright.features.tallies import tally
from ratewright.features.variables import Codes, Factor, band_codes

#: A number with more distinct values than this is cut into `BANDS` of about equal exposure.
MOST_VALUES = 30
BANDS = 12


@dataclass(frozen=True)
class Grouping:
    """A way to give every row a level. Blanks make the level ``Missing``."""

    name: str
    expression: Expression
    edges: Sequence[float] | None = None
    groups: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_factor(cls, factor: Factor) -> "Grouping":
        """Take a model's factor, with its bands and pooled levels."""
        return cls(factor.name, factor.expression, factor.edges, factor.groups)

    @classmethod
    def of(cls, text: str, table: Table, exposure: Floats | None) -> "Grouping":
        """Take a column's name, or a term such as ``band(age, [25, 50])`` or ``C(code)``."""
        frame = table.frame
        if matching_columns(frame.columns, text) or not set(str(text)) & set("(<>=*/+"):
            name = str(find_column(frame, text).name)
            return cls.of_values(Expression.of_column(name), frame, exposure)
        formula = parse_formula(f"response ~ {text}")
        piece = next(iter(formula.pieces.values()), None)
        if (
            len(formula.pieces) != 1
            or piece is None
            or piece.function not in ("", "C", "band", "group")
        ):
            raise RatewrightError(
                f"'{text}' gives no levels. Give a column, or one C(...), band(...), "
                "group(...) or I(...) term."
            )
        if not piece.function:
            return cls.of_values(piece.expressions[0], frame, exposure)
        readings = {piece.code: read_piece(piece, table, True)}
        tallies = list(tally(readings, exposure, (None, None), threads=False).values())
        factor = learn(piece, piece.name, tallies, Choices(blank_is_level=True))
        assert isinstance(factor, Factor)
        return cls.of_factor(factor)

    @classmethod
    def of_values(
        cls, expression: Expression, frame: pd.DataFrame, exposure: Floats | None
    ) -> "Grouping":
        """Take each value as a level, unless they are numbers and many."""
        if expression.evaluate(frame).dtype.kind in "iuf":
            codes, values = pd.factorize(expression.numbers(frame), sort=True)
            if len(values) > MOST_VALUES:
                sums = np.bincount(codes + 1, exposure)[1:]
                finite = np.isfinite(values)
                edges = equal_exposure_edges(values[finite], sums[finite], BANDS)
                return cls(expression.label, expression, edges)
        return cls(expression.label, expression)

    def codes(self, table: Table) -> tuple[Codes, list[str]]:
        """Give each row's position among the labels, and the labels, some perhaps unused."""
        if self.edges is None:
            codes, own = table.levels(self.expression)
        else:
            codes, own = band_codes(self.expression.numbers(table.frame), self.edges)
        pooled = [self.groups.get(label, label) for label in [*own, MISSING_LEVEL]]
        labels = natural_order(set(pooled)) if self.groups else list(dict.fromkeys(pooled))
        position = {label: at for at, label in enumerate(labels)}
        return np.array([position[label] for label in pooled])[codes], labels


def as_list(names: Any, option: str) -> list[str]:
    """Take one name or several."""
    listed = several(names)
    if isinstance(names, pd.Series | pd.DataFrame) or not all(isinstance(n, str) for n in listed):
        raise RatewrightError(f"{option}= takes the name of a column, or a list of names.")
    return list(dict.fromkeys(listed))


def exposure_column(frame: pd.DataFrame, name: str | None) -> Floats:
    """Give the checked exposure of each row: 1 where no column is named."""
    require_rows(frame)
    if name is None:
        return np.ones(len(frame))
    exposure = number_column(frame, name, sign="non-negative")
    if not exposure.any():
        raise RatewrightError(f"Column '{name}' is zero in every row. Name the exposure column.")
    return exposure


def used_levels(groupings: Sequence[Grouping], table: Table) -> dict[str, tuple[Codes, list[str]]]:
    """Code the rows by each grouping, keeping the levels that occur."""
    coded: dict[str, tuple[Codes, list[str]]] = {}
    for grouping in groupings:
        if grouping.name in coded:
            raise RatewrightError(f"by= names '{grouping.name}' twice. Give each variable once.")
        codes, labels = grouping.codes(table)
        used = np.bincount(codes, minlength=len(labels)) > 0
        kept = [label for label, seen in zip(labels, used, strict=True) if seen]
        coded[grouping.name] = (np.cumsum(used) - 1)[codes], kept
    return coded
