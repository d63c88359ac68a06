"""HDF5 in the layouts that solvers write."""

import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from reference import GAUSS, assert_close, correlate, load, masked_correlate, rms, save

import dofield


def periodic(shape, seed=0):
    """Synthetic smooth periodic data."""
    return correlate(
        np.random.default_rng(seed).normal(size=shape), dofield.Stencil([0.4, 0.2, 0.1])
    )


def test_everything_else_is_carried_over(cli, gauss):
    u = periodic((12, 14, 16)).astype(">f4")
    with h5py.File("in.DAT", "w", userblock_size=512, track_order=True) as file:
        field = file.create_dataset(
            "flow/u", data=u, chunks=(4, 7, 8), compression="gzip", shuffle=True, fletcher32=True
        )
        field.attrs["units"] = "m/s"
        file["flow/x"] = np.arange(16.0)
        file["flow/x"].make_scale("x")
        field.dims[2].attach_scale(file["flow/x"])
        file["mesh/y"] = np.broadcast_to(np.arange(14.0)[:, None], u.shape)
        file.update(
            title="run",
            step=7,
            particles=u.reshape(-1, 3),
            tracks=u.reshape(-1, 7),
            iblank=(u > 0).astype("i4"),
        )
        file.update(
            history=u.ravel(),
            table=np.zeros(3, "f4,i2"),
            nothing=h5py.Empty("f4"),
            kind=np.dtype("f2"),
        )
        file.update(
            soft=h5py.SoftLink("/flow/u"),
            dangling=h5py.SoftLink("/no"),
            ring=h5py.SoftLink("/ring"),
        )
        file["flow/twin"], file["flow/up"] = field, file["/"]
        file.attrs["pointer"] = field.ref
    with open("in.DAT", "r+b") as file:
        file.write(b"solver header")
    before = Path("in.DAT").read_bytes()
    assert not cli(f"filter in.DAT out.DAT {GAUSS}").err
    assert (
        Path("in.DAT").read_bytes() == before and Path("out.DAT").read_bytes()[:512] == before[:512]
    )
    with h5py.File("in.DAT") as old, h5py.File("out.DAT") as new:
        field = new["flow/u"]
        assert_close(field[()], correlate(u, gauss))
        assert (field.dtype, field.chunks, field.compression, field.shuffle) == (
            ">f4",
            (4, 7, 8),
            "gzip",
            True,
        )
        assert field.attrs["units"] == "m/s" and field.dims[2][0] == new["flow/x"]
        assert field == new["soft"] == new["flow/twin"] == new[new.attrs["pointer"]] and list(
            old
        ) == list(new)
        for name in [
            "flow/x",
            "mesh/y",
            "title",
            "step",
            "particles",
            "tracks",
            "iblank",
            "history",
            "table",
        ]:
            np.testing.assert_array_equal(new[name][()], old[name][()])


def test_an_integer_field_becomes_float_and_stays_attached(cli, gauss):
    u = (1000 * periodic((12, 14))).astype("i2")
    with h5py.File("in.h5", "w") as file:
        field = file.create_dataset(
            "u", data=u, chunks=(6, 7), maxshape=(None, 14), compression="lzf", shuffle=True
        )
        field.attrs.update(name=np.bytes_("counts"), words=["a", "b"])
        file["x"], file["v"] = np.arange(14.0), field
        file["x"].make_scale()
        field.dims[1].attach_scale(file["x"])
        field.dims[0].label = "y"
    cli(f"filter in.h5 out.h5 {GAUSS}")
    with h5py.File("out.h5") as file:
        field = file["u"]
        assert_close(field[()], correlate(u, gauss))
        assert (field.maxshape, field.compression, field.attrs["name"]) == (
            (None, 14),
            "lzf",
            b"counts",
        )
        assert field.dims[1][0] == file["x"] and field.dims[0].label == "y" and field == file["v"]
        assert [file[ref] for ref, _ in file["x"].attrs["REFERENCE_LIST"]] == [field]


@pytest.mark.parametrize(
    ("shape", "labels", "others", "axes"),
    [
        ((9, 10, 11, 3), None, {}, (0, 1, 2)),
        ((3, 10, 11), None, {}, (1, 2)),
        ((1, 10, 11, 1), None, {}, (1, 2)),
        ((12, 13, 14, 5), None, {}, (0, 1, 2)),
        ((9, 10, 11), ("t", "x", "z"), {}, (1, 2)),
        ((9, 10, 11), None, {"time": 9}, (1, 2)),
        ((10, 11, 9), None, {"t": 9}, (0, 1)),
        ((9, 9, 9), None, {"t": 9, "x": 9, "z": 9}, (1, 2)),
        ((9, 9, 9), None, {"t": 9, "x": 9, "y": 9, "z": 9}, (0, 1, 2)),
        ((3, 10, 11), ("z", "y", "x"), {}, (0, 1, 2)),
        ((5, 3, 9, 10, 11), ("time", "component", "x", "y", "z"), {}, (2, 3, 4)),
        ((5, 3, 9, 10, 11), None, {"t": 5}, (2, 3, 4)),
        ((5, 3, 9, 10, 11), None, {}, None),
        ((9, 10, 11, 12), None, {}, None),
        ((10, 3, 11), None, {}, None),
        ((9, 10, 11), ("reynolds", "y", "x"), {}, None),
    ],
)
def test_only_space_is_filtered(cli, gauss, shape, labels, others, axes):
    u = periodic(shape)
    with h5py.File("in.h5", "w") as file:
        file.update({"u": u} | {name: np.arange(length) / 2 for name, length in others.items()})
        for dimension, label in zip(file["u"].dims, labels or (), strict=False):
            dimension.label = label
    if axes is None:
        assert "--axes" in cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err
    cli(f"filter in.h5 out.h5 {GAUSS}" + " --axes -2,-1" * (axes is None))
    assert_close(load("out.h5"), correlate(u, gauss, axes or (-2, -1)))


def test_fields_named_like_coordinates_are_filtered(cli, gauss):
    u = periodic((12, 14))
    save("in.h5", **{"Z": u, "velocity/x": u, "T": u, "X": np.mgrid[:12, :14][0] * 1.0})
    assert "not filtered: X\n" in cli(f"filter in.h5 out.h5 {GAUSS}").out
    for name in "Z", "velocity/x", "T":
        assert_close(load("out.h5", name), correlate(u, gauss))


def test_choosing_datasets(cli, gauss):
    u = periodic((12, 14))
    save("in.h5", **{"a/u": u, "a/v": u, "pressure": u})
    cli(f"filter in.h5 out.h5 {GAUSS} --dataset /a")
    assert set(dofield.reconstruct_file("out.h5", "back.h5", order=3)) == {"a/u", "a/v"}
    np.testing.assert_array_equal(load("back.h5", "pressure"), u)
    assert (
        "Did you mean 'pressure'"
        in cli(f"filter in.h5 x.h5 {GAUSS} --dataset presure", fails=True).err
    )


def test_doubts_about_the_grid(cli):
    u = periodic((40, 33, 20)) + np.arange(40)[:, None, None] / 5
    save("in.h5", u=np.concatenate([u, u[..., :1]], 2), y=np.cos(np.linspace(0, np.pi, 33)))
    warnings = cli(f"filter in.h5 out.h5 {GAUSS}").err.split("dofield: warning: ")[1:]
    expected = [("axis 0 ", "--boundary"), ("axis 2 ", "--endpoint"), ("axis 1 (y)", "--axes")]
    assert all(
        axis in text and flag in text for text, (axis, flag) in zip(warnings, expected, strict=True)
    )
    assert "stretched" in cli("info in.h5").out


@pytest.mark.parametrize("memory", ["1G", "24K"])
def test_ghost_cells_and_end_points(cli, gauss, memory):
    u = periodic((20, 18, 16))

    def stored(inner):
        return np.pad(
            np.pad(inner, [(2, 3), (0, 0), (0, 1)], "wrap"), [(0, 0), (1, 1), (0, 0)], "reflect"
        )

    save("in.h5", u=stored(u))
    flags = f"--ghost 2,1,0 --endpoint --boundary periodic,mirror,periodic --memory {memory}"
    assert not cli(f"filter in.h5 f.h5 {GAUSS} {flags}").err
    filtered = correlate(u, gauss, None, ["periodic", "mirror", "periodic"])
    assert_close(load("f.h5"), stored(filtered))
    cli("reconstruct f.h5 r.h5 --order 9")
    inverse = dofield.design_inverse(gauss, 9)
    assert_close(
        load("r.h5"), stored(correlate(filtered, inverse, None, ["periodic", "mirror", "periodic"]))
    )


def test_physical_units(cli):
    u = periodic((20, 24))
    save("in.h5", u=u, x=np.arange(24) * 0.1, y=np.arange(20) * 0.05)
    cli("filter in.h5 out.h5 --filter gaussian:0.4 --units physical")
    stencils = [dofield.design_forward(dofield.Gaussian(width)) for width in (8, 4)]
    assert_close(load("out.h5"), correlate(u, stencils), 1e-8)
    # With equal lengths nothing says which axis is x.
    save("square.h5", u=u[:, :20], x=np.arange(20) * 0.1, y=np.arange(20) * 0.05)
    assert (
        "--spacing"
        in cli("filter square.h5 x.h5 --filter gaussian:0.4 --units physical", fails=True).err
    )


def test_nan_spreads_with_a_warning_or_is_masked(cli, gauss):
    u = periodic((20, 24))
    u[3, 4] = np.nan
    save("in.h5", u=u)
    assert "--mask-nan" in cli(f"filter in.h5 a.h5 {GAUSS}").err
    assert_close(load("a.h5"), correlate(u, gauss))
    assert not cli(f"filter in.h5 b.h5 {GAUSS} --mask-nan").err
    assert_close(load("b.h5"), masked_correlate(u, np.isnan(u), gauss))


@pytest.fixture
def scattered(here):
    """A file whose fields lie in other files, in a folder that is not the current one."""
    u = periodic((12, 14))
    os.mkdir("run")
    save("run/top.h5", u=u[:6])
    save("run/bottom.h5", u=u[6:])
    u.tofile("run/values.bin")
    with h5py.File("run/linked.h5", "w") as file:
        file.update(
            {
                "g/u": u,
                "g/x": np.arange(14.0),
                "g/same": h5py.SoftLink("/g/u"),
                "notes/n": 3,
                "g/far": h5py.SoftLink("/notes/n"),
                "g/back": h5py.ExternalLink("in.h5", "/"),
            }
        )
        file["g/x"].make_scale()
        file["g/u"].dims[1].attach_scale(file["g/x"])
    layout = h5py.VirtualLayout(u.shape, u.dtype)
    layout[:6], layout[6:] = (
        h5py.VirtualSource(name, "u", (6, 14)) for name in ("top.h5", "bottom.h5")
    )
    with h5py.File("run/in.h5", "w") as file:
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("outside", u.shape, u.dtype, external=[("values.bin", 0, u.nbytes)])
        file.update(
            link=h5py.ExternalLink("linked.h5", "/g"),
            notes=h5py.ExternalLink("linked.h5", "/notes"),
        )
    return u


def test_data_in_other_files(cli, gauss, scattered):
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    cli(f"filter run/in.h5 out.h5 {GAUSS}")
    for name in "virtual", "outside", "link/u", "link/same":
        assert_close(load("out.h5", name), correlate(scattered, gauss))
    with h5py.File("out.h5") as file:
        assert file["notes/n"][()] == file["link/far"][()] == 3 and isinstance(
            file.get("notes", getlink=True), h5py.ExternalLink
        )
        assert file["link/u"].dims[1][0] == file["link/x"]
    cli(f"filter run/in.h5 one.h5 {GAUSS} --dataset outside")
    for name in "virtual", "link/u":
        np.testing.assert_array_equal(load("one.h5", name), scattered)
    assert "input" in cli(f"filter run/in.h5 run/top.h5 {GAUSS} --overwrite", fails=True).err
    assert before == {path: path.read_bytes() for path in Path("run").iterdir()}


@pytest.mark.parametrize("part", ["bottom.h5", "values.bin", "linked.h5"])
def test_a_missing_part_is_named(cli, scattered, part):
    os.remove(f"run/{part}")
    assert part in cli(f"filter run/in.h5 out.h5 {GAUSS}", fails=True).err


def test_compression_plugins(cli, gauss):
    plugin, u = pytest.importorskip("hdf5plugin"), periodic((20, 24))
    plugin.register(force=True)
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("u", data=u, **plugin.Zstd())
        file.create_dataset("counts", data=(u * 999).astype("i2"), **plugin.Blosc())
        odd = file.create_dataset(
            "odd", u.shape, "f8", chunks=u.shape, compression=40000, allow_unknown_filter=True
        )
        odd.id.write_direct_chunk((0, 0), b"opaque")
    assert (
        "plugin" in (error := cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err)
        and "40000" in error
    )
    cli(f"filter in.h5 out.h5 {GAUSS} --dataset u --dataset counts")
    assert_close(load("out.h5"), correlate(u, gauss))
    assert_close(load("out.h5", "counts"), correlate((u * 999).astype("i2"), gauss))


@pytest.mark.parametrize(
    ("shape", "words"),
    [((10**5,) * 3, "limits"), ((2000,) * 3, "never written"), ((2,) * 9, "limits")],
)
def test_enormous_declarations_are_refused(cli, shape, words):
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("u", shape, "f4", chunks=True)
    assert words in cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err
    assert words in cli("info in.h5").out


def test_the_xdmf_sidecar_follows(cli):
    save("in.h5", u=(99 * periodic((8, 10, 12))).astype("i4"))
    save("grid.h5", x=np.arange(3))
    Path("in.xmf").write_text("""<?xml version="1.0" ?>
<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" [<!ENTITY heavy "in.h5">]>
<Xdmf><Domain><Grid><Topology TopologyType="3DCoRectMesh" Dimensions="9 11 13"/>
<Geometry GeometryType="ORIGIN_DXDYDZ">
<DataItem>0 0 0</DataItem><DataItem>3 2 1</DataItem></Geometry>
<Attribute Center="Cell"><DataItem Format="HDF" NumberType="Int">&heavy;:/u</DataItem></Attribute>
<Attribute><DataItem Format="HDF">grid.h5:/x</DataItem></Attribute></Grid></Domain></Xdmf>""")
    assert "(z): length 8, space, spacing 3" in cli("info in.h5").out
    cli(f"filter in.h5 new/ {GAUSS}")
    cli("reconstruct new/in.h5 back.h5 --order 2")
    for sidecar, paths in (
        ("new/in.xmf", ["in.h5:/u", "../grid.h5:/x"]),
        ("back.xmf", ["back.h5:/u", "grid.h5:/x"]),
    ):
        items = ElementTree.parse(sidecar).findall(".//Attribute/DataItem")
        assert [item.text for item in items] == paths
        assert (items[0].get("NumberType"), items[0].get("Precision")) == ("Float", "8")


def test_records_stack_and_are_undone_in_turn(cli, gauss):
    save("0.h5", u=(u := periodic((30, 32))))
    assert "--filter" in cli("reconstruct 0.h5 x.h5", fails=True).err
    cli(f"filter 0.h5 1.h5 {GAUSS} --axes 0")
    cli("filter 1.h5 2.h5 --filter gaussian:3 --axes 1 --boundary mirror")
    cli("reconstruct 2.h5 3.h5 --order 500")
    cli("reconstruct 3.h5 4.h5 --order 500 --method van-cittert")
    assert rms(load("4.h5") - u) < rms(load("2.h5") - u) / 10
    assert "no record" in cli("reconstruct 4.h5 x.h5", fails=True).err
    with h5py.File("2.h5", "r+") as file:
        file["u"].attrs["dofield_record"] = json.dumps({"version": 99})
    assert "Upgrade" in cli("reconstruct 2.h5 x.h5", fails=True).err


def test_walls_of_equal_value_do_not_pass_as_periodic(cli):
    y = (np.arange(48) + 0.5) / 24 - 1
    save("in.h5", u=(1 - y**8)[:, None] * (20 + periodic((24, 48, 26))))
    assert "along axis 1 the data do not look periodic" in cli(f"filter in.h5 out.h5 {GAUSS}").err


def test_side_data_of_other_solvers_are_left_alone(cli, gauss):
    u, rng = periodic((12, 14, 16)), np.random.default_rng(0)
    side = {
        "GridCoordinates/CoordinateX/ data": np.mgrid[:12, :14, :16][0] / 2,
        "particles/traj": rng.random((50, 200, 3)),
        "bounding box": rng.random((40, 3, 2)),
    }
    tensor = periodic((12, 14, 16, 3, 3))
    save("in.h5", u=u, tensor=tensor, **side)
    assert set(dofield.filter_file("in.h5", "out.h5", gauss)) == {"u", "tensor"}
    assert_close(load("out.h5", "tensor"), correlate(tensor, gauss, (0, 1, 2)))


@pytest.mark.parametrize("storage", ["scaleoffset", "zfp", "zstd"])
@pytest.mark.parametrize("flags", [[], ["--dtype", "float32"]])
def test_storage_never_rounds_the_result(here, gauss, storage, flags):
    plugin = pytest.importorskip("hdf5plugin")
    plugin.register(force=True)
    options = {
        "scaleoffset": {"scaleoffset": 2},
        "zfp": plugin.Zfp(accuracy=0.01),
        "zstd": plugin.Zstd(),
    }
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("u", data=periodic((16, 20)), **options[storage])
    # A new process, in which no plugin is loaded yet.
    subprocess.run(
        [sys.executable, "-m", "dofield", "filter", "in.h5", "out.h5", *GAUSS.split(), *flags],
        check=True,
    )
    assert_close(load("out.h5"), correlate(load("in.h5"), gauss))


@pytest.mark.parametrize(
    ("rows", "words"), [(np.s_[:], "incomplete"), (np.s_[:4], "mapped to no file")]
)
def test_gaps_in_a_virtual_dataset_are_refused(cli, rows, words):
    save("part.h5", d=np.ones((20, 20)))
    layout = h5py.VirtualLayout((16, 20), "f8")
    layout[rows] = h5py.VirtualSource("part.h5", "d", (32, 20))[16 : 16 + len(range(16)[rows])]
    with h5py.File("in.h5", "w") as file:
        file.create_virtual_dataset("u", layout)
    assert words in cli(f"filter in.h5 out.h5 {GAUSS}", fails=True).err


def test_an_unlimited_virtual_dataset(cli, gauss):
    u = periodic((16, 20))
    with h5py.File("part.h5", "w") as file:
        file.create_dataset("d", data=u, maxshape=(None, 20))
    space = h5py.h5s.create_simple(u.shape, (h5py.h5s.UNLIMITED, 20))
    space.select_hyperslab((0, 0), (h5py.h5s.UNLIMITED, 1), block=(1, 20))
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_virtual(space, b"part.h5", b"d", space)
    with h5py.File("in.h5", "w") as file:
        h5py.h5d.create(file.id, b"u", h5py.h5t.NATIVE_DOUBLE, space, properties)
    cli(f"filter in.h5 out.h5 {GAUSS}")
    assert_close(load("out.h5"), correlate(u, gauss))


def test_two_candidates_for_external_storage(cli, scattered):
    np.zeros(200).tofile("values.bin")
    assert "may be in" in cli(f"filter run/in.h5 out.h5 {GAUSS}", fails=True).err


def test_awkward_attributes_survive_a_change_of_type(cli):
    with h5py.File("in.h5", "w", libver="latest") as file:
        file["u"] = (99 * periodic((16, 20))).astype("i2")
        file["u"].attrs.update(units=b"\xb5m", table=np.arange(20000))
    cli(f"filter in.h5 out.h5 {GAUSS}")
    with h5py.File("in.h5") as old, h5py.File("out.h5") as new:
        assert (
            new["u"].attrs["units"] == old["u"].attrs["units"]
            and new["u"].attrs["table"][-1] == 19999
        )
