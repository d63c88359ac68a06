"""Designing the top-hat and the spectral cut-off."""

import math

import numpy as np
import pytest
from reference import response

from dofield import design_forward, load_design
from dofield.design import design_from, named_filter
from dofield.design._names import parse_target
from dofield.targets import Cutoff, TopHat


@pytest.mark.parametrize(
    ("text", "target"),
    [
        ("Top-hat:2", TopHat(4)),
        ("cutoff:width=2", Cutoff(4)),
        ("sphere: 2", Cutoff(4, radial=True)),
    ],
)
def test_names_with_physical_widths(text, target):
    assert parse_target(text, spacing=0.5) == target


@pytest.mark.parametrize(
    ("width", "weights"),
    [(4, [1 / 8, 1 / 4, 1 / 4, 1 / 4, 1 / 8]), (5, [0.2] * 5), (1, [1]), (2501, [1 / 2501] * 2501)],
)
def test_a_top_hat_is_its_own_design(cli, width, weights):
    cli(f"design tophat:{width} -o t.h5")
    np.testing.assert_allclose(load_design("t.h5").forward.weights, weights, rtol=1e-15)


def test_options_can_ask_for_a_fit_to_a_top_hat():
    assert design_forward(TopHat(3), half_width=2).coefficients.tolist() == [1 / 3, 1 / 3, 0]
    assert design_forward(TopHat(9), half_width=2).half_width == 2
    positive = design_forward(TopHat(5), half_width=8, positive=True)
    assert response(positive, np.linspace(0, np.pi, 2001)).min() >= -1e-9


def test_a_cut_off_is_a_low_pass():
    options = {"transition": 0.1 * math.pi, "ripple": 1e-2}
    assert design_from("cutoff:4", options) == design_from("lowpass:pi/4", options)
    assert design_forward(Cutoff(1)).weights.tolist() == [1]
    with pytest.raises(ValueError, match="transition"):
        named_filter("cutoff:4")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("sphere:4 --half-width 8", "radial"),
        ("sphere:4 --transition 0.1", "radial"),
        ("cutoff:4,1", "cutoff:WIDTH"),
        ("tophat:100000", "limit"),
    ],
)
def test_what_has_no_stencil(cli, line, words):
    assert words in cli(f"design {line}", fails=True).err
