"""Filters as people type them: a name with numbers, such as gaussian:4."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path

from dofield.design._tables import read_table
from dofield.errors import ArgumentError, unknown
from dofield.grid import BlockMean
from dofield.io import parse_number
from dofield.point_spread import PointSpread, disc, motion
from dofield.stencil import Target
from dofield.targets import TARGETS, Cutoff, Sharp

# Names for Sharp: whether it passes kh = 0, and how many edges it takes.
_SHARP = {
    "lowpass": (True, 1),
    "highpass": (False, 1),
    "bandpass": (False, 2),
    "bandstop": (True, 2),
}
_NUMERIC: dict[str, Callable[..., Target]] = {
    **{name: kind for name, kind in TARGETS.items() if name not in ("tabulated", "inverse")},
    "cutoff": lambda width: Cutoff(width),
    "sphere": lambda width: Cutoff(width, radial=True),
}
FILTER_NAMES = [*_NUMERIC, *_SHARP]
_BLOCK_MEAN = "mean", "blockmean"
_BLURS: dict[str, Callable[..., PointSpread]] = {"disc": disc, "disk": disc, "motion": motion}


def _name_and_words(text: str) -> tuple[str, list[str]]:
    """A filter's name in its plain spelling, and the words after its colon."""
    name, _, rest = text.partition(":")
    words = [word for word in re.split(r"[,:;]", rest) if word.strip()]
    return re.sub(r"[\s_-]", "", name.lower()), words


def _arguments(
    text: str, name: str, words: list[str], maker: Callable[..., object]
) -> dict[str, float]:
    """The numbers after a filter's name, by the names of the parameters of its `maker`."""
    expected = list(inspect.signature(maker).parameters)
    given = {}
    for default, word in zip(expected, words, strict=False):
        key, _, number = word.rpartition("=")
        given[key.strip().lower() or default] = parse_number(number)
    if len(words) != len(expected) or set(given) != set(expected):
        raise ArgumentError(
            f"{text!r} does not give the right numbers.\n"
            f"Write {name}:{','.join(expected).upper()}, with a point for decimals."
        )
    return given


def parse_target(text: str, spacing: float = 1.0, folder: Path = Path()) -> Target:
    """A target from `name:numbers`, such as gaussian:4, or from the name of a CSV file.

    Its lengths and wavenumbers are in units in which a cell is `spacing` long.
    """
    name, words = _name_and_words(text)
    if name in _BLOCK_MEAN:
        raise ArgumentError(
            "A block mean keeps one value a block, so it has no response and needs no design.\n"
            "Use tophat:WIDTH here, or give the mean to dofield filter, les or study."
        )
    if name in _BLURS:
        raise ArgumentError(
            f"{text!r} is a point-spread function of two axes, and needs no design.\n"
            "Give it to dofield filter, reconstruct or compare."
        )
    if name not in FILTER_NAMES:
        if is_path(text, folder):
            return read_table(folder / text.strip())
        raise unknown("filter", text.partition(":")[0].strip(), [*FILTER_NAMES, "mean", *_BLURS])
    if name == "sharp" or name in _SHARP:
        passes_zero, count = _SHARP.get(name, (True, 1))
        has_too_many = name in ("lowpass", "highpass") and len(words) > 1
        if not words or len(words) % count or has_too_many:
            example = "pi/4,pi/2" if count == 2 else "pi/2"
            raise ArgumentError(
                f"{text!r} has the wrong number of edges.\nWrite it like {name}:{example}."
            )
        return Sharp([parse_number(word) * spacing for word in words], passes_zero)
    given = _arguments(text, name, words, _NUMERIC[name])
    if name == "implicit" and spacing != 1:
        raise ArgumentError("The implicit filter's alpha has no physical unit.\nUse --units cells.")
    factors = {"width": 1 / spacing, "length": 1 / spacing, "cutoff": spacing}
    return _NUMERIC[name](**{key: value * factors.get(key, 1) for key, value in given.items()})


def parse_blur(text: str) -> PointSpread | None:
    """A point-spread function from disc:R or motion:LENGTH,DEGREES. None for any other name."""
    name, words = _name_and_words(text)
    if name not in _BLURS:
        return None
    return _BLURS[name](**_arguments(text, name, words, _BLURS[name]))


def parse_block_mean(text: str) -> BlockMean | None:
    """A block mean from mean:4, or from mean:4,lower for faces. None for any other name."""
    name, given = _name_and_words(text)
    if name not in _BLOCK_MEAN:
        return None
    words = [word.rpartition("=")[2].strip() for word in given]
    has_faces = len(words) == 2 and words[1].isalpha()
    if len(words) != (2 if has_faces else 1) or not (factor := parse_number(words[0])).is_integer():
        raise ArgumentError(
            f"{text!r} does not give one whole factor.\n"
            "Write, for example, mean:4. For a factor per axis, repeat --filter."
        )
    return BlockMean(int(factor), words[1].lower() if has_faces else None)


def is_path(text: str, folder: Path = Path()) -> bool:
    """Whether `text` is meant as a file's name rather than a filter's."""
    try:
        if (folder / text.strip()).is_file():
            return True
    except OSError:
        return False
    return ":" not in text[2:] and bool(re.search(r"[/\\]|\.[a-zA-Z]\w*$", text))
