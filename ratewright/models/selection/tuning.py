"""Choose the strength of a penalty from its deviance on the folds held out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats
from ratewright.errors import check_choice
from ratewright.formatting import Format
from ratewright.models.splits import Folds
from ratewright.results import Result


class PenaltyPath(Result):
    """How each strength of a penalty did on rows held out of the fit.

    Attributes
    ----------
    table : DataFrame
        A row per ``strength``, strongest first: the ``parameters`` in use, the held-out
        ``deviance`` per unit of exposure, its ``excess`` over the best with that difference's
        ``std_error``, and whether it was ``chosen``.
    rule : str
        ``best`` takes the least deviance; ``one_se`` the strongest penalty whose excess is
        within one standard error.
    """

    title: ClassVar[str] = "Cross-validation of the penalty"
    formats: ClassVar[dict[str, Format]] = {"folds": "count"}

    table: pd.DataFrame
    strength: float
    rule: str
    folds: int
    seed: int


@dataclass(frozen=True)
class Tuning(Folds):
    """Folds, and the rule by which they choose a strength."""

    rule: str = "one_se"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("rule", self.rule, ("one_se", "best"))

    def choose(
        self, strengths: Floats, parameters: Sequence[float], deviances: Floats, errors: Floats
    ) -> PenaltyPath:
        """Apply the rule to strengths in falling order; `errors` are of each one's excess."""
        excess = deviances - deviances.min()
        slack = 1e-12 * abs(deviances.min()) + (errors if self.rule == "one_se" else 0)
        chosen = int(np.argmax(excess <= slack))
        table = pd.DataFrame({"strength": strengths, "parameters": parameters}).assign(
            deviance=deviances, excess=excess, std_error=errors
        )
        return PenaltyPath(
            table=table.assign(chosen=table.index == chosen),
            strength=float(strengths[chosen]),
            rule=self.rule,
            folds=self.count,
            seed=self.seed,
        )
