"""The figure of one LES analysis."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import h5py

from dofield.io import PathLike, save_figure
from dofield.plots._planes import show_planes
from dofield.plots._responses import new_figure

if TYPE_CHECKING:
    from dofield.les import Score


def plot_les(
    results: PathLike, scores: Mapping[str, Mapping[str, "Score"]], path: PathLike
) -> None:
    """One stress component by each model, the scores, and the spectra."""
    figure = new_figure(11, 6.4)
    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    correlation, error, spectra = bottom.subplots(1, 3)
    with h5py.File(results, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        variances = [
            n for n in names if n.startswith("variance/") and isinstance(file[n], h5py.Dataset)
        ]
        term = next(name for name in ("stress/xy", "stress/xx", *variances) if name in file)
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
    spectra.tick_params(which="minor", labelbottom=False)
    spectra.set(xlabel="k", title="energy spectrum")
    names = list(dict.fromkeys(name for terms in scores.values() for name in terms))
    for index, panel in enumerate((correlation, error)):
        for model, terms in scores.items():
            values = [score[index] for score in terms.values()]
            panel.plot(list(map(names.index, terms)), values, "o", label=model)
        panel.set_xticks(range(len(names)), names, rotation=70, fontsize=8, parse_math=False)
    if scores:
        bottom.legend(handles=error.lines, loc="outside upper left", ncols=len(scores))
    for panel in correlation, error, spectra:
        panel.set_visible(bool(panel.lines))
    correlation.set_title("correlation")
    error.set_title("relative error")
    save_figure(figure, path)
