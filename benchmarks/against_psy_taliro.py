"""Evaluations a second beside psy-taliro with RTAMT, on the same compiled model, formula and step.

It installs both into runs/psy-taliro, an environment of their own, and measures there.
"""

import importlib.util
import subprocess
import sys
from pathlib import Path

if importlib.util.find_spec("staliro") is None:
    python = Path("runs", "psy-taliro", "bin", "python")
    subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    install = [python, "-m", "pip", "install", "--quiet", Path(__file__).parents[1], "psy-taliro==3.2.0"]
    subprocess.run(install, check=True)
    sys.exit(subprocess.run([python, __file__], check=False).returncode)

import staliro
from staliro.optimizers import UniformRandom
from staliro.specifications import rtamt
from timing import evaluation_seconds, seconds

from cpsfalsify.problem.loading import load_problem
from cpsfalsify.search.evaluator import Evaluator

COUNT = 30
evaluator = Evaluator(load_problem("autotrans"))
space = evaluator.space
times = space.time.tolist()


@staliro.model
def transmission(sample):
    outputs = evaluator.system.run(space.stimulus(sample.static))
    return staliro.Trace(
        times=times, states=list(zip(outputs["speed"].tolist(), outputs["rpm"].tolist(), strict=True))
    )


box = {name: domain.bounds for name, domain in space.variables.items()}
options = staliro.TestOptions(tspan=(0, 30), static_inputs=box, iterations=COUNT, runs=1, seed=1)
for formula in ("always((speed < 120) and (rpm < 4500))", "always[0,20](speed < 120)"):
    specification = rtamt.parse_discrete(formula, {"speed": 0, "rpm": 1})
    theirs = (
        seconds(lambda s=specification: staliro.staliro(transmission, s, UniformRandom(), options), 3) / COUNT
    )
    ours = evaluation_seconds(3000, spec=formula)
    print(f"{formula}: theirs {theirs * 1e3:.1f} ms, ours {ours * 1e3:.3f} ms, {theirs / ours:.0f} times")
