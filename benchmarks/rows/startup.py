"""How soon the command answers."""

import tempfile
from functools import partial

from benchmarks.processes import python
from benchmarks.report import Row, Section, at_most, duration, table
from benchmarks.timing import best_times

_NUMERICAL = {"llvmlite", "matplotlib", "numba", "numpy", "pandas", "scipy", "sympy", "xarray"}
_COMMANDS = {
    "sojourn --help": ("-m", "sojourn", "--help"),
    "sojourn simulate seir": ("-m", "sojourn", "simulate", "seir"),
    'python -c "import numba"': ("-c", "import numba"),
}


def numerical_imports(*arguments: str) -> list[str]:
    lines = python("-X", "importtime", *arguments).stderr.splitlines()
    return sorted(_NUMERICAL & {line.rpartition("|")[2].strip().partition(".")[0] for line in lines})


def measure(quick: bool) -> Section:
    imported = numerical_imports(*_COMMANDS["sojourn --help"])
    with tempfile.TemporaryDirectory() as folder:
        # The first round caches every side's bytecode here, whether or not its installer did.
        environment = {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        sides = (partial(python, *arguments, environment=environment) for arguments in _COMMANDS.values())
        _, simulate, numba = seconds = best_times(*sides, rounds=3 if quick else 10, burst=1)
    rows = [
        Row("`sojourn --help`: numerical libraries imported", ", ".join(imported) or "none", "none", not imported),
        at_most("`sojourn simulate seir`: time against importing Numba", simulate / numba, 2),
    ]
    details = [(f"`{command}`", duration(taken)) for command, taken in zip(_COMMANDS, seconds, strict=True)]
    return Section("The command", rows, table(("Command", "Time"), details))
