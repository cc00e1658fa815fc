"""A whole evaluation and a batch against the bare simulation, and the cost of long searches."""

import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
from timing import evaluation_seconds, seconds

from cpsfalsify.problem.loading import load_problem
from cpsfalsify.search.evaluator import Evaluator


def bare_and_batched(problem):
    with Evaluator(load_problem(problem)) as evaluator:
        space, system = evaluator.space, evaluator.system
        points = np.random.default_rng(0).uniform(space.lower, space.upper, (128, len(space.lower)))
        stimuli = [space.stimulus(space.decode(point)) for point in points]
        bare = seconds(lambda: all(system.run(stimulus) for stimulus in stimuli)) / len(points)
        batched = seconds(lambda: all(system.simulate_each(stimuli))) / len(points)
    print(f"{problem}: {bare * 1e3:.3f} ms alone, {batched * 1e3:.3f} ms batched: ratio {bare / batched:.1f}")
    return bare


bare = bare_and_batched("autotrans")
for other in ("autotrans-arch", "autotrans-arch-1", "chasing-cars", "fuel-control"):
    bare_and_batched(other)
for optimizer in ("random", "bca", "annealing", "local"):
    whole = evaluation_seconds(3000, optimizer=optimizer)
    print(f"an evaluation with {optimizer}: {whole * 1e3:.3f} ms, {whole / bare:.2f} of the bare simulation")

for budget in (10_000, 100_000):
    code = (
        f"import timing as t; t.search(30); print(t.seconds(lambda: t.search({budget}, optimizer='bca'), 1))"
    )
    taken = float(subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"{budget} evaluations: {taken:.1f} s, {taken / budget * 1e3:.3f} ms each, at most {peak:.0f} MB")
