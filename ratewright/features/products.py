"""The three products that a solver needs of a coded design: ``X b``, ``X's`` and ``X'WX``."""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import combinations_with_replacement
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from ratewright.data.columns import Floats
from ratewright.features.layout import Layout
from ratewright.features.variables import Codes


@dataclass(frozen=True, eq=False)
class Chunk:
    """A cache-sized run of rows: a code per coding, the dense rows, and what a model attached."""

    codes: tuple[Codes, ...]
    dense: Floats
    outcome: Any = None

    def __len__(self) -> int:
        return int(self.dense.shape[1])


@dataclass(frozen=True, eq=False)
class Gram:
    """A symmetric matrix such as ``X'WX``, in which the `wide` columns meet only on the diagonal.

    `matrix` is narrow by narrow, `diagonal` wide by wide, and `cross` (sparse) wide by narrow.
    """

    narrow: Codes
    matrix: Floats
    wide: Codes
    diagonal: Floats
    cross: Any

    @property
    def size(self) -> int:
        """The number of columns."""
        return len(self.narrow) + len(self.wide)

    def whole_diagonal(self) -> Floats:
        """Give the diagonal, in column order."""
        diagonal = np.empty(self.size)
        diagonal[self.narrow], diagonal[self.wide] = np.diag(self.matrix), self.diagonal
        return diagonal

    def times(self, vector: Floats) -> Floats:
        """Multiply a vector."""
        result = np.empty(self.size)
        result[self.narrow] = self.matrix @ vector[self.narrow]
        if len(self.wide):
            result[self.narrow] += self.cross.T @ vector[self.wide]
            result[self.wide] = self.cross @ vector[self.narrow] + self.diagonal * vector[self.wide]
        return result

    def plus_diagonal(self, added: Floats) -> "Gram":
        """Add to the diagonal."""
        matrix = self.matrix + np.diag(added[self.narrow])
        return replace(self, matrix=matrix, diagonal=self.diagonal + added[self.wide])

    def plus(self, other: "Gram", multiple: float) -> "Gram":
        """Add a multiple of a matrix of the same layout."""
        return replace(
            self,
            matrix=self.matrix + multiple * other.matrix,
            diagonal=self.diagonal + multiple * other.diagonal,
            cross=self.cross + multiple * other.cross if len(self.wide) else None,
        )

    def bordered(self, column: Floats, corner: float) -> "Gram":
        """Add a last row and column, for a parameter such as sigma."""
        edge = column[self.narrow]
        matrix = np.block([[self.matrix, edge[:, None]], [edge, corner]])
        cross = None
        if len(self.wide):
            cross = sparse.hstack([self.cross, sparse.csr_array(column[self.wide, None])], "csr")
        return replace(self, narrow=np.append(self.narrow, self.size), matrix=matrix, cross=cross)

    def dense(self) -> Floats:
        """Give the whole matrix."""
        whole = np.zeros((self.size, self.size))
        whole[np.ix_(self.narrow, self.narrow)] = self.matrix
        if len(self.wide):
            whole[self.wide, self.wide] = self.diagonal
            whole[np.ix_(self.wide, self.narrow)] = self.cross.toarray()
            whole[np.ix_(self.narrow, self.wide)] = self.cross.T.toarray()
        return whole

    @classmethod
    def of(cls, matrix: Floats) -> "Gram":
        """Take a whole matrix."""
        return cls(np.arange(len(matrix)), matrix, np.arange(0), np.zeros(0), None)


#: What ``X b`` looks up: a table per block, then the coefficients of the dense columns.
Lookup = tuple[list[Floats], Floats]


def lookup_tables(layout: Layout, coefficients: Floats) -> Lookup:
    """Work out each block's contribution at every value of its code."""
    tables = [block.basis @ coefficients[block.columns] for block in layout.blocks]
    return tables, coefficients[layout.dense_columns]


class Rows:
    """A chunk opened for one pass. Its tabulations add across chunks and are finished once."""

    def __init__(self, layout: Layout, chunk: Chunk) -> None:
        self.layout = layout
        self.chunk = chunk
        self.outcome = chunk.outcome
        self._widened: dict[tuple[int, ...], Codes] = {}
        self._columns = chunk.dense[: len(layout.dense_columns)]
        self._teams = _teams(tuple(each.size for each in layout.codings), len(chunk) // 6)

    @property
    def codes(self) -> list[Codes]:
        """Each coding's codes."""
        return [self._cells((coding,)) for coding in range(len(self.layout.codings))]

    def _shape(self, codings: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(self.layout.codings[coding].size for coding in codings)

    def _cells(self, codings: tuple[int, ...]) -> Codes:
        """Give the code of one coding or a pair, widened once, as NumPy would for every use."""
        if codings in self._widened:
            return self._widened[codings]
        cells: Any = self.chunk.codes[codings[0]]
        if len(codings) == 2:
            rows, columns = self._shape(codings)
            kind = np.uint16 if rows * columns < 1 << 16 else np.uint32
            cells = np.multiply(cells, columns, dtype=kind, casting="unsafe")
            np.add(cells, self.chunk.codes[codings[1]], out=cells, dtype=kind, casting="unsafe")
        widened: Codes = cells.astype(np.intp)
        if len(codings) == 1 or codings in self._teams:
            self._widened[codings] = widened
        return widened

    def _scaled(self, values: Floats, block: int) -> Floats:
        scale = self.layout.blocks[block].scale
        return values if scale is None else values * self.chunk.dense[scale]

    def times(self, lookup: Lookup) -> Floats:
        """Give ``X b``."""
        tables, slopes = lookup
        result = np.dot(slopes, self._columns) if len(slopes) else np.zeros(len(self.chunk))
        by_coding = [np.zeros(coding.size) for coding in self.layout.codings]
        for at, block in enumerate(self.layout.blocks):
            if block.scale is None:
                by_coding[block.coding] += tables[at]
            else:
                result += self._scaled(tables[at][self._cells((block.coding,))], at)
        for team in self._teams:
            table = reduce(np.add.outer, (by_coding[coding] for coding in team))
            result += table.ravel().take(self._cells(team), mode="clip")
        return result

    def _table(self, codings: tuple[int, ...], values: Floats | None, rows: Any = None) -> Any:
        shape = self._shape(codings)
        if shape == (1,) and rows is None:
            return np.array([len(self.chunk) if values is None else values.sum()], dtype=float)
        if len(shape) == 2 and prod(shape) > MOST_CELLS:
            places = tuple(self._cells((coding,)) for coding in codings)
            return sparse.csr_array((values, places), shape=shape)
        cells = self._cells(codings) if rows is None else self._cells(codings)[rows]
        return add_by_cell(cells, values, prod(shape)).reshape(shape)

    def by_code(self, coding: int, values: Floats | None) -> Floats:
        """Add values up by one code; None counts rows."""
        return np.asarray(self._table((coding,), values))

    def by_codes(self, values: Floats | None, rows: Any = None) -> list[Floats]:
        """Add values up by each code. If they belong to some `rows` only, give their positions."""
        sums: dict[int, Floats] = {}
        for team in self._teams:
            table = self._table(team, values, rows)
            margins = [table] if len(team) == 1 else [table.sum(axis=1), table.sum(axis=0)]
            sums.update(zip(team, margins, strict=True))
        return [sums[coding] for coding in range(len(sums))]

    def _by_blocks(self, values: Floats) -> list[Floats]:
        plain = self.by_codes(values)
        return [
            plain[block.coding]
            if block.scale is None
            else self.by_code(block.coding, self._scaled(values, at))
            for at, block in enumerate(self.layout.blocks)
        ]

    def tabulate(self, values: Floats) -> list[Floats]:
        """Give the sums from which `finish_transposed` makes ``X's``."""
        return [*self._by_blocks(values), np.dot(self._columns, values)]

    def count_marked(self, marks: Any) -> list[Floats]:
        """Tabulate the marked rows (None for all) under the columns that are levels."""
        counts = self.by_codes(None, None if marks is None else np.flatnonzero(marks))
        return [*(counts[each.coding] for each in self.layout.blocks), np.zeros(len(self._columns))]

    def cross_tabulate(self, weights: Floats) -> dict[Any, Any]:
        """Give the sums from which `finish_gram` makes ``X'WX``."""
        blocks = self.layout.blocks
        sums: dict[Any, Any] = {}
        for one, other in combinations_with_replacement(range(len(blocks)), 2):
            if one != other or _partner(self.layout, one) is None:
                codings = tuple(dict.fromkeys((blocks[one].coding, blocks[other].coding)))
                scaled = self._scaled(self._scaled(weights, one), other)
                sums[one, other] = self._table(codings, scaled)
        if len(self._columns):
            weighted = self._columns * weights
            sums["dense"] = _products(weighted, self._columns)
            tables = [self._by_blocks(row) for row in weighted]
            sums |= {at: np.column_stack(each) for at, each in enumerate(zip(*tables, strict=True))}
        return sums

    def matrix(self) -> Any:
        """Give these rows of the model matrix, sparse."""
        shape = len(self.chunk), self.layout.width
        placed = sparse.csr_array(self._columns.T)
        pieces = [(placed, self.layout.dense_columns)]
        for block in self.layout.blocks:
            part = sparse.csr_array(block.basis)[self.codes[block.coding]]
            if block.scale is not None:
                part.data = part.data * np.repeat(
                    self.chunk.dense[block.scale], np.diff(part.indptr)
                )
            pieces.append((part, block.columns))
        whole = sparse.csr_array(shape)
        for part, columns in pieces:
            whole += sparse.csr_array((part.data, columns[part.indices], part.indptr), shape=shape)
        return whole


#: A cross-table larger than this is kept sparse.
MOST_CELLS = 1 << 21


def add_by_cell(cells: Codes, values: Floats | None, size: int) -> Floats:
    """Give ``np.bincount(cells, values, size)`` for cells known to lie in range.

    bincount holds the interpreter's lock while it checks the range, which stalls other threads. A
    sparse row adds up its duplicates without the lock. For the same reason this module has
    ``np.dot``, not ``@``, where the result is small.
    """
    if values is None or len(cells) < 20_000:
        return np.bincount(cells, values, size).astype(float, copy=False)
    values = values.astype(float, copy=False)  # a sparse row adds up in its values' own type
    row = sparse.csr_array((values, cells, np.array([0, len(cells)])), shape=(1, size))
    return np.asarray(row.toarray()[0], dtype=float)


def _products(weighted: Floats, columns: Floats) -> Floats:
    # For very few columns BLAS spends longer on packing its operands than on the products.
    if len(columns) > 3:
        return np.asarray(np.dot(weighted, columns.T))
    return np.array([np.dot(columns, row) for row in weighted])


@lru_cache(maxsize=256)
def _teams(sizes: tuple[int, ...], most_cells: int) -> list[tuple[int, ...]]:
    """Pair off small codings: one sum by the pair has the sums by both as its margins."""
    waiting, teams = sorted(range(len(sizes)), key=sizes.__getitem__), []
    while waiting:
        largest = waiting.pop()
        paired = waiting and sizes[largest] * sizes[waiting[0]] <= most_cells
        teams.append(tuple(sorted((largest, waiting.pop(0)))) if paired else (largest,))
    return teams


def largest_table(layout: Layout) -> int:
    """Give the cells of the largest cross-table."""
    sizes = sorted(coding.size for coding in layout.codings)
    return sizes[-1] * (sizes[-2] if len(sizes) > 1 else 1)


def _partner(layout: Layout, block: int) -> int | None:
    """Find a block whose cross-table with this one has this one's own weights as a margin."""
    own = layout.blocks[block]
    others = (
        at
        for at, other in enumerate(layout.blocks)
        if other.scale is None and own.scale is None and other.coding != own.coding
    )
    return next(others, None)


def finish_transposed(layout: Layout, sums: list[Floats]) -> Floats:
    """Make ``X's`` from added tabulations."""
    result = np.zeros(layout.width)
    for block, table in zip(layout.blocks, sums, strict=False):
        result[block.columns] = block.basis.T @ table
    result[layout.dense_columns] = sums[-1]
    return result


def finish_gram(layout: Layout, sums: dict[Any, Any]) -> Gram:
    """Make ``X'WX`` from added cross-tabulations: each part is ``B_i' T_ij B_j``."""
    blocks = layout.blocks
    wide = np.arange(0) if layout.wide is None else blocks[layout.wide].columns
    narrow = np.delete(np.arange(layout.width), wide)
    place = np.zeros(layout.width, dtype=np.intp)
    place[narrow] = np.arange(len(narrow))
    matrix, diagonal = np.zeros((len(narrow), len(narrow))), np.zeros(0)
    crossing: list[tuple[Any, Codes]] = []

    def put(part: Any, rows: Codes, columns: Codes) -> None:
        if rows is wide:
            crossing.append((part, place[columns]))
        elif columns is wide:
            crossing.append((part.T, place[rows]))
        else:
            part = part.toarray() if sparse.issparse(part) else part
            matrix[np.ix_(place[rows], place[columns])] = part
            matrix[np.ix_(place[columns], place[rows])] = part.T

    for one, other in combinations_with_replacement(range(len(blocks)), 2):
        left, right, table = blocks[one], blocks[other], sums.get((one, other))
        if table is None:
            partner = _partner(layout, one) or 0
            table = sums[min(one, partner), max(one, partner)].sum(axis=int(one < partner))
        if one == other == layout.wide:
            diagonal = left.basis.T @ table
        elif table.ndim == 1:
            put(left.basis.T @ (right.basis * table[:, None]), left.columns, right.columns)
        elif sparse.issparse(right.basis):
            put((left.basis.T @ table) @ right.basis, left.columns, right.columns)
        else:
            put(left.basis.T @ (table @ right.basis), left.columns, right.columns)
    if "dense" in sums:
        put(sums["dense"], layout.dense_columns, layout.dense_columns)
        for at, block in enumerate(blocks):
            put(block.basis.T @ sums[at], block.columns, layout.dense_columns)
    cross = None
    if len(wide):
        cross = sparse.csr_array((len(wide), len(narrow)))
        for part, columns in crossing:
            part = sparse.csr_array(part)
            cross += sparse.csr_array((part.data, columns[part.indices], part.indptr), cross.shape)
    return Gram(narrow, matrix, wide, diagonal, cross)
