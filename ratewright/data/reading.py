"""Read a user's file as a table, or say exactly why it cannot be read safely."""

import gzip
import os
import struct
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
import pyarrow as pa

from ratewright.data import layout, typed_files, unpacking
from ratewright.data.cells import Cells
from ratewright.data.dates import parse_dates
from ratewright.data.delimited import read_delimited
from ratewright.data.levels import code_levels
from ratewright.data.options import ReadOptions, as_names
from ratewright.data.workbooks import Workbook
from ratewright.errors import RatewrightError, suggestion
from ratewright.progress import announce

_ZIP, _GZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"PAR1\x15", b"\xd0\xcf\x11\xe0"
_SAS = (bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD*******")
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, ParseError, struct.error)


def read(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    text: bool | Sequence[str] = False,
    numbers: Sequence[str] = (),
    dates: Sequence[str] = (),
    blank_words: Sequence[str] = (),
    decimal: Literal[".", ","] | None = None,
    day_first: bool | None = None,
    header_row: int | None = None,
    total_row: bool | None = None,
    pad_rows: bool = False,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    member: str | None = None,
    max_unpacked_mb: float | None = None,
    file_rows: bool = False,
) -> pd.DataFrame:
    """Read delimited text, a workbook, Parquet (a file or a folder), SAS or Stata.

    The file may be packed with gzip or zip. Its layout and the kind of each column are worked
    out; where they cannot be known, the error names the option that settles it.

    Parameters
    ----------
    path : str or Path
    columns : list of str, optional
        Read only these, in this order.
    text : list of str, or True
        Columns to keep as text. With True, every column and every row is kept as text.
    numbers, dates : list of str
        Columns that hold numbers, or dates, whatever they look like.
    blank_words : list of str
        Cells that mean a blank, such as ``"unknown"`` or ``"#N/A"``.
    decimal : {".", ","}, optional
        The decimal mark.
    day_first : bool, optional
        Whether ``01/02/2024`` is 1 February.
    header_row : int, optional
        The row of the column names, counting from 1 as a spreadsheet does.
    total_row : bool, optional
        True leaves the last row out; False keeps every row.
    pad_rows : bool
        Whether a row with too few cells is filled with blanks at its end.
    delimiter, encoding : str, optional
        Of a text file, as in ``";"`` and ``"cp1250"``.
    sheet, member : str, optional
        The name of a workbook's sheet, and of the file to take from a zip.
    max_unpacked_mb : float, optional
        The most that an archive or workbook may unpack to. By default 200 times its size, but
        at least 200 MB and at most 4,000 MB.
    file_rows : bool
        Label the rows of a text file or a sheet as a spreadsheet numbers them, so that later
        messages name rows that can be found in the file.

    Returns
    -------
    DataFrame
        Rows numbered from 0 by default. Percentages are fractions, and blanks are missing values.
    """
    options = ReadOptions(
        columns=None if columns is None else as_names(columns, "columns"),
        all_text=text is True,
        text=() if isinstance(text, bool) else as_names(text, "text"),
        numbers=as_names(numbers, "numbers"),
        dates=as_names(dates, "dates"),
        blank_words=[word.strip() for word in as_names(blank_words, "blank_words")],
        decimal=decimal,
        day_first=day_first,
        header_row=header_row,
        total_row=False if text is True and total_row is None else total_row,
        pad_rows=pad_rows,
        delimiter="\t" if delimiter in ("tab", "\\t") else delimiter,
        encoding=encoding,
        sheet=None if sheet is None else str(sheet),
        member=member,
        max_unpacked_mb=max_unpacked_mb,
        file_rows=file_rows,
    )
    with _reading(path) as file:
        announce(f"Reading {file.name}")
        return _read(file, options)


def sheet_names(path: str | os.PathLike[str], *, max_unpacked_mb: float | None = None) -> list[str]:
    """List the worksheets of a workbook, in order."""
    with _reading(path) as file:
        if not _is_workbook(data := file.read_bytes()):
            raise RatewrightError("It is not a workbook, so it has no sheets.")
        return Workbook(data, max_unpacked_mb).names


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Find a file, and put its name on whatever goes wrong inside the block."""
    if not isinstance(path, str | os.PathLike):
        raise RatewrightError(f"Give the path of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    try:
        if file.exists():
            yield file
            return
        neighbours = [each.name for each in file.parent.glob("*")]
    except RatewrightError as error:
        raise RatewrightError(f"Cannot read '{file}'. {error}") from None
    except (*_DAMAGE, pa.ArrowInvalid, pa.ArrowTypeError, NotImplementedError) as error:
        raise RatewrightError(f"Cannot read '{file}'. It is damaged ({error}).") from error
    except OSError as error:
        raise RatewrightError(f"Cannot read '{file}'. {error.strerror or error}.") from error
    raise RatewrightError(f"There is no file '{file}'. {suggestion(file.name, neighbours)}".strip())


def _is_workbook(data: bytes) -> bool:
    zipped = data.startswith(_ZIP)
    return data.startswith(_OLD_EXCEL) or (zipped and unpacking.is_workbook_archive(data))


def _read(file: Path, options: ReadOptions) -> pd.DataFrame:
    """Choose the reader by a file's first bytes: many an ``.xls`` export is really text."""
    suffixes = [suffix.lower() for suffix in file.suffixes]
    if file.is_dir() or suffixes[-1:] == [".parquet"]:
        _refuse_unused(options, "Parquet")
        return _from_typed(*typed_files.read_parquet(file, options), options)
    data = file.read_bytes()
    if data.startswith(_ZIP) and not _is_workbook(data):
        data = unpacking.unzip(data, options.member, options.max_unpacked_mb)
    elif options.member is not None:
        raise RatewrightError("It is not a zip archive, so member= does not apply.")
    elif data.startswith(_GZIP):
        data = unpacking.gunzip(data, options.max_unpacked_mb)

    if _is_workbook(data):
        _refuse_unused(options, "a workbook", "sheet", "header_row", "total_row")
        grid = Workbook(data, options.max_unpacked_mb).grid(options)
    elif data.startswith(_PARQUET):
        _refuse_unused(options, "Parquet")
        return _from_typed(*typed_files.read_parquet(data, options), options)
    elif data.startswith((*_SAS, b"<stata_dta>")) or {".dta", ".sas7bdat"} & set(suffixes):
        return _from_typed(_read_statistical(data, ".dta" in suffixes, options), [], options)
    else:
        _refuse_unused(options, "text", "header_row", "total_row", "delimiter", "encoding")
        grid = read_delimited(unpacking.as_utf8(data, options.encoding), options)
    del data
    return _from_grid(grid, options)


def _refuse_unused(options: ReadOptions, kind: str, *used: str) -> None:
    for option in ("sheet", "header_row", "total_row", "delimiter", "encoding"):
        if option not in used and getattr(options, option):
            raise RatewrightError(f"It is {kind}, so {option}= does not apply.")


def _read_statistical(data: bytes, named_stata: bool, options: ReadOptions) -> pd.DataFrame:
    stata = named_stata or data.startswith(b"<stata_dta>")
    kind = "Stata" if stata else "SAS"
    _refuse_unused(options, kind, *(() if stata else ("encoding",)))
    try:
        if stata:
            return typed_files.read_stata(data)
        return typed_files.read_sas(data, options.encoding)
    except RatewrightError:
        raise
    except (ValueError, LookupError, TypeError, StopIteration) as error:
        raise RatewrightError(f"It is not valid {kind} data ({error}).") from error


def _from_grid(grid: layout.Grid, options: ReadOptions) -> pd.DataFrame:
    grid = layout.drop_closing_rows(layout.drop_empty_rows(grid), options.total_row)
    names = layout.name_columns(grid)
    headers = list(names.values())
    chosen, kinds = options.chosen(headers), options.stated_kinds(headers)
    positions = {name: at for at, name in names.items()}
    columns = [
        Cells(name, grid.columns[at], grid.rows, options, kinds.get(name), grid.stored.get(at))
        for name, at in ((name, positions[name]) for name in chosen)
    ]
    with ThreadPoolExecutor(pa.cpu_count()) as threads:
        list(threads.map(Cells.settle_quickly, columns))
    votes = sum((column.votes() for column in columns), Counter[str]())
    settled = {column.name: column.settle(votes, grid.usual_decimal) for column in columns}
    frame = pd.DataFrame(settled, copy=False)
    if options.file_rows:
        frame.index = grid.rows
    return frame


def _from_typed(frame: pd.DataFrame, untyped: Sequence[str], options: ReadOptions) -> pd.DataFrame:
    """Keep the file's own types, but tidy its text and apply what the user has stated."""
    headers = [str(name) for name in frame.columns]
    kinds = options.stated_kinds(headers)
    settled = {}
    for name in options.chosen(headers):
        column, kind = frame[name], kinds.get(name)
        categorical = isinstance(column.dtype, pd.CategoricalDtype)
        worded = pd.api.types.infer_dtype(column.cat.categories if categorical else column)
        if options.blank_words and worded != "string":
            codes, labels = code_levels(column)
            column = column.mask(np.isin([*labels, ""], options.blank_words)[codes])
        if worded == "string" and not categorical:
            settled[name] = _settle(column, None if name in untyped else "text", kind, options)
        elif kind == "dates" and worded != "string":
            settled[name] = parse_dates(column, name, day_first=options.day_first)
        elif kind == "text" or (categorical and (kind or worded == "string")):
            codes, labels = code_levels(column)
            texts = pd.Series(np.array([*labels, None], dtype=object)[codes], name=name)
            settled[name] = _settle(texts, "text", kind, options)
            if categorical and not kind:
                levels = [label for label in labels if label not in options.blank_words]
                settled[name] = pd.Categorical(
                    texts.where(texts.isin(levels)), levels, column.cat.ordered
                )
        else:
            # Narrow integers would overflow silently in a formula such as age * age.
            narrow = column.dtype.kind in "iu" and column.dtype.itemsize < 8
            settled[name] = column.astype(np.int64) if narrow else column
    return pd.DataFrame(settled, copy=False)


def _settle(
    column: pd.Series, usual_kind: str | None, stated_kind: str | None, options: ReadOptions
) -> object:
    texts = pa.array(column, pa.large_string(), from_pandas=True)
    texts = texts if isinstance(texts, pa.ChunkedArray) else pa.chunked_array([texts])
    cells = Cells(str(column.name), texts, column.index, options, stated_kind or usual_kind)
    cells.settle_quickly()
    return cells.settle(cells.votes(), None)
