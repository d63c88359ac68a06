"""Figures of the demo, a comparison and an LES analysis."""

from collections.abc import Mapping, Sequence
from typing import Any

import h5py
import numpy as np

from dofield._files import PathLike, save_figure
from dofield._regions import Array
from dofield._response_plot import new_figure
from dofield.jobs._compare import Comparison
from dofield.les._scores import Score
from dofield.les._spectra import energy_spectrum
from dofield.stencil import Stencil, target_of


def _plane(array: Array, axes: Sequence[int]) -> Array:
    """The middle slice that keeps the last two of `axes`, and the colours of an RGB image."""
    kept = [axis for axis in sorted(axes) if array.shape[axis] > 1][-2:]
    if array.ndim == 3 and kept == [0, 1] and array.shape[2] in (3, 4):
        return array[..., :3]
    return array[
        tuple(
            slice(None) if axis in kept else length // 2 for axis, length in enumerate(array.shape)
        )
    ]


def show_planes(
    panels: Any, arrays: Mapping[str, Array], axes: Sequence[int], colours: str = "RdBu_r"
) -> None:
    """A slice of each array, on the colour scale of the first."""
    planes = {title: _plane(array, axes) for title, array in arrays.items()}
    first = next(iter(planes.values()))
    low, high = (np.nanmin(first), np.nanmax(first)) if np.isfinite(first).any() else (0, 1)
    if colours == "RdBu_r" and low < 0 < high:  # White is zero.
        low, high = min(low, -high), max(high, -low)
    for panel, (title, plane) in zip(panels, planes.items(), strict=False):
        panel.set_title(title, fontsize=10)
        if plane.ndim < 2:
            panel.plot(plane)
            continue
        panel.imshow(
            np.clip((plane - low) / ((high - low) or 1), 0, 1), cmap=colours, vmin=0, vmax=1
        )
        panel.set(xticks=[], yticks=[])


def plot_demo(
    fields: Mapping[str, list[Array]], forward: Stencil, inverse: Stencil, path: PathLike
) -> None:
    """Slices of the original, filtered and reconstructed velocity, with spectra and responses."""
    figure = new_figure(10, 6.6)
    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    show_planes(
        top.subplots(1, 3), {title: velocity[0] for title, velocity in fields.items()}, (0, 1, 2)
    )
    spectra, responses = bottom.subplots(1, 2)
    for (title, velocity), style in zip(fields.items(), ("k-", "C0-", "C1--"), strict=True):
        k, energy = energy_spectrum(velocity)
        shown = (k > 0) & (k <= np.pi) & (energy > 1e-9 * energy.max())
        spectra.loglog(k[shown], energy[shown], style, label=title)
    spectra.set(xlabel="kh", ylabel="E(k)", title="energy spectrum")
    kh = np.linspace(0, np.pi, 400)
    responses.plot(kh, forward.response(kh), "C0", label=f"G, {forward.weights.size} points")
    responses.plot(
        kh,
        forward.response(kh) * inverse.response(kh),
        "C1",
        label=f"V·G, V of {inverse.weights.size} points",
    )
    if restored := target_of(inverse):
        responses.plot(
            kh, restored(kh), "k:", label=f"van Cittert, {inverse.record['order']} steps"
        )
    responses.set(xlabel="kh", title="responses")
    for panel in spectra, responses:
        panel.legend()
        panel.grid(alpha=0.3)
    save_figure(figure, path)


def plot_comparison(comparison: Comparison, path: PathLike, colours: str = "gray") -> None:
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


def plot_les(results: PathLike, scores: Mapping[str, Mapping[str, Score]], path: PathLike) -> None:
    """One stress component by each model, the scores, and the spectra."""
    figure = new_figure(11, 6.4)
    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    correlation, error, spectra = bottom.subplots(1, 3)
    with h5py.File(results, "r") as file:
        term = "stress/xy" if "stress/xy" in file else "stress/xx"
        shape = file[term].shape
        kept = [axis for axis, length in enumerate(shape) if length > 1][-2:]
        middle = tuple(
            slice(None) if axis in kept else length // 2 for axis, length in enumerate(shape)
        )
        planes = {f"exact {term}": file[term][middle]} | {
            model: file[f"models/{model}/{term}"][middle] for model in scores
        }
        show_planes(top.subplots(1, len(planes), squeeze=False)[0], planes, range(len(kept)))
        for name in (name for name in ("original", "filtered") if f"spectrum/{name}" in file):
            k, energy = file["spectrum/k"][1:], file[f"spectrum/{name}"][1:]
            shown = energy > 1e-12 * energy.max()
            spectra.loglog(k[shown], energy[shown], label=name)
            spectra.legend()
    spectra.set(xlabel="k", title="energy spectrum")
    for model, terms in scores.items():
        for panel, values in zip(
            (correlation, error), zip(*terms.values(), strict=True), strict=True
        ):
            panel.plot(list(terms), values, "o", label=model)
            panel.tick_params(axis="x", labelrotation=70, labelsize=8)
    if scores:
        bottom.legend(handles=error.lines, loc="outside upper left", ncols=len(scores))
    correlation.set_title("correlation")
    error.set_title("relative error")
    save_figure(figure, path)
