"""Crop-hail rates for a simulated state of 12 by 16 townships, over 40 years.

The method and the schedule of loss ratios are those of Josephson, Klein, Stom and Zacharias,
"Crop-Hail Insurance Ratemaking". Hail grows worse to the west, and the last ten years were written
on a form with a deductible.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import ratewright as rw
from ratewright.lines import crop_hail

LOSS_RATIOS = {0: 0.50} | {dollars: (51 + dollars) / 100 for dollars in range(1, 20)}


def simulate(random):
    row, column = np.divmod(np.arange(12 * 16), 16)
    hazard = 2.5 * np.exp(-column / 12 + 0.3 * np.sin(row / 2))
    geography = pd.DataFrame(
        {
            "township": [
                f"{101 + north}N {36 - east}W" for north, east in zip(row, column, strict=True)
            ],
            "row": 101 + row,
            "column": column,
            "district": 10 * (1 + row // 6 * 2 + column // 8),
            "current_rate": np.round(8 * hazard) / 2,
        }
    )
    years = geography.assign(hazard=hazard, size=random.lognormal(11, 0.8, len(row))).merge(
        pd.DataFrame({"year": range(1985, 2025)}), how="cross"
    )
    struck = random.random(len(years)) < 0.25 * years["hazard"]
    years["damage"] = struck * random.beta(0.9, 3, len(years))
    years["liability"] = (years["size"] * 1.03 ** (years["year"] - 1985)).round()
    years["insured"] = years["liability"] * random.beta(
        1.5, 2, len(years)
    )  # The acres in its path.
    years["form"] = np.where(years["year"] < 2015, "basic", "DX10")
    for form, rows in years.groupby("form"):
        years.loc[rows.index, "loss"] = crop_hail.payment(
            rows["damage"], form, insured=rows["insured"]
        )
    claims = years[struck & (years["form"] == "basic")]
    return years[["township", "year", "form", "liability", "loss"]], geography, claims


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    experience, geography, claims = simulate(np.random.default_rng(0))
    study = crop_hail.restate_claims(
        claims, "DX10", damage="damage", insured="insured", rate="current_rate"
    )
    rates = crop_hail.rate_townships(
        experience,
        geography,
        loss="loss",
        exposure="liability",
        townships="township",
        periods="year",
        row="row",
        column="column",
        district="district",
        form="form",
        forms={"basic": 1, "DX10": crop_hail.form_factors(study)},
        loss_ratio=LOSS_RATIOS,
        current="current_rate",
        swing_amount=1.5,
        swing_down=0.2,
        swing_up=0.2,
        minimum=1,
        maximum=20,
        decimals=2,
    )
    print(f"The cap is {rates.multiple:.1f} times the median. Premium moves {rates.change:+.1%}.")
    print(rates.total_bias)
    rw.report(rates, out / "crop-hail.html")
    rw.export(rates, out / "crop-hail.xlsx")


if __name__ == "__main__":
    main()
