"""Find the table in a text file or a sheet: its header, and where its rows end."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ratewright.data.dates import DATE_PATTERN
from ratewright.data.numerals import MISSING_MARKS, Mask, Numerals, matches
from ratewright.errors import RatewrightError, listed, warn

#: How many rows at the top are searched for the header.
TOP_ROWS = 100

_MOST_NOTES = 10
_TOTAL = (
    r"(?:(?:grand|overall|report) )?(?:totals?|totale|totaal|totalt|sum|summe|summa|gesamt"
    r"|gesamtsumme|gesamtergebnis|total général|total general)"
)
_OPENS_AS_TOTAL = re.compile(rf"\W*({_TOTAL}|all(?! others?\b))\b", re.IGNORECASE)
_INVISIBLE = "\ufeff\u200b"
SPACES = " \t\r\n\v\f\xa0\u2007\u2009\u202f\u3000" + _INVISIBLE


@dataclass(frozen=True)
class Grid:
    """The cells under a header, as Arrow text with nulls for empty cells.

    Attributes
    ----------
    rows : Index
        Each row's number as a spreadsheet shows it.
    usual_decimal : str or None
        The decimal mark that the file's format implies when its numbers do not show one.
    stored : mapping
        By column position, the texts that spell numbers which a workbook stores as numbers.
    """

    headers: Sequence[str]
    columns: Sequence[Any]
    rows: pd.Index
    usual_decimal: str | None = None
    stored: Mapping[int, Sequence[str]] = field(default_factory=dict)

    def row(self, position: int) -> list[str]:
        """Give one row's trimmed cells."""
        return [(column[position].as_py() or "").strip(SPACES) for column in self.columns]

    def head(self, count: int) -> "Grid":
        """Keep the first rows."""
        columns = [column.slice(0, count) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[:count])


def filled(row: Sequence[str]) -> list[str]:
    """Give the cells of a row that are not blank, trimmed."""
    return [text for cell in row if (text := cell.strip(SPACES))]


def are_values(cells: Sequence[str]) -> Mask:
    """Mark the cells that are numbers, dates or marks of a missing number, and so not names."""
    texts = pa.array(cells, pa.string())
    dated = matches(texts, f"^{DATE_PATTERN}$", ignore_case=True)
    missing = np.array([cell.lower() in MISSING_MARKS for cell in cells], dtype=bool)
    return np.asarray(Numerals(texts).numeric | dated | missing)


def find_header(top: Sequence[Sequence[str]], header_row: int | None) -> int:
    """Give the position of the header among the rows at the top of a file."""
    rows = {at: cells for at, row in enumerate(top) if (cells := filled(row))}
    if header_row is not None:
        if header_row - 1 not in rows:
            raise RatewrightError(f"header_row={header_row} is an empty row. Rows count from 1.")
        return header_row - 1
    if not rows:
        raise RatewrightError("It is empty. If the table starts far down, give header_row=.")
    wide = [at for at, cells in rows.items() if len(cells) > 1]
    if not wide:
        return min(rows)
    header = wide[0]
    if header - 1 in rows and len(top[header - 1]) > 1 and _lacks_only_a_corner(top, header - 1):
        return header - 1
    for at in wide[1:20]:
        if _is_better_header(rows, header, at):
            header = at
    if are_values(rows[header]).all() and top[header][0].strip():
        raise RatewrightError(
            f"No header was found: row {header + 1} holds {listed(rows[header])}. Add a row of "
            f"column names, or give header_row={header + 1} if these are the names."
        )
    if passed := [at + 1 for at in wide if at < header and len(rows[at]) > 2]:
        warn(
            f"Row {header + 1} was taken as the header, and what stands above it (row "
            f"{listed(passed)}) was left out. If that is wrong, give header_row=."
        )
    return header


def _lacks_only_a_corner(top: Sequence[Sequence[str]], at: int) -> bool:
    """Tell the header of one column beside unnamed row labels from a title."""
    below = filled(top[at + 1])
    return not top[at][0].strip() and len(below) == 2 and bool(are_values(below).any())


def _is_better_header(rows: Mapping[int, list[str]], header: int, at: int) -> bool:
    """Tell whether the rows from `header` on are titles, and row `at` names the columns."""
    above = [cells for row, cells in rows.items() if header <= row < at]
    below = [cells for row, cells in rows.items() if row > at][:5]
    widest, cells = max(map(len, above)), rows[at]
    opening = rows[header]
    labelled = opening[0].endswith(":") and not opening[1].endswith(":")
    labelled |= opening[0].startswith("# ") and len(cells) != len(opening)
    set_apart = at - 1 not in rows
    if not below or (not labelled and len(cells) < widest + (not set_apart)):
        return False
    values = are_values(cells)
    if values.any():
        # Development ages or years as headers: only a clear step in width shows them.
        return bool(not values[0] and (labelled or set_apart) and len(cells) > widest + 1)
    if labelled or (set_apart and len(cells) > widest):
        return True
    all_named = not any(are_values(row).any() for row in above[1:] if len(row) >= len(cells))
    return all_named and all(are_values(row).any() for row in below[:1])


def name_columns(grid: Grid) -> dict[int, str]:
    """Give a name to each column by position, leaving out those with no name and no cells."""
    names = {}
    for at, (header, column) in enumerate(zip(grid.headers, grid.columns, strict=True)):
        if name := " ".join(header.strip(SPACES).split()):
            names[at] = name
        elif not _blanks(column).all():
            # R and pandas write row labels under an empty corner; any other gap is suspect.
            if names:
                warn(f"Column {at + 1} has values but no header. It is named 'column_{at + 1}'.")
            names[at] = f"column_{at + 1}"
    return names


def _blanks(column: Any) -> Mask:
    return np.array(pc.equal(pc.utf8_trim(column, SPACES), "").fill_null(True), dtype=bool)


def drop_empty_rows(grid: Grid) -> Grid:
    """Leave out the rows in which every cell is blank."""
    first, *others = sorted(grid.columns, key=lambda column: column.null_count)
    # Finding no empty or spaces-only cell in one column is enough, and is quick.
    if not first.null_count and not pc.any(pc.ascii_is_space(first)).as_py():
        return grid
    empty = np.flatnonzero(_blanks(first))
    for column in others:
        empty = empty[_blanks(column.take(empty))]
    kept = np.ones(len(grid.rows), dtype=bool)
    kept[empty] = False
    if kept[: (count := int(kept.sum()))].all():
        return grid.head(count)
    columns = [column.filter(kept) for column in grid.columns]
    return replace(grid, columns=columns, rows=grid.rows[kept])


def is_note(row: Sequence[str]) -> bool:
    """Tell whether a row is a lone remark, such as ``Source: policy system``."""
    cells = filled(row)
    if len(cells) != 1 or not row[0].strip() or are_values(cells)[0]:
        return False
    return len(cells[0].split()) > 2 or bool(re.search(r"^[#*(]|: |\d (rows|records)", cells[0]))


def is_total_label(cell: str) -> bool:
    """Tell whether a cell says ``Total`` or the like, and nothing more."""
    return bool(re.fullmatch(rf"\W*{_TOTAL}\W*", cell, re.IGNORECASE))


def drop_closing_rows(grid: Grid, total_row: bool | None) -> Grid:
    """Leave out notes and a total row at the foot of the table, and say so."""
    if total_row is False:
        return grid
    count = len(grid.rows)
    if sum(column.null_count < count for column in grid.columns) > 1:
        while count > max(1, len(grid.rows) - _MOST_NOTES) and is_note(grid.row(count - 1)):
            count -= 1
    if count < len(grid.rows):
        notes = [grid.row(at)[0] for at in range(count, len(grid.rows))]
        warn(
            f"The notes under the table, from row {grid.rows[count]}, were left out: "
            f"{listed(notes)}. To keep them, give total_row=False."
        )
        grid = grid.head(count)
    if count and (total_row or _ends_in_total(grid)):
        if not total_row:
            warn(
                f"Row {grid.rows[-1]} is a total row ({listed(filled(grid.row(count - 1)))}) and "
                "was left out. To keep it, give total_row=False."
            )
        return grid.head(count - 1)
    return grid


def _ends_in_total(grid: Grid) -> bool:
    count = len(grid.rows) - 1
    last, body = grid.row(count), grid.head(count).columns
    labels = [at for at, cell in enumerate(last) if _OPENS_AS_TOTAL.match(cell)]
    gaps = [at for at, cell in enumerate(last) if not cell and not body[at].null_count]
    first_used = next((at for at, cells in enumerate(body) if cells.null_count < count), None)
    if not count or not (labels or first_used in gaps):
        return False
    values = np.flatnonzero(are_values(last)).tolist()
    sums = [agrees for at in values if (agrees := _adds_up(body[at], last[at])) is not None]
    adds_up = count > 1 and any(sums) and 2 * sum(sums) >= len(sums)
    if not labels:
        return count > 2 and adds_up and len(values) == len(filled(last))
    label, above = last[labels[0]], pc.utf8_trim(body[labels[0]], SPACES)
    is_a_level = pc.any(pc.equal(above, label)).as_py()
    if is_a_level or not is_total_label(label):
        return bool(count > 2 and adds_up and (all(sums) or (gaps and not is_a_level)))
    among_values = are_values(above.slice(0, TOP_ROWS).fill_null("0").to_pylist()).all()
    if adds_up or among_values or (gaps and any(sums)) or (count == 1 and sums and all(sums)):
        return True
    doubt = f"Row {grid.rows[-1]} is labelled '{label}', but"
    remedy = "Give total_row=True to leave it out, or total_row=False if it is data."
    if any(sums) or gaps:
        raise RatewrightError(f"{doubt} it is not clearly the sum of the rows above. {remedy}")
    warn(f"{doubt} it is not the sum of the rows above, so it was kept. {remedy}")
    return False


def _adds_up(column: Any, total: str) -> bool | None:
    """Tell whether a cell is the sum of a column, to rounding; None where it says nothing."""
    counts = pc.value_counts(pc.utf8_trim(column.drop_null(), SPACES))
    texts = pa.concat_arrays([counts.field("values"), pa.array([total], column.type)])
    numerals, weights = Numerals(texts), np.asarray(counts.field("counts"))
    verdict = None
    for decimal in ".,":
        values = numerals.values(decimal)
        if np.isfinite(values[-1]) and values[-1] != 0 and not np.isinf(values).any():
            places = re.search(rf"[{decimal}](\d+)", total)
            # Rounding errors of the rows add up like the root of their number.
            rounding = 10.0 ** -len(places[1] if places else "") * np.sqrt(weights.sum())
            allowed = min(rounding, 0.005 * abs(values[-1])) + 1e-9 * abs(values[-1])
            verdict = verdict or bool(abs(np.nansum(values[:-1] * weights) - values[-1]) <= allowed)
    return verdict
