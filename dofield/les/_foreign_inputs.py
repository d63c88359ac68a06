"""The fields of a `Flow` as arrays of JAX, torch or a like library, which they stay."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply import (
    AxisArguments,
    Foreign,
    as_floating,
    at_least_single,
    constant_like,
    is_foreign,
    known_values,
    namespace_of,
)
from dofield.arrays import Array
from dofield.axis_filters import Counts, Stencils
from dofield.errors import ArgumentError
from dofield.formulas import ForeignFields, Node, on_foreign
from dofield.grid import WholeFlow
from dofield.les._arrays import continued
from dofield.les._domain import Domain
from dofield.les._inputs import Inputs
from dofield.les._velocity import GivenDirections


def _listed(velocity: object) -> list[ArrayLike]:
    return list(velocity) if isinstance(velocity, list | tuple) else [cast(ArrayLike, velocity)]


def has_foreign(velocity: object, fields: object, density: object) -> bool:
    """Whether any of a flow's arguments is a foreign array."""
    named = fields.values() if isinstance(fields, Mapping) else ()
    return any(map(is_foreign, [*_listed(velocity), *named, density]))


def _check_kinds(fields: Iterable[object], mask: object) -> None:
    if mask is not None:
        raise ArgumentError(
            "A flow of JAX or torch arrays takes no mask.\n"
            "Weight by the valid cells: flow.bar(valid * a) / np.maximum(flow.bar(valid), 1e-6)."
        )
    for field in fields:
        if not is_foreign(field) and type(field) not in (np.ndarray, np.memmap):
            raise ArgumentError(
                f"A flow of JAX or torch arrays takes no {type(field).__name__}.\n"
                "Give each field as an array of that library, or as a plain numpy array."
            )


def _stand_in(field: ArrayLike, otherwise: float) -> Array:
    """A numpy array for the checks of a field: its own values, if those are at hand."""
    if not is_foreign(field):
        return np.asarray(field)
    xp = namespace_of(field)
    floating = as_floating(field)
    if (values := known_values(floating)) is not None:
        return values
    is_complex = xp.isdtype(floating.dtype, "complex floating")
    return np.broadcast_to(np.array(otherwise, complex if is_complex else float), field.shape)


@dataclass(frozen=True)
class ForeignInputs(Inputs):
    """Its `arrays` only stand in for the `foreign` ones, in the checks that all flows share."""

    foreign: Mapping[str, ArrayLike] = dataclasses.field(default_factory=dict)

    @classmethod
    def of_flow(
        cls,
        arguments: AxisArguments,
        *,
        velocity: object,
        fields: Mapping[str, ArrayLike] | None,
        density: ArrayLike | None,
        directions: GivenDirections,
        mask: object,
        threads: int | None,
    ) -> "ForeignInputs":
        """From the arguments of a `Flow`."""
        if is_foreign(velocity):
            count = min(velocity.shape[0], 4) if velocity.ndim else 0  # Four are refused below.
            velocity = [velocity[index, ...] for index in range(count)]
        parts = _listed(velocity)
        named = dict(fields or {})
        given = [*parts, *named.values(), *([] if density is None else [density])]
        _check_kinds(given, mask)
        namespace_of(*filter(is_foreign, given))
        stand_ins = {id(field): _stand_in(field, float(field is density)) for field in given}
        inputs = cls.of(
            arguments,
            velocity=[stand_ins[id(part)] for part in parts],
            fields={name: stand_ins[id(field)] for name, field in named.items()},
            density=stand_ins.get(id(density)),
            directions=directions,
            threads=threads,
        )
        by_stand_in = {id(stand_ins[id(field)]): field for field in given}
        foreign = {name: by_stand_in[id(stand_in)] for name, stand_in in inputs.given.items()}
        return replace(inputs, foreign=foreign)

    @property
    def _widest(self) -> Foreign:
        """A field with the library, the device and the type of the results."""
        floating = [as_floating(field) for field in self.foreign.values() if is_foreign(field)]
        return max(floating, key=lambda field: namespace_of(field).finfo(field.dtype).bits)

    def _sources(self, like: Foreign) -> dict[str, Foreign]:
        """The fields on the whole flow's grid, in the type of `like`."""
        xp = namespace_of(like)
        whole = WholeFlow.of(self.grid)
        sources = {}
        for name, field in self.foreign.items():
            array = field if is_foreign(field) else constant_like(np.asarray(field), like)
            odd_axes = whole.odd_axes(self.parities.get(name, ()))
            sources[name] = continued(xp.astype(array, like.dtype, copy=False), whole, odd_axes)
        return sources

    @property
    def _fields(self) -> ForeignFields:
        like = at_least_single(self._widest[(slice(0, 0), ...)])
        return ForeignFields(like, functools.partial(self._sources, like), self.grid.filtered)

    def domain(self, inverse: Stencils | int, needs_directions: bool = True) -> Domain:
        domain = super().domain(inverse, needs_directions)
        return replace(domain, fields=replace(domain.fields, foreign=self._fields))

    def evaluate(self, roots: Sequence[Node], stride: Counts, start: Counts) -> list[object]:
        kept = self.arguments._replace(stride=stride, start=start).kept(self.grid.shape)
        results = on_foreign(roots, WholeFlow.of(self.grid).placed(kept), self._fields)
        widest = self._widest
        return [namespace_of(widest).astype(result, widest.dtype, copy=False) for result in results]
