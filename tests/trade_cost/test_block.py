"""``ParityBounds`` and its recursions, against dense matrices and SciPy's densities."""

import numpy as np
import pymc as pm
import pytest
from pymc.logprob.utils import ParameterValueError
from scipy import integrate, stats

from tvecm_bayes.blocks import markov
from tvecm_bayes.blocks.parity import ParityBounds

UNEQUAL = markov.Dynamics(
    inside_scale=0.6,
    noise_scale=0.08,
    outside_scale=0.45,
    wild_scale=3.0,
    inside_mean=0.3,
    inside_memory=0.7,
    noise_memory=0.35,
    outside_memory=0.55,
    parity_persistence=0.6,
    outside_persistence=0.75,
    outside_chance=0.2,
    resumption=0.1,
    wild_share=0.03,
    step_chance=0.12,
    drift_scale=0.2,
    reverse_ratio=0.7,
)
CASES = {
    "two ways": UNEQUAL,
    "mirrored": UNEQUAL._replace(direction=-1.0),
    "one way": UNEQUAL._replace(reverse_ratio=np.inf, drift_scale=0.0),
}
LEVELS, WEIGHTS = np.array([0.5, 0.8, 0.9, 1.0, 1.3, 1.7, 2.0]), np.arange(1, 8) / 28
GAPS = np.array([np.nan, 0.2, 1.05, 0.97, 1.6, np.nan, np.nan, 0.4, -0.62, -1.3, -0.7, 6.0, 0.9])
SHIFT = 0.1 * np.sin(np.arange(len(GAPS)))
EVIDENCE = np.random.default_rng(0).uniform(0.2, 1, (len(GAPS), 5))
NONE = np.empty((0, 0, 0))


def cost_moves(p):
    """Return the chances of drifting, by (level, next level)."""
    count, spacing = len(LEVELS), np.diff(np.log(LEVELS))
    under, over = np.r_[spacing[0], spacing], np.r_[spacing, spacing[-1]]
    rates = p.drift_scale**2 / (under + over)
    generator = np.diag((rates / over)[:-1], 1) + np.diag((rates / under)[1:], -1)
    return np.linalg.inv(np.eye(count) - generator + np.diag(generator.sum(axis=1)))


def dense(p):
    """Yield each period's chance of the next state and its gap, by (state, next state)."""
    gaps, count = p.direction * GAPS, len(LEVELS)
    mean, last, then = p.direction * p.inside_mean, p.direction * p.inside_mean, None
    noise = np.hypot(p.noise_scale, np.gradient(LEVELS) / np.sqrt(12))
    for t, gap in enumerate(gaps):
        age = 100 if then is None else t - then
        kept = np.array([p.inside_memory, p.noise_memory, p.outside_memory]) ** age
        growth = [
            np.sqrt((memory ** (2 * np.arange(age))).sum())
            for memory in (p.inside_memory, p.noise_memory, p.outside_memory)
        ]
        free = stats.t(4, mean + kept[0] * (last - mean), p.inside_scale * growth[0])
        regimes = np.zeros((5, 5, count))
        for k, level in enumerate(LEVELS):
            sides = np.array([1, min(p.reverse_ratio, 1e12)])
            bounds, earlier = sides * (level + SHIFT[t]), sides * (level + SHIFT[then or 0])
            beyond = np.array([free.sf(bounds[0]), free.cdf(-bounds[1])])
            # Columns: inside, trade pays, it pays in reverse
            freely = np.r_[1 - beyond.sum(), beyond]
            held = p.parity_persistence * np.eye(3)[1:] + (1 - p.parity_persistence) * freely
            split = np.zeros((3, 5))
            split[0, 0] = 1
            split[1, 1:3] = split[2, 3:] = 1 - p.outside_chance, p.outside_chance
            moves = np.empty((5, 5))
            moves[0] = ((1 - p.resumption) * freely + p.resumption * np.eye(3)[1]) @ split
            moves[[1, 3]] = held @ split
            moves[[2, 4]] = (1 - p.outside_persistence) * moves[[1, 3]]
            moves[[2, 4], [2, 4]] += p.outside_persistence
            density = [free.pdf(gap) * (-bounds[1] < gap < bounds[0]) / freely[0]]
            for sign, bound, before in zip((1, -1), bounds, earlier, strict=True):
                excess, was = sign * gap - bound, sign * last - before
                near = kept[1] * np.clip(was, -3 * noise[k], 3 * noise[k])
                outside = stats.t(3, kept[2] * max(was, 0), p.outside_scale * growth[2])
                density.append(stats.t.pdf(excess, 5, near, noise[k] * growth[1]))
                density.append((outside.pdf(excess) + outside.pdf(-excess)) * (excess > 0))
            wild = stats.t.pdf(gap, 3, 0, p.wild_scale)
            density = (1 - p.wild_share) * np.array(density) + p.wild_share * wild
            regimes[..., k] = moves * EVIDENCE[t] * (1 if np.isnan(gap) else density)
        levels = (1 - p.step_chance) * cost_moves(p) + p.step_chance * WEIGHTS
        joint = np.einsum("rsl,kl->rksl", regimes, levels if t else np.eye(count))
        yield joint.reshape(5 * count, -1)
        if not np.isnan(gap):
            last, then = gap, t


@pytest.fixture(scope="module", params=CASES)
def case(request):
    """The parameters, the dense matrices, and the states' masses before and after each period."""
    p = CASES[request.param]
    matrices, masses = list(dense(p)), [np.outer([0.5, 0.5, 0, 0, 0], WEIGHTS).ravel()]
    for matrix in matrices:
        masses.append(masses[-1] @ matrix)
    return p, matrices, np.array(masses)


def filtered(p, gaps=GAPS):
    found = np.empty((len(gaps), 5, len(LEVELS)))
    markov.forward(gaps, LEVELS, WEIGHTS, SHIFT, EVIDENCE, np.array(p), found)
    return found


def test_the_block_has_the_dense_density(case):
    p, _, masses = case
    block = ParityBounds.dist(
        LEVELS, weights=WEIGHTS, shift=SHIFT, evidence=EVIDENCE, **p._asdict()
    )
    found = pm.logp(block, GAPS).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(found, np.diff(np.log(masses.sum(axis=1))), rtol=1e-9)


@pytest.mark.parametrize("regime", markov.REGIMES)
@pytest.mark.parametrize("t", [1, 5, 7, 10])
def test_each_regimes_density_integrates_to_one(regime, t):
    """With no gap the forward pass gives the regime's chance, and so must the integral."""
    gaps, evidence = GAPS[: t + 1].copy(), EVIDENCE[: t + 1].copy()
    evidence[t] = np.eye(5)[regime]

    def density(gap):
        gaps[t] = gap
        return markov.forward(gaps, LEVELS, WEIGHTS, SHIFT, evidence, np.array(UNEQUAL), NONE)[t]

    bounds = np.outer([1, -UNEQUAL.reverse_ratio], LEVELS + SHIFT[t]).ravel()
    ends = np.r_[-np.inf, np.sort(bounds), np.inf]
    total = sum(map(lambda a, b: integrate.quad(density, a, b)[0], ends, ends[1:]))
    assert total == pytest.approx(density(np.nan), rel=1e-6)


def test_drawn_states_follow_the_dense_smoother(case):
    p, matrices, masses = case
    ahead = [np.ones(masses.shape[1])]
    for matrix in matrices[:0:-1]:
        ahead.insert(0, matrix @ ahead[0])
    exact, count = masses[1:] * ahead / masses[-1].sum(), 4000
    model, rng = (GAPS, LEVELS, WEIGHTS, SHIFT, np.array(p), filtered(p)), np.random.default_rng(0)
    regime, level, stepped = np.stack(
        [markov.backward(*model, rng.random((len(GAPS), 2))) for _ in range(count)], axis=1
    )
    found = np.eye(exact.shape[1])[regime * len(LEVELS) + level].mean(axis=0)
    assert (abs(found - exact) < 4.5 * np.sqrt(exact / count) + 2 / count).all()

    steps = p.step_chance * WEIGHTS
    by_step = np.tile(steps / ((1 - p.step_chance) * cost_moves(p) + steps), (5, 5))
    exact = [masses[t] @ (matrices[t] * by_step) @ ahead[t] for t in range(1, len(GAPS))]
    np.testing.assert_allclose(stepped[:, 1:].mean(axis=0), exact / masses[-1].sum(), atol=0.03)


@pytest.mark.parametrize("t", [1, 4, 7, 10, 12])
def test_predictions_follow_the_density(t):
    p, rng = CASES["mirrored"], np.random.default_rng(t)
    gaps, evidence = -GAPS, np.where(np.arange(len(GAPS))[:, None] < t, EVIDENCE, 1)
    model = gaps, LEVELS, WEIGHTS, SHIFT, np.array(p), filtered(p, gaps)
    drawn = [markov.simulate(*model, rng.random((len(GAPS), 6)))[t] for _ in range(3000)]
    grid, density = np.sinh(np.linspace(-5, 5, 4001)), []
    for gaps[t] in grid:
        density.append(markov.forward(*model[:4], evidence, np.array(p), NONE)[t])
    below = integrate.cumulative_trapezoid(density, grid, initial=0)
    assert stats.kstest(np.interp(drawn, grid, below), "uniform").pvalue > 0.001


def test_whole_histories_have_a_likelihood_ratio_that_averages_one():
    """That holds only if they come from the density in its denominator."""
    rng, other = np.random.default_rng(0), UNEQUAL._replace(noise_memory=0.1, step_chance=0.2)
    other = other._replace(inside_memory=0.6, outside_persistence=0.65, drift_scale=0.25)
    rest, even, ratios = (LEVELS, WEIGHTS, SHIFT), np.ones_like(EVIDENCE), []
    for _ in range(4000):
        gaps = markov.simulate(GAPS, *rest, np.array(UNEQUAL), NONE, rng.random((len(GAPS), 6)))
        above, under = (
            markov.forward(gaps, *rest, even, np.array(p), NONE) for p in (other, UNEQUAL)
        )
        ratios.append((above / under).prod())
    assert np.mean(ratios) == pytest.approx(1, abs=4 * stats.sem(ratios))


def test_a_drift_has_its_variance_on_uneven_levels():
    levels = np.exp(np.sort(np.random.default_rng(0).uniform(-3, 3, 60)))
    moves = markov._moves(UNEQUAL._replace(step_chance=0.0, drift_scale=0.1), levels)[:60]
    change = np.log(levels / levels[30])
    np.testing.assert_allclose(moves.sum(axis=1), 1)
    assert [moves[30] @ change, moves[30] @ change**2] == pytest.approx([0, 0.01], abs=1e-8)


def test_simulated_gaps_keep_to_the_bounds_and_to_their_rows():
    block = ParityBounds.dist(
        1.0,
        inside_scale=2,
        noise_scale=1e-9,
        reverse_ratio=0.5,
        shift=np.zeros(40),
        rows=range(0, 40, 2),
    )
    drawn = pm.draw(block, 20, random_seed=1, mode="FAST_COMPILE")
    assert drawn.shape == (20, 20)
    assert [drawn.min(), drawn.max()] == pytest.approx([-0.5, 1], abs=1e-6)


@pytest.mark.parametrize(
    "wrong", [{"cost": [2, 1]}, {"noise_scale": 0}, {"wild_share": 2}, {"inside_memory": 1}]
)
def test_impossible_parameters_have_no_density(wrong):
    block = ParityBounds.dist(**{"cost": 1, "inside_scale": 1, "noise_scale": 1} | wrong, shape=2)
    with pytest.raises(ParameterValueError):
        pm.logp(block, [0.1, 0.2]).eval(mode="FAST_COMPILE")


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"inside_mean": [0, 1], "shape": 2}, "several numbers"),
        ({}, "Give shift"),
        ({"shift": np.zeros(3)}, "differ in length"),
        ({"weights": [1, 1], "shape": 2}, "differ in length"),
    ],
)
def test_shapes_that_do_not_fit_are_refused(wrong, message):
    def density():
        block = ParityBounds.dist(1, inside_scale=1, noise_scale=1, **wrong)
        return pm.logp(block, np.zeros(2)).eval(mode="FAST_COMPILE")

    with pytest.raises(ValueError, match=message):
        density()


@pytest.mark.slow
def test_pymc_samples_a_users_own_model():
    rng = np.random.default_rng(1)
    fuel = rng.uniform(0, 1, 150)
    gap = rng.normal(0, 2, 150).clip(-1 - fuel, 1 + fuel) + rng.normal(0, 0.05, 150)
    with pm.Model():
        cost, effect = pm.LogNormal("cost"), pm.Normal("effect")
        scales = {"inside_scale": 2, "inside_memory": 0, "noise_scale": 0.05, "wild_share": 0.01}
        ParityBounds("gap", cost, shift=effect * fuel, observed=gap, **scales)
        tree = pm.sample(200, tune=200, chains=1, random_seed=1, progressbar=False)
    found = tree["posterior"].to_dataset().mean()
    assert [found["cost"], found["effect"]] == pytest.approx([1, 1], abs=0.06)
