"""The polynomials of degree 7 that stand for everything over a step, held by their values at Gauss nodes.

Ordinary compartments advance by the discontinuous Galerkin method in time (Lesaint and Raviart 1974): order 15 at the
ends of a step, order 8 inside it, and L-stable.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from sojourn.engine.native.lanes import (
    Emit,
    Lanes,
    Memory,
    constant,
    dot_product,
    matrix_product,
    native,
    primitive,
)
from sojourn.engine.piecewise import gauss
from sojourn.engine.records import NODES, PATH_POINTS, Solver

_RULE, _SHORT_RULE = gauss(NODES), gauss(PATH_POINTS)
_X = _RULE.points
_TO_POWERS = _RULE.legendre_to_power @ _RULE.to_legendre
_INTEGRALS = legendre.legvander(_X, NODES) @ legendre.legint(np.eye(NODES), lbnd=-1) @ _RULE.to_legendre / 2
# Galerkin's method is collocation plus this term, which makes the polynomial pass through the value at the end.
_DAMPING = np.outer(legendre.legvander(_X, NODES - 1)[:, -1], _RULE.to_legendre[-1]) / (4 * NODES - 2)

x_nodes = constant(list(_X))  # on [-1, 1]
nodes = constant(list((_X + 1) / 2))  # on [0, 1]
weights = constant(list(_RULE.weights / 2))
short_nodes = constant(list((_SHORT_RULE.points + 1) / 2) * 2)
short_weights = constant(list(_SHORT_RULE.weights / 2) * 2)
counting = constant(list(range(NODES)))

integral = matrix_product(_INTEGRALS)
galerkin_integral = matrix_product(_INTEGRALS + _DAMPING)
to_powers = matrix_product(_TO_POWERS)
mean = dot_product(_RULE.weights / 2)
at_end = dot_product(_RULE.to_legendre.sum(axis=0))
_seventh, _sixth = dot_product(_RULE.to_legendre[7]), dot_product(_RULE.to_legendre[6])
seventh_weights = constant(list(_RULE.to_legendre[7]))
SEVENTH_PER_POWER = 1 / _RULE.legendre_to_power[7, 7]

_BINOMIALS = np.array([[math.comb(n, k) for n in range(NODES)] for k in range(NODES)], dtype=float)
taylor_at_end = matrix_product(_BINOMIALS)
taylor_at_start = matrix_product(_BINOMIALS * (-1.0) ** np.subtract.outer(range(NODES), range(NODES)))

# The last Legendre coefficient is about this many times the error, and so may be this many times the tolerance.
TAIL_PER_ERROR = 10.0


@native
def tail(values: Lanes) -> float:
    """The size of the last Legendre coefficients, which measures what the polynomial leaves out."""
    return abs(_seventh(values)) + abs(_sixth(values)) / 32


@primitive(Lanes, "l")
def rising_powers(ratio: Emit) -> Emit:
    result = ratio.lift(1.0)
    for bit in (1, 2, 4):
        chosen = ratio.lift([float(bool(k & bit)) for k in range(NODES)])
        result, ratio = result * chosen.pick(">", 0.5, ratio, 1.0), ratio * ratio
    return result


@primitive(object, "miill")
def add_basis(memory: Memory, first: Any, stride: Any, amount: Emit, x: Emit) -> None:
    """Add `amount` times the j-th Lagrange polynomial at x to the j-th of eight rows."""
    factors = [x - float(point) for point in _X]
    before, after = [amount], [x.lift(1.0)]
    for j in range(NODES - 1):
        before.append(before[-1] * factors[j])
        after.append(after[-1] * factors[-1 - j])
    for j in range(NODES):
        row = memory.builder.add(first, memory.builder.mul(stride, stride.type(j)))
        scale = 1 / float(np.prod(np.delete(_X[j] - _X, j)))
        memory.store(row, memory.load(row) + before[j] * after[-1 - j] * scale)


@native
def coincidence(s: Solver) -> float:
    """Times closer than this are one time. It covers the rounding in a long sum of durations."""
    return 4e-12 * s.t + 1e-14 * min(s.horizon, 100.0) + 1e-100


@native
def shortest_step(s: Solver) -> float:
    return 1e-13 * s.t + 1e-14 * min(s.horizon, 100.0) + 1e-100
