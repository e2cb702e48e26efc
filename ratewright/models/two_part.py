"""The two-part model: the chance of a claim times its size, each with its own fit."""

from dataclasses import KW_ONLY, asdict, dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ratewright.data.columns import as_frame, refuse_rows
from ratewright.errors import RatewrightError, check_choice, check_options, noting
from ratewright.features.expressions import Expression
from ratewright.features.formula import parse_formula
from ratewright.features.learning import is_named
from ratewright.features.partitions import is_dask
from ratewright.features.reading import Unseen
from ratewright.models.fit import Fit
from ratewright.models.glm import GLM, GLMFit, Logistic
from ratewright.models.log_linear import LogLinear
from ratewright.results import Result

#: A chance this small belongs to a level that had no claims, and so has no size.
_NO_CHANCE = 1e-12
#: What only one part at a time can give.
_OF_ONE_PART = ("covariance_matrix", "curve", "marginal_effects", "odds_ratios", "to_statsmodels")


class _OfOnePartError(RatewrightError, AttributeError):
    """Also an `AttributeError`, so that ``hasattr`` answers no."""


class TwoPartFit(Result):
    """A fitted `TwoPart` model.

    Attributes
    ----------
    chance : GLMFit
        The chance that the response is positive, fitted on every row.
    size : Fit
        The mean of the response where it is positive.
    """

    model: "TwoPart"
    chance: GLMFit
    size: Fit
    warnings: tuple[str, ...] = ()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in _OF_ONE_PART:
                raise _OfOnePartError(
                    f"A two-part fit has no {name} of its own. Ask its parts, fit.chance and "
                    f"fit.size, as in fit.chance.{name}(...)."
                )
            return object.__getattribute__(self, name)

    @property
    def title(self) -> str:  # type: ignore[override]
        """The kind of model and its response."""
        return f"Two-part model of {self.size.design.formula.response.label}"

    @property
    def is_multiplicative(self) -> bool:
        """Whether both parts are, as with ``link="log"``; ``Plan.from_fits`` then takes it."""
        return self.chance.is_multiplicative

    @property
    def coefficients(self) -> pd.DataFrame:
        """The coefficients of both parts, indexed by ``part`` and ``column``."""
        parts = {"chance": self.chance.coefficients, "size": self.size.coefficients}
        return pd.concat(parts, names=["part", "column"])

    @property
    def stats(self) -> pd.Series:
        """The counts of rows, and the joint likelihood of the amounts with its AIC and BIC."""
        chance, size = self.chance.statistics, self.size.statistics
        of_amounts = size.get("log_likelihood_of_amounts", size["log_likelihood"])
        likelihood = chance["log_likelihood"] + of_amounts
        parameters = chance["aic_parameters"] + size["aic_parameters"]
        statistics = {
            "n_obs": chance["n_obs"],
            "n_positive": size["n_obs"],
            "log_likelihood": likelihood,
            "aic": -2 * likelihood + 2 * parameters,
            "bic": -2 * likelihood + float(np.log(chance["n_obs"])) * parameters,
            "converged": chance["converged"] and size["converged"],
        }
        return pd.Series(statistics, dtype=object)

    def relativities(self, confidence: float = 0.95) -> pd.DataFrame:
        """Give both parts' relativities under a first column, ``part``.

        With the logit link those of the chance are odds ratios, as their ``status`` says.
        """
        parts = {name: getattr(self, name).relativities(confidence) for name in ("chance", "size")}
        return pd.concat(parts, names=["part"]).reset_index("part").reset_index(drop=True)

    def predict(self, data: Any, kind: str = "response", *, unseen: Unseen = "error") -> Any:
        """Predict the ``"chance"``, the ``"size"`` if positive, or the product, ``"response"``."""
        check_choice("kind", kind, ("response", "chance", "size"))
        if kind != "response":
            return getattr(self, kind).predict(data, unseen=unseen).rename(kind)
        if is_dask(data):
            return data.map_partitions(self.predict, unseen=unseen, meta=(kind, float))
        frame = as_frame(data)
        product = self.chance.predict(frame, unseen=unseen).to_numpy(copy=True)
        possible = product > _NO_CHANCE
        product[product <= _NO_CHANCE] = 0.0
        product[possible] *= self.size.predict(frame[possible], unseen=unseen).to_numpy()
        return pd.Series(product, index=frame.index, name=kind)

    def figures(self) -> dict[str, Any]:
        """Give the formulas and the joint statistics."""
        formulas = {"chance": self.chance.model.formula, "size": self.size.model.formula}
        return formulas | dict(self.stats)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the relativities and the coefficients."""
        return {"relativities": self.relativities(), "coefficients": self.coefficients}


def _positive_rows(frame: pd.DataFrame, response: Expression) -> pd.DataFrame:
    amounts = response.numbers(frame)
    remedy = "Correct or exclude them; net recoveries against their claims."
    refuse_rows(frame.index, amounts < 0, f"The response '{response.label}' is negative", remedy)
    return frame[amounts > 0]


@dataclass(frozen=True)
class TwoPart:
    """An amount that is often zero: ``mean = P(amount > 0) * E[amount | amount > 0]``.

    Unlike Tobit or Tweedie, a variable may raise the chance and lower the size.

    Parameters
    ----------
    formula : str
        The amount, zeros included, and the terms of the chance.
    size : {"gamma", "inverse_gaussian", "lognormal"}
        The model of the positive amounts: a log-link `GLM`, or `LogLinear`.
    size_terms : str, optional
        The terms of the size, such as ``"C(state) + log(value)"``; by default the formula's.
    link : {"logit", "probit", "cloglog", "log"}
        The link of the chance.
    offset, size_offset : str, optional
        An offset for each part. For time at risk use ``link="cloglog", offset="log(years)"``.
    weights, base, missing
        As for `GLM`, in both parts.
    """

    formula: str
    _: KW_ONLY
    size: str = "gamma"
    size_terms: str | None = None
    link: str = "logit"
    offset: str | None = None
    size_offset: str | None = None
    weights: str | None = None
    base: Any = "largest"
    missing: str = "error"

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        """Refuse a misspelt option with the nearest real one."""
        if "exposure" in options:
            raise RatewrightError(
                "A chance is not proportional to exposure. For time at risk, give TwoPart "
                'link="cloglog" and offset="log(years)".'
            )
        check_options(cls.__name__, options, [each.name for each in fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        check_choice("size", self.size, ("gamma", "inverse_gaussian", "lognormal"))
        if not isinstance(self.size_terms, str | None) or "~" in (self.size_terms or "")[:1]:
            raise RatewrightError('size_terms= takes terms alone, as in "C(state) + log(value)".')
        object.__setattr__(self, "base", Logistic(self.formula, base=self.base).base)
        self.parts()

    def options(self) -> dict[str, Any]:
        """Give the keywords that would make this model again."""
        return asdict(self)

    def replace(self, **changes: Any) -> Self:
        """Give the same model with some options changed."""
        return type(self)(**self.options() | changes)

    def parts(self) -> tuple[Logistic, GLM | LogLinear]:
        """Give the model of the chance and the model of the size."""
        response = parse_formula(self.formula).response
        terms = self.formula.strip().removeprefix(response.text)
        amount = response.text if response.column else f"({response.text})"
        formulas = [f"I({amount} > 0){terms}", self.formula]
        if self.size_terms is not None:
            formulas[1] = f"{response.text} ~ {self.size_terms}"
        chance, size = (
            {"formula": formula, "base": base, "weights": self.weights, "missing": self.missing}
            for formula, base in zip(formulas, self._bases(formulas), strict=True)
        )
        size["offset"] = self.size_offset
        return (
            Logistic(**chance, link=self.link, offset=self.offset),
            LogLinear(**size) if self.size == "lognormal" else GLM(**size, family=self.size),
        )

    def _bases(self, formulas: list[str]) -> list[Any]:
        """Give each part the bases of its own variables; a name that neither has goes to both."""
        if isinstance(self.base, str):
            return [self.base] * 2
        pieces = [parse_formula(formula).pieces.values() for formula in formulas]
        own = [{key for key in self.base if any(is_named(p, key) for p in it)} for it in pieces]
        return [
            {key: level for key, level in self.base.items() if key in mine or key not in other}
            for mine, other in zip(own, own[::-1], strict=True)
        ]

    def fit(
        self, data: Any, covariance: str = "model", cluster: str | None = None, **unknown: Any
    ) -> TwoPartFit:
        """Fit both parts; the arguments are those of `GLM.fit`."""
        response, (chance, size) = parse_formula(self.formula).response, self.parts()
        if is_dask(data):
            positive = data.map_partitions(_positive_rows, response, meta=data._meta)
        else:
            positive = _positive_rows(data := as_frame(data), response)
        with noting() as notes:
            # Further options belong to auto(...) terms; where there are none, they are refused.
            for_chance = unknown if chance.has_auto or not size.has_auto else {}
            chance_fit = chance.fit(data, covariance, cluster, **for_chance)
            size_fit = size.fit(positive, covariance, cluster, **(unknown if size.has_auto else {}))
        return TwoPartFit(model=self, chance=chance_fit, size=size_fit, warnings=tuple(notes))
