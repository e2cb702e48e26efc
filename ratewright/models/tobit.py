"""Tobit: a normal or lognormal amount seen through limits, floors and deductibles."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, refuse_rows
from ratewright.errors import RatewrightError, check_choice, warn
from ratewright.features.expressions import Expression
from ratewright.features.formula import parse_formula
from ratewright.features.products import Rows
from ratewright.features.reading import Table
from ratewright.models.effects.layers import (
    Amounts,
    DeductibleCredits,
    IncreasedLimits,
    Layers,
    LimitedExpectedValues,
)
from ratewright.models.engine.censored_normal import CensoredNormal
from ratewright.models.engine.censoring import LatentAmount
from ratewright.models.engine.estimation import Estimate, null_loss
from ratewright.models.engine.likelihoods import Likelihood
from ratewright.models.engine.linear_algebra import Covariance
from ratewright.models.engine.outcomes import BOUNDS, Outcome
from ratewright.models.engine.sample import Sample
from ratewright.models.engine.summary import Summary
from ratewright.models.findings import is_logged, warn_if_logged_twice
from ratewright.models.fit import Fit
from ratewright.models.model import Model

_NO_BOUND = {"left": -np.inf, "right": np.inf, "truncation": -np.inf}


def _warn_if_not_logged(limit: Expression) -> None:
    if "log" not in limit.text.casefold():
        warn(
            f"No row reaches the right bound '{limit.label}', and the response is a logarithm. If "
            'the bound is in money, leave the response in money too, with distribution="lognormal".'
        )


class TobitFit(Fit):
    """A fitted Tobit model.

    `predict` takes the `kind`

    - ``"response"``: the mean after censoring, in the response's units;
    - ``"latent"``: the mean with no bounds, ``exp(link + sigma**2 / 2)`` if lognormal;
    - ``"link"``: the linear predictor;
    - ``"conditional"``: the mean of the rows that are not censored;
    - ``"uncensored_probability"``, ``"left_probability"``, ``"right_probability"``: the chances
      of lying between the bounds, and at each.

    With truncation, all but ``latent`` and ``link`` are for a claim large enough to be seen.
    """

    model: "Tobit"

    kinds: ClassVar[Mapping[str, Collection[str]]] = dict.fromkeys(
        (
            "response",
            "latent",
            "link",
            "conditional",
            "uncensored_probability",
            "left_probability",
            "right_probability",
        ),
        ("offset",),
    )

    effect_kinds: ClassVar[Sequence[str]] = (
        "latent",
        "response",
        "conditional",
        "uncensored_probability",
    )

    def limited_expected_values(
        self, data: Any, limits: Amounts, *, above: float | None = None, **book: Any
    ) -> LimitedExpectedValues:
        """Give ``E[min(X, limit)]`` over a book, X being the ground-up amount, floored at zero.

        Parameters
        ----------
        data : DataFrame
            The book, or one row for one risk. Its own censoring bounds play no part.
        limits : float or sequence of float
            In the response's units; ``float("inf")`` is no limit.
        above : float, optional
            Count only claims larger than this, such as the lowest deductible in the data.
        **book
            ``weights``, a column (by default the fit's); ``by``, a column with a table for each
            level; ``confidence``; ``unseen``; and for a fit with truncation, ``rows``:
            ``"claims"`` (the default), each seen above its own truncation point d and so standing
            for ``1 / P(X > d)`` claims, or ``"risks"``, each standing for one.
        """
        return Layers.of(self, data, book).limited_expected_values(limits, above)

    def increased_limits(
        self,
        data: Any,
        limits: Amounts,
        *,
        basic: float | None = None,
        above: float | None = None,
        **book: Any,
    ) -> IncreasedLimits:
        """Give each limit's limited expected value over the `basic` limit's (by default the least).

        The other arguments are those of `limited_expected_values`.
        """
        return Layers.of(self, data, book).increased_limits(limits, basic, above)

    def deductible_credits(
        self,
        data: Any,
        deductibles: Amounts,
        *,
        base: float = 0.0,
        limit: float | None = None,
        **book: Any,
    ) -> DeductibleCredits:
        """Give ``(LEV(deductible) - LEV(base)) / (LEV(limit) - LEV(base))`` for each deductible.

        With a `base` of zero it is the loss elimination ratio. The `limit` caps the ground-up
        amount. The other arguments are those of `limited_expected_values`.
        """
        return Layers.of(self, data, book).deductible_credits(deductibles, base, limit)

    def latent_amount(self, predictor: Floats) -> LatentAmount:
        """Give the distribution before any bounds, at linear predictors."""
        return LatentAmount(predictor, self.statistics["sigma"], self.model.is_lognormal)

    def _predict(self, kind: str, predictor: Floats, frame: pd.DataFrame) -> Floats:
        amount = self.latent_amount(predictor)
        if kind in ("link", "latent"):
            return predictor if kind == "link" else amount.mean()
        left, right, truncation = self.model.bounds(self.roles, frame).values()
        if kind == "response":
            return amount.censored_mean(left, right, truncation)
        if kind == "conditional":
            return amount.mean_between(np.maximum(left, truncation), right)
        at = ("left_probability", "uncensored_probability", "right_probability").index(kind)
        return amount.chances(left, right, truncation)[at]


@dataclass(frozen=True)
class Tobit(Model[TobitFit]):
    """A censored regression: the latent amount, or its logarithm, is ``X b + sigma * normal``.

    Parameters
    ----------
    formula : str
        For example ``"paid ~ log(medical) + attorney"``.
    left, right : float or str, optional
        Censoring bounds in the response's units: a number, a column or an expression. A blank
        means no bound. A row at or beyond its bound is censored there.
    truncation : float or str, optional
        The amount, such as a deductible, at or below which a claim would not be in the data at
        all. The response must then be the ground-up amount.
    distribution : {"normal", "lognormal"}
        With ``lognormal`` the response and bounds stay in money, and the coefficients are logs of
        relativities of the latent amount.
    weights : str, optional
        How many times each row counts, as in R's ``survreg``.
    offset, base, missing, fixed
        As for `GLM`.
    """

    _: KW_ONLY
    left: float | str | None = None
    right: float | str | None = None
    truncation: float | str | None = None
    distribution: str = "normal"

    role_names: ClassVar[tuple[str, ...]] = ("weights", "offset", *BOUNDS)
    fit_type: ClassVar[type[Fit]] = TobitFit

    def __post_init__(self) -> None:
        check_choice("distribution", self.distribution, ("normal", "lognormal"))
        super().__post_init__()
        for role, none in _NO_BOUND.items():
            if getattr(self, role) == -none:
                raise RatewrightError(f"{role}={-none} leaves no amount. For no bound, omit it.")
        if (
            isinstance(self.left, float)
            and isinstance(self.right, float)
            and self.left >= self.right
        ):
            raise RatewrightError(f"left={self.left:g} must be below right={self.right:g}.")

    @property
    def is_lognormal(self) -> bool:
        """Whether the logarithm of the amount is what is normal."""
        return self.distribution == "lognormal"

    @property
    def description(self) -> str:
        """The kind of model."""
        return "Lognormal Tobit model" if self.is_lognormal else "Tobit model"

    @property
    def likelihood(self) -> Likelihood:
        """The censored normal likelihood."""
        return CensoredNormal()

    @property
    def measure(self) -> str:
        """``relativity`` (of the latent amount) if lognormal, else ``difference``."""
        return "relativity" if self.is_lognormal else "difference"

    def _modelled(self, amounts: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(amounts, 0)) if self.is_lognormal else amounts

    def bounds(self, roles: Mapping[str, Expression], frame: pd.DataFrame) -> dict[str, Floats]:
        """Give each row's left, right and truncation point, on the modelled scale."""
        bounds = {}
        for role, none in _NO_BOUND.items():
            bounds[role] = np.broadcast_to(none, len(frame))
            if role in roles:
                values = roles[role].numbers(frame)
                undefined = np.isnan(values)
                if undefined.any():
                    values = np.where(undefined, none, values)
                    for blank in Table(frame).blanks(roles[role].columns).values():
                        undefined &= ~blank
                    problem = f"The bound '{roles[role].label}' is undefined"
                    refuse_rows(frame.index, undefined, problem, "Leave a cell blank for no bound.")
                bounds[role] = self._modelled(values)
        if roles.keys() & set(BOUNDS):
            given = " and ".join(
                f"{role} '{roles[role].label}'" for role in BOUNDS if role in roles
            )
            refuse_rows(
                frame.index,
                np.maximum(bounds["left"], bounds["truncation"]) >= bounds["right"],
                f"The bounds ({given}) leave no room for an amount",
                "The right bound must be the larger, and positive if lognormal. Blank is none.",
            )
        return bounds

    def check_outcome(
        self, roles: Mapping[str, Expression], rows: Outcome, frame: pd.DataFrame
    ) -> Outcome:
        """Censor the response at its bounds, on the modelled scale."""
        what = f"The response '{parse_formula(self.formula).response.label}'"
        left, right, truncation = self.bounds(roles, frame).values()
        response = self._modelled(rows.response)
        side = (response >= right).view(np.int8) - (response <= left).view(np.int8)
        clipped = np.clip(response, left, right)
        refuse_rows(
            frame.index,
            np.isinf(clipped),
            f"{what} is zero or negative",
            "A lognormal amount is positive: exclude those rows, give a positive left= bound, or "
            "model the chance of a payment apart with TwoPart.",
        )
        if "truncation" in roles:
            refuse_rows(
                frame.index,
                (clipped < truncation) | ((side < 0) & (left <= truncation)),
                f"{what} is below its truncation point '{roles['truncation'].label}'",
                "Such claims should be unseen. Exclude them, or if the amounts are net of the "
                "deductible, add it back.",
            )
        cut = truncation if "truncation" in roles else None
        return replace(rows, response=clipped, side=side, left=left, right=right, truncation=cut)

    def compare_rows(self, predictor: Floats, rows: Outcome, shape: float) -> tuple[Floats, Floats]:
        """Give each row's censored amount and its expectation, in the response's units."""
        amount = LatentAmount(predictor, float(np.exp(shape)), self.is_lognormal)
        truncation = -np.inf if rows.truncation is None else rows.truncation
        return amount.in_units(rows.response), amount.censored_mean(
            rows.left, rows.right, truncation
        )

    def describe_fit(
        self, sample: Sample, estimate: Estimate, summary: Summary
    ) -> tuple[float, dict[str, Any]]:
        """Give the statistics as R's ``survreg`` does for the response as modelled."""

        def counts(rows: Rows) -> list[float]:
            side, outcome = rows.outcome.side, rows.outcome
            return [
                (side < 0).sum(),
                (side > 0).sum(),
                outcome.total(outcome.response * (side == 0)),
            ]

        left, right, jacobian = sample.rows.sum(counts)
        if left + right == sample.survey.rows:
            warn("Every row is censored, so sigma rests on the bounds alone. Check the bounds.")
        if self.is_lognormal:
            warn_if_logged_twice(sample.design)
        elif is_logged(sample.design) and not right and "right" in sample.roles:
            _warn_if_not_logged(sample.roles["right"])
        null = null_loss(sample, estimate, hold_shape=False)
        log_likelihood = estimate.correction - summary.deviance / 2
        in_money = {"log_likelihood_of_amounts": log_likelihood - jacobian}
        return 1.0, {
            "n_left_censored": left,
            "n_right_censored": right,
            "df_residual": sample.survey.rows - estimate.degrees_used - 1,
            "dispersion": np.exp(2 * estimate.parameters[-1]),
            "deviance": summary.deviance,
            "null_deviance": 2 * null,
            "log_likelihood": log_likelihood,
            "null_log_likelihood": -null,
            **(in_money if self.is_lognormal else {}),
            "aic_parameters": estimate.rank + 1 + len(estimate.variances),
        }

    def shape_statistics(self, estimate: Estimate, covariance: Covariance) -> dict[str, Any]:
        """Give sigma, and the standard error of its logarithm."""
        error = np.sqrt(covariance.variances[-1])
        return {"sigma": np.exp(estimate.parameters[-1]), "log_sigma_std_error": error}
