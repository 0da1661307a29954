"""Time and memory at ten times the horizon."""

import tracemalloc
from functools import partial

import sojourn as sj
from benchmarks import cases
from benchmarks.report import Row, Section, at_most, duration, size, table, times
from benchmarks.timing import best_times, nudger

# Python's own small objects come and go by about this many bytes.
_NOISE = 2_000


def peak_bytes(model: sj.Model, until: float) -> int:
    """The solver allocates only through NumPy, which tracemalloc sees. The output has one size for any horizon."""
    tracemalloc.start()
    try:
        sj.simulate(model, until=until, every=until / 10)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peaks(name: str, until: float) -> tuple[int, int]:
    """The peak of a first solve, which builds its tables, and that of a repeat."""
    model = nudger(cases.MODELS[name], *cases.TABLED[name])()
    return peak_bytes(model, until), peak_bytes(model, until)


def measure(quick: bool) -> Section:
    slowdowns, growths, flat, details = [], [], True, []
    for name in cases.TABLED:
        until = float(cases.solve(name, 1e-8).t[-1])
        # A copy for each horizon, since a model keeps only its latest set-up.
        sides = (partial(sj.simulate, cases.MODELS[name].with_parameters(), until=end) for end in (until, 10 * until))
        short, long = best_times(*sides, rounds=2 if quick else 7)
        first, repeat = zip(*(peaks(name, factor * until) for factor in (1, 10, 100)), strict=True)
        slowdowns.append(long / short)
        growths += [first[1] / first[0], repeat[1] / repeat[0]]
        flat &= first[1] <= first[0] + _NOISE and repeat[1] <= repeat[0] + _NOISE
        memory = (", ".join(map(size, found)) for found in (first, repeat))
        details.append([f"`{name}`", f"{until:g}", duration(short), duration(long), times(long / short), *memory])
    rows = [
        at_most(f"Ten times the horizon: time, worst of {len(details)} cases", max(slowdowns), 12),
        Row("Ten times the horizon: peak memory, worst case", times(max(growths)), "no more", flat),
    ]
    head = ("Case", "T", "Time to T", "To 10 T", "Ratio", "Memory to T, 10 T, 100 T", "The same in a repeat")
    return Section("The horizon", rows, table(head, details))
