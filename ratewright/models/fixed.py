"""Relativities that the user holds at selected values, while the rest is refitted around them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.columns import level_column, number_column
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, suggestion
from ratewright.features.design import Design, Term
from ratewright.features.layout import term_basis
from ratewright.features.learning import is_named
from ratewright.features.variables import Factor, Number
from ratewright.models.relativities import PER_UNIT, level_labels

Fixed = Mapping[str, Mapping[str, float]]


def tidy_fixed(fixed: Any, multiplicative: bool) -> dict[str, dict[str, float]]:
    """Check the ``fixed=`` option and spell its levels one way."""
    if isinstance(fixed, pd.DataFrame):
        keys = [level_column(fixed, name) for name in ("variable", "level")]
        values = pd.Series(number_column(fixed, "relativity"), pd.MultiIndex.from_arrays(keys))
        if values.index.has_duplicates:
            twice = values.index[values.index.duplicated()][0]
            raise RatewrightError(f"fixed= lists {twice} twice. Keep one row.")
        fixed = {name: values[name].to_dict() for name in keys[0].unique()}
    if not isinstance(fixed, Mapping):
        raise RatewrightError(
            'fixed= takes {"territory": {"A": 1.2}}, or a table of variable, level, relativity.'
        )
    tidy = {}
    for name, table in fixed.items():
        levels = list(table.items()) if hasattr(table, "items") else [(PER_UNIT, table)]
        tidy[str(name)] = {level_label(level): value for level, value in levels}
        if len(tidy[str(name)]) < len(levels):
            raise RatewrightError(f"fixed= lists a level of '{name}' twice. Keep one.")
        for level, value in tidy[str(name)].items():
            number = isinstance(value, int | float | np.number) and np.isfinite(value)
            if not number or (multiplicative and value <= 0):
                raise RatewrightError(
                    f"fixed= holds '{name}' level '{level}' at {value!r}. Give a "
                    f"{'positive' if multiplicative else 'finite'} number."
                )
            tidy[str(name)][level] = float(value)
    return tidy


def levels_off_base(fixed: Fixed, multiplicative: bool) -> dict[str, frozenset[str]]:
    """Give the levels of each variable that are held away from the base's value."""
    return {
        name: frozenset(level for level, value in table.items() if value != float(multiplicative))
        for name, table in fixed.items()
    }


def _fixed_term(design: Design, name: str) -> Term:
    alone = [t for t in design.terms if len(t.variables) == 1 and is_named(t.variables[0], name)]
    term = alone[0] if len(alone) == 1 else design.term(name)
    if not all(isinstance(variable, Factor | Number) for variable in term.variables):
        raise RatewrightError(
            f"'{term.code}' cannot be fixed. Fix the levels of a factor or of bands, or a slope."
        )
    return term


def held_coefficients(design: Design, fixed: Fixed, multiplicative: bool) -> dict[int, float]:
    """Give the value of each coefficient that is fixed, by position."""
    held: dict[int, float] = {}
    for name, table in fixed.items():
        term = _fixed_term(design, name)
        if term.contrasts == (("full",),) and isinstance(term.variables[0], Factor):
            raise RatewrightError(f"To fix relativities of '{name}', keep the formula's intercept.")
        numbers = {each.code: 0 for each in term.variables if isinstance(each, Number)}
        basis, labels = term_basis(term, {}, numbers), level_labels(term)
        position = {label: at for at, label in enumerate(labels)}
        for level, value in table.items():
            if level not in position:
                raise RatewrightError(
                    f"fixed= names level '{level}' of '{name}', which no row has. "
                    f"{suggestion(level, labels)}"
                )
            columns = basis.indices[
                basis.indptr[position[level]] : basis.indptr[position[level] + 1]
            ]
            coefficient = float(np.log(value)) if multiplicative else value
            if len(columns) == 1:
                if held.setdefault(term.start + int(columns[0]), coefficient) != coefficient:
                    raise RatewrightError(
                        f"fixed= holds level '{level}' of '{term.name}' at two values. Keep one."
                    )
            elif len(columns) or coefficient:
                raise RatewrightError(
                    f"Level '{level}' of '{name}' has no coefficient of its own, so it cannot be "
                    "fixed. Fix the main effects, or cells that are off the base levels."
                )
    return held
