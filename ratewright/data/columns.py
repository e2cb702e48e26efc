"""Find a column in a user's table and check it, with errors that name rows and remedies."""

import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ratewright.data.levels import code_levels
from ratewright.errors import RatewrightError, counted, listed, suggestion

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Sign = Literal["any", "non-negative", "positive"]

_SURE_DIGITS = 6  # of a float32
_ANSWERS = {
    "yes": 1.0,
    "y": 1.0,
    "true": 1.0,
    "t": 1.0,
    "no": 0.0,
    "n": 0.0,
    "false": 0.0,
    "f": 0.0,
}
_YES_FOR_NO = {"no": "Yes", "n": "Y", "false": "True", "f": "T"}


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """Take a pandas, Polars or Arrow table as a DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pandas") and isinstance(frame := data.to_pandas(), pd.DataFrame):
        return frame
    raise RatewrightError(
        f"{name} must be a pandas, Polars or Arrow table, not {type(data).__name__}. "
        "Read a file with rw.read(path)."
    )


def require_rows(data: pd.DataFrame) -> None:
    """Refuse an empty table."""
    if not len(data):
        raise RatewrightError("The data has no rows. Check the filter that made it.")


def column_names(names: str | Sequence[str] | None) -> list[str]:
    """Take one column's name, several or none as a list."""
    return [names] if isinstance(names, str) else list(names or ())


def fold_name(name: object) -> str:
    """Reduce a header to what is left without case, accents and stray spaces."""
    letters = unicodedata.normalize("NFKD", " ".join(str(name).split()).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def matching_columns(headers: Iterable[Any], name: object) -> list[Any]:
    """Give the headers spelt exactly as `name`, or else those alike after `fold_name`."""
    if pd.api.types.is_list_like(name) and not isinstance(name, tuple):
        raise RatewrightError(
            f"A column is given by its name, as in loss='paid', not as a {type(name).__name__}. "
            "Put the values in a column of the table, and name that."
        )
    headers = list(headers)
    exact = [header for header in headers if header == name]
    return exact or [header for header in headers if fold_name(header) == fold_name(name)]


def find_column(data: pd.DataFrame, name: str) -> pd.Series:
    """Give the one column that `name` means."""
    if (
        data.columns.is_unique
        and data.columns.nlevels == 1
        and isinstance(name, str)
        and name in data
    ):
        return data[name]
    matches = matching_columns(data.columns, name)
    if not matches:
        nearest = suggestion(str(name), map(str, data.columns))
        raise RatewrightError(f"There is no column '{name}' in the data. {nearest}")
    if len(matches) > 1:
        raise RatewrightError(
            f"Column '{name}' is ambiguous: the data has {listed(matches)}. Rename all but one."
        )
    return data[matches[0]]


def optional_column(data: pd.DataFrame, name: str | None, standard: str) -> str | None:
    """Give the column that was named, or else the `standard` one if the table has it."""
    return standard if name is None and matching_columns(data.columns, standard) else name


def name_rows(index: pd.Index, mask: Any) -> str:
    """Write the count and first labels of the marked rows: ``2 rows (4, 17)``."""
    marked = np.flatnonzero(np.asarray(mask))
    first = listed(index[marked[:5]].tolist())
    return f"{counted(len(marked), 'row')} ({first}{', ...' if len(marked) > 5 else ''})"


def refuse_rows(index: pd.Index, mask: Any, problem: str, remedy: str) -> None:
    """Raise ``{problem} in 2 rows (4, 17). {remedy}`` if any row is marked."""
    if np.any(mask):
        raise RatewrightError(f"{problem} in {name_rows(index, mask)}. {remedy}")


def as_numbers(column: pd.Series, name: str) -> Floats:
    """Give a column as floats with NaN for blanks, refusing text and dates."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if not pd.api.types.is_numeric_dtype(column):
        if column.dtype.kind in "mM":
            raise RatewrightError(f"Column '{name}' holds dates, but numbers are needed here.")
        if column.dtype == object and column.map(type).eq(Decimal).any():
            column = column.map(lambda cell: float(cell) if isinstance(cell, Decimal) else cell)
        parsed = pd.to_numeric(column, errors="coerce")
        unread = (parsed.isna() & column.notna()).to_numpy(copy=True)
        unread[unread] = column[unread].astype(str).str.strip().ne("")
        refuse_rows(
            column.index,
            unread,
            f"Column '{name}' must hold numbers but has {listed(column[unread].unique().tolist())}",
            "Correct those cells, or leave them blank.",
        )
        column = parsed
    if getattr(column.dtype, "numpy_dtype", column.dtype) == np.float32:
        return _as_typed(column.to_numpy(dtype=np.float32, na_value=np.nan))
    if isinstance(column.dtype, np.dtype):
        return np.asarray(column, dtype=np.float64)
    return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))


def _as_typed(narrow: NDArray[np.float32]) -> Floats:
    """Widen to the decimals that were meant: as 0.69999999, 0.7 would miss a band's edge."""
    wide = narrow.astype(np.float64)
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(_SURE_DIGITS - 1 - np.floor(np.log10(np.abs(wide))), 0, 22)
        short = np.rint(wide * scale) / scale
    return np.where(short.astype(np.float32) == narrow, short, wide)


def as_events(column: pd.Series, name: str) -> tuple[Floats, str | None]:
    """Give a Yes/No, Y/N or TRUE/FALSE column as 1 and 0, with NaN for blanks.

    Returns
    -------
    values : ndarray
        A numeric column comes back as its plain numbers, unchecked.
    event : str or None
        The answer that counts as 1, as the column spells it; None for a numeric column.
    """
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        return as_numbers(column, name), None
    codes, labels = code_levels(column)
    answers = np.array([_ANSWERS.get(label.casefold(), np.nan) for label in labels])
    unknown = np.isnan(answers)
    if unknown.all() and (
        not labels or pd.to_numeric(pd.Series(labels), errors="coerce").notna().any()
    ):
        return as_numbers(column, name), None
    strays = [label for label, stray in zip(labels, unknown, strict=True) if stray]
    refuse_rows(
        column.index,
        np.append(unknown, False)[codes],
        f"Column '{name}' must hold Yes/No, Y/N, TRUE/FALSE or numbers but has {listed(strays)}",
        f"Correct those cells, or state the event, as in I({name} == {''.join(strays[:1])!r}).",
    )
    event = labels[int(answers.argmax())]
    return np.append(answers, np.nan)[codes], _YES_FOR_NO.get(event.casefold(), event)


def check_numbers(
    values: Floats, index: pd.Index, what: str, *, sign: Sign = "any", blanks: bool = False
) -> None:
    """Refuse blanks (unless allowed), infinities and the wrong sign; `what` opens the message."""
    if not np.isfinite(values).all():
        if not blanks:
            refuse_rows(index, np.isnan(values), f"{what} is blank", "Fill in or remove them.")
        refuse_rows(index, np.isinf(values), f"{what} is infinite", "Correct or remove them.")
    if sign == "non-negative":
        refuse_rows(index, values < 0, f"{what} is negative", "Correct or remove them.")
    elif sign == "positive":
        refuse_rows(index, values <= 0, f"{what} is zero or negative", "Correct or remove them.")


def number_column(
    data: pd.DataFrame, name: str, *, sign: Sign = "any", blanks: bool = False
) -> Floats:
    """Give a checked column of finite numbers. The array may be a view: do not write to it."""
    values = as_numbers(find_column(data, name), name)
    check_numbers(values, data.index, f"Column '{name}'", sign=sign, blanks=blanks)
    return values


def whole_column(data: pd.DataFrame, name: str) -> Integers:
    """Give a checked column of whole numbers from 0 up, such as years or ages."""
    values = number_column(data, name, sign="non-negative")
    refuse_rows(data.index, values % 1 > 0, f"Column '{name}' is not whole", "Correct them.")
    return values.astype(np.int64)


def level_column(data: pd.DataFrame, name: str, *, blank: str | None = None) -> pd.Series:
    """Give a column as an ordered categorical of text levels in natural order.

    Blanks are an error, unless `blank` names the level that they become.
    """
    codes, labels = code_levels(find_column(data, name))
    if (gaps := codes < 0).any():
        if blank is None:
            refuse_rows(data.index, gaps, f"Column '{name}' is blank", "Fill in or remove them.")
        elif blank not in labels:
            labels.append(blank)
        codes = np.where(gaps, labels.index(str(blank)), codes.astype(np.intp))
    levels = pd.Categorical.from_codes(codes, categories=labels, ordered=True)
    return pd.Series(levels, index=data.index, name=name)


def classes_of(data: pd.DataFrame, by: str | None) -> tuple[Integers, pd.Index]:
    """Give each row's code and the classes; without `by` there is one, ``All``."""
    if by is None:
        return np.zeros(len(data), dtype=np.int64), pd.Index(["All"], name="class")
    levels = level_column(data, by).cat
    return levels.codes.to_numpy().astype(np.int64), pd.Index(levels.categories, name=by)
