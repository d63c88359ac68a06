"""The figure of one LES analysis."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dofield.arrays import Array
from dofield.io import PathLike, Source, save_figure
from dofield.plots._planes import show_planes
from dofield.plots._responses import new_figure
from dofield.plots._study import model_colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

    from dofield.les import Score

Scores = Mapping[str, Mapping[str, "Score"]]
_ROW_HEIGHT = 2.8
_SCORES_HEIGHT = 3.6


def _middle_plane(result: Source, name: str) -> Array:
    shape = result.variables[name].shape
    kept = [axis for axis, length in enumerate(shape) if length > 1][-2:] or [0]
    region = tuple(
        slice(0, length) if axis in kept else slice(length // 2, length // 2 + 1)
        for axis, length in enumerate(shape)
    )
    return result.read(name, region).reshape([shape[axis] for axis in kept])


def _show_term(row: "SubFigure", result: Source, scores: Scores, term: str) -> None:
    """A plane of a term, and of each model that has it."""
    planes = {f"exact {term}": _middle_plane(result, term)}
    for model, terms in scores.items():
        if term in terms:
            planes[model] = _middle_plane(result, f"models/{model}/{term}")
    panels = row.subplots(1, len(planes), squeeze=False)[0]
    rank = np.ndim(planes[f"exact {term}"])
    scale = show_planes(panels, planes, range(rank))
    if rank > 1:
        row.colorbar(scale, ax=panels, shrink=0.8, pad=0.015, aspect=15)


def _show_spectra(panel: "Axes", result: Source) -> None:
    for name in "original", "filtered":
        if f"spectrum/{name}" not in result.variables:
            continue
        k, energy = (result.read(f"spectrum/{part}")[1:] for part in ("k", name))
        shown = energy > 1e-12 * energy.max()
        panel.loglog(k[shown], energy[shown], label=name)
        panel.legend()
    panel.tick_params(which="minor", labelbottom=False)
    panel.set(xlabel="k", title="energy spectrum")


def _show_scores(row: "SubFigure", result: Source, scores: Scores) -> None:
    correlation, error, spectra = row.subplots(1, 3)
    _show_spectra(spectra, result)
    names = list(dict.fromkeys(name for terms in scores.values() for name in terms))
    colours = model_colours(scores)
    for index, panel in enumerate((correlation, error)):
        for model, terms in scores.items():
            values = [score[index] for score in terms.values()]
            panel.plot(list(map(names.index, terms)), values, "o", color=colours[model])
        panel.set_xticks(range(len(names)), names, rotation=70, fontsize=8, parse_math=False)
    if scores:
        error.set_ylim(bottom=0)
        row.legend(error.lines, list(scores), loc="outside upper left", ncols=len(scores))
    for panel in correlation, error, spectra:
        panel.set_visible(bool(panel.lines))
    correlation.set_title("correlation")
    error.set_title("relative error")


def plot_les(result: Source, scores: Scores, headlines: Sequence[str], path: PathLike) -> None:
    """A stress component and the `headlines` by every model, the scores, and the spectra."""
    variances = [name for name in result.variables if name.startswith("variance/")]
    built_in = [name for name in ("stress/xy", "stress/xx", *variances) if name in result.variables]
    terms = [*built_in[:1], *headlines]
    heights = [_ROW_HEIGHT] * len(terms) + [_SCORES_HEIGHT]
    figure = new_figure(11, sum(heights))
    *rows, last = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    for row, term in zip(rows, terms, strict=True):
        _show_term(row, result, scores, term)
    _show_scores(last, result, scores)
    save_figure(figure, path)
