"""The rater sheet: a column for each risk, priced by live formulas on the tables' own sheets."""

import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from ratewright.credibility.rounding import NUDGE
from ratewright.data.columns import find_column
from ratewright.data.levels import MISSING_LEVEL, level_label
from ratewright.errors import RatewrightError, RatewrightWarning
from ratewright.plans import Plan, RatingTable
from ratewright.plans.keys import ALL_OTHER, Bands, Curve, Key, Levels
from ratewright.plans.rating import Rater
from ratewright.plans.steps import SumUnits, advance
from ratewright.plans.variables import expression_of
from ratewright.reports import theme
from ratewright.reports.sheets import Book
from ratewright.storage.translation import Code, Language

MOST_RISKS = 1000
_LONGEST_FORMULA = 8192
_DEEPEST_FORMULA = 64
_UNBOUNDED = 1e300
_KEY_COLUMNS = ["table", "variable", "label", "typed as", "from", "has from", "to", "has to"]
# Stands for the risk's column in a formula until it is written; no cell's text can hold it.
_HERE = "\0"


def _nesting(formula: str) -> int:
    """Give how deep a formula's functions are nested; Excel cannot open one that is too deep."""
    calls: list[bool] = []
    deepest = 0
    for token in re.findall(r"""\"[^"]*\"|'[^']*'|\w?\(|\)""", formula):
        if token.endswith("("):
            calls.append(len(token) > 1)
            deepest = max(deepest, sum(calls))
        elif token == ")":
            calls.pop()
    return deepest


def write_rater(
    book: Book, sheet: Any, plan: Plan, sheets: Mapping[str, str], base_rate: str, risks: Any
) -> None:
    """Fill the rater sheet, and add the sheet of band edges and spellings that it reads.

    `sheets` names each table's sheet, and `base_rate` is the address of the base rate.
    """
    if risks is not None and not 0 < len(risks) <= MOST_RISKS:
        raise RatewrightError(
            f"The rater sheet takes 1 to {MOST_RISKS:,} policies, not {len(risks):,}. "
            "Give a sample, and rate the whole book with plan.rate."
        )
    with warnings.catch_warnings():
        if risks is None:
            warnings.simplefilter("ignore", RatewrightWarning)
        rater = Rater(plan, _example(plan) if risks is None else risks, "blank", remember=True)
        _RaterSheet(book, sheet, rater, sheets).write(base_rate)


def _example(plan: Plan) -> pd.DataFrame:
    """Make up a risk near the base of every table."""
    risk: dict[str, Any] = {}
    for table in sorted(plan.tables.values(), key=lambda table: -len(table.keys)):
        row = np.argsort(np.abs(table.values - (table.name in plan.factors)), kind="stable")[0]
        for key, position in zip(table.keys, table.codes[row], strict=True):
            if column := expression_of(key.variable).column:
                risk.setdefault(column, key.examples().iloc[position])
    added = {it for step in plan.steps for it in step.sources} - set(plan.factors)
    return pd.DataFrame([{name: risk.get(name, int(name not in added)) for name in plan.columns}])


def _on(sheet: str, column: int, first: int, last: int) -> str:
    """Address a run of one column; rows count from 0."""
    letters, name = xl_col_to_name(column, col_abs=True), sheet.replace("'", "''")
    return f"'{name}'!{letters}${first + 1}:{letters}${last + 1}"


def _key_rows(key: Key) -> list[tuple[Any, ...]]:
    if isinstance(key, Levels):
        return [
            (key.labels[at], spelling)
            for spelling, at in sorted(key.spellings.items(), key=lambda it: it[1])
        ]
    if isinstance(key, Curve):
        return [(label, label, point) for label, point in zip(key.labels, key.points, strict=False)]
    assert isinstance(key, Bands)
    ranges = [
        (
            label,
            label,
            max(start.at, -_UNBOUNDED),
            int(not start.after),
            min(end.at, _UNBOUNDED),
            int(end.after),
        )
        for label, (start, end) in zip(key.labels, pairwise(key.cuts), strict=False)
    ]
    return [*ranges, *((label, label) for label in key.named)]


class _RaterSheet(Language):
    nothing = "NA()"

    def __init__(self, book: Book, sheet: Any, rater: Rater, sheets: Mapping[str, str]) -> None:
        super().__init__(rater.plan)
        self.book, self.sheet, self.rater, self.sheets = book, sheet, rater, sheets
        self.row = 3
        self.inputs: dict[str, str] = {}
        self.looked_up: dict[str, str] = {}
        self.key_spans: dict[tuple[str, str], tuple[int, int]] = {}
        rows: list[tuple[Any, ...]] = []
        for name, table in self.plan.tables.items():
            for key in table.keys:
                first = len(rows) + 1
                rows += [(name, key.variable, *row) for row in _key_rows(key)]
                self.key_spans[name, key.variable] = first, len(rows)
        keys = pd.DataFrame(
            [dict(zip(_KEY_COLUMNS, row, strict=False)) for row in rows], columns=_KEY_COLUMNS
        )
        plain: Any = dict.fromkeys(_KEY_COLUMNS, "plain")
        self.keys_sheet = book.add_table("Rater keys", keys, plain)[0].name

    def literal(self, number: float) -> str:
        digits = repr(float(np.clip(number, -_UNBOUNDED, _UNBOUNDED))).removesuffix(".0").upper()
        return f"({digits})" if number < 0 else digits

    def quoted(self, text: str) -> str:
        return '"' + text.replace('"', '""') + '"'

    def column(self, name: str) -> str:
        return self.inputs[name]

    def as_number(self, value: str) -> str:
        return f'IF({value}="",NA(),{value}+0)'

    def as_text(self, value: str) -> str:
        if value not in self.inputs.values():
            return f'IFERROR({value}&"","")'
        # TRIM also joins the spaces within a level, so it is kept for text that needs it.
        padded = f'OR(LEFT({value})=" ",RIGHT({value})=" ")'
        text = f'IF({padded},TRIM({value}),{value}&"")'
        return f'IF(ISLOGICAL({value}),IF({value},"True","False"),{text})'

    def among(self, text: str, labels: Sequence[str]) -> str:
        return f"OR(FALSE,{','.join(f'EXACT({text},{self.quoted(it)})' for it in labels)})"

    def choose(self, condition: str, chosen: str, otherwise: str) -> str:
        return f"IF({condition},{chosen},{otherwise})"

    def truth(self, condition: str) -> str:
        return f"IF({condition},1,0)"

    def is_false(self, truth: str) -> str:
        return f"IFERROR({truth}=0,FALSE)"

    def extreme(self, name: str, first: str, second: str) -> str:
        return f"{name[:3].upper()}({first},{second})"

    def floor(self, number: str) -> str:
        return f"INT({number})"

    def rounded(self, amount: Code, decimals: int) -> Code:
        return Code(f"ROUND({amount}*{NUDGE!r},{decimals})", self)

    def total(self, amount: Code, policy: str) -> Code:
        def across(cell: str) -> str:
            # Wide enough for risks added by copying a column to the right.
            last = xl_col_to_name(len(self.rater.data) + 50)
            return f"{cell.replace(_HERE, '$B')}:{cell.replace(_HERE, f'${last}')}"

        mine = self.inputs[policy]
        summed = across(amount.text) if _HERE in amount.text else amount.text
        return Code(
            f'IF({mine}="",NA(),SUM(IF(EXACT({across(mine)}&"",{mine}&""),{summed},0)))', self
        )

    def look_up(self, table: RatingTable) -> str:
        return self.looked_up[table.name]

    def write(self, base_rate: str) -> None:
        """Lay out the inputs, the look-ups and the steps, with the rate at the top."""
        book, sheet, plan, risks = self.book, self.sheet, self.plan, len(self.rater.data)
        book.write_text(
            sheet, 0, 0, plan.name, book.look(bold=True, font_size=14, font_color=theme.NAVY)
        )
        hint = "Type in the shaded cells; copy a column to add a risk. An error means no rate."
        book.write_text(sheet, 1, 0, hint, book.look(font_color=theme.GREY))
        self._heading("Risk")
        for name in plan.columns:
            self._input(name)
        self._heading("Look-ups")
        for table in plan.tables.values():
            self._table(table)
        self._heading("Running premium")
        running = Code(self._line("Base rate", base_rate, plan.base_rate, "#,##0.00"), self)
        share = None
        for step, _, amounts in self.rater.walk():
            if isinstance(step, SumUnits):
                total, units = (self.total(it, step.policy) for it in (running, self.value(1)))
                share = f"IF({total}=0,1/{units},{running}/{total})"
            formula = advance(step, running, step.operand(self), self, plan.round_each).text
            running = Code(self._line(step.description, formula, amounts, "#,##0.00"), self)
        self.row = 2
        label = "Rate per unit of exposure" if share is None else "This unit's share of the premium"
        rate = running.text if share is None else f"{running}*{share}"
        self._line(label, rate, self.rater.rates(), "#,##0.00", bold=True, top=1, bottom=1)
        book.workbook.define_name("rater_rate", f"='{sheet.name}'!$B$3:${xl_col_to_name(risks)}$3")
        sheet.set_column(0, 0, 48)
        sheet.set_column(1, risks + 50, 16)
        sheet.freeze_panes(3, 1)
        sheet.hide_gridlines(2)

    def _heading(self, text: str) -> None:
        look = self.book.look(bold=True, font_color=theme.NAVY)
        self.book.write_text(self.sheet, self.row + 1, 0, text, look)
        self.row += 2

    def _next_cell(self, label: str, **properties: Any) -> str:
        self.book.write_text(
            self.sheet, self.row, 0, label, self.book.look(text_wrap=True, **properties)
        )
        self.row += 1
        return f"{_HERE}${self.row}"

    def _input(self, name: str) -> None:
        listed = [
            (table.name, key)
            for table in self.plan.tables.values()
            for key in table.keys
            if isinstance(key, Levels) and expression_of(key.variable).column == name
        ]
        values = find_column(self.rater.data, name)
        # The text format keeps a typed 0042 or =1+1 as it is.
        pattern = "@" if listed else "General"
        look = self.book.look(bg_color="#fff6e5", border=4, align="right", num_format=pattern)
        for at, value in enumerate(values, 1):
            if pd.isna(value):
                self.sheet.write_blank(self.row, at, None, look)
            elif isinstance(value, bool | np.bool_):
                self.sheet.write_boolean(self.row, at, bool(value), look)
            elif isinstance(value, int | float | np.number) and not listed and np.isfinite(value):
                self.sheet.write_number(self.row, at, float(value), look)
            else:
                self.book.write_text(self.sheet, self.row, at, level_label(value), look)
        for table, key in listed[:1]:
            choices = {"source": f"={self._keys(table, key, 'typed as')}", "show_error": False}
            self.sheet.data_validation(
                self.row, 1, self.row, len(values), {"validate": "list", **choices}
            )
        self.inputs[name] = self._next_cell(name)

    def _line(self, label: str, formula: str, values: Any, pattern: str, **properties: Any) -> str:
        """Write a formula for each risk, with its value for readers that do not calculate."""
        if len(formula) > _LONGEST_FORMULA or _nesting(formula) > _DEEPEST_FORMULA:
            raise RatewrightError(
                f"The formula for '{label}' is too long for a spreadsheet. Work the expression out "
                "as a column of the data and rate on that, or export to .csv or .json."
            )
        look = self.book.look(num_format=pattern, align="right", **properties)
        for at, value in enumerate(np.broadcast_to(values, len(self.rater.data)).tolist(), 1):
            text = formula.replace(_HERE, xl_col_to_name(at))
            shown = "#N/A" if pd.isna(value) else value
            if "EXACT(" in text or "MATCH(" in text:
                self.sheet.write_array_formula(
                    self.row, at, self.row, at, f"{{={text}}}", look, shown
                )
            else:
                self.sheet.write_formula(self.row, at, f"={text}", look, shown)
        return self._next_cell(label, **properties)

    def _keys(self, table: str, key: Key, column: str, count: int | None = None) -> str:
        first, last = self.key_spans[table, key.variable]
        last = last if count is None else first + count - 1
        return _on(self.keys_sheet, _KEY_COLUMNS.index(column), first, last)

    def _table(self, table: RatingTable) -> None:
        corners = [
            self._curve(table.name, key, column)
            if isinstance(key, Curve)
            else [(self._label(table.name, key, column), "")]
            for key, column in zip(table.keys, table.columns_in(self.rater.data), strict=True)
        ]
        terms = []
        for corner in product(*corners):
            labels, shares = zip(*corner, strict=True)
            value = self._cell(table, labels)
            terms.append("".join(shares) + (f"LN({value})" if table.in_logs else value))
        formula = f"EXP({'+'.join(terms)})" if table.in_logs else f"0+{'+'.join(terms)}"
        label = f"{table.name}: {'factor' if table.name in self.plan.factors else 'value'}"
        self.looked_up[table.name] = self._line(
            label, formula, self.rater.value(table.name), "0.000"
        )

    def _cell(self, table: RatingTable, labels: Sequence[str]) -> str:
        *keys, values = (
            _on(self.sheets[table.name], at, 1, len(table.values)) for at in range(len(labels) + 1)
        )

        def row(wanted: Sequence[str]) -> str:
            matches = (f"EXACT({key},{label})" for key, label in zip(keys, wanted, strict=True))
            return f"MATCH(1,1*{'*'.join(matches)},0)"

        if len(labels) == 1 or table.default_row < 0:
            return f"INDEX({values},{row(labels)})"
        default = row([self.quoted(ALL_OTHER)] * len(labels))
        return f'IF({"&".join(labels)}="",NA(),INDEX({values},IFERROR({row(labels)},{default})))'

    def _label(self, table: str, key: Key, column: pd.Series) -> str:
        """Write the row that shows which of a key's labels the risk has."""
        node = expression_of(key.variable).tree
        text, labels = self.label(node), self._keys(table, key, "label")
        otherwise = self.quoted(ALL_OTHER) if ALL_OTHER in key.positions else "NA()"
        if isinstance(key, Bands):
            number = self.number(node)
            low, has_low, high, has_high = (
                self._keys(table, key, name, len(key.cuts) - 1) for name in _KEY_COLUMNS[4:]
            )
            inside = (
                f"(({number}>{low})+({number}={low})*{has_low})"
                f"*(({number}<{high})+({number}={high})*{has_high})"
            )
            otherwise = f"INDEX({labels},MATCH(1,{inside},0))"
        spelt = f"INDEX({labels},MATCH(1,1*EXACT({self._keys(table, key, 'typed as')},{text}),0))"
        formula = self._unless_blank(key, f"IFERROR({spelt},{otherwise})")
        found = np.array([*key.labels, None], dtype=object)[key.locate(column)]
        return self._line(f"{key.variable}: row", formula, found, "General", font_color=theme.GREY)

    def _unless_blank(self, key: Key, formula: str) -> str:
        missing = self.quoted(MISSING_LEVEL) if key.blank_position >= 0 else "NA()"
        return self.choose(self.is_blank(expression_of(key.variable).tree), missing, formula)

    def _curve(self, table: str, key: Curve, column: pd.Series) -> list[tuple[str, str]]:
        """Write the rows that place a risk between two points; give each one's label and share."""
        node = expression_of(key.variable).tree
        number, points = self.number(node), self._keys(table, key, "from")
        first, last = self.literal(key.points[0]), self.literal(key.points[-1])
        clamped = f"MEDIAN({first},{number},{last})"
        if key.outside != "extend":
            number = clamped if key.outside == "clamp" else f"IF({number}={clamped},{number},NA())"
        below, share = key.place(column)
        grey = {"font_color": theme.GREY}
        blank = self.is_blank(node)
        at = self._line(
            f"{key.variable}: point below",
            f"IF({blank},1,MIN(MATCH({clamped},{points},1),{len(key.points) - 1}))",
            np.where(below < len(key.points), np.maximum(below, 0), 0) + 1,
            "0",
            **grey,
        )
        scale = self.log if key.interpolation == "log-log" else str
        start, end = scale(f"INDEX({points},{at})"), scale(f"INDEX({points},{at}+1)")
        way = self._line(
            f"{key.variable}: share of the way to the next",
            f"IF({blank},0,({scale(number)}-{start})/({end}-{start}))",
            np.where(below < 0, np.nan, share),
            "0.000",
            **grey,
        )
        labels = self._keys(table, key, "label")
        return [
            (self._unless_blank(key, f"INDEX({labels},{at})"), f"(1-{way})*"),
            (self._unless_blank(key, f"INDEX({labels},{at}+1)"), f"{way}*"),
        ]
