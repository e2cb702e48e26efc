"""What changes besides the law: prices, the mix of claims, attorneys and treatment."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np

from ratewright.data.arguments import number
from ratewright.data.columns import Floats, find_column, matching_columns
from ratewright.errors import RatewrightError, warn
from ratewright.features.expressions import Expression
from ratewright.lines.injury.behaviour import Behaviour, Errors
from ratewright.lines.injury.claimants import ROLES, Claimants
from ratewright.lines.injury.options import Options

#: One way in which the claimants may turn out, and each one's chance of it.
Branch = tuple[Floats, Claimants]


@dataclass(frozen=True, kw_only=True)
class Scenario(Options):
    """A change in claimants or in prices. ``Scenario()`` is the sample as it is.

    Parameters
    ----------
    inflation, years : float
        Medical charges are multiplied by ``(1 + inflation) ** years``. Thresholds, triggers and
        limits stay put.
    wage_inflation : float, optional
        The yearly rate for lost wages; by default `inflation`.
    award_inflation : float or "model", optional
        The yearly rate for compensation; by default `inflation`. The models then read charges and
        wages at the sample's prices, which are those on which they were fitted. With ``"model"``
        they read the inflated amounts, and compensation moves only as they predict.
    claim_growth : float
        The change in the number of claimants: 0.137 is 13.7% more.
    reweight : mapping
        By condition, what multiplies the weight of those who meet it: ``{"fracture": 0.8}``.
    attorney_share : float, optional
        The weighted share of claimants with an attorney. Those who gain or lose one are chosen at
        random.
    edits : mapping
        New values of columns, as expressions over the old: ``{"visits": "visits * 1.2"}``.
    build_up : float
        The share of suspect claimants whose charges rise to ``threshold * (1 + margin)`` when only
        a monetary threshold stands between them and a BI claim. True is all of them.
    build_up_reach : float
        Only those who need to multiply their charges by no more than this do so.
    margin : float
        How far past a threshold a claimant lands who is moved across it.
    """

    inflation: float = 0.0
    years: float = 1.0
    wage_inflation: float | None = None
    award_inflation: float | Literal["model"] | None = None
    claim_growth: float = 0.0
    reweight: Mapping[str, float] = field(default_factory=dict)
    attorney_share: float | None = None
    edits: Mapping[str, str] = field(default_factory=dict)
    build_up: float = 0.0
    build_up_reach: float = np.inf
    margin: float = 0.1

    def __post_init__(self) -> None:
        rates = ["inflation", "wage_inflation", "claim_growth"]
        for name in rates + ["award_inflation"] * (self.award_inflation != "model"):
            self._check_number(name, above=-1, at_most=1)
        for name in ("attorney_share", "build_up"):
            self._check_number(name, at_least=0, at_most=1)
        self._check_number("margin", above=0, at_most=1)
        self._check_number("years", above=-100, below=100)
        self._check_number("build_up_reach", unlimited=True, at_least=1)
        for name in ("reweight", "edits"):
            if not isinstance(getattr(self, name), Mapping):
                raise RatewrightError(f"{name} takes a mapping, such as {{'fracture': 0.8}}.")
        factors = {
            str(condition): number(factor, f"The weight of '{condition}'", at_least=0)
            for condition, factor in self.reweight.items()
        }
        object.__setattr__(self, "reweight", factors)
        object.__setattr__(self, "edits", {name: str(text) for name, text in self.edits.items()})

    def settings(self) -> dict[str, Any]:
        """Give the options that differ from the sample as it is."""
        plain = Scenario()
        names = (each.name for each in fields(self))
        return {it: getattr(self, it) for it in names if getattr(self, it) != getattr(plain, it)}

    def growth(self, of: Literal["medical", "wage", "award"]) -> float:
        """Give the factor by which inflation multiplies an amount."""
        rate = getattr(self, f"{of}_inflation", None)
        if rate == "model":
            return 1.0
        return float((1 + (self.inflation if rate is None else rate)) ** self.years)

    def weight_factors(self, claimants: Claimants) -> Floats:
        """Give what multiplies each claimant's weight."""
        factors = np.full(len(claimants), 1 + self.claim_growth)
        for condition, factor in self.reweight.items():
            if not (meets := claimants.meets(condition)).any():
                warn(f"No claimant meets '{condition}', so reweighting by it changes nothing.")
            factors[meets] *= factor
        return factors

    def edited(self, claimants: Claimants) -> Claimants:
        """Apply the edits, each to the table as it was."""
        for name in self.edits:
            find_column(claimants.frame, name)
            fixed = [it for role in ("accident", "weight") for it in claimants.columns_of(role)]
            if matching_columns(fixed, name):
                raise RatewrightError(
                    f"'{name}' cannot be edited. To change weights, use reweight."
                )
        return claimants.with_columns(
            {
                name: Expression(it).evaluate(claimants.frame).array
                for name, it in self.edits.items()
            }
        )

    def warn_of_idle_changes(
        self, claimants: Claimants, behaviour: Behaviour, verbal_tests: list[str]
    ) -> None:
        """Speak up where a changed column reaches no model, as when it reads a derived copy."""
        headers = claimants.frame.columns
        read = [name for it in behaviour.scorers.values() for name in it.columns(headers)]
        if self.attorney_share is not None and not matching_columns(
            read, name := claimants.column_of("attorney")
        ):
            warn(f"No model reads '{name}', so attorney_share changes nothing.")
        read += [
            name for role in ROLES if role != "attorney" for name in claimants.columns_of(role)
        ]
        read += [name for test in verbal_tests for name in claimants.expression(test).columns]
        for name in self.edits:
            if not matching_columns(read, name):
                warn(f"No model or rule reads '{name}', so editing it changes nothing.")

    def branches(
        self,
        sample: Claimants,
        edited: Claimants,
        weights: Floats,
        behaviour: Behaviour,
        errors: Errors,
    ) -> Iterator[Branch]:
        """Give the ways in which the claimants may turn out, at the sample's prices."""
        branches = [(np.ones(len(sample)), edited)]
        if (target := self.attorney_share) is not None and weights.any():
            represented = edited.flag("attorney")
            share = float(np.average(represented, weights=weights))
            if target != share:
                rises = target > share
                moving = abs(target - share) / (1 - share if rises else share)
                moves = moving * (represented != rises)
                branches = [(1 - moves, edited), (moves, edited.with_attorney(rises))]
        for chance, changed in branches:
            if changed is sample:
                yield chance, changed
            else:
                yield from self._responses(sample, changed, chance, behaviour, errors)

    def _responses(
        self,
        sample: Claimants,
        changed: Claimants,
        chance: Floats,
        behaviour: Behaviour,
        errors: Errors,
    ) -> Iterator[Branch]:
        """Move charges as the models say. Each claimant keeps his or her own residual.

        Putting predictions in place of charges would remove the spread that decides who is over a
        threshold or a limit.
        """

        def before_and_after(role: str, marked: Any) -> tuple[Any, Floats, Floats]:
            rows, scorer = np.flatnonzero(marked), behaviour.scorers[role]
            return rows, scorer.scores(sample, rows)(errors), scorer.scores(changed, rows)(errors)

        def charged(amounts: Floats) -> Claimants:
            return changed.with_columns({changed.column_of("medical"): amounts})

        if behaviour.medical is None and behaviour.crossing is None:
            yield chance, changed
            return
        own = changed.amount("medical")
        moved = own.copy()
        if behaviour.medical is not None:
            rows, before, after = before_and_after("medical", (chance > 0) & (own > 0))
            moved[rows] *= after / before
        if (threshold := behaviour.crossing_threshold) is None:
            yield chance, charged(moved)
            return
        among = sample.meets(behaviour.crossing_among) if behaviour.crossing_among else True
        rows, before, after = before_and_after("crossing", (chance > 0) & among)
        rows, before, after = (it[after != before] for it in (rows, before, after))
        was_over, is_over = own >= threshold, moved >= threshold
        over = is_over.astype(float)
        # The least movement that takes the share over the threshold from `before` to `after`.
        over[rows] = np.where(
            was_over[rows],
            after / np.maximum(before, after),
            1 - (1 - after) / (1 - np.minimum(before, after)),
        )
        above = np.where(was_over, own, threshold * (1 + self.margin))
        below = np.where(was_over, threshold / (1 + self.margin), own)
        yield chance * over, charged(np.where(is_over, moved, above))
        yield chance * (1 - over), charged(np.where(is_over, below, moved))


def as_scenario(given: Any) -> Scenario:
    """Give the scenario that was passed, or the sample as it is for None."""
    if not isinstance(given, Scenario | None):
        raise RatewrightError(f"A scenario is one Scenario, not {type(given).__name__}.")
    return given or Scenario()
