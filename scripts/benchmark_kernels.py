"""dofield's kernels beside their peers and the machine's limit. Run through benchmark.py."""

import functools
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import cv2
import diplib
import ducc0
import numpy as np
from reporting import medians, table
from scipy import fft, ndimage, signal

import dofield
from dofield.apply.kernels import thread_count

THREADS = thread_count(None)
DTYPES = ("float64", "float32")
CUBE = (256, 256, 256)
CASES = [(CUBE, half) for half in (4, 14, 26, 46, 79, 200)]
CASES += [((4096, 4096), half) for half in (4, 14, 46)] + [((2**24,), half) for half in (4, 72)]
NAMES = {3: "256³", 2: "4096²", 1: "2²⁴"}
PEERS = ("ndimage", "scipy.fft", "DIPlib", "ducc0", "OpenCV", "convolve", "oaconvolve")
Cases = dict[str, Callable[[], Any]]


def bell(half: int) -> dofield.Stencil:
    values = np.exp(-4 * (np.arange(half + 1) / half) ** 2)
    return dofield.Stencil(values / (2 * values.sum() - values[0]))


def synthetic(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    return np.random.default_rng(0).random(shape, dtype)


def by_ndimage(field: np.ndarray, stencil: dofield.Stencil, out: Any = None) -> np.ndarray:
    for axis in range(field.ndim):
        field = ndimage.correlate1d(field, stencil.weights, axis, out, mode="wrap")
    return field


def peers(field: np.ndarray, stencil: dofield.Stencil, out: np.ndarray) -> Cases:
    half, length, weights = stencil.half_width, field.shape[0], stencil.weights.astype(field.dtype)
    cases: Cases = {"ndimage": lambda: by_ndimage(field, stencil, out)}
    if field.ndim == 1:
        cases["convolve"] = lambda: np.convolve(field, weights, "same")
        cases["oaconvolve"] = lambda: signal.oaconvolve(field, weights, "same")
        return cases
    wrapped = np.bincount(np.arange(-half, half + 1) % length, weights, length).astype(field.dtype)
    line = fft.fft(wrapped).real
    response = functools.reduce(np.multiply.outer, [line] * field.ndim)[
        ..., : length // 2 + 1
    ].copy()

    def by_fft() -> np.ndarray:
        modes = fft.rfftn(field, workers=THREADS)
        modes *= response
        return fft.irfftn(modes, workers=THREADS, overwrite_x=True)

    def by_ducc() -> np.ndarray:
        for axis in range(field.ndim):
            ducc0.fft.convolve_axis(out if axis else field, out, axis, wrapped, nthreads=THREADS)
        return out

    kernel = diplib.OneDimensionalFilter(stencil.coefficients[::-1].tolist())
    kernel.symmetry = "even"
    image, into = diplib.Image(field, None), diplib.Image(out, None)

    def by_diplib() -> np.ndarray:
        diplib.SeparableConvolution(
            image, out=into, filter=[kernel], boundaryCondition=["periodic"]
        )
        return np.asarray(into)

    cases |= {"scipy.fft": by_fft, "DIPlib": by_diplib, "ducc0": by_ducc}
    if field.ndim == 2:
        cases["OpenCV"] = lambda: cv2.sepFilter2D(field, -1, weights, weights, dst=out)
    return cases


def checked(cases: Cases, half: int, out: np.ndarray) -> None:
    """Every result must agree with the first, which is scipy.ndimage's."""
    expected = None
    for name, case in cases.items():
        out[...] = 0
        result = case()
        expected = result.copy() if expected is None else expected
        # These have no periodic boundary.
        margin = half if name in ("OpenCV", "convolve", "oaconvolve") else 0
        inside = (slice(margin, -margin or None),) * result.ndim
        worst = np.abs(result[inside] - expected[inside]).max()
        if not worst < 200 * np.finfo(out.dtype).eps:
            raise SystemExit(f"{name} is wrong by {worst:.3g} at M = {half}")


def limits(field: np.ndarray, out: np.ndarray, pool: ThreadPoolExecutor) -> Cases:
    """A copy on every thread, and a matrix product of 2 × 1500³ flops."""
    parts = np.array_split(out, THREADS), np.array_split(field, THREADS)
    matrix = field.ravel()[: 1500**2].reshape(1500, 1500)
    return {"copy": lambda: list(pool.map(np.copyto, *parts)), "matmul": lambda: matrix @ matrix}


def measure() -> Iterator[tuple[tuple[int, ...], int, str, dict[str, float]]]:
    with ThreadPoolExecutor(THREADS) as pool:
        for dtype in DTYPES:
            for shape, half in CASES:
                field, stencil = synthetic(shape, dtype), bell(half)
                out = field.copy()
                cases = peers(field, stencil, out)
                cases["dofield"] = functools.partial(dofield.filter_field, field, stencil, out=out)
                checked(cases, half, out)
                bounds = limits(field, out, pool)
                # BLAS threads spin for a while after a product, which would slow the next case.
                cases = {
                    "matmul": bounds["matmul"],
                    "rest": functools.partial(time.sleep, 0.15),
                    **cases,
                    "copy": bounds["copy"],
                }
                cases["fresh"] = functools.partial(dofield.filter_field, field, stencil)
                times = medians(cases)
                flops = 2 * (2 * half + 1) * field.size * field.ndim
                times["limit"] = max(times["copy"], times["matmul"] * flops / (2 * 1500**3))
                yield shape, half, dtype, times


def _ms(seconds: float | None) -> str:
    return "" if seconds is None else f"{1e3 * seconds:.{0 if seconds > 0.1 else 1}f}"


def kernels_table(results: list[Any], brief: bool) -> str:
    shown = () if brief else ("fresh", *PEERS)
    header = [
        "field",
        "M",
        "type",
        "dofield",
        *(name.replace("fresh", "without `out`") for name in shown),
    ]
    rows = []
    for shape, half, dtype, times in results:
        fastest = min(times[name] for name in PEERS if name in times)
        ours = times["dofield"]
        rows.append(
            [NAMES[len(shape)], half, dtype, _ms(ours), *(_ms(times.get(name)) for name in shown)]
        )
        rows[-1] += [
            f"**{fastest / ours:.1f}×**",
            _ms(times["limit"]),
            f"{times['limit'] / ours:.0%}",
        ]
    return table([*header, "speed-up", "limit", "share"], rows)


def kernels_figure(results: list[Any]) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    for panel, dtype in zip(figure.subplots(1, 2, sharey=True), DTYPES, strict=True):
        cube = {
            half: times for shape, half, kind, times in results if (shape, kind) == (CUBE, dtype)
        }
        for name, style in {
            "dofield": "ko-",
            "limit": "k:",
            **dict.fromkeys(PEERS[:4], ".-"),
        }.items():
            panel.loglog(
                list(cube), [1e3 * times[name] for times in cube.values()], style, label=name
            )
        panel.set_xticks(list(cube), list(map(str, cube)))
        panel.set_xticks([], minor=True)
        panel.set(title=f"256³, periodic, {dtype}", xlabel="half-width M", ylabel="ms")
        panel.grid(alpha=0.3)
    panel.legend()
    return figure


def shapes_table() -> str:
    variants: dict[str, tuple[tuple[int, ...], dict[str, Any]]] = {
        "250×190×210": ((250, 190, 210), {}),
        "257³": ((257,) * 3, {}),
        "(176, 176, 176, 3), last axis skipped": ((176, 176, 176, 3), {"axes": (0, 1, 2)}),
        "Fortran order": (CUBE, {}),
        **{
            name: (CUBE, {"boundary": name})
            for name in ("reflect", "mirror", "nearest", "constant")
        },
        "512³": ((512,) * 3, {}),
        "640³": ((640,) * 3, {}),
    }
    rows, stencil = {name: [name] for name in variants}, bell(4)
    for dtype in DTYPES:
        cube = synthetic(CUBE, dtype)
        base = functools.partial(dofield.filter_field, cube, stencil, out=cube.copy())
        for name, (shape, options) in variants.items():
            field = (
                synthetic(shape, dtype).T if name == "Fortran order" else synthetic(shape, dtype)
            )
            case = functools.partial(
                dofield.filter_field, field, stencil, out=field.copy("K"), **options
            )
            corner = field[:24, :24, :24].astype(float)
            for axis in range(3):
                corner = ndimage.correlate1d(corner, stencil.weights, axis)
            np.testing.assert_allclose(
                case()[4:20, 4:20, 4:20], corner[4:20, 4:20, 4:20], rtol=1e-5
            )
            times = medians({"base": base, "case": case}, 15)
            rows[name].append(
                f"{times['case'] / math.prod(shape) * math.prod(CUBE) / times['base']:.2f}"
            )
    return table(["time per point over the periodic 256³, M = 4", *DTYPES], list(rows.values()))
