"""The measure of error, and the search for the loosest tolerance that meets a target."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")

RUNGS_A_DECADE = 8


def error(found, reference: Mapping[str, np.ndarray]) -> float:
    """The largest error in any column of `reference`, relative to that column's largest value."""
    errors = [np.abs(found[name] - true).max() / (np.abs(true).max() or 1) for name, true in reference.items()]
    return float(np.nan_to_num(np.max(errors), nan=math.inf, posinf=math.inf))


def ladder(loose: float = 1e-2, tight: float = 1e-12) -> list[float]:
    return np.geomspace(loose, tight, round(RUNGS_A_DECADE * math.log10(loose / tight)) + 1).tolist()


def loosest(
    error_at: Callable[[float], float], target: float, rungs: Sequence[float], patience: float = math.inf
) -> float | None:
    """The first rung that meets the target. None if there is none, or if two in a row took over `patience` seconds."""
    rung = slow = 0
    while rung < len(rungs) and slow < 2:
        start = time.perf_counter()
        found = error_at(rungs[rung])
        if found <= target:
            return rungs[rung]
        slow = slow + 1 if time.perf_counter() - start > patience else 0
        # Far from the target, half a decade can't overshoot it.
        rung += RUNGS_A_DECADE // 2 if found > 100 * target else 1
    return None


def required(found: T | None, what: str) -> T:
    if found is None:
        raise RuntimeError(f"{what} doesn't reach the target error at any tolerance")
    return found
