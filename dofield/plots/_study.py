"""The figure of a study: against width, along a profile, under a condition, and PDFs."""

import functools
import itertools
import math
import string
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dofield.io import PathLike, save_figure
from dofield.plots._responses import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.typing import LineStyleType

    from dofield.jobs.analysis import StudyRow

_EXACT = "exact"
# Okabe and Ito's colours, which stay apart in print and for colour-blind readers, and three more.
_COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"),
    *("#999933", "#882255", "#999999"),
)
_STYLES: "list[tuple[LineStyleType, str]]" = [
    ("-", "o"),
    ("--", "s"),
    (":", "^"),
    ("-.", "D"),
    ((0, (5, 1)), "v"),
    ((0, (1, 3)), "x"),
]
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_TITLES = {"energy_flux": "sub-grid dissipation", "energy": "sub-grid energy"}


class _Panel(NamedTuple):
    title: str
    draw: "Callable[[Axes], None]"


def model_colours(models: Iterable[str]) -> dict[str, str]:
    """Black for the exact term, and a colour for each model in turn."""
    others = [model for model in models if model != _EXACT]
    return {_EXACT: "black"} | dict(zip(others, itertools.cycle(_COLOURS)))


def _title(term: str) -> str:
    kind, _, name = term.partition("/")
    if kind in ("variance", "surface_density"):
        return f"{kind.replace('_', ' ')} of {name}"
    return _TITLES.get(term, term)


def _from_zero(panel: "Axes") -> None:
    """Take in zero, since a cut axis makes a small difference look large."""
    values = [y for line in panel.lines for y in np.ravel(line.get_ydata()) if math.isfinite(y)]
    low = min([0, *values])
    high = max([0, *values])
    margin = 0.05 * (high - low) or 1
    panel.set_ylim(low - margin if low < 0 else 0, high + margin if high > 0 or not low else 0)
    _scale_ticks(panel)


def _scale_ticks(panel: "Axes") -> None:
    """Put a large or small power of ten in the label. Above the axis it would push the title."""
    power = math.floor(math.log10(max(map(abs, panel.get_ylim()))))
    if -2 <= power <= 3:
        power = 0
    panel.ticklabel_format(
        axis="y", scilimits=(power, power), style="sci" if power else "plain", useOffset=False
    )
    panel.yaxis.offsetText.set_visible(False)
    panel.set_ylabel(f"× 10{str(power).translate(_RAISED)}" if power else "")


class _Table:
    """A study's rows, and the panels that show them."""

    def __init__(self, rows: "Sequence[StudyRow]", unit: str) -> None:
        self._rows = rows
        self._unit = unit
        self.terms = list(dict.fromkeys(row["term"] for row in rows))
        self.filters = list(dict.fromkeys(row["filter"] for row in rows))
        self.widths = sorted({row["width"] for row in rows})
        self.colours = model_colours(dict.fromkeys(row["model"] for row in rows))
        self.groups = list(dict.fromkeys(r["by"] for r in rows if r["statistic"] == "mean"))[1:]
        self.pdfs = list(dict.fromkeys(row["term"] for row in rows if row["statistic"] == "pdf"))

    def _chosen(self, term: str, statistic: str, by: str = "") -> "list[StudyRow]":
        wanted = term, statistic, by
        return [row for row in self._rows if (row["term"], row["statistic"], row["by"]) == wanted]

    def _is_modelled(self, term: str) -> bool:
        return bool(self._chosen(term, "correlation"))

    def _curve(
        self, panel: "Axes", points: Iterable[tuple[float, float]], name: str, model: str
    ) -> "Line2D":
        """The exact curve is thin and lies on top, so that a model beneath it still shows."""
        is_exact = model == _EXACT
        (line,) = panel.plot(
            *zip(*sorted(points), strict=True),
            color=self.colours[model],
            linestyle=_STYLES[self.filters.index(name)][0],
            linewidth=1 if is_exact else 2,
            markersize=3 if is_exact else 5,
            zorder=3 if is_exact else 2,
        )
        return line

    def _against_width(self, rows: "Sequence[StudyRow]", panel: "Axes") -> None:
        for name, model in dict.fromkeys((row["filter"], row["model"]) for row in rows):
            chosen = [row for row in rows if (row["filter"], row["model"]) == (name, model)]
            line = self._curve(panel, [(row["width"], row["value"]) for row in chosen], name, model)
            line.set(marker=_STYLES[self.filters.index(name)][1], clip_on=False)
        panel.set(xscale="log", xlabel=f"filter width Δ{self._unit}")
        panel.set_xticks(self.widths, [f"{width:g}" for width in self.widths])
        panel.set_xticks([], minor=True)
        _from_zero(panel)

    def _along(self, rows: "Sequence[StudyRow]", by_width: bool, panel: "Axes") -> None:
        """For each filter, the exact term at each width, or else each model at the widest."""
        from matplotlib import colormaps

        if by_width:
            rows = [row for row in rows if row["model"] == _EXACT]
        else:
            rows = [row for row in rows if row["width"] == self.widths[-1]]
        for case in dict.fromkeys((row["filter"], row["width"], row["model"]) for row in rows):
            chosen = [row for row in rows if (row["filter"], row["width"], row["model"]) == case]
            name, width, model = case
            line = self._curve(
                panel, [(row["at"] or 0, row["value"]) for row in chosen], name, model
            )
            if by_width:
                shade = 0.85 * self.widths.index(width) / max(len(self.widths) - 1, 1)
                line.set(color=colormaps["viridis"](shade), linewidth=1.2)
                line.set_label(f"Δ = {width:g}" if name == rows[0]["filter"] else "")
        if not rows:
            return
        by = rows[0]["by"]
        panel.set_xlabel(f"filtered {by}" if f"variance/{by}" in self.terms else by)
        if by_width:
            panel.legend(frameon=False, fontsize=8)
        if rows[0]["statistic"] == "pdf":
            panel.set_yscale("log", nonpositive="mask")
        else:
            _from_zero(panel)

    def _second(self, term: str) -> tuple[str, str]:
        """The statistic to show beside a term's mean, and its title."""
        if term == "energy_flux":
            return "negative_share", "share of backscatter"
        return "rms", f"rms {_title(term)}"

    def wholes(self, term: str) -> list[_Panel]:
        """A term's statistics over the whole domain, against the width."""
        wanted = [(term, "mean", f"mean {_title(term)}"), (term, *self._second(term))]
        if term.startswith("variance/"):
            surface = term.replace("variance", "surface_density", 1)
            wanted[1] = surface, "mean", f"mean {_title(surface)}"
        if self._is_modelled(term):
            wanted.append((term, "correlation", f"correlation, {_title(term)}"))
            wanted.append((term, "relative_error", "its relative error"))
        return [
            _Panel(title, functools.partial(self._against_width, self._chosen(name, statistic)))
            for name, statistic, title in wanted
        ]

    def pair(self, term: str, statistic: str, by: str, title: str) -> list[_Panel]:
        """A statistic in bins at every width, and then with the models if there are any."""
        rows = self._chosen(term, statistic, by)
        first = _Panel(title, functools.partial(self._along, rows, True))
        if self._is_modelled(term):
            title = f"the same at Δ = {self.widths[-1]:g}, with models"
            return [first, _Panel(title, functools.partial(self._along, rows, False))]
        if statistic == "pdf":
            flatness = self._chosen(term, "flatness")
            return [first, _Panel("its flatness", functools.partial(self._against_width, flatness))]
        statistic, title = self._second(term)
        rows = self._chosen(term, statistic, by)
        return [first, _Panel(title, functools.partial(self._along, rows, True))]


def _panels(table: _Table, headlines: Sequence[str]) -> list[_Panel]:
    variances = [term for term in table.terms if term.startswith("variance/")]
    built_in = ["energy_flux"] if "energy_flux" in table.terms else variances[:1]
    panels = [panel for term in (*built_in, *headlines) for panel in table.wholes(term)]
    for by in table.groups:
        terms = [f"variance/{by}"] if f"variance/{by}" in table.terms else built_in
        for term in *terms, *headlines:
            panels += table.pair(term, "mean", by, f"mean {_title(term)}")
    for term in table.pdfs:
        panels += table.pair(term, "pdf", term, f"PDF of {_title(term)}")
    return panels


def plot_study(
    rows: "Sequence[StudyRow]", headlines: Sequence[str], path: PathLike, unit: str
) -> None:
    """The energy flux, or without a velocity the first scalar's variance, and the `headlines`."""
    from matplotlib.lines import Line2D

    table = _Table(rows, unit)
    panels = _panels(table, headlines)
    figure = new_figure(7.2, 1.3 * len(panels) + 0.6, dpi=200)  # For print, a page wide.
    grid = figure.subplots(len(panels) // 2, 2, squeeze=False).flat
    letters = (letter * count for count in itertools.count(1) for letter in string.ascii_lowercase)
    for letter, axes, panel in zip(letters, grid, panels, strict=False):
        panel.draw(axes)
        axes.set_title(f"({letter}) {panel.title}", loc="left", fontsize=10)
        axes.grid(alpha=0.25, linewidth=0.5)
    keys = {model: Line2D([], [], color=colour) for model, colour in table.colours.items()}
    handles = list(keys.values())
    labels = list(keys)
    if len(table.filters) > 1:
        for name, (line, marker) in zip(table.filters, _STYLES, strict=False):
            handles.append(
                Line2D([], [], color="grey", linestyle=line, marker=marker, markersize=4)
            )
            labels.append(name)
    columns = min(len(labels), 5)
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    save_figure(figure, path)
