"""Synthetic files in the layouts that solvers write, and VTK's reading of what dofield wrote."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

SHAPE = (6, 10, 12)  # z, y, x
LINES = {
    "x": 1 + 0.5 * np.arange(12),
    "y": np.sinh(np.linspace(-1, 1, 10)),
    "z": 0.25 * np.arange(6),
}
EVEN = """<Topology TopologyType="3DCoRectMesh" Dimensions="{}"/>
<Geometry GeometryType="ORIGIN_DXDYDZ"><!-- z, y, x -->
<DataItem Dimensions="3">30 20 10</DataItem>
<DataItem Dimensions="3">3 2 0.5</DataItem></Geometry>"""
NODES, CELLS = EVEN.format("6 10 12"), EVEN.format("7 11 13")
STRETCHED = (
    '<Topology name="topo" TopologyType="3DRectMesh" Dimensions=" 6 10 12"/>'
    '<Geometry name="geo" Type="VXVYVZ">'
    + "".join(
        f'<DataItem Dimensions="{line.size}" Precision="8" Format="XML">'
        f"{' '.join(map(str, line))}</DataItem>"
        for line in LINES.values()
    )
    + "</Geometry>"
)
SHARED = """<Topology Reference="/Xdmf/Domain/Topology[1]"/>
<Geometry Reference="/Xdmf/Domain/Geometry[1]"/>"""


def noise(seed=0, shape=SHAPE, dtype="f8"):
    return (100 * np.random.default_rng(seed).normal(size=shape)).astype(dtype)


def binary(file, more='Precision="8"', dimensions="6 10 12"):
    return f'<DataItem Format="Binary" {more} Dimensions="{dimensions}">\n {file}\n</DataItem>'


def hdf(where, dimensions="6 10 12"):
    return f'<DataItem Format="HDF" Precision="8" Dimensions="{dimensions}">{where}</DataItem>'


def attribute(name, item, more='Center="Node"'):
    return f'<Attribute Name="{name}" {more}>{item}</Attribute>'


def grid(*parts):
    return f'<Grid GridType="Uniform">{"".join(parts)}</Grid>'


def series(*grids, times="5 0.5"):
    return (
        '<Grid Name="TimeSeries" GridType="Collection" CollectionType="Temporal">'
        '<Time TimeType="HyperSlab"><DataItem Format="XML" Dimensions="3">'
        f"<!--Start, Stride, Count-->{times} {len(grids)}</DataItem></Time>{''.join(grids)}</Grid>"
    )


def describe(path, *parts, entities=""):
    Path(path).write_text(
        f'<?xml version="1.0" ?>\n <!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" [{entities}]>\n'
        '<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude" Version="2.0">'
        f"<Domain>{''.join(parts)}</Domain></Xdmf>",
        "utf-8",
    )


def xcompact3d(count=3):
    """run.xdmf, over one file per variable and time in data/. Returns the fields by time."""
    Path("data").mkdir()
    fields = [
        {name: noise(3 * time + k) for k, name in enumerate(["ux", "uy", "uz"])}
        for time in range(count)
    ]
    grids = []
    for time, snapshot in enumerate(fields):
        items = []
        for name, values in snapshot.items():
            values.tofile(file := f"./data/{name}-{time:03d}.bin")
            form = 'DataType="Float" Precision="8" Endian="little" Seek="0"'
            items.append(attribute(name, binary(file, form)))
        grids.append(grid(SHARED, *items))
    describe("run.xdmf", STRETCHED, series(*grids))
    return fields


def blastnet(folder="dns", count=1, meshes=True, order="C"):
    """A BLASTNet folder, of shape (x, y, z). Returns the fields by snapshot."""
    folder, names = Path(folder), ["UX_ms-1", "UY_ms-1", "UZ_ms-1", "RHO_kgm-3"]
    for name in "data", "grid", "chem_thermo_tran":
        (folder / name).mkdir(parents=True)
    (folder / "chem_thermo_tran/air.yaml").write_text("phases: []")
    coordinates = np.meshgrid(*LINES.values(), indexing="ij") if meshes else LINES.values()
    for letter, values in zip("XYZ", coordinates, strict=True):
        (folder / f"grid/{letter}_m.dat").write_bytes(values.astype("<f4").tobytes(order))
    fields, local = [], []
    for index in range(count):
        fields.append({n: noise(4 * index + k, SHAPE[::-1], "<f4") for k, n in enumerate(names)})
        fields[-1]["RHO_kgm-3"] = 1 + np.abs(fields[-1]["RHO_kgm-3"])
        local.append({"id": index, "time [s]": index / 4})
        for name, values in fields[-1].items():
            local[-1][f"{name} filename"] = file = f"./data/{name}_id{index:03d}.dat"
            (folder / file).write_bytes(values.tobytes(order))
    files = {letter: f"./grid/{letter.upper()}_m.dat" for letter in "xyz"}
    common = {"Nxyz": SHAPE[::-1], "snapshots": count, "variables": names, "grid": files}
    (folder / "info.json").write_text(json.dumps({"global": common, "local": local}))
    return fields


def records(*contents, marker="<i4", longest=1 << 30):
    """Fortran's sequential records, split as gfortran splits them."""
    data = b""
    for whole in contents:
        starts = range(0, max(len(whole), 1), longest)
        for start in starts:
            part = whole[start : start + longest]
            signs = 1 if start == starts[-1] else -1, -1 if start else 1
            head, tail = (np.array(sign * len(part), marker).tobytes() for sign in signs)
            data += head + part + tail
    return data


def vtk(module):
    return pytest.importorskip(f"vtkmodules.{module}")


class Seen(NamedTuple):
    """A dataset as VTK reads it. Arrays are (z, y, x), then any components."""

    nodes: list
    points: dict
    cells: dict
    times: tuple

    def places(self, name):
        """Where an array's values lie, along x, y and z."""
        middles = [(line[1:] + line[:-1]) / 2 if line.size > 1 else line for line in self.nodes]
        return self.nodes if name in self.points else middles

    def __call__(self, name):
        return (self.points | self.cells)[name]


def seen_by_vtk(path, step=0):
    module, name = {
        ".xmf": ("vtkIOXdmf2", "vtkXdmfReader"),
        ".xdmf": ("vtkIOXdmf2", "vtkXdmfReader"),
        ".vtk": ("vtkIOLegacy", "vtkDataSetReader"),
        ".vtkhdf": ("vtkIOHDF", "vtkHDFReader"),
    }.get(Path(path).suffix, ("vtkIOXML", "vtkXMLGenericDataObjectReader"))
    reader, to_numpy = getattr(vtk(module), name)(), vtk("util.numpy_support").vtk_to_numpy
    reader.SetFileName(str(Path(path).absolute()))
    if module == "vtkIOLegacy":
        reader.ReadAllScalarsOn()
        reader.ReadAllVectorsOn()
    reader.UpdateInformation()
    key = vtk("vtkCommonExecutionModel").vtkStreamingDemandDrivenPipeline.TIME_STEPS()
    times = reader.GetOutputInformation(0).Get(key) or ()
    assert reader.UpdateTimeStep(times[step]) if times else reader.Update() is not False
    data = reader.GetOutputDataObject(0)
    while data.IsA("vtkMultiBlockDataSet"):
        data = data.GetBlock(0)
    counts = np.diff(data.GetExtent())[::2] + 1
    strides = 1, counts[0], counts[0] * counts[1]
    nodes = [
        np.array([data.GetPoint(int(k * strides[axis]))[axis] for k in range(counts[axis])])
        for axis in range(3)
    ]

    def arrays(holder, shape):
        found = (holder.GetArray(index) for index in range(holder.GetNumberOfArrays()))
        values = {array.GetName(): to_numpy(array).copy() for array in found}
        return {key: flat.reshape(*shape[::-1], *flat.shape[1:]) for key, flat in values.items()}

    cells = arrays(data.GetCellData(), np.maximum(counts - 1, 1))
    return Seen(nodes, arrays(data.GetPointData(), counts), cells, tuple(times))


def assert_same_places(actual, expected):
    for own, theirs in zip(actual, expected, strict=True):
        np.testing.assert_allclose(own, theirs, rtol=1e-6, atol=1e-6)


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


FORMS = [
    *((suffix, True) for suffix in (".vtk", ".vti", ".pvti", ".vtkhdf")),
    *((suffix, False) for suffix in (".vtk", ".vtr", ".pvtr", ".vtkhdf")),
]


def vtk_file(path, is_image, points, cells=None):
    """A grid of 12 × 10 × 6 nodes, from VTK's own writers."""
    model, to_vtk = vtk("vtkCommonDataModel"), vtk("util.numpy_support").numpy_to_vtk
    data = model.vtkImageData() if is_image else model.vtkRectilinearGrid()
    data.SetExtent(2, 13, 0, 9, 0, 5)
    if is_image:
        data.SetOrigin(10, 20, 30)
        data.SetSpacing(0.5, 2, 3)
    for letter, line in () if is_image else LINES.items():
        getattr(data, f"Set{letter.upper()}Coordinates")(to_vtk(line, deep=True))
    for holder, arrays in (data.GetPointData(), points), (data.GetCellData(), cells or {}):
        for name, values in arrays.items():
            array = to_vtk(values.reshape(-1, *values.shape[3:]), deep=True)
            array.SetName(name)
            holder.AddArray(array)
    suffix, kind = Path(path).suffix, data.GetClassName()[3:]
    module, name = {
        ".vtk": ("vtkIOLegacy", "vtkDataSetWriter"),
        ".vtkhdf": ("vtkIOHDF", "vtkHDFWriter"),
        ".pvti": ("vtkIOParallelXML", "vtkXMLPImageDataWriter"),
        ".pvtr": ("vtkIOParallelXML", "vtkXMLPRectilinearGridWriter"),
    }.get(suffix, ("vtkIOXML", f"vtkXML{kind}Writer"))
    if suffix == ".vtkhdf" and vtk("vtkCommonCore").vtkVersion.GetVTKMinorVersion() < 7:
        pytest.skip("this VTK writes no grids as VTKHDF")
    writer = getattr(vtk(module), name)()
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    if suffix == ".vtk":
        writer.SetFileTypeToBinary()
    if suffix.startswith(".p"):  # Only a reader gives each piece its own extent.
        vtk_file(whole := f"whole.{suffix[2:]}", is_image, points, cells)
        reader = getattr(vtk("vtkIOXML"), f"vtkXML{kind}Reader")()
        reader.SetFileName(whole)
        writer.SetInputConnection(reader.GetOutputPort())
        writer.SetNumberOfPieces(3)
        writer.SetEndPiece(2)
    assert writer.Write()
