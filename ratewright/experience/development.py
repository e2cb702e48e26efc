"""Development of losses and premium: link ratios, a tail, Bornhuetter-Ferguson."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, ClassVar, Literal, get_args

import numpy as np
import pandas as pd

from ratewright.data.arguments import by_label, number, several, whole_number
from ratewright.data.arithmetic import quotient
from ratewright.data.columns import (
    Floats,
    as_frame,
    as_numbers,
    check_numbers,
    find_column,
    number_column,
    refuse_rows,
)
from ratewright.data.levels import level_label, natural_key
from ratewright.errors import RatewrightError, check_choice, listed, warn
from ratewright.experience.arguments import operands, pairs_of
from ratewright.formatting import Format
from ratewright.results import Result

Average = Literal["volume", "simple", "geometric", "medial"]
Tail = Literal["last", "exponential", "inverse_power"]

_FIRST_YEAR = 1900


class Development(Result):
    """A triangle developed to ultimate.

    Attributes
    ----------
    table : DataFrame
        By origin: ``age``, ``latest``, ``factor`` (to ultimate) and ``ultimate``. With expected
        amounts also ``expected`` and ``chain_ladder``, and ``ultimate`` is Bornhuetter-Ferguson's.
    factors : DataFrame
        By age: the selected ``link`` to the next age (the last is the tail) and the ``factor``
        to ultimate.
    triangle, link_ratios : DataFrame
        Cumulative amounts, and the ratio of each to the one before.
    averages : DataFrame
        The usual averages of each column of link ratios, above the selection.
    """

    title: ClassVar[str] = "Development"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["latest", "ultimate", "expected", "chain_ladder"], "amount"),
        "link": "factor",
        "tail": "factor",
        "age": "plain",
    }

    table: pd.DataFrame
    factors: pd.DataFrame
    triangle: pd.DataFrame
    link_ratios: pd.DataFrame
    averages: pd.DataFrame
    average: str
    tail: float

    @property
    def ultimate(self) -> pd.Series:
        """The ultimate amount of each origin."""
        return self.table["ultimate"]


def as_triangle(
    data: Any, *, origin: str, age: str, value: str, cumulative: bool = True
) -> pd.DataFrame:
    """Turn a tidy table, one row for each origin and age, into a cumulative triangle.

    With ``cumulative=False`` the values are increments; a period without any needs a zero.
    """
    frame = as_frame(data)
    cells = pd.DataFrame(
        {
            "origin": find_column(frame, origin).to_numpy(),
            "age": number_column(frame, age),
            "value": number_column(frame, value, blanks=True),
        }
    )
    refuse_rows(frame.index, cells["origin"].isna(), f"Column '{origin}' is blank", "Fill them in.")
    refuse_rows(
        frame.index,
        cells.duplicated(["origin", "age"], keep=False),
        f"The same '{origin}' and '{age}' come twice",
        "Total the data to one row for each.",
    )
    wide = cells.pivot(index="origin", columns="age", values="value").rename_axis(origin)
    triangle = _checked(wide)
    if cumulative:
        return triangle
    gaps = triangle.isna() & triangle.bfill(axis="columns").notna()
    problem = "An increment is missing before the latest age"
    refuse_rows(triangle.index, gaps.any(axis="columns"), problem, "Give a zero if it was nil.")
    return triangle.cumsum(axis="columns")


def _checked(triangle: pd.DataFrame) -> pd.DataFrame:
    """Give a triangle as floats, oldest origin and youngest age first."""
    ages = pd.to_numeric(pd.Series(triangle.columns, dtype=object), errors="coerce")
    if triangle.empty or ages.isna().any() or ages.duplicated().any():
        raise RatewrightError(
            "A triangle has origins as its index and distinct numeric ages as its columns, not "
            f"{listed(list(triangle.columns)) or 'nothing'}. Use as_triangle for a tidy table."
        )
    origins = triangle.index
    if isinstance(origins, pd.CategoricalIndex) and not origins.ordered:
        origins = origins.astype(origins.categories.dtype)
    if ages.min() >= _FIRST_YEAR and level_label(ages.min()) in map(level_label, origins):
        raise RatewrightError(
            f"The ages {listed(sorted(ages))} are years of valuation. Give the time since each "
            "origin began, such as 12 * (valuation year - origin + 1)."
        )
    refuse_rows(origins, origins.duplicated(keep=False), "An origin repeats", "Total them.")
    cells = np.column_stack([as_numbers(column, str(age)) for age, column in triangle.items()])
    for age, column in zip(ages, cells.T, strict=True):
        check_numbers(column, origins, f"The amount at age {age:g}", blanks=True)
    refuse_rows(origins, np.isnan(cells).all(axis=1), "The triangle is empty", "Remove them.")
    columns = pd.Index(ages.astype(int) if (ages % 1 == 0).all() else ages, name="age")
    checked = pd.DataFrame(cells, index=origins, columns=columns).sort_index(axis="columns")
    checked = checked.dropna(axis="columns", how="all")
    if pd.api.types.infer_dtype(origins) != "string":
        return checked.sort_index()
    # Text such as "Jan-20" does not sort by date, but an older origin has reached a greater age.
    reached = _last_seen(checked.to_numpy())
    order = sorted(range(len(origins)), key=lambda at: (-reached[at], natural_key(origins[at])))
    return checked.iloc[order]


def _last_seen(cells: Floats) -> Any:
    return cells.shape[1] - 1 - np.argmax(~np.isnan(cells[:, ::-1]), axis=1)


def develop(
    triangle: Any,
    *,
    average: Average = "volume",
    latest: int | None = None,
    selected: Mapping[Any, float] | None = None,
    exclude: Iterable[tuple[Any, float]] = (),
    tail: float | Tail = 1.0,
    tail_periods: int = 100,
    expected: Any = None,
) -> Development:
    """Develop a cumulative triangle of losses, claim counts or premium to ultimate.

    Parameters
    ----------
    triangle : DataFrame
        Origins down and ages across, from `Ledger.triangle` or `as_triangle`.
    average : {"volume", "simple", "geometric", "medial"}
        How to average each column of link ratios. ``"medial"`` is the simple mean without the
        highest and the lowest, where there are three or more.
    latest : int, optional
        Average only this many of the latest ratios.
    selected : mapping, optional
        Link ratios chosen by judgement, by the age that they start from.
    exclude : iterable of (origin, age)
        Link ratios to leave out of the averages, by the age that they start from.
    tail : float or {"last", "exponential", "inverse_power"}
        The factor beyond the last age: given; the last link repeated; or the product of
        `tail_periods` more links from a fit of ``ln(link - 1)`` on period or on its logarithm.
    expected : Series, mapping or float, optional
        Expected ultimates by origin, which make the ultimates Bornhuetter-Ferguson's.
    """
    check_choice("average", average, get_args(Average))
    cumulative = _checked(as_frame(triangle, "triangle"))
    cells, ages = cumulative.to_numpy(), cumulative.columns
    _warn_of_padding(cells, cumulative.index)
    count = None if latest is None else whole_number(latest, "latest", at_least=1)
    before, after = cells[:, :-1], cells[:, 1:]
    usable = ~np.isnan(before) & ~np.isnan(after)
    origins = [level_label(origin) for origin in cumulative.index]
    for pair in several(() if exclude is None else exclude):
        if len(several(pair)) != 2:
            raise RatewrightError("exclude takes (origin, age) pairs, such as [(2021, 12)].")
        origin, age = pair
        if level_label(origin) not in origins:
            raise RatewrightError(
                f"exclude= names origin {origin!r}, not one of {listed(origins)}."
            )
        usable[origins.index(level_label(origin)), _link_at(ages, age, "exclude")] = False

    def links_by(method: str, most: int | None) -> Floats:
        pairs = zip(before.T, after.T, usable.T, strict=True)
        window = slice(-most if most else None, None)
        return np.array([_mean(a[ok][window], b[ok][window], method) for a, b, ok in pairs])

    links, by_judgement = links_by(average, count), np.zeros(len(ages) - 1, dtype=bool)
    for age, link in pairs_of(selected, "selected", "{12: 1.5}"):
        at = _link_at(ages, age, "selected")
        links[at], by_judgement[at] = number(link, f"The link selected at {age}", above=0), True
    reached = _last_seen(cells)
    needed = np.arange(len(links)) >= reached.min()
    if (unknown := needed & ~(links > 0)).any():
        raise RatewrightError(
            f"There is no positive {average} average link ratio from age "
            f"{listed(ages[:-1][unknown].tolist())}: the amounts are missing, zero or negative. "
            "Choose one with selected={age: ratio}."
        )
    averaged = usable & (np.cumsum(usable[::-1], axis=0)[::-1] <= (count or len(cells)))
    from_zero = (averaged & (before == 0) & (after != 0)).any(axis=0) & needed & ~by_judgement
    if average != "volume" and from_zero.any():
        warn(
            f"Amounts grow from zero at age {listed(ages[:-1][from_zero].tolist())}. They have no "
            f"link ratio, so the {average} average leaves them out; average='volume' counts them."
        )
    tail_factor = _tail(links, ages.to_numpy(dtype=np.float64), tail, tail_periods)
    chain = np.append(links, tail_factor)
    factors = np.cumprod(chain[::-1])[::-1]

    table = pd.DataFrame(
        {"age": ages[reached], "latest": cells[np.arange(len(cells)), reached]},
        index=cumulative.index,
    ).assign(factor=factors[reached])
    ultimate = table["latest"] * table["factor"]
    if expected is not None:
        table["chain_ladder"] = ultimate
        table["expected"] = by_label(expected, table.index, "expected", at_least=0)
        ultimate = bornhuetter_ferguson(table["latest"], table["expected"], table["factor"])
    spans = [f"{young:g}-{old:g}" for young, old in pairwise(ages)]
    windows = [None, *(most for most in (5, 3) if most < len(cells) - 1)]
    usual = {
        f"{method}, {f'latest {most}' if most else 'all'}": links_by(method, most)
        for method in get_args(Average)
        for most in (windows if method in ("volume", "simple") else [None])
    }
    averages = pd.DataFrame({**usual, "selected": links}, index=spans).T
    return Development(
        table=table.assign(ultimate=ultimate),
        factors=pd.DataFrame({"link": chain, "factor": factors}, index=ages),
        triangle=cumulative,
        link_ratios=pd.DataFrame(quotient(after, before), index=table.index, columns=spans),
        averages=averages.rename_axis("average"),
        average=f"{average}, {f'latest {count}' if count else 'all'}",
        tail=tail_factor,
    )


def _warn_of_padding(cells: Floats, origins: pd.Index) -> None:
    """A spreadsheet, or a pivot that sums, writes zeros in the cells that are not yet valued."""
    emptied = (cells[:, -1] == 0) & cells.any(axis=1)
    if emptied[-1] and not np.isnan(cells).any():
        warn(
            f"The amounts of {listed(origins[emptied].tolist())} fall to zero, and are developed "
            "as such. If those cells are not yet valued, leave them blank."
        )


def _link_at(ages: pd.Index, age: Any, option: str) -> int:
    starts = [level_label(start) for start in ages[:-1]]
    if level_label(age) not in starts:
        raise RatewrightError(
            f"{option}= names age {age!r}, but links start at {listed(ages[:-1].tolist(), 12)}. "
            "The factor beyond the last age is tail=."
        )
    return starts.index(level_label(age))


def _mean(before: Floats, after: Floats, method: str) -> float:
    if method == "volume":
        return float(quotient(after.sum(), before.sum()))
    ratios = np.sort(after[before != 0] / before[before != 0])
    if not len(ratios):
        return np.nan
    if method == "geometric":
        return float(np.exp(np.log(ratios).mean())) if ratios[0] > 0 else np.nan
    return float((ratios[1:-1] if method == "medial" and len(ratios) > 2 else ratios).mean())


def _tail(links: Floats, ages: Floats, tail: float | str, periods: int) -> float:
    if not isinstance(tail, str):
        return number(tail, "tail", above=0)
    check_choice("tail", tail, get_args(Tail))
    if tail == "last":
        return number(links[-1] if len(links) else None, "The last link ratio", above=0)
    growing, steps = links > 1, np.diff(ages)
    if growing.sum() < 2 or not np.allclose(steps, steps[0]):
        raise RatewrightError(
            "A fitted tail needs evenly spaced ages and two link ratios above 1. "
            "Give tail= as a number."
        )
    period = np.arange(1.0, len(links) + whole_number(periods, "tail_periods", at_least=1) + 1)
    scale = np.log(period) if tail == "inverse_power" else period
    slope, intercept = np.polyfit(scale[: len(links)][growing], np.log(links[growing] - 1), 1)
    if slope > -1e-9:
        raise RatewrightError(
            "The link ratios do not fall towards 1, so no tail can be fitted. "
            "Give tail= as a number."
        )
    if tail == "inverse_power" and slope >= -1:
        warn(
            f"The inverse power curve falls so slowly (power {-slope:.2f}) that the tail grows "
            f"without limit as tail_periods= rises from {periods}."
        )
    return float(np.prod(1 + np.exp(intercept + slope * scale[len(links) :])))


def bornhuetter_ferguson(reported: Any, expected: Any, factor: Any) -> Any:
    """Give ``reported + expected * (1 - 1 / factor)``, for numbers, arrays or Series.

    `expected` is the expected ultimate and `factor` the development factor to ultimate, which
    is infinite where nothing is expected to have been reported yet.
    """
    reported, expected, factor = operands(reported=reported, expected=expected, factor=factor)
    if not np.all(factor > 0):
        raise RatewrightError("Every development factor must be a positive number.")
    return reported + expected * (1 - 1 / factor)
