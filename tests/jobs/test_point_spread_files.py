import numpy as np
import pytest
import tifffile

from dofield import DofieldError
from dofield.jobs.planning._point_spread import is_point_spread, read_point_spread

ROWS, COLUMNS = np.array([1, 2, 1]) / 4, np.array([1, 4, 6, 4, 1]) / 16
SPREAD = 640 * np.outer(ROWS, COLUMNS)
WRITERS = {
    "psf.npy": np.save,
    "psf.tif": lambda name, values: tifffile.imwrite(name, values.astype("u2")),
    "psf.txt": lambda name, values: np.savetxt(name, values, header="measured"),
    "psf.csv": lambda name, values: np.savetxt(name, values, delimiter=","),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("margins", [0, ((3, 2), (0, 7))])
def test_each_format_gives_the_factors_about_their_centre(here, name, margins):
    WRITERS[name](name, np.pad(SPREAD, margins))
    assert is_point_spread(name)
    rows, columns = read_point_spread(name)
    np.testing.assert_allclose(rows.weights, ROWS)
    np.testing.assert_allclose(columns.weights, COLUMNS)


@pytest.mark.parametrize(
    "text", ["0,1\n1,0.5\n3,0\n", "0,5;1,0\n1,5;0,5\n", "#Forward filter\n2\n0.5\n0.25\n", ""]
)
def test_tables_and_coefficients_are_not_taken_for_one(here, text):
    (here / "filter.txt").write_text(text)
    assert not is_point_spread("filter.txt")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        # The responses differ by 0.2 sin(kh), and by 16/25 at the corner of the spectrum.
        ([[0.15, 0.5, 0.35]], r"not symmetric.* 20\.0 %, and 2 %"),
        ([[0, 1, 0], [1, 1, 1], [0, 1, 0]], r"not separable.* 64\.0 %"),
        ([[1, -2, 1]], "positive sum"),
        ([[1, np.nan, 1]], "not finite"),
    ],
)
def test_a_refusal_says_how_far_off_it_is(here, values, words):
    np.save("psf.npy", np.array(values, float))
    with pytest.raises(DofieldError, match=words):
        read_point_spread("psf.npy")


def test_a_microscopes_is_refused(real):
    with pytest.raises(DofieldError, match="has a background of"):
        read_point_spread(real / "psf_stack_u16.tif")
