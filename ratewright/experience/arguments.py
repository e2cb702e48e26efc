"""Check options that take a mapping, or the operands of a formula."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.arguments import check_aligned
from ratewright.errors import RatewrightError


def pairs_of(given: Any, name: str, example: str) -> list[tuple[Any, Any]]:
    """Give the items of a mapping or Series; None has none."""
    if not isinstance(given, Mapping | pd.Series | None):
        raise RatewrightError(f"{name} takes a mapping, such as {example}, not {given!r:.60}.")
    return [] if given is None else list(given.items())


def operands(**given: Any) -> list[Any]:
    """Give numbers, arrays and Series that pair off row by row; a list becomes an array."""
    check_aligned(**given)
    converted = []
    for name, values in given.items():
        try:
            is_labelled = isinstance(values, pd.Series | pd.DataFrame)
            array = values.astype(np.float64) if is_labelled else np.asarray(values, np.float64)
            converted.append(array if array.ndim else float(values))
        except (TypeError, ValueError):
            raise RatewrightError(f"{name} must be numeric, not {values!r:.60}.") from None
    return converted
