"""Lifetime value: growth, relativities, a discount, the cycle, and two plans compared.

The assumptions and feldblum_durations.csv are from Feldblum, "Asset Share Pricing for
Property-Casualty Insurers". The renewal offers and the book are simulated.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import ratewright as rw
from ratewright.plans import lifetime

TERMS = lifetime.Assumptions(
    discount_rate=0.12,
    premium_trend=0.09,
    loss_trend=0.10,
    fixed_trend=0.05,
    loss_improvement=0.03,
    new_variable=0.302,
    renewal_variable=0.062,
    new_fixed=142.4,
    renewal_fixed=33.136,
    premium_to_surplus=2,
)


def cohorts():
    durations = pd.read_csv(Path(__file__).parent / "feldblum_durations.csv")
    growth = lifetime.project(
        durations[["policy_year", "growth"]], TERMS, premium=800, loss=656, persistency="growth"
    )
    print(f"A new policy is worth {growth.pv_profit:,.2f} on {growth.pv_premium:,.2f} of premium")

    fixed = pd.Series({"adult": 88, "young_male": 117})
    classes = lifetime.project(
        durations.rename(columns={"young_male_corrected": "young_male"}).melt(
            "policy_year", list(fixed.index), "class", "persistency"
        ),
        TERMS.replace(new_fixed=fixed, renewal_fixed=fixed * 3.8 / 17.8),
        premium={"adult": 475, "young_male": 1270},
        loss={"adult": 400, "young_male": 1000},
        by="class",
    )
    discounts = {"no_discounts": 0, "competitors_discount": 0, "all_discount": 0.075}
    scenarios = lifetime.project(
        durations.melt(
            ["policy_year", "loss_relativity"], list(discounts), "scenario", "persistency"
        ),
        TERMS.replace(loss_improvement=0.01, renewal_fixed=22.8),
        premium=600,
        loss=500,
        by="scenario",
        discount=discounts,
        existing=True,
    )
    return {
        "A new policy": growth,
        "A growing book": lifetime.growing_book(growth, dict.fromkeys(range(1992, 2000), 10_000)),
        "Class relativities": lifetime.target_premiums(classes, return_on_surplus=0.15),
        "A competitive discount": scenarios,
        "The cycle": lifetime.cycle_entries(
            growth, [1.06, 1.03, 0.97, 0.94, 0.97, 1.03], fade=0.05
        ),
    }


def plans_compared(size=5_000):
    random = np.random.default_rng(0)
    book = pd.DataFrame(
        {"age": random.integers(19, 75, size), "tenure": random.integers(1, 9, size)}
    )
    book["driver"] = np.where(book["age"] < 25, "young", "adult")
    offers = book.assign(price_change=random.uniform(-0.2, 0.6, size))
    log_odds = -2 + 4 * offers["price_change"] - 0.1 * book["tenure"] + 0.6 * (book["age"] < 25)
    offers["lapsed"] = random.logistic(size=size) < log_odds
    lapse = rw.Logistic("lapsed ~ price_change + tenure + band(age, [25])").fit(offers)

    current = rw.Plan(560, {"age": {"<25": 1.3, "25+": 1.0}})
    by_cost = {"age": {"<25": 1.8, "25+": 1.0}}
    compared = lifetime.value_book(
        {
            "Current": current,
            "Cost-based": rw.Plan(540, by_cost),
        },
        book,
        TERMS,
        loss=rw.Plan(400, by_cost),
        persistency=lapse,
        event="lapse",
        current=current,
        ageing={"age": 1},
        years=15,
        by="driver",
    )
    print(compared.table[["pv_profit", "in_force_at_end", "rank"]].round(2))
    rates = lifetime.termination_rates(offers, lapses="lapsed", policy_year="tenure")
    return {"Simulated terminations": rates, "Plans on a simulated book": compared}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    results = cohorts() | plans_compared()
    rw.report(results, out / "lifetime.html", title="Lifetime value")
    rw.export(results, out / "lifetime.xlsx")


if __name__ == "__main__":
    main()
