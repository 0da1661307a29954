"""Timing that treats all sides alike."""

import itertools
import math
import time
from collections.abc import Callable

import sojourn as sj

# Shared by all callers, so that no nudged value is ever met twice and found in a cache.
_nudges = itertools.count(1)


def best_times(*sides: Callable[[], object], rounds: int = 7, burst: int = 3) -> list[float]:
    """The shortest call of each side, in seconds.

    The sides take turns, so that a slow spell of the machine hits them all. A turn is a burst of calls, since the
    first finds the processor's caches filled by another side.
    """
    best = [math.inf] * len(sides)
    for _ in range(rounds):
        for index, side in enumerate(sides):
            for _ in range(burst):
                start = time.perf_counter()
                side()
                best[index] = min(best[index], time.perf_counter() - start)
    return best


def nudger(model: sj.Model, *names: str) -> Callable[[], sj.Model]:
    """Makes copies of a model, each with new values of these parameters that are too close to change the work."""
    values = {name: model.parameters[name] for name in names}
    return lambda: model.with_parameters({name: value * (1 + 1e-9 * next(_nudges)) for name, value in values.items()})
