"""Products whose halos do not fit go through scratch a band of planes at a time."""

import numpy as np
import pytest
from reference import assert_close, gaussian, load, save, spectral

import dofield
from dofield.jobs.runner._scratch import Scratch

SHAPE = 150, 24, 32


@pytest.mark.parametrize("boundary", ["periodic", "reflect"])
@pytest.mark.parametrize(("width", "stride"), [(4, 1), (8, 1), (8, 2)])
def test_bands_need_less_scratch_than_whole_products(
    here, rng, monkeypatch, boundary, width, stride
):
    """The Gaussian of 4 cells takes whole lines, and that of 8 a stencil."""
    sizes, files_for = [], Scratch._files_for

    def noted(scratch, count, size):
        sizes.append(size)
        return files_for(scratch, count, size)

    monkeypatch.setattr(Scratch, "_files_for", noted)
    u, v, w = rng.standard_normal((3, *SHAPE))
    save("in.h5", u=u, v=v, w=w)
    flow = {"velocity": list("uvw"), "directions": [0, 1, 2], "spacing": 1, "boundary": boundary}
    options = {"exact": True, "models": (), "memory": "400K", "stride": stride}
    dofield.les_file("in.h5", "out.h5", f"gaussian:{width}", **flow, **options)

    def bar(field):
        return spectral(field, gaussian(width), boundary=boundary)

    stress = bar(u * v) - bar(u) * bar(v)
    assert_close(load("out.h5", "stress/xy"), stress[::stride, ::stride, ::stride], 1e-12)
    assert sizes[-1] <= u.nbytes / stride / 2.9


def test_spare_files_are_matched_by_size(here):
    scratch, wide = Scratch(here / "out.h5", 0), np.dtype(np.float64)
    (large,), (small,) = scratch.new(1, (100,), wide, False), scratch.new(1, (10,), wide, False)
    for shape, expected in ((90,), large), ((8,), small), ((200,), large):
        scratch.clear()
        assert scratch.new(1, shape, wide, False)[0].path == expected.path


def test_a_length_that_leaves_one_plane_over_is_cut_evenly(here, rng):
    """A band of one plane would be nearly all halo, however large its block."""
    save("in.h5", **dict(zip("uvw", rng.standard_normal((3, 33, 64, 64)), strict=True)))
    flow = {"velocity": list("uvw"), "directions": [0, 1, 2], "spacing": 1}
    flow["boundary"] = ["wall", "periodic", "periodic"]
    for name, memory in ("small.h5", "3M"), ("large.h5", "1G"):
        dofield.les_file("in.h5", name, "tophat:4", memory=memory, **flow)
    for term in "energy_flux", "models/deconvolution/stress/xy":
        assert_close(load("small.h5", term), load("large.h5", term), 1e-11)
