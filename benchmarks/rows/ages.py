"""Models that read a whole history: relapse against its paper's scheme, and two more against a fixed stay."""

from collections.abc import Callable

import numpy as np

from benchmarks import cases
from benchmarks.accuracy import error, loosest, required
from benchmarks.peers import steps, upwind
from benchmarks.peers.equations import PROBLEMS
from benchmarks.report import Row, Section, at_least, at_most, duration, table, times
from benchmarks.timing import best_times, nudger


def own_reference(name: str) -> dict[str, np.ndarray]:
    """No library solves these models, so the reference is Sojourn at its tightest tolerance."""
    run = cases.solve(name, 1e-12)
    return {column: run[column] for column in run}


def race(name: str, target: float, rival: Callable[[], object], rounds: int) -> tuple[float, float, list[str]]:
    """Our time over the rival's, warm and with the tables over age built again, and a line of details."""
    rtol = cases.rtol_for(name, target, own_reference(name))
    nudged = nudger(cases.MODELS[name], *cases.TABLED[name])
    sides = (lambda: cases.solve(name, rtol), lambda: cases.solve(name, rtol, nudged()), rival)
    warm, rebuilt, other = seconds = best_times(*sides, rounds=rounds)
    return warm / other, rebuilt / other, [f"`{name}`", f"{target:.0e}", f"{rtol:.1e}", *map(duration, seconds)]


def against_upwind(quick: bool) -> tuple[list[Row], list[list[str]]]:
    name, target = "relapse_endemic", 5e-3 if quick else 5e-4
    values, reference = cases.MODELS[name].parameters, own_reference(name)
    counts = np.geomspace(16, 4096, 65).round().astype(int).tolist()
    count = required(loosest(lambda count: error(upwind.solve(values, count), reference), target, counts), "upwind")
    warm, rebuilt, line = race(name, 1e-7, lambda: upwind.solve(values, count), 3)
    rows = [
        at_least(f"`{name}` to 1e-7: speed against the upwind scheme to {target:.0e}", 1 / warm, 300),
        Row("The same with the tables over age built in each call", times(1 / rebuilt)),
    ]
    return rows, [[*line, f"upwind, step {upwind.EVERY / count:.2g}"]]


def measure(quick: bool) -> Section:
    rows, details = against_upwind(quick)
    rtol = cases.rtol_for("seir_endemic", 1e-6, steps.reference(PROBLEMS["seir_endemic"]))
    for name in ("lognormal", "fading"):
        warm, rebuilt, line = race(name, 1e-6, lambda: cases.solve("seir_endemic", rtol), 3 if quick else 15)
        rows.append(at_most(f"`{name}` to 1e-6: time against `seir_endemic`", warm, 50))
        rows.append(Row("The same with the tables over age built in each call", times(rebuilt)))
        details.append([*line, "`seir_endemic` to 1e-6"])
    head = ("Case", "Error", "`rtol`", "Warm", "With new tables", "The other side", "Which is")
    return Section("Distributed stays and rates by age", rows, table(head, details))
