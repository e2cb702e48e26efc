"""Turn a history by year into each insured's prior and subsequent experience."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd

from ratewright.credibility.grid import labels_or_all
from ratewright.credibility.labels import in_own_codes
from ratewright.data.columns import (
    Floats,
    as_frame,
    level_column,
    number_column,
    refuse_rows,
    require_rows,
)
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, check_choice, counted, listed, warn


def claims_and_exposure(
    frame: pd.DataFrame, claims: str, exposure: str | None
) -> tuple[Floats, Floats]:
    """Give checked experience and exposure; each row is one unit if there is no column."""
    require_rows(frame)
    actual = number_column(frame, claims, sign="non-negative")
    if exposure is None:
        return actual, np.ones(len(frame))
    units = number_column(frame, exposure, sign="non-negative")
    refuse_rows(
        frame.index,
        (units == 0) & (actual > 0),
        f"Column '{claims}' has claims where '{exposure}' is zero",
        "Give those rows their exposure.",
    )
    return actual, units


def split_periods(
    data: Any,
    *,
    insured: str,
    period: str,
    claims: str,
    prior: Iterable[Any],
    subsequent: Iterable[Any],
    exposure: str | None = None,
    subsequent_measure: str | None = None,
    by: str | None = None,
    unmatched: Literal["error", "drop"] = "error",
) -> pd.DataFrame:
    """Add up each insured's experience in two sets of periods, ready for `estimate`.

    Parameters
    ----------
    data : table
        Rows by insured and period.
    insured, period, claims, exposure : str
        Columns. Without `exposure` each row is one unit.
    prior, subsequent : list
        The periods of each set. Rows of other periods are not used.
    subsequent_measure : str, optional
        Column to add up in the later periods, if not `claims`; losses, for instance.
    by : str, optional
        Column of classes. An insured that changes class counts as a new one.
    unmatched : {"error", "drop"}
        What to do with an insured that has exposure in only one of the sets.

    Returns
    -------
    DataFrame
        `insured`, `by`, ``prior, exposure, subsequent, subsequent_exposure``.
    """
    check_choice("unmatched", unmatched, ("error", "drop"))
    frame = as_frame(data)
    when = level_column(frame, period).array
    first, second = (
        {level_label(one) for one in (periods if pd.api.types.is_list_like(periods) else [periods])}
        for periods in (prior, subsequent)
    )
    if not (first and second):
        raise RatewrightError("prior and subsequent must each list at least one period.")
    if both := sorted(first & second):
        raise RatewrightError(f"{listed(both)} cannot be both prior and subsequent.")
    if absent := sorted((first | second) - set(when.categories)):
        raise RatewrightError(f"Column '{period}' has no {listed(absent)}. Correct the periods.")
    before, after = when.isin(first), when.isin(second)
    actual, units = claims_and_exposure(frame, claims, exposure)
    later, _ = claims_and_exposure(frame, subsequent_measure or claims, exposure)
    rows = {
        "prior": actual * before,
        "exposure": units * before,
        "subsequent": later * after,
        "subsequent_exposure": units * after,
    }
    keys = [level_column(frame, insured).array, labels_or_all(frame, by)]
    totals = pd.DataFrame(rows).groupby(keys, observed=True).sum().rename_axis([insured, by])
    totals = totals.droplevel(1) if by is None else totals
    sides = (totals[["exposure", "subsequent_exposure"]] > 0).sum(axis=1)
    if len(lone := totals[sides == 1]):
        found = (
            f"{counted(len(lone), 'insured')} ({listed(lone.index.tolist())}) had exposure in only "
            "one of the two sets of periods"
        )
        if unmatched == "error":
            raise RatewrightError(f"{found}. Pass unmatched='drop' to leave them out.")
        warn(
            f"{found}. They are left out, with {lone['prior'].sum():,.0f} prior and "
            f"{lone['subsequent'].sum():,.0f} subsequent of their experience."
        )
    return in_own_codes(totals[sides == 2], frame).reset_index()
