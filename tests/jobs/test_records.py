"""What a record knows: its input, the axes that are still filtered, and its density's state."""

import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from reference import GAUSS, ROOT, SAMPLE, assert_close, correlate, load, rms, save
from solver_files import noise, xcompact3d

import dofield
from dofield.io import Record, as_text

FILTER = f"filter {GAUSS} --boundary mirror --skip-existing"
LES = f"les {GAUSS} --boundary mirror --velocity ux,uy,uz --models gradient --skip-existing"
INVERSE = "--method van-cittert --order 50"
WAVE = np.cos(2 * np.pi * np.arange(24) / 24)


@pytest.mark.parametrize("job", [FILTER, LES])
def test_another_snapshot_is_not_done(cli, job):
    xcompact3d(2)
    cli(f"{job} run.xdmf out.h5 --snapshot 0")
    assert "already done" in cli(f"{job} run.xdmf out.h5 --snapshot 0").out
    assert "not the result" in cli(f"{job} run.xdmf out.h5 --snapshot 1", fails=True).err
    assert "wrote" in cli(f"{job} run.xdmf out.h5 --snapshot 1 --overwrite").out


def test_another_input_or_other_datasets_are_not_done(cli):
    for seed, folder in enumerate("ab"):
        Path(folder).mkdir()
        save(f"{folder}/in.h5", u=noise(seed), v=noise(2))
    cli(f"{FILTER} a/in.h5 out.h5")
    assert "made from u in in.h5" in cli("info out.h5").out
    for other in "b/in.h5 out.h5", "a/in.h5 out.h5 --dataset u":
        assert "not the result" in cli(f"{FILTER} {other}", fails=True).err
    os.replace("b/in.h5", "a/in.h5")  # Older than the output.
    assert "not the result" in cli(f"{FILTER} a/in.h5 out.h5", fails=True).err


def test_the_same_bytes_in_another_type_are_not_done(cli):
    np.arange(64, dtype="<i2").tofile("in.raw")
    cli(f"{FILTER} in.raw out.npy --shape 8,8 --input-dtype <i2")
    cli(f"{FILTER} in.raw out.npy --shape 8,8 --input-dtype >i2", fails=True)


def test_a_project_that_moves_as_a_whole_is_still_done(cli):
    Path("old").mkdir()
    save("old/in.h5", u=noise())
    cli(f"{FILTER} old/in.h5 old/out.h5")
    os.rename("old", "new")
    assert "already done" in cli(f"{FILTER} new/in.h5 new/out.h5").out


def test_an_output_without_an_origin_is_done_if_its_name_tells_the_snapshot(cli):
    xcompact3d(2)
    cli(f"{FILTER} run.xdmf run-001.h5 --snapshot 1")
    with h5py.File("run-001.h5", "a") as file:
        for name in "ux", "uy", "uz":
            record = json.loads(file[name].attrs["dofield_record"])
            del record["made_from"]
            file[name].attrs["dofield_record"] = json.dumps(record)
    assert "already done" in cli(f"{FILTER} run.xdmf run-001.h5 --snapshot 1").out
    cli(f"{FILTER} run.xdmf run-001.h5 --snapshot 0", fails=True)


def test_axes_are_reconstructed_one_at_a_time(cli, gauss):
    save("in.h5", u=(u := WAVE[:, None] * WAVE))
    cli(f"filter in.h5 f.h5 {GAUSS}")
    cli(f"reconstruct f.h5 half.h5 --axes 0 {INVERSE}")
    assert_close(load("half.h5"), correlate(u, gauss, [1]), 1e-5)
    assert "still filtered along axes 1" in cli("info half.h5").out
    with h5py.File("half.h5") as file:  # Release 0.2 would take the whole filter for undone.
        assert json.loads(file["u"].attrs["dofield_record"])["version"] == 3
    for number, axes in enumerate(["--axes 1", ""]):
        cli(f"reconstruct half.h5 {number}.h5 {INVERSE} {axes}")
        assert_close(load(f"{number}.h5"), u, 1e-5)
    assert "along axes [1] only" in cli("reconstruct half.h5 no.h5 --axes 0", fails=True).err
    assert "no record of a filter" in cli("reconstruct 0.h5 no.h5", fails=True).err


def test_an_earlier_filter_along_another_axis_can_be_undone_first(cli, gauss):
    save("in.h5", u=(u := WAVE[:, None] * WAVE))
    cli("filter in.h5 a.h5 --filter gaussian:6 --axes 0")
    cli(f"filter a.h5 b.h5 {GAUSS} --axes 1")
    cli(f"reconstruct b.h5 c.h5 --axes 0 {INVERSE}")
    assert_close(load("c.h5"), correlate(u, gauss, [1]), 1e-5)


@pytest.fixture
def favre(cli):
    """A density with fine detail, under which the momentum is smooth."""
    rho = 2 + np.cos(2 * np.pi * 5 * np.arange(24) / 24) * WAVE[:, None]
    save("in.h5", u=(u := WAVE * WAVE[:, None] / rho), rho=rho)
    cli(f"filter in.h5 f.h5 {GAUSS} --density rho")
    return u


@pytest.mark.parametrize(
    "alone",
    [
        "reconstruct --dataset rho",
        f"filter {GAUSS} --dataset rho",
        "reconstruct --dataset u --axes 0",
    ],
)
def test_a_density_that_has_changed_alone_is_refused(cli, favre, alone):
    cli(f"{alone} f.h5 g.h5")
    assert "in one job" in cli("reconstruct g.h5 h.h5 --dataset u", fails=True).err


def test_a_favre_field_first_or_by_axes(cli, favre):
    cli(f"reconstruct f.h5 g.h5 --dataset u {INVERSE}")
    cli(f"reconstruct g.h5 h.h5 {INVERSE}")
    assert_close(load("h.h5", "rho"), load("in.h5", "rho"), 1e-3)
    cli(f"reconstruct f.h5 i.h5 --axes 0 {INVERSE}")
    cli(f"reconstruct i.h5 j.h5 {INVERSE}")
    assert_close(load("j.h5"), favre, 1e-3)


@pytest.mark.filterwarnings("ignore::dofield.DofieldWarning")
def test_the_automatic_order_of_a_favre_field_is_that_of_its_momentum(here):
    u, v = (load(SAMPLE, name).astype(float) for name in "uv")
    rho = 1 + 6 / (1 + np.exp(-4 * v / rms(v)))
    u /= rho  # So the momentum is smooth, and the velocity is not.
    save("in.h5", u=u, rho=rho, momentum=rho * u)
    dofield.filter_file("in.h5", "f.h5", "gaussian:4", datasets="u", density="rho")
    dofield.filter_file("in.h5", "m.h5", "gaussian:4", datasets="momentum")
    steps = dofield.reconstruct_file("f.h5", "g.h5") | dofield.reconstruct_file("m.h5", "n.h5")
    assert steps["u"]["order"] == steps["momentum"]["order"]


def stored_records():
    for path in sorted((ROOT / "tests" / "fixtures").rglob("*.h5")):
        with h5py.File(path) as file:
            found = []
            file.visititems(
                lambda _, node, found=found: found.append(node.attrs.get("dofield_record"))
            )
            yield from map(as_text, filter(None, found))


def test_every_stored_record_is_written_again_as_it_was():
    texts = list(stored_records())
    assert {json.loads(text)["version"] for text in texts} == {1, 2, 3}
    for text in texts:
        assert json.loads(Record.if_readable(text).text()) == json.loads(
            text.replace('"endpoint": [true]', '"endpoint": true')  # The two mean the same.
        )


def test_a_stored_table_and_its_records_open(cli):
    """One period of a cosine along x, under a Gaussian of width 4."""
    for path in (ROOT / "tests" / "fixtures" / "version3").glob("table.csv*"):
        shutil.copy(path, path.name)
    assert "made from u in in.csv" in cli("info table.csv").out
    cli(f"reconstruct table.csv back.h5 {INVERSE}")
    assert_close(load("back.h5")[0], np.cos(2 * np.pi * np.arange(12) / 12), 1e-5)
