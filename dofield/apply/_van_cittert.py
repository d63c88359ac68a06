"""Van Cittert's iteration, u ← u + b (ū − G u), on the same kernels as every filter."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from dofield.apply._operation import Operation
from dofield.apply._operators import Operator
from dofield.apply._slabs import slabs_with_halos
from dofield.apply.kernels import scratch_budget, slabs
from dofield.arrays import Array, Halo, Region
from dofield.errors import ArgumentError
from dofield.iteration import Iteration


@dataclass(frozen=True)
class VanCittert(Operation):
    """Undoes its operators by iteration. `forward` is the kind of operation that they made."""

    iteration: Iteration = field(kw_only=True)
    forward: Operation = field(kw_only=True)
    copies: ClassVar[int] = 2

    def halos(self) -> dict[int, Halo]:
        once = super().halos()
        steps = self.iteration.order
        return {axis: Halo(steps * halo.reach, halo.periodic) for axis, halo in once.items()}

    def split(self) -> tuple[Operation, Operation] | None:
        return super().split() if self.iteration.split else None

    def _improve(
        self, given: Array, estimate: Array, forward: Operation, mask: Array | None, threads: int
    ) -> None:
        """Improve `estimate`, which starts as a copy of `given`, in place."""
        points = scratch_budget(estimate.nbytes) // (6 * estimate.itemsize)
        whole = estimate.size <= points or mask is not None or type(forward) is not Operation
        spare = np.empty_like(estimate) if whole else estimate
        for _ in range(self.iteration.order):
            pieces: Iterable[tuple[Region, Array, tuple[Operator, ...]]]
            if whole:
                pieces = [((), estimate, forward.operators)]
            else:
                pieces = slabs_with_halos(estimate, forward.operators, points, estimate)
            for region, block, operators in pieces:
                change = spare if whole else np.empty_like(estimate[region])
                replace(forward, operators=operators).into(block, change, mask, threads)
                np.subtract(given[region], change, out=change)
                if self.iteration.relaxation != 1:
                    change *= self.iteration.relaxation
                estimate[region] += change

    def fill(self, source: Array, target: Array, mask: Array | None, threads: int) -> None:
        split = self.split() is not None
        if mask is not None and split:
            raise ArgumentError(
                "A masked filter cannot be undone one axis at a time.\nPass split=False."
            )
        if np.may_share_memory(source, target) and not split:
            source = source.copy(order="K")
        np.copyto(target, source)
        points = scratch_budget(target.nbytes) // (6 * target.itemsize)
        with np.errstate(invalid="ignore"):
            if self.operators and not split:
                forward = replace(self.forward, operators=self.operators)
                self._improve(source, target, forward, mask, threads)
            if split:
                for operator in self.operators:
                    for region in slabs(target, [operator.axis], points):
                        given = target[region].copy(order="K")
                        estimate = given.copy(order="K")
                        self._improve(given, estimate, Operation((operator,)), None, threads)
                        target[region] = estimate
