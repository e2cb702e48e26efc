"""One system under one scenario: each claimant's way from injury to expected payment."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ratewright.data.columns import Floats, matching_columns
from ratewright.errors import RatewrightError, warn
from ratewright.lines.injury.behaviour import Behaviour, Errors, Scores
from ratewright.lines.injury.claimants import Claimants, Marks, Positions
from ratewright.lines.injury.scenarios import Scenario, as_scenario
from ratewright.lines.injury.settlement import Draws, Prospect, settle
from ratewright.lines.injury.systems import Choice, System

#: What is worked out for each claimant: expected amounts, and chances.
OUTCOMES = (
    *("medical", "eligible", "filed", "coordinated", "pip_claims", "pip"),
    *("bi_claims", "bi", "subrogation_claims", "subrogation"),
)
#: A threshold this many times the typical charge, or a limit as far below it, hints at thousands.
_SUSPICIOUS_RATIO = 200
_ROWS_FOR_TYPICAL = 10_000


@dataclass(frozen=True, eq=False)
class Path:
    """The claimants under one branch of the scenario and one option of the system."""

    chance: Floats
    medical: Floats
    pip: Floats
    coordinated: Marks
    set_off: Floats
    request: Floats
    eligible: Positions
    filing: Scores
    award: Scores
    award_factor: Floats | float

    def prospect(self, errors: Errors) -> Prospect:
        """Score the eligible claimants."""
        median = self.award(errors) * self.award_factor
        if not np.isfinite(median).all():
            raise RatewrightError("The compensation model overflows. Check its columns' units.")
        return Prospect(
            self.chance, self.set_off, self.request, self.eligible, self.filing(errors), median
        )


class Case:
    """A system and a scenario, applied to a sample."""

    def __init__(
        self, sample: Claimants, system: System | Choice, scenario: Scenario, behaviour: Behaviour
    ) -> None:
        if not isinstance(system, System | Choice):
            raise RatewrightError(f"A system is a System or a Choice, not {type(system).__name__}.")
        self.sample, self.system, self.behaviour = sample, system, behaviour
        self.scenario = scenario = as_scenario(scenario)
        self.edited = scenario.edited(sample)
        self.factors = scenario.weight_factors(sample)
        self.weights = sample.amount("weight") * self.factors
        self.limits = system.limits(self.edited)
        tests = [it.verbal for it, _ in system.options if isinstance(it.verbal, str)]
        scenario.warn_of_idle_changes(sample, behaviour, tests)
        self._check_units()

    def _check_units(self) -> None:
        charges = self.sample.amount("medical")[:: len(self.sample) // _ROWS_FOR_TYPICAL + 1]
        if not charges.any():
            return
        typical = float(np.median(charges[charges > 0]))
        remedy = f"but the median medical charge is {typical:,.6g}. Is one of them in thousands?"
        if (lowest := min(it.min() for it in self.limits)) * 5 < typical:
            warn(f"A limit of liability is {lowest:,.6g}, {remedy}")
        for system, _ in self.system.options:
            for name in ("threshold", "health_trigger"):
                if _SUSPICIOUS_RATIO * typical < (amount := getattr(system, name) or 0) < np.inf:
                    warn(f"The {name} is {amount:,.6g}, {remedy}")

    @cached_property
    def paths(self) -> list[Path]:
        """The paths at the sample's own weights and the models' own coefficients."""
        return list(self._paths(self.weights, {}))

    def paths_depend_on(self, errors: Errors) -> bool:
        """Say whether a resample changes who has an attorney, or how their charges respond."""
        responds = bool(self.scenario.edits) and bool(errors.keys() & {"medical", "crossing"})
        return responds or self.scenario.attorney_share is not None

    def outcomes(
        self, draws: Draws, errors: Errors | None = None, counts: Floats | None = None
    ) -> Floats:
        """Give a row for each of `OUTCOMES`, perhaps for a resample's errors and counts."""
        errors, paths = errors or {}, self.paths
        if counts is not None and self.paths_depend_on(errors):
            paths = list(self._paths(self.weights * counts, errors))
        prospects = [path.prospect(errors) for path in paths]
        outcomes = np.zeros((len(OUTCOMES), len(self.sample)))
        for path, prospect in zip(paths, prospects, strict=True):
            rows, chance = path.eligible, path.chance
            outcomes[0] += chance * path.medical
            outcomes[1, rows] += chance[rows]
            outcomes[2, rows] += chance[rows] * prospect.filing
            outcomes[3] += chance * path.coordinated
            outcomes[4] += chance * (path.pip > 0)
            outcomes[5] += chance * path.pip
        sigma = self.behaviour.scorers["compensation"].sigma(errors)
        outcomes[6:] = settle(prospects, sigma, *self.limits, draws)
        return outcomes

    def table(self, outcomes: Floats) -> pd.DataFrame:
        """Label each claimant's outcomes."""
        table = pd.DataFrame(outcomes.T, index=self.sample.index, columns=OUTCOMES, copy=False)
        table.insert(0, "weight", self.weights)
        return table

    def _paths(self, weights: Floats, errors: Errors) -> Iterator[Path]:
        scenario = self.scenario
        branches = scenario.branches(self.sample, self.edited, weights, self.behaviour, errors)
        for chance, claimants in branches:
            medical = claimants.amount("medical") * scenario.growth("medical")
            for system, share in self.system.options:
                barred, passes = system.barred(claimants), system.passes_without_charges(claimants)
                ways = [(chance * share, medical, False)]
                if scenario.build_up and system.threshold:
                    goal = system.threshold * (1 + scenario.margin)
                    rises = claimants.flag("suspect") & ~barred & ~passes
                    rises &= (medical < system.threshold) & (
                        medical >= goal / scenario.build_up_reach
                    )
                    built = np.where(rises, goal, medical)
                    moves = scenario.build_up * rises if scenario.build_up < 1 else 1.0
                    ways = [(chance * share * (1 - moves), medical, False)]
                    ways.append((chance * share * moves, built, True))
                for likelihood, charges, is_built in ways:
                    if likelihood.any():
                        read = self._as_models_read(claimants, charges, is_built)
                        yield self._path(
                            system, read, likelihood, charges, barred, passes, claimants
                        )

    def _as_models_read(self, claimants: Claimants, charges: Floats, is_built: bool) -> Claimants:
        """Put charges and wages in the table, at the prices that the models are to see."""
        scenario, changes = self.scenario, {}
        inflated = scenario.award_inflation == "model"
        if inflated and scenario.growth("wage") != 1 and self._is_modelled("wages"):
            changes["wages"] = claimants.amount("wages") * scenario.growth("wage")
        if is_built or (inflated and scenario.growth("medical") != 1):
            if self._is_modelled("medical"):
                changes["medical"] = charges if inflated else charges / scenario.growth("medical")
            elif not isinstance(self.behaviour.compensation, str | int | float):
                warn(
                    "The scenario changes medical charges, which neither the filing nor the "
                    "compensation model reads. Write log(medical) in them, not a derived column."
                )
        return claimants.with_columns({claimants.column_of(it): changes[it] for it in changes})

    def _is_modelled(self, role: str) -> bool:
        scorers, headers = self.behaviour.scorers, self.sample.frame.columns
        read = [*scorers["filing"].columns(headers), *scorers["compensation"].columns(headers)]
        return any(matching_columns(read, name) for name in self.sample.columns_of(role))

    def _path(
        self,
        system: System,
        as_read: Claimants,
        chance: Floats,
        medical: Floats,
        barred: Marks,
        passes: Marks,
        claimants: Claimants,
    ) -> Path:
        if system.threshold is not None:
            passes = passes | (medical >= system.threshold)
        eligible = np.flatnonzero(passes & ~barred & (chance > 0))
        pip, coordinated = system.pip(claimants, medical, self.scenario.growth("wage"))
        factor: Floats | float = self.scenario.growth("award")
        if self.behaviour.reduce_for_fault:
            factor = factor * (1 - claimants.share("fault")[eligible])
        return Path(
            chance,
            medical,
            pip,
            coordinated,
            pip if system.set_off else np.zeros(len(pip)),
            system.request(claimants, pip, barred),
            eligible,
            self.behaviour.scorers["filing"].scores(as_read, eligible),
            self.behaviour.scorers["compensation"].scores(as_read, eligible),
            factor,
        )
