"""Drawing the papers' figures."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn.papers.charts import Chart, Panel
from sojourn.views.style import COLOURS, new_figure


def draw_chart(chart: Chart) -> Figure:
    rows, columns = (2, 2) if len(chart.panels) == 4 else (1, len(chart.panels))
    figure, axes = new_figure(rows, columns, size=(max(7.5, 4.4 * columns), 1 + 3.5 * rows))
    figure.suptitle(chart.title, fontsize="medium")
    for panel, axis in zip(chart.panels, axes, strict=True):
        _draw_panel(figure, axis, panel)
    return figure


def _draw_panel(figure: Figure, axis: Axes, panel: Panel) -> None:
    if field := panel.shading:
        axis.grid(False)
        mesh = axis.contourf(field.x, field.y, field.values, levels=24, cmap="viridis")
        figure.colorbar(mesh, ax=axis, label=field.label)
    for index, field in enumerate(panel.thresholds):
        axis.contour(field.x, field.y, field.values, levels=[1.0], colors=[COLOURS[index]])
        axis.plot([], [], color=COLOURS[index], label=field.label)
    for index, line in enumerate(panel.lines):
        axis.plot(line.x, line.y, color=COLOURS[index], linestyle="--" if line.dashed else "-", label=line.label)
    for level in panel.levels:
        axis.axhline(level, color="0.35", linestyle=":", linewidth=1)
    if panel.logarithmic:
        axis.set_yscale("log")
    axis.set(xlabel=panel.x_label, ylabel=panel.y_label)
    axis.set_title(panel.title, fontsize="medium")
    if len(panel.lines) > 3:
        # In a row, with room made for it, so that it hides no curve.
        low, high = axis.get_ylim()
        axis.set_ylim(low, high + 0.12 * (high - low))
        axis.legend(loc="upper right", ncols=len(panel.lines), frameon=False, columnspacing=1)
    elif panel.thresholds:
        axis.legend(loc="upper right", frameon=False)
    elif axis.get_legend_handles_labels()[0]:
        axis.legend(frameon=False)
