"""Decide whether a column of cells holds numbers, dates or text, and convert it."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ratewright.data.columns import name_rows, refuse_rows
from ratewright.data.dates import DATE_PATTERN, parse_dates
from ratewright.data.headers import names_a_code, names_a_date, names_a_key
from ratewright.data.layout import SPACES
from ratewright.data.numerals import MISSING_MARKS, Mask, Numerals, among, matches
from ratewright.data.options import ReadOptions
from ratewright.data.sheet_parts import ERROR_PATTERN, UNCALCULATED
from ratewright.errors import RatewrightError, listed, warn

_SAMPLE_ROWS = 2_000
_ALWAYS_CHECKED_ROWS = 50_000
_EXACT_DIGITS = 15
_TYPED_BLANKS = ("n/a", "n.a.")
_SURE_DECIMAL = r"^-?(?:(?:0|\d{4,})\.\d+|\d+\.(?:\d\d?|\d{4,}))$"
_COMPACT_DATE = r"^(?:19|20|21|99)\d\d[01]\d[0-3]\d$"
_LIKELY_SERIALS = (10_000, 73_050)


@dataclass
class Cells:
    """One column of Arrow text on its way to a type.

    `settle_quickly` takes the plain cases, and may run on any thread. `settle` takes the rest,
    once every column has cast its `votes` on the decimal mark.
    """

    name: str
    texts: Any
    rows: pd.Index
    options: ReadOptions
    kind: str | None = None
    stored: Sequence[str] | None = None
    result: Any = None
    _levels: Any = field(default=None, init=False)
    _shows_point: bool = field(default=False, init=False)

    def settle_quickly(self) -> None:
        """Convert plain numbers, ISO dates and evident text with a few passes of Arrow."""
        count = len(self.texts)
        if self.options.blank_words or not count or self.kind == "dates":
            return
        spread = np.linspace(0, count - 1, min(count, _SAMPLE_ROWS), dtype=np.int64)
        sample = pc.unique(_take(self.texts, spread)).drop_null()
        if not len(sample):
            return
        with suppress(pa.ArrowInvalid):
            if self.kind == "text" or (not self.kind and _is_evidently_text(sample)):
                self._take_as_text(many=len(sample) > 0.9 * _SAMPLE_ROWS)
            elif matches(sample, r"^\d{4}-\d\d-\d\d").all() and not self.kind:
                self.result = _to_numpy(self.texts.cast(pa.timestamp("us")))
            elif names_a_date(self.name) and matches(sample, r"^\d{5}").any():
                return
            elif matches(sample, r"^-?\d+$").all():
                self._take_as_integers()
            elif self.options.decimal == "," or names_a_code(self.name):
                return
            elif matches(sample, _SURE_DECIMAL).any() and self._is_of_one_source():
                self.result = _to_numpy(self.texts.cast(pa.float64()))
                self._shows_point = not self.stored

    def _is_of_one_source(self) -> bool:
        """Stored numbers say nothing of the decimal mark in a workbook's typed ones."""
        return not self.stored or bool(among(self.texts.drop_null(), self.stored).all())

    def _take_as_integers(self) -> None:
        values = _to_numpy(self.texts.cast(pa.int64()))
        exact = max(np.nanmax(values), -float(np.nanmin(values))) < 10**_EXACT_DIGITS
        if exact and not any(map(_has_leading_zero, self.texts.chunks)):
            self.result = values

    def _take_as_text(self, many: bool) -> None:
        if many and len(self.texts) > _ALWAYS_CHECKED_ROWS:
            # Identifiers, not levels: listing them would cost more than the whole reading.
            if not any(map(_has_odd_ends, self.texts.chunks)):
                self.result = self.texts
            return
        levels = pc.unique(self.texts).drop_null()
        if levels.equals(self._tidy(levels)) and (
            self.kind or not _mostly(Numerals(levels).numeric)
        ):
            self.result, self._levels = self.texts, levels

    def _tidy(self, texts: Any) -> Any:
        """Trim, unwrap Excel's ``="0042"``, compose accents, and turn blanks into nulls."""
        texts = pc.utf8_trim(texts, SPACES)
        texts = pc.replace_substring_regex(texts, '^="([^"]*)"$', r"\1")
        if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
            composed = [text and unicodedata.normalize("NFC", text) for text in texts.to_pylist()]
            texts = pa.array(composed, texts.type)
        return pc.if_else(among(texts, ["", *self.options.blank_words]), None, texts)

    @cached_property
    def _coded(self) -> tuple[Any, Any]:
        """The distinct tidy texts, and each row's position among them; blanks come after."""
        raw = self.texts.combine_chunks().dictionary_encode()
        tidy = self._tidy(raw.dictionary).dictionary_encode()
        codes = tidy.indices.take(raw.indices).fill_null(len(tidy.dictionary))
        return tidy.dictionary, np.asarray(codes)

    @cached_property
    def _numerals(self) -> Numerals:
        distinct = self._coded[0]
        return Numerals(distinct, among(distinct, self.stored) if self.stored else None)

    def _by_row(self, values: Any, blank: Any) -> Any:
        return np.append(values, blank)[self._coded[1]]

    def votes(self) -> Counter[str]:
        """Count the numbers of this column that show the file's decimal mark."""
        if self.result is not None or self.kind in ("text", "dates") or names_a_code(self.name):
            return Counter({".": _SAMPLE_ROWS} if self._shows_point else {})
        return self._numerals.votes if _mostly(self._numerals.numeric) else Counter()

    def settle(self, votes: Counter[str], usual_decimal: str | None) -> Any:
        """Give the column as an array for a DataFrame."""
        if self.result is None:
            if self.kind != "text":
                self._refuse_excel_errors(self._coded[0])
            self.result = self._convert(votes - self.votes(), usual_decimal)
        if not isinstance(self.result, pa.Array | pa.ChunkedArray):
            return self.result
        if self._levels is not None and not self.options.all_text:
            if self.kind != "text":
                self._refuse_excel_errors(self._levels)
            self._warn_of_odd_levels(self._levels)
        return self.result.to_pandas()

    def _convert(self, elsewhere: Counter[str], usual_decimal: str | None) -> Any:
        distinct = self._coded[0]
        if self.kind == "text":
            return self._as_text()
        lower = pc.utf8_lower(distinct)
        present = ~among(lower, [*MISSING_MARKS, *_TYPED_BLANKS])
        if not len(distinct) and not self.kind:
            return np.full(len(self.texts), np.nan)
        if self.kind == "dates" or (not self.kind and self._holds_dates(lower, present)):
            return self._as_dates(present)
        if not self.kind and present.any() and among(lower, ["true", "false"])[present].all():
            answers = self._by_row(among(lower, ["true"]), False)
            blank = self._by_row(~present, True)
            return pd.arrays.BooleanArray(answers, blank) if blank.any() else answers
        numeric = self._numerals.numeric
        if not self.kind:
            numeric = numeric & ~self._may_be_codes()
            if not self._holds_numbers(numeric, present):
                return self._as_text()
        return self._as_numbers(numeric, present, elsewhere, usual_decimal)

    def _prevail(self, marked: Mask, present: Mask) -> bool:
        """Tell whether the marked texts are most of the rows, or most of the distinct values."""
        counts = np.bincount(self._coded[1], minlength=len(marked) + 1)[:-1]
        lead = counts[marked].sum() - counts[present & ~marked].sum()
        one_stray = (present & ~marked).sum() == 1
        return bool(lead > 0 or (lead == 0 and one_stray) or _mostly(marked[present]))

    def _holds_dates(self, lower: Any, present: Mask) -> bool:
        named = names_a_date(self.name)
        dated = matches(lower, f"^{DATE_PATTERN}$")
        if not named and len(lower) <= 12:
            # Split limits, 25/50/25, have the form of a date with a two-digit year.
            dated &= matches(lower, r"\d{4}|[a-z]{3}")
        if named:
            dated |= matches(lower, _COMPACT_DATE)
        if names_a_date(self.name, surely=True):
            days = self._numerals.values(".")
            serial = (days >= _LIKELY_SERIALS[0]) & (days <= _LIKELY_SERIALS[1])
            if (serial | dated)[present & (days > 0)].all():
                dated |= serial
        return self._prevail(dated, present)

    def _may_be_codes(self) -> Mask:
        """Mark what is a number only in the right company: ``1E5``, ``12-`` and ``INF``."""
        distinct = self._coded[0]
        doubtful = np.zeros(len(distinct), dtype=bool)
        if not matches(distinct, r"\d").any():
            return ~doubtful
        if not matches(distinct, r"\d[.,]\d").any():
            doubtful |= matches(distinct, r"^\d+[eE]\d+$")
        if names_a_code(self.name):
            doubtful |= matches(distinct, r"^(?:\d+-|\(\d+\)|\d+[eE]-\d+)$")
        return doubtful

    def _holds_numbers(self, numeric: Mask, present: Mask) -> bool:
        distinct = self._coded[0]
        if not self._prevail(numeric, present):
            return False
        whole = matches(distinct, r"^\d+$")
        too_long = matches(distinct, rf"^-?\d{{{_EXACT_DIGITS + 1},}}$")
        padded = matches(distinct, r"^0\d")
        if too_long.any() and (whole | too_long)[numeric].all():
            return False
        if padded[numeric].any() and (whole[numeric].all() or names_a_code(self.name)):
            return False
        strays = present & ~numeric
        if strays.sum() >= max(3, present.sum() / 4) and whole[numeric].all():
            warn(
                f"Column '{self.name}' mixes whole numbers with labels such as "
                f"{listed(distinct.filter(strays).to_pylist(), 3)}, so it was read as text. Give "
                f"text=['{self.name}'] to confirm that, or numbers=['{self.name}'] to list them."
            )
            return False
        return True

    def _as_numbers(
        self, numeric: Mask, present: Mask, elsewhere: Counter[str], usual_decimal: str | None
    ) -> Any:
        distinct, numerals = self._coded[0], self._numerals
        self._refuse_strays(present & ~numeric, "numbers")
        decimal = self.options.decimal or numerals.decimal_mark(self.name, elsewhere, usual_decimal)
        values = numerals.values(decimal)
        self._refuse_strays(present & np.isnan(values), f"numbers with '{decimal}' for decimals")
        self._warn_of_typed_blanks()
        self._warn_of_mixed_units(values)
        self._warn_of_merged_codes(values)
        by_row = self._by_row(values, np.nan)
        fractional = matches(distinct, rf"[{decimal}%]") & ~numerals.stored | (
            values != np.round(values)
        )
        if not fractional[present].any() and (np.abs(by_row) < 10**_EXACT_DIGITS).all():
            return by_row.astype(np.int64)
        return by_row

    def _as_dates(self, present: Mask) -> Any:
        distinct, codes = self._coded
        self._warn_of_typed_blanks()
        kept = np.where(present, np.cumsum(present) - 1, -1)
        texts = pd.Categorical.from_codes(
            np.append(kept, -1)[codes], categories=distinct.filter(present).to_pylist()
        )
        column = pd.Series(texts, index=self.rows)
        try:
            return parse_dates(column, self.name, day_first=self.options.day_first).array
        except RatewrightError as error:
            raise RatewrightError(
                f"{error} If the column does not hold dates, give text=['{self.name}']."
            ) from None

    def _as_text(self) -> Any:
        self._levels, codes = self._coded
        return self._levels.take(pa.array(codes, mask=codes == len(self._levels)))

    def _refuse_strays(self, strays: Mask, expected: str) -> None:
        if strays.any():
            words = self._coded[0].filter(strays).to_pylist()
            remedy = (
                f"Correct those cells. Or give text=['{self.name}'] if the column holds codes, "
                f"or blank_words=[{words[0]!r}] if that means a blank."
            )
            if self._may_be_codes()[strays].any() and self._numerals.numeric[strays].all():
                remedy = f"Give text=['{self.name}'] or numbers=['{self.name}'] to say which."
                expected += " or codes,"
            problem = f"Column '{self.name}' holds {expected} but has {listed(words)}"
            refuse_rows(self.rows, self._by_row(strays, False), problem, remedy)

    def _refuse_excel_errors(self, distinct: Any) -> None:
        if errors := distinct.filter(matches(distinct, ERROR_PATTERN)).to_pylist():
            remedy = f"Correct those cells, or give blank_words={errors!r} to read them as blanks."
            if UNCALCULATED in errors:
                remedy = "Its formulas have no stored values: open it in Excel and save it."
            marked = self._by_row(among(self._coded[0], errors), False)
            problem = f"Column '{self.name}' has the Excel error {listed(errors)}"
            refuse_rows(self.rows, marked, problem, remedy)

    def _warn_of_typed_blanks(self) -> None:
        distinct = self._coded[0]
        if (typed := among(pc.utf8_lower(distinct), _TYPED_BLANKS)).any():
            words = distinct.filter(typed).to_pylist()
            warn(
                f"Column '{self.name}' has {listed(words)} in "
                f"{name_rows(self.rows, self._by_row(typed, False))}, read as blank. Give "
                f"blank_words={words!r} to confirm that."
            )

    def _warn_of_mixed_units(self, values: Any) -> None:
        distinct = self._coded[0]
        percent = matches(distinct, "%")
        if percent.any() and (bare := ~percent & (np.abs(values) >= 1)).any():
            warn(
                f"Column '{self.name}' mixes percentages with plain numbers, which were not "
                f"divided by 100, in {name_rows(self.rows, self._by_row(bare, False))}."
            )
        signs = pc.extract_regex(distinct, "(?P<sign>[$€£¥₹]|[A-Z]{3})").drop_null().field("sign")
        if len(currencies := pc.unique(signs).to_pylist()) > 1:
            warn(f"Column '{self.name}' mixes currencies, {listed(currencies)}, unconverted.")
        if names_a_key(self.name) and matches(distinct, r"[eE]\+?(?:1[1-9]|[2-9]\d)$").any():
            warn(
                f"Column '{self.name}' has identifiers in scientific notation, so a spreadsheet "
                "has probably rounded off their last digits. Export them again as text."
            )

    def _warn_of_merged_codes(self, values: Any) -> None:
        if self.kind or not names_a_code(self.name):
            return
        dotted = matches(self._coded[0], r"^\d+\.\d*[1-9]0*$")
        if (alike := pd.Index(values[dotted]).duplicated(keep=False)).any():
            spellings = sorted(self._coded[0].filter(dotted).filter(alike).to_pylist())
            warn(
                f"Column '{self.name}' has {listed(spellings, 2)}, read as one number. Give "
                f"text=['{self.name}'] if they are different codes, or numbers=['{self.name}']."
            )

    def _warn_of_odd_levels(self, distinct: Any) -> None:
        if len(distinct) > _ALWAYS_CHECKED_ROWS:
            return
        spellings = defaultdict(list)
        for level in distinct.to_pylist():
            spellings[" ".join(level.casefold().split())].append(level)
        if alike := [group for group in spellings.values() if len(group) > 1]:
            pairs = "; ".join(" and ".join(map(repr, group[:3])) for group in alike[:3])
            warn(
                f"Column '{self.name}' has levels that differ only in case or spacing: {pairs}. "
                "They stay separate levels; spell them alike if they are one."
            )
        subtotals = [
            group[0]
            for level, group in spellings.items()
            if re.match(r"(sub-? ?|grand )total\b", level)
            or (level.endswith(" total") and level.removesuffix(" total") in spellings)
        ]
        if subtotals and self.options.total_row is not False:
            warn(
                f"Column '{self.name}' has {listed(subtotals)}. If those rows are subtotals, "
                "remove them, or they will be counted twice."
            )


def _mostly(marked: Mask) -> bool:
    return bool(2 * marked.sum() > len(marked))


def _is_evidently_text(sample: Any) -> bool:
    if matches(sample, r"^-?[\d.]+$").any():
        return False
    trimmed = pc.utf8_lower(pc.utf8_trim(sample, SPACES + '="'))
    words = ~among(trimmed, ["", "true", "false", *MISSING_MARKS, *_TYPED_BLANKS])
    dated = matches(trimmed, f"^{DATE_PATTERN}$")
    numeric = Numerals(pc.utf8_trim(sample, SPACES + '="')).numeric
    return bool(words.any() and not (dated | numeric).any())


def _take(column: Any, positions: Any) -> Any:
    """Take sorted positions chunk by chunk; Arrow's own `take` first joins all the text."""
    starts = np.cumsum([0, *map(len, column.chunks)])
    parts = np.split(positions, np.searchsorted(positions, starts[1:-1]))
    taken = [
        chunk.take(at - start)
        for chunk, at, start in zip(column.chunks, parts, starts, strict=False)
    ]
    return pa.chunked_array(taken, column.type)


def _to_numpy(column: Any) -> Any:
    values = column.to_numpy()
    return values if values.flags.writeable else values.copy()


def _bytes_of(chunk: Any) -> tuple[Any, Any]:
    """Give the offsets and the bytes of a large-string array, without copying."""
    _, offsets, data = chunk.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(chunk) + 1, 8 * chunk.offset)
    return bounds, np.frombuffer(data or b" ", np.uint8)


def _has_leading_zero(chunk: Any) -> bool:
    bounds, data = _bytes_of(chunk)
    zeros = data.take(bounds[:-1], mode="clip") == ord("0")
    return bool(zeros.any() and (zeros & (np.diff(bounds) > 1)).any())


def _has_odd_ends(chunk: Any) -> bool:
    """Tell whether any text may need trimming, unwrapping or refusing."""
    bounds, data = _bytes_of(chunk)
    first, last = data.take(bounds[:-1], mode="clip"), data.take(bounds[1:] - 1, mode="clip")
    return bool(((first <= ord("#")) | (first > 127) | (last <= ord("#")) | (last > 127)).any())
