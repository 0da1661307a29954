"""`simulate`, and the run that it gives."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.engine.trajectory import DEFAULT_RTOL, Trajectory
from sojourn.model.file import as_model
from sojourn.model.model import Model
from sojourn.model.times import checked_rtol, output_times
from sojourn.output import staged_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Run(Trajectory):
    """A simulated model: `run.t`, and `run["I"]` for each compartment and derived value.

    With groups, `run["I"]` is time by group, and `run["I[young]"]` is one of its columns.
    """

    def plot(self, *names: str, log: bool = False, ax: Axes | None = None) -> Figure:
        """A figure of the named values, or of all compartments. On `ax`, groups are added together."""
        from sojourn.views.trajectory import plot_run

        return plot_run(self, names, log, ax)

    def _repr_html_(self) -> str:
        from sojourn.views.notebook import run_html

        return run_html(self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table that `sojourn simulate` prints."""
        with staged_file(Path(path)) as staged, staged.open("w", encoding="utf-8", newline="") as stream:
            self._write_csv(stream)


def simulate(
    model: Model | str | os.PathLike[str],
    *,
    times: Any = None,
    until: Any = None,
    every: float | None = None,
    rtol: float = DEFAULT_RTOL,
    set: Mapping[str, Any] | None = None,
) -> Run:
    """Solve a model from t = 0.

    Parameters
    ----------
    model
        A model, a path or a catalog name.
    times
        Rising output times, or dates if the model has a start. In place of `until` and `every`.
    until, every
        The last time and the spacing. The model's own `[simulation]` values are the defaults.
    rtol
        The error is kept within 100 `rtol` of each column's largest value.
    set
        Parameters to change, by name.

    Raises
    ------
    InputError
        For a fault in the model or the options, including a rate that turns negative.
    ComputationError
        If the accuracy can't be met. The message names the time and the flow.

    Examples
    --------
    >>> run = simulate("seir", until=200)
    >>> round(float(run["S"][-1]), 4)
    2.0833
    """
    model = as_model(model, set)
    return Run._solve(model, output_times(model, times, until, every), checked_rtol(rtol))
