"""Learn levels, bases, band edges, knots and centres from tallies that add across partitions."""

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ratewright.data.columns import Floats, fold_name
from ratewright.data.levels import (
    MISSING_LEVEL,
    band_labels,
    level_label,
    natural_key,
    natural_order,
)
from ratewright.errors import RatewrightError, listed, suggestion, warn
from ratewright.features import syntax
from ratewright.features.design import MOST_COLUMNS, MOST_CREDIBILITY_CELLS, too_many_columns
from ratewright.features.expressions import Expression
from ratewright.features.formula import Piece
from ratewright.features.rounding import roundest
from ratewright.features.tallies import DOWN, EXPOSURE, UP, Tally
from ratewright.features.variables import (
    OTHER_LEVEL,
    Cells,
    Factor,
    Number,
    Spline,
    Variable,
    band_codes,
)


@dataclass(frozen=True)
class Choices:
    """A model's options that shape its variables.

    Attributes
    ----------
    base : str or mapping
        ``"largest"``, ``"first"`` or a level for each variable named.
    held : mapping
        By variable, the levels that are fixed away from 1, and so cannot be the base.
    """

    base: str | Mapping[str, Any] = "largest"
    blank_is_level: bool = False
    held: Mapping[str, frozenset[str]] = field(default_factory=dict)


def is_named(piece: Piece | Variable, key: str) -> bool:
    """Tell whether an option's key means this variable: by name, code, or its one column."""
    expressions = piece.expressions if isinstance(piece, Piece | Cells) else (piece.expression,)
    columns = {name for expression in expressions for name in expression.columns}
    names = {piece.name, piece.code, *(columns if len(columns) == 1 else ())}
    return fold_name(key) in map(fold_name, names)


def settle_centres(piece: Piece, moments: Callable[[Expression], tuple[float, float]]) -> Piece:
    """Write the training mean and deviation into ``center`` and ``standardize`` as constants."""

    class Settler(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            self.generic_visit(node)
            function = syntax.function_name(node)
            if function not in syntax.LEARNING_FUNCTIONS:
                return node
            inner = ast.unparse(node.args[0])
            mean, deviation = moments(Expression(inner))
            centred = f"({inner}) - {mean!r}"
            scaled = f"({centred}) / {deviation or 1.0!r}"
            return syntax.parse(centred if function == "center" else scaled)

    def settle(expression: Expression) -> Expression:
        if not any(name in expression.text for name in syntax.LEARNING_FUNCTIONS):
            return expression
        return Expression(ast.unparse(Settler().visit(syntax.parse(expression.text))))

    return replace(piece, expressions=tuple(map(settle, piece.expressions)))


def distinct_numbers(tallies: Sequence[Tally]) -> tuple[Floats, Floats]:
    """Merge tallies of distinct numbers: the sorted values, and their sums with blanks last."""
    values, inverse = np.unique(
        np.concatenate([each.reading.distinct for each in tallies]), return_inverse=True
    )
    stacked = np.concatenate([each.sums[:-1] for each in tallies])
    sums = np.column_stack([np.bincount(inverse, column, len(values)) for column in stacked.T])
    return values, np.vstack([sums, sum(each.sums[-1] for each in tallies)])


def learn(piece: Piece, name: str, tallies: Sequence[Tally], choices: Choices) -> Variable:
    """Make a variable from its tallies, one for each partition that has rows."""
    if len({each.reading.numeric for each in tallies}) > 1:
        raise RatewrightError(
            f"'{name}' holds numbers in some partitions and text in others. Give it one type."
        )
    if piece.function in ("bs", "cr"):
        return _learn_spline(piece, name, *distinct_numbers(tallies))
    if piece.function == "cred":
        return _learn_cells(piece, name, tallies, choices)
    if piece.function or not tallies[0].reading.numeric:
        return _learn_factor(piece, name, tallies, choices)
    ranges = np.array([_range(each) for each in tallies])
    return Number(
        code=piece.code,
        name=name,
        expression=piece.expressions[0],
        low=float(ranges[:, 2].min()),
        high=float(ranges[:, 3].max()),
        mean=float(ranges[:, 1].sum() / ranges[:, 0].sum()),
    )


def _range(tally: Tally) -> Floats:
    values = tally.reading.distinct
    if values is None:
        return tally.sums
    rows = tally.sums[:-1, EXPOSURE]
    return np.array([rows.sum(), rows @ values, values.min(), values.max()])


def _learn_cells(piece: Piece, name: str, tallies: Sequence[Tally], choices: Choices) -> Cells:
    cells = {cell for each in tallies for cell in each.reading.distinct}
    if not 2 <= len(cells) <= MOST_CREDIBILITY_CELLS:
        raise RatewrightError(
            f"'{piece.code}' has {len(cells):,} levels; credibility is estimated from 2 to "
            f"{MOST_CREDIBILITY_CELLS:,}. Leave the term out, or use other levels."
        )
    if any(len(set(each.reading.distinct)) < len(each.reading.distinct) for each in tallies):
        _warn_of_joined_blanks(name)
    keys = {label: natural_key(label) for label in {label for cell in cells for label in cell}}
    return Cells(
        code=piece.code,
        name=name,
        expressions=piece.expressions,
        cells=tuple(sorted(cells, key=lambda cell: [keys[label] for label in cell])),
        blank_is_level=choices.blank_is_level,
    )


def _warn_of_joined_blanks(name: str) -> None:
    warn(
        f"'{name}' has both blanks and a level spelt '{MISSING_LEVEL}', and they are fitted as one "
        "level. Rename that level, or fill in the blanks, if they differ."
    )


def equal_exposure_edges(values: Floats, exposure: Floats, count: int) -> tuple[float, ...]:
    """Give edges that cut sorted distinct values into at most `count` bands of like exposure.

    A value that alone holds several shares makes one band, and the rest is shared out again.
    """
    before = np.cumsum(exposure) - exposure
    whole, start, cuts = float(exposure.sum()), 0, []
    for remaining in range(count, 1, -1):
        if start >= len(values) - 1:
            break
        target = before[start] + (whole - before[start]) / remaining
        at = min(int(np.searchsorted(before, target)), len(values) - 1)
        # The margin keeps a tie from turning on the order in which exposure was added.
        nearer = before[at] - target > target - before[at - 1] - 1e-9 * whole
        start = max(at - nearer, start + 1)
        cuts.append(start)
    return tuple(_edge_between(float(values[at - 1]), float(values[at])) for at in cuts)


def _edge_between(below: float, edge: float) -> float:
    """Give a short number that parts `below` from `edge`; `edge` itself if that is short."""
    return edge if float(f"{edge:.4g}") == edge or edge.is_integer() else roundest(below, edge)


def _learn_factor(piece: Piece, name: str, tallies: Sequence[Tally], choices: Choices) -> Factor:
    edges = piece.options.get("edges")
    parts = [(each.reading.distinct, each.sums) for each in tallies]
    if isinstance(edges, int):
        values, value_sums = distinct_numbers(tallies)
        edges = equal_exposure_edges(values, value_sums[:-1, EXPOSURE], edges)
        codes, labels = band_codes(np.append(values, np.nan), edges)
        band_sums = np.zeros((len(labels) + 1, 3))
        np.add.at(band_sums, codes, value_sums)
        parts = [(labels, band_sums)]
    sums: dict[str, Floats] = {}
    for labels, part in parts:
        for label, row in zip([*labels, MISSING_LEVEL], part, strict=True):
            if row[EXPOSURE]:
                sums[label] = sums.get(label, 0) + row
    if any(part[-1, EXPOSURE] for _, part in parts) and any(
        MISSING_LEVEL in labels for labels, _ in parts
    ):
        _warn_of_joined_blanks(name)
    groups = _groups(piece, name, sums) if piece.function == "group" else {}
    pooled: dict[str, Floats] = {}
    for label, row in sums.items():
        level = groups.get(label, label)
        pooled[level] = pooled.get(level, 0) + row
    if len(pooled) > MOST_COLUMNS:
        raise too_many_columns(piece.code, len(pooled))
    declared = band_labels(edges) if edges is not None else tallies[0].reading.declared
    if "order" in piece.options:
        declared = piece.options["order"]
        if unlisted := natural_order(set(pooled) - {*declared, MISSING_LEVEL}):
            raise RatewrightError(
                f"'{name}' has {listed(unlisted)}, which '{piece.code}' does not list. Add them to "
                "levels=, or remove those rows."
            )
    levels = [level for level in declared if level in pooled]
    levels += natural_order(set(pooled) - set(levels))
    _warn_of_odd_levels(piece, name, levels, [] if edges is None else list(declared))
    firsts = [each.reading.first for each in tallies if each.reading.first in pooled]
    first = min(firsts) if firsts and not declared else levels[0]
    return Factor(
        code=piece.code,
        name=name,
        expression=piece.expressions[0],
        levels=tuple(levels),
        base=_base(piece, name, levels, pooled, str(first), choices),
        edges=None if edges is None else tuple(map(float, edges)),
        groups=groups,
        pools_unseen="min_exposure" in piece.options and OTHER_LEVEL in pooled,
        blank_is_level=choices.blank_is_level,
        floats=piece.function == "C" and tallies[0].reading.floats,
    )


def _warn_of_odd_levels(piece: Piece, name: str, levels: list[str], bands: list[str]) -> None:
    if empty := [band for band in bands if band not in levels]:
        warn(
            f"No row falls in the band {listed(empty)} of '{name}', so it has no relativity and "
            "cannot be rated. Remove an edge to join it to a neighbour."
        )
    elif len(levels) == 1:
        warn(
            f"'{piece.code}' has the one level '{levels[0]}', so it explains nothing. Leave it out."
        )
    spellings: dict[str, list[str]] = {}
    for level in levels:
        spellings.setdefault(level.casefold(), []).append(level)
    if alike := [level for same in spellings.values() if len(same) > 1 for level in same]:
        warn(
            f"'{name}' has levels that differ only in case, and each is fitted apart: "
            f"{listed(alike, 6)}. Spell them alike if they are one level."
        )


def _groups(piece: Piece, name: str, sums: Mapping[str, Floats]) -> dict[str, str]:
    groups: dict[str, str] = {}
    for group, members in piece.options.get("groups", {}).items():
        for member in map(level_label, members):
            if groups.setdefault(member, level_label(group)) != level_label(group):
                raise RatewrightError(f"'{name}': '{member}' is in two groups. Keep it in one.")
    if absent := [member for member in groups if member not in sums]:
        warn(f"The groups of '{name}' list {listed(absent)}, which no row has. Check the spelling.")
    # A level exactly at the minimum stays, however its exposure happened to round.
    least = piece.options.get("min_exposure", 0) * (1 - 1e-12)
    thin = (label for label, row in sums.items() if row[EXPOSURE] < least and label not in groups)
    return groups | dict.fromkeys(natural_order(thin), OTHER_LEVEL)


def _base(
    piece: Piece,
    name: str,
    levels: list[str],
    sums: Mapping[str, Floats],
    first: str,
    choices: Choices,
) -> int | None:
    held = {level for key, each in choices.held.items() if is_named(piece, key) for level in each}
    asked = piece.options.get("reference")
    if "reference" in piece.options:
        counts_from_first = type(asked) is int and not any(level[-1].isdigit() for level in levels)
        order = piece.options.get("order", levels)
        if asked is None:
            asked = first
        elif counts_from_first and -len(order) <= asked < len(order):
            asked = order[asked]
    elif not isinstance(choices.base, str):
        asked = next((level for key, level in choices.base.items() if is_named(piece, key)), None)
    if asked is not None:
        label = level_label(asked)
        if label not in sums:
            raise RatewrightError(
                f"The base level '{label}' of '{name}' has no rows. {suggestion(label, levels)}"
            )
        if label in held:
            raise RatewrightError(
                f"'{label}' is the base of '{name}', so its relativity is 1 and cannot be fixed "
                "at another value. Choose another base."
            )
        return levels.index(label)
    free = [level for level in levels if level not in held]
    if not free:
        return None
    # Beside a level with no finite estimate, every other relativity would be infinite.
    free = [level for level in free if sums[level][UP] and sums[level][DOWN]] or free
    if choices.base == "first":
        return levels.index(first if first in free else free[0])
    most = max(sums[level][EXPOSURE] for level in free)
    return levels.index(next(each for each in free if sums[each][EXPOSURE] >= most * (1 - 1e-10)))


def _quantiles(values: Floats, rows: Floats, shares: Floats) -> Floats:
    """Give `np.quantile` of the values repeated `rows` times each."""
    ends = np.cumsum(rows)
    place = shares * (ends[-1] - 1)
    low, high = (
        values[np.searchsorted(ends, rank(place), "right")] for rank in (np.floor, np.ceil)
    )
    return np.asarray(low + (high - low) * (place - np.floor(place)))


def _learn_spline(piece: Piece, name: str, values: Floats, sums: Floats) -> Spline:
    options, rows = piece.options, sums[:-1, EXPOSURE]
    low = float(options.get("lower_bound", values[0]))
    high = float(options.get("upper_bound", values[-1]))
    natural, centred = piece.function == "cr", "constraints" in options
    degree, intercept = options.get("degree", 3), bool(options.get("include_intercept"))
    without_knots = 2 - centred if natural else degree + intercept
    knots = options.get("knots")
    count = options["df"] - without_knots if "df" in options else len(options["knots"])
    if count < 0 or count + without_knots == 0 or (knots is not None and len(knots) != count):
        raise RatewrightError(
            f"'{piece.code}': df must be the number of inner knots plus {without_knots}, and at "
            "least 1."
        )
    inside = values[(values >= low) & (values <= high)]
    if len(inside) < 2:
        raise RatewrightError(f"'{piece.code}' needs at least two values of '{name}' in its range.")
    if knots is None:
        shares = np.linspace(0, 1, count + 2)[1:-1]
        # As in patsy: a natural spline spaces knots by distinct values, a B-spline by rows.
        knots = np.quantile(inside, shares) if natural else _quantiles(values, rows, shares)
    if len(knots) and not (low <= knots[0] and knots[-1] <= high):
        raise RatewrightError(
            f"'{piece.code}' has knots outside its range, {low:g} to {high:g}. Move them inside."
        )
    if natural and len(knots) and (knots[0] == low or knots[-1] == high):
        raise RatewrightError(
            f"'{piece.code}' has an inner knot at an end of its range. Remove it."
        )
    spline = Spline(
        code=piece.code,
        name=name,
        expression=piece.expressions[0],
        low=low,
        high=high,
        mean=float(rows @ values / rows.sum()),
        knots=tuple(map(float, knots)),
        degree=None if natural else degree,
        include_intercept=intercept,
    )
    if centred:
        return replace(spline, centring=tuple((rows @ spline.basis(values) / rows.sum()).tolist()))
    return spline
