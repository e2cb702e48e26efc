"""The load on voluntary premium that pays for the assigned-risk pool."""

from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd

from ratewright.errors import RatewrightError
from ratewright.formatting import Format
from ratewright.lines.workers_comp.inputs import Figure, figure, labelled_rows
from ratewright.results import Result

_RATIOS = ["loss_ratio", "allowance", "investment_offset", "operating_loss", "pool_share"]
_RATIOS += ["pool_to_voluntary", "assessable", "burden"]


class Burden(Result):
    """The residual market burden, line by line.

    Attributes
    ----------
    table : DataFrame
        For each row: ``loss_ratio, allowance, investment_offset, operating_loss, pool_share,
        pool_to_voluntary, assessable, burden``; with voluntary premium, also the ``pool_loss``.
    discounted : bool
        Whether the loss ratio is discounted.
    """

    title: ClassVar[str] = "Residual market burden"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(_RATIOS, "percent"),
        "pool_loss": "amount",
    }

    table: pd.DataFrame
    discounted: bool


def residual_market_burden(
    data: Any = None,
    *,
    allowance: Figure,
    pool_share: Figure,
    loss_ratio: Figure | None = None,
    discounted_loss_ratio: Figure | None = None,
    investment_offset: Figure | None = None,
    investment_gain: Figure | None = None,
    earned_premium: Figure | None = None,
    assessable: Figure = 1.0,
    voluntary_premium: Figure | None = None,
    by: str | None = None,
) -> Burden:
    """Give ``burden = operating loss * pool_share / (1 - pool_share) / assessable``.

    The pool's operating loss is ``loss_ratio + allowance - investment_offset - 1`` of its premium.
    A pool that makes a profit gives a negative burden.

    Parameters
    ----------
    data : table, optional
        A row for each state, named in column `by`. Each figure is a number or one of its columns.
    allowance : number or column
        The servicing carriers' expenses, over pool premium.
    pool_share : number or column
        The pool's projected share of the whole market's premium.
    loss_ratio, discounted_loss_ratio : number or column
        The pool's loss ratio: give one. The discounted one already allows for investment income.
    investment_offset : number or column, optional
        Net investment gain over net earned premium; or give `investment_gain` and `earned_premium`.
    assessable : number or column
        The share of voluntary premium that can be assessed.
    voluntary_premium : number or column, optional
        To show the pool's loss as an amount.
    """
    frame, labels = labelled_rows(data, by)
    discounted = discounted_loss_ratio is not None
    stated = discounted_loss_ratio if discounted else loss_ratio
    if stated is None or (discounted and loss_ratio is not None):
        raise RatewrightError("Give one of loss_ratio= and discounted_loss_ratio=.")
    from_amounts = investment_gain is not None or earned_premium is not None
    if discounted and (from_amounts or investment_offset is not None):
        raise RatewrightError(
            "A discounted loss ratio with an investment offset counts investment income twice. "
            "Leave the offset out, or give the undiscounted loss_ratio=."
        )
    if not from_amounts:
        given = 0.0 if investment_offset is None else investment_offset
        offset = figure(frame, given, "investment_offset", below=1)
    elif investment_gain is None or earned_premium is None or investment_offset is not None:
        raise RatewrightError("Give investment_offset=, or investment_gain= with earned_premium=.")
    else:
        offset = figure(frame, investment_gain, "investment_gain")
        offset = offset / figure(frame, earned_premium, "earned_premium", above=0)
    losses = figure(frame, stated, "loss_ratio", at_least=0)
    expenses = figure(frame, allowance, "allowance", at_least=0, below=1)
    share = figure(frame, pool_share, "pool_share", at_least=0, below=1)
    base = figure(frame, assessable, "assessable", above=0, at_most=1)
    operating, relative = losses + expenses - offset - 1, share / (1 - share)
    lines = [
        losses,
        expenses,
        offset,
        operating,
        share,
        relative,
        base,
        operating * relative / base,
    ]
    table = pd.DataFrame(dict(zip(_RATIOS, lines, strict=True)), index=labels)
    if voluntary_premium is not None:
        voluntary = figure(frame, voluntary_premium, "voluntary_premium", above=0)
        table["pool_loss"] = operating * relative * voluntary
    return Burden(table=table, discounted=discounted)
