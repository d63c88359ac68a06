"""Users' own terms and models in the les and study commands."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import xarray
from plain import plain_flow, slope
from reference import SAMPLE, assert_close, datasets, gaussian, load, save, spectral

import dofield
from dofield.jobs.runner import Runner

MINE = """import numpy as np

HEAT = 8.0


def rate(flow):
    return flow.bar(flow.rho * flow["Y"] * np.exp(-HEAT / flow["T"]))


def laminar(flow):
    return {"rate": flow.rho * flow["Y"] * np.exp(-HEAT / flow["T"])}


def scaled(a):
    return HEAT * a


def heated(flow):
    return flow.apply(scaled, flow["T"], reach=1)
"""
FLOW = "--velocity u,v --density rho --directions 0,1 --spacing 1"
LES = f"les in.h5 out.h5 --filter gaussian:4 --exact {FLOW}"
STUDY = f"study in.h5 -o study.csv --filter gaussian --widths 4 {FLOW}"


def bar(field):
    return spectral(field, gaussian(4))


def source(rho, y, temperature):
    return rho * y * np.exp(-8 / temperature)


@pytest.fixture
def fields(here):
    plain = plain_flow((40, 36))
    fields = {"u": plain.u[0], "v": plain.u[1], "rho": plain.density, **plain.fields}
    save("in.h5", **fields)
    Path("mine.py").write_text(MINE)
    return fields


def values_of(rows, term, model, statistic, by=""):
    wanted = term, model, statistic, by
    own = [r for r in rows if (r["term"], r["model"], r["statistic"], r["by"]) == wanted]
    return np.array([float(row["value"]) for row in own])


def table():
    with Path("study.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("more", ["", "--memory 300K", "--workers 2 --term mine.py:heated"])
def test_a_term_and_its_models(cli, fields, more):
    printed = cli(f"{LES} --term mine.py:rate --models similarity,mine.py:laminar {more}").out
    found, rho = datasets("out.h5"), fields["rho"]
    exact = bar(source(rho, fields["Y"], fields["T"]))
    laminar = source(bar(rho), *(bar(rho * fields[name]) / bar(rho) for name in "YT"))
    assert_close(found["rate"], exact)
    assert_close(found["models/laminar/rate"], laminar)
    assert_close(found["models/similarity/rate"], bar(laminar))
    correlation = np.corrcoef(laminar.ravel(), exact.ravel())[0, 1]
    assert f"{correlation:.4f}" in next(line for line in printed.splitlines() if line[:4] == "rate")
    if "heated" in more:
        assert_close(found["heated"], 8 * fields["T"])


def test_a_function_that_cannot_be_sent_to_workers_is_refused(cli, fields):
    Path("mine.py").write_text(
        f"import threading\nlock = threading.Lock()\n{MINE}".replace("HEAT * a", "lock and a")
    )
    error = cli(f"{LES} --term mine.py:heated --workers 1", fails=True).err
    assert "cannot be sent to the workers" in error


def test_deconvolution_models_every_term_of_a_mapping(tmp_path):
    def lorentz(flow):
        return {(0, 1): flow.bar(flow["T"] * flow["Y"]), "pressure": {1: flow.bar(flow["T"] ** 2)}}

    plain = plain_flow()
    scores = plain.les_file(tmp_path, terms={"B": lorentz}, models="deconvolution")
    assert list(scores["deconvolution"])[-2:] == ["B/xy", "B/pressure/1"]
    expected = lorentz(plain.filtered().restored())[0, 1]
    assert_close(load(tmp_path / "out.h5", "models/deconvolution/B/xy"), expected)


def test_a_term_needs_no_velocity_or_scalar(cli, fields):
    cli("les in.h5 out.h5 --filter gaussian:4 --exact --term mine.py:rate --plot les.png")
    assert_close(load("out.h5", "rate"), bar(source(1, fields["Y"], fields["T"])))


def test_on_the_les_grid_a_fine_field_is_sampled(cli, fields):
    def residual(flow):
        coarse = flow.filtered()
        return flow["T"] - coarse.d(coarse["T"], 0)

    options = {"directions": [0, 1], "spacing": 1, "exact": True, "stride": 2, "coarse": True}
    dofield.les_file("in.h5", "out.h5", "gaussian:4", ["u", "v"], terms=[residual], **options)
    expected = fields["T"][::2, ::2] - slope(bar(fields["T"])[::2, ::2], 0, 2)
    assert_close(load("out.h5", "residual"), expected)


def own_smagorinsky(flow):
    rate = [
        [(flow.d(flow.u[i], j) + flow.d(flow.u[j], i)) / 2 for j in flow.dims] for i in flow.dims
    ]
    viscosity = (0.17 * flow.width) ** 2 * np.sqrt(2 * sum(s**2 for row in rate for s in row))
    mean = sum(rate[i][i] for i in flow.dims) / 3
    return {
        (i, j): -2 * viscosity * (rate[i][j] - mean * (i == j))
        for i in flow.dims
        for j in flow.dims
    }


def own_deconvolution(flow):
    u = (restored := flow.restored()).u
    return {(j, i): restored.tau(u[j], u[i]) for i in flow.dims for j in flow.dims[i:]}


@pytest.mark.parametrize("own", [own_smagorinsky, own_deconvolution])
def test_a_copy_of_a_built_in_model_has_its_scores_and_its_filters(here, monkeypatch, own):
    run, counts = Runner.run, []

    def counting(runner, task, *others):
        counts[-1].append(sum(len(each.products) for each in task.inputs))
        return run(runner, task, *others)

    def scores(model):
        counts.append([])
        found = dofield.les_file(SAMPLE, "out.h5", "gaussian:4", list("uvw"), models={"m": model})
        Path("out.h5").unlink()
        return found["m"]

    monkeypatch.setattr(Runner, "run", counting)
    theirs, ours = scores(own), scores(own.__name__.removeprefix("own_"))
    assert list(theirs) == list(ours) and counts[0] == counts[1]
    np.testing.assert_allclose(list(theirs.values()), list(ours.values()), 1e-10)


def deviator(flow):
    return {(0, 0): flow.d(flow.u[0], 1), (0, 1): flow["Y"], (1, 1): -flow.d(flow.u[0], 1)}


@pytest.mark.parametrize(
    ("change", "is_deviatoric"),
    [
        (lambda flow, entry, is_diagonal: np.where(flow["T"] < 2000, entry, 0), True),
        (lambda flow, entry, is_diagonal: flow.bar(entry) * flow.mean(flow["T"]), True),
        (lambda flow, entry, is_diagonal: flow.tilde(entry), True),
        (lambda flow, entry, is_diagonal: entry + is_diagonal * (flow["T"] < 2000), False),
        (lambda flow, entry, is_diagonal: entry + is_diagonal * flow.tau(*flow.u), False),
    ],
)
def test_a_stress_without_a_trace_is_told_from_one_with(tmp_path, change, is_deviatoric):
    def model(flow):
        return {(i, j): change(flow, entry, i == j) for (i, j), entry in deviator(flow).items()}

    assert ("energy" not in plain_flow().les_file(tmp_path, models=model)["model"]) == is_deviatoric


def test_a_trace_that_only_the_data_show_to_vanish_is_a_warning(tmp_path):
    def network(flow):
        return {pair: flow.apply(np.copy, entry) for pair, entry in deviator(flow).items()}

    with pytest.warns(dofield.DofieldWarning, match="Subtract its trace"):
        plain_flow().les_file(tmp_path, models=network)


def test_cells_that_a_model_lacks_are_a_warning(cli, fields):
    save("in.h5", **fields | {"Y": np.maximum(fields["Y"] - 0.5, 0)})
    Path("mine.py").write_text('def root(flow):\n    return flow.bar((flow["Y"] + 1e-9) ** 0.5)')
    command = "les in.h5 out.h5 --filter gaussian:4 --term mine.py:root --overwrite"
    command += " --models deconvolution"
    printed = cli(f"{command} --bounds 0,1").err
    share = np.isnan(load("out.h5", "models/deconvolution/root")).mean()
    assert f"not finite in {100 * share:.3g} %" in printed and "--bounds Y=0,1" in printed
    assert not cli(f"{command} --bounds Y=0,1").err


def test_a_formula_may_use_coordinates_but_no_field_in_another_order(here):
    c, y = plain_flow((16, 16))["T"], np.arange(16.0) / 4
    xarray.Dataset({"c": (("x", "y"), c), "T": (("y", "x"), c.T)}, {"y": y}).to_netcdf("in.nc")
    arguments, options = ("in.nc", "out.h5", "gaussian:4"), {"exact": True, "models": ()}
    with pytest.raises(dofield.DofieldError, match="Transpose one"):
        dofield.les_file(*arguments, terms={"t": lambda flow: flow["c"] * flow["T"]}, **options)
    dofield.les_file(
        *arguments, terms={"t": lambda flow: flow["y"] * flow.bar(flow["c"])}, **options
    )
    assert_close(load("out.h5", "t"), y * bar(c))


@pytest.mark.parametrize(
    "text",
    [
        'def f(flow): return flow.wider(2).unbar(flow["T"])',
        "import functools\n@functools.cache\ndef table(): return 2\n"
        'def f(flow): return flow.apply(lambda a: a * table(), flow["T"])',
        'def g(a): return a * g.k\ng.k = 2\ndef f(flow): return flow.apply(g, flow["T"])',
        "class Net:\n    def __call__(self, a): return 2 * a\n"
        'def f(flow): return flow.apply(Net(), flow["T"])',
    ],
)
def test_skip_existing_looks_into_what_a_formula_uses(cli, fields, text):
    command = f"{LES} --models none --term mine.py:f --skip-existing"
    Path("mine.py").write_text(text)
    cli(command)
    assert "already done" in cli(command).out
    assert "not the result" in cli(f"{command} --output-dtype float32", fails=True).err
    Path("mine.py").write_text(text.replace("2", "3"))
    assert "not the result" in cli(command, fails=True).err


@pytest.mark.parametrize(
    ("body", "flag", "words"),
    [
        ("return flow.bar(T)", "--term", 'line 3, in "return flow.bar(T)". NameError'),
        ('return flow["Temp"]', "--term", 'line 3, in "return flow["Temp"]"'),
        ("return np.sort(flow.u[0])", "--term", "flow.apply"),
        ("return flow.u[2]", "--models", "line 3"),
        ("return flow.apply(lambda a: a.tolist().T, flow.u[0])", "--term", "AttributeError"),
        ("flow.bar(flow.u[0])", "--term", 'line 2, in "def f(flow):". The formula gives nothing'),
        ("return flow.u[0]", "--models", "does not return a mapping"),
        ('return {"enrgy": flow.u[0]}', "--models", "Did you mean 'energy'"),
        ("return flow.u[0] +", "--term", "line 3"),
    ],
)
def test_a_mistake_is_reported_before_any_work(cli, fields, monkeypatch, body, flag, words):
    Path("bad.py").write_text(f"import numpy as np\ndef f(flow):\n    {body}\n")
    monkeypatch.delattr(Runner, "run")
    for command in LES, STUDY:
        error = cli(f"{command} {flag} bad.py:f", fails=True).err
        assert "bad.py" in error and words in error
    assert sorted(os.listdir()) == ["bad.py", "in.h5", "mine.py"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--term mine.py:rat", "Did you mean 'rate'"),
        ("--term mine.py", "FILE.py:NAME"),
        ("--term absent.py:rate", "Cannot read absent.py"),
        ("--models mine.py:laminar", "Unknown term 'rate'"),
        ("--pdf energy_flx", "Did you mean 'energy_flux'"),
        ("--condition energyflux", "Did you mean 'energy_flux'"),
        ("--bounds 0,1 --bounds T=0,1", "with a name and without"),
    ],
)
def test_refusals(cli, fields, flags, words):
    assert words in cli(f"{STUDY} {flags}", fails=True).err


@pytest.mark.parametrize("name", ["stress", "energy", "models", "x", "a/b", "<lambda>"])
def test_a_name_that_another_result_has_is_refused(tmp_path, name):
    with pytest.raises(dofield.DofieldError, match="another name"):
        plain_flow().les_file(tmp_path, terms={name: lambda flow: flow["T"]})


@pytest.mark.parametrize("term", ["rate", "heated"])
def test_skip_existing_notices_a_changed_formula(cli, fields, term):
    command = f"{LES} --models none --term mine.py:{term} --skip-existing"
    cli(command)
    Path("mine.py").write_text(f"# Only a comment is new.\n{MINE}")
    assert "already done" in cli(command).out
    Path("mine.py").write_text(MINE.replace("8.0", "9.0"))
    assert "is not the result of this job" in cli(command, fails=True).err


def test_a_term_is_profiled_conditioned_and_plotted(cli, fields):
    flags = "--term mine.py:rate --models mine.py:laminar --profile 1 --condition rate --bins 7"
    cli(f"{STUDY} {flags} --pdf rate --plot study.svg")
    rows, exact = table(), bar(source(fields["rho"], fields["Y"], fields["T"]))
    assert_close(values_of(rows, "rate", "exact", "mean", "y"), exact.mean(axis=0))
    widths = values_of(rows, "rate", "exact", "bin_width", "rate")
    edges = exact.min() - 1e-12 + np.r_[0, np.cumsum(widths)]
    energy = sum(
        bar(fields["rho"] * u * u) - bar(fields["rho"] * u) ** 2 / bar(fields["rho"])
        for u in (fields["u"], fields["v"])
    )
    expected = scipy.stats.binned_statistic(exact.ravel(), energy.ravel() / 2, bins=edges)[0]
    assert_close(values_of(rows, "energy", "exact", "mean", "rate"), expected)
    assert "PDF of rate" in Path("study.svg").read_text("utf-8")


def test_pdfs_are_pooled_over_snapshots_and_resolve_heavy_tails(here, rng):
    def heavy(flow):
        return flow["c"]

    def doubled(flow):
        return {"heavy": 2 * flow["c"]}

    samples = [1e3 + scale * rng.standard_t(2.5, (200, 200)) for scale in (1, 3)]
    for index, values in enumerate(samples):
        save(f"{index}.h5", c=values)
    options = {"filters": "tophat", "widths": 1, "terms": [heavy], "models": [doubled], "bins": 30}
    rows = dofield.study_files(["0.h5", "1.h5"], pdf="heavy", axes=[0, 1], **options)
    everything = np.ravel(samples)
    for model, values in ("exact", everything), ("doubled", 2 * everything):
        pdf, widths = (values_of(rows, "heavy", model, s, "heavy") for s in ("pdf", "bin_width"))
        at = np.array([r["at"] for r in rows if (r["model"], r["statistic"]) == (model, "pdf")])
        edges = np.r_[at - widths / 2, at[-1] + widths[-1] / 2]
        assert_close(pdf, np.histogram(values, edges)[0] / values.size / widths, 1e-9)
        assert pdf @ widths == pytest.approx(1)
        shape = [values_of(rows, "heavy", model, name)[0] for name in ("skewness", "flatness")]
        expected = scipy.stats.skew(values), scipy.stats.kurtosis(values, fisher=False)
        assert shape == pytest.approx(expected, 1e-5)
    widths = values_of(rows, "heavy", "exact", "bin_width", "heavy")
    assert widths.size == 30 and widths.min() < everything.std() / 4 < np.ptp(everything) / 200


@pytest.mark.parametrize("memory", ["400K", "2M"])
def test_scratch_that_is_mapped_gives_the_same(tmp_path, monkeypatch, memory):
    monkeypatch.setattr("dofield.io.formats._binary._LEAST_MAPPED", 1)
    monkeypatch.setattr("dofield.io.formats._binary._MOST_MAPPED", 20_000)
    plain = plain_flow((41, 23, 25))
    plain.les_file(tmp_path, models="deconvolution", memory=memory)
    restored = plain.filtered().restored()
    found = load(tmp_path / "out.h5", "models/deconvolution/stress/xz")
    assert_close(found, restored.tau(restored.u[0], restored.u[2]))
