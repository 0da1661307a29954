import csv
import io
import warnings
from typing import NamedTuple

import pytest

from sojourn.cli.app import main

MODEL = """\
format = 1
name = "Décay"
infected = ["I"]

flows = [
  { from = "S", to = "I", rate = "β", name = "infections" },
  { from = "I", after = "fixed(tau)", to = { R = "alpha", S = "1 - alpha" } },
]

[parameters]
"β" = 0.5
tau = 10
alpha = 0.6

[compartments]
S = 1
I = 0
R = 0

[derived]
N = "S + I + R"

[simulation]
until = 4
every = 1
"""


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def column(self, name):
        assert self.status == 0, self.err
        return [row[name] for row in csv.DictReader(io.StringIO(self.out))]

    def numbers(self, name):
        return [float(cell) for cell in self.column(name)]

    def assert_refused(self, *words):
        assert (self.status, self.out) == (2, ""), self.err
        assert "Traceback" not in self.err
        for word in words:
            assert word in self.err


@pytest.fixture
def sojourn(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def sojourn(*arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            status = main([str(argument) for argument in arguments])
        return Result(status, *capsys.readouterr())

    return sojourn


@pytest.fixture
def write(tmp_path):
    """Write model.toml, with each pair of texts as a replacement."""

    def write(*changes, encoding="utf-8"):
        text = MODEL
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "model.toml").write_bytes(text.encode(encoding))
        return "model.toml"

    return write
