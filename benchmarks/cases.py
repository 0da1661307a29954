"""The models that are timed."""

from collections.abc import Mapping

import numpy as np

import sojourn as sj
from benchmarks.accuracy import error, ladder, loosest, required


def sirs(size: float, infectious: float, until: float, **parameters: float) -> sj.Model:
    """Immunity that lasts a fixed time, which gives waves that don't die down."""
    return sj.Model(
        compartments={"S": size - infectious, "I": infectious, "R": 0},
        parameters={"N": size, **parameters},
        flows=[
            {"to": "S", "total": "d * N"},
            {"from": ["S", "I", "R"], "rate": "d"},
            {"from": "S", "to": "I", "rate": "beta * I / (S + I + R)", "infection": True},
            {"from": "I", "to": "R", "rate": "gamma"},
            {"from": "R", "to": "S", "after": "fixed(tau)"},
        ],
        infected=["I"],
        simulation={"until": until, "every": 2},
    )


def protected_sir(stay: str, *more_flows: dict, **parameters: float) -> sj.Model:
    return sj.Model(
        compartments={"S": 0.99, "I": 0.01, "R": 0, "P": 0},
        parameters={"Lambda": 0.002, "beta": 0.5, "mu": 0.1, "h": 0.01, "alpha": 0.6, "d": 0.002, **parameters},
        flows=[
            {"to": "S", "total": "Lambda"},
            {"from": "S", "to": "I", "rate": "beta * I", "infection": True},
            {"from": "I", "to": "R", "rate": "mu"},
            {"from": "S", "to": "P", "rate": "h"},
            {"from": ["S", "I", "R", "P"], "rate": "d"},
            *more_flows,
            {"from": "P", "after": stay, "to": {"P": "alpha", "S": "1 - alpha"}},
        ],
        infected=["I"],
        simulation={"until": 400, "every": 2},
    )


_BREAKTHROUGH = {"from": "P", "to": "I", "rate": "(1 - ve * exp(-age / w)) * beta * I", "infection": True}

MODELS = {
    "seir_endemic": sj.load("seir"),
    "seir_free": sj.load("seir").with_parameters(beta=0.05),
    "seir_renewing": sj.load("seir").with_parameters(alpha=0.9, d_P=0.01),
    "sir": sj.load("sir"),
    "sir_saturating": sj.load("sir-saturating"),
    "sis_saturating": sj.load("sis-saturating"),
    "cycles": sirs(1.0, 0.001, 800, beta=0.25, gamma=0.1, tau=80, d=0.001),
    "trough": sirs(6e7, 1, 700, beta=1.0, gamma=0.25, tau=200, d=1e-5),
    "relapse_endemic": sj.load("relapse"),
    "lognormal": protected_sir("lognormal(meanlog=4, sdlog=0.4)"),
    "fading": protected_sir("fixed(tau)", _BREAKTHROUGH, tau=90, ve=0.9, w=120),
}


# What the tables over age are built from, so that a change to it has them built again.
TABLED = {"cycles": ("tau",), "relapse_endemic": ("mu",), "lognormal": ("d",), "fading": ("d", "w")}


def solve(name: str, rtol: float, model: sj.Model | None = None) -> sj.Run:
    """A case at its own output times. `model` stands in for it with other parameters."""
    # The catalog's SIR is reported twice as often as this case is.
    return sj.simulate(model or MODELS[name], rtol=rtol, every=1 if name == "sir" else None)


def rtol_for(name: str, target: float, reference: Mapping[str, np.ndarray]) -> float:
    """The loosest tolerance at which a case's error is within the target."""
    return required(loosest(lambda rtol: error(solve(name, rtol), reference), target, ladder()), name)
