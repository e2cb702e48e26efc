"""The trend that a fitted line misses when prices rise past a fixed threshold and fixed limits."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import pandas as pd

from ratewright.data.arguments import by_label, number, several, whole_number
from ratewright.data.columns import as_frame, number_column
from ratewright.errors import RatewrightError, check_choice
from ratewright.experience.trend import fit_trend
from ratewright.formatting import Format
from ratewright.lines.injury.behaviour import Behaviour
from ratewright.lines.injury.pricing import costs
from ratewright.lines.injury.resampling import total_cases
from ratewright.lines.injury.scenarios import Scenario, as_scenario
from ratewright.lines.injury.systems import Choice, System
from ratewright.results import Result


class SupplementalTrend(Result):
    """A pure premium trend, with the supplement that simulated losses call for.

    Attributes
    ----------
    table : DataFrame
        By ``year``, the target last: ``pure_premium`` and ``simulated``, and the fit to each.
    trend_factor : float
        The projected pure premium over the latest actual one.
    supplement : float
        The target year's simulated losses over their own projection.
    total_factor : float
        The product of the two.
    """

    title: ClassVar[str] = "Supplemental trend"
    formats: ClassVar[Mapping[str, Format]] = dict.fromkeys(
        ("trend_factor", "supplement", "total_factor"), "factor"
    )

    table: pd.DataFrame
    kind: str
    projected_pure_premium: float
    projected_simulated: float
    trend_factor: float
    supplement: float
    total_factor: float


def costs_by_year(
    data: Any,
    systems: System | Choice | Mapping[int, System | Choice],
    behaviour: Behaviour,
    scenario: Scenario,
    *,
    years: Sequence[int],
    sample_year: float,
    **options: Any,
) -> pd.DataFrame:
    """Run the same claimants through each year's prices and law.

    Parameters
    ----------
    systems : System, Choice or mapping
        One for all the years, or each by the first year in which it applies.
    scenario : Scenario
        Its rates of inflation run from `sample_year` to each year, in place of its own ``years``.
    **options
        Those of `price`, but for ``resamples``.

    Returns
    -------
    DataFrame
        By ``year``, the cost of each coverage of `price`.
    """
    chosen = sorted({whole_number(year, "years") for year in several(years)})
    if not chosen:
        raise RatewrightError("years needs at least one year.")
    given = systems if isinstance(systems, Mapping) else {chosen[0]: systems}
    laws = {whole_number(start, "A system's first year"): it for start, it in given.items()}
    if not laws or min(laws) > chosen[0]:
        raise RatewrightError(f"No system is in force in {chosen[0]}. Give one from that year.")
    pairs = [
        (
            laws[max(start for start in laws if start <= year)],
            as_scenario(scenario).replace(years=year - number(sample_year, "sample_year")),
        )
        for year in chosen
    ]
    totals = total_cases(data, pairs, behaviour, **options | {"resamples": 0})
    by_coverage = {coverage: cost[0] for coverage, cost in costs(totals).items()}
    return pd.DataFrame(by_coverage, pd.Index(chosen, name="year"))


def supplemental_trend(
    history: Any,
    simulated: Mapping[int, float] | pd.Series,
    *,
    to: int,
    step: int | None = None,
    kind: Literal["linear", "exponential"] = "linear",
    period: str = "year",
    pure_premium: str = "pure_premium",
) -> SupplementalTrend:
    """Correct a fitted trend by how far the same fit misses simulated losses.

    ``total = (projected / latest pure premium) * (simulated / projected simulated losses)``. Both
    projections are least squares on the years of the history.

    Parameters
    ----------
    history : DataFrame
        A row for each year, with its pure premium.
    simulated : Series or mapping
        Simulated losses, in any unit, for each of those years and for `to`; such as a column of
        `costs_by_year`.
    to : int
        The year to project to.
    step : int, optional
        The first year of a new system, from which both series get a level of their own.
    period, pure_premium : str
        The columns of `history`.
    """
    check_choice("kind", kind, ("linear", "exponential"))
    frame, to = as_frame(history), whole_number(to, "to")
    series = {"year": number_column(frame, period)}
    series["pure_premium"] = number_column(frame, pure_premium, sign="positive")
    past = pd.DataFrame(series, frame.index).sort_values("year")
    if not len(past) or to <= past["year"].max():
        raise RatewrightError(f"to={to} must come after the years of the history.")
    if not isinstance(simulated, Mapping | pd.Series):
        raise RatewrightError("Give the simulated losses by year, as a Series or a mapping.")
    years = pd.Index([*(whole_number(it, period) for it in past["year"]), to], name="year")
    losses = by_label(simulated, years, "simulated", above=0)
    past["simulated"] = losses[:-1]
    table = pd.DataFrame(index=years)
    for name, last in (("pure_premium", float("nan")), ("simulated", losses[-1])):
        fit = fit_trend(past, value=name, period="year", kind=kind, step=step)
        table[name] = [*past[name], last]
        table[f"fitted_{name}"] = [fit.predict(float(it)) for it in years]
    projected, projected_simulated = table.iloc[-1][["fitted_pure_premium", "fitted_simulated"]]
    if min(projected, projected_simulated) <= 0:
        raise RatewrightError(f"A fitted line is not positive in {to}. Use kind='exponential'.")
    trend = float(projected / past["pure_premium"].iloc[-1])
    supplement = float(losses[-1] / projected_simulated)
    return SupplementalTrend(
        table=table,
        kind=kind,
        projected_pure_premium=float(projected),
        projected_simulated=float(projected_simulated),
        trend_factor=trend,
        supplement=supplement,
        total_factor=trend * supplement,
    )
