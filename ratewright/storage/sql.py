"""A plan as one SELECT that adds the column ``rate``; NULL where the plan has no rate."""

import ast
import math
import re
from collections.abc import Sequence

import numpy as np

from ratewright.credibility.rounding import NUDGE
from ratewright.data.levels import MISSING_LEVEL
from ratewright.features import syntax
from ratewright.plans import Plan, RatingTable
from ratewright.plans.bands import BOTTOM, TOP
from ratewright.plans.keys import ALL_OTHER, Bands, Codes, Curve, Key, Levels
from ratewright.plans.steps import SumUnits, advance
from ratewright.plans.variables import expression_of
from ratewright.storage.documents import FORMAT_VERSION
from ratewright.storage.translation import Code, Language
from ratewright.version import __version__

Branches = list[tuple[str, str]]


def plan_to_sql(plan: Plan, source: str = "policies") -> str:
    """Write a plan as a query over the table `source`, which may be ``schema.table``."""
    sql = _Sql(plan)
    running, share = sql.value(plan.base_rate), None
    for step in plan.algorithm:
        if isinstance(step, SumUnits):
            share = sql.share(running, step.policy)
        running = advance(step, running, step.operand(sql), sql, plan.round_each)
    rate = running if share is None else running * share
    return (
        f"SELECT\n  -- {_comment(plan.name)}: the rate per unit of exposure, or NULL.\n"
        f"  -- Written by ratewright {__version__}, format version {FORMAT_VERSION}.\n"
        f"  p.*,\n  {rate.text} AS rate\n"
        f"FROM {'.'.join(map(_identifier, source.split('.')))} AS p\n"
    )


def _comment(text: str) -> str:
    return " ".join(re.sub(r"[^\w ,.()%+-]", " ", text).split())


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _case(branches: Branches, otherwise: str = "NULL") -> str:
    """Write a CASE with a line for each branch."""
    if not branches:
        return otherwise
    lines = [f"\n    WHEN {condition} THEN {value}" for condition, value in branches]
    last = "" if otherwise == "NULL" else f"\n    ELSE {otherwise}"
    return f"CASE{''.join(lines)}{last}\n  END"


class _Sql(Language):
    nothing = "NULL"

    def literal(self, number: float) -> str:
        # With an exponent, a literal is a double and not a decimal of limited digits.
        digits = repr(float(np.clip(number, -1e308, 1e308))).removesuffix(".0")
        digits += "" if "e" in digits else "e0"
        return f"({digits})" if digits.startswith("-") else digits

    def quoted(self, text: str) -> str:
        return "'" + text.replace("'", "''") + "'"

    def column(self, name: str) -> str:
        # Unqualified, SQLite would take the name of an absent column for a text.
        return f"p.{_identifier(name)}"

    def as_number(self, value: str) -> str:
        # SQLite casts any text to a number; only a real one equals its own cast.
        cast = f"CAST({value} AS DOUBLE PRECISION)"
        return f"CASE WHEN {cast} = {value} THEN {cast} END"

    def as_text(self, value: str) -> str:
        return f"COALESCE(TRIM(CAST({value} AS VARCHAR)), '')"

    def among(self, text: str, labels: Sequence[str]) -> str:
        spelt = dict.fromkeys(it for label in labels for it in (label, *_other_spellings(label)))
        return self.one_of(text, list(spelt))

    def one_of(self, text: str, spellings: Sequence[str]) -> str:
        if len(spellings) == 1:
            return f"{text} = {self.quoted(spellings[0])}"
        return f"{text} IN ({', '.join(map(self.quoted, spellings))})" if spellings else "1 = 0"

    def choose(self, condition: str, chosen: str, otherwise: str) -> str:
        last = "" if otherwise == "NULL" else f" ELSE {otherwise}"
        return f"CASE WHEN {condition} THEN {chosen}{last} END"

    def truth(self, condition: str) -> str:
        return f"CAST({condition} AS INTEGER)"

    def extreme(self, name: str, first: str, second: str) -> str:
        # LEAST and GREATEST are not in SQLite, and elsewhere pass over a NULL.
        sign = ">" if name == "minimum" else "<"
        if re.fullmatch(r"[-()\d.e+]+", second):
            return self.choose(f"{first} {sign} {second}", second, first)
        return f"CASE {first} {sign} {second} WHEN TRUE THEN {second} WHEN FALSE THEN {first} END"

    def floor(self, number: str) -> str:
        return f"FLOOR({number})"

    def rounded(self, amount: Code, decimals: int) -> Code:
        scale = 10.0**decimals
        whole = f"ROUND({amount * (scale * NUDGE)})"
        return Code(f"{whole} / {self.literal(scale)}" if decimals else whole, self)

    def _window(self, function: str, amount: object, policy: str) -> str:
        return f"{function}({amount}) OVER (PARTITION BY {self.column(policy)})"

    def total(self, amount: Code, policy: str) -> Code:
        known, units = self._window("COUNT", amount, policy), self._window("COUNT", "*", policy)
        whole = f"{self.as_text(self.column(policy))} <> '' AND {known} = {units}"
        return Code(self.choose(whole, self._window("SUM", amount, policy), "NULL"), self)

    def share(self, amount: Code, policy: str) -> Code:
        """Write each unit's share of its policy."""
        total, units = self._window("SUM", amount, policy), self._window("COUNT", "*", policy)
        return Code(f"COALESCE({amount} / NULLIF({total}, 0), 1e0 / {units})", self)

    def look_up(self, table: RatingTable) -> str:
        order = sorted(range(len(table.keys)), key=lambda at: isinstance(table.keys[at], Curve))
        values = np.log(table.values) if table.in_logs else table.values
        lookup = _Lookup(self, table, [table.keys[at] for at in order])
        inner = lookup.branch(0, table.codes[:, order], values)
        return f"/* {_comment(table.name)} */ " + (f"EXP({inner})" if table.in_logs else inner)

    def level_conditions(self, key: Levels) -> list[str]:
        """Write the condition for each label, with every way in which a database spells it."""
        text = self.label(expression_of(key.variable).tree)
        owners = {it: at for label, at in key.spellings.items() for it in _other_spellings(label)}
        if key.refuses_blanks:
            del owners[""]
        spellings: list[list[str]] = [[] for _ in key.labels]
        for spelling, at in (key.positions | owners | key.spellings).items():
            spellings[at].append(spelling)
        conditions = [self.one_of(text, each) for each in spellings]
        if ALL_OTHER in key.positions:
            conditions[key.positions[ALL_OTHER]] = f"{text} <> ''"
        return conditions

    def band_conditions(self, key: Bands) -> list[str]:
        """Write the condition for each band, and then for each named row."""
        node = expression_of(key.variable).tree
        plain = syntax.column_name(node) is not None
        number = f"CAST({self.written(node)} AS DOUBLE PRECISION)" if plain else self.number(node)
        conditions = []
        for start, end in zip(key.cuts, key.cuts[1:], strict=False):
            above = f"{number} >{'=' * (not start.after)} {self.literal(start.at)}"
            below = f"{number} <{'=' * end.after} {self.literal(end.at)}"
            bounds = [above] * (start != BOTTOM) + [below] * (end != TOP)
            conditions.append(" AND ".join(bounds) or f"{number} IS NOT NULL")
        return [*conditions, *(self.among(self.label(node), [label]) for label in key.named)]


class _Lookup:
    """Nested CASEs, a layer for each key."""

    def __init__(self, sql: _Sql, table: RatingTable, keys: list[Key]) -> None:
        self.sql, self.keys = sql, keys
        self.conditions = [
            sql.level_conditions(key)
            if isinstance(key, Levels)
            else sql.band_conditions(key)
            if isinstance(key, Bands)
            else []
            for key in keys
        ]
        self.default = table.values[table.default_row] if table.default_row >= 0 else math.nan

    def _value(self, value: float) -> str:
        return "NULL" if math.isnan(value) else self.sql.literal(value)

    def branch(self, depth: int, codes: Codes, values: np.ndarray) -> str:
        """Write the value of the rows that agree on the keys before `depth`."""
        if depth == len(self.keys):
            return self._value(values[0] if len(values) else self.default)
        key = self.keys[depth]
        wanted = np.unique(codes[:, depth]).tolist()
        other = key.positions.get(ALL_OTHER)
        if other is not None:
            # A listed level must not fall through to (all other), unless both end at the default.
            rest = values[codes[:, depth] == other]
            wanted = (
                [*wanted, other, key.blank_position]
                if (rest == self.default).all()
                else range(len(key.labels))
            )
        inner = {
            at: self.branch(depth + 1, codes[rows := codes[:, depth] == at], values[rows])
            for at in wanted
            if at >= 0
        }
        node = expression_of(key.variable).tree
        if isinstance(key, Curve):
            return self._interpolate(key, node, inner)
        branches = {at: (self.conditions[depth][at], value) for at, value in inner.items()}
        if isinstance(key, Bands):
            return self._bands(key, node, branches)
        return _case([branches[at] for at in sorted(branches, key=lambda at: at == other)])

    def _bands(self, key: Bands, node: ast.expr, branches: dict[int, tuple[str, str]]) -> str:
        if any("\n" in value for _, value in branches.values()):
            # Number the bands first, so that each inner look-up is written once.
            numbered = {at: (condition, str(at)) for at, (condition, _) in branches.items()}
            inner = "".join(f"\n    WHEN {at} THEN {value}" for at, (_, value) in branches.items())
            return f"CASE {self._bands(key, node, numbered)}{inner}\n  END"
        ranges = len(key.cuts) - 1
        named = [branch for at, branch in branches.items() if at >= ranges]
        banded = {at: branch for at, branch in branches.items() if at < ranges}
        if syntax.column_name(node) is None or not banded:
            return _case([*named, *banded.values()])
        # The column may hold the bands' own labels instead of numbers.
        sql, column, text = self.sql, self.sql.written(node), self.sql.label(node)
        pairs = (f"WHEN {sql.quoted(key.labels[at])} THEN {it[1]}" for at, it in banded.items())
        labelled = f"CASE {text} {' '.join(pairs)} END"
        is_label = sql.one_of(text, ["", *key.labels[:ranges]])
        not_number = f"CAST({column} AS DOUBLE PRECISION) <> {column}"
        return _case([*named, (is_label, labelled), (not_number, "NULL"), *banded.values()])

    def _interpolate(self, key: Curve, node: ast.expr, inner: dict[int, str]) -> str:
        sql, last = self.sql, len(key.points) - 1
        number = sql.number(node)
        points = [sql.literal(point) for point in key.points]
        in_logs = key.interpolation == "log-log"
        scaled = np.log(key.points) if in_logs else np.array(key.points)
        place = f"LN({number})" if in_logs else number

        def between(at: int) -> str:
            start, width = sql.literal(scaled[at]), sql.literal(scaled[at + 1] - scaled[at])
            return (
                f"({inner[at]} + ({inner[at + 1]} - {inner[at]}) * ({place} - {start}) / {width})"
            )

        branches: Branches = []
        if key.blank_position >= 0:
            branches.append((sql.is_blank(node), inner[key.blank_position]))
        if key.outside != "extend":
            below, above = (inner[0], inner[last]) if key.outside == "clamp" else ("NULL", "NULL")
            branches += [(f"{number} < {points[0]}", below), (f"{number} > {points[last]}", above)]
        elif in_logs:
            branches.append((f"{number} <= 0", "NULL"))
        branches += [(f"{number} < {points[at + 1]}", between(at)) for at in range(last - 1)]
        return _case(branches, between(last - 1))


def _other_spellings(label: str) -> list[str]:
    """Give the other texts into which a database may cast the value that a level names."""
    if re.fullmatch(r"0|-?[1-9]\d*", label):
        return [f"{label}.0"]
    if re.fullmatch(r"\d{4}-\d\d-\d\d", label):
        return [f"{label} 00:00:00"]
    return {"True": ["true", "1", "1.0"], "False": ["false", "0", "0.0"], MISSING_LEVEL: [""]}.get(
        label, []
    )
