"""The compiled solver's entry point: set up a run, then advance it until it ends, pauses or fails."""

import math

from sojourn.engine.native.access import panel_at, track_at, watch_at
from sojourn.engine.native.basis import coincidence, nodes
from sojourn.engine.native.control import set_floor
from sojourn.engine.native.history import add_atom, append_panel, copy_panel, thin
from sojourn.engine.native.instants import has_instant, settle_instant
from sojourn.engine.native.lanes import exp, native, real, store, whole
from sojourn.engine.native.operations import solver_at
from sojourn.engine.native.report import report_instant
from sojourn.engine.native.step import take_step
from sojourn.engine.records import NOWHERE, Atom, Panel, Solver, Status, Track, dtype_of

_PANEL_BYTES, _ATOM_BYTES = dtype_of(Panel).itemsize, dtype_of(Atom).itemsize
# A call returns after about this many rows have been worked on, so that Python can notice an interrupt.
_WORK_PER_CALL = 3_000_000
# A run is given up if this many tries advance it by less than a thousandth.
_TRIES_PER_CHECKPOINT = 100_000


@native
def _begin_plain_stay(s: Solver, track: Track) -> None:
    track.age_to, track.steady_rate = real(s, track.duration_row), real(s, track.steady_row)
    if track.past_row == NOWHERE or track.age_to == 0:
        return
    count = 1 + int(3 * track.steady_rate * track.age_to)
    for index in range(count):
        start, end = track.age_to * ((index - count) / count), track.age_to * ((index + 1 - count) / count)
        values = real(s, track.past_row) * exp(track.steady_rate * (start + (end - start) * nodes()))
        append_panel(s, track, start, end, values).natural = math.inf


@native
def _begin(s: Solver) -> None:
    for index in range(s.constant_count):
        store(s, whole(s, s.constant_rows + 8 * index), real(s, s.constants + 8 * index))
    store(s, s.lead_row, 1e-11 * s.horizon)
    smallest = 1.0
    for index in range(s.state_count):
        watch = watch_at(s, s.watches, index)
        watch.start = watch.peak = real(s, watch.initial_row)
        smallest = min(smallest, watch.start) if watch.start > 0 else smallest
    free = s.heap
    for index in range(s.track_count):
        track = track_at(s, s.tracks, index)
        track.panels, track.atoms = free, free + s.panel_capacity * _PANEL_BYTES
        free = track.atoms + s.panel_capacity * _ATOM_BYTES
        if track.duration_row != NOWHERE:
            _begin_plain_stay(s, track)
        for number in range(track.first_panel_count):
            copy_panel(panel_at(s, track.first_panels, number), panel_at(s, track.panels, number))
            track.last += 1
        thin(s, track, 1.0)
        people = real(s, track.number_row) if track.number_row != NOWHERE else 0.0
        add_atom(s, track, people)
        smallest = min(smallest, people) if people > 0 else smallest
    s.pool, s.newton = free, free + s.pool_size
    s.onset = max(1e-12 * smallest, 1e-280)
    for index in range(s.watch_count):
        set_floor(s, watch_at(s, s.watches, index))
    s.natural = min(s.horizon / 200, s.longest_step)
    s.plain_ceiling, s.patience = math.inf, 3.0
    s.begun = s.at_break = 1


def advance(address: int) -> int:
    s = solver_at(address)
    if not s.begun:
        _begin(s)
    work = s.sweeps + _WORK_PER_CALL // (s.unknown_count + 100 * s.track_count + 1)
    while True:
        at_pause = s.t >= min(s.horizon, s.pause_at) - coincidence(s)
        if not s.is_settled and (s.steps == 0 or at_pause or has_instant(s)):
            status = settle_instant(s)
            if status:
                return status
            report_instant(s)
        s.is_settled = 1
        if s.t >= s.horizon - coincidence(s):
            return Status.OK.value
        if at_pause or s.sweeps > work:
            return Status.PAUSED.value
        status = take_step(s)
        if status:
            return status
        s.is_settled = 0
        if s.steps + s.rejections > s.checkpoint_attempts + _TRIES_PER_CHECKPOINT:
            if s.t - s.checkpoint < s.horizon / 1000:
                return Status.TOO_MANY_STEPS.value
            s.checkpoint, s.checkpoint_attempts = s.t, s.steps + s.rejections
