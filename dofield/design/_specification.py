"""Designs from specifications: a TOML file, or a filter's name with the same options."""

import inspect
import math
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import cast

import h5py
import numpy as np

from dofield.arrays import Floats, listed
from dofield.design._api import design_forward, design_inverse
from dofield.design._coefficient_text import has_coefficients, is_column
from dofield.design._constraints import Band
from dofield.design._names import is_path, parse_target
from dofield.design._store import Design, load_design
from dofield.errors import ArgumentError, check_version, real_number, unknown
from dofield.io import PathLike, parse_number, read_text
from dofield.stencil import Stencil, Target
from dofield.targets import sharp_edges

_VERSION = 1
_ENDS = ("start", "stop")
Table = Mapping[str, object]


def _table(
    value: object, what: str, known: list[str], required: tuple[str, ...] = ()
) -> dict[str, object]:
    """A TOML table with its keys checked. Their case is free, and so is - for _."""
    if not isinstance(value, Mapping):
        raise ArgumentError(
            f"{what} is {value!r}.\nGive a table with keys among: {', '.join(known)}."
        )
    table = {key.strip().lower().replace("-", "_"): entry for key, entry in value.items()}
    if len(table) < len(value):
        raise ArgumentError(f"{what} gives one key twice.\nKeep one spelling of it.")
    for key in table:
        if key not in known:
            raise unknown(f"key in {what}:", key, known)
    for key in required:
        if key not in table:
            hint = "a [forward] table" if key == "forward" else f"a line: {key} = …"
            raise ArgumentError(f"{what} has no {key}.\nAdd {hint}.")
    return table


def _numbers(
    value: object, what: str, known: list[str], required: tuple[str, ...]
) -> list[dict[str, float]]:
    """One table of numbers, or a list of such, as a list."""
    entries = [
        _table(entry, what, known, required)
        for entry in (value if isinstance(value, list) else [value])
    ]
    return [
        {key: parse_number(number, f"{key}: ") for key, number in entry.items()}
        for entry in entries
    ]


def _weight(pieces: list[tuple[Band, float]]) -> Target:
    """A weight of 1, but for the value of the last piece that holds kh.

    A piece whose value is zero leaves its own ends in.
    """

    def weight(kh: Floats) -> Floats:
        values = np.ones(np.shape(kh))
        for band, value in pieces:
            inside = (kh >= band.start) & (kh <= band.stop)
            if not value:
                inside &= ((kh > band.start) | (kh == 0)) & ((kh < band.stop) | (kh == math.pi))
            values[inside] = value
        return values

    return weight


def _pieces_of(value: object) -> list[tuple[Band, float]]:
    """A specification's weight, as bands with their values."""
    keys = (*_ENDS, "value")
    pieces = _numbers(value, "weight", list(keys), keys)
    return [(Band(piece["start"], piece["stop"]), piece["value"]) for piece in pieces]


def _value_of(key: str, value: object) -> object:
    """The value of a keyword, from what a specification or a flag says."""
    if key in ("tol", "smoothing", "relaxation", "max_gain", "transition", "ripple"):
        return parse_number(value, f"{key}: ")
    if key in ("half_width", "samples", "moments", "order"):
        is_whole = re.fullmatch(r"\s*\d{1,9}(\.0*)?\s*", str(value), re.ASCII)  # "36", or 36.0.
        return int(float(str(value))) if is_whole else value
    if key in ("fix_one", "fix_zero"):
        return [parse_number(kh, f"{key}: ") for kh in listed(value)]
    if key == "bounds":
        bands = _numbers(value, "bounds", [*_ENDS, "lower", "upper"], _ENDS)
        return [Band(**band) for band in bands]
    return _pieces_of(value) if key == "weight" else value


def _keywords(table: Table) -> dict[str, object]:
    """The keywords of a design. Its weight is still a list of pieces."""
    return {key: _value_of(key, value) for key, value in table.items()}


def _add_bands(target: Target, options: dict[str, object]) -> None:
    """Turn `transition` and `ripple` into a weight and bounds."""
    transition = options.pop("transition", None)
    ripple = options.pop("ripple", None)
    if transition is None and ripple is None:
        return
    edges = sharp_edges(target)
    if not edges or transition is None:
        raise ArgumentError(
            "ripple needs a transition, and both need a sharp filter.\n"
            "Write, for example, lowpass:pi/2 with transition 0.1pi."
        )
    half = real_number("transition", transition, 0) / 2
    ends = [0.0, *(edge + side for edge in edges for side in (-half, half)), math.pi]
    if (np.diff(ends) < 0).any():
        raise ArgumentError(
            f"A transition of {2 * half:.4g} leaves no room for a band.\nMake it narrower."
        )
    gaps = [(Band(edge - half, edge + half), 0.0) for edge in edges]
    options["weight"] = [*listed(options.get("weight", ())), *gaps]
    if ripple is None:
        return
    ripple = real_number("ripple", ripple, 0, 0.5)
    bounds = [Band(0, math.pi, lower=-ripple), Band(0, math.pi, upper=1 + ripple)]
    for start, stop in zip(ends[::2], ends[1::2], strict=True):
        level = float(np.asarray(target(np.array((start + stop) / 2))))
        bounds.append(Band(start, stop, level - ripple, level + ripple))
    options["bounds"] = [*listed(options.get("bounds", ())), *bounds]
    options.setdefault("tol", 1.0)  # The bounds decide the width.


def _call(function: Callable[..., Stencil], first: object, options: dict[str, object]) -> Stencil:
    if "weight" in options:
        options["weight"] = _weight(cast(list[tuple[Band, float]], options["weight"]))
    return function(first, **options)


def _read(path: PathLike) -> dict[str, object]:
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise ArgumentError(
            f"{path} is not valid TOML: {error}.\n"
            'Put text in straight quotes, as in target = "gaussian:4" or "pi/2".'
        ) from None
    check_version(str(path), document.get("version", 1), _VERSION)
    return _table(document, str(path), ["version", "forward", "inverse"], ("forward",))


def _kind(path: str) -> str:
    """Whether a file is a "design", a "specification" or a "table"."""
    if Path(path).is_file() and h5py.is_hdf5(path):
        return "design"
    text = read_text(path)
    if re.search(r"^\s*\[\s*forward\s*\]", text, re.MULTILINE | re.IGNORECASE):
        return "specification"
    if Path(path).suffix.lower() == ".toml":
        return "specification"
    return "design" if has_coefficients(text) or is_column(text) else "table"


def design_from(source: str, forward: Table | None = None, inverse: Table | None = None) -> Design:
    """The design that `source` stands for, with `forward` and `inverse` overriding its options.

    `source` is a filter's name or a file: a specification, a table, a design or coefficients.
    """
    kind = _kind(source) if is_path(source) else "name"
    document = _read(source) if kind == "specification" else {"forward": {"target": source}}
    if kind == "design":
        if forward:
            raise ArgumentError(f"{source} is already designed.\nLeave out {', '.join(forward)}.")
        design = load_design(source)
    else:
        known = [*inspect.signature(design_forward).parameters, "transition", "ripple"]
        options = _keywords(
            {**_table(document["forward"], "[forward]", known, ("target",)), **(forward or {})}
        )
        folder = Path(source).parent if kind == "specification" else Path()
        target = parse_target(str(options.pop("target")), folder=folder)
        _add_bands(target, options)
        design = Design(_call(design_forward, target, options))
    if inverse or "inverse" in document:
        known = list(inspect.signature(design_inverse).parameters)[1:]
        options = {**_table(document.get("inverse", {}), "[inverse]", known), **(inverse or {})}
        options = _keywords(_table(options, "[inverse]", known, ("order",)))
        design = Design(design.forward, _call(design_inverse, design.forward, options))
    return design
