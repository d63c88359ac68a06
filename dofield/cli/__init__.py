"""The command line. A command imports only what it needs."""

import atexit
import contextlib
import gc
import glob
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence

from dofield.cli._parser import parse
from dofield.errors import DofieldError, DofieldWarning
from dofield.system import STOPPING, remembering_interrupts

_OBJECTS_PER_COLLECTION = 100_000


def _show_warning(message: object, category: type[Warning], *_: object, **__: object) -> None:
    # A library's deprecations are nothing that the user of a command can act on.
    if not issubclass(category, DeprecationWarning) and "Deprecation" not in category.__name__:
        print(f"dofield: warning: {message}", file=sys.stderr)


@contextlib.contextmanager
def _stoppable() -> Iterator[None]:
    """Let a batch system's SIGTERM and a closed terminal's SIGHUP do what Ctrl-C does."""
    is_main = threading.current_thread() is threading.main_thread()
    # A signal that is ignored, as under nohup, stays so.
    fatal = [n for n in STOPPING if is_main and signal.getsignal(n) == signal.SIG_DFL]
    report = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if lost.exc_type is KeyboardInterrupt else report(lost)
    try:
        for number in fatal:
            signal.signal(number, signal.default_int_handler)
        with remembering_interrupts():
            yield
    finally:
        sys.unraisablehook = report
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


@contextlib.contextmanager
def _telling_of_compiles() -> Iterator[None]:
    """Say when the kernels are being compiled, so that a first run does not seem to hang."""
    log = logging.getLogger("dofield.compiling")
    printer = logging.StreamHandler(sys.stdout)
    log.setLevel(logging.INFO)
    log.addHandler(printer)
    try:
        yield
    finally:
        log.removeHandler(printer)


def _expanded(patterns: object) -> list[str]:
    """The files that some patterns match. The shells of Windows leave that to the program."""
    assert isinstance(patterns, list)
    return [name for pattern in patterns for name in sorted(glob.glob(pattern)) or [pattern]]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):  # A console without π must not end a job.
            stream.reconfigure(errors="replace")
    try:
        with (
            _stoppable(),
            _telling_of_compiles(),
            warnings.catch_warnings(action="always", category=DofieldWarning),
        ):
            warnings.showwarning = _show_warning
            command, arguments = parse(sys.argv[1:] if argv is None else argv)
            if os.name == "nt" and "inputs" in arguments:
                arguments["inputs"] = _expanded(arguments["inputs"])
            return command.run(**arguments) or 0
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
        with contextlib.suppress(OSError):  # After SIGHUP there is no terminal.
            print("dofield: interrupted; no partial output was kept.", file=sys.stderr)
        return 130
    print(f"dofield: {problem}", file=sys.stderr)
    return 1


def program() -> int:
    """`main` for a process that ends with it.

    Nearly all of a command's objects belong to its libraries and live to the end. Searching them
    for garbage as they load, and taking them apart at exit, takes longer than a small file does.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    statuses: list[int] = []
    atexit.register(_leave, statuses)  # The libraries' own handlers come later, and so run first.
    statuses.append(main())
    return statuses[0]


def _leave(statuses: list[int]) -> None:
    """End the process at once, if the command has returned and all that it printed is out."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        sys.stdout.flush()
        sys.stderr.flush()
        if statuses:
            os._exit(statuses[0])
