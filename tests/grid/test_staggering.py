"""Fields on the faces of cells: finding them, weighting them, thinning them and centring them."""

import json
import warnings

import numpy as np
import pytest
import xarray
from flows import on_lower_faces, smooth
from hypothesis import given, settings, strategies as st
from reference import assert_close, datasets, gaussian, load, save, spectral

import dofield
from dofield import DofieldWarning

# The faces that each kind of file holds, of all N + 1.
FACES = {"lower": np.s_[:-1], "upper": np.s_[1:], "both": np.s_[:], "inner": np.s_[1:-1]}
NOTHING = dofield.Stencil([1])


def cubic(x):
    return 1 + x - 0.3 * x**2 + 0.02 * x**3


def staggered(faces, kind, function=cubic):
    """A plane with u on the faces along x, and with T at the centres."""
    xc, xf, y = (faces[1:] + faces[:-1]) / 2, faces[FACES[kind]], np.arange(6.0)
    return xarray.Dataset(
        {
            "u": (("y", "xf"), np.outer(1 + y, function(xf))),
            "T": (("y", "xc"), np.outer(2 + y, function(xc))),
        },
        {"xc": xc, "xf": xf, "y": y},
    )


def filtered(data, folder, filter=NOTHING, **options):
    data.to_netcdf(folder / "in.nc")
    dofield.filter_file(folder / "in.nc", folder / "out.nc", filter, overwrite=True, **options)
    return xarray.load_dataset(folder / "out.nc")


@settings(max_examples=40)
@given(
    st.sampled_from(list(FACES)),
    st.integers(2, 5),
    st.integers(0, 5),
    st.sampled_from([1, 1.3]),
    st.sampled_from(["1G", "8K"]),
)
def test_a_stride_keeps_every_field_in_its_place(
    tmp_path_factory, kind, stride, start, power, memory
):
    faces = np.linspace(1, 3, 25) ** power
    options = {"axes": "x", "boundary": "nearest", "stride": stride, "start": start}
    with warnings.catch_warnings(action="ignore" if power != 1 else "error"):
        folder = tmp_path_factory.mktemp("stride")
        new = filtered(staggered(faces, kind), folder, memory=memory, **options)
    coarse = faces[start::stride]
    np.testing.assert_array_equal(new.xf, coarse[FACES[kind]])
    assert_close(new.xc, (coarse[1:] + coarse[:-1]) / 2, 1e-14 if power == 1 else 1e-2)
    assert_close(new.u, np.outer(1 + new.y, cubic(new.xf)), 1e-14)
    assert_close(new["T"], np.outer(2 + new.y, cubic(new.xc)), 1e-13)


@pytest.mark.parametrize("kind", ["lower", "upper", "both"])
@pytest.mark.parametrize(("stride", "start"), [(3, 0), (3, 2), (4, 0), (4, 3)])
def test_a_periodic_staggered_file_stays_periodic_and_can_be_restored(here, kind, stride, start):
    faces, blur = np.linspace(0, 2 * np.pi, 97), dofield.Gaussian(12)
    options = {"axes": "x", "exact": True, "stride": stride, "start": start}
    new = filtered(staggered(faces, kind, np.sin), here, blur, **options)
    assert (new.xc.size, new.xf.size) == (96 // stride, 96 // stride + (kind == "both"))
    assert_close(new.xc[0], faces[1] * (start + stride / 2), 1e-14)
    damping = np.exp(-((12 * faces[1]) ** 2) / 24)
    dofield.reconstruct_file("out.nc", "back.nc", order=8)
    for data, factor in (new, damping), (xarray.load_dataset("back.nc"), 1):
        assert_close(data.u, factor * np.outer(1 + new.y, np.sin(new.xf)), 1e-6)
        assert_close(data["T"], factor * np.outer(2 + new.y, np.sin(new.xc)), 1e-6)


@pytest.mark.parametrize("stride", [3, 4])
def test_a_stretched_staggered_axis_is_restored_on_its_own_points(here, stride):
    faces, blur = np.linspace(1, 3, 51) ** 1.5, dofield.Gaussian(0.6)
    options = {"axes": "x", "boundary": "mirror", "units": "physical"}
    new = filtered(staggered(faces, "both"), here, blur, stride=stride, start=1, **options)
    dofield.reconstruct_file("out.nc", "back.nc", order=2)
    for name, line in ("u", new.xf), ("T", new.xc):
        grid = {"axes": 1, "boundary": "mirror", "spacing": line.values}
        expected = dofield.reconstruct(new[name].values, blur, order=2, **grid)
        assert_close(xarray.load_dataset("back.nc")[name], expected, 1e-12)


def test_two_strides_add_up(here):
    data = staggered(np.linspace(0, 2 * np.pi, 193), "both", np.sin)
    filtered(data, here, dofield.Gaussian(24), axes="x", exact=True, stride=2)
    dofield.filter_file("out.nc", "twice.nc", NOTHING, axes="x", stride=4)
    dofield.reconstruct_file("twice.nc", "once.nc", order=1)
    dofield.reconstruct_file("once.nc", "back.nc", order=8)
    back = xarray.load_dataset("back.nc")
    assert back.sizes == {"y": 6, "xc": 24, "xf": 25}
    assert_close(back.u, np.outer(1 + back.y, np.sin(back.xf)), 1e-6)
    assert_close(back["T"], np.outer(2 + back.y, np.sin(back.xc)), 1e-6)


@pytest.mark.parametrize("stride", [3, 4])
def test_shapes_alone_show_the_faces(cli, stride):
    x, y = np.arange(25.0), np.arange(13.0)
    xc, yc = x[1:] - 0.5, y[1:] - 0.5
    places = {"u": (x, yc), "v": (xc, y), "p": (xc, yc)}
    save(
        "in.h5", x=xc, y=yc, nx=24, **{k: np.add.outer(a, 100 * b) for k, (a, b) in places.items()}
    )
    dofield.filter_file("in.h5", "out.h5", NOTHING, boundary="nearest", stride=stride)
    x, y = x[::stride], y[::stride]
    xc, yc = x[1:] - stride / 2, y[1:] - stride / 2
    places = {"u": (x, yc), "v": (xc, y), "p": (xc, yc)}
    expected = {name: np.add.outer(a, 100 * b) for name, (a, b) in places.items()}
    for name, values in (expected | {"x": xc, "y": yc, "nx": xc.size}).items():
        assert_close(load("out.h5", name), values, 1e-14)


def test_blocks_of_unequal_size_are_not_staggered(here):
    blocks = {"rank0/u": smooth((17, 16), 0), "rank1/u": smooth((16, 16), 1)}
    save("in.h5", **blocks)
    dofield.filter_file("in.h5", "out.h5", NOTHING, boundary="nearest", stride=2)
    for name, values in blocks.items():
        np.testing.assert_array_equal(load("out.h5", name), values[::2, ::2])


def test_what_is_not_filtered_follows_the_coarse_cells(here):
    data = staggered(np.arange(0, 26, 2), "both")
    data = data.assign_coords(xc=data.xc.astype("i4"), lon=("xc", (np.arange(12.0) + 355.5) % 360))
    data["land"] = ("y", "xc"), np.tile(np.arange(12, dtype="i2"), (6, 1))
    with pytest.warns(DofieldWarning, match="land are not filtered"):
        new = filtered(data, here, axes="x", boundary="nearest", stride=2, datasets="u")
    assert list(new.xc) == [2, 6, 10, 14, 18, 22] and list(new.land[0]) == [0, 2, 4, 6, 8, 10]
    assert list(new.lon % 360) == [356, 358, 0, 2, 4, 6]


def test_missing_cells_stay_missing_between_points(here):
    data = staggered(np.arange(25.0), "both")
    data["T"][2, 0] = np.nan
    new = filtered(data, here, axes="x", boundary="nearest", stride=4)
    expected = np.outer(2 + new.y, cubic(new.xc))
    expected[2, 0] = np.nan
    np.testing.assert_allclose(new["T"], expected, 1e-13)


def test_les_takes_the_bubble_after_a_stride(cli, real):
    path = real / "oceananigans_bubble.nc"
    cli(f"filter {path} out.nc --filter gaussian:6 --stride 3 --boundary reflect")
    new = xarray.load_dataset("out.nc", decode_times=False)
    for centres, faces in (new.xC, new.xF), (new.yC, new.yF), (new.zC, new.zF):
        assert list(np.diff(faces)) == [18.75] * 4 and list(centres.values) == list(faces + 9.375)
    done = cli("les out.nc les.h5 --filter gaussian:2 --velocity u,v,w --boundary reflect")
    assert "is staggered" in done.out


def test_a_stride_that_drops_a_wall_says_so(cli):
    save("in.h5", u=np.outer(np.sin(np.linspace(0, np.pi, 33)), 2 + smooth((12,), 0)))
    command = "filter in.h5 out.h5 --filter gaussian:4 --boundary wall,periodic --overwrite"
    assert "a stride that divides 32" in cli(f"{command} --stride 3").err
    assert cli(f"{command} --stride 4").err == ""


def test_the_last_periodic_face_needs_no_flag(cli):
    u, v = on_lower_faces((24, 20))
    save("in.h5", u=np.pad(u, [(0, 1), (0, 0)], "wrap"), v=np.pad(v, [(0, 0), (0, 1)], "wrap"))
    command = "filter in.h5 out.h5 --filter gaussian:2 --exact --overwrite"
    assert cli(command).err == ""
    assert_close(load("out.h5"), np.pad(spectral(u, gaussian(2)), [(0, 1), (0, 0)], "wrap"), 1e-12)
    assert cli("reconstruct out.h5 back.h5 --order 100").err == ""
    assert_close(load("back.h5"), load("in.h5"), 1e-5)
    assert "Leave out --endpoint" in cli(f"{command} --endpoint").err


@pytest.mark.parametrize("kind", ["lower", "upper", "both"])
@pytest.mark.parametrize("memory", ["1G", "8K"])
def test_faces_are_weighted_by_the_density_on_them(here, kind, memory):
    data = staggered(np.arange(33.0), kind)
    u, rho = smooth((6, 32), 0), 2 + np.tanh(smooth((6, 32), 1))
    data["u"][:] = np.pad(u, [(0, 0), (0, 1)], "wrap")[:, FACES[kind]]
    data["T"][:] = rho
    options = {"axes": "x", "exact": True, "density": "T", "memory": memory}
    new = filtered(data, here, dofield.Gaussian(2), **options)
    on_faces = (rho + np.roll(rho, 1, 1)) / 2
    favre = spectral(on_faces * u, gaussian(2), [1]) / spectral(on_faces, gaussian(2), [1])
    assert_close(new.u, np.pad(favre, [(0, 0), (0, 1)], "wrap")[:, FACES[kind]], 1e-12)
    assert json.loads(new.u.dofield_record)["version"] == 3
    dofield.reconstruct_file("out.nc", "back.nc", order=100)
    assert_close(xarray.load_dataset("back.nc").u, data.u, 1e-5)


def test_faces_without_coordinates_are_a_doubt(here):
    data = staggered(np.arange(25.0), "lower").drop_vars(["xc", "xf"])
    with pytest.warns(DofieldWarning, match="does not say which faces xf has"):
        new = filtered(data, here, axes="x", boundary="nearest", stride=3)
    np.testing.assert_array_equal(new.u, data.u[:, ::3])
    np.testing.assert_array_equal(new["T"], data["T"][:, 1::3])


def in_a_box(shape, kind):
    """The velocity of a stream function that is zero on the walls, on faces and at the centres."""

    def velocity(x, y):
        x, y = np.meshgrid(np.pi * x / shape[0], np.pi * y / shape[1], indexing="ij")
        u = np.sin(x) * np.cos(y) + np.sin(2 * x) * np.cos(3 * y)
        v = np.cos(x) * np.sin(y) + np.cos(2 * x) * np.sin(3 * y) * 2 / 3
        return u / shape[1], -v / shape[0]

    x, y = (np.arange(length + 1.0) for length in shape)
    xc, yc = x[1:] - 0.5, y[1:] - 0.5
    return (velocity(x[FACES[kind]], yc)[0], velocity(xc, y[FACES[kind]])[1]), velocity(xc, yc)


@pytest.mark.parametrize("kind", ["inner", "both"])
@pytest.mark.parametrize("way", [1, -1], ids=["xy", "yx"])
def test_inner_faces_are_told_from_all_faces(cli, kind, way):
    faces, centres = in_a_box((32, 32), kind)
    save("in.h5", u=faces[0].transpose((0, 1)[::way]), v=faces[1].transpose((0, 1)[::way]))
    done = cli("les in.h5 out.h5 --filter tophat:1 --velocity u,v --boundary slip-cell --spacing 1")
    assert done.err == "" and f"({kind} faces)" in done.out
    for letter, expected in zip("xy", centres, strict=True):
        found = load("out.h5", f"filtered/velocity/{letter}")
        assert_close(found, expected.transpose((0, 1)[::way]), 2e-3)


def test_inner_faces_of_noise_need_a_scalar_or_a_flag(cli, rng):
    u, v, c = (rng.normal(size=shape) for shape in [(31, 32), (32, 31), (32, 32)])
    save("in.h5", u=u, v=v)
    command = "les in.h5 out.h5 --filter gaussian:4 --velocity u,v --spacing 1 --overwrite"
    assert "--directions 0,1 for the second" in cli(command).err
    assert cli(f"{command} --directions 0,1").err == ""
    assert load("out.h5", "stress/xy").shape == (32, 32)
    save("in.h5", u=u, v=v, c=c)
    assert cli(command).err == "" and load("out.h5", "stress/xy").shape == (32, 32)


def test_inner_faces_in_three_dimensions(cli):
    velocity = on_lower_faces((16, 18, 20))
    save("in.h5", **{"uvw"[a]: np.delete(values, 0, a) for a, values in enumerate(velocity)})
    cli("les in.h5 out.h5 --filter tophat:1 --velocity u,v,w --boundary reflect --spacing 1")
    for axis, values in enumerate(velocity):
        near, far = (np.roll(values, n, axis) + np.roll(values, -n - 1, axis) for n in (0, 1))
        found, inside = load("out.h5", f"filtered/velocity/{'xyz'[axis]}"), np.s_[2:-2, 2:-2, 2:-2]
        assert_close(found[inside], ((9 * near - far) / 16)[inside], 1e-12)


@pytest.mark.parametrize("kind", list(FACES))
@pytest.mark.parametrize("rule", ["slip", "slip-cell"])
def test_faces_across_a_plane_of_symmetry_give_the_whole_flow(here, kind, rule):
    u, v = smooth((24, 14), 0, 4), smooth((24, 14), 1, 4)
    is_slip = int(rule == "slip")
    u = u - np.roll(np.flip(u, 0), 1 + is_slip, 0)  # On the lower faces.
    v = v + np.roll(np.flip(v, 0), is_slip, 0)
    for name, cells, faces in ("whole", 24, "lower"), ("half", 12 + is_slip, kind):
        x, y = np.arange(cells + 1.0), np.arange(14.0)
        on_faces = np.pad(u, [(0, 1), (0, 0)], "wrap")[: cells + 1][FACES[faces]]
        fields = {"u": (("xf", "y"), on_faces), "v": (("xc", "y"), v[:cells])}
        lines = {"xf": x[FACES[faces]], "xc": x[1:] - 0.5, "y": y}
        xarray.Dataset(fields, lines).to_netcdf(f"{name}.nc")
    dofield.les_file("whole.nc", "a.h5", "cutoff:3", ["u", "v"])
    dofield.les_file("half.nc", "b.h5", "cutoff:3", ["u", "v"], boundary=[rule, "periodic"])
    whole = datasets("a.h5")
    for name, values in datasets("b.h5").items():
        assert_close(values, whole[name][tuple(map(slice, values.shape))], 1e-10)


@pytest.mark.parametrize("rule", ["slip", "slip-cell"])
def test_collocate_does_not_take_a_normal_velocity_for_even(rule):
    faces = np.arange(9.0)
    found = dofield.collocate(faces * (64 - faces**2), 0, boundary=rule)
    centres = faces[1:] - 0.5
    assert_close(found, centres * (64 - centres**2), 1e-14)


def test_end_faces_at_walls_are_not_taken_for_a_period(cli):
    (_, v), _ = in_a_box((24, 20), "both")
    wave = np.sin(np.linspace(0, 2 * np.pi, 25))[:, None] * (2 + smooth((20,), 0))
    save("in.h5", u=wave, v=v**2)
    for command in "filter in.h5 a.h5", "les in.h5 b.h5 --velocity u,v --spacing 1":
        warned = cli(f"{command} --filter gaussian:4").err
        assert "pinned at both ends" in warned and "In u" not in warned and "endpoint" not in warned


@pytest.mark.parametrize(
    ("names", "others"),
    [
        ("uv", {"psi": (25, 19)}),
        ("uv", {"X": (25, 19), "Y": (25, 19)}),
        ("uv", {"p": (24, 18), "dpdx": (23, 18)}),
        (["velocity/0", "velocity/1"], {"p": (24, 18)}),
        (["u1/data", "u2/data"], {}),
    ],
)
def test_what_lies_beside_a_velocity_does_not_hide_its_faces(here, rng, names, others):
    u, v = rng.normal(size=(25, 18)), rng.normal(size=(24, 19))
    ramps = {name: np.indices(shape)[int(name == "Y")] * 1.0 for name, shape in others.items()}
    save("in.h5", **dict(zip(names, (u, v), strict=True)), **ramps)
    dofield.filter_file("in.h5", "out.h5", NOTHING, boundary="nearest", stride=3)
    np.testing.assert_array_equal(load("out.h5", names[0]), u[::3, 1::3])
    np.testing.assert_array_equal(load("out.h5", names[1]), v[1::3, ::3])


@pytest.mark.parametrize("sign", ["divergence", "lines", "scalar"])
def test_a_stride_tells_inner_faces_as_les_does(here, rng, sign):
    (u, v), _ = in_a_box((24, 18), "inner")
    if sign != "divergence":
        u, v = rng.normal(size=u.shape), rng.normal(size=v.shape)
    lines = {"xc": np.arange(24) + 0.5, "xf": np.arange(1.0, 24)}
    lines |= {"yc": np.arange(18) + 0.5, "yf": np.arange(1.0, 18)}
    more = {"divergence": {}, "lines": lines, "scalar": {"p": rng.normal(size=(24, 18))}}
    save("in.h5", u=u, v=v, **more[sign])
    dofield.filter_file("in.h5", "out.h5", NOTHING, boundary="nearest", stride=3)
    np.testing.assert_array_equal(load("out.h5", "u"), u[2::3, 1::3])
    np.testing.assert_array_equal(load("out.h5", "v"), v[1::3, 2::3])


@pytest.mark.parametrize(
    ("name", "shape", "dtype"),
    [("xz/w", (32, 33), float), ("stats/counts", (32, 33), int), ("pdf", (31, 32), float)],
)
def test_one_array_of_nearly_the_same_shape_is_chance(here, name, shape, dtype):
    u = smooth((32, 32), 0)
    save("in.h5", **{"xy/u": u, name: np.ones(shape, dtype)})
    dofield.filter_file("in.h5", "out.h5", NOTHING, datasets="xy/u", stride=2)
    np.testing.assert_array_equal(load("out.h5", "xy/u"), u[::2, ::2])


def test_a_line_on_faces_does_not_move_the_fields(here):
    data = staggered(np.arange(25.0), "both")
    data["u"] = data.u[0].drop_vars("y")
    new = filtered(data, here, axes="x", boundary="nearest", stride=3, start=1)
    np.testing.assert_array_equal(new["T"], data["T"][:, 1::3])
    np.testing.assert_array_equal(new.u, data.u[::3])


@pytest.mark.parametrize("option", [{"ghost": 2}, {"endpoint": True}])
def test_coordinates_and_counts_leave_out_stored_copies(here, option):
    first, last = (-2, 27) if "ghost" in option else (0, 26)
    data = staggered(np.arange(first, last) * np.pi / 12, "lower", np.sin)
    data.attrs = {"nx": 24} if "endpoint" in option else {}
    new = filtered(data, here, axes="x", stride=3, start=2, **option)
    assert_close(new.xc, (3.5 + 3 * np.arange(8)) * np.pi / 12, 1e-14)
    assert_close(new["T"], np.outer(2 + new.y, np.sin(new.xc)), 1e-14)
    assert new.attrs.get("nx", 8) == 8


def test_a_face_beside_a_solid_takes_the_density_of_its_one_cell(here):
    data = staggered(np.arange(25.0), "both")
    data["T"][:] = 1
    data["T"][:, 8:12], data["u"][:, 9:12] = np.nan, np.nan
    options = {"axes": "x", "boundary": "nearest"}
    plain = filtered(data, here, "gaussian:4", **options)
    weighted = filtered(data, here, "gaussian:4", density="T", **options)
    np.testing.assert_allclose(weighted.u, plain.u, 1e-12)


def test_a_dimension_named_right_holds_the_upper_faces(here):
    data = staggered(np.arange(25.0), "upper").drop_vars(["xc", "xf"]).rename(xf="x_right")
    new = filtered(data, here, axes="x", boundary="nearest", stride=3)
    np.testing.assert_array_equal(new.u, data.u[:, 2::3])


@pytest.mark.parametrize(
    "shapes",
    [
        {"u": (16, 16, 16), "v": (16, 16, 16), "T": (16, 16, 16), "Kv": (16, 16, 17)},
        {"a/u": (32, 41), "a/v": (32, 41), "b/u": (33, 40), "b/v": (33, 40)},
        {"run1/T": (32, 41), "run2/T": (33, 40)},
    ],
)
def test_collocated_fields_are_not_put_on_faces(here, rng, shapes):
    fields = {name: rng.normal(size=shape) for name, shape in shapes.items()}
    save("in.h5", **fields)
    dofield.filter_file("in.h5", "out.h5", NOTHING, boundary="nearest", stride=2)
    for name, values in fields.items():
        np.testing.assert_array_equal(load("out.h5", name), values[(np.s_[::2],) * values.ndim])


@pytest.mark.parametrize("is_named", [False, True])
def test_a_staggered_run_that_is_one_cell_deep(here, rng, is_named):
    dims = {"u": ("xh", "y", "z"), "v": ("x", "yh", "z"), "w": ("x", "y", "zh")}
    lengths = {"x": 18, "xh": 19, "y": 12, "yh": 13, "z": 1, "zh": 2}
    fields = {name: rng.normal(size=[lengths[d] for d in own]) for name, own in dims.items()}
    if is_named:
        xarray.Dataset({name: (dims[name], fields[name]) for name in dims}).to_netcdf("in.h5")
    else:
        save("in.h5", **fields)
    options = {"boundary": "nearest", "stride": 3, "axes": None if is_named else (0, 1)}
    dofield.filter_file("in.h5", "out.h5", NOTHING, **options)
    np.testing.assert_array_equal(load("out.h5", "u"), fields["u"][::3, 1::3])
    np.testing.assert_array_equal(load("out.h5", "w"), fields["w"][1::3, 1::3])
