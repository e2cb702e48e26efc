"""A simulated motor book whose true relativities are known."""

from collections.abc import Mapping
from dataclasses import field
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratewright.data.arguments import number, whole_number
from ratewright.data.columns import Floats
from ratewright.data.levels import band_labels
from ratewright.errors import RatewrightError
from ratewright.formatting import Format
from ratewright.results import Result

_YEARS = (2020, 2021, 2022, 2023, 2024)
_BANDS = {"driver_age": (25, 35, 50, 65), "vehicle_age": (3, 8, 13)}
_AGE_RANGES = {"driver_age": (18, 86), "vehicle_age": (0, 21)}

# Each level's share of the book, then its frequency, severity and current relativities.
_LEVELS: dict[str, dict[str, tuple[float, float, float, float]]] = {
    "state": {
        "TX": (0.24, 1.00, 1.00, 1.00),
        "IL": (0.16, 1.10, 1.05, 1.05),
        "OH": (0.13, 0.85, 0.90, 0.90),
        "GA": (0.11, 1.25, 1.10, 1.15),
        "NC": (0.09, 0.90, 0.95, 0.95),
        "AZ": (0.08, 1.05, 1.00, 1.10),
        "CO": (0.06, 0.95, 1.15, 0.95),
        "LA": (0.05, 1.45, 1.20, 1.40),
        "IA": (0.035, 0.70, 0.90, 0.80),
        "NV": (0.025, 1.20, 1.15, 1.20),
        "ME": (0.013, 0.75, 0.95, 0.85),
        "WY": (0.007, 0.80, 1.00, 0.90),
    },
    "vehicle_class": {
        "Sedan": (0.34, 1.00, 1.00, 1.00),
        "SUV": (0.24, 0.90, 1.10, 1.05),
        "Pickup": (0.16, 1.05, 1.20, 1.05),
        "Compact": (0.12, 1.10, 0.85, 1.00),
        "Minivan": (0.06, 0.80, 0.95, 0.90),
        "Coupe": (0.04, 1.25, 1.05, 1.20),
        "Luxury": (0.022, 0.95, 1.15, 1.35),
        "Sports": (0.011, 1.55, 1.25, 1.50),
        "Van": (0.005, 1.30, 1.15, 1.20),
        "Motorhome": (0.002, 0.70, 1.10, 1.00),
    },
    "driver_age": dict(
        zip(
            band_labels(_BANDS["driver_age"]),
            [
                (0.09, 1.90, 1.10, 1.65),
                (0.20, 1.25, 1.05, 1.25),
                (0.33, 1.00, 1.00, 1.00),
                (0.24, 0.85, 1.00, 0.95),
                (0.14, 1.05, 0.95, 0.90),
            ],
            strict=True,
        )
    ),
    "vehicle_age": dict(
        zip(
            band_labels(_BANDS["vehicle_age"]),
            [
                (0.22, 1.10, 1.00, 1.20),
                (0.38, 1.00, 1.00, 1.00),
                (0.26, 0.92, 1.00, 0.90),
                (0.14, 0.80, 1.00, 0.85),
            ],
            strict=True,
        )
    ),
    "area": {
        "Suburban": (0.48, 1.00, 1.00, 1.00),
        "Urban": (0.30, 1.35, 0.95, 1.15),
        "Rural": (0.22, 0.75, 1.15, 0.90),
    },
    "use": {
        "Commute": (0.55, 1.00, 1.00, 1.00),
        "Pleasure": (0.35, 0.85, 1.00, 0.95),
        "Business": (0.10, 1.25, 1.00, 1.10),
    },
}
_BASE_FREQUENCY, _BASE_SEVERITY, _CURRENT_BASE_RATE = 0.07, 9_000.0, 980.0
_LIMIT_SHARES = {25_000: 0.25, 50_000: 0.30, 100_000: 0.30, 250_000: 0.15}

# Share of claims, then the effect on log medical, on the log odds of an attorney, on log paid.
_INJURIES = pd.DataFrame.from_dict(
    {
        "sprain": (0.62, 0.0, 0.0, 0.0),
        "laceration": (0.20, -0.2, -0.3, -0.10),
        "fracture": (0.13, 0.8, 0.6, 0.30),
        "head": (0.05, 1.0, 0.9, 0.45),
    },
    orient="index",
    columns=["share", "medical", "attorney", "paid"],
)
_MEDICAL_SIGMA = 0.8
_ATTORNEY_INTERCEPT, _ATTORNEY_SLOPE = -7.0, 0.8
_PAID_INTERCEPT, _PAID_SLOPE, _PAID_ATTORNEY, _PAID_SIGMA = 1.9, 0.85, 0.35, 0.5


class SimulatedBook(Result):
    """A simulated motor liability book, with the truth that made it.

    Attributes
    ----------
    policies : DataFrame
        A row per policy term: ``policy_id`` (unique), ``year``, ``state``, ``vehicle_class``,
        ``driver_age``, ``vehicle_age``, ``area``, ``use``, ``exposure`` (years), ``claims``,
        ``loss`` (the sum of its claims' ``paid``) and ``premium`` (current rate x exposure).
    claims : DataFrame
        A row per claim: ``claim_id``, ``policy_id``, ``year``, ``medical``, ``injury``,
        ``attorney`` (1 or 0), ``limit`` and ``paid``, which never exceeds the limit.
    truth : DataFrame
        ``model`` (``frequency``, ``severity`` or ``pure_premium``), ``variable``, ``level`` and
        ``relativity``. Each variable's base is the level with the largest expected exposure.
    current_plan : DataFrame
        ``variable``, ``level`` and ``relativity``; the first row is the ``base_rate``.
    coefficients : DataFrame
        ``model`` (``attorney`` or ``paid``), ``term`` and ``coefficient`` of the logistic and the
        lognormal Tobit, whose ``sigma`` is the last row.
    cell_effects : DataFrame
        ``vehicle_class``, ``state`` and the random ``effect`` that multiplies their frequency.
    bands : mapping
        The true band edges of ``driver_age`` and ``vehicle_age``.
    formulas : mapping
        The true formula of ``frequency``, ``severity``, ``attorney`` and ``paid``. Severity is
        fitted to claims joined to their policies.
    base_frequency, base_severity : float
        Claims per year, and mean paid per claim, at the base levels.
    """

    title: ClassVar[str] = "Simulated motor book"
    formats: ClassVar[Mapping[str, Format]] = {"policy_id": "plain", "claim_id": "plain"}

    seed: int
    policy_years: int
    claim_count: int
    base_frequency: float
    base_severity: float
    truth: pd.DataFrame
    current_plan: pd.DataFrame = field(repr=False)
    coefficients: pd.DataFrame
    policies: pd.DataFrame = field(repr=False)
    claims: pd.DataFrame = field(repr=False)
    cell_effects: pd.DataFrame = field(repr=False)
    bands: Mapping[str, list[int]] = field(repr=False)
    formulas: Mapping[str, str] = field(repr=False)

    @property
    def table(self) -> pd.DataFrame:
        """The policies."""
        return self.policies


def simulate_book(
    policy_years: int = 200_000, *, seed: int = 0, cell_variation: float = 0.15
) -> SimulatedBook:
    """Simulate five years of a motor liability book. No real insurer's figures are in it.

    Claim counts are Poisson with mean exposure x base frequency x the relativities x the cell
    effect. Medical charges are lognormal; an attorney is logistic in log medical and injury; log
    paid is normal in those and the attorney, and is censored at the limit. The rating variables
    shift log medical by just enough to make the mean paid multiplicative in them.

    Parameters
    ----------
    policy_years : int
        Rows of the policy table. About a third of them are exposed for part of the year.
    seed : int
        The same seed gives the same book.
    cell_variation : float
        Coefficient of variation of a gamma effect of mean 1 on the frequency of each class in
        each state. At 0 the Poisson model in `SimulatedBook.formulas` is exactly true.
    """
    policy_years = whole_number(policy_years, "policy_years", sign="positive")
    cell_variation = number(cell_variation, "cell_variation", sign="non-negative")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise RatewrightError(f"seed must be a whole number from 0 up, not {seed}.")
    policy_draws, cell_draws, claim_draws = np.random.default_rng(seed).spawn(3)
    policies, relativities = _draw_policies(policy_years, policy_draws)
    frequency, severity, current = relativities.T

    cells = ["vehicle_class", "state"]
    effects = pd.MultiIndex.from_product([list(_LEVELS[name]) for name in cells], names=cells)
    effects = effects.to_frame(index=False).assign(effect=1.0)
    if cell_variation > 0:
        effects["effect"] = cell_draws.gamma(cell_variation**-2, cell_variation**2, len(effects))
    effect = policies[cells].merge(effects, how="left")["effect"].to_numpy()

    exposure = policies["exposure"].to_numpy()
    policies["claims"] = claim_draws.poisson(exposure * _BASE_FREQUENCY * frequency * effect)
    rows = np.repeat(np.arange(policy_years), policies["claims"])
    claims = _draw_claims(policies.iloc[rows], _BASE_SEVERITY * severity[rows], claim_draws)
    policies["loss"] = np.bincount(rows, claims["paid"], policy_years).astype(float).round(2)
    policies["premium"] = (exposure * _CURRENT_BASE_RATE * current).round(2)

    truth, current_plan = _relativity_tables()
    return SimulatedBook(
        seed=int(seed),
        policy_years=policy_years,
        claim_count=len(claims),
        base_frequency=_BASE_FREQUENCY,
        base_severity=_BASE_SEVERITY,
        policies=policies,
        claims=claims,
        truth=truth,
        current_plan=current_plan,
        coefficients=_claim_coefficients(),
        cell_effects=effects,
        bands={name: list(edges) for name, edges in _BANDS.items()},
        formulas=_true_formulas(),
    )


def _draw_policies(count: int, draws: np.random.Generator) -> tuple[pd.DataFrame, Floats]:
    """Give the policies, and each one's frequency, severity and current relativity."""
    policies = pd.DataFrame(
        {"policy_id": 1_000_001 + np.arange(count), "year": np.sort(draws.choice(_YEARS, count))}
    )
    relativities = np.ones((count, 3))
    for variable, levels in _LEVELS.items():
        figures = np.array(list(levels.values()))
        codes = draws.choice(len(levels), count, p=figures[:, 0])
        relativities *= figures[codes, 1:]
        if variable in _BANDS:
            youngest, beyond = _AGE_RANGES[variable]
            edges = np.array([youngest, *_BANDS[variable], beyond])
            policies[variable] = draws.integers(edges[codes], edges[codes + 1])
        else:
            policies[variable] = pd.Index(list(levels)).take(codes)
    whole_year = draws.random(count) < 0.65
    policies["exposure"] = np.where(whole_year, 1.0, draws.uniform(0.05, 1.0, count).round(3))
    return policies, relativities


def _draw_claims(
    policies: pd.DataFrame, mean_paid: Floats, draws: np.random.Generator
) -> pd.DataFrame:
    count = len(policies)
    injuries = _INJURIES.iloc[draws.choice(len(_INJURIES), count, p=_INJURIES["share"])]
    limit = draws.choice(list(_LIMIT_SHARES), count, p=list(_LIMIT_SHARES.values()))
    centres = np.linspace(5.5, 10.5, 251)
    centre = np.interp(np.log(mean_paid), np.log(_expected_paid(centres)), centres)
    medical = draws.lognormal(centre + injuries["medical"].to_numpy(), _MEDICAL_SIGMA).round(2)
    chance = _attorney_chance(np.log(medical), injuries["attorney"].to_numpy())
    attorney = (draws.random(count) < chance).astype(np.int64)
    log_paid = _mean_log_paid(np.log(medical), injuries["paid"].to_numpy(), attorney)
    return pd.DataFrame(
        {
            "claim_id": 5_000_001 + np.arange(count),
            "policy_id": policies["policy_id"].to_numpy(),
            "year": policies["year"].to_numpy(),
            "medical": medical,
            "injury": injuries.index,
            "attorney": attorney,
            "limit": limit,
            "paid": np.minimum(draws.lognormal(log_paid, _PAID_SIGMA).round(2), limit),
        }
    )


def _attorney_chance(log_medical: Floats, injury: Floats | float) -> Floats:
    log_odds = _ATTORNEY_INTERCEPT + _ATTORNEY_SLOPE * log_medical + injury
    return np.asarray(1 / (1 + np.exp(-log_odds)))


def _mean_log_paid(log_medical: Floats, injury: Floats | float, attorney: ArrayLike) -> Floats:
    without_attorney = _PAID_INTERCEPT + _PAID_SLOPE * log_medical + injury
    return np.asarray(without_attorney + _PAID_ATTORNEY * np.asarray(attorney))


def _expected_paid(centres: Floats) -> Floats:
    """Give the mean paid, after limits, when a sprain's log medical has each of these means."""
    from scipy.special import ndtr

    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    expected = np.zeros((len(centres), len(nodes)))
    for injury in _INJURIES.itertuples():
        log_medical = centres[:, None] + injury.medical + _MEDICAL_SIGMA * nodes
        chance = _attorney_chance(log_medical, injury.attorney)
        for attorney, share in ((1, chance), (0, 1 - chance)):
            mean = _mean_log_paid(log_medical, injury.paid, attorney)
            for limit, limit_share in _LIMIT_SHARES.items():
                z = (np.log(limit) - mean) / _PAID_SIGMA
                below = np.exp(mean + _PAID_SIGMA**2 / 2) * ndtr(z - _PAID_SIGMA)
                expected += injury.share * share * limit_share * (below + limit * ndtr(-z))
    return np.asarray(expected @ weights / weights.sum())


def _relativity_tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the true relativities and the current plan."""
    keys = ["variable", "level"]
    wide = pd.DataFrame(
        [(name, level, *row[1:]) for name in _LEVELS for level, row in _LEVELS[name].items()],
        columns=[*keys, "frequency", "severity", "relativity"],
    )
    wide["pure_premium"] = wide["frequency"] * wide["severity"]
    truth = wide.drop(columns="relativity").melt(keys, var_name="model", value_name="relativity")
    base = pd.DataFrame([("base_rate", "", _CURRENT_BASE_RATE)], columns=[*keys, "relativity"])
    current_plan = pd.concat([base, wide[base.columns]], ignore_index=True)
    return truth[["model", *keys, "relativity"]], current_plan


def _claim_coefficients() -> pd.DataFrame:
    def injuries(model: str) -> list[tuple[str, str, float]]:
        effects = _INJURIES[model].iloc[1:].items()
        return [(model, f"C(injury)[T.{injury}]", effect) for injury, effect in effects]

    rows = [
        ("attorney", "Intercept", _ATTORNEY_INTERCEPT),
        *injuries("attorney"),
        ("attorney", "log(medical)", _ATTORNEY_SLOPE),
        ("paid", "Intercept", _PAID_INTERCEPT),
        *injuries("paid"),
        ("paid", "log(medical)", _PAID_SLOPE),
        ("paid", "attorney", _PAID_ATTORNEY),
        ("paid", "sigma", _PAID_SIGMA),
    ]
    return pd.DataFrame(rows, columns=["model", "term", "coefficient"])


def _true_formulas() -> dict[str, str]:
    terms = {
        name: f"band({name}, {list(_BANDS[name])})" if name in _BANDS else f"C({name})"
        for name in _LEVELS
    }
    in_severity = [name for name in _LEVELS if any(row[2] != 1 for row in _LEVELS[name].values())]
    return {
        "frequency": "claims ~ " + " + ".join(terms.values()),
        "severity": "paid ~ " + " + ".join(terms[name] for name in in_severity),
        "attorney": "attorney ~ log(medical) + C(injury)",
        "paid": "paid ~ log(medical) + attorney + C(injury)",
    }
