"""From indicated factors to selected ones, with the reason for each departure."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.credibility.rounding import round_half_up
from ratewright.data.columns import column_names
from ratewright.errors import RatewrightError, listed, suggestion, warn
from ratewright.formatting import Format
from ratewright.plans.balancing import change_limits, premiums_by_scale, solve_scale, target_premium
from ratewright.plans.book import Book
from ratewright.plans.plan import Plan
from ratewright.plans.steps import Credits, Load, Multiply, Schedule
from ratewright.plans.tables import RatingTable
from ratewright.plans.worksheets import Worksheet
from ratewright.results import Result

Tables = str | Sequence[str] | None

_COLUMNS = ("current", "indicated", "selected")


class Selection(Result):
    """Current, indicated and selected factors side by side. Each method gives a new selection.

    Attributes
    ----------
    table : DataFrame
        ``variable, level, current, indicated, selected, change, reason``, the base rate first.
        `change` is selected / current - 1.
    plan : Plan
        The selected plan.
    indicated, current : Plan
        The plans as they were given.
    actions : tuple of str
        What was done, in order.
    """

    title: ClassVar[str] = "Selected factors"
    formats: ClassVar[Mapping[str, Format]] = dict.fromkeys(_COLUMNS, "factor")

    table: pd.DataFrame = field(init=False)
    plan: Plan = field(init=False, repr=False)
    indicated: Plan = field(repr=False)
    current: Plan | None = field(repr=False)
    sheets: Mapping[str, Worksheet] = field(repr=False)
    base_rates: tuple[float, float, float] = field(repr=False)
    base_reason: str = field(default="", repr=False)
    actions: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        base = dict(zip(_COLUMNS, self.base_rates, strict=True))
        first = {"variable": "base_rate", "level": "base", **base, "reason": self.base_reason}
        parts = [pd.DataFrame([first]), *(sheet.to_frame() for sheet in self.sheets.values())]
        table = pd.concat(parts, ignore_index=True)
        table.insert(5, "change", table["selected"] / table["current"].replace(0, np.nan) - 1)
        plan = self.indicated.replace(
            base_rate=base["selected"],
            tables=[
                sheet.indicated.with_values(sheet.selected)
                for name, sheet in self.sheets.items()
                if name in self.indicated.tables or (sheet.selected != 1).any()
            ],
            notes=(*self.indicated.notes, *self.actions),
        )
        vars(self).update(table=table, plan=plan)

    def _then(self, action: str, sheets: Mapping[str, Worksheet], **changes: Any) -> "Selection":
        return replace(
            self, sheets={**self.sheets, **sheets}, actions=(*self.actions, action), **changes
        )

    def _sheet(self, name: str) -> Worksheet:
        if name not in self.sheets:
            raise RatewrightError(
                f"The plan has no table '{name}'. {suggestion(name, self.sheets)}"
            )
        return self.sheets[name]

    def _chosen(self, tables: Tables) -> dict[str, Worksheet]:
        named = self.indicated
        factors = [
            name for name in self.sheets if name in named.factors or name not in named.tables
        ]
        return {name: self._sheet(name) for name in column_names(tables) or factors}

    def override(self, table: str, values: Mapping[Any, float], *, reason: str) -> "Selection":
        """Set the values of some levels by judgement, free of any cap set before."""
        sheet = self._sheet(table)
        if not isinstance(values, Mapping | pd.Series):
            raise RatewrightError("override takes values by level, as in {'A': 1.1}.")
        for level, value in values.items():
            rows = sheet.row_of(level)
            chosen = RatingTable(table, {"All": value}).values[0]
            sheet = replace(
                sheet.with_selected(np.where(rows, chosen, sheet.selected), reason, rows),
                least=np.where(rows, 0, sheet.least),
                most=np.where(rows, np.inf, sheet.most),
            )
        spelt = ", ".join(f"{level} to {value}" for level, value in values.items())
        return self._then(f"In {table}, set {spelt}: {reason}", {table: sheet})

    def round(self, decimals: int = 2, *, tables: Tables = None) -> "Selection":
        """Round factors, halves up; inwards where that would break a cap."""
        sheets = self._chosen(tables)
        return self._then(
            f"Rounded {_spelt(tables)} to {decimals} decimal places.",
            {name: replace(it, decimals=decimals).settled() for name, it in sheets.items()},
        )

    def rebase(self, table: str, level: Any) -> "Selection":
        """Make a level the base, at 1, in all three columns; each base rate moves to match.

        No premium changes, unless rounding or a cap set before must be applied again.
        """
        sheet = self._sheet(table)
        row = np.flatnonzero(sheet.row_of(level))[0]
        scales = np.array([sheet.current[row], sheet.indicated.values[row], sheet.selected[row]])
        if not _scales_with_base(self.indicated, table) or np.isnan(scales[2]):
            raise RatewrightError(
                f"Table '{table}' cannot be rebased to {level!r}: it must have a factor, and "
                "the table must multiply the base rate before any charge, minimum or rounding."
            )
        scales = np.where(np.isnan(scales), scales[2], scales)
        rebased = replace(
            sheet,
            current=sheet.current / scales[0],
            indicated=sheet.indicated.with_values(sheet.indicated.values / scales[1]),
            selected=sheet.selected / scales[2],
        )
        return self._then(
            f"Rebased {table} to {sheet.indicated.row_labels[row]}.",
            {table: rebased.settled()},
            base_rates=tuple((scales * self.base_rates).tolist()),
        )

    def cap(
        self, up: float | None = None, down: float | None = None, *, tables: Tables = None
    ) -> "Selection":
        """Hold each factor's rise from the current plan to `up`, and its fall to `down`.

        Both are positive fractions, and `down` is `up` unless given.
        A variable that only one of the plans has counts as 1 in the other. A new level is free.
        """
        if self.current is None:
            raise RatewrightError("A cap needs a current plan: select(indicated, current=...).")
        least, most = change_limits(up, down)
        sheets, free = {}, []
        for name, sheet in self._chosen(tables).items():
            if not sheet.like_for_like:
                raise RatewrightError(
                    f"Table '{name}' is interpolated in one plan and not in the other, so its "
                    "factors cannot be capped row by row. Fit it with band(...), name the other "
                    "tables in tables=, or cap each policy with rw.plans.cap_changes."
                )
            rows = np.ones(len(sheet.selected))
            sheets[name] = replace(sheet, least=rows * least, most=rows * most).settled()
            is_new = np.isnan(sheet.capped_from) & ~np.isnan(sheet.selected)
            free += [f"{name} {it}" for it in np.array(sheet.indicated.row_labels)[is_new]]
        limits = f"{(least - 1) * 100:+.6g}%" + f" and {(most - 1) * 100:+.6g}%" * (up is not None)
        spared = f" Not capped, having no current factor: {listed(free)}." if free else ""
        return self._then(f"Capped the move of {_spelt(tables)} at {limits}.{spared}", sheets)

    def off_balance(
        self,
        data: Any,
        *,
        exposure: str | None = None,
        target: float | None = None,
        change: float | None = None,
        decimals: int | None = None,
    ) -> "Selection":
        """Solve for the base rate at which the selected plan raises a total premium on `data`.

        Parameters
        ----------
        data, exposure
            The policies, and their exposure (one unit a row by default).
        target, change : float, optional
            The total premium, or its change from the current plan's. By default the premium is
            that of the current plan, or of the indicated plan if there is no current one.
        decimals : int, optional
            Round the base rate; the target is then met only to that rounding.
        """
        book = Book.read(data, exposure)
        label = "current" if self.current else "indicated"
        before = float(book.rates(self.current or self.indicated, label) @ book.exposure)
        total = target_premium(target, change, before if self.current else None, before)
        premiums = premiums_by_scale(self.plan, book)
        base_rate = self.plan.base_rate * solve_scale(premiums, total)
        if decimals is not None:
            base_rate = float(round_half_up(base_rate, decimals))
        scale = base_rate / self.plan.base_rate
        raised = premiums(scale).sum()
        reason = (
            f"Off-balanced by {scale:.4f} to a premium of {raised:,.0f}, "
            f"{raised / before - 1:+z.2%} on the {label} plan"
        )
        base_rates = (*self.base_rates[:2], base_rate)
        return self._then(f"{reason}.", {}, base_rates=base_rates, base_reason=reason)


def select(indicated: Plan, current: Plan | None = None) -> Selection:
    """Start a selection from the indicated plan, beside the current one.

    Tables on the same variables are matched, and bands are cut at the edges of both plans.
    Indicated factors are restated to the current plan's base level, which changes no premium,
    so that the two can be compared and capped.
    """
    if not isinstance(indicated, Plan) or not isinstance(current, Plan | None):
        raise RatewrightError("select takes plans. Make one from fits with rw.Plan.from_fits.")
    unmatched = dict(current.tables) if current else {}
    base_rate, sheets, actions = indicated.base_rate, {}, []
    for name, table in indicated.tables.items():
        match = _take_match(table, indicated, current, unmatched) if current else None
        neutral = np.nan if current is None else float(name in indicated.factors)
        sheet = Worksheet.open(table, match or neutral)
        scale = _scale_to_current(sheet) if match and _scales_with_base(indicated, name) else 1.0
        if match and abs(scale - 1) > 1e-12:
            sheet = Worksheet.open(table.with_values(table.values / scale), match)
            base_rate *= scale
            actions.append(f"Restated the indicated {name} factors to the current base level.")
        sheets[name] = sheet
    for name, table in unmatched.items():
        if current and name in current.factors:
            label = f"{name} (current)" if name in sheets else name
            ones = table.with_values(np.ones(len(table.values))).renamed(label)
            sheets[label] = Worksheet.open(ones, table, "Not in the indicated plan")
    if current and current.steps and not indicated.steps:
        warn(
            "The current plan has steps (such as a fee or a minimum) and the indicated "
            "plan has none, so the selected plan will have none. Add them with with_steps."
        )
    return Selection(
        indicated=indicated,
        current=current,
        sheets=sheets,
        base_rates=(current.base_rate if current else np.nan, base_rate, base_rate),
        actions=tuple(actions),
    )


def _take_match(
    table: RatingTable, indicated: Plan, current: Plan, unmatched: dict[str, RatingTable]
) -> RatingTable | None:
    multiplies = table.name in indicated.factors
    for name in sorted(unmatched, key=lambda name: name != table.name):
        same_role = name in current.factors if multiplies else name == table.name
        if same_role and set(unmatched[name].variables) == set(table.variables):
            return unmatched.pop(name)
    return None


def _scale_to_current(sheet: Worksheet) -> float:
    """Give indicated over current at the current base level, or failing that the nearest to it."""
    indicated = sheet.indicated.values
    usable = np.flatnonzero(~np.isnan(indicated * sheet.current))
    if not len(usable):
        return 1.0
    row = usable[np.lexsort(np.abs(np.log([indicated[usable], sheet.current[usable]])))[0]]
    return float(indicated[row] / sheet.current[row])


def _scales_with_base(plan: Plan, name: str) -> bool:
    """Tell whether scaling a table is the same as scaling the base rate."""
    if name not in plan.tables:
        return True
    for step in plan.algorithm:
        if isinstance(step, Multiply) and step.factor == name:
            return plan.factors.count(name) == 1
        unloaded = isinstance(step, Load) and not step.fixed_expense
        if not (unloaded or isinstance(step, Multiply | Credits | Schedule)):
            break
    return False


def _spelt(tables: Tables) -> str:
    return f"the {', '.join(column_names(tables))} factors" if tables else "every factor"
