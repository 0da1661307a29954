"""How often the 95% intervals of `fit` cover the truth: python benchmarks/interval_coverage.py [FITS]

The truth is an SIR outbreak with a fixed infectious period, solved here by the trapezoidal rule and not by Sojourn.
Each data set is 40 days of reported cases with negative binomial noise, and all four unknowns are estimated.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import sojourn as sj

PEOPLE, FIRST, DAYS = 100_000, 20, 40
TRUTH = {"beta": 0.5, "tau": 4.0, "rho": 0.3, "size": 30.0}
FREE = {"beta": (0.1, 2), "tau": (1, 15), "rho": (0.05, 1)}

MODEL = sj.Model(
    compartments={"S": PEOPLE - FIRST, "I": FIRST, "R": 0},
    flows=[
        {"from": "S", "to": "I", "rate": f"beta * I / {PEOPLE}", "infection": True, "name": "infections"},
        {"from": "I", "to": "R", "after": "fixed(tau)"},
    ],
    parameters={"beta": 1, "tau": 7},
    infected=["I"],
)


def true_cases(steps_a_day=200):
    """Daily reported cases. The infectious are those infected within tau, and until tau the first cases too."""
    lag, half = round(TRUTH["tau"] * steps_a_day), TRUTH["beta"] / PEOPLE / steps_a_day / 2
    S = np.full(DAYS * steps_a_day + 1, float(PEOPLE - FIRST))
    for k in range(len(S) - 1):
        before, after = (PEOPLE, PEOPLE) if k < lag else S[k - lag : k - lag + 2]
        S[k + 1] = S[k]
        for _ in range(4):
            S[k + 1] = S[k] * np.exp(-half * (before - S[k] + after - S[k + 1]))
    return -TRUTH["rho"] * np.diff(S[::steps_a_day])


def coverage(fits):
    """For each unknown and for R0, the number of fits whose interval holds the truth."""
    means, size = true_cases(), TRUTH["size"]
    truth = TRUTH | {"R0": TRUTH["beta"] * TRUTH["tau"]}
    covered = dict.fromkeys(truth, 0)
    for seed in range(fits):
        cases = np.random.default_rng(seed).negative_binomial(size, size / (size + means))
        data = pd.DataFrame({"day": np.arange(1, DAYS + 1), "cases": cases})
        with warnings.catch_warnings():
            # A fit with a warning counts like any other.
            warnings.simplefilter("ignore", sj.SojournWarning)
            found = sj.fit(MODEL, data, observe={"cases": "rho * count(infections)"}, free=FREE, noise="negbin")
        for name, estimate in (found.estimates | found.derived).items():
            covered[name] += estimate.low <= truth[name] <= estimate.high
    return covered


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for name, hits in coverage(count).items():
        print(f"{name:5} {hits} of {count} ({hits / count:.1%})")
