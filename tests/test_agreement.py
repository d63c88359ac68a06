"""One request gives the same numbers, or the same refusal, whatever holds its fields."""

import numpy as np
from hypothesis import given, settings, strategies as st
from promises import RECORDED_CASES
from random_cases import REFUSED, ROUTES, Case, results
from reference import assert_close


@settings(max_examples=50)
@given(st.integers(RECORDED_CASES, 10**6).map(Case.drawn))
def test_arrays_labelled_arrays_dask_and_files_agree(tmp_path_factory, case):
    folder = tmp_path_factory.mktemp("agreement")
    expected, *others = (results(case, route, folder) for route in ROUTES)
    for found in others:
        assert (found == REFUSED) == (expected == REFUSED)
        if found == REFUSED:
            continue
        assert found.keys() == expected.keys()
        for name, values in found.items():
            assert values.dtype == expected[name].dtype == np.dtype(case.dtype)
            assert_close(values, expected[name], 1e-10 if case.dtype == "float64" else 1e-4)
