"""`dofield info` shows the grid that the jobs take, with the doubts that they warn of."""

import numpy as np
from flows import on_lower_faces, save_with_scales, smooth, solenoidal
from reference import save


def doubts_in(text):
    return [line.removeprefix("doubt: ") for line in text.splitlines() if line.startswith("doubt")]


def test_the_velocity_is_laid_out_as_les_has_it(cli):
    u, v = on_lower_faces((24, 20))
    save("in.h5", u=np.pad(u, [(0, 1), (0, 0)], "wrap").T, v=np.pad(v, [(0, 0), (0, 1)], "wrap").T)
    shown = cli("info in.h5 --spacing 2")
    assert shown.err == "" and doubts_in(shown.out) == []
    assert "length 25, space, spacing unknown, all faces" in shown.out
    layout = shown.out.partition("velocity u,v\n")[2]
    assert "x along axis 1, spacing 2; y along axis 0, spacing 2" in layout
    assert layout in cli("les in.h5 out.h5 --filter gaussian:4 --velocity u,v --spacing 2").out


def test_its_doubts_are_the_warnings_of_filter_and_flags_settle_them(cli):
    save("in.h5", c=np.pad(smooth((24, 20), 0), 1, "wrap"))
    (doubt,) = doubts_in(cli("info in.h5").out)
    assert "Pass --ghost 1" in doubt
    assert doubt in " ".join(cli("filter in.h5 out.h5 --filter gaussian:4").err.split())
    settled = cli("info in.h5 --ghost 1").out
    assert "grid of c: axes 0, 1; periodic; ghost 1,1" in settled and doubts_in(settled) == []


def test_names_that_the_divergence_contradicts_are_a_doubt(cli):
    lines = {name: np.arange(16.0) for name in "zyx"}
    save_with_scales("in.h5", lines, **dict(zip("uvw", solenoidal((16,) * 3), strict=True)))
    shown = cli("info in.h5").out
    assert "x along axis 0 (z)" in shown and "--directions 0,1,2" in doubts_in(shown)[0]
    assert doubts_in(cli("info in.h5 --directions 0,1,2").out) == []


def test_a_refusal_is_shown_with_its_remedy(cli, rng):
    save("in.h5", c=rng.normal(size=(8, 9, 10, 11)))
    assert "grid of c: refused. Cannot tell which axes" in cli("info in.h5").out
    assert "grid of c: axes 2, 3; periodic" in cli("info in.h5 --axes 2,3").out
