"""Users' functions with the values that their enclosing variables have now.

A function for `apply` runs long after the formula. A lambda from a loop would by then see the
last value of the loop's variable.
"""

import dis
import types
from collections.abc import Callable, Hashable


def _is_assigned(name: str, code: types.CodeType) -> bool:
    """Whether a function assigns to an enclosing variable, which must then stay shared."""
    steps = dis.get_instructions(code)
    return any(step.opname == "STORE_DEREF" and step.argval == name for step in steps)


def _is_empty(cell: types.CellType) -> bool:
    try:
        _ = cell.cell_contents
    except ValueError:
        return True
    return False


class Bindings:
    """Makes such copies. The same function with the same values gives the same copy."""

    def __init__(self) -> None:
        self._copies: dict[Hashable, types.FunctionType] = {}

    def with_present_values(self, function: Callable[..., object]) -> Callable[..., object]:
        """The function, cut loose from later changes to its enclosing variables."""
        return self._copy(function, ()) if isinstance(function, types.FunctionType) else function

    def _copy(
        self, function: types.FunctionType, within: tuple[types.FunctionType, ...]
    ) -> types.FunctionType:
        if not function.__closure__ or function in within:
            return function
        cells, identities = [], []
        for name, cell in zip(function.__code__.co_freevars, function.__closure__, strict=True):
            if _is_empty(cell) or _is_assigned(name, function.__code__):
                cells.append(cell)
                identities.append(id(cell))
                continue
            value = cell.cell_contents
            if isinstance(value, types.FunctionType):
                value = self._copy(value, (*within, function))
            cells.append(types.CellType(value))
            identities.append(id(value))
        copy = types.FunctionType(
            function.__code__,
            function.__globals__,
            function.__name__,
            function.__defaults__,
            tuple(cells),
        )
        copy.__kwdefaults__, copy.__dict__ = function.__kwdefaults__, function.__dict__
        return self._copies.setdefault((function, *identities), copy)
