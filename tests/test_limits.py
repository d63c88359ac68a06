"""Quotas, read from mock control groups laid out as the Linux kernel's documentation gives them."""

import os

import pytest

from dofield import DofieldError
from dofield.io import check_fits_memory
from dofield.system import _limits

MIB = 1 << 20
VERSION_2 = {
    "self": "0::/job/step\n",
    "job/cpu.max": "250000 100000\n",
    "job/memory.max": f"{96 * MIB}\n",
    "job/step/cpu.max": "max 100000\n",
    "job/step/memory.max": "max\n",
}
# In a container the process's own group is mounted as the root.
VERSION_1 = {
    "self": "5:memory:/docker/abc\n4:cpu,cpuacct:/docker/abc\n1:name=systemd:/\n",
    "cpu/cpu.cfs_quota_us": "250000\n",
    "cpu/cpu.cfs_period_us": "100000\n",
    "memory/memory.limit_in_bytes": f"{96 * MIB}\n",
}
UNLIMITED = {"cpu/cpu.cfs_quota_us": "-1\n", "memory/memory.limit_in_bytes": f"{2**63 - 4096}\n"}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Eight cores and 4 GiB, with the given files as its control groups."""
    monkeypatch.setattr(_limits, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(_limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_limits, "_quota_of_cores", _limits._quota_of_cores.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": MIB, "SC_PAGE_SIZE": 4096}.get, False)

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return _limits.available_cores(), _limits.available_memory() // MIB

    return lay_out


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_a_quota_counts(machine, files):
    assert machine(files) == (3, 96)
    with pytest.raises(DofieldError, match="loaded whole"):
        check_fits_memory("a picture", 40 * MIB)


@pytest.mark.parametrize("files", [{}, VERSION_1 | UNLIMITED])
def test_without_a_quota_the_machine_counts(machine, files):
    assert machine(files) == (8, 4096)


def test_a_system_that_says_little(machine, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setattr(os, "cpu_count", lambda: None)
    assert machine({}) == (1, 65536)
