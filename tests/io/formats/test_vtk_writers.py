"""What VTK's own writers make of planes, series, masks, ghost levels, field data and titles."""

from pathlib import Path

import numpy as np
import pytest
from reference import GAUSS, assert_close, correlate, load, masked_correlate
from solver_files import noise, seen_by_vtk, vtk, vtk_file

FILTER = f"filter {GAUSS} --boundary mirror"
U = noise()


def named(name, values):
    array = vtk("util.numpy_support").numpy_to_vtk(np.ravel(values), deep=True)
    array.SetName(name)
    return array


def dataset(u, is_image):
    model = vtk("vtkCommonDataModel")
    data = model.vtkImageData() if is_image else model.vtkRectilinearGrid()
    data.SetDimensions(u.shape[::-1])
    for letter, length in () if is_image else zip("ZYX", u.shape, strict=True):
        getattr(data, f"Set{letter}Coordinates")(named(letter, np.arange(length, dtype=float)))
    data.GetPointData().AddArray(named("u", u))
    return data


def written(writer, path, data=None):
    writer.SetFileName(path)
    if data:
        writer.SetInputData(data)
    assert writer.Write()


def hdf_writer():
    if vtk("vtkCommonCore").vtkVersion.GetVTKMinorVersion() < 7:
        pytest.skip("this VTK writes no grids as VTKHDF")
    return vtk("vtkIOHDF").vtkHDFWriter()


@pytest.mark.parametrize("is_image", [True, False])
@pytest.mark.parametrize("plane", [U[:, :1], U[:, :, :1]], ids=["xz", "yz"])
def test_a_vtkhdf_plane(cli, gauss, plane, is_image):
    written(hdf_writer(), "in.vtkhdf", dataset(plane, is_image))
    cli(f"{FILTER} in.vtkhdf out.vtkhdf --stride 2")
    axes = [axis for axis in range(3) if plane.shape[axis] > 1]
    seen = seen_by_vtk("out.vtkhdf")
    assert_close(seen("u"), correlate(plane, gauss, axes, "mirror")[::2, ::2, ::2])
    assert_close(seen.nodes[2], [0.0, 2.0, 4.0])


def test_a_rectilinear_vtkhdf_series(cli, gauss):
    pipeline = vtk("vtkCommonExecutionModel").vtkStreamingDemandDrivenPipeline

    class Steps(vtk("util.vtkAlgorithm").VTKPythonAlgorithmBase):
        def RequestInformation(self, request, inputs, outputs):
            about = outputs.GetInformationObject(0)
            about.Set(pipeline.TIME_STEPS(), [1.0, 2.0], 2)
            about.Set(pipeline.TIME_RANGE(), [1.0, 2.0], 2)
            about.Set(pipeline.WHOLE_EXTENT(), [0, 11, 0, 9, 0, 5], 6)
            return 1

        def RequestData(self, request, inputs, outputs):
            time = outputs.GetInformationObject(0).Get(pipeline.UPDATE_TIME_STEP())
            self.GetOutputData(outputs, 0).ShallowCopy(dataset(time * U, False))
            return 1

    steps, writer = Steps(0, outputType="vtkRectilinearGrid"), hdf_writer()
    writer.SetInputConnection(steps.GetOutputPort())
    writer.SetWriteAllTimeSteps(True)
    written(writer, "in.vtkhdf")
    cli(f"{FILTER} in.vtkhdf out.vtkhdf --units physical --stride 2")
    seen = seen_by_vtk("out.vtkhdf", step=1)
    assert_close(seen("u"), correlate(2 * U, gauss, None, "mirror")[::2, ::2, ::2])
    assert_close(seen.nodes[0], 2 * np.arange(6.0))


@pytest.mark.parametrize("suffix", [".vti", ".vtkhdf"])
def test_invalid_points_are_masked(cli, gauss, suffix):
    is_hole = noise(1) > 100
    arrays = {"u": np.where(is_hole, 0, U), "vtkValidPointMask": (~is_hole).astype("i1")}
    vtk_file(f"in{suffix}", True, arrays)
    cli(f"{FILTER} in{suffix} out{suffix} --memory 16K")
    assert_close(
        seen_by_vtk(f"out{suffix}")("u"), masked_correlate(U, is_hole, gauss, None, "mirror")
    )


@pytest.mark.parametrize("suffix", [".vti", ".vtk"])
def test_field_data_are_restated_and_converted(cli, suffix):
    data, text = dataset(U, True), vtk("vtkCommonCore").vtkStringArray()
    text.SetName("ny")
    text.InsertNextValue("10")
    for array in named("TIME", [2.5]), named("dx", [1.0]), named("nx", [12]), text:
        data.GetFieldData().AddArray(array)
    is_xml = suffix == ".vti"
    library, kind = (vtk("vtkIOXML"), "XMLImageData") if is_xml else (vtk("vtkIOLegacy"), "DataSet")
    written(getattr(library, f"vtk{kind}Writer")(), f"in{suffix}", data)
    cli(f"{FILTER} in{suffix} out{suffix} --stride 2")
    reader = getattr(library, f"vtk{kind}Reader")()
    reader.SetFileName(f"out{suffix}")
    reader.Update()
    new = reader.GetOutput().GetFieldData()
    values = [new.GetAbstractArray(name).GetValue(0) for name in ("TIME", "dx", "nx", "ny")]
    assert values == [2.5, 2.0, 6, "5"]
    cli(f"{FILTER} in{suffix} out.h5")
    assert load("out.h5", "TIME") == 2.5


def test_each_cell_of_a_parallel_file_keeps_one_owner(cli, gauss):
    source, cells = vtk("vtkImagingCore").vtkRTAnalyticSource(), vtk("vtkFiltersCore")
    source.SetWholeExtent(0, 20, 0, 16, 0, 12)
    cells = cells.vtkPointDataToCellData()
    cells.SetInputConnection(source.GetOutputPort())
    writer = vtk("vtkIOParallelXML").vtkXMLPImageDataWriter()
    writer.SetInputConnection(cells.GetOutputPort())
    writer.SetNumberOfPieces(4)
    writer.SetEndPiece(3)
    writer.SetGhostLevel(1)
    written(writer, "in.pvti")

    def owned(stem):
        owners, values = np.zeros((12, 16, 20), int), np.zeros((12, 16, 20), "f4")
        for number in range(4):
            piece = seen_by_vtk(f"{stem}_{number}.vti")
            box = tuple(slice(int(line[0]), int(line[-1])) for line in piece.nodes[::-1])
            is_own = piece.cells["vtkGhostType"] == 0
            owners[box] += is_own
            values[box][is_own] = piece.cells["RTData"][is_own]
        assert (owners == 1).all()
        return values

    cli(f"{FILTER} in.pvti out.pvti")
    assert_close(owned("out"), correlate(owned("in"), gauss, None, "mirror"))
    assert 'GhostLevel="1"' in Path("out.pvti").read_text()
    cli(f"{FILTER} in.pvti whole.vti")
    assert not seen_by_vtk("whole.vti").cells["vtkGhostType"].any()


@pytest.mark.parametrize(
    "title", ["Strömung à 5".encode(), b"Str\xf6mung", b"DATASET POLYDATA 1 2", b"", b"1 2 3"]
)
def test_a_legacy_title_is_any_text(cli, gauss, title):
    head = b"# vtk DataFile Version 3.0\n%s\nASCII\nDATASET STRUCTURED_POINTS\n" % title
    grid = "DIMENSIONS 12 10 6\nSPACING 1 1 1\nORIGIN 0 0 0\n"
    grid += "POINT_DATA 720\nSCALARS u double\nLOOKUP_TABLE default\n"
    Path("in.vtk").write_bytes(
        head + (grid + "\n".join(map(repr, U.ravel().tolist())) + "\n").encode()
    )
    cli(f"{FILTER} in.vtk out.vtk")
    assert Path("out.vtk").read_bytes().split(b"\n")[1] == title
    assert_close(seen_by_vtk("out.vtk")("u"), correlate(U, gauss, None, "mirror"))


def test_time_steps_in_one_xml_file_are_a_limit(cli):
    writer = vtk("vtkIOXML").vtkXMLImageDataWriter()
    writer.SetFileName("in.vti")
    writer.SetInputData(dataset(U, True))
    writer.SetNumberOfTimeSteps(2)
    writer.Start()
    writer.WriteNextTime(0)
    writer.WriteNextTime(1)
    writer.Stop()
    assert "2 time steps, and the limit" in cli("info in.vti", fails=True).err
