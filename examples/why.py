"""One mean duration of protection, as exponential, gamma and fixed: different waves, and different boosters.

python examples/why.py
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sojourn as sj

LAWS = {"exponential": "exponential(mean=365)", "gamma": "gamma(mean=365, shape=4)", "fixed": "fixed(365)"}
COLOURS = ("#E69F00", "#009E73", "#0072B2")


def build(law: str) -> sj.Model:
    """Recovery and a dose both protect for a time with this law. Boosters go to everyone who isn't ill."""
    return sj.Model(
        infected=["I"],
        compartments={"S": 0.999, "I": 0.001, "P": 0},
        flows=[
            {"from": "S", "to": "I", "rate": "beta * I", "infection": True},
            {"from": "I", "to": "P", "rate": "mu"},
            {"from": "P", "to": "S", "after": law},
            {"from": ["S", "P"], "to": "P", "rate": "doses / 365"},
        ],
        parameters={"beta": 0.3, "mu": 0.1, "doses": 0},
    )


def main(arguments: list[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("why.png"), help="the figure to write")
    options = parser.parse_args(arguments)

    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplot_mosaic([["waves", "waves"], ["protected", "R0"]])
    needed = {}
    for (name, law), colour in zip(LAWS.items(), COLOURS, strict=True):
        model = build(law)
        run = sj.simulate(model, until=10 * 365, every=1)
        # R0 without boosters is beta / mu, and the map's contour is where they bring it down to 1.
        beta, doses = sj.threshold(model, {"beta": (0.1, 0.5, 41), "doses": (0, 4.5, 200)}).contour[0].T
        order = np.argsort(beta)
        needed[name] = float(np.interp(model.parameters["beta"], beta[order], doses[order]))
        last = 100 * run["I"][-2 * 365 :]
        print(f"{name:<12} infected in years 9 and 10: {last.min():.2g}% to {last.max():.2g}%;", end=" ")
        print(f"R0 = 1 at {needed[name]:.2f} doses a year")

        cohort = sj.Model(compartments={"P": 100}, flows=[{"from": "P", "after": law}])
        protected = sj.simulate(cohort, until=3 * 365, every=1)
        panels["waves"].plot(run.t / 365, 100 * run["I"], color=colour, label=name)
        panels["protected"].plot(protected.t / 365, protected["P"], color=colour)
        panels["R0"].plot(beta / model.parameters["mu"], doses, color=colour)
        panels["R0"].plot(3, needed[name], "o", color=colour)
    panels["waves"].set(title="Without boosters", xlabel="years", ylabel="infected (%)")
    panels["waves"].legend(frameon=False, ncols=3, loc="upper right")
    panels["waves"].margins(x=0.01, y=0.15)
    panels["waves"].set_ylim(bottom=0)
    panels["protected"].set(title="A year of protection on average", xlabel="years", ylabel="still protected (%)")
    panels["R0"].set(title="Boosters that stop the spread", xlabel="R0 without them", ylabel="doses a person a year")
    figure.savefig(options.out)
    return needed


if __name__ == "__main__":
    main()
