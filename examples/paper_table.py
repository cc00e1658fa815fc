"""Table 18 of the BCA paper beside our figures: the least robustness that each optimizer reaches."""

import cpsfalsify

PRINTED = {"bca": -0.3564, "de": -1.7380, "pso": -0.7236, "ga": -1.6134}

print(f"{'optimizer':<10}{'paper':>10}{'ours':>12}{'RTAMT':>12}{'first violation':>17}")
for optimizer, printed in PRINTED.items():
    result = cpsfalsify.falsify("autotrans", optimizer=optimizer, seed=1, keep_going=True)
    found = result.requirements["limits"]
    rtamt = "-" if found.rtamt_robustness is None else f"{found.rtamt_robustness:.4f}"
    print(f"{optimizer:<10}{printed:>10.4f}{found.robustness:>12.4f}{rtamt:>12}{found.simulations:>17}")
