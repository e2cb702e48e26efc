"""The single-parameter Pareto curve of event sizes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ratewright.data.arguments import number, numbers
from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError
from ratewright.lines.catastrophe.events import EDGES, checked_edges

_TRIAL_SHAPES = np.geomspace(1e-3, 100, 400)


@dataclass(frozen=True)
class EventCurve:
    """Events above a ratio R to catastrophe premium come at ``frequency * (R / threshold)^-q``.

    Parameters
    ----------
    frequency : float
        Events a year above `threshold`.
    q : float
        The Pareto parameter.
    observed : tuple of (ratio, events a year above it)
        The region's own record, for the chart.
    """

    frequency: float
    q: float
    threshold: float = EDGES[0]
    observed: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        vars(self).update(
            frequency=number(self.frequency, "frequency", at_least=0),
            q=number(self.q, "q", above=0),
            threshold=number(self.threshold, "threshold", above=0),
        )

    def exceedance(self, ratio: Any) -> Floats:
        """Give the events a year above each ratio, which may not be below the threshold."""
        ratios = numbers(ratio, "The ratio", at_least=self.threshold)
        return np.asarray(self.frequency * (ratios / self.threshold) ** -self.q)

    def layer_cost(self, attachment: float, limit: float) -> float:
        """Give the integral of `exceedance` over a layer: expected annual loss over premium.

        `attachment` and `limit` are ratios to catastrophe premium; the limit may be ``inf``.
        """
        from scipy.special import exprel

        start = number(attachment, "attachment", above=0)
        if start < self.threshold * (1 - 1e-12):
            raise RatewrightError(
                f"The attachment is {start:.2%} of catastrophe premium, but the curve says nothing "
                f"below {self.threshold:.2%}. Raise it, or fit the regions with a lower first edge."
            )
        start = max(start, self.threshold)
        scale = start * float(self.exceedance(start))
        if not np.array_equal(limit, np.inf):
            # Written with (exp(x) - 1) / x, the integral is smooth through q = 1.
            span = np.log1p(number(limit, "limit", above=0) / start)
            return float(scale * span * exprel((1 - self.q) * span))
        if self.q <= 1:
            raise RatewrightError(
                f"An unlimited layer has infinite cost when the Pareto parameter is {self.q:.3g}, "
                "not above 1. Give a finite limit."
            )
        return scale / (self.q - 1)


def pareto_shares(q: Any, edges: Floats) -> Floats:
    """Give the share of events in each band, along a last axis."""
    above = (edges / edges[0]) ** -np.asarray(q, dtype=np.float64)[..., None]
    return np.asarray(-np.diff(above, append=0.0))


def fit_pareto(counts: Any, *, edges: Any = EDGES, power: float = 1.5) -> float:
    """Give the q that minimises ``sum((f - p)^2 / f^power)``.

    f is each band's share of `counts`, and p its share under the Pareto curve.
    """
    from scipy.optimize import minimize_scalar

    cuts, given = checked_edges(edges), numbers(counts, "counts", at_least=0)
    if given.shape != cuts.shape:
        raise RatewrightError(f"Give a count for each of the {len(cuts)} bands of edges=.")
    if not given.all():
        raise RatewrightError(
            "A band with a count of zero gives the Pareto fit no weight to use. Fit "
            "credibility-weighted counts, or merge bands."
        )
    shares = given / given.sum()
    weights = shares ** -number(power, "power", at_least=0)

    def misfit(q: Any) -> Any:
        return (shares - pareto_shares(q, cuts)) ** 2 @ weights

    # The misfit can have several dips, so a scan chooses the one to refine.
    best = int(np.argmin(misfit(_TRIAL_SHAPES)))
    if best in (0, len(_TRIAL_SHAPES) - 1):
        raise RatewrightError("No Pareto parameter from 0.001 to 100 fits. Choose other edges=.")
    bounds = _TRIAL_SHAPES[[best - 1, best + 1]]
    return float(minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-10}).x)
