"""Designs against exact solves of the same problems, and against scipy's own designers.

The problems with numbers written out are those of the pyDOF paper. Their coefficients, errors and
ripples are not the paper's, but come from solves that were made apart from dofield.
docs/method.md compares them with the paper's.
"""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from reference import response
from scipy import optimize, signal

from dofield import (
    Band,
    Box,
    Butterworth,
    Gaussian,
    Helmholtz,
    Implicit,
    InfeasibleDesign,
    Sharp,
    Stencil,
    Tabulated,
    design_forward,
    design_inverse,
)

PI = math.pi
FINE, SAMPLES = np.linspace(0, PI, 100_001), np.linspace(0, PI, 512)
MULTI_BAND = Sharp(np.array([3, 5, 11, 13]) * PI / 16, passes_zero=False)


def test_gaussian_of_width_4(gauss):
    np.testing.assert_allclose(
        gauss.coefficients, [0.34540689, 0.23756223, 0.07701762, 0.01190560, 0.00081111], atol=5e-9
    )
    assert gauss.error == pytest.approx(2.1253e-8, rel=1e-4)
    free = design_forward(Gaussian(4), fix_one=(), zero_to_one=False)
    assert free.error == pytest.approx(1.9905e-8, rel=1e-4)


@pytest.mark.parametrize(
    ("order", "paper_half", "error", "overshoot", "half", "shortest_error"),
    [
        (50, 9, 6.43e-7, 0.113, 7, 4.43e-6),
        (500, 14, 1.51e-7, 0.062, 12, 6.47e-6),
        (5000, 26, 1.15e-7, 0.112, 19, 9.28e-6),
    ],
)
def test_its_inverses(gauss, order, paper_half, error, overshoot, half, shortest_error):
    options = {"monotone": "increasing", "max_gain": math.inf}
    fixed = design_inverse(gauss, order, half_width=paper_half, **options)
    assert fixed.error == pytest.approx(error, rel=5e-3)
    assert 100 * (max(response(fixed, SAMPLES) * response(gauss, SAMPLES)) - 1) == pytest.approx(
        overshoot, abs=1e-3
    )
    shortest = design_inverse(gauss, order, **options)
    assert (shortest.half_width, shortest.error) == (half, pytest.approx(shortest_error, rel=2e-3))
    default, g = design_inverse(gauss, order), response(gauss, FINE)
    assert default.half_width == half
    assert response(default, FINE).max() <= ((1 - (1 - g) ** (order + 1)) / g).max() + 1e-8


def test_implicit_filter():
    forward = design_forward(Implicit(-0.49), tol=1e-8, fix_zero=[PI])
    assert (forward.half_width, design_inverse(forward, 50, monotone="increasing").half_width) == (
        39,
        6,
    )


def bands_of(target, half):
    gap = (0.1 if half == 36 else 0.05) * PI / 2
    ends = [0, *(edge + side for edge in target.edges for side in (-gap, gap)), PI]
    return [(a, b, float(target((a + b) / 2))) for a, b in zip(ends[::2], ends[1::2], strict=True)]


def sharp(target, half, ripple, widths=None, **options):
    bounds = [
        Band(a, b, level - ripple, level + ripple)
        for a, b, level in bands_of(target, widths or half)
    ]
    zeros = [PI] if target.passes_zero else [0, PI]
    return design_forward(target, half_width=half, bounds=bounds, fix_zero=zeros, **options)


def ripple_of(stencil, bands):
    return max(
        np.abs(response(stencil, np.linspace(a, b, 40001)) - level).max() for a, b, level in bands
    )


def smallest_ripple(caught):
    return float(re.search(r"smallest ripple at \d+ points is ([\d.e-]+);", str(caught.value))[1])


@pytest.mark.parametrize(
    ("target", "half", "ripple", "error", "true_ripple", "least"),
    [
        (Sharp(PI / 2), 36, 5e-4, None, 5.08e-4, 6.378e-4),
        (Sharp(PI / 2), 72, 5e-4, 2.4005e-3, 1.25e-3, 5.988e-4),
        (MULTI_BAND, 36, 3e-4, 1.9391e-2, 5.8e-4, 3.151e-4),
        (MULTI_BAND, 72, 5e-4, 9.6516e-3, 2.4e-3, 5.791e-4),
    ],
)
def test_the_papers_sharp_filters(target, half, ripple, error, true_ripple, least):
    bands = bands_of(target, half)
    if error is None:
        with pytest.raises(InfeasibleDesign) as caught:
            sharp(target, half, ripple, enforce="samples")
        assert smallest_ripple(caught) == pytest.approx(true_ripple, rel=3e-3)
    else:
        sampled = sharp(target, half, ripple, enforce="samples")
        assert sampled.error == pytest.approx(error, rel=1e-4)
        assert ripple_of(sampled, bands) == pytest.approx(true_ripple, rel=0.02)
        assert max(sampled.record["check"].values()) == pytest.approx(
            ripple_of(sampled, bands) - ripple, rel=1e-3
        )
    with pytest.raises(InfeasibleDesign, match="bounds") as caught:
        sharp(target, half, ripple)
    assert smallest_ripple(caught) == pytest.approx(least, rel=4e-3)
    # The advice must work.
    for reachable in 6.5e-4, smallest_ripple(caught):
        assert ripple_of(sharp(target, half, reachable), bands) <= reachable + 1e-9
    enough = int(re.search(r"half_width=(\d+)", str(caught.value))[1])
    assert ripple_of(sharp(target, enough, ripple, half), bands) <= ripple + 1e-9
    assert sharp(target, None, ripple, half, tol=1).half_width == enough


@pytest.mark.parametrize(("half", "gap"), [(10, 0.2), (36, 0.1), (150, 0.05), (300, 0.02)])
def test_max_metric_matches_or_beats_remez(half, gap):
    stop, start = (0.5 - gap / 2) * PI, (0.5 + gap / 2) * PI
    ours = design_forward(
        Sharp(PI / 2),
        half_width=half,
        metric="max",
        fix_one=(),
        weight=lambda kh: (kh <= stop) + 3.0 * (kh >= start),
    )
    theirs = Stencil(
        signal.remez(2 * half + 1, [0, stop, start, PI], [1, 0], weight=[1, 3], fs=2 * PI)[half:]
    )
    worst = [
        max(ripple_of(s, [(0, stop, 1)]), 3 * ripple_of(s, [(start, PI, 0)]))
        for s in (ours, theirs)
    ]
    assert worst[0] <= worst[1]
    assert ours.error == pytest.approx(worst[0], rel=2e-3)


@pytest.mark.parametrize("smoothing", [0, 0.01])
@pytest.mark.parametrize("metric", ["squared", "absolute", "max"])
def test_metrics_and_smoothing_reach_the_optimum(metric, smoothing):
    lags, wanted = np.arange(6), Helmholtz(2)(SAMPLES)
    values = np.cos(np.outer(SAMPLES, lags)) * np.where(lags, 2, 1)
    slopes = -2 * lags * np.sin(np.outer(SAMPLES, lags))
    size = {
        "squared": lambda e: np.mean(e**2),
        "absolute": lambda e: np.mean(abs(e)),
        "max": lambda e: abs(e).max(),
    }[metric]
    rows, goal = np.vstack([values, slopes]), np.r_[wanted, wanted * 0]
    if metric == "squared":
        scale = np.repeat([1, smoothing**0.5], 512)
        best = np.linalg.lstsq(rows * scale[:, None], goal * scale)[0]
    else:
        slack = np.eye(1024) if metric == "absolute" else np.repeat(np.eye(2), 512, axis=0)
        costs = np.r_[lags * 0, np.repeat([1, smoothing], slack.shape[1] // 2)]
        best = optimize.linprog(
            costs,
            np.block([[rows, -slack], [-rows, -slack]]),
            np.r_[goal, -goal],
            bounds=(None, None),
        ).x[:6]
    ours = design_forward(
        Helmholtz(2),
        half_width=5,
        metric=metric,
        smoothing=smoothing,
        fix_one=(),
        zero_to_one=False,
    )
    totals = [
        size(values @ g - wanted) + smoothing * size(slopes @ g) for g in (ours.coefficients, best)
    ]
    assert totals[0] == pytest.approx(totals[1], rel=1e-3)
    assert ours.error == pytest.approx(size(values @ ours.coefficients - wanted), rel=1e-3)


def test_constrained_optimum_against_slsqp():
    kh = np.linspace(0, PI, 2001)
    ours = design_forward(Box(5), half_width=6, positive=True, fix_zero=[2.0])
    theirs = optimize.minimize(
        lambda g: np.mean((response(Stencil(g), SAMPLES) - Box(5)(SAMPLES)) ** 2),
        np.zeros(7),
        method="SLSQP",
        tol=1e-14,
        constraints=[
            {"type": "ineq", "fun": lambda g: response(Stencil(g), np.r_[kh, 2 - 1e-4, 2 + 1e-4])},
            {"type": "eq", "fun": lambda g: response(Stencil(g), np.array([0, 2])) - [1, 0]},
        ],
    )
    assert ours.error == pytest.approx(theirs.fun, rel=1e-3)


WAVENUMBERS = st.integers(0, 32).map(lambda n: n * PI / 32)
TARGETS = st.one_of(
    st.floats(1, 20).map(Gaussian),
    st.floats(0.2, 4).map(Helmholtz),
    st.floats(-0.45, 0.45).map(Implicit),
    st.floats(1, 9).map(Box),
    st.builds(Butterworth, st.integers(1, 8), st.floats(0.3, 3)),
    st.builds(
        Sharp,
        st.sets(st.integers(1, 30), min_size=1, max_size=3).map(lambda e: np.array(sorted(e)) / 10),
        st.booleans(),
    ),
)


@st.composite
def requests(draw):
    target, bounds = draw(TARGETS), []
    for _ in range(draw(st.integers(0, 2))):
        start, stop = sorted(draw(st.tuples(WAVENUMBERS, WAVENUMBERS)))
        values, margin = (
            target(np.linspace(start, stop, 9)),
            draw(st.sampled_from([0.1, 1e-2, 1e-4])),
        )
        bounds.append(
            Band(
                start,
                stop,
                values.min() - margin,
                draw(st.sampled_from([None, values.max() + margin, values.min()])),
            )
        )
    return target, {
        "half_width": draw(st.integers(0, 24)),
        "metric": draw(st.sampled_from(["squared", "squared", "absolute", "max"])),
        "smoothing": draw(st.sampled_from([0, 0, 1e-3])),
        "fix_one": draw(st.sampled_from([[], [0.0], [0.0, 0.2]])),
        "fix_zero": draw(st.sampled_from([[], [], [PI], [2.5]])),
        "bounds": bounds,
        "positive": draw(st.booleans()),
        "zero_to_one": draw(st.booleans()),
        "monotone": draw(st.sampled_from([None, None, "decreasing", "increasing"])),
    }


def assert_holds(
    stencil,
    fix_one=(),
    fix_zero=(),
    bounds=(),
    positive=False,
    zero_to_one=False,
    monotone=None,
    **_,
):
    values = response(stencil, FINE)
    assert all(abs(response(stencil, kh) - 1) <= 1e-9 for kh in fix_one)
    assert all(abs(response(stencil, kh)) <= 1e-9 for kh in fix_zero)
    for band in bounds:
        inside = response(stencil, np.linspace(band.start, band.stop, 20001))
        assert inside.min() >= band.lower - 1e-9 and (
            band.upper is None or inside.max() <= band.upper + 1e-9
        )
    assert not (positive or zero_to_one) or values.min() >= -1e-9
    assert not zero_to_one or values.max() <= 1 + 1e-9
    if monotone:
        rising = values if monotone == "increasing" else -values
        assert (np.maximum.accumulate(rising) - rising).max() <= 1e-9


@settings(max_examples=120)
@given(requests())
def test_a_design_holds_everywhere_or_is_refused(request):
    target, options = request
    try:
        stencil = design_forward(target, **options)
    except InfeasibleDesign as refusal:
        assert re.search("fix_|bounds|monotone|positive|zero_to_one", str(refusal))
    else:
        assert_holds(stencil, **options)


@settings(max_examples=40)
@given(
    st.floats(1, 12),
    st.sampled_from([0, 1, 7, 300]),
    st.floats(0.2, 1.9),
    st.sampled_from(["discrete", "continuous"]),
    st.sampled_from([None, "increasing"]),
    st.integers(2, 30),
)
def test_an_inverse_holds_and_reports_its_error(width, order, relaxation, basis, monotone, half):
    forward = design_forward(Gaussian(width))
    inverse = design_inverse(
        forward, order, relaxation=relaxation, basis=basis, monotone=monotone, half_width=half
    )
    assert_holds(inverse, fix_one=[0], monotone=monotone)
    assert np.abs(response(inverse, FINE)).max() <= 1 + relaxation * order + 1e-9
    kh = np.linspace(0, PI, inverse.record["samples"])
    g = response(forward, kh) if basis == "discrete" else Gaussian(width)(kh)
    misfit = (
        response(inverse, kh) * response(forward, kh) - 1 + (1 - relaxation * g) ** order * (1 - g)
    )
    assert inverse.error == pytest.approx(np.mean(misfit**2), rel=1e-6, abs=1e-20)


@pytest.mark.parametrize("width", [1, 1.5, 2, 3, 5, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])
def test_gaussians_design_on_default_options(width):
    forward = design_forward(Gaussian(width))
    inverse = design_inverse(forward, 50)
    assert_holds(forward, fix_one=[0], zero_to_one=True)
    assert_holds(inverse, fix_one=[0], bounds=[Band(0, PI, -51, 51)])
    assert np.mean((response(forward, SAMPLES) - Gaussian(width)(SAMPLES)) ** 2) <= 1e-6
    assert (
        inverse.error <= 1e-5 < design_inverse(forward, 50, half_width=inverse.half_width - 1).error
    )
    assert design_forward(Gaussian(width), half_width=forward.half_width - 1).error > 1e-6


def test_a_narrow_target_does_not_slip_between_samples():
    def spike(kh):
        return np.exp(-(((kh - 1.0) / 0.05) ** 2))

    stencil = design_forward(spike, samples=8, tol=1e-5)
    assert np.mean((response(stencil, FINE) - spike(FINE)) ** 2) < 1.5e-5
    with pytest.raises(InfeasibleDesign):
        design_forward(Sharp([1.0, 1.001], passes_zero=False))


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        (Sharp(1), {}, "best error found is"),
        (Sharp(1), {"metric": "max"}, "best error found is"),
        (Gaussian(4), {"bounds": [Band(1, 2, 0.9, 1)]}, "constraints alone"),
        (Gaussian(4), {"monotone": "increasing"}, "constraints alone"),
        (Gaussian(4), {"fix_zero": [0]}, r"fix_one at 0 \(a default\) and fix_zero at 0"),
        (
            Box(4),
            {"fix_zero": [1], "fix_one": [2], "monotone": "decreasing"},
            "any width.*monotone",
        ),
        (Box(4), {"fix_zero": [1, 2, 3], "half_width": 2}, "need 7 points"),
    ],
)
def test_impossible_requests(target, options, words):
    with pytest.raises(InfeasibleDesign, match=words):
        design_forward(target, **options)


@pytest.mark.parametrize("width", [{}, {"half_width": 3}])
def test_a_response_held_flat_is_named_and_ends_the_search(width):
    options = {"fix_one": [0, 0.5], "fix_zero": [0.6], "monotone": "decreasing", "tol": 1}
    with pytest.raises(InfeasibleDesign, match=r"more than 321 points.*flat from 0π to 0\.1592π"):
        design_forward(Gaussian(4), **options, **width)


def test_a_refusal_speaks_only_of_the_widths_that_were_tried():
    # The bounds are too far from the target for tol, and too steep for 33 points.
    options = {"bounds": [Band(0, 1, 0.99, 1), Band(1.3, PI, 0, 0.01)]}
    with pytest.raises(InfeasibleDesign, match=r"no stencil up to half-width \d\d holds them"):
        design_forward(Gaussian(4), **options)
    assert_holds(design_forward(Gaussian(4), half_width=60, **options), **options)


def test_a_diverging_iteration_is_refused(gauss):
    with pytest.raises(InfeasibleDesign, match=r"diverges at kh = \d"):
        design_inverse(design_forward(Gaussian(8), zero_to_one=False), 50)
    with pytest.raises(InfeasibleDesign, match=r"kh = 0\.0000.*\n.*at most 2"):
        design_inverse(gauss, 5, relaxation=2.5)


@pytest.mark.parametrize(
    "target",
    [
        Gaussian(4),
        Helmholtz(2),
        Implicit(-0.3),
        Butterworth(3, 1),
        Box(4),
        Tabulated([0, 1, PI], [1, 0.8, 0]),
    ],
)
def test_targets_are_half_at_their_cutoff(target):
    assert (target(0), target(target.cutoff)) == pytest.approx((1, 0.5))


def test_other_targets():
    assert Sharp([1, 2], passes_zero=False)([0.5, 1.5, 2.5]).tolist() == [0, 1, 0]
    assert design_forward(lambda kh: math.cos(kh / 2) ** 2).coefficients == pytest.approx(
        [0.5, 0.25]
    )
    assert design_forward(lambda kh: 2).coefficients == pytest.approx([2])


@pytest.mark.parametrize(
    "call",
    [
        lambda: Gaussian(0),
        lambda: Gaussian(math.nan),
        lambda: Gaussian("4"),
        lambda: Implicit(0.5),
        lambda: Sharp([2, 1]),
        lambda: Sharp(1, 2),
        lambda: Butterworth(2, 4),
        lambda: Band(2, 1, 0, 1),
        lambda: design_forward(Gaussian),
        lambda: design_forward(lambda kh: np.sin(kh) / kh),
        lambda: design_forward(lambda kh: np.exp(1j * kh)),
        lambda: design_forward(Gaussian(4), half_width=2000),
        lambda: design_forward(Gaussian(4), metric="sqared"),
        lambda: design_forward(Gaussian(4), weight=lambda kh: kh - 1),
        lambda: design_forward(Gaussian(4), weight=lambda kh: 0),
        lambda: design_forward(Gaussian(4), fix_zero=[4]),
        lambda: design_forward(Gaussian(4), tol=0),
        lambda: design_inverse(Gaussian(4), 5),
        lambda: design_inverse(Stencil([0.5, 0.25]), -1),
        lambda: design_inverse(Stencil([0.5, 0.25]), 5, basis="continuous"),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(ValueError, match=r"\.\n.+\.$"):
        call()
