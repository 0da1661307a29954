"""Fading protection with yearly boosters: how much does the month of the campaign matter?

Protection follows the measured effectiveness of two doses of Comirnaty against symptomatic Omicron, by weeks since the
dose. All other numbers are illustrative. docs/examples.md says where the table is published.

    python examples/boosters.py ve_by_weeks_since_dose.csv
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sojourn as sj

YEARS, SETTLING = 7, 5
CAMPAIGNS = {"1 April": 90, "1 October": 273, "1 December": 334}


def build(effectiveness: Path) -> sj.Model:
    return sj.Model(
        name="Fading protection with yearly boosters",
        infected=["I"],
        compartments={"S": 0.5, "V": 0, "I": 0.01, "R": 0.49},
        flows=[
            {"from": "S", "to": "I", "rate": "force", "infection": True},
            {"from": "V", "to": "I", "rate": "(1 - ve) * force", "infection": True},
            {"from": "I", "to": "R", "rate": "1 / 5"},
            {"from": "R", "to": "S", "after": "gamma(mean=300, shape=2)"},
            # A booster from V to V sets the clock back to zero.
            {"from": ["S", "V"], "to": "V", "share": "coverage", "at": {"first": "day", "every": 365}},
            {"from": "V", "to": "S", "after": "fixed(600)"},
        ],
        parameters={
            "beta": 0.4,
            "visitors": 1e-4,
            "swing": 0.25,
            "coverage": 0.6,
            "day": 273,
            "ve": {
                "file": effectiveness,
                "where": {"Ref": "Briefing33", "Variant": "Omicron", "Dose": 2},
                "age": "Start",
                "age_end": "End",
                "column": "Efficacy",
                "unit": 7,
                "scale": 0.01,
                "between": "linear",
                "before": 0,
            },
        },
        derived={
            "force": "beta * (1 + swing * cos(2 * pi * t / 365)) * (I + visitors)",
            "protected": "weighted(V, ve)",
            "infections": "cumulative(inflow(I))",
        },
    )


def main(arguments: list[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("effectiveness", type=Path, help="the table of effectiveness by weeks since a dose")
    parser.add_argument("--out", type=Path, default=Path("boosters.png"), help="the figure to write")
    options = parser.parse_args(arguments)

    model = build(options.effectiveness)
    changes = {"no booster": {"coverage": 0}} | {name: {"day": day} for name, day in CAMPAIGNS.items()}
    times = np.arange(365.0 * SETTLING, 365.0 * YEARS + 1)
    figure = Figure(figsize=(8, 5), layout="constrained")
    infected, protected = figure.subplots(2, sharex=True)
    yearly = {}
    for (name, change), colour in zip(changes.items(), ("grey", "#E69F00", "#0072B2", "#009E73"), strict=True):
        run = sj.simulate(model, times=times, set=change, rtol=1e-5)
        yearly[name] = 100 * (run["infections"][-1] - run["infections"][0]) / (YEARS - SETTLING)
        print(f"{name:<12}{yearly[name]:5.1f} infections a year per 100 people; peak {run['I'].max():.1%}")
        infected.plot(times / 365, 100 * run["I"], color=colour, label=name, linewidth=3 if colour == "grey" else 1.5)
        protected.plot(times / 365, 100 * run["protected"], color=colour)
    infected.set(title=model.name, ylabel="infectious (%)")
    protected.set(xlabel="years (each starts on 1 January)", ylabel="protected by vaccine (%)")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(options.out)
    return yearly


if __name__ == "__main__":
    try:
        main()
    except sj.SojournError as error:
        raise SystemExit(f"error: {error}") from None
