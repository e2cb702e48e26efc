"""The policies on which plans are judged, and what each candidate charges them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.columns import (
    Floats,
    as_frame,
    check_numbers,
    find_column,
    level_column,
    name_rows,
    number_column,
    refuse_rows,
)
from ratewright.data.levels import MISSING_LEVEL, band_labels
from ratewright.errors import RatewrightError, warn
from ratewright.models.diagnostics.ranking import equal_exposure_bins, rank
from ratewright.plans.rating import policy_codes

_MOST_NUMBERS_LISTED = 25
_BANDS_OF_A_NUMBER = 10


@dataclass(frozen=True, eq=False)
class Book:
    """Rows with exposure, and their losses if there are any."""

    data: pd.DataFrame
    exposure: Floats
    loss: Floats

    @classmethod
    def read(cls, data: Any, exposure: str | None, loss: str | None = None) -> "Book":
        """Check the columns, and set aside rows without exposure, saying so."""
        data = as_frame(data)
        units, losses = np.ones(len(data)), np.zeros(len(data))
        if exposure is not None:
            units = number_column(data, exposure, sign="non-negative")
        if loss is not None:
            losses = number_column(data, loss, sign="non-negative")
        idle = units == 0
        refuse_rows(
            data.index,
            idle & (losses > 0),
            f"Column '{loss}' has a loss but '{exposure}' is zero",
            "Correct the exposure, or remove them.",
        )
        if idle.all():
            raise RatewrightError("The data has no rows with exposure. Check any filter on it.")
        if not idle.any():
            return cls(data, units, losses)
        warn(f"Column '{exposure}' is zero in {name_rows(data.index, idle)}, which are left out.")
        return cls(data[~idle], units[~idle], losses[~idle])

    def rates(self, candidate: Any, name: str) -> Floats:
        """Give what a plan, a fit, fits to multiply or a premium column charges per exposure."""
        if isinstance(candidate, str):
            return number_column(self.data, candidate, sign="positive") / self.exposure
        if isinstance(candidate, list | tuple) and candidate:
            return np.asarray(np.prod([self.rates(part, name) for part in candidate], axis=0))
        try:
            rates = np.asarray(_rate_with(candidate, self.data), dtype=float)
        except RatewrightError as error:
            raise RatewrightError(f"Plan '{name}': {error}") from error
        if rates.shape != self.exposure.shape:
            raise RatewrightError(f"Plan '{name}' must give one rate for each row of the data.")
        check_numbers(rates, self.data.index, f"The rate of plan '{name}'", sign="positive")
        return rates

    def policies(self, policy: str | None) -> Any:
        """Give each row its policy's number; with no column, each row is a policy."""
        return policy_codes(self.data, policy) if policy else np.arange(len(self.data))

    def groups(self, name: str, *, coded: bool = False) -> pd.Categorical:
        """Give a column's levels, or bands of a number with many values unless they are codes.

        Blanks are a level.
        """
        column = find_column(self.data, name)
        is_amount = pd.api.types.is_numeric_dtype(column) and not coded
        if not is_amount or column.nunique() <= _MOST_NUMBERS_LISTED:
            return pd.Categorical(level_column(self.data, name, blank=MISSING_LEVEL))
        numbers = number_column(self.data, name, blanks=True)
        known = ~np.isnan(numbers)
        bins = equal_exposure_bins(rank(numbers[known]), self.exposure[known], _BANDS_OF_A_NUMBER)
        starts = pd.Series(numbers[known]).groupby(bins).min().iloc[1:]
        edges = sorted({float(f"{start:.6g}") for start in starts})
        codes = np.where(known, np.searchsorted(edges, numbers, side="right"), len(edges) + 1)
        return pd.Categorical.from_codes(codes, [*band_labels(edges), MISSING_LEVEL])


def _rate_with(candidate: Any, data: pd.DataFrame) -> Any:
    if callable(getattr(candidate, "rate", None)):
        return candidate.rate(data)
    if hasattr(candidate, "is_multiplicative"):
        # A model with no notion of exposure predicts for one unit of it.
        has_rate = "rate" in getattr(candidate, "kinds", ())
        return candidate.predict(data, kind="rate" if has_rate else "response")
    raise RatewrightError(
        f"a {type(candidate).__name__} cannot rate. Give a Plan, a fit, a list of fits to "
        "multiply, anything with .rate(data), or the name of a column of charged premium."
    )


def totals_by(groups: Any, name: str, **amounts: Floats) -> pd.DataFrame:
    """Add amounts up by group (a categorical, or bin numbers from 0), leaving out empty groups."""
    if isinstance(groups, pd.Categorical):
        codes, labels = groups.codes, groups.categories
    else:
        codes, labels = groups, pd.RangeIndex(1, groups.max() + 2)
    sums = {key: np.bincount(codes, values, len(labels)) for key, values in amounts.items()}
    table = pd.DataFrame(sums, index=labels.rename(name))
    return table[np.bincount(codes, minlength=len(labels)) > 0]
