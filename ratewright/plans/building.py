"""Multiply log-link fits into a base rate and tables."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.arguments import numbers, probability
from ratewright.data.columns import Floats, column_names, fold_name, matching_columns
from ratewright.data.levels import natural_order
from ratewright.errors import RatewrightError, check_choice, listed, suggestion, warn
from ratewright.features import syntax
from ratewright.features.variables import Factor, Number, Spline, expressions_of
from ratewright.models.engine.estimation import UNBOUNDED
from ratewright.models.fit import Fit
from ratewright.models.two_part import TwoPartFit
from ratewright.plans import axes
from ratewright.plans.effects import Effect
from ratewright.plans.keys import ALL_OTHER, Codes, Curve, Key, Levels, common_key
from ratewright.plans.plan import Plan
from ratewright.plans.steps import Multiply, Step
from ratewright.plans.tables import RatingTable, full_grid
from ratewright.plans.tabulation import EXACT, Span, at_whole_numbers, tabulate
from ratewright.plans.variables import variable_for

Ranges = Mapping[str, tuple[float, float]]

# While one number of an interaction is tabulated, each other is probed at this many values.
_OTHER_PROBES = 9
_LARGEST_LOG = 700
_EXPOSURE_NAME = re.compile(r"(earned|written)?(expo|exposures?|(car|vehicle|policy)?years)")


@dataclass(frozen=True, eq=False)
class _Draft:
    """A table of log factors, before it is rebased."""

    effects: Sequence[Effect]
    keys: Sequence[Key]
    codes: Codes
    error: float

    @property
    def is_bounded(self) -> bool:
        return any(isinstance(key, Curve) and key.outside == "error" for key in self.keys)


def plan_from_fits(
    fits: Sequence[Any],
    controls: str | Sequence[str] | Mapping[str, Any],
    offset: str | None,
    tolerance: float,
    ranges: Ranges,
    unestimated: str,
) -> Plan:
    """Build the plan that `Plan.from_fits` describes."""
    fits = _checked(fits)
    check_choice("unestimated", unestimated, ("blank", "base", "error"))
    tolerance = probability(tolerance, "tolerance")
    if not isinstance(controls, Mapping):
        controls = dict.fromkeys(column_names(controls))
    trained = _training_ranges(fits)
    _check_columns(fits, controls, ranges, trained)
    effects = [
        Effect(fit, term, controls, {**trained, **ranges})
        for fit in fits
        for term in fit.design.written_terms
    ]
    groups: dict[Any, list[Effect]] = {}
    for effect in effects:
        curves = frozenset(span.variable for span in effect.spans.values())
        axes_of_table = frozenset(effect.variables), curves, effect.is_sparse
        groups.setdefault(axes_of_table, []).append(effect)
    constant = groups.pop((frozenset(), frozenset(), False), [])
    log_base = sum(fit.intercept for fit in fits) + sum(it.at({}, 1)[0] for it in constant)
    if math.isnan(log_base):
        raise RatewrightError(
            "A control has no finite estimate where it is held. Hold it elsewhere."
        )

    notes = list(dict.fromkeys(words for effect in effects for words in effect.held))
    tables: dict[str, RatingTable] = {}
    for draft in _drafts(list(groups.values()), math.log1p(tolerance), ranges):
        name = plain = ":".join(key.variable for key in draft.keys)
        copies = 1
        while name in tables:
            name = f"{plain} ({(copies := copies + 1)})"
        tables[name], shift = _finished(name, draft, unestimated, notes)
        log_base += shift
    steps = _offset_steps(fits, offset, notes)
    return Plan(math.exp(min(log_base, _LARGEST_LOG)), tables, steps, notes=notes)


def _checked(fits: Sequence[Any]) -> Sequence[Fit]:
    if len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = fits[0]
    fits = [
        part
        for fit in fits
        for part in ([fit.chance, fit.size] if isinstance(fit, TwoPartFit) else [fit])
    ]
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise RatewrightError(
            "Plan.from_fits takes fitted models, as in Plan.from_fits(frequency, severity), where "
            "frequency = rw.GLM(...).fit(data). A blend's relativities make a table with "
            "rw.plans.RatingTable.from_result. For other predictions, use rw.plans.restate."
        )
    for fit in fits:
        if not fit.is_multiplicative:
            raise RatewrightError(
                f"The {fit.title} is not multiplicative, so no tables of factors equal it. Refit "
                "with a log link, or restate its predictions as the nearest multiplicative plan: "
                "rw.plans.restate(predictions, data, formula)."
            )
        if fit.design.intercept and fit.statuses[0] in UNBOUNDED:
            raise RatewrightError(
                f"In the {fit.title}, a base level has no finite estimate, so there is no base "
                "rate. Refit with another base=, or pool the level with group(...)."
            )
    return fits


def _training_ranges(fits: Sequence[Fit]) -> dict[str, tuple[float, float]]:
    """Give the range of each column that a slope or a spline reveals."""
    ends: dict[str, list[float]] = {}
    for variable in (it for fit in fits for it in fit.design.variables.values()):
        if isinstance(variable, Number | Spline):
            raw = [
                axes.raw_value(variable.expression.tree, it) for it in (variable.low, variable.high)
            ]
            if np.isfinite(raw).all():
                ends.setdefault(variable.expression.columns[0], []).extend(raw)
    return {column: (min(values), max(values)) for column, values in ends.items()}


def _check_columns(
    fits: Sequence[Fit], controls: Mapping[str, Any], ranges: Ranges, trained: Ranges
) -> None:
    variables = [it for fit in fits for it in fit.design.variables.values()]
    columns = {name for it in variables for each in expressions_of(it) for name in each.columns}
    for name in controls:
        if not matching_columns(columns, name):
            raise RatewrightError(f"The control '{name}' is in no fit. {suggestion(name, columns)}")
    for name, given in ranges.items():
        ends = numbers(given, f"The range of '{name}'")
        if name not in columns or ends.shape != (2,) or ends[0] >= ends[1]:
            raise RatewrightError(
                f"ranges needs a fitted column with its lowest and highest value, not '{name}': "
                f"{given}. {suggestion(name, trained) * (name not in columns)}"
            )


def _drafts(groups: list[list[Effect]], budget: float, ranges: Ranges) -> list[_Draft]:
    """Lay out each group of terms, sharing the tolerance among the tables that need some."""
    drafts = []
    for effects in groups:
        joined = _draft(effects, budget, ranges)
        # A slope in x and one in log(x) are exact for every x as two tables, but not as one.
        apart = [_draft([it], budget, ranges) for it in effects if joined.is_bounded]
        drafts += apart if apart and not any(it.is_bounded for it in apart) else [joined]
    sharing = sum(draft.error > EXACT for draft in drafts)
    return [
        _draft(it.effects, budget / sharing, ranges) if it.error > EXACT and sharing > 1 else it
        for it in drafts
    ]


def _draft(effects: Sequence[Effect], budget: float, ranges: Ranges) -> _Draft:
    variables = effects[0].variables
    keys: dict[str, Key] = {}
    spans: dict[str, Span] = {}
    for name in variables:
        if own := [key for it in effects for key in it.keys if key.variable == name]:
            keys[name] = _joined(own)
        else:
            parts = [span for it in effects for span in it.spans.values() if span.variable == name]
            low, high = min(it.low for it in parts), max(it.high for it in parts)
            corners = tuple(corner for it in parts for corner in it.corners)
            spans[name] = Span(name, low, high, corners, name in ranges)
    if effects[0].is_sparse:
        return _sparse_draft(effects, list(keys.values()))
    examples = {name: key.examples() for name, key in keys.items()}
    examples |= {
        name: pd.Series(np.linspace(it.low, it.high, _OTHER_PROBES)) for name, it in spans.items()
    }
    error = 0.0
    for bounded in (False, True):
        # With several numbers, one axis's error grows along the other, beyond what was probed.
        share = budget / (2 * len(spans) - 1 or 1)
        curves = [
            tabulate(_along(effects, examples, name), span, share, bounded=bounded)
            for name, span in spans.items()
        ]
        error = sum(curve.error for curve in curves)
        if len(curves) < 2 or error <= EXACT or all(it.key.outside == "clamp" for it in curves):
            break
    if len(curves) == 1:
        ((name, span),) = spans.items()
        curves = [at_whole_numbers(_along(effects, examples, name), span, budget, curves[0])]
        error = curves[0].error
    keys |= {curve.key.variable: curve.key for curve in curves}
    ordered = [keys[name] for name in variables]
    return _Draft(effects, ordered, full_grid(ordered), error)


def _joined(keys: Sequence[Key]) -> Key:
    joined = common_key(keys)
    if not isinstance(joined, Levels) or len(keys) == 1:
        return joined
    labels = [label for label in joined.labels if label != ALL_OTHER]
    labels = natural_order(labels) if len(joined.labels) > len(keys[0].labels) else labels
    other = [ALL_OTHER] * all(ALL_OTHER in key.positions for key in keys)
    return replace(joined, labels=(*labels, *other))


def _sparse_draft(effects: Sequence[Effect], keys: list[Key]) -> _Draft:
    cells = {(ALL_OTHER,) * len(keys)}
    for effect in effects:
        order = [effect.variables.index(key.variable) for key in keys]
        cells |= {tuple(cell[at] for at in order) for cell in effect.cells()}
    codes = [
        [key.positions[it] for key, it in zip(keys, cell, strict=True)] for cell in sorted(cells)
    ]
    return _Draft(effects, keys, np.array(codes), 0.0)


def _along(effects: Sequence[Effect], examples: Mapping[str, pd.Series], name: str) -> Any:
    """Give the log factors along one number, for each combination of the other keys."""

    def curve(values: Floats) -> Floats:
        sides = {**examples, name: pd.Series(values)}
        order = [name, *(other for other in sides if other != name)]
        grid = np.indices([len(sides[it]) for it in order]).reshape(len(order), -1)
        rows = {it: sides[it].iloc[codes] for it, codes in zip(order, grid, strict=True)}
        logs = np.array([it.at(rows, grid.shape[1]) for it in effects])
        logs = logs.reshape(len(effects), len(values), -1)
        # A level with no estimate is reported with the finished table, and must not stop this.
        return np.asarray(np.where(np.isnan(logs).all(axis=1, keepdims=True), 0, logs).sum(axis=0))

    return curve


def _finished(
    name: str, draft: _Draft, unestimated: str, notes: list[str]
) -> tuple[RatingTable, float]:
    """Give a table whose base is 1, and the log of what that moves into the base rate."""
    shell = RatingTable.from_codes(name, draft.keys, draft.codes, np.ones(len(draft.codes)))
    rows = dict(zip(shell.variables, shell.examples_on(shell.keys, shell.codes), strict=True))
    parts = np.array([effect.at(rows, len(shell.values)) for effect in draft.effects])
    if (unknown := np.isnan(parts).any(axis=0)).any():
        levels = listed(np.array(shell.row_labels)[unknown].tolist())
        fault = (
            f"In table '{name}', a fit has no finite estimate for {levels} (no claims or no rows)"
        )
        remedy = "Pool thin levels with group(...), shrink them with cred(...), or select a factor."
        if unestimated == "error" or (shell.curves and unestimated == "blank"):
            raise RatewrightError(f"{fault}. {remedy} With unestimated='base' they count as 1.")
        outcome = "that fit counts as 1" if unestimated == "base" else "they cannot be rated"
        notes.append(f"{fault}, so {outcome}.")
        warn(f"{notes[-1]} {remedy}")
    logs = np.nansum(parts, axis=0) if unestimated == "base" else parts.sum(axis=0)
    base = _base_row(shell, draft.effects, parts) if len(shell.keys) == 1 else None
    shift = 0.0 if base is None else float(logs[base])
    if (np.abs(logs - shift) > _LARGEST_LOG).any():
        raise RatewrightError(
            f"The factors of '{name}' are too large or small to hold. Refit with center(...) round "
            "its numbers."
        )
    for curve in shell.curves:
        if curve.outside == "error":
            notes.append(
                f"Table '{name}' rates {curve.variable} only from {curve.labels[0]} to "
                f"{curve.labels[-1]}."
            )
    if draft.error > EXACT:
        notes.append(
            f"Table '{name}' follows the fitted curve to within {math.expm1(draft.error):.3%}."
        )
    return shell.with_values(np.exp(logs - shift)), shift


def _base_row(table: RatingTable, effects: Sequence[Effect], parts: Floats) -> int | None:
    """Give the first fit's base level, or the point nearest the middle of the data."""
    if table.curves:
        variable = next(it for it in effects[0].term.variables if it.code in effects[0].spans)
        assert isinstance(variable, Number | Spline)
        points = np.array(table.curves[0].points)
        mean = variable.mean
        if table.variables[0] != variable_for(variable.expression.tree):
            mean = axes.raw_value(variable.expression.tree, mean)
        return int(np.abs(points - (np.median(points) if math.isnan(mean) else mean)).argmin())
    known = ~np.isnan(parts).any(axis=0)
    for effect, logs in zip(effects, parts, strict=True):
        if isinstance(effect.term.variables[0], Factor) and (known & (logs == 0)).any():
            return int(np.argmax(known & (logs == 0)))
    return None


def _offsets_exposure(fit: Fit) -> bool:
    """Tell whether the offset is R's way to give exposure, as in ``offset="log(exposure)"``."""
    node = fit.roles["offset"].tree
    if "exposure" in fit.roles or syntax.function_name(node) != "log":
        return False
    column = syntax.column_name(syntax.operands(node)[0]) or ""
    return bool(_EXPOSURE_NAME.fullmatch(re.sub(r"[\W_]", "", fold_name(column))))


def _offset_steps(fits: Sequence[Fit], choice: str | None, notes: list[str]) -> list[Step]:
    offsets = [fit.roles["offset"].text for fit in fits if "offset" in fit.roles]
    if choice is not None:
        check_choice("offset", choice, ("keep", "drop"))
    if choice == "keep":
        return [Multiply(f"exp({offset})") for offset in offsets]
    if offsets:
        notes.append(f"The offset {listed(offsets)} is not part of the rate.")
    if choice is None and not all(_offsets_exposure(it) for it in fits if "offset" in it.roles):
        warn(
            f"{notes[-1]} That is right if it measures exposure: say offset='drop'. If it holds "
            "rating factors, such as fixed deductible relativities, say offset='keep'."
        )
    return []
