"""What each policy form pays for a given loss of yield."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ratewright.data import arguments
from ratewright.data.columns import Floats, as_frame, number_column, refuse_rows, require_rows
from ratewright.errors import RatewrightError, check_choice, check_options


@dataclass(frozen=True)
class PolicyForm:
    """A schedule of payment. For a loss R of the yield, the share of the amount insured is P.

    ``P = multiplier * (R - deductible) + increase * max(R - increase_from, 0)``, within 0 and 1.

    Attributes
    ----------
    deductible, multiplier, increase, increase_from : float
        As in the formula.
    disappearing : bool
        The deductible shrinks to nothing and no further: P is held to R.
    minimum_damage : float
        Nothing is paid if R is less than this.
    award, award_from : float
        A catastrophe award adds ``award * max(R - award_from, 0)``. It is open only to forms whose
        deductible has gone by `award_from`.
    """

    deductible: float = 0.0
    multiplier: float = 1.0
    disappearing: bool = False
    increase: float = 0.0
    increase_from: float = 0.7
    minimum_damage: float = 0.0
    award: float = 0.0
    award_from: float = 0.7

    def __post_init__(self) -> None:
        for name in ("deductible", "increase_from", "minimum_damage", "award_from"):
            vars(self)[name] = arguments.share(getattr(self, name), name)
        vars(self)["multiplier"] = arguments.number(self.multiplier, "multiplier", sign="positive")
        for name in ("increase", "award"):
            vars(self)[name] = arguments.number(getattr(self, name), name, sign="non-negative")
        if self.award and self._scheduled(self.award_from) < self.award_from - 1e-12:
            raise RatewrightError(
                f"This form still has a deductible at a loss of {self.award_from:.0%}, so it "
                "cannot take the catastrophe award. Leave award= out."
            )

    @classmethod
    def named(cls, name: str, **changes: Any) -> "PolicyForm":
        """Give basic, XS10, DX10, DXS10, DXS5, XS10IP or XS20IP, with any attribute changed."""
        check_choice("form", name, _FORMS)
        check_options("PolicyForm", changes, [each.name for each in fields(cls)])
        return replace(_FORMS[name], **changes)

    def _scheduled(self, damage: Any) -> Any:
        paid = self.multiplier * (damage - self.deductible)
        paid = paid + self.increase * np.maximum(damage - self.increase_from, 0)
        return np.minimum(paid, damage) if self.disappearing else paid

    def _share_paid(self, damage: Floats) -> Floats:
        """Give P for checked losses of yield."""
        paid = self._scheduled(damage) + self.award * np.maximum(damage - self.award_from, 0)
        return np.where(damage < self.minimum_damage, 0.0, np.clip(paid, 0, 1))


_FORMS = {
    "basic": PolicyForm(),
    "XS10": PolicyForm(0.10),
    "DX10": PolicyForm(0.10, 1.25, disappearing=True),
    "DXS10": PolicyForm(0.10, 1.25, disappearing=True),
    "DXS5": PolicyForm(0.05, 1.25, disappearing=True),
    "XS10IP": PolicyForm(0.10, increase=1.0),
    "XS20IP": PolicyForm(0.20, 1.25),
}


def payment(damage: Any, form: str | PolicyForm = "basic", *, insured: Any = 1.0) -> Any:
    """Give the amount `insured` times the share that a form pays.

    `damage` is the fraction of the yield that was lost. It and `insured` are numbers, arrays or
    Series, and the answer takes the same form.
    """
    schedule = form if isinstance(form, PolicyForm) else PolicyForm.named(form)
    arguments.check_aligned(damage=damage, insured=insured)
    lost = arguments.numbers(damage, "damage")
    if lost.ndim:
        rows = damage.index if isinstance(damage, pd.Series) else pd.RangeIndex(lost.size)
        problem = "The damage is not between 0 and 1"
        refuse_rows(rows, ((lost < 0) | (lost > 1)).ravel(), problem, "Write 25% as 0.25.")
    share = schedule._share_paid(arguments.shares(lost, "damage"))
    amount = arguments.numbers(insured, "insured", sign="non-negative")
    return arguments.like(amount * share, damage, insured)


def restate_claims(
    data: Any,
    form: str | PolicyForm,
    *,
    damage: str,
    insured: str,
    rate: str,
    base: str | PolicyForm = "basic",
) -> pd.DataFrame:
    """Price each claim under the `base` form and under another, and total both by rate area.

    `damage`, `insured` and `rate` are columns: the fraction of yield lost, the amount insured on
    the damaged acres, and the area's rate. The answer has ``rate, loss, restated``, for
    `form_factors`.
    """
    frame = as_frame(data)
    require_rows(frame)
    lost = pd.Series(number_column(frame, damage), frame.index)
    amount = number_column(frame, insured, sign="non-negative")
    columns = {
        "rate": number_column(frame, rate, sign="positive"),
        "loss": payment(lost, base, insured=amount).to_numpy(),
        "restated": payment(lost, form, insured=amount).to_numpy(),
    }
    return pd.DataFrame(columns).groupby("rate", as_index=False).sum()
