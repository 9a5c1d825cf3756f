import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tvecm_bayes.core.compiled import vector_exp, vector_log


@given(st.floats(1e-300, 1e300))
def test_logarithm(x):
    assert vector_log(x) == pytest.approx(np.log(x), rel=1e-14, abs=1e-15)


@given(st.floats(-700, 700))
def test_exponential(x):
    assert vector_exp(x) == pytest.approx(np.exp(x), rel=1e-12, abs=0)
