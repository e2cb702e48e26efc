"""A fitted model: summaries of the training rows, never the rows themselves."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from ratewright.data.arguments import probability
from ratewright.data.columns import Floats, as_frame, check_numbers, name_rows
from ratewright.errors import check_choice, listed, warn
from ratewright.features.coding import code_frame
from ratewright.features.design import Design, Term
from ratewright.features.expressions import Expression
from ratewright.features.partitions import is_dask
from ratewright.features.reading import (
    Table,
    Unseen,
    check_blank_free,
    finite_numbers,
    required_columns,
)
from ratewright.features.variables import Factor
from ratewright.formatting import Format
from ratewright.models import relativities as tables
from ratewright.models.engine.estimation import Status
from ratewright.models.engine.linear_algebra import Covariance
from ratewright.models.engine.outcomes import Exclusion
from ratewright.results import Result

if TYPE_CHECKING:
    from ratewright.models.effects.marginal import MarginalEffects
    from ratewright.models.model import Model


class Fit(Result):
    """What every fitted model offers.

    Attributes
    ----------
    model : Model
        The specification.
    design : Design
        The terms, with their levels, bases, edges and knots.
    estimates : ndarray
        The coefficients that predictions use, then any log shape: 0 where aliased, and a very
        large number where there is no finite estimate. `coefficients` is the table to read.
    statuses : ndarray
        A `Status` for each of them.
    roles : mapping
        The expressions for exposure, weights, offset and bounds.
    variances : mapping
        The variance of each ``cred`` term, on the link scale.
    exclusions : tuple of Exclusion
        The rows left out, by reason.
    warnings : tuple of str
        Every warning that the fit gave.
    event : str or None
        For a yes/no response, the answer whose chance is modelled.
    selection : Result or None
        How ``auto(...)`` bands or a penalty's strength were chosen. It is not saved.
    """

    model: "Model[Any]"
    design: Design
    estimates: Floats
    statuses: Any
    covariance: Covariance
    statistics: Mapping[str, Any]
    tallies: Mapping[str, Floats]
    curves: Mapping[str, Floats]
    roles: Mapping[str, Expression]
    credibility: Floats | None = None
    variances: Mapping[str, float] = field(default_factory=dict)
    exclusions: tuple[Exclusion, ...] = ()
    warnings: tuple[str, ...] = ()
    event: str | None = None
    selection: Result | None = None

    formats: ClassVar[Mapping[str, Format]] = {"exposure": "amount"}

    @property
    def title(self) -> str:  # type: ignore[override]
        """The kind of model and its response."""
        return f"{self.model.description} of {self.design.formula.response.label}"

    @property
    def stats(self) -> pd.Series:
        """``n_obs``, ``df_residual``, ``dispersion``, ``deviance``, ``aic`` and the rest.

        Read one as ``stats["aic"]`` or ``stats.aic``. They follow R's conventions.
        """
        return pd.Series(self.statistics, dtype=object)

    @property
    def measure(self) -> str:
        """What `relativities` holds: a relativity, odds ratio, hazard ratio or difference."""
        return self.model.measure

    @property
    def is_multiplicative(self) -> bool:
        """Whether the predicted rate is a base rate times a factor for each term."""
        return False

    @property
    def intercept(self) -> float:
        """The linear predictor when every term is zero."""
        return float(self.estimates[0]) if self.design.intercept else 0.0

    @property
    def _degrees_for_tests(self) -> float:
        """The degrees of freedom of t, or infinity where tests are normal."""
        return float(self.statistics["df_residual"]) if self.model.has_dispersion else np.inf

    def _p_values(self, scores: Any) -> Any:
        """Give the two-sided p-values of estimates over their standard errors."""
        degrees, below = self._degrees_for_tests, -np.abs(scores)
        return 2 * (special.ndtr(below) if degrees == np.inf else special.stdtr(degrees, below))

    def critical_value(self, confidence: float = 0.95) -> float:
        """Give the standard errors on each side of an interval, by t or by the normal."""
        tail, degrees = (1 + probability(confidence, "confidence")) / 2, self._degrees_for_tests
        return float(special.ndtri(tail) if degrees == np.inf else special.stdtrit(degrees, tail))

    @property
    def coefficients(self) -> pd.DataFrame:
        """``estimate``, ``std_error``, ``lower``, ``upper`` (95%), ``p_value``, on the link scale.

        Indexed by patsy's column names. An aliased column is NaN; one with no finite estimate is
        infinite; a fixed one has no error.
        """
        width = self.design.width
        statuses = self.statuses[:width]
        estimate = np.select(
            [
                np.isin(statuses, (Status.ALIASED, Status.UNDETERMINED)),
                statuses == Status.FALLS,
                statuses == Status.RISES,
            ],
            [np.nan, -np.inf, np.inf],
            self.estimates[:width],
        )
        known = np.isin(statuses, (Status.ESTIMATED, Status.SHRUNK))
        with np.errstate(all="ignore"):
            error = np.where(known, np.sqrt(self.covariance.variances[:width]), np.nan)
            score = np.where(statuses == Status.ESTIMATED, estimate / error, np.nan)
        margin = self.critical_value() * error
        columns = {
            "estimate": estimate,
            "std_error": error,
            "lower": estimate - margin,
            "upper": estimate + margin,
            "p_value": self._p_values(score),
        }
        return pd.DataFrame(columns, index=self.design.column_names)

    def covariance_matrix(self) -> pd.DataFrame:
        """Give the covariance of the coefficients; NaN for those without a standard error."""
        names, known = self.design.column_names, self.coefficients["std_error"].notna().to_numpy()
        whole = self.covariance.dense()[: len(names), : len(names)]
        return pd.DataFrame(np.where(np.outer(known, known), whole, np.nan), names, names)

    def relativities(self, confidence: float = 0.95) -> pd.DataFrame:
        """Give a row for each level of each term, with the base at 1.

        Returns
        -------
        DataFrame
            ``variable``, ``level``; ``relativity``, exp(coefficient), with ``lower`` and ``upper``;
            the level's ``exposure`` (weights or rows where there is none); its mean ``observed``
            and ``fitted`` response per unit of exposure; ``credibility``, for ``cred`` terms; and
            ``status``. A slope has one row, ``per unit``. An interaction's rows multiply the main
            effects. Where the model is not multiplicative, ``status`` says what the figure is: an
            ``odds ratio``, a ``hazard ratio``, or a ``difference`` on the link scale with base 0.
        """
        return tables.relativities(self, confidence)

    def curve(self, column: str, confidence: float = 0.95) -> pd.DataFrame:
        """Give the relativity along a numeric column, all its continuous main effects together.

        There is a row for each of up to 25 runs of about equal exposure, at the run's mean
        ``value``; the other columns are those of `relativities`.
        """
        return tables.curve(self, str(column), confidence)

    def effect(self, term: Term | str, data: Any) -> Floats:
        """Give one term's part of the linear predictor for each row."""
        term = term if isinstance(term, Term) else self.design.term(str(term))
        return code_frame(self.design, as_frame(data), terms=[term]).times(self.estimates)

    def predict(self, data: Any, kind: str = "response", *, unseen: Unseen = "error") -> Any:
        """Predict for each row.

        Parameters
        ----------
        data : DataFrame
            A Dask DataFrame gives a lazy Dask Series.
        kind : str
            See the class of the fit.
        unseen : {"error", "base"}
            What to do with a level that the model was not fitted on.

        Returns
        -------
        Series
            On the index of `data`. With ``missing="drop"``, a row with a blank gets NaN.
        """
        check_choice("kind", kind, self.kinds)
        roles = self.kinds[kind]
        return self._per_row(data, kind, roles, unseen, lambda *given: self._predict(kind, *given))

    def marginal_effects(
        self,
        data: Any,
        kind: str | Sequence[str] | None = None,
        *,
        average: bool = True,
        variables: str | Sequence[str] | None = None,
        weights: str | float | None = None,
        confidence: float = 0.95,
        unseen: Unseen = "error",
    ) -> "MarginalEffects":
        """Give each variable's effect on a prediction, per unit of exposure, with its error.

        A factor's effect is the change from its base to each level. A number's is the derivative
        through every term that uses it, in the raw column's units. Offsets and bounds stay put.

        Parameters
        ----------
        data : DataFrame
            The rows at which to work out the effects.
        kind : str or sequence of str, optional
            Kinds of `predict`. By default ``response``; for Tobit also ``latent``,
            ``conditional`` and ``uncensored_probability``.
        average : bool
            Average the effects over the rows, or give each row's own.
        variables : str or sequence of str, optional
            By default, all of them.
        weights : str or 1, optional
            What the average is weighted by; by default the fit's exposure times its weights.
        """
        from ratewright.models.effects.marginal import marginal_effects

        kinds = self.effect_kinds if kind is None else list(map(str, np.atleast_1d(kind)))
        return marginal_effects(self, data, kinds, average, variables, weights, confidence, unseen)

    #: The kinds of prediction that `marginal_effects` gives unless it is told.
    effect_kinds: ClassVar[Sequence[str]] = ("response",)

    #: Each kind of prediction, with the roles that it reads.
    kinds: ClassVar[Mapping[str, Collection[str]]] = {}

    @abstractmethod
    def _predict(self, kind: str, predictor: Floats, frame: pd.DataFrame) -> Floats:
        """Turn linear predictors into one kind of prediction."""

    def _per_row(
        self,
        data: Any,
        name: str,
        roles: Collection[str],
        unseen: Unseen,
        finish: Callable[[Floats, pd.DataFrame], Floats],
    ) -> Any:
        """Work out the linear predictor, the offset and exposure too if `roles` has them."""
        check_choice("unseen", unseen, ("error", "base"))
        if is_dask(data):
            return data.map_partitions(
                lambda part: self._per_row(part, name, roles, unseen, finish), meta=(name, float)
            )
        frame = as_frame(data)
        table, values = Table(frame), np.full(len(frame), np.nan)
        applied = {
            role: self.roles[role]
            for role in ("offset", "exposure")
            if role in roles and role in self.roles
        }
        factors = [code for code, each in self.design.variables.items() if isinstance(each, Factor)]
        needed = required_columns(
            self.design.formula.pieces, frame, self.model.missing == "level", factors
        )
        needed += [column for each in applied.values() for column in each.unguarded_columns]
        rows: Any = slice(None)
        if self.model.missing != "drop":
            check_blank_free(table, needed, "Fill it in or remove those rows.")
        elif blanks := table.blanks(needed):
            rows = ~np.logical_or.reduce(list(blanks.values()))
            warn(f"No prediction for {name_rows(frame.index, ~rows)}, blank in {listed(blanks)}.")
            table = Table(frame[rows])
        predictor = code_frame(self.design, table, unseen=unseen).times(self.estimates)
        if "offset" in applied:
            predictor += finite_numbers(applied["offset"], table.frame)
        with np.errstate(over="ignore"):
            values[rows] = finish(predictor, table.frame)
        if "exposure" in applied:
            exposure, what = applied["exposure"], f"The exposure '{applied['exposure'].label}'"
            check_numbers(
                amounts := exposure.numbers(table.frame),
                table.frame.index,
                what,
                sign="non-negative",
            )
            values[rows] *= amounts
        if (overflowed := np.isinf(values)).any():
            warn(
                f"The prediction is infinite in {name_rows(frame.index, overflowed)}. "
                "Look there for a number far outside the range that was fitted."
            )
        return pd.Series(values, index=frame.index, name=name)

    def figures(self) -> dict[str, Any]:
        """Give the specification and the main statistics."""
        figures: dict[str, Any] = {"formula": self.model.formula, "event": self.event}
        figures |= {role: expression.label for role, expression in self.roles.items()}
        figures |= {f"variance of {name}": value for name, value in self.variances.items()}
        hidden = ("rank", "df_null", "iterations", "pearson_chi2", "aic_parameters")
        figures |= {name: value for name, value in self.statistics.items() if name not in hidden}
        return {name: value for name, value in figures.items() if not pd.isna(value)}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the relativities and the coefficients."""
        return {
            "relativities": self.relativities(),
            "coefficients": self.coefficients.rename_axis("column"),
        }
