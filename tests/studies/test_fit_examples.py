"""The models of the worked studies. Their fits take a minute, and need data that the project doesn't hold."""

import runpy
from pathlib import Path

import pandas as pd
import pytest
from building import population

import sojourn as sj

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_a_gamma_period_of_shape_one_is_the_exponential():
    study = runpy.run_path(str(EXAMPLES / "boarding_school.py"))
    gamma = sj.simulate(study["with_gamma_period"](), set={"beta": 2, "mean": 2, "shape": 1})
    assert gamma["I"] == pytest.approx(sj.simulate(study["EXPONENTIAL"])["I"], abs=1e-3)


def test_italys_model_holds_everyone_and_gives_the_doses(tmp_path):
    days = pd.date_range("2021-01-04", "2022-03-31")
    doses = pd.DataFrame({"data": days, "d2": 100_000, "db1": 20_000 * (days >= "2021-09-20")})
    doses.to_csv(tmp_path / "doses.csv", index=False)
    run = sj.simulate(runpy.run_path(str(EXAMPLES / "italy_boosters.py"))["build"](tmp_path / "doses.csv"), until=91)
    assert population(run) == pytest.approx(59e6, rel=1e-7)
    assert [run[stage][0] for stage in ("V1", "V2", "V3", "W")] == pytest.approx([85_000 * n for n in (49, 49, 49, 77)])
    assert run["doses"][-1] == pytest.approx(20_000 * 56)
