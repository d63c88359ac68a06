"""Refusals of an input that is damaged, too large or never written in full."""

import contextlib
from collections.abc import Iterator

from dofield.errors import DofieldError
from dofield.system import available_memory

MAX_RANK = 8
MAX_BYTES = 1 << 46
# Deflate manages 1032 to 1, so a large dataset that is sparser than this was never written.
SPARSE_FROM = 1 << 30
_SPARSEST = 5000


def first_line(error: BaseException) -> str:
    """A library's error, short enough for a refusal."""
    return str(error).partition("\n")[0].rstrip(".")[:200] or type(error).__name__


@contextlib.contextmanager
def reading(what: object) -> Iterator[None]:
    """Turn whatever a format's library raises on bad input into a refusal."""
    try:
        yield
    except DofieldError:
        raise
    except Exception as error:
        remedy = "The file is truncated or damaged; copy it again."
        if "lock" in str(error).replace("block", "") or "already open" in str(error):
            remedy = "Another program has it open for writing; close that, or work on a copy."
        elif isinstance(error, PermissionError | MemoryError):
            remedy = "Check its permissions and the free memory."
        raise DofieldError(f"Cannot read {what}: {first_line(error)}.\n{remedy}") from error


def check_fits_memory(what: object, size: int) -> None:
    """Refuse to load more than this machine could hold along with a filtered copy."""
    if 3 * size > available_memory():
        raise DofieldError(
            f"{what} declares {size / 2**30:,.1f} GiB, and this format must be loaded whole.\n"
            "Store a field of this size as HDF5, NetCDF, Zarr or .npy, which stream."
        )


def check_stored(name: str, declared: int, stored: int) -> None:
    """Refuse a large array of which the file holds next to nothing."""
    if declared > max(SPARSE_FROM, _SPARSEST * stored):
        raise DofieldError(
            f"{name} declares {declared / 2**30:,.0f} GiB but holds only {stored:,} bytes.\n"
            "It was never written in full. Choose other datasets with --dataset."
        )
