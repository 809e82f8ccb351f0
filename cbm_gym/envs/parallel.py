"""The PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete, Space

from cbm_gym.envs import spaces
from cbm_gym.envs.single import MaintenanceEnv
from cbm_gym.envs.time_limits import Horizon
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import shown
from cbm_gym.support.files import PathLike

try:
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError(
        "this environment needs PettingZoo: install the extra 'multiagent'"
    ) from error


class MaintenanceParallelEnv(ParallelEnv):
    """`MaintenanceEnv` with subset actions, and one agent for each component.

    Agent `component_i` chooses 1 to maintain component i, or 0 to leave it. Every agent observes
    all N levels, and gets the team's reward: minus the whole cost of the period. With noise
    they observe the readings, and `state` gives the true levels to a central critic. With a crew,
    the highest observations among those that ask are maintained.

    Args:
        scenario: A Scenario, a preset's name or a path. Its actions are replaced by subsets.
        horizon: The periods in an episode, as in `MaintenanceEnv`.
        render_mode: "ansi", "rgb_array" or None.
    """

    metadata = MaintenanceEnv.metadata | {"name": "cbm_v0"}

    def __init__(
        self,
        scenario: Scenario | PathLike = "mixed-2oo3",
        *,
        horizon: Horizon = "auto",
        render_mode: str | None = None,
    ) -> None:
        self.scenario = load(scenario).replace(actions="subset")
        self._system = MaintenanceEnv(self.scenario, horizon=horizon, render_mode=render_mode)
        self._levels = np.zeros(self.scenario.n, np.float32)
        self._seeded = False
        self.discount = self.scenario.discount
        self.render_mode = render_mode
        self.agents: list[str] = []
        self.possible_agents = [f"component_{index}" for index in range(self.scenario.n)]
        self.state_space = spaces.observation_space(self.scenario)
        self.observation_spaces = {
            agent: spaces.observation_space(self.scenario) for agent in self.possible_agents
        }
        self.action_spaces: dict[str, Space[Any]] = {
            agent: Discrete(2) for agent in self.possible_agents
        }

    def observation_space(self, agent: str) -> Space[Any]:
        """Give an agent's observation space.

        Args:
            agent: Its name.

        Returns:
            The space of all N levels.
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        """Give an agent's action space.

        Args:
            agent: Its name.

        Returns:
            `Discrete(2)`, where 1 asks for maintenance.
        """
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: Fixes this episode and all later ones.
            options: "levels" starts from these, in the scenario's units.

        Returns:
            Each agent's observation, and each agent's info.
        """
        self._seeded |= seed is not None
        if not self._seeded:
            # SuperSuit makes its copies by pickling, and they would otherwise all wear alike.
            self._system.np_random = np.random.default_rng()
        # PettingZoo requires that unknown options be ignored.
        levels = {"levels": (options or {}).get("levels")}
        observation, info = self._system.reset(seed=seed, options=levels)
        self.agents = list(self.possible_agents)
        return self._shared(observation, info)

    def step(self, actions: Mapping[str, Any]) -> Any:
        """Run one period.

        Args:
            actions: A 0 or a 1 for every agent.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by agent.
        """
        agents = self.agents
        if not agents:
            raise ResetNeeded("no episode is running; call reset")
        if not isinstance(actions, Mapping) or set(actions) != set(agents):
            raise ValueError(f"actions is {shown(actions)}; it needs a 0 or a 1 for every agent")
        subset = [actions[agent] for agent in agents]
        observation, reward, terminated, truncated, info = self._system.step(subset)
        if truncated:
            # SuperSuit merges truncation into `done`. Stable-Baselines3 bootstraps by this key.
            info["TimeLimit.truncated"] = True
        observations, infos = self._shared(observation, info)
        if truncated:
            self.agents = []
        outcome = (dict.fromkeys(agents, each) for each in (reward, terminated, truncated))
        return observations, *outcome, infos

    def state(self) -> np.ndarray:
        """Give the state to a central critic.

        Returns:
            The true levels over their thresholds, even behind a noisy gauge.
        """
        return self._levels.copy()

    def render(self) -> Any:
        """Show the levels and the last action.

        Returns:
            Text or a picture, according to `render_mode`.
        """
        return self._system.render()

    def _shared(self, observation: np.ndarray, info: dict[str, Any]) -> Any:
        """Each agent's own copy of the observation and of the info."""
        self._levels = info.get("levels", observation)
        infos = {agent: dict(info) for agent in self.agents}
        if "levels" in info:
            for own in infos.values():
                own["levels"] = self.state()
        if self.scenario.crew is not None:
            masks = self._system.action_masks().reshape(-1, 2).astype(np.int8)
            for agent, mask in zip(self.agents, masks, strict=True):
                infos[agent]["action_mask"] = mask
        return {agent: observation.copy() for agent in self.agents}, infos
