"""Sliding windows in time linear in the trace, whatever their width.

Each window is split at `middle`. The part before it is looked up in a table of suffixes, and the
part after it is a running value. The table is rebuilt only when a window starts past the middle,
so every sample enters it once.
"""

import numpy as np

from cpsfalsify.jit import compiled
from cpsfalsify.stl.timeline import Indices
from cpsfalsify.trace import Array


@compiled
def window_min(values: Array, first: Indices, stop: Indices) -> Array:
    """The least of values[first[i]:stop[i]] for each i; inf for an empty window."""
    result = np.empty(len(first))
    suffix = np.empty(len(values))
    middle = end = 0
    running = np.inf
    for i in range(len(first)):
        if first[i] >= stop[i]:
            result[i] = np.inf
            continue
        if first[i] >= middle:
            least = running = np.inf
            middle = end = stop[i]
            for j in range(middle - 1, first[i] - 1, -1):
                least = min(least, values[j])
                suffix[j] = least
        while end < stop[i]:
            running = min(running, values[end])
            end += 1
        result[i] = min(suffix[first[i]], running)
    return result


@compiled
def window_until(hold: Array, goal: Array, first: Indices, stop: Indices) -> Array:
    """For each i, the greatest over j in its window of min(goal[j], hold[first[i]:j])."""
    result = np.empty(len(first))
    suffix_hold = np.empty(len(hold))
    suffix_until = np.empty(len(hold))
    middle = end = 0
    running_hold, running_until = np.inf, -np.inf
    for i in range(len(first)):
        if first[i] >= stop[i]:
            result[i] = -np.inf
            continue
        if first[i] >= middle:
            held = running_hold = np.inf
            reached = running_until = -np.inf
            middle = end = stop[i]
            for j in range(middle - 1, first[i] - 1, -1):
                held = min(held, hold[j])
                reached = max(goal[j], min(hold[j], reached))
                suffix_hold[j], suffix_until[j] = held, reached
        while end < stop[i]:
            running_until = max(running_until, min(running_hold, goal[end]))
            running_hold = min(running_hold, hold[end])
            end += 1
        result[i] = max(suffix_until[first[i]], min(suffix_hold[first[i]], running_until))
    return result
