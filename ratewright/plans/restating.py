"""Restate any predictions as the nearest multiplicative plan."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.data.columns import as_frame, as_numbers, check_numbers, number_column
from ratewright.errors import RatewrightError
from ratewright.formatting import Format, is_number
from ratewright.plans.book import Book
from ratewright.plans.plan import Plan
from ratewright.results import Result

_RESPONSE, _RATE = "restated_total", "restated_rate"
_WITHIN = (0.01, 0.025, 0.05, 0.1, 0.25)


class Restatement(Result):
    """A multiplicative plan, and how closely it follows the predictions it stands for.

    Attributes
    ----------
    plan : Plan
        The plan.
    table : DataFrame
        The ``share`` of exposure on which the plan is ``within`` each distance of the prediction.
    mean_error, largest_error : float
        Of ``abs(plan / prediction - 1)``; the mean is weighted by exposure.
    """

    title: ClassVar[str] = "Predictions restated as a plan"
    formats: ClassVar[Mapping[str, Format]] = dict.fromkeys(
        ("within", "share", "mean_error", "largest_error"), "percent"
    )

    table: pd.DataFrame
    plan: Plan = field(repr=False)
    mean_error: float
    largest_error: float


def restate(
    predictions: Any,
    data: Any,
    formula: str,
    *,
    exposure: str | None = None,
    missing: str = "error",
    **options: Any,
) -> Restatement:
    """Find the multiplicative plan whose total, at every level, equals that of the predictions.

    This is Bailey's balance principle, solved as a Poisson model of the predictions.

    Parameters
    ----------
    predictions : array, Series, str or model
        Rates per unit of exposure: one for each row of `data`, the name of a column of them,
        a GLM fit, or anything with ``.rate(data)``.
    data : DataFrame
        Policies like those that will be rated.
    formula : str
        The plan's variables, as on the right of a formula: ``C(zone) + band(age, [25, 65])``.
    exposure : str, optional
        The weight of each row.
    missing : str
        As in `GLM`.
    **options
        Those of `Plan.from_fits`.
    """
    from ratewright.models import GLM

    frame = as_frame(data)
    if isinstance(predictions, list | tuple) and all(map(is_number, predictions)):
        predictions = np.array(predictions, dtype=float)
    if isinstance(predictions, pd.Series | np.ndarray):
        aligned = not isinstance(predictions, pd.Series) or predictions.index.equals(frame.index)
        if predictions.shape != (len(frame),) or not aligned:
            raise RatewrightError("Give one prediction for each row of the data, on its index.")
        values = as_numbers(pd.Series(predictions), "predictions")
        check_numbers(values, frame.index, "The prediction", sign="positive")
        frame, predictions = frame.assign(**{_RATE: values}), _RATE
    book = Book.read(frame, exposure)
    if isinstance(predictions, str):
        rates = number_column(book.data, predictions, sign="positive")
    else:
        rates = book.rates(predictions, "predictions")
    terms = formula.rpartition("~")[2]
    model = GLM(f"{_RESPONSE} ~ {terms}", family="quasipoisson", exposure=exposure, missing=missing)
    plan = Plan.from_fits(
        model.fit(book.data.assign(**{_RESPONSE: rates * book.exposure})), **options
    )
    errors = np.abs(book.rates(plan, "restated") / rates - 1)
    shares = [np.average(errors <= distance, weights=book.exposure) for distance in _WITHIN]
    mean_error = float(np.average(errors, weights=book.exposure))
    note = f"Restated from predictions, from which it differs by {mean_error:.1%} on average."
    return Restatement(
        table=pd.DataFrame({"within": _WITHIN, "share": shares}),
        plan=plan.replace(notes=(*plan.notes, note)),
        mean_error=mean_error,
        largest_error=float(errors.max()),
    )
