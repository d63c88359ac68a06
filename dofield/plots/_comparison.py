"""The figure of a comparison of methods."""

from typing import TYPE_CHECKING

from dofield.arrays import ceil_div
from dofield.io import PathLike, save_figure
from dofield.plots._planes import show_planes
from dofield.plots._responses import new_figure

if TYPE_CHECKING:
    from dofield.jobs import Comparison


def plot_comparison(comparison: "Comparison", path: PathLike, colours: str = "gray") -> None:
    """The best result of each method, and error against order and against time."""
    shown = {"original": comparison.original}
    for method, (row, result) in comparison.best.items():
        name = method if row.order is None else f"{method}, {row.order}"
        shown[f"{name}\n{row.psnr:.1f} dB"] = result
    across = len(shown) if len(shown) <= 5 else ceil_div(len(shown), 2)
    down = ceil_div(len(shown), across)
    figure = new_figure(max(2.4 * across, 9), 3.1 + 3 * down)
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[down, 1])[:, 0]
    panels = [top.add_subplot(down, across, place + 1) for place in range(len(shown))]
    show_planes(panels, shown, [axis_filter.axis for axis_filter in comparison.filters], colours)
    by_order, by_time = bottom.subplots(1, 2, sharey=True)
    for index, method in enumerate(list(comparison.best)[1:]):
        rows = [row for row in comparison.rows if row.method == method]
        errors = [row.error for row in rows]
        colour = f"C{index}"
        style = {"marker": "ox+sd^v"[index % 7], "fillstyle": "none", "color": colour}
        if rows[0].order is None:
            by_order.axhline(errors[0], color=colour, linestyle="--")
        else:
            by_order.plot([row.order for row in rows], errors, **style)
        by_time.plot([1e3 * row.seconds for row in rows], errors, label=method, **style)
    by_order.set(
        xscale="symlog", yscale="log", xlabel="order", ylabel="rms error / standard deviation"
    )
    by_time.set(xscale="log", xlabel="time, ms")
    for panel in by_order, by_time:
        panel.axhline(comparison.rows[0].error, color="grey", linestyle=":", label="filtered")
        panel.grid(alpha=0.3)
    by_time.legend(fontsize=8)
    save_figure(figure, path)
