"""COASaDE against COA and SaDE (Symmetry, 19 July 2024): population 100, 10,000 evaluations a dimension."""

from common import campaign, figure, score, table

OPTIMIZERS = ["coasade", "coa", "sade"]
SETTINGS = {name: {"population": 100} for name in OPTIMIZERS}
# The best and the mean, where the paper's text gives them.
DESIGNS = {
    "welded-beam": (1.674, None),
    "pressure-vessel": (5885.0, 6091.0),
    "spring": (0.01267, 0.01267),
    "speed-reducer": (2994.0, 2998.0),
    "cantilever": (1.34, 1.34),
    "i-beam": (0.006626, None),
    "three-bar-truss": (263.9, 263.9),
}

designs = campaign(
    "coasade-designs", DESIGNS.keys(), OPTIMIZERS, 30, 50_000, settings=SETTINGS, penalty="count"
)
rows = [
    [
        name,
        best,
        figure(designs, name, "coasade", "best"),
        mean,
        *(figure(designs, name, o) for o in OPTIMIZERS),
    ]
    for name, (best, mean) in DESIGNS.items()
]
table(
    "Design problems",
    ["problem", "paper best", "best", "paper mean", "mean", "coa mean", "sade mean"],
    rows,
    6,
)

cec2022 = campaign("coasade-2022", "cec2022:10", OPTIMIZERS, 10, 100_000, settings=SETTINGS)
score("CEC 2022, 10 dimensions", cec2022, "coasade")
cec2017 = campaign("coasade-2017", "cec2017:30", OPTIMIZERS, 5, 300_000, settings=SETTINGS)
score("CEC 2017, 30 dimensions", cec2017, "coasade")
quoted = [
    (cec2022, "cec2022-f1:10", 300.0),
    (cec2017, "cec2017-f1:30", 6.85e9),
    (cec2017, "cec2017-f3:30", 4.12e4),
]
rows = [[name, printed, *(figure(result, name, o) for o in OPTIMIZERS)] for result, name, printed in quoted]
table("Means that the paper's text quotes", ["function", "paper", *OPTIMIZERS], rows)
