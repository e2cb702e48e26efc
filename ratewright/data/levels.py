"""Levels and bands: one spelling and one order for every part of the product."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

MISSING_LEVEL = "Missing"

_LEADING_NUMBER = re.compile(r"([<>]?)=?\s*(-?\d+(?:\.\d+)?)")
_DIGITS = re.compile(r"(\d+)")


def level_label(value: object) -> str:
    """Spell a value as a level, so that 1, 1.0 and "1" agree while "0042" and 42 differ."""
    if isinstance(value, Decimal) and value.is_finite():
        value = int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return str(value).strip()


def natural_key(label: str) -> tuple[Any, ...]:
    """Give a sort key that puts ``2`` before ``10`` and ``<25`` before ``25-<35``."""
    words = tuple(
        int(part[:100]) if position % 2 else part
        for position, part in enumerate(_DIGITS.split(label.casefold()))
    )
    if number := _LEADING_NUMBER.match(label):
        return (0, float(number[2]), {"<": -1, "": 0, ">": 1}[number[1]], words, label)
    return (2 if label in ("Other", MISSING_LEVEL) else 1, 0.0, 0, words, label)


def natural_order(labels: Iterable[str]) -> list[str]:
    """Sort levels as a reader expects them."""
    return sorted(labels, key=natural_key)


def code_levels(values: Any) -> tuple[NDArray[np.signedinteger[Any]], list[str]]:
    """Code a column of any type as levels.

    Returns
    -------
    codes : ndarray
        Each row's position in `labels`, in the narrowest signed type; -1 for a blank.
    labels : list of str
        The levels that occur, in natural order, or in the order of an ordered categorical.
    """
    column = values if isinstance(values, pd.Series) else pd.Series(values, copy=False)
    codes, distinct = _factorize(column)
    spelt = [level_label(value) for value in distinct]
    labels = list(dict.fromkeys(label for label in spelt if label))
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        rank = {
            level_label(value): at for at, value in enumerate(as_values(column.dtype.categories))
        }
        labels.sort(key=rank.__getitem__)
    else:
        labels = natural_order(labels)
    position = {label: at for at, label in enumerate(labels)}
    recode = [*(position.get(label, -1) for label in spelt), -1]
    if recode[:-1] == list(range(len(spelt))):
        return codes.astype(code_type(len(labels))), labels
    return np.array(recode, dtype=code_type(len(labels)))[codes], labels


def code_type(count: int) -> np.dtype[np.signedinteger[Any]]:
    """Give the narrowest signed integer type that holds `count` codes and -1."""
    return np.min_scalar_type(-count - 1)


def _factorize(column: pd.Series) -> tuple[Any, list[Any]]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _blank_unused(column.array.codes, as_values(column.dtype.categories))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column) > 10_000:
        numbers = column.to_numpy()
        low, high = int(numbers.min()), int(numbers.max())
        if high - low < 10_000:  # small integers are their own codes
            codes = np.subtract(
                numbers, low, dtype=np.int64, out=np.empty(len(numbers), np.int16), casting="unsafe"
            )
            return _blank_unused(codes, range(low, high + 1))
    codes, distinct = pd.factorize(column)
    return codes, as_values(distinct)


def as_values(distinct: pd.Index) -> list[Any]:
    """List an index's values, keeping float32, whose 0.1 would widen to 0.10000000149."""
    return list(distinct.to_numpy() if distinct.dtype == np.float32 else distinct.tolist())


def _blank_unused(codes: Any, values: Any) -> tuple[Any, list[Any]]:
    used = np.zeros(len(values) + 1, dtype=bool)
    used[codes[::31]] = True  # usually shows every level, and spares a pass over all rows
    if not used[:-1].all():
        used[codes] = True
    return codes, [value if seen else "" for value, seen in zip(values, used[:-1], strict=True)]


def band_labels(edges: Sequence[float]) -> list[str]:
    """Name the bands that edges make: ``<25``, ``25-<35``, ``35+``."""
    cuts = [level_label(float(edge)) for edge in edges]
    if not cuts:
        return ["All"]
    return [f"<{cuts[0]}", *(f"{low}-<{high}" for low, high in pairwise(cuts)), f"{cuts[-1]}+"]
