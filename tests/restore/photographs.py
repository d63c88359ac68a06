"""Pictures with synthetic blurs and noise, made by scipy and Pillow."""

import functools
import io

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

from dofield import PointSpread, reconstruct

CROP = np.s_[40:232, 120:312]


@functools.cache
def picture(name):
    """In grey. The adaptive method was tuned on none of those used here."""
    values = getattr(data, name)().astype(float)
    return values.mean(axis=-1) if values.ndim == 3 else values


def eight_bit(values, noise=0, seed=3):
    noisy = values + noise * np.random.default_rng(seed).normal(size=values.shape)
    return np.clip(np.rint(noisy), 0, 255).astype("u1")


def psnr(result, original):
    return 10 * np.log10(255**2 / np.mean((result - original) ** 2))


def radii(reach):
    return np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])


def gaussian(sigma):
    weights = np.exp(-0.5 * (radii(int(4 * sigma + 0.5)) / sigma) ** 2)
    return weights / weights.sum()


def disc(radius):
    inside = radii(int(radius)) <= radius
    return inside / inside.sum()


def blurred_crop(name, weights, noise=1):
    """A piece of a picture, and the same piece of its blurred copy at 8 bits."""
    return picture(name)[CROP], eight_bit(ndimage.convolve(picture(name), weights)[CROP], noise)


def as_jpeg(image, quality):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def restored(image, weights, **options):
    return reconstruct(
        image, PointSpread(weights), **{"method": "adaptive", "boundary": "open"} | options
    )
