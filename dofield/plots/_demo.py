"""The demo's figure."""

from collections.abc import Mapping, Sequence

import numpy as np

from dofield.arrays import Array
from dofield.io import PathLike, save_figure
from dofield.plots._planes import show_planes
from dofield.plots._responses import new_figure
from dofield.stencil import Stencil, target_of


def plot_demo(
    fields: Mapping[str, list[Array]],
    energies: Sequence[tuple[Array, Array]],
    forward: Stencil,
    inverse: Stencil,
    path: PathLike,
) -> None:
    """Slices of the original, filtered and reconstructed velocity, with spectra and responses."""
    figure = new_figure(10, 6.6)
    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    show_planes(
        top.subplots(1, 3), {title: velocity[0] for title, velocity in fields.items()}, (0, 1, 2)
    )
    spectra, responses = bottom.subplots(1, 2)
    for title, (k, energy), style in zip(fields, energies, ("k-", "C0-", "C1--"), strict=True):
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
