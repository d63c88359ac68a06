"""An option is declared once, and gives a keyword, a flag and their help."""

import math
import shutil
from typing import Annotated, Required, TypedDict

import pytest
from reference import ROOT, assert_close, correlate, load

import dofield
from dofield.cli._arguments import flags_of
from dofield.cli._parser import parse
from dofield.options import Option, documenting, options_of, with_defaults

SAMPLE = ROOT / "data" / "turbulence.h5"


class Shared(TypedDict, total=False):
    tile_size: Annotated[int, Option("The side of a tile.", default=8, value="N", parse=int)]


class Declared(Shared, total=False):
    name: Required[Annotated[str, Option("What to call it.", value="NAME")]]
    hook: Annotated[object, Option("Only Python can give this.", flags=())]


def test_a_declaration_gives_defaults_flags_and_a_docstring():
    assert with_defaults({"name": "a"}, Declared) == {"tile_size": 8, "name": "a", "hook": None}
    spellings = [list(flag.spellings) for flag in flags_of(options_of(Declared))]
    assert spellings == [["--tile-size"], ["--name"]]

    @documenting(Declared)
    def job(**options):
        """Do it."""

    assert job.__doc__.splitlines() == [
        "Do it.",
        "",
        "Keyword Args:",
        "    tile_size: The side of a tile. Default: 8.",
        "    name: What to call it. Required.",
        "    hook: Only Python can give this.",
    ]


def test_a_misspelt_or_missing_keyword_is_refused_before_any_work(here):
    with pytest.raises(dofield.DofieldError, match="Did you mean 'boundary'"):
        dofield.filter_file(SAMPLE, "out.h5", "gaussian:4", boundry="mirror")
    with pytest.raises(TypeError, match="'widths' is required"):
        dofield.study_files(SAMPLE, "out.csv", filters="gaussian")
    assert not list(here.iterdir())


def test_only_the_flags_that_are_given_become_keywords():
    line = "filter a b --filter gaussian:4 --dataset u --dataset v --stride 2,4,2 --mask-nan"
    _, keywords = parse(line.split())
    assert keywords == {
        "inputs": ["a"],
        "output": "b",
        "filter": ["gaussian:4"],
        "datasets": ["u", "v"],
        "stride": [2, 4, 2],
        "mask_nan": True,
    }


def test_a_value_that_cannot_be_read_is_named_with_the_form_that_can(cli):
    error = cli("filter a b --filter gaussian:4 --stride two", fails=True).err
    assert error.splitlines() == [
        "dofield: --stride cannot be 'two'.",
        "Write --stride N[,N…], where N is a whole number.",
    ]


def test_values_and_names_may_start_with_a_minus(cli, gauss):
    shutil.copy(SAMPLE, "-1.h5")
    cli("filter -1.h5 -2.h5 --filter gaussian:4 --dataset u --axes -2,-1")
    assert_close(load("-2.h5", "u"), correlate(load(SAMPLE, "u"), gauss, (1, 2)), 1e-6)


@pytest.mark.parametrize(("text", "bounds"), [("-.1,.1", [-0.1, 0.1]), ("-inf,0", [-math.inf, 0])])
def test_any_negative_number_is_a_value(text, bounds):
    assert parse(["reconstruct", "a", "b", "--bounds", text])[1]["bounds"] == bounds
