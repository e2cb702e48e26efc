"""What every model specification shares: its options, and the steps from data to a fit."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from ratewright.data.arguments import number
from ratewright.data.columns import Floats, as_frame
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, check_choice, check_options, noting, warn
from ratewright.features.design import Design
from ratewright.features.expressions import Expression
from ratewright.features.formula import parse_formula
from ratewright.features.learning import Choices
from ratewright.features.partitions import is_dask, single_threaded_blas
from ratewright.models.engine.covariance import covariance_of, kind_of_covariance
from ratewright.models.engine.estimation import Estimate
from ratewright.models.engine.fitting import estimate_with
from ratewright.models.engine.likelihoods import Likelihood
from ratewright.models.engine.linear_algebra import Covariance
from ratewright.models.engine.outcomes import BOUNDS, Outcome, Recipe
from ratewright.models.engine.sample import Sample, take_sample
from ratewright.models.engine.summary import Summary, summarise
from ratewright.models.findings import warn_of_findings
from ratewright.models.fit import Fit
from ratewright.models.fixed import held_coefficients, levels_off_base, tidy_fixed
from ratewright.models.penalties import as_penalty
from ratewright.models.selection.penalised import PenalisedEstimate, estimate_penalised

FitType = TypeVar("FitType", bound=Fit, covariant=True)


@dataclass(frozen=True)
class Model(ABC, Generic[FitType]):
    """An immutable specification; `fit` returns a separate fit."""

    formula: str
    _: KW_ONLY
    weights: str | None = None
    offset: str | None = None
    base: str | Mapping[str, Any] = "largest"
    missing: str = "error"
    fixed: Any = None
    penalty: Any = None

    #: The options that name a column or an expression.
    role_names: ClassVar[tuple[str, ...]] = ("weights", "offset")
    fit_type: ClassVar[type[Fit]]

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        """Refuse a misspelt option with the nearest real one."""
        if "data" in options or any(hasattr(it, "columns") for it in arguments):
            raise RatewrightError(f"The data goes to fit: {cls.__name__}(formula, ...).fit(data).")
        check_options(cls.__name__, options, [each.name for each in fields(cls) if each.init])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        parse_formula(self.formula)
        check_choice("missing", self.missing, ("error", "drop", "level"))
        if isinstance(self.base, Mapping):
            self._set("base", {str(name): level_label(level) for name, level in self.base.items()})
        else:
            check_choice("base", self.base, ("largest", "first"))
        if self.fixed is not None:
            self._set("fixed", tidy_fixed(self.fixed, self.measure != "difference"))
        if self.penalty is not None:
            self._set("penalty", as_penalty(self.penalty))
        for role in self.role_names:
            value = getattr(self, role)
            if isinstance(value, int | float | np.number):
                endless = role in BOUNDS and np.isinf(value)
                self._set(role, float(value) if endless else number(value, role))
            elif value is not None and not isinstance(value, str):
                raise RatewrightError(
                    f"{role}= takes a column's name or an expression as text, not "
                    f"{type(value).__name__}. Put the values in a column of the data."
                )

    def _set(self, option: str, value: Any) -> None:
        object.__setattr__(self, option, value)

    def options(self) -> dict[str, Any]:
        """Give the keywords that would make this model again."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.init}

    def replace(self, **changes: Any) -> Self:
        """Give the same model with some options changed, such as ``formula=``."""
        return type(self)(**self.options() | changes)

    @property
    @abstractmethod
    def description(self) -> str:
        """The kind of model, in words."""

    @property
    @abstractmethod
    def likelihood(self) -> Likelihood:
        """The likelihood, with a stand-in for any power still to be estimated."""

    @property
    def measure(self) -> str:
        """What the exponential of a coefficient is, or ``difference`` if it means nothing."""
        return self.likelihood.link.measure

    @property
    def has_dispersion(self) -> bool:
        """Whether a dispersion is estimated, so that tests use t."""
        return self.likelihood.has_dispersion

    @property
    def has_auto(self) -> bool:
        """Whether the formula leaves some bands or groups for the data to choose."""
        return any(it.function == "auto" for it in parse_formula(self.formula).pieces.values())

    @property
    def takes_events(self) -> bool:
        """Whether the response may be Yes/No."""
        return False

    @abstractmethod
    def check_outcome(
        self, roles: Mapping[str, Expression], rows: Outcome, frame: pd.DataFrame
    ) -> Outcome:
        """Refuse a response that the model cannot have, and put it on the modelled scale."""

    @abstractmethod
    def describe_fit(
        self, sample: Sample, estimate: Estimate, summary: Summary
    ) -> tuple[float, dict[str, Any]]:
        """Give what multiplies the inverse information, and the statistics."""

    def compare_rows(self, predictor: Floats, rows: Outcome, shape: float) -> tuple[Floats, Floats]:
        """Give each row's observed and fitted value, per unit of exposure."""
        return rows.response, self.likelihood.means(predictor)

    def shape_statistics(self, estimate: Estimate, covariance: Covariance) -> dict[str, Any]:
        """Give the statistics that need the covariance."""
        return {}

    def sample(
        self,
        data: Any,
        design: Design | None = None,
        *,
        cluster: str | None = None,
        keep_positions: bool = False,
        centre: bool = True,
    ) -> Sample:
        """Check and code data for this model, by a fit's design or by one learned from the data."""
        if self.has_auto:
            raise RatewrightError(
                "The bands of auto(...) are yet to be chosen. Use model.fit(data).model, whose "
                "formula has them."
            )
        data = data if is_dask(data) else as_frame(data)
        given = {role: getattr(self, role) for role in self.role_names} | {"cluster": cluster}
        roles = {
            role: Expression.resolve(value, data.columns)
            if isinstance(value, str)
            else Expression(repr(value))
            for role, value in given.items()
            if value is not None and value not in (np.inf, -np.inf)
        }
        recipe = Recipe(
            parse_formula(self.formula),
            roles,
            self.missing,
            self.takes_events,
            partial(self.check_outcome, roles),
            self.likelihood.pulls,
            keep_positions,
        )
        held = levels_off_base(self.fixed or {}, self.measure != "difference")
        choices = Choices(self.base, self.missing == "level", held)
        return take_sample(recipe, data, design or choices, centre=centre)

    def held(self, design: Design) -> dict[int, float]:
        """Give the value of each coefficient that ``fixed=`` holds, by position."""
        return held_coefficients(design, self.fixed or {}, self.measure != "difference")

    def estimate(self, sample: Sample) -> Estimate:
        """Solve the model on a sample."""
        if self.penalty is not None:
            return estimate_penalised(self, sample)
        return estimate_with(sample, self.likelihood, self.held(sample.design))

    def fit(
        self, data: Any, covariance: str = "model", cluster: str | None = None, **unknown: Any
    ) -> FitType:
        """Fit the model by maximum likelihood.

        Parameters
        ----------
        data : DataFrame
            A pandas, Polars, Arrow or Dask table. It is not changed, and not kept.
        covariance : {"model", "HC0", "HC1"}
            The model's own standard errors, or sandwich errors without and with ``n / (n - k)``.
        cluster : str, optional
            A column whose rows may be correlated, such as the policy. It gives CR1 errors, or CR0
            (no small-sample factor) with ``covariance="CR0"``.
        **unknown
            For a formula with ``auto(...)``: ``seed``, ``folds`` and the rest of `choose_bands`.
        """
        for option in set(unknown) & set(self.options()):
            raise RatewrightError(f"Give {option}= to {type(self).__name__}(...), not to fit().")
        if not self.has_auto:
            check_options("fit", unknown, ("covariance", "cluster"))
        covariance = kind_of_covariance(covariance, cluster)
        if self.penalty is not None and covariance.startswith("HC"):
            raise RatewrightError("A penalised fit has no standard errors. Leave out covariance=.")
        if self.has_auto:
            from ratewright.models.selection.banding import fit_auto

            return fit_auto(self, data, covariance, cluster, **unknown)
        with noting() as notes, single_threaded_blas():
            sample = self.sample(data, cluster=cluster)
            fit = self.conclude(sample, self.estimate(sample), covariance)
        return replace(fit, warnings=tuple(notes))

    def conclude(self, sample: Sample, estimate: Estimate, covariance: str = "model") -> FitType:
        """Make the fit from a solved sample."""
        design, rows = sample.design, sample.survey.rows
        warn_of_findings(design, estimate)
        summary = summarise(sample, estimate, self.compare_rows)
        with np.errstate(all="ignore"):
            scale, own = self.describe_fit(sample, estimate, summary)
        if np.isnan(scale):
            warn(
                f"The model has as many coefficients as rows ({rows:,}), so its dispersion and "
                "standard errors cannot be estimated. Use fewer terms."
            )
        if isinstance(estimate, PenalisedEstimate):
            matrix, clusters, covariance = estimate.no_covariance(), None, "none"
            own = estimate.restate(own)
        else:
            matrix, clusters = covariance_of(estimate, covariance, scale, rows)
        statistics = {"n_obs": rows, "rank": estimate.rank, **own}
        statistics["aic"] = -2 * own["log_likelihood"] + 2 * own["aic_parameters"]
        statistics["bic"] = -2 * own["log_likelihood"] + np.log(rows) * own["aic_parameters"]
        statistics |= self.shape_statistics(estimate, matrix)
        statistics |= {"covariance": covariance} | ({"n_clusters": clusters} if clusters else {})
        statistics |= {"converged": estimate.converged, "iterations": estimate.solution.iterations}
        fit: Any = self.fit_type(
            model=self,
            design=design,
            estimates=sample.rows.layout.uncentred(estimate.parameters),
            statuses=estimate.statuses,
            covariance=matrix,
            statistics={
                k: v.item() if isinstance(v, np.generic) else v for k, v in statistics.items()
            },
            tallies=summary.tallies,
            curves=summary.curves,
            roles=sample.roles,
            credibility=estimate.credibility,
            variances=estimate.variances,
            exclusions=sample.exclusions,
            event=sample.event or ("1" if self.takes_events else None),
            selection=estimate.path if isinstance(estimate, PenalisedEstimate) else None,
        )
        return fit  # type: ignore[no-any-return]
