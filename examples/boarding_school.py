"""Influenza in a boarding school, 1978: an exponential infectious period against a gamma one.

docs/studies.md says where the data are published.

    python examples/boarding_school.py DATA
"""

import argparse
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import sojourn as sj

EXPONENTIAL = Path(__file__).with_suffix(".toml")


def with_gamma_period() -> sj.Model:
    sections = tomllib.loads(EXPONENTIAL.read_text(encoding="utf-8"))
    return sj.Model(
        name="Boarding school, gamma infectious period",
        infected=["I"],
        flows=[sections["flows"][0], {"from": "I", "to": "R", "after": "gamma(mean=mean, shape=shape)"}],
        parameters={"beta": 1.5, "mean": 2, "shape": 2},
        compartments=sections["compartments"],
        simulation=sections["simulation"],
    )


def main(arguments: list[str] | None = None) -> dict:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="a table with the columns date and in_bed")
    parser.add_argument("--out", type=Path, default=Path("boarding_school.png"), help="the figure to write")
    options = parser.parse_args(arguments)

    shared = {"observe": {"in_bed": "I"}, "noise": "negbin", "starts": 3}
    fits = {
        "exponential": sj.fit(EXPONENTIAL, options.data, free={"beta": (0.5, 5), "gamma": (0.1, 2)}, **shared),
        "gamma": sj.fit(
            with_gamma_period(), options.data, free={"beta": (0.5, 5), "mean": (0.5, 8), "shape": (0.5, 20)}, **shared
        ),
    }

    figure = Figure(figsize=(8, 3.4), layout="constrained")
    curves, stays = figure.subplots(1, 2, width_ratios=[3, 2])
    days = np.linspace(0, 8, 200)
    for (name, fit), colour in zip(fits.items(), ("#E69F00", "#0072B2"), strict=True):
        print(fit, end="\n\n")
        run, value = sj.simulate(fit.model, until=15), {k: e.value for k, e in (fit.estimates | fit.derived).items()}
        curves.plot(run.t, run["I"], color=colour, label=f"{name}, AIC {fit.aic:.1f}")
        shape = value.get("shape", 1)
        stays.plot(days, stats.gamma.sf(days, shape, scale=value["mean"] / shape), color=colour)
    series = sj.data(options.data, column="in_bed")
    curves.plot((series.time - np.datetime64(fit.model.start)).astype(float), series.value, "ko", ms=4)
    curves.set(xlabel="days from 21 January 1978", ylabel="boys in bed", ylim=0)
    curves.legend(frameon=False, fontsize="small")
    stays.set(xlabel="days since infection", ylabel="share still infectious", ylim=0, xlim=(0, 8))
    figure.savefig(options.out)
    return fits


if __name__ == "__main__":
    try:
        main()
    except sj.SojournError as error:
        raise SystemExit(f"error: {error}") from None
