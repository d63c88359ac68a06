"""XDMF as the input and as a sidecar. VTK's reader judges every output."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from reference import GAUSS, assert_close, correlate, load, rms, save
from scipy.io import FortranFile
from solver_files import (
    CELLS,
    LINES,
    NODES,
    SHARED,
    STRETCHED,
    assert_same_places,
    attribute,
    binary,
    contents,
    describe,
    grid,
    hdf,
    noise,
    records,
    seen_by_vtk,
    series,
    xcompact3d,
)

import dofield
from dofield.io import open_source

FILTER = f"filter {GAUSS} --boundary mirror"


@pytest.fixture
def smooth(gauss):
    return lambda values: correlate(values, gauss, (0, 1, 2), "mirror")


def test_each_snapshot_of_a_series_is_one_output(cli, smooth):
    fields = xcompact3d()
    before = contents()
    cli(f"{FILTER} run.xdmf out --memory 16K")
    assert sorted(path.name for path in Path("out").glob("*.xdmf")) == [
        f"run-00{time}.xdmf" for time in range(3)
    ]
    for time, snapshot in enumerate(fields):
        seen = seen_by_vtk(f"out/run-00{time}.xdmf")
        assert seen.times == (5 + time / 2,)
        assert_same_places(seen.nodes, LINES.values())
        for name, values in snapshot.items():
            assert_close(seen(name), smooth(values))
    assert before.items() <= contents().items()
    cli("reconstruct out/run-001.xdmf back.xdmf --order 50")
    original = fields[1]["uy"]
    assert rms(seen_by_vtk("back.xdmf")("uy") - original) < rms(smooth(original) - original)
    assert cli(f"{FILTER} run.xdmf out --skip-existing").out.count("already done") == 3
    assert "already exists" in cli(f"{FILTER} run.xdmf out/run-000.xdmf", fails=True).err


def test_a_series_sent_to_one_file_stays_a_series(cli, smooth):
    fields = xcompact3d()
    cli(f"{FILTER} run.xdmf all.xdmf")
    assert seen_by_vtk("all.xdmf").times == (5, 5.5, 6)
    assert_close(seen_by_vtk("all.xdmf", 2)("uz"), smooth(fields[2]["uz"]))
    assert Path("all.xdmf").read_text().count("VXVYVZ") == 1
    with pytest.warns(dofield.DofieldWarning, match="stretched"):
        dofield.filter_file("run.xdmf", "one.h5", "gaussian:4", boundary="mirror", snapshot=1)
    assert_close(load("one.h5", "ux"), smooth(fields[1]["ux"]))
    np.testing.assert_array_equal(load("one.h5", "y"), LINES["y"])
    with pytest.raises(dofield.DofieldError, match="from 0 to 2"):
        dofield.filter_file("run.xdmf", "none.h5", "gaussian:4", snapshot=3)


def test_the_real_xcompact3d_description(cli, real, smooth):
    shutil.copy(real / "layouts/xcompact3d.xdmf", "run.xdmf")
    Path("data").mkdir()
    for seed, name in enumerate(re.findall(r"data/\S+", Path("run.xdmf").read_text())):
        noise(seed, (17,) * 3).tofile(name)
    dofield.filter_file(
        "run.xdmf", "o.xdmf", "gaussian:4", boundary="mirror", snapshot=10, axes="x"
    )
    seen, old = seen_by_vtk("o.xdmf"), seen_by_vtk("run.xdmf")
    assert_same_places(seen.nodes, old.nodes)
    ux = np.fromfile("data/ux-010.bin").reshape(17, 17, 17)
    gauss = dofield.design_forward(dofield.Gaussian(4))
    assert_close(seen("ux"), correlate(ux, gauss, [2], "mirror"))
    assert seen.times == (10,) and len(seen.points) == 7


def test_real_descriptions_over_hdf5(cli, real, gauss):
    cli(f"filter {GAUSS}", real / "pluto/data.0010.dbl.xmf", "p.xmf")
    old, new = seen_by_vtk(real / "pluto/data.0010.dbl.xmf"), seen_by_vtk("p.xmf")
    assert_close(new("rho").squeeze(), correlate(old("rho").squeeze(), gauss))
    np.testing.assert_array_equal(new("X"), old("X"))
    assert_same_places(new.nodes, old.nodes)
    assert load("p.h5", "cell_coords/Z").shape == (81, 80)
    assert "spacing 0.123457" in cli("info p.xmf").out
    cli(FILTER, real / "aphros_xdmf/vf_0000.xmf", "a.xmf")
    vf = load(real / "aphros_xdmf/vf_0000.h5", "vf")
    assert_close(load("a.h5", "vf"), correlate(vf, gauss, None, "mirror"))


def cans():
    """A restart file of four fields, then the time and step; the velocity is joined."""
    fields = [noise(seed) for seed in range(4)]
    Path("fld.bin").write_bytes(b"".join(f.tobytes() for f in fields) + b"time....step....")
    for letter, line in LINES.items():
        line.tofile(f"{letter}.bin")
    lines = "".join(binary(f"{k}.bin", dimensions=line.size) for k, line in LINES.items())
    items = [
        binary("fld.bin", f'Precision="8" Endian="Native" Seek="{5760 * k}"') for k in range(4)
    ]
    joined = '<DataItem Function="JOIN($0, $1, $2)" ItemType="Function" Dimensions="6 10 12 3">'
    describe(
        "fld.xmf",
        '<Topology TopologyType="3DRectMesh" Dimensions="6 10 12"/>',
        f'<Geometry GeometryType="VXVYVZ">{lines}</Geometry>',
        grid(
            SHARED,
            attribute("V", f"{joined}{''.join(items[:3])}</DataItem>", 'AttributeType="Vector"'),
            attribute("p", items[3]),
        ),
    )
    return fields


@pytest.mark.parametrize(("input", "output"), [("fld.xmf", "o/new.xmf"), ("fld.bin", "o/new.bin")])
def test_several_fields_in_one_file_change_type(cli, smooth, input, output):
    fields = cans()
    Path("o").mkdir()
    cli(f"{FILTER} {input} {output} --dataset V_y --dataset p --output-dtype float32")
    seen = seen_by_vtk("o/new.xmf")
    assert_same_places(seen.nodes, LINES.values())
    assert_close(seen("p"), smooth(fields[3]))
    assert_close(seen("V")[..., 1], smooth(fields[1]), 1e-6)
    assert_close(seen("V")[..., 2], fields[2], 1e-6)
    (heavy,) = (path for path in Path("o").glob("*.bin") if path.stat().st_size > 1000)
    assert heavy.read_bytes()[17280:] == b"time....step...."
    assert (
        "filtered with" in cli("info o/new.xmf").out and "filtered with" in cli("info", heavy).out
    )


@pytest.mark.parametrize("flags", ["", "--shape 6,10,12 --input-dtype >i2 --offset 4"])
def test_every_description_follows_a_change_of_type(cli, smooth, flags):
    u = noise(dtype=">i2")
    Path("a.raw").write_bytes(records(u.tobytes(), marker=">i4"))
    form = 'NumberType="Int" Precision="2" Endian="Big" Seek="4"'
    describe("a.xmf", grid(NODES, attribute("u", binary("a.raw", form))))
    assert "(x): length 12, space, spacing 0.5" in cli(f"info a.raw {flags}").out
    cli(f"{FILTER} a.raw b.raw {flags}")
    values = seen_by_vtk("b.xmf")("u")
    assert_close(values, smooth(u))
    with FortranFile("b.raw", header_dtype=">u4") as file:
        assert file.read_record("u1").size == values.nbytes
    cli("reconstruct b.raw c.raw --order 2")
    cli("reconstruct b.xmf d.xmf --order 2")
    np.testing.assert_array_equal(seen_by_vtk("c.xmf")("u"), seen_by_vtk("d.xmf")("u"))


def test_one_file_of_a_series_needs_no_shape(cli, smooth):
    fields = xcompact3d()
    cli(f"{FILTER} data/uy-001.bin uy.bin")
    seen = seen_by_vtk("uy.xdmf")
    assert list(seen.points) == ["uy"] and seen.times == (5.5,)
    assert_close(np.fromfile("uy.bin").reshape(6, 10, 12), smooth(fields[1]["uy"]))
    assert_close(seen("uy"), smooth(fields[1]["uy"]))


def slab(time, item):
    return (
        '<DataItem ItemType="HyperSlab" Dimensions="6 10 12"><DataItem Dimensions="3 4">'
        f"{time} 0 0 0 1 1 1 1 1 6 10 12</DataItem>{item}</DataItem>"
    )


@pytest.mark.parametrize("layout", ["groups", "slabs", "binary slabs", "seek", "flat", "inline"])
def test_snapshots_that_share_a_file(cli, smooth, layout):
    u = noise(shape=(2, 6, 10, 12))
    u.tofile("all.bin")
    save("all.h5", u=u, **{f"t{t}/u": u[t] for t in (0, 1)}, flat0=u[0].ravel(), flat1=u[1].ravel())
    item = {
        "groups": lambda t: hdf(f"all.h5:/t{t}/u"),
        "slabs": lambda t: slab(t, hdf("all.h5:/u", "2 6 10 12")),
        "binary slabs": lambda t: slab(t, binary("all.bin", dimensions="2 6 10 12")),
        "seek": lambda t: binary("all.bin", f'Precision="8" Seek="{5760 * t}"'),
        "flat": lambda t: hdf(f"all.h5:/flat{t}", "720"),
        "inline": lambda t: f"<DataItem>{' '.join(map(str, u[t].ravel()))}</DataItem>",
    }[layout]
    describe(
        "in.xmf", series(*(grid(CELLS, attribute("u", item(t), 'Center="Cell"')) for t in (0, 1)))
    )
    cli(f"{FILTER} in.xmf out/ --memory 16K")
    for time in 0, 1:
        assert_close(seen_by_vtk(f"out/in-00{time}.xmf").cells["u"], smooth(u[time]))
    assert sum(map(len, contents("out").values())) < 1.9 * u.nbytes + 20_000
    assert "filtered with" in cli("info out/in-001.xmf").out


def test_references_inclusions_and_vectors(cli, smooth):
    u = noise(shape=(6, 10, 12, 3))
    save("u.h5", u=u)
    with h5py.File("u.h5", "a") as file:
        file["alias"] = h5py.SoftLink("/u")
    describe(
        "part.xmf",
        hdf("&heavy;:/alias", "6 10 12 3").replace("<DataItem", '<DataItem Name="v"'),
        grid(
            STRETCHED,
            attribute(
                "u",
                """<DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name='v']</DataItem>""",
                'AttributeType="Vector"',
            ),
        ),
        entities='<!ENTITY heavy "u.h5">',
    )
    describe("in.xmf", '<xi:include href="part.xmf" xpointer="xpointer(//Xdmf/Domain/Grid)"/>')
    cli(f"{FILTER} in.xmf out.xmf")
    assert_close(seen_by_vtk("out.xmf")("u"), smooth(u))
    for part in "part.xmf", "u.xmf":
        assert "input" in cli(f"{FILTER} in.xmf {part} --overwrite", fails=True).err


@pytest.mark.parametrize("input", ["in.xmf", "in.h5"])
def test_lines_in_the_order_of_storage(cli, input):
    save("in.h5", u=noise(), **{f"line{n}": n * np.arange(n) for n in (6, 10, 12)})
    lines = "".join(hdf(f"in.h5:/line{n}", n) for n in (6, 10, 12))
    mesh = f'<Topology Type="3DRectMesh" Dimensions="6 10 12"/><Geometry Type="VXVYVZ">{lines}'
    describe("in.xmf", grid(mesh, "</Geometry>", attribute("u", hdf("in.h5:/u"))))
    assert "axis 0 (x): length 6, space, spacing 6" in cli("info", input).out


def test_meshes_name_the_axes(cli):
    x, y, z = np.meshgrid(np.arange(6.0), 2 * np.arange(10), 3 * np.arange(12), indexing="ij")
    save("in.h5", u=noise(), points=np.stack([x, y, z], -1), bent=np.stack([x + y**2, y, z], -1))
    for name in "points", "bent":
        mesh = f'<Geometry GeometryType="XYZ">{hdf(f"in.h5:/{name}", "720 3")}</Geometry>'
        topology = '<Topology TopologyType="3DSMesh" Dimensions="6 10 12"/>'
        describe(f"{name}.xmf", grid(topology, mesh, attribute("u", hdf("in.h5:/u"))))
    assert "axis 2 (z): length 12, space, spacing 3" in cli("info points.xmf").out
    assert "curvilinear" in cli("info bent.xmf").out


@pytest.mark.parametrize("name", ["a<b", "a:b", "a&b c", "é'\"ß"])
@pytest.mark.parametrize("suffix", [".h5", ".raw"])
def test_names_stay_text(cli, smooth, name, suffix):
    Path("R&D").mkdir()
    save("R&D/u&v.h5", u=noise())
    noise().tofile("R&D/u&v.raw")
    noise(1).tofile("R&D/other.raw")
    item = hdf("u&amp;v.h5:/u") if suffix == ".h5" else binary("u&amp;v.raw")
    describe(
        "R&D/u&v.xmf",
        grid(NODES, attribute("&lt;u&gt;", item), attribute("w", binary("other.raw"))),
    )
    cli(FILTER, f"R&D/u&v{suffix}", name + suffix)
    seen = seen_by_vtk(f"{name}.xmf")
    assert_close(seen("<u>"), smooth(noise()))
    np.testing.assert_array_equal(seen("w"), noise(1))
    assert "filtered with" in cli("info", f"{name}.xmf").out


def test_sidecars_never_collide_or_replace_an_input(cli, smooth):
    for seed, name in enumerate(["u.001", "u.002", "a.raw"]):
        noise(seed).tofile(name)
        describe(f"{name.removesuffix('.raw')}.xmf", grid(NODES, attribute("u", binary(name))))
    before = contents()
    cli(f"{FILTER} u.001 u.002 out/")
    assert_close(seen_by_vtk("out/u.001.xmf")("u"), smooth(noise(0)))
    assert_close(seen_by_vtk("out/u.002.xmf")("u"), smooth(noise(1)))
    for flag in "--skip-existing", "--overwrite":
        cli(f"{FILTER} a.raw a.filtered {flag} --shape 6,10,12 --dtype f8")
    assert_close(seen_by_vtk("a.filtered.xmf")("u"), smooth(noise(2)))
    assert before.items() <= contents().items()
    with open_source("a.filtered") as source:
        names = {path.name for path in source.files()}
    assert names == {"a.filtered", "a.filtered.xmf", "a.filtered.dofield.json"}


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda file: file.unlink(), "uy-000.bin"),
        (lambda file: file.write_bytes(file.read_bytes()[:-8]), "uy-000.bin has 5,752 bytes"),
        (lambda file: file.write_bytes(file.read_bytes() * 2), "uy-000.bin has 11,520 bytes"),
    ],
    ids=["missing", "truncated", "too long"],
)
def test_a_bad_part_is_named_before_any_work(cli, damage, words):
    xcompact3d(1)
    damage(Path("data/uy-000.bin"))
    before = contents()
    assert words in cli(f"{FILTER} run.xdmf out.xdmf", fails=True).err
    assert contents() == before


def test_fields_that_are_there_can_be_chosen(cli, smooth):
    (fields,) = xcompact3d(1)
    Path("data/uy-000.bin").unlink()
    cli(f"{FILTER} run.xdmf out.xdmf --dataset ux")
    seen = seen_by_vtk("out.xdmf")
    assert_close(seen("ux"), smooth(fields["ux"]))
    assert sorted(seen.points) == ["ux", "uz"] and np.array_equal(seen("uz"), fields["uz"])


U = attribute("u", binary("u.bin"))
LAUGHS = '<!ENTITY a0 "ha">' + "".join(f'<!ENTITY a{k + 1} "{f"&a{k};" * 10}">' for k in range(9))
DOUBLING = "".join(
    f'<Grid Name="{k}">' + f"""<Grid Reference="//Grid[@Name='{k + 1}']"/>""" * 9 + "</Grid>"
    for k in range(12)
)


@pytest.mark.parametrize(
    ("body", "entities", "words"),
    [
        (grid(NODES, attribute("&a9;", binary("u.bin"))), LAUGHS, "entity"),
        (grid(NODES, attribute("u", binary("&e;"))), '<!ENTITY e SYSTEM "name.txt">', "entity"),
        (grid(NODES, U) + "&a;" * 300_000, f'<!ENTITY a "{"a" * 300}">', "too many entities"),
        ('<xi:include href="absent.xmf"/>', "", "no file here"),
        ('<Grid Reference="/Xdmf/Domain/Grid"/>', "", "circle"),
        (DOUBLING + '<Grid Name="12"/>', "", "too large"),
        (grid(SHARED, U), "", "does not hold"),
        (grid('<Topology TopologyType="Triangle"/>', U), "", "unstructured"),
        (grid(NODES, attribute("u", binary("u.bin", dimensions="12 10 6"))), "", "12 10 6"),
        (grid(STRETCHED.replace('" 6 10', '"7 10'), U), "", "does not fit"),
        (grid(NODES, attribute("u", hdf("u.h5:/v"))), "", "does not hold"),
        (grid(NODES, attribute("u", hdf("u.h5:/u", "6 10 11"))), "", "Dimensions 6 10 11"),
        (grid(NODES, U) * 2, "", "block"),
    ],
    ids=range(13),
)
def test_descriptions_that_are_refused(cli, body, entities, words):
    noise().tofile("u.bin")
    save("u.h5", u=noise())
    Path("name.txt").write_text("u.bin")
    describe("in.xmf", body, entities=entities)
    assert words in cli(f"{FILTER} in.xmf out.xmf", fails=True).err
