"""A short text that changes whenever a formula does."""

import hashlib
import inspect
import io
import pickle
import sys
import types
import uuid
from collections.abc import Callable, Iterator, Mapping

from dofield.formulas._applied import LIBRARY_FOLDERS
from dofield.formulas._nodes import (
    Applied,
    Constant,
    Derivative,
    Filtered,
    Mean,
    Node,
    Output,
    Pointwise,
    Source,
    Typical,
    in_order,
)


def _is_installed(thing: object) -> bool:
    """Whether a module, or a function or class of one, belongs to a library and not to the user."""
    name = thing.__name__ if inspect.ismodule(thing) else getattr(thing, "__module__", "")
    module = sys.modules.get(name)
    if module is None or name == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return file is None or file.startswith(LIBRARY_FOLDERS) or name.partition(".")[0] == "dofield"


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


class _ByContent(pickle.Pickler):
    """Writes a user's functions and classes by what they hold, where pickle writes their names."""

    def reducer_override(self, thing: object) -> object:  # type: ignore[override]
        # The content goes in as the state, so that a function may refer to itself.
        if isinstance(thing, types.CodeType):
            return tuple, (), (thing.co_code, thing.co_consts, thing.co_names)
        if isinstance(thing, types.ModuleType):
            content = {} if _is_installed(thing) else vars(thing)
            return str, (thing.__name__,), _without_special_names(content)
        if isinstance(thing, types.FunctionType) and not _is_installed(thing):
            known, names = thing.__globals__, _names_in(thing.__code__)
            used = {name: known[name] for name in names if name in known}
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            return (
                tuple,
                (),
                (thing.__code__, used, cells, thing.__defaults__, thing.__kwdefaults__),
            )
        if isinstance(thing, type) and not _is_installed(thing):
            methods = {k: v for k, v in vars(thing).items() if inspect.isfunction(v)}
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


def _parameters(node: Node) -> object:
    match node:
        case Constant():
            return node.values.shape, node.values.tobytes()
        case Source() | Typical():
            return node.name
        case Pointwise():
            return node.function.__name__
        case Filtered():
            return [(entry.axis, entry.label) for entry in node.filtering.filters]
        case Derivative():
            return node.axis
        case Mean():
            return node.axes
        case Applied():
            return _content_of(node.function), [margin.reach for margin in node.margins]
        case Output():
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
