"""The upwind scheme of Chekroun, Frioui, Kuniya and Touaoula (2019), section 6, compiled by Numba.

Time and age share one step, which is the scheme's longest stable step and the one that smears least.
"""

from collections.abc import Mapping

import numba
import numpy as np

UNTIL, EVERY = 800, 4
# Past this age beta and theta are too small to matter, so one cell holds all who are older.
_OLDEST = 120


def solve(p: Mapping[str, float], steps_an_output: int) -> dict[str, np.ndarray]:
    step = EVERY / steps_an_output
    edges = step * np.arange(round(_OLDEST / step) + 1)
    ages = edges[:-1] + step / 2
    beta = 0.056 * np.maximum(ages - 10, 0) ** 2 * np.exp(-0.2 * (ages - 10))
    theta = 0.03 * np.maximum(ages - 12, 0) ** 2 * np.exp(-0.15 * (ages - 12))
    older = 8e-3 * np.exp(-0.1 * edges)
    rates = tuple(p[name] for name in ("A", "mu", "delta", "k", "a1", "a2"))
    found = _march(-np.diff(older), older[-1], beta, theta, rates, steps_an_output)
    return dict(zip("SIRJ", found, strict=True))


@numba.njit(fastmath=True)
def _march(cells, oldest, beta, theta, rates, steps_an_output):
    A, mu, delta, k, a1, a2 = rates
    step, total = EVERY / steps_an_output, UNTIL // EVERY * steps_an_output
    S, R = 1e-3, 2e-4
    # The age axis slides along this buffer, so that ageing copies nothing.
    buffer = np.concatenate((np.zeros(total + 1), cells))
    found = np.empty((4, UNTIL // EVERY + 1))
    for n in range(total + 1):
        people = buffer[total + 1 - n : total + 1 - n + len(cells)]
        is_output = n % steps_an_output == 0
        I = people.sum() + oldest if is_output else 0.0
        J = Q = 0.0
        for j in range(len(people)):
            J += beta[j] * people[j]
            Q += theta[j] * people[j]
            people[j] *= 1 - step * (mu + theta[j])
        if is_output:
            found[:, n // steps_an_output] = S, I, R, J
        infections = S * J / (1 + a1 * S + a2 * J)
        buffer[total - n] = step * (infections + k * Q + delta * R)
        oldest = oldest * (1 - step * mu) + people[-1]
        S, R = S + step * (A - mu * S - infections), R + step * ((1 - k) * Q - (mu + delta) * R)
    return found
