"""Extended warranties: a price from components, and ultimates and a price from odometer bands.

The component costs and drivers are from Cheng and Bruce, "A Pricing Model for New Vehicle Extended
Warranties"; the repairs are simulated. noonan_cells.csv is from Exhibits 2 and 3 of Noonan, "The
Use of Simulation Techniques in Addressing Auto Warranty Pricing and Reserving Issues".
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import ratewright as rw
from ratewright.lines import warranty
from ratewright.lines.warranty import Limits

LOADS = {"discount_rate": 0.025, "fixed_expense": 25, "variable_expense": 0.20, "profit": 0.05}


def simulated_costs():
    random = np.random.default_rng(0)
    months = pd.period_range("2018-01", "2024-12", freq="M")
    sales = pd.DataFrame({"effective_month": months, "contracts": 200})
    cohort, age = random.integers(0, len(months), 20_000), random.integers(25, 61, 20_000)
    repairs = pd.DataFrame(
        {
            "effective_month": months[cohort],
            "age_month": age,
            "component": "power train",
            "odometer": age * random.lognormal(6.85, 0.25, len(age)),
            "amount": random.gamma(2, 150, len(age)),
        }
    )
    return warranty.monthly_costs(
        repairs[cohort + age <= len(months)],
        sales,
        contract=Limits(60, 80_000),
        valuation="2024-12",
        factory_months=24,
        loss_trend=0.04,
        effective="2025-07-01",
    )


def by_component():
    components = pd.DataFrame(
        {
            "component": ["power train", "other mechanical", "towing", "rental car"],
            "monthly_cost": [10, 6, 0.5, 0.5],
            "factory_months": [60, 36, 36, 0],
            "factory_miles": [60_000, 36_000, 36_000, 0],
        }
    )
    drivers = {12_000: 0.65, 15_000: 0.25, 24_000: 0.10}
    quote = warranty.price(components, Limits(72, 72_000), drivers, **LOADS)
    print(f"72 months cost {quote.undiscounted:.2f}, or {quote.discounted:.2f} discounted")
    sold = pd.DataFrame(
        {"effective": ["2025-01-01"], "expiry": "2031-01-01", "premium": quote.gross_rate}
    )
    ledger = rw.experience.Ledger(
        sold, policy=None, earning=quote.earning_pattern(), time_basis="month"
    )
    return {
        "Costs from simulated repairs": simulated_costs(),
        "Price from components": quote,
        "Earning of one contract": ledger.summary().table[["earned_premium"]],
    }


def by_band():
    cells = pd.read_csv(Path(__file__).parent / "noonan_cells.csv")
    shares = {"basic_share": 0.9, "powertrain_share": 0.6}
    # The paper's own miles draw two warnings: they are noisy, and two cells are thin.
    with warnings.catch_warnings(record=True, action="always") as caught:
        as_printed = warranty.ultimates(cells, warranty.band_exposure(cells, **shares))
    for warning in caught:
        print(f"Warning: {warning.message}")
    print(f"Model-year trend on the paper's miles: {as_printed.trend:.2%}")

    cover = warranty.Cover(Limits(60, 50_000), Limits(12, 10_000), Limits(24, 20_000), **shares)
    driving = warranty.Driving(mean=10_000, sd=5_000, correlation=0.5)
    exposure = warranty.simulate_exposure(
        cover,
        driving,
        bands=range(0, 50_001, 10_000),
        model_years=range(1985, 1991),
        valuation=1991.33,
        draws=20_000,
    )
    projected = warranty.ultimates(cells, exposure, exclude_thin=True)
    longer_factory = replace(cover, powertrain=Limits(36, 36_000))
    repriced = warranty.reprice(
        projected, longer_factory, driving, model_year=1992, draws=20_000, **LOADS
    )
    print(f"A 36-month powertrain cover changes the cost by {repriced.change:+.1%}")
    return {"Exposure": exposure, "Ultimates": projected, "With a longer factory cover": repriced}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    results = by_component() | by_band()
    rw.report(results, out / "warranty.html", title="Extended warranties")
    rw.export(results, out / "warranty.xlsx")


if __name__ == "__main__":
    main()
