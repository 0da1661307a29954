"""The SIR papers of 2020 and 2022. Neither prints a computed value."""

from collections.abc import Iterator

import numpy as np

from sojourn.analysis.reproduction import R0
from sojourn.papers import sources
from sojourn.papers.charts import Chart, Line, Panel
from sojourn.papers.examples.tools import R0_panel, attractor, catalog, run_until, threshold_fields
from sojourn.papers.functionals import functional_of


def charts() -> Iterator[Chart]:
    model = catalog("sir")
    panels = [
        R0_panel(model, "tau", 10, "(a) alpha = 0.05, h = 0.5"),
        R0_panel(model, "alpha", 1, "(b) tau = 0.6, h = 0.5"),
        R0_panel(model, "h", 3, "(c) tau = 0.6, alpha = 0.05"),
    ]
    yield Chart("sir-figure-2", f"{sources.SIR}, Figure 2: R0 and the protection programme", panels)

    fields = threshold_fields(model, (0.2, 0.3, 0.5, 1), 4)
    panel = Panel("alpha", "tau", thresholds=fields, title="R0 < 1 above each curve; the values of h are ours")
    yield Chart("sir-figure-3", f"{sources.SIR}, Figure 3: where R0 = 1", [panel])
    yield _distributed()


def _distributed() -> Chart:
    runs, functionals = [], []
    for beta in (0.15, 0.25):
        model = catalog("sir-distributed", beta=beta)
        run, steady = run_until(model, 60, 301), attractor(model)
        title = f"beta = {beta}, R0 = {R0(model):.3f}"
        lines = [Line(name, run.t, run[name]) for name in model.compartments]
        runs.append(Panel("t", "people", lines, levels=list(steady.values()), title=title))
        values = np.sum(list(functional_of(model)(run).values()), axis=0)
        functionals.append(Panel("t", "Lyapunov functional", [Line("", run.t, values)], logarithmic=True))
    title = f"The model of {sources.DISTRIBUTED}, which has no figure\nOur example; steady states are dotted"
    return Chart("sir-distributed", title, [*runs, *functionals])
