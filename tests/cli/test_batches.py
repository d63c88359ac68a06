"""How the inputs of a batch, and the snapshots of a series, become jobs."""

from pathlib import Path

import numpy as np
import pytest
from reference import load, save
from solver_files import NODES, attribute, blastnet, describe, grid, hdf, noise, xcompact3d

from dofield import DofieldError
from dofield.cli._batches import each_file


def jobs_for(inputs, output, suffix=None, **options):
    def job(input, output, snapshot=None, verbose=False):
        return input, snapshot, Path(output).as_posix()

    found = []
    assert each_file(job, inputs, output, options, suffix, found.append) == 0
    return found


def test_results_are_named_after_inputs_and_snapshots(here):
    xcompact3d(2)
    blastnet("Re1.5")
    Path("a.nc").touch()
    assert jobs_for(["run.xdmf", "Re1.5/info.json", "a.nc"], "out", ".h5") == [
        ("run.xdmf", 0, "out/run-000.h5"),
        ("run.xdmf", 1, "out/run-001.h5"),
        ("Re1.5/info.json", None, "out/Re1.5.h5"),
        ("a.nc", None, "out/a.h5"),
    ]
    assert [job[2] for job in jobs_for(["a.nc", "a.mat"], "out", ".h5")] == [
        "out/a.nc.h5",
        "out/a.mat.h5",
    ]


def test_a_series_and_one_output(here):
    xcompact3d(2)
    assert jobs_for(["run.xdmf"], "all.xdmf") == [("run.xdmf", None, "all.xdmf")]
    assert jobs_for(["run.xdmf"], "les.h5", ".h5", snapshot=1) == [("run.xdmf", 1, "les.h5")]
    with pytest.raises(DofieldError, match="--snapshot"):
        jobs_for(["run.xdmf"], "les.h5", ".h5")


def test_a_bad_snapshot_is_named_and_does_not_stop_the_others(cli):
    xcompact3d(3)
    Path("data/ux-001.bin").write_bytes(b"short")
    assert (
        "run.xdmf, snapshot 1"
        in cli("filter run.xdmf out --filter gaussian:4 --axes x --boundary mirror", fails=True).err
    )
    assert sorted(path.name for path in Path("out").glob("*.xdmf")) == [
        "run-000.xdmf",
        "run-002.xdmf",
    ]


def test_no_job_replaces_a_part_of_another_input(cli):
    Path("out").mkdir()
    save("u.h5", u=noise(0))
    save("out/u.h5", u=noise(1))
    describe("v.xmf", grid(NODES, attribute("u", hdf("out/u.h5:/u"))))
    flags = "--filter gaussian:4 --boundary mirror --overwrite"
    assert "the input" in cli(f"filter u.h5 v.xmf out {flags}", fails=True).err
    np.testing.assert_array_equal(load("out/u.h5"), noise(1))
    assert Path("out/v.xmf").is_file()
