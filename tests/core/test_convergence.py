import numpy as np
import pandas as pd
import pytest

from tvecm_bayes.core import convergence


@pytest.mark.parametrize(
    ("sizes", "sweeps"),
    [
        ([900], [1]),
        ([30, 170, 900], [1, 6, 32]),
        ([390, 28, 900], [1, 3, 9]),  # a new mode, and not slow mixing
        ([390, 395, 28, 28], [1, 3, 9, 27, 32]),
    ],
)
def test_sweeps_rise_with_the_shortfall(monkeypatch, sizes, sweeps):
    tables = (pd.DataFrame({"size": [size], "r_hat": [1.0]}) for size in sizes)
    monkeypatch.setattr(convergence, "worst_mixing", lambda _: next(tables))
    asked = []

    def draw(thin):
        asked.append(thin)
        return {"x": np.zeros((4, 1000))}

    _, last = convergence.draw_until_converged(draw, ["x"], thin=None, most_thin=32)
    assert (asked, last) == (sweeps, sweeps[-1])
