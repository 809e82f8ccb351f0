"""The best policy that we can find for a scenario of any size, and its measured cost."""

import math
from functools import partial
from typing import NotRequired, TypedDict

import numpy as np

from cbm_gym.baselines.heuristics.improvement.iteration import PHASES, PolicyIteration
from cbm_gym.baselines.heuristics.improvement.policy import FilteringPolicy, ValuePolicy
from cbm_gym.baselines.heuristics.measuring import FEWEST_EPISODES, episode_seconds, measure, race
from cbm_gym.baselines.heuristics.network import NetworkPolicy
from cbm_gym.baselines.heuristics.policy import BaselinePolicy, Parameters
from cbm_gym.baselines.heuristics.rollouts import PathSample
from cbm_gym.baselines.heuristics.rules.risk import RiskRule
from cbm_gym.baselines.heuristics.rules.threshold import ThresholdRule, failed_only, never
from cbm_gym.baselines.heuristics.rules.tuning import tune_risk, tune_threshold, tuning_seconds
from cbm_gym.baselines.heuristics.search import cheapest
from cbm_gym.baselines.store import Part, Record
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.streams import named_seed
from cbm_gym.support.progress import progress


class PolicyContent(TypedDict):
    """A policy, and its cost on fresh episodes."""

    type: str
    cost: float
    error: float
    episodes: int
    parameters: Parameters
    budget: NotRequired[float]  # that `reference` was given


BEST_KNOWN = Part[PolicyContent]("best-known", 5)
MEMORYLESS = Part[PolicyContent]("memoryless", 3)

_TYPES = {
    kind.__name__: kind
    for kind in (ThresholdRule, RiskRule, ValuePolicy, FilteringPolicy, NetworkPolicy)
}
# Shares of the work.
_SAMPLE, _RULES, _ITERATION, _RACE, _MEASUREMENT = 0.05, 0.2, 0.3, 0.15, 0.3
_TOLERATED_SECONDS = 30
_TUNERS = tune_risk, tune_threshold, partial(tune_threshold, per_kind=True)
# The nominal seconds of one sample of policy iteration, for each of N + _OVERHEAD components.
_COUNTED_SECONDS, _SUBSET_SECONDS, _OVERHEAD = 1.5e-7, 3.3e-7, 40
_MOST_SAMPLES, _MOST_EFFORT = 6_000_000, 40
_FINALISTS = slice(-1, -8, -3)  # of the last rounds' policies, which scatter around the best


def find_best(
    scenario: Scenario,
    seed: int,
    seconds: float,
    show: bool,
    part: Part[PolicyContent] = BEST_KNOWN,
    every_rule: bool = False,
) -> PolicyContent:
    """The content of a record: a policy found and measured in about `seconds` of work."""
    policy = find_policy(scenario, seed, seconds, show, part, every_rule)
    return measured(policy, seed, _MEASUREMENT * seconds, show)


def find_policy(
    scenario: Scenario,
    seed: int,
    seconds: float,
    show: bool,
    part: Part[PolicyContent],
    every_rule: bool,
) -> BaselinePolicy:
    """The cheapest of the result of policy iteration and the rules: all, or those affordable."""
    least = FEWEST_EPISODES * episode_seconds(scenario)
    if least > max(seconds, _TOLERATED_SECONDS):
        raise ValueError(
            f"the budget is too small: even a rough measurement of a policy on {scenario.n} "
            f"components with {len(scenario.substep_lengths)} sub-steps a period takes about "
            f"{least:.0f} s; give a budget of {math.ceil(least / _MEASUREMENT)} or more, or use a "
            "longer substep or interval"
        )
    draws, choices = named_seed(seed, "best").spawn(2)
    sample, rng = PathSample(scenario, draws, _SAMPLE * seconds), np.random.default_rng(choices)
    tuners = _TUNERS if every_rule else _TUNERS[: int(_RULES * seconds / tuning_seconds(scenario))]
    rules: list[BaselinePolicy] = [tune(scenario, seed=seed, progress=show) for tune in tuners]
    rules.append(RiskRule(scenario, alarm=2, safe=2.5, limit=1))  # a start, if none is tuned
    kind = ValuePolicy if part == MEMORYLESS else FilteringPolicy
    # Never maintaining shows nothing of what maintenance is worth, so it is no place to start.
    iteration = PolicyIteration(sample, cheapest(sample, rules, 1, rng), rng, kind)
    improved = _improved(iteration, scenario, _ITERATION * seconds, show)
    best = cheapest(sample, improved[_FINALISTS], min(_RACE * seconds, _MOST_EFFORT), rng)
    return race([*rules, never(scenario), failed_only(scenario), best], seed, _RACE * seconds, show)


def measured(policy: BaselinePolicy, seed: int, seconds: float, show: bool) -> PolicyContent:
    """The content of a policy's record."""
    cost, error, episodes = measure(policy, seed, seconds, show=show)
    kind, parameters = type(policy).__name__, policy.parameters()
    return PolicyContent(
        type=kind, cost=cost, error=error, episodes=episodes, parameters=parameters
    )


def policy_of(scenario: Scenario, record: Record[PolicyContent]) -> BaselinePolicy:
    """The policy in a record of `find_best`."""
    return _TYPES[record.content["type"]](scenario, **record.content["parameters"])


def _improved(
    iteration: PolicyIteration, scenario: Scenario, seconds: float, show: bool
) -> list[ValuePolicy]:
    each = _COUNTED_SECONDS if scenario.action_set.counted else _SUBSET_SECONDS
    samples = min(seconds / (each * (scenario.n + _OVERHEAD)), _MOST_SAMPLES)
    policies = []
    total = int(sum(phase.counts(samples).sum() for phase in PHASES))
    with progress(total=total, description="Improving", unit="sample", enabled=show) as bar:
        for phase in PHASES:
            rounds = iteration.rounds(phase, samples)
            for count, policy in zip(phase.counts(samples), rounds, strict=True):
                policies.append(policy)
                bar.update(count)
    return policies
