"""Plots of responses. matplotlib is imported only when one is drawn."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from dofield.arrays import Floats
from dofield.cosine_series import evaluate
from dofield.design_record import DesignRecord
from dofield.io import save_figure
from dofield.stencil import Target, one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Coefficients, design record, target.
Curve = tuple[Floats, DesignRecord, Target | None]


def new_figure(width: float, height: float, *, managed: bool = False, dpi: int = 100) -> "Figure":
    """A figure whose text stays text. Only a `managed` one is known to pyplot's `show()`."""
    from dofield.plots._plain_figure import PlainFigure

    if managed:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=PlainFigure)
    return PlainFigure(figsize=(width, height), dpi=dpi, layout="constrained")


def _decibels(values: Floats) -> Floats:
    return 20 * np.log10(np.maximum(np.abs(values), 1e-8))


def _draw(axes: "Sequence[Axes]", curve: Curve) -> None:
    coefficients, record, target = curve
    linear, logarithmic, misfit = axes
    kh = np.linspace(0, np.pi, max(1025, 16 * coefficients.size))
    fitted = evaluate(coefficients, kh)
    inverse = record.get("kind") == "inverse"
    lines = [("V" if inverse else "response G", fitted, "-")]
    if inverse:
        fitted = fitted * evaluate(np.array(record["forward"]), kh)
        lines.append(("V·G", fitted, "-"))
    if target is not None:
        wanted = np.broadcast_to(target(kh), kh.shape)
        lines.append(("Q" if inverse else "target", wanted, "k--"))
        misfit.plot(kh / np.pi, fitted - wanted)
    else:
        misfit.text(0.5, 0.5, "no target", ha="center", transform=misfit.transAxes)
    for label, values, style in lines:
        logarithmic.plot(kh / np.pi, _decibels(values), style, linewidth=1.2)
        scale = np.abs(values).max() if label == "V" else 1.0
        name = f"V / {scale:.4g}" if label == "V" else label
        linear.plot(kh / np.pi, values / scale, style, label=name, linewidth=1.2)
    for band in record.get("options", {}).get("bounds", ()):
        span = np.array(band[:2]) / np.pi
        for limit in band[2:]:
            if limit is None:
                continue
            if not inverse:
                linear.plot(span, [limit] * 2, "r:")
            if limit > 0:
                logarithmic.plot(span, _decibels(np.full(2, limit)), "r:")
    title = (
        f"inverse, N = {record['order']}" if inverse else one_line(record.get("label", "stencil"))
    )
    linear.set_title(f"{title[:48]}: {2 * coefficients.size - 1} points", fontsize=10)
    logarithmic.set_title("magnitude, dB", fontsize=10)
    misfit.set_title("V·G − Q" if inverse else "response − target", fontsize=10)
    linear.legend()
    for panel in axes:
        panel.set(xlabel="kh / π", xlim=(0, 1))
        panel.grid(alpha=0.3)


def plot_response(curves: Sequence[Curve], path: str | PathLike[str] | None) -> "Figure":
    """One row of three panels per stencil: linear, in dB, and the error. Bounds are dotted."""
    figure = new_figure(12, 3.4 * len(curves), managed=path is None)
    for axes, curve in zip(figure.subplots(len(curves), 3, squeeze=False), curves, strict=True):
        _draw(axes, curve)
    if path is not None:
        save_figure(figure, path)
    return figure
