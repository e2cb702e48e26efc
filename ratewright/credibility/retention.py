"""Year weights and credibility that follow the share of each year's insureds who remain.

The method is George Busche's, from his paper on the renewal retention ratio in rate indications.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.credibility.grid import labels_or_all
from ratewright.credibility.labels import in_own_codes
from ratewright.credibility.limited_fluctuation import partial_credibility, three_way_weights
from ratewright.data import arguments
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import (
    Floats,
    as_frame,
    number_column,
    refuse_rows,
    require_rows,
    whole_column,
)
from ratewright.errors import RatewrightError, check_choice, listed
from ratewright.formatting import Format
from ratewright.results import Result

Timing = Literal["during_year", "into_next_year"]


def renewal_retention(
    data: Any, *, eligible: str, non_renewing: str, by: str | None = None
) -> float | pd.Series:
    """Give ``1 - sum(non_renewing) / sum(eligible)``, overall or for each level of `by`.

    Both columns are policy counts, or both premium. Eligible means in force at the renewal date.
    """
    frame = as_frame(data)
    require_rows(frame)
    offered, lost = (number_column(frame, x, sign="non-negative") for x in (eligible, non_renewing))
    refuse_rows(
        frame.index,
        lost > offered,
        f"Column '{non_renewing}' exceeds '{eligible}'",
        "Correct them.",
    )
    groups = labels_or_all(frame, by)
    offered, lost = (np.asarray(np.bincount(groups.codes, x), dtype=float) for x in (offered, lost))
    if empty := groups.categories[offered == 0].tolist():
        raise RatewrightError(
            f"Column '{eligible}' adds to zero for {listed(empty)}, so there is no retention."
        )
    kept = pd.Series(1 - lost / offered, pd.Index(groups.categories, name=by), name="retention")
    return float(kept.iloc[0]) if by is None else in_own_codes(kept, frame)


class RetentionWeights(Result):
    """Year weights.

    Attributes
    ----------
    table : DataFrame
        By year: ``retention`` (into the next year), ``surviving`` and ``weight``; also
        ``retention_weight``, ``trend_weight`` and ``development_weight`` where they are averaged.
    """

    title: ClassVar[str] = "Year weights by retention"
    formats: ClassVar[Mapping[str, Format]] = dict.fromkeys(
        (
            "retention",
            "surviving",
            "weight",
            "retention_weight",
            "trend_weight",
            "development_weight",
        ),
        "factor",
    )

    table: pd.DataFrame


def retention_weights(
    data: Any,
    *,
    period: str,
    retention: str | float,
    timing: Timing = "during_year",
    next_retention: float | None = None,
    trend_factor: str | None = None,
    development_factor: str | None = None,
) -> RetentionWeights:
    """Weight each year by the share of its insureds who remain in the year being priced.

    That share S is the product of the retentions of all later years, the priced year included.

    Parameters
    ----------
    data : table
        One row for each of consecutive years.
    period : str
        Column of years.
    retention : str or float
        Column of retentions, or one for all years.
    timing : {"during_year", "into_next_year"}
        Whether a row's retention is at renewals during that year (the first row's is then not
        used, and may be blank) or during the next.
    next_retention : float, optional
        With ``"during_year"``, the retention in the priced year; the latest one if left out.
    trend_factor, development_factor : str, optional
        Columns of factors f. Each gives weights ``2 / n - f / sum(f)``, which are averaged with
        those of retention, so that years needing large adjustments count for less.
    """
    check_choice("timing", timing, ("during_year", "into_next_year"))
    frame, years = _in_year_order(data, period)
    if isinstance(retention, str):
        onward = number_column(frame, retention, blanks=True)
    else:
        onward = np.full(len(frame), arguments.share(retention, "retention"))
    refuse_rows(
        frame.index,
        (onward < 0) | (onward > 1),
        f"Column '{retention}' is outside 0 to 1",
        "Write 85% as 0.85.",
    )
    needed = np.ones(len(frame), dtype=bool)
    needed[0] = timing == "into_next_year" or (len(frame) == 1 and next_retention is None)
    refuse_rows(
        frame.index, needed & np.isnan(onward), f"Column '{retention}' is blank", "Fill them in."
    )
    if timing == "during_year":
        last = onward[-1] if next_retention is None else next_retention
        onward = np.append(onward[1:], arguments.share(last, "next_retention"))
    elif next_retention is not None:
        raise RatewrightError("With timing='into_next_year' the last row gives next_retention.")

    # The last retention cancels from the weights; leaving it out gives the limit when it is zero.
    to_latest = np.cumprod(np.append(onward[:-1], 1.0)[::-1])[::-1]
    components = {"retention_weight": to_latest / to_latest.sum()}
    for name, column in (("trend", trend_factor), ("development", development_factor)):
        if column is not None:
            factors = number_column(frame, column, sign="positive")
            components[f"{name}_weight"] = 2 / len(factors) - factors / factors.sum()
    weights = np.mean(list(components.values()), axis=0)
    if negative := years[weights < 0].tolist():
        raise RatewrightError(
            f"The factors of {listed(negative)} are so large that the weight is negative. "
            "Leave out that year, or the factors."
        )
    table = {
        "retention": onward,
        "surviving": to_latest * onward[-1],
        **(components if len(components) > 1 else {}),
        "weight": weights,
    }
    return RetentionWeights(table=pd.DataFrame(table, index=years))


def _in_year_order(data: Any, period: str) -> tuple[pd.DataFrame, pd.Index]:
    frame = as_frame(data)
    require_rows(frame)
    years = whole_column(frame, period)
    repeated = pd.Index(years).duplicated(keep=False)
    refuse_rows(frame.index, repeated, f"Column '{period}' repeats a year", "Give each one row.")
    order = np.argsort(years)
    index = pd.Index(years[order], name=period)
    if gaps := (index[:-1][np.diff(index) > 1] + 1).tolist():
        raise RatewrightError(
            f"Column '{period}' lacks {listed(gaps)}. The chain of retentions needs every year."
        )
    return frame.iloc[order], index


class RetentionIndication(Result):
    """A state's indication, with years and credibility adjusted for retention.

    Attributes
    ----------
    table : DataFrame
        By year: ``premium, loss, loss_ratio``, the columns of `RetentionWeights`,
        ``conventional_weight`` and ``adjusted_premium``.
    lines : DataFrame
        From the weighted loss ratio to the indication, as a factor: ``conventional, adjusted``.
    change, conventional_change : float
        The indicated change, with and without the adjustment.
    due_to_weights, due_to_credibility : float
        Their difference: the weights changed first, then credibility.
    """

    title: ClassVar[str] = "Indication adjusted for retention"
    formats: ClassVar[Mapping[str, Format]] = {
        **RetentionWeights.formats,
        **dict.fromkeys(("premium", "loss", "adjusted_premium"), "amount"),
        **dict.fromkeys(
            ("loss_ratio", "conventional_weight", "conventional", "adjusted"), "factor"
        ),
        **dict.fromkeys(("conventional_change", "due_to_weights", "due_to_credibility"), "change"),
    }

    table: pd.DataFrame
    lines: pd.DataFrame
    z: float
    change: float
    conventional_change: float
    due_to_weights: float
    due_to_credibility: float


def retention_indication(
    data: Any,
    *,
    period: str,
    premium: str,
    loss: str,
    retention: str | float,
    expected_loss_ratio: float,
    industry_loss_ratio: float,
    countrywide_factor: float,
    k: float | None = None,
    claims: str | None = None,
    standard: float | None = None,
    lae_ratio: float = 0.0,
    deviation_factor: float = 1.0,
    complement_shares: tuple[float, float] = (0.5, 0.5),
    conventional_weight: str | None = None,
    timing: Timing = "during_year",
    next_retention: float | None = None,
    trend_factor: str | None = None,
    development_factor: str | None = None,
) -> RetentionIndication:
    """Blend a state's retention-weighted loss ratio with the industry's and the countrywide one.

    Credibility is ``P / (P + k)``, where P counts only the surviving share of each year's premium.

    Parameters
    ----------
    data, period, retention, timing, next_retention, trend_factor, development_factor
        As in `retention_weights`. The factors set weights only; they are not applied to losses.
    premium, loss : str
        Columns of earned premium at present rates, and of losses at future cost.
    expected_loss_ratio, industry_loss_ratio : float
        Both with loss adjustment expense.
    countrywide_factor : float
        The countrywide indication as a factor: 1.128 for +12.8%.
    k : float, optional
        The premium that earns credibility of one half.
    claims, standard : optional
        In place of k: a column of claims, and the number for full credibility by the square root.
    lae_ratio : float
        Loss adjustment expense as a fraction of the state's losses, such as 0.09.
    deviation_factor : float
        The company's rates over the industry's: 0.9 for 10% below them.
    complement_shares : (float, float)
        How industry and countrywide divide the rest of the weight.
    conventional_weight : str, optional
        Column of the customary weights, for comparison; equal if left out.
    """
    frame, _ = _in_year_order(data, period)
    weights = retention_weights(
        frame,
        period=period,
        retention=retention,
        timing=timing,
        next_retention=next_retention,
        trend_factor=trend_factor,
        development_factor=development_factor,
    ).table
    premiums = number_column(frame, premium, sign="positive")
    losses = number_column(frame, loss, sign="non-negative")
    customary = np.full(len(frame), 1 / len(frame))
    if conventional_weight is not None:
        customary = number_column(frame, conventional_weight)
        _check_whole(customary, f"Column '{conventional_weight}'")
    if np.shape(complement_shares) != (2,):
        raise RatewrightError("complement_shares must be two numbers: industry, then countrywide.")
    _check_whole(complement_shares, "complement_shares")
    if (claims is None) != (standard is None) or (k is None) == (standard is None):
        raise RatewrightError("Give k= for credibility by premium, or both claims= and standard=.")

    def positive(value: float, name: str) -> float:
        return arguments.number(value, name, sign="positive")

    permissible = positive(expected_loss_ratio, "expected_loss_ratio")
    industry = positive(industry_loss_ratio, "industry_loss_ratio") / positive(
        deviation_factor, "deviation_factor"
    )
    countrywide = positive(countrywide_factor, "countrywide_factor") * permissible

    def credibility(counted: Any) -> float:
        if claims is not None:
            size = np.sum(counted * number_column(frame, claims, sign="non-negative"))
            return float(partial_credibility(size, standard))
        size = np.sum(counted * premiums)
        return float(ratio(size, size + arguments.number(k, "k", sign="non-negative")))

    def work(by_year: Floats, z: float) -> dict[str, float]:
        weighted = float(by_year @ (losses / premiums))
        state = weighted * (1 + arguments.number(lae_ratio, "lae_ratio", sign="non-negative"))
        split = three_way_weights(z, (1 - z) * complement_shares[1])
        blended = split.apply(own=state, state=industry, countrywide=countrywide)
        return {
            "weighted_loss_ratio": weighted,
            "state_loss_ratio": state,
            "industry_loss_ratio": industry,
            "countrywide_loss_ratio": countrywide,
            "credibility": z,
            "blended_loss_ratio": blended,
            "expected_loss_ratio": permissible,
            "indication": blended / permissible,
        }

    surviving, adjusted = weights["surviving"].to_numpy(), weights["weight"].to_numpy()
    before, between = (work(by_year, credibility(1.0)) for by_year in (customary, adjusted))
    after = work(adjusted, credibility(surviving))
    experience = {"premium": premiums, "loss": losses, "loss_ratio": losses / premiums}
    return RetentionIndication(
        table=pd.DataFrame(experience, weights.index)
        .join(weights)
        .assign(conventional_weight=customary, adjusted_premium=surviving * premiums),
        lines=pd.DataFrame({"conventional": before, "adjusted": after}).rename_axis("line"),
        z=after["credibility"],
        change=after["indication"] - 1,
        conventional_change=before["indication"] - 1,
        due_to_weights=between["indication"] - before["indication"],
        due_to_credibility=after["indication"] - between["indication"],
    )


def _check_whole(weights: Any, name: str) -> None:
    if abs((total := arguments.shares(weights, name).sum()) - 1) > 1e-6:
        raise RatewrightError(f"{name} adds to {total:.6g}, but must add to 1.")
