"""The result of a blend, and the relativities and predictions drawn from it."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.credibility.balancing import Balance
from ratewright.credibility.labels import in_own_codes, in_text
from ratewright.data.arguments import check_aligned, numbers
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import Floats, as_frame, level_column, number_column, refuse_rows
from ratewright.errors import RatewrightError, check_choice, listed
from ratewright.formatting import Format
from ratewright.results import Result

INDICATION_NAMES = {name: f"{name}_indication" for name in ("own", "state", "countrywide")}


def prior_losses(frame: pd.DataFrame, expected: Any) -> Floats:
    """Give each row's expected losses, from a column or from a fit."""
    if isinstance(expected, str):
        return number_column(frame, expected, sign="non-negative")
    if not callable(getattr(expected, "predict", None)):
        raise RatewrightError(
            f"expected must name a column or be a fit, not a {type(expected).__name__}. "
            "Fit a model first, with .fit(data)."
        )
    predicted = expected.predict(frame)
    check_aligned(data=pd.Series(0.0, index=frame.index), prediction=predicted)
    values = pd.Series(np.asarray(predicted), index=frame.index)
    return numbers(values, "The fit's prediction", sign="non-negative")


class Blend(Result):
    """Own, state and countrywide experience, blended.

    Attributes
    ----------
    table : DataFrame
        Indexed by (class, state), and by part if there are parts: ``exposure, own, state,
        countrywide, z_own, z_state, z_countrywide, estimate, loss, expected``. `expected` is the
        losses on which own credibility rests. An indication that does not exist has no weight, and
        is shown as the estimate (`own`) or as the state's (`countrywide`). `worksheet` gives the
        same figures as a flat table.
    rates : DataFrame
        By (class, state), the parts added: ``exposure, loss, own, estimate, rate, relativity,
        credibility``. `rate` is the estimate after any balancing.
    variances : DataFrame
        By part, where they were estimated: ``within, class, state, cell, within_from``.
    base_rate : float or None
        Overall losses per `per` units of exposure; None when relativities are to a prior.
    balancing : Balance or None
        The factors and limits, if the blend was balanced.
    keys : list of str
        The column of classes, and of states if there is one.
    """

    title: ClassVar[str] = "Credibility blend"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(("exposure", "loss", "expected"), "amount"),
        **dict.fromkeys(("z_own", "z_state", "z_countrywide"), "factor"),
    }

    table: pd.DataFrame
    variances: pd.DataFrame
    method: str
    base_rate: float | None
    per: float
    rates: pd.DataFrame = field(repr=False)
    balancing: Balance | None = field(repr=False)
    keys: Sequence[str] = field(repr=False)
    exposure: str = field(repr=False)
    prior: Any = field(repr=False)
    # Classes down and states across, each followed by one that stands for any unseen.
    _relativity: Floats = field(repr=False)
    _levels: Sequence[Sequence[str]] = field(repr=False)

    def worksheet(self) -> pd.DataFrame:
        """Give `table` flat: its index as columns, and ``_indication`` after each indication.

        ``table.reset_index()`` cannot do that when the column of states is called ``state``.
        """
        return self.table.rename(columns=INDICATION_NAMES).reset_index()

    def relativities(self) -> pd.DataFrame:
        """Give a row for every class in every state, whether or not the pair was seen.

        The columns are the class, the state, and ``relativity, exposure, credibility, seen``. A
        relativity multiplies the prior if there is one, else `base_rate`.
        """
        pairs = pd.MultiIndex.from_product(self._levels[: len(self.keys)], names=self.keys)
        known = in_text(self.rates).reindex(
            pairs if len(self.keys) > 1 else pairs.get_level_values(0)
        )
        columns = {
            "relativity": self._relativity[:-1, :-1].ravel(),
            "exposure": known["exposure"].fillna(0.0),
            "credibility": known["credibility"].fillna(0.0),
            "seen": known["exposure"] > 0,
        }
        return in_own_codes(pd.DataFrame(columns), self.rates.index.to_frame()).reset_index()

    def predict(
        self,
        data: Any,
        kind: Literal["response", "rate", "relativity"] = "response",
        *,
        unseen: Literal["error", "complement"] = "error",
    ) -> pd.Series:
        """Give each row's expected losses (``"response"``), rate or relativity.

        Any pair of a known class and a known state can be scored. With ``unseen="complement"`` a
        new class takes its state's level, and a new state the countrywide rates.
        """
        check_choice("kind", kind, ("response", "rate", "relativity"))
        check_choice("unseen", unseen, ("error", "complement"))
        frame = as_frame(data)
        places = [np.zeros(len(frame), dtype=np.intp)] * 2
        for axis, key in enumerate(self.keys):
            labels = level_column(frame, key).array
            found = pd.Index(self._levels[axis]).get_indexer(labels.categories)
            places[axis] = found[labels.codes]
            refuse_rows(
                frame.index,
                (places[axis] < 0) & (unseen == "error"),
                f"Column '{key}' has {listed(labels.categories[found < 0].tolist())}, not blended,",
                "Correct them, or pass unseen='complement'.",
            )
        values = self._relativity[places[0], places[1]]
        if kind != "relativity":
            values = values * self._base(frame, as_rate=kind == "rate")
        return pd.Series(values, index=frame.index, name=kind)

    def _base(self, frame: pd.DataFrame, *, as_rate: bool) -> Any:
        def units() -> Floats:
            return number_column(frame, self.exposure, sign="non-negative") / self.per

        if self.base_rate is not None:
            return self.base_rate if as_rate else self.base_rate * units()
        expected = prior_losses(frame, self.prior)
        return ratio(expected, units(), np.nan) if as_rate else expected
