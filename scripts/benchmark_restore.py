"""The Wiener and adaptive methods beside scikit-image's Wiener filter. Run through benchmark.py."""

import tracemalloc
import warnings

import numpy as np
from reporting import medians, table
from scipy import ndimage
from skimage import data, restoration

import dofield

SIGMA = 1.5
WEIGHTS = np.trim_zeros(ndimage.gaussian_filter1d(np.eye(41)[20], SIGMA))
STENCIL = dofield.Stencil.from_weights(WEIGHTS)
CASES = ("wiener", "periodic"), ("adaptive", "periodic"), ("adaptive", "open")


def _rows(side: int) -> list[list[str]]:
    original = np.pad(data.camera(), (0, side - 512), "symmetric").astype(float)
    blurred = np.rint(ndimage.gaussian_filter(original, SIGMA, mode="wrap")).astype("u1")
    as_float, psf = blurred.astype(float), np.outer(WEIGHTS, WEIGHTS)

    def ours(method: str, boundary: str) -> np.ndarray:
        return dofield.reconstruct(blurred, STENCIL, method=method, boundary=boundary)

    peaks = {}
    for case in CASES:
        ours(*case)  # Compiles.
        tracemalloc.start()
        result = ours(*case)
        peaks[case] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert np.std(result - original) < 0.7 * np.std(blurred - original)
    calls = {str(case): lambda case=case: ours(*case) for case in CASES}
    calls["theirs"] = lambda: restoration.wiener(as_float, psf, 0.003, clip=False)
    times = medians(calls, 5)
    return [
        [
            f"{side}²",
            ", ".join(case),
            f"{times[str(case)]:.2f}",
            f"{1e9 * times[str(case)] / side**2:.0f}",
            f"{peaks[case] / side**2:.0f}",
            f"**{times[str(case)] / times['theirs']:.1f}**",
        ]
        for case in CASES
    ]


def restore_table(sides: tuple[int, ...] = (1024, 2048, 4096)) -> str:
    """Time and memory on a synthetic mosaic of one 8-bit photograph, fit included."""
    with warnings.catch_warnings(action="ignore", category=dofield.DofieldWarning):
        rows = [row for side in sides for row in _rows(side)]
    header = "picture", "method", "seconds", "ns per pixel", "bytes per pixel"
    return table([*header, "calls of `skimage.restoration.wiener`"], rows)
