"""The tables of docs/quality.md on crops of pictures: any blur, overlays, harm and estimates."""

import itertools
import warnings

import numpy as np
from pictures import (
    BLURS,
    OVERLAYS,
    UNSEEN,
    as_jpeg,
    best_balance,
    best_padded,
    blurred_crop,
    disc,
    eight_bit,
    gaussian,
    grey,
    normalised,
    overlaid,
    psnr,
    radii,
)
from reporting import Table
from scipy import ndimage

import dofield

CROP_BLURS = list(itertools.product((1.15, 1.7, 2.3), (0, 2)))
SIDE = 256
# Each as the noise's rms and the quality of JPEG.
SPOILS = {
    "8 bits": (0, None),
    "noise 2": (2, None),
    "noise 8": (8, None),
    "JPEG 90": (1, 90),
    "JPEG 75": (1, 75),
    "JPEG 50": (1, 50),
}
BINOMIAL = np.array([1, 4, 6, 4, 1]) / 16
# Of Danielyan, Katkovnik and Egiazarian (2012): the weights, and the variance of the noise.
SCENARIOS = {
    "1/(1 + x² + y²) on 15², 2": (normalised(1 / (1 + radii(7) ** 2)), 2),
    "the same, 8": (normalised(1 / (1 + radii(7) ** 2)), 8),
    "9² mean, 40 dB below the signal": (np.ones((9, 9)) / 81, None),
    "1 4 6 4 1, 49": (np.outer(BINOMIAL, BINOMIAL), 49),
    "Gaussian σ 1.6, 4": (gaussian(1.6), 4),
    "Gaussian σ 0.4, 64": (gaussian(0.4), 64),
}


def restored(image: np.ndarray, blur: object, **options: str) -> tuple[np.ndarray, bool]:
    """The adaptive method's result with open edges, and whether it came with a warning."""
    blur = dofield.PointSpread(blur) if isinstance(blur, np.ndarray) else blur
    with warnings.catch_warnings(record=True, action="always") as caught:
        options = {"method": "adaptive", "boundary": "open"} | options
        return dofield.reconstruct(image, blur, **options), bool(caught)


def on_crops() -> Table:
    gains = np.zeros((len(UNSEEN), len(CROP_BLURS)))
    for row, column in np.ndindex(gains.shape):
        sigma, noise = CROP_BLURS[column]
        original, image = blurred_crop(UNSEEN[row], gaussian(sigma), noise)
        ours = psnr(restored(image, gaussian(sigma))[0], original)
        gains[row, column] = ours - best_padded(image, original, gaussian(sigma))
    lines = [*zip(UNSEEN, gains, strict=True), ("**mean**", gains.mean(axis=0))]
    rows = [[name, *(f"{gain:+.2f}" for gain in (*line, line.mean()))] for name, line in lines]
    blurs = [f"σ {sigma}, noise {noise}" for sigma, noise in CROP_BLURS]
    return Table(["picture", *blurs, "mean"], rows)


def other_blurs() -> Table:
    rows = []
    for label, weights in BLURS.items():
        scores = []
        for name in UNSEEN:
            original, image = blurred_crop(name, weights, 1, SIDE)
            results = image, restored(image, weights)[0]
            theirs = best_padded(image, original, weights)
            scores.append([*(psnr(result, original) for result in results), theirs])
        blurred, ours, theirs = np.transpose(scores)
        means = (f"{column.mean():.1f}" for column in (blurred, ours, theirs))
        rows.append([label, *means, f"{np.mean(ours - theirs):+.2f}", f"{min(ours - theirs):+.2f}"])
    return Table(["blur", "blurred", "adaptive", "tuned Wiener", "mean gain", "least gain"], rows)


def overlays() -> Table:
    rows = []
    for label, weights in {"Gaussian σ 2": gaussian(2), **BLURS}.items():
        costs, harmed = np.zeros((len(UNSEEN), len(OVERLAYS))), 0
        for row, name in enumerate(UNSEEN):
            original, image = blurred_crop(name, weights, 1, SIDE)
            plain, _ = restored(image, weights)
            for column, overlay in enumerate(OVERLAYS):
                covered, cover = overlaid(image, overlay)
                result, warned = restored(covered, weights)
                best, ours, before = (
                    psnr(x[~cover], original[~cover]) for x in (plain, result, image)
                )
                costs[row, column] = best - ours
                harmed += ours < before and not warned
        rows.append([label, *(f"{each.mean():.2f} / {each.max():.2f}" for each in costs.T), harmed])
    return Table(["blur", *OVERLAYS, "worse than the input, unwarned"], rows)


def harm() -> Table:
    rows, gaussians = [], {f"Gaussian σ {sigma}": gaussian(sigma) for sigma in (0.4, 0.8, 2)}
    for label, weights in (gaussians | BLURS).items():
        cells, worse, unwarned = [], 0, 0
        for noise, quality in SPOILS.values():
            gains = []
            for name in UNSEEN:
                original, image = blurred_crop(name, weights, noise, SIDE)
                image = as_jpeg(image, quality) if quality else image
                result, warned = restored(image, weights)
                # Rounding can bring the original back exactly, and the 1 keeps that finite.
                before, after = (
                    np.sum((eight_bit(x) - original) ** 2) + 1 for x in (image, result)
                )
                gains.append(10 * np.log10(before / after))
                worse += gains[-1] < 0
                unwarned += gains[-1] < 0 and not warned
            cells.append(f"{np.mean(gains):+.1f} / {min(gains):+.1f}")
        rows.append([label, *cells, worse, unwarned])
    return Table(["blur", *SPOILS, "worse", "of those, unwarned"], rows)


def size_of(blur: object) -> tuple[str, float]:
    """The kind of an estimate, and its σ or radius."""
    if isinstance(blur, dofield.Gaussian):
        return "Gaussian", blur.width / 12**0.5
    if isinstance(blur, dofield.PointSpread):
        return "disc", (1 / blur.weights.max() / np.pi) ** 0.5
    return "sharp", 0.0


def estimates() -> Table:
    cases = [("sharp", 0, 0)] + [("Gaussian", *case) for case in CROP_BLURS]
    rows = []
    for kind, size, noise in [*cases, ("disc", 2.5, 1), ("disc", 5, 1)]:
        weights = {"Gaussian": gaussian, "disc": disc}[kind](size) if size else np.ones((1, 1))
        errors, gains, refused = [], [], 0
        for name in UNSEEN:
            original, image = blurred_crop(name, weights, noise)
            try:
                found = dofield.estimate_blur(image)
            except dofield.DofieldError:
                refused += 1
                continue
            if size_of(found)[0] == kind:
                errors.append(abs(size_of(found)[1] - size))
            if size:
                result = restored(image, found)[0] if found else image
                gains.append(psnr(result, original) - psnr(image, original))
        label = f"{kind} {size}, noise {noise}" if size else "none"
        error = f"{np.mean(errors):.2f} / {np.median(errors):.2f}" if size else ""
        gain = f"{np.mean(gains):+.1f} / {min(gains):+.1f}" if size else ""
        rows.append([label, f"{len(errors)} of {len(UNSEEN)}", refused, error, gain])
    return Table(
        ["blur", "right kind", "refused", "error of the size, mean / median", "gain, mean / least"],
        rows,
    )


def warnings_of_width() -> Table:
    rows = []
    for factor in 1, 1.25:
        warned, unwarned = 0, 0
        for name, (sigma, noise) in itertools.product(UNSEEN, CROP_BLURS):
            original, image = blurred_crop(name, gaussian(sigma), noise)
            result, warns = restored(image, dofield.Gaussian(factor * sigma * 12**0.5))
            warned += warns
            unwarned += not warns and psnr(result, original) < psnr(image, original)
        rows.append([factor, f"{warned} of {len(UNSEEN) * len(CROP_BLURS)}", unwarned])
    return Table(
        ["width given / true width", "with a warning", "worse than the input, unwarned"], rows
    )


def scenarios() -> Table:
    rows, names = [], ("camera", "brick", "coffee", "grass")
    for label, (weights, variance) in SCENARIOS.items():
        rows.append([label])
        for name in names:
            original = grey(name)
            blurred = ndimage.convolve(original, weights, mode="wrap")
            image = np.random.default_rng(0).normal(
                blurred, (variance or blurred.var() / 1e4) ** 0.5
            )
            ours = psnr(restored(image, weights, boundary="periodic")[0], original)
            theirs, before = best_balance(image, original, weights)[0], psnr(image, original)
            rows[-1].append(f"{ours - before:.2f} / {theirs - before:.2f}")
    return Table(["blur, and variance of the noise", *names], rows)


TABLES = {
    "crops": on_crops,
    "blurs": other_blurs,
    "overlays": overlays,
    "harm": harm,
    "estimates": estimates,
    "widths": warnings_of_width,
    "scenarios": scenarios,
}
