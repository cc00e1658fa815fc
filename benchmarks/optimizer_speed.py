"""BCA beside NiaPy's GWO and PSO: the 30-D sphere, population 30, 30,000 evaluations."""

import timeit

from niapy.algorithms.basic import GreyWolfOptimizer, ParticleSwarmAlgorithm
from niapy.problems import Problem
from niapy.task import Task

import cpsfalsify

BUDGET, BOUNDS = 30_000, [(-100, 100)] * 30


def sphere(x):
    return x @ x


class Sphere(Problem):
    def _evaluate(self, x):
        return sphere(x)


def seconds(function):
    return min(timeit.repeat(function, number=1, repeat=5))


# The same Python function, called once for each point.
ours = seconds(lambda: cpsfalsify.minimize(sphere, BOUNDS, "bca", BUDGET))
print(f"bca: {ours:.3f} s")
for kind in (GreyWolfOptimizer, ParticleSwarmAlgorithm):
    theirs = seconds(
        lambda k=kind: k(population_size=30, seed=0).run(Task(Sphere(30, -100, 100), max_evals=BUDGET))
    )
    print(f"{kind.__name__}: {theirs:.3f} s, {theirs / ours:.1f} times as long (target 5 or more)")
