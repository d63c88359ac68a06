"""The figure of a study: against width, along a profile, and conditioned on a scalar."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dofield.io import PathLike, save_figure
from dofield.plots._responses import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import LineStyleType

    from dofield.jobs.analysis import StudyRow

# Okabe and Ito's colours, which stay apart in print and for colour-blind readers.
_COLOURS = {
    "exact": "black",
    "deconvolution": "#0072B2",
    "similarity": "#E69F00",
    "gradient": "#009E73",
    "smagorinsky": "#D55E00",
    "dynamic": "#CC79A7",
}
_STYLES: "list[tuple[LineStyleType, str]]" = [
    ("-", "o"),
    ("--", "s"),
    (":", "^"),
    ("-.", "D"),
    ((0, (5, 1)), "v"),
    ((0, (1, 3)), "x"),
]
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_TITLES = {"energy_flux": "sub-grid dissipation, −τ:S", "energy": "sub-grid energy"}


def _title(term: str) -> str:
    kind, _, name = term.partition("/")
    return _TITLES.get(term) or f"{kind.replace('_', ' ')} of {name}"


def _scale_ticks(panel: "Axes") -> None:
    """Put a large or small power of ten in the label. Above the axis it would push the title."""
    power = math.floor(math.log10(max(map(abs, panel.get_ylim()))))
    power *= not -2 <= power <= 3
    panel.ticklabel_format(
        axis="y", scilimits=(power, power), style="sci" if power else "plain", useOffset=False
    )
    panel.yaxis.offsetText.set_visible(False)
    panel.set_ylabel(f"× 10{str(power).translate(_RAISED)}" if power else "")


def _against_width(
    panel: "Axes", rows: "Sequence[StudyRow]", filters: list[str], unit: str
) -> None:
    for name, model in dict.fromkeys((row["filter"], row["model"]) for row in rows):
        own = sorted(
            (r["width"], r["value"]) for r in rows if (r["filter"], r["model"]) == (name, model)
        )
        line, marker = _STYLES[filters.index(name)]
        panel.plot(
            *zip(*own, strict=True),
            color=_COLOURS[model],
            linestyle=line,
            marker=marker,
            markersize=4,
            linewidth=1.2,
        )
    widths = sorted({row["width"] for row in rows})
    panel.set(xscale="log", xlabel=f"filter width Δ{unit}")
    panel.set_xticks(widths, [f"{width:g}" for width in widths])
    panel.set_xticks([], minor=True)


def _along(panel: "Axes", rows: "Sequence[StudyRow]", filters: list[str], by_width: bool) -> None:
    """A curve for each filter, and for each width or else each model."""
    from matplotlib import colormaps

    widths = sorted({row["width"] for row in rows})
    for case in dict.fromkeys((row["filter"], row["width"], row["model"]) for row in rows):
        own = [(r["at"], r["value"]) for r in rows if (r["filter"], r["width"], r["model"]) == case]
        shade = colormaps["viridis"](0.85 * widths.index(case[1]) / max(len(widths) - 1, 1))
        panel.plot(
            *zip(*own, strict=True),
            color=shade if by_width else _COLOURS[case[2]],
            linestyle=_STYLES[filters.index(case[0])][0],
            linewidth=1.2,
            label=f"Δ = {case[1]:g}" if by_width and case[0] == filters[0] else None,
        )
    by = rows[0]["by"]
    panel.set_xlabel(f"filtered {by}" if rows[0]["term"] == f"variance/{by}" else by)
    if by_width:
        panel.legend(frameon=False, fontsize=8)


def plot_study(rows: "Sequence[StudyRow]", path: PathLike, unit: str) -> None:
    """The energy flux if there is a velocity, and else the first scalar's variance."""
    from matplotlib.lines import Line2D

    terms, filters, models, groups = (
        list(dict.fromkeys(str(dict(row)[key]) for row in rows))
        for key in ("term", "filter", "model", "by")
    )
    term = "energy_flux" if "energy_flux" in terms else terms[0]
    surfaces = [name for name in terms if name.startswith("surface_density/")]
    second = (
        (term, "negative_share", "share of backscatter")
        if term == "energy_flux"
        else (surfaces[0], "mean", f"mean {_title(surfaces[0])}")
    )
    wholes = [(term, "mean", f"mean {_title(term)}"), second]
    if models[1:]:
        wholes += [
            (term, "correlation", f"correlation of the {_title(term).partition(',')[0]}"),
            (term, "relative_error", "its relative error"),
        ]

    def chosen(name: str, statistic: str, by: str = "") -> "list[StudyRow]":
        return [
            row
            for row in rows
            if (row["term"], row["statistic"], row["by"]) == (name, statistic, by)
        ]

    count = len(wholes) // 2 + len(groups) - 1
    figure = new_figure(7.2, 2.6 * count + 0.6, dpi=200)  # For print, a page wide.
    panels = iter(figure.subplots(count, 2, squeeze=False).flat)
    labelled = []
    for name, statistic, label in wholes:
        labelled.append((next(panels), label))
        _against_width(labelled[-1][0], chosen(name, statistic), filters, unit)
    widest = max(row["width"] for row in rows)
    for by in groups[1:]:
        name = f"variance/{by}" if f"variance/{by}" in terms else term
        means = chosen(name, "mean", by)
        labelled.append((next(panels), f"mean {_title(name)}"))
        _along(labelled[-1][0], [row for row in means if row["model"] == "exact"], filters, True)
        if models[1:]:
            labelled.append((next(panels), f"the same at Δ = {widest:g}, with models"))
            _along(
                labelled[-1][0], [row for row in means if row["width"] == widest], filters, False
            )
        else:
            statistic, label = (
                ("negative_share", "share of backscatter")
                if name == "energy_flux"
                else ("rms", f"rms {_title(name)}")
            )
            labelled.append((next(panels), label))
            _along(labelled[-1][0], chosen(name, statistic, by), filters, True)
    for letter, (panel, label) in zip("abcdefgh", labelled, strict=False):
        panel.set_title(f"({letter}) {label}", loc="left", fontsize=10)
        _scale_ticks(panel)
        panel.grid(alpha=0.25, linewidth=0.5)
    keys = [Line2D([], [], color=_COLOURS[model], label=model) for model in models]
    keys += [
        Line2D([], [], color="grey", linestyle=line, marker=marker, markersize=4, label=name)
        for name, (line, marker) in zip(filters, _STYLES, strict=False)
        if filters[1:]
    ]
    figure.legend(
        handles=keys, loc="outside lower center", ncols=min(len(keys), 6), frameon=False, fontsize=9
    )
    save_figure(figure, path)
