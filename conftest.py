"""Names that the docstrings' examples use, and fixtures for every test."""

import gc
import os
import random
import signal
from pathlib import Path

# Test processes already fill the cores; BLAS threads would only compete with them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers
from hypothesis.internal.constants_ast import Constants

import tvecm_bayes as tb

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
# Hypothesis also draws on literals in whichever modules are loaded, which would undo the seed.
providers._get_local_constants = Constants
# A shell's background job starts with Ctrl-C ignored, and so would the processes that tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)
# The compilers keep millions of objects, which the collector would otherwise scan over and over.
gc.set_threshold(50_000, 20, 20)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem) and "pm.sample(" in item.dtest.docstring:
            item.add_marker(pytest.mark.slow)  # PyTensor compiles the graph


@pytest.fixture(scope="session")
def shared():
    """The folder of real prices and reference numbers that lies beside the checkout."""
    folder = Path(__file__).resolve().parent.parent / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference data in ../shared")
    return folder


@pytest.fixture(scope="session")
def oil():
    return tb.datasets.brent_wti()


@pytest.fixture(scope="session")
def oil_fit(oil):
    """Without the drift and the spells that a default fit finds, which take ten times as long."""
    model = tb.TVECM(oil, log=True, volatility="constant", equilibrium="constant")
    return model.fit(random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def band_fit(oil):
    return tb.Arbitrage(oil, log=True).fit(random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def cost_fit():
    """Goods go both ways, and a new road halves their cost in January 2005."""
    rng, dates = np.random.default_rng(1), pd.date_range("2000", periods=120, freq="MS")
    apart = pd.Series(rng.normal(0, 35, 120), dates).ewm(alpha=0.4).mean() * 2
    cost = np.where(dates.year < 2005, 30, 15)
    port = 500 + rng.normal(0, 20, 120).cumsum()
    inland = port + apart.clip(-cost, cost) + rng.normal(0, 1, 120)
    model = tb.TradeCost(pd.DataFrame({"Inland": inland, "Port": port}), log=False)
    return model.fit(random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def network_fit():
    prices, coordinates, _ = tb.markets.simulate(6, 60, random_seed=1)
    prices = prices.mask(np.random.default_rng(1).random(prices.shape) < 0.2)
    model = tb.Network(prices, log=True, coordinates=coordinates)
    return model.fit(random_seed=1, progressbar=False)


@pytest.fixture(autouse=True)
def _repeatable_entropy(request, monkeypatch):
    """Calls without a seed differ from each other, but not from one run of a test to the next."""
    entropy = random.Random(request.node.nodeid).getrandbits
    monkeypatch.setattr(np.random.bit_generator, "randbits", entropy)


@pytest.fixture(autouse=True)
def _example_names(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        text = "".join(example.source for example in request.node.dtest.examples)
        names = {"tb": tb, "np": np, "pd": pd, "oil": request.getfixturevalue("oil")}
        names["folder"] = request.getfixturevalue("tmp_path")
        if "band_fit" in text:
            names["band_fit"] = request.getfixturevalue("band_fit")
        elif "cost_fit" in text:
            names["cost_fit"] = request.getfixturevalue("cost_fit")
        elif "network_fit" in text:
            names["network_fit"] = request.getfixturevalue("network_fit")
        elif "fit." in text and "fit = " not in text:
            names["fit"] = request.getfixturevalue("oil_fit")
        doctest_namespace.update(names)
    yield
    plt.close("all")
