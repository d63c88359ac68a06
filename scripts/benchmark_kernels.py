"""dofield's kernels beside their peers and the machine's limit. Run through benchmark.py.

`measure` yields one plain row per case, with times in milliseconds. The limit is a copy of the
field on all threads, or for a strided result one read of it. No filter can beat either.
"""

import functools
import itertools
import timeit
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import cv2
import ducc0
import numpy as np
from reporting import medians, table
from scipy import ndimage, signal

import dofield
from dofield.apply.kernels import thread_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

THREADS = thread_count(None)
DTYPES = ("float64", "float32")
CUBE, BRICK, IMAGE, SIGNAL = (256, 256, 256), (200, 180, 250), (4096, 4096), (2**24,)
NAMES = {CUBE: "256³", BRICK: "200×180×250", IMAGE: "4096²", SIGNAL: "2²⁴"}
HALF_WIDTHS = {
    CUBE: (2, 4, 8, 14, 26, 46, 79, 200),
    BRICK: (4, 14, 26, 79),
    IMAGE: (4, 14, 46),
    SIGNAL: (4, 72),
}
ROUNDS = 11
Row = dict[str, Any]
Call = Callable[[], np.ndarray]


class Case(NamedTuple):
    """A periodic filter on every axis. The width of a stencil is its half-width M."""

    shape: tuple[int, ...]
    filter: str
    width: int
    stride: int = 1

    @property
    def applied(self) -> object:
        kinds = {"stencil": bell, "gaussian": dofield.Gaussian, "cutoff": dofield.Cutoff}
        return kinds[self.filter](self.width)

    def ring(self, length: int) -> np.ndarray:
        """The weights round a ring of points, from the definitions."""
        if self.filter == "stencil":
            return np.bincount(
                np.arange(-self.width, self.width + 1) % length, bell(self.width).weights, length
            )
        phase = 2 * np.pi * np.fft.rfftfreq(length) * self.width
        response = np.exp(-(phase**2) / 24) if self.filter == "gaussian" else phase <= np.pi
        return np.fft.irfft(response, length)


CASES = [
    *(Case(shape, "stencil", half) for shape, halves in HALF_WIDTHS.items() for half in halves),
    *(
        Case(shape, *exact)
        for shape in (CUBE, BRICK)
        for exact in (("gaussian", 16), ("cutoff", 7))
    ),
    *(Case(CUBE, "gaussian", width, width // 2) for width in (8, 12, 16, 32)),
]


def bell(half: int) -> dofield.Stencil:
    values = np.exp(-4 * (np.arange(half + 1) / half) ** 2)
    return dofield.Stencil(values / (2 * values.sum() - values[0]))


def synthetic(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    return np.random.default_rng(0).random(shape, dtype)


def by_ndimage(field: np.ndarray, stencil: dofield.Stencil, out: Any = None) -> np.ndarray:
    for axis in range(field.ndim):
        field = ndimage.correlate1d(field, stencil.weights, axis, out, mode="wrap")
    return field


def by_ducc(field: np.ndarray, rings: list[np.ndarray], out: np.ndarray, stride: int) -> np.ndarray:
    for axis, ring in enumerate(rings):
        ducc0.fft.convolve_axis(out if axis else field, out, axis, ring, nthreads=THREADS)
    return out[(slice(None, None, stride),) * out.ndim]


def peer_for(case: Case, field: np.ndarray, out: np.ndarray) -> tuple[str, Call]:
    """The fastest library that we know for the case. Only ducc0 has a periodic boundary."""
    if field.ndim == 3:
        rings = [case.ring(length).astype(field.dtype) for length in field.shape]
        return "ducc0", functools.partial(by_ducc, field, rings, out, case.stride)
    weights = bell(case.width).weights.astype(field.dtype)
    if field.ndim == 1:
        if case.width < 30:
            return "numpy.convolve", lambda: np.convolve(field, weights, "same")
        return "oaconvolve", lambda: signal.oaconvolve(field, weights, "same")
    if case.width < 30:
        return "OpenCV", lambda: cv2.sepFilter2D(field, -1, weights, weights, dst=out)
    return "ducc0", functools.partial(
        by_ducc, field, [case.ring(len(field)).astype(field.dtype)] * 2, out, 1
    )


def check(result: np.ndarray, expected: np.ndarray, margin: int, label: object) -> None:
    inside = (slice(margin, -margin or None),) * result.ndim
    worst = np.abs(result[inside] - expected[inside]).max()
    if not worst < 200 * np.finfo(result.dtype).eps:
        raise SystemExit(f"dofield and its peer differ by {worst:.3g} on {label}")


def limit(field: np.ndarray, out: np.ndarray, strided: bool) -> float:
    """The best time for a copy or a read, on all threads."""
    parts = np.array_split(out, THREADS), np.array_split(field, THREADS)
    work = (lambda _, part: part.max()) if strided else np.copyto
    with ThreadPoolExecutor(THREADS) as pool:
        return min(timeit.repeat(lambda: list(pool.map(work, *parts)), number=1, repeat=ROUNDS))


def timed(case: Case, dtype: str, ours: Call, peer: tuple[str, Call], least: float) -> Row:
    times = medians({"dofield": ours, "peer": peer[1]}, ROUNDS)
    return {
        "field": NAMES[case.shape],
        "type": dtype,
        "filter": case.filter,
        "width": case.width,
        "stride": case.stride,
        "dofield_ms": round(1e3 * times["dofield"], 2),
        "peer": peer[0],
        "peer_ms": round(1e3 * times["peer"], 2),
        "speed_up": round(times["peer"] / times["dofield"], 2),
        "limit_ms": round(1e3 * least, 2),
        "share_of_limit": round(least / times["dofield"], 3),
    }


def beside_peer(case: Case, field: np.ndarray, spare: np.ndarray) -> Row:
    out = field[(slice(None, None, case.stride),) * field.ndim].copy()
    ours = functools.partial(dofield.filter_field, field, case.applied, stride=case.stride, out=out)
    name, peer = peer_for(case, field, spare)
    check(ours(), peer(), 0 if name == "ducc0" else case.width, case)
    return timed(case, field.dtype.name, ours, (name, peer), limit(field, spare, case.stride > 1))


def stretched(field: np.ndarray, out: np.ndarray) -> Row:
    """A top-hat with walls on a stretched y, beside one of 29 weights on a uniform grid."""
    y = np.tanh(np.linspace(-1, 1, field.shape[1]))
    width = 33 * np.diff(y).min()  # No row has more than 29 weights.
    filters = [dofield.TopHat(29), dofield.TopHat(width), dofield.TopHat(29)]
    grid = {"spacing": [1.0, y, 1.0], "boundary": ["periodic", "wall", "periodic"]}
    ours = functools.partial(dofield.filter_field, field, filters, out=out, **grid)
    wall = ndimage.uniform_filter(field[:, 0].astype(float), 29, mode="wrap")
    check(ours()[:, 0], wall, 0, "the wall of a stretched grid")
    uniform = functools.partial(dofield.filter_field, field, dofield.TopHat(29), out=out)
    case = Case(CUBE, "stretched tophat", 29)
    return timed(
        case, field.dtype.name, ours, ("dofield, uniform", uniform), limit(field, out, False)
    )


def measure() -> Iterator[Row]:
    for dtype, shape in itertools.product(DTYPES, NAMES):
        field = synthetic(shape, dtype)
        spare = field.copy()
        yield from (beside_peer(case, field, spare) for case in CASES if case.shape == shape)
        if shape == CUBE:
            yield stretched(field, spare)


def kernels_table(rows: list[Row]) -> str:
    """One line per case, with float64 / float32 in each cell."""
    cases: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        name = (
            f"M = {row['width']}"
            if row["filter"] == "stencil"
            else f"{row['filter']}:{row['width']}"
        )
        cases.setdefault((row["field"], name, row["stride"], row["peer"]), []).append(row)
    columns = {
        "peer_ms": "{:.0f}",
        "dofield_ms": "{:.1f}",
        "speed_up": "**{:.1f}×**",
        "share_of_limit": "{:.0%}",
    }
    lines = [
        [
            *case,
            *(" / ".join(form.format(row[key]) for row in both) for key, form in columns.items()),
        ]
        for case, both in cases.items()
    ]
    header = [
        "field",
        "filter",
        "stride",
        "peer",
        "peer, ms",
        "dofield, ms",
        "speed-up",
        "share of the limit",
    ]
    return table(header, lines)


def kernels_figure(rows: list[Row]) -> "Figure":
    """Speed-up over ducc0 against width, on the periodic cube."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    full, thinned = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    cube = [row for row in rows if (row["field"], row["peer"]) == (NAMES[CUBE], "ducc0")]
    panels = (
        (
            full,
            [row for row in cube if row["filter"] == "stencil"],
            "Every point",
            "half-width M of the stencil",
        ),
        (
            thinned,
            [row for row in cube if row["stride"] > 1],
            "Stride of half the width",
            "width of the exact Gaussian",
        ),
    )
    for panel, chosen, title, label in panels:
        for dtype, marker in zip(DTYPES, "os", strict=True):
            points = [(row["width"], row["speed_up"]) for row in chosen if row["type"] == dtype]
            panel.plot(*zip(*points, strict=True), marker=marker, label=dtype)
        widths = sorted({row["width"] for row in chosen})
        panel.axhline(1, color="black", linestyle=":", label="ducc0")
        panel.set(xscale="log", title=title, xlabel=f"{label}, in cells")
        panel.set_xticks(widths, list(map(str, widths)))
        panel.minorticks_off()
        panel.grid(alpha=0.3)
    full.set(ylabel="speed-up over ducc0", ylim=(0, None))
    full.legend(title=f"periodic {NAMES[CUBE]}")
    return figure


def shapes_table() -> str:
    """What other shapes, layouts and boundaries cost."""
    variants: dict[str, tuple[tuple[int, ...], dict[str, Any]]] = {
        "257³": ((257,) * 3, {}),
        "(176, 176, 176, 3), last axis skipped": ((176, 176, 176, 3), {"axes": (0, 1, 2)}),
        "Fortran order": (CUBE, {}),
        **{name: (CUBE, {"boundary": name}) for name in ("reflect", "mirror", "nearest", "wall")},
        "512³": ((512,) * 3, {}),
    }
    lines, cube = [], synthetic(CUBE, "float32")
    for name, (shape, options) in variants.items():
        field = (
            synthetic(shape, "float32").T
            if name == "Fortran order"
            else synthetic(shape, "float32")
        )
        out, line = field.copy("K"), [name]
        for half in 4, 46:
            base = functools.partial(dofield.filter_field, cube, bell(half), out=cube.copy())
            case = functools.partial(dofield.filter_field, field, bell(half), out=out, **options)
            expected = field[: 2 * half + 1, : 2 * half + 1, : 2 * half + 1].astype(float)
            for _ in range(3):
                expected = np.tensordot(bell(half).weights, expected, 1)
            np.testing.assert_allclose(case()[half, half, half], expected, rtol=1e-5)
            times = medians({"base": base, "case": case}, ROUNDS)
            line.append(f"{times['case'] / field.size / (times['base'] / cube.size):.2f}")
        lines.append(line)
    return table(["float32: time per point over the periodic 256³", "M = 4", "M = 46"], lines)
