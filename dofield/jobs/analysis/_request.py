"""What an analysis is asked for, and the points at which that is computed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from dofield._filters import Filters
from dofield._windows import among
from dofield.design import MAX_ORDER
from dofield.errors import ArgumentError, InfeasibleDesign, choice, warn, whole_number
from dofield.grid import GridAxis
from dofield.jobs.planning import FileFlow, FileOptions, warn_of
from dofield.les import (
    EDDY_MODELS,
    MODELS,
    doubled,
    felt_reach,
    model_inverses,
)
from dofield.restore import Bounds, bounds_of
from dofield.targets import listed

_DERIVATIVE_REACH = 2
_FIXED_ENDS = "wall", "slip", "slip-cell"


def _keeps_ends(axis: GridAxis, kept: range) -> bool:
    """Whether each wall or plane of symmetry lies to the `kept` points as it does to all."""
    ends = zip(axis.end_names, axis.keeps_ends(kept), strict=True)
    return all(is_kept for name, is_kept in ends if name in _FIXED_ENDS)


@dataclass(frozen=True)
class Request:
    """The models, and what they may see."""

    models: tuple[str, ...]
    order: int
    bounds: Bounds | None  # Of the reconstructed scalars.
    coarse: bool
    trim: bool

    @classmethod
    def of(
        cls,
        models: Sequence[str] | str,
        order: int,
        bounds: Sequence[float | None] | None,
        coarse: bool,
        trim: bool,
    ) -> "Request":
        """From a user's arguments."""
        chosen = (choice("model", model, MODELS + EDDY_MODELS) for model in listed(models or ()))
        order = whole_number("order", order, 0, MAX_ORDER)
        return cls(tuple(dict.fromkeys(chosen)), order, bounds_of(bounds), bool(coarse), bool(trim))

    def settings(self, options: FileOptions) -> FileOptions:
        """The options for reading. A cut-out is not periodic unless it is said to be."""
        return (
            replace(options, boundary="mirror")
            if self.trim and options.boundary is None
            else options
        )


@dataclass(frozen=True)
class Layout:
    """The points of an analysis under one filter, and the filters on the grid that models see."""

    flow: FileFlow
    request: Request
    filters: Filters
    kept: tuple[range, ...]  # The points of the LES grid, among those that the file holds.
    inverses: Filters = field(init=False)

    def __post_init__(self) -> None:
        if self.request.coarse and all(points.step == 1 for points in self.kept):
            raise ArgumentError(
                "--coarse needs an LES grid.\nGive it a stride, such as half the width."
            )
        if set(self.request.models) & set(EDDY_MODELS) and len(self.flow.directions) < 2:
            raise ArgumentError(
                "An eddy viscosity needs two or three velocity components.\n"
                "Name them with --velocity, or choose other models."
            )
        first = next(iter(self.flow.members.values())).view.name
        warn_of({first: self.flow.geometry.stride_doubts(self.kept)})
        if self.request.coarse and self.request.models:
            self._check_ends()
        needed = self.seen(self.filters) if "deconvolution" in self.request.models else ()
        try:
            object.__setattr__(self, "inverses", model_inverses(needed, self.request.order))
        except InfeasibleDesign as refusal:
            cause, others = (
                str(refusal).splitlines()[0],
                [m for m in self.request.models if m != "deconvolution"],
            )
            remedy = "Pass --exact, use a top-hat or a Gaussian, or choose other --models."
            if not others:
                raise InfeasibleDesign(f"{cause}\n{remedy}") from None
            warn(f"The deconvolution model is skipped. {cause}\n{remedy}")
            object.__setattr__(self, "inverses", ())
            object.__setattr__(self, "request", replace(self.request, models=tuple(others)))

    def _check_ends(self) -> None:
        """Refuse an LES grid on which the models would find a wall or a plane somewhere else."""
        for number, axis in self.flow.geometry.grid.filtered_axes.items():
            if axis.length < 2 or _keeps_ends(axis, self.kept[number]):
                continue
            fitting = [
                f"{stride} with --start {start}" if start else str(stride)
                for stride in range(2, axis.length)
                for start in (0, stride // 2)
                if _keeps_ends(axis, range(start, axis.length, stride))
            ]
            raise ArgumentError(
                f"On the LES grid the boundary {axis.boundary_name} of axis "
                f"{self.flow.numbers[number]} would not lie where it does.\n"
                f"Use the stride {', '.join(fitting[:6]) or 1} along it, or leave out --coarse."
            )

    @property
    def lattice(self) -> tuple[range, ...]:
        """The LES grid of the whole flow."""
        whole = self.flow.whole
        return whole.extended(whole.placed(self.kept))

    @property
    def visible(self) -> tuple[range, ...]:
        """The points that the models see."""
        return self.lattice if self.request.coarse else self.flow.grid.whole

    @property
    def stored(self) -> tuple[range, ...]:
        """The points of the LES grid that have results."""
        return self.trimmed(self.flow.whole.placed(self.kept))

    @property
    def scored(self) -> tuple[range, ...]:
        """The points that the models see, and that have results."""
        whole = self.flow.geometry.grid.whole
        return self.trimmed(self.flow.whole.placed(self.kept if self.request.coarse else whole))

    def seen(self, filters: Filters) -> Filters:
        """Filters as they act on those points."""
        return tuple(entry.sampled(self.visible[entry.axis]) for entry in filters)

    def _spoilt(self, index: int) -> int:
        """How many cells from a cut edge some term is wrong, along a filtered axis."""
        entry, models, dtype = self.filters[index], self.request.models, self.flow.dtype
        (again,), (test,) = self.seen((entry,)), self.seen((doubled(entry),))
        further = [_DERIVATIVE_REACH]
        if "similarity" in models:
            further.append(felt_reach(again, dtype))
        if "deconvolution" in models:
            steep = _DERIVATIVE_REACH * bool(self.flow.scalars)
            further.append(
                felt_reach(self.inverses[index], dtype) + felt_reach(again, dtype) + steep
            )
        if "dynamic" in models:
            further.append(felt_reach(test, dtype) + _DERIVATIVE_REACH)
        return felt_reach(entry, dtype) + max(further) * (
            self.visible[entry.axis].step if models else 1
        )

    def trimmed(self, points: tuple[range, ...]) -> tuple[range, ...]:
        """Those of `points` that no cut edge reaches. Periodic ends and walls are not cut."""
        kept = list(points)
        for index, entry in enumerate(self.filters if self.request.trim else ()):
            length, rules = entry.grid.length, (entry.boundary.low, entry.boundary.high)
            low, high = (
                self._spoilt(index) * (rule not in ("periodic", "wall") and length > 1)
                for rule in rules
            )
            kept[entry.axis] = points[entry.axis][
                among(points[entry.axis], slice(low, length - high))
            ]
            if not kept[entry.axis]:
                raise ArgumentError(
                    f"A cut edge reaches {max(low, high)} cells under {entry.label}, which leaves "
                    f"nothing of an axis of {length}.\n"
                    "Use fewer --models, or a filter that reaches less far, such as a top-hat."
                )
        return tuple(kept)
