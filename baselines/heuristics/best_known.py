"""The best policy that we can find for a scenario of any size, and its measured cost."""

import math
from typing import NotRequired, TypedDict

import numpy as np

from cbm_gym.baselines.heuristics.improvement.iteration import PHASES, PolicyIteration
from cbm_gym.baselines.heuristics.improvement.policy import FilteringPolicy, ValuePolicy
from cbm_gym.baselines.heuristics.measuring import FEWEST_EPISODES, episode_seconds, measure
from cbm_gym.baselines.heuristics.network import NetworkPolicy
from cbm_gym.baselines.heuristics.policy import BaselinePolicy, Parameters
from cbm_gym.baselines.heuristics.rollouts import PathSample
from cbm_gym.baselines.heuristics.rules.risk import RiskRule
from cbm_gym.baselines.heuristics.rules.threshold import ThresholdRule, never
from cbm_gym.baselines.heuristics.rules.tuning import tune_risk, tune_threshold, tuning_seconds
from cbm_gym.baselines.heuristics.search import cheapest
from cbm_gym.baselines.store import Part, Record
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.progress import progress


class PolicyContent(TypedDict):
    """A policy, and its cost on fresh episodes."""

    type: str
    cost: float
    error: float
    episodes: int
    parameters: Parameters
    budget: NotRequired[float]  # that `reference` was given


BEST_KNOWN = Part[PolicyContent]("best-known", 4)
MEMORYLESS = Part[PolicyContent]("memoryless", 2)

_TYPES = {
    kind.__name__: kind
    for kind in (ThresholdRule, RiskRule, ValuePolicy, FilteringPolicy, NetworkPolicy)
}
# Shares of the work. The rest draws the sample and chooses among the candidates.
_RULES, _ITERATION, _MEASUREMENT = 0.25, 0.3, 0.33
_MOST_SAMPLES = 6_000_000
_TOLERATED_SECONDS = 30


def find_best(
    scenario: Scenario,
    seed: int,
    seconds: float,
    show: bool,
    part: Part[PolicyContent] = BEST_KNOWN,
) -> PolicyContent:
    """The content of a record: a policy found and measured in about `seconds` of work."""
    policy = find_policy(scenario, seed, seconds, show, part)
    return measured(policy, seed, _MEASUREMENT * seconds, show)


def find_policy(
    scenario: Scenario, seed: int, seconds: float, show: bool, part: Part[PolicyContent]
) -> BaselinePolicy:
    """The cheapest of some rules and the result of policy iteration."""
    if (least := FEWEST_EPISODES * episode_seconds(scenario)) > max(seconds, _TOLERATED_SECONDS):
        raise ValueError(
            f"the budget is too small: even a rough measurement of a policy on {scenario.n} "
            f"components with {len(scenario.substep_lengths)} sub-steps a period takes about "
            f"{least:.0f} s; give a budget of {math.ceil(3 * least)} or more, or use a longer "
            "substep or interval"
        )
    draws, choices = np.random.SeedSequence(seed, spawn_key=(int.from_bytes(b"best"),)).spawn(2)
    sample, rng = PathSample(scenario, draws, seconds / 12), np.random.default_rng(choices)
    rules: list[BaselinePolicy] = [RiskRule(scenario, alarm=2, safe=2.5, limit=1), never(scenario)]
    tuners = (tune_risk, tune_threshold)[: int(_RULES * seconds / tuning_seconds(scenario))]
    rules += [tune(scenario, seed=seed, progress=show) for tune in tuners]
    # Never maintaining shows nothing of what maintenance is worth, so it is no place to start.
    start = cheapest(sample, rules[:1] + rules[2:], 1, rng)
    kind = ValuePolicy if part == MEMORYLESS else FilteringPolicy
    iteration = PolicyIteration(sample, start, rng, kind)
    improved = _improved(iteration, scenario, _ITERATION * seconds, show)
    candidates = [*improved[-1:-8:-3], *rules]
    return cheapest(sample, candidates, min(seconds / 4, 40), rng)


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
    each = (6 + 0.15 * scenario.n) * (1e-6 if scenario.action_set.counted else 2.2e-6)
    samples = min(seconds / each, _MOST_SAMPLES)
    policies = []
    total = int(sum(phase.counts(samples).sum() for phase in PHASES))
    with progress(total=total, description="Improving", unit="sample", enabled=show) as bar:
        for phase in PHASES:
            rounds = iteration.rounds(phase, samples)
            for count, policy in zip(phase.counts(samples), rounds, strict=True):
                policies.append(policy)
                bar.update(count)
    return policies
