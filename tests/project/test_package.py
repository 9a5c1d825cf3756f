import subprocess
import sys

import pytest

import tvecm_bayes as tb


def test_importing_loads_nothing_heavy():
    code = "import sys, tvecm_bayes, tvecm_bayes.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pymc", "arviz", "numba", "statsmodels", "matplotlib", "scipy"} & set(loaded)


@pytest.mark.parametrize("name", tb.__all__)
def test_public_names_exist_and_are_documented(name):
    assert getattr(tb, name).__doc__
