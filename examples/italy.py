"""Sixteen age groups with Italy's contacts and population, and the second doses that it gave in 2021.

The same daily doses go to the oldest first, or evenly to everyone from 15 up. The epidemic's numbers are illustrative
and not fitted. docs/examples.md says where the data are published.

    python examples/italy.py CONTACTS POPULATION DOSES
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

import sojourn as sj

LOWEST_AGES = np.arange(0, 80, 5)
GROUPS = [*(f"{age}-{age + 4}" for age in LOWEST_AGES[:-1]), "75+"]
ELIGIBLE = 1.0 * (LOWEST_AGES >= 15)
# A priority is the relative chance that an unvaccinated person gets the next dose.
PLANS = {"no doses": {"supply": 0}, "evenly": {}, "oldest first": {"priority": ELIGIBLE * 1.5 ** (LOWEST_AGES / 5)}}


def build(contacts: Path, population: Path, doses: Path) -> sj.Model:
    return sj.Model(
        name="Italy's contacts and second doses",
        groups=GROUPS,
        infected=["E", "I"],
        compartments={
            "S": "0.897 * size",
            "V": 0,
            "W": 0,
            "E": "0.001 * size",
            "I": "0.002 * size",
            "R": "0.1 * size",
            "RV": 0,
        },
        flows=[
            {"from": "S", "to": "E", "rate": "force", "infection": True},
            {"from": "V", "to": "E", "rate": "0.15 * force", "infection": True},
            {"from": "W", "to": "E", "rate": "0.5 * force", "infection": True},
            {"from": "E", "to": "I", "after": "gamma(mean=3, shape=2)"},
            {"from": "I", "to": "R", "rate": "1 / 5"},
            {"from": "S", "to": "V", "rate": "uptake", "name": "dosed"},
            # The recovered take their share of the doses, and are immune either way.
            {"from": "R", "to": "RV", "rate": "uptake", "name": "dosed"},
            {"from": "V", "to": "W", "after": "gamma(mean=180, sd=45)"},
        ],
        parameters={
            "q": 0.0115,
            "supply": 1,
            "priority": ELIGIBLE,
            "contacts": {"file": contacts},
            "size": {"file": population},
            # A few Sundays of 2023 are absent from the file.
            "doses": {"file": doses, "column": "d2", "time": "data", "combine": "sum", "gaps": "zero"},
        },
        derived={
            "force": "q * contacts @ (I / size)",
            # The doses are national totals, so the model shares them out.
            "uptake": "supply * doses * priority / sum(priority * (S + R))",
            "given": "sum(cumulative(dosed))",
            "daily": "sum(count(inflow(E)))",
            "attack": "cumulative(inflow(E)) / size",
        },
        simulation={"start": "2021-01-01", "until": "2022-01-01", "every": 1},
    )


def main(arguments: list[str] | None = None) -> dict[str, sj.Run]:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("contacts", type=Path, help="the contact matrix, in five-year bands to 75+")
    parser.add_argument("population", type=Path, help="people by single year of age")
    parser.add_argument("doses", type=Path, help="doses by date, national or by region")
    parser.add_argument("--out", type=Path, default=Path("italy.png"), help="the figure to write")
    options = parser.parse_args(arguments)

    model = build(options.contacts, options.population, options.doses)
    figure = Figure(figsize=(9, 4), layout="constrained")
    daily, by_age = figure.subplots(1, 2)
    runs = {}
    for (name, changes), colour in zip(PLANS.items(), ("grey", "#E69F00", "#0072B2"), strict=True):
        run = runs[name] = sj.simulate(model, set=changes, rtol=1e-6)
        attack = run["attack"][-1]
        print(f"{name:<14}{run['daily'].sum() / 1e6:5.1f} million infected, and {attack[-1]:.1%} of those aged 75+")
        daily.plot(run.dates[1:], run["daily"][1:] / 1000, color=colour, label=name)
        by_age.plot(GROUPS, 100 * attack, "o-", color=colour)
    daily.set(xlabel="2021", ylabel="infections a day (thousands)", ylim=0)
    daily.xaxis.set_major_formatter(DateFormatter("%b"))
    daily.legend(frameon=False)
    by_age.set(xlabel="age", ylabel="infected in the year (%)", ylim=0)
    by_age.tick_params("x", rotation=90)
    figure.suptitle(model.name)
    figure.savefig(options.out)
    return runs


if __name__ == "__main__":
    try:
        main()
    except sj.SojournError as error:
        raise SystemExit(f"error: {error}") from None
