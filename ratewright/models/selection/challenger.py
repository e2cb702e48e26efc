"""A boosted model on the same variables, to show how much signal a plan leaves unused."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, as_frame, find_column, name_rows, number_column
from ratewright.data.levels import code_levels
from ratewright.errors import RatewrightError, check_options, listed, warn
from ratewright.features.formula import parse_formula
from ratewright.formatting import Format
from ratewright.models.glm import GLM
from ratewright.models.selection.book import Book, in_memory, model_of, probe, row_values
from ratewright.models.splits import checked_seed
from ratewright.progress import announce
from ratewright.results import Result

#: scikit-learn's limit on the levels of a factor, with one spare for the thin ones.
_MOST_LEVELS = 254
_LOSSES = {"gamma": "gamma", "inverse_gaussian": "gamma", "gaussian": "squared_error"}
_USUAL = {"learning_rate": 0.1, "max_iter": 1000, "min_samples_leaf": 100, "n_iter_no_change": 20}
#: The most rows on which importance is measured.
_SHUFFLED_ROWS = 20_000


class Challenger(Result):
    """Histogram gradient boosting, as a benchmark for `compare`. It cannot be filed or saved.

    Attributes
    ----------
    table : DataFrame
        By variable, its ``kind`` and ``importance``: its share of the mean squared change in the
        rate (or its logarithm) when each variable in turn is shuffled.
    objective : str
        The loss that scikit-learn minimised.
    curve : DataFrame
        The ``training`` and ``validation`` loss by number of ``trees``.
    estimator : scikit-learn estimator
    """

    title: ClassVar[str] = "Boosted challenger"
    formats: ClassVar[Mapping[str, Format]] = {"importance": "percent", "trees": "count"}

    table: pd.DataFrame
    response: str
    objective: str
    trees: int
    interactions: bool
    seed: int
    curve: pd.DataFrame = field(repr=False)
    estimator: Any = field(repr=False)
    #: The code of each level of each column; None for a number.
    levels: Mapping[str, Mapping[str, int] | None] = field(repr=False)

    def rate(self, data: Any) -> pd.Series:
        """Give the mean per unit of exposure, without any offset, on the index of `data`."""
        if hasattr(data, "map_partitions"):
            return data.map_partitions(self.rate, meta=("rate", float))
        frame = as_frame(data)
        rates = _rates(self.estimator, _features(frame, self.levels)) if len(frame) else []
        return pd.Series(rates, frame.index, dtype=float, name="rate")


def _rates(estimator: Any, features: Floats) -> Any:
    if hasattr(estimator, "predict_proba"):
        return estimator.predict_proba(features)[:, 1]
    return estimator.predict(features)


def _features(frame: pd.DataFrame, levels: Mapping[str, Mapping[str, int] | None]) -> Floats:
    features = np.empty((len(frame), len(levels)))
    for at, (name, known) in enumerate(levels.items()):
        if known is None:
            features[:, at] = number_column(frame, name, blanks=True)
            continue
        codes, labels = code_levels(find_column(frame, name))
        features[:, at] = np.array([*(known.get(each, np.nan) for each in labels), np.nan])[codes]
        if unseen := [label for label in labels if label not in known]:
            rows = name_rows(frame.index, np.isnan(features[:, at]) & (codes >= 0))
            warn(
                f"'{name}' has {listed(unseen)} in {rows}, which the challenger was not fitted on. "
                "They are rated as blanks are, or else with the larger side of each split."
            )
    return features


def _learn_levels(book: Book) -> dict[str, Mapping[str, int] | None]:
    """Decide whether each column under the formula is a number or a factor."""
    formula, levels = parse_formula(book.model.formula), dict[str, Mapping[str, int] | None]()
    as_codes = {
        each.column
        for piece in formula.pieces.values()
        for each in piece.expressions
        if piece.function in ("C", "group", "cred") or piece.options.get("levels")
    }
    for name in formula.columns:
        column = find_column(book.frame, name)
        if column.dtype.kind in "mM":
            raise RatewrightError(f"Column '{name}' holds dates. Derive a year or an age from it.")
        levels[name] = None
        if name in as_codes or not pd.api.types.is_numeric_dtype(column):
            codes, labels = code_levels(column)
            exposure = np.bincount(codes[codes >= 0], book.exposure[codes >= 0], len(labels))
            ranks = np.argsort(np.argsort(-exposure, kind="stable"))
            levels[name] = dict(zip(labels, np.minimum(ranks, _MOST_LEVELS).tolist(), strict=True))
            if len(labels) > _MOST_LEVELS + 1:
                warn(
                    f"The challenger tells the {_MOST_LEVELS} largest of the {len(labels):,} "
                    f"levels of '{name}' apart, and pools the rest."
                )
    return levels


def _without_offset(model: GLM, loss: str, response: Any, weight: Any, offset: Any) -> Any:
    """Restate the response and the weight so that the loss is the one with the offset."""
    if offset is None:
        return response, weight
    if model.link == "identity" and loss == "squared_error":
        return response - offset, weight
    if model.link != "log" or loss == "log_loss":
        raise RatewrightError(
            f"The challenger cannot take an offset with a {model.description}. Leave offset= out, "
            "and put its column in the formula."
        )
    power = {"poisson": 1, "gamma": 0, "squared_error": 2}[loss]
    return response * np.exp(-offset), weight * np.exp(power * offset)


def fit_challenger(
    model: Any, data: Any, *, interactions: bool = True, seed: int = 0, **options: Any
) -> Challenger:
    """Boost trees on the raw columns of a model, with its response, exposure and weights.

    The loss is gamma for gamma and inverse Gaussian models, squared error for Gaussian, log loss
    for binomial, and otherwise Poisson, which also suits Tweedie losses. Trees are added until a
    tenth of the rows, held out, stops improving.

    Parameters
    ----------
    model : GLM or Logistic, or a fit of one
    interactions : bool
        False allows one variable in each tree, which shows what main effects alone could do.
    seed : int
    **options
        For scikit-learn's ``HistGradientBoostingRegressor``, such as ``learning_rate``.
    """
    from sklearn import ensemble

    model, frame = model_of(model, "fit_challenger"), in_memory(data, "fit_challenger")
    if not isinstance(model, GLM):
        raise RatewrightError(
            f"Boosting has no loss for a {model.description}. Challenge a GLM or a logistic model."
        )
    seed = checked_seed(seed)
    book, loss = Book.read(model, frame), _LOSSES.get(model.family, "poisson")
    book.warn_of_exclusions()
    if not (levels := _learn_levels(book)):
        raise RatewrightError("The model has no variables for the challenger to use.")
    sample, features = probe(model, book.frame), _features(book.frame, levels)
    response, weight, offset = (
        row_values(sample, each) for each in ("response", "weight", "offset")
    )
    weight = np.ones(len(response)) if weight is None else weight
    loss = "log_loss" if model.family == "binomial" else loss
    response, weight = _without_offset(model, loss, response, weight, offset)
    kind = ensemble.HistGradientBoostingRegressor
    if loss == "log_loss":
        # A share of trials is an event and a non-event, each with its part of the weight.
        weight = np.concatenate([weight * response, weight * (1 - response)])
        kind, rows = ensemble.HistGradientBoostingClassifier, np.flatnonzero(weight)
        features = features[rows % len(response)]
        response, weight = (rows < len(response)).astype(int), weight[rows]
    check_options("fit_challenger", options, kind().get_params())
    settings = _USUAL | {
        "min_samples_leaf": int(np.clip(len(response) // 100, 1, _USUAL["min_samples_leaf"])),
        "loss": loss,
        "categorical_features": np.array([known is not None for known in levels.values()]),
        "interaction_cst": None if interactions else "no_interactions",
        "early_stopping": True,
        "random_state": seed,
    }
    announce("Boosting the challenger")
    estimator, weight = kind(**settings | options), weight / weight.mean()
    try:
        estimator.fit(features, response, sample_weight=weight)
    except ValueError as error:
        raise RatewrightError(f"The challenger cannot be fitted: {error}") from None
    kinds = ["number" if known is None else "factor" for known in levels.values()]
    table = pd.DataFrame({"variable": list(levels), "kind": kinds})
    table["importance"] = _importance(estimator, features, weight, loss != "squared_error", seed)
    scores = {"training": estimator.train_score_, "validation": estimator.validation_score_}
    curve = pd.DataFrame({name: pd.Series(-each, dtype=float) for name, each in scores.items()})
    return Challenger(
        table=table.sort_values("importance", ascending=False, kind="stable", ignore_index=True),
        response=sample.design.formula.response.label,
        objective=str(estimator.loss),
        trees=int(estimator.n_iter_),
        interactions=interactions,
        seed=seed,
        curve=curve.rename_axis("trees").reset_index(),
        estimator=estimator,
        levels=levels,
    )


def _importance(
    estimator: Any, features: Floats, weight: Floats, logged: bool, seed: int
) -> Floats:
    generator = np.random.default_rng(seed)
    rows = generator.permutation(len(features))[:_SHUFFLED_ROWS]
    features, scale = features[rows], np.log if logged else np.asarray
    usual, changes = scale(_rates(estimator, features)), np.zeros(features.shape[1])
    for at in range(len(changes)):
        shuffled = features.copy()
        shuffled[:, at] = generator.permutation(features[:, at])
        changes[at] = weight[rows] @ (scale(_rates(estimator, shuffled)) - usual) ** 2
    return np.asarray(changes / (changes.sum() or 1.0))
