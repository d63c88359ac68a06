"""`Flow`: the vocabulary in which every term and model is written."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from dofield.apply import AxisArguments, uncompiled
from dofield.arrays import Array, Points
from dofield.axis_filters import Axes, Boundaries, Counts, Filters, Spacing, Stencils
from dofield.errors import ArgumentError, real_number, whole_number
from dofield.formulas import Check, Derivative, Mean, Moments, Node, Operand, coarsest, number_of
from dofield.les._domain import Domain
from dofield.les._foreign_inputs import ForeignInputs, has_foreign
from dofield.les._functions import applied, outputs_of
from dofield.les._inputs import Inputs
from dofield.les._velocity import GivenDirections
from dofield.les._widths import lengths, mean_length_factors

Pair = tuple[int, int]
_Key = TypeVar("_Key", bound=Hashable)
# The kind of array that a flow was given. A formula's plain `Flow` stands for any kind.
if TYPE_CHECKING:
    import typing_extensions  # Type checkers bring their own.

    _Kind = typing_extensions.TypeVar("_Kind", bound="_ArrayOfAnyLibrary", default=Any)
else:
    _Kind = TypeVar("_Kind")


class _ArrayOfAnyLibrary(Protocol):
    def __array__(self) -> Array: ...
    @property
    def ndim(self) -> int: ...


class Results(Protocol):
    """A mapping of fields, or of more such mappings. `Mapping` itself would fix the keys' type."""

    def items(self) -> Iterable[tuple[Hashable, Operand | Results]]: ...


Returned = Operand | Results  # What a formula returns.


@dataclass(frozen=True)
class _FlowState:
    """How far one flow has come from the given fields."""

    field: Callable[[str], Node]  # By the name of the source that it was made of.
    points: Points
    ratio: float = 1.0  # The width of its filter, over that of the given one.
    skips_missing: bool = True  # An LES, which knows only filtered fields, would not.


class Flow(Generic[_Kind]):
    """Fields under a filter, for terms and models that are written as formulas.

    A formula is a function of a flow. Its fields take arithmetic, comparisons, numpy's ufuncs,
    `np.where` and `np.clip`, and the methods below. `evaluate` gives its values. The same
    function runs on files through `les_file` and `study_files`.

    JAX and torch arrays stay what they are, and pass through jit, vmap and autograd. A formula may
    then use that library's scalars, such as coefficients that are being fitted.

    Args:
        filter: A stencil, a target or a `BlockMean`, or one for each of `axes`.
        velocity: The components, in any form that `subgrid_stress` takes.
        density: The density, for Favre filtering.
        fields: Other fields by name, as a dict or a Dataset.
        directions: The axis that each component points along, as in `energy_flux`.
        order: The number of van Cittert steps that `unbar` and `restored` match.

    The other keywords are those of `filter_field`.
    """

    _domain: Domain
    _state: _FlowState
    _inputs: Inputs | None  # None in a job, which evaluates formulas itself.
    _terms: Mapping[str, Formula]  # A job's further terms, which some models model too.

    @uncompiled
    def __init__(
        self,
        filter: Stencils,
        velocity: Sequence[_Kind] | _Kind | Mapping[Hashable, _Kind] = (),
        *,
        density: ArrayLike | None = None,
        fields: Mapping[str, _Kind] | Mapping[Hashable, _Kind] | None = None,
        directions: GivenDirections = None,
        order: int = 5,
        axes: Axes = None,
        boundary: Boundaries = "periodic",
        spacing: Spacing = 1.0,
        mask: ArrayLike | None = None,
        threads: int | None = None,
    ) -> None:
        arguments = AxisArguments(axes, boundary, spacing, filter)
        is_array = hasattr(velocity, "ndim")
        if np.iterable(velocity) and not is_array and not isinstance(velocity, str | Mapping):
            velocity = list(itertools.islice(velocity, 4))  # Such as a map, which runs only once.
        of = ForeignInputs.of_flow if has_foreign(velocity, fields, density) else Inputs.of
        inputs = of(
            arguments,
            velocity=velocity,
            fields=cast("Mapping[str, ArrayLike] | None", fields),
            density=density,
            directions=directions,
            mask=mask,
            threads=threads,
        ).with_shared_roles()
        _begin(self, inputs.domain(whole_number("order", order, 0)), inputs, {})

    def _changed(self, state: _FlowState) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _state=state)
        return other

    def _operand(self, node: Node) -> Operand:
        """A node as a formula sees it. A constant is a numpy number, which a formula may test."""
        number = number_of(node)
        return self._domain.tracer.expression(node) if number is None else np.float64(number)

    def _points_of(self, *nodes: Node) -> Points:
        """Where a step acts: a fine field that meets a coarse flow is sampled there."""
        return coarsest([self._state.points, *(n.points for n in nodes)]) or self._state.points

    def _neighbours_of(self, *nodes: Node) -> Points:
        """Where a step that needs neighbours acts. Those of a block's mean are other blocks."""
        return self._domain.block_rules.points_for(self._points_of(*nodes), nodes)

    def _density(self) -> Node | None:
        name = self._domain.fields.density
        return None if name is None else self._state.field(name)

    @uncompiled
    def _moments(self, *nodes: Node, is_inverse: bool = False) -> Moments:
        domain = self._domain
        state = self._state
        points = self._points_of(*nodes) if state.ratio == 1 else self._neighbours_of(*nodes)
        filtering = domain.filtering(state.ratio, points, is_inverse)
        skips_missing = domain.fields.has_gaps and state.skips_missing
        return Moments(domain.tracer, filtering, self._density(), skips_missing)

    @property
    def u(self) -> tuple[Operand, ...]:
        """The components of the velocity."""
        return tuple(self._operand(self._state.field(n)) for n in self._domain.fields.velocity)

    @property
    def rho(self) -> Operand:
        """The density, or 1."""
        density = self._density()
        return self._operand(density or self._domain.tracer.constant(1))

    def __getitem__(self, name: str) -> Operand:
        """One of `fields`, or in a job any dataset of the file; or an axis's coordinates."""
        if not isinstance(name, str):
            raise ArgumentError(
                f'A flow has no field {name!r}.\nGive a name, as in flow["T"], or use flow.u[i].'
            )
        domain = self._domain
        if (coordinates := domain.fields.coordinates_of(name)) is not None:
            if domain.block_rules.is_coarse(self._state.points):
                coordinates = domain.block_rules.averaged(coordinates)
            return self._operand(domain.tracer.constant(coordinates))
        return self._operand(self._state.field(domain.fields.source_of(name)))

    @property
    def dims(self) -> range:
        """The directions: 0 is x, whatever the storage order.

        There is one for each component, or without a velocity for each axis of space.
        """
        return range(len(self._domain.fields.velocity) or len(self._domain.directions))

    @property
    def width(self) -> Operand:
        """Δ as the eddy viscosities take it: the geometric mean of the filtered axes' widths."""
        domain = self._domain
        factors = mean_length_factors(domain.filters, domain.grid, self._state.ratio)
        return math.prod(self._operand(domain.tracer.constant(factor)) for factor in factors)

    @property
    def widths(self) -> tuple[Operand, ...]:
        """Δ along each direction, or 0 if that is not filtered.

        Axes of space that no component points along come after `dims`, here and in `d`.
        """
        domain = self._domain
        by_axis = lengths(domain.filters, domain.grid, self._state.ratio)
        widths = (by_axis.get(axis, 0.0) if axis is not None else 0.0 for axis in domain.directions)
        return tuple(self._operand(domain.tracer.constant(width)) for width in widths)

    def bar(self, a: Operand) -> Operand:
        """The filtered field, ā."""
        node = self._domain.tracer.node_of(a)
        return self._operand(self._moments(node).plain(node))

    def tilde(self, a: Operand) -> Operand:
        """The Favre filter, bar(ρ a) / bar(ρ)."""
        node = self._domain.tracer.node_of(a)
        return self._operand(self._moments(node).mean(node))

    def unbar(self, a: Operand) -> Operand:
        """The one-pass inverse of the filter, which matches `order` van Cittert steps."""
        node = self._domain.tracer.node_of(a)
        return self._operand(self._moments(node, is_inverse=True).plain(node))

    def tau(self, a: Operand, b: Operand) -> Operand:
        """bar(ρ a b) − bar(ρ a) bar(ρ b) / bar(ρ). A large mean does not cancel it."""
        first, second = map(self._domain.tracer.node_of, (a, b))
        return self._operand(self._moments(first, second).covariance(first, second))

    def d(self, a: Operand, i: int) -> Operand:
        """The derivative along direction i, to fourth order. Along no axis it is 0."""
        domain = self._domain
        node = self._domain.tracer.node_of(a)
        axis = domain.directions[whole_number("The direction", i, 0, len(domain.directions) - 1)]
        if axis is None or node.points is None:
            return self._operand(domain.tracer.constant(0))
        points = self._neighbours_of(node)
        grid = domain.grid_at(points).axes[axis].one_sided()
        derivative = Derivative((domain.tracer.at(node, points),), points, axis, grid)
        return self._operand(domain.tracer.add(derivative))

    def mean(self, a: Operand) -> Operand:
        """The mean over the periodic filtered axes, or over all filtered axes if none is periodic.

        Every point counts alike, and NaN does not count.
        """
        domain = self._domain
        node = self._domain.tracer.node_of(a)
        if node.points is None:
            return self._operand(node)
        mean = Mean((node,), self._points_of(node), domain.averaging_axes)
        return self._operand(domain.tracer.add(mean))

    def _transformed(self, is_inverse: bool, points: Points) -> Self:
        """The flow of the Favre-filtered fields, under the filter or its inverse."""
        fields = self._domain.fields
        tracer = self._domain.tracer
        moments = self._moments(is_inverse=is_inverse)

        @functools.cache
        def field(name: str) -> Node:
            node = self._state.field(name)
            node = moments.plain(node) if name == fields.density else moments.mean(node)
            if is_inverse and name in fields.bounds:
                node = tracer.clip(tracer.expression(node), *fields.bounds[name]).node
            return tracer.at(node, points)

        skips_missing = is_inverse and self._state.skips_missing
        return self._changed(_FlowState(field, points, self._state.ratio, skips_missing))

    @uncompiled
    def filtered(self) -> Self:
        """The flow of the Favre-filtered fields and the filtered density, as a model sees it."""
        return self._transformed(False, self._domain.les_points)

    @uncompiled
    def restored(self) -> Self:
        """The flow of the reconstructed fields and density: `unbar` of ρ, and of ρ times each."""
        return self._transformed(True, self._state.points)

    @uncompiled
    def wider(self, ratio: float) -> Self:
        """The same fields under a filter that is `ratio` times as wide."""
        ratio = self._state.ratio * real_number("ratio", ratio, 0)
        return self._changed(replace(self._state, ratio=ratio))

    def apply(
        self, function: Callable[..., Array | tuple[Array, ...]], *fields: Operand, reach: int = 0
    ) -> Operand | tuple[Operand, ...]:
        """Any function of plain arrays, such as a table or a network.

        It gets a float64 block of each field, with `reach` true neighbours on each side along
        every axis of space, and returns one array of that shape or a tuple of them. It is first
        tried on a small block, to count its results. In a flow of JAX or torch arrays, it is
        called once, at once, on the whole fields in that library, in float32 or wider.
        """
        nodes = list(map(self._domain.tracer.node_of, fields))
        points = self._neighbours_of(*nodes) if reach else self._points_of(*nodes)
        outputs = applied(self._domain, function, nodes, points, reach)
        if isinstance(outputs, tuple):
            return tuple(map(self._operand, outputs))
        return self._operand(outputs)

    @overload
    def evaluate(  # type: ignore[overload-overlap]
        self, formula: Callable[[Flow], Operand], *, stride: Counts = 1, start: Counts = 0
    ) -> _Kind: ...
    @overload
    def evaluate(
        self,
        formula: Callable[[Flow], Mapping[_Key, Operand]],
        *,
        stride: Counts = 1,
        start: Counts = 0,
    ) -> dict[_Key, _Kind]: ...
    @overload
    def evaluate(
        self, formula: Callable[[Flow], Results], *, stride: Counts = 1, start: Counts = 0
    ) -> dict[Hashable, Any]: ...
    @uncompiled
    def evaluate(self, formula: Formula, *, stride: Counts = 1, start: Counts = 0) -> object:
        """A formula's values at the points [start::stride], in the kind of array that came in.

        The result is one array, or a dict if the formula returns a mapping.
        """
        if self._inputs is None:
            raise ArgumentError(
                "A job evaluates its formulas itself.\nCall formula(flow), and return the result."
            )
        if not callable(formula):
            raise ArgumentError(
                f"Expected a formula, got {type(formula).__name__}.\n"
                "Give a function of the flow, such as lambda flow: flow.bar(flow.u[0])."
            )
        result = result_of(formula, self)
        leaves = _leaves_of(result)
        roots = [self._domain.tracer.node_of(leaf) for leaf in leaves]
        self._domain.block_rules.check(roots)
        return _with_leaves(result, iter(self._inputs.evaluate(roots, stride, start)))


Formula = Callable[[Flow], Returned]


def _leaves_of(result: object) -> list[object]:
    if isinstance(result, Mapping):
        return [leaf for value in result.values() for leaf in _leaves_of(value)]
    if result is None or isinstance(result, list | tuple):
        raise ArgumentError(
            f"The formula returns {'nothing' if result is None else 'a sequence'}.\n"
            "Return a field, or several in a dict."
        )
    return [result]


def _with_leaves(result: object, leaves: Iterator[object]) -> object:
    if isinstance(result, Mapping):
        return {key: _with_leaves(value, leaves) for key, value in result.items()}
    return next(leaves)


def _begin(flow: Flow, domain: Domain, inputs: Inputs | None, terms: Mapping[str, Formula]) -> Flow:
    flow._domain = domain
    flow._inputs = inputs
    flow._terms = terms
    flow._state = _FlowState(domain.tracer.source, domain.grid.whole)
    return flow


def flow_of_arrays(
    inputs: Inputs, inverse: Stencils | int = 0, needs_directions: bool = True
) -> Flow:
    """The flow of some checked arrays. The other arguments are those of `Inputs.domain`."""
    return _begin(object.__new__(Flow), inputs.domain(inverse, needs_directions), inputs, {})


def flow_of_job(domain: Domain, terms: Mapping[str, Formula]) -> Flow:
    """The flow of a job, with the user's `terms`."""
    return _begin(object.__new__(Flow), domain, None, terms)


def result_of(formula: Formula, flow: Flow) -> Returned:
    """What a formula returns, if the functions that it leaves to run later are still sound."""
    try:
        return formula(flow)
    except TypeError as error:
        if "Expression" in str(error):  # As from torch.exp or jax.numpy.exp.
            error.add_note("A field takes numpy's ufuncs. Give other functions to flow.apply.")
        raise
    finally:
        flow._domain.tracer.bindings.check()


def filters_of(flow: Flow) -> Filters:
    """The given filter, on each filtered axis."""
    return flow._domain.filters


def scalars_of(flow: Flow) -> Sequence[str]:
    """The names of the scalars whose fluxes and variances a job wants."""
    return flow._domain.fields.scalars


def users_terms(flow: Flow) -> dict[str | Pair, Returned]:
    """The further terms that a job was given, as they are on this flow."""
    return {name: term(flow) for name, term in flow._terms.items()}


def pointwise(flow: Flow, function: Callable[..., Array], *fields: Operand) -> Operand:
    """`Flow.apply` for a function with one result, which is not tried on a small block first."""
    nodes = list(map(flow._domain.tracer.node_of, fields))
    (output,) = outputs_of(
        domain=flow._domain,
        function=function,
        nodes=nodes,
        points=flow._points_of(*nodes),
        margins=(),
        count=1,
    )
    return flow._operand(output)


def watched(flow: Flow, field: Operand, check: Check) -> Operand:
    """The same field. Its extremes go to `check` when they are computed."""
    tracer = flow._domain.tracer
    return flow._operand(tracer.watched(tracer.node_of(field), check))
