"""What an exhibit is made of. The page, the workbook and `plot` all draw from these blocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any, Literal

import pandas as pd

from ratewright.errors import RatewrightError
from ratewright.formatting import Format
from ratewright.results import Result


@dataclass(frozen=True)
class Text:
    """A paragraph of plain text; a `listing`, such as a study file, is set in fixed width."""

    text: str
    warning: bool = False
    listing: bool = False


@dataclass(frozen=True)
class Figures:
    """Single values by name."""

    values: Mapping[str, Any]
    formats: Mapping[str, Format] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Table:
    """A table of real numbers; a named index is shown as its first columns.

    A column named like ``std_error`` is headed "Std. error" on the page, unless `as_typed` says
    that the names are the user's own.
    """

    title: str
    data: pd.DataFrame
    formats: Mapping[str, Format] = field(default_factory=dict)
    note: str = ""
    as_typed: bool = False


@dataclass(frozen=True)
class Trace:
    """One column of a chart's data. ``volume`` is pale bars on a second axis, for exposure."""

    column: str
    mark: Literal["line", "points", "bars", "volume"] = "line"
    label: str | None = None
    interval: tuple[str, str] | None = None


@dataclass(frozen=True, eq=False)
class Chart:
    """Columns of aggregates against column `x`: text gives a level axis, numbers a number axis."""

    title: str
    data: pd.DataFrame
    x: str
    traces: Sequence[Trace]
    x_title: str = ""
    y_title: str = ""
    y_format: Format = "number"
    reference: float | Literal["diagonal"] | None = None
    log_x: bool = False
    note: str = ""
    x_format: Format = "number"


@dataclass(frozen=True, eq=False)
class HeatMap:
    """A grid whose index and columns are its axes; colours diverge around `centre` if given."""

    title: str
    data: pd.DataFrame
    format: Format = "factor"
    centre: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Drawing:
    """A diagram that no other block can make. `draw` returns a Plotly figure."""

    title: str
    draw: Callable[[], Any]
    note: str = ""


@dataclass(frozen=True)
class Exhibit:
    """A titled run of blocks; an exhibit inside another is a subsection."""

    title: str
    blocks: Sequence["Block"]


Block = Text | Figures | Table | Chart | HeatMap | Drawing | Exhibit


def grid_table(title: str, grid: pd.DataFrame, style: Format, note: str = "") -> Table:
    """Lay out a table whose columns are labels, such as ages or bands, and share one format."""
    named = grid.rename(columns=str).rename_axis(columns=None)
    formats = dict.fromkeys(named.columns, style)
    return Table(title, named, formats, note)


@singledispatch
def exhibit(result: object) -> Exhibit:
    """Lay a result out. Each module of `reports.exhibits` registers its own result types."""
    raise RatewrightError(
        f"A {type(result).__name__} cannot be shown. Give a fit, a plan, a result or a DataFrame."
    )


@exhibit.register
def plain_exhibit(result: Result) -> Exhibit:
    """Lay out a result's own figures and tables, with no chart."""
    tables = [
        Table(name.replace("_", " ").capitalize(), table, result.formats)
        for name, table in result.tables().items()
    ]
    return Exhibit(result.title, [Figures(result.figures(), result.formats), *tables])
