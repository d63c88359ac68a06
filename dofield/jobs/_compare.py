"""Comparing the methods that undo a filter, on the first field of a file."""

from collections.abc import Sequence
from typing import Annotated, TypedDict, Unpack

import numpy as np

from dofield.arrays import whole_region
from dofield.errors import ArgumentError, warn
from dofield.io import PathLike, check_fits_memory, open_source, select
from dofield.jobs._comparison import Comparison
from dofield.jobs._reconstruct import RelaxationOptions
from dofield.jobs.planning import (
    DatasetOptions,
    FileOptions,
    FilterChoice,
    GivenFilter,
    check_axis_names,
    checked_options,
    geometry_of,
    grid_doubts,
    read_hints,
    say,
    view_of,
    warn_of_doubts,
    with_all_ghosts,
)
from dofield.options import Option, list_of, number_or_name
from dofield.restore import Inversion, fixed_order, point_bytes

_POINT_BYTES = 24  # The original, the filtered field and a result.


class _CompareOnlyOptions(TypedDict, total=False):
    """The options that no other job has."""

    orders: Annotated[
        Sequence[int | str],
        Option(
            "Numbers of van Cittert steps, or auto, which also shows wiener and adaptive.",
            default=("auto", 5, 50),
            value="N[,N…]",
            parse=list_of(number_or_name),
            flags=("--order",),
        ),
    ]


class CompareOptions(
    _CompareOnlyOptions, DatasetOptions, RelaxationOptions, FileOptions, total=False
):
    """The options of `dofield compare`."""


def compare_file(
    input: PathLike, filter: GivenFilter, **options: Unpack[CompareOptions]
) -> Comparison:
    """Filter the first field of a file, round it as the file would, and reconstruct it each way."""
    options = checked_options(options, CompareOptions)
    orders = options["orders"]
    choice = FilterChoice(filter, options)
    is_auto = any(fixed_order(order) is None for order in orders)
    with open_source(input, read_hints(options)) as source:
        fields = select(source, options["datasets"])
        name, field = next(iter(fields.items()))
        if options["datasets"] and len(fields) > 1:
            warn(f"Only {name} is compared.\nRun a separate comparison for each dataset.")
        check_axis_names([field], options["axes"])
        for_fits = point_bytes(field.variable.dtype) if is_auto else 0
        check_fits_memory(name, (_POINT_BYTES + for_fits) * field.variable.size)
        geometry = with_all_ghosts(geometry_of(source, field, options), options)
        geometry = geometry.without_repeated_faces(source)
        filters = choice.forward(geometry)
        view = view_of(source, geometry, options)
        say(options, geometry.summary(filters))
        is_picture = source.is_image and options["axes"] is None
        warn_of_doubts({name: grid_doubts(geometry, view, is_picture, choice.physical)})
        original = view.values(whole_region(view.shape))
        if original.dtype.kind == "c" or not np.isfinite(original).all():
            raise ArgumentError(
                f"{name} is complex, or has missing values.\n"
                "Choose a real, complete field with --dataset."
            )
        is_rounded = source.is_image and options["output_dtype"] is None
        stored = field.variable.dtype if is_rounded else original.dtype
    comparison = Comparison(original, filters, stored, options["threads"])
    has_orders = all(axis_filter.is_nearly_separable for axis_filter in filters)
    if has_orders or not is_auto:
        comparison.add_orders(orders, Inversion(None, options["relaxation"]))
    if is_auto:
        comparison.add_fitted()
    return comparison
