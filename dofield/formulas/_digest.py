"""A short text that changes whenever a formula does."""

import functools
import hashlib
import inspect
import io
import pickle
import sys
import types
import uuid
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from dofield.axis_filters import AxisFilter
from dofield.formulas._applied import is_installed
from dofield.formulas._nodes import (
    Applied,
    AppliedResult,
    Constant,
    Derivative,
    Filtered,
    Given,
    Mean,
    Node,
    Pointwise,
    in_order,
)

_CACHED_FUNCTION = type(functools.cache(print))


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _used_by(function: types.FunctionType) -> tuple[object, ...]:
    """A function's code, and all that this refers to. A name may be that of a module to import."""
    known = function.__globals__
    names = list(_names_in(function.__code__))
    variables = {name: known[name] for name in names if name in known}
    modules = [sys.modules[name] for name in names if name in sys.modules]
    own_modules = [module for module in modules if not is_installed(module)]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = function.__defaults__, function.__kwdefaults__
    return function.__code__, variables, own_modules, cells, defaults, vars(function)


class _ByContent(pickle.Pickler):
    """Writes a user's functions and classes by what they hold, where pickle writes their names."""

    def reducer_override(self, thing: object) -> object:  # type: ignore[override]
        # The content goes in as the state, so that a function may refer to itself.
        if isinstance(thing, types.CodeType):
            # The order of a set of strings differs from one process to the next.
            constants = [
                sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
                for constant in thing.co_consts
            ]
            return tuple, (), (thing.co_code, constants, thing.co_names)
        if isinstance(thing, _CACHED_FUNCTION):
            return tuple, (), (inspect.unwrap(thing),)
        if isinstance(thing, types.ModuleType):
            content = {} if is_installed(thing) else vars(thing)
            return str, (thing.__name__,), _without_special_names(content)
        if isinstance(thing, types.FunctionType) and not is_installed(thing):
            return tuple, (), _used_by(thing)
        if isinstance(thing, type) and not is_installed(thing):
            methods = {
                name: value for name, value in vars(thing).items() if inspect.isfunction(value)
            }
            return tuple, (), (thing.__bases__, methods, _without_special_names(vars(thing)))
        if isinstance(thing, types.FunctionType) and "<" in thing.__qualname__:
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            return str, (thing.__qualname__,), cells
        if isinstance(thing, property):
            return tuple, (), (thing.fget,)
        if isinstance(thing, staticmethod | classmethod):
            return tuple, (), (thing.__func__,)
        return NotImplemented


def _without_special_names(content: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in content.items() if not name.startswith(("__", "_abc"))}


def _content_of(function: Callable[..., object]) -> bytes:
    """A function's code, with the variables and arrays that it uses."""
    written = io.BytesIO()
    try:
        _ByContent(written, 4).dump(function)
    except Exception:  # What cannot be compared counts as changed.
        return uuid.uuid4().bytes
    return written.getvalue()


def _name_of_ufunc(function: Callable[..., object]) -> str:
    """The name of a library's ufunc. One that a user has made cannot be compared."""
    libraries = (sys.modules.get(name) for name in ("numpy", "scipy.special"))
    is_known = any(getattr(library, function.__name__, None) is function for library in libraries)
    return function.__name__ if is_known else uuid.uuid4().hex


def _response_of(axis_filter: AxisFilter) -> tuple[int, list[str]]:
    if axis_filter.blocks:
        return axis_filter.axis, [axis_filter.label]
    factors = axis_filter.response(np.geomspace(0.01, 3, 9)) + 1  # So that no zero prints a sign.
    return axis_filter.axis, [f"{factor:.6f}" for factor in factors]


def _parameters(node: Node) -> object:
    match node:
        case Constant():
            return node.values.shape, node.values.tobytes()
        case Given():
            return node.name
        case Pointwise():
            return _name_of_ufunc(node.function)
        case Filtered():
            return [_response_of(axis_filter) for axis_filter in node.filtering.filters]
        case Derivative():
            return node.axis, node.grid.spacing
        case Mean():
            return node.axes
        case Applied():
            return _content_of(node.function), [margin.reach for margin in node.margins]
        case AppliedResult():
            return node.index
    return None


def digest(named: Mapping[str, Node]) -> str:
    """The same text for the same steps under the same names, however they were written."""
    digests: dict[Node, str] = {}
    for node in in_order(named.values()):
        arguments = [digests[argument] for argument in node.arguments]
        content = type(node).__name__, node.points, _parameters(node), arguments
        digests[node] = hashlib.sha256(repr(content).encode()).hexdigest()
    whole = sorted((name, digests[node]) for name, node in named.items())
    return hashlib.sha256(repr(whole).encode()).hexdigest()[:16]
