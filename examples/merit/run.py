"""Merit rating: from claim histories to credibility, discounts and the off-balance.

The doctors' figures are Exhibit IV of Finger, "Merit Rating for Doctor Professional Liability
Insurance". With --data-dir, the same steps run on lgpif_policies.csv, the policies of the
Wisconsin Local Government Property Insurance Fund.
"""

import argparse
from pathlib import Path

import pandas as pd

import ratewright as rw
from ratewright.credibility import merit


def doctors():
    history = pd.DataFrame(
        {"prior": range(6), "doctors": [91, 36, 17, 6, 2, 1], "subsequent": [13, 8, 6, 1, 0, 1]}
    )
    estimates = merit.estimate(history, prior="prior", subsequent="subsequent", insureds="doctors")
    print(estimates.table.round(3))
    summary = estimates.classes.iloc[0]
    return [
        estimates,
        merit.discount_schedule(
            estimates.model("regression"),
            frequency={"Low risk": 0.02, "This class": summary["frequency"] / 5, "High risk": 0.2},
            years=10,
            reported=[0.1, 0.5, 0.7, 0.8, 0.9, 1.0],
        ),
        merit.off_balance(summary["claim_free_share"], summary["best_discount"]),
        merit.off_balance_grid(),
        merit.curves(
            {
                "Basic": merit.Model(0.5),
                "Shifting risk": merit.Model(0.4, shifting_variance=0.1),
                "Mixed group": merit.Model(0.5, member_variance=0.25),
            }
        ),
    ]


def property_fund(policies):
    # These insureds differ vastly in size, so each is measured against a model's expected claims.
    early = policies[policies["Year"] <= 2009]
    formula = "Freq ~ C(EntityType) + log(BCcov) + log(Deduct)"
    policies = policies.assign(
        expected=rw.GLM(formula, family="poisson").fit(early).predict(policies)
    )
    early, last = policies[policies["Year"] <= 2009], policies[policies["Year"] == 2010]

    history = merit.split_periods(
        early,
        insured="PolicyNum",
        period="Year",
        claims="Freq",
        exposure="expected",
        prior=[2006, 2007],
        subsequent=[2008, 2009],
        unmatched="drop",
    )
    estimates = merit.estimate(
        history,
        prior="prior",
        subsequent="subsequent",
        exposure="exposure",
        subsequent_exposure="subsequent_exposure",
    )
    print(estimates.table.round(3))
    # The excess variance is far above the regression estimate: much of it does not last.
    modified = merit.modifications(
        early,
        estimates.model("regression", shifting=True),
        by="PolicyNum",
        actual="Freq",
        frequency="expected",
        premium="Premium",
    )

    # The test: 2010 played no part above. A new insured has no modification.
    modification = last["PolicyNum"].map(modified.table["modification"]).fillna(1.0)
    bands = pd.cut(modification, [0, 0.5, 0.8, 1.25, 2, float("inf")]).rename("modification")
    totals = last.assign(modified=last["expected"] * modification)
    totals = totals.groupby(bands, observed=True)[["Freq", "expected", "modified"]].sum()
    check = pd.DataFrame(
        {
            "claims_in_2010": totals["Freq"],
            "actual_over_manual": totals["Freq"] / totals["expected"],
            "actual_over_modified": totals["Freq"] / totals["modified"],
        }
    ).rename(index=str)
    print(check.round(2))
    return [estimates, modified, check]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    parser.add_argument("--data-dir", type=Path, help="folder that holds lgpif_policies.csv")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    rw.report(doctors(), options.out / "doctors.html")
    if options.data_dir:
        policies = rw.read(options.data_dir / "lgpif_policies.csv")
        rw.report(property_fund(policies), options.out / "property-fund.html")


if __name__ == "__main__":
    main()
