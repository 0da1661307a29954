"""Set up a private environment in .venv, then run something in it.

python3 dev.py test [PYTEST OPTIONS]      the tests
python3 dev.py lint                       ruff, mypy and the direction of imports
python3 dev.py benchmark [ROWS]           the benchmarks; they need a C compiler for the peer
python3 dev.py ANYTHING ELSE              the sojourn command, such as: run seir
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

# For each task: the extras that it needs, and the commands that it runs.
TASKS = {
    "test": ("all,test", [["pytest", "--numprocesses", "auto", "--maxprocesses", "4"]]),
    "lint": ("all,lint", [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]]),
    "benchmark": ("all,test,benchmark", [["python", "-m", "benchmarks"]]),
}


def install(extras: str) -> None:
    """Install the project with some extras, unless that was done for this pyproject.toml."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()).hexdigest()
    done = ENVIRONMENT / f"installed-{digest[:16]}"
    if done.exists():
        return
    print(f"Installing Sojourn in {ENVIRONMENT}. This takes a few minutes, once.", file=sys.stderr)
    if not PYTHON.exists() or subprocess.call([PYTHON, "-m", "pip", "--version"], stdout=subprocess.DEVNULL):
        venv.create(ENVIRONMENT, with_pip=True)
    target = f"{ROOT}[{extras}]" if extras else str(ROOT)
    if subprocess.call([PYTHON, "-m", "pip", "install", "--quiet", "--editable", target], stdout=sys.stderr):
        sys.exit("The installation failed; pip's messages are above.")
    done.touch()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Sojourn needs Python 3.11 or later.")
    if not arguments or arguments[0] not in TASKS:
        needs_extras = arguments[:1] in (["explore"], ["sensitivity"]) or {"--scheduler", "--posterior"} & {*arguments}
        install("all" if needs_extras else "")
        return subprocess.call([PYTHON, "-m", "sojourn", *arguments])
    extras, commands = TASKS[arguments[0]]
    install(extras)
    statuses = [
        subprocess.call([PYTHON.with_name(program), *rest, *arguments[1:]], cwd=ROOT) for program, *rest in commands
    ]
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
