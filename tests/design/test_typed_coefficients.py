"""Coefficients, tables and labels as people and spreadsheets write them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

import dofield
from dofield import DofieldWarning, Stencil, load_design
from dofield.design import design_from
from dofield.plots._responses import new_figure


@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=9))
def test_all_the_weights_make_a_stencil(half):
    weights = half[:0:-1] + half
    assert Stencil.from_weights(weights).weights.tolist() == weights


@pytest.mark.parametrize(
    ("weights", "words"), [([0.5, 0.5], "odd"), ([1, 2, 3], "symmetric"), ([np.nan], "NaN")]
)
def test_weights_that_make_none(weights, words):
    with pytest.raises(ValueError, match=words):
        Stencil.from_weights(weights)


@pytest.mark.parametrize("weights", [[0.25, 0.5, 0.25], [1 / 3] * 3, [1, 2, 1], [1, -2, 1]])
def test_whole_weights_given_as_coefficients_are_a_warning(weights):
    with pytest.warns(DofieldWarning, match="from_weights"):
        stencil = Stencil(weights)
    assert stencil.half_width == 2


def test_a_flat_half_is_no_warning():
    assert Stencil([0.2] * 3).weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "text",
    [
        "#Forward filter\n3\n0.25\n0.5\n0.25\n",
        "#Forward filter\n-1 0.25\n0 0.5\n1 0.25\n",
        "#Forward filter\n0.5\n0.25\n",
        "! PYDOF\n#Forward filter\n! Stencil size=3\n0 5.0e-01\n1 2.5e-01\n!----",
        "#Forward filter\n2\n0,5\n0,25\n",
        "#Forward filter;\n2;\n0;5,0E-01\n1;0,25\n",
        "#Forward filter\n2,\n0,0.5\n1,0.25\n",
        "# from numpy.savetxt\n2.5e-01\n5.0e-01\n2.5e-01\n",
        "0.25, 0.5, 0.25",
        "#Forward filter\n2\n0,5E-1\n1,25E-2\n",
        "```text\n#Forward filter\n2\n\uff10\uff0e\uff15\n0.25\n```\n",
        "0.5\n0.25\n",
    ],
)
def test_one_stencil_written_many_ways(here, text):
    Path("c.txt").write_text(text, "utf-8")
    assert design_from("c.txt").forward.weights.tolist() == [0.25, 0.5, 0.25]


def test_an_export_is_never_taken_for_whole_weights(here):
    stencil = Stencil.from_weights([0.25, 0.5, 0.25, 0.5, 0.25])
    Path("c.txt").write_text(dofield.export_design(stencil))
    assert load_design("c.txt").forward == stencil


def test_a_file_without_a_count_may_be_cut_short(here):
    Path("c.txt").write_text("#Forward filter\n0.4\n0.2\n")
    with pytest.warns(DofieldWarning, match="sum to 0.8"):
        load_design("c.txt")
    Path("c.txt").write_text("1.0\n0.5\n0.0\n")  # Responses, perhaps.
    with pytest.raises(ValueError, match="kh beside responses"):
        design_from("c.txt")


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#NV", "#¡VALOR!", '"#NAME?"'])
@pytest.mark.parametrize(
    "text",
    [
        "0,1\n{},0.5\n3.1416,0",
        "kh,response\n{0},{0}\n0,1\n3.1416,0",
        "#Forward filter\n{}\n0.25\n0.125",
    ],
)
def test_a_spreadsheets_error_is_no_comment(cli, text, cell):
    Path("t.csv").write_text(text.format(cell), "utf-8")
    assert "line 2" in cli("design t.csv", fails=True).err


def test_whole_numbers_in_quotes_or_with_a_point(here):
    Path("s.toml").write_text('[forward]\ntarget = "gaussian:4"\nhalf_width = "3"\nmoments = 2.0')
    expected = dofield.design_forward(dofield.Gaussian(4), half_width=3, moments=2)
    assert design_from("s.toml").forward == expected


def test_comments_and_unused_columns_stay_harmless(here):
    Path("t.csv").write_text("#NOTE measured\nold,kh,response\n1,0,1\n#N/A,1,0.5\n0,pi,0 #Nyquist")
    assert design_from("t.csv", {"half_width": 1}).forward.record["target"]["kh"] == [0, 1, np.pi]


@pytest.mark.parametrize("name", ["a\n3\n#Inverse filter\r1", "$Y_O_2$", "*/ x\\", "\0\u2028"])
def test_a_label_stays_text(here, name):
    def target(kh):
        return np.cos(kh / 2) ** 2

    target.__name__ = name
    stencil = dofield.design_forward(target, half_width=1)
    dofield.save_design("d.h5", stencil)
    Path("c.txt").write_text(dofield.export_design(load_design("d.h5")), "utf-8")
    assert load_design("c.txt") == dofield.Design(stencil)
    plain = dofield.export_design(Stencil(stencil.coefficients), "c")
    code = dofield.export_design(stencil, "c")
    assert (code.count("\n"), code.count("*/")) == (plain.count("\n"), plain.count("*/"))


def test_figures_take_no_name_for_tex(here):
    figure = new_figure(3, 2)
    panel = figure.subplots()
    panel.semilogy([1, 100], label="$Y_O_2$")
    panel.set(title="$a^b^c$", xticks=[0], xticklabels=["$x_1_2$"])
    panel.legend()
    figure.savefig("f.png")
    assert panel.get_title() == "$a^b^c$" and not panel.title.get_parse_math()
    assert all(label.get_parse_math() for label in panel.get_yticklabels())
