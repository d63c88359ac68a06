"""Users' functions with the values that their enclosing variables have now.

A function for `apply` runs long after the formula. A lambda from a loop would by then see the
last value of the loop's variable. So a plain function is copied with its variables. One inside
another object cannot be copied, and is refused if its variables change.
"""

import dis
import gc
import types
from collections.abc import Callable, Collection, Hashable, Iterator

from dofield.errors import ArgumentError
from dofield.formulas._applied import is_installed

_MOST_OBJECTS = 20_000  # A network may hold many.
_EMPTY = object()


def _content(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return _EMPTY


def _variables(function: types.FunctionType) -> Iterator[tuple[str, types.CellType]]:
    return zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)


def _parts_of(thing: object) -> list[object]:
    """What an object holds, but for modules and the insides of libraries."""
    if isinstance(thing, types.FunctionType):
        return [thing.__closure__, thing.__defaults__, thing.__kwdefaults__]
    is_library_class = isinstance(thing, type) and is_installed(thing)
    is_ours = type(thing).__module__.partition(".")[0] == "dofield"
    if isinstance(thing, types.ModuleType) or is_library_class or is_ours:
        return []
    return gc.get_referents(thing)


def _functions_in(root: object) -> list[types.FunctionType]:
    """The functions that an object holds, at any depth."""
    found = {id(root): root}
    waiting = [root]
    while waiting and len(found) < _MOST_OBJECTS:
        new = {id(part): part for part in _parts_of(waiting.pop()) if id(part) not in found}
        found |= new
        waiting += new.values()
    return [thing for thing in found.values() if isinstance(thing, types.FunctionType)]


def _assigned_cells(functions: list[types.FunctionType]) -> set[int]:
    """The variables that some function sets through `nonlocal`. They must stay shared."""
    assigned = set()
    for function in functions:
        if not function.__closure__:
            continue
        steps = dis.get_instructions(function.__code__)
        names = {step.argval for step in steps if step.opname == "STORE_DEREF"}
        assigned |= {id(cell) for name, cell in _variables(function) if name in names}
    return assigned


class Bindings:
    """Makes such copies. The same function with the same values gives the same copy."""

    def __init__(self) -> None:
        self._copies: dict[Hashable, types.FunctionType] = {}
        self._watched: list[tuple[str, types.CellType, object]] = []

    def with_present_values(self, function: Callable[..., object]) -> Callable[..., object]:
        """The function, cut loose from later changes to its enclosing variables where it can be."""
        assigned = _assigned_cells(_functions_in(function))
        if isinstance(function, types.FunctionType):
            function = self._copy(function, assigned, ())
        for inner in _functions_in(function):
            for name, cell in _variables(inner):
                if id(cell) not in assigned and _content(cell) is not _EMPTY:
                    self._watched.append((name, cell, _content(cell)))
        return function

    def check(self) -> None:
        """Refuse the formula that has just run, if a function would now see other values."""
        watched = self._watched
        self._watched = []
        for name, cell, value in watched:
            if _content(cell) is not value:
                raise ArgumentError(
                    f"A function runs after the formula, but its variable {name} has changed by "
                    f"then.\nBind it in the definition, as in lambda a, {name}={name}: …"
                )

    def _copy(
        self,
        function: types.FunctionType,
        assigned: Collection[int],
        within: tuple[types.FunctionType, ...],
    ) -> types.FunctionType:
        if not function.__closure__ or function in within:
            return function
        cells = []
        identities = []
        for cell in function.__closure__:
            value = _content(cell)
            if value is _EMPTY or id(cell) in assigned:
                cells.append(cell)
                identities.append(id(cell))
                continue
            if isinstance(value, types.FunctionType):
                value = self._copy(value, assigned, (*within, function))
            cells.append(types.CellType(value))
            identities.append(id(value))
        copy = types.FunctionType(
            function.__code__,
            function.__globals__,
            function.__name__,
            function.__defaults__,
            tuple(cells),
        )
        copy.__kwdefaults__ = function.__kwdefaults__
        copy.__dict__ = function.__dict__
        return self._copies.setdefault((function, *identities), copy)
