"""Solve a fitted model again, with columns held at zero or on some of its rows, starting warm."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError, counted, noting
from ratewright.features.design import Term
from ratewright.features.products import Gram
from ratewright.models.engine.estimation import (
    UNBOUNDED,
    Estimate,
    Status,
    pose,
    set_up,
    solve,
)
from ratewright.models.engine.fitting import estimate_with
from ratewright.models.engine.likelihoods import Likelihood, NegativeBinomial, PowerVariance
from ratewright.models.engine.linear_algebra import aliased_columns
from ratewright.models.engine.sample import Sample
from ratewright.models.engine.solver import (
    NO_PENALTY,
    Penalty,
    Point,
    factorise,
    minimise,
    restart,
)
from ratewright.models.fit import Fit
from ratewright.models.glm import GLM
from ratewright.models.log_linear import LogLinear
from ratewright.models.selection.banding import AFTER_SELECTION
from ratewright.models.selection.sums import deviance_at
from ratewright.models.tobit import Tobit

#: The last step of a warm refit, on the link scale. The loss is good to far less than its square.
WARM_TOLERANCE = 1e-5
#: The models that the one solver fits; panel and two-stage fits have no such likelihood.
LIKELIHOOD_MODELS = (GLM, Tobit, LogLinear)


def check_fit(fit: object, needed_by: str) -> None:
    """Refuse anything but a fitted GLM, logistic or Tobit model."""
    if not (isinstance(fit, Fit) and isinstance(fit.model, LIKELIHOOD_MODELS)):
        raise RatewrightError(
            f"{needed_by} takes a fitted GLM, logistic, Tobit or log-linear model, as "
            f"model.fit(data) gives, not a {type(fit).__name__}."
        )


def likelihood_of(fit: Fit) -> Likelihood:
    """Give a fit's likelihood, with the Tweedie power as estimated."""
    likelihood = fit.model.likelihood
    if isinstance(likelihood, PowerVariance) and "power" in fit.statistics:
        return replace(likelihood, power=fit.statistics["power"])
    return likelihood


def dispersion_of(fit: Fit) -> float:
    """Give the divisor that makes a fall in deviance a likelihood ratio."""
    return float(fit.statistics["dispersion"]) if fit.model.has_dispersion else 1.0


def is_penalised(fit: Fit) -> bool:
    """Say whether anything but a ``cred`` term shrinks the fit's coefficients."""
    return fit.model.penalty is not None


def was_selected(fit: Fit) -> bool:
    """Say whether the fit's bands or terms were chosen from its own data."""
    return bool(fit.statistics.get("intervals") == AFTER_SELECTION)


def training_sample(fit: Fit, data: Any, *, keep_positions: bool = False) -> Sample:
    """Code a fit's own training rows again, in any order, refusing any other data."""
    remedy = "Give the table that the model was fitted on, unchanged."
    try:
        with noting(silently=True):  # the fit has already reported the rows that it left out
            sample = fit.model.sample(data, fit.design, keep_positions=keep_positions)
    except RatewrightError as error:
        problem = str(error).partition(" Correct the data")[0]
        raise RatewrightError(f"This is not the fit's training data. {problem} {remedy}") from None
    rows, deviance = fit.statistics["n_obs"], fit.statistics["deviance"]
    if sample.survey.rows != rows:
        raise RatewrightError(
            f"This is not the fit's training data: it has "
            f"{counted(sample.survey.rows, 'usable row')} and the fit had {rows:,}. {remedy}"
        )
    found = deviance_at(pose(sample, likelihood_of(fit)), sample.rows.layout.centred(fit.estimates))
    # The second part serves a fit so close that its deviance is rounding error.
    if (
        not abs(found - deviance)
        <= 1e-9 * abs(deviance)
        + 1e-10 * abs(np.nan_to_num(fit.statistics["null_deviance"], posinf=0))
        + 1e-12
    ):
        raise RatewrightError(
            f"This is not the fit's training data: the deviance on it is {found:,.10g}, and was "
            f"{deviance:,.10g} when fitted. {remedy}"
        )
    return sample


@dataclass(frozen=True, eq=False)
class Refit:
    """A model solved with some columns at zero.

    Attributes
    ----------
    parameters : ndarray
        For the sample's centred columns, then any log shape.
    loss : float
        Half the deviance, up to a constant that refits of one fit share.
    rank : int
        The coefficients estimated without shrinkage.
    correction : float
        What the Laplace approximation adds to the log-likelihood for ``cred`` terms.
    """

    parameters: Floats
    loss: float
    rank: int
    converged: bool = True
    correction: float = 0.0

    @classmethod
    def of(cls, estimate: Estimate) -> "Refit":
        """Take an estimate made from cold."""
        solution = estimate.solution
        return cls(
            solution.parameters,
            solution.loss,
            estimate.rank,
            estimate.converged,
            estimate.correction,
        )

    def ratio_to(self, larger: "Refit", dispersion: float) -> float:
        """Give twice the log-likelihood that a larger model gains."""
        return 2 * ((self.loss - larger.loss) / dispersion + larger.correction - self.correction)


@dataclass(frozen=True, eq=False)
class Refitter:
    """A fit with its training rows coded once, ready for many warm refits.

    Fixed relativities keep their values, as do theta and the Tweedie power. Tobit's sigma is
    estimated afresh. To search among terms, make one for the largest model and call `without`.
    """

    fit: Fit
    sample: Sample

    @classmethod
    def of(cls, fit: Fit, data: Any, *, keep_positions: bool = False) -> "Refitter":
        """Check that the data is the training data, and code it."""
        return cls(fit, training_sample(fit, data, keep_positions=keep_positions))

    @cached_property
    def problem(self) -> Any:
        """The fit's likelihood on the coded rows."""
        return pose(self.sample, likelihood_of(self.fit))

    @cached_property
    def parameters(self) -> Floats:
        """The fit's estimates, for the sample's centred columns."""
        return self.sample.rows.layout.centred(self.fit.estimates)

    @cached_property
    def point(self) -> Point:
        """The fit's own parameters, with the loss and the observed information there."""
        return self.problem.evaluate(self.parameters, "observed")  # type: ignore[no-any-return]

    @cached_property
    def held(self) -> dict[int, float]:
        """The value of each parameter that no refit moves, by position."""
        fixed = self.fit.statuses == Status.FIXED
        fixed[-1] |= isinstance(self.problem.likelihood, NegativeBinomial)
        return {int(at): float(self.fit.estimates[at]) for at in np.flatnonzero(fixed)}

    @cached_property
    def shrunk(self) -> Any:
        """Mark the columns of the ``cred`` terms whose variance is not zero."""
        live = (term for term in self.fit.design.terms if self.fit.variances.get(term.name))
        return self.columns(live)

    @cached_property
    def penalty(self) -> Penalty:
        """The shrinkage of the ``cred`` terms, at the fit's variances."""
        ridge = np.zeros(self.problem.size)
        for term in self.fit.design.terms:
            if variance := self.fit.variances.get(term.name):
                ridge[term.columns] = dispersion_of(self.fit) / variance
        return Penalty(ridge) if ridge.any() else NO_PENALTY

    @cached_property
    def whole(self) -> Refit:
        """The fit itself."""
        point, statistics = self.point, self.fit.statistics
        correction = self._correction(point.parameters, self._information, self.shrunk)
        return Refit(
            point.parameters, point.loss, statistics["rank"], statistics["converged"], correction
        )

    @property
    def _information(self) -> Gram:
        assert self.point.information is not None
        return self.point.information

    def columns(self, terms: Iterable[Term]) -> Any:
        """Mark the parameters of some terms, other than those held at fixed values."""
        marks = np.zeros(self.problem.size, dtype=bool)
        for term in terms:
            marks[term.columns] = True
        marks[list(self.held)] = False
        return marks

    def without(
        self, terms: Iterable[Term], *, near: Refit | None = None, hold_variances: bool = False
    ) -> Refit:
        """Refit with the terms' columns at zero. A column that they made aliased comes back.

        Parameters
        ----------
        near : Refit, optional
            An earlier refit to start from, if it is more alike than the whole fit.
        hold_variances : bool
            Keep the variances of ``cred`` terms as fitted, which is many times quicker. It is
            the only way to leave out a ``cred`` term without coding the rows again.
        """
        dropped = self.columns(terms)
        held = self.held | dict.fromkeys(np.flatnonzero(dropped).tolist(), 0.0)
        if self.fit.variances and not hold_variances:
            if (dropped & (self.fit.statuses == Status.SHRUNK)).any():
                raise ValueError("Leaving out a cred term needs hold_variances=True.")
            with noting(silently=True):
                return Refit.of(estimate_with(self.sample, self.problem.likelihood, held))
        dead = (self.fit.statuses == Status.SHRUNK) & ~self.shrunk
        held |= dict.fromkeys(np.flatnonzero(dead).tolist(), 0.0)
        return self._warm(held, near or self.whole) or self._cold(held)

    def _warm(self, held: Mapping[int, float], near: Refit) -> Refit | None:
        """Start from the quadratic approximation; None where that cannot be trusted."""
        statuses, information = self.fit.statuses, self._information
        free, parameters = np.ones(self.problem.size, dtype=bool), near.parameters.copy()
        free[list(held)], parameters[list(held)] = False, list(held.values())
        if np.isin(statuses, UNBOUNDED).any() or not free.any():
            return None
        if (statuses == Status.ALIASED).any():
            aliased = aliased_columns(
                self._expected_information, free & ~self.shrunk, self.fit.design.precedence
            )
            free, parameters = free & ~aliased, np.where(aliased, 0.0, parameters)
        curved = self.penalty.curved(information)
        try:
            _, factorisation, damped = factorise(curved, free, curved)
        except RatewrightError:
            return None
        parameters += factorisation.solve(curved.times(near.parameters - parameters))
        start = restart(self.problem, parameters, information)
        if damped or not np.isfinite(start.loss):
            return None
        shrunk = free & self.shrunk
        solution = minimise(
            self.problem,
            start,
            free,
            self.penalty,
            tolerance=WARM_TOLERANCE,
            exact_information=False,
        )
        if solution.drift is not None:
            return None
        if shrunk.any():
            information = self.problem.evaluate(solution.parameters, "observed").information
        rank = int((free & ~shrunk)[: self.fit.design.width].sum())
        correction = self._correction(solution.parameters, information, shrunk)
        return Refit(solution.parameters, solution.loss, rank, True, correction)

    @cached_property
    def _expected_information(self) -> Gram:
        return self.problem.evaluate(self.point.parameters, "expected").information  # type: ignore[no-any-return]

    def _cold(self, held: Mapping[int, float]) -> Refit:
        setup = set_up(self.sample, self.problem, held)
        if not setup.free.any():
            unbounded = int(np.isin(setup.statuses, UNBOUNDED).sum())
            return Refit(setup.start.parameters, setup.start.loss, unbounded)
        estimate = solve(setup, self.penalty)
        correction = self._correction(
            estimate.parameters, estimate.solution.information, setup.free & self.shrunk
        )
        return replace(Refit.of(estimate), correction=correction)

    def _correction(self, parameters: Floats, information: Gram, shrunk: Any) -> float:
        ridge = self.penalty.ridge
        if ridge is None or not shrunk.any():
            return 0.0
        curved = self.penalty.curved(information)
        determinant = factorise(curved, shrunk, curved)[1].log_determinant()
        squares = ridge @ parameters**2 / dispersion_of(self.fit)
        return -0.5 * float(squares + determinant - np.log(ridge[shrunk]).sum())
