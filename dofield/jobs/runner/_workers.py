"""A cluster's workers: starting and stopping local ones, and noticing if none is left."""

import contextlib
import logging
import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING

from dofield.errors import optional_module, warn
from dofield.system import raise_if_interrupted, remembering_interrupts, shielded

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

_LOOK_SECONDS = 1.0
_EMPTY_LOOKS = 3  # A worker that is started again at once is no news.


def kill_workers(cluster: "LocalCluster") -> None:
    """End the processes of a local cluster. A busy worker would not close for a long while."""
    status = optional_module("distributed", "dask").Status
    for nanny in list(cluster.workers.values()):
        if nanny.status == status.running:
            nanny.status = status.closing_gracefully  # Or it would start another.
        with contextlib.suppress(OSError):
            if nanny.pid:
                os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Processes that start meanwhile do not get Ctrl-C, for which each would print a traceback."""
    if os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # Its start would undo the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@shielded
def _start(count: int) -> "LocalCluster":
    """Dask cannot close a cluster that is half started, so an interrupt waits for this."""
    with _deaf_to_ctrl_c():
        return optional_module("distributed", "dask").LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )


@contextlib.contextmanager
def local_cluster(count: int) -> Iterator["LocalCluster"]:
    """A cluster of processes on this machine, which leaves no file behind."""
    with (
        remembering_interrupts(),
        contextlib.ExitStack() as afterwards,
        tempfile.TemporaryDirectory(prefix="dofield-", ignore_cleanup_errors=True) as folder,
        optional_module("dask.config", "dask").set({"temporary-directory": folder}),
        _start(count) as cluster,
    ):
        try:
            raise_if_interrupted()
            yield cluster
        except KeyboardInterrupt:
            # Dask would log each connection that the killed workers drop.
            afterwards.callback(logging.disable, logging.root.manager.disable)
            logging.disable()
            kill_workers(cluster)
            raise


@contextlib.contextmanager
def watching_workers(client: "Client") -> Iterator[None]:
    """Warn each time that a cluster is without workers. Dask would wait for one in silence."""
    finished = threading.Event()

    def watch() -> None:
        empty_looks = 0
        while not finished.wait(_LOOK_SECONDS):
            try:
                empty_looks = 0 if client.nthreads() else empty_looks + 1
            except Exception:  # The job itself reports a scheduler that is gone.
                return
            if empty_looks == _EMPTY_LOOKS and not finished.is_set():
                warn(
                    "The cluster has no workers, so the job is waiting.\n"
                    "Start one with dask worker, or stop the job with Ctrl-C."
                )

    threading.Thread(target=watch, name="dofield-watch", daemon=True).start()
    try:
        yield
    finally:
        finished.set()
