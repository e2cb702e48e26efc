"""A ledger's tables: totals by period, triangles, and what is in force."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, get_args

import numpy as np
import pandas as pd

from ratewright.data.arguments import several, whole_number
from ratewright.data.arithmetic import quotient
from ratewright.data.columns import Floats, find_column, level_column
from ratewright.data.levels import MISSING_LEVEL, level_label
from ratewright.errors import RatewrightError, check_choice, listed, suggestion
from ratewright.experience.arguments import pairs_of
from ratewright.experience.claim_records import ClaimRecords
from ratewright.experience.earned_rows import capped
from ratewright.experience.earning import DayNumbers
from ratewright.experience.periods import Calendar, period_labels
from ratewright.experience.policy_records import ENDORSE, Measure, PolicyRecords, Positions
from ratewright.experience.timeline import is_month_end, month_number, month_start
from ratewright.experience.totals import policy_totals, to_date_totals, without_residue
from ratewright.formatting import Format
from ratewright.results import Result

Basis = Literal["calendar", "accident", "policy", "report"]

_STATUSES = ("written", "earned", "unearned", "in_force")
_LOSSES = ("claims", "paid", "case_reserve", "reported")
_RATIOS = {
    "average_premium": ("earned_premium", "earned_exposure"),
    "frequency": ("claims", "earned_exposure"),
    "severity": ("reported", "claims"),
    "pure_premium": ("reported", "earned_exposure"),
    "loss_ratio": ("reported", "earned_premium"),
}


class Experience(Result):
    """A ledger's totals by period.

    Attributes
    ----------
    table : DataFrame
        Exposure and premium ``written_`` and ``earned_`` in each period, and ``unearned_`` and
        ``in_force_`` at its close (by policy period, at the valuation). ``claims`` reported,
        ``paid``, ``case_reserve`` (a balance) and ``reported`` losses. The ratios
        ``average_premium``, ``frequency``, ``severity``, ``pure_premium`` and ``loss_ratio``,
        on earned and reported amounts; one with a zero denominator is missing.
    incomplete : tuple
        The periods whose exposure is not all earned by the valuation.
    """

    title: ClassVar[str] = "Experience"
    formats: ClassVar[Mapping[str, Format]] = {
        **{f"{status}_premium": "amount" for status in _STATUSES},
        **dict.fromkeys([*_LOSSES, "average_premium", "severity", "pure_premium"], "amount"),
        "claims": "count",
        "loss_ratio": "percent",
    }

    table: pd.DataFrame
    basis: Basis
    valuation: pd.Timestamp | None
    incomplete: tuple[Any, ...] = field(repr=False)
    year_start: int = field(repr=False)


@dataclass(frozen=True, eq=False)
class Tabulator:
    """Draws tables from what was booked before day `cutoff`; None counts everything."""

    records: PolicyRecords
    measures: Mapping[str, Measure]
    claims: ClaimRecords | None
    cutoff: int | None
    cap: float | None

    @property
    def _horizon(self) -> int:
        """The cutoff, or a day by which everything is booked and earned."""
        if self.cutoff is not None:
            return self.cutoff
        return max(int(self.records.expiry.max()), int(self.records.booked.max())) + 1

    def _levels(self, name: str) -> pd.Categorical:
        """Give each state's level of a rating variable."""
        records = self.records
        rows = records.source_rows(find_column(records.data, name).name)
        return level_column(records.data, name, blank=MISSING_LEVEL).array[rows]

    def _groups(self, by: Sequence[str]) -> tuple[Positions, pd.DataFrame]:
        """Number the combinations of levels that occur, in natural order."""
        group = np.zeros(len(self.records.kind), dtype=np.intp)
        keys = pd.DataFrame(index=[0])
        for name in by:
            levels = self._levels(name)
            count = len(levels.categories)
            group, distinct = pd.factorize(group * count + levels.codes, sort=True)
            keys = keys.iloc[distinct // count].reset_index(drop=True)
            keys[name] = levels.categories[distinct % count]
        return group, keys

    def _span(self, basis: Basis, calendar: Calendar) -> Any:
        """Give the numbers of the periods from the first that holds anything to the last."""
        records = self.records
        first = records.effective.min()
        if basis == "policy":
            last = min(records.effective.max(), self._horizon - 1)
        elif self.cutoff is None:
            last = max(records.expiry.max() - 1, records.booked.max())
        else:
            last = self.cutoff - 1
        if first >= self._horizon:
            raise RatewrightError(
                "The valuation comes before the first policy. Choose a later one."
            )
        if self.claims is not None and basis == "accident":
            first = self.claims.accident.min(initial=first)
        low, high = calendar.number(month_number(np.array([first, last])))
        return np.arange(low, high + 1)

    def _loss_dates(self, basis: Basis) -> DayNumbers:
        claims = self.claims
        assert claims is not None
        by_basis = {
            "accident": claims.accident,
            "policy": claims.effective,
            "report": claims.report,
        }
        return np.asarray(by_basis[basis])

    def _losses(self, cell: Positions, cells: int, cutoffs: DayNumbers) -> dict[str, Floats]:
        assert self.claims is not None
        amounts = capped(self.claims, self.cap)
        totals = to_date_totals(amounts, self.claims.date, cell, cells, cutoffs)
        totals["case_reserve"] = totals["reported"] - totals["paid"]
        return totals

    def _clean(self, name: str, totals: Any) -> Floats:
        if name in _LOSSES:
            assert self.claims is not None
            return without_residue(
                totals, self.claims.amounts.get(name, self.claims.amounts["paid"])
            )
        status = next(status for status in _STATUSES if name.startswith(status))
        return without_residue(totals, self.measures[name[len(status) + 1 :]].written)

    def summary(
        self, basis: Basis, calendar: Calendar, by: Sequence[str], years: Any
    ) -> Experience:
        """Give `Ledger.summary`."""
        check_choice("basis", basis, get_args(Basis))
        if "period" in by:
            raise RatewrightError(
                "A summary has its own 'period'. Rename that in the policy table."
            )
        records, periods = self.records, self._span(basis, calendar)
        kept = _chosen(periods, calendar, years)
        group, keys = self._groups(by)
        groups, count = len(keys), len(periods)
        bounds = month_start(calendar.opening(np.append(periods, periods[-1] + 1))).view(np.int64)
        at_valuation = np.array([self._horizon])
        closes = bounds[1:] if self.cutoff is None else np.minimum(bounds[1:], self.cutoff)

        def cells_by(days: DayNumbers, states: Positions) -> Positions:
            """Give each row's period and group; a later period is beyond the last cell."""
            return (np.searchsorted(bounds, days, side="right") - 1) * groups + group[states]

        def by_calendar(totals: dict[str, Floats]) -> dict[str, Floats]:
            balances = ("unearned", "in_force", "case_reserve")
            return {
                name: (total if name.startswith(balances) else np.diff(total, prepend=0.0)).T
                for name, total in totals.items()
            }

        entries = records.entries
        if basis == "policy":
            cell = cells_by(entries.effective, entries.state)
            totals = policy_totals(records, self.measures, cell, count * groups, at_valuation)
        else:
            cell = group[entries.state]
            totals = by_calendar(policy_totals(records, self.measures, cell, groups, closes))
        names = [f"{status}_{name}" for name in self.measures for status in _STATUSES]
        if self.claims is not None:
            states = self.claims.states(self._horizon)
            if basis == "calendar":
                totals |= by_calendar(self._losses(group[states], groups, closes))
            else:
                cell = cells_by(self._loss_dates(basis), states)
                totals |= self._losses(cell, count * groups, at_valuation)
            names += _LOSSES

        index = calendar.labels(periods).repeat(groups)
        if by:
            levels = [np.tile(keys[name].to_numpy(), count) for name in keys]
            index = pd.MultiIndex.from_arrays([index, *levels], names=["period", *keys])
        table = pd.DataFrame(
            {name: self._clean(name, totals[name].ravel()) for name in names}, index
        )
        table = table[np.repeat(kept, groups) & (table.any(axis="columns") | (not by))].copy()
        for ratio, (top, bottom) in _RATIOS.items():
            if top in table and bottom in table:
                table[ratio] = quotient(table[top], table[bottom])
        last = None if self.cutoff is None else pd.Timestamp(np.datetime64(self.cutoff - 1, "D"))
        unfinished = closes < bounds[1:]
        if basis == "policy":
            running = (records.kind <= ENDORSE) & (records.end > self._horizon)
            unfinished |= np.isin(
                periods, calendar.number(month_number(np.unique(records.effective[running])))
            )
        return Experience(
            table=table,
            basis=basis,
            valuation=last,
            incomplete=tuple(calendar.labels(periods)[kept & unfinished].tolist()),
            year_start=calendar.year_start,
        )

    def triangle(
        self,
        value: str,
        basis: Basis,
        calendar: Calendar,
        step_months: int | None,
        where: Mapping[str, Any] | None,
        years: Any,
    ) -> pd.DataFrame:
        """Give `Ledger.triangle`."""
        check_choice("basis", basis, ("accident", "policy", "report"))
        flows = [f"{status}_{name}" for name in self.measures for status in _STATUSES[:2]]
        check_choice("value", value, [*(_LOSSES if self.claims else []), *flows])
        if value in flows and basis != "policy":
            raise RatewrightError(f"'{value}' develops only by policy period. Give basis='policy'.")
        if self.cutoff is None or not is_month_end(self.cutoff - 1):
            raise RatewrightError("A triangle needs valuation=, on the last day of a month.")
        step = calendar.months
        if step_months is not None:
            step = whole_number(step_months, "step_months", at_least=1)
        if calendar.months % step:
            raise RatewrightError(
                f"step_months= must divide the period's {calendar.months} months."
            )
        periods = self._span(basis, calendar)
        openings = calendar.opening(periods)
        months = np.arange(int(month_number(self.cutoff)), openings[0], -step)[::-1]
        cutoffs, wanted = month_start(months).view(np.int64), self._where(where)

        def cells_by(days: DayNumbers, states: Positions) -> Positions:
            return np.where(
                wanted[states], calendar.number(month_number(days)) - periods[0], len(periods)
            )

        if value in flows:
            entries, name = self.records.entries, value.split("_", 1)[1]
            cell, measure = cells_by(entries.effective, entries.state), {name: self.measures[name]}
            totals = policy_totals(self.records, measure, cell, len(periods), cutoffs)
        else:
            assert self.claims is not None
            cell = cells_by(self._loss_dates(basis), self.claims.states(self.cutoff))
            totals = self._losses(cell, len(periods), cutoffs)
        ages = months - openings[:, None]
        origin, diagonal = np.nonzero((ages > 0) & _chosen(periods, calendar, years)[:, None])
        cells = pd.Series(self._clean(value, totals[value])[origin, diagonal])
        cells.index = pd.MultiIndex.from_arrays(
            [calendar.labels(periods)[origin], ages[origin, diagonal]], names=["period", "age"]
        )
        return cells.unstack()

    def _where(self, where: Mapping[str, Any] | None) -> Any:
        wanted = np.ones(len(self.records.kind), dtype=bool)
        for name, chosen in pairs_of(where, "where", "{'territory': ['A', 'B']}"):
            levels = self._levels(name)
            labels = [level_label(level) for level in several(chosen)]
            if unknown := [label for label in labels if label not in levels.categories]:
                nearest = suggestion(unknown[0], levels.categories)
                raise RatewrightError(f"Column '{name}' has no level {listed(unknown)}. {nearest}")
            wanted &= levels.isin(labels)
        return wanted

    def in_force(self, day: int, by: Sequence[str]) -> pd.DataFrame:
        """Give `Ledger.in_force`."""
        entries = self.records.entries
        begun = self.records.start[entries.transaction] <= day
        running = begun & (day < entries.expiry) & (entries.booked < self._horizon)
        group, keys = self._groups(by)
        amounts: dict[str, Any] = {"policies": entries.policies, "units": entries.units}
        amounts |= {name: measure.full_term for name, measure in self.measures.items()}
        cell = group[entries.state[running]]
        table = pd.DataFrame(
            {
                name: without_residue(np.bincount(cell, values[running], len(keys)), values)
                for name, values in amounts.items()
            }
        ).astype({"policies": np.int64})
        return table.set_axis(keys.set_index(list(keys)).index if by else ["total"])


def _chosen(periods: Any, calendar: Calendar, years: Any) -> Any:
    """Say which periods lie in the given years."""
    if years is None:
        return np.ones(len(periods), dtype=bool)
    wanted = [whole_number(year, "Each of years=") for year in period_labels(years)]
    own = calendar.opening(periods) // 12
    if absent := [year for year in wanted if year not in own]:
        raise RatewrightError(
            f"The ledger runs from {own[0]} to {own[-1]}, without {listed(absent)}."
        )
    return np.isin(own, wanted)
