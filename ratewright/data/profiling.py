"""A first look at a table: what each column holds, what it may be for, and what is wrong."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.arguments import whole_number
from ratewright.data.columns import as_frame, as_numbers, name_rows
from ratewright.data.headers import header_words, names_a_code, names_a_date, names_a_key
from ratewright.data.levels import code_levels, level_label
from ratewright.errors import RatewrightError, counted, listed
from ratewright.formatting import Format
from ratewright.results import Result

# Patterns for a header's words run together, the surest first. Some are Swedish, German or French.
_NAMES = {
    "exposure": (
        r"^(earned|written)?(expo|exposures?)(years)?$",
        r"exposure|^exp(weights?|os)?$|(car|policy|house|vehicle|veh|insured|risk)(years|yrs)$",
        r"^(duration|insured|years|ee|ecy|jahreseinheiten|exposition|pr)$|payroll",
        r"(hrs|hours)(total|worked)?$",
    ),
    "claims": (
        r"^(n|nb|no|num|number)(of)?(claims?|clms?|losses|injuries|accidents)$",
        r"(claims?|clms?|loss)(count|cnt|nb)s?$|^(claims|antskad|anzahlschaden|nbsin\w*)$",
        r"^(freq|frequency|count|injuries|accidents)$|claims$",
        r"^(claim|clm)$",
    ),
    "loss": (
        r"^(total|agg|ultimate)?(incurred)?(loss|losses)(amount|amt|incurred)?$|^(total)?incurred$",
        r"(claims?|clm)(amount|amt|cost|cst|size|paid)|^(skadkost|schadenaufwand|aggclaim)$",
        r"^(total)?(paid|payments?|amount|cost)(amount|loss|losses)?$",
        r"incurred|loss(es)?$|^(claims?|y)$",
    ),
    "premium": (r"^(earned|current)?prem(ium)?s?$", r"^(?!pure).*premium|^(ep|gwp|prime|pramie)$"),
    "year": (r"^(policy|accident|calendar|loss|uw|underwriting)?(year|yr)$|^(ay|py|jahr|annee)$",),
}
# Known only once claims have happened: as a rating variable it would leak the answer.
_OUTCOME = (
    r"^(claims?|clm|average|alae|ulae|censored|freq|frequency|paid|reserves?)$"
    r"|severity|purepremium|lossratio|incurred|avgclaim"
)
_MOST_CODED_LEVELS = 12


class Profile(Result):
    """What `profile` found. Every role is a guess from a column's name and contents.

    Attributes
    ----------
    table : DataFrame
        A row per column: ``column``, ``kind`` (``whole number``, ``number``, ``text``, ``date``
        or ``empty``), ``guessed_role``, ``distinct``, ``blanks``, ``lowest`` and ``highest``.
        A role is one of the six below, or ``factor``, ``number``, ``date``, ``outcome`` (known
        only after a claim) or ``unused`` (constant, or a label of single rows).
    trouble : DataFrame
        A row per finding: ``column``, ``problem`` (``blanks``, ``negative``, ``zero exposure``,
        ``claims on zero exposure``, ``loss without claims``, ``claims without loss``,
        ``duplicate keys``, ``duplicate rows`` or ``thin levels``), ``rows`` and ``detail``.
    key, exposure, claims, loss, premium, year : str or None
        The column guessed to play each role.
    factors, numbers : list of str
        The columns that could be rating variables, as levels and as numbers.
    """

    title: ClassVar[str] = "Profile of the data (roles are guesses: check them)"
    formats: ClassVar[Mapping[str, Format]] = {"lowest": "plain", "highest": "plain"}

    rows: int
    key: str | None
    exposure: str | None
    claims: str | None
    loss: str | None
    premium: str | None
    year: str | None
    table: pd.DataFrame
    trouble: pd.DataFrame
    factors: list[str] = field(repr=False)
    numbers: list[str] = field(repr=False)


def profile(data: Any, *, thin_rows: int = 30, thin_claims: int = 10) -> Profile:
    """Describe each column, guess its role, and flag what would trouble a model.

    Parameters
    ----------
    data : DataFrame
    thin_rows, thin_claims : int
        A level is thin if it has fewer than `thin_claims` claims or, where no column counts
        claims, fewer than `thin_rows` rows.
    """
    thin_rows = whole_number(thin_rows, "thin_rows", sign="non-negative")
    thin_claims = whole_number(thin_claims, "thin_claims", sign="non-negative")
    data = as_frame(data).rename(columns=str)
    if data.empty:
        raise RatewrightError("The data has no rows or no columns, so there is nothing to profile.")
    if data.columns.has_duplicates:
        repeated = data.columns[data.columns.duplicated()].tolist()
        raise RatewrightError(f"There are duplicate columns named {listed(repeated)}. Rename them.")
    table = pd.DataFrame([_describe(column) for _, column in data.items()], index=data.columns)
    named = _guess_named_roles(data, table)
    played = {name: role for role, name in named.items()}
    roles = [played.get(name) or _other_role(data, row, named) for name, row in table.iterrows()]
    table.insert(1, "guessed_role", roles)
    factors = table.index[table["guessed_role"] == "factor"].tolist()
    findings = [
        *_row_trouble(data, table, named),
        *_thin_levels(data, factors, named.get("claims"), thin_rows, thin_claims),
    ]
    return Profile(
        rows=len(data),
        table=table.rename_axis("column").reset_index(),
        trouble=pd.DataFrame(findings, columns=["column", "problem", "rows", "detail"]),
        factors=factors,
        numbers=table.index[table["guessed_role"] == "number"].tolist(),
        **{role: named.get(role) for role in ("key", *_NAMES)},
    )


def _blank_rows(column: pd.Series) -> Any:
    if column.dtype.kind in "biufM":
        return column.isna().to_numpy()
    return (column.isna() | column.astype(str).str.strip().eq("")).to_numpy()


def _describe(column: pd.Series) -> dict[str, Any]:
    present = column[~_blank_rows(column)]
    inferred = pd.api.types.infer_dtype(present)
    if present.empty:
        kind, lowest, highest = "empty", "", ""
    elif inferred in ("integer", "floating", "mixed-integer-float", "decimal"):
        values = as_numbers(present, str(column.name))
        kind = "whole number" if (values == np.round(values)).all() else "number"
        lowest, highest = f"{values.min():.12g}", f"{values.max():.12g}"
    elif inferred in ("datetime64", "datetime", "date"):
        kind, lowest, highest = "date", level_label(present.min()), level_label(present.max())
    else:
        present = present.astype(str).str.strip()
        kind, lowest, highest = "text", present.min(), present.max()
    return {
        "kind": kind,
        "distinct": present.nunique(),
        "blanks": len(column) - len(present),
        "lowest": lowest,
        "highest": highest,
    }


def _guess_named_roles(data: pd.DataFrame, table: pd.DataFrame) -> dict[str, str]:
    numeric = table.index[table["kind"].isin(["whole number", "number"])]
    named: dict[str, str] = {}
    for role, patterns in _NAMES.items():
        candidates = (
            name
            for pattern in patterns
            for name in numeric
            if name not in named.values()
            and re.search(pattern, "".join(header_words(name)))
            and _could_play(role, name, as_numbers(data[name], name))
        )
        if (found := next(candidates, None)) is not None:
            named[role] = found
    keys = [
        name
        for name in table.index[table["kind"].isin(["whole number", "text"])]
        if name not in named.values() and _is_identifier(table.loc[name], len(data))
    ]
    if keys:
        named["key"] = max(keys, key=lambda name: (names_a_key(name), table.at[name, "distinct"]))
    return named


def _could_play(role: str, name: str, values: Any) -> bool:
    values = values[np.isfinite(values)]
    if not len(values) or {"log", "ln", "pct", "prior", "previous"} & set(header_words(name)):
        return False
    whole = bool((values == np.round(values)).all())
    if role == "claims":
        singular = header_words(name) in (["claim"], ["clm"])
        return whole and (not singular or values.max() < 20)
    if role == "year":
        return whole and len(np.unique(values)) <= 100
    if role == "exposure":
        calendar = whole and values.min() >= 1900 and values.max() <= 2100
        return bool(np.median(values) > 0 and not calendar)
    return not np.isin(values, (0, 1)).all()


def _is_identifier(described: pd.Series, rows: int) -> bool:
    if names_a_key(described.name):
        return bool(described["distinct"] > max(rows / 20, min(rows / 2, 20)))
    dated = names_a_date(described.name)
    return bool(described["kind"] == "text" and described["distinct"] == rows > 50 and not dated)


def _other_role(data: pd.DataFrame, described: pd.Series, named: Mapping[str, str]) -> str:
    name, kind, distinct = described.name, described["kind"], described["distinct"]
    if kind == "date" or names_a_date(name, surely=True):
        return "date"
    if distinct < 2 or (kind != "number" and _is_identifier(described, len(data))):
        return "unused"
    if re.search(_OUTCOME, "".join(header_words(name))):
        return "outcome"
    if kind == "text":
        return "unused" if distinct > max(50, len(data) / 2) else "factor"
    if "exposure" in named:
        exposure = as_numbers(data[named["exposure"]], named["exposure"])
        with np.errstate(over="ignore"):
            if np.allclose(np.exp(as_numbers(data[name], name)), exposure, rtol=1e-3):
                return "unused"
    coded = names_a_code(name) or header_words(name) == ["cl"]
    return "factor" if kind != "number" and (coded or distinct <= _MOST_CODED_LEVELS) else "number"


def _row_trouble(
    data: pd.DataFrame, table: pd.DataFrame, named: Mapping[str, str]
) -> Iterator[tuple[str, str, int, str]]:
    amounts = {role: as_numbers(data[name], name) for role, name in named.items() if role != "key"}
    checks = [
        (name, "blanks", _blank_rows(data[name]), "is blank")
        for name in table.index[table["blanks"] > 0]
    ]
    checks += [(named[role], "negative", amounts[role] < 0, "is negative") for role in amounts]
    if "exposure" in named:
        zero = amounts["exposure"] == 0
        checks.append((named["exposure"], "zero exposure", zero, "is zero"))
        if role := next((role for role in ("claims", "loss") if role in named), None):
            marked = zero & (amounts[role] > 0)
            checks.append(
                (named[role], "claims on zero exposure", marked, "is above zero on no exposure")
            )
    if "claims" in named and "loss" in named:
        claims, loss = amounts["claims"], amounts["loss"]
        checks += [
            (named["loss"], "loss without claims", (loss > 0) & (claims == 0), "has no claim"),
            (named["claims"], "claims without loss", (claims > 0) & (loss == 0), "has no loss"),
        ]
    if "key" in named:
        keys = [named[role] for role in ("key", "year") if role in named]
        repeats = data.duplicated(keys).to_numpy() & ~_blank_rows(data[named["key"]])
        within = f" within its '{named['year']}'" if "year" in named else ""
        checks.append((named["key"], "duplicate keys", repeats, f"is repeated{within}"))
        if repeats.any():
            copies = data.duplicated().to_numpy()
            checks.append((named["key"], "duplicate rows", copies, "repeats with its whole row"))
    for name, problem, marked, phrase in checks:
        if marked.any():
            detail = f"'{name}' {phrase} in {name_rows(data.index, marked)}."
            yield name, problem, int(marked.sum()), detail


def _thin_levels(
    data: pd.DataFrame, factors: list[str], claims: str | None, thin_rows: int, thin_claims: int
) -> Iterator[tuple[str, str, int, str]]:
    volume = np.nan_to_num(as_numbers(data[claims], claims)) if claims else np.ones(len(data))
    least, unit = (thin_claims, "claim") if claims else (thin_rows, "row")
    for name in factors:
        codes, labels = code_levels(data[name])
        known = codes >= 0
        thin = np.bincount(codes[known], volume[known], len(labels)) < least
        if thin.any():
            levels = [label for label, is_thin in zip(labels, thin, strict=True) if is_thin]
            detail = (
                f"'{name}' has {counted(len(levels), 'level')} with fewer than "
                f"{counted(least, unit)}: {listed(levels)}. Consider group() or cred()."
            )
            yield name, "thin levels", int(thin[codes[known]].sum()), detail
