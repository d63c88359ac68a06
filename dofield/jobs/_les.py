"""A-priori analysis of a snapshot: exact sub-grid terms, models and scores, block by block."""

import collections
import json
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from dofield._regions import Array, Region, regions
from dofield.design import MAX_ORDER
from dofield.errors import InfeasibleDesign, choice, warn, whole_number
from dofield.grid import Filters, per_axis
from dofield.io import PathLike, check_output, check_space, open_source, replacing, writing_hdf5
from dofield.jobs.planning import (
    Designs,
    FileKeywords,
    FileOptions,
    Flow,
    doubts,
    find_flow,
    parse_memory,
    showing_keywords,
    step_of,
    warn_of,
)
from dofield.jobs.runner import Tiling, spectra
from dofield.les import MODELS, Moments, Score, Tally, check_density, flux, modelled, pairs, reach
from dofield.restore import Inversion
from dofield.targets import listed

FORMAT, _VERSION = "dofield-les", 1
_NOT_FOR_LES = (
    "datasets",
    "skip_existing",
    "scheduler",
    "workers",
    "dtype",
    "shape",
    "offset",
    "fortran_order",
)
_LETTERS = "xyz"


@dataclass(frozen=True)
class _Analysis:
    flow: Flow
    filters: Filters
    inverses: Filters
    models: Sequence[str]
    threads: int | None

    def halos(self) -> dict[int, tuple[int, str]]:
        """The filter's reach, and then that of whatever looks furthest from the filtered fields."""
        after = [reach(model, self.filters, self.inverses) for model in (*self.models, "gradient")]
        return {
            a: (s.half_width + max(halos[a][0] for halos in after), edge)
            for a, s, edge in self.filters
        }

    def _covariances(self) -> dict[str, tuple[int, int]]:
        count = len(self.flow.velocity)
        terms = {f"stress/{_LETTERS[i]}{_LETTERS[j]}": (i, j) for i, j in pairs(count)}
        for index, name in enumerate(self.flow.scalars, count):
            terms |= {f"scalar_flux/{name}/{_LETTERS[i]}": (i, index) for i in range(count)}
            terms[f"variance/{name}"] = index, index
        return terms

    def dataset_count(self) -> int:
        """At most how many arrays are written."""
        return (len(self._covariances()) + 2) * (len(self.models) + 1) + len(self.flow.views()) + 1

    def _terms(self, covariance: Any, means: list[Array]) -> dict[str, Array]:
        count = len(self.flow.velocity)
        terms = {name: covariance(*pair) for name, pair in self._covariances().items()}
        stress = {
            pair: terms[name] for name, pair in self._covariances().items() if pair[1] < count
        }
        terms["energy"] = sum(stress[i, i] for i in range(count)) / 2
        terms["energy_flux"] = flux(stress, means[:count], self.flow.directions)
        return terms

    def block(
        self, region: Region, tallies: dict[str, dict[str, Tally]]
    ) -> Iterator[tuple[str, Array]]:
        """Yield every output on a region, and add the models' share to the tallies."""
        read = [view.read(region, self.halos()) for view in self.flow.views()]
        fields, keep = [values for values, _, _ in read], read[0][2]
        masks = [missing for _, missing, _ in read if missing is not None]
        mask = np.logical_or.reduce(masks) if masks else None
        density = fields.pop() if self.flow.density else None
        if density is not None:
            check_density(density, mask)
        moments = Moments(fields, density, self.filters, mask, self.threads, keep=keep)
        means, density = [moments.mean(index) for index in range(len(fields))], moments.density
        for name, values in zip(
            self.flow.names(), means if density is None else [*means, density], strict=True
        ):
            yield f"filtered/{name}", values[keep]
        exact = {
            name: values[keep].copy()
            for name, values in self._terms(moments.covariance, means).items()
        }
        del moments, fields, read
        yield from exact.items()
        for model in self.models:
            # An inverse cannot average round missing cells, so here they spread as NaN.
            covariance = modelled(
                model, means, density, self.filters, self.inverses, None, self.threads, keep
            )
            for name, values in self._terms(covariance, means).items():
                tallies[model][name].add(values[keep], exact[name])
                yield f"models/{model}/{name}", values[keep]


def _inverses(filters: Filters, order: int) -> Filters:
    try:
        return Inversion().inverses(filters, order)
    except InfeasibleDesign as refusal:
        cause = str(refusal).splitlines()[0]
        raise InfeasibleDesign(
            f"{cause}\nLeave out the deconvolution model, with --models similarity,gradient."
        ) from None


def _strides(stride: Any, filters: Filters, shape: Sequence[int]) -> list[int]:
    strides = [1] * len(shape)
    for entry, step in zip(filters, per_axis("stride", listed(stride), len(filters)), strict=True):
        strides[entry.axis] = whole_number("stride", step, 1)
    if any(boundary == "periodic" and shape[axis] % strides[axis] for axis, _, boundary in filters):
        warn(
            f"The stride does not divide {tuple(shape)}, so the coarse grid is not periodic.\n"
            "Choose one that does."
        )
    return strides


def _store(
    file: Any, name: str, flow: Flow, strides: list[int], region: Region, values: Array
) -> None:
    """Write the points of a block that lie on the coarse grid."""
    picks = tuple(
        slice(-part.start % step, None, step) for part, step in zip(region, strides, strict=True)
    )
    places = [
        slice(-(-part.start // step), -(-part.stop // step))
        for part, step in zip(region, strides, strict=True)
    ]
    kept = [axis for axis in range(len(region)) if axis != flow.component_axis]
    if name not in file:
        dataset = file.create_dataset(
            name, [-(-flow.shape[axis] // strides[axis]) for axis in kept], flow.dtype
        )
        for dimension, axis in zip(dataset.dims, kept, strict=True):
            dimension.label = flow.geometry.field.axes[axis].name or ""
    values = (
        values[picks] if flow.component_axis is None else values[picks].squeeze(flow.component_axis)
    )
    if values.size:
        file[name][tuple(places[axis] for axis in kept)] = values.astype(flow.dtype)


@showing_keywords()
def les_file(
    input: PathLike,
    output: PathLike,
    filter: Any,
    velocity: Sequence[str] | str,
    *,
    density: str | None = None,
    scalars: Sequence[str] | str = (),
    directions: Sequence[int | str | None] | None = None,
    stride: int | Sequence[int] = 1,
    order: int = 5,
    models: Sequence[str] | str = MODELS,
    **options: Unpack[FileKeywords],
) -> dict[str, dict[str, Score]]:
    """Write a snapshot's sub-grid terms, models and spectra to HDF5, as `dofield les` does.

    Returns the scores, by model and then by term. They cover the full grid, whatever `stride`.

    Args:
        velocity: The components' datasets, or one dataset with a component axis.
        density: The density's dataset, for Favre filtering.
        scalars: Datasets whose sub-grid flux and variance are wanted.
        directions: The axis that each component points along; by default from the axes' names,
            or else the order that makes the velocity nearest to divergence-free.
        stride: Keep every so-manyth point, along all filtered axes or each.
        order: The order of the deconvolution model's inverse.
        models: Which of "deconvolution", "similarity" and "gradient" to compute.

    `filter` and the other keywords are those of `filter_file`, for one machine.
    """
    settings, output = FileOptions.of(options, _NOT_FOR_LES), Path(output)
    chosen = list(dict.fromkeys(choice("model", model, MODELS) for model in listed(models)))
    order, designs = whole_number("order", order, 0, MAX_ORDER), Designs(filter, settings.units)
    check_output(output, settings.overwrite, [input])
    with open_source(input) as source:
        settings.say(f"{input} ({source.format})")
        flow = find_flow(source, listed(velocity), density, listed(scalars), directions, settings)
        geometry, budget = flow.geometry, parse_memory(settings.memory) // 2
        filters = designs.forward(geometry)
        inverses = _inverses(filters, order) if "deconvolution" in chosen else ()
        analysis = _Analysis(flow, filters, inverses, chosen, settings.threads)
        settings.say(f"  {geometry.summary(filters)}\n  {flow.summary()}")
        warn_of({flow.velocity[0].name: doubts(geometry, flow.velocity[0], False)})

        strides = _strides(stride, filters, flow.shape)
        variable = geometry.field.variable
        tiling = Tiling(flow.shape, None, variable.fortran)
        held = 8 * (7 * len(flow.views()) + 2 * analysis.dataset_count() // (len(chosen) + 1))
        blocks = regions(flow.shape, tiling.indivisible_block(analysis.halos(), budget, held))
        check_output(output, settings.overwrite, source.parts)
        check_space(
            output,
            int(
                analysis.dataset_count()
                * flow.dtype.itemsize
                * np.prod(np.ceil(np.divide(flow.shape, strides)))
            ),
        )

        tallies: dict[str, dict[str, Tally]] = {
            model: collections.defaultdict(Tally) for model in chosen
        }
        with (
            replacing(output, settings.overwrite) as temporary,
            writing_hdf5(temporary) as (file, check),
        ):
            with settings.progress(len(blocks), "les") as bar:
                for region in blocks:
                    for name, values in analysis.block(region, tallies):
                        _store(file, name, flow, strides, region, values)
                    check()
                    bar.update()
            for name, values in spectra(flow, filters, budget, output).items():
                file[f"spectrum/{name}"] = values
            scores = {
                model: {name: tally.score() for name, tally in terms.items()}
                for model, terms in tallies.items()
            }
            for model, terms in scores.items():
                for name, score in terms.items():
                    file[posixpath.join("models", model, name)].attrs.update(score._asdict())
            details = {
                "stride": strides,
                "order": order,
                "directions": flow.directions,
                "favre": bool(density),
            }
            file.attrs.update(format=FORMAT, format_version=_VERSION, source=Path(input).name)
            file.attrs["analysis"] = json.dumps(step_of("filter", filters, **details))
    settings.say(f"wrote {output}")
    return scores
