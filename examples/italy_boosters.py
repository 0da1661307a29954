"""Italy's Delta wave of autumn 2021: fit weekly cases with the real doses, forecast four weeks, and plan boosters.

docs/studies.md says where the data are published, and what the model leaves out.

    python examples/italy_boosters.py CASES DOSES
"""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn as sj

START, DECISION, LAST_WEEK, HORIZON = "2021-08-16", "2021-11-15", "2021-12-06", "2022-03-01"
PEOPLE, RECOVERED = 59e6, 0.15
# Protection against Delta fades in stages of seven weeks since the last dose. The last, W, may have a booster.
PROTECTION, STAGE = {"V1": 0.89, "V2": 0.81, "V3": 0.74, "W": 0.65}, 49
LIMIT = "peak(reported * inflow(I), 2021-11-15) <= 40000"


def by_week(file: Path, column: str) -> pd.Series:
    """Totals from each Monday. The doses may come by region, and a date without doses has no row."""
    daily = sj.data(file, column=column, time="data", combine="sum").to_pandas()
    return daily.resample("W-MON", closed="left", label="left").sum()


def a_day(weekly: pd.Series, delay: int = 0) -> dict:
    """Weekly doses as a parameter: a daily rate, for the share of people who are not already immune."""
    weekly = weekly[:HORIZON]
    days = (weekly.index - pd.Timestamp(START)).days + delay
    return {"at": days.tolist(), "values": ((1 - RECOVERED) * weekly / 7).tolist(), "before": 0}


def build(doses: Path) -> sj.Model:
    second = by_week(doses, "d2")
    vaccinated = second[second.index < START].sum()
    stages = list(PROTECTION)
    return sj.Model(
        name="Italy, autumn 2021",
        infected=["E", "I"],
        compartments={
            "S": f"{(1 - RECOVERED) * (PEOPLE - vaccinated)} - 1.6 * I0",
            # Each stage starts with those whose second dose is that many weeks old.
            **{stage: {"past_inflow": f"into_{stage}"} for stage in stages},
            "E": "0.6 * I0",
            "I": "I0",
            "R": RECOVERED * PEOPLE,
        },
        flows=[
            *(
                {"from": source, "to": "E", "rate": f"force * (1 - {protection})", "infection": True}
                for source, protection in {"S": 0, **PROTECTION}.items()
            ),
            {"from": "E", "to": "I", "rate": "1 / 3", "name": "onsets"},
            {"from": "I", "to": "R", "rate": "1 / 5"},
            {"from": "S", "to": "V1", "total": "into_V1"},
            *({"from": stage, "to": following, "after": f"fixed({STAGE})"} for stage, following in pairwise(stages)),
            {"from": "W", "to": "V1", "total": "third * (1 - planned)", "name": "boosted"},
            {"from": "W", "to": "V1", "rate": "h * planned", "name": "boosted"},
        ],
        parameters={
            "beta": 0.4,
            "rise": 0.5,
            "turn": 60,
            "I0": 80_000,
            "reported": 0.4,
            "h": {"value": 0, "about": "share of the eligible boosted a day"},
            # With 1, h takes the place of the real boosters from the day of the decision.
            "planning": 0,
            "third": a_day(by_week(doses, "db1")),
            **{f"into_{stage}": a_day(second, STAGE * index) for index, stage in enumerate(stages)},
        },
        derived={
            "planned": f"planning * (t >= {DECISION})",
            "season": "1 + rise * (1 + tanh((t - turn) / 7)) / 2",
            "force": f"beta * season * I / {PEOPLE}",
            "doses": f"cumulative(boosted) / {1 - RECOVERED}",
        },
        simulation={"start": START, "until": HORIZON},
    )


def forecast(model: sj.Model, cases: pd.DataFrame, today: np.datetime64):
    """Fit the weeks before today, and score the next four against carrying the last week forward."""
    fit = sj.fit(
        model,
        cases[: today + 21],
        observe={"cases": "reported * count(onsets)"},
        free={"beta": (0.1, 1.5), "rise": (0, 2), "turn": (30, 85), "I0": (2e4, 3e5)},
        noise="negbin",
        until=today - 7,
        draws=200,
    )
    table = fit.to_pandas().set_index("date")
    held_out = table[~table.used].assign(carried=table[table.used].observed.iloc[-1])
    print(fit, held_out[["observed", "fitted", "low", "high", "carried"]].round().astype(int), sep="\n\n")
    for name, column in (("the model", "fitted"), ("the last week carried forward", "carried")):
        print(f"Mean error of {name}: {(held_out[column] / held_out.observed - 1).abs().mean():.1%}")
    print()
    return fit


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=Path, help="the national daily series, with nuovi_positivi")
    parser.add_argument("doses", type=Path, help="doses by date, with d2 and db1")
    parser.add_argument("--out", type=Path, default=Path("italy_boosters"), help="the folder to write")
    options = parser.parse_args(arguments)

    cases = by_week(options.cases, "nuovi_positivi")[START:LAST_WEEK].rename_axis("week_start").to_frame("cases")
    model = build(options.doses)
    # The same test four weeks earlier, when cases had not yet turned, shows how much the choice of date matters.
    forecast(model, cases, np.datetime64(DECISION) - 28)
    fit = forecast(model, cases, np.datetime64(DECISION))
    fit.save(options.out)

    paces = {f"{h:.0%} a day": {"h": h} for h in (0.01, 0.03, 0.1)}
    shared = {"fit": fit, "set": {"planning": 1}}
    print(sj.scenarios(fit.model, paces, since=DECISION, out=options.out, **shared))
    for probability in (None, 0.9):
        found = sj.plan(fit.model, {"h": (0, 0.3)}, minimize="h", subject_to=LIMIT, probability=probability, **shared)
        print("", found, sep="\n")
        print(f"That is {sj.simulate(found.model)['doses'][-1] / 1e6:.1f} million boosters by {HORIZON}.")


if __name__ == "__main__":
    try:
        main()
    except sj.SojournError as error:
        raise SystemExit(f"error: {error}") from None
