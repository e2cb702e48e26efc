"""What claimants and adjusters do: fitted or stated models, and the doubt in their coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, as_events, check_numbers, find_column, refuse_rows
from ratewright.errors import RatewrightError, warn
from ratewright.features.coding import code_frame
from ratewright.features.reading import Table, check_blank_free, finite_numbers, required_columns
from ratewright.formatting import is_number
from ratewright.lines.injury.claimants import Claimants, Positions, resolved
from ratewright.lines.injury.options import Options
from ratewright.lines.injury.stated import Stated
from ratewright.models import GLMFit, LogLinearFit, TobitFit
from ratewright.models.engine.estimation import UNBOUNDED
from ratewright.models.engine.links import LINKS

#: By role, an error drawn for a model's coefficients, with that of log sigma last.
Errors = Mapping[str, Floats]
#: Some claimants' chances or median amounts, at any such errors.
Scores = Callable[[Errors], Floats]

_CHANCES = ("filing", "crossing")


@dataclass(frozen=True, kw_only=True, eq=False)
class Behaviour(Options):
    """The models through which claimants pass.

    Parameters
    ----------
    filing : fit, Stated, str or float
        The chance that an eligible claimant brings a BI claim: a logistic model, a column, or one
        number.
    compensation : fit, Stated or str
        What a claim is worth, PIP and BI together, before any limit: a lognormal `Tobit` fit, a
        `LogLinear` fit (its errors taken as normal), a stated model with its sigma, or a column of
        known amounts.
    reduce_for_fault : bool
        Multiply compensation by one less the claimant's share of fault. Leave it off if the model
        has fault among its terms, or was fitted to awards already reduced.
    medical : fit or Stated, optional
        A model of the logarithm of medical charges. When a scenario changes its variables, each
        claimant's own charges move in proportion to the prediction.
    crossing : fit or Stated, optional
        A logistic model of charges reaching `crossing_threshold`, in the sample's money, among
        those who meet `crossing_among`. When a scenario changes its variables, claimants change
        sides as often as the change in the chance requires.
    """

    filing: Any
    compensation: Any
    reduce_for_fault: bool = False
    medical: Any = None
    crossing: Any = None
    crossing_threshold: float | None = None
    crossing_among: str | None = None

    def __post_init__(self) -> None:
        self._check_switches("reduce_for_fault")
        self._check_number("crossing_threshold", above=0)
        if (self.crossing is None) != (self.crossing_threshold is None):
            raise RatewrightError(
                "Give crossing and crossing_threshold together: the model holds only for the "
                "threshold on which it was fitted."
            )
        self.scorers  # noqa: B018 - refuses a model of the wrong kind now, not at pricing

    @cached_property
    def scorers(self) -> "Mapping[str, Scorer]":
        """The models by role, behind one interface."""
        optional = [role for role in ("medical", "crossing") if getattr(self, role) is not None]
        roles = ("filing", "compensation", *optional)
        return {role: _scorer(role, getattr(self, role)) for role in roles}


@dataclass(frozen=True, eq=False)
class Scorer(ABC):
    """A model in one role."""

    role: str
    model: Any

    @abstractmethod
    def columns(self, headers: Any) -> list[str]:
        """Give the columns that it reads."""

    @abstractmethod
    def _scores(self, frame: pd.DataFrame) -> Scores: ...

    @property
    def is_exact(self) -> bool:
        """Whether nothing is known of the error in its coefficients."""
        return True

    def draw_error(self, random: np.random.Generator) -> Floats:
        """Draw an error of the coefficients, then of log sigma, from their covariance."""
        return np.zeros(1)

    def sigma(self, errors: Errors) -> float:
        """Give the standard deviation of the logarithm of an amount."""
        return 0.0

    def scores(self, claimants: Claimants, rows: Positions) -> Scores:
        """Score some claimants only: a logarithm may be undefined for the others."""
        if not len(rows):
            return lambda errors: np.zeros(0)
        if (key := (self, rows.tobytes())) not in claimants.scored:
            try:
                frame = claimants.frame
                used = {find_column(frame, it).name: None for it in self.columns(frame.columns)}
                claimants.scored[key] = self._scores(frame[list(used)].take(rows))
            except RatewrightError as error:
                raise RatewrightError(f"In the {self.role} model: {error}") from None
        scores: Scores = claimants.scored[key]
        return scores


class _Known(Scorer):
    """A column, an expression or a number."""

    def columns(self, headers: Any) -> list[str]:
        return list(resolved(self.model, headers).columns)

    def _scores(self, frame: pd.DataFrame) -> Scores:
        values = as_events(resolved(self.model, frame.columns).evaluate(frame), self.model)[0]
        check_numbers(values, frame.index, f"'{self.model}'", sign="non-negative")
        if self.role in _CHANCES:
            refuse_rows(frame.index, values > 1, f"'{self.model}' is above 1", "Write 80% as 0.8.")
        return lambda errors: values


def _normal_draw(covariance: Floats, random: np.random.Generator) -> Floats:
    """Draw by way of the correlations, which keeps the digits of columns in unlike units."""
    errors = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.where(errors > 0, errors, 1.0)
    sizes, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray(errors * (axes @ (np.sqrt(sizes.clip(0)) * random.normal(size=len(sizes)))))


class _FromCoefficients(Scorer):
    model: Stated

    def columns(self, headers: Any) -> list[str]:
        return [name for term in self.model.expressions(headers) for name in term.columns]

    def _scores(self, frame: pd.DataFrame) -> Scores:
        terms, mean = self.model.terms(frame), LINKS[self.model.link].mean
        return lambda errors: mean((self.model.estimates + errors.get(self.role, 0.0)) @ terms)

    @property
    def is_exact(self) -> bool:
        return self.model.covariance is None

    def draw_error(self, random: np.random.Generator) -> Floats:
        return _normal_draw(self.model.covariance, random)

    def sigma(self, errors: Errors) -> float:
        return self.model.sigma or 0.0


class _FromFit(Scorer):
    def columns(self, headers: Any) -> list[str]:
        offset = self.model.roles.get("offset")
        return [*self.model.design.formula.columns, *(offset.columns if offset else ())]

    def _scores(self, frame: pd.DataFrame) -> Scores:
        fit = self.model
        mean = fit.model.likelihood.link.mean if self.role in _CHANCES else np.exp
        table, blank_is_level = Table(frame), fit.model.missing == "level"
        needed = required_columns(fit.design.formula.pieces, frame, blank_is_level)
        check_blank_free(table, needed, "Fill it in; no claimant is dropped.")
        coded = code_frame(fit.design, table)
        offset = finite_numbers(fit.roles["offset"], frame) if "offset" in fit.roles else 0.0
        predictor = coded.times(fit.estimates) + offset
        unbounded = np.isin(fit.statuses, UNBOUNDED)
        if unbounded.any() and coded.times(unbounded.astype(float)).any():
            warn(
                f"The {self.role} model has no finite estimate for some claimants, so neither "
                "their cost nor its interval can be relied on. Pool their levels and refit."
            )

        def at(errors: Errors) -> Floats:
            moved = coded.times(errors[self.role]) if self.role in errors else 0.0
            return np.asarray(mean(predictor + moved))

        return at

    @property
    def is_exact(self) -> bool:
        return not np.isfinite(self.model.covariance.variances).all()

    def draw_error(self, random: np.random.Generator) -> Floats:
        covariance = self.model.covariance
        error = np.zeros(covariance.size)
        error[covariance.narrow] = narrow = _normal_draw(covariance.matrix, random)
        if len(covariance.wide):
            own = random.normal(0, np.sqrt(covariance.noise))
            error[covariance.wide] = own - covariance.loadings @ narrow
        if isinstance(self.model, LogLinearFit):
            degrees = self.model.statistics["df_residual"]
            return np.append(error, np.log(degrees / random.chisquare(degrees)) / 2)
        return error

    def sigma(self, errors: Errors) -> float:
        error = errors[self.role][-1] if self.role in errors else 0.0
        return float(self.model.statistics["sigma"] * np.exp(error))


def _scorer(role: str, model: Any) -> Scorer:
    is_glm = isinstance(model, GLMFit)
    is_binomial = is_glm and model.model.family == "binomial"
    is_lognormal = isinstance(model, LogLinearFit) or (
        isinstance(model, TobitFit) and model.model.is_lognormal
    )
    if isinstance(model, Stated) and (model.link != "log") == (role in _CHANCES):
        if role == "compensation" and model.sigma is None:
            raise RatewrightError(
                "A stated model of compensation needs sigma: the mean and the bite of the limits "
                "both depend on it."
            )
        return _FromCoefficients(role, model)
    if role in ("filing", "compensation") and (isinstance(model, str) or is_number(model)):
        return _Known(role, str(model))
    if role in _CHANCES and is_binomial:
        return _FromFit(role, model)
    if role not in _CHANCES and (
        is_lognormal
        or (role == "medical" and is_glm and not is_binomial and model.is_multiplicative)
    ):
        if "exposure" in model.roles:
            raise RatewrightError(
                f"The {role} model must be of one claimant: fit without exposure."
            )
        return _FromFit(role, model)
    wanted = {
        "filing": "a Logistic fit, a Stated logit, a column or a number",
        "crossing": "a Logistic fit or a Stated logit",
        "compensation": "a lognormal Tobit fit, a LogLinear fit, a Stated log model or a column",
        "medical": "a LogLinear fit, a GLM fit with a log link or a Stated log model",
    }
    found = getattr(model, "title", None) if hasattr(model, "design") else type(model).__name__
    raise RatewrightError(f"{role}= takes {wanted[role]}, not this {found}.")
