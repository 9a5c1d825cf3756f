"""The unknowns of each explanation, their priors, and the way from them to the filter."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tvecm_bayes.analysis.link import is_parity
from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.filter import LINEAR, NEXT_PERIOD, WITHIN_PERIOD, Parameters
from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.arguments import finite_number, one_of
from tvecm_bayes.core.priors import POSITIVE, Parameter, Prior, PriorTable, Support

EXPLANATIONS = ("band", "linear", "unrelated")
# The prior probability of each allowance. Those from second_shift on qualify another, or one
# explanation.
ALLOWANCES = {
    "heavy_tails": 0.5,
    "volatility": 0.5,
    "stale": 0.5,
    "spikes": 0.3,
    "noisy": 0.3,
    "averages": 0.25,
    "shift": 0.2,
    "drift": 0.2,
    "season": 0.2,
    "jumps": 0.1,
    "second_shift": 0.3,
    "gradual": 0.5,
    "within_period": 0.5,
    "width_change": 0.1,
    "one_edge": 0.3,
    "upper_edge": 0.5,
    "own_levels": 0.5,
}
_OF_THE_BAND = ("within_period", "width_change", "one_edge", "upper_edge")
# The allowances that fits saved with version 0.2 did not have.
SINCE_0_2 = ("jumps", "width_change", "one_edge", "upper_edge", "own_levels")
_LEAST_SPIKE_CHANCE = 1e-7  # keeps the density of any quote above zero
_SHARE = Support("lie between 0 and 1", 0, 1)
# The allowance that each unknown needs, to have an effect.
_NEEDS = {
    "within_period": ("late_share", "stickiness"),
    "one_edge": ("open_pull",),
    "width_change": ("width_ratio", "width_change_place"),
    "heavy_tails": ("large_shock_share", "large_shock_size"),
    "volatility": ("volatility_response", "volatility_persistence"),
    "spikes": ("spike_share", "spike_size"),
    "noisy": ("noise_scale",),
    "drift": ("drift_scale",),
    "jumps": ("jump_share", "jump_size"),
    "season": ("season_size", "season_phase", "overtone_size", "overtone_phase"),
    "shift": ("shift_size", "shift_place"),
    "second_shift": ("second_shift_size", "second_shift_place"),
}
ALLOWANCE_OF = {name: allowance for allowance, names in _NEEDS.items() for name in names}
_OWN = {"band": ("band_width", "band_pull", "aim"), "linear": ("linear_pull",), "unrelated": ()}


def declare(design: Design, *, earlier: bool = False) -> Iterator[Parameter]:
    """Scale the priors to the gap, so that its units do not matter."""

    def size(name: str, median: float, sigma: float) -> Parameter:
        return Parameter(name, Prior("LogNormal", mu=np.log(median), sigma=sigma), support=POSITIVE)

    def share(name: str, alpha: float, beta: float) -> Parameter:
        return Parameter(name, Prior("Beta", alpha=alpha, beta=beta), support=_SHARE)

    def place(name: str, lower: float, upper: float) -> Parameter:
        return Parameter(name, Prior("Uniform", lower=lower, upper=upper), support=_SHARE)

    unit, spread = design.unit, design.spread
    yield size("shock_scale", 0.9 * unit, 0.6)
    yield Parameter("centre", Prior("Normal", mu=design.middle, sigma=spread))
    yield share("linear_pull", 1.0, 2.0)
    if earlier:
        yield size("band_width", 2.6 * spread, 0.5)
    else:  # a gap that fills its band evenly has 3.5 spreads of it; one let far out has 2, or less
        width = Prior("TruncatedNormal", mu=2.4 * spread, sigma=1.7 * spread, lower=0.0)
        yield Parameter("band_width", width, support=POSITIVE)
    yield share("band_pull", 1.5, 0.9)
    yield share("aim", 0.25, 0.25)  # mostly the edge or the centre
    yield share("late_share", 0.3, 1.0)
    yield share("stickiness", 0.5, 0.5)
    yield share("open_pull", 0.6, 4.0)
    yield size("width_ratio", 1.0, 0.7)
    yield place("width_change_place", 0.1, 0.9)
    yield share("large_shock_share", 1.5, 8.0)
    yield size("large_shock_size", 2.0, 0.5)
    yield size("volatility_response", 0.1, 0.7)
    yield share("volatility_persistence", 12.0, 0.8)
    yield share("spike_share", 1.5, 40.0)
    yield size("spike_size", 4.0 * unit, 0.7)
    yield size("noise_scale", 0.35 * unit, 0.7)
    yield size("drift_scale", 0.12 * unit, 0.6)
    yield share("jump_share", 3.0, float(len(design.gap)))  # about three jumps in all
    yield size("jump_size", spread, 0.5)
    yield size("season_size", 0.7 * spread, 0.6)
    yield place("season_phase", 0.0, 1.0)
    yield Parameter("overtone_size", Prior("HalfNormal", sigma=0.3), support=POSITIVE)
    yield place("overtone_phase", 0.0, 1.0)
    for name in "shift", "second_shift":
        yield Parameter(f"{name}_size", Prior("Normal", mu=0.0, sigma=1.5 * spread))
        yield place(f"{name}_place", 0.03, 0.97)


def prior_table(design: Design, given: Any, *, earlier: bool) -> PriorTable:
    table = PriorTable(declare(design, earlier=earlier), given)
    if fixed := [name for name in table.named if name not in table.drawn]:
        raise ValueError(f"Arbitrage cannot fix {fixed[0]}. Give it a narrow prior.")
    return table


def needs(name: str) -> dict[str, int]:
    """Say which allowances must be on, or off, for an unknown to have an effect."""
    found = {ALLOWANCE_OF[name]: 1} if name in ALLOWANCE_OF else {}
    if name.startswith("second_shift"):
        return found | {"shift": 1}
    return {"aim": {"within_period": 0}, "band_width": {"one_edge": 0}}.get(name, found)


def checked_allowances(given: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise TypeError("allowances maps names to prior probabilities, as in {'drift': 0}.")
    found = {}
    for name, value in (given or {}).items():
        one_of("An allowance", name, ALLOWANCES)
        found[name] = finite_number(name, float(value) if isinstance(value, bool) else value)
        if not 0 <= found[name] <= 1:
            raise ValueError(f"The probability of {name} must be from 0 to 1, not {value!r}.")
    return found


def allowance_chances(design: Design, given: Mapping[str, float]) -> dict[str, float]:
    """Switch off what these prices give no occasion for."""
    if given.get("season") and not design.seasons.length:
        raise ValueError(
            "A season needs two years of prices, at least two a year. Leave it out of allowances."
        )
    absent = {"season": not design.seasons.length, "stale": not design.repeat.any()}
    absent["second_shift"] = given.get("shift") == 0
    absent["upper_edge"] = given.get("one_edge") == 0
    absent["own_levels"] = is_parity(design.values)
    return {name: 0.0 if absent.get(name) else p for name, p in (ALLOWANCES | dict(given)).items()}


def unknowns_of(explanation: str) -> list[str]:
    allowed = [k for k, v in ALLOWANCE_OF.items() if explanation == "band" or v not in _OF_THE_BAND]
    return ["shock_scale", "centre", *_OWN[explanation], *allowed]


def variables_of(explanation: str) -> list[str]:
    """Name the unknowns and allowances that the explanation has on any prices."""
    switches = in_force(explanation, ALLOWANCES)
    return unknowns_of(explanation) + [name for name, chance in switches.items() if chance]


def free_variables(explanation: str, chances: Mapping[str, float]) -> list[str]:
    """Name the unknowns that can have an effect, and the allowances that are in doubt."""
    chances = in_force(explanation, chances)
    unknowns = [n for n in unknowns_of(explanation) if chances.get(ALLOWANCE_OF.get(n, ""), 1)]
    return unknowns + [name for name, chance in chances.items() if 0 < chance < 1]


def with_fixed(
    free: Mapping[str, Tensor], explanation: str, chances: Mapping[str, float]
) -> dict[str, Tensor]:
    """Add the allowances that are certain, and stand-ins for the unknowns that they idle."""
    fixed = dict.fromkeys(unknowns_of(explanation), 0.5) | in_force(explanation, chances)
    zero, own = 0.0 * free["centre"], free_variables(explanation, chances)
    return {name: free[name] if name in own else zero + value for name, value in fixed.items()}


def in_force(explanation: str, chances: Mapping[str, float]) -> dict[str, float]:
    """Return the chances in the gap's model. ``own_levels`` is weighed apart from it."""
    idle = ("own_levels",) if explanation == "band" else ("own_levels", *_OF_THE_BAND)
    return dict(chances) | dict.fromkeys(idle, 0.0)


def rules_of(explanation: str) -> tuple[int, ...]:
    return (NEXT_PERIOD, WITHIN_PERIOD) if explanation == "band" else (LINEAR,)


def rule_chances(explanation: str, chances: Mapping[str, float]) -> dict[int, float]:
    """Return the prior probability of each rule that the explanation may follow."""
    within = chances["within_period"]
    every = {LINEAR: 1.0, NEXT_PERIOD: 1 - within, WITHIN_PERIOD: within}
    return {rule: every[rule] for rule in rules_of(explanation) if every[rule]}


def placed_width(values: Mapping[str, Floats], design: Design) -> Floats:
    """A lone edge has no width to go by. It lies a fixed way from the centre, which places it."""
    return np.where(values["one_edge"] > 0, 2 * design.spread, values["band_width"])


def filter_parameters(values: Mapping[str, Floats], rule: int, design: Design) -> Parameters:
    """Turn unknowns, and allowances that are 0 or 1, into what the filter takes."""
    v, unit, count = values, design.unit, design.span
    zero = 0.0 * v["centre"]
    keep = 1.0 - v.get("band_pull", v.get("linear_pull", zero))
    width = zero if rule == LINEAR else placed_width(v, design)
    ratio = 1.0 + v["width_change"] * (v.get("width_ratio", zero) - 1.0)
    # Away from a lone edge the markets' own levels draw the gap back, which is no second edge.
    open_pull = v["one_edge"] * v.get("open_pull", zero)
    width_row = np.ceil(v.get("width_change_place", zero) * (count - 1))
    # Like the centre, the width is an average over time.
    half_width = width / (2 * unit) / (ratio + (1 - ratio) * width_row / count)
    # A weak pull could carry the gap through its season only if the margin's were absurdly large.
    carried = np.minimum(2 * (1 - keep), 1.0) if design.bounds_season else 1.0
    within = rule == WITHIN_PERIOD
    # With this share the gap's density is continuous at an edge, as under steady trading.
    returned = (1.0 - keep) / (1.000001 + keep) if within else zero
    # Rounded gaps lie on a lattice, and a density with a peak at each edge would gain by sitting
    # on two of its points. So an edge is blurred by a late shock as large as the rounding.
    blur = np.minimum(design.coarseness / v["shock_scale"] ** 2, 1.0)
    season = design.orientation * v["season"] * v["season_size"] / unit
    overtone = season * v["overtone_size"]
    angle = 2 * np.pi * v["season_phase"]
    second_angle = angle + 2 * np.pi * v["overtone_phase"]
    shifts = (
        v["shift"] * v["shift_size"] / unit,
        v["shift"] * v["second_shift"] * v["second_shift_size"] / unit,
    )
    rows = [np.ceil(v[name] * (count - 1)) for name in ("shift_place", "second_shift_place")]
    # The centre is the margin's average over time, so that a shift leaves it where it is.
    shifted = sum(size * (1 - row / count) for size, row in zip(shifts, rows, strict=True))
    return Parameters(
        shock_variance=(v["shock_scale"] / unit) ** 2,
        keep=keep,
        half_width=half_width,
        later_half_width=half_width * ratio,
        width_row=width_row,
        lower_open=open_pull * v["upper_edge"],
        upper_open=open_pull * (1 - v["upper_edge"]),
        target=1.0 - v["aim"] if rule == NEXT_PERIOD else zero + 1.0,
        late_share=np.maximum(v["late_share"], blur) if within else zero + 1.0,
        pulled_share=1.0 - returned,
        bounced_share=returned * (1.0 - v.get("stickiness", zero)),
        stopped_share=returned * v.get("stickiness", zero),
        large_chance=v["heavy_tails"] * v["large_shock_share"],
        large_variance=v["large_shock_size"] ** 2,
        volatility_response=v["volatility"] * v["volatility_response"],
        volatility_persistence=v["volatility_persistence"],
        noise_variance=v["noisy"] * (v["noise_scale"] / unit) ** 2,
        spike_chance=v["spikes"] * v["spike_share"] * (1 - 1e-6) + _LEAST_SPIKE_CHANCE,
        spike_variance=v["spikes"] * (v["spike_size"] / unit) ** 2,
        lag_weight=0.5 * v["averages"],
        stale=1.0 * v["stale"],
        drift_variance=v["drift"] * (v["drift_scale"] / unit) ** 2,
        jump_chance=v["jumps"] * v["jump_share"],
        jump_variance=(v["jump_size"] / unit) ** 2,
        centre=(v["centre"] - design.middle) / unit - shifted,
        sin_1=season * np.sin(angle),
        cos_1=season * np.cos(angle),
        sin_2=overtone * np.sin(second_angle),
        cos_2=overtone * np.cos(second_angle),
        shift_1=shifts[0],
        shift_row_1=rows[0],
        shift_2=shifts[1],
        shift_row_2=rows[1],
        gradual=1.0 * v["gradual"],
        gradual_season=carried * v["gradual"],
    )
