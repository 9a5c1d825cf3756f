import importlib
import sys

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


SOURCES = {
    "__init__": "",
    "settings": "SHIFT = 1.0\n",
    "unrelated": "def name():\n    return 'first'\n",
    "helper": "from tvecm_bayes.core.compiled import compiled\n"
    "@compiled\ndef scaled(x):\n    return 2 * x\n",
    "kernel": "from tvecm_bayes.core.compiled import compiled\n"
    "from toy.helper import scaled\nfrom toy.settings import SHIFT\n"
    "from toy.unrelated import name\n"
    "@compiled\ndef run(x):\n    return scaled(x) + SHIFT\n",
}


def test_the_cache_follows_callees_and_constants_and_nothing_else(tmp_path, monkeypatch):
    (tmp_path / "toy").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    sources = dict(SOURCES)

    def after(module, old, new):
        """Return the kernel's result once a file is edited, and whether the cache gave it."""
        sources[module] = sources[module].replace(old, new)
        for name, source in sources.items():
            (tmp_path / "toy" / f"{name}.py").write_text(source)
        try:
            run = importlib.import_module("toy.kernel").run
            return run(10.0), bool(run.stats.cache_hits)
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
                del sys.modules[name]

    assert after("unrelated", "", "") == (21, False)
    assert after("unrelated", "first", "second") == (21, True)
    assert after("helper", "2 * x", "3 * x") == (31, False)
    assert after("settings", "1.0", "5.0") == (35, False)
    assert after("__init__", "", "__version__ = '2'") == (35, False)
