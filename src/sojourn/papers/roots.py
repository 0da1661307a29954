"""The one equation that each paper's endemic state comes down to."""

from collections.abc import Callable


def positive_root(falling: Callable[[float], float], high: float) -> float:
    """The root in (0, high) of a function that falls from above zero to below it. Neither end is evaluated."""
    low = 0.0
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if falling(middle) > 0 else (low, middle)
    return high
