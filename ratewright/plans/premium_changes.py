"""Who pays more and who less when one plan replaces another."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.arguments import numbers, whole_number
from ratewright.data.columns import Floats, column_names, find_column, matching_columns
from ratewright.formatting import Format
from ratewright.plans.book import Book, totals_by
from ratewright.plans.keys import Levels
from ratewright.plans.plan import Plan
from ratewright.plans.rating import Rater
from ratewright.results import Result

CHANGE_EDGES = (-0.5, -0.25, -0.15, -0.1, -0.05, 0.0, 0.05, 0.1, 0.15, 0.25, 0.5)
OTHER_STEPS = "(other steps)"

_DIGITS_OF_A_CHANGE = 10


class Dislocation(Result):
    """The premium changes from one plan to another. A change is proposed / current - 1.

    Attributes
    ----------
    table : DataFrame
        By band of change, each of which includes its end farther from zero: ``policies, share,
        exposure, current, proposed, change``, and with losses ``loss`` and both loss ratios.
    largest : DataFrame
        The largest increases and decreases, in money and in per cent, with the variable that
        moves each the most (``driver``).
    drivers : DataFrame or None
        By variable: the premium-weighted mean size of the move that it causes, beyond the move
        common to all; its extremes; and the policies that it moves most. Only between two `Plan`.
    by_level : DataFrame or None
        Premium and its change for each level of the columns in ``by``.
    change : float
        The change in total premium.
    """

    title: ClassVar[str] = "Dislocation"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(("current", "proposed", "difference", "loss", "exposure"), "amount"),
        **dict.fromkeys(("current_premium", "proposed_premium"), "amount"),
        **dict.fromkeys(("share", "share_up", "share_down", "mean_move"), "percent"),
        **dict.fromkeys(("current_loss_ratio", "proposed_loss_ratio"), "percent"),
        **dict.fromkeys(("largest_increase", "largest_decrease", "lowest", "highest"), "change"),
        "policies": "count",
        "policy": "plain",
    }

    table: pd.DataFrame
    largest: pd.DataFrame
    drivers: pd.DataFrame | None
    by_level: pd.DataFrame | None
    current_premium: float
    proposed_premium: float
    change: float
    share_up: float
    share_down: float
    largest_increase: float
    largest_decrease: float


def dislocation(
    current: Any,
    proposed: Any,
    data: Any,
    *,
    exposure: str | None = None,
    loss: str | None = None,
    policy: str | None = None,
    by: str | Sequence[str] | None = None,
    edges: Sequence[float] = CHANGE_EDGES,
    largest: int = 5,
) -> Dislocation:
    """Measure the premium changes from one plan to another on the same policies.

    Parameters
    ----------
    current, proposed : Plan, fit or str
        Any candidate of `compare`; a str names a column of charged premium.
    data : DataFrame
        The policies, usually those in force.
    exposure : str, optional
        Premium is rate times exposure; one unit a row by default.
    loss : str, optional
        Adds loss ratios by band of change.
    policy : str, optional
        Rows that share a value of this column are one policy. By default it is the column of a
        plan's `SumUnits` step, and without one each row is a policy.
    by : str or sequence of str, optional
        Columns by whose levels to show the change; by default those that the plans rate on.
    edges : sequence of float
        The edges of the bands of change.
    largest : int
        How many policies to list for each extreme.
    """
    book = Book.read(data, exposure, loss)
    rates = book.rates(current, "current"), book.rates(proposed, "proposed")
    groups = groups_of(book, [current, proposed], by)
    policy = policy or summed_by([current, proposed])
    largest = whole_number(largest, "largest", at_least=0)
    return measure_dislocation(book, (current, proposed), rates, policy, groups, edges, largest)


def groups_of(
    book: Book, candidates: Sequence[Any], by: str | Sequence[str] | None
) -> dict[str, pd.Categorical]:
    """Group the rows by each column of `by`, or else by each on which the plans rate."""
    plans = [plan for plan in candidates if isinstance(plan, Plan)]
    rated_on = [it for plan in plans for it in plan.columns if it != plan.policy]
    keys = [key for plan in plans for table in plan.tables.values() for key in table.keys]
    # Territory 41 is no nearer to 42 than to 7, so what a plan rates by level is never banded.
    codes = [key.variable for key in keys if isinstance(key, Levels)]
    return {
        name: book.groups(name, coded=bool(matching_columns(codes, name)))
        for name in dict.fromkeys(rated_on if by is None else column_names(by))
    }


def summed_by(candidates: Sequence[Any]) -> str | None:
    """Give the column by which a plan among the candidates sums its units, if one does."""
    return next((it.policy for it in candidates if isinstance(it, Plan) and it.policy), None)


def measure_dislocation(
    book: Book,
    candidates: tuple[Any, Any],
    rates: tuple[Floats, Floats],
    policy: str | None,
    groups: Mapping[str, pd.Categorical],
    edges: Sequence[float] = CHANGE_EDGES,
    largest: int = 5,
) -> Dislocation:
    """Measure dislocation from rates already worked out."""
    rows = {
        "exposure": book.exposure,
        "current": rates[0] * book.exposure,
        "proposed": rates[1] * book.exposure,
    }
    if book.loss.any():
        rows["loss"] = book.loss
    codes = book.policies(policy)
    names = find_column(book.data, policy).unique() if policy else book.data.index
    sums: dict[str, Any] = {name: np.bincount(codes, amounts) for name, amounts in rows.items()}
    change = np.round(sums["proposed"] / sums["current"] - 1, _DIGITS_OF_A_CHANGE)
    table = totals_by(_change_bands(change, edges), "band", policies=np.ones(len(change)), **sums)
    table["policies"] = table["policies"].astype(int)
    table.insert(1, "share", table["policies"] / len(change))
    drivers, main_driver = _drivers(book, candidates, rates, codes)
    levels = {name: totals_by(group, "level", **rows) for name, group in groups.items()}
    return Dislocation(
        table=_with_ratios(table),
        largest=_largest(sums, change, names, main_driver, largest),
        drivers=drivers,
        by_level=_with_ratios(pd.concat(levels, names=["variable"])) if levels else None,
        current_premium=float(sums["current"].sum()),
        proposed_premium=float(sums["proposed"].sum()),
        change=float(sums["proposed"].sum() / sums["current"].sum() - 1),
        share_up=float((change > 0).mean()),
        share_down=float((change < 0).mean()),
        largest_increase=max(float(change.max()), 0.0),
        largest_decrease=min(float(change.min()), 0.0),
    )


def _with_ratios(table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(change=table["proposed"] / table["current"] - 1)
    if "loss" in table:
        table["loss"] = table.pop("loss")
        table["current_loss_ratio"] = table["loss"] / table["current"]
        table["proposed_loss_ratio"] = table["loss"] / table["proposed"]
    return table


def _change_bands(change: Floats, edges: Sequence[float]) -> pd.Categorical:
    """Band changes so that a policy capped at +10% falls in ``+5% to +10%``."""
    cuts = sorted({0.0, *numbers(edges, "edges").ravel().tolist()})
    spelt = [f"{cut * 100:+g}%" if cut else "0%" for cut in cuts]
    labels = [
        f"Below {spelt[0]}",
        *(f"{a} to {b}" for a, b in pairwise(spelt)),
        f"Over {spelt[-1]}",
    ]
    labels.insert(cuts.index(0) + 1, "No change")
    codes = np.where(
        change < 0,
        np.searchsorted(cuts, change, side="right"),
        np.searchsorted(cuts, change, side="left") + 1,
    )
    return pd.Categorical.from_codes(codes, labels)


def _largest(
    sums: Mapping[str, Floats], change: Floats, names: Any, driver: Any, count: int
) -> pd.DataFrame:
    money = np.where(change == 0, 0, sums["proposed"] - sums["current"])
    extremes = {
        "Increase, in money": money,
        "Increase, in per cent": change,
        "Decrease, in money": -money,
        "Decrease, in per cent": -change,
    }
    picks = {name: pd.Series(size).nlargest(count) for name, size in extremes.items()}
    picked = pd.concat(picks).loc[lambda sizes: sizes > 0].index
    at = picked.get_level_values(1).to_numpy(dtype=np.intp)
    table = pd.DataFrame(
        {
            "extreme": picked.get_level_values(0),
            "policy": list(names[at]),
            "current": sums["current"][at],
            "proposed": sums["proposed"][at],
            "difference": money[at],
            "change": change[at],
        }
    )
    return table if driver is None else table.assign(driver=np.asarray(driver[at]))


def _drivers(
    book: Book, candidates: tuple[Any, Any], rates: tuple[Floats, Floats], codes: Any
) -> tuple[pd.DataFrame | None, Any]:
    """Split each policy's log change among variables, each centred so that bases do not matter."""
    if not all(isinstance(plan, Plan) for plan in candidates):
        return None, None
    tables: dict[str, list[tuple[int, Plan, str]]] = {}
    spelling: dict[frozenset[str], str] = {}
    for sign, plan in zip((-1, 1), candidates, strict=True):
        for name in filter(plan.tables.__contains__, plan.factors):
            variables = plan.tables[name].variables
            label = spelling.setdefault(frozenset(variables), ":".join(variables))
            tables.setdefault(label, []).append((sign, plan, name))
    premium = rates[0] * book.exposure
    weight = np.bincount(codes, premium)
    rest = np.log(rates[1] / rates[0])
    most, main = np.full(len(weight), 1e-9), np.full(len(weight), -1)
    summary: dict[str, tuple[float, ...]] = {}
    for label, parts in [*tables.items(), (OTHER_STEPS, [])]:
        logs = (sign * np.log(Rater(plan, book.data).value(name)) for sign, plan, name in parts)
        move = sum(logs) if parts else rest
        rest = rest - move
        move = np.bincount(codes, move * premium) / weight
        move -= np.average(move, weights=weight)
        size = np.abs(move)
        if parts or size.max() > 1e-9:
            main[size > most], most = len(summary), np.maximum(most, size)
            move = np.expm1(move)
            summary[label] = np.average(np.abs(move), weights=weight), move.min(), move.max()
    table = pd.DataFrame(
        list(summary.values()),
        index=pd.Index(summary, name="variable"),
        columns=["mean_move", "lowest", "highest"],
    )
    table["policies"] = np.bincount(main[main >= 0], minlength=len(table))
    main_driver = pd.Categorical.from_codes(main, table.index)
    return table.sort_values("mean_move", ascending=False), main_driver
