"""What the speed scripts share."""

import tempfile
import timeit

import cpsfalsify


def seconds(function, repeat=5):
    """The best of several calls, so that compilation and other processes do not count."""
    return min(timeit.repeat(function, number=1, repeat=repeat))


def search(budget, problem="autotrans", optimizer="random", **options):
    """Spend the whole budget, with the journal on."""
    with tempfile.TemporaryDirectory() as folder:
        cpsfalsify.falsify(
            problem, optimizer=optimizer, budget=budget, keep_going=True, out=folder, **options
        )


def evaluation_seconds(count, **options):
    """The cost of one more evaluation: a run's fixed cost, mostly its plot, is taken off."""
    long, short = (seconds(lambda b=budget: search(b, **options), 3) for budget in (30 + count, 30))
    return (long - short) / count
