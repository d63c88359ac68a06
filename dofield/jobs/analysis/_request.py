"""What an analysis is asked for: the options that `les` and `study` share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

from dofield.design import MAX_ORDER
from dofield.errors import ArgumentError, whole_number
from dofield.io import PathLike
from dofield.jobs.analysis._named_formulas import FormulaFiles, GivenFormulas, named_formulas
from dofield.jobs.planning import FileOptions, LayoutOptions
from dofield.les import DEFAULT_MODELS, MODELS, Formula
from dofield.options import Option, chained, list_of, number_or_none
from dofield.restore import Bounds, bounds_of

_Limits = Sequence[float | None]
# A low and a high value for all scalars, or such a pair for each of some datasets.
GivenBounds = _Limits | Mapping[str, _Limits] | None


def _parse_models(text: str) -> list[str]:
    return [name for name in list_of(str)(text) if name.lower() != "none"]


def _parse_bounds(text: str) -> tuple[str, _Limits]:
    """LOW,HIGH or NAME=LOW,HIGH."""
    name, _, pair = text.rpartition("=")
    return name.strip(), list_of(number_or_none)(pair)


def _joined_bounds(pairs: Sequence[tuple[str, _Limits]]) -> GivenBounds:
    by_name = dict(pairs)
    if "" in by_name and len(by_name) > 1:
        raise ArgumentError(
            "--bounds is given with a name and without one.\n"
            "Name the scalar each time, as in --bounds c=0,1."
        )
    return by_name.get("", by_name)


class AnalysisOptions(LayoutOptions, total=False):
    """The fields beside the velocity, the terms and the models."""

    density: Annotated[
        str | None, Option("The density's dataset, for Favre filtering.", value="RHO")
    ]
    scalars: Annotated[
        Sequence[str] | str,
        Option(
            "A dataset whose sub-grid flux, variance and surface density are wanted.",
            in_python="It may be a list.",
            default=(),
            value="PATH",
            join=list,
            flags=("--scalar",),
        ),
    ]
    terms: Annotated[
        GivenFormulas,
        Option(
            "More exact terms of your own. Each is a function of a `Flow`, named as FILE.py:NAME.",
            default=(),
            value="FILE.py:NAME",
            parse=list_of(str),
            join=chained,
            flags=("--term",),
            in_python="The function itself serves too, and a mapping gives terms other names.",
        ),
    ]
    models: Annotated[
        GivenFormulas,
        Option(
            f"The models to score: some of {', '.join(MODELS)}, or FILE.py:NAME for one of your "
            "own.",
            as_flag="The word none gives no model.",
            default=DEFAULT_MODELS,
            value="NAME[,NAME…]",
            parse=_parse_models,
            in_python="As for `terms`, functions and a mapping serve too, and () gives none. A "
            "function is given the filtered flow, and returns a mapping: the stress by (i, j), "
            "and other terms by their names.",
        ),
    ]
    order: Annotated[
        int,
        Option("The order of the deconvolution model's inverse.", default=5, value="N", parse=int),
    ]
    coarse: Annotated[
        bool,
        Option(
            "Models see the filtered fields only on the LES grid that the stride gives.",
            default=False,
        ),
    ]
    bounds: Annotated[
        GivenBounds,
        Option(
            "Keep reconstructed scalars within these limits.",
            as_flag="Write 0,1 or 0,none. With a name, as in c=0,1, they hold for that "
            "dataset alone.",
            value="[NAME=]LOW,HIGH",
            parse=_parse_bounds,
            join=_joined_bounds,
            in_python="Give (low, high), or a mapping with such a pair for each dataset.",
        ),
    ]
    trim: Annotated[
        bool,
        Option(
            "Leave out the cells that a cut edge reaches. That is any end but a wall or a "
            "periodic one. Without `boundary`, every edge counts as cut.",
            default=False,
        ),
    ]
    plot: Annotated[PathLike | None, Option("Save a figure.", value="FILE")]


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
    def of(cls, options: AnalysisOptions) -> Self:
        """Check the options, and load the formulas that they name."""
        files = FormulaFiles()
        bounds = options["bounds"]
        by_name = bounds if isinstance(bounds, Mapping) else {}
        return cls(
            terms=named_formulas("term", options["terms"], files),
            models=named_formulas("model", options["models"], files),
            order=whole_number("order", options["order"], 0, MAX_ORDER),
            bounds=None if isinstance(bounds, Mapping) else bounds_of(bounds),
            named_bounds={
                name: limits for name, pair in by_name.items() if (limits := bounds_of(pair))
            },
            coarse=bool(options["coarse"]),
            trim=bool(options["trim"]),
        )

    def boundary(self, options: FileOptions) -> Sequence[str] | str | None:
        """The option of that name. A cut-out is not periodic unless it is said to be."""
        if self.trim and options["boundary"] is None:
            return "mirror"
        return options["boundary"]
