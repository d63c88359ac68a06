"""Making sure that Ctrl-C stops a job, and only where it can stop cleanly.

Python drops an exception that a signal raises inside a destructor or a weak reference's callback,
and h5py runs many of those. So the exception is also kept, and raised again at the next block.
"""

import contextlib
import functools
import signal
import threading
from collections.abc import Callable, Iterator
from types import CodeType, FrameType
from typing import ParamSpec, TypeVar

STOPPING = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]

_Handler = Callable[[int, FrameType | None], object]
_Function = TypeVar("_Function", bound=Callable[..., object])
_P = ParamSpec("_P")
_Result = TypeVar("_Result")
_SHIELDED: set[CodeType] = set()


class _State(threading.local):
    watching = False
    pending: BaseException | None = None


_STATE = _State()


def shielded(function: _Function) -> _Function:
    """Mark a function that an interrupt must wait for, within `remembering_interrupts`."""
    _SHIELDED.add(function.__code__)
    return function


def raise_if_interrupted() -> None:
    """Raise an interrupt that was dropped or had to wait."""
    if _STATE.pending is not None:
        raise _STATE.pending


@shielded
def uninterrupted(function: Callable[_P, _Result], *args: _P.args, **kwargs: _P.kwargs) -> _Result:
    """Finish a call whose library would go on in another thread, and only then be interrupted."""
    result = function(*args, **kwargs)
    raise_if_interrupted()
    return result


def _remember(handler: _Handler, number: int, frame: FrameType | None) -> None:
    try:
        handler(number, frame)
    except BaseException as interrupt:
        _STATE.pending = interrupt
        if frame is not None and frame.f_code.co_filename == contextlib.__file__:
            return  # Raised between a `with` and its generator, it would skip the clean-up.
        while frame is not None and frame.f_code not in _SHIELDED:
            frame = frame.f_back
        if frame is None:
            raise


@contextlib.contextmanager
def remembering_interrupts() -> Iterator[None]:
    """Keep what the present signal handlers raise, and end with it whatever else happens."""
    if _STATE.watching or threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {number: h for number in STOPPING if callable(h := signal.getsignal(number))}
    try:
        _STATE.watching = True
        for number, handler in handlers.items():
            signal.signal(number, functools.partial(_remember, handler))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        pending = _STATE.pending
        _STATE.pending = None
        _STATE.watching = False
        if pending is not None:
            raise pending
