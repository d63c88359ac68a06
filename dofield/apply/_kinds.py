"""The kinds of array that the public functions take, for annotations and for telling them apart.

Neither Dask nor xarray is imported here.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, TypeVar

from numpy.typing import ArrayLike

from dofield.apply._lazy import Values, is_instance, is_lazy
from dofield.apply._operation import as_array
from dofield.arrays import Array

if TYPE_CHECKING:
    from dask.array import Array as DaskArray
    from numpy.ma import MaskedArray
    from xarray import DataArray, Dataset

# As with `typing.AnyStr`, a function's result is of the kind that it was given.
AnyArray = TypeVar("AnyArray", Array, "MaskedArray", "DaskArray", "DataArray")
AnyField = TypeVar("AnyField", Array, "MaskedArray", "DaskArray", "DataArray", "Dataset")
# A sequence of components, an array with an axis of them, or a Dataset.
Velocity: TypeAlias = Sequence[AnyArray] | AnyArray | Mapping[Hashable, AnyArray]


def is_labelled(value: object) -> TypeGuard[DataArray]:
    """Whether `value` is an xarray DataArray."""
    return is_instance(value, "xarray", "DataArray")


def is_dataset(value: object) -> TypeGuard[Dataset]:
    """Whether `value` is an xarray Dataset."""
    return is_instance(value, "xarray", "Dataset")


def values_of(field: ArrayLike) -> Values:
    """The numpy, masked or Dask array that a field is, or that a DataArray holds."""
    array = field.data if is_labelled(field) else field
    return array if is_lazy(array) else as_array(array)
