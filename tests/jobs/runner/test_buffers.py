"""Blocks reuse one another's memory, so no value may outlive its block or leak into the next."""

import itertools

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st
from reference import assert_close, correlate, load, save
from test_formats import WRITERS

import dofield
from dofield.arrays import Buffers
from dofield.jobs.runner import _tiling

pytestmark = pytest.mark.filterwarnings("ignore::dofield.DofieldWarning")
REQUESTS = st.tuples(
    st.lists(st.integers(0, 9), max_size=3).map(tuple),
    st.sampled_from(["u1", ">f4", "f8", "c16"]).map(np.dtype),
    st.booleans(),
)


@given(st.lists(st.lists(REQUESTS, max_size=4), max_size=4))
def test_arrays_in_use_never_share_memory(rounds):
    buffers = Buffers()
    for requests in rounds:
        arrays = [buffers.take(*request) for request in requests]
        for array, (shape, dtype, fortran) in zip(arrays, requests, strict=True):
            assert (array.shape, array.dtype) == (shape, dtype)
            assert array.flags.aligned and array.flags["F" if fortran else "C"]
        assert not any(np.shares_memory(*pair) for pair in itertools.combinations(arrays, 2))
        buffers.reclaim()


def test_a_smaller_block_takes_the_memory_of_the_last():
    buffers = Buffers()
    first = buffers.take((40, 50), np.dtype("f8"), fortran=False)
    buffers.reclaim()
    assert np.shares_memory(first, buffers.take((30, 50), np.dtype("f4"), fortran=True))


@pytest.mark.parametrize("chunks", [None, (8, 12, 14)])
@pytest.mark.parametrize("fill_time", ["never", "ifset"])
def test_cells_that_were_never_written_hold_nothing_of_another_field(
    here, gauss, rng, chunks, fill_time
):
    shape = 64, 12, 14
    with h5py.File("in.h5", "w") as file:
        file["a"] = 1e6 + rng.normal(size=shape)
        sparse = file.create_dataset("u", shape, "f8", chunks=chunks, fill_time=fill_time)
        if chunks:
            sparse[16:24] = rng.normal(size=chunks)
        expected = correlate(sparse[...], gauss)
    dofield.filter_file("in.h5", "out.h5", gauss, memory="400K")
    np.testing.assert_allclose(load("out.h5"), expected, atol=1e-13)


@pytest.mark.parametrize("suffix", ["h5", "npz", "zarr"])
def test_writers_keep_no_block_for_later(here, gauss, rng, suffix):
    fields = {name: rng.normal(size=(64, 12, 14)) for name in "uvw"}
    save("in.h5", **fields)
    np.savez("in.npz", **fields)
    source = "in.npz" if suffix == "npz" else "in.h5"
    dofield.filter_file(source, f"out.{suffix}", gauss, memory="400K")
    dofield.filter_file(f"out.{suffix}", "twice.h5", gauss, memory="400K")
    for name, field in fields.items():
        assert_close(load("twice.h5", name), correlate(correlate(field, gauss), gauss))


@pytest.mark.parametrize("kind", sorted(WRITERS))
@pytest.mark.parametrize("boundary", ["periodic", "mirror"])
def test_blocks_that_are_cut_for_overlap(here, gauss, rng, monkeypatch, kind, boundary):
    monkeypatch.setattr(_tiling, "_LEAST_BYTES", 1)
    field = rng.normal(size=(130, 12, 14))
    WRITERS[kind](f"in.{kind}", field)
    steps = dofield.filter_file(f"in.{kind}", "out.h5", gauss, axes=range(3), boundary=boundary)
    name = next(iter(steps))
    assert_close(load("out.h5", name), correlate(field, gauss, None, boundary))
