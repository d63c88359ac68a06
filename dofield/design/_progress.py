"""Telling how far a slow search has come."""

import logging
import threading
from typing import Self

_QUIET_SECONDS = 2.0


class Progress:
    """A context in which each step is logged, once the first seconds have passed.

    The level is WARNING, which is the lowest that Python shows unless it is told otherwise.
    """

    def __init__(self) -> None:
        self._step = ""
        self._is_slow = False
        # One step may be long, so the first message does not wait for its end.
        self._timer = threading.Timer(_QUIET_SECONDS, self._log)

    def __enter__(self) -> Self:
        self._timer.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._timer.cancel()
        self._timer.join()

    def starts(self, step: str) -> None:
        """Note the step that begins now."""
        self._step = step
        if self._is_slow:
            self._log()

    def _log(self) -> None:
        self._is_slow = True
        if self._step:
            logging.getLogger("dofield.designing").warning(self._step)
