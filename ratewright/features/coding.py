"""Turn tables into coded rows, learning the design on the way or reusing one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import pairwise
from operator import mul
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError, suggestion
from ratewright.features.design import Design, Term, build_design
from ratewright.features.expressions import Expression
from ratewright.features.formula import Formula, Piece
from ratewright.features.layout import MOST_NUMERIC_VALUES, Layout, lay_out
from ratewright.features.learning import Choices, is_named, learn, settle_centres
from ratewright.features.partitions import (
    ROWS_WORTH_THREADS,
    Partitions,
    in_threads,
    thread_count,
    total,
)
from ratewright.features.products import MOST_CELLS, Chunk, Rows, largest_table, lookup_tables
from ratewright.features.reading import (
    FEW_NUMBERS,
    Reading,
    Table,
    Unseen,
    finite_numbers,
    read_piece,
    read_variable,
    recode,
)
from ratewright.features.tallies import Tally, tally
from ratewright.features.variables import Cells, Factor, Number, Spline, Variable

CHUNK_ROWS = 1 << 16


class Attached(Protocol):
    """What a model attaches to the rows of a table."""

    @property
    def volume(self) -> Floats | None:
        """Each row's exposure, by which bases and bands are chosen; None to count rows."""

    def rows(self, part: slice) -> "Attached":
        """Give some of the rows."""


@dataclass(frozen=True, eq=False)
class Part:
    """The rows of one partition that a model uses.

    `pulls` are the positions of the rows that pull an estimate up, and down; None for all.
    """

    table: Table
    outcome: Attached | None = None
    pulls: tuple[Any, Any] = (None, None)


@dataclass(frozen=True, eq=False)
class CodedRows:
    """A data set in a design's coding. Everything asked of it is a sum over rows."""

    layout: Layout
    chunks: Partitions[list[Chunk]]

    def sum(self, function: Callable[[Rows], Any]) -> Any:
        """Add up what a function gives for each chunk."""
        return total(self.chunks.gather(partial(_sum_chunks, self.layout, function)))

    def collect(self, function: Callable[[Rows], Any]) -> list[Any]:
        """Give what a function gives for each chunk, in row order."""
        parts = self.chunks.gather(partial(_map_chunks, self.layout, function))
        return [result for part in parts for result in part]

    def times(self, coefficients: Floats) -> Floats:
        """Give ``X b`` for every row."""
        lookup = lookup_tables(self.layout, coefficients)
        return np.concatenate([np.zeros(0), *self.collect(lambda rows: rows.times(lookup))])

    def with_outcomes(self, change: Callable[[Any], Any]) -> "CodedRows":
        """Keep the codes and change what is attached to each chunk, such as its weights."""

        def changed(chunks: list[Chunk]) -> list[Chunk]:
            return [replace(chunk, outcome=change(chunk.outcome)) for chunk in chunks]

        return replace(self, chunks=self.chunks.map(changed))

    def thinned(self, choose: Callable[[Any], tuple[Any, Any]]) -> "CodedRows":
        """Keep some rows. `choose` gives their positions in a chunk, and what to attach to them."""

        def thin(chunk: Chunk) -> Chunk:
            kept, outcome = choose(chunk.outcome)
            codes = tuple(codes.take(kept) for codes in chunk.codes)
            return Chunk(codes, chunk.dense.take(kept, axis=1), outcome)

        def join(run: list[Chunk]) -> Chunk:
            codes = map(np.concatenate, zip(*(chunk.codes for chunk in run), strict=True))
            outcome = run[0].outcome.followed_by([chunk.outcome for chunk in run[1:]])
            return Chunk(tuple(codes), np.hstack([chunk.dense for chunk in run]), outcome)

        def thin_all(chunks: list[Chunk]) -> list[Chunk]:
            thin_ones = in_threads(thin, chunks)
            count = min(len(_chunk_slices(self.layout, sum(map(len, thin_ones)))), len(chunks))
            return [join(thin_ones[start::count]) for start in range(count)]

        return replace(self, chunks=self.chunks.map(thin_all))

    def intercept_only(self) -> "CodedRows":
        """Give the same rows under the null model."""

        def bare(chunks: list[Chunk]) -> list[Chunk]:
            ones = np.ones((1, max(map(len, chunks), default=0)))
            return [Chunk((), ones[:, : len(chunk)], chunk.outcome) for chunk in chunks]

        layout = Layout(1, {}, {}, (), (), ((),), np.array([0]), np.zeros(1), None)
        return CodedRows(layout, self.chunks.map(bare))

    @cached_property
    def reach(self) -> Floats:
        """The largest size of each column: how far a unit of its coefficient can move a row."""

        def largest(chunks: list[Chunk]) -> list[Floats]:
            return [
                np.maximum(chunk.dense.max(axis=1), -chunk.dense.min(axis=1)) for chunk in chunks
            ]

        dense = np.max([row for part in self.chunks.gather(largest) for row in part], axis=0)
        reach = np.zeros(self.layout.width)
        reach[self.layout.dense_columns] = dense[: len(self.layout.dense_columns)]
        for block in self.layout.blocks:
            sizes = abs(block.basis).max(axis=0)
            sizes = sizes if isinstance(sizes, np.ndarray) else sizes.toarray().ravel()
            reach[block.columns] = sizes * (1 if block.scale is None else dense[block.scale])
        return reach


def _sum_chunks(layout: Layout, function: Callable[[Rows], Any], chunks: list[Chunk]) -> Any:
    def lane_sum(lane: list[Chunk]) -> Any:
        with np.errstate(all="ignore"):  # a trial step may overflow; the solver then backs off
            return total(function(Rows(layout, chunk)) for chunk in lane)

    lanes = min(thread_count(), len(chunks))
    return total(in_threads(lane_sum, [chunks[lane::lanes] for lane in range(lanes)]))


def _map_chunks(layout: Layout, function: Callable[[Rows], Any], chunks: list[Chunk]) -> list[Any]:
    return in_threads(lambda chunk: function(Rows(layout, chunk)), chunks)


def _chunk_slices(layout: Layout, rows: int) -> list[slice]:
    # A chunk's cross-tables are zeroed and added whole, so large tables want long chunks.
    longest = max(CHUNK_ROWS, min(2 * largest_table(layout), MOST_CELLS // 2))
    count = -(-rows // longest)
    if rows > ROWS_WORTH_THREADS:
        count += -count % min(thread_count(), rows // (CHUNK_ROWS // 4))
    ends = np.linspace(0, rows, count + 1).astype(int)
    return [slice(start, end) for start, end in pairwise(ends)]


def _make_chunks(
    layout: Layout, readings: Mapping[str, Reading], rows: int, outcome: Attached | None
) -> list[Chunk]:
    """Cut readings, whose level codes are already the design's own, into chunks."""
    places = {
        code: np.searchsorted(support, readings[code].distinct)
        for code, support in layout.supports.items()
    }

    shifts = np.zeros(len(layout.dense))
    shifts[: len(layout.dense_columns)] = layout.shift[layout.dense_columns]

    def codes_of(code: str, part: slice) -> Any:
        own = readings[code].codes[part]  # type: ignore[index]
        return places[code][own] if code in places else own

    def basis_of(code: str, part: slice) -> Floats:
        reading, variable = readings[code], layout.variables[code]
        assert isinstance(variable, Number | Spline)
        if reading.codes is None:
            return variable.basis(reading.numbers()[part])
        return variable.basis(reading.distinct[reading.codes[part]])

    def make(part: slice) -> Chunk:
        length, merged = part.stop - part.start, []
        for coding in layout.codings:
            codes = np.zeros(length, dtype=np.min_scalar_type(coding.size))
            for code, size in zip(coding.variables[::-1], coding.sizes[::-1], strict=True):
                own = codes_of(code, part)
                if own.min() < 0 or own.max() >= size:  # later passes index by it unchecked
                    raise IndexError(f"A code of '{code}' is out of range.")
                codes *= size
                np.add(codes, own, out=codes, casting="unsafe")
            merged.append(codes)
        bases = {code: basis_of(code, part) for code in {c for row in layout.dense for c, _ in row}}
        dense = np.empty((len(layout.dense), length))
        for row, factors, shift in zip(dense, layout.dense, shifts, strict=True):
            np.subtract(reduce(mul, (bases[code][:, at] for code, at in factors)), shift, out=row)
        return Chunk(tuple(merged), dense, outcome and outcome.rows(part))

    return in_threads(make, _chunk_slices(layout, rows))


def _supports(
    variables: Mapping[str, Variable], readings: Sequence[Mapping[str, Reading]]
) -> dict[str, Floats]:
    """Give the distinct values of each numeric variable that has few enough to be coded."""
    supports = {}
    for code, variable in variables.items():
        if isinstance(variable, Number | Spline):
            most = FEW_NUMBERS if isinstance(variable, Number) else MOST_NUMERIC_VALUES
            distinct = [each[code].distinct for each in readings]
            if distinct and all(each is not None and len(each) <= most for each in distinct):
                supports[code] = np.unique(np.concatenate(distinct))
    return supports


def _moments(parts: Partitions[Part], expression: Expression) -> tuple[float, float]:
    def sums(part: Part) -> tuple[int, float, float]:
        values = finite_numbers(expression, part.table.frame, blanks=True)
        values = values[~np.isnan(values)]
        return (len(values), values.mean(), values.var()) if len(values) else (0, 0.0, 0.0)

    rows, means, variances = np.array(parts.gather(sums)).T
    if not rows.any():
        raise RatewrightError(f"'{expression.label}' is blank in every row. Leave the term out.")
    mean = np.average(means, weights=rows)
    return float(mean), float(np.sqrt(np.average(variances + (means - mean) ** 2, weights=rows)))


def _check_named(pieces: Mapping[str, Piece], variables: Mapping[str, Variable], base: Any) -> None:
    factors = [pieces[code] for code, each in variables.items() if isinstance(each, Factor)]
    for key in () if isinstance(base, str) else base:
        if not any(is_named(piece, key) for piece in factors):
            hint = suggestion(key, [piece.name for piece in factors])
            raise RatewrightError(f"base= names '{key}', which is no factor of the formula. {hint}")


def learn_design(
    formula: Formula, parts: Partitions[Part], choices: Choices
) -> tuple[Design, CodedRows]:
    """Learn a formula's variables across all partitions, and code the rows."""
    moments = partial(_moments, parts)
    pieces = {code: settle_centres(piece, moments) for code, piece in formula.pieces.items()}

    def read(part: Part) -> tuple[Any, int, dict[str, tuple[Reading, Tally]]]:
        rows, volume = len(part.table.frame), part.outcome.volume if part.outcome else None

        wanted, threads = list(pieces.values()) if rows else [], rows > ROWS_WORTH_THREADS
        read_one = partial(read_piece, table=part.table, blank_is_level=choices.blank_is_level)
        readings = dict(zip(pieces, in_threads(read_one, wanted, threads), strict=False))
        # Knots and means go by rows; bases and bands by exposure.
        by_rows = {c: r for c, r in readings.items() if r.numeric and pieces[c].function != "band"}
        by_exposure = {code: each for code, each in readings.items() if code not in by_rows}
        tallies = tally(by_rows, None, (None, None), threads)
        tallies |= tally(by_exposure, volume, part.pulls, threads)
        return part.outcome, rows, {code: (each, tallies[code]) for code, each in readings.items()}

    scans = parts.map(read)
    tallied = scans.gather(lambda scan: {code: pair[1] for code, pair in scan[2].items()})
    tallies = [each for each in tallied if each]
    variables = {
        code: learn(piece, formula.pieces[code].name, [each[code] for each in tallies], choices)
        for code, piece in pieces.items()
    }
    _check_named(formula.pieces, variables, choices.base)
    design = build_design(formula, variables)
    supports = _supports(
        variables, [{code: each.reading for code, each in part.items()} for part in tallies]
    )
    layout = lay_out(design.terms, design.width, supports, intercept=design.intercept, centre=True)

    def code_rows(scan: tuple[Any, int, dict[str, tuple[Reading, Tally]]]) -> list[Chunk]:
        outcome, rows, found = scan
        readings = {
            code: Reading(recode(reading, variable))
            if isinstance(variable := variables[code], Factor | Cells)
            else reading
            for code, (reading, _) in found.items()
        }
        return _make_chunks(layout, readings, rows, outcome) if rows else []

    return design, CodedRows(layout, scans.map(code_rows))


def apply_design(
    design: Design,
    parts: Partitions[Part],
    *,
    terms: Sequence[Term] | None = None,
    unseen: Unseen = "error",
    centre: bool = False,
) -> CodedRows:
    """Code new rows by a learned design, or by some of its terms without the intercept."""
    chosen = design.terms if terms is None else terms
    variables = {variable.code: variable for term in chosen for variable in term.variables}

    def read(part: Part) -> tuple[Any, int, dict[str, Reading]]:
        rows = len(part.table.frame)
        # One at a time, so that warnings come from the caller's thread and in a fixed order.
        readings = {
            code: read_variable(each, part.table, unseen) for code, each in variables.items()
        }
        return part.outcome, rows, readings

    def outline(scan: tuple[Any, int, dict[str, Reading]]) -> dict[str, Reading]:
        return {code: Reading(distinct=each.distinct) for code, each in scan[2].items() if scan[1]}

    scans = parts.map(read)
    supports = _supports(variables, [each for each in scans.gather(outline) if each])
    intercept = design.intercept and terms is None
    layout = lay_out(chosen, design.width, supports, intercept=intercept, centre=centre)
    chunks = scans.map(
        lambda scan: _make_chunks(layout, scan[2], scan[1], scan[0]) if scan[1] else []
    )
    return CodedRows(layout, chunks)


def code_frame(
    design: Design,
    frame: pd.DataFrame | Table,
    *,
    terms: Sequence[Term] | None = None,
    unseen: Unseen = "error",
) -> CodedRows:
    """Code the rows of one table by a learned design, with its columns as written."""
    table = frame if isinstance(frame, Table) else Table(frame)
    return apply_design(design, Partitions([Part(table)]), terms=terms, unseen=unseen)
