"""What the solver needs of a likelihood, and the GLM families with R's statistics."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from ratewright.data.columns import Floats
from ratewright.models.engine.links import LOG_ROOT_TWO_PI, Link, mills_ratio
from ratewright.models.engine.outcomes import Outcome
from ratewright.models.engine.tweedie import saturated_log_density

Curvature = Literal["observed", "expected"]

_TINY = np.finfo(float).tiny
_LARGEST_LOG = 600.0


class RowTerms(NamedTuple):
    """The loss (minus the log-likelihood at dispersion 1, less a constant) and its derivatives.

    `score` and `curvature` are in the linear predictor. The others are for the logarithm of the
    shape (sigma or theta), where there is one.
    """

    loss: float
    score: Floats
    curvature: Floats
    shape_score: Any = None
    shape_cross: Any = None
    shape_curvature: float = 0.0


@dataclass(frozen=True)
class Likelihood(ABC):
    """What the solver and the statistics need to know of a model."""

    link: Link

    @property
    def has_shape(self) -> bool:
        """Whether a last parameter, the logarithm of a shape, is solved with the coefficients."""
        return False

    @property
    def is_linear(self) -> bool:
        """Whether the loss is linear in the response."""
        return not self.has_shape

    @property
    def has_dispersion(self) -> bool:
        """Whether a dispersion is estimated from the Pearson residuals."""
        return False

    @property
    def reported_curvature(self) -> Curvature:
        """The information behind standard errors; ``observed`` also where the two are equal."""
        return "expected"

    @property
    def far(self) -> float:
        """A coefficient so large that the rows of its level no longer bear on the others."""
        return self.link.far

    @abstractmethod
    def terms(self, predictor: Floats, rows: Outcome, shape: float, kind: Curvature) -> RowTerms:
        """Give the loss and its derivatives."""

    @abstractmethod
    def deviances(self, predictor: Floats, rows: Outcome, shape: float) -> Floats:
        """Give each row's deviance, before its weight."""

    def variances(self, predictor: Floats, rows: Outcome, shape: float) -> Floats:
        """Give each row's variance function, before its weight and the dispersion."""
        return np.ones(len(predictor))

    def saturated(self, rows: Outcome, shape: float, dispersion: float) -> float:
        """Give the log-likelihood at a mean equal to the response."""
        return 0.0

    def means(self, predictor: Floats) -> Floats:
        """Give the fitted value on the scale of the response as modelled."""
        return np.asarray(self.link.mean(predictor))

    def pulls(self, rows: Outcome) -> tuple[Any, Any]:
        """Mark the rows that keep an estimate from falling, and from rising, without limit."""
        return None, None


def _log_or_zero(values: Floats) -> Floats:
    """Give a logarithm that is finite at 0, for products in which it meets that 0."""
    return np.log(np.maximum(values, _TINY))


def _counts_and_repeats(rows: Outcome) -> tuple[Any, Any, Any]:
    """Give the rows that have claims: their counts, exposures and prior weights."""
    some = rows.rows(np.flatnonzero(rows.response > 0))
    exposure = 1.0 if some.exposure is None else some.exposure
    return some.response * exposure, exposure, some.weights() / exposure


@dataclass(frozen=True)
class PowerVariance(Likelihood):
    """Variance as a power of the mean: 0 normal, 1 Poisson, 2 gamma, 3 inverse Gaussian."""

    power: float
    quasi: bool = False

    @property
    def is_linear(self) -> bool:  # noqa: D102
        return self.power != 0  # the normal loss is kept as a square, for its precision

    @property
    def has_dispersion(self) -> bool:  # noqa: D102
        return self.power != 1 or self.quasi

    @property
    def reported_curvature(self) -> Curvature:  # noqa: D102
        canonical = (self.power, self.link.name) in ((1, "log"), (0, "identity"))
        return "observed" if canonical else "expected"

    @property
    def far(self) -> float:  # noqa: D102
        # A Tweedie zero's loss is mean^(2 - p), which fades slowly as p nears 2.
        return max(self.link.far, 35 / (2 - self.power)) if 1 < self.power < 2 else self.link.far

    def _shrink(self, logged: Floats) -> Floats:
        """Give ``mean^(1 - p)``, kept finite for the zeros of a level that has no losses."""
        exponent = (1 - self.power) * logged
        if self.power < 2:
            np.minimum(exponent, _LARGEST_LOG, out=exponent)
        return np.exp(exponent, out=exponent)

    def terms(self, predictor: Floats, rows: Outcome, shape: float, kind: Curvature) -> RowTerms:  # noqa: D102
        power, response = self.power, rows.response
        if power == 0:
            mean, slope = self.link.mean(predictor), self.link.slope(predictor)
            error = response - mean
            score, curvature = rows.weighted(error * slope), rows.weighted(slope * slope)
            if kind == "observed" and self.link.name == "log":
                curvature = curvature - score
            return RowTerms(0.5 * rows.total(error * error), score, curvature)
        logged = predictor if self.link.name == "log" else np.log(predictor)
        # With a log link the score is w y mu^(1-p) - w mu^(2-p): `actual` less `expected`.
        if power == 1:
            actual, expected = rows.weighted(response), rows.weighted(np.exp(logged))
            loss, observed = expected.sum() - np.dot(actual, logged), expected
        else:
            actual = rows.weighted(self._shrink(logged)) * response
            expected = rows.weights() if power == 2 else rows.weighted(np.exp((2 - power) * logged))
            growth = rows.total(logged) if power == 2 else expected.sum() / (2 - power)
            loss = growth - actual.sum() / (1 - power)
            observed = (2 - power) * expected + (power - 1) * actual
        score, curvature = actual - expected, observed if kind == "observed" else expected
        if self.link.name == "identity":
            curvature = (curvature + score if kind == "observed" else curvature) / predictor**2
            score = score / predictor
        return RowTerms(float(loss), score, curvature)

    def deviances(self, predictor: Floats, rows: Outcome, shape: float) -> Floats:  # noqa: D102
        power, response, mean = self.power, rows.response, self.means(predictor)
        if power == 0:
            return np.square(response - mean)
        logged = predictor if self.link.name == "log" else np.log(mean)
        if power == 1:
            half = response * (_log_or_zero(response) - logged - 1) + mean
        elif power == 2:
            half = response / mean - 1 - np.log(response) + logged
        elif power == 3:
            half = 0.5 * np.square(response / mean - 1) / response
        else:
            half = (
                np.exp((2 - power) * _log_or_zero(response))
                * (response > 0)
                / (1 - power)
                / (2 - power)
                - response * self._shrink(logged) / (1 - power)
                + np.exp((2 - power) * logged) / (2 - power)
            )
        return np.asarray(2 * half)

    def variances(self, predictor: Floats, rows: Outcome, shape: float) -> Floats:  # noqa: D102
        mean = self.means(predictor)
        # The variance of a level with no losses would underflow, and it is divided by.
        return mean if self.power == 1 else np.asarray(np.maximum(mean**self.power, 1e-300))

    def saturated(self, rows: Outcome, shape: float, dispersion: float) -> float:  # noqa: D102
        if self.power == 1:
            counts, _, repeats = _counts_and_repeats(rows)
            return float(repeats @ (counts * (np.log(counts) - 1) - special.gammaln(counts + 1)))
        weights = rows.weights()
        if self.power == 0:
            return float(np.sum(0.5 * np.log(weights / dispersion) - LOG_ROOT_TWO_PI))
        # R's gamma and inverse normal likelihoods count a row `weight` times.
        if self.power == 2:
            size = 1 / np.float64(dispersion)
            constant = size * (np.log(size) - 1) - special.gammaln(size)
            return rows.total(constant - np.log(rows.response))
        if self.power == 3:
            return -rows.total(0.5 * np.log(dispersion * rows.response**3) + LOG_ROOT_TWO_PI)
        some = rows.response > 0
        scale = dispersion / weights[some]
        return float(saturated_log_density(rows.response[some], scale, self.power).sum())

    def pulls(self, rows: Outcome) -> tuple[Any, Any]:  # noqa: D102
        zeros_allowed = self.link.name == "log" and self.power < 2
        return (rows.response > 0 if zeros_allowed else None), None


@dataclass(frozen=True)
class NegativeBinomial(Likelihood):
    """Counts with variance ``mean + mean**2 / theta`` and a log link; the shape is log theta."""

    @property
    def has_shape(self) -> bool:  # noqa: D102
        return True

    @staticmethod
    def _counts(predictor: Floats, rows: Outcome) -> tuple[Floats, Floats, Floats]:
        exposure = 1.0 if rows.exposure is None else rows.exposure
        return rows.response * exposure, np.exp(predictor) * exposure, rows.weights() / exposure

    def terms(self, predictor: Floats, rows: Outcome, shape: float, kind: Curvature) -> RowTerms:  # noqa: D102
        theta, (counts, mean, repeats) = np.exp(shape), self._counts(predictor, rows)
        share, spread = theta / (theta + mean), np.log1p(mean / theta)
        some = np.flatnonzero(counts > 0)
        rising, first, second = np.zeros((3, len(counts)))
        rising[some] = special.gammaln(counts[some]) - special.betaln(counts[some], theta)
        first[some] = special.digamma(counts[some] + theta) - special.digamma(theta)
        second[some] = special.zeta(2, counts[some] + theta) - special.zeta(2, theta)
        likelihood = rising + counts * (predictor - shape) - (counts + theta) * spread
        score = (counts - mean) * share
        shape_score = theta * (first - spread) - score
        shape_bend = shape_score + theta**2 * second + mean * share + score * share
        if kind == "expected":
            curvature, cross = mean * share, np.zeros(len(counts))
            corner = max(-(repeats @ shape_bend), 1e-3 * (repeats @ shape_score**2))
        else:
            curvature = mean * share * (counts + theta) / (mean + theta)
            cross, corner = -score * (1 - share), -(repeats @ shape_bend)
        return RowTerms(
            -float(repeats @ likelihood),
            repeats * score,
            repeats * curvature,
            repeats * shape_score,
            repeats * cross,
            float(corner),
        )

    def deviances(self, predictor: Floats, rows: Outcome, shape: float) -> Floats:  # noqa: D102
        theta, (counts, mean, _) = np.exp(shape), self._counts(predictor, rows)
        half = counts * (_log_or_zero(rows.response) - predictor)
        half -= (counts + theta) * np.log1p((counts - mean) / (mean + theta))
        return np.asarray(2 * half / (1.0 if rows.exposure is None else rows.exposure))

    def variances(self, predictor: Floats, rows: Outcome, shape: float) -> Floats:  # noqa: D102
        return np.asarray(
            np.exp(predictor) * (1 + self._counts(predictor, rows)[1] / np.exp(shape))
        )

    def saturated(self, rows: Outcome, shape: float, dispersion: float) -> float:  # noqa: D102
        theta, (counts, _, repeats) = np.exp(shape), _counts_and_repeats(rows)
        ways = -special.betaln(counts, theta) - np.log(counts)
        odds = counts * np.log(counts / theta) - (counts + theta) * np.log1p(counts / theta)
        return float(repeats @ (ways + odds))

    def pulls(self, rows: Outcome) -> tuple[Any, Any]:  # noqa: D102
        return rows.response > 0, None


@dataclass(frozen=True)
class Binomial(Likelihood):
    """A share of trials; the weight is the number of trials."""

    @property
    def reported_curvature(self) -> Curvature:  # noqa: D102
        return "observed" if self.link.name == "logit" else "expected"

    def _sides(self, predictor: Floats) -> tuple[Any, Any, Any, Any, Any]:
        """Give log p and log(1 - p), the sizes of their slopes, and p'' / p'."""
        if self.link.name == "probit":
            yes, no = special.log_ndtr(predictor), special.log_ndtr(-predictor)
            return yes, no, mills_ratio(predictor, yes), mills_ratio(predictor, no), -predictor
        hazard = np.exp(predictor)
        if self.link.name == "cloglog":
            yes = np.log(-np.expm1(-hazard))
            return yes, -hazard, np.exp(predictor - hazard - yes), hazard, 1 - hazard
        return predictor, np.log1p(-hazard), 1.0, hazard / (1 - hazard), 1.0

    def terms(self, predictor: Floats, rows: Outcome, shape: float, kind: Curvature) -> RowTerms:  # noqa: D102
        share = rows.response
        if self.link.name == "logit":
            tail = np.exp(-np.abs(predictor))
            larger = 1 / (1 + tail)
            smaller = tail * larger
            loss = rows.total(np.maximum(predictor, 0) - share * predictor - np.log(larger))
            error = np.where(predictor < 0, share - smaller, share - 1 + smaller)
            return RowTerms(loss, rows.weighted(error), rows.weighted(larger * smaller))
        yes, no, up, down, bend = self._sides(predictor)
        score = share * up - (1 - share) * down
        if kind == "expected":
            curvature = up * down
        else:
            curvature = share * up * (up - bend) + (1 - share) * down * (down + bend)
        loss = -rows.total(share * yes + (1 - share) * no)
        return RowTerms(loss, rows.weighted(score), rows.weighted(curvature))

    def _log_chances(self, predictor: Floats) -> tuple[Any, Any]:
        if self.link.name == "logit":
            spill = np.log1p(np.exp(-np.abs(predictor)))
            return np.minimum(predictor, 0) - spill, -np.maximum(predictor, 0) - spill
        return self._sides(predictor)[:2]

    def deviances(self, predictor: Floats, rows: Outcome, shape: float) -> Floats:  # noqa: D102
        share, (yes, no) = rows.response, self._log_chances(predictor)
        half = share * (_log_or_zero(share) - yes) + (1 - share) * (_log_or_zero(1 - share) - no)
        return np.asarray(2 * half)

    def variances(self, predictor: Floats, rows: Outcome, shape: float) -> Floats:  # noqa: D102
        return np.asarray(np.exp(np.add(*self._log_chances(predictor))))

    def saturated(self, rows: Outcome, shape: float, dispersion: float) -> float:  # noqa: D102
        mixed = rows.rows(np.flatnonzero((rows.response > 0) & (rows.response < 1)))
        share = mixed.response
        trials = mixed.weights() if mixed.exposure is None else mixed.exposure
        ways = -special.betaln(trials * share + 1, trials * (1 - share) + 1) - np.log1p(trials)
        return mixed.total(ways / trials + share * np.log(share) + (1 - share) * np.log1p(-share))

    def pulls(self, rows: Outcome) -> tuple[Any, Any]:  # noqa: D102
        return rows.response > 0, None if self.link.name == "log" else rows.response < 1
