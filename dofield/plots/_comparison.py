"""The figure of a comparison of methods."""

from typing import TYPE_CHECKING

from dofield.io import PathLike, save_figure
from dofield.plots._planes import show_planes
from dofield.plots._responses import new_figure

if TYPE_CHECKING:
    from dofield.jobs import Comparison


def plot_comparison(comparison: "Comparison", path: PathLike, colours: str = "gray") -> None:
    """The best result of each method, and error against order and against time."""
    shown = {"original": comparison.original}
    for method, (row, result) in comparison.best.items():
        shown[f"{method}{'' if row.order is None else f', {row.order}'}\n{row.psnr:.1f} dB"] = (
            result
        )
    figure = new_figure(max(2.4 * len(shown), 9), 6.2)
    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    show_planes(
        top.subplots(1, len(shown)), shown, [entry.axis for entry in comparison.filters], colours
    )
    by_order, by_time = bottom.subplots(1, 2, sharey=True)
    for method, marker in zip(list(comparison.best)[1:], "ox+sd^v", strict=False):
        rows = [row for row in comparison.rows if row.method == method]
        errors, style = (
            [row.error for row in rows],
            {"marker": marker, "fillstyle": "none", "label": method},
        )
        by_order.plot([row.order or 0 for row in rows], errors, **style)
        by_time.plot([1e3 * row.seconds for row in rows], errors, **style)
    by_order.set(
        xscale="symlog", yscale="log", xlabel="order", ylabel="rms error / standard deviation"
    )
    by_time.set(xscale="log", xlabel="time, ms")
    for panel in by_order, by_time:
        panel.axhline(comparison.rows[0].error, color="grey", linestyle=":", label="filtered")
        panel.grid(alpha=0.3)
    by_time.legend(fontsize=8)
    save_figure(figure, path)
