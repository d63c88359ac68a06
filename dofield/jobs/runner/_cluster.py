"""Where blocks are computed: in this process, or on a dask.distributed cluster."""

import collections
import contextlib
import itertools
import pickle
import time
from collections.abc import Collection, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, TypedDict

from dofield.apply.kernels import thread_count
from dofield.arrays import Buffers, Region, extent
from dofield.errors import DofieldError, optional_module
from dofield.io import first_line
from dofield.jobs.planning import FileOptions
from dofield.jobs.runner._task import BlockResult, Task
from dofield.jobs.runner._workers import kill_workers, local_cluster, watching_workers
from dofield.system import return_freed_memory

if TYPE_CHECKING:
    from distributed import Client, Future as RemoteFuture, LocalCluster

_CONNECT_SECONDS = 10
_PATIENCE = 30
_LAST_BLOCKS_SECONDS = 2
_LARGE_BYTES = 32 << 20


class Worker(TypedDict):
    """Where a worker runs, and on how many threads."""

    host: str
    nthreads: int


class LocalExecutor:
    """Computes one block on the kernel's threads, while this thread reads and writes others."""

    slots = 0  # How many blocks run elsewhere at once.

    def __init__(self, threads: int | None) -> None:
        self.threads = threads
        self._buffers = Buffers(), Buffers()
        self._held = 0  # The bytes that the blocks of the last task took.

    def run(self, task: Task, blocks: Sequence[Region]) -> Generator[BlockResult, None, None]:
        """Yield each block's result, in any order. Its fields last until the next is asked for."""
        held = task.held(extent(blocks[0]))
        if held != self._held:  # Only a task of the same size, such as the next field, fills them.
            was_large = self._held > _LARGE_BYTES
            self._buffers = (Buffers(), Buffers())
            self._held = held
            if was_large:
                return_freed_memory()
        if task.overlaps and len(blocks) > 1:
            yield from self._overlapped(task, blocks)
            return
        buffers = self._buffers[0]
        for region in blocks:
            buffers.reclaim()
            reads = task.read(region, buffers, thread_count(self.threads))
            yield task.compute(region, reads, buffers, self.threads)
            del reads  # Before the next are read.

    def _overlapped(self, task: Task, blocks: Sequence[Region]) -> Iterator[BlockResult]:
        """While one block is computed, the one before it is written and the next is read."""
        running: collections.deque[Future[BlockResult]] = collections.deque()
        with ThreadPoolExecutor(1, "dofield-block") as background:
            for region, buffers in zip(blocks, itertools.cycle(self._buffers)):
                buffers.reclaim()
                reads = task.read(region, buffers)
                running.append(
                    background.submit(task.compute, region, reads, buffers, self.threads)
                )
                if len(running) > 1:
                    yield running.popleft().result()
            yield running.popleft().result()


def kernel_threads(workers: Sequence[Worker], host: str) -> int:
    """This process's cores, shared among all the worker threads on its host."""
    sharing = collections.Counter[str]()
    for worker in workers:
        sharing[worker["host"]] += worker["nthreads"]
    return max(1, thread_count(None) // max(sharing[host], 1)) if host in sharing else 1


def _on_worker(
    task: Task, region: Region, threads: int | None, workers: list[Worker]
) -> BlockResult:
    threads = threads or kernel_threads(
        workers, optional_module("distributed", "dask").get_worker().ip
    )
    buffers = Buffers()
    return task.compute(region, task.read(region, buffers), buffers, threads)


def _check_sendable(task: Task) -> None:
    try:
        optional_module("cloudpickle", "dask").dumps(task.function)
    except (TypeError, pickle.PicklingError) as error:
        raise DofieldError(
            f"A function for flow.apply cannot be sent to the workers: {first_line(error)}.\n"
            "Create that object inside the function, or run without a cluster."
        ) from error


class ClusterExecutor(LocalExecutor):
    """Runs blocks on workers, which read the input by path. Dask reruns a lost worker's.

    `local` is the cluster, if this job has started it.
    """

    def __init__(self, client: "Client", threads: int | None, local: "LocalCluster | None") -> None:
        super().__init__(threads)
        self._client = client
        self._local = local
        self._workers: list[Worker] = [
            {"host": address.rpartition("//")[2].rpartition(":")[0], "nthreads": count}
            for address, count in client.nthreads().items()
        ]
        self.slots = max(sum(worker["nthreads"] for worker in self._workers), 1)

    def run(self, task: Task, blocks: Sequence[Region]) -> Generator[BlockResult, None, None]:
        distributed = optional_module("distributed", "dask")
        _check_sendable(task)
        waiting = iter(blocks)
        running = set()
        finished = distributed.as_completed(loop=self._client.loop)

        def submit(count: int) -> None:
            for region in itertools.islice(waiting, count):
                future = self._client.submit(
                    _on_worker, task, region, self.threads, self._workers, pure=False
                )
                running.add(future)
                finished.add(future)

        # Only a few blocks are under way, so results cannot pile up behind the one writer.
        try:
            submit(self.slots + 1)
            for future in finished:
                result = future.result()
                submit(1)
                running.remove(future)
                yield result
        except (distributed.KilledWorker, CancelledError) as error:
            raise DofieldError(
                f"The cluster could not finish a block: {first_line(error)}.\n"
                "Lower --memory, or check the workers' logs."
            ) from error
        finally:
            if running:
                self._give_up(running)

    def _give_up(self, running: Collection["RemoteFuture[BlockResult]"]) -> None:
        """End the blocks that are under way, before the caller removes the partial output."""
        if self._local:
            kill_workers(self._local)
            return
        # Another's workers cannot be stopped. A block that is stored later removes itself.
        deadline = time.monotonic() + _LAST_BLOCKS_SECONDS
        while time.monotonic() < deadline and not all(future.done() for future in running):
            time.sleep(0.02)


@contextlib.contextmanager
def executor(options: FileOptions) -> Iterator[LocalExecutor]:
    """Start the executor that `options` ask for, and stop it afterwards."""
    if options["scheduler"] is None and options["workers"] is None:
        yield LocalExecutor(options["threads"])
        return
    distributed = optional_module("distributed", "dask")
    with contextlib.ExitStack() as stack:
        local = (
            stack.enter_context(local_cluster(options["workers"])) if options["workers"] else None
        )
        address = local or options["scheduler"]
        try:
            client = stack.enter_context(
                distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
            stack.enter_context(watching_workers(client))
            client.wait_for_workers(options["workers"] or 1, timeout=_PATIENCE)
        except (OSError, ValueError) as error:
            raise DofieldError(
                f"Cannot use the cluster at {address}: {first_line(error)}.\n"
                "Give the address that dask scheduler printed, and start at least one worker."
            ) from error
        yield ClusterExecutor(client, options["threads"], local)
