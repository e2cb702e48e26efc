"""Numbers as an actuary writes them, for the terminal, Jupyter, the page and the workbook."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import pandas as pd

Format = Literal[
    "factor",
    "exact_factor",
    "amount",
    "rate",
    "count",
    "percent",
    "fine_percent",
    "change",
    "p_value",
    "plain",
    "number",
]

PERCENTAGES = ("percent", "fine_percent", "change")

_USUAL: dict[str, Format] = {
    "relativity": "factor",
    "factor": "factor",
    "credibility": "factor",
    "z": "factor",
    "change": "change",
    "p_value": "p_value",
    "year": "plain",
    "period": "plain",
    "level": "plain",
    "seed": "plain",
}
# Whole numbers under such a name are labels, and take no thousands separator.
_NAMES_A_LABEL = re.compile(
    r"(?:^|[\W_]|(?<=[a-z])(?=[A-Z]))(?<!(?i:per)[ _])(?i:year|yr|id|code|zip|postcode|zipcode)$"
)
_READ_TOGETHER = ("estimate", "std_error", "lower", "upper")
_FIXED_PLACES = {"factor": 3, "count": 0, "fine_percent": 3, "change": 1, "p_value": 4}

_OWN_NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")
_HEADINGS = {
    "p_value": "p-value",
    "n_obs": "Observations",
    "df_residual": "Residual df",
    "n_left_censored": "Censored on the left",
    "n_right_censored": "Censored on the right",
    "r_squared": "R-squared",
}
_SPELLINGS = {"std": "std.", "df": "df", "sha256": "SHA-256", "gini": "Gini", "brier": "Brier"}
_INITIALS = (
    "aal aep aic alae auc bf bic cv elr glm ks lae ldf mae mse oep pml pv rmse roc sd ulae z"
)
_SPELLINGS |= {word: word.upper() for word in _INITIALS.split()}
# Control characters steer a terminal, and direction overrides reorder the text around them.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_TOO_MANY_DIGITS = 1e14
_ROUNDING_NOISE = 1e-9


def printable(text: object) -> str:
    """Spell out control characters, other than line ends and tabs, as their escape codes."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], str(text).replace("\r\n", "\n"))


def heading(name: object) -> str:
    """Write a name such as ``loss_ratio`` as "Loss ratio"; leave any other text as it is."""
    text = str(name)
    if text in _HEADINGS or not _OWN_NAME.fullmatch(text):
        return _HEADINGS.get(text, text)
    words = " ".join(_SPELLINGS.get(word, word) for word in text.split("_"))
    return words if words.startswith("df") else words[0].upper() + words[1:]


def is_number(value: object) -> bool:
    """Say whether a value is a real number; True and False are not."""
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(
        value, bool | np.timedelta64
    )


def format_of(name: object, formats: Mapping[str, Format]) -> Format:
    """Give the format stated for a column, else the usual one for its name."""
    return formats.get(str(name)) or _USUAL.get(str(name), "number")


def decimals_for(values: Any, style: Format) -> int:
    """Give the decimal places that a whole column shares, so that its points line up."""
    if style in _FIXED_PLACES:
        return _FIXED_PLACES[style]
    sizes = np.abs(np.asarray(values, dtype=float).ravel())
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if style == "exact_factor":
        return next((places for places in (3, 4, 5) if _exact(sizes, places)), 3)
    if style == "percent":
        # A selected 2.25% is not written as 2.3%, nor a chance of 0.04% as nothing.
        percents = 100 * sizes[sizes > _ROUNDING_NOISE]
        exact = (places for places in (1, 2) if _exact(percents, places))
        return next(exact, None) or min(max(_places_for(2, percents.max()), 1), 4)
    if style == "rate":
        return 2 if _exact(sizes, 2) else min(max(_places_for(4, np.median(sizes)), 2), 8)
    if (sizes == np.round(sizes)).all():
        return 0
    typical = float(np.median(sizes))
    if style == "amount":
        if _ROUNDING_NOISE < sizes.max() < 0.1:
            return min(_places_for(3, sizes.max()), 8)
        return 0 if typical >= 1000 else 2
    # A small figure among large ones keeps up to two places, so that 1.48 is not written as 1.
    return min(max(_places_for(4, typical), min(_places_for(3, sizes.min()), 2), 0), 8)


def _places_for(digits: int, size: Any) -> int:
    return digits - 1 - math.floor(math.log10(size))


def _exact(sizes: Any, places: int) -> bool:
    small = sizes[sizes < _TOO_MANY_DIGITS]
    return bool(np.allclose(np.round(small, places), small, rtol=1e-12, atol=0))


def format_value(value: Any, style: Format = "number", decimals: int | None = None) -> str:
    """Write one value; a missing one is blank."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp):
        return str(value.date() if value == value.normalize() else value)
    if isinstance(value, list | tuple):
        return ", ".join(format_value(item, style) for item in value)
    if isinstance(value, Decimal) and style != "plain":
        value = float(value)
    if not is_number(value):
        return str(value)
    if style == "plain" and (isinstance(value, int | np.integer) or float(value).is_integer()):
        return str(int(value))
    if style == "plain" or math.isinf(value):
        return str(value) if isinstance(value, np.float32) else f"{value:.12g}"
    if abs(value) >= _TOO_MANY_DIGITS and not isinstance(value, int | np.integer):
        return f"{value:.3e}"
    places = decimals_for(value, style) if decimals is None else decimals
    if style == "p_value" and value < 1e-4:
        return "<0.0001"
    if style == "number" and rounds_to_nothing(value, places):
        return f"{value:.2g}"  # A slope of 0.00002 among larger figures is not zero.
    if 0 < abs(value) < 10.0 ** (10 - places):
        # Halves round up, as in a spreadsheet, though binary holds 2.675 just short of one.
        value = float(value) * (1 + 2**-50)
    if style not in PERCENTAGES:
        return f"{value:z,.{places}f}"
    text = f"{value:z,.{places}%}"
    return f"+{text}" if style == "change" and value > 0 and text.strip("0.%") else text


def rounds_to_nothing(value: float, decimals: int) -> bool:
    """Say whether a value that is more than rounding error would be written as zero."""
    return bool(_ROUNDING_NOISE < abs(value) < 0.5 * 10.0**-decimals)


def column_styles(
    table: pd.DataFrame, formats: Mapping[str, Format], keys: int = 0
) -> list[tuple[Format, int | None]]:
    """Give each column's format, and its decimal places if it holds numbers.

    The first `keys` columns label the rows. An estimate, its error and its interval share places.
    """
    styles: list[tuple[Format, int | None]] = []
    for at, (name, column) in enumerate(table.items()):
        style = format_of(name, formats)
        numeric = pd.api.types.is_numeric_dtype(column)
        values = column.to_numpy(dtype=float, na_value=np.nan) if numeric else None
        if str(name) not in formats and (at < keys or _holds_labels(str(name), column, values)):
            style = "plain"
        styles.append((style, decimals_for(values, style) if numeric else None))
    shared = {
        at: places
        for at, (style, places) in enumerate(styles)
        if places is not None and style == "number" and table.columns[at] in _READ_TOGETHER
    }
    for at in shared:
        styles[at] = ("number", max(shared.values()))
    return styles


def _holds_labels(name: str, column: pd.Series, values: Any) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if not _NAMES_A_LABEL.search(name):
        return False
    return values is None or np.array_equal(values, np.round(values), equal_nan=True)


def format_table(table: pd.DataFrame, formats: Mapping[str, Format], keys: int = 0) -> pd.DataFrame:
    """Write every cell of a table as text; the first `keys` columns label the rows."""
    columns = {
        at: [printable(format_value(value, *style)) for value in table.iloc[:, at]]
        for at, style in enumerate(column_styles(table, formats, keys))
    }
    return pd.DataFrame(columns, table.index, dtype=object).set_axis(table.columns, axis="columns")
