"""How a stencil was designed, as plain data that design files and the cache store as JSON."""

from typing import TypedDict


class OptionsRecord(TypedDict, total=False):
    """The keywords of `design_forward` or `design_inverse`, with their defaults filled in."""

    half_width: int | None
    tol: float
    metric: str
    weight: bool  # Whether there was one. `DesignRecord.weight` has its values.
    smoothing: float
    samples: int
    fix_one: list[float]
    fix_zero: list[float]
    bounds: list[list[float | None]]  # Each band's start, stop, lower and upper.
    positive: bool
    zero_to_one: bool
    monotone: str | None
    enforce: str
    moments: int
    nonnegative: bool
    max_gain: float | None


class DesignRecord(TypedDict, total=False):
    """What `Stencil.record` returns. It is empty for a stencil that was not designed."""

    kind: str  # "forward" or "inverse".
    label: str
    target: dict[str, object]  # As `target_record` describes it.
    error: float
    samples: int
    options: OptionsRecord
    check: dict[str, float]  # By how much each constraint is missed.
    weight: list[float]
    # Of an inverse:
    forward: list[float]
    order: int
    relaxation: float
    basis: str
