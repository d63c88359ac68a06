"""Synthetic blurs, noise and overlays on scikit-image's pictures, and its Wiener filter."""

import functools
import io

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, optimize, special
from skimage import color, data, restoration

# The constants of the adaptive method and of the estimates were tuned on none of these.
UNSEEN = (
    *("brick", "cell", "chelsea", "clock", "coffee", "grass", "gravel", "hubble_deep_field"),
    *("immunohistochemistry", "page", "retina", "rocket", "stereo_motorcycle"),
)
OVERLAYS = "bars", "hot pixels", "lettering", "smooth lettering"


def psnr(image: np.ndarray, original: np.ndarray) -> float:
    return float(10 * np.log10(255**2 / np.mean((image - original) ** 2)))


def normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum()


def radii(reach: int) -> np.ndarray:
    return np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])


def gaussian(sigma: float) -> np.ndarray:
    return normalised(np.exp(-((radii(int(4 * sigma + 0.5)) / sigma) ** 2) / 2))


def disc(radius: float) -> np.ndarray:
    return normalised(1.0 * (radii(int(radius)) <= radius))


def shake() -> np.ndarray:
    """The curved path of a hand that speeds up."""
    time, weights = np.linspace(0, 1, 400), np.zeros((15, 15))
    path = np.rint([7 + 5 * time * np.sin(4 * time), 1 + 12 * time**1.5]).astype(int)
    np.add.at(weights, tuple(path), 1)
    return normalised(weights)


def airy() -> np.ndarray:
    argument = 1.2 * radii(10) + 1e-9
    return normalised((special.j1(argument) / argument) ** 2)


BLURS = {
    "disc of radius 4": disc(4),
    "shake over 13 pixels": shake(),
    "diagonal motion over 9": np.eye(9) / 9,
    "Airy pattern": airy(),
}


@functools.cache
def grey(name: str) -> np.ndarray:
    scene = getattr(data, name)()
    scene = scene[0] if isinstance(scene, tuple) else scene
    return np.rint(255 * color.rgb2gray(scene)) if scene.ndim == 3 else scene.astype(float)


def eight_bit(values: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(values), 0, 255).astype("u1")


def blurred_crop(
    name: str, weights: np.ndarray, noise: float, side: int = 384
) -> tuple[np.ndarray, np.ndarray]:
    """The middle of a grey picture, and the same of its blurred, noisy 8-bit copy."""
    scene = grey(name)
    starts = [max((length - side) // 2, 16) for length in scene.shape]
    rows, columns = (slice(at - 16, n - at + 16) for at, n in zip(starts, scene.shape, strict=True))
    scene, inner = scene[rows, columns], np.s_[16:-16, 16:-16]
    blurred = np.random.default_rng(0).normal(ndimage.convolve(scene, weights)[inner], noise)
    return scene[inner], eight_bit(blurred)


def as_jpeg(image: np.ndarray, quality: int) -> np.ndarray:
    file = io.BytesIO()
    Image.fromarray(image).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def overlaid(image: np.ndarray, overlay: str) -> tuple[np.ndarray, np.ndarray]:
    """The picture with one of `OVERLAYS`, and where that is."""
    cover = np.zeros(image.shape)
    if overlay == "bars":
        cover[:14] = cover[-14:] = 1
    elif overlay == "hot pixels":
        cover.flat[np.random.default_rng(1).choice(cover.size, 20, replace=False)] = 1
    else:
        text = Image.new("L", image.shape[::-1])
        place = 20, len(image) - 50
        ImageDraw.Draw(text).text(place, "14:05 Camera 3", 255, ImageFont.load_default(20))
        cover = np.asarray(text) / 255
        cover = cover if overlay == "smooth lettering" else np.rint(cover)
    shade = 0 if overlay == "bars" else 255
    return eight_bit(image * (1 - cover) + shade * cover), cover > 0


def wiener(image: np.ndarray, weights: np.ndarray, balance: float, pad: str = "") -> np.ndarray:
    """scikit-image's filter, which is periodic unless the picture is padded."""
    margin = 32 if pad else 0
    padded = np.pad(image.astype(float), margin, pad or "wrap")
    result = restoration.wiener(padded, weights, balance, clip=False)
    return result[margin:, margin:][: image.shape[0], : image.shape[1]]


def best_balance(
    image: np.ndarray, original: np.ndarray, weights: np.ndarray, pad: str = ""
) -> tuple[float, float]:
    """The best PSNR of `wiener`, and the balance that gives it."""
    found = optimize.minimize_scalar(
        lambda power: -psnr(wiener(image, weights, 10**power, pad), original),
        bounds=(-6, 2),
        options={"xatol": 0.03},
    )
    return -found.fun, 10**found.x


def best_padded(image: np.ndarray, original: np.ndarray, weights: np.ndarray) -> float:
    """The best PSNR of `wiener` on a crop, with the better of two paddings."""
    return max(best_balance(image, original, weights, pad)[0] for pad in ("symmetric", "edge"))
