"""Estimate the variance among the insureds of a class, and the credibility that it implies."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ratewright.credibility.grid import labels_or_all
from ratewright.credibility.labels import in_own_codes, in_text
from ratewright.credibility.merit.models import Model
from ratewright.credibility.merit.periods import claims_and_exposure
from ratewright.credibility.merit.rating import best_discount
from ratewright.data.arguments import by_level, whole_number
from ratewright.data.arithmetic import ratio
from ratewright.data.columns import as_frame, number_column, refuse_rows, require_rows
from ratewright.data.levels import level_label
from ratewright.errors import RatewrightError, check_choice, listed, suggestion, warn
from ratewright.formatting import Format
from ratewright.results import Result

ESTIMATORS = ("excess_variance", "regression", "claim_free", "woll")
_SUMMARIES = ["frequency", "total_variance", "covariance", "claim_free_relativity", "one_claim"]


class Estimates(Result):
    """The structure variance and credibility of each class, by four estimators.

    Attributes
    ----------
    table : DataFrame
        By class and estimator: ``structure_variance, z, note``. The estimates are raw, and may be
        negative. One that cannot be made is blank, and `note` says why.
    classes : DataFrame
        By class: ``insureds``; ``frequency`` over the whole prior period; ``total_variance`` of
        prior relativities; ``shifting_variance`` (excess variance less regression);
        ``claim_free_share`` and ``claim_free_relativity``; the ``best_discount`` of a
        discount-only plan, and its ``manual_factor``.
    experience : DataFrame
        By class and prior count: ``insureds`` beside the ``poisson`` and ``negative_binomial``
        expectations; the ``prior`` and ``subsequent`` relativities, and the ``fitted`` line.
    pooled_structure_variance : float
        The one value whose basic model predicts best over all classes together.
    """

    title: ClassVar[str] = "Merit rating credibility"
    formats: ClassVar[Mapping[str, Format]] = {
        **dict.fromkeys(("claim_free_share", "best_discount"), "percent"),
        **dict.fromkeys(
            (
                *("structure_variance", "total_variance", "shifting_variance", "manual_factor"),
                *("claim_free_relativity", "prior", "subsequent", "fitted"),
                "pooled_structure_variance",
            ),
            "factor",
        ),
    }

    table: pd.DataFrame
    classes: pd.DataFrame
    experience: pd.DataFrame
    pooled_structure_variance: float
    of_counts: bool = field(repr=False)

    def model(
        self, estimator: str = "pooled", level: Any = None, *, shifting: bool = False
    ) -> Model:
        """Give a model for rating, from one class's estimate or from the pooled one.

        A negative estimate becomes zero, which gives no credibility. With `shifting`, the
        regression estimate is joined by the class's shifting variance.
        """
        check_choice("estimator", estimator, ("pooled", *ESTIMATORS))
        if not self.of_counts:
            raise RatewrightError(
                "An estimate from amounts needs the variance of claim size too. "
                "Build Model(structure_variance, severity_variance=...) from the table."
            )
        if shifting and estimator != "regression":
            raise RatewrightError("shifting=True goes with the 'regression' estimator.")
        passing = 0.0
        if estimator == "pooled":
            if level is not None:
                raise RatewrightError("The pooled estimate is for all classes. Name an estimator.")
            variance, note = self.pooled_structure_variance, "it needs claims in both periods"
        else:
            table, classes = in_text(self.table), in_text(self.classes)
            names = classes.index
            label = names[0] if level is None and len(names) == 1 else level_label(level)
            if label not in names:
                raise RatewrightError(f"level must be a class. {suggestion(label, names)}")
            variance, note = table.loc[(label, estimator), ["structure_variance", "note"]]
            passing = classes.loc[label, "shifting_variance"] if shifting else 0.0
        if np.isinf(variance):
            raise RatewrightError(
                "The pooled variance has no bound: later experience differed at least as much as "
                "prior experience did. Name an estimator, and look for a missing rating variable."
            )
        if np.isnan(variance):
            raise RatewrightError(f"There is no {estimator} estimate: {note}.")
        return Model(max(float(variance), 0.0), shifting_variance=max(float(passing), 0.0))


def estimate(
    data: Any,
    *,
    prior: str,
    subsequent: str | None = None,
    insureds: str | None = None,
    exposure: str | None = None,
    subsequent_exposure: str | None = None,
    by: str | None = None,
    measure: Literal["counts", "amounts"] = "counts",
    individual_variance: float | Mapping[Any, float] | None = None,
    most_claims: int = 10,
) -> Estimates:
    """Estimate how much insureds of a class differ, from how their past predicted their future.

    Let x and y be prior and subsequent experience over the class's mean, V the variance of x,
    f the prior claims per insured, and y0, y1 the y of those with no and one prior claim. The
    structure variance is ``V - 1 / f`` (excess variance), ``cov(x, y)`` (regression),
    ``(1 - y0) V`` (claim-free) or ``(y1 - y0) / y0`` (Woll).

    Parameters
    ----------
    data : table
        One row for each insured, as from `split_periods`; or for each group of insureds with like
        prior experience.
    prior : str
        Column of an insured's experience in the first period.
    subsequent : str, optional
        Column of the row's total in the second, in any measure. Without it only the excess
        variance can be estimated.
    insureds : str, optional
        Column of the number of insureds in a grouped row.
    exposure, subsequent_exposure : str, optional
        Columns of one insured's exposure in each period; the second is the first if left out.
        Expected claims serve well, and allow for differences that are already rated.
    by : str, optional
        Column of classes, each estimated alone.
    measure : {"counts", "amounts"}
        What `prior` holds. Amounts allow only the regression and claim-free estimators.
    individual_variance : number or mapping by class, optional
        V among single insureds. It corrects for groups so coarse that they hide some of it.
    most_claims : int
        The `experience` table pools this prior count with all above it.
    """
    check_choice("measure", measure, ("counts", "amounts"))
    most_claims = whole_number(most_claims, "most_claims", sign="positive")
    if subsequent is None and subsequent_exposure is not None:
        raise RatewrightError("subsequent_exposure= needs subsequent= too.")
    frame, of_counts = as_frame(data), measure == "counts"
    first, units = claims_and_exposure(frame, prior, exposure)
    second, later_units = np.full(len(frame), np.nan), units
    if subsequent is not None:
        second, later_units = claims_and_exposure(
            frame, subsequent, subsequent_exposure or exposure
        )
    refuse_rows(
        frame.index,
        (units > 0) != (later_units > 0),
        "There is exposure in only one period",
        "Remove them, as split_periods(..., unmatched='drop') does.",
    )
    count = np.ones(len(frame))
    if insureds is not None:
        count = number_column(frame, insureds, sign="non-negative")
        refuse_rows(
            frame.index,
            (count == 0) & (second > 0),
            "There are claims but no insureds",
            "Correct them.",
        )
    elif of_counts:
        refuse_rows(
            frame.index,
            first % 1 != 0,
            f"Column '{prior}' is not a whole number of claims",
            "Pass measure='amounts' if it holds amounts.",
        )
    rows = pd.DataFrame(
        {
            "insureds": count,
            "count": first,
            "claims": count * first,
            "exposure": count * units,
            "later": second,
            "later_exposure": count * later_units,
            "class": labels_or_all(frame, by),
        }
    ).query("exposure > 0")
    require_rows(rows)
    members = {name: _relativities(one) for name, one in rows.groupby("class", observed=True)}
    summaries = pd.DataFrame.from_dict(
        {name: _summary(one) for name, one in members.items()}, orient="index"
    ).rename_axis(by or "class")
    if individual_variance is not None:
        true = by_level(individual_variance, list(members), "individual_variance", sign="positive")
        summaries["covariance"] *= ratio(true, summaries["total_variance"], np.nan)
        summaries["total_variance"] = true

    table = _estimators(summaries, of_counts)
    experience = pd.DataFrame()
    if of_counts and (first % 1 == 0).all():
        experience = pd.concat(
            {name: _by_count(one, table.loc[name], most_claims) for name, one in members.items()},
            names=[by or "class"],
        )
    return _result(frame, summaries, table, experience, of_counts)


def estimate_from_summaries(
    data: Any,
    *,
    by: str,
    frequency: str,
    total_variance: str,
    discount: str | None = None,
    regression: str | None = None,
    insureds: str | None = None,
) -> Estimates:
    """Estimate from a study's published figures, with one row for each class.

    The columns hold claims per insured over the whole prior period, the variance V of prior
    relativities, the claim-free discount from the class average ``1 - y0``, the regression
    estimate of the structure variance, and the number of insureds.
    """
    frame = as_frame(data)
    require_rows(frame)
    names = pd.Index(labels_or_all(frame, by).astype(str), name=by)
    refuse_rows(frame.index, names.duplicated(), f"Column '{by}' repeats", "Give a class one row.")
    size = 1.0 if insureds is None else number_column(frame, insureds, sign="positive")

    def optional(column: str | None) -> Any:
        return np.nan if column is None else number_column(frame, column, blanks=True)

    refuse_rows(
        frame.index, optional(discount) > 1, f"Column '{discount}' exceeds 1", "Write 5% as 0.05."
    )
    summaries = pd.DataFrame(
        {
            "insureds": np.nan if insureds is None else size,
            "exposure": size,
            "frequency": number_column(frame, frequency, sign="non-negative"),
            "total_variance": number_column(frame, total_variance, sign="non-negative"),
            "covariance": optional(regression),
            "claim_free_relativity": 1 - optional(discount),
            **dict.fromkeys(("one_claim", "claim_free_share"), np.nan),
            **dict.fromkeys(("no_later", "no_claim_free", "no_one_claim"), False),
        },
        index=names,
    )
    return _result(frame, summaries, _estimators(summaries, True), pd.DataFrame(), True)


def _relativities(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each row's expected experience in both periods, at its class's means."""
    return rows.assign(
        expected=rows["exposure"] * rows["claims"].sum() / rows["exposure"].sum(),
        later_expected=rows["later_exposure"] * rows["later"].sum() / rows["later_exposure"].sum(),
    )


def _summary(rows: pd.DataFrame) -> dict[str, Any]:
    weight = rows["exposure"] / rows["exposure"].sum()
    x = ratio(rows["claims"], rows["expected"], np.nan) - 1
    y = ratio(rows["later"], rows["later_expected"], np.nan) - 1
    free, single = rows["count"] == 0, rows["count"] == 1

    def later_relativity(chosen: pd.Series) -> float:
        return float(ratio(rows["later"] @ chosen, rows["later_expected"] @ chosen, np.nan))

    return {
        "insureds": rows["insureds"].sum(),
        "exposure": rows["exposure"].sum(),
        "frequency": rows["claims"].sum() / rows["insureds"].sum(),
        "total_variance": weight @ x**2,
        "covariance": weight @ (x * y),
        "claim_free_share": weight @ free,
        "claim_free_relativity": later_relativity(free),
        "one_claim": later_relativity(single),
        "no_later": bool(rows["later"].eq(0).all()),
        "no_claim_free": not free.any(),
        "no_one_claim": not single.any(),
    }


def _estimators(summaries: pd.DataFrame, of_counts: bool) -> pd.DataFrame:
    frequency, total, covariance, y0, y1 = (summaries[name].to_numpy(float) for name in _SUMMARIES)
    excess, woll = total - ratio(1.0, frequency, np.nan), ratio(y1 - y0, y0, np.nan)

    def basic(variance: Any) -> Any:
        return ratio(variance * frequency, 1 + variance * frequency, np.nan)

    always = [
        (frequency == 0, "no prior claims"),
        (total < 1e-20, "prior experience does not vary"),
    ]
    counts_only = [(np.full(len(total), not of_counts), "it needs claim counts")]
    later = [(summaries["no_later"], "no subsequent claims")]
    claim_free = [*later, (summaries["no_claim_free"], "no claim-free insureds")]
    one_claim = [
        (summaries["no_one_claim"], "no insureds with one claim"),
        (y0 == 0, "the claim-free had no subsequent claims"),
    ]
    methods = [
        (excess, basic(excess), counts_only),
        (covariance, ratio(covariance, total), later),
        ((1 - y0) * total, 1 - y0, claim_free),
        (woll, basic(woll), counts_only + claim_free + one_claim),
    ]
    tables = []
    for variance, z, obstacles in methods:
        blocked, reasons = zip(
            *always, *obstacles, (np.isnan(variance), "no data for it"), strict=True
        )
        note = np.select([np.asarray(one, dtype=bool) for one in blocked], reasons, "")
        figures = pd.DataFrame({"structure_variance": variance, "z": z}, index=summaries.index)
        figures.loc[note != ""] = np.nan
        tables.append(figures.assign(note=note))
    table = pd.concat(tables, keys=ESTIMATORS, names=["estimator"]).swaplevel()
    return table.reindex(
        pd.MultiIndex.from_product([summaries.index, ESTIMATORS], names=table.index.names)
    )


def _by_count(rows: pd.DataFrame, estimates: pd.DataFrame, most_claims: int) -> pd.DataFrame:
    from scipy.stats import nbinom, poisson

    top = int(min(rows["count"].max(), most_claims))
    counts = np.arange(top + 1)
    totals = rows.drop(columns="class").groupby(np.minimum(rows["count"], top).astype(int)).sum()
    totals = totals.reindex(counts, fill_value=0.0)
    sizes = rows["insureds"].groupby(rows["expected"] / rows["insureds"]).sum()
    means = sizes.index.to_numpy()[:, None]

    def expected(distribution: Any) -> Any:
        return -np.diff(sizes.to_numpy() @ distribution.sf(counts - 1), append=0.0)

    variance = estimates.loc["excess_variance", "structure_variance"]
    mixed = nbinom(1 / variance, 1 / (1 + variance * means)) if variance > 1e-9 else poisson(means)
    prior = ratio(totals["claims"], totals["expected"], np.nan)
    table = {
        "insureds": totals["insureds"].to_numpy(),
        "poisson": expected(poisson(means)),
        "negative_binomial": expected(mixed),
        "prior": prior,
        "subsequent": ratio(totals["later"], totals["later_expected"], np.nan),
        "fitted": 1 + estimates.loc["regression", "z"] * (prior - 1),
    }
    return pd.DataFrame(table, pd.Index([*map(str, counts[:-1]), f"{top}+"], name="prior_claims"))


def _pooled_variance(summaries: pd.DataFrame) -> float:
    """Minimise the squared error of prediction over all classes, each with its own credibility."""
    from scipy.optimize import minimize_scalar

    known = summaries[summaries["covariance"].notna() & (summaries["total_variance"] > 1e-20)]
    if known.empty:
        return np.nan
    weight, frequency, total, covariance = (
        known[name].to_numpy(float) for name in ("exposure", *_SUMMARIES[:3])
    )

    def error(variance: float) -> float:
        z = variance * frequency / (1 + variance * frequency)
        return float(weight @ (z * (z * total - 2 * covariance)))

    trials = np.append(0.0, np.geomspace(1e-4, 1e4, 81))
    best = int(np.argmin([error(trial) for trial in trials]))
    if best == len(trials) - 1:
        return np.inf
    refined = minimize_scalar(
        error, bounds=(trials[max(best - 1, 0)], trials[best + 1]), options={"xatol": 1e-12}
    )
    return float(refined.x) if refined.fun < 0 else 0.0


def _result(
    frame: pd.DataFrame,
    summaries: pd.DataFrame,
    table: pd.DataFrame,
    experience: pd.DataFrame,
    of_counts: bool,
) -> Estimates:
    if len(negative := table.index[table["structure_variance"] < 0]):
        warn(
            f"The structure variance is estimated below zero for {listed(negative.tolist())}. "
            "The raw values are shown; for rating they count as zero."
        )
    variances = table["structure_variance"].unstack()
    share, y0 = summaries["claim_free_share"], summaries["claim_free_relativity"]
    priced = (share * y0 < 1) & (y0 > 0)
    discount = best_discount(share[priced], y0[priced]).reindex(summaries.index)
    classes = summaries[["insureds", "frequency", "total_variance"]].assign(
        shifting_variance=variances["excess_variance"] - variances["regression"],
        claim_free_share=share,
        claim_free_relativity=y0,
        best_discount=discount,
        manual_factor=1 / (1 - share * discount),
    )
    return Estimates(
        table=in_own_codes(table, frame),
        classes=in_own_codes(classes, frame),
        experience=in_own_codes(experience, frame),
        pooled_structure_variance=_pooled_variance(summaries) if of_counts else np.nan,
        of_counts=of_counts,
    )
