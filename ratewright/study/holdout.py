"""``[holdout]``: the rows on which nothing is fitted, and plans are judged."""

# ruff: noqa: RUF012 (pydantic copies a default)

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from ratewright.data.columns import as_numbers, find_column, level_column, refuse_rows
from ratewright.data.levels import level_label, natural_order
from ratewright.errors import RatewrightError, listed
from ratewright.study.cluster import gathered
from ratewright.study.preparing import holds
from ratewright.study.section import Code, Names, Section

Marker = Callable[[pd.DataFrame], Any]


class HoldoutSection(Section):
    """A seeded `share` of the policies, the `last` periods, or the rows `where` something holds."""

    share: Annotated[float, Field(gt=0, lt=1)] | None = None
    by: Names = []
    last: Annotated[int, Field(ge=1)] | None = None
    where: Code | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_one("share", "last", "where")
        if self.by and self.share is None:
            raise RatewrightError("'by' goes with 'share'. For the last periods, name a 'period'.")
        return self

    def rule(
        self, rows: Any, key: Sequence[str], period: str | None, as_read: pd.Index | None, seed: int
    ) -> tuple[Marker, str]:
        """Give a function that marks the rows held out, and the rule in words.

        Without a key a row is drawn by its position in `as_read`, the labels before any filter.
        """
        if self.where is not None:
            return partial(holds, self.where), f"the rows where {self.where}"
        if self.share is not None:
            by = self.by or [name for name in key if name != period]
            unit = f"values of {listed(by)}" if by else "rows"
            words = f"a random {self.share * 100:g}% of the {unit} (seed {seed})"
            return partial(_drawn, by, as_read, self.share, seed), words
        if period is None:
            raise RatewrightError("'last' needs the column of periods: add period to [policies].")
        assert self.last is not None
        found = gathered(rows, lambda part: list(level_column(part, period).cat.categories))
        periods = found[0] if len(found) == 1 else natural_order(set().union(*found))
        latest = periods[-self.last :]
        return partial(_within, period, latest), f"the rows whose '{period}' is {listed(latest)}"


def _within(period: str, periods: Sequence[str], frame: pd.DataFrame) -> Any:
    return level_column(frame, period).isin(periods).to_numpy()


def _drawn(
    by: Sequence[str], as_read: pd.Index | None, share: float, seed: int, frame: pd.DataFrame
) -> Any:
    """Draw by a hash of the key, so that sorting or adding rows moves no policy across."""
    columns = [find_column(frame, name) for name in by] or [
        pd.Series(frame.index if as_read is None else as_read.get_indexer(frame.index))
    ]
    draws = pd.util.hash_array(np.full(len(frame), seed + 1, dtype=np.uint64))
    for column in columns:
        refuse_rows(frame.index, column.isna(), f"'{column.name}' is blank", "Fill it in.")
        if pd.api.types.is_numeric_dtype(column):
            values = as_numbers(column, str(column.name))
        else:
            values = column.astype(object).map(level_label).to_numpy(dtype=object)
        draws = pd.util.hash_array(draws ^ pd.util.hash_array(values))
    return draws / 2.0**64 < share
