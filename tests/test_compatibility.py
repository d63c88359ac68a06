"""Programs written against a release keep working, and files of every version open whole.

The JSON files in fixtures/release-0.1 and the files in fixtures/version1 were written by that
release's own code, at commit 7477082. Those in release-0.2 and version2 are of commit 5ebce28.
`promises.py` says how. All their fields are synthetic or from the sample.
"""

import csv
import json
import shutil

import h5py
import numpy as np
import promises
import pytest
from random_cases import Case
from reference import ROOT, assert_close, correlate, datasets, load, rms, save

import dofield

FIXTURES = ROOT / "tests" / "fixtures"
VERSION_1, VERSION_2 = FIXTURES / "version1", FIXTURES / "version2"
each_release = pytest.mark.parametrize("release", ["release-0.1", "release-0.2"])
X, Y = np.meshgrid(np.arange(12) * np.pi / 6, np.arange(16) * np.pi / 8, indexing="ij")
WAVE, DENSITY = np.cos(X) * np.sin(2 * Y), 2 + np.cos(X + Y)


def promised(release, name):
    return json.loads((FIXTURES / release / f"{name}.json").read_text("utf-8"))


def allowed(name, tolerance):
    """The gradient model takes Δ from the width, where 0.1 took a moment that is 0.14 % less."""
    return 2e-3 if "gradient" in name else tolerance


def assert_kept(old, new):
    """Positional arguments keep their places, and whatever else was there still is."""
    assert set(old) <= set(new)
    for name, parts in old.items():
        for part, items in parts.items():
            now = new[name][part]
            if part == "positional":
                assert now[: len(items)] == items, name
            elif part == "required":
                assert set(now) <= set(items), name
            elif part == "flags":
                assert items.items() <= now.items(), name
            else:
                assert set(items) <= set(now), name


@each_release
def test_every_name_keeps_its_parameters_and_defaults(release):
    old, new = promised(release, "names"), promises.names()
    for name, parts in old.items():
        for part in {"positional", "named"} & set(parts):  # A required one may gain a default.
            bare = [word.partition("=")[0] for word in new[name][part]]
            pairs = zip(bare, new[name][part], strict=True)
            new[name][part] = [short if short in parts[part] else word for short, word in pairs]
        added = set(new[name].get("named", ())) - set(parts.get("named", ()))
        assert all("=" in word for word in added), f"{name} has a new required parameter"
    assert_kept(old, new)


@each_release
def test_every_command_keeps_its_flags(release):
    old, new = promised(release, "flags"), promises.flags()
    if release == "release-0.1":
        assert new["les"]["positional"] == ["+", 1]  # It takes one input as before, or several.
        new["les"]["positional"] = [1, 1]
    assert_kept(old, new)


def assert_same_digests(now, old, tolerance_of):
    changed = {}
    for key, (kind, *numbers) in old.items():
        margin = tolerance_of(key, kind) * max(numbers[:1], default=0)
        expected = [kind, *(pytest.approx(number, abs=margin) for number in numbers)]
        if now.get(key) != expected:
            changed[key] = now.get(key), expected
    assert not changed, "\n".join(map(str, changed.items()))


@each_release
@pytest.mark.filterwarnings("ignore:The spacing is assumed to be 1")
@pytest.mark.filterwarnings("ignore:The velocity looks divergence-free")
@pytest.mark.parametrize(
    ("name", "run"), [("script", promises.script_results), ("commands", promises.command_results)]
)
def test_scripts_give_the_same_results(here, release, name, run):
    def tolerance_of(key, _):
        # The optimiser stops at a slightly different place with each release of scipy.
        return allowed(key, 2e-5) if release == "release-0.1" else 2e-5

    assert_same_digests(run(FIXTURES / release), promised(release, name), tolerance_of)


@pytest.mark.parametrize("route", ["numpy", "file"])
@pytest.mark.parametrize("first", range(0, promises.RECORDED_CASES, 50))
def test_random_cases_give_the_results_of_release_0_2(here, route, first):
    seeds = range(first, first + 50)
    recorded = promised("release-0.2", "cases").items()
    old = {key: digest for key, digest in recorded if int(key.partition("/")[0]) in seeds}
    assert len(old) >= len(seeds)

    def tolerance_of(key, kind):
        if "float32" in kind:
            return 1e-4
        # Round masked cells, 0.2 left out the weights that reach beyond a constant boundary.
        case = Case.drawn(int(key.partition("/")[0]))
        return 1e-5 if case.has_mask and "constant" in case.boundaries else 1e-7

    assert_same_digests(promises.case_results(seeds, route), old, tolerance_of)


def test_a_version_1_specification_and_its_table_give_the_same_design(cli):
    cli("design -o now.h5", VERSION_1 / "specification.toml")
    old, now = dofield.load_design(VERSION_1 / "specification.h5"), dofield.load_design("now.h5")
    for before, after in (old.forward, now.forward), (old.inverse, now.inverse):
        assert_close(after.coefficients, before.coefficients, 1e-5)
        assert before.record["options"].items() <= after.record["options"].items()
    assert old.forward.record["target"] == now.forward.record["target"]


def test_a_version_1_les_result_opens_and_is_laid_out_as_today(cli, gauss):
    u, v = np.sin(X) * np.cos(Y) + np.sin(2 * Y), -np.cos(X) * np.sin(Y)
    old = datasets(VERSION_1 / "les.h5")
    rho, rho_u, rho_v, rho_uv = (correlate(DENSITY * f, gauss) for f in (1, u, v, u * v))
    assert_close(old["stress/xy"], (rho_uv - rho_u * rho_v / rho)[::2, ::2], 1e-6)

    described = cli("info", VERSION_1 / "les.h5").out
    assert len(old) == 23 and all(name in described for name in old)
    cli("filter --filter gaussian:4", VERSION_1 / "les.h5", "filtered.h5")
    for name, values in old.items():
        expected = correlate(values, gauss) if values.ndim == 2 else values
        assert_close(load("filtered.h5", name), expected)

    save("vortex.h5", u=u, v=v, rho=DENSITY, c=np.sin(X - Y))
    cli(
        "les vortex.h5 now.h5 --filter gaussian:4 --velocity u,v --density rho --scalar c "
        "--directions 0,1 --stride 2 --models gradient"
    )
    with h5py.File(VERSION_1 / "les.h5") as before, h5py.File("now.h5") as after:
        for key in "format", "format_version", "source":
            assert after.attrs[key] == before.attrs[key]
        analyses = [json.loads(file.attrs["analysis"]) for file in (before, after)]
        assert set(analyses[0]) <= set(analyses[1])
        for name, values in old.items():
            assert_close(after[name][()], values, allowed(name, 1e-5))
            assert set(before[name].attrs) <= set(after[name].attrs)
            for key in {"correlation", "relative_error"} & set(before[name].attrs):
                assert after[name].attrs[key] == pytest.approx(before[name].attrs[key], abs=3e-3)


def reconstructed(cli, name, order, *words):
    """The field u of a version 2 file, undone by its record alone."""
    shutil.copy(VERSION_2 / f"{name}.h5", "in.h5")
    with h5py.File("in.h5") as file:
        assert json.loads(file["u"].attrs["dofield_record"])["version"] == 2
    described = cli("info in.h5").out
    assert all(word in described for word in words)
    cli(f"reconstruct in.h5 back.h5 --order {order}")
    return load("back.h5")


@pytest.mark.parametrize(("name", "kept"), [("exact", np.s_[:]), ("strided", np.s_[1::2])])
def test_version_2_exact_and_strided_records(cli, name, kept):
    """WAVE under the exact Gaussian of width 4. One step restores 1 − (1 − T)² along each axis."""
    response = np.exp(-((4 * np.array([np.pi / 6, np.pi / 4])) ** 2) / 24)
    assert_close(load(VERSION_2 / f"{name}.h5"), np.prod(response) * WAVE[kept, kept])
    restored = np.prod(1 - (1 - response) ** 2) * WAVE[kept, kept]
    assert_close(reconstructed(cli, name, 1, "exact"), restored, 1e-9)


def test_a_version_2_favre_record(cli, gauss):
    """WAVE weighted by DENSITY, under the designed Gaussian of width 4."""
    filters = gauss, dofield.design_inverse(gauss, 1)
    momentum, density = DENSITY * WAVE, DENSITY
    for stencil in filters:
        momentum, density = correlate(momentum, stencil), correlate(density, stencil)
    assert_close(reconstructed(cli, "favre", 1, "weighted by rho"), momentum / density, 1e-6)


def test_a_version_2_record_of_a_stretched_axis_between_walls(cli):
    """A parabola on Chebyshev points, under Gaussians of width 1.5 along x and 0.3 along y."""
    x, y = (load(VERSION_2 / "stretched.h5", name) for name in "xy")
    original = np.outer(2 + np.cos(x), 1 - y**2)
    restored = reconstructed(cli, "stretched", 50, "stretched", "periodic,wall")
    assert rms(restored - original) < rms(load("in.h5") - original) / 50
    assert np.abs(restored[:, [0, -1]]).max() < 1e-12


def test_a_version_2_les_result_and_a_study_table_are_laid_out_as_today(cli):
    """WAVE and DENSITY stand in for the velocity, under a top-hat of 3 cells."""
    top_hat = dofield.Stencil([1 / 3, 1 / 3])
    stress = correlate(WAVE * DENSITY, top_hat) - correlate(WAVE, top_hat) * correlate(
        DENSITY, top_hat
    )
    old = datasets(VERSION_2 / "les.h5")
    assert_close(old["stress/xy"], stress[1::2, 1::2])
    described = cli("info", VERSION_2 / "les.h5").out
    assert all(name in described for name in old)

    save("flow.h5", u=WAVE, v=DENSITY)
    flow = "--velocity u,v --directions 0,1 --spacing 0.5 --models similarity"
    cli(f"les flow.h5 now.h5 --filter tophat:3 --stride 2 --start 1 {flow}")
    with h5py.File(VERSION_2 / "les.h5") as before, h5py.File("now.h5") as after:
        assert before.attrs["format_version"] == after.attrs["format_version"] == 2
        analyses = [json.loads(file.attrs["analysis"]) for file in (before, after)]
        assert analyses[0].items() <= analyses[1].items()
        for name, values in old.items():
            np.testing.assert_allclose(after[name][()], values, atol=1e-12)

    cli(f"study flow.h5 -o now.csv --filter tophat --widths 3 {flow}")
    old_rows, new_rows = (study_values(path) for path in (VERSION_2 / "study.csv", "now.csv"))
    assert old_rows["tophat", "3", "stress/xy", "exact", "rms", "", ""] == pytest.approx(
        rms(stress)
    )
    # By the waves' symmetry the terms are zero in 8 cells of 192, and negative in half of the
    # others. Round-off decides the sign of the model's flux in those 8.
    assert np.count_nonzero(stress < -1e-12) == np.count_nonzero(stress > 1e-12) == 92
    signed = "tophat", "3", "energy_flux", "similarity", "negative_share", "", ""
    for share in old_rows.pop(signed), new_rows[signed]:
        assert 92 <= round(192 * share) <= 100
    for key, value in old_rows.items():
        assert new_rows[key] == pytest.approx(value, abs=1e-9, nan_ok=True)


def study_values(path):
    with open(path, encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["filter", "width", "term", "model", "statistic", "by", "at", "value"]
    return {tuple(row[:-1]): float(row[-1]) for row in rows}


@pytest.mark.parametrize(("name", "field"), [("records.dat", "record2"), ("blastnet", "UX_ms-1")])
def test_the_first_fortran_and_blastnet_sidecars(cli, name, field):
    """WAVE with a third axis of one point, under the exact Gaussian of width 4."""
    response = np.exp(-((4 * np.array([np.pi / 6, np.pi / 4])) ** 2) / 24)
    assert "filtered with Gaussian(width=4.0) (exact)" in cli("info", VERSION_2 / name).out
    cli(f"reconstruct --order 1 --dataset {field}", VERSION_2 / name, "back.npy")
    assert_close(np.load("back.npy").squeeze(), np.prod(1 - (1 - response) ** 2) * WAVE, 1e-6)


def test_a_version_3_record_keeps_the_last_cell_of_a_stretched_period(cli):
    """One period of a cosine, with its end point, under a Gaussian of width 4."""
    x = load(FIXTURES / "version3" / "closing.h5", "x")
    shutil.copy(FIXTURES / "version3" / "closing.h5", "in.h5")
    with h5py.File("in.h5") as file:
        assert json.loads(file["u"].attrs["dofield_record"])["version"] == 3
    cli("reconstruct in.h5 back.h5 --order 30")
    assert_close(load("back.h5")[:, 0], np.cos(2 * np.pi * x / x[-1]), 1e-4)


def test_a_version_3_record_of_a_staggered_stride(cli):
    """One period of u = sin x on 65 faces and rho = 2 + cos x, Favre-filtered at stride 2."""
    shutil.copy(FIXTURES / "version3" / "staggered.h5", "in.h5")
    cli("reconstruct in.h5 back.h5 --order 30")
    faces = np.linspace(0, 2 * np.pi, 33)
    assert_close(load("back.h5", "rho")[:, 0], 2 + np.cos(faces[1:] - faces[1] / 2), 1e-5)
    assert_close(load("back.h5")[:, 0], np.sin(faces), 1e-3)


def test_a_version_3_record_of_a_point_spread_function(cli):
    """Normal numbers from seed 0, under periodic weights that are not separable."""
    shutil.copy(FIXTURES / "version3" / "point_spread.h5", "in.h5")
    cli("reconstruct in.h5 back.h5 --method wiener --noise 0")
    assert_close(load("back.h5"), np.random.RandomState(0).normal(size=(12, 16)), 1e-9)


def test_a_version_3_record_of_a_block_mean(cli):
    path = FIXTURES / "version3" / "block_mean.h5"
    assert "BlockMean(4)" in cli("info", path).out
    assert "no response to undo" in cli("reconstruct", path, "back.h5", fails=True).err
