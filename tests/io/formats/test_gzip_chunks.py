"""Gzip through direct chunk I/O, against HDF5's own filters."""

import os

import h5py
import netCDF4
import numpy as np
import pytest
from hypothesis import example, given, settings, strategies as st
from reference import GAUSS, assert_close, correlate, load

from dofield.io.formats.hdf5._gzip import GzipChunks, is_gzip

SHAPE, CHUNKS = (40, 70, 50), (16, 32, 32)


def part(length):
    return st.lists(st.integers(0, length), min_size=2, max_size=2).map(lambda e: slice(*sorted(e)))


@settings(max_examples=25)
@given(
    st.sampled_from(["<f4", ">f8", "c8", ">i2"]),
    st.booleans(),
    st.tuples(*[st.just(slice(0, n)) | part(n) for n in SHAPE]),
    st.tuples(*map(part, SHAPE)),
)
@example("<f4", False, (slice(0, 0),) * 3, (slice(0, 1),) * 3)
def test_any_region_agrees_with_hdf5(dtype, shuffle, written, read):
    values = np.random.default_rng(0).integers(0, 999, SHAPE).astype(dtype)
    expected = np.full(SHAPE, 7, dtype)
    expected[written] = values[written]
    with h5py.File("memory", "w", driver="core", backing_store=False) as file:
        dataset = file.create_dataset(
            "u",
            SHAPE,
            dtype,
            chunks=CHUNKS,
            compression=1,
            shuffle=shuffle,
            fillvalue=expected.dtype.type(7),
        )
        assert is_gzip(dataset)
        GzipChunks(dataset, 2).write(written, values[written])
        np.testing.assert_array_equal(GzipChunks(dataset, 2).read(read), expected[read])
        np.testing.assert_array_equal(dataset, expected)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize("kind", ["noise", "mean", "sparse", "one chunk"])
def test_the_output_is_ordinary_gzip_and_hardly_larger(cli, gauss, rng, kind, libver):
    u = rng.normal(size=SHAPE)
    u = {"mean": 300 + u / 50, "sparse": u * (u > 4)}.get(kind, u).astype("f4")
    chunks = SHAPE if kind == "one chunk" else CHUNKS

    # Each number of unlimited axes has its own kind of chunk index.
    limits = {"mean": (None, *SHAPE[1:]), "sparse": (None, None, None)}.get(kind, SHAPE)
    storage = {"chunks": chunks, "maxshape": limits, "compression": 4, "shuffle": True}

    def store(name, values):
        with h5py.File(name, "w", libver=libver) as file:
            for key in "uv":
                file.create_dataset(key, data=values, **storage)

    store("in.h5", correlate(u, gauss).astype("f4"))
    cli(f"filter in.h5 out.h5 {GAUSS}")
    assert_close(load("out.h5"), correlate(load("in.h5"), gauss))
    store("zlib.h5", load("out.h5"))
    with h5py.File("out.h5") as new, h5py.File("zlib.h5") as plain:
        assert (new["u"].compression_opts, new["u"].shuffle, new["u"].chunks) == (4, True, chunks)
        assert new["u"].id.get_storage_size() <= 1.05 * plain["u"].id.get_storage_size()
        records = 2 * len(new["u"].attrs["dofield_record"]) + 1024
    assert (
        os.path.getsize("out.h5")
        <= 1.05 * max(map(os.path.getsize, ["in.h5", "zlib.h5"])) + records
    )


@pytest.mark.parametrize("flags", ["", "--memory 2M", "--dtype float64"])
def test_netcdf_reads_the_result(cli, gauss, rng, flags):
    u = rng.normal(size=SHAPE).astype("f4")
    with netCDF4.Dataset("in.nc", "w") as file:
        for name, length in zip("zyx", (None, *SHAPE[1:]), strict=True):
            file.createDimension(name, length)
        file.createVariable("u", "f4", tuple("zyx"), zlib=True, chunksizes=CHUNKS)[:] = u
    cli(f"filter in.nc out.nc {GAUSS} {flags}")
    with netCDF4.Dataset("out.nc") as file:
        assert_close(file["u"][:].data, correlate(u, gauss))
        assert file["u"].filters()["zlib"] and file.dimensions["z"].isunlimited()


def test_a_damaged_chunk_is_refused(cli, rng):
    with h5py.File("in.h5", "w") as file:
        dataset = file.create_dataset(
            "u", data=rng.normal(size=SHAPE), chunks=CHUNKS, compression=1
        )
        stored = bytearray(dataset.id.read_direct_chunk(CHUNKS)[1])
        stored[len(stored) // 2] ^= 1
        dataset.id.write_direct_chunk(CHUNKS, stored)
    assert "damaged" in cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err
