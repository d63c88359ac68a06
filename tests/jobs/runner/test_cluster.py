"""Jobs on real worker processes, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time

import distributed
import numpy as np
import pytest
import zarr
from reference import GAUSS, assert_close, correlate, load, save

import dofield
from dofield.io import Variable, create_store, remove
from dofield.jobs.runner import _cluster, _workers


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def u(here, rng):
    save("in.h5", u=(field := rng.normal(size=(96, 80, 70))))
    return field


def read(path):
    return zarr.open(path, mode="r")["u"][:] if path.endswith("zarr") else load(path)


@pytest.mark.parametrize("output", ["out.h5", "out.zarr"])
def test_a_worker_is_killed_part_way(client, cli, gauss, u, output, monkeypatch):
    client.wait_for_workers(2, timeout=60)
    victim, run, seen = next(iter(client.run(os.getpid).values())), _cluster.ClusterExecutor.run, []

    def run_and_kill(self, task, blocks):
        for result in run(self, task, blocks):
            seen.append(result.fields is None)
            if len(seen) == 2:
                os.kill(victim, signal.SIGKILL)
            yield result

    monkeypatch.setattr(_cluster.ClusterExecutor, "run", run_and_kill)
    cli(
        f"filter in.h5 {output} {GAUSS} --memory 8M --boundary wrap,mirror,constant --scheduler",
        client.scheduler.address,
    )
    assert_close(read(output), correlate(u, gauss, None, ["wrap", "mirror", "constant"]))
    # Workers write Zarr themselves, and send HDF5's blocks to its one writer.
    assert len(seen) > 4 and set(seen) == {output.endswith("zarr")}
    assert victim not in client.run(os.getpid, on_error="ignore").values()


def test_a_long_inverse_on_the_cluster(client, gauss, u):
    dofield.filter_file("in.h5", "f.zarr", gauss)
    dofield.reconstruct_file(
        "f.zarr", "r.zarr", order=5000, memory="4M", scheduler=client.scheduler.address
    )
    assert_close(
        read("r.zarr"), correlate(correlate(u, gauss), dofield.design_inverse(gauss, 5000)), 1e-7
    )


def test_local_workers(cli, gauss, u):
    cli(f"filter in.h5 out.h5 {GAUSS} --workers 2")
    assert_close(load("out.h5"), correlate(u, gauss))


def test_threads_are_shared_among_a_hosts_workers(monkeypatch):
    monkeypatch.setattr(_cluster, "thread_count", lambda _: 16)
    workers = [{"host": "a", "nthreads": 2}] * 4 + [{"host": "b", "nthreads": 32}]
    assert [_cluster.kernel_threads(workers, host) for host in "abc"] == [2, 1, 1]


def test_an_absent_scheduler(cli, u, monkeypatch):
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert (
            "Cannot use the cluster"
            in cli(
                f"filter in.h5 out.h5 {GAUSS} --scheduler 127.0.0.1:{unused.getsockname()[1]}",
                fails=True,
            ).err
        )


@pytest.mark.parametrize(
    ("module", "rest", "extra"),
    [("distributed", "out.h5 --workers 2", "dask"), ("zarr", "out.zarr", "zarr")],
)
def test_a_missing_extra_gives_the_install_command(cli, u, monkeypatch, module, rest, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install ".[{extra}]"' in cli(f"filter in.h5 {rest} {GAUSS}", fails=True).err


@pytest.mark.skipif(os.name != "posix", reason="it signals a process group")
def test_ctrl_c_on_local_workers_leaves_nothing(here, u):
    (here / "tmp").mkdir()
    command = f"filter in.h5 out.zarr {GAUSS} --workers 1 --memory 64K".split()
    with subprocess.Popen(
        [sys.executable, "-m", "dofield", *command],
        env=os.environ | {"TMPDIR": str(here / "tmp")},
        stderr=subprocess.PIPE,
        start_new_session=True,
        # A shell has its background jobs ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        text=True,
    ) as job:
        while job.poll() is None and not list(here.glob(".dofield-*")):
            time.sleep(0.01)
        os.killpg(job.pid, signal.SIGINT)
        # Standard error closes once every worker has ended too.
        assert job.communicate(timeout=25)[1].startswith("dofield: interrupted")
    assert {path.name for path in here.rglob("*")} == {"in.h5", "tmp"}


def test_a_cluster_without_workers_says_so(cli, u, monkeypatch):
    monkeypatch.setattr(_workers, "_LOOK_SECONDS", 0.02)
    monkeypatch.setattr(_cluster, "_PATIENCE", 1)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **options) as empty:
        job = f"filter in.h5 out.h5 {GAUSS} --scheduler {empty.scheduler_address}"
        assert "has no workers" in cli(job, fails=True).err


def test_a_block_that_is_stored_after_its_job_ended_removes_itself(here, monkeypatch):
    write = create_store(here / "store", {}, {"u": Variable("u", (4,), np.dtype(float))})
    store = zarr.Array.__setitem__

    def late(self, region, values):
        remove(here / "store")
        store(self, region, values)

    monkeypatch.setattr(zarr.Array, "__setitem__", late)
    write("u", (slice(0, 4),), np.ones(4))
    assert not list(here.iterdir())
