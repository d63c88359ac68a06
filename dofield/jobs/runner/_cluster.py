"""Where blocks are computed: in this process, or on a dask.distributed cluster."""

import collections
import concurrent.futures
import contextlib
import itertools
import logging
from collections.abc import Generator, Iterator, Sequence
from typing import TYPE_CHECKING, TypedDict

from dofield._regions import Region
from dofield.apply.kernels import thread_count
from dofield.errors import DofieldError, optional_module
from dofield.io import first_line
from dofield.jobs.planning import FileOptions
from dofield.jobs.runner._task import Result, Task

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS, _PATIENCE = 10, 30


class Worker(TypedDict):
    """Where a worker runs, and on how many threads."""

    host: str
    nthreads: int


class Local:
    """Computes one block on the kernel's threads, while this thread reads and writes others."""

    slots = 0  # How many blocks run elsewhere at once.

    def __init__(self, threads: int | None) -> None:
        self.threads = threads

    def run(
        self, task: Task, blocks: Sequence[Region]
    ) -> Generator[tuple[Region, Result], None, None]:
        """Yield each block with its result, in any order."""
        threads = self.threads
        if not task.overlaps:
            for region in blocks:
                yield (
                    region,
                    task.compute(region, task.read(region, thread_count(threads)), threads),
                )
            return
        if threads is None and len(blocks) > 1 and task.is_light:
            threads = max(thread_count(None) - 1, 1)  # The file sets the pace, so it gets a core.
        with concurrent.futures.ThreadPoolExecutor(1, "dofield-block") as background:
            running: collections.deque[tuple[Region, concurrent.futures.Future[Result]]] = (
                collections.deque()
            )
            for index, region in enumerate(blocks, 1):
                running.append(
                    (
                        region,
                        background.submit(task.compute, region, task.read(region), threads),
                    )
                )
                while len(running) > (index < len(blocks)):
                    yield running[0][0], running.popleft()[1].result()


def kernel_threads(workers: Sequence[Worker], host: str) -> int:
    """This process's cores, shared among all the worker threads on its host."""
    sharing = collections.Counter[str]()
    for worker in workers:
        sharing[worker["host"]] += worker["nthreads"]
    return max(1, thread_count(None) // max(sharing[host], 1)) if host in sharing else 1


def _on_worker(task: Task, region: Region, threads: int | None, workers: list[Worker]) -> Result:
    return task.compute(
        region,
        task.read(region),
        threads or kernel_threads(workers, optional_module("distributed", "dask").get_worker().ip),
    )


class Cluster(Local):
    """Runs blocks on workers, which read the input by path. Dask reruns a lost worker's."""

    def __init__(self, client: "Client", threads: int | None) -> None:
        super().__init__(threads)
        self._client = client
        self._workers: list[Worker] = [
            {"host": address.rpartition("//")[2].rpartition(":")[0], "nthreads": count}
            for address, count in client.nthreads().items()
        ]
        self.slots = sum(client.nthreads().values())

    def run(
        self, task: Task, blocks: Sequence[Region]
    ) -> Generator[tuple[Region, Result], None, None]:
        distributed = optional_module("distributed", "dask")
        waiting, running, finished = (
            iter(blocks),
            {},
            distributed.as_completed(loop=self._client.loop),
        )

        def submit(count: int) -> None:
            for region in itertools.islice(waiting, count):
                future = self._client.submit(
                    _on_worker, task, region, self.threads, self._workers, pure=False
                )
                running[future] = region
                finished.add(future)

        # Only a few blocks are under way, so results cannot pile up behind the one writer.
        submit(self.slots + 1)
        try:
            for future in finished:
                result = future.result()
                submit(1)
                yield running.pop(future), result
        except (distributed.KilledWorker, concurrent.futures.CancelledError) as error:
            raise DofieldError(
                f"The cluster could not finish a block: {first_line(error)}.\n"
                "Lower --memory, or check the workers' logs."
            ) from error
        finally:
            # No worker may still be writing when the caller removes the partial output.
            for future in running:
                with contextlib.suppress(Exception):
                    future.exception(timeout=_PATIENCE)


@contextlib.contextmanager
def executor(options: FileOptions) -> Iterator[Local]:
    """The executor that `options` ask for."""
    if options.scheduler is None and options.workers is None:
        yield Local(options.threads)
        return
    distributed = optional_module("distributed", "dask")
    with contextlib.ExitStack() as stack:
        address = options.scheduler
        if address is None:
            address = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=options.workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            client = stack.enter_context(
                distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
            client.wait_for_workers(options.workers or 1, timeout=_PATIENCE)
        except (OSError, ValueError) as error:
            raise DofieldError(
                f"Cannot use the cluster at {address}: {first_line(error)}.\n"
                "Give the address that dask scheduler printed, and start at least one worker."
            ) from error
        yield Cluster(client, options.threads)
