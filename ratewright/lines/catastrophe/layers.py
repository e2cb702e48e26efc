"""The expected loss to a catastrophe layer, and the cedant's experience modifier."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ratewright.credibility.complements import weigh
from ratewright.data.arguments import number, numbers
from ratewright.errors import RatewrightError, warn
from ratewright.formatting import Format
from ratewright.lines.catastrophe.events import EDGES, edges_below
from ratewright.lines.catastrophe.pareto import EventCurve
from ratewright.lines.catastrophe.premium import CatastrophePremium
from ratewright.lines.catastrophe.regions import poisson_credibility
from ratewright.results import Result

_DEVELOPMENT = 1.15


class ExperienceModifier(Result):
    """A cedant's count of events against its region's; `table` has the counts and weights."""

    title: ClassVar[str] = "Catastrophe experience modifier"
    formats: ClassVar[Mapping[str, Format]] = {"modifier": "factor", "weight": "factor"}

    table: pd.DataFrame
    z: float
    weighted_events: float
    modifier: float


class LayerPrice(Result):
    """The expected annual loss to a layer, with no risk load.

    Attributes
    ----------
    table : DataFrame
        One row: ``attachment`` and ``limit``, ``unmodified_loss`` and ``expected_loss``.
    attachment_ratio, limit_ratio, cost_ratio : float
        The layer and its modified expected loss, over catastrophe premium.
    threshold, frequency, alpha : float
        The cedant's curve, after development and the change of shape.
    attachment_frequency : float
        Events a year that reach the layer, before the modifier.
    loss_on_line : float or None
        Expected loss over a finite limit.
    exceedance : DataFrame
        By developed ratio: events a year above it, on the ``curve`` and as ``observed``.
    """

    title: ClassVar[str] = "Catastrophe layer"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(["attachment_ratio", "limit_ratio", "threshold", "ratio"], "percent"),
        **dict.fromkeys(["frequency", "q", "alpha", "modifier"], "factor"),
        **dict.fromkeys(["cost_ratio", "loss_on_line"], "fine_percent"),
    }

    table: pd.DataFrame
    catastrophe_premium: float
    attachment_ratio: float
    limit_ratio: float
    frequency: float
    q: float
    threshold: float
    alpha: float
    attachment_frequency: float
    modifier: float
    cost_ratio: float
    expected_loss: float
    loss_on_line: float | None
    exceedance: pd.DataFrame
    lines: CatastrophePremium | None = field(default=None, repr=False)
    experience: ExperienceModifier | None = field(default=None, repr=False)


def experience_modifier(
    *,
    region_events: float,
    cedant_events: float | None = None,
    cedant_ratios: Any = None,
    k: float = 9,
    threshold: float = EDGES[0],
    development: float = _DEVELOPMENT,
) -> ExperienceModifier:
    """Give ``(z c + (1 - z) n) / n`` with ``z = n / (n + k)``, which is ``(c + k) / (n + k)``.

    Parameters
    ----------
    region_events : float
        n: the region's undeveloped events above `threshold`, over the cedant's own period.
    cedant_events : float, optional
        c: the cedant's developed events above ``threshold * development``.
    cedant_ratios : sequence of float, optional
        To have c counted: each event's developed loss over that year's catastrophe premium.
    """
    if (cedant_events is None) == (cedant_ratios is None):
        raise RatewrightError("Give one of cedant_events= and cedant_ratios=.")
    if cedant_events is None:
        edge = number(threshold, "threshold", above=0) * number(development, "development", above=0)
        ratios = numbers(cedant_ratios, "cedant_ratios", at_least=0)
        cedant_events = np.sum(edges_below(ratios, [edge]))
    own = number(cedant_events, "cedant_events", at_least=0)
    usual, k = number(region_events, "region_events", at_least=0), number(k, "k", at_least=0)
    number(usual + k, "region_events plus k", above=0)
    if usual == 0:
        warn("There is no regional experience in this period, so the modifier rests on k alone.")
    z = float(poisson_credibility(usual, k))
    sources = pd.Index(["Cedant", "Region"], name="experience")
    return ExperienceModifier(
        table=pd.DataFrame({"events": [own, usual], "weight": [z, 1 - z]}, sources),
        z=z,
        weighted_events=weigh(own, usual, z),
        modifier=(own + k) / (usual + k),
    )


def price_layer(
    curve: EventCurve,
    *,
    attachment: float,
    limit: float,
    premium: CatastrophePremium | float = 1.0,
    modifier: ExperienceModifier | float = 1.0,
    development: float = _DEVELOPMENT,
    shape_factor: float = 0.9,
) -> LayerPrice:
    """Give the expected annual loss to `limit` excess of `attachment`, each event in full.

    With ``t = development * threshold``, ``alpha = shape_factor * q``, and the layer as ratios a
    and l to premium, it is ``F t ((a/t)^(1-alpha) - ((a+l)/t)^(1-alpha)) / (alpha - 1)`` of
    premium, times the modifier. There is no aggregate limit or reinstatement premium.

    Parameters
    ----------
    curve : EventCurve
        Of the region most like the cedant: ``fit.curve(region)``.
    attachment, limit : float
        In the unit of `premium`; without it, as ratios to catastrophe premium.
    development : float
        The factor to ultimate of the regional losses. It moves the threshold, not the frequency.
    shape_factor : float
        Below 1, since one insurer's results vary more than a region's.
    """
    if not isinstance(curve, EventCurve):
        raise RatewrightError("curve must be fit.curve(region) or EventCurve(frequency, q).")
    lines = premium if isinstance(premium, CatastrophePremium) else None
    experience = modifier if isinstance(modifier, ExperienceModifier) else None
    size = number(lines.total if lines else premium, "The catastrophe premium", above=0)
    factor = number(experience.modifier if experience else modifier, "modifier", at_least=0)
    development = number(development, "development", above=0)
    alpha = curve.q * number(shape_factor, "shape_factor", above=0)
    own = EventCurve(curve.frequency, alpha, curve.threshold * development)
    attachment = number(attachment, "attachment", above=0)
    limit = np.inf if np.array_equal(limit, np.inf) else number(limit, "limit", above=0)
    start, width = attachment / size, limit / size
    if attachment > 100 and not lines and size == 1:
        raise RatewrightError(
            f"attachment={attachment:,.0f} looks like an amount. Give the catastrophe premium=."
        )
    cost = own.layer_cost(start, width)
    start = max(start, own.threshold)

    observed = pd.Series({development * edge: rate for edge, rate in curve.observed}, dtype=float)
    ratios = np.unique([own.threshold, start, start + min(width, 100 * start), *observed.index])
    exceedance = pd.DataFrame(
        {"curve": own.exceedance(ratios), "observed": observed.reindex(ratios).to_numpy()},
        pd.Index(ratios, name="ratio"),
    )
    expected = factor * cost * size
    return LayerPrice(
        table=pd.DataFrame(
            [[attachment, limit, cost * size, expected]],
            columns=["attachment", "limit", "unmodified_loss", "expected_loss"],
        ),
        catastrophe_premium=size,
        attachment_ratio=start,
        limit_ratio=width,
        frequency=own.frequency,
        q=curve.q,
        threshold=own.threshold,
        alpha=alpha,
        attachment_frequency=float(own.exceedance(start)),
        modifier=factor,
        cost_ratio=factor * cost,
        expected_loss=expected,
        loss_on_line=None if limit == np.inf else expected / limit,
        exceedance=exceedance,
        lines=lines,
        experience=experience,
    )
