"""Refusals of requests that need hundreds of points, and whether their advice is true."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from reference import response
from scipy import signal

from dofield import InfeasibleDesign, Stencil
from dofield.design import design_from
from dofield.design._alternation import least_excess
from dofield.design._constraints import Constraint


def remez_ripple(points, edge, gap):
    """The least ripple of a low-pass; the edge and the gap are shares of π."""
    bands = [0, edge - gap / 2, edge + gap / 2, 1]
    stencil = Stencil.from_weights(signal.remez(points, bands, [1, 0], fs=2, grid_density=64))
    passed, stopped = (np.pi * np.linspace(*band, 8001) for band in (bands[:2], bands[2:]))
    return max(abs(response(stencil, passed) - 1).max(), abs(response(stencil, stopped)).max())


def refusal(gap, ripple, **options):
    with pytest.raises(InfeasibleDesign) as caught:
        design_from("lowpass:0.4pi", {"transition": gap * math.pi, "ripple": ripple, **options})
    return str(caught.value)


@settings(max_examples=12)
@given(st.integers(25, 90), st.floats(0.2, 0.8), st.floats(2, 5))
def test_the_proof_is_the_ripple_of_parks_and_mcclellan(half, edge, lobes):
    gap, asked = lobes / half, 1e-6
    bands = [
        Constraint("pass", 0, np.pi * (edge - gap / 2), 1 - asked, 1 + asked),
        Constraint("stop", np.pi * (edge + gap / 2), np.pi, -asked, asked),
    ]
    proven = asked * least_excess(bands, half, None, math.inf).factor
    assert 0.98 < proven / remez_ripple(2 * half + 1, edge, gap) <= 1


def test_advice_of_hundreds_of_points_is_true():
    text = refusal(0.02, 1e-4, half_width=36)
    least = float(re.search(r"at 73 points is (\S+);", text)[1])
    assert least == pytest.approx(remez_ripple(73, 0.4, 0.02), rel=0.03)
    points = 2 * int(re.search(r"half_width=(\d+)", text)[1]) + 1
    assert remez_ripple(points, 0.4, 0.02) < 1e-4 < remez_ripple(points - 8, 0.4, 0.02)


def test_a_ripple_that_is_costly_to_reach_is_given_as_a_bound():
    text = refusal(0.01, 1e-5, half_width=150)
    least = float(re.search(r"is at least (\S+); 1e-5 needs more than 601 points", text)[1])
    assert 0.98 < least / remez_ripple(301, 0.4, 0.01) <= 1


def test_a_search_that_no_width_can_end():
    assert "No stencil of 2049 points" in refusal(0.001, 1e-6)
