"""What the paper scripts share. Campaigns stay in runs/papers, so a script resumes where it stopped."""

import argparse
from collections import Counter
from pathlib import Path

import cpsfalsify


def runs(default):
    """The default, unless the command line gives --runs."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--runs", type=int, help="seeds for every experiment; the papers use 30")
    return parser.parse_args().runs or default


def campaign(name, problems, optimizers, seeds, budget, **options):
    out = Path("runs", "papers", name)
    return cpsfalsify.compare(problems, optimizers, runs=runs(seeds), budget=budget, out=out, **options)


def figure(comparison, problem, optimizer, column="mean"):
    return next(
        row[column]
        for row in comparison.summary
        if (row["problem"], row["optimizer"]) == (problem, optimizer)
    )


def table(title, header, rows, digits=3):
    def line(cells):
        texts = (
            f"{cell:.{digits}g}" if isinstance(cell, float) else "-" if cell is None else str(cell)
            for cell in cells
        )
        return f"| {' | '.join(texts)} |"

    print(f"\n{title}\n", line(header), "|---" * len(header) + "|", *map(line, rows), sep="\n", flush=True)


def score(title, comparison, champion):
    """On how many problems the champion is significantly better or worse than each other optimizer."""
    rows = []
    for other, rank in comparison.friedman["mean_ranks"].items():
        tests = [test for test in comparison.tests if {test["first"], test["second"]} == {champion, other}]
        counts = Counter(test["better"] for test in tests if other != champion)
        rows.append([other, rank, *(counts[key] if counts else None for key in (champion, None, other))])
    table(title, ["optimizer", "mean rank", f"{champion} better", "no evidence", f"{champion} worse"], rows)
