"""One contract for every optimizer."""

import numpy as np
import pytest

from cpsfalsify.optimizers.registry import OPTIMIZERS, find_optimizer


def run(name, function, lower, upper, rounds=20):
    optimizer = find_optimizer(name)(np.array(lower, float), np.array(upper, float), seed=0)
    points = []
    for generation in range(rounds):
        points.extend(batch := optimizer.ask(generation / rounds))
        optimizer.tell([function(x) for x in batch])
    return np.array(points), optimizer.best_score


@pytest.mark.parametrize("name", OPTIMIZERS)
@pytest.mark.parametrize("score", [np.inf, -np.inf, np.nan, 0.0, -3.0])
def test_points_stay_in_bounds_whatever_the_scores(name, score):
    points, _ = run(name, lambda x: score if x[0] > 1.2 else x[0], [1, 5, -3], [2, 5, -1])
    assert ((points >= [1, 5, -3]) & (points <= [2, 5, -1])).all()


@pytest.mark.parametrize("name", ["bca", "de", "pso", "ga"])
def test_it_beats_random_search_on_the_sphere(name):
    box = [-5] * 5, [5] * 5
    assert run(name, lambda x: x @ x, *box, 60)[1] < run("random", lambda x: x @ x, *box, 60)[1] / 3
