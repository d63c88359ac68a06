"""The designs that jobs make by default, kept in the cache so that they need no optimiser."""

import functools
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dofield.design._names import parse_target
from dofield.design._restored import Restored
from dofield.errors import ArgumentError, InfeasibleDesign
from dofield.stencil import Stencil, Target, designed
from dofield.system import cached, processor, source_digest, version_stamp
from dofield.targets import TARGETS, sharp_edges, target_record

# The modules outside this package that a design depends on.
_SHARED_MODULES = ("cosine_series.py", "iteration.py", "stencil.py", "targets.py")


@functools.lru_cache(maxsize=64)
def named_filter(text: str, spacing: float = 1.0) -> Stencil:
    """The default design of a name such as gaussian:4, on cells that are `spacing` long."""
    target = parse_target(text, spacing)
    if sharp_edges(target):
        raise ArgumentError(
            f"{text} has sharp edges, so it needs a transition width.\n"
            f"Run dofield design {text} --transition 0.1pi --ripple 1e-3 -o design.h5, then use "
            "--filter design.h5."
        )
    return default_forward(target)


def default_forward(target: Target) -> Stencil:
    """What `design_forward(target)` gives, from the cache if it is there."""

    def design() -> Stencil:
        from dofield.design._api import design_forward

        return design_forward(target)

    if type(target) not in TARGETS.values():  # Nothing tells whether a user's function changed.
        return design()
    _, description = target_record(target, samples=0)
    return _remembered("design.forward", description, design, target)


def default_inverse(forward: Stencil, order: int, relaxation: float) -> Stencil:
    """What `design_inverse` gives for these, from the cache if it is there."""

    def design() -> Stencil:
        from dofield.design._api import design_inverse

        return design_inverse(forward, order, relaxation=relaxation)

    request = forward.coefficients.tolist(), order, relaxation
    target = Restored(forward.response, order, relaxation)
    return _remembered("design.inverse", request, design, target)


def _remembered(
    label: str, request: object, design: Callable[[], Stencil], target: Target
) -> Stencil:
    """A design or its refusal, through the cache. JSON keeps every bit of a float."""

    def encoded() -> bytes:
        try:
            stencil = design()
        except InfeasibleDesign as refusal:
            return json.dumps({"refusal": str(refusal)}).encode()
        entry = {"coefficients": stencil.coefficients.tolist(), "record": stencil.record}
        return json.dumps(entry).encode()

    entry = json.loads(cached(label, f"{_optimiser()}\n{request!r}", encoded))
    if "refusal" in entry:
        raise InfeasibleDesign(entry["refusal"])
    return designed(entry["coefficients"], entry["record"], target)


@functools.cache
def _optimiser() -> str:
    """All that decides a design's last bit. Linear algebra rounds differently by processor."""
    folder = Path(__file__).parent
    sources = [*folder.glob("*.py"), *(folder.parent / name for name in _SHARED_MODULES)]
    parts = (
        source_digest(sources),
        np.__version__,
        version_stamp("scipy", "version.py"),
        processor(),
    )
    return repr(parts)
