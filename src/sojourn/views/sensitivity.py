"""Sensitivity indices as a figure."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn.views.sensitivity_text import MAIN_INDICES, heading, ranked
from sojourn.views.style import COLOURS, label
from sojourn.views.sweep import panels_figure

_MEANINGS = {
    "total": "total: with interactions",
    "first_order": "first order: alone",
    "mu_star": "mu*: mean size of the effect",
    "sigma": "sigma: its spread",
}
_UNITS = {"sobol": "share of the variance", "morris": "change over the parameter's range"}


def sensitivity_figure(indices: xr.Dataset) -> Figure:
    """A panel for each summary, with the parameters ranked and the 95% intervals as lines."""
    panels = [(str(name), partial(_bars, ranked(indices, name))) for name in indices["summary"].values]
    figure = panels_figure(heading(indices), panels, 1.2 + 0.3 * min(indices.sizes["parameter"], 60))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _bars(indices: xr.Dataset, ax: Axes) -> None:
    method, places = indices.attrs["method"], np.arange(indices.sizes["parameter"])
    for name, shift, colour in zip(MAIN_INDICES[method], (-0.2, 0.2), COLOURS, strict=False):
        values = indices[name].values
        margins = indices[f"{name}_high"].values - values if f"{name}_high" in indices else None
        ax.barh(places + shift, values, 0.4, xerr=margins, color=colour, label=_MEANINGS[name], error_kw={"lw": 1})
    ax.set_yticks(places, [label(str(name)) for name in indices["parameter"].values])
    ax.set(xlabel=_UNITS[method], ylim=(len(places) - 0.4, -0.6))
    ax.grid(False, axis="y")
