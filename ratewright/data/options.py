"""What the user has said about a file, and so need not be worked out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ratewright.data.columns import matching_columns
from ratewright.errors import RatewrightError, check_choice, listed, suggestion


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `ratewright.read`, which describes them."""

    columns: Sequence[str] | None
    all_text: bool
    text: Sequence[str]
    numbers: Sequence[str]
    dates: Sequence[str]
    blank_words: Sequence[str]
    decimal: str | None
    day_first: bool | None
    header_row: int | None
    total_row: bool | None
    pad_rows: bool
    delimiter: str | None
    encoding: str | None
    sheet: str | None
    member: str | None
    max_unpacked_mb: float | None
    file_rows: bool = False

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        for option in ("day_first", "total_row", "pad_rows", "file_rows"):
            self._require(option, getattr(self, option) in (None, True, False), "True or False")
        for option in ("encoding", "member"):
            self._require(option, isinstance(getattr(self, option), str | None), "a name")
        row, mark, limit = self.header_row, self.delimiter, self.max_unpacked_mb
        counts = row is None or (type(row) is int and row >= 1)
        self._require("header_row", counts, "a row number, counting from 1")
        single = isinstance(mark, str) and len(mark) == 1 and mark.isascii() and mark not in '"\r\n'
        self._require("delimiter", mark is None or single, "one character, such as ';' or '\\t'")
        positive = isinstance(limit, int | float) and limit > 0
        self._require("max_unpacked_mb", limit is None or positive, "a positive number")
        self._require("columns", self.columns is None or len(self.columns) > 0, "some names")

    def _require(self, option: str, holds: bool, expected: str) -> None:
        if not holds:
            raise RatewrightError(f"{option} must be {expected}, not {getattr(self, option)!r}.")

    def chosen(self, headers: Sequence[str]) -> list[str]:
        """Give the headers to read, refusing any that occurs twice among them."""
        if self.columns is not None:
            return list(dict.fromkeys(_header(headers, name, "columns") for name in self.columns))
        seen: set[str] = set()
        repeated = {header: None for header in headers if header in seen or seen.add(header)}  # type: ignore[func-returns-value]
        if repeated:
            raise RatewrightError(
                f"There are duplicate columns named {listed(repeated)}. Rename all but one, or "
                "choose the others with columns=."
            )
        return list(headers)

    def stated_kinds(self, headers: Sequence[str]) -> dict[str, str]:
        """Give ``text``, ``numbers`` or ``dates`` for each header whose kind is stated."""
        kinds: dict[str, str] = {}
        for kind in ("text", "numbers", "dates"):
            for name in getattr(self, kind):
                if kinds.setdefault(header := _header(headers, name, kind), kind) != kind:
                    raise RatewrightError(
                        f"Column '{name}' is in both {kinds[header]}= and {kind}=."
                    )
        return dict.fromkeys(headers if self.all_text else (), "text") | kinds


def as_names(names: Any, option: str) -> list[str]:
    """Take one name or several as a list."""
    if isinstance(names, str):
        return [names]
    if not isinstance(names, Iterable):
        raise RatewrightError(f"{option} must be a list, not {names!r}.")
    return [str(name) for name in names]


def _header(headers: Sequence[str], name: str, option: str) -> str:
    matches = matching_columns(headers, name)
    if not matches:
        raise RatewrightError(
            f"There is no column '{name}', which {option}= names. {suggestion(name, headers)}"
        )
    if len(matches) > 1:
        raise RatewrightError(f"'{name}' could mean any of {listed(matches)}. Rename all but one.")
    return str(matches[0])
