"""What the figures of les and study promise."""

import numpy as np
import pytest
from reference import SAMPLE

import dofield


@pytest.fixture
def saved(here, monkeypatch):
    """The figures that are saved."""
    from dofield.plots._plain_figure import PlainFigure

    figures, save = [], PlainFigure.savefig

    def keeping(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(PlainFigure, "savefig", keeping)
    return figures


def test_a_study_has_the_exact_curve_on_top_and_axes_from_zero(saved):
    options = {"filters": "tophat", "widths": [3, 5], "velocity": list("uvw"), "strides": 3}
    dofield.study_files(SAMPLE, profile="x", pdf="energy", plot="study.png", **options)
    assert len(saved[0].axes) == 8
    for panel in saved[0].axes:
        exact = [line.zorder for line in panel.lines if line.get_color() == "black"]
        others = [line.zorder for line in panel.lines if line.get_color() != "black"]
        assert min(exact, default=np.inf) > max(others)
        low, high = panel.get_ylim()
        assert low <= 0 < high or "PDF" in panel.get_title("left") or panel is saved[0].axes[-1]


def test_les_has_a_colour_bar_for_each_term(saved):
    def speed(flow):
        return flow.bar(np.hypot(flow.u[0], flow.u[1]))

    dofield.les_file(SAMPLE, "les.h5", "tophat:3", list("uvw"), terms=speed, plot="les.png")
    bars = [panel for panel in saved[0].axes if panel.get_label() == "<colorbar>"]
    (low, high), (least, _) = (bar.get_ylim() for bar in bars)
    assert low == -high and least > 0
