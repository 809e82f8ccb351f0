"""Policies that remember, and torch modules, under every estimator."""

import dataclasses
import functools
import itertools

import numpy as np
import pytest
import torch
from gymnasium.wrappers import TransformObservation

import cbm_gym
from cbm_gym import evaluate
from cbm_gym.baselines import reference
from cbm_gym.evaluation.evaluate import one_episode
from cbm_gym.evaluation.scoring import evaluate_all

QUICK = cbm_gym.load("1oo2").replace(discount_rate=0.2, substep=0.1)


def eager(levels):
    return 2 * (levels.min(axis=1) > 0.5)


class Witness:
    """Acts as `eager`, and checks that each row goes on from where it was."""

    def __init__(self):
        self.counts, self.rows = [], 0

    def start_episodes(self, count):
        self.counts.append(count)
        self.floor, self.new = np.zeros((count, 2)), True

    def __call__(self, levels):
        assert levels.shape == self.floor.shape
        assert (levels == 0).all() if self.new else (levels >= self.floor).all() and levels.any()
        actions, self.new = eager(levels), False
        self.floor = levels * ((actions == 0) & (levels < 1).any(axis=1))[:, None]
        self.rows += len(levels)
        return actions


class EveryThird:
    def start_episodes(self, count):
        self.age = np.zeros(count, int)

    def act(self, levels):
        self.age += 1
        return 2 * (self.age % 3 == 0)

    __call__ = act


def best_known(policy):
    cost = evaluate(policy, QUICK, episodes=64, reference=False).cost
    fields = {"exact": False, "solution": None, "policy": policy, "cost": cost, "lower_bound": 1}
    return dataclasses.replace(reference("1oo2"), scenario=QUICK, **fields)


@pytest.mark.parametrize("estimator", ["plain", "regret", "paired"])
def test_a_policy_with_memory_sees_whole_episodes_and_scores_as_its_stateless_twin(estimator):
    scenario, known = QUICK, False
    if estimator == "regret":
        scenario, known = "1oo2", None
    elif estimator == "paired":
        known = best_known(EveryThird())
    witness, visits = Witness(), []
    settings = {"episodes": 301, "reference": known}
    [result] = evaluate_all([witness], scenario, watchers=[visits.append], **settings)
    assert result == evaluate(eager, scenario, **settings)
    assert result.estimator == estimator
    assert witness.counts == [16, 2, 19, 38, 75, 151]
    assert witness.rows == sum(len(visit.levels) for visit in visits)


def test_a_calendar_policy_costs_what_a_plain_loop_gives():
    envs = cbm_gym.envs.MaintenanceVectorEnv(4000, scenario=QUICK, horizon=None)
    envs.reset(seed=0)
    steps = (envs.step(np.full(4000, 2 * (period % 3 == 2)))[1] for period in range(40))
    costs = -sum(QUICK.discount**period * rewards for period, rewards in enumerate(steps))
    result = evaluate(EveryThird(), QUICK, episodes=4000, reference=False)
    assert result.cost == pytest.approx(costs.mean(), abs=2.5 * result.cost_error)
    assert evaluate(EveryThird().act, QUICK, episodes=4000, reference=False) == result


def test_a_policy_may_share_its_memory_with_the_reference():
    shared = EveryThird()

    class Delegate:
        start_episodes = shared.start_episodes

        def __call__(self, levels):
            return shared(levels)

    result = evaluate(Delegate(), QUICK, episodes=200, reference=best_known(shared))
    assert (result.gap, result.gap_error) == (0, 0)


def test_a_view_follows_one_episode():
    visits = list(itertools.islice(one_episode(Witness(), QUICK, 0), 30))
    assert all(np.array_equal(visit.actions, eager(visit.observations)) for visit in visits)
    assert any(visit.actions.any() for visit in visits)


def test_the_state_that_predict_returns_comes_back():
    class Model:
        def predict(self, levels, state=None, episode_start=None, deterministic=False):
            assert state is None or not episode_start.any()
            age = np.ones(len(levels), int) + (0 if state is None else state)
            return 2 * (age % 3 == 0), age

    settings = {"episodes": 200, "reference": False}
    assert evaluate(Model(), QUICK, **settings) == evaluate(EveryThird(), QUICK, **settings)


class Network(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.dropout, self.norm = torch.nn.Dropout(0.5), torch.nn.BatchNorm1d(2, eps=1e-12)
        self.frozen = torch.nn.Dropout(0.5).eval()

    def forward(self, levels):
        return 2 * (self.norm(self.frozen(self.dropout(torch.as_tensor(levels)))) > 0.5).all(dim=1)


GLOBAL = Network()


@dataclasses.dataclass(slots=True)
class Holder:
    parts: dict

    def act(self, levels):
        return self.parts["actor"][0](levels)


@pytest.mark.parametrize(
    "hold",
    [
        lambda network: network,
        lambda network: network.forward,
        lambda network: lambda levels: network(levels),
        lambda network: torch.no_grad()(lambda levels: network(levels)),
        lambda network: functools.partial(Network.forward, network),
        lambda network: Holder({"actor": [network]}).act,
        lambda network: lambda levels: GLOBAL(levels),
    ],
)
def test_a_torch_module_is_scored_in_evaluation_mode_and_left_as_it_was(hold):
    settings = {"episodes": 20, "reference": False}
    assert evaluate(hold(GLOBAL), QUICK, **settings) == evaluate(eager, QUICK, **settings)
    assert [part.training for part in GLOBAL.modules()] == [True, True, True, False]
    assert GLOBAL.norm.num_batches_tracked == 0


def test_the_mode_is_restored_after_a_crash():
    network = Network()
    with pytest.raises(RuntimeError):
        evaluate(lambda levels: network(levels[:, :1]), QUICK, episodes=20, reference=False)
    assert network.dropout.training


def test_the_references_policy_under_wrappers_is_not_taken_for_the_reference():
    known, halved = (
        best_known(eager),
        [lambda env: TransformObservation(env, lambda y: y / 2, None)],
    )
    settings = {"episodes": 8, "reference": known}
    result = evaluate(eager, QUICK, wrappers=halved, **settings)
    assert result == evaluate(lambda levels: eager(levels / 2), QUICK, **settings)
    assert result.gap > 0


def test_a_filter_behind_a_plain_function_is_refused_and_never_runs_on_old_beliefs():
    known = reference("noisy-2oo3")
    with pytest.raises(ValueError, match="this policy remembers"):
        evaluate(lambda readings: known.policy(readings), "noisy-2oo3", episodes=2, reference=known)
