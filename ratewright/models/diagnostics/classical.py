"""Classical analysis: one-way and two-way tables of experience, and minimum bias relativities."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from ratewright.data.columns import Floats, as_frame, number_column, refuse_rows
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, check_choice, listed, suggestion, warn
from ratewright.features.products import Gram
from ratewright.features.reading import Table
from ratewright.features.variables import Codes
from ratewright.formatting import Format
from ratewright.models.diagnostics.grouping import Grouping, as_list, exposure_column, used_levels
from ratewright.models.engine.linear_algebra import aliased_columns
from ratewright.results import Result

_RATIOS = {
    "frequency": ("claims", "exposure"),
    "severity": ("loss", "claims"),
    "pure_premium": ("loss", "exposure"),
    "loss_ratio": ("loss", "premium"),
}
_FORMATS: Mapping[str, Format] = {
    **dict.fromkeys(("exposure", "loss", "premium", "severity", "pure_premium"), "amount"),
    **dict.fromkeys(("exposure_share", "loss_ratio"), "percent"),
    **dict.fromkeys(("one_way_relativity", "balance"), "factor"),
}
_METHODS = ("balance", "least_squares", "chi_squared")
_MOST_ROUNDS = 10_000


class OneWay(Result):
    """Experience by level.

    Attributes
    ----------
    table : DataFrame
        Indexed by variable and level: the totals, their ratios, and the ``relativity`` of
        `measure` to that of the variable's base.
    total : DataFrame
        One row, for all the data.
    """

    title: ClassVar[str] = "One-way analysis"
    formats: ClassVar[Mapping[str, Format]] = _FORMATS

    measure: str | None
    table: pd.DataFrame
    total: pd.DataFrame


class TwoWay(Result):
    """Experience by pair of levels, with the columns of `OneWay`; the base is the largest cell."""

    title: ClassVar[str] = "Two-way analysis"
    formats: ClassVar[Mapping[str, Format]] = _FORMATS

    measure: str | None
    table: pd.DataFrame
    total: pd.DataFrame

    def grid(self, column: str = "exposure") -> pd.DataFrame:
        """Lay one column out with the first variable down and the second across."""
        check_choice("column", column, list(self.table.columns))
        index: Any = self.table.index
        return self.table[column].unstack().reindex(index=index.levels[0], columns=index.levels[1])


class MinimumBias(Result):
    """Multiplicative relativities by minimum bias.

    Attributes
    ----------
    table : DataFrame
        ``variable``, ``level``, ``relativity``, ``one_way_relativity``, ``exposure``, the mean
        ``observed`` and ``fitted`` per unit of exposure, and ``balance``, fitted over observed.
    """

    title: ClassVar[str] = "Minimum bias relativities"
    formats: ClassVar[Mapping[str, Format]] = _FORMATS

    method: str
    base_rate: float
    iterations: int
    converged: bool
    table: pd.DataFrame


def _read(
    data: Any, by: Any, exposure: str | None, **amounts: str | None
) -> tuple[dict[str, tuple[Codes, list[str]]], dict[str, Floats]]:
    frame = as_frame(data)
    columns = {"exposure": exposure_column(frame, exposure)}
    columns |= {
        role: number_column(frame, name) for role, name in amounts.items() if name is not None
    }
    table = Table(frame)
    groupings = [Grouping.of(text, table, columns["exposure"]) for text in as_list(by, "by")]
    if not groupings:
        raise RatewrightError("by= names no column. Give at least one.")
    return used_levels(groupings, table), columns


def _totals(codes: Codes, columns: Mapping[str, Floats]) -> pd.DataFrame:
    """Add up by code; every ratio is one of totals, and NaN where its divisor is zero."""
    sums = {name: np.bincount(codes, values) for name, values in columns.items()}
    table = pd.DataFrame({"rows": np.bincount(codes)} | sums)
    table.insert(2, "exposure_share", table["exposure"] / table["exposure"].sum())
    for name, (above, below) in _RATIOS.items():
        if above in sums and below in sums:
            table[name] = table[above] / table[below].where(table[below] != 0)
    return table


def _overall(columns: Mapping[str, Floats]) -> tuple[pd.DataFrame, str | None]:
    total = _totals(np.zeros(len(columns["exposure"]), dtype=np.intp), columns)
    return total, next((name for name in ("pure_premium", "frequency") if name in total), None)


def _relative(table: pd.DataFrame, measure: str | None, base: int, name: str) -> pd.DataFrame:
    if measure is None:
        return table
    if not abs(table[measure].iloc[base]) > 0:
        warn(
            f"The base of '{name}', {table.index[base]!r}, has no {measure.replace('_', ' ')}, so "
            "the relativities to it are blank. Read the ratios themselves, or choose another base."
        )
    return table.assign(relativity=table[measure] / (table[measure].iloc[base] or np.nan))


def _bases(
    coded: Mapping[str, tuple[Codes, list[str]]], exposure: Floats, base: str | Mapping[str, Any]
) -> dict[str, int]:
    """Give the position of each variable's base level."""
    if not isinstance(base, Mapping):
        check_choice("base", base, ("largest", "first"))
    bases = {
        name: 0 if base == "first" else int(np.bincount(codes, exposure).argmax())
        for name, (codes, _) in coded.items()
    }
    for name, level in base.items() if isinstance(base, Mapping) else ():
        check_choice("A key of base", name, coded)
        label, labels = level_label(level), coded[name][1]
        if label not in labels:
            raise RatewrightError(f"'{name}' has no level '{label}'. {suggestion(label, labels)}")
        bases[name] = labels.index(label)
    return bases


def one_way(
    data: Any,
    *,
    by: str | Sequence[str],
    exposure: str | None = None,
    claims: str | None = None,
    loss: str | None = None,
    premium: str | None = None,
    base: str | Mapping[str, Any] = "largest",
) -> OneWay:
    """Total the experience by the levels of each variable in turn.

    Parameters
    ----------
    by : str or list of str
        Columns, or terms such as ``band(age, [25, 50])``. Blanks make the level ``Missing``. A
        number with more than 30 values is banded by exposure, unless written ``C(code)``.
    exposure, claims, loss, premium : str, optional
        The columns to add up, from which come frequency, severity, pure premium and loss ratio.
        With no exposure each row counts 1.
    base : {"largest", "first"} or mapping
        The level whose pure premium (or, without losses, frequency) has relativity 1.
    """
    coded, columns = _read(data, by, exposure, claims=claims, loss=loss, premium=premium)
    (total, measure), bases = _overall(columns), _bases(coded, columns["exposure"], base)
    tables = {
        name: _relative(_totals(codes, columns).set_axis(labels), measure, bases[name], name)
        for name, (codes, labels) in coded.items()
    }
    table = pd.concat(tables, names=["variable", "level"])
    return OneWay(measure=measure, table=table, total=total)


def two_way(
    data: Any,
    *,
    by: Sequence[str],
    exposure: str | None = None,
    claims: str | None = None,
    loss: str | None = None,
    premium: str | None = None,
) -> TwoWay:
    """Total the experience by each pair of levels of two variables; see `one_way`."""
    coded, columns = _read(data, by, exposure, claims=claims, loss=loss, premium=premium)
    if len(coded) != 2:
        raise RatewrightError('two_way takes two variables, as in by=["area", "use"].')
    (down, first), (across, second) = coded.values()
    cells, codes = np.unique(down * len(second) + across, return_inverse=True)
    table, (total, measure) = _totals(codes, columns), _overall(columns)
    table.index = pd.MultiIndex([first, second], np.divmod(cells, len(second)), names=list(coded))
    table = _relative(table, measure, int(table["exposure"].argmax()), ":".join(coded))
    return TwoWay(measure=measure, table=table, total=total)


def _refuse_aliases(names: Sequence[str], levels: Sequence[Codes]) -> None:
    """Refuse variables that share out one effect between them in no unique way."""
    rows = np.arange(len(levels[0]))
    dummies = [sparse.csr_array((np.ones(len(rows)), (rows, codes))) for codes in levels]
    kept = [dummies[0], *(each[:, 1:] for each in dummies[1:])]
    matrix = sparse.hstack(kept, "csr")
    width = matrix.shape[1]
    gram = Gram.of((matrix.T @ matrix).toarray())
    aliased = aliased_columns(gram, np.ones(width, dtype=bool), np.arange(width))
    owners = np.repeat(names, [each.shape[1] for each in kept])
    if aliased.any():
        raise RatewrightError(
            f"Levels of {listed(list(dict.fromkeys(owners[aliased].tolist())))} repeat what is in "
            "the other variables, so the relativities are not unique. Remove one, or pool levels."
        )


def _iterate(
    method: str, levels: Sequence[Codes], exposure: Floats, loss: Floats
) -> tuple[list[Floats], Floats, int]:
    """Solve each variable's relativities given the others, round after round."""
    factors, observed = [np.ones(codes.max() + 1) for codes in levels], loss / exposure
    fitted, rounds, moved = np.ones(len(loss)), 0, np.inf
    while moved > 1e-12 and rounds < _MOST_ROUNDS:
        rounds, moved = rounds + 1, 0.0
        for codes, own in zip(levels, factors, strict=True):
            above, below = loss, exposure * fitted
            if method == "least_squares":
                above, below = loss * fitted, below * fitted
            elif method == "chi_squared":
                above = loss * observed / np.where(fitted > 0, fitted, 1.0)
            wanted, given = np.bincount(codes, above), np.bincount(codes, below)
            step = np.divide(wanted, given, out=np.ones(len(own)), where=given > 0)
            step = np.sqrt(step) if method == "chi_squared" else step
            own *= step
            fitted, moved = fitted * step[codes], max(moved, np.abs(step - 1).max())
    return factors, fitted, rounds


def minimum_bias(
    data: Any,
    *,
    by: str | Sequence[str],
    loss: str,
    exposure: str | None = None,
    method: str = "balance",
    base: str | Mapping[str, Any] = "largest",
) -> MinimumBias:
    """Find multiplicative relativities by Bailey and Simon's iteration.

    Rows are first added into cells, one for each combination of levels, with exposure w, observed
    rate r and fitted rate m.

    Parameters
    ----------
    by, base
        As for `one_way`.
    loss : str
        Each row's total: losses for pure premium, or claims for frequency.
    method : {"balance", "least_squares", "chi_squared"}
        ``balance`` makes ``sum(w (r - m))`` zero in every level, and equals the Poisson GLM.
        The others minimise ``sum(w (r - m)**2)`` and ``sum(w (r - m)**2 / m)``.
    """
    check_choice("method", method, _METHODS)
    frame = as_frame(data)
    coded, columns = _read(frame, by, exposure, loss=loss)
    amounts, weights = number_column(frame, loss, sign="non-negative"), columns["exposure"]
    problem = f"The exposure '{exposure}' is zero, yet '{loss}' is not,"
    refuse_rows(frame.index, (weights == 0) & (amounts > 0), problem, "Correct or remove them.")
    bases, cell = _bases(coded, weights, base), np.zeros(len(frame), dtype=np.intp)
    for name, (codes, labels) in coded.items():
        cell = pd.factorize(cell * len(labels) + codes)[0]
        if not (exposed := np.bincount(codes, weights) > 0).all():
            empty = listed(np.array(labels)[~exposed].tolist())
            raise RatewrightError(f"'{name}' has no exposure in {empty}. Remove those rows.")
        if not (paid := np.bincount(codes, amounts) > 0).all():
            empty = f"'{name}' has no '{loss}' in {listed(np.array(labels)[~paid].tolist())}"
            if not paid[bases[name]]:
                raise RatewrightError(
                    f"{empty}, which includes its base. Choose another with base=."
                )
            warn(f"{empty}. A relativity of 0 must not be used as a rate: pool the level.")
    weights, amounts = (np.bincount(cell, each).astype(float) for each in (weights, amounts))
    live, row_of = weights > 0, np.empty(len(weights), dtype=np.intp)
    row_of[cell] = np.arange(len(cell))
    levels = [codes[row_of[live]] for codes, _ in coded.values()]
    weights, amounts = weights[live], amounts[live]
    if len(levels) > 1:
        _refuse_aliases(list(coded), levels)
    factors, fitted, rounds = _iterate(method, levels, weights, amounts)
    if rounds == _MOST_ROUNDS:
        warn(
            f"Minimum bias did not converge in {rounds:,} rounds, so its relativities cannot be "
            "relied on. Pool thin levels, or remove a variable that nearly repeats another."
        )
    tables = []
    for (name, (_, labels)), codes, own in zip(coded.items(), levels, factors, strict=True):
        volume, actual, modelled = (
            np.bincount(codes, x) for x in (weights, amounts, weights * fitted)
        )
        observed = actual / volume
        found = {"variable": name, "level": labels, "relativity": own / own[bases[name]]}
        found |= {"one_way_relativity": observed / observed[bases[name]], "exposure": volume}
        found |= {"observed": observed, "fitted": modelled / volume}
        tables.append(
            pd.DataFrame(found).assign(balance=modelled / np.where(actual, actual, np.nan))
        )
    return MinimumBias(
        method=method,
        base_rate=float(prod(own[at] for own, at in zip(factors, bases.values(), strict=True))),
        iterations=rounds,
        converged=rounds < _MOST_ROUNDS,
        table=pd.concat(tables, ignore_index=True),
    )
