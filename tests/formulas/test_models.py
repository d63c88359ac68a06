"""Vreman's, WALE and the mixed model, each beside a plain script of its equation."""

import numpy as np
import pytest
from plain import plain_flow
from reference import assert_close, datasets

WIDTH = np.sqrt(12)  # Of the binomial filter of five points.
EYE = np.eye(3)[:, :, None, None, None]


def product(a, b):
    return np.einsum("ij...,ij...->...", a, b)


def without_trace(a):
    return a - EYE * np.trace(a) / 3


def symmetric(a):
    return (a + a.swapaxes(0, 1)) / 2


def vreman(slopes):
    b = WIDTH**2 * np.einsum("im...,jm...->ij...", slopes, slopes)
    invariant = (np.trace(b) ** 2 - product(b, b)) / 2
    return 2.5 * 0.17**2 * np.sqrt(invariant / product(slopes, slopes))


def wale(slopes):
    q = without_trace(symmetric(np.einsum("ik...,kj...->ij...", slopes, slopes)))
    ss, qq = product(symmetric(slopes), symmetric(slopes)), product(q, q)
    return (0.5 * WIDTH) ** 2 * qq**1.5 / (ss**2.5 + qq**1.25)


def smagorinsky(slopes):
    return (0.17 * WIDTH) ** 2 * np.sqrt(2 * product(symmetric(slopes), symmetric(slopes)))


@pytest.mark.parametrize("has_density", [False, True])
@pytest.mark.parametrize(
    ("name", "viscosity"), [("vreman", vreman), ("wale", wale), ("mixed", smagorinsky)]
)
def test_against_numpy(tmp_path, name, viscosity, has_density):
    plain = plain_flow((12, 13, 14), has_density)
    seen = plain.filtered()
    slopes = np.array([[seen.d(component, k) for k in range(3)] for component in seen.u])
    model = -2 * seen.rho * viscosity(slopes) * without_trace(symmetric(slopes))
    exact = np.array([[plain.tau(a, b) for b in plain.u] for a in plain.u])
    if name == "mixed":
        model += np.array([[seen.tau(a, b) for b in seen.u] for a in seen.u])
    else:
        exact = without_trace(exact)
    scores = plain.les_file(tmp_path, models=name)[name]
    found = datasets(tmp_path / "out.h5")
    for i, j in zip(*np.triu_indices(3), strict=True):
        term = f"stress/{'xyz'[i]}{'xyz'[j]}"
        assert_close(found[f"models/{name}/{term}"], model[i, j], 1e-9)
        correlation = np.corrcoef(model[i, j].ravel(), exact[i, j].ravel())[0, 1]
        assert scores[term].correlation == pytest.approx(correlation)
    assert_close(found[f"models/{name}/energy_flux"], -product(model, slopes), 1e-9)
    assert ("energy" in scores) == (name == "mixed")


@pytest.mark.parametrize("name", ["vreman", "wale"])
def test_they_vanish_in_a_pure_shear_and_at_rest(tmp_path, name):
    plain = plain_flow((8, 16, 8), False)
    shear = np.broadcast_to(np.sin(np.pi * np.arange(16) / 8)[:, None], (8, 16, 8))
    for u in shear, 0 * shear:
        plain.u = [u, 0 * u, 0 * u]
        plain.les_file(tmp_path, models=name)
        assert np.abs(datasets(tmp_path / "out.h5")[f"models/{name}/stress/xy"]).max() < 1e-12
