"""Files as other programs write them, and descriptions that outlive or reshape their arrays."""

import ctypes
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from reference import GAUSS, assert_close, correlate, load, save
from solver_files import (
    NODES,
    attribute,
    binary,
    describe,
    grid,
    hdf,
    noise,
    records,
    seen_by_vtk,
    series,
    vtk,
)

U = noise()
RAW = "--shape 6,10,12 --input-dtype float64"


def image(*layers):
    """A .vti file of 12 × 10 × 6 cells that holds only these ranges of z."""
    pieces = "".join(
        f'<Piece Extent="0 12 0 10 {low} {high}"><CellData>'
        '<DataArray type="Float64" Name="u" format="ascii">'
        f"{' '.join(map(str, U[low:high].ravel()))}</DataArray></CellData></Piece>"
        for low, high in layers
    )
    Path("in.vti").write_text(
        '<VTKFile type="ImageData"><ImageData WholeExtent="0 12 0 10 0 6" Origin="0 0 0" '
        f'Spacing="1 1 1">{pieces}</ImageData></VTKFile>'
    )


def test_a_vtk_file_is_read_only_where_its_pieces_lie(cli, gauss):
    vtk("vtkIOXML")
    image((1, 3), (3, 6))
    cli(f"filter in.vti out.vti {GAUSS}")
    seen = seen_by_vtk("out.vti")
    assert_close(seen("u"), correlate(U[1:], gauss))
    assert seen.nodes[2].tolist() == [1, 2, 3, 4, 5, 6]
    image((0, 2), (3, 6))
    assert "gap" in cli("info in.vti", fails=True).err


def test_gzip_whose_edge_chunks_are_stored_as_they_are(cli, gauss):
    u, properties = noise(shape=(70, 90)), h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_chunk((64, 64))
    properties.set_deflate(1)
    if not hasattr(library := ctypes.CDLL(h5py.h5p.__file__), "H5Pset_chunk_opts"):
        pytest.skip("HDF5's own functions cannot be reached")
    assert library.H5Pset_chunk_opts(ctypes.c_int64(properties.id), 2) == 0
    with h5py.File("in.h5", "w", libver="latest") as file:
        kind, space = h5py.h5t.NATIVE_DOUBLE, h5py.h5s.create_simple(u.shape)
        h5py.Dataset(h5py.h5d.create(file.id, b"u", kind, space, dcpl=properties))[...] = u
    cli(f"filter in.h5 out.h5 {GAUSS}")
    assert_close(load("out.h5"), correlate(u, gauss))


def test_a_gzip_file_shrinks_with_its_chunks(cli):
    with h5py.File("in.h5", "w") as file:
        u = 300 + noise(shape=(256, 256), dtype="f4") / 1e5
        file.create_dataset("u", data=u, chunks=(128, 128), compression=1, shuffle=True)
        file["last"] = np.arange(600)
    cli(f"filter in.h5 out.h5 {GAUSS}")
    with h5py.File("out.h5") as file:
        assert os.path.getsize("out.h5") < file["u"].id.get_storage_size() + 12_000


def test_records_that_are_empty_shared_or_entered_by_offset(cli, gauss):
    big = U.astype(">f8").tobytes()
    Path("in.dat").write_bytes(records(2 * big, b"", b"", big, marker=">i4"))
    cli(f"filter in.dat a.npy {GAUSS} {RAW}")
    cli(f"filter in.dat b.npy {GAUSS} {RAW} --offset {2 * len(big) + 28}")
    assert_close([np.load("a.npy"), np.load("b.npy")], [correlate(U, gauss)] * 2)
    Path("in.dat").write_bytes(records(3 * big, marker=">i4"))
    assert "--shape 3,6,10,12" in cli(f"filter in.dat c.npy {GAUSS} {RAW}", fails=True).err


def test_overwriting_takes_away_the_old_sidecars(cli):
    U.tofile("in.bin")
    describe("in.xmf", grid(NODES, attribute("u", binary("in.bin"))))
    cli(f"filter in.bin out.bin {GAUSS} {RAW} --stride 2")
    np.save("in.npy", U)
    old = Path("out.xmf").read_bytes()
    assert "out.xmf.old" in cli(f"filter in.npy out.bin {GAUSS} --overwrite").err
    assert sorted(map(str, Path().glob("out*"))) == ["out.bin", "out.xmf.old"]
    assert Path("out.xmf.old").read_bytes() == old


def test_one_component_of_a_joined_vector_keeps_a_description(cli, gauss):
    for letter in "xyz":
        U.tofile(f"ve{letter}.bin")
    parts = "".join(binary(f"ve{letter}.bin") for letter in "xyz")
    join = '<DataItem ItemType="Function" Function="JOIN($0, $1, $2)" Dimensions="6 10 12 3">'
    describe("view.xmf", grid(NODES, attribute("V", f"{join}{parts}</DataItem>")))
    cli(f"filter vey.bin out.bin {GAUSS} --stride 2")
    assert_close(seen_by_vtk("out.xmf")("V_y"), correlate(U, gauss)[::2, ::2, ::2])


def test_a_sidecar_tells_time_and_flat_lists_from_space(cli, gauss):
    save("in.h5", u=(u := noise(shape=(10, 10, 12))))
    plane = '<Topology TopologyType="2DCoRectMesh" Dimensions="10 12"/>'
    slab = '<DataItem ItemType="HyperSlab"><DataItem>{} 0 0 1 1 1 1 10 12</DataItem>{}</DataItem>'
    slabs = (slab.format(time, hdf("in.h5:/u", "10 10 12")) for time in range(10))
    describe("in.xmf", series(*(grid(plane, attribute("u", each)) for each in slabs)))
    cli(f"filter in.h5 out.h5 {GAUSS}")
    assert_close(load("out.h5"), [correlate(each, gauss) for each in u])
    assert "axes 0,1," in cli("info out.xmf").out
    save("in.h5", u=U.ravel())
    describe("in.xmf", grid(NODES, attribute("u", hdf("in.h5:/u", "720"))))
    assert "in.xmf as the input" in cli(f"filter in.h5 flat.h5 {GAUSS}", fails=True).err


def test_a_record_follows_the_axes_of_the_description(cli):
    U.tofile("in.bin")
    describe("in.xmf", grid(NODES, attribute("u", binary("in.bin"))))
    layout = "--shape 12,10,6 --input-dtype float64 --fortran-order"
    cli(f"filter in.bin out.bin {GAUSS} {layout} --axes 0")
    cli("reconstruct out.bin direct.npy")
    cli("reconstruct out.xmf described.npy")
    assert_close(np.load("described.npy"), np.load("direct.npy").T)
