"""The fixed-duration cases as delay equations, written out from the papers. They take numbers or symbols."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.cases import MODELS


def seir(state, delayed, p):
    """`delayed` is u(t - tau), where u is the rate of entry into P and so the slope of the doses."""
    S, E, I, R, P, _ = state
    leaving = p["survival"] * delayed
    infections, u = p["beta"] * I * S, p["h"] * S + p["alpha"] * leaving
    return [
        p["Lambda"] - (p["d_S"] + p["h"]) * S - infections + (1 - p["alpha"]) * leaving,
        infections - (p["sigma"] + p["d_E"]) * E,
        p["sigma"] * E - (p["mu"] + p["d_I"]) * I,
        p["mu"] * I - p["d_R"] * R,
        u - leaving - p["d_P"] * P,
        u,
    ]


def sir(state, delayed, p):
    """As `seir`, with saturation `a` and recovery `rho` without immunity."""
    S, I, R, P, _ = state
    leaving = p["survival"] * delayed
    infections, u = p["beta"] * I * S / (1 + p["a"] * I), p["h"] * S + p["alpha"] * leaving
    return [
        p["Lambda"] - (p["d_S"] + p["h"]) * S - infections + p["rho"] * I + (1 - p["alpha"]) * leaving,
        infections - (p["mu"] + p["rho"] + p["d_I"]) * I,
        p["mu"] * I - p["d_R"] * R,
        u - leaving - p["d_P"] * P,
        u,
    ]


def sirs(state, delayed, p):
    """`delayed` is I(t - tau)."""
    S, I, R = state
    leaving = p["survival"] * p["gamma"] * delayed
    infections = p["beta"] * I * S / (S + I + R)
    return [
        p["d"] * (p["N"] - S) - infections + leaving,
        infections - (p["gamma"] + p["d"]) * I,
        p["gamma"] * I - p["d"] * R - leaving,
    ]


def sirs_in_logarithms(state, delayed, p, exp=math.exp):
    """`sirs` in shares of N, with log I for I, so that one absolute tolerance suits all three in a trough."""
    S, log_I, R = state
    I = exp(log_I)
    slope_S, _, slope_R = sirs((S, I, R), exp(delayed), {**p, "N": 1})
    return [slope_S, p["beta"] * S / (S + I + R) - p["gamma"] - p["d"], slope_R]


@dataclass(frozen=True)
class DelayProblem:
    slopes: Callable
    values: Mapping[str, float]
    initial: Mapping[str, float]
    until: float
    every: float
    # The delayed quantity before t = 0.
    past: float = 0.0

    @property
    def renews(self) -> bool:
        return self.slopes in (seir, sir)

    @property
    def times(self) -> np.ndarray:
        return np.arange(0, self.until + self.every / 2, self.every, dtype=float)

    @property
    def parameters(self) -> dict[str, float]:
        death = self.values["d_P" if self.renews else "d"]
        return {**self.values, "survival": math.exp(-death * self.values["tau"])}

    @property
    def start(self) -> dict[str, float]:
        if not self.renews:
            return dict(self.initial)
        protected = self.past * (1 - self.parameters["survival"]) / self.values["d_P"]
        return {**self.initial, "P": protected, "doses": 0.0}

    def with_parameters(self, values: Mapping[str, float]) -> "DelayProblem":
        return replace(self, values={**self.values, **values})


def _seir(name: str) -> DelayProblem:
    return DelayProblem(seir, MODELS[name].parameters, {"S": 0.75, "E": 0.1, "I": 0.15, "R": 0.0}, 200, 1, past=0.2)


def _sir(name: str, until: float) -> DelayProblem:
    values = {"a": 0.0, "rho": 0.0, **MODELS[name].parameters}
    return DelayProblem(sir, values, {"S": 10.0, "I": 0.5, "R": 0.0}, until, 1, past=1.0)


PROBLEMS = {
    "seir_endemic": _seir("seir_endemic"),
    "seir_free": _seir("seir_free"),
    "seir_renewing": _seir("seir_renewing"),
    "sir": _sir("sir", 120),
    "sir_saturating": _sir("sir_saturating", 150),
    "sis_saturating": _sir("sis_saturating", 150),
    "cycles": DelayProblem(sirs, MODELS["cycles"].parameters, {"S": 0.999, "I": 0.001, "R": 0.0}, 800, 2),
    "trough": DelayProblem(sirs, MODELS["trough"].parameters, {"S": 6e7 - 1, "I": 1.0, "R": 0.0}, 700, 2),
}
