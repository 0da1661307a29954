"""Many solves of one model that differ in their parameters."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.engine.trajectory import layout_for, results
from sojourn.errors import SojournError
from sojourn.model.curves import Array
from sojourn.model.expression import Node
from sojourn.model.model import Model


@dataclass(frozen=True)
class Ensemble:
    """Each output as members by times (by groups). A member that failed is NaN, with its reason in `failures`.

    `notes` holds what would have been a member's warning.
    """

    values: list[Array]
    failures: dict[int, str]
    notes: dict[int, str]


def solve_members(
    model: Model, members: Mapping[str, Array], outputs: Sequence[Node], times: Array, rtol: float
) -> Ensemble:
    """`members` gives each varied parameter's value for each member. A member's result doesn't depend on the others."""
    count = len(next(iter(members.values())))
    groups = model._structure.group_count
    values = [np.full((count, len(times), groups)[: 3 if item.rank else 2], np.nan) for item in outputs]
    failures, notes = {}, {}
    for index in range(count):
        try:
            member = model.with_parameters({name: column[index] for name, column in members.items()})
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                found = results(member, layout_for(member._structure, tuple(outputs)), times, rtol)[0]
        except SojournError as error:
            failures[index] = str(error)
            continue
        if caught:
            notes[index] = str(caught[0].message)
        for target, result in zip(values, found, strict=True):
            target[index] = result
    return Ensemble(values, failures, notes)
