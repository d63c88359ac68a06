"""Compare the direct inverse with van Cittert, and on images with scikit-image's deconvolutions.

    python scripts/compare_van_cittert.py [FOLDER] [--write]

Wiener and Richardson–Lucy are tuned against the original, which a user does not have. dofield's
automatic order is not. Everything is periodic, as the Wiener filter assumes.
"""

import argparse
import functools
import json
from pathlib import Path

import h5py
import numpy as np
from matplotlib.figure import Figure
from reporting import DOCS, publish, table
from skimage import data, restoration

import dofield
from dofield._filters import axis_filters
from dofield.jobs import Comparison
from dofield.plots import plot_comparison, show_planes
from dofield.restore import ORDERS, Inversion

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


def psnr(image: np.ndarray, original: np.ndarray) -> float:
    return float(10 * np.log10(255**2 / np.mean((image - original) ** 2)))


def stored(
    original: np.ndarray, width: int, storage: str, boundary: str = "periodic"
) -> tuple[np.ndarray, int]:
    """The blurred picture as a file would hold it, and the value of one grey level there."""
    level, noise = STORAGE[storage]
    blurred = dofield.filter_field(original, design(width), boundary=boundary)
    if level:
        return np.clip(np.rint(blurred * level), 0, 255 * level).astype(
            "u1" if level == 1 else "u2"
        ), level
    return (blurred + noise * np.random.default_rng(0).normal(size=blurred.shape)).astype("f4"), 1


def wiener(image: np.ndarray, width: int, balance: float) -> np.ndarray:
    psf = np.outer(design(width).weights, design(width).weights)
    return restoration.wiener(image.astype(float), psf, balance, clip=False)


def richardson_lucy(image: np.ndarray, width: int, steps: int) -> np.ndarray:
    # It pads with zeros, so give it the periodic margin that the other methods have.
    psf, margin = np.outer(design(width).weights, design(width).weights), 6 * width
    padded = np.pad(image / 255, margin, "wrap")
    result = restoration.richardson_lucy(padded, psf, steps, clip=False)
    return 255 * result[margin:-margin, margin:-margin]


def tuned(image: np.ndarray, original: np.ndarray, width: int) -> tuple[float, int]:
    """The best balance for Wiener, and the best number of steps for Richardson–Lucy."""
    balance = max(np.logspace(-5, 0, 26), key=lambda b: psnr(wiener(image, width, b), original))
    steps, best = 1, -np.inf
    for trial in 2, 5, 10, 20, 40, 80, 160, 320, 640, 1280:
        if (found := psnr(richardson_lucy(image, width, trial), original)) < best:
            break
        steps, best = trial, found
    return balance, steps


def compare(name: str, original: np.ndarray, orders: list[int | str], folder: Path) -> str:
    filters = axis_filters(original.shape, design(4))
    is_image = original.dtype == np.uint8
    comparison = Comparison(
        original.astype(float) if is_image else original, filters, original.dtype
    )
    comparison.add_orders(orders, Inversion())
    if is_image:
        image = comparison.filtered
        balance, steps = tuned(image, original, 4)
        comparison.add("Wiener", None, 1, lambda: wiener(image, 4, balance))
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
    for width in WIDTHS:
        for name in PICTURES:
            original = getattr(data, name)().astype(float)
            image, _ = stored(original, width, "8-bit")
            balance, steps = tuned(image, original, width)
            ours = [
                dofield.reconstruct(image, design(width), reblur=flag) for flag in (False, True)
            ]
            results = (
                image,
                *ours,
                wiener(image, width, balance),
                richardson_lucy(image, width, steps),
            )
            values = [psnr(result, original) for result in results]
            gaps = [f"{max(values[3:]) - value:.1f}" for value in values[1:3]]
            rows.append([width, name, *(f"{value:.1f}" for value in values), *gaps])
    return table(
        [
            "width",
            "picture",
            "blurred",
            "auto",
            "reblur",
            "Wiener",
            "Richardson–Lucy",
            "auto is behind by",
            "reblur by",
        ],
        rows,
    )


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
    original = data.astronaut()[20:276, 100:356]
    blurred = np.rint(
        dofield.filter_field(original, design(6), axes=(0, 1), boundary="reflect") * 257
    ).astype("u2")
    restored = dofield.reconstruct(blurred, design(6), axes=(0, 1), boundary="reflect")
    figure = Figure(figsize=(8.4, 3.05), layout="constrained")
    stages = {
        "original": original / 1,
        "filtered, saved at 16 bits": blurred / 257,
        "reconstructed in one pass": restored / 257,
    }
    show_planes(figure.subplots(1, 3), stages, (0, 1))
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "folder",
        nargs="?",
        default="out",
        type=Path,
        help="for the JSON and the figures (default: out)",
    )
    parser.add_argument("--write", action="store_true", help="also update the docs")
    arguments = parser.parse_args()
    folder, write = arguments.folder, arguments.write
    folder.mkdir(parents=True, exist_ok=True)
    with h5py.File(DOCS.parent / "data" / "turbulence.h5") as file:
        publish(
            "applying.md", "compare", compare("field", file["u"][()], [5, 50, 500], folder), write
        )
    print(compare("image", data.camera(), [1, "auto", 5, 10, 50], folder))
    picture((DOCS if write else folder) / "reconstruction.png")
    publish("images.md", "fixed orders", against_fixed_orders(), write)
    publish("images.md", "scikit-image", against_scikit_image(), write)


if __name__ == "__main__":
    main()
