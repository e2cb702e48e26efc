"""Check the numbers and arrays that options and formulas take in place of a table's columns."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, Sign, check_numbers
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, listed


def numbers(
    values: Any,
    name: str,
    *,
    sign: Sign = "any",
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> Floats:
    """Give a number or an array of any shape as finite floats of a sign and within bounds."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise RatewrightError(f"{name} must be numeric, not {values!r:.60}.") from None
    if array.ndim:
        index = values.index if isinstance(values, pd.Series) else pd.RangeIndex(array.size)
        check_numbers(array.ravel(), index, name, sign=sign)
    bad, needs = ~np.isfinite(array), []
    if sign != "any":
        bad = bad | (array <= 0 if sign == "positive" else array < 0)
    for bound, words, holds in [
        (above, "above", np.greater),
        (at_least, "at least", np.greater_equal),
        (below, "below", np.less),
        (at_most, "at most", np.less_equal),
    ]:
        if bound is not None:
            bad = bad | ~holds(array, bound)
            needs.append(f" {words} {bound:g}")
    if np.any(bad):
        kind = "finite" if sign == "any" else sign
        found = listed(array[bad].tolist()) if array.ndim else values
        raise RatewrightError(f"{name} must be a {kind} number{' and'.join(needs)}, not {found}.")
    return array


def number(value: Any, name: str, **bounds: Any) -> float:
    """Give an option as one finite float; the bounds are those of `numbers`."""
    array = numbers(value, name, **bounds)
    if array.ndim:
        raise RatewrightError(f"{name} must be a single number, not several.")
    return float(array)


def whole_number(value: Any, name: str, **bounds: Any) -> int:
    """Give an option as one integer; the bounds are those of `numbers`."""
    checked = number(value, name, **bounds)
    if not checked.is_integer():
        raise RatewrightError(f"{name} must be a whole number, not {checked:g}.")
    return int(checked)


def shares(values: Any, name: str) -> Floats:
    """Give checked fractions between 0 and 1."""
    array = numbers(values, name)
    if (outside := array[(array < 0) | (array > 1)]).size:
        raise RatewrightError(
            f"{name} must lie between 0 and 1, but has {listed(outside.tolist())}. "
            "Write 5% as 0.05."
        )
    return array


def share(value: Any, name: str) -> float:
    """Give one checked fraction between 0 and 1."""
    return float(shares(number(value, name), name))


def probability(value: Any, name: str) -> float:
    """Give one checked number strictly between 0 and 1."""
    if not 0 < (checked := number(value, name)) < 1:
        raise RatewrightError(f"{name} must be above 0 and below 1, not {value}. Write 90% as 0.9.")
    return checked


def growth(change: Any, name: str) -> Floats:
    """Give ``1 + change``, refusing a fall of 100% or more."""
    factor = 1 + numbers(change, name)
    if (factor <= 0).any():
        raise RatewrightError(f"{name} must be above -1. Write a fall of 5% as -0.05.")
    return factor


def several(given: Any) -> list[Any]:
    """Give one value or several as a list."""
    if isinstance(given, np.ndarray):
        return list(given.ravel())
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def check_fall(limit: Any, name: str) -> None:
    """Refuse a downward limit on a change that is not a fraction from 0 to 1; NaN is no limit."""
    array = np.asarray(limit, dtype=np.float64)
    if (wrong := np.unique(array[(array < 0) | (array > 1)])).size:
        raise RatewrightError(
            f"{name} is the largest fall, as a positive fraction up to 1, not "
            f"{listed(wrong.tolist())}. Write 0.2 to allow a fall of 20%."
        )


def check_aligned(**arguments: Any) -> None:
    """Refuse arrays that do not pair off, and Series whose rows are not the same rows."""
    try:
        np.broadcast_shapes(*map(np.shape, arguments.values()))
    except ValueError:
        sizes = ", ".join(f"{name} has {np.size(values)}" for name, values in arguments.items())
        raise RatewrightError(f"The numbers of values do not match: {sizes}.") from None
    labelled = {name: one.index for name, one in arguments.items() if isinstance(one, pd.Series)}
    if any(not index.equals(next(iter(labelled.values()))) for index in labelled.values()):
        raise RatewrightError(f"The rows of {listed(labelled)} differ. Give them the same index.")


def like(values: Any, *arguments: Any) -> Any:
    """Give an answer in the form of the arguments: a float, a Series or an array."""
    if not np.ndim(values):
        return float(values)
    for argument in arguments:
        if isinstance(argument, pd.Series) and argument.shape == np.shape(values):
            return pd.Series(values, index=argument.index)
    return values


def by_label(values: Any, labels: pd.Index, name: str, **bounds: Any) -> Floats:
    """Give a number for each label, from a Series or mapping, a list in order, or one for all."""
    if isinstance(values, pd.Series | Mapping):
        values = pd.Series(_looked_up(values, labels.tolist(), name), labels, dtype=object)
    array = numbers(values, name, **bounds)
    if array.shape not in ((), (len(labels),)):
        raise RatewrightError(f"{name} needs one value for each of {listed(labels.tolist())}.")
    return np.array(np.broadcast_to(array, len(labels)))


def by_level(setting: Any, levels: Sequence[str], name: str, *, sign: Sign = "any") -> Floats:
    """Give a number for each level, from a mapping or one for all; levels have no order to list."""
    if not isinstance(setting, Mapping | pd.Series):
        return np.full(len(levels), number(setting, name, sign=sign))
    pairs = zip(levels, _looked_up(setting, levels, name), strict=True)
    return np.array([number(value, f"{name} of '{level}'", sign=sign) for level, value in pairs])


def _looked_up(given: Any, labels: Sequence[Any], name: str) -> list[Any]:
    known = {level_label(label): value for label, value in given.items()}
    if len(known) < len(given):
        raise RatewrightError(f"{name} repeats a label. Give one value for each.")
    if absent := [label for label in labels if level_label(label) not in known]:
        raise RatewrightError(
            f"{name} has no value for {listed(absent)}; it has {listed(known) or 'none'}."
        )
    return [known[level_label(label)] for label in labels]
