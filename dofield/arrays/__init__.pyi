from ._buffers import Buffers as Buffers
from ._regions import (
    Points as Points,
    Region as Region,
    ceil_div as ceil_div,
    central_region as central_region,
    counted_from as counted_from,
    extent as extent,
    index_along as index_along,
    laid_along as laid_along,
    laid_over as laid_over,
    regions as regions,
    slab_shape as slab_shape,
    slices_of as slices_of,
    whole_region as whole_region,
)
from ._statistics import robust_rms as robust_rms, some_of as some_of
from ._types import Array as Array, Floats as Floats, Ints as Ints, listed as listed
from ._windows import (
    Halo as Halo,
    Window as Window,
    Windows as Windows,
    indices_among as indices_among,
    kept_within as kept_within,
    widest as widest,
    window as window,
    windows as windows,
)
