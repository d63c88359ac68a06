"""A limit on the work that goes into advice. It counts operations, so results do not vary."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_left: ContextVar[float] = ContextVar("effort", default=float("inf"))


class _TooCostly(Exception):
    """The next step would pass the limit."""


def spend(operations: float) -> None:
    """Account for a step that is about to run."""
    if operations > _left.get():
        raise _TooCostly
    _left.set(_left.get() - operations)


@contextlib.contextmanager
def if_cheap(operations: float) -> Iterator[None]:
    """Leave the block, without an error, before it takes more than this."""
    token = _left.set(operations)
    try:
        with contextlib.suppress(_TooCostly):
            yield
    finally:
        _left.reset(token)
