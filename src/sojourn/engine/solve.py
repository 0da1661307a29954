"""Running the compiled solver on a problem."""

import ctypes
import math
import struct
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from sojourn.engine.layout import Layout
from sojourn.engine.machine import solver
from sojourn.engine.problem import Problem
from sojourn.engine.records import LARGEST_NEWTON, NODES, ROW, Atom, Panel, Record, Solver, Status, dtype_of
from sojourn.errors import ComputationError
from sojourn.model.curves import Array
from sojourn.model.evaluate import as_rows
from sojourn.model.fields import place
from sojourn.model.model import Model

T = TypeVar("T")

_SETTINGS = struct.Struct("7q3d")
_PROGRESS = struct.Struct("d3q")
_BYTES_PER_PANEL = dtype_of(Panel).itemsize + dtype_of(Atom).itemsize
_PAUSED = Status.PAUSED.value
_MOST_BYTES = 4 * 2**30
# A plain stay keeps its rate of exit outside the kernel, which would force short steps if that rate were huge.
_MOST_PLAIN_DECAY = 20.0


class _NeedsMemory(Exception):
    pass


def set_up(model: Model, layout: Layout, horizon: float, rtol: float) -> tuple[Problem, Array]:
    """The problem and its constants. The last ones are kept with the model."""
    key = layout, horizon, rtol
    kept = model._memo.get("problem")
    if kept is None or kept[0] != key:
        constants = as_rows(layout.constant_program(model._values, layout.groups, t=0.0), layout.groups)
        rows = layout.constant_index
        plain = [
            name
            for name, (duration, rate, _) in layout.plain.items()
            if (constants[rows[duration]] * constants[rows[rate]]).max() <= _MOST_PLAIN_DECAY
        ]
        problem = layout.general if len(plain) == len(layout.plain) else None
        if problem is None:
            with place(model._origin):
                problem = Problem(model, layout, plain, horizon, rtol)
            if problem.is_general:
                layout.general = problem
        kept = model._memo["problem"] = key, problem, constants.ravel().view(np.uint8)
    return kept[1], kept[2]


class Session:
    """One run of the solver, in memory of its own. `output` is columns by times."""

    def __init__(self, model: Model, layout: Layout, times: Array, rtol: float) -> None:
        self.model, self.times, self.rtol = model, times, rtol
        horizon = float(times[-1])
        problem, constants = set_up(model, layout, horizon, rtol)
        self.problem = problem
        header, image = problem.header, problem.image
        self._advance = solver()
        growing = header["track_count"] * problem.panel_capacity * _BYTES_PER_PANEL + problem.pool_size
        times_at = len(image) + growing + problem.newton_size
        if times_at > _MOST_BYTES:
            raise ComputationError(
                f"{model._origin}: the history that this run must keep is past {_MOST_BYTES >> 30} GB. "
                "Loosen rtol, shorten the longest stay, or use fewer groups."
            )
        block = np.empty(times_at + times.nbytes + ROW, dtype=np.uint8)
        address = _address(block)
        skip = -address % ROW
        self.address, self.memory = address + skip, block[skip:]
        self.memory[: len(image)] = image
        self.memory[header["constants"] : header["constants"] + len(constants)] = constants
        self.memory[times_at : times_at + times.nbytes] = times.view(np.uint8)
        output = np.empty((header["column_count"] + header["tally_count"], len(times) + NODES))
        self.output = output[:, :-NODES]
        _SETTINGS.pack_into(
            self.memory.data,
            0,
            layout.code,
            times_at,
            len(times),
            _address(output) - self.address,
            problem.panel_capacity,
            problem.pool_size,
            problem.newton_size,
            rtol,
            horizon,
            _longest_step(times) if layout.reads_time else math.inf,
        )

    def view(self, kind: type[Record], offset: int = 0, count: int = 1) -> Any:
        dtype = dtype_of(kind)
        return self.memory[offset : offset + count * dtype.itemsize].view(dtype)

    def row(self, offset: int) -> Array:
        return self.memory[offset : offset + ROW].view(np.float64)

    @property
    def progress(self) -> tuple[float, int, int, int]:
        """The time reached, and the steps, rejected steps and evaluations that it took."""
        return _PROGRESS.unpack_from(self.memory.data, _SETTINGS.size)

    def advance(self, until: float = math.inf) -> int:
        """Run to the end, or pause at a time. Returns OK or the status of a failure."""
        if until < math.inf:
            self.view(Solver)["pause_at"] = until
        while (status := self._advance(self.address)) == _PAUSED:
            if self.progress[0] >= until * (1 - 1e-11):
                return Status.OK
        problem = self.problem
        if status == Status.NEEDS_MEMORY:
            is_pool = self.view(Solver)["pool_used"][0] > problem.pool_size
            problem.pool_size *= 4 if is_pool else 1
            problem.panel_capacity *= 1 if is_pool else 4
            raise _NeedsMemory
        if status == Status.NEEDS_NEWTON:
            if problem.header["unknown_count"] > LARGEST_NEWTON:
                return Status.NOT_FINITE
            order = NODES * problem.header["unknown_count"]
            problem.newton_size = 8 * order * (order + 4)
            raise _NeedsMemory
        return status


def _address(array: Any) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(array))


def _longest_step(times: Array) -> float:
    """A formula in t may hold a short burst. This step has nodes in any burst that the output could show."""
    horizon = float(times[-1])
    return min(horizon / 50, max(8 * horizon / len(times), horizon / 20_000))


def with_session(model: Model, layout: Layout, times: Array, rtol: float, work: Callable[[Session], T]) -> T:
    """Do some work with a new session, and again with more memory for as long as it asks for more."""
    while True:
        try:
            return work(Session(model, layout, times, rtol))
        except _NeedsMemory:
            continue
