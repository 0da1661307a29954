"""Models with rates a million apart, against twins whose rates are all alike. No option is set."""

import tomllib
from functools import partial

import sojourn as sj
from benchmarks.accuracy import error
from benchmarks.cases import MODELS
from benchmarks.report import Row, Section, duration, table, times
from benchmarks.timing import best_times

# What the default tolerance promises.
_PROMISE = 1e-6
_MOST_SLOWDOWN = 20


def with_isolation() -> sj.Model:
    """SEIR in which the infectious move in and out of isolation, Q, at a rate `swap`."""
    seir = tomllib.loads(MODELS["seir_endemic"].to_toml())
    del seir["format"]
    seir["parameters"]["swap"] = 0.15
    seir["compartments"]["Q"] = 0
    seir["infected"].append("Q")
    seir["flows"] += [
        {"from": "I", "to": "Q", "rate": "swap"},
        {"from": "Q", "to": "I", "rate": "2 * swap"},
        {"from": "Q", "to": "R", "rate": "mu"},
        {"from": "Q", "rate": "d_I"},
    ]
    return sj.Model(**seir)


def measure(quick: bool) -> Section:
    twins = {"one-way stage": (MODELS["seir_endemic"], "sigma"), "reversible exchange": (with_isolation(), "swap")}
    rows, details = [], []
    for kind, (twin, rate) in twins.items():
        stiff = twin.with_parameters({rate: 1e6 * twin.parameters[rate]})
        work, target = f"Stiff model with a fast {kind}: time against its twin", f"at most {_MOST_SLOWDOWN}×"
        try:
            run = sj.simulate(stiff)
        except sj.ComputationError:
            rows.append(Row(work, "not solved", target, False))
            continue
        tight = sj.simulate(stiff, rtol=1e-11)
        found = error(run, {name: tight[name] for name in stiff.compartments})
        slow, fast = best_times(partial(sj.simulate, stiff), partial(sj.simulate, twin), rounds=2 if quick else 15)
        rows.append(Row(work, times(slow / fast), target, slow / fast <= _MOST_SLOWDOWN and found <= _PROMISE))
        details.append((kind, duration(fast), duration(slow), f"{found:.0e}"))
    return Section("Stiffness", rows, table(("Fast part", "Twin", "Stiff", "Error when stiff"), details))
