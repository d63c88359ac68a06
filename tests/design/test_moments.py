"""Stencils that match a target's moments, or have no negative weight."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import optimize

import dofield
from dofield import Box, Butterworth, Gaussian, Helmholtz, Implicit, Sharp, design_forward

LOW_PASS = [(0, 0.9, 0.99, 1.01), (1.1, math.pi, -0.01, 0.01)]


def moment(stencil, order):
    lags = np.arange(-stencil.half_width, stencil.half_width + 1.0)
    return stencil.weights @ lags**order


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        (Gaussian(1), [1 / 12, 3 / 12**2, 15 / 12**3]),
        (Gaussian(6), [3, 3 * 3**2, 15 * 3**3]),
        (Box(4), [2**2 / 3, 2**4 / 5, 2**6 / 7]),
        (Helmholtz(1.5), [2 * 1.5**2, 24 * 1.5**4, 720 * 1.5**6]),
        (Implicit(0), [0.5, 0.5, 0.5]),
        (Butterworth(2, 1), [0, -1.5 * 24, 0]),
        (Sharp(math.pi / 4), [0, 0, 0]),
        (lambda kh: math.cos(kh) ** 2, [2, 8, 32]),
    ],
)
def test_moments_are_the_targets(target, expected):
    stencil = design_forward(target, half_width=12, moments=6)
    found = [moment(stencil, order) for order in (0, 2, 4, 6)]
    assert found == pytest.approx([1, *expected], rel=1e-7, abs=1e-8)


@settings(max_examples=15)
@given(st.floats(2.1, 60), st.sampled_from([0, 2, 4]), st.sampled_from(["squared", "max"]))
def test_gaussians_without_negative_weights(width, moments, metric):
    stencil = design_forward(
        Gaussian(width), half_width=int(width) + 1, moments=moments, nonnegative=True, metric=metric
    )
    wanted = {0: 1, 2: width**2 / 12, 4: width**4 / 48}
    assert stencil.weights.min() >= 0
    for order in range(0, moments + 1, 2):
        assert moment(stencil, order) == pytest.approx(wanted[order], rel=1e-9)


def test_the_optimum_against_slsqp():
    kh, lags = np.linspace(0, np.pi, 512), np.arange(7)
    rows = np.cos(np.outer(kh, lags)) * np.where(lags, 2, 1)
    best = optimize.minimize(
        lambda g: np.mean((rows @ g - Box(5)(kh)) ** 2),
        np.ones(7) / 13,
        bounds=[(0, 1)] * 7,
        constraints={"type": "eq", "fun": lambda g: [rows[0] @ g - 1, 2 * lags**2 @ g - 25 / 12]},
        tol=1e-15,
    )
    ours = design_forward(Box(5), half_width=6, moments=2, nonnegative=True)
    np.testing.assert_allclose(ours.coefficients, best.x, atol=1e-6)


@pytest.mark.parametrize("half", [1, 2, 30])
def test_the_only_stencil_that_has_the_moments(half):
    stencil = design_forward(Gaussian(2), half_width=half, moments=4, nonnegative=True)
    np.testing.assert_allclose(stencil.coefficients, [2 / 3, 1 / 6] + [0] * (half - 1), atol=1e-10)


def test_flags_and_specifications(cli):
    cli("design gaussian:2 --half-width 2 --moments 2 --nonnegative -o g2.h5")
    Path("s.toml").write_text(
        '[forward]\ntarget = "gaussian:2"\nhalf_width = 2\nmoments = 2\nnonnegative = true\n'
    )
    assert "nonnegative: holds" in cli("design s.toml -o s.h5").out
    stencil = dofield.load_design("g2.h5").forward
    assert stencil == dofield.load_design("s.h5").forward and stencil.weights.min() >= 0
    assert moment(stencil, 2) == pytest.approx(1 / 3, rel=1e-12)


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        (Gaussian(1), {"moments": 4, "nonnegative": True}, "any width.*\nGive moments=2"),
        (Sharp(1), {"nonnegative": True, "bounds": LOW_PASS, "half_width": 300}, "any width"),
        (Gaussian(2), {"nonnegative": True}, "constraints alone"),
        (Gaussian(4), {"moments": 8, "half_width": 2}, r"need 9 points \(half_width=4\)"),
        # Bernstein: a response within [0, 1] has a second moment of at most M²/2.
        (Gaussian(12), {"moments": 2, "nonnegative": True, "half_width": 2}, "need 11 points"),
        (dofield.Tabulated([0, math.pi], [1, 0]), {"moments": 2}, "not smooth"),
        (Butterworth(1.5, 1), {"moments": 4}, "not smooth"),
        (Gaussian(4), {"moments": 2.0}, "whole number"),
        (Gaussian(4), {"nonnegative": "yes"}, "True or False"),
    ],
)
def test_what_cannot_be_had(target, options, words):
    with pytest.raises(dofield.DofieldError, match=words):
        design_forward(target, **options)
