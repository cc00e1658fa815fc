"""Simulations to the first violation on ARCH-COMP's instance 2, and on three small models.

The seeds start at 1,000; those below were used in development. Campaigns stay in runs/arch-comp, so the
script resumes where it stopped, and each holds its results and counterexample inputs as CSV.
"""

from pathlib import Path

from papers.common import table
from small_models import PROBLEMS

import cpsfalsify

OTHERS = ["bca", "boa-ce", "ba-cgsa", "coasade", "cmaes"]
# ARCH-COMP 2025's best, as quoted in aliabigdeli/llm-falsifier; AFC27 is FalStar's own figure.
RECORDS = {
    "autotrans-arch": [4.8, 2.1, 8.7, 1.3, 1.1, 2.4, 7.4, 6.2, 5.9, 6.4],
    "chasing-cars": [3.6, 3.0, 5.7, 176.7, 31.4, 110.5],
    "fuel-control": [3.9, None, None],
}


def campaign(name, problem, optimizers, runs):
    out = Path("runs", "arch-comp", f"{name}-{optimizers[0]}")
    return cpsfalsify.compare(problem, optimizers, runs=runs, budget=1500, seed=1000, out=out, export=True)


def cell(row):
    if not row["falsified"]:
        return f"0/{row['runs']}"
    share = "" if row["falsified"] == row["runs"] else f" ({row['falsified']}/{row['runs']})"
    return f"{row['mean_simulations']:.1f}{share}"


def report(name, campaigns, records):
    rows = [row for result in campaigns for row in result.summary]
    labels = list(dict.fromkeys(row["problem"] for row in rows))
    optimizers = list(dict.fromkeys(row["optimizer"] for row in rows))
    lines = [
        [label.split("/")[-1], record, *(cell(row) for row in rows if row["problem"] == label)]
        for label, record in zip(labels, records or [None] * len(labels), strict=True)
    ]
    table(name, ["requirement", "record", *optimizers], lines, 4)
    total = sum(row["mean_simulations"] or 0 for row in rows if row["optimizer"] == "auto")
    print(f"auto's means add up to {total:.1f}")
    for winner in ("auto", "random"):
        won = [test["problem"].split("/")[-1] for test in campaigns[0].tests if test["better"] == winner]
        print(f"{winner} is significantly better on: {', '.join(won) or 'none'}", flush=True)


if __name__ == "__main__":
    first = {name: campaign(name, name, ["auto", "random"], 30) for name in RECORDS}
    for name, problem in PROBLEMS.items():
        report(name, [campaign(name, problem, ["auto", "random"], 30)], None)
    for name, records in RECORDS.items():
        report(name, [first[name], campaign(name, name, OTHERS, 10)], records)
