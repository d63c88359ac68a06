"""Whether stored numbers make more sense with their bytes the other way round."""

import numpy as np

from dofield.arrays import Array, central_region, slab_shape
from dofield.io import Source, View

_POINTS = 4096
_TAME_SHARE = 0.3
_CLEARLY_WILDER = 8
_LEAP = 24  # In powers of two. Neighbours in a field are seldom so far apart.


def _wildness(values: Array) -> float:
    """For floats, the share that are subnormal or leap in size; for integers, the mean step."""
    if values.dtype.kind in "iu":
        return float(np.abs(np.diff(values.astype(float))).mean())
    leaps = np.abs(np.diff(np.frexp(values)[1])) > _LEAP
    sizes = np.abs(values[1:])
    return float(np.mean((sizes > 0) & (leaps | (sizes < np.finfo(values.dtype).tiny))))


@np.errstate(all="ignore")
def wrong_byte_order(view: View) -> tuple[str, str] | None:
    """The cause and the remedy, if a sample of the values looks byte-swapped."""
    source = view.origin
    if not isinstance(source, Source) or source.is_image:
        return None
    variable = source.variables[view.name]
    dtype = variable.dtype
    is_raw = source.format == "raw binary" or "Fortran record" in source.format
    if dtype.itemsize < 2 or not variable.size or dtype.kind not in ("fciu" if is_raw else "fc"):
        return None
    fastest = range(len(variable.shape)) if variable.fortran else None
    block = slab_shape(variable.shape, _POINTS, fastest=fastest)
    region = central_region(variable.shape, block)
    values = source.read(view.name, region).ravel("K").real
    values = values[values != 0].astype(values.dtype.newbyteorder("="))
    if values.size < 16 or values.dtype.itemsize > 8:
        return None
    as_read = _wildness(values)
    swapped = _wildness(values.byteswap())
    is_tame = as_read <= (0 if dtype.kind in "iu" else _TAME_SHARE)
    if is_tame or as_read < _CLEARLY_WILDER * swapped:
        return None
    other = dtype.newbyteorder().str
    order = "big-endian" if other.startswith(">") else "little-endian"
    remedy = (
        f"Pass --input-dtype '{other}'." if is_raw else "Correct the order that the file states."
    )
    return f"the values look like nonsense, but make sense as {order} numbers", remedy
