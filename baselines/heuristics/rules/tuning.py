"""Tuning the rules' parameters to a scenario."""

from functools import partial

import numpy as np

from cbm_gym.baselines.heuristics.failure_probabilities import groups
from cbm_gym.baselines.heuristics.policy import Parameters
from cbm_gym.baselines.heuristics.rollouts import PathSample, rollout_weights
from cbm_gym.baselines.heuristics.rules.risk import RiskRule
from cbm_gym.baselines.heuristics.rules.threshold import ThresholdRule, never
from cbm_gym.baselines.heuristics.search import FINAL_EFFORT, cheapest, search
from cbm_gym.baselines.store import Part, stored
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.streams import named_seed
from cbm_gym.support.checks import whole
from cbm_gym.support.files import PathLike

THRESHOLD = Part[Parameters]("threshold", 2)
KIND_THRESHOLD = Part[Parameters]("threshold-by-kind", 2)
RISK = Part[Parameters]("risk", 2)

_TUNING_SECONDS, _SECONDS_PER_PERIOD = 3.0, 0.01  # nominal, the second for each period of a rollout
_STARTS = 96
_BEYOND_FAILURE = 1.12  # the search's highest level; its top means "failed", then "never"
_NEARBY = 0.1  # the spread of the starts around the rule that treats all kinds alike
_HIGHEST_LIMIT = 1.05
# The search's 0 to 1 stands for sinh(−1) to sinh(4) standard deviations: finely near 0, and far.
_LOWEST_ASINH, _ASINH_RANGE = -1, 5


def tune_threshold(
    scenario: Scenario | PathLike, *, seed: int = 0, per_kind: bool = False, progress: bool = True
) -> ThresholdRule:
    """The best rule found that waits for m components to reach a trigger level.

    The rule then maintains all components above a second level. It is shipped, cached, or tuned
    in some seconds.

    Args:
        scenario: A Scenario, a preset's name or a path.
        seed: The seed of the tuning. The shipped rules have seed 0.
        per_kind: Whether each kind of component has its own two levels.
        progress: Whether to show a progress bar on standard error.

    Returns:
        A function from observations (B, N) to actions, which `print` describes in words.
    """
    scenario, seed = load(scenario), whole("seed", seed)
    part = KIND_THRESHOLD if per_kind and groups(scenario).any() else THRESHOLD
    return ThresholdRule(scenario, **_parameters(part, scenario, seed, progress))


def tune_risk(scenario: Scenario | PathLike, *, seed: int = 0, progress: bool = True) -> RiskRule:
    """The best rule found that acts when the failures expected come near the spares.

    The rule is shipped, cached, or tuned in some seconds.

    Args:
        scenario: A Scenario, a preset's name or a path.
        seed: The seed of the tuning. The shipped rules have seed 0.
        progress: Whether to show a progress bar on standard error.

    Returns:
        A function from observations (B, N) to actions, which `print` describes in words.
    """
    scenario, seed = load(scenario), whole("seed", seed)
    return RiskRule(scenario, **_parameters(RISK, scenario, seed, progress))


def tuning_seconds(scenario: Scenario) -> float:
    """The work of tuning one rule, in nominal seconds of one core."""
    return _TUNING_SECONDS + len(rollout_weights(scenario)) * _SECONDS_PER_PERIOD


def _parameters(part: Part[Parameters], scenario: Scenario, seed: int, show: bool) -> Parameters:
    return stored(part, scenario, seed, lambda: TUNERS[part](scenario, seed, show)).content


def _tune_threshold(scenario: Scenario, seed: int, show: bool) -> Parameters:
    sample, rng = _sample_and_generator(scenario, seed)
    build = partial(_threshold_rule, scenario, np.zeros(scenario.n, int))
    rule = search(sample, build, _spread(3, rng), rng, show)
    return cheapest(sample, [never(scenario), rule], 1, rng).parameters()


def _tune_kind_threshold(scenario: Scenario, seed: int, show: bool) -> Parameters:
    sample, rng = _sample_and_generator(scenario, seed)
    labels = groups(scenario)
    kinds = labels.max() + 1
    common = tune_threshold(scenario, seed=seed, progress=show)
    # The common rule as a point, by the inverse of `_threshold_rule`.
    count = np.sqrt((common.count - 0.5) / _most_waiting(scenario))
    levels = np.tile([common.triggers[0], common.limits[0]], kinds) / _BEYOND_FAILURE
    nearby = np.append(count, levels) + rng.normal(size=(_STARTS, 1 + 2 * kinds)) * _NEARBY
    starts = np.vstack([np.clip(nearby, 0, 1), _spread(1 + 2 * kinds, rng) ** 0.5])
    rule = search(sample, partial(_threshold_rule, scenario, labels), starts, rng, show)
    return cheapest(sample, [common, rule], FINAL_EFFORT, rng).parameters()


def _tune_risk(scenario: Scenario, seed: int, show: bool) -> Parameters:
    def build(point: np.ndarray) -> RiskRule:
        alarm, extra = np.sinh(_LOWEST_ASINH + _ASINH_RANGE * point[:2]).tolist()
        return RiskRule(scenario, alarm, alarm + extra, _HIGHEST_LIMIT * float(point[2]))

    sample, rng = _sample_and_generator(scenario, seed)
    return search(sample, build, _spread(3, rng), rng, show).parameters()


def _threshold_rule(scenario: Scenario, labels: np.ndarray, point: np.ndarray) -> ThresholdRule:
    """The rule at a point of the unit cube: its count, then each label's trigger and limit."""
    most = _most_waiting(scenario)
    count = min(1 + int(point[0] ** 2 * most), most)
    levels = point[1:].reshape(-1, 2) * _BEYOND_FAILURE
    # One of several kinds may have a level that it never reaches.
    never_from = (1 + _BEYOND_FAILURE) / 2 if len(levels) > 1 else np.inf
    levels = np.where(levels < never_from, np.minimum(levels, 1), levels)
    triggers, limits = _up_to_shocks(scenario, levels[labels].T).tolist()
    return ThresholdRule(scenario, count, triggers, limits)


def _up_to_shocks(scenario: Scenario, levels: np.ndarray) -> np.ndarray:
    """The same rule, with each level one that a component of whole shocks can have."""
    whole_levels = np.ceil(levels * scenario.thresholds) / scenario.thresholds
    return np.where((scenario.shock_limits > 0) & (levels < 1), whole_levels, levels)


def _most_waiting(scenario: Scenario) -> int:
    """The highest count worth trying: well past the spares, as a trigger can be low."""
    return min(scenario.n, 2 * scenario.spares + 2)


def _spread(dimension: int, rng: np.random.Generator) -> np.ndarray:
    """A Latin hypercube of starting points."""
    strata = rng.permuted(np.tile(np.arange(_STARTS), (dimension, 1)), axis=1).T
    return (strata + rng.random(strata.shape)) / _STARTS


def _sample_and_generator(scenario: Scenario, seed: int) -> tuple[PathSample, np.random.Generator]:
    draws, choices = named_seed(seed, "rule").spawn(2)
    return PathSample(scenario, draws), np.random.default_rng(choices)


TUNERS = {THRESHOLD: _tune_threshold, KIND_THRESHOLD: _tune_kind_threshold, RISK: _tune_risk}
