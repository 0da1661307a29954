"""What simulate, run and catalog print and write."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import sojourn as sj


def test_simulate_prints_every_column_at_full_precision(sojourn, write):
    result = sojourn("simulate", write())
    assert result.out.splitlines()[0] == "t,S,I,R,N"
    assert result.numbers("S") == pytest.approx(np.exp(-0.5 * np.arange(5)), rel=1e-7)
    assert result.numbers("I") == sj.simulate("model.toml")["I"].tolist()


def test_options_outrank_the_file(sojourn, write):
    result = sojourn("simulate", write(), "--set", "β=2", "--set", "tau = 1e3", "--until", 0.3, "--every", 0.1)
    assert result.column("t") == ["0.0", "0.1", "0.2", "0.3"]
    assert result.numbers("S")[-1] == pytest.approx(np.exp(-0.6), rel=1e-7)


def test_set_can_make_a_constant_change_with_time(sojourn, write):
    result = sojourn("simulate", write(), "--set", "β={ at = [0, 2], values = [1, 0] }")
    assert result.numbers("S") == pytest.approx(np.exp([0, -1, -2, -2, -2]), rel=1e-7)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends_read_the_same(sojourn, write, encoding, newline):
    expected = sj.load(write())
    assert sj.load(write("\n", newline, encoding=encoding)) == expected


def test_a_greek_key_needs_no_quotes_and_hard_spaces_are_spaces(sojourn, write):
    expected = sj.load(write("Décay", "é = β\xa0#"))
    assert sj.load(write("Décay", "é = β\xa0#", '"β" = ', "β\xa0=\xa0")) == expected
    assert expected.name == "é = β\xa0#"


def test_a_start_puts_dates_in_the_output(sojourn, write):
    model = write("until = 4", "start = 2024-02-27\nuntil = 2024-03-01")
    assert sojourn("simulate", model).column("date") == ["2024-02-27", "2024-02-28", "2024-02-29", "2024-03-01"]
    halves = sojourn("simulate", model, "--until", "2024-02-28", "--every", 0.5)
    assert halves.column("date") == ["2024-02-27T00:00:00", "2024-02-27T12:00:00", "2024-02-28T00:00:00"]
    run = sj.simulate(model, times=["2024-02-28", np.datetime64("2024-03-01")])
    assert run.t.tolist() == [1, 3]
    assert str(run.to_pandas()["date"].iloc[-1].date()) == "2024-03-01"
    assert run.plot().axes[0].get_xlabel() == "date"


def test_the_names_of_groups_stay_text_in_csv(sojourn, write):
    names = ["=1+1", 'a, "b"\n=2']
    result = sojourn("simulate", write("format = 1", 'format = 1\ngroups = ["=1+1", "a, \\"b\\"\\n=2"]'))
    for name in names:
        assert result.numbers(f"S[{name}]")[1] == pytest.approx(np.exp(-0.5), rel=1e-7)


def test_run_writes_what_simulate_prints(sojourn, write):
    result = sojourn("run", write(), "--out", "a/b")
    assert result.status == 0, result.err
    assert "Décay" in result.out
    assert Path("a/b/trajectory.csv").read_text(encoding="utf-8") == sojourn("simulate", "model.toml").out
    assert Path("a/b/trajectory.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_run_leaves_earlier_results_whole(sojourn, write, monkeypatch):
    Path("results").mkdir()
    earlier = {Path("results", name): b"earlier" for name in ("trajectory.csv", "trajectory.png")}
    for path, content in earlier.items():
        path.write_bytes(content)

    def disk_full(*_, **__):
        raise OSError(28, "No space left on device")

    sojourn("run", write(), "--set", "tau=-1").assert_refused("tau = -1")
    monkeypatch.setattr(Figure, "savefig", disk_full)
    sojourn("run", write()).assert_refused("No space left")
    assert {path: path.read_bytes() for path in Path("results").iterdir()} == earlier


def test_an_output_folder_that_is_a_file_is_refused(sojourn, write):
    sojourn("run", write(), "--out", "model.toml").assert_refused("Can't write to model.toml")


def test_a_blow_up_gets_status_1_with_the_time_and_the_flow(sojourn, write):
    result = sojourn("simulate", write('from = "S", to = "I", rate = "β"', 'to = "S", total = "S^2"'))
    assert (result.status, result.out) == (1, "")
    assert "flow 1 (births → S)" in result.err
    assert "t = 1" in result.err or "t = 0.9999" in result.err


def test_a_warning_goes_to_standard_error_once(sojourn, write):
    result = sojourn("simulate", write('rate = "β"', 'total = "β"'))
    assert result.numbers("S") == pytest.approx([1, 0.5, 0, 0, 0], abs=1e-7)
    assert result.err.count("warning: model.toml, flow 1") == 1


def test_the_catalog_prints_files_that_load(sojourn):
    names = [line.split()[0] for line in sojourn("catalog").out.splitlines()]
    assert "seir" in names
    for name in names:
        Path("copy.toml").write_text(sojourn("catalog", name).out, encoding="utf-8")
        assert sj.load("copy.toml") == sj.load(name)
    Path("copy.toml").write_text(sojourn("catalog", "seir", "--set", "tau=3").out, encoding="utf-8")
    assert sj.load("copy.toml") == sj.load("seir").with_parameters(tau=3)
    sojourn("catalog", "seirr").assert_refused("Did you mean 'seir'?")


def test_the_process_exits_with_the_status(sojourn, write):
    command = [sys.executable, "-m", "sojourn", "simulate", write("format = 1", "format = 7")]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: model.toml: format = 7 is newer")
