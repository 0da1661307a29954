"""`run`: simulate, summarise and write the results."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sojourn.api.simulate import Run, simulate
from sojourn.engine.trajectory import DEFAULT_RTOL
from sojourn.model.model import Model
from sojourn.output import staged_files
from sojourn.views.summary import describe_run


@dataclass(frozen=True)
class Outcome:
    """What `run` found and wrote. Printing it gives the summary."""

    trajectory: Run
    files: tuple[Path, ...]
    summary: str

    def __str__(self) -> str:
        return self.summary


def run(
    model: Model | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] = "results",
    until: Any = None,
    every: float | None = None,
    rtol: float = DEFAULT_RTOL,
    set: Mapping[str, Any] | None = None,
) -> Outcome:
    """Simulate a model, and write `trajectory.csv` and `trajectory.png` in the folder `out`.

    The other options are those of `simulate`. If anything fails, the folder's earlier files stay as they were.
    """
    trajectory = simulate(model, until=until, every=every, rtol=rtol, set=set)
    summary = describe_run(trajectory)
    with staged_files(Path(out)) as stage:
        trajectory.to_csv(stage / "trajectory.csv")
        trajectory.plot().savefig(stage / "trajectory.png")
        files = tuple(Path(out, file.name) for file in sorted(stage.iterdir()))
    return Outcome(trajectory, files, summary)
