"""BA-CGSA against CGSA on CEC 2014 (Jiang et al., doi 10.1016/j.physa.2019.122621, Table 2)."""

from common import campaign, figure, score, table

# The printed means in 100 dimensions.
PRINTED = {
    "cgsa": """5.3130e8 9.4973e10 2.3277e5 1.3713e4 520.00 737.54 1759.4 1385.2 1626.5 17626 15377
        1200.0 1305.3 1691.8 1.8751e5 1645.9 3.5437e7 7.6046e7 2457.3 1.3750e5 5.0727e6 5770.4 2535.0 2743.5
        2707.1 2800.2 9926.3 13358 1.3208e8 5.3807e6""",
    "ba-cgsa": """1.0241e8 2.1958e10 2.5393e5 2805.3 520.00 706.38 966.07 1339.2 1539.7 16681 13901
        1200.0 1301.0 1470.2 5474.1 1645.8 5.0678e6 3593.5 2119.6 1.3888e5 3.0459e6 5630.0 2747.0 2739.9
        2706.7 2800.3 10892 15600 1.7939e5 1.9223e6""",
}

# The paper's equation 5 lets every agent attract; the original GSA lets only the heaviest.
results = [
    campaign(
        f"ba-cgsa-{name}",
        "cec2014:100",
        PRINTED.keys(),
        5,
        15_000,
        settings={o: {"elitist": on} for o in PRINTED},
    )
    for name, on in (("all", False), ("elitist", True))
]
rows = []
for index in range(30):
    name = f"cec2014-f{index + 1}:100"
    rows.append([f"F{index + 1}"])
    for optimizer, means in PRINTED.items():
        rows[-1] += [float(means.split()[index]), *(figure(result, name, optimizer) for result in results)]
header = [f"{optimizer}{kind}" for optimizer in PRINTED for kind in (", paper", "", ", elitist")]
table("Means in 100 dimensions", ["function", *header], rows, 4)
for column, kind in enumerate(("paper", "ours", "ours, elitist"), 1):
    print(f"{kind}: ba-cgsa has the lower mean on {sum(row[column + 3] < row[column] for row in rows)} of 30")
score("As printed", results[0], "ba-cgsa")
score("Elitist", results[1], "ba-cgsa")
