"""The promises to users: documented examples, the public interface, and stored files."""

import inspect
import re
import shutil
from pathlib import Path

import make_reference
import numpy as np
import promises
import pytest
from reference import ROOT, assert_close, correlate, load
from shell import commands

import dofield

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# An example, and what it prints if a block of text follows it at once.
BLOCK = re.compile(
    r"^```(python|sh|toml)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE
)
FENCED = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)
FIXTURES = ROOT / "tests" / "fixtures" / "version1"
SIGNATURES = {
    "design_forward": "target * half_width=None tol=1e-06 metric='squared' "
    "weight=None smoothing=0.0 samples=512 enforce='everywhere'",
    "design_inverse": "forward order * half_width=None tol=1e-05 relaxation=1.0 "
    "basis='discrete' max_gain=None",
    "filter_field": "field stencil * axes=None boundary='periodic' out=None mask=None threads=None",
    "reconstruct": "filtered forward * order='auto' noise=None axes=None out=None",
    "van_cittert": "filtered forward order * relaxation=1.0 split=True",
    "favre_filter": "field density stencil *",
    "subgrid_stress": "velocity stencil * density=None",
    "save_design": "path forward inverse=None *",
}


def anchors(page):
    """As GitHub and the site make them from the headings."""
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text("utf-8")), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def page_name(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))],
    ids=page_name,
)
def test_examples_run(cli, page, capsys, monkeypatch):
    shutil.copytree(ROOT / "data", "data")
    monkeypatch.syspath_prepend(Path.cwd())
    names = {}
    for language, code, shown in BLOCK.findall(page.read_text("utf-8")):
        if module := re.match(r"\s*# (\w+\.py)\n", code):
            Path(module[1]).write_text(code, "utf-8")
        elif language == "python":
            capsys.readouterr()
            exec(code, names)
            assert not shown or capsys.readouterr().out == shown
        elif language == "toml":
            Path("example.toml").write_text(code, "utf-8")
            assert "holds everywhere" in cli("design example.toml").out
        else:
            for arguments in commands(code):
                assert not cli("", *arguments).err


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text("utf-8")
    assert "-->\n<!-- end" not in text
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", text))
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.is_file()
        assert not anchor or anchor in anchors(target)


def test_the_documented_scores_are_current(cli):
    printed = cli(
        "les --filter gaussian:4 --velocity u,v,w", ROOT / "data" / "turbulence.h5", "les.h5"
    ).out
    tables = [
        re.findall(r"^(?:stress/|energy)\w*((?: +[\d.]+){6})$", text, re.MULTILINE)
        for text in (printed, (ROOT / "docs" / "les.md").read_text("utf-8"))
    ]
    assert len(tables[0]) == 8
    np.testing.assert_allclose(*map(np.loadtxt, tables), atol=2e-4)


@pytest.mark.parametrize("name", dofield.__all__)
def test_a_docstring_describes_only_arguments_that_exist(name):
    thing = getattr(dofield, name)
    sections = re.findall(r"Args:\n((?: {4}.*\n?)+)", inspect.getdoc(thing))
    entries = re.findall(r"^ {4}(\w+(?:, \w+)*): ", "".join(sections), re.MULTILINE)
    if described := {word for entry in entries for word in entry.split(", ")}:
        assert described <= {word.partition("=")[0] for word in promises.names()[name]["named"]}


def test_help_shows_types_by_their_names():
    assert "filtered: 'AnyField'" in str(inspect.signature(dofield.reconstruct))
    assert (Path(dofield.__file__).parent / "py.typed").is_file()


@pytest.fixture(scope="module")
def entries():
    """The generated reference, by heading."""
    parts = re.split(r"^## (.*)", "".join(make_reference.pages().values()), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def test_every_public_name_and_keyword_is_in_the_reference(entries):
    for name in dofield.__all__:
        thing = getattr(dofield, name)
        assert " ".join(thing.__doc__.split()[:2]) in re.sub(r"[\\\[]|\]\(.*?\)", "", entries[name])
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            call = FENCED.search(entries[name])[0]
            assert set(inspect.signature(thing).parameters) <= set(re.findall(r"\w+", call)), name
    for job in "filter_file", "reconstruct_file", "les_file", "study_files":
        assert re.search(r"^- `memory`: The memory budget.* Default: '1G'", entries[job], re.M)
    assert "### Stencil.from_weights" in entries["Stencil"]


def test_every_flag_is_in_the_reference(cli, entries):
    names = re.findall(r"^ {4}([a-z]+)", cli("--help").out, re.MULTILINE)
    assert {"filter", "study", "demo"} <= set(names)
    for name in names:
        usage = cli(name, "--help").out.partition("\n\n")[0]
        rows = " ".join(re.findall(r"^- `(.*?)`", entries[f"dofield {name}"], re.MULTILINE))
        flags = [set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", text)) for text in (usage, rows)]
        assert flags[0] - {"-h"} <= flags[1], name


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures_are_as_promised(name):
    words = {
        parameter.name
        + (
            "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        ): parameter.kind
        for parameter in inspect.signature(getattr(dofield, name)).parameters.values()
    }
    positional, keywords = (part.split() for part in SIGNATURES[name].split("*"))
    assert [
        word for word, kind in words.items() if kind == inspect.Parameter.POSITIONAL_OR_KEYWORD
    ] == positional
    assert set(keywords) <= set(words)


@pytest.mark.parametrize("name", ["design.h5", "design.txt"])
def test_version_1_designs_open(name):
    design = dofield.load_design(FIXTURES / name)
    assert design.forward.coefficients == pytest.approx(
        [0.34540689, 0.23756223, 0.07701762, 0.0119056, 0.00081111], abs=1e-8
    )
    assert design.inverse.half_width == 7
    if name.endswith("h5"):
        assert design.forward.record["target"] == {"type": "gaussian", "width": 4}
        assert (design.inverse.record["order"], design.inverse.record["options"]["tol"]) == (
            50,
            1e-5,
        )


@pytest.mark.parametrize(
    "suffix", ["h5", "nc", "mat", "npy", "npz", "raw", "zarr", "png", "jpg", "tif"]
)
def test_version_1_filtered_files_reconstruct(cli, gauss, suffix):
    """Each holds one synthetic picture, filtered at width 4 with mirror and periodic boundaries."""
    cli("reconstruct --order 1 --dtype float64", FIXTURES / f"filtered.{suffix}", "back.npy")
    y, x = np.mgrid[:12, :16]
    expected = 128 + 90 * np.cos(y * np.pi * 4 / 11) * np.cos(x * np.pi / 4)
    for stencil in gauss, dofield.design_inverse(gauss, 1):
        expected = correlate(expected, stencil, None, ["mirror", "periodic"])
    assert_close(np.load("back.npy"), expected, 0.025 if suffix in ("png", "jpg") else 1e-6)


def test_the_demo(cli):
    assert "van Cittert, split" in cli("demo").out
    original, filtered, restored = (
        load(f"dofield-demo/{name}.h5") for name in ("turbulence", "filtered", "reconstructed")
    )
    assert np.std(restored - original) < np.std(filtered - original) / 10
    assert Path("dofield-demo/demo.png").stat().st_size > 10_000
    cli("demo")
    Path("filtered.h5").write_text("mine")
    assert "--overwrite" in cli("demo .", fails=True).err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("filtre a b", "Did you mean 'filter'"),
        ("filter a b --filter gaussian:4 --boundry mirror", "Did you mean --boundary"),
        ("filter a b", "--filter"),
        ("filter a b --filter gaussian:4", "does not exist"),
        ("filter a b --filter gaussian:4 --memory lots", "512M"),
        ("filter a b --filter lowpass:1", "--transition"),
        ("design gaussian:4 --plot a.xyz", ".png"),
        ("export gaussian:4 --format fortan", "Did you mean 'fortran'"),
    ],
)
def test_refusals(cli, line, words):
    result = cli(line, fails=True)
    assert words in result.err and not result.out
