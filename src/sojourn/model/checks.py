"""Checks that need the parameters' values. What depends on time or the state is checked as the model runs."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from sojourn.errors import InputError, SojournWarning
from sojourn.model import limits
from sojourn.model.curves import Array, Value
from sojourn.model.evaluate import Program, as_rows, constants
from sojourn.model.expression import Node, walk
from sojourn.model.fields import place
from sojourn.model.flows import Flow, Schedule
from sojourn.model.structure import Structure, at_most

SHARE_TOLERANCE = 1e-9
_STARTS = {"number": "the starting size", "density": "the density", "past_inflow": "the past inflow"}


def check_values(structure: Structure, values: Mapping[str, Value]) -> None:
    groups = structure.group_count
    for flow in structure.flows:
        with place(flow.label):
            if flow.law:
                with place("after"):
                    _check_law(flow, values, groups)
            elif not flow.amount.reads:
                amounts = constants([flow.amount], values, groups)[0]
                check_range(f"the {flow.kind}", flow.amount, amounts, values, at_most_one=flow.kind == "share")
            if flow.targets and not any(share.reads for share in flow.targets.values()):
                check_shares(flow, constants(list(flow.targets.values()), values, groups), values)
            if flow.schedule:
                with place("at"):
                    pulse_times(flow.schedule, values, groups, 0.0)
    for name, start in structure.compartments.items():
        if start.kind == "number" or not start.expression.reads:
            with place(f"compartment '{name}'"):
                amounts = as_rows(Program([start.expression])(values, groups, t=0.0), groups)[0]
                check_range(_STARTS[start.kind], start.expression, amounts, values)


def _check_law(flow: Flow, values: Mapping[str, Value], groups: int) -> None:
    assert flow.law
    try:
        for duration in set(flow.law.durations(values, groups)):
            if duration.shape().density is None and flow.law.memoryless:
                raise InputError("mean is 0. For a stay of no length, write fixed(0).")
    except InputError as error:
        raise InputError(f"{error}{involved(list(flow.law.arguments.values()), values)}") from None


def starting_numbers(structure: Structure, values: Mapping[str, Value]) -> dict[str, Array]:
    """The size by group of each compartment that starts as a number."""
    given = {name: start.expression for name, start in structure.compartments.items() if start.kind == "number"}
    groups = structure.group_count
    return dict(zip(given, as_rows(Program(given.values())(values, groups, t=0.0), groups), strict=True))


def involved(expressions: Sequence[Node], values: Mapping[str, Value]) -> str:
    """' (alpha = 0.6, ...)': the scalar parameters that the expressions read."""
    names = [item.value for item in walk(expressions) if item.op == "parameter"]
    pairs = [f"{name} = {values[name]:g}" for name in names if isinstance(values[name], float)]
    return f" ({', '.join(pairs[:8])})" if pairs else ""


def check_range(
    what: str, expression: Node, found: Array, values: Mapping[str, Value], *, at_most_one: bool = False
) -> None:
    low, high = (-SHARE_TOLERANCE, 1 + SHARE_TOLERANCE) if at_most_one else (0.0, np.finfo(float).max)
    wrong = found[~((found >= low) & (found <= high))]
    if wrong.size:
        rule = "lie between 0 and 1" if at_most_one else "be finite and not negative"
        raise InputError(f"{what} is {wrong[0]:g}{involved([expression], values)}. It must {rule}.")


def check_shares(flow: Flow, shares: Array, values: Mapping[str, Value]) -> None:
    """Check an array of targets by cases."""
    for (name, expression), found in zip(flow.targets.items(), shares, strict=True):
        check_range(f"the share of {name}", expression, found, values, at_most_one=len(shares) > 1)
    sums = shares.sum(axis=0)
    worst = int(np.argmax(np.abs(sums - 1)))
    if abs(sums[worst] - 1) > SHARE_TOLERANCE:
        listed = ", ".join(f"{name} = {share:g}" for name, share in zip(flow.targets, shares[:, worst], strict=True))
        raise InputError(
            f"the shares add up to {sums[worst]:.10g}, not 1 ({listed}). Write one of them as 1 minus the others."
        )


def pulse_times(schedule: Schedule, values: Mapping[str, Value], groups: int, until: float) -> list[Array]:
    """Each group's pulse times in order, at least as far as `until`."""
    listed = constants(schedule.times, values, groups)
    if not (np.isfinite(listed) & (listed >= 0)).all():
        raise InputError(f"a pulse is at t = {listed.min():g}. Pulses must be at t = 0 or later.")
    if schedule.every is None:
        times = np.sort(listed, axis=0)
        if (np.diff(times, axis=0) == 0).any():
            raise InputError("a time is listed twice. List each once.")
        return list(times.T)
    every, last = constants([schedule.every, schedule.last or schedule.every], values, groups)
    check_range("every", schedule.every, every, values)
    if not every.all():
        raise InputError("every is 0. It must be above zero.")
    if schedule.last and not (last >= listed[0]).all():
        raise InputError("'last' is before 'first'. Swap them.")
    ends = np.minimum(last, until) if schedule.last else np.full(groups, until)
    counts = np.maximum(np.floor((ends - listed[0]) / every + 1e-9) + 1, 0)
    at_most(counts.sum(), limits.PULSES, "pulses")
    return [first + step * np.arange(count) for first, step, count in zip(listed[0], every, counts, strict=True)]


def warn_of_transposed_contacts(structure: Structure, values: Mapping[str, Value], origin: str) -> None:
    """Contacts are mutual, so size[i] * C[i, j] should be near size[j] * C[j, i]."""
    sizes = sum(starting_numbers(structure, values).values(), np.zeros(structure.group_count))[:, None]
    rates = [flow.amount for flow in structure.flows if flow.infection or flow.kind == "rate"]
    matrices = walk(item.args[0] for item in walk(rates) if item.op == "matmul")
    for name in (item.value for item in matrices if item.op == "parameter"):
        matrix = values[name]
        if isinstance(matrix, np.ndarray) and matrix.shape[1] > 1:
            given, flipped = _imbalance(sizes * matrix), _imbalance(sizes * matrix.T)
            if given > 0.05 and flipped < min(0.25, 0.75 * given):
                warnings.warn(
                    f"{origin}, parameter '{name}': the matrix looks transposed. With the starting group sizes, "
                    f"contacts between groups disagree by {given:.0%} as given and by {flipped:.0%} when transposed. "
                    "Row i must hold the contacts that one member of group i makes; for a file, add transpose = true.",
                    SojournWarning,
                    stacklevel=2,
                )


def _imbalance(contacts: Array) -> float:
    between = np.abs(contacts).sum() - np.abs(contacts).trace()
    return float(np.abs(contacts - contacts.T).sum() / (2 * between)) if between > 0 else 0.0
