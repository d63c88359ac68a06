"""BLASTNet folders."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from reference import GAUSS, assert_close, correlate
from solver_files import LINES, blastnet, contents, noise

FILTER = f"filter {GAUSS} --boundary mirror"


def read(folder, name, order="C", dtype="<f4"):
    """A variable of the first snapshot, as BLASTNet's tutorial reads it."""
    info = json.loads(Path(folder, "info.json").read_text())
    file = Path(folder, info["local"][0][f"{name} filename"])
    return np.fromfile(file, dtype).reshape(info["global"]["Nxyz"], order=order)


@pytest.mark.parametrize(("meshes", "order"), [(True, "C"), (False, "C"), (True, "F")])
def test_a_folder_with_one_snapshot_gives_one_folder(cli, gauss, meshes, order):
    (fields,) = blastnet(meshes=meshes, order=order)
    printed = cli("info dns/info.json").out
    assert "axis 0 (x): length 12, space, spacing 0.5" in printed
    assert "axis 1 (y): length 10, space, stretched" in printed
    cli(f"{FILTER} dns out --memory 8K")
    for name, values in fields.items():
        assert_close(read("out", name, order), correlate(values, gauss, None, "mirror"))
    for name in "info.json", "grid/Y_m.dat", "chem_thermo_tran/air.yaml":
        assert Path("out", name).read_bytes() == Path("dns", name).read_bytes()
    assert "already done" in cli(f"{FILTER} dns out --skip-existing").out
    cli(f"{FILTER} dns out --overwrite --dataset UX_ms-1")
    np.testing.assert_array_equal(read("out", "UY_ms-1", order), fields["UY_ms-1"])
    assert "UX_ms-1" in cli("reconstruct out back --order 2").out


def test_each_snapshot_is_one_output(cli, gauss):
    fields = blastnet(count=2)
    before = contents("dns")
    cli(f"{FILTER} dns out")
    info = json.loads(Path("out/dns-001/info.json").read_text())
    assert info["global"]["snapshots"] == 1 and info["local"][0]["time [s]"] == 0.25
    expected = correlate(fields[1]["UZ_ms-1"], gauss, None, "mirror")
    assert_close(read("out/dns-001", "UZ_ms-1"), expected)
    assert "input" in cli(f"{FILTER} dns dns/data/ --overwrite", fails=True).err
    assert contents("dns") == before


def test_the_description_follows_a_change_of_type(cli, gauss):
    (fields,) = blastnet(meshes=False)
    cli(f"{FILTER} dns out --output-dtype float64 --dataset UX_ms-1")
    assert json.loads(Path("out/info.json").read_text())["global"]["dtype"] == "float64"
    expected = correlate(fields["UX_ms-1"], gauss, None, "mirror")
    assert_close(read("out", "UX_ms-1", dtype="<f8"), expected)
    np.testing.assert_array_equal(read("out", "UY_ms-1", dtype="<f8"), fields["UY_ms-1"])
    np.testing.assert_array_equal(np.fromfile("out/grid/X_m.dat"), LINES["x"])
    assert "float64" in cli("info out").out


def test_bad_parts_are_named(cli):
    blastnet()
    Path("dns/data/UY_ms-1_id000.dat").unlink()
    assert "UY_ms-1_id000.dat" in cli(f"{FILTER} dns out", fails=True).err
    cli(f"{FILTER} dns part --dataset UX_ms-1")
    cli("reconstruct part back --order 1")
    for name in "data/UZ_ms-1_id000.dat", "grid/Z_m.dat":
        Path("dns", name).write_bytes(bytes(100))
        assert f"{name} has 100 bytes" in cli(f"{FILTER} dns out", fails=True).err


def test_files_outside_the_folder_are_read_but_never_written(cli):
    blastnet()
    shutil.move("dns/data", "store")
    info = Path("dns/info.json")
    info.write_text(info.read_text().replace("./data", "../store"))
    before = contents()
    cli(f"{FILTER} dns out")
    assert before.items() <= contents().items() and len(list(Path("out/data").iterdir())) == 4


def test_the_real_description(cli, real, gauss):
    info = json.loads((real / "layouts/blastnet_info.json").read_text())
    info["global"]["Nxyz"] = shape = [20, 20, 10]
    for folder in "data", "grid":
        Path("dns", folder).mkdir(parents=True)
    Path("dns/info.json").write_text(json.dumps(info))
    for file, length in zip(info["global"]["grid"].values(), shape, strict=True):
        np.arange(length, dtype="<f4").tofile(Path("dns", file))
    for seed, name in enumerate(info["global"]["variables"]):
        noise(seed, shape, "<f4").tofile(f"dns/data/{name}_id000.dat")
    cli(f"{FILTER} dns out")
    for name in info["global"]["variables"]:
        assert_close(read("out", name), correlate(read("dns", name), gauss, None, "mirror"))
