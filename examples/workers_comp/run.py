"""Workers' compensation: four class rate revisions of a simulated state, developed two ways.

Each method works from its own rates of the year before, and then their stability is compared, as
in Lamb, "Partial Loss Development Based on Expected Losses for Workers' Compensation Class
Ratemaking". The closing calculations use the figures of Feldblum, "Workers' Compensation
Ratemaking".
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import ratewright as rw
from ratewright.lines import workers_comp

PARTS = pd.DataFrame(
    {
        "part": ["serious", "non_serious", "medical"],
        "share": [0.4, 0.2, 0.4],
        "claim": [6e4, 3e3, 2e3],
    }
)
# Factors to ultimate from the first, second and third report.
FACTORS = {"serious": [3.8, 2.0, 1.4], "non_serious": [1.0, 1.0, 1.0], "medical": [1.55, 1.35, 1.2]}
STANDARDS = {"serious": 3.6e6, "non_serious": 1.25e6, "medical": 1e6}
METHODS = {"By factor": {"development": "factor"}, "On expected": {"development": "expected"}}


def simulate(random, count=30):
    """Give the pure premiums in the first rates, and each policy year's losses at three reports."""
    classes = pd.DataFrame(
        {
            "class_code": [f"{code:04}" for code in range(5, 300 * count, 300)],
            "group": random.choice(["Manufacturing", "Contracting", "All other"], count),
            "payroll": random.lognormal(17, 1, count).round(-3),
            "hazard": random.lognormal(1.2, 0.5, count),
        }
    )
    cells = classes.merge(PARTS, how="cross").eval("true = hazard * share")
    for column in ("underlying", "national"):
        cells[column] = (cells["true"] * random.lognormal(0, 0.1, len(cells))).round(3)
    years = cells.drop(columns="underlying").merge(
        pd.DataFrame({"year": range(2017, 2023)}), how="cross"
    )
    claims, reported, reports = years.eval("true * payroll / 100 / claim"), 0, []
    before = 0
    for age in range(3):
        factor = years["part"].map({part: factors[age] for part, factors in FACTORS.items()})
        reported = reported + random.gamma(
            random.poisson(claims * (1 / factor - before)), years["claim"]
        )
        reports.append(years.assign(revision=years["year"] + 3 + age, factor=factor, loss=reported))
        before = 1 / factor
    return cells[["class_code", "part", "underlying"]], pd.concat(reports, ignore_index=True)


def revise(underlying, reports, **method):
    """Give each revision's rates, every one starting from the one before."""
    current = underlying.groupby("class_code")["underlying"].sum().round(2)
    revisions = {}
    for year in range(2022, 2026):
        revisions[year] = rates = workers_comp.class_rates(
            reports[reports["revision"] == year],
            lookups=[underlying, current.rename("current").reset_index()],
            loss="loss",
            losses_are="reported",
            factor="factor",
            exposure="payroll",
            underlying="underlying",
            classes="class_code",
            periods="year",
            parts="part",
            standards=STANDARDS,
            countrywide="national",
            current="current",
            by="group",
            target=0.0,
            swing_down=0.15,
            swing_up=0.15,
            rounding=True,
            **method,
        )
        current, formula = rates.table["rate"], rates.worksheet["formula"]
        shares = formula / formula.groupby("class_code").transform("sum")
        underlying = shares.mul(current, level="class_code").rename("underlying").reset_index()
    return revisions


def surrounding_calculations():
    sizes = pd.DataFrame(
        {"size": ["Small", "Large"], "risks": 500, "premium": [3e5, 2e6], "loss": [2.4e5, 1.5e6]}
    )
    return [
        workers_comp.benefit_change(direct=0.10, duration=0.09, frequency=0.04),
        workers_comp.residual_market_burden(
            loss_ratio=1.1, allowance=0.3, investment_offset=0.2, pool_share=0.2
        ),
        workers_comp.expense_constant(premium=45e6, discount=0.1, policies=2000, constant=150),
        workers_comp.loss_constant(
            sizes, by="size", small="Small", risks="risks", premium="premium", loss="loss"
        ),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    underlying, reports = simulate(np.random.default_rng(0))
    runs = {name: revise(underlying, reports, **method) for name, method in METHODS.items()}
    history = pd.concat(
        {(name, year): rates.table for name, run in runs.items() for year, rates in run.items()},
        names=["method", "year"],
    )
    steadiness = workers_comp.stability(
        history.reset_index(),
        rate="rate",
        exposure="exposure",
        classes="class_code",
        periods="year",
        methods="method",
    )
    print(steadiness.totals.round(4).to_string())
    latest = {name: run[2025] for name, run in runs.items()}
    results = [latest["On expected"], workers_comp.compare_methods(latest), steadiness]
    results += surrounding_calculations()
    rw.report(results, out / "workers-comp.html")
    rw.export(results, out / "workers-comp.xlsx")


if __name__ == "__main__":
    main()
