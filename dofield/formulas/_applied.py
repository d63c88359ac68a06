"""A user's own function of plain arrays, as a step of a formula."""

import functools
import inspect
import linecache
import sys
import sysconfig
import traceback
import types
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from dofield.apply import Foreign, is_foreign, to_numpy
from dofield.arrays import Array
from dofield.errors import ArgumentError, DofieldError

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


class FormulaError(ArgumentError):
    """A mistake in a user's formula. The message names the user's own line."""


def is_installed(thing: object) -> bool:
    """Whether a module, or a function or class of one, belongs to a library and not to the user."""
    name = thing.__name__ if inspect.ismodule(thing) else getattr(thing, "__module__", "")
    module = sys.modules.get(name)
    if module is None or name == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return file is None or file.startswith(_LIBRARIES) or name.partition(".")[0] == "dofield"


def _file_of(frame: types.FrameType) -> str:
    """Code that was sent to a worker has lost the name of its file, but its module has not."""
    name = frame.f_code.co_filename
    return str(frame.f_globals.get("__file__", name)) if name == "<dynamic-code>" else name


def _line_of(error: BaseException, function: object) -> tuple[str, int] | None:
    """The last line of a user's that led to an error, or else where `function` is defined."""
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return error.filename, error.lineno
    places = [(_file_of(frame), line) for frame, line in traceback.walk_tb(error.__traceback__)]
    if code := getattr(_unwrapped(function), "__code__", None):
        places.insert(0, (code.co_filename, code.co_firstlineno))
    outside = [place for place in places if not Path(place[0]).is_relative_to(_PACKAGE)]
    of_user = [place for place in outside if not place[0].startswith(_LIBRARIES)]
    return of_user[-1] if of_user else next(iter(outside), None)


def mistake(what: str, error: BaseException, function: object = None) -> DofieldError:
    """The refusal of `what`, for an error that it raised or that its result caused."""
    place = _line_of(error, function)
    if isinstance(error, DofieldError):
        cause, _, remedy = str(error).partition("\n")
    else:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        remedy = " ".join(["Mend that line.", *getattr(error, "__notes__", ())])
    if place is None:
        return ArgumentError(f"{what} cannot be used. {cause}\n{remedy}")
    text = linecache.getline(*place).strip()
    quoted = f', in "{text}"' if text else ""
    return FormulaError(f"{what} fails at {place[0]}, line {place[1]}{quoted}. {cause}\n{remedy}")


def _unwrapped(function: object) -> object:
    while isinstance(function, functools.partial):
        function = function.func
    return function


def name_of(function: Callable[..., object]) -> str:
    """What to call a function in a message."""
    return str(getattr(_unwrapped(function), "__name__", type(function).__name__))


def checked_results(result: object, shape: tuple[int, ...]) -> list[Array | Foreign]:
    """What a function returned for blocks of one shape, as real arrays of that shape."""
    arrays: list[Array | Foreign] = []
    for values in result if isinstance(result, tuple) else [result]:
        array: Array | Foreign
        if is_foreign(values):
            array = values
            is_real = "complex" not in str(values.dtype)
        else:
            array = np.asanyarray(values)
            is_real = array.dtype.kind in "biuf"
        if tuple(array.shape) != shape or not is_real:
            raise ArgumentError(
                f"The function gave {array.dtype} values of shape {tuple(array.shape)} for fields "
                f"of {shape}.\nGive one that returns a real number for each point: one array, or a "
                "tuple of arrays."
            )
        arrays.append(array)
    return arrays


def _as_float64(result: Array | Foreign) -> Array:
    array = to_numpy(result) if is_foreign(result) else np.asanyarray(result)
    return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))


def results_of(function: Callable[..., object], count: int, blocks: Sequence[Array]) -> list[Array]:
    """The `count` arrays that a function gives. It gets copies, which it may change."""
    copies = [np.array(block, np.float64, order="C") for block in blocks]
    arrays = list(map(_as_float64, checked_results(function(*copies), blocks[0].shape)))
    if len(arrays) != count:
        raise ArgumentError(
            f"The function {name_of(function)} gave {len(arrays)} arrays, and {count} before.\n"
            "Give one that returns as many for every block."
        )
    return arrays
