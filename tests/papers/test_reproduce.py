import csv
import re

import pytest

from sojourn.api.reproduce import reproduce
from sojourn.cli.app import main
from sojourn.errors import ComputationError
from sojourn.papers.examples import seir, sir

FIGURES = {
    "sir": (2, 3),
    "seir": (2, 3, 4, 5),
    "sir-saturating": (1, 3, 4),
    "sis-saturating": (5, 6),
    "relapse": (1, 2, 3, 4, 5, 6),
}


def test_the_command_writes_every_figure_and_the_table(tmp_path, capsys, monkeypatch):
    # A file named like a catalog model must not take its place.
    monkeypatch.chdir(tmp_path)
    (tmp_path / "seir").write_text("not a model")
    assert main(["reproduce", "--out", "papers"]) == 0
    assert "Wrote 20 files" in capsys.readouterr().out
    out = tmp_path / "papers"
    figures = {f"{name}-figure-{number}.png" for name, numbers in FIGURES.items() for number in numbers}
    figures.add("sir-distributed.png")
    assert {file.name for file in out.iterdir()} == {*figures, "comparison.csv", "comparison.md"}
    assert all((out / name).read_bytes().startswith(b"\x89PNG") for name in figures)

    rows = list(csv.DictReader((out / "comparison.csv").read_text(encoding="utf-8").splitlines()))
    numbers = {row["printed"]: float(row["computed"]) for row in rows if row["quantity"] == "R0"}
    exact = {"0.4": 0.826559, "1.6": 3.306235, "4.42": 4.416107, "5.52": 5.520134, "0.8624": 0.89506}
    assert numbers == pytest.approx({**exact, "1.1849": 1.232007}, abs=5e-7)
    states = [float(row["computed"]) for row in rows if row["quantity"] != "R0"]
    assert states == pytest.approx([8.0027, 2.2011, 2.2011, 1.6506, 9.0848, 3.5424, 1.8738], abs=5e-5)
    assert [row["printed"] for row in rows if row["agrees"] == "yes"] == ["4.42", "5.52"]
    assert all(bool(row["reason"]) == (row["agrees"] == "no") for row in rows)

    # Each reason ends on a value that it computes, which must account for the printed one.
    for row in (row for row in rows if row["reason"]):
        explained = float(re.findall(r"(?:gives|requires) (\d+\.\d+)", row["reason"])[-1])
        if row["printed"] == "2.67":
            assert explained == 2.27
        else:
            assert explained == pytest.approx(float(row["printed"]), rel=5e-5 if row["quantity"] == "R0" else 0.04)


def test_a_failure_leaves_no_file(tmp_path, monkeypatch):
    def fail():
        raise ComputationError("no convergence")
        yield

    first = next(sir.charts())
    monkeypatch.setattr(sir, "charts", lambda: [first])
    monkeypatch.setattr(seir, "charts", fail)
    with pytest.raises(ComputationError):
        reproduce(out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_file_in_place_of_the_folder_is_bad_input(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["reproduce", "--out", str(tmp_path / "taken")]) == 2
    assert "Choose another folder" in capsys.readouterr().err
