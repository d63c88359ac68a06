"""The vocabulary of formulas, on arrays."""

import functools
import math

import dask.array
import numpy as np
import pytest
import scipy.special
import xarray
from plain import binomial, plain_flow, slope, smooth
from reference import assert_close, correlate, gaussian, load, masked_correlate, spectral
from scipy import ndimage

import dofield
from dofield import Flow, Gaussian


def stress(flow):
    return {(i, j): flow.tau(flow.u[i], flow.u[j]) for i in flow.dims for j in flow.dims[i:]}


def triple(flow):
    """Germano's Galilean-invariant parts of one component of the stress."""
    u, v = (flow.tilde(component) for component in flow.u)
    du, dv = flow.u[0] - u, flow.u[1] - v
    return {
        "leonard": flow.tau(u, v),
        "cross": flow.tau(u, dv) + flow.tau(du, v),
        "reynolds": flow.tau(du, dv),
    }


@pytest.mark.parametrize("has_density", [False, True])
def test_leonard_cross_and_reynolds_parts_sum_to_the_stress(has_density):
    plain = plain_flow(has_density=has_density)
    parts = plain.flow().evaluate(triple)
    assert_close(sum(parts.values()), plain.tau(*plain.u))
    for name, expected in triple(plain).items():
        assert_close(parts[name], expected, 1e-11)


def test_a_model_is_a_formula_of_the_filtered_flow():
    plain = plain_flow()
    model = plain.flow().filtered().evaluate(lambda flow: stress(flow.restored()), stride=2)
    assert list(model) == [(0, 0), (0, 1), (1, 1)]
    assert_close(model[0, 1], stress(plain.filtered().restored())[0, 1][::2, ::2], 1e-11)


def test_directions_and_widths_do_not_depend_on_the_storage_order():
    steps = {"z": 0.5, "y": 0.2, "x": 0.1}
    coords = {name: step * np.arange(12) for name, step in steps.items()}
    values = smooth((12, 12, 12), 0)
    field = xarray.DataArray(values, coords, list(steps), attrs={"units": "K"})
    filters = [dofield.Stencil([1]), Gaussian(0.8), Gaussian(0.2)]
    flow = Flow(filters, fields={"T": field}, spacing="coords")
    assert flow.dims == range(3) and flow.u == () and flow.rho == 1
    assert flow.widths == pytest.approx((0.2, 0.8, 0)) and flow.width == pytest.approx(0.4)
    assert flow.wider(1.5).wider(2).width == pytest.approx(1.2)
    found = flow.evaluate(lambda flow: flow.d(flow["T"], 0), stride=2)
    assert found.dims == field.dims and not found.attrs and found.x[1] == 0.2
    assert_close(found, slope(values, 2, 0.1)[::2, ::2, ::2])


def test_a_wider_filter():
    u = smooth((32, 30), 0)
    found = Flow(Gaussian(3), fields={"u": u}).wider(2).evaluate(lambda flow: flow.bar(flow["u"]))
    assert_close(found, spectral(u, gaussian(6)))


def test_the_width_on_a_stretched_axis_varies():
    y = np.sinh(np.linspace(0, 2, 20))
    options = {"spacing": [0.5, y], "boundary": ["periodic", "wall"]}
    flow = Flow(binomial(2), fields={"c": np.ones((8, 20))}, **options)
    found = flow.evaluate(lambda flow: flow.width)
    assert_close(found[3, 1:-1], np.sqrt(12 * 0.5 * np.gradient(y))[1:-1])


def test_a_mean_is_over_the_periodic_axes_and_over_all_their_points():
    c = smooth((12, 10), 0)
    flow = Flow(binomial(1), fields={"c": c}, boundary=["periodic", "wall"])
    found = flow.evaluate(lambda flow: flow["c"] - flow.mean(flow["c"]), stride=3)
    assert_close(found, (c - c.mean(axis=0))[::3, ::3])


def test_the_velocity_keeps_its_sign_across_a_plane_of_symmetry():
    angle = np.pi * (np.arange(16) + 0.5) / 16
    flow = Flow(Gaussian(4), [np.sin(angle)], boundary="slip-cell")
    assert_close(
        flow.evaluate(lambda flow: flow.bar(flow.u[0])), gaussian(4)(np.pi / 16) * np.sin(angle)
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: a // b + a % b - 2**a + b**-1.5 + a**3 + b**0,
        lambda a, b: np.arctan2(a, b) + np.hypot(a, b) + np.sign(a) * np.log(b) + np.float32(2) * a,
        lambda a, b: np.where(~(a >= 0) ^ (b != 3) & (a == a), a, -1) + np.fmin(a, 0),
        lambda a, b: np.clip(a, None, b - 3) + np.clip(a, a_min=0, a_max=None) + np.minimum(+a, 0),
        lambda a, b: scipy.special.erf(a) + np.isfinite(a) * np.floor(b) + np.array(0.5),
    ],
)
@pytest.mark.parametrize("order", "CF")
def test_pointwise_functions_are_those_of_numpy(function, order):
    a, b = smooth((9, 31), 0), 3 + np.tanh(smooth((9, 31), 1))
    fields = {"a": np.asarray(a, order=order), "b": b}
    found = Flow(Gaussian(2), fields=fields).evaluate(lambda flow: function(flow["a"], flow["b"]))
    assert_close(found, function(a, b))


def test_a_long_formula_needs_no_deep_recursion():
    def iterated(flow):
        estimate = flow["c"]
        for _ in range(3000):
            estimate = 0.5 * estimate + 1
        return estimate

    assert_close(Flow(Gaussian(2), fields={"c": np.ones(8)}).evaluate(iterated), np.full(8, 2.0))


def test_equal_steps_are_computed_once_and_only_where_they_are_kept():
    sizes = []

    def doubled(a):
        sizes.append(a.size)
        return 2 * a

    def formula(flow):
        first, second = (flow.apply(doubled, flow["T"] * flow["Y"]) for _ in range(2))
        return {"a": first + 1, "b": second * flow.apply(doubled, flow["Y"] * flow["T"])}

    plain_flow((40, 44)).flow().evaluate(formula, stride=4)
    assert [size for size in sizes if size != 8 * 8] == [10 * 11]


@pytest.mark.parametrize("convert", [np.asarray, lambda values: dask.array.from_array(values, 7)])
def test_a_comparison_keeps_missing_cells_missing(convert):
    c, stencil = smooth((20, 22), 0), binomial(2)
    mask = smooth((20, 22), 1) > 1
    flow = Flow(stencil, fields={"c": convert(c)}, mask=mask)
    found = flow.evaluate(lambda flow: flow.bar(np.where(flow["c"] > 0, 1, 0)))
    assert_close(found, masked_correlate((c > 0) * 1.0, mask, stencil))


def test_a_covariance_skips_the_gaps_of_both_its_fields():
    c, stencil, mask = smooth((20, 22), 0), binomial(2), np.zeros((20, 22), bool)
    mask[9, 9] = True
    steep = slope(np.where(mask, np.nan, c), 0)
    gaps = np.isnan(steep) | mask

    def bar(values):
        return masked_correlate(values, gaps, stencil)

    flow = Flow(stencil, fields={"c": c}, mask=mask)
    found = flow.evaluate(lambda flow: flow.tau(flow["c"], flow.d(flow["c"], 0)))
    assert_close(found, bar(c * steep) - bar(c) * bar(steep))


def test_a_field_that_is_the_density_is_filtered_as_the_density():
    plain = plain_flow()
    flow = Flow(plain.stencil, plain.u, density=plain.density, fields={"rho": plain.density})
    found = flow.filtered().evaluate(lambda flow: flow["rho"])
    assert_close(found, correlate(plain.density, plain.stencil))


@pytest.mark.parametrize(
    "positive",
    [
        lambda flow, c: flow.apply(lambda values: np.where(values > 0, 1, 0), c),
        lambda flow, c: np.fmax(np.sign(c), 0),
        lambda flow, c: (1 + np.copysign(1, c)) / 2,
    ],
)
def test_no_function_fills_a_missing_cell(positive):
    c, mask = smooth((20, 22), 0), smooth((20, 22), 1) > 1
    flow = Flow(binomial(2), fields={"c": c}, mask=mask)
    found = flow.evaluate(lambda flow: flow.bar(positive(flow, flow["c"])))
    assert_close(found, masked_correlate((c > 0) * 1.0, mask, binomial(2)))


@pytest.mark.parametrize("convert", [np.asarray, lambda values: dask.array.from_array(values, 7)])
def test_no_mean_cancels_a_term_of_derived_fields(convert):
    def moments(flow):
        deviation = flow["T"] - flow.bar(flow.rho * flow["T"]) / flow.bar(flow.rho)
        return {
            "small": flow.tilde(deviation**4),
            "large": flow.tau(abs(flow["T"]), abs(flow["T"])),
        }

    plain = plain_flow()
    expected = moments(plain)
    plain.fields["T"] += 1e7
    for name, values in plain.flow(convert).evaluate(moments).items():
        assert_close(values, expected[name], 1e-6)


def test_a_stride_that_keeps_one_point_of_several_chunks():
    c = smooth((16, 16, 4), 0)
    found = dofield.subgrid_variance(dask.array.from_array(c, (8, 8, 2)), binomial(1), stride=8)
    expected = correlate(c * c, binomial(1)) - correlate(c, binomial(1)) ** 2
    assert_close(found.compute(), expected[::8, ::8, ::8])


def test_functions_from_a_loop_keep_their_own_values():
    def powers(flow):
        def power(a):
            return a**k

        results = {}
        for k in 1, 2, 3:
            results[k] = flow.apply(lambda a: k + power(a), flow["T"])  # noqa: B023
        return results

    plain = plain_flow()
    for k, values in plain.flow().evaluate(powers).items():
        assert_close(values, k + plain["T"] ** k)


@pytest.mark.parametrize(
    "use",
    [
        lambda flow, function: flow.apply(np.vectorize(function), flow["T"]),
        lambda flow, function: flow.apply(functools.partial(function), flow["T"]),
        lambda flow, function: np.frompyfunc(function, 1, 1)(flow["T"]),
    ],
)
def test_a_loop_variable_that_cannot_be_kept_is_refused(use):
    plain = plain_flow()
    with pytest.raises(dofield.DofieldError, match="k=k"):
        plain.flow().evaluate(lambda flow: {k: use(flow, lambda a: a * k) for k in (1, 2)})  # noqa: B023
    found = plain.flow().evaluate(lambda flow: {k: use(flow, lambda a, k=k: a * k) for k in (1, 2)})
    assert_close(found[1], plain["T"])


def test_a_variable_that_a_function_sets_stays_shared():
    def formula(flow):
        factor = None

        def prepare():
            nonlocal factor
            factor = 5

        def scaled(a):
            prepare()
            return factor * a

        return flow.apply(scaled, flow["T"])

    assert_close(plain_flow().flow().evaluate(formula), 5 * plain_flow()["T"])


def test_a_missing_corner_does_not_let_a_large_mean_cancel():
    c, mask = smooth((32, 30), 0), np.zeros((32, 30), bool)
    mask[:12, :12] = True
    found = dofield.subgrid_variance(dask.array.from_array(1e7 + c, 16), binomial(1), mask=mask)
    squares, mean = (masked_correlate(own, mask, binomial(1)) for own in (c * c, c))
    assert_close(found, squares - mean**2, 1e-7)


def test_a_dataset_gives_its_density_its_velocity_and_its_coordinates():
    plain, y = plain_flow(), np.linspace(0, 1, 22) ** 2
    fields = {"u": plain.u[0], "v": plain.u[1], "rho": plain.density}
    data = xarray.Dataset({name: (("x", "y"), own) for name, own in fields.items()}, {"y": y})
    flow = Flow(plain.stencil, [data.u, data.v], density=data.rho, fields=data).filtered()
    assert_close(flow.evaluate(lambda flow: flow["rho"] * flow["y"]), plain.bar(plain.rho) * y)


def test_released_functions_keep_their_gaps_masked():
    u, mask = smooth((20, 22), 0), np.zeros((20, 22), bool)
    mask[9, 9] = True
    masked, stencil = np.ma.array(u, mask=mask), binomial(2)
    assert dofield.surface_density(masked, stencil).mask.sum() == 9
    expected = masked_correlate(u * u, mask, stencil) - masked_correlate(u, mask, stencil) ** 2
    assert_close(dofield.deconvolution_stress([masked], stencil, 0)[0, 0].filled(np.nan), expected)


def test_a_condition_on_numbers_can_be_negated():
    plain = plain_flow(has_density=False)
    assert_close(plain.flow().evaluate(lambda flow: ~(flow.rho > 2) * flow["T"]), plain["T"])


KERNEL = np.random.default_rng(3).normal(size=(2, 3, 3))


def network(a, b):
    """Two convolutional layers, which together reach two points."""
    hidden = np.tanh(ndimage.correlate(a, KERNEL[0], mode="constant") + b)
    return ndimage.correlate(hidden, KERNEL[1], mode="constant")


@pytest.mark.parametrize("boundary", ["periodic", "mirror"])
def test_a_convolutional_function_gives_the_same_at_any_budget(tmp_path, boundary):
    def learned(flow):
        return flow.apply(network, *flow.filtered().u, reach=2)

    plain = plain_flow((96, 80), boundary=boundary)
    expected = learned(plain)
    assert_close(plain.flow().evaluate(learned), expected)
    assert_close(
        plain.flow(lambda a: dask.array.from_array(a, (2, 79))).evaluate(learned), expected
    )
    for memory in "1G", "1M", "200K":
        plain.les_file(tmp_path, terms=[learned], memory=memory)
        assert_close(load(tmp_path / "out.h5", "learned"), expected)


def test_a_function_may_change_its_arguments_and_need_typical_values():
    def table(temperature):
        if temperature.min() < 2:
            raise ValueError("below the table")
        temperature *= 2
        return temperature

    plain = plain_flow()
    before = plain["T"].copy()
    flow = plain.flow()
    assert_close(flow.evaluate(lambda flow: flow.apply(table, flow["T"])), 2 * before)
    found = flow.evaluate(
        lambda flow: flow.apply(table, flow.bar(flow.rho * flow["T"]) / flow.bar(flow.rho))
    )
    assert_close(found, 2 * plain.tilde(before))
    assert np.array_equal(plain["T"], before)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (lambda flow: np.gradient(flow.u[0]), "np.gradient.*\n.*flow.apply"),
        (lambda flow: flow.u[0].mean(), "flow.mean"),
        (lambda flow: np.add.reduce(flow.u[0]), "np.add.reduce"),
        (lambda flow: flow.u[0] @ flow.u[1], "np.matmul"),
        (lambda flow: flow.u[0] ^ 2, r"a power with \*\*"),
        (lambda flow: flow.u[0] > 0 & flow.u[1], "in brackets"),
        (lambda flow: flow.u[0][1:], "an index"),
        (lambda flow: max(flow.u[0], 0), "np.maximum"),
        (lambda flow: math.exp(flow.u[0]), "np.exp"),
        (lambda flow: np.sum([flow.u[0], flow.u[1]]), r"sum\(\)"),
        (lambda flow: flow.u[0] * np.ones((20, 22)), "among its fields"),
        (lambda flow: flow.u[0] * 1j, "real number"),
        (lambda flow: flow.u[0] + plain_flow().flow().u[0], "another flow"),
        (lambda flow: flow["t"], "Did you mean 'T'"),
        (lambda flow: flow.d(flow.u[0], 2), "from 0 to 1"),
        (lambda flow: flow.apply(np.sum, flow.u[0]), "a real number for each point"),
        (lambda flow: list(flow.u), "several in a dict"),
        (lambda flow: None, "returns nothing"),
    ],
)
def test_refusals(formula, words):
    with pytest.raises(dofield.DofieldError, match=words):
        plain_flow().flow().evaluate(formula)
