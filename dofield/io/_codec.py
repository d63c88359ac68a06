"""From stored numbers to values and back: CF's packing and missing values, and pixels."""

import re
from dataclasses import dataclass, replace

import numpy as np

from dofield.arrays import Array, index_along
from dofield.errors import DofieldError
from dofield.io._record import Record
from dofield.io._source import Output, Variable, as_text

_FILLS = ("_FillValue", "missing_value")
_RANGES = ("valid_range", "valid_min", "valid_max", "actual_range")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
# They ask a writer to round the values, or say that one did.
_ROUNDING = re.compile(r"least_significant_digit|_Quantize\w+|quantization(_ns[bd])?")
# What NetCDF leaves in cells that were never written. Bytes have no such value.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.9692099683868690e36,
    "f8": 9.9692099683868690e36,
}


def _numbers(variable: Variable, key: str) -> Array:
    if key not in variable.attrs:
        return np.empty(0)
    values = np.asarray(variable.attrs[key]).ravel()
    if values.dtype.kind in "biufc":
        return values
    try:
        return values.astype(float)
    except (TypeError, ValueError):
        if key in _FILLS:  # Text such as N/A matches no number.
            return np.empty(0)
        raise DofieldError(
            f"The {key} of {variable.name} is {variable.attrs[key]!r}, not a number.\n"
            "Correct or remove that attribute."
        ) from None


def default_fill(dtype: np.dtype[np.generic]) -> np.generic | None:
    """What NetCDF leaves in cells of this type that were never written."""
    return dtype.type(_DEFAULT_FILLS[dtype.str[1:]]) if dtype.str[1:] in _DEFAULT_FILLS else None


def _recorded_fill(variable: Variable) -> Array:
    """What an earlier job stored in missing cells. Not every format has attributes to say it."""
    record = Record.if_readable(variable.record)
    if record is None:
        return np.empty(0)
    if record.missing is not None:
        return np.array([record.missing])
    # Release 0.1 made no note, but it left these traces.
    has_renamed_fill = any(_renamed(key) in variable.attrs for key in _FILLS)
    is_masked = has_renamed_fill or any(step.mask_nan for step in record.steps)
    return np.array([np.nan] if is_masked and variable.dtype.kind in "fc" else [])


def _renamed(key: str) -> str:
    return f"source_{key.lstrip('_')}"


def _kind(variable: Variable) -> str:
    """The kind of the stored numbers, with the sign that NetCDF's attributes give integers."""
    kind = variable.dtype.kind
    largest = max(
        _numbers(variable, key).real.max(initial=0) for key in ("valid_range", "valid_max")
    )
    if variable.dtype == np.int8 and largest > 127:  # The older way to mark unsigned bytes.
        return "u"
    sign = as_text(variable.attrs.get("_Unsigned", "")).lower()
    return {"true": "u", "false": "i"}.get(sign, kind) if kind in "iu" else kind


def _value_type(stored: np.dtype[np.generic], packing: list[Array]) -> np.dtype[np.generic]:
    """The float type that holds stored numbers, and is as wide as their scale and offset."""
    if stored.kind == "c":
        return stored
    is_wide = stored.itemsize > (2 if stored.kind in "biu" else 4)
    floats = [number.dtype for number in packing if number.size and number.dtype.kind == "f"]
    return np.result_type(np.float64 if is_wide else np.float32, *floats)


class Decoder:
    """Turns a variable's stored numbers into values, with a mask of the missing ones."""

    def __init__(
        self,
        variable: Variable,
        is_netcdf: bool,
        mask_nan: bool = False,
        white: float | None = None,
    ) -> None:
        self._stored = variable.dtype
        self._alpha_axis = variable.alpha_axis
        self._white = white or 1.0
        native = variable.dtype.newbyteorder("=")
        kind = _kind(variable)
        self._view = np.dtype(f"{kind}{native.itemsize}")  # With the sign that is meant.
        scale = _numbers(variable, "scale_factor")
        offset = _numbers(variable, "add_offset")
        if max(scale.size, offset.size) > 1:
            raise DofieldError(
                f"{variable.name} has several scale factors or offsets.\nUnpack it first."
            )
        self.scale = float(scale[0]) if scale.size else 1.0
        self._offset = float(offset[0]) if offset.size else 0.0
        self.packed = (self.scale, self._offset) != (1, 0)
        self.dtype = _value_type(native, [scale, offset] if self.packed else [])

        stated = [*(_numbers(variable, key) for key in _FILLS), _recorded_fill(variable)]
        fills = [fill for values in stated for fill in self._comparable(values)]
        self.fill = fills[0] if fills else np.nan
        self._mask_nan = kind in "fc" and (mask_nan or is_netcdf or bool(fills))
        unwritten = default_fill(native) if is_netcdf and kind == native.kind else None
        if unwritten is not None and "_FillValue" not in variable.attrs:
            fills.append(unwritten)
        self._fills = [fill for fill in fills if not np.isnan(fill)]
        self._limits = self._limits_of(variable)
        self.may_mask = bool(self._fills or self._limits or self._mask_nan)

    def _comparable(self, values: Array) -> Array:
        """An attribute's numbers in a type that compares with the data.

        Those that fit the stored type change their sign as the data do.
        """
        native = self._stored.newbyteorder("=")
        if self._view.kind != native.kind and values.dtype.kind in "iu":
            limits = np.iinfo(native.name)
            if ((values >= limits.min) & (values <= limits.max)).all():
                return values.astype(native).view(self._view)
        with np.errstate(over="ignore"):
            if self._view.kind in "fc":
                return values.astype(native)
            return values.astype(np.result_type(values, np.int64))

    def _limits_of(self, variable: Variable) -> list[tuple[np.ufunc, np.generic]]:
        """Each end of the valid range, with the comparison that finds the values beyond it."""
        both = _numbers(variable, "valid_range")
        if both.size == 2:
            low = both[:1]
            high = both[1:]
        else:
            low = _numbers(variable, "valid_min")[:1]
            high = _numbers(variable, "valid_max")[:1]
        # CF gives the valid range in stored units, which a fractional one on integers is not.
        is_fractional = any(end.dtype.kind == "f" and (end % 1).any() for end in (low, high))
        if self._view.kind == "c" or (self._view.kind in "iu" and self.packed and is_fractional):
            return []
        ends = (np.less, low), (np.greater, high)
        return [(beyond, value) for beyond, end in ends for value in self._comparable(end)]

    @property
    def is_plain(self) -> bool:
        """Whether the stored numbers are the values already."""
        return (
            not (self.packed or self.may_mask or self._alpha_axis is not None)
            and self.dtype == self._stored
        )

    def outdated(self, variable: Variable, dtype: np.dtype[np.generic]) -> dict[str, str]:
        """New names for the attributes that would misdescribe filtered values of type `dtype`."""
        changed = self.packed or dtype != variable.dtype
        keys = (*_RANGES, *_FILLS, *_PACKING) if changed else _RANGES
        names = {}
        for key in variable.attrs:
            if key in keys or _ROUNDING.fullmatch(key):
                names[key] = _renamed(key)
                while names[key] in variable.attrs:
                    names[key] = f"source_{names[key]}"
        return names

    def output(self, variable: Variable, encoder: "Encoder", record: Record) -> Output:
        """How `variable` is stored by `encoder`, so that missing cells stay so in later jobs."""
        if self.may_mask:
            record = replace(record, missing=float(np.real(encoder.fill)))
        return Output(encoder.dtype, record.text(), self.outdated(variable, encoder.dtype))

    def __call__(self, stored: Array) -> tuple[Array, Array | None]:
        """The values, with NaN where they are missing, and that mask if there are any such."""
        if self.is_plain:
            return stored, None
        stored = stored.astype(stored.dtype.newbyteorder("="), copy=False).view(self._view)
        missing = np.isnan(stored) if self._mask_nan else np.zeros(stored.shape, bool)
        for fill in self._fills:
            missing |= stored == fill
        for outside, limit in self._limits:
            missing |= outside(stored, limit)
        any_missing = bool(missing.any())
        values = stored.astype(
            self.dtype, copy=self.packed or any_missing or self._alpha_axis is not None
        )
        if any_missing:
            values[missing] = np.nan
        if self.packed:
            values *= self.scale
            values += self._offset
        if self._alpha_axis is not None:
            # Weighting by opacity keeps the colour of invisible pixels out of visible ones.
            opacity = values[index_along(self._alpha_axis, slice(-1, None))] / self._white
            values[index_along(self._alpha_axis, slice(-1))] *= opacity
        return values, missing if any_missing else None


@dataclass(frozen=True)
class Encoder:
    """Turns filtered values into stored numbers. Integers are rounded and saturated, once."""

    dtype: np.dtype[np.generic]
    fill: float | np.generic = np.nan
    scale: float = 1.0
    alpha_axis: int | None = None
    white: float = 1.0

    def __call__(self, values: Array, missing: Array | None) -> Array:
        """The numbers to store. `values` may be changed."""
        if self.alpha_axis is not None:
            colours = values[index_along(self.alpha_axis, slice(-1))]
            opacity = values[index_along(self.alpha_axis, slice(-1, None))] / self.white
            colours[...] = np.divide(
                colours, opacity, out=np.zeros_like(colours), where=opacity > 1e-5
            )
        if self.scale != 1:
            values *= self.scale
        if self.dtype.kind in "iu":
            if missing is not None:
                values[missing] = self.fill
            if not np.isfinite(values).all():
                raise DofieldError(
                    f"The result holds NaN or infinity, which {self.dtype} cannot.\n"
                    "Pass --output-dtype float32."
                )
            limits = np.iinfo(self.dtype.name)
            values = np.clip(
                np.rint(values, dtype=np.float64),
                limits.min,
                np.nextafter(float(limits.max + 1), 0),
            )
            if not np.isnan(self.fill):  # A value must not become missing by rounding.
                taken = np.trunc(values) == self.fill
                fill = np.asarray(self.fill).item()
                beside = fill - 1 if fill == limits.max else fill + 1
                values[taken if missing is None else taken & ~missing] = beside
        elif missing is not None:
            values[missing] = self.fill
        return values.astype(self.dtype, copy=False)
