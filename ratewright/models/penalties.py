"""Ridge, lasso and elastic net: what is asked for, and the coefficients that they shrink toward."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field, fields
from itertools import combinations, product
from typing import Any, Self

import numpy as np
import pandas as pd

from ratewright.data.arguments import number
from ratewright.data.columns import Floats, fold_name, level_column, number_column
from ratewright.data.levels import level_label
from ratewright.errors import (
    RatewrightError,
    check_choice,
    check_options,
    listed,
    suggestion,
    warn,
)
from ratewright.features.design import Design, Term
from ratewright.features.layout import term_basis
from ratewright.features.learning import is_named
from ratewright.features.nesting import levels_within
from ratewright.features.variables import Factor, Number
from ratewright.models.relativities import PER_UNIT, level_labels
from ratewright.models.selection.tuning import Tuning

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_BAND = re.compile(rf"<(?P<under>{_NUMBER})|(?P<low>{_NUMBER})(?:\+|-<(?P<high>{_NUMBER}))")


@dataclass(frozen=True)
class ElasticNet:
    """A penalty on each coefficient's distance d from its target, for a model's ``penalty=``.

    The fit minimises ``loss / total weight + strength * sum(l1_ratio * |d| + (1 - l1_ratio) *
    d**2 / 2)``, where the loss is half the deviance. This is the objective of glum and
    scikit-learn, whose ``alpha`` is `strength`. The intercept is not penalised, and a level's
    coefficient is measured from the base level.

    Parameters
    ----------
    strength : float, optional
        Chosen by cross-validation when left out.
    l1_ratio : float
        1 is the lasso, which leaves a relativity exactly at its target unless the data pulls hard
        enough; 0 is ridge, which moves every one part of the way.
    toward : Plan, fit, DataFrame or mapping, optional
        The current relativities: a table of ``variable, level, relativity``, anything that gives
        one by ``to_table()`` or ``relativities()``, or ``{"territory": {"A": 1.2}}``. A term that
        it does not have shrinks toward 1.
    terms : sequence of str, optional
        The terms to penalise; by default all.
    standardize : bool
        Whether to multiply each d by the standard deviation of its column. Without this the
        penalty on a slope depends on the units of its number.
    folds, seed, rule
        Of the cross-validation. ``rule="one_se"`` takes the strongest penalty within a standard
        error of the best.
    """

    strength: float | None = None
    l1_ratio: float = 0.5
    _: KW_ONLY
    toward: Any = field(default=None, repr=False)
    terms: Sequence[str] | None = None
    standardize: bool = False
    folds: int = 5
    seed: int = 0
    rule: str = "best"

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        """Refuse a misspelt option with the nearest real one."""
        check_options(cls.__name__, options, [each.name for each in fields(cls) if each.init])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        ratio = number(self.l1_ratio, "l1_ratio", at_least=0, at_most=1)
        object.__setattr__(self, "l1_ratio", ratio)
        if self.strength is not None:
            object.__setattr__(self, "strength", number(self.strength, "strength", at_least=0))
            if self.strength == 0:
                raise RatewrightError("strength=0 is no penalty. Leave penalty= out.")
        Tuning(self.folds, self.seed, self.rule)
        if self.toward is not None:
            object.__setattr__(self, "toward", _tidy_toward(self.toward))
        if self.terms is not None:
            terms = self.terms if pd.api.types.is_list_like(self.terms) else [self.terms]
            object.__setattr__(self, "terms", tuple(map(str, terms)))

    @property
    def description(self) -> str:
        """The kind of penalty, in words."""
        kind = {0.0: "ridge", 1.0: "lasso"}.get(self.l1_ratio)
        kind = kind or f"elastic net (l1_ratio {self.l1_ratio:g})"
        return kind + (" toward the current relativities" if self.toward else "")

    def columns(self, design: Design) -> Any:
        """Mark the coefficients that are penalised."""
        marks = np.zeros(design.width, dtype=bool)
        for name in [term.code for term in design.terms] if self.terms is None else self.terms:
            for term in _terms_named(design, name) or [design.term(name)]:
                marks[term.columns] = True
        return marks

    def targets(self, design: Design, multiplicative: bool) -> Floats:
        """Give the value that each coefficient shrinks toward."""
        targets, strays = np.zeros(design.width), []
        for name, table in (self.toward or {}).items():
            if not (terms := _terms_named(design, name)):
                strays.append(name)
                continue
            if len(terms) > 1:
                raise RatewrightError(
                    f"toward= has '{name}', which could mean {listed([t.code for t in terms])}. "
                    "Name it by its text in the formula."
                )
            values = _current_values(terms[0], name, table)
            if multiplicative and not (values > 0).all():
                raise RatewrightError(
                    f"toward= has a relativity of '{name}' that is zero or negative. Give factors "
                    "(0.9 for 10% off)."
                )
            _add_targets(design, terms[0], np.log(values) if multiplicative else values, targets)
        if strays:
            hint = suggestion(strays[0], [term.name for term in design.terms])
            if len(strays) == len(self.toward):
                raise RatewrightError(
                    f"toward= has {listed(strays)}, but the model has not. {hint}"
                )
            warn(f"toward= has {listed(strays)}, which is no term of the model and plays no part.")
        return targets


@dataclass(frozen=True)
class Ridge(ElasticNet):
    """A penalty on squared distances, which moves every relativity part way; see `ElasticNet`."""

    l1_ratio: float = field(default=0.0, init=False, repr=False)


@dataclass(frozen=True)
class Lasso(ElasticNet):
    """A penalty that moves a relativity only where the data supports it; see `ElasticNet`."""

    l1_ratio: float = field(default=1.0, init=False, repr=False)


def as_penalty(given: Any) -> ElasticNet:
    """Take a model's ``penalty=``: a penalty, its name, or a mapping of its options."""
    if isinstance(given, str):
        kinds = {"ridge": Ridge, "lasso": Lasso, "elastic_net": ElasticNet}
        check_choice("penalty", given, kinds)
        given = kinds[given]()
    if isinstance(given, ElasticNet):
        given = asdict(given)
    if not isinstance(given, Mapping):
        raise RatewrightError(
            'penalty= takes "ridge", "lasso", "elastic_net", or one such as '
            f"rw.models.Lasso(0.001), not {given!r}."
        )
    return ElasticNet(**given)


def _tidy_toward(given: Any) -> dict[str, dict[str, float]]:
    if hasattr(given, "to_table"):
        table = given.to_table()
        if hasattr(given, "factors") and "table" in table:
            # A plan's fees and credits are tables too, but not relativities.
            table = table[table["table"].isin(given.factors)]
        given = table
    elif hasattr(given, "relativities"):
        given = given.relativities()
    if isinstance(given, pd.DataFrame):
        given = _nested(given)
    if not isinstance(given, Mapping):
        raise RatewrightError(
            "toward= takes a plan, a fit, a table with variable, level and relativity, or "
            '{"territory": {"A": 1.2}}.'
        )
    tidy: dict[str, dict[str, float]] = {}
    for name, table in given.items():
        for level, value in table.items() if hasattr(table, "items") else [(PER_UNIT, table)]:
            if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
                raise RatewrightError(f"toward= has {value!r} for '{name}' level '{level}'.")
            tidy.setdefault(str(name), {})[level_label(level)] = float(value)
    return tidy


def _nested(table: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Read a tidy table; further keys, in ``variable_2`` and so on, join with colons."""
    further = sorted(str(name)[8:] for name in table if re.fullmatch(r"variable_\d", str(name)))
    names, levels = (
        zip(*(level_column(table, role + end, blank="") for end in ["", *further]), strict=True)
        for role in ("variable", "level")
    )
    nested: dict[str, dict[str, float]] = {}
    values = number_column(table, "relativity", blanks=True)
    for name_parts, level_parts, value in zip(names, levels, values, strict=True):
        name, level = (":".join(filter(None, parts)) for parts in (name_parts, level_parts))
        if re.sub(r"[\W_]", "", fold_name(name)) in ("baserate", "intercept") or np.isnan(value):
            continue
        if level in nested.setdefault(name, {}):
            raise RatewrightError(f"toward= lists '{name}' level '{level}' twice. Keep one row.")
        nested[name][level] = float(value)
    return nested


def _key_order(term: Term, name: str) -> list[int] | None:
    """Give the place in `name` of each of a term's variables; None if it names another term."""
    if name in (term.name, term.code):
        return list(range(len(term.variables)))
    keys = name.split(":")
    order = [next((at for at, k in enumerate(keys) if is_named(v, k)), -1) for v in term.variables]
    return order if sorted(order) == list(range(len(keys))) else None


def _terms_named(design: Design, name: str) -> list[Term]:
    exact = [term for term in design.terms if name in (term.name, term.code)]
    return exact or [term for term in design.terms if _key_order(term, name) is not None]


def _span(label: str) -> tuple[float, float] | None:
    if not (band := _BAND.fullmatch(label)):
        return None
    return float(band["low"] or "-inf"), float(band["under"] or band["high"] or "inf")


def _current_level(factor: Factor, level: str, known: set[str]) -> list[str]:
    """List the current levels under one of the model's: itself, its members, or a wider band."""
    if level in known:
        return [level]
    if factor.edges is not None and (own := _span(level)):
        spans = ((label, _span(label)) for label in known)
        return [label for label, span in spans if span and span[0] <= own[0] and own[1] <= span[1]]
    return [member for member, group in factor.groups.items() if group == level]


def _current_values(term: Term, name: str, table: Mapping[str, float]) -> Floats:
    """Give the current value of each row of a term's table, the first variable varying fastest."""
    labels = (
        level_labels(term) if all(isinstance(v, Factor | Number) for v in term.variables) else []
    )
    factors = [each for each in term.variables if isinstance(each, Factor)]
    order = _key_order(term, name) or []
    if labels and set(labels) <= set(table) and order == sorted(order):
        return np.array([table[label] for label in labels])
    if len(factors) < len(term.variables):
        raise RatewrightError(
            f"toward= has levels of '{name}', but the model has '{term.code}'. Band it as the "
            f"current plan does; or for a slope give the level '{PER_UNIT}'."
        )
    cells = {
        tuple(parts[at] for at in order): value
        for label, value in table.items()
        if len(parts := label.split(":") if len(order) > 1 else [label]) == len(order)
    }
    under = [
        [_current_level(factor, level, known) for level in factor.levels]
        for at, factor in enumerate(factors)
        for known in [{cell[at] for cell in cells}]
    ]
    values = np.full([len(factor.levels) for factor in factors], np.nan)
    for place in np.ndindex(values.shape):
        wanted = product(*(each[at] for each, at in zip(under, place, strict=True)))
        found = {cells.get(cell, np.nan) for cell in wanted}
        values[place] = found.pop() if len(found) == 1 else np.nan
    flat = values.ravel(order="F")
    if lacking := [label for label, value in zip(labels, flat, strict=True) if np.isnan(value)]:
        raise RatewrightError(
            f"toward= has no single relativity for '{name}' level {listed(lacking)}; its levels "
            f"are {listed(list(table), 8)}. Add them, or use the same or finer levels."
        )
    return flat


def _add_targets(design: Design, term: Term, effects: Floats, targets: Floats) -> None:
    """Restate a table from the model's base levels; a two-way table spills into main effects."""
    factors = [each for each in term.variables if isinstance(each, Factor)]
    if len(factors) < len(term.variables):
        slopes = {each.code: 0 for each in term.variables if isinstance(each, Number)}
        targets[term.columns] += term_basis(term, {}, slopes).T @ effects
        return
    if term.contrasts != (("reduced",) * len(factors),):
        raise RatewrightError(
            f"To shrink '{term.name}' toward current relativities, keep the formula's intercept "
            "and the main effects of an interaction."
        )
    table = effects.reshape([len(each.levels) for each in factors], order="F")
    for count in range(1, len(factors) + 1):
        for kept in combinations(range(len(factors)), count):
            part = table
            for at, factor in enumerate(factors):
                base = 0 if factor.base is None else part.take([factor.base], axis=at)
                part = part - base if at in kept else np.asarray(base)
            if np.abs(part).max() < 1e-12:
                continue
            codes = [factors[at].code for at in kept]
            homes = [t for t in design.terms if [v.code for v in t.variables] == codes]
            if homes:
                home, flat = homes[0], part.ravel(order="F")
            else:
                home, flat = _finer_main_effect(design, factors[kept[0]], count, part.ravel())
            targets[home.columns] += term_basis(home, {}).T @ flat


def _finer_main_effect(
    design: Design, coarse: Factor, order: int, effects: Floats
) -> tuple[Term, Floats]:
    for term in design.terms:
        fine = term.variables[0]
        alone = order == len(term.variables) == 1
        if alone and isinstance(fine, Factor) and (within := levels_within(fine, coarse)):
            return term, effects[within] - effects[within[fine.base or 0]]
    raise RatewrightError(
        f"toward= has a table on '{coarse.name}' and other variables that is not 1 at the model's "
        "base levels. Give the model all the lower-order terms of that interaction."
    )
