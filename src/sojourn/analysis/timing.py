"""Whether a model depends on t."""

from sojourn.errors import InputError
from sojourn.model.expression import TIME
from sojourn.model.flows import Flow
from sojourn.model.structure import Structure


class TimeDependent(InputError):
    """The model changes with time in a way that leaves it without the states asked for."""


def timed_flows(structure: Structure) -> list[Flow]:
    return [flow for flow in structure.flows if flow.schedule or any(e.reads & TIME for e in flow.expressions())]


def require_constant(structure: Structure) -> None:
    if flows := timed_flows(structure):
        raise TimeDependent(
            f"{flows[0].label} depends on t, so the model has no steady states. Put a constant in its place."
        )
