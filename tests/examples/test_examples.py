"""The scripts in examples/ run, draw their figures and give the numbers that they should."""

import csv
import math
import runpy
from pathlib import Path

import pytest
from building import SHARED, needs_shared, population

DATA = SHARED / "data"


@pytest.fixture
def example(tmp_path):
    def example(name, *files):
        script = runpy.run_path(str(Path(__file__).parents[2] / "examples" / name))
        result = script["main"]([*(str(DATA / file) for file in files), "--out", str(tmp_path / "figure.png")])
        assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
        return result

    return example


def test_the_booster_thresholds_are_those_of_the_closed_forms(example):
    exact = {"exponential": 2, "gamma": 4 * (3**0.25 - 1), "fixed": math.log(3)}
    # They are read off a map with 200 steps.
    assert example("why.py") == pytest.approx(exact, abs=1e-3)


@needs_shared("data")
def test_a_booster_ahead_of_the_wave_does_most(example):
    yearly = example("boosters.py", "ve_by_weeks_since_dose.csv")
    assert (min(yearly, key=yearly.get), max(yearly, key=yearly.get)) == ("1 October", "no booster")


@needs_shared("data")
def test_italy_gives_every_dose_and_loses_nobody(example):
    files = "italy_contacts_prem2021.csv", "italy_population_by_age.csv", "italy_doses_national.csv"
    runs = example("italy.py", *files)
    people, days = (list(csv.DictReader((DATA / file).read_text().splitlines())) for file in files[1:])
    doses = sum(int(day["d2"]) for day in days if day["data"].startswith("2021"))
    for name, run in runs.items():
        assert run["given"][-1] == pytest.approx(0 if name == "no doses" else doses, rel=1e-4)
        assert population(run) == pytest.approx(sum(int(row["value"]) for row in people), rel=1e-4)
    assert runs["evenly"]["daily"].sum() < runs["oldest first"]["daily"].sum() < runs["no doses"]["daily"].sum()
