"""What an analysis is asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from dofield.design import MAX_ORDER
from dofield.errors import whole_number
from dofield.jobs.analysis._named_formulas import FormulaFiles, GivenFormulas, named_formulas
from dofield.jobs.planning import FileOptions
from dofield.les import Formula
from dofield.restore import Bounds, bounds_of

_Limits = Sequence[float | None]
# A low and a high value for all scalars, or such a pair for each of some datasets.
GivenBounds = _Limits | Mapping[str, _Limits] | None


@dataclass(frozen=True)
class Request:
    """The further terms, the models, and what the models may see."""

    terms: Mapping[str, Formula]
    models: Mapping[str, Formula]
    order: int
    bounds: Bounds | None  # Of every reconstructed scalar,
    named_bounds: Mapping[str, Bounds]  # or of these datasets.
    coarse: bool
    trim: bool

    @classmethod
    def of(
        cls,
        *,
        terms: GivenFormulas,
        models: GivenFormulas,
        order: int,
        bounds: GivenBounds,
        coarse: bool,
        trim: bool,
    ) -> "Request":
        """From a user's arguments."""
        files = FormulaFiles()
        by_name = bounds if isinstance(bounds, Mapping) else {}
        return cls(
            terms=named_formulas("term", terms, files),
            models=named_formulas("model", models, files),
            order=whole_number("order", order, 0, MAX_ORDER),
            bounds=None if isinstance(bounds, Mapping) else bounds_of(bounds),
            named_bounds={name: own for name, pair in by_name.items() if (own := bounds_of(pair))},
            coarse=bool(coarse),
            trim=bool(trim),
        )

    def settings(self, options: FileOptions) -> FileOptions:
        """The options for reading. A cut-out is not periodic unless it is said to be."""
        if self.trim and options.boundary is None:
            return replace(options, boundary="mirror")
        return options
