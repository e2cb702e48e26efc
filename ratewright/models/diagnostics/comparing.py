"""Several fits side by side, with AICs set against each other only where that means something."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.errors import RatewrightError, listed, warn
from ratewright.formatting import Format
from ratewright.models.diagnostics.refitting import check_fit, is_penalised, likelihood_of
from ratewright.models.engine.censored_normal import CensoredNormal
from ratewright.models.engine.likelihoods import Binomial, PowerVariance
from ratewright.models.engine.outcomes import BOUNDS
from ratewright.models.engine.summary import OBSERVED
from ratewright.models.fit import Fit
from ratewright.results import Result

_SHOWN = ("df_residual", "deviance", "dispersion", "log_likelihood", "aic", "bic")


class SideBySide(Result):
    """Several fits' statistics and relativities.

    Attributes
    ----------
    table : DataFrame
        A row for each model. ``aic_difference`` and ``bic_difference`` are measured from the best
        of the models whose likelihoods can be compared with the first's, and are NaN for any
        other, whose ``note`` gives the reason.
    relativities : DataFrame
        Indexed by variable and level, with a column for each model.
    best : str or None
        The model with the lowest AIC; None unless all can be compared.
    """

    title: ClassVar[str] = "Models side by side"
    formats: ClassVar[Mapping[str, Format]] = dict.fromkeys(
        ("deviance", "log_likelihood", "aic", "bic", "aic_difference", "bic_difference"), "amount"
    )

    best: str | None
    table: pd.DataFrame
    relativities: pd.DataFrame


def named(items: Any) -> dict[str, Any]:
    """Name each of some models, by number unless a mapping names them."""
    if isinstance(items, Mapping):
        found = {str(name): item for name, item in items.items()}
    else:
        several = items if isinstance(items, list | tuple) else [items]
        found = {f"model {at}": item for at, item in enumerate(several, 1)}
    if not found:
        raise RatewrightError("There are no models to compare. Give a list, or a mapping by name.")
    return found


def _basis(fit: Fit) -> dict[str, Any]:
    """Describe what a fit's likelihood is the chance or density of."""
    likelihood = likelihood_of(fit)
    roles = {role: expression.label for role, expression in fit.roles.items()}
    power = likelihood.power if isinstance(likelihood, PowerVariance) else None
    censored = isinstance(likelihood, CensoredNormal)
    counts = power == 1 or not (censored or isinstance(likelihood, PowerVariance))
    kind: Any = "count" if counts else "density"
    if isinstance(likelihood, Binomial):
        kind = "events", fit.event
    elif power is not None and 1 < power < 2:
        kind = "density with a mass at zero"
    if "smearing" in fit.statistics and "exposure" in roles:
        kind = "density of totals"
    # R's gamma, inverse Gaussian and Tobit count a weighted row several times; the others do not.
    weighted = not counts and bool({"weights", "exposure"} & set(roles))
    per = roles.get("exposure") if not counts or isinstance(likelihood, Binomial) else None
    return {
        "response": fit.design.formula.response.label,
        "number of rows": fit.statistics["n_obs"],
        "kind of likelihood": kind,
        "weights": (roles.get("weights"), per),
        "use of weights": weighted and (censored or power in (2, 3)),
        "bounds": [roles.get(role) for role in BOUNDS],
    }


def _observed_total(fit: Fit) -> float:
    tally = next(iter(fit.tallies.values()), None)
    return np.nan if tally is None else float(tally[:, OBSERVED].sum())


def _obstacle(fit: Fit, first: Fit) -> str:
    if np.isnan(fit.statistics["aic"]):
        return "has no likelihood"
    if is_penalised(fit):
        return "is penalised"
    own, theirs = _basis(fit), _basis(first)
    for aspect, value in own.items():
        if value != theirs[aspect]:
            return f"differs in its {aspect}"
    totals = _observed_total(fit), _observed_total(first)
    scale = np.abs(totals).max() + 1e-3
    return "was fitted on other data" if abs(totals[0] - totals[1]) > 1e-9 * scale else ""


def side_by_side(fits: Mapping[str, Fit] | Sequence[Fit]) -> SideBySide:
    """Set fits' statistics and relativities next to each other.

    AICs can be compared only between likelihoods of the same thing: the same response, rows,
    weights and bounds, and all of counts or all of amounts. Any other is flagged, with a warning.
    A lognormal model is compared by the likelihood of its amounts, not of their logarithms.
    """
    by_name = named(fits)
    for fit in by_name.values():
        check_fit(fit, "side_by_side")
    every = list(by_name.values())
    first = next((fit for fit in every if not np.isnan(fit.statistics["aic"])), every[0])
    table = pd.DataFrame(
        [
            {
                "kind": fit.model.description,
                "formula": fit.model.formula,
                "n_obs": fit.statistics["n_obs"],
                "parameters": fit.statistics["aic_parameters"],
            }
            | {name: fit.statistics[name] for name in _SHOWN}
            for fit in every
        ],
        pd.Index(list(by_name), name="model"),
    )
    obstacles = pd.Series([_obstacle(fit, first) for fit in every], table.index)
    in_money = [fit.statistics.get("log_likelihood_of_amounts", np.nan) for fit in every]
    jacobian = 2 * (table["log_likelihood"] - in_money).fillna(0)
    for criterion in ("aic", "bic"):
        comparable = (table[criterion] + jacobian).where(obstacles == "")
        table[f"{criterion}_difference"] = comparable - comparable.min()
    restated = (jacobian != 0) & (obstacles == "") & (jacobian == 0).any()
    table["note"] = obstacles.mask(restated, "compared by the likelihood of its amounts")
    if flagged := {name: why for name, why in obstacles.items() if why}:
        reasons = "; ".join(f"{listed([name])} {why}" for name, why in flagged.items())
        warn(f"Not every AIC can be compared: {reasons}. Compare those with cross_validate.")
    mixed = len({fit.measure for fit in every}) > 1
    columns = {
        f"{name} ({fit.measure})" if mixed or fit.measure != "relativity" else name: (
            fit.relativities()
            .drop_duplicates(["variable", "level"])
            .set_index(["variable", "level"])
        )["relativity"]
        for name, fit in by_name.items()
    }
    joined = pd.concat(columns, axis="columns", sort=False)
    together = np.argsort(pd.factorize(joined.index.get_level_values(0))[0], kind="stable")
    return SideBySide(
        best=None if flagged else str(table["aic_difference"].idxmin()),
        table=table,
        relativities=joined.iloc[together],
    )
