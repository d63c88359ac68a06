"""A progress bar for tasks that take a while."""

import sys
import time
from collections.abc import Generator, Iterator
from typing import TypeVar

_Item = TypeVar("_Item")
_QUIET_SECONDS = 0.3


def with_progress(
    blocks: Iterator[_Item], count: int, label: str, is_verbose: bool
) -> Generator[_Item, None, None]:
    """Yield `count` blocks. If they take a while, a bar shows on a terminal's standard error."""
    is_watched = is_verbose and sys.stderr is not None and sys.stderr.isatty()
    start = time.monotonic()
    for done, block in enumerate(blocks, 1):
        yield block
        if is_watched and time.monotonic() - start > _QUIET_SECONDS:
            from tqdm import tqdm

            yield from tqdm(blocks, label, count, leave=False, unit="block", initial=done)
