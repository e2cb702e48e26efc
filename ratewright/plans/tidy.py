"""A plan's tables as one tidy table: ``variable, level, relativity``."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, as_numbers, fold_name, name_rows, refuse_rows
from ratewright.data.numerals import parse_numbers
from ratewright.errors import RatewrightError, listed, warn
from ratewright.plans.bands import read_band
from ratewright.plans.tables import RatingTable, spell_label

NOT_OFFERED = "not offered"

_HEADERS = {
    "variable": ("variable", "ratingvariable", "characteristic"),
    "level": ("level", "band"),
    "relativity": ("relativity", "selected", "factor", "relativities"),
}
_BASE_RATE = (
    "baserate",
    "base",
    "basepremium",
    "basepurepremium",
    "baselosscost",
    "intercept",
)
_DECIMAL_COMMA = re.compile(r"0,\d+|\d+,(?:\d{1,2}|\d{4,})")


def _letters(text: object) -> str:
    return re.sub(r"[\W_]", "", fold_name(text))


def header_role(header: object) -> str:
    """Give the tidy column that a header means: ``Rating Variable`` is ``variable``."""
    letters = _letters(header)
    if numbered := re.fullmatch(r"(variable|level|kind)(\d+)", letters):
        return numbered[1] if numbered[2] == "1" else f"{numbered[1]}_{numbered[2]}"
    return next((role for role, names in _HEADERS.items() if letters in names), letters)


def is_base_rate(text: object) -> bool:
    """Tell whether a cell is one of the usual names of the base rate."""
    return _letters(text) in _BASE_RATE


def _suffix(position: int) -> str:
    return f"_{position + 1}" if position else ""


def write_tidy(base_rate: float, tables: Sequence[RatingTable]) -> pd.DataFrame:
    """Lay out the base rate, then each table."""
    parts = [pd.DataFrame({"variable": ["base_rate"], "level": "base", "relativity": base_rate})]
    for table in tables:
        columns: dict[str, Any] = {"relativity": table.values, "table": table.name}
        for position, key in enumerate(table.keys):
            suffix = _suffix(position)
            columns[f"variable{suffix}"] = key.variable
            columns[f"level{suffix}"] = [cell[position] for cell in table.cells]
            columns[f"kind{suffix}"] = key.kind
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def read_tidy(frame: pd.DataFrame, base_rate: float | None) -> tuple[float, list[RatingTable]]:
    """Give the base rate and the tables of a tidy table."""
    columns = columns_by_role(frame)
    if not len(frame):
        raise RatewrightError("The plan's table has no rows. Give a row for each level.")
    refuse_fit(frame)
    typed = columns.pop("relativity")
    text = pd.DataFrame(
        {role: [spell_label(cell) for cell in column] for role, column in columns.items()},
        dtype=object,
    )
    written = np.array([spell_label(cell).casefold() for cell in typed], dtype=object)
    used = ((text["variable"] != "") | (text["level"] != "") | (written != "")).to_numpy()
    text, typed, written = text[used], typed[used], written[used]
    index, kinds = typed.index, text.get("kind", pd.Series("", index=text.index))
    text["value"] = values = read_values(typed, "relativity")
    # An export states each table's kind, and leaves blank only what is not offered.
    refuse_rows(
        index,
        np.isnan(values) & (written != NOT_OFFERED) & (kinds == ""),
        "Column 'relativity' is blank",
        f"Fill it in, or write '{NOT_OFFERED}'.",
    )
    naming = text["variable"].where(text["variable"] != "", text["level"])
    is_base = (naming.map(is_base_rate).astype(bool) & (kinds == "")).to_numpy()
    if is_base.sum() > 1:
        raise RatewrightError(
            f"The base rate is given in {name_rows(index, is_base)}. Keep one; rates that differ "
            "by class or territory belong in a table of that variable."
        )
    if base_rate is None and (stated := _base_rates(frame) | set(values[is_base].tolist())):
        if len(stated) > 1:
            raise RatewrightError(
                f"The base rate is given as {listed(sorted(stated))}. Keep one; rates that differ "
                "by class or territory belong in a table of that variable."
            )
        base_rate = stated.pop()
    elif base_rate is None:
        warn(
            "The plan has no base rate, so it is taken as 1 and rates are relativities only. "
            "Add a row whose variable is 'base_rate'."
        )
    rows = _name_variables(text[~is_base], index[~is_base])
    if any(_DECIMAL_COMMA.fullmatch(cell) for cell in written[~is_base]):
        _refuse_doubtful_bands(rows, index[~is_base])
    naming_roles = [role for role in rows if role == "table" or role.startswith("variable")]
    # Age and AGE find the same column, so their rows make one table.
    names = [rows[role].map(str if role == "table" else fold_name) for role in naming_roles]
    tables = [_read_table(group) for _, group in rows.groupby(names, sort=False)]
    return 1.0 if base_rate is None else base_rate, tables


def _base_rates(frame: pd.DataFrame) -> set[float]:
    """Give the amounts in any column headed as the base rate; a bare ``base`` may mark a level."""
    return {
        amount
        for header, column in frame.items()
        if is_base_rate(header) and _letters(header) != "base"
        for amount in read_values(column, str(header)).tolist()
        if not np.isnan(amount)
    }


def refuse_fit(frame: pd.DataFrame) -> None:
    """Refuse a fit's own tables where they hold more than factors to look up and multiply."""
    columns = {header_role(header): column for header, column in frame.items()}
    # An intercept on the link scale would otherwise pass for the base rate.
    doubtful = {"estimate", "pvalue"} <= columns.keys() and "relativity" not in columns
    if {"level", "fitted", "status"} <= columns.keys():
        doubtful = bool(
            columns["status"].isin(["odds ratio", "hazard ratio", "difference"]).any()
            or columns["level"].isin(["per unit"]).any()
        )
    if doubtful:
        raise RatewrightError(
            "These are the results of a fit, whose coefficients, slopes and odds ratios are not "
            "rating factors. Export rw.Plan.from_fits(fit) instead, or use the plan.json that the "
            "command line writes."
        )


def _refuse_doubtful_bands(rows: pd.DataFrame, index: pd.Index) -> None:
    """Beside factors such as ``1,15``, the band ``<1.000`` does not end at one."""
    levels = rows.filter(regex="^level")
    doubtful = levels.map(
        lambda label: any(
            re.search(r"[1-9]\d{0,2}[.,]\d{3}(?!\d)", part) and read_band(part) is not None
            for part in label.split(":")
        )
    )
    refuse_rows(
        index,
        doubtful.any(axis="columns") & (rows.get("kind", "") != "levels"),
        "The factors have decimal commas, so the mark in "
        f"{listed(levels.to_numpy()[doubtful.to_numpy(bool)].tolist())} is in doubt",
        "Write levels with a decimal point and no mark for thousands, as in 1000-4999 and 1.5. "
        "If they are codes, give them the kind 'levels'.",
    )


def read_values(typed: pd.Series, name: str) -> Floats:
    """Give typed factors as numbers, with NaN for those not offered."""
    if pd.api.types.is_numeric_dtype(typed):
        return as_numbers(typed, name)
    cells = pd.Series([spell_label(cell) for cell in typed], index=typed.index, dtype=object)
    cells = cells.mask(cells.str.casefold().isin([NOT_OFFERED, ""]))
    refuse_rows(
        cells.index,
        cells.str.fullmatch(r"\+.*%", na=False),
        f"Column '{name}' holds a change, not a factor,",
        "Write +10% as 1.10.",
    )
    try:
        return np.array([float(cell) for cell in cells])
    except ValueError:
        return as_numbers(parse_numbers(cells, name), name)


def columns_by_role(frame: pd.DataFrame, needs: Iterable[str] = _HEADERS) -> dict[str, pd.Series]:
    """Give the columns of a tidy table under their own names, however they were headed."""

    def preference(at: int) -> int:
        letters = _letters(frame.columns[at])
        return next((names.index(letters) for names in _HEADERS.values() if letters in names), 0)

    columns: dict[str, pd.Series] = {}
    for at in sorted(range(frame.shape[1]), key=preference):
        role = header_role(header := frame.columns[at])
        if role == "relativity" and role in columns and _letters(header) == "factor":
            # Beside the relativities, text headed Factor names the rating factor.
            is_text = all(it[:1].isalpha() for it in map(spell_label, frame.iloc[:, at]) if it)
            role = "variable" if is_text and "variable" not in columns else role
        if role in columns:
            warn(
                f"The plan has both the columns '{columns[role].name}' and '{header}', and the "
                "first is used. Rename the one that is not meant."
            )
        elif re.fullmatch(r"(variable|level|kind)(_\d+)?|relativity|table", role):
            columns[role] = frame.iloc[:, at]
    further = [role.replace("variable", "level") for role in columns if "variable_" in role]
    if absent := [role for role in (*needs, *further) if role not in columns]:
        raise RatewrightError(
            f"A plan needs the columns variable, level and relativity, but {listed(absent)} is "
            f"not among {listed(list(frame.columns), most=10)}."
        )
    return columns


def _name_variables(rows: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Carry a variable down over the blank cells beneath it, as merged cells leave them."""
    refuse_rows(
        index, rows["level"] == "", "Column 'level' is blank", "Write 'Missing' for blanks."
    )
    unnamed = (rows["variable"] == "").to_numpy()
    if not unnamed.any():
        return rows
    refuse_rows(
        index, np.logical_and.accumulate(unnamed), "Column 'variable' is blank", "Fill it in."
    )
    warn(f"Column 'variable' is blank in {name_rows(index, unnamed)}: the one above is used.")
    last_named = np.maximum.accumulate(np.where(unnamed, 0, np.arange(len(rows))))
    return rows.assign(variable=rows["variable"].to_numpy()[last_named])


def _read_table(rows: pd.DataFrame) -> RatingTable:
    first = rows.iloc[0]
    suffixes = [it for it in map(_suffix, range(rows.shape[1])) if first.get(f"variable{it}")]
    variables = [first[f"variable{suffix}"] for suffix in suffixes]
    kinds = [next(filter(None, rows.get(f"kind{suffix}", ())), None) for suffix in suffixes]
    cells = list(zip(*(rows[f"level{suffix}"] for suffix in suffixes), strict=True))
    joins = variables[0].count(":")
    if kinds == [None] and joins and all(cell[0].count(":") == joins for cell in cells):
        variables, kinds = [part.strip() for part in variables[0].split(":")], [None] * (joins + 1)
        cells = [tuple(cell[0].split(":")) for cell in cells]
    values = pd.Series(rows["value"].to_numpy(), index=pd.Index(cells, tupleize_cols=False))
    return RatingTable(variables, values, name=first.get("table") or None, kind=kinds)
