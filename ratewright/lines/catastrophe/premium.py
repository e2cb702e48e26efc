"""Catastrophe premium: each line's premium, weighted by how exposed the line is."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.arguments import number
from ratewright.data.columns import (
    Floats,
    as_frame,
    fold_name,
    level_column,
    number_column,
    optional_column,
    refuse_rows,
    require_rows,
)
from ratewright.errors import RatewrightError, listed, suggestion
from ratewright.formatting import Format
from ratewright.results import Result

#: From Gogol, "An Actuarial Approach to Property Catastrophe Cover Rating".
LINE_WEIGHTS: Mapping[str, float] = MappingProxyType(
    {
        "earthquake": 1.00,
        "allied lines": 0.80,
        "difference in conditions": 0.80,
        "mobile homes": 0.60,
        "homeowners": 0.20,
        "farmowners": 0.20,
        "ocean marine": 0.15,
        "inland marine": 0.10,
        "commercial multiple peril": 0.10,
        "auto physical damage": 0.10,
        "fire": 0.0,
    }
)


class CatastrophePremium(Result):
    """A cedant's catastrophe premium.

    Attributes
    ----------
    table : DataFrame
        By line: ``premium`` as reported, ``whole_premium`` (over the subject share), ``weight``
        and ``catastrophe_premium``.
    """

    title: ClassVar[str] = "Catastrophe premium"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["premium", "whole_premium", "catastrophe_premium", "total"], "amount"),
        "weight": "factor",
    }

    table: pd.DataFrame
    total: float


def catastrophe_premium(
    data: Any,
    *,
    weights: Mapping[str, float] = LINE_WEIGHTS,
    line: str = "line",
    premium: str = "premium",
    subject_share: str | None = None,
) -> CatastrophePremium:
    """Give ``sum(weight * premium / subject share)`` over a cedant's lines.

    `subject_share` is the part of the line's premium that was reported as subject to the treaty;
    a column of that name is used if the table has one. Lines match `weights` whatever their case.
    """
    frame = as_frame(data)
    weight = line_weights(frame, line, weights)
    reported = whole = number_column(frame, premium, sign="non-negative")
    if (name := optional_column(frame, subject_share, "subject_share")) is not None:
        share = number_column(frame, name, sign="positive")
        refuse_rows(frame.index, share > 1, f"Column '{name}' is above 1", "Write 65% as 0.65.")
        whole = reported / share
    rows = pd.DataFrame(
        {
            "line": level_column(frame, line).astype(str).to_numpy(),
            "premium": reported,
            "whole_premium": whole,
            "weight": weight,
            "catastrophe_premium": weight * whole,
        }
    )
    how = dict.fromkeys(rows.columns[1:], "sum") | {"weight": "first"}
    total = number(weight @ whole, "The catastrophe premium", above=0)
    return CatastrophePremium(table=rows.groupby("line", sort=False).agg(how), total=total)


def scale_weights(
    weights: Mapping[str, float],
    industry: Any,
    *,
    standard: Mapping[str, float] = LINE_WEIGHTS,
    line: str = "line",
    premium: str = "premium",
) -> dict[str, float]:
    """Scale other line weights to give the same `industry` catastrophe premium as `standard`.

    Curves that were fitted with the standard weights then still apply.
    """
    own, usual = (
        catastrophe_premium(industry, weights=each, line=line, premium=premium).total
        for each in (weights, standard)
    )
    return {name: weight * usual / own for name, weight in weights.items()}


def line_weights(frame: pd.DataFrame, line: str, weights: Mapping[str, float]) -> Floats:
    """Give the weight of each row's line."""
    require_rows(frame)
    if not isinstance(weights, Mapping | pd.Series):
        raise RatewrightError("weights must give a weight by line: {'homeowners': 0.2}, say.")
    known = {
        _spelt(name): number(weight, f"The weight of '{name}'", at_least=0)
        for name, weight in weights.items()
    }
    lines = level_column(frame, line).cat
    if strays := [name for name in lines.categories if _spelt(name) not in known]:
        raise RatewrightError(
            f"Column '{line}' has {listed(strays)}, with no weight. "
            f"{suggestion(strays[0], known)} Or give your own weights=."
        )
    return np.take([known[_spelt(name)] for name in lines.categories], np.asarray(lines.codes))


def _spelt(line: object) -> str:
    return fold_name(str(line).replace("_", " "))
