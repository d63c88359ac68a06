"""dofield study against a plain FFT script."""

import csv
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.lib.stride_tricks import sliding_window_view
from reference import SAMPLE, gaussian, load, save, spectral

import dofield

RESPONSES = {
    "gaussian": gaussian(4),
    "tophat": lambda kh: (1 + 2 * np.cos(kh) + np.cos(2 * kh)) / 4,
    "cutoff": lambda kh: kh <= np.pi / 4 + 1e-12,
}


def table(rows):
    return {
        (*[r[k] for k in ("filter", "term", "model", "statistic", "by")], r["at"]): r["value"]
        for r in rows
    }


def by_fft(velocity, response, h):
    means = [spectral(c, response) for c in velocity]
    stress = [
        [spectral(a * b, response) - ma * mb for b, mb in zip(velocity, means, strict=True)]
        for a, ma in zip(velocity, means, strict=True)
    ]
    steps = (1, 8), (-1, -8), (2, -1), (-2, 1)
    slopes = [
        [sum(w * np.roll(m, -by, j) for by, w in steps) / (12 * h) for j in range(3)] for m in means
    ]
    return means, stress[0][1], -np.sum(np.multiply(stress, slopes), axis=(0, 1))


def test_the_sample_agrees_with_a_plain_fft_script():
    velocity = [load(SAMPLE, name).astype(float) for name in "uvw"]
    rows = dofield.study_files(
        SAMPLE,
        filters=list(RESPONSES),
        widths=[4],
        velocity=list("uvw"),
        models="similarity",
        profile="y",
    )
    found, y = table(rows), load(SAMPLE, "y")
    for name, response in RESPONSES.items():
        means, stress, flux = by_fft(velocity, response, 2 * np.pi / 60)
        model = by_fft(means, response, 1)[1]
        expected = {
            ("energy_flux", "exact", "mean", "", None): flux.mean(),
            ("energy_flux", "exact", "negative_share", "", None): (flux < 0).mean(),
            ("energy_flux", "exact", "mean", "y", float(y[7])): flux[:, 7].mean(),
            ("stress/xy", "exact", "rms", "", None): np.sqrt(np.mean(stress**2)),
            ("stress/xy", "similarity", "correlation", "", None): np.corrcoef(
                model.ravel(), stress.ravel()
            )[0, 1],
            ("stress/xy", "similarity", "relative_error", "", None): np.linalg.norm(model - stress)
            / np.linalg.norm(stress),
        }
        assert {key: found[name, *key] for key in expected} == pytest.approx(expected, rel=1e-5)


def test_snapshots_are_pooled_and_a_bad_one_is_named(cli, rng):
    fields = [spectral(rng.normal(size=(32, 24)), gaussian(3)) * scale for scale in (1, 3)]
    for name, c in zip("ab", fields, strict=True):
        save(f"{name}.h5", **{"=c": c})
    Path("broken.h5").write_text("not a snapshot")
    flags = "--filter gaussian --widths 4,8 --condition =c --bins 4 --spacing 1 --models gradient"
    flags += " --plot s.png"
    run = cli(f"study a.h5 broken.h5 b.h5 -o s.csv {flags}", fails=True)
    assert "broken.h5 is left out" in run.err and Path("s.png").stat().st_size > 10_000
    with open("s.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["filter", "width", "term", "model", "statistic", "by", "at", "value"]
    c = np.array(fields)
    mean = spectral(c, gaussian(8), [1, 2])
    variance, edges = (
        spectral(c * c, gaussian(8), [1, 2]) - mean**2,
        np.linspace(c.min(), c.max(), 5),
    )
    means = [r for r in rows if list(r.values())[1:5] == ["8", "variance/=c", "exact", "mean"]]
    assert (means[0]["by"], means[0]["at"], float(means[0]["value"])) == (
        "",
        "",
        pytest.approx(variance.mean()),
    )
    assert means[1:]
    for row in means[1:]:
        inside = np.abs(mean - float(row["at"])) < (edges[1] - edges[0]) / 2
        assert (row["by"], float(row["value"])) == ("'=c", pytest.approx(variance[inside].mean()))
    assert (
        "does not exist"
        in cli("study no.h5 -o t.csv --filter tophat --widths 2 --scalar c", fails=True).err
    )
    assert not Path("t.csv").exists()


def test_cells_are_weighted_by_their_volume(here):
    x, y = 2 * np.pi * np.arange(16) / 16, np.linspace(0, 1, 65) ** 2
    xarray.Dataset({"c": (("y", "x"), np.outer(y, np.sin(x)))}, {"x": x, "y": y}).to_netcdf("in.nc")
    rows = dofield.study_files(
        "in.nc", filters="gaussian", widths=4, scalars="c", axes="x", models=()
    )
    expected = (1 - gaussian(4)(np.pi / 8) ** 2) / 2 / 3
    assert table(rows)["gaussian", "variance/c", "exact", "mean", "", None] == pytest.approx(
        expected, rel=1e-3
    )


def test_a_stride_keeps_the_volume_between_walls(here):
    save("in.h5", c=(1 + np.tanh((np.arange(257) - 128) / 4))[:, None] * np.ones(32) / 2)
    options = {"scalars": "c", "boundary": ["mirror", "periodic"], "spacing": 1, "models": ()}
    rows = dofield.study_files("in.h5", filters="gaussian", widths=32, strides=8, **options)
    assert table(rows)["gaussian", "surface_density/c", "exact", "mean", "", None] == pytest.approx(
        1 / 257
    )


def test_coarse_scores_are_those_of_les(here):
    options = {
        "velocity": list("uvw"),
        "coarse": True,
        "models": ["deconvolution", "dynamic", "gradient"],
    }
    found = table(
        dofield.study_files([SAMPLE], filters="gaussian", widths=[8], strides=[4], **options)
    )
    scores = dofield.les_file(SAMPLE, "les.h5", "gaussian:8", exact=True, stride=4, **options)
    for model, terms in scores.items():
        assert found["gaussian", "energy_flux", model, "correlation", "", None] == pytest.approx(
            terms["energy_flux"].correlation
        )


def test_the_profile_of_the_channel(real):
    options = {"velocity": list("uvw"), "axes": ["z", "x"], "profile": "y", "models": ()}
    rows = dofield.study_files(real / "simson_channel.nc", filters="gaussian", widths=4, **options)
    flux = {
        r["at"]: r["value"] for r in rows if (r["term"], r["statistic"]) == ("energy_flux", "mean")
    }
    # Computed apart from dofield, with spectral derivatives in x and z, and a spline in y.
    assert flux[None] == pytest.approx(1.80e-4, rel=0.02) and len(flux) == 66
    assert max(flux, key=flux.get) == pytest.approx(0.0761, abs=1e-4)
    assert max(flux.values()) == pytest.approx(1.356e-3, rel=0.02)


@pytest.mark.parametrize(("scale", "mean"), [(1, 0), (1e-12, 0), (1e3, 1e6)])
def test_round_off_does_not_count_as_negative(here, rng, scale, mean):
    """Under a top-hat a variance is never negative, and in a uniform region it is zero."""
    c = rng.random((64, 32))
    c[:12], c[24:40], c[52:] = 0.1, 0.7, 0.1
    save("in.h5", c=mean + scale * c)

    def tiny(flow):
        return -1e-40 * flow.bar(flow["c"])

    rows = dofield.study_files(
        "in.h5", filters="tophat", widths=7, scalars="c", spacing=1, terms=[tiny]
    )
    found = table(rows)
    for model in "exact", "similarity", "deconvolution":
        assert found["tophat", "variance/c", model, "negative_share", "", None] == 0
    assert found["tophat", "tiny", "exact", "negative_share", "", None] == 1


def test_backscatter_counts_in_a_quiet_region_and_beside_an_outlier(here, rng):
    u, v = rng.standard_normal((2, 24, 96))
    u[:, 24:] *= 1e-6
    v[:, 24:] *= 1e-6
    u[3, 3] = -99999
    save("in.h5", u=u, v=v)
    flow = {"velocity": ["u", "v"], "directions": [0, 1], "spacing": 1, "models": ()}
    found = table(dofield.study_files("in.h5", filters="tophat", widths=5, **flow))

    def bar(field):
        return sliding_window_view(np.pad(field, 2, "wrap"), (5, 5)).mean(axis=(2, 3))

    share = np.mean(bar(u * v) < bar(u) * bar(v))
    assert found["tophat", "stress/xy", "exact", "negative_share", "", None] == pytest.approx(
        share, abs=0.01
    )
    assert found["tophat", "energy_flux", "exact", "negative_share", "", None] > 0.4
