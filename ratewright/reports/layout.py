"""From what a user hands over to one exhibit, and from a table to the columns that are shown."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.columns import as_frame
from ratewright.errors import RatewrightError, listed, suggestion
from ratewright.formatting import (
    format_of,
    format_table,
    format_value,
    heading,
    is_number,
    printable,
)
from ratewright.reports.blocks import Block, Exhibit, Figures, Table, exhibit

# An index is usually named after the user's column and so is kept as typed; these names are ours.
_OWN_INDEX_NAMES = {"band", "bin", "decile", "group", "item", "level", "measure", "model", "part"}
_OWN_INDEX_NAMES |= {"period", "plan", "source", "statistic", "step", "term", "variable", "year"}
_OWN_INDEX_NAMES |= {"age_month", "annual_miles", "component", "model_year", "policy_year"}
_OWN_INDEX_NAMES |= {"experience", "interval", "line", "multiple", "origin", "region", "repairs"}


def as_exhibit(results: object, title: str | None = None) -> Exhibit:
    """Lay out a result, a block, a table, a list of them or a mapping of title to any of these."""
    if isinstance(results, Mapping | list | tuple):
        if not results:
            raise RatewrightError("There is nothing to show. Give at least one result or table.")
        if isinstance(results, Mapping):
            parts = [_titled(result, str(name)) for name, result in results.items()]
        else:
            parts = _numbered([_as_block(result) for result in results])
        return Exhibit(title or "Pricing report", parts)
    block = _as_block(results)
    if not isinstance(block, Exhibit):
        return Exhibit(title or getattr(block, "title", "") or "Pricing report", [block])
    return replace(block, title=title or block.title)


def _as_block(result: Any) -> Block:
    if isinstance(result, Block):
        return result
    if _is_table(result):
        return _user_table(result)
    if isinstance(result, Mapping | list | tuple):
        return as_exhibit(result, "Results")
    return exhibit(result)


def _titled(result: object, title: str) -> Block:
    if _is_table(result):
        return Exhibit(title, [replace(_user_table(result), title=title)])
    return as_exhibit(result, title)


def _numbered(blocks: list[Block]) -> list[Block]:
    """Tell apart results that share a title, such as two fits of one kind."""
    titles = [getattr(block, "title", "") for block in blocks]
    return [
        replace(block, title=f"{title} ({titles[: at + 1].count(title)})")
        if isinstance(block, Exhibit | Table) and titles.count(title) > 1
        else block
        for at, (block, title) in enumerate(zip(blocks, titles, strict=True))
    ]


def _is_table(result: object) -> bool:
    return isinstance(result, pd.DataFrame | pd.Series) or hasattr(result, "to_pandas")


def _user_table(data: Any) -> Table:
    """Wrap a user's own table, keeping an unnamed index unless it only numbers the rows."""
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    data = as_frame(data, "A table to show")
    index = data.index
    if _unnamed_integers(index) and not np.array_equal(np.sort(index), np.arange(len(index))):
        data = data.rename_axis("index")
    return Table("Table", data, as_typed=True)


def _unnamed_integers(index: pd.Index) -> bool:
    return index.name is None and bool(pd.api.types.is_integer_dtype(index.dtype) or index.empty)


def walk(root: Exhibit, above: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Block]]:
    """Give every block in reading order, each with the titles of the subsections that hold it."""
    for block in root.blocks:
        yield above, block
        if isinstance(block, Exhibit):
            yield from walk(block, (*above, block.title))


def choose(wanted: str, titles: Sequence[tuple[str, ...]], noun: str) -> int:
    """Find a title, given whole or in part; each of `titles` starts with its sections'."""
    paths = [" / ".join(title) for title in titles]
    word = wanted.casefold()
    searches = (
        [wanted in (title[-1], path) for title, path in zip(titles, paths, strict=True)],
        [word == title[-1].casefold() for title in titles],
        [_holds_word(title[-1].casefold(), word) for title in titles],
        [word in title[-1].casefold() for title in titles],
        [word in path.casefold() for path in paths],
    )
    for found in searches:
        if word and any(found):
            return found.index(True)
    near = suggestion(wanted, [title[-1] for title in titles])
    raise RatewrightError(
        f"No {noun} has '{wanted}' in its title. {near + ' ' if near.endswith('?') else ''}"
        f"The {noun}s are {listed(paths, most=60)}."
    )


def _holds_word(title: str, word: str) -> bool:
    """Find ``age`` in "Relativities: age" but not in "coverage" or "vehicle_age"."""
    before, found, after = title.partition(word) if word else ("", "", "")
    edges = before[-1:] + after[:1]
    return bool(found) and (
        not any(edge.isalnum() or edge == "_" for edge in edges) or _holds_word(after, word)
    )


def label_text(label: object) -> str:
    """Write a row or column label; the parts of a label on several levels are joined."""
    if isinstance(label, tuple):
        return " / ".join(filter(None, map(label_text, label)))
    return format_value(label, "plain")


def flatten(data: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Move the index into the first columns and name every column in text.

    An unnamed index of whole numbers only counts rows and is left out. The second value is the
    number of columns that came from the index.
    """
    index = data.index
    names = [label_text(name) for name in data.columns]
    keys = [
        at
        for at, name in enumerate(index.names)
        if not (index.nlevels == 1 and _unnamed_integers(index))
        and not _repeats(data, name, index.get_level_values(at))
    ]
    parts = [pd.Series(index.get_level_values(at)) for at in keys]
    flat = pd.concat([*parts, data.reset_index(drop=True)], axis=1, ignore_index=True)
    flat.columns = [*(label_text(index.names[at]) for at in keys), *names]
    return flat, len(keys)


def _repeats(data: pd.DataFrame, name: object, values: pd.Index) -> bool:
    return list(data.columns).count(name) == 1 and _same(pd.Index(data[name]), values)


def _same(first: pd.Index, second: pd.Index) -> bool:
    return bool(first.astype(object).equals(second.astype(object)))


def holds_numbers(column: pd.Series) -> bool:
    """Say whether a column is mostly numbers, and so is set to the right."""
    if pd.api.types.is_object_dtype(column):
        present = column.dropna().head(200)
        return bool(2 * sum(map(is_number, present)) > len(present))
    return bool(pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column))


@dataclass(frozen=True)
class TextTable:
    """The first rows of a table as text; the first `keys` columns label the rows."""

    headings: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    keys: int


def as_text(table: Table, most_rows: int | None) -> TextTable:
    """Write the first rows of a table for reading, leaving out columns with nothing in them."""
    flat, keys = flatten(table.data.iloc[:most_rows])
    written = format_table(flat, table.formats, keys)
    row_labels = {label for at in range(keys) for label in flat.iloc[:, at]}
    headings, columns, numeric = [], [], []
    for at, name in enumerate(flat.columns):
        cells = written.iloc[:, at].tolist()
        if at >= keys and not table.as_typed and not any(cells):
            continue
        typed = name not in _OWN_INDEX_NAMES if at < keys else name in row_labels
        headings.append(printable(name if typed or table.as_typed else heading(name)))
        columns.append(cells)
        numeric.append(at >= keys and holds_numbers(flat.iloc[:, at]))
    return TextTable(headings, [list(row) for row in zip(*columns, strict=True)], numeric, keys)


def figure_lines(figures: Figures) -> list[tuple[str, str]]:
    """Write each figure that has a value as its heading and its text."""
    lines = []
    for name, value in figures.values.items():
        if isinstance(value, bool | np.bool_):
            value = "Yes" if value else "No"
        if text := format_value(value, format_of(name, figures.formats)):
            lines.append((printable(heading(name)), printable(text)))
    return lines


def check_most_rows(most_rows: object) -> None:
    """Refuse a limit on rows that is neither None nor a whole number from 1."""
    if most_rows is not None and not (isinstance(most_rows, int | np.integer) and most_rows > 0):
        raise RatewrightError(f"most_rows={most_rows!r} must be 1 or more, or None for every row.")
