"""Cap each township's worst years at the multiple of its median that buys most stability."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.credibility import balancing_factor
from ratewright.data import arguments
from ratewright.data.arithmetic import quotient, ratio
from ratewright.data.columns import Floats, as_frame, level_column, number_column, refuse_rows
from ratewright.errors import RatewrightError, warn
from ratewright.formatting import Format
from ratewright.lines.crop_hail.inputs import read_experience, refuse_repeats
from ratewright.results import Result

_USUAL_MULTIPLES = np.arange(10, 1001) / 10
# Differences this small are rounding error: they neither cap a year nor break a tie.
_SLACK = 1e-9


class ThresholdSearch(Result):
    """The statistic of each multiple.

    Attributes
    ----------
    table : DataFrame
        By multiple that caps something: ``variance, limited_loss, variance_removed, loss_removed,
        statistic``.
    multiple, statistic : float
        The best multiple, the larger of equals, and its statistic.
    """

    title: ClassVar[str] = "Catastrophe threshold search"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["variance_removed", "loss_removed"], "percent"),
        "limited_loss": "amount",
        "statistic": "number",
    }

    table: pd.DataFrame
    multiple: float
    statistic: float


def score_multiples(
    data: Any,
    *,
    multiple: str,
    variance: str,
    loss: str,
    uncapped_variance: float,
    uncapped_loss: float,
) -> ThresholdSearch:
    """Choose a multiple from a study's summaries, by ``(1 - V(k) / V) / (1 - L(k) / L)``.

    `data` has a row for each `multiple` k, with the `variance` V(k) and `loss` L(k) after capping.
    With the townships' own years, use `cap_catastrophes`.
    """
    frame = as_frame(data)
    refuse_repeats(frame, [multiple])
    multiples = number_column(frame, multiple, sign="positive")
    removed = []
    wholes = (
        arguments.number(uncapped_variance, "uncapped_variance", sign="positive"),
        arguments.number(uncapped_loss, "uncapped_loss", sign="positive"),
    )
    for column, whole in zip((variance, loss), wholes, strict=True):
        removed.append(whole - number_column(frame, column, sign="non-negative"))
        problem = f"Column '{column}' is above its uncapped value"
        refuse_rows(frame.index, removed[-1] < 0, problem, "Capping cannot raise it: correct them.")
    search = _search(multiples, removed[0], removed[1], *wholes)
    if search is None:
        raise RatewrightError("No multiple caps anything, so none is best. Add smaller ones.")
    _warn_at_an_end(search.multiple, multiples.min(), multiples.max())
    return search


def _search(
    multiples: Floats, variance_cut: Floats, loss_cut: Floats, variance: float, loss: float
) -> ThresholdSearch | None:
    columns = {"variance": variance - variance_cut, "limited_loss": loss - loss_cut}
    columns |= {"variance_removed": variance_cut / variance, "loss_removed": loss_cut / loss}
    table = pd.DataFrame(columns, pd.Index(multiples, name="multiple", copy=True))
    table = table[loss_cut > 0].sort_index()
    if table.empty:
        return None
    table["statistic"] = scores = table["variance_removed"] / table["loss_removed"]
    best = float(table.index[scores >= scores.max() * (1 - _SLACK)].max())
    return ThresholdSearch(table=table, multiple=best, statistic=float(scores[best]))


def _warn_at_an_end(best: float, *ends: float) -> None:
    if best in ends:
        warn(
            f"The best multiple, {best:g}, is at an end of those searched, so a better one may lie "
            "beyond it. Search more multiples."
        )


class CappedLosses(Result):
    """Losses split into their limited and catastrophe parts.

    Attributes
    ----------
    table : DataFrame
        By township: ``liability, loss, limited_loss, catastrophe_loss, loss_years, median, cap,
        variance, limited_variance``. The last four are of loss costs in years with a loss.
    multiple : float or None
        The multiple used; None if nothing is capped.
    rule : str
        How it was reached: ``"best statistic"``, ``"least removed"``, ``"selected"`` or ``"none"``.
    years : DataFrame
        By township and period: ``liability, loss, loss_cost, limited_loss_cost, limited_loss,
        cumulative_loss_cost, change``. The change is from the cumulative loss cost before.
    search : ThresholdSearch or None
    """

    title: ClassVar[str] = "Catastrophe cap"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["liability", "loss", "limited_loss", "catastrophe_loss"], "amount"),
        **dict.fromkeys(["median", "cap", "variance", "limited_variance"], "amount"),
        "loss_removed": "percent",
    }

    table: pd.DataFrame
    multiple: float | None
    rule: str
    loss_removed: float
    years: pd.DataFrame = field(repr=False)
    search: ThresholdSearch | None = field(repr=False)


def cap_catastrophes(
    data: Any,
    *,
    loss: str,
    exposure: str,
    townships: str,
    periods: str,
    multiples: Any = None,
    multiple: float | None = None,
    least_removed: float = 0.01,
    per: float = 100.0,
) -> CappedLosses:
    """Cap yearly loss costs at k times the median of each township's years with a loss.

    One k serves all townships. It maximises the share of variance removed over the share of losses
    removed. The variance is the mean, over townships with a loss, of the variance (divisor n) of
    their loss costs in years with a loss.

    Parameters
    ----------
    data : table
        One row for each township and year.
    loss, exposure, townships, periods : str
        Columns; the exposure is liability, in the losses' unit.
    multiples : sequence of float, optional
        The values of k to search; 1 to 100 by 0.1 if left out.
    multiple : float, optional
        A selected k, in place of the search.
    least_removed : float
        If the best k removes no more than this share of losses, use the k that removes just this.
    per : float
        Liability to which a loss cost applies.
    """
    frame, losses, liability = read_experience(data, loss, exposure)
    refuse_repeats(frame, [townships, periods])
    if multiple is not None and multiples is not None:
        raise RatewrightError("Give multiple= (selected) or multiples= (to search), not both.")
    units = liability / arguments.number(per, "per", sign="positive")
    if not 0 <= arguments.number(least_removed, "least_removed") < 1:
        raise RatewrightError("least_removed must be from 0 to below 1. Write 1% as 0.01.")
    place, period = level_column(frame, townships).array, level_column(frame, periods).array
    years = pd.DataFrame({"place": place.codes, "liability": liability, "loss": losses})
    years = years.assign(units=units, loss_cost=quotient(losses, units))
    years = years.iloc[np.lexsort((period.codes, place.codes))]
    hits = years[years["loss"] > 0]
    hits = hits.assign(median=hits.groupby("place")["loss_cost"].transform("median"))
    search, rule = None, "selected"
    if multiple is None:
        multiple, rule, search = _choose(hits, multiples, least_removed)
    else:
        multiple = arguments.number(multiple, "multiple", sign="positive")

    years["median"] = hits["median"]
    cap = years["median"] * (multiple or np.nan)
    capped = years["loss_cost"] > cap
    years["limited_loss_cost"] = years["loss_cost"].mask(capped, cap)
    years["limited_loss"] = np.minimum(
        years["loss"].mask(capped, cap * years["units"]), years["loss"]
    )
    grouped, struck = years.groupby("place"), years[years["loss"] > 0].groupby("place")
    so_far = quotient(grouped["loss"].cumsum(), grouped["units"].cumsum())
    years["cumulative_loss_cost"] = so_far
    years["change"] = quotient(so_far, years.groupby("place")["cumulative_loss_cost"].shift()) - 1
    table = grouped[["liability", "loss", "limited_loss"]].sum()
    table = table.assign(
        catastrophe_loss=table["loss"] - table["limited_loss"],
        loss_years=struck.size().reindex(table.index, fill_value=0),
        median=grouped["median"].max(),
        cap=grouped["median"].max() * (multiple or np.nan),
        variance=struck["loss_cost"].var(ddof=0),
        limited_variance=struck["limited_loss_cost"].var(ddof=0),
    )
    labels = [np.asarray(levels)[years.index] for levels in (place, period)]
    return CappedLosses(
        table=table.set_axis(pd.Index(place.categories, name=townships)),
        multiple=multiple,
        rule=rule,
        loss_removed=float(ratio(table["catastrophe_loss"].sum(), losses.sum())),
        years=years.drop(columns=["place", "units", "median"]).set_axis(
            pd.MultiIndex.from_arrays(labels, names=[townships, periods])
        ),
        search=search,
    )


def _choose(
    hits: pd.DataFrame, multiples: Any, least: float
) -> tuple[float | None, str, ThresholdSearch | None]:
    """Give the multiple, the rule that chose it and the search, from the years with a loss."""
    given = _USUAL_MULTIPLES if multiples is None else multiples
    grid = np.unique(arguments.numbers(given, "multiples", sign="positive"))
    variances, total = hits.groupby("place")["loss_cost"].var(ddof=0), float(hits["loss"].sum())
    if not variances.sum() > (_SLACK * hits["loss_cost"].max()) ** 2:
        warn("No township's loss costs vary between its years with a loss, so nothing is capped.")
        return None, "none", None
    variance_cut, loss_cut = _removed(hits, grid)
    search = _search(grid, variance_cut / len(variances), loss_cut, variances.mean(), total)
    if search is None:
        warn("No loss cost is above any of the multiples of its median, so nothing is capped.")
        return None, "none", None
    if search.table["loss_removed"][search.multiple] > least:
        _warn_at_an_end(search.multiple, grid[0], grid[-1])
        return search.multiple, "best statistic", search
    # A larger multiple would remove less still, so only the lower end could change the answer.
    _warn_at_an_end(search.multiple, grid[0])
    median, units, cost = (hits[name].to_numpy() for name in ("median", "units", "loss_cost"))
    return (
        balancing_factor(median, units, total * (1 - least), ceiling=cost),
        "least removed",
        search,
    )


def _removed(hits: pd.DataFrame, multiples: Floats) -> tuple[Floats, Floats]:
    """Give the summed variance and the losses that each multiple removes, in one sort.

    With a township's c worst years capped, the variance removed is a quadratic in k. As k falls,
    each year that comes under the cap changes its township's quadratic; those changes are summed.
    """
    worst = hits.assign(over=hits["loss_cost"] / hits["median"]).sort_values(
        "over", ascending=False
    )
    place, cost, median = worst["place"], worst["loss_cost"], worst["median"]
    grouped = cost.groupby(place)
    count, total, capped = (
        grouped.transform("size"),
        grouped.transform("sum"),
        grouped.cumcount() + 1,
    )
    rest = total - grouped.cumsum()
    quadratic = pd.DataFrame(
        {
            0: (cost**2).groupby(place).cumsum() / count - (total**2 - rest**2) / count**2,
            1: 2 * rest * capped * median / count**2,
            2: median**2 * capped * (capped - count) / count**2,
        }
    )
    steps = quadratic - quadratic.groupby(place).shift(fill_value=0.0)
    changes = np.column_stack([steps, worst["loss"], median * worst["units"]])
    running = np.vstack([np.zeros(5), np.cumsum(changes, axis=0)])
    reached = np.searchsorted(-worst["over"].to_numpy(), -multiples * (1 + _SLACK))
    constant, linear, square, loss, per_multiple = running[reached].T
    variance = constant + linear * multiples + square * multiples**2
    return np.maximum(variance, 0.0), loss - per_multiple * multiples
