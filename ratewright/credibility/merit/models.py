"""Credibility as a function of an insured's expected number of claims."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.credibility.limited_fluctuation import partial_credibility
from ratewright.data.arguments import check_aligned, like, number, numbers
from ratewright.data.arithmetic import ratio
from ratewright.errors import RatewrightError
from ratewright.results import Result


class Rule(ABC):
    """A credibility rule, and the modification that follows from it."""

    @abstractmethod
    def credibility(self, expected_claims: Any) -> Any:
        """Give Z for an expected count over the whole experience period; never expected dollars."""

    def modification(self, actual: Any, expected_claims: Any, *, severity: Any = 1.0) -> Any:
        """Give ``Z * actual / expected + 1 - Z``, or 1 where nothing is expected.

        `actual` is a count, or an amount if `severity` gives the mean size of a claim.
        """
        check_aligned(actual=actual, expected_claims=expected_claims, severity=severity)
        z = np.asarray(self.credibility(expected_claims))
        expected = np.asarray(expected_claims) * numbers(severity, "severity", sign="positive")
        relative = ratio(numbers(actual, "actual", sign="non-negative"), expected, 1.0)
        return like(1 + z * (relative - 1), actual, expected_claims)


@dataclass(frozen=True)
class Model(Rule):
    """Poisson claims about a true relativity that differs from one insured to another.

    With E expected claims, ``Z = beta E / (1 + alpha + (beta + delta) E)``. For a group whose
    members differ, ``Z = ((beta - gamma) E + gamma) / (1 + beta E)``, held to 1 at most.

    Attributes
    ----------
    structure_variance : float
        beta: the variance of insureds' true relativities, whose mean is 1.
    shifting_variance : float
        delta: the variance of one insured's relativity over time.
    member_variance : float
        gamma: the variance among the members of a group, at most beta.
    severity_variance : float
        alpha: the squared coefficient of variation of claim size, when rating on amounts.
    """

    structure_variance: float
    _: KW_ONLY
    shifting_variance: float = 0.0
    member_variance: float = 0.0
    severity_variance: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, number(value, name, sign="non-negative"))
        if self.member_variance > self.structure_variance:
            raise RatewrightError(
                f"member_variance ({self.member_variance}) is a part of structure_variance "
                f"({self.structure_variance}), and cannot exceed it."
            )
        if self.member_variance and (self.shifting_variance or self.severity_variance):
            raise RatewrightError(
                "The model for a group whose members differ is for counts with no shifting. Give "
                "member_variance without shifting_variance and severity_variance."
            )

    def credibility(self, expected_claims: Any) -> Any:
        """Give Z for an expected count over the whole experience period; never expected dollars."""
        expected = numbers(expected_claims, "expected_claims", sign="non-negative")
        lasting = (self.structure_variance - self.member_variance) * expected + self.member_variance
        varying = (self.structure_variance + self.shifting_variance) * expected
        z = np.minimum(lasting / (1 + self.severity_variance + varying), 1.0)
        return like(np.where(expected > 0, z, 0.0), expected_claims)

    @property
    def limit(self) -> float:
        """Give the credibility that a very large insured approaches."""
        lasting = self.structure_variance - self.member_variance
        return float(ratio(lasting, self.structure_variance + self.shifting_variance))


@dataclass(frozen=True)
class SquareRootRule(Rule):
    """``Z = min(1, sqrt(E / standard))``, with `standard` in expected claims."""

    standard: float

    def __post_init__(self) -> None:
        number(self.standard, "standard", sign="positive")

    def credibility(self, expected_claims: Any) -> Any:
        """Give Z for an expected count over the whole experience period."""
        return partial_credibility(expected_claims, self.standard)


def as_rule(model: Rule | float) -> Rule:
    """Take a bare number as the structure variance of the basic model."""
    return model if isinstance(model, Rule) else Model(model)


class Curves(Result):
    """`table` holds credibility by expected claims, with a column for each model."""

    title: ClassVar[str] = "Credibility by expected claims"

    table: pd.DataFrame


def curves(
    models: Mapping[str, Rule | float],
    expected_claims: Sequence[float] = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100),
) -> Curves:
    """Set named models' credibilities side by side."""
    if not isinstance(models, Mapping):
        raise RatewrightError("models must name each model, as in {'Basic': Model(0.5)}.")
    expected = np.atleast_1d(numbers(expected_claims, "expected_claims", sign="positive"))
    table = {name: as_rule(model).credibility(expected) for name, model in models.items()}
    return Curves(table=pd.DataFrame(table, index=pd.Index(expected, name="expected_claims")))
