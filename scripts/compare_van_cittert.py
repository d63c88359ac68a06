"""Compare dofield's ways to undo a filter with each other, and with scikit-image's deconvolutions.

    python scripts/compare_van_cittert.py [FOLDER] [--only TABLE] [--write]

scikit-image's Wiener filter and Richardson–Lucy are tuned against the original, which a user does
not have. dofield's methods are not.
"""

import argparse
import functools
import itertools
import json
import warnings
from pathlib import Path

import h5py
import numpy as np
import picture_tables
from matplotlib.figure import Figure
from pictures import best_balance, psnr, wiener
from reporting import DOCS, publish, table
from skimage import data, restoration

import dofield
from dofield.axis_filters import axis_filters
from dofield.jobs import Comparison
from dofield.plots import plot_comparison, show_planes
from dofield.restore import FITTED_METHODS, ORDERS, Inversion

PICTURES = ("camera", "coins", "moon", "text", "brick", "page", "clock")
WIDTHS = (3, 4, 8)
STORAGE = {
    "8-bit": (1, 0),
    "16-bit": (257, 0),
    "float32": (0, 0),
    "noise 0.1": (0, 0.1),
    "noise 2": (0, 2),
}
design = functools.cache(lambda width: dofield.design_forward(dofield.Gaussian(width)))


def spread(width: int) -> np.ndarray:
    return np.outer(design(width).weights, design(width).weights)


def sample() -> np.ndarray:
    with h5py.File(DOCS.parent / "data" / "turbulence.h5") as file:
        return file["u"][()]


def stored(
    original: np.ndarray, width: int, storage: str, boundary: str = "periodic"
) -> tuple[np.ndarray, int]:
    """The blurred picture as a file would hold it, and the value of one grey level there."""
    level, noise = STORAGE[storage]
    blurred = dofield.filter_field(original, design(width), boundary=boundary)
    if level:
        whole = np.clip(np.rint(blurred * level), 0, 255 * level)
        return whole.astype("u1" if level == 1 else "u2"), level
    return (blurred + noise * np.random.default_rng(0).normal(size=blurred.shape)).astype("f4"), 1


def richardson_lucy(image: np.ndarray, width: int, steps: int) -> np.ndarray:
    # It pads with zeros, so give it the periodic margin that the other methods have.
    psf, margin = spread(width), 6 * width
    padded = np.pad(image / 255, margin, "wrap")
    result = restoration.richardson_lucy(padded, psf, steps, clip=False)
    return 255 * result[margin:-margin, margin:-margin]


def best_steps(image: np.ndarray, original: np.ndarray, width: int) -> tuple[float, int]:
    """The best PSNR of `richardson_lucy`, and the number of steps that gives it."""
    best, steps = -np.inf, 1
    for trial in 2, 5, 10, 20, 40, 80, 160, 320, 640, 1280:
        if (found := psnr(richardson_lucy(image, width, trial), original)) < best:
            break
        best, steps = found, trial
    return best, steps


def compare(name: str, original: np.ndarray, orders: list[int | str], folder: Path) -> str:
    filters = axis_filters(original.shape, design(4))
    is_image = original.dtype == np.uint8
    comparison = Comparison(
        original.astype(float) if is_image else original, filters, original.dtype
    )
    comparison.add_orders(orders, Inversion())
    comparison.add_fitted()
    if is_image:
        image, weights = comparison.filtered, spread(4)
        (_, balance), (_, steps) = (
            best_balance(image, original, weights),
            best_steps(image, original, 4),
        )
        comparison.add("tuned Wiener", None, 0, lambda: wiener(image, weights, balance))
        comparison.add(
            "Richardson–Lucy", steps, 2 * steps, lambda: richardson_lucy(image, 4, steps)
        )
    (folder / f"compare-{name}.json").write_text(
        json.dumps([row._asdict() for row in comparison.rows], indent=1)
    )
    plot_comparison(comparison, folder / f"compare-{name}.png", "gray" if is_image else "RdBu_r")
    return f"```text\n{comparison.table()}\n```"


def against_scikit_image() -> str:
    rows = []
    for width, name in itertools.product(WIDTHS, PICTURES):
        original = getattr(data, name)().astype(float)
        image, _ = stored(original, width, "8-bit")
        choices = [{}, {"reblur": True}, *({"method": method} for method in FITTED_METHODS)]
        ours = [dofield.reconstruct(image, design(width), **choice) for choice in choices]
        values = [psnr(result, original) for result in (image, *ours)]
        values += best_balance(image, original, spread(width))[:1]
        values += best_steps(image, original, width)[:1]
        rows.append([width, name, *(f"{value:.1f}" for value in values)])
    methods = "direct", "reblur", *FITTED_METHODS, "tuned Wiener", "tuned Richardson–Lucy"
    return table(["width", "picture", "blurred", *methods], rows)


def on_turbulence() -> str:
    rows, original = [], sample().astype(float)
    for dtype, width in itertools.product(("float32", "float64"), (2, 4, 8, 16)):
        filtered = dofield.filter_field(original.astype(dtype), design(width))
        ours = [
            dofield.reconstruct(filtered, design(width), method=m)
            for m in ("direct", *FITTED_METHODS)
        ]
        errors = [np.linalg.norm(result - original) for result in (filtered, *ours)]
        line = design(width).response(2 * np.pi * np.fft.fftfreq(len(original)))
        response = functools.reduce(np.multiply.outer, [line] * 3)
        given, wanted = (np.fft.fftn(u.astype(float), norm="ortho") for u in (filtered, original))
        gains = (response / (response**2 + weight) for weight in np.logspace(-36, -4, 129))
        errors.append(min(np.linalg.norm(gain * given - wanted) for gain in gains))
        scale = original.std() * original.size**0.5
        rows.append([dtype, width, *(f"{error / scale:.1e}" for error in errors)])
    return table(["type", "width", "filtered", "direct", *FITTED_METHODS, "tuned Tikhonov"], rows)


def against_fixed_orders() -> str:
    rows = []
    for storage in STORAGE:
        rows.append([storage])
        for width in WIDTHS:
            losses, gains = [], []
            for name, boundary in ((n, b) for n in PICTURES for b in ("periodic", "reflect")):
                original = getattr(data, name)().astype(float)
                image, level = stored(original, width, storage, boundary)
                restore = functools.partial(
                    dofield.reconstruct, image, design(width), boundary=boundary
                )
                fixed = []
                for order in ORDERS:
                    fixed.append(psnr(restore(order=order, noise=0) / level, original))
                    if fixed[-1] < max(fixed) - 10:
                        break
                auto = psnr(restore() / level, original)
                losses.append(max(fixed) - auto)
                gains.append(auto - fixed[0])
            rows[-1].append(f"{max(losses):.2f} / {min(gains):+.1f}")
    return table(["stored as", *(f"width {width}" for width in WIDTHS)], rows)


def picture(path: Path) -> None:
    original, options = data.astronaut()[20:276, 100:356], {"axes": (0, 1), "boundary": "reflect"}
    blurred = np.rint(dofield.filter_field(original, design(6), **options)).astype("u1")
    restore = functools.partial(dofield.reconstruct, blurred, design(6), **options)
    stages = {
        "filtered, saved at 8 bits": blurred / 1,
        "direct: the quickest": restore(),
        "adaptive: the best for pictures": restore(method="adaptive"),
    }
    titled = {f"{title}\n{psnr(image, original):.1f} dB": image for title, image in stages.items()}
    figure = Figure(figsize=(10.8, 3.4), layout="constrained")
    show_planes(figure.subplots(1, 4), {"original": original / 1, **titled}, (0, 1))
    figure.savefig(path)


TABLES = {
    **picture_tables.TABLES,
    "turbulence": on_turbulence,
    "scikit-image": against_scikit_image,
    "fixed orders": against_fixed_orders,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "folder",
        nargs="?",
        default="out",
        type=Path,
        help="for the JSON and the figures (default: out)",
    )
    parts = ["compare", "picture", *TABLES]
    parser.add_argument("--only", action="append", choices=parts, help="may be repeated")
    parser.add_argument("--write", action="store_true", help="also update the docs")
    arguments = parser.parse_args()
    folder, write, chosen = arguments.folder, arguments.write, arguments.only or parts
    folder.mkdir(parents=True, exist_ok=True)
    # The tables that count this warning ask for it; the others give the right width.
    warnings.filterwarnings("ignore", "The data hold more fine detail")
    if "compare" in chosen:
        publish("applying.md", "compare", compare("field", sample(), [5, 50, 500], folder), write)
        print(compare("image", data.camera(), [1, "auto", 5, 10, 50], folder))
    if "picture" in chosen:
        picture((DOCS if write else folder) / "reconstruction.png")
    for name in (name for name in TABLES if name in chosen):
        publish("quality.md", name, TABLES[name](), write)


if __name__ == "__main__":
    main()
