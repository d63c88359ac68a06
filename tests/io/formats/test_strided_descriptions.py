"""After a stride, VTK finds each value where it was in the input."""

from pathlib import Path

import numpy as np
import pytest
from reference import load, save
from solver_files import (
    CELLS,
    FORMS,
    LINES,
    NODES,
    SHAPE,
    STRETCHED,
    assert_same_places,
    attribute,
    binary,
    blastnet,
    describe,
    grid,
    hdf,
    noise,
    records,
    seen_by_vtk,
    vtk,
    vtk_file,
)
from test_blastnet import read

from dofield import DofieldError, DofieldWarning
from dofield.arrays import whole_region
from dofield.grid import KeptPoints
from dofield.io import Output, ReadHints, open_output, open_source

KEPT = np.s_[1::2, 1::4, 1::3]


def thin(input, output, name, parts=KEPT, raw=None):
    """Write the points of one field that a stride keeps, as a job would."""
    with open_source(input, raw) as source:
        name = next(own for own in source.variables if own.rpartition("/")[2] == name)
        values = source.read(name)
        kept = [range(n)[part] for n, part in zip(values.shape, parts, strict=False)]
        kept += map(range, values.shape[len(kept) :])
        outputs = {name: Output(values.dtype, "{}", kept=tuple(map(KeptPoints, kept)))}
        with open_output(source, Path(output), outputs, False) as write:
            write(name, whole_region(values[parts].shape), values[parts])


def assert_thinned(old, new, names):
    old, new = seen_by_vtk(old), seen_by_vtk(new)
    for name in names:
        np.testing.assert_array_equal(new(name), old(name)[KEPT])
        places = [line[part] for line, part in zip(old.places(name), KEPT[::-1], strict=True)]
        assert_same_places(new.places(name), places)


@pytest.mark.parametrize("in_cells", [False, True])
@pytest.mark.parametrize(("suffix", "is_image"), FORMS)
def test_vtk(here, suffix, is_image, in_cells):
    shape = (5, 9, 11) if in_cells else SHAPE
    arrays = {"u": noise(0, shape), "v": noise(1, (*shape, 3))}
    vtk_file(f"in{suffix}", is_image, *([{}, arrays] if in_cells else [arrays]))
    thin(f"in{suffix}", f"out{suffix}", "u")
    assert_thinned(f"in{suffix}", f"out{suffix}", "uv")


@pytest.mark.parametrize("turn", [[0, -1, 0, 1, 0, 0, 0, 0, 1], [-1, 0, 0, 0, 1, 0, 0, 0, 1]])
def test_a_turned_image(here, turn):
    def points(path):
        reader = vtk("vtkIOXML").vtkXMLImageDataReader()
        reader.SetFileName(path)
        reader.Update()
        data = reader.GetOutput()
        places = [data.GetPoint(index) for index in range(data.GetNumberOfPoints())]
        return np.reshape(places, (*data.GetDimensions()[::-1], 3))

    vtk_file("in.vti", True, {"u": noise()})
    text = Path("in.vti").read_text()
    Path("in.vti").write_text(text.replace("1 0 0 0 1 0 0 0 1", " ".join(map(str, turn))))
    thin("in.vti", "out.vti", "u")
    assert points("in.vti")[0, 0, 1, 0] < 11.5
    np.testing.assert_allclose(points("out.vti"), points("in.vti")[KEPT])
    with pytest.raises(DofieldError, match="direction"):
        thin("in.vti", "out.vtk", "u")


def test_values_at_nodes_and_in_cells_are_refused_together(here):
    vtk_file("in.vti", True, {"u": noise()}, {"c": noise(1, (5, 9, 11))})
    with pytest.raises(DofieldError, match="cannot describe"):
        thin("in.vti", "out.vti", "u")


IN_FILE = (
    '<Topology TopologyType="3DRectMesh" Dimensions="6 10 12"/><Geometry GeometryType="VXVYVZ">'
    + "".join(hdf(f"in.h5:/{letter}", line.size) for letter, line in LINES.items())
    + "</Geometry>"
)


@pytest.mark.parametrize("input", ["in.xmf", "in.h5", "in.bin"])
@pytest.mark.parametrize(
    ("mesh", "center", "shape"),
    [
        (NODES, "Node", SHAPE),
        (CELLS, "Cell", SHAPE),
        (STRETCHED, "Node", SHAPE),
        (STRETCHED, "Cell", (5, 9, 11)),
        (IN_FILE, "Node", SHAPE),
        (IN_FILE, "Cell", (5, 9, 11)),
    ],
    ids=range(6),
)
def test_xdmf(here, input, mesh, center, shape):
    u, v, size = noise(0, shape), noise(1, shape), " ".join(map(str, shape))
    save("in.h5", u=u, v=v, **LINES)
    Path("in.bin").write_bytes(u.tobytes() + v.tobytes() * (input == "in.bin"))
    items = {
        "u": binary("in.bin", dimensions=size),
        "v": binary("in.bin", f'Precision="8" Seek="{u.nbytes}"', size),
    }
    if input != "in.bin":
        items |= {name: hdf(f"in.h5:/{name}", size) for name in "uv"[input == "in.xmf" :]}
    fields = [attribute(name, item, f'Center="{center}"') for name, item in items.items()]
    describe("in.xmf", grid(mesh, *fields))
    thin(input, f"out{Path(input).suffix}", "u")
    assert_thinned("in.xmf", "out.xmf", "uv")


def test_a_sidecar_drops_what_lies_in_other_files(here):
    save("in.h5", u=noise())
    noise().tofile("w.bin")
    fields = attribute("u", hdf("in.h5:/u")), attribute("w", binary("w.bin"))
    describe("in.xmf", grid(NODES, *fields))
    with pytest.warns(DofieldWarning, match="will lack w"):
        thin("in.h5", "out.h5", "u")
    assert list(seen_by_vtk("out.xmf").points) == ["u"]


@pytest.mark.parametrize("input", ["data.0010.dbl.h5", "data.0010.dbl.xmf"])
def test_meshes_of_nodes_round_cells(here, real, input):
    thin(real / "pluto" / input, f"out{Path(input).suffix}", "rho", KEPT[:2])
    old, new = real / "pluto/data.0010.dbl.h5", seen_by_vtk("out.xmf")
    np.testing.assert_array_equal(new("prs")[0], load(old, "Timestep_10/vars/prs")[KEPT[:2]])
    x, y = (load(old, f"cell_coords/{letter}")[KEPT[:2]] for letter in "XY")
    assert_same_places(new.places("rho")[:2], [x[0], y[:, 0]])


@pytest.mark.parametrize(("meshes", "order"), [(True, "C"), (False, "C"), (True, "F")])
def test_blastnet(here, meshes, order):
    (fields,) = blastnet(meshes=meshes, order=order)
    thin("dns", "out", "UX_ms-1")
    for name, values in fields.items():
        np.testing.assert_array_equal(read("out", name, order), values[KEPT])
    y = LINES["y"][KEPT[1]]
    expected = np.broadcast_to(y[:, None], (6, 3, 2)) if meshes else y
    np.testing.assert_allclose(np.fromfile("out/grid/Y_m.dat", "<f4"), expected.ravel(order), 1e-6)


def test_records_and_npy(here):
    u, v = noise(0), noise(1)
    Path("in.dat").write_bytes(records(b"head", u.tobytes(), v.tobytes(), longest=100))
    thin("in.dat", "out.dat", "record2", raw=ReadHints(SHAPE, "f8"))
    expected = records(b"head", u[KEPT].tobytes(), v[KEPT].tobytes(), longest=100)
    assert Path("out.dat").read_bytes() == expected
    with open_source("out.dat") as source:
        np.testing.assert_array_equal(source.read("record3"), v[KEPT])
    np.save("in.npy", np.asfortranarray(u))
    thin("in.npy", "out.npy", "field")
    np.testing.assert_array_equal(np.load("out.npy"), u[KEPT])
