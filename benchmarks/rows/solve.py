"""One warm `simulate` against jitcdde and SciPy, at equal error."""

from statistics import geometric_mean

from benchmarks import cases
from benchmarks.accuracy import error, ladder, loosest, required
from benchmarks.peers import compiled_dde, steps
from benchmarks.peers.equations import PROBLEMS
from benchmarks.report import Row, Section, at_least, duration, table, times
from benchmarks.timing import best_times, nudger

TARGET = 1e-8


def race(name: str, rounds: int) -> tuple[dict[str, float], str, str]:
    """Each side's time, our tolerance and jitcdde's setting. jitcdde has no time where it can't reach the target."""
    problem = PROBLEMS[name]
    reference = steps.reference(problem)
    rtol = cases.rtol_for(name, TARGET, reference)
    scipy_rtol = loosest(lambda rtol: error(steps.solve(problem, rtol), reference), TARGET, ladder(1e-5))
    scipy_rtol = required(scipy_rtol, f"SciPy on {name}")
    setting = compiled_dde.best_setting([problem], [reference], TARGET)
    nudged = nudger(cases.MODELS[name], "beta")
    sides = {
        "same": lambda: cases.solve(name, rtol),
        "changed": lambda: cases.solve(name, rtol, nudged()),
        "scipy": lambda: steps.solve(problem, scipy_rtol),
    }
    if setting is not None:
        sides["jitcdde"] = lambda: compiled_dde.solve(problem, setting)
    seconds = dict(zip(sides, best_times(*sides.values(), rounds=rounds), strict=True))
    return seconds, f"{rtol:.1e}", str(setting or "doesn't reach 1e-8")


def measure(quick: bool) -> Section:
    results = {name: race(name, 2 if quick else 7) for name in PROBLEMS}

    def ratios(peer: str, ours: str) -> list[float]:
        return [seconds[peer] / seconds[ours] for seconds, _, _ in results.values() if peer in seconds]

    same, changed = ratios("jitcdde", "same"), ratios("jitcdde", "changed")
    rows = [
        at_least(f"One solve: speed against jitcdde, geometric mean of {len(same)} cases", geometric_mean(same), 30),
        at_least("One solve: speed against jitcdde, worst case", min(same), 15),
        Row(
            "The same with a parameter changed before each call: mean, worst",
            f"{times(geometric_mean(changed))}, {times(min(changed))}",
        ),
        Row("One solve: speed against SciPy, geometric mean", times(geometric_mean(ratios("scipy", "same")))),
    ]
    details = []
    for name, (seconds, rtol, setting) in results.items():
        line = [f"`{name}`", rtol, duration(seconds["same"]), duration(seconds["changed"])]
        for peer in ("jitcdde", "scipy"):
            line += [duration(seconds[peer]), times(seconds[peer] / seconds["same"])] if peer in seconds else ["", ""]
        details.append([*line, setting])
    head = ("Case", "`rtol`", "Sojourn", "With a change", "jitcdde", "Ratio", "SciPy", "Ratio", "jitcdde's setting")
    return Section("One solve to 1e-8", rows, table(head, details))
