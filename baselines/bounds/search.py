"""The search for good multipliers. It bears on how tight the bound is, never on whether it holds.

Adam climbs the smoothed dual, while its step and the temperature fall. Without a plan the dual is
exact, so L-BFGS can follow, and reach multipliers that lie far from the first guess.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from cbm_gym.baselines.bounds.probabilities import Probabilities
from cbm_gym.baselines.bounds.relaxation import Multipliers, Relaxation
from cbm_gym.baselines.bounds.smoothed import SmoothedDual
from cbm_gym.model.costs import failure_cost

# Past this many groups, those that wear alike share their multipliers.
MAX_REPRESENTATIVES = 12
# Adam's memories. The first is short, because the values and visits lag behind the multipliers.
MEAN_DECAY, SQUARE_DECAY = 0.7, 0.97
_LEAST_SPREAD = 1e-3  # of a gradient's entry, beside the mean over its kind of multiplier
_LAST_TEMPERATURE = 0.05  # of Adam's first one
_POLISH_TEMPERATURES = np.array([0.3, 0.03])  # of that too
_CHEAPEST_RENEWAL = 1e-3  # of a failure: free PM must not make the steps 0
# The first multipliers. The penalty lies so many renewals below a component's share of CM, but
# keeps at least this part of it.
_RENEWALS_BELOW_CM, _LEAST_PENALTY = 1.7, 0.1
_SHARPNESS = 1.5  # θ² × a period's cost × (that cost + a set-up), and the centre's θ over θ
_NO_SPARE_CHARGE = 10  # times CM
_SIGNED = ("transfers", "mixture")  # the multipliers that the polish may make negative


class Round(NamedTuple):
    """`steps` of Adam, each on `periods` of the last stage, from this rate and temperature.

    The temperature is relative to one component's cost per period.
    """

    stages: int
    periods: int
    steps: int
    rate: float
    temperature: float
    evaluations: int = 0  # of L-BFGS afterwards


WARM_UP = Round(stages=1, periods=1, steps=150, rate=0.1, temperature=0.1)


def choose_multipliers(
    relaxation: Relaxation,
    probabilities: Probabilities,
    growth: np.ndarray | None,
    rounds: Sequence[Round],
    rng: np.random.Generator,
    advance: Callable[[], object] = lambda: None,
) -> Multipliers:
    """Climb through `rounds`, calling `advance` after each. `growth` is from `sample_growth`."""
    few, chosen, representative = _representatives(relaxation)
    probabilities = Probabilities(probabilities.weights, probabilities.tables[chosen])
    if growth is not None:  # the search needs no halves, so they are joined
        growth = np.concatenate(growth.swapaxes(0, 1), axis=-1)[:, chosen]
    dual = SmoothedDual(few, probabilities, growth)
    multipliers = _first_multipliers(few, probabilities)
    if few.ahead:
        # Every window starts from the multipliers that its symbol has without a plan.
        alone = dataclasses.replace(few, past=0, ahead=0)
        start = choose_multipliers(alone, probabilities, None, [WARM_UP], rng)
        symbols = few.busy.astype(int)
        rows = np.append(symbols, -1)
        multipliers = start._replace(
            cuts=start.cuts[:, rows],
            transfers=start.transfers[..., rows],
            spares=start.spares[:, symbols],
            crew=start.crew[:, symbols],
            centre=multipliers.centre,
        )
    for round_ in rounds:
        multipliers = _climb(dual, multipliers.at_stages(np.arange(round_.stages)), round_, rng)
        if round_.evaluations:
            multipliers = _polish(dual, multipliers, round_, rng)
        advance()
    return multipliers._replace(
        transfers=multipliers.transfers[:, representative],
        centre=multipliers.centre[:, representative],
    )


def _representatives(relaxation: Relaxation) -> tuple[Relaxation, list[int], np.ndarray]:
    """A system of few groups, which groups those are, and the one that represents each group."""
    order = np.argsort(relaxation.wear * relaxation.pm_costs[:, 0], kind="stable")
    if len(order) <= MAX_REPRESENTATIVES:
        order.sort()
    representative = np.empty(len(order), int)
    chosen, groups = [], []
    for index, alike in enumerate(np.array_split(order, min(len(order), MAX_REPRESENTATIVES))):
        representative[alike] = index
        chosen.append(alike[len(alike) // 2])
        count = int(relaxation.sizes[alike].sum())
        groups.append(dataclasses.replace(relaxation.groups[chosen[-1]], count=count))
    few = dataclasses.replace(
        relaxation, groups=tuple(groups), pm_costs=relaxation.pm_costs[chosen]
    )
    return few, chosen, representative


def _renewal_cost(relaxation: Relaxation) -> float:
    """Roughly what it costs to renew one component, by PM or by its share of a failure."""
    scenario = relaxation.scenario
    failure = failure_cost(scenario) / scenario.n
    preventive = (relaxation.sizes @ relaxation.pm_costs[:, 0] + scenario.costs.setup) / scenario.n
    return max(min(preventive, failure), _CHEAPEST_RENEWAL * failure)


def _cost_unit(relaxation: Relaxation) -> float:
    """Roughly what one component costs in one period."""
    return _renewal_cost(relaxation) / relaxation.life


def _first_multipliers(relaxation: Relaxation, probabilities: Probabilities) -> Multipliers:
    """The penalty starts where a component would not yet give itself up to CM."""
    scenario, unit, windows = relaxation.scenario, _cost_unit(relaxation), len(relaxation.busy)
    groups, checkpoints, classes = probabilities.tables.shape[:3]
    corrective = scenario.costs.corrective / scenario.n
    penalty = corrective - _RENEWALS_BELOW_CM * _renewal_cost(relaxation)
    theta = np.sqrt(_SHARPNESS / unit / (scenario.costs.setup + unit))
    # Without spares any failure means CM, which nothing should let a component put off.
    on_failed = 0 if scenario.spares else _NO_SPARE_CHARGE * scenario.costs.corrective
    return Multipliers(
        penalty=np.full(1, max(penalty, _LEAST_PENALTY * corrective)),
        cuts=np.full((1, windows + 1, checkpoints, classes, 2), 0.5),
        transfers=np.zeros((1, groups, windows + 1)),
        spares=np.full((1, windows), float(on_failed)),
        crew=np.zeros((1, windows)),
        centre=np.zeros((1, groups, windows)),
        mixture=np.zeros((checkpoints, classes, len(relaxation.subsets))),
        sharpness=np.array([theta, _SHARPNESS * theta]),
    )


def _step_sizes(relaxation: Relaxation, at: Multipliers) -> Multipliers:
    """How far each part moves in a step at a rate of 1. A positive scale moves in proportion."""
    scenario, unit = relaxation.scenario, _cost_unit(relaxation)
    return Multipliers(
        penalty=0.3 * at.penalty,
        cuts=np.array(0.5),
        transfers=np.array(0.6 * unit),
        spares=np.array(2 * unit),
        crew=np.array(4 * unit if scenario.max_picks < scenario.n else 0),
        centre=np.array(1),
        mixture=np.array(2),
        sharpness=0.3 * at.sharpness,
    )


def _climb(
    dual: SmoothedDual, multipliers: Multipliers, round_: Round, rng: np.random.Generator
) -> Multipliers:
    """Adam (Kingma and Ba, 2015): each step is the mean gradient over its root mean square."""
    unit = _cost_unit(dual.relaxation)
    means, squares = ([np.zeros_like(part) for part in multipliers] for _ in range(2))
    for step in range(1, round_.steps + 1):
        left = 1 - step / (round_.steps + 1)
        temperature = float(unit * round_.temperature * (_LAST_TEMPERATURE + left))
        gradient = dual(multipliers, temperature, round_.periods, rng)[1]
        sizes = _step_sizes(dual.relaxation, multipliers)
        for part, slope, mean, square, size in zip(
            multipliers, gradient, means, squares, sizes, strict=True
        ):
            mean += (slope - mean) * (1 - MEAN_DECAY) / (1 - MEAN_DECAY**step)
            square += (slope**2 - square) * (1 - SQUARE_DECAY) / (1 - SQUARE_DECAY**step)
            spread = np.sqrt(square)
            spread += _LEAST_SPREAD * spread.mean() + np.finfo(float).tiny
            part += round_.rate * left * size * mean / spread
        multipliers.cuts.clip(0, 1, out=multipliers.cuts)
        for part in multipliers.spares, multipliers.crew:
            part.clip(0, out=part)
    return multipliers


def _polish(
    dual: SmoothedDual, start: Multipliers, round_: Round, rng: np.random.Generator
) -> Multipliers:
    """L-BFGS-B on one flat vector, which holds each multiplier's distance from `start` in steps."""
    scenario, unit = dual.relaxation.scenario, _cost_unit(dual.relaxation)
    total = unit * scenario.n / (1 - scenario.discount)
    ends = np.cumsum([part.size for part in start])[:-1]

    def flat(parts: Sequence[np.ndarray | float]) -> np.ndarray:
        pairs = zip(parts, start, strict=True)
        return np.concatenate([np.broadcast_to(new, old.shape).ravel() for new, old in pairs])

    def at(steps: np.ndarray) -> Multipliers:
        pairs = zip(np.split(np.clip(origin + scale * steps, low, high), ends), start, strict=True)
        return Multipliers._make(new.reshape(old.shape) for new, old in pairs)

    def loss(steps: np.ndarray, temperature: float) -> tuple[float, np.ndarray]:
        dual(at(steps), temperature, 1, rng)  # A long step needs more policy iterations.
        value, gradient = dual(at(steps), temperature, 1, rng)
        return -value / total, -flat(gradient) * scale / total

    # CM is rare and dear, so its multipliers must move further to matter as much.
    corrective = scenario.costs.corrective / scenario.n
    sizes = _step_sizes(dual.relaxation, start._replace(penalty=np.array(corrective)))
    sizes = sizes._replace(transfers=np.array([unit, unit, corrective]))  # idle, busy and CM
    origin, scale = flat(start), flat(sizes)
    low = flat([-np.inf if name in _SIGNED else 0 for name in Multipliers._fields])
    high = flat([1 if name == "cuts" else np.inf for name in Multipliers._fields])
    limits = Bounds(*((end - origin) / np.where(scale, scale, 1) for end in (low, high)))
    steps, options = np.zeros_like(origin), {"maxfun": round_.evaluations // 2, "ftol": 1e-9}
    for temperature in unit * round_.temperature * _POLISH_TEMPERATURES:
        steps = minimize(loss, steps, (temperature,), jac=True, bounds=limits, options=options).x
    return at(steps)
