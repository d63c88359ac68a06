"""The command line. It imports nothing heavy until a command runs."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any

from dofield.cli._parser import build_parser
from dofield.errors import DofieldError, DofieldWarning


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    # A library's deprecations are nothing that the user of a command can act on.
    if not issubclass(category, DeprecationWarning) and "Deprecation" not in category.__name__:
        print(f"dofield: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):  # A console without π must not end a job.
            stream.reconfigure(errors="replace")
    arguments = vars(build_parser().parse_args(argv))

    # A batch system's SIGTERM then removes the partial output, as Ctrl-C does.
    is_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler) if is_main else None
    try:
        with warnings.catch_warnings(action="always", category=DofieldWarning):
            warnings.showwarning = _show_warning
            return int(arguments.pop("command")(**arguments) or 0)
    except DofieldError as error:
        problem = str(error)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        problem = f"{error}.\nCheck the path and its permissions."
    except MemoryError:
        problem = "Out of memory.\nLower --memory, or free some."
    except KeyboardInterrupt:
        print("dofield: interrupted; no partial output was kept.", file=sys.stderr)
        return 130
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)
    print(f"dofield: {problem}", file=sys.stderr)
    return 1
