"""The search stops most solvers early, and must still find the width that full solutions give."""

import logging
import math
import os
import re
import threading
import time

import numpy as np
import pytest
import threadpoolctl
from hypothesis import given, settings, strategies as st
from reference import python

import dofield
from dofield.design import _progress, _solver, _verdict

REQUESTS = st.tuples(
    st.sampled_from([dofield.Gaussian(9), dofield.Helmholtz(2), dofield.Butterworth(4, 1.0)]),
    st.sampled_from(["squared", "absolute", "max"]),
    st.sampled_from([{}, {"monotone": "decreasing"}, {"enforce": "samples"}]),
    st.floats(1e-3, 3e-2),
)


def assert_shortest(target, tol, **options):
    """Against designs of a fixed width, which are always solved in full."""
    found = dofield.design_forward(target, tol=tol, **options)
    assert found == dofield.design_forward(target, half_width=found.half_width, **options)
    shorter = dofield.design_forward(target, half_width=found.half_width - 1, **options)
    assert found.error <= tol < shorter.error


@settings(max_examples=25)
@given(REQUESTS)
def test_the_width_is_the_shortest(request):
    target, metric, options, tol = request
    assert_shortest(target, tol**2 if metric == "squared" else tol, metric=metric, **options)


def test_wrong_guesses_do_not_change_the_width(monkeypatch):
    after = _verdict.Verdict.after

    def hasty(self, bound):
        self.is_reached = after(self, bound) or self.guessing
        return self.is_reached

    monkeypatch.setattr(_verdict.Verdict, "after", hasty)
    assert_shortest(dofield.Sharp(math.pi / 4), 5e-3, monotone="decreasing")


def test_a_hard_monotone_design_has_the_width_of_release_0_2():
    stencil = dofield.design_forward(dofield.Sharp(math.pi / 4), monotone="decreasing", tol=1e-3)
    assert stencil.half_width == 189


def test_a_refusal_does_not_call_a_lower_bound_an_error_that_was_reached(monkeypatch):
    monkeypatch.setattr(_solver.Problem, "longest_to_try", lambda *_: 12)
    target = dofield.Butterworth(16, math.pi / 8)
    with pytest.raises(dofield.InfeasibleDesign) as refusal:
        dofield.design_forward(target, metric="absolute", tol=1e-6)
    assert str(refusal.value).startswith("tol=1e-06 is out of reach")
    least = float(re.search(r"at least (\S+) at half-width 12", str(refusal.value))[1])
    full = dofield.design_forward(target, metric="absolute", half_width=12)
    assert 0.9 * full.error < least <= full.error


@pytest.mark.parametrize(("quiet_seconds", "shows"), [(0.0, True), (1e6, False)])
def test_only_a_slow_search_shows_progress(monkeypatch, caplog, quiet_seconds, shows):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", quiet_seconds)
    threads = threading.active_count()

    def slow_target(kh):
        time.sleep(0.02)
        return dofield.Gaussian(4)(kh)

    dofield.design_forward(slow_target)
    told = ("dofield.designing", logging.WARNING) in [entry[:2] for entry in caplog.record_tuples]
    assert told == shows == ("trying half-width 4; 3 is too short" in caplog.text)
    assert threading.active_count() <= threads


def blas_threads():
    pools = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


def test_blas_is_limited_only_while_designs_run(gauss):
    during = set()

    def target(kh):
        if kh.size == 512:  # The solver's own samples.
            during.update(blas_threads())
        return np.exp(-(kh**2))

    code = """import dofield, threadpoolctl, scipy.linalg
from concurrent.futures import ThreadPoolExecutor
def counts():
    return sorted(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
before = counts()
with ThreadPoolExecutor(4) as pool:
    list(pool.map(dofield.design_forward, map(dofield.Gaussian, range(4, 24))))
print(counts() == before)"""
    assert python(code, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}).split() == ["True"]
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_threads()
        dofield.design_forward(target)
        assert during <= {1} and blas_threads() == before
