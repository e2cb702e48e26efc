"""A model stated from published coefficients, with no data to fit."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data.arguments import number, numbers
from ratewright.data.columns import Floats, as_events, as_frame, refuse_rows
from ratewright.errors import RatewrightError, check_choice, listed
from ratewright.features.expressions import Expression
from ratewright.lines.injury.claimants import resolved
from ratewright.lines.injury.options import Options
from ratewright.models.engine.links import LINKS


@dataclass(frozen=True, eq=False)
class Stated(Options):
    """A regression given by its coefficients: ``link(y) = sum of coefficient * term``.

    Parameters
    ----------
    coefficients : mapping
        By term: ``"Intercept"``, a column (Yes/No counts as 1/0), or an expression such as
        ``"log(weeks + 1)"`` or ``"treatment == 'chiropractor'"``.
    link : {"logit", "probit", "cloglog", "log"}
        ``log`` is for an amount whose logarithm is normal.
    sigma : float, optional
        The standard deviation of that logarithm.
    covariance : matrix, optional
        Of the coefficients, in their order or as a DataFrame labelled by term. Without it they are
        taken as exact. Standard errors alone will not do: a slope's error and the intercept's
        largely cancel.
    """

    coefficients: Mapping[str, float]
    link: str
    _: KW_ONLY
    sigma: float | None = None
    covariance: Any = None

    def __post_init__(self) -> None:
        check_choice("link", self.link, ("logit", "probit", "cloglog", "log"))
        if not isinstance(self.coefficients, Mapping | pd.Series) or not len(self.coefficients):
            raise RatewrightError('Give coefficients by term, as {"Intercept": -6, "lawyer": 2}.')
        given = {
            str(term): number(value, f"The coefficient of '{term}'")
            for term, value in self.coefficients.items()
        }
        object.__setattr__(self, "coefficients", given)
        self._check_number("sigma", at_least=0)
        if self.sigma is not None and self.link != "log":
            raise RatewrightError("sigma belongs to an amount, with link='log'.")
        if self.covariance is not None:
            object.__setattr__(
                self, "covariance", _checked_covariance(self.covariance, list(given))
            )

    def expressions(self, headers: Any) -> list[Expression]:
        """Give each term as an expression over a table with these headers."""
        return [
            Expression("1") if term.casefold() == "intercept" else resolved(term, headers)
            for term in self.coefficients
        ]

    def terms(self, frame: pd.DataFrame) -> Floats:
        """Give a row of values for each term."""
        values = np.empty((len(self.coefficients), len(frame)))
        for row, term in zip(values, self.expressions(frame.columns), strict=True):
            cells = term.evaluate(frame)
            plain = pd.api.types.is_numeric_dtype(cells)
            row[:] = cells.astype(float) if plain else as_events(cells, term.label)[0]
            refuse_rows(
                frame.index,
                ~np.isfinite(row),
                f"The term '{term.label}' is blank or undefined",
                "Fill it in, or bound the value, as in log(maximum(x, 1)).",
            )
        return values

    @property
    def estimates(self) -> Floats:
        """The coefficients, in order."""
        return np.array(list(self.coefficients.values()))

    def predict(self, data: Any, kind: str = "response") -> pd.Series:
        """Give each row's ``"link"``, or its ``"response"``: the chance, or the mean amount."""
        check_choice("kind", kind, ("response", "link"))
        frame = as_frame(data)
        values = self.estimates @ self.terms(frame)
        if kind == "response":
            if self.link == "log" and self.sigma is None:
                raise RatewrightError("The mean of an amount needs sigma. Or ask for kind='link'.")
            values = LINKS[self.link].mean(values + (self.sigma or 0.0) ** 2 / 2)
        return pd.Series(values, index=frame.index, name=kind)


def _checked_covariance(given: Any, terms: list[str]) -> Floats:
    if isinstance(given, pd.DataFrame):
        if not set(given.index) == set(given.columns) == set(terms):
            raise RatewrightError(f"Label the covariance's rows and columns {listed(terms, 20)}.")
        given = given.loc[terms, terms]
    matrix = numbers(given, "covariance")
    if matrix.shape != (len(terms),) * 2 or not np.allclose(matrix, matrix.T):
        raise RatewrightError(f"covariance must be symmetric, {len(terms)} by {len(terms)}.")
    if (sizes := np.linalg.eigvalsh(matrix))[0] < -1e-8 * sizes[-1]:
        raise RatewrightError("covariance has a negative variance in some direction. Check it.")
    return matrix
