"""Numbers as people write them: ``1.234,50``, ``$1,200``, ``5%``, ``(1,200)`` and ``1200-``."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ratewright.data.columns import Floats, as_numbers, refuse_rows
from ratewright.errors import RatewrightError, check_choice, listed

Mask = NDArray[np.bool_]

#: What R, SAS, Stata, Python and databases write for a missing number, in lower case.
MISSING_MARKS = ("na", "nan", "<na>", "null", ".", "\\n")

_SIGN = r"(?:US|CA|AU|NZ|HK|[CARS])?\$|[€£¥₹₩₪₺₽]"
_CODE = r"USD|EUR|GBP|CAD|AUD|NZD|CHF|JPY|SEK|NOK|DKK|PLN|ZAR|INR|[Kk]r\.?|zł"
# A currency's letters count only beside a space: EUR5 is an emission class.
_BEFORE, _AFTER = rf"(?:(?:{_SIGN}) *|(?:{_CODE}) +)", rf"(?: *(?:{_SIGN})| +(?:{_CODE}))"


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (group, " ", "'"))
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    size = rf"(?:(?:\d+|{grouped}{lakhs})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"
    money = rf"(?:{_BEFORE}{size}|{size}(?:{_AFTER}| *%)?)"
    signed = rf"[+-]? *{money}|{money} *-|\( *{money} *\)"
    sign_inside = rf"{_BEFORE}(?:-{size}|\( *{size} *\))|(?:{size}-|\({size}\))(?:{_AFTER}|%)"
    accounting_zero = rf"{_BEFORE}-|-{_AFTER}"
    return rf"^(?:{signed}|{sign_inside}|{accounting_zero}|[+-]?(?:[Ii]nf|Infinity))$"


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def matches(texts: Any, pattern: str, *, ignore_case: bool = False) -> Mask:
    """Mark the Arrow texts in which a regular expression is found."""
    if not len(texts):
        return np.zeros(0, dtype=bool)
    found = pc.match_substring_regex(texts, pattern, ignore_case=ignore_case)
    return np.array(found.fill_null(False), dtype=bool)


def among(texts: Any, words: Any) -> Mask:
    """Mark the Arrow texts that are one of the words."""
    return np.array(pc.is_in(texts, pa.array(words, texts.type)), dtype=bool)


class Numerals:
    """Trimmed texts, each tried as a number with a decimal point and with a decimal comma.

    Parameters
    ----------
    texts : Arrow array of text
    stored : mask, optional
        The texts that spell a number which a workbook stores as one, and so are beyond doubt.
    """

    def __init__(self, texts: Any, stored: Mask | None = None) -> None:
        if not pc.all(pc.string_is_ascii(texts)).as_py():
            for odd, usual in ((r"\p{Zs}", " "), ("[\u2212\u2013]", "-"), ("\u2019", "'")):
                texts = pc.replace_substring_regex(texts, odd, usual)
        self.texts = texts
        self.stored = np.zeros(len(texts), dtype=bool) if stored is None else stored
        whole = matches(texts, "^-?[0-9]+$") | self.stored
        # The full patterns are slow to compile, and most columns have no need of them.
        possible = ~whole & matches(texts, "[0-9-]|nf")
        self.fits = {mark: whole.copy() for mark in ".,"}
        for mark, fits in self.fits.items():
            fits[possible] = matches(texts.filter(possible), _PATTERNS[mark])
        self.numeric: Mask = self.fits["."] | self.fits[","]

    @cached_property
    def doubtful(self) -> Mask:
        """The texts, such as ``1,234``, whose value depends on the decimal mark."""
        return self.fits["."] & self.fits[","] & ~self.stored & matches(self.texts, r"\d[.,]\d")

    @cached_property
    def votes(self) -> Counter[str]:
        """How many of the texts can be read with one decimal mark only, by mark."""
        point, comma = self.fits["."], self.fits[","]
        dollars = self.doubtful & matches(self.texts, r"^[^R]*[$£] *[(-]?\d+,")
        return +Counter(
            {".": int((point & ~comma | dollars).sum()), ",": int((comma & ~point).sum())}
        )

    def decimal_mark(self, name: str, elsewhere: Counter[str], usual: str | None) -> str:
        """Settle the mark from this column, the file's other columns, or the format's habit."""
        own, doubts = self.votes, int(self.doubtful.sum())
        # A dollar or pound sign only hints at a decimal point; it must not outvote real commas.
        only_hinted = own["."] and not (self.fits["."] & ~self.fits[","]).any() and not own[","]
        if only_hinted and elsewhere[","] > elsewhere["."]:
            raise self._unsettled(name)
        if not doubts or own.total() >= doubts or len(own) == 2:
            return "," if own[","] > own["."] else "."
        shown = own + elsewhere
        if len(shown) == 1:
            (mark,) = shown
            # One slip, 1,20 for 1,200, must not divide a whole column by a thousand.
            if mark == usual or shown.total() * 10 >= min(doubts, 30):
                return mark
        elif usual and not own[","] and shown["."] >= shown[","] and (own or not shown):
            return usual
        raise self._unsettled(name)

    def _unsettled(self, name: str) -> RatewrightError:
        example = self.texts[int(self.doubtful.argmax())].as_py()
        return RatewrightError(
            f"Column '{name}' has numbers such as '{example}', and nothing settles whether that "
            "mark is for decimals or for thousands. Give decimal='.' or decimal=','."
        )

    def values(self, decimal: str) -> Floats:
        """Give the numbers, with NaN for a text that is not one."""
        values = np.full(len(self.texts), np.nan)
        values[self.stored] = self.texts.filter(self.stored).cast(pa.float64())
        written = self.fits[decimal] & ~self.stored
        texts = self.texts.filter(written)
        infinite = matches(texts, "[Ii]nf")
        digits = pc.replace_substring_regex(texts, f"{_SIGN}|{_CODE}", "")
        digits = pc.replace_substring_regex(digits, rf"[^\deE+\-{decimal}]", "")
        digits = pc.replace_substring(pc.utf8_trim(digits, "+-e"), ",", ".")
        sizes = np.array(pc.if_else(pc.equal(digits, ""), "0", digits).cast(pa.float64()))
        # Shifting the exponent gives 0.07 for 7%, where dividing may miss the nearest float.
        percent = matches(texts, "%")
        shift = percent & ~matches(digits, "[eE]")
        shifted = pc.replace_substring_regex(digits.filter(shift), "^(.+)$", r"\1e-2")
        sizes[shift] = shifted.cast(pa.float64())
        sizes[percent & ~shift] /= 100
        sizes[infinite] = np.inf
        values[written] = np.where(matches(texts, r"\(|(?:^|[^eE])-"), 0.0 - sizes, sizes)
        return values


def parse_numbers(
    column: Any,
    name: str | None = None,
    *,
    decimal: str | None = None,
    errors: str = "raise",
) -> pd.Series:
    """Read text such as ``$1,200.50``, ``1.234,5``, ``(300)``, ``300-`` or ``5%`` as numbers.

    Parameters
    ----------
    column : Series or list
        Text, numbers, or a mixture. Blanks, ``NA``, ``NaN``, ``NULL`` and ``.`` become NaN.
    name : str, optional
        The column's name in messages; by default, that of the Series.
    decimal : {".", ","}, optional
        The decimal mark. Needed only where every number could be read either way, as ``1,234``.
    errors : {"raise", "coerce"}
        Whether a text that is not a number is an error or becomes NaN.

    Returns
    -------
    Series
        Floats on the same index. A percentage is a fraction.
    """
    column = column if isinstance(column, pd.Series) else pd.Series(column, name=name or "values")
    name = str(column.name) if name is None else name
    check_choice("errors", errors, ("raise", "coerce"))
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if pd.api.types.is_numeric_dtype(column) or column.dtype.kind in "mM":
        return pd.Series(as_numbers(column, name), index=column.index, name=column.name)
    codes, distinct = pd.factorize(column)
    cells = distinct.tolist()
    texts = pa.array([str(cell).strip() for cell in cells], pa.string())
    stored = np.array([type(cell) is not bool and pd.api.types.is_number(cell) for cell in cells])
    numerals = Numerals(texts, stored.astype(bool))
    values = numerals.values(decimal or numerals.decimal_mark(name, Counter(), None))
    if errors == "raise":
        unread = np.isnan(values) & ~among(pc.utf8_lower(texts), ["", *MISSING_MARKS])
        refuse_rows(
            column.index,
            np.append(unread, False)[codes],
            f"Column '{name}' must hold numbers but has {listed(texts.filter(unread).to_pylist())}",
            "Correct those cells, or leave them blank.",
        )
    return pd.Series(np.append(values, np.nan)[codes], index=column.index, name=column.name)
