"""Least squares on the logarithm of an amount, brought back to money by smearing."""

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, refuse_rows
from ratewright.features.expressions import Expression
from ratewright.features.formula import parse_formula
from ratewright.features.products import Rows
from ratewright.models.engine.estimation import Estimate
from ratewright.models.engine.likelihoods import Likelihood, PowerVariance
from ratewright.models.engine.links import LINKS
from ratewright.models.engine.outcomes import Outcome
from ratewright.models.engine.sample import Sample
from ratewright.models.engine.solver import linear_predictor
from ratewright.models.engine.summary import FITTED, Summary
from ratewright.models.findings import warn_if_logged_twice
from ratewright.models.fit import Fit
from ratewright.models.glm import GLM
from ratewright.models.model import Model


class LogLinearFit(Fit):
    """A fitted `LogLinear` model. ``stats["smearing"]`` is Duan's factor.

    `predict` takes the `kind`

    - ``"response"``: the mean in money, ``smearing * exp(link)``, times any exposure;
    - ``"rate"``: the mean per unit of exposure, without the offset;
    - ``"geometric"``: ``exp(link)``, the median if the errors are symmetric;
    - ``"link"``: the expected logarithm, with the offset.
    """

    model: "LogLinear"

    kinds: ClassVar[Mapping[str, Collection[str]]] = {
        "response": ("offset", "exposure"),
        "rate": (),
        "geometric": ("offset", "exposure"),
        "link": ("offset",),
    }

    @property
    def is_multiplicative(self) -> bool:
        """True: the mean is a base amount times a factor for each term."""
        return True

    @property
    def intercept(self) -> float:
        """The logarithm of the base amount, smearing included; `coefficients` leaves it out."""
        return super().intercept + float(np.log(self.statistics["smearing"]))

    def _predict(self, kind: str, predictor: Floats, frame: pd.DataFrame) -> Floats:
        if kind == "link":
            return predictor
        return np.exp(predictor) * (1.0 if kind == "geometric" else self.statistics["smearing"])


@dataclass(frozen=True)
class LogLinear(Model[LogLinearFit]):
    """Least squares on a logarithm: ``log(amount) = X b + offset + error``.

    ``exp(X b)`` falls short of the mean, so predictions are multiplied by the weighted mean of
    ``exp(residual)`` (Duan, 1983). That needs no normal errors, but it does need their spread to
    be alike across rows; where it is not, use a gamma `GLM`.

    Parameters
    ----------
    formula : str
        The response stays in money, as in ``"paid ~ log(medical) + attorney"``.
    exposure, weights, offset, base, missing, fixed
        As for `GLM`. The offset is on the log scale.
    """

    _: KW_ONLY
    exposure: str | None = None

    role_names: ClassVar[tuple[str, ...]] = GLM.role_names
    fit_type: ClassVar[type[Fit]] = LogLinearFit

    @property
    def description(self) -> str:
        """The kind of model."""
        return "Log-linear model"

    @property
    def likelihood(self) -> Likelihood:
        """The normal likelihood of the logarithm."""
        return PowerVariance(LINKS["identity"], 0)

    @property
    def measure(self) -> str:
        """``relativity``."""
        return "relativity"

    def check_outcome(
        self, roles: Mapping[str, Expression], rows: Outcome, frame: pd.DataFrame
    ) -> Outcome:
        """Take the logarithm of the response."""
        refuse_rows(
            frame.index,
            rows.response <= 0,
            f"The response '{parse_formula(self.formula).response.label}' is zero or negative",
            "LogLinear takes the logarithm itself, of a positive amount: exclude those rows, or "
            "model the chance of a payment apart with TwoPart.",
        )
        return replace(rows, response=np.log(rows.response))

    def compare_rows(self, predictor: Floats, rows: Outcome, shape: float) -> tuple[Floats, Floats]:
        """Give each row's amount and its fitted value before smearing."""
        return np.exp(rows.response), np.exp(predictor)

    def describe_fit(
        self, sample: Sample, estimate: Estimate, summary: Summary
    ) -> tuple[float, dict[str, Any]]:
        """Give the statistics of R's ``lm`` on the logarithm, and the smearing factor."""
        warn_if_logged_twice(sample.design)
        scale, statistics = GLM(self.formula, "gaussian").describe_fit(sample, estimate, summary)
        lookup = estimate.problem.unpack(estimate.parameters)[0]

        def sums(rows: Rows) -> list[float]:
            outcome = rows.outcome
            residuals = outcome.response - linear_predictor(rows, lookup)
            totals = outcome.response + (
                0 if outcome.exposure is None else np.log(outcome.exposure)
            )
            return [outcome.total(np.exp(residuals)), totals.sum()]

        smeared, jacobian = estimate.problem.rows.sum(sums)
        return scale, statistics | {
            "log_likelihood_of_amounts": statistics["log_likelihood"] - jacobian,
            "r_squared": 1 - np.divide(statistics["deviance"], statistics["null_deviance"]),
            "sigma": np.sqrt(scale),
            "smearing": smeared / sample.survey.weight,
        }

    def conclude(
        self, sample: Sample, estimate: Estimate, covariance: str = "model"
    ) -> LogLinearFit:
        """Make the fit, with its fitted averages smeared like its predictions."""
        fit = super().conclude(sample, estimate, covariance)
        for tally in (*fit.tallies.values(), *fit.curves.values()):
            tally[:, FITTED] *= fit.statistics["smearing"]
        return fit
