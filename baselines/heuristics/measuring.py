"""Our own policies on fresh episodes, within a budget of nominal seconds of one core."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.heuristics.policy import BaselinePolicy
from cbm_gym.baselines.heuristics.rollouts import draw_seconds
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.streams import named_seed
from cbm_gym.simulation.estimator import Run, simulate
from cbm_gym.simulation.schedule import mean_length

FEWEST_EPISODES = 256
_PILOT_SHARE, _MOST_IN_PILOT = 1 / 8, 1024
_GROWTH = 4  # of the episodes, from one round of a race to the next
_NEGLIGIBLE = 2e-4  # of the cost
_CAUTION = 0.1  # the share of its error that a cost is taken to lack, since rare risks are missed
_SAFETY = 1.2  # a pilot's error is itself uncertain
# The seconds of a decision and its trials, for each of N + _OVERHEAD components.
_COUNTED_SECONDS, _SUBSET_SECONDS, _OVERHEAD = 2.5e-7, 5e-7, 3


class Measurement(NamedTuple):
    """A cost, the half-width of its 95% interval, and the number of episodes behind them."""

    cost: float
    error: float
    episodes: int


def measure(
    policy: BaselinePolicy, seed: int, seconds: float, *, target: float = 0.001, show: bool = True
) -> Measurement:
    """Simulate for a relative error of about `target`, as far as `seconds` of work allow."""
    scenario, stream = policy.scenario, named_seed(seed, "cost")

    def run(episodes: int) -> Measurement:
        [totals] = simulate([Run(policy)], scenario, stream, episodes, controls=True, show=show)
        return Measurement(*totals.controlled_cost(), episodes)

    affordable = int(seconds / episode_seconds(scenario))
    pilot = run(min(max(int(_PILOT_SHARE * affordable), FEWEST_EPISODES), _MOST_IN_PILOT))
    left = affordable - pilot.episodes
    if not 0 < target * pilot.cost < pilot.error or left <= pilot.episodes:
        return pilot
    needed = _SAFETY * pilot.episodes * (pilot.error / (target * pilot.cost)) ** 2
    return run(int(min(needed, left)))


def race(
    policies: Sequence[BaselinePolicy], seed: int, seconds: float, show: bool
) -> BaselinePolicy:
    """The cheapest of some policies, on as many common episodes as it takes to tell them apart.

    Each round drops the policies that are clearly dearer than the leader. The race also ends when
    no difference that matters can be left, or when `seconds` of work are spent.
    """
    # The rule for each kind is the common one where there is one kind.
    policies = list({repr(each.parameters()): each for each in policies}.values())
    scenario, episodes, stream = policies[0].scenario, FEWEST_EPISODES, named_seed(seed, "race")
    while True:
        runs = [Run(policy) for policy in policies]
        totals = simulate(runs, scenario, stream, episodes, controls=True, show=show)
        seconds -= episodes * len(policies) * episode_seconds(scenario)
        costs = [each.controlled_cost() for each in totals]
        excesses = np.array([each.excess_over(totals[0]).mean for each in totals])
        first = int(np.argmin(excesses + _CAUTION * np.array([cost.error for cost in costs])))
        contenders = []
        for policy, own in zip(policies, totals, strict=True):
            excess, error = own.excess_over(totals[first])
            if own is not totals[first] and excess - error < -_NEGLIGIBLE * costs[first].mean:
                contenders.append(policy)
        policies = [policies[first], *contenders]
        affordable = int(seconds / (len(policies) * episode_seconds(scenario)))
        if not contenders or affordable < 2 * episodes:
            return policies[0]
        episodes = min(_GROWTH * episodes, affordable)


def episode_seconds(scenario: Scenario) -> float:
    """The work of one episode of the best-known policy."""
    each = _COUNTED_SECONDS if scenario.action_set.counted else _SUBSET_SECONDS
    return mean_length(scenario) * (draw_seconds(scenario) + each * (scenario.n + _OVERHEAD))
