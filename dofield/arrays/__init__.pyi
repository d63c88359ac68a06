from ._buffers import Buffers as Buffers
from ._regions import (
    Points as Points,
    Region as Region,
    along as along,
    everything as everything,
    extent as extent,
    laid_along as laid_along,
    picks as picks,
    regions as regions,
    slab_shape as slab_shape,
)
from ._statistics import robust_rms as robust_rms, some_of as some_of
from ._types import Array as Array, Floats as Floats, Ints as Ints, listed as listed
from ._windows import (
    Halo as Halo,
    Window as Window,
    Windows as Windows,
    among as among,
    indices_among as indices_among,
    widest as widest,
    window as window,
    windows as windows,
)
