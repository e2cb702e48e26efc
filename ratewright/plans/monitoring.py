"""Test by ranks whether the levels of a variable are priced equally well."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.data import arguments
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import (
    Floats,
    as_frame,
    fold_name,
    level_column,
    number_column,
    refuse_rows,
    require_rows,
)
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, check_choice, counted, listed, noting, warn
from ratewright.formatting import Format
from ratewright.plans.book import Book
from ratewright.plans.keys import Curve, common_key
from ratewright.plans.plan import Plan
from ratewright.plans.rank_sums import Method, RankSumDistribution, rank_sum_distribution
from ratewright.plans.variables import values_of
from ratewright.results import Result

_ROUNDING_ERROR = 1e-13
# No book misses its expected loss ratio by this factor, unless one of them is in per cent.
_OTHER_UNITS = 20
_FLAG_THAT_SUPPORTS = {"cheaper": "low", "dearer": "high"}
_READINGS = {
    "strong": "Strong case that it is misplaced: it is extreme, and so are unusually many levels.",
    "some": "Some evidence that it is misplaced: it is extreme, but the count is usual.",
    "against": "It is extreme in the other direction, which argues against the move.",
    "implicated": "It is not extreme, but without the named levels the count is no longer unusual.",
    "elsewhere": "It is not extreme, and the count stays unusual without the named levels.",
    "undecided": "It is not extreme, and too few levels are left to test without the named ones.",
    "none": "Not supported: it is not extreme, and the count of extremes is usual.",
    "no power": "No reading: with so few levels and periods no rank sum can be extreme.",
}


class Monitoring(Result):
    """The rank-sum test of one variable.

    Attributes
    ----------
    table : DataFrame
        By level: ``rank_sum, latest_exposure, flag``, which is ``"low"``, ``"high"`` or empty.
    named : DataFrame
        By named level: ``rank_sum, flag, move, evidence, reading``.
    left_out : DataFrame
        By level that was left out: its ``exposure`` and the ``reason``.
    lower, upper, coverage
        The band, and the chance that a rank sum falls within it.
    extremes, expected_extremes
        The number of levels outside the band, and the number that chance would give.
    binomial_p_value, p_value : float
        The chance of at least so many extremes: by the binomial, and by any simulation.
    unusual : bool
        Whether `p_value` is no more than the significance.
    usual_range : (int, int)
        The central range of the binomial count that holds ``1 - significance`` or more.
    cells : DataFrame
        By level and period: ``exposure, loss_ratio, expected_loss_ratio, z, adjusted, rank``.
    counts : DataFrame
        The chance of each number of extremes; see `RankSumDistribution.extremes`.
    distribution : RankSumDistribution
    without_named : Monitoring or None
        The test run again without the named levels, where their reading needs it.
    """

    title: ClassVar[str] = "Monitoring"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["exposure", "latest_exposure"], "amount"),
        **dict.fromkeys(["loss_ratio", "expected_loss_ratio", "adjusted"], "percent"),
        **dict.fromkeys(["coverage", "binomial_p_value"], "p_value"),
        **dict.fromkeys(["rank", "rank_sum"], "plain"),
    }

    table: pd.DataFrame
    named: pd.DataFrame
    left_out: pd.DataFrame
    lower: int
    upper: int
    coverage: float
    extremes: int
    expected_extremes: float
    binomial_p_value: float
    p_value: float
    unusual: bool
    reading: str
    usual_range: tuple[int, int] = field(repr=False)
    cells: pd.DataFrame = field(repr=False)
    counts: pd.DataFrame = field(repr=False)
    distribution: RankSumDistribution = field(repr=False)
    without_named: "Monitoring | None" = field(repr=False)

    @property
    def ranks(self) -> pd.DataFrame:
        """The ranks, with levels down and periods across."""
        periods = self.cells.index.get_level_values(1).unique()
        ranks = self.cells["rank"].to_numpy().reshape(len(self.table), -1)
        return pd.DataFrame(ranks, self.table.index, periods)


def monitor(
    data: Any,
    *,
    by: str,
    period: str,
    exposure: str,
    loss_ratio: str | None = None,
    loss: str | None = None,
    premium: str | None = None,
    plan: Any = None,
    add_up: bool = False,
    expected_loss_ratio: float | str | Mapping[Any, float] | None = None,
    named: Any = (),
    confidence: float = 0.95,
    band: tuple[int, int] | None = None,
    method: Method = "exact",
    significance: float = 0.05,
    min_exposure: float | None = None,
    incomplete: Literal["error", "drop"] = "error",
    most_loss_free: float = 0.25,
    draws: int = 10_000,
    seed: int = 0,
) -> Monitoring:
    """Test whether any level runs steadily better or worse than its price, however thin its data.

    Each period, ``adjusted = z * loss_ratio + (1 - z) * expected_loss_ratio`` with
    ``z = sqrt(exposure / largest exposure)`` gives all levels one variance. They are ranked, 1 for
    the lowest, and each level's ranks are added (Gile, "Monitoring Territorial Rating: A
    Nonparametric Approach"). The test says nothing of the overall rate level.

    Parameters
    ----------
    data : table
        One row for each level and period; rows of any grain with `plan` or `add_up`.
    by : str
        Column of the levels. With a `Plan`, one of its variables or tables is cut as the plan does.
    period, exposure : str
        Columns.
    loss_ratio, loss, premium : str, optional
        Columns: `loss_ratio`, or `loss` with `premium` or `plan`. Losses must be equally mature
        and premium at current rates.
    plan : Plan or fit, optional
        Each row's premium is its rate under this plan, times its exposure.
    add_up : bool
        Add the rows of each level and period, which otherwise may not repeat.
    expected_loss_ratio : number, column or mapping by period, optional
        By default each period's pooled loss ratio, weighted by premium or else by exposure.
    named : level, list or mapping, optional
        Levels that were questioned before the data was seen. A mapping gives the move asked for
        each: ``"cheaper"`` or ``"dearer"``.
    confidence, band, method
        The band of rank sums; see `rank_sum_distribution`.
    significance : float
        The count of extremes is unusual if the chance of so many is no more than this.
    min_exposure : float, optional
        First leave out levels with less exposure than this in the latest period.
    incomplete : {"error", "drop"}
        What to do with a level that lacks a period.
    most_loss_free : float
        Warn if more than this share of the cells has no loss.
    draws, seed : int
        Of the simulated count of extremes. With no draws the binomial decides.
    """
    check_choice("incomplete", incomplete, ("error", "drop"))
    if by == period:
        raise RatewrightError(f"by and period are both '{by}'. Name two columns.")
    frame = as_frame(data)
    require_rows(frame)
    if (loss is None) == (loss_ratio is None):
        raise RatewrightError("Give loss_ratio=, or loss= with premium= or plan=.")
    if (loss is not None and (premium is None) == (plan is None)) or (
        loss_ratio and plan is not None
    ):
        raise RatewrightError("loss= needs one of premium= and plan=, and plan= needs loss=.")
    add_up = add_up or plan is not None
    if add_up:
        frame = Book.read(frame, exposure, loss or loss_ratio).data
    units = number_column(frame, exposure, sign="positive")
    base = units if premium is None else number_column(frame, premium, sign="positive")
    if plan is not None:
        base = units * Book(frame, units, units * 0).rates(plan, getattr(plan, "name", "plan"))
    stated = number_column(frame, loss or str(loss_ratio), sign="non-negative")
    level, when = _levels(frame, by, plan, units), level_column(frame, period).array
    cell = level.codes.astype(np.intp) * len(when.categories) + when.codes
    refuse_rows(
        frame.index,
        pd.Index(cell).duplicated(keep=False) & (not add_up),
        f"The same '{by}' and '{period}' is repeated",
        "Remove the repeats, or pass add_up=True to total them.",
    )
    shape = len(level.categories), len(when.categories)

    def totals(values: Floats) -> Floats:
        return np.bincount(cell, values, shape[0] * shape[1]).reshape(shape).astype(float)

    weight = totals(base)
    ratios = ratio(totals(stated if loss else stated * base), weight, np.nan)
    if loss_ratio and not add_up:
        ratios = totals(stated)  # Untouched by rounding, so that equal ratios stay tied.
    panel = _Panel(
        pd.Index(level.categories, name=by),
        pd.Index(when.categories, name=period),
        totals(units),
        weight,
        ratios,
        _expected(frame, expected_loss_ratio, when),
    )
    left_out = _left_out(panel, min_exposure, incomplete)
    panel = panel.without(left_out.index)
    if len(panel.levels) < 2:
        raise RatewrightError(
            f"Ranks need two levels or more, but '{by}' has {len(panel.levels)} that can be used."
        )
    if (free := float(np.mean(panel.ratios == 0))) > arguments.share(
        most_loss_free, "most_loss_free"
    ):
        warn(
            f"{free:.0%} of the cells have no loss, so their ranks follow their size and not their "
            "price. Pool small levels or periods, or give min_exposure=."
        )
    if panel.expected is not None:
        _check_units(float(np.average(panel.ratios, weights=panel.weight)), panel.expected.mean())
    rules = _Rules(
        confidence, method, arguments.probability(significance, "significance"), draws, seed
    )
    return _test(panel, rules, band, _moves(named, panel.levels, left_out), left_out)


@dataclass(frozen=True, eq=False)
class _Panel:
    """Levels down and periods across."""

    levels: pd.Index
    periods: pd.Index
    exposure: Floats
    weight: Floats
    ratios: Floats
    expected: Floats | None

    def without(self, levels: Any) -> "_Panel":
        kept = ~self.levels.isin(levels)
        grids = (self.exposure[kept], self.weight[kept], self.ratios[kept])
        return _Panel(self.levels[kept], self.periods, *grids, self.expected)

    def ranked(self) -> pd.DataFrame:
        expected = self.expected
        if expected is None:
            expected = np.average(self.ratios, axis=0, weights=self.weight)
        z = np.sqrt(self.exposure / self.exposure.max(axis=0))
        excess = z * (self.ratios - expected)
        # Rounding error must not split a tie, or equal levels would rank alike every period.
        noise = _ROUNDING_ERROR * (self.ratios.max(axis=0) + expected)
        order = np.argsort(excess, axis=0)
        steps = np.diff(np.take_along_axis(excess, order, 0), axis=0, prepend=-np.inf) > noise
        distinct = np.take_along_axis(steps.cumsum(axis=0), np.argsort(order, axis=0), 0)
        if len(tied := self.periods[~steps.all(axis=0)]):
            warn(
                f"Adjusted loss ratios are tied in {listed(tied.tolist())}. Tied levels share the "
                "mean of their ranks, so the band's coverage is approximate."
            )
        columns = {
            "exposure": self.exposure,
            "loss_ratio": self.ratios,
            "expected_loss_ratio": np.broadcast_to(expected, z.shape),
            "z": z,
            "adjusted": expected + excess,
            "rank": pd.DataFrame(distinct).rank().to_numpy(),
        }
        index = pd.MultiIndex.from_product([self.levels, self.periods])
        return pd.DataFrame({name: grid.ravel() for name, grid in columns.items()}, index)


@dataclass(frozen=True)
class _Rules:
    confidence: float
    method: Method
    significance: float
    draws: int
    seed: int


def _levels(frame: pd.DataFrame, by: str, plan: Any, exposure: Floats) -> Any:
    """Give each row's level: of the plan's table or variable `by`, or else of that column."""
    tables = plan.tables if isinstance(plan, Plan) else {}
    name = fold_name(by)
    keys = [
        key for table in tables.values() for key in table.keys if fold_name(key.variable) == name
    ]
    if by in tables:
        keys = list(tables[by].keys)
    if not keys:
        return level_column(frame, by).array
    if any(isinstance(key, Curve) for key in keys):
        if len(variables := {key.variable for key in keys}) > 1:
            raise RatewrightError(f"Table '{by}' has a curve. Name one of {listed(variables)}.")
        values = values_of(keys[0].variable, frame).to_frame("values")
        return Book(values, exposure, exposure * 0).groups("values").remove_unused_categories()
    if by in tables:
        codes, labels = tables[by].rows_for(tables[by].columns_in(frame)), tables[by].row_labels
    else:
        key = common_key(keys)
        codes, labels = key.locate(values_of(by, frame)), list(key.labels)
    refuse_rows(frame.index, codes < 0, f"The plan has no level of '{by}'", "Add one.")
    return pd.Categorical.from_codes(codes, labels).remove_unused_categories()


def _expected(frame: pd.DataFrame, given: Any, period: Any) -> Floats | None:
    if given is None:
        return None
    if not isinstance(given, str):
        labels = list(period.categories)
        return arguments.by_level(given, labels, "expected_loss_ratio", sign="positive")
    grouped = pd.Series(number_column(frame, given, sign="positive")).groupby(period.codes)
    problem = f"Column '{given}' differs within one period"
    refuse_rows(frame.index, grouped.transform("nunique") > 1, problem, "Give each period one.")
    return np.asarray(grouped.first())


def _check_units(pooled: float, expected: float) -> None:
    if pooled and not 1 / _OTHER_UNITS < pooled / expected < _OTHER_UNITS:
        warn(
            f"The pooled loss ratio is {pooled:.3g} but expected_loss_ratio is {expected:.3g}, so "
            "ranks follow size and not price. Give both as fractions: 65% is 0.65."
        )


def _left_out(panel: _Panel, min_exposure: float | None, incomplete: str) -> pd.DataFrame:
    least = arguments.number(min_exposure or 0, "min_exposure", sign="non-negative")
    thin = panel.exposure[:, -1] < least
    gaps = (panel.exposure == 0) & ~thin[:, None]
    if gaps.any() and incomplete == "error":
        cells = [f"{panel.levels[down]} in {panel.periods[at]}" for down, at in np.argwhere(gaps)]
        raise RatewrightError(
            f"Every level of '{panel.levels.name}' needs every period, but there is nothing for "
            f"{listed(cells, most=10)}. Add them, or pass incomplete='drop' to leave those out."
        )
    reason = np.where(thin, f"Exposure under {least:g} in {panel.periods[-1]}", "Lacks a period")
    table = pd.DataFrame({"exposure": panel.exposure.sum(axis=1), "reason": reason}, panel.levels)
    return table[thin | gaps.any(axis=1)]


def _moves(named: Any, levels: pd.Index, left_out: pd.DataFrame) -> dict[str, str]:
    """Give the move asked for each named level, or an empty text where none is stated."""
    if isinstance(named, Mapping):
        for move in named.values():
            check_choice("named", move, _FLAG_THAT_SUPPORTS)
    else:
        several = pd.api.types.is_list_like(named)
        named = dict.fromkeys(named if several else [] if named is None else [named], "")
    moves = {level_label(level): move for level, move in named.items()}
    if dropped := [level for level in moves if level in left_out.index]:
        reason = left_out["reason"][dropped[0]]
        raise RatewrightError(f"named has {listed(dropped)}, left out of the test. {reason}.")
    if unknown := [level for level in moves if level not in levels]:
        raise RatewrightError(
            f"named has {listed(unknown)}, but the levels of '{levels.name}' are "
            f"{listed(levels.tolist(), most=15)}."
        )
    return moves


def _test(
    panel: _Panel, rules: _Rules, band: Any, moves: Mapping[str, str], left_out: pd.DataFrame
) -> Monitoring:
    count, periods = panel.exposure.shape
    chance = rank_sum_distribution(
        count, periods, confidence=rules.confidence, band=band, method=rules.method
    )
    cells = panel.ranked()
    sums = cells["rank"].to_numpy().reshape(count, periods).sum(axis=1)
    flags = np.select([sums < chance.lower, sums > chance.upper], ["low", "high"], "")
    table = pd.DataFrame(
        {"rank_sum": sums, "latest_exposure": panel.exposure[:, -1], "flag": flags}, panel.levels
    )
    extremes, counts = int((flags != "").sum()), chance.extremes(draws=rules.draws, seed=rules.seed)
    p_value = binomial = float(counts["binomial_at_least"][extremes])
    if rules.draws:  # The data count as one more draw, so that the chance is never zero.
        p_value = float(counts["simulated_at_least"][extremes] * rules.draws + 1) / (
            rules.draws + 1
        )
    unusual, powerless = p_value <= rules.significance, not chance.table["extreme"].any()
    named = table.loc[list(moves), ["rank_sum", "flag"]].assign(move=list(moves.values()))
    rerun = None
    if unusual and (named["flag"] == "").any() and count - len(moves) >= 2:
        with noting(silently=True):
            rerun = _test(panel.without(list(moves)), rules, None, {}, left_out)
    evidence = [
        "no power" if powerless else _evidence(flag, move, unusual, rerun)
        for flag, move in zip(named["flag"], named["move"], strict=True)
    ]
    expected = count * (1 - chance.coverage)
    verdict = "Something is misplaced" if unusual else "Nothing appears to be misplaced"
    reading = (
        f"{verdict}: {extremes:,} of {counted(count, 'level')} outside the band, where chance "
        f"gives {expected:.1f} on average and at least as many {p_value:.1%} of the time."
    )
    tails = [rules.significance / 2, 1 - rules.significance / 2]
    fewest, most = np.minimum(np.searchsorted(counts["binomial"].cumsum(), tails), count)
    return Monitoring(
        table=table,
        named=named.assign(evidence=evidence, reading=[_READINGS[word] for word in evidence]),
        left_out=left_out,
        lower=chance.lower,
        upper=chance.upper,
        coverage=chance.coverage,
        extremes=extremes,
        expected_extremes=expected,
        binomial_p_value=binomial,
        p_value=p_value,
        unusual=unusual,
        reading=_READINGS["no power"] if powerless else reading,
        usual_range=(int(fewest), int(most)),
        cells=cells,
        counts=counts,
        distribution=chance,
        without_named=rerun,
    )


def _evidence(flag: str, move: str, unusual: bool, rerun: Monitoring | None) -> str:
    if flag:
        supported = flag == _FLAG_THAT_SUPPORTS.get(move, flag)
        return ("strong" if unusual else "some") if supported else "against"
    if not unusual:
        return "none"
    if rerun is None or not rerun.distribution.table["extreme"].any():
        return "undecided"
    return "elsewhere" if rerun.unusual else "implicated"
