"""Index a result by the user's own codes, so that it joins back to the user's table."""

from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd

from ratewright.data.columns import find_column, matching_columns
from ratewright.data.levels import level_label

Table = TypeVar("Table", pd.DataFrame, pd.Series)


def _relabelled(table: Table, change: Callable[[pd.Index], Any]) -> Table:
    index = table.index
    if isinstance(index, pd.MultiIndex):
        index = index.set_levels([change(level) for level in index.levels])
        # Built afresh, so that 2 sorts before 10 in a slice or in unstack().
        levels = [index.get_level_values(at) for at in range(index.nlevels)]
        return table.set_axis(pd.MultiIndex.from_arrays(levels))
    return table.set_axis(change(index))


def in_own_codes(table: Table, data: pd.DataFrame) -> Table:
    """Turn text levels back into the numbers or truth values that their columns hold."""

    def restore(labels: pd.Index) -> pd.Index:
        if labels.name is None or not matching_columns(data.columns, labels.name):
            return labels
        values = find_column(data, labels.name).dropna().unique()
        own = {level_label(value): value for value in values if not isinstance(value, str)}
        if not set(labels) <= set(own):
            return labels
        return pd.Index([own[label] for label in labels], name=labels.name)

    return _relabelled(table, restore)


def in_text(table: Table) -> Table:
    """Undo `in_own_codes`."""
    return _relabelled(table, lambda codes: pd.Index(map(level_label, codes), name=codes.name))
