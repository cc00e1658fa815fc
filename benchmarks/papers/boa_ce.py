"""BOA-CE against BOA at the paper's 100,000 evaluations, with CE alone as a control."""

import statistics

from common import campaign, figure, runs, score, table

import cpsfalsify

FUNCTIONS = [f"f{number}" for number in range(1, 14)]
OPTIMIZERS = ["boa-ce", "boa", "ce"]
OPTIONS = {"budget": 100_000, "settings": {"boa": {"population": 100}}}

example = [
    cpsfalsify.minimize("sphere:2", None, "boa-ce", 40 + 50 * 200, seed).fun for seed in range(runs(30))
]
low, median, high = min(example), statistics.median(example), max(example)
print(f"The worked example: paper 1.3e-62; ours {low:.1e} to {high:.1e}, median {median:.1e}")

plain = campaign("boa-classic", FUNCTIONS, OPTIMIZERS, 10, **OPTIONS)
shifted = campaign("boa-shifted", [f"shifted-{f}" for f in FUNCTIONS], OPTIMIZERS, 10, **OPTIONS)
rows = [
    [
        f,
        *(figure(plain, f, o) for o in OPTIMIZERS[:2]),
        *(figure(shifted, f"shifted-{f}", o) for o in OPTIMIZERS[:2]),
    ]
    for f in FUNCTIONS
]
table("Means", ["function", "boa-ce", "boa", "boa-ce, shifted", "boa, shifted"], rows)
score("f1 to f13", plain, "boa-ce")
score("f1 to f13, shifted", shifted, "boa-ce")
# These stand in for the paper's six composite functions.
composite = campaign(
    "boa-composite", [f"cec2017-f{number}:10" for number in range(21, 27)], OPTIMIZERS, 10, **OPTIONS
)
score("CEC 2017 f21 to f26, 10 dimensions", composite, "boa-ce")
