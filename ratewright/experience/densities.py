"""A model of a book as a density, whose reported figures are integrals over regions."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, get_args

import numpy as np

from ratewright.data.arguments import number, numbers, several
from ratewright.data.columns import Floats
from ratewright.errors import RatewrightError, check_choice
from ratewright.experience.quadrature import gauss_nodes
from ratewright.experience.regions import Centre, Region, centre_of
from ratewright.experience.timeline import as_time
from ratewright.experience.writing import term_in_years

DensityKind = Literal["written", "earned", "incremental", "cumulative"]

_HALVINGS = 13
_SETTLED = 1e-6


class Density:
    """A statistic as a function of policy date ``x``, exposure lag ``y`` and valuation lag ``z``.

    Parameters
    ----------
    function : callable or float
        Takes arrays of years, with ``x`` measured from `origin`. A number is a uniform density.
    kind : {"written", "earned", "incremental", "cumulative"}
        ``f(x)`` on the policy date; ``f(x, y)`` as it is earned (a writing rate over the term in
        years); ``f(x, y, z)`` as it is paid or reported; or that, accumulated over ``z``.
    term_months : float
    origin : date or float
    breaks, exposure_breaks : iterable of dates or floats
        Policy dates and exposure dates at which the function jumps or bends, such as rate
        changes and law changes. Integrals are split there; an unlisted jump costs accuracy.
    lag_breaks : iterable of float
        The same for ``z``, in years.
    horizon : float
        The lag in years that stands for ultimate.
    """

    def __init__(
        self,
        function: Callable[..., Any] | float,
        kind: DensityKind,
        *,
        term_months: float = 12,
        origin: Any = 0,
        breaks: Iterable[Any] = (),
        exposure_breaks: Iterable[Any] = (),
        lag_breaks: Iterable[float] = (),
        horizon: float = 200.0,
    ) -> None:
        check_choice("kind", kind, get_args(DensityKind))
        if not callable(function):
            number(function, "A uniform density")
        self.function, self.kind, self.term_months = function, kind, term_months
        self._term, self._origin = term_in_years(term_months), as_time(origin, "origin")
        self._breaks = np.array([as_time(time, "breaks") for time in several(breaks)])
        self._laws = np.array(
            [as_time(time, "exposure_breaks") for time in several(exposure_breaks)]
        )
        self._lag_breaks = numbers(several(lag_breaks), "lag_breaks", at_least=0)
        self._horizon = number(horizon, "horizon", above=0)

    def level(self, region: Region) -> float:
        """Give the integral over a region. A uniform density of 1 gives its area or volume."""
        return float(self._moments(region)[0])

    def centre(self, region: Region) -> Centre:
        """Give the density-weighted mean dates over a region."""
        return centre_of(self._moments(region), region)

    def _at(self, x: Floats, *lags: Floats) -> Floats:
        with np.errstate(all="ignore"):
            function = self.function
            values = function(x - self._origin, *lags) if callable(function) else function
        values = np.broadcast_arrays(np.asarray(values, dtype=np.float64), x, *lags)[0]
        if not np.isfinite(values).all():
            raise RatewrightError(
                "The density is not finite everywhere in the region. Check that origin= is the "
                "time from which x is measured, and that payments die away."
            )
        return values

    def _moments(self, region: Region) -> Floats:
        moments = self._integrate(region, self._horizon)
        if self.kind in ("incremental", "cumulative"):
            sooner = self._integrate(region, self._horizon / 2)
            if abs(moments[0] - sooner[0]) > _SETTLED * abs(moments[0]):
                raise RatewrightError(
                    f"The total over {region} is still changing after {self._horizon / 2:g} years. "
                    "Give the region a status such as as_of=, check kind=, or raise horizon=."
                )
        return moments

    def _integrate(self, region: Region, horizon: float) -> Floats:
        """Give the level and its first moments in x, y and z, counting lags up to `horizon`."""
        lags = np.unique([0.0, *(horizon / 2.0 ** np.arange(_HALVINGS)), *self._lag_breaks])
        flat = self.kind in ("written", "earned")
        x, y, weight = self._plane(region, lags[:1] if flat else lags)
        first, last = region.window
        low, high = first - x - y, last - x - y
        if region.policy_age is not None:
            high = np.minimum(high, region.policy_age - y)
        if region.accident_age is not None:
            high = np.minimum(high, region.accident_age)
        reached = (high >= 0) & (high > low) & (weight > 0)
        if flat:
            reached &= low < 0
        x, y, weight, low, high = (part[reached] for part in (x, y, weight, low, high))
        if flat:
            total, by_lag = self._at(x, *([y] if self.kind == "earned" else [])), 0 * x
        else:
            young, old = np.clip(low, 0, horizon), np.clip(high, 0, horizon)
            z, widths = gauss_nodes(np.clip(lags, young[:, None], old[:, None]))
            values = widths * self._at(x[:, None], y[:, None], z)
            if self.kind == "incremental":
                total, by_lag = values.sum(axis=1), (values * z).sum(axis=1)
            else:
                before, after = self._at(x, y, young) * (low >= 0), self._at(x, y, old)
                # The integral of z dG, by parts.
                total, by_lag = after - before, old * after - young * before - values.sum(axis=1)
        return np.asarray(np.stack([total, total * x, total * y, by_lag]) @ weight)

    def _plane(self, region: Region, lags: Floats) -> tuple[Floats, Floats, Floats]:
        """Give nodes in x and y and their weights, split wherever the integrand may bend."""
        term = 0.0 if self.kind == "written" else self._term
        opens, closes, basis = region.opens, region.closes, region.basis
        window = np.array([time for time in region.window if np.isfinite(time)])
        bends = np.subtract.outer(window, [0.0, *self._lag_breaks]).ravel()
        exposure_cuts = np.concatenate([[opens, closes], self._laws, bends])
        lag_cuts = np.array([0.0, term])
        if region.policy_age is not None:
            ages = region.policy_age - np.append(0.0, self._lag_breaks)
            lag_cuts = np.append(lag_cuts, np.clip(ages, 0, term))
        first = {"accident": opens - term, "calendar": opens - term - lags[-1]}.get(basis, opens)
        if first == closes:
            x, x_weight = np.array([opens]), np.ones(1)
        else:
            cuts = [
                np.subtract.outer(exposure_cuts, lag_cuts).ravel(),
                self._breaks,
                opens - term - lags,
                np.arange(opens - term, closes),
            ]
            edges = np.clip(np.concatenate([[first, closes], *cuts]), first, closes)
            x, x_weight = gauss_nodes(np.unique(edges))
        if not term:
            return x, 0 * x, x_weight
        if basis == "accident" and opens == closes:
            return x, opens - x, x_weight
        low, high = np.zeros(len(x)), np.full(len(x), term)
        if basis in ("accident", "policy_accident"):
            low, high = np.clip(opens - x, 0, term), np.clip(closes - x, 0, term)
        fixed = np.broadcast_to(lag_cuts, (len(x), len(lag_cuts)))
        edges = np.sort(np.hstack([np.unique(exposure_cuts) - x[:, None], fixed]))
        y, y_weight = gauss_nodes(np.clip(edges, low[:, None], high[:, None]))
        return np.repeat(x, y.shape[1]), y.ravel(), (x_weight[:, None] * y_weight).ravel()
