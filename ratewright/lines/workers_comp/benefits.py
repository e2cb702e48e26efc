"""The cost of a change in benefits, with its effect on how often and how long workers claim."""

from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd

from ratewright.data.arguments import number
from ratewright.data.columns import refuse_rows
from ratewright.errors import RatewrightError
from ratewright.formatting import Format
from ratewright.lines.workers_comp.inputs import Figure, figure, labelled_rows
from ratewright.results import Result


class BenefitChange(Result):
    """The direct and incentive effects of a benefit change.

    Attributes
    ----------
    table : DataFrame
        For each row: ``share, direct, frequency, duration, factor``.
    direct, incentive, factor : float
        Over all rows, with ``factor = (1 + direct) * (1 + incentive)``.
    """

    title: ClassVar[str] = "Benefit change"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["direct", "frequency", "duration", "incentive"], "change"),
        "share": "percent",
    }

    table: pd.DataFrame
    direct: float
    incentive: float
    factor: float


def benefit_change(
    data: Any = None,
    *,
    direct: Figure,
    frequency: Figure | None = None,
    duration: Figure | None = None,
    frequency_elasticity: Figure | None = None,
    duration_elasticity: Figure | None = None,
    weight: str | None = None,
    by: str | None = None,
) -> BenefitChange:
    """Give the cost factor ``(1 + direct) * (1 + frequency) * (1 + duration)``.

    An incentive effect that is priced here must be taken out of the trend.

    Parameters
    ----------
    data : table, optional
        A row for each kind of benefit. Each figure below is a number or one of its columns.
    direct : number or column
        The change in cost if no one's behaviour changed.
    frequency, duration : number or column, optional
        The resulting changes in the number of claims and in their length; none if left out.
    frequency_elasticity, duration_elasticity : number or column, optional
        In their place: each change as a multiple of `direct`.
    weight, by : str, optional
        Columns of each row's losses before the change (needed for several rows), and of its name.
    """
    frame, labels = labelled_rows(data, by)
    if weight is None and len(frame) > 1:
        raise RatewrightError("Several rows need weight=, the losses of each before the change.")
    losses = figure(frame, weight or 1.0, "weight", at_least=0)
    share = losses / number(losses.sum(), "The sum of the weights", above=0)
    first = figure(frame, direct, "direct", above=-1)
    table = pd.DataFrame({"share": share, "direct": first}, index=labels)
    for name, stated, elasticity in (
        ("frequency", frequency, frequency_elasticity),
        ("duration", duration, duration_elasticity),
    ):
        if elasticity is None:
            table[name] = figure(frame, 0.0 if stated is None else stated, name, above=-1)
        elif stated is None:
            table[name] = first * figure(frame, elasticity, f"{name}_elasticity")
            problem = f"{name}_elasticity makes a fall of 100% or more"
            refuse_rows(frame.index, table[name] <= -1, problem, "Correct it.")
        else:
            raise RatewrightError(f"Give {name}= or {name}_elasticity=, not both.")
    table["factor"] = (1 + table[["direct", "frequency", "duration"]]).prod(axis=1)
    overall, factor = float(share @ first), float(share @ table["factor"].to_numpy())
    return BenefitChange(
        table=table, direct=overall, incentive=factor / (1 + overall) - 1, factor=factor
    )
