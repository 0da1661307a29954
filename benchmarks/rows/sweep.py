"""A sweep against jitcdde member by member, and on two cores against one."""

import numpy as np

import sojourn as sj
from benchmarks.accuracy import error, ladder, loosest, required
from benchmarks.cases import MODELS
from benchmarks.peers import compiled_dde, steps
from benchmarks.peers.equations import PROBLEMS
from benchmarks.report import Row, Section, at_least, duration, table
from benchmarks.timing import best_times

TARGET = 1e-8
RANGES = {"beta": (0.1, 0.4), "h": (0.25, 0.75), "alpha": (0.0, 0.5), "tau": (2.0, 8.0)}


def measure(quick: bool) -> Section:
    count, sample_size = (512, 4) if quick else (4096, 16)
    random, base = np.random.default_rng(2019), PROBLEMS["seir_endemic"]
    members = {name: random.uniform(*ends, count) for name, ends in RANGES.items()}
    sample = random.choice(count, sample_size, replace=False)
    problems = [base.with_parameters({name: float(members[name][index]) for name in members}) for index in sample]
    references = [steps.reference(problem) for problem in problems]

    def sweep(rtol: float, workers: int = 1):
        return sj.sweep(MODELS["seir_endemic"], members, column=list(base.start), rtol=rtol, workers=workers)

    def worst_error(rtol: float) -> float:
        found = sweep(rtol)
        return max(map(error, ({name: found[name].values[i] for name in base.start} for i in sample), references))

    rtol = required(loosest(worst_error, TARGET, ladder(1e-4)), "the sweep")
    setting = required(compiled_dde.best_setting(problems, references, TARGET), "jitcdde")
    one, two, peer = best_times(
        lambda: sweep(rtol),
        lambda: sweep(rtol, workers=2),
        lambda: [compiled_dde.solve(problem, setting) for problem in problems],
        rounds=2 if quick else 5,
    )
    one, two, peer = one / count, two / count, peer / sample_size
    identical = sweep(rtol).identical(sweep(rtol, workers=2))
    rows = [
        at_least(f"Sweep of {count:,} members on one core: speed a member against jitcdde", peer / one, 150),
        at_least("The same on two cores: speed against one", one / two, 1.7),
        Row("Results on two cores and on one", "identical" if identical else "different", "identical", identical),
    ]
    details = [
        ("Sojourn, one core", duration(one), f"rtol {rtol:.1e}"),
        ("Sojourn, two cores", duration(two), f"rtol {rtol:.1e}"),
        ("jitcdde", duration(peer), str(setting)),
    ]
    return Section("A sweep to 1e-8", rows, table(("Solver", "Time a member", "Setting"), details))
