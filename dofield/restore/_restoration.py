"""The plan of a restoration. Arrays, files and the comparison of methods all go through it."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np

from dofield.apply import Operation, iterating, operation_of
from dofield.apply.kernels import thread_count
from dofield.axis_filters import Boundaries, Filters, as_stencils
from dofield.errors import ArgumentError, choice, warn
from dofield.grid import Boundary
from dofield.iteration import Iteration
from dofield.restore._bounds import Bounds, bounded, bounds_of
from dofield.restore._data import FilteredData
from dofield.restore._order import Inversion, OrderChoice, edge_doubts, fixed_order, noise_gain

if TYPE_CHECKING:
    from dofield.restore._fitting import Fitting

FITTED_METHODS = ("wiener", "adaptive")
METHODS = ("direct", "van-cittert", *FITTED_METHODS)
_MANY_STRAYS = 0.15  # As a share of the values.


@dataclass(frozen=True)
class Restoration:
    """A method, and the user's choices for it. An `order` of None is to be chosen from the data."""

    method: str = "direct"
    order: int | None = None
    inversion: Inversion = field(default_factory=Inversion)
    bounds: Bounds | None = None
    split: bool = True
    threads: int | None = None

    @classmethod
    def of(
        cls,
        method: object,
        order: object,
        inversion: Inversion,
        bounds: object,
        split: bool = True,
        threads: int | None = None,
        methods: Sequence[str] = METHODS,
    ) -> Self:
        """From a user's arguments. Those that the method does not take are refused."""
        name = choice("method", str(method).replace("_", "-"), methods)
        fixed = fixed_order(order)
        unused = {
            "order": fixed is not None and name in FITTED_METHODS,
            "relaxation": inversion.relaxation != 1 and name in FITTED_METHODS,
            "reblur": inversion.reblur and name != "direct",
            "--no-split": not split and name != "van-cittert",
        }
        for option, is_unused in unused.items():
            if is_unused:
                raise ArgumentError(
                    f"The {name} method does not take {option}.\n"
                    "Leave it out, or choose another method."
                )
        return cls(
            method=name,
            order=fixed,
            inversion=inversion,
            bounds=bounds_of(bounds),
            split=split,
            threads=threads,
        )

    @property
    def is_fitted(self) -> bool:
        """Whether the method fits the spectra of signal and noise."""
        return self.method in FITTED_METHODS

    def boundaries(self, given: Boundaries) -> Boundaries:
        """A user's boundaries, with leave to be open if the method is a fitted one."""
        if not self.is_fitted:
            return given
        if isinstance(given, str):
            return _perhaps_open(given)
        is_list = isinstance(given, Sequence | np.ndarray)
        return [_perhaps_open(rule) for rule in given] if is_list else given

    def plan(
        self,
        data: FilteredData,
        filters: Filters,
        points: float = math.inf,
        spacings: Sequence[float | None] = (),
    ) -> RestorationPlan:
        """How to undo `filters` on some data.

        A fitted method works in tiles if the filtered axes span more than `points`. `spacings`
        gives it the size of the cells along each, where the filters' grids do not.
        """
        if self.is_fitted and filters and 0 not in data.shape:
            from dofield.restore._fitting import fitted  # Only these methods need scipy.

            return _Fitted(self, filters, fitted(self, data, filters, points, spacings))
        filters = as_stencils(filters)
        chosen = self.inversion.choose(data, filters) if self.order is None else None
        order = chosen.order if chosen else self.order or 0
        if self.method == "van-cittert":
            inverses = self.inversion.exact(filters, order)
            return _Iterated(
                restoration=self,
                filters=filters,
                data=data,
                forward=filters,
                inverses=inverses,
                order=order,
                chosen=chosen,
            )
        inverses = self.inversion.inverses(filters, order)
        return _Direct(
            restoration=self,
            filters=inverses,
            data=data,
            forward=filters,
            inverses=inverses,
            order=order,
            chosen=chosen,
        )

    def plan_with(
        self, inverses: Filters, order: int | None, data: FilteredData, forward: Filters
    ) -> RestorationPlan:
        """The direct method with `inverses` that were designed before. `forward` may be empty."""
        return _Stored(
            restoration=self,
            filters=inverses,
            data=data,
            forward=forward,
            inverses=inverses,
            order=order,
            chosen=None,
        )


def _perhaps_open(rule: str) -> str:
    # Other rules stay as they were written, since a Boundary forgets a plane of symmetry.
    return Boundary(rule, may_be_open=True) if "open" in str(rule).lower() else rule


@dataclass(frozen=True)
class RestorationPlan(abc.ABC):
    """What a method will do to some data, and what there is to say of it."""

    restoration: Restoration
    filters: Filters  # Those that are applied: inverses for the direct method, else forward ones.

    @property
    @abc.abstractmethod
    def operation(self) -> Operation:
        """What restores the data, or any block of them."""

    @property
    @abc.abstractmethod
    def details(self) -> dict[str, float | None]:
        """What a record keeps of the choices."""

    @abc.abstractmethod
    def notes(self) -> list[str]:
        """The choices in words, a line for each."""

    @abc.abstractmethod
    def doubts(self, is_recorded: bool, may_read: bool) -> list[str]:
        """Why the result may be poor, each with its remedy."""

    def counting(self) -> Operation | None:
        """If values may be set aside, the operation that gives each one's `Cause` beside it."""
        return None

    def warn(self, label: str = "", is_recorded: bool = False, may_read: bool = True) -> None:
        """Give the doubts as warnings.

        A filter that `is_recorded` beside the data is not in doubt. Without `may_read`, no doubt
        is looked into that would need more of the data.
        """
        for doubt in self.doubts(is_recorded, may_read):
            warn(f"{label}{doubt}")


@dataclass(frozen=True)
class _OfOrder(RestorationPlan):
    """A method that has the effect of some steps of van Cittert's iteration."""

    data: FilteredData
    forward: Filters
    inverses: Filters
    order: int | None
    chosen: OrderChoice | None  # If the order was chosen from the data.

    @property
    def details(self) -> dict[str, float | None]:
        relaxation = self.restoration.inversion.relaxation
        gain = noise_gain(self.inverses)
        return {"order": self.order, "noise_gain": gain, "relaxation": relaxation}

    def notes(self) -> list[str]:
        inversion = self.restoration.inversion
        chosen = self.chosen
        line = f"order {self.order}"
        if chosen:
            line += f" (auto, for noise of rms {chosen.noise:.2g})"
        if inversion.reblur:
            line += ", reblurred"
        if self.restoration.split:
            line += f", noise gain {noise_gain(self.inverses):.3g}"
        if chosen and inversion.restores_little(self.data, self.forward, chosen):
            advice = "it can restore little here: try --method adaptive (for turbulence, wiener)"
            return [line, advice]
        return [line]

    def doubts(self, is_recorded: bool, may_read: bool) -> list[str]:
        if self.chosen or self.order == 0 or not may_read:
            return []
        return self.restoration.inversion.noise_doubts(self.data, self.forward, self.inverses)


class _Iterated(_OfOrder):
    """Van Cittert's iteration itself."""

    @property
    def operation(self) -> Operation:
        restoration = self.restoration
        steps = Iteration(self.order or 0, restoration.inversion.relaxation, restoration.split)
        return bounded(iterating(self.forward, steps, self.data.dtype), restoration.bounds)

    @property
    def details(self) -> dict[str, float | None]:
        return super().details | {"split": self.restoration.split}


class _Direct(_OfOrder):
    """One pass of an inverse."""

    @property
    def operation(self) -> Operation:
        return bounded(operation_of(self.inverses, self.data.dtype), self.restoration.bounds)

    @property
    def details(self) -> dict[str, float | None]:
        return super().details | {"reblur": self.restoration.inversion.reblur}

    def doubts(self, is_recorded: bool, may_read: bool) -> list[str]:
        return super().doubts(is_recorded, may_read) + edge_doubts(self.inverses)


class _Stored(_Direct):
    """One pass of the inverse that a design's file holds."""

    @property
    def details(self) -> dict[str, float | None]:
        return {"order": self.order, "noise_gain": noise_gain(self.inverses)}

    def notes(self) -> list[str]:
        return [f"the design's own inverse, noise gain {noise_gain(self.inverses):.3g}"]


@dataclass(frozen=True)
class _Fitted(RestorationPlan):
    """The Wiener or the adaptive method."""

    fitting: Fitting

    @property
    def operation(self) -> Operation:
        return self.fitting.restorer

    @property
    def details(self) -> dict[str, float | None]:
        return {"order": None, "noise": self.fitting.restorer.noise}

    def notes(self) -> list[str]:
        how = "estimated" if self.restoration.inversion.noise is None else "given"
        restorer = self.fitting.restorer
        line = f"{self.restoration.method}, for noise of rms {restorer.noise:.2g} ({how})"
        if restorer.known_noise.of_jpeg and how == "estimated":
            line += ", which is JPEG's"
        return [f"{line}, in tiles, to fit --memory" if restorer.tiled else line]

    def doubts(self, is_recorded: bool, may_read: bool) -> list[str]:
        from dofield.restore._doubts import noise_doubts, width_doubts  # They import scipy.

        if self.fitting.main is None:
            return []
        sample, fit = self.fitting.main
        known = self.fitting.restorer.known_noise
        doubts = [] if is_recorded or fit.is_clean else width_doubts(sample, known)
        if not doubts and self.fitting.stray_share > _MANY_STRAYS:
            doubts = [
                f"{self.fitting.stray_share:.0%} of the values cannot have come through this "
                "filter, and are not restored.\nCheck the filter, unless that much is covered."
            ]
        return doubts or noise_doubts(sample, fit, known, thread_count(self.restoration.threads))

    def counting(self) -> Operation:
        from dofield.restore._restorer import WithCauses

        return WithCauses(restorer=self.fitting.restorer)
