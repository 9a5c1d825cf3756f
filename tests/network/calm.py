"""Countries in which nothing happens. The shocks' law is the same in every year."""

import numpy as np
import pandas as pd
from scipy import signal

# Persistences are of the national and the local price.
KINDS = {
    "plain": {},
    "random walk": {"persistence": (1.0, 0.7)},
    "heavy tails": {"tails": 3},
    "inflation of 30%": {"inflation": 0.3},
    "40% missing": {"missing": 0.4},
    "two years": {"months": 24},
    "late markets": {"late": 8},
    "three markets": {"markets": 3},
    "all at once": {"tails": 3, "inflation": 0.3, "missing": 0.4, "late": 4},
}


def calm_country(
    seed, *, markets=12, months=96, persistence=None, tails=200, inflation=0, missing=0, late=0
):
    """The ``late`` markets report only in the last two years."""
    rng, burn = np.random.default_rng(seed), 60
    national, local = persistence or (rng.uniform(0.7, 0.97), rng.uniform(0.4, 0.9))

    def cycle(root, sizes):
        shocks = sizes * rng.standard_t(tails, (burn + months, len(sizes)))
        roots = np.poly([root, rng.uniform(0, 0.3)])
        return signal.lfilter([1], roots, shocks, axis=0)[burn:]

    years = np.arange(months)[:, None] / 12
    since_harvest = (years + rng.uniform() + rng.integers(2, size=markets) / 12) % 1
    season = np.minimum(since_harvest / 0.75, (1 - since_harvest) / 0.25) * rng.uniform(0, 0.4)
    logs = rng.normal(4, 0.3, markets) + np.log1p(inflation) * years
    logs += season * rng.lognormal(0, 0.2, markets) + rng.normal(0, 0.015, logs.shape)
    logs += cycle(national, rng.uniform(0.02, 0.08, 1))
    logs += cycle(local, 0.05 * rng.lognormal(0, 0.3, markets))
    logs[rng.random(logs.shape) < missing] = np.nan
    logs[:-24, :late] = np.nan
    dates = pd.date_range("2001-01-01", periods=months, freq="MS")
    return pd.DataFrame(np.exp(logs), dates, [f"M{k}" for k in range(markets)])
