"""The after-state agents' view of the simulator: candidates in, and steady rewards out."""

from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from cbm_gym.agents.sb3.networks import Values
from cbm_gym.agents.sb3.variates import RunningRegression, innovations_of
from cbm_gym.agents.sb3.vec_env import MaintenanceVecEnv, mark_truncated
from cbm_gym.agents.tuning import AfterStateSettings, usable_pool
from cbm_gym.envs.episodes import Episodes
from cbm_gym.model.actions import actions_for, first_of, system_failed
from cbm_gym.model.beliefs import new_memory
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.transition import after_repair
from cbm_gym.networks.afterstates import AfterStates
from cbm_gym.networks.values import BARRED, corrections
from cbm_gym.simulation.trials import failure_shares
from cbm_gym.support.checks import whole

_CENTRE_PERIODS = 32  # The memory of the running mean that centres the rewards.
_PERTURBED_PERIODS = 32  # How long a copy keeps its cost perturbations, on average.
_LARGEST_LOG_PERTURBATION = 3
_WORN_TOPS = 0.3, 1.15  # A worn start's levels lie below a top from this range; past 1 is failed.
_USUAL_COSTS = 3  # times the median distance from the mean value
_TINY_COST = 1e-6
_MOST_STORED_BYTES = 4e9


class Row(NamedTuple):
    """The parts of a batch of observations, as arrays or tensors."""

    positions: Any  # (B, N), by rank
    costs: Any  # (B, candidates), by the learner's `values` when the row was made
    perturbations: Any  # (B, 2): what exploration adds to the cost of set-up, and of N components

    @property
    def failed(self) -> np.ndarray:
        """Which systems have failed, and so can only wait."""
        return self.costs[:, 1] > BARRED / 2

    def allowed(self, counts: np.ndarray) -> np.ndarray:
        """The candidates `counts`, but 0 in a failed system."""
        return np.where(self.failed, 0, counts)

    def regrets(self, counts: np.ndarray) -> np.ndarray:
        """How much dearer than the best the candidates `counts` looked."""
        return self.costs[np.arange(len(counts)), counts] - self.costs.min(axis=1)


class TrainingEnv(MaintenanceVecEnv):
    """An action is a candidate of `values`, the learner's own network, which the learner must set.

    None of the changes to the rewards alters which policy is best:

    - Corrective maintenance is charged when the system fails, a period early. This is
      potential-based shaping, and lets a failed system share the value of a new one.
    - A control variate swaps the rare, dear failure for the share of the other copies' periods
      in which this system would have failed. Another cancels the part of the temporal difference
      that the period's repairs and wear explain.
    - The regret that `values` expected of a candidate is handed back, so that exploring does not
      spoil the returns of the periods before. `value` adds it on the other side.
    - Rewards are centred on their running mean, and are in the `unit` of the after-states.
    """

    values: Values
    _episodes: Episodes

    def __init__(
        self, scenario: Scenario, seed: int, settings: AfterStateSettings, scale: float = 1
    ) -> None:
        pool = usable_pool(scenario, settings["pool"])
        super().__init__(scenario, settings["copies"], horizon=None, cost_parts=False, pool=pool)
        self.states = AfterStates(scenario)
        self.corrections = torch.from_numpy(corrections(scenario))
        self.observation_space = spaces.Box(-np.inf, np.inf, (_width(scenario),))
        self.action_space = spaces.Discrete(scenario.max_picks + 1)
        self.cost_per_period = 0.0
        self._settings, self._scale = settings, scale
        self._simulator = self._episodes.simulator
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
        self._memory = new_memory(scenario, self.num_envs)
        self._perturbations = self._new_perturbations(self.num_envs)
        self._regression = RunningRegression()
        self._periods, self._centre = 0, 0.0

    def split(self, rows: Any) -> Row:
        """The parts of a batch of observations."""
        n = self.scenario.n
        return Row(rows[:, :n], rows[:, n:-2], rows[:, -2:])

    def value(self, rows: torch.Tensor, counts: torch.Tensor) -> torch.Tensor:
        """The return (B,) that `values` expects of the candidates `counts`, with its gradient.

        The gradient has the weight 1 / (1 + (cost / usual)²), since returns far dearer than usual
        are the noisiest. The weight does not depend on the return, so it adds no bias.
        """
        row = self.split(rows.numpy())
        taken = row.allowed(counts.numpy())
        cost = self.values.cost(row.positions, taken)
        expected = row.costs[np.arange(len(taken)), taken]
        usual = _USUAL_COSTS * np.median(np.abs(expected)) + _TINY_COST
        weights = torch.from_numpy(1 / (1 + (expected.clip(min=0) / usual) ** 2))
        return torch.from_numpy(row.regrets(taken)) - cost.detach().lerp(cost, weights)

    def reset(self) -> np.ndarray:
        super().reset()
        levels, readings = self._restart(np.arange(self.num_envs))
        self._order, self._rows = self._observe(levels, readings, self._perturbations)
        return self._rows

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = self.split(self._rows).allowed(actions)

    def step_wait(self) -> VecEnvStepReturn:
        copies, picks = self.num_envs, first_of(self._order, self._actions)
        costs, innovations = self._period(picks)
        readings = self._simulator.observations.copy()
        self._memory.maintain(picks)
        levels = self._memory.observe(readings)

        stale = self._rng.random(copies) < 1 / _PERTURBED_PERIODS
        self._perturbations[stale] = self._new_perturbations(stale.sum())
        dones = self._rng.random(copies) < 1 / self._settings["episode"]
        ended = np.flatnonzero(dones)
        # One call of the network serves every copy's last state, and then the new episodes' first.
        first_levels, first_readings = self._restart(ended)
        order, rows = self._observe(
            np.concatenate([levels, first_levels]),
            np.concatenate([readings, first_readings]),
            np.concatenate([self._perturbations, self._perturbations[ended]]),
        )
        rewards = self._rewards(costs, innovations, self.split(rows[:copies]))
        infos: list[dict[str, Any]] = [{} for _ in range(copies)]
        for copy in ended:
            mark_truncated(infos[copy], rows[copy].copy())
        order[ended], rows[ended] = order[copies:], rows[copies:]
        self._order, self._rows = order[:copies], rows[:copies]
        return self._rows, rewards, dones, infos

    def _period(self, picks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Run a period. Return its shaped cost, with the risk for the failure, and innovations."""
        scenario, simulator = self.scenario, self._simulator
        draws = simulator.draw()
        kept = simulator.kept_fractions(draws)
        levels = np.where(system_failed(scenario, simulator.levels)[:, None], 0, simulator.levels)
        maintained = after_repair(scenario, levels, picks, kept)
        inspection, pm, _, downtime = simulator.advance(draws, actions_for(scenario, picks)).T
        failures = system_failed(scenario, simulator.levels).astype(float)
        costs = inspection + pm + downtime + self.discount * scenario.costs.corrective * failures
        risk = failure_shares(maintained, draws.peak, scenario.spares)
        costs += self.states.failure * self.states.unit * (risk - failures)
        return costs, innovations_of(np.where(picks, levels, 0), kept, maintained, draws.growth)

    def _rewards(self, costs: np.ndarray, innovations: np.ndarray, after: Row) -> np.ndarray:
        self._periods += 1
        window, before = min(self._periods, _CENTRE_PERIODS), self.split(self._rows)
        self.cost_per_period += (costs.mean() - self.cost_per_period) / window
        costs = costs / self.states.unit - before.regrets(self._actions)
        # The temporal difference is c + γ V(next) − V(now).
        differences = costs + self.discount * after.costs.min(axis=1) - before.costs.min(axis=1)
        costs -= self._regression.explained(innovations, differences)
        self._centre += (costs.mean() - self._centre) / window
        return (self._centre - costs) * self._scale

    def _restart(self, copies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Begin episodes, some of them at random levels. Return their levels and readings."""
        worn = self._rng.random((len(copies), 1)) < self._settings["worn_starts"]
        tops = np.where(worn, self._rng.uniform(*_WORN_TOPS, worn.shape), 0)
        levels = np.minimum(tops * self._rng.random((len(copies), self.scenario.n)), 1)
        self._simulator.reset(levels, copies)
        self._memory.restart(copies)
        return self._simulator.levels[copies], self._simulator.observations[copies]

    def _new_perturbations(self, count: int) -> np.ndarray:
        """A copy that thinks PM dearer or cheaper for a while explores a whole other policy."""
        logs = self._rng.laplace(0, self._settings["tilt"], (count, 2))
        shares = np.expm1(logs.clip(-_LARGEST_LOG_PERTURBATION, _LARGEST_LOG_PERTURBATION))
        return shares * [self.states.setup, self.states.preventive * self.scenario.n]

    def _observe(
        self, levels: np.ndarray, readings: np.ndarray, perturbations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        order, positions, costs = self.values.in_numpy().candidates(levels, readings)
        return order, np.hstack([positions, relative(costs), perturbations], dtype=np.float32)


def relative(costs: np.ndarray) -> np.ndarray:
    """The candidates' costs less the batch's mean value, as in relative value iteration.

    A constant changes no choice, and would take the whole horizon to settle.
    """
    return np.asarray(costs - costs.min(axis=1).mean())


def check_memory(scenario: Scenario, name: str, rows: int) -> None:
    """Refuse to store too many rows. Both learners hold two float32 copies of each."""
    most = int(_MOST_STORED_BYTES / (8 * _width(scenario)))
    whole(f"{name} (limited to {_MOST_STORED_BYTES / 1e9:g} GB)", rows, at_least=1, at_most=most)


def _width(scenario: Scenario) -> int:
    """The numbers in a `Row`."""
    return scenario.n + (scenario.max_picks + 1) + 2
