"""Manuals and their risks. The first three are from "Mahler's Guide to Basic Ratemaking" (2020)."""

import pandas as pd

from ratewright.plans import Plan, RatingTable
from ratewright.plans.steps import (
    Add,
    Credits,
    Load,
    Maximum,
    Minimum,
    Multiply,
    Round,
    Schedule,
    SumUnits,
)


def homeowners():
    amounts = {110_000: 0.69, 125_000: 0.75, 200_000: 1, 440_000: 1.57, 500_000: 1.69}
    tables = [
        RatingTable("amount", amounts, kind="linear"),
        RatingTable("territory", {1: 0.80, 3: 1.0, 5: 1.15}),
        RatingTable(
            ["protection", "construction"],
            {("1-4", "Masonry"): 0.90, ("1-4", "Frame"): 1.0, ("5-8", "Frame"): 1.10},
        ),
        RatingTable("tier", {"A": 0.80, "B": 0.95}),
        RatingTable("deductible", {"1,000": 0.85, "5,000": 0.70}),
        RatingTable("new_home", {True: 0.20, False: 0}),
        RatingTable("claims_free", {True: 0.10, False: 0}),
        RatingTable("multi_policy", {True: 0.07, False: 0}),
        RatingTable("extras", {"liability": 45, "jewellery": 35}),
    ]
    steps = [
        Credits(["new_home", "claims_free"]),
        Credits("multi_policy"),
        Add("extras"),
        Add(50, label="Policy fee"),
        Round(0),
    ]
    homes = pd.DataFrame(
        {
            "amount": [440_000, 110_000],
            "territory": [5, 1],
            "protection": [3, 7],
            "construction": ["Masonry", "Frame"],
            "tier": ["B", "A"],
            "deductible": [1000, 5000],
            "new_home": [False, True],
            "claims_free": [False, False],
            "multi_policy": [True, False],
            "extras": ["liability", "jewellery"],
        },
        index=["A", "B"],
    )
    return Plan(500, tables, steps, round_each=2, name="Homeowners"), homes


def nurses():
    tables = {
        "employment": {"self-employed": 3000, "employed": 2500},
        "specialty": {"paediatric": 1.10, "psychiatric": 0.80},
        "part_time": {"no": 1, "yes": 0.5},
        "territory": {2: 1.25, 3: 1.50},
        "claims_free": {"no": 0, "yes": 0.15},
        "limit": {"low": 0.60, "high": 1.15},
        "deductible": {0: 0, 5000: 0.08},
        ("cover", "months"): {("claims-made", 36): 0.80, ("tail", 60): 2.40},
        "head_count": {"<15": 0, "15+": 0.10},
    }
    steps = [
        Credits("claims_free"),
        Schedule(["training", "procedures"], cap=0.25),
        Multiply("limit"),
        Credits("deductible"),
        Multiply("cover:months"),
        Credits("head_count"),
        Minimum(100),
        SumUnits("policy"),
        Round(0),
    ]
    staff = pd.DataFrame(
        {
            "policy": ["third year", "tail"],
            "employment": ["self-employed", "employed"],
            "specialty": ["paediatric", "psychiatric"],
            "part_time": "no",
            "territory": [3, 2],
            "claims_free": "no",
            "training": [0, -0.25],
            "procedures": [0, 0.10],
            "limit": ["low", "high"],
            "deductible": [0, 5000],
            "cover": ["claims-made", "tail"],
            "months": [36, 60],
            "head_count": 1,
        }
    )
    return Plan(1, tables, steps, round_each=2, name="Nurses"), staff


def workers_compensation():
    rates = RatingTable("class", {"0042": 2.00, "8810": 1.46, "5403": 9.41, "8742": 0.22})
    ranges = {"premises": (-0.10, 0.10), "safety": (-0.05, 0.0)}
    steps = [
        Multiply("I(payroll / 100)"),
        SumUnits("policy"),
        Multiply("mod"),
        Schedule(["premises", "safety"], cap=0.25, ranges=ranges),
        Credits("assistance"),
        Credits("programme"),
        Add("constant"),
        Minimum(1500),
        Round(0),
    ]
    classes = pd.DataFrame(
        {
            "policy": [1, 2, 2, 2, 3],
            "class": ["0042", "8810", "5403", "8742", "8742"],
            "payroll": [500_000, 200_000, 30_000, 50_000, 10_000],
            "mod": [0.96, 1, 1, 1, 1],
            "premises": [0.08, -0.10, -0.10, -0.10, 0],
            "safety": [-0.05, 0, 0, 0, 0],
            "assistance": [0.10, 0, 0, 0, 0],
            "programme": [0.05, 0.07, 0.07, 0.07, 0],
            "constant": [150, 200, 200, 200, 150],
        }
    )
    return Plan(1, [rates], steps, round_each=2, name="Workers compensation"), classes


def every_part():
    """A made-up plan with every kind of key and step. Its stored files must not change."""
    other = "(all other)"
    tables = [
        RatingTable("zone", {"0042": 1, "Missing": 1.5, other: 2}, kind="levels, no blanks"),
        RatingTable("age", {"<25": 2, "25+": 1, "Unknown": 3, "Missing": 4}),
        RatingTable(
            ["use", "make"], {("own", "Ford"): 0.5, ("work", "Ford"): None, (other, other): 1}
        ),
        RatingTable("value", {0: 1, 100: 2, "Missing": 1}, kind="linear"),
        RatingTable("minimum(power, 12)", {4: 1, 6: 4}, kind="log-linear, clamp", name="Power"),
        RatingTable("density", {1: 1, 100: 10}, kind="log-log, extend"),
        RatingTable("credit", {True: 0.1, False: 0}),
    ]
    steps = [
        Multiply("I(units / 2)"),
        Credits("credit"),
        Schedule(["schedule", 0.05], cap=0.25, ranges={"schedule": (-0.3, 0.3)}),
        Load(fixed_expense=10, variable_expense=0.15, profit=0.05),
        SumUnits("policy"),
        Add(25, label="Policy fee"),
        Minimum(200),
        Maximum(5000),
        Round(0),
    ]
    risks = pd.DataFrame(
        {
            "policy": [1, 2, 3, 3, 4],
            "zone": ["0042", "Missing", "X", "X", "0042"],
            "age": ["20", None, "Unknown", "Unknown", "30"],
            "use": "own",
            "make": ["Ford", "Kia", "Kia", "Kia", "Ford"],
            "value": [50, None, 0, 0, 0],
            "power": [5, 20, 3, 3, 4],
            "density": [4, 400, 1, 1, 1],
            "units": 2,
            "credit": [True, False, False, False, False],
            "schedule": [0.3, -0.05, -0.05, -0.05, -0.05],
        }
    )
    return Plan(100, tables, steps, round_each=2, name="Every part", notes=["Made up"]), risks
