"""Foreign arrays: those of JAX, torch and other libraries that follow the array API.

No such library is imported here. Each is reached through the array that a user gives.
"""

import contextlib
import functools
import sys
from collections.abc import Callable
from types import ModuleType, NoneType
from typing import ParamSpec, Protocol, Self, TypeGuard, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply._lazy import is_instance, is_lazy
from dofield.arrays import Array
from dofield.errors import ArgumentError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_PLAIN = np.ndarray, np.generic, float, int, list, tuple, NoneType


class Foreign(Protocol):
    """What dofield uses of such an array, beside the functions of its namespace."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def ndim(self) -> int: ...
    @property
    def dtype(self) -> object: ...
    def __getitem__(self, index: object, /) -> Self: ...
    def __neg__(self, /) -> Self: ...
    def __add__(self, other: Self, /) -> Self: ...
    def __sub__(self, other: Self, /) -> Self: ...
    def __mul__(self, other: Self | complex, /) -> Self: ...
    def __truediv__(self, other: Self, /) -> Self: ...
    def __matmul__(self, other: Self, /) -> Self: ...


def is_foreign(value: object) -> TypeGuard[Foreign]:
    """Whether `value` is an array of a library other than numpy and Dask."""
    if isinstance(value, _PLAIN) or is_lazy(value):
        return False
    import array_api_compat

    return bool(array_api_compat.is_array_api_obj(value))


def namespace_of(*arrays: Foreign) -> ModuleType:
    """The array API's functions for some arrays of one library."""
    import array_api_compat

    try:
        namespace: ModuleType = array_api_compat.array_namespace(*arrays)
    except TypeError:
        libraries = sorted({type(array).__module__.partition(".")[0] for array in arrays})
        raise ArgumentError(
            f"The arrays come from {' and '.join(libraries)}.\nGive arrays of one library."
        ) from None
    return namespace


def device_of(array: Foreign) -> object:
    """Where to put constants that meet an array. JAX moves them itself, even to shards."""
    import array_api_compat

    return None if is_instance(array, "jax", "Array") else array_api_compat.device(array)


def constant_like(values: ArrayLike, array: Foreign) -> Foreign:
    """Real numpy values in the library, the type and the device of an array."""
    xp = namespace_of(array)
    with np.errstate(over="ignore"):
        numbers = np.asarray(values, np.float64 if xp.finfo(array.dtype).bits > 32 else np.float32)
    numbers = np.require(numbers, requirements=["C", "W"])  # torch warns of any other array.
    constant: Foreign = xp.asarray(numbers, dtype=array.dtype, device=device_of(array))
    return constant


def taken(array: Foreign, indices: Array, axis: int) -> Foreign:
    """The values at some indices along an axis."""
    xp = namespace_of(array)
    values: Foreign = xp.take(array, xp.asarray(indices, device=device_of(array)), axis=axis)
    return values


def as_floating(array: Foreign) -> Foreign:
    """Integers and booleans in the library's default floating-point type. Others as they are."""
    xp = namespace_of(array)
    if xp.isdtype(array.dtype, ("real floating", "complex floating")):
        return array
    converted: Foreign = xp.astype(array, xp.asarray(1.0, device=device_of(array)).dtype)
    return converted


def at_least_single(array: Foreign) -> Foreign:
    """A real floating-point array in float32, if its own type is shorter."""
    xp = namespace_of(array)
    widened: Foreign = array if xp.finfo(array.dtype).bits >= 32 else xp.astype(array, xp.float32)
    return widened


def full_precision(array: Foreign) -> contextlib.AbstractContextManager[object]:
    """Keeps a library from rounding the factors of a matrix product to fewer bits."""
    context: contextlib.AbstractContextManager[object] = contextlib.nullcontext()
    if is_instance(array, "jax", "Array"):
        context = sys.modules["jax"].default_matmul_precision("highest")
    elif is_instance(array, "torch", "Tensor"):
        torch = sys.modules["torch"]
        kind = torch.device(device_of(array)).type
        if torch.amp.is_autocast_available(kind):
            context = torch.autocast(kind, enabled=False)
    return context


def without_gradient(array: Foreign) -> Foreign:
    """The same values, which a library's differentiation takes for constants."""
    if is_instance(array, "jax", "Array"):
        array = sys.modules["jax"].lax.stop_gradient(array)
    elif is_instance(array, "torch", "Tensor"):
        array = sys.modules["torch"].Tensor.detach(array)
    return array


def uncompiled(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Keeps `torch.compile` out of a function.

    It would also translate the numpy code that builds the weights, and gets some of that wrong.
    """

    @functools.wraps(function)
    def guarded(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        call = function
        if "torch._dynamo" in sys.modules:
            call = sys.modules["torch"].compiler.disable(function)
        return call(*arguments, **keywords)

    return guarded


def to_numpy(array: Foreign) -> Array:
    """The values in numpy, without any gradient."""
    if not is_instance(array, "torch", "Tensor"):
        return np.asarray(array)
    tensor = sys.modules["torch"].Tensor.detach(array).cpu()
    return np.asarray(at_least_single(tensor) if tensor.is_floating_point() else tensor)


def known_values(array: Foreign) -> Array | None:
    """The values in numpy, or None if they lie on a GPU or under a transform such as jit."""
    import array_api_compat

    try:
        if "cpu" not in str(array_api_compat.device(array)).lower():
            return None
        values = to_numpy(array)
    except (TypeError, RuntimeError):
        return None
    return values if values.dtype.kind in "biufc" else values.astype(np.float32)
