"""Choose the rows that a model uses, and read its response, exposure, weights and offset."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.columns import (
    Floats,
    as_events,
    check_numbers,
    find_column,
    name_rows,
    refuse_rows,
)
from ratewright.errors import RatewrightError
from ratewright.features.coding import Part
from ratewright.features.expressions import Expression, typed_column
from ratewright.features.formula import Formula
from ratewright.features.reading import Table, finite_numbers, required_columns

#: Options whose blanks mean "no bound" and not "unknown".
BOUNDS = ("left", "right", "truncation")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a likelihood needs of each row.

    Attributes
    ----------
    response : ndarray
        Per unit of exposure, on the scale that is modelled.
    weight : ndarray or None
        Exposure times the prior weight; None for 1.
    side : ndarray or None
        -1 where censored on the left, 1 on the right, else 0.
    left, right, truncation : ndarray or None
        Tobit bounds on the scale that is modelled; infinite where a row has none.
    certain : ndarray or None
        Marks the rows of wholly censored levels, which add nothing to the likelihood.
    position : ndarray or None
        Each row's place in the caller's table, where that was asked for.
    numbers : mapping
        The raw columns under continuous terms, by which the fit tabulates its curves.
    """

    response: Floats
    weight: Floats | None = None
    exposure: Floats | None = None
    offset: Floats | None = None
    side: Any = None
    left: Floats | None = None
    right: Floats | None = None
    truncation: Floats | None = None
    cluster: Any = None
    position: Any = None
    certain: Any = None
    numbers: Mapping[str, Any] = field(default_factory=dict)

    @property
    def volume(self) -> Floats | None:
        """The exposure, or the weights where there is none."""
        return self.weight if self.exposure is None else self.exposure

    def rows(self, part: Any) -> "Outcome":
        """Give some of the rows."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {name: v[part] for name, v in values.items() if isinstance(v, np.ndarray)}
        if self.exposure is self.weight and self.weight is not None:
            arrays["exposure"] = arrays["weight"]
        return Outcome(**arrays, numbers={name: v[part] for name, v in self.numbers.items()})

    def followed_by(self, others: "list[Outcome]") -> "Outcome":
        """Join runs of rows, without their raw numbers."""
        names = [each.name for each in fields(self) if each.name != "numbers"]
        runs = {name: [getattr(run, name) for run in (self, *others)] for name in names}
        joined: Any = {
            name: np.concatenate(run) for name, run in runs.items() if run[0] is not None
        }
        return Outcome(**joined)

    def weighted(self, values: Any) -> Any:
        """Multiply by the weights."""
        return values if self.weight is None else self.weight * values

    def total(self, values: Any) -> float:
        """Add up with the weights."""
        return float(values.sum() if self.weight is None else np.dot(self.weight, values))

    def weights(self) -> Floats:
        """Give the weights, spelt out."""
        return np.ones(len(self.response)) if self.weight is None else self.weight


@dataclass(frozen=True)
class Exclusion:
    """Rows left out of a fit for one reason, and what they held."""

    reason: str
    rows: int
    exposure: float
    response: float
    first: tuple[str, ...]

    def joined(self, other: "Exclusion") -> "Exclusion":
        """Add the same exclusion from another partition."""
        return Exclusion(
            self.reason,
            self.rows + other.rows,
            self.exposure + other.exposure,
            self.response + other.response,
            (self.first + other.first)[:5],
        )


@dataclass(frozen=True, eq=False)
class Selection(Part):
    """One partition's usable rows, and an account of the others."""

    exclusions: tuple[Exclusion, ...] = ()
    event: str | None = None


@dataclass(frozen=True)
class Recipe:
    """How one model reads a table.

    Attributes
    ----------
    roles : mapping
        The expression for each of exposure, weights, offset, cluster and the bounds in use.
    finish : callable
        The model's own checks and transformation of the outcome.
    """

    formula: Formula
    roles: Mapping[str, Expression]
    missing: str
    takes_events: bool
    finish: Callable[[Outcome, pd.DataFrame], Outcome]
    pulls: Callable[[Outcome], tuple[Any, Any]]
    keep_positions: bool = False


def _read_response(recipe: Recipe, frame: pd.DataFrame) -> tuple[Floats, str | None]:
    response = recipe.formula.response
    column = response.evaluate(frame)
    if recipe.takes_events or column.dtype.kind == "b":
        return as_events(column, response.label)
    return response.numbers(frame), None


def _find_exclusions(recipe: Recipe, table: Table, response: Floats) -> dict[str, Any]:
    """Mark the rows to leave out, by reason; refuse those that the user must decide on."""
    frame, formula = table.frame, recipe.formula
    valued = [formula.response, *(e for role, e in recipe.roles.items() if role not in BOUNDS)]
    rating = required_columns(formula.pieces, frame, levels=recipe.missing == "level")
    needed = dict.fromkeys([*(name for each in valued for name in each.unguarded_columns), *rating])
    marks = {}
    for name, blank in table.blanks(list(needed)).items():
        if recipe.missing != "drop":
            offer = ' or missing="level" for a Missing level of a factor or band'
            raise RatewrightError(
                f"Column '{name}' is blank in {name_rows(frame.index, blank)}. Fill it in, or pass "
                'missing="drop" to leave those rows out'
                f"{offer if recipe.missing == 'error' and name in rating else ''}."
            )
        marks[f"'{name}' is blank"] = blank
    for role in ("exposure", "weights"):
        if role not in recipe.roles:
            continue
        label, values = recipe.roles[role].label, recipe.roles[role].numbers(frame)
        if len(values) and not values.min() > 0:
            what = f"The {role.rstrip('s')} '{label}'"
            check_numbers(values, frame.index, what, sign="non-negative", blanks=True)
            if role == "exposure":
                refuse_rows(
                    frame.index,
                    (values == 0) & (np.abs(response) > 0),
                    f"{what} is zero, yet '{formula.response.label}' is not,",
                    "Correct their exposure or remove them.",
                )
            marks[f"the {role.rstrip('s')} '{label}' is zero"] = values == 0
    return marks


def select_rows(recipe: Recipe, frame: pd.DataFrame) -> Selection:
    """Check one table against a model, and keep the rows that can be used."""
    table, roles = Table(frame), recipe.roles
    response, event = _read_response(recipe, frame)
    keep, exclusions = None, []
    for reason, mark in _find_exclusions(recipe, table, response).items():
        lost = mark if keep is None else mark & keep
        keep = ~mark if keep is None else keep & ~mark
        if lost.any():
            exposure = roles["exposure"].numbers(frame)[lost] if "exposure" in roles else [np.nan]
            exclusions.append(
                Exclusion(
                    reason,
                    rows=int(lost.sum()),
                    exposure=float(np.nansum(exposure)),
                    response=float(np.nansum(response[lost])),
                    first=tuple(map(str, frame.index[lost][:5])),
                )
            )
    position = np.arange(len(frame)) if recipe.keep_positions else None
    if keep is not None and exclusions:
        names = [*recipe.formula.columns, *(name for e in roles.values() for name in e.columns)]
        headers = dict.fromkeys(find_column(frame, name).name for name in names)
        frame, response = frame.loc[keep, list(headers)], response[keep]
        table, position = Table(frame), None if position is None else position[keep]
    label = recipe.formula.response.label
    problem = f"The response '{label}' is infinite or undefined"
    refuse_rows(frame.index, ~np.isfinite(response), problem, "Correct or remove them.")
    exposure, weight, offset = (
        finite_numbers(roles[role], frame) if role in roles else None
        for role in ("exposure", "weights", "offset")
    )
    if exposure is not None:
        response, weight = response / exposure, exposure if weight is None else exposure * weight
    outcome = Outcome(
        response,
        weight,
        exposure,
        offset,
        cluster=_cluster_keys(roles["cluster"], frame) if "cluster" in roles else None,
        position=position,
    )
    outcome = replace(recipe.finish(outcome, frame), numbers=_raw_numbers(recipe.formula, frame))
    pulls = [None if mask is None else np.flatnonzero(mask) for mask in recipe.pulls(outcome)]
    return Selection(table, outcome, (pulls[0], pulls[1]), tuple(exclusions), event)


def _cluster_keys(cluster: Expression, frame: pd.DataFrame) -> Any:
    """Give a key per row that means the same cluster in every partition."""
    column = cluster.evaluate(frame)
    if column.dtype.kind in "iub":
        return column.to_numpy(dtype=np.int64)
    if column.dtype.kind == "f":
        return column.to_numpy(dtype=float)
    codes, labels = Table(frame).levels(cluster)
    return np.array(labels, dtype=object)[codes]


def _raw_numbers(formula: Formula, frame: pd.DataFrame) -> dict[str, Any]:
    numbers = {}
    for code, *others in formula.terms:
        piece = formula.pieces[code]
        names = piece.expressions[0].columns
        single = len(names) == 1 and names == piece.expressions[0].unguarded_columns
        if not others and single and piece.function in ("", "bs", "cr"):
            column = typed_column(find_column(frame, names[0]))
            if pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "b":
                plain = isinstance(column.dtype, np.dtype)
                numbers[names[0]] = column.to_numpy(dtype=None if plain else float)
    return numbers
