"""The rows that a model can use, and each of its variables at its finest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, as_frame
from ratewright.data.levels import MISSING_LEVEL, band_labels, level_label
from ratewright.errors import RatewrightError, counted, noting, suggestion, warn
from ratewright.features.expressions import Expression
from ratewright.features.formula import Piece, parse_formula
from ratewright.features.learning import is_named
from ratewright.features.partitions import is_dask
from ratewright.features.reading import Table, finite_numbers, read_variable
from ratewright.features.variables import Factor, band_codes
from ratewright.models.engine.outcomes import Exclusion
from ratewright.models.engine.sample import Sample
from ratewright.models.fit import Fit
from ratewright.models.model import Model
from ratewright.models.selection.axes import Axis, claim_counts, fine_edges
from ratewright.models.splits import Folds

MOST_AUTO_LEVELS = 2_000


def model_of(given: Any, purpose: str) -> "Model[Any]":
    """Take a model, or the model of a fit."""
    model = given.model if isinstance(given, Fit) else given
    if not isinstance(model, Model):
        raise RatewrightError(
            f"{purpose} needs a GLM, Logistic or Tobit model, or its fit, not "
            f"{type(given).__name__}."
        )
    return model


def errors_of(given: Any) -> dict[str, Any]:
    """Give the options of ``fit`` that keep any robust or clustered errors of a fit."""
    if not isinstance(given, Fit):
        return {}
    kind, cluster = given.statistics["covariance"], given.roles.get("cluster")
    options = {} if kind in ("model", "none") else {"covariance": kind}
    return options | ({} if cluster is None else {"cluster": cluster.text})


def in_memory(data: Any, purpose: str) -> pd.DataFrame:
    """Take a table that is in memory."""
    if is_dask(data):
        raise RatewrightError(
            f"{purpose} needs the data in memory. Run it on a sample, such as "
            "data.sample(frac=0.1).compute(), and fit the formula that it gives to the whole."
        )
    return as_frame(data)


def column_of(piece: Piece) -> str:
    """Name what a variable reads: its one column, or else its expression."""
    columns = {name for each in piece.expressions for name in each.columns}
    return columns.pop() if len(columns) == 1 else piece.name


def with_formula(model: "Model[Any]", formula: str) -> Any:
    """Give a model another formula, keeping the ``base=`` levels of the factors that remain."""
    base = model.base
    if not isinstance(base, str):
        pieces = parse_formula(formula).pieces.values()
        base = {key: base[key] for key in base if any(is_named(each, key) for each in pieces)}
    return model.replace(formula=formula, base=base)


def row_values(sample: Sample, name: str) -> Any:
    """Give one member of the outcome for every row; None if it has none."""
    parts = sample.rows.collect(lambda rows: getattr(rows.outcome, name))
    return None if parts[0] is None else np.concatenate(parts)


def holds_numbers(piece: Piece, frame: pd.DataFrame) -> bool:
    """Tell whether ``auto`` cuts a variable into bands, rather than grouping its levels."""
    column = piece.expressions[0].evaluate(frame)
    if piece.options.get("levels") or pd.api.types.is_bool_dtype(column):
        return False
    if column.dtype.kind in "mM":
        raise RatewrightError(f"'{piece.name}' holds dates. Derive a year or an age from it.")
    numeric = ("integer", "floating", "mixed-integer-float", "decimal")
    return pd.api.types.infer_dtype(column) in numeric


def probe(model: "Model[Any]", frame: pd.DataFrame, cluster: str | None = None) -> Sample:
    """Check a table against a model, with stand-ins for its ``auto`` terms."""
    formula = parse_formula(model.formula)
    plain = {code: code for code in formula.pieces}
    for code, piece in formula.pieces.items():
        if piece.function == "auto":
            for key in model.fixed or ():
                if is_named(piece, key):
                    raise RatewrightError(
                        f"fixed= holds '{key}', whose levels auto(...) has yet to choose. Fit "
                        "without it, then fix levels of the formula that was chosen."
                    )
            text = piece.expressions[0].text
            plain[code] = f"band({text}, 2)" if holds_numbers(piece, frame) else f"C({text})"
    text = formula.text_with([tuple(plain[code] for code in term) for term in formula.terms])
    with noting(silently=True):
        stand_in = without_auto_bases(model).replace(formula=text)
        return stand_in.sample(frame, cluster=cluster, keep_positions=True)


def without_auto_bases(model: "Model[Any]") -> "Model[Any]":
    """Drop the ``base=`` levels of ``auto`` variables, which go into the formula instead."""
    if isinstance(model.base, str):
        return model
    autos = [
        each for each in parse_formula(model.formula).pieces.values() if each.function == "auto"
    ]
    kept = {k: v for k, v in model.base.items() if not any(is_named(each, k) for each in autos)}
    return model.replace(base=kept)


@dataclass(frozen=True, eq=False)
class Book:
    """The rows that a model can use, and what every choice needs to know of them.

    `least` is the fewest claims that a band, a group or a cell of an interaction may hold.
    """

    model: "Model[Any]"
    frame: pd.DataFrame
    factors: Mapping[str, Any]
    claims: Floats
    exposure: Floats
    clusters: Any
    cluster: str | None
    least: float
    fine_bands: int
    exclusions: tuple[Exclusion, ...]

    @classmethod
    def read(
        cls,
        model: "Model[Any]",
        frame: pd.DataFrame,
        cluster: str | None = None,
        min_claims: float = 10,
        fine_bands: int = 100,
    ) -> "Book":
        """Check a table and keep the rows that the model uses."""
        sample = probe(model, frame, cluster)
        if sample.exclusions:
            frame = frame.iloc[row_values(sample, "position")]
        counts = sample.rows.collect(lambda rows: claim_counts(model.likelihood, rows.outcome))
        claims, exposure = np.concatenate(counts, axis=1), row_values(sample, "volume")
        return cls(
            model,
            frame,
            sample.design.variables,
            claims,
            np.ones(len(frame)) if exposure is None else exposure,
            row_values(sample, "cluster"),
            cluster,
            max(min(min_claims, claims.sum(axis=1).min() / 20), 1e-9),
            fine_bands,
            sample.exclusions,
        )

    def warn_of_exclusions(self) -> None:
        """Say which rows were left out, where no fit will."""
        for each in self.exclusions:
            warn(f"Left out {counted(each.rows, 'row')} where {each.reason}.")

    def folds(self, folds: Folds) -> Any:
        """Give each row's fold."""
        return folds.of_rows(len(self.frame), self.clusters)

    def number_axis(self, expression: Expression, monotone: int = 0) -> Axis:
        """Cut a number into fine bands."""
        values = finite_numbers(expression, self.frame, blanks=True)
        known, claims = ~np.isnan(values), max(self.claims.sum(axis=1).min(), 1e-9)
        least = self.exposure.sum() * self.least / claims
        edges = fine_edges(values[known], self.exposure[known], self.fine_bands, least)
        starts = (-np.inf, *edges) if known.any() else ()
        return self._axis(expression, band_codes(values, edges)[0], starts, (), True, monotone)

    def level_axis(self, expression: Expression, monotone: int = 0) -> Axis:
        """Take each level of a factor as it stands."""
        codes, labels = Table(self.frame).levels(expression)
        ordered = bool(getattr(expression.evaluate(self.frame).dtype, "ordered", False))
        if monotone and not ordered:
            raise RatewrightError(
                f"'{expression.label}' has no order, so it cannot be monotone. Give it as numbers, "
                "or as pd.Categorical(..., categories=[...], ordered=True)."
            )
        if len(labels) > MOST_AUTO_LEVELS:
            raise RatewrightError(
                f"'{expression.label}' has {len(labels):,} levels; auto(...) groups at most "
                f"{MOST_AUTO_LEVELS:,}. Use cred(...), or choose_territories for postcodes."
            )
        if self.model.missing == "level" and MISSING_LEVEL in labels:
            at = labels.index(MISSING_LEVEL)
            codes = np.where(codes == at, -1, codes - (codes > at))
            labels = labels[:at] + labels[at + 1 :]
        members = tuple((label,) for label in labels)
        return self._axis(expression, codes, None, members, ordered, monotone)

    def factor_axis(self, factor: Factor) -> Axis:
        """Take the levels of a factor, bands or groups that the user wrote."""
        levels = [level for level in factor.levels if level != MISSING_LEVEL]
        places = [levels.index(each) if each != MISSING_LEVEL else -1 for each in factor.levels]
        codes = np.array(places)[read_variable(factor, Table(self.frame)).codes]
        if factor.edges is not None:
            start = dict(zip(band_labels(factor.edges), (-np.inf, *factor.edges), strict=True))
            axis = self._axis(factor.expression, codes, tuple(map(start.get, levels)), (), True, 0)
        else:
            pooled: dict[str, list[str]] = {level: [] for level in levels}
            for value in Table(self.frame).levels(factor.expression)[1]:
                pooled.get(factor.groups.get(value, value), []).append(value)
            members = tuple(map(tuple, pooled.values()))
            axis = self._axis(factor.expression, codes, None, members, False, 0)
        asked = not isinstance(self.model.base, str) and any(
            is_named(factor, key) for key in self.model.base
        )
        base = places[factor.base] % axis.size if asked and factor.base is not None else None
        return replace(axis, written=factor.code, base=base)

    def _axis(
        self,
        expression: Expression,
        codes: Any,
        starts: Any,
        members: tuple[tuple[str, ...], ...],
        ordered: bool,
        monotone: int,
    ) -> Axis:
        known, has_missing = len(members if starts is None else starts), bool((codes < 0).any())
        codes = np.where(codes < 0, known, codes.astype(np.intp))
        size = known + has_missing
        first = np.zeros(size, dtype=np.intp)
        first[codes] = np.arange(len(codes))
        return Axis(
            name=expression.label,
            text=expression.text,
            starts=starts,
            members=members,
            has_missing=has_missing,
            ordered=ordered,
            monotone=monotone,
            codes=codes.astype(np.min_scalar_type(size)),
            claims=np.column_stack([np.bincount(codes, each, size) for each in self.claims]),
            exposure=np.bincount(codes, self.exposure, size).astype(float),
            examples=self.frame.iloc[first],
        )

    def auto_axes(self) -> dict[str, Axis]:
        """Give the axis of each ``auto`` variable, by name."""
        by_name: dict[str, list[Piece]] = {}
        for piece in parse_formula(self.model.formula).pieces.values():
            if piece.function == "auto":
                by_name.setdefault(piece.name, []).append(piece)
        axes = {}
        for name, pieces in by_name.items():
            ways = {each.options["monotone"] for each in pieces if "monotone" in each.options}
            if len(ways) > 1:
                raise RatewrightError(f"'{name}' cannot be both increasing and decreasing.")
            monotone = ("increasing" in ways) - ("decreasing" in ways)
            numeric = all(holds_numbers(each, self.frame) for each in pieces)
            make = self.number_axis if numeric else self.level_axis
            axis = make(pieces[0].expressions[0], monotone)
            asked = {} if isinstance(self.model.base, str) else self.model.base
            level = next((asked[key] for key in asked if is_named(pieces[0], key)), None)
            axes[name] = axis if level is None else replace(axis, base=_level_at(axis, level))
        return axes


def _level_at(axis: Axis, level: str) -> int:
    """Find the fine level that holds the value which ``base=`` names."""
    if level == MISSING_LEVEL and axis.has_missing:
        return axis.known
    if axis.starts is not None:
        if np.isnan(value := float(pd.to_numeric(level, errors="coerce"))):
            raise RatewrightError(
                f"base= names '{level}' of '{axis.name}', whose bands are yet to be chosen. Give "
                "a number: the band that holds it becomes the base."
            )
        return int(np.searchsorted(axis.starts, value, side="right")) - 1
    labels = [members[0] for members in axis.members]
    if level_label(level) not in labels:
        raise RatewrightError(
            f"The base level '{level}' of '{axis.name}' has no rows. {suggestion(level, labels)}"
        )
    return labels.index(level_label(level))
