"""A model with its values, set up for the compiled solver: the memory that each run starts from."""

from collections.abc import Collection
from typing import Any

import numpy as np

from sojourn.engine import records as kinds
from sojourn.engine.arena import Arena, records
from sojourn.engine.equations import supplied
from sojourn.engine.form import Transfer
from sojourn.engine.layout import Layout
from sojourn.engine.records import NODES, NOWHERE, Target
from sojourn.engine.start import starting_size
from sojourn.engine.tracks import Fields, TrackBuilder
from sojourn.errors import InputError
from sojourn.model.checks import SHARE_TOLERANCE, check_range, pulse_times
from sojourn.model.curves import Array, Series
from sojourn.model.evaluate import Program, by_group
from sojourn.model.expression import Node
from sojourn.model.fields import place
from sojourn.model.flows import Flow
from sojourn.model.model import Model


class Problem:
    """It holds no constants, so it serves all values of the parameters that `Layout.tabled` doesn't list."""

    def __init__(self, model: Model, layout: Layout, plain: Collection[str], horizon: float, rtol: float) -> None:
        self.layout = layout
        self._model, self._groups = model, range(layout.groups)
        self._arena = arena = Arena(layout.offset(len(layout.slots)))
        self._header: Fields = {}
        self._stops: list[Array] = [np.empty(0)]
        # What to name in a message about a row.
        self.owners: dict[int, str | Flow | None] = {}
        builder = TrackBuilder(model, layout, arena, horizon, rtol)
        builder.build(plain)
        self.chains = builder.chains
        self._connect_tracks()
        self._list("tracks", kinds.Track, builder.tracks)
        self._add_watches(builder.watched)
        self._add_conditions()
        self._add_series()
        self._add_pulses(horizon)
        self._add_outputs()
        self._finish(builder.tracks)
        del self._model, self._arena

    def _list(self, name: str, kind: type[kinds.Record], items: list[Fields]) -> None:
        self._header[name] = self._arena.add_records(kind, items)
        self._header[f"{kind.__name__.lower()}_count"] = len(items)

    def _state(self, leaf: Node, group: int) -> int:
        return self.layout.slots[leaf] * self.layout.groups + group

    def _deliveries(self, transfer: Transfer, group: int) -> Fields:
        """Where people go who move at one instant, and the counts that they enter."""
        layout, items = self.layout, []
        counters = [leaf for leaf in layout.equations.states if leaf.op == "cumulative"]

        def deliver(target: Target, index: int, slot: int) -> None:
            items.append({"target": target, "index": index, "share": layout.offset(slot, group)})

        def count(key: tuple[str, str | None], slot: int) -> None:
            for index in (index for index, counted in enumerate(layout.tallies) if counted == key):
                deliver(Target.TALLY, index * layout.groups + group, slot)
            for leaf in (leaf for leaf in counters if leaf.value == key):
                deliver(Target.STATE, self._state(leaf, group), slot)

        count(("flow", transfer.flow.name), layout.one)
        for name in transfer.shares:
            slot = layout.instant_shares[transfer, name]
            count(("inflow", name), slot)
            if name in layout.form.clocks:
                deliver(Target.TRACK, self.chains[name, group].first, slot)
            else:
                deliver(Target.STATE, self._state(layout.form.size(name), group), slot)
        return {"deliveries": self._arena.add_records(kinds.Delivery, items), "delivery_count": len(items)}

    def _connect_tracks(self) -> None:
        layout = self.layout
        for (name, group), chain in self.chains.items():
            for number, track in enumerate(chain.tracks[:-1], chain.first + 1):
                onward = {"target": Target.TRACK, "index": number, "share": layout.offset(layout.one)}
                track.update(deliveries=self._arena.add_records(kinds.Delivery, [onward]), delivery_count=1)
            if chain.fixed_exit is not None:
                flow = chain.clock.waits[chain.fixed_exit]
                chain.tracks[-1].update(self._deliveries(next(t for t in chain.clock.exits if t.flow is flow), group))
            for leaf, slot in layout.slots.items():
                if (
                    chain.stay
                    and isinstance(leaf, Node)
                    and leaf.op == "unknown"
                    and leaf.value[:2] == ("at_end", name)
                ):
                    [value] = Program(leaf.value[2:])(
                        self._model._values, layout.groups, age=np.array([chain.stay.end])
                    )
                    self._arena.fill(layout.offset(slot, group), by_group(value, layout.groups)[group, 0])

    def _add_watches(self, own_rows: list[tuple[int, str]]) -> None:
        layout, watches = self.layout, {}

        def watch(row: int, depth: float, owner: str | None, initial_row: int = 0) -> None:
            if row not in watches:
                watches[row] = {"row": row, "depth": depth, "initial_row": initial_row}
                self.owners[row] = owner

        for slot, leaf in enumerate(layout.unknowns):
            name = leaf.value if leaf.op == "compartment" else leaf.value[1] if leaf.value[0] != "input" else None
            start = layout.starts.get(name or "", layout.zero) if leaf.op == "compartment" else layout.zero
            sizes = None
            if leaf.op == "compartment" and name and name not in layout.starts:
                sizes = starting_size(self._model, layout.form, name)
            for group in self._groups:
                initial_row = (
                    layout.offset(start, group) if sizes is None else self._arena.add(np.full(NODES, sizes[group]))
                )
                watch(layout.offset(slot, group), 0.0, name, initial_row)
        for row, name in own_rows:
            watch(row, 0.0, name)
        for (name, group), chain in self.chains.items():
            for reading in chain.clock.readings:
                watch(layout.offset(layout.slots[layout.form.reading(reading)], group), 0.0, name)
        for slot in (*layout.columns.values(), *layout.tallies.values()):
            for group in self._groups:
                watch(layout.offset(slot, group), 1.0, None)
        self._list("watches", kinds.Watch, list(watches.values()))

    def _add_conditions(self) -> None:
        layout, offset = self.layout, self.layout.offset
        switches, drains = [], []
        for group in self._groups:
            for slot, scale, flow in layout.switches:
                switches.append({"row": offset(slot, group), "scale": offset(scale, group)})
                self.owners[offset(slot, group)] = flow
        for demand, slots in layout.demands:
            for group in self._groups:
                rows = dict(
                    zip(("short", "pool", "demand", "shortfall"), (offset(s, group) for s in slots), strict=True)
                )
                drains.append({**rows, "state": self._state(demand.pool, group) if demand.is_simple else NOWHERE})
        self._list("switches", kinds.Switch, switches)
        self._list("drains", kinds.Drain, drains)
        self._list("guards", kinds.Guard, [{"row": offset(s, g)} for s, _ in layout.checks for g in self._groups])

    def _add_series(self) -> None:
        items = []
        self.series: dict[str, Series] = {}
        for leaf, slot in self.layout.slots.items():
            if isinstance(leaf, Node) and leaf.op == "series":
                series = self._model._values[leaf.value]
                assert isinstance(series, Series)
                self.series[leaf.value], curve = series, series.curve
                self._stops.append(curve.knots)
                for group in self._groups:
                    own = curve.of_group(group)
                    rows = {"levels": self._arena.add_once(own.levels), "slopes": self._arena.add_once(own.slopes)}
                    knots = {"knots": self._arena.add_once(curve.knots), "knot_count": len(curve.knots)}
                    items.append({"row": self.layout.offset(slot, group), **rows, **knots})
        self._list("series", kinds.Series, items)

    def _add_pulses(self, horizon: float) -> None:
        layout, values = self.layout, self._model._values
        found = [records(kinds.Pulse, 0)]
        for name in layout.structure.compartments:
            transfers = [transfer for transfer in layout.form.exits(name) if transfer.flow.schedule]
            schedules = []
            for transfer in transfers:
                assert transfer.flow.schedule
                with place(transfer.flow.label):
                    schedules.append(pulse_times(transfer.flow.schedule, values, layout.groups, horizon))
            for group in self._groups if transfers else ():
                own = [self._pulses(t, group, times[group]) for t, times in zip(transfers, schedules, strict=True)]
                found.append(_with_keep(np.concatenate(own), name))
                self._stops.append(found[-1]["time"])
        pulses = np.concatenate(found)
        self._header.update(
            pulses=self._arena.add(pulses[np.argsort(pulses["time"], kind="stable")]), pulse_count=len(pulses)
        )

    def _pulses(self, transfer: Transfer, group: int, times: Array) -> Any:
        layout, values, name = self.layout, self._model._values, str(transfer.source)
        [amount] = Program([transfer.amount])(values, layout.groups, t=times * (1 + 1e-12))
        shares = by_group(amount, layout.groups)[group]
        with place(transfer.flow.label):
            check_range("the share", transfer.amount, shares, values, at_most_one=True)
        chain, size = self.chains.get((name, group)), layout.form.size(name)
        return records(
            kinds.Pulse,
            len(times),
            time=times,
            share=np.clip(shares, 0, 1),
            size=layout.offset(layout.slots[size], group),
            state=NOWHERE if chain else self._state(size, group),
            track=chain.first if chain else 0,
            track_count=len(chain.tracks) if chain else 0,
            **self._deliveries(transfer, group),
        )

    def _add_outputs(self) -> None:
        layout, offset = self.layout, self.layout.offset
        columns = [
            {
                "row": offset(slot, group),
                "lowest": offset(layout.slots.get(supplied("lowest", leaf), layout.zero), group),
            }
            for leaf, slot in layout.columns.items()
            for group in self._groups
        ]
        self._list("columns", kinds.Column, columns)
        self._list(
            "tallies", kinds.Tally, [{"row": offset(s, g)} for s in layout.tallies.values() for g in self._groups]
        )

    def _finish(self, tracks: list[Fields]) -> None:
        layout, arena, groups = self.layout, self._arena, self.layout.groups
        stops = np.unique(np.concatenate(self._stops))
        rows = [layout.offset(slot, group) for slot in layout.constants.values() for group in self._groups]
        count = len(layout.unknowns) * groups
        self.header = header = self._header
        header.update(
            groups=groups,
            has_tables=any(chain.stay for chain in self.chains.values()),
            constant_rows=arena.add(np.array(rows, dtype=np.int64)),
            constant_count=len(rows),
            matrices=arena.add(np.array(Program(layout.matrices)(self._model._values, groups), dtype=float)),
            unknowns=layout.offset(0),
            updates=layout.offset(len(layout.unknowns)),
            decays=layout.offset(2 * len(layout.unknowns)),
            state_count=len(layout.equations.states) * groups,
            unknown_count=count,
            stops=arena.add(stops),
            stop_count=len(stops),
            time_row=layout.offset(layout.time_slot),
            lead_row=layout.offset(layout.lead_slot),
            scratch=arena.rows(NODES),
            scratch_inputs=arena.rows(max((len(mixed.inputs) for mixed in layout.mixed.values()), default=0)),
            previous=arena.rows(count),
            steps_per_call=1 + 200_000 // (1 + count + sum(2000 if "program" in track else 50 for track in tracks)),
        )
        header["heap"] = len(arena.data)
        solver = records(kinds.Solver, 1, **header).tobytes()
        arena.data[: len(solver)] = solver
        self.image = np.frombuffer(arena.data, dtype=np.uint8)
        self.image_address: int = self.image.ctypes.data
        # Starting sizes of the memory that grows. A run that needs more raises them and starts again.
        most = max((track.get("first_panel_count", 0) for track in tracks), default=0)
        self.panel_capacity = 2 * most + (256 if len(tracks) < 64 else 96)
        self.pool_size = sum(track.get("cohort_size", 0) for track in tracks) * 256
        self.newton_size = 0


def _with_keep(pulses: Any, name: str) -> Any:
    """One source's pulses in order, with what those at each time leave of it."""
    pulses = pulses[np.argsort(pulses["time"], kind="stable")]
    times, shares = pulses["time"], pulses["share"]
    is_first = np.diff(times, prepend=-1.0) > 4e-12 * times
    starts = np.flatnonzero(is_first)
    sums = np.add.reduceat(shares, starts) if len(starts) else shares
    if (sums > 1 + SHARE_TOLERANCE).any():
        worst = int(np.argmax(sums))
        raise InputError(
            f"the pulses at t = {times[starts[worst]]:g} take {sums[worst]:g} of {name} together. "
            "Lower their shares to a sum of at most 1, or give them different times."
        )
    pulses["keep"] = 1.0
    pulses["keep"][starts] = np.maximum(1 - sums, 0)
    return pulses
