"""What a model's generated code may call. NaN passes through every operation, so that no fault is hidden."""

import math
from collections.abc import Callable

from sojourn.engine.native.lanes import (
    Emit,
    Lanes,
    absolute,
    exp,
    from_c_library,
    load,
    native,
    pointer_to,
    primitive,
    real,
    splat,
    store,
)
from sojourn.engine.records import ROW, Solver


def _comparison(test: str) -> Callable[..., Lanes]:
    return primitive(Lanes, "ll")(lambda a, b: a.pick("uno", b, math.nan, a.pick(test, b, 1.0, 0.0)))


def _extreme(test: str) -> Callable[..., Lanes]:
    return primitive(Lanes, "ll")(lambda a, b: a.pick("uno", b, math.nan, a.pick(test, b, a, b)))


def _intrinsic(name: str, kinds: str = "l") -> Callable[..., Lanes]:
    return primitive(Lanes, kinds)(lambda x, *others: x.call(name, *others))


def _where(test: Emit, yes: Emit, no: Emit) -> Emit:
    return test.pick("uno", test, math.nan, test.pick("==", 0.0, no, yes))


@native
def _matrix_product(s: Solver, matrix: int, operand: int, result: int) -> None:
    groups = s.groups
    for i in range(groups):
        entries = s.matrices + 8 * groups * (matrix * groups + i)
        even, odd = splat(0.0), splat(0.0)
        for j in range(0, groups - 1, 2):
            even += real(s, entries + 8 * j) * load(s, operand + ROW * j)
            odd += real(s, entries + 8 * j + 8) * load(s, operand + ROW * j + ROW)
        if groups % 2:
            even += real(s, entries + 8 * (groups - 1)) * load(s, operand + ROW * (groups - 1))
        store(s, result + ROW * i, even + odd)


@native
def _sum(s: Solver, operand: int, result: int) -> None:
    total = splat(0.0)
    for group in range(s.groups):
        total += load(s, operand + ROW * group)
    for group in range(s.groups):
        store(s, result + ROW * group, total)


solver_at = pointer_to(Solver)

NAMESPACE: dict[str, object] = {
    "solver_at": solver_at,
    "load": load,
    "store": store,
    "real": real,
    "splat": splat,
    "op_lt": _comparison("<"),
    "op_le": _comparison("<="),
    "op_eq": _comparison("=="),
    "op_ne": _comparison("!="),
    "op_min": _extreme("<"),
    "op_max": _extreme(">"),
    "op_where": primitive(Lanes, "lll")(_where),
    "op_abs": absolute,
    "op_exp": exp,
    "op_pow": _intrinsic("pow", "ll"),
    **{f"op_{name}": _intrinsic(name) for name in ("log", "sqrt", "sin", "cos")},
    **{f"op_{name}": from_c_library(name) for name in ("tanh", "expm1", "log1p")},
    "op_matmul": _matrix_product,
    "op_sum": _sum,
}
