"""Episodes of drawn systems, side by side behind one observation and one action."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, MultiBinary

from cbm_gym.envs import arguments, time_limits
from cbm_gym.envs.episodes import Episodes
from cbm_gym.envs.spaces import context_spaces
from cbm_gym.envs.time_limits import Horizon
from cbm_gym.model import context as contexts
from cbm_gym.model.context import Context
from cbm_gym.model.drawn import TEST_SET, TRAINING_SEEDS, drawn
from cbm_gym.model.scenario import COST_PARTS
from cbm_gym.support.checks import shown, whole

# A new system's quantile tables take as long as some 20,000 steps, and up to 0.6 MB. So the number
# of systems that run at once sets the speed and the memory.
_DEFAULT_GROUPS, _MOST_GROUPS = 16, 4096
_MOST_COPIES = 2**20


@dataclass
class _Group:
    """The copies that share a system. Each of them has random streams of its own."""

    rows: slice
    generator: np.random.Generator
    episodes: Episodes | None = None


class DrawnEpisodes:
    """`copies` episodes, in groups that draw a new system whenever their episodes begin.

    The environments use it as they use `Episodes`, which explains the names that the two share.
    The `facts` are each copy's `system`, `discount` and `cost_scale`.
    """

    def __init__(
        self,
        copies: int,
        horizon: Horizon,
        render_mode: str | None,
        *,
        systems: Collection[int] | None,
        context: Context,
        copies_per_system: int | None = None,
    ) -> None:
        self.copies = whole("the number of copies", copies, at_least=1, at_most=_MOST_COPIES)
        self.copies_per_system = whole(
            "copies_per_system",
            math.ceil(copies / _DEFAULT_GROUPS) if copies_per_system is None else copies_per_system,
            at_least=math.ceil(copies / _MOST_GROUPS),
            at_most=self.copies,
        )
        self.set_horizon(horizon)
        self.render_mode = arguments.checked_render_mode(render_mode)
        self.systems = _checked_systems(systems)
        self.context = contexts.checked_context(context)
        size = contexts.observation_size(self.context)
        self.observations = np.zeros((self.copies, size), np.float32)
        self.facts = {
            "system": np.zeros(self.copies, np.int64),
            "discount": np.zeros(self.copies),
            "cost_scale": np.ones(self.copies),
        }
        self._ended = np.zeros(self.copies, bool)
        self._generator: np.random.Generator | None = None
        self._groups = [
            _Group(slice(first, first + self.copies_per_system), np.random.default_rng())
            for first in range(0, self.copies, self.copies_per_system)
        ]

    def spaces(self) -> tuple[Box, MultiBinary]:
        return context_spaces(self.context)

    def set_horizon(self, horizon: Horizon) -> None:
        self.horizon = time_limits.checked_horizon(horizon)

    @property
    def started(self) -> bool:
        return self._groups[0].episodes is not None

    @property
    def truncated(self) -> bool:
        return bool(self._ended.any())

    def ended(self) -> np.ndarray:
        return self._ended.copy()

    def reset(self, generator: np.random.Generator, options: Mapping[str, Any] | None) -> None:
        everything = np.ones(self.copies, bool)
        if generator is not self._generator:
            self._generator = generator
            self.seed(everything, generator)
        self.restart(everything, options)

    def seed(self, rows: np.ndarray, seed: np.random.Generator | Sequence[int | None]) -> None:
        """Seed the groups in the mask `rows`, from one generator or from their copies' seeds."""
        if isinstance(seed, np.random.Generator):
            # The first group takes the generator itself, and so repeats a single environment.
            generators = [seed, *seed.spawn(len(self._groups) - 1)]
            for group, generator in zip(self._groups, generators, strict=True):
                if rows[group.rows].all():
                    group.generator = generator
            return
        for group in self._groups_in(rows):
            if given := [each for each in seed[group.rows] if each is not None]:
                group.generator = np.random.default_rng(given)

    def restart(self, rows: np.ndarray, options: Mapping[str, Any] | None = None) -> None:
        """Draw a new system for each group in the mask `rows`, and begin its episodes."""
        for group in self._groups_in(rows):
            seed = self.systems[int(group.generator.integers(len(self.systems)))]
            scenario, copies = drawn(seed), len(rows[group.rows])
            episodes = Episodes(scenario, copies, self.horizon, self.render_mode)
            episodes.reset(group.generator, options)
            group.episodes = episodes
            self.observations[group.rows] = contexts.describe(scenario, self.context)
            self.observations[group.rows, : scenario.n] = episodes.observations
            self.facts["system"][group.rows] = seed
            self.facts["discount"][group.rows] = scenario.discount
            self.facts["cost_scale"][group.rows] = contexts.cost_scale(scenario)
            self._ended[group.rows] = False

    def checked(self, actions: Any) -> np.ndarray:
        return contexts.checked_picks(actions, self.copies)

    def step(self, picks: np.ndarray) -> np.ndarray:
        return self._step(self._groups, picks)

    def step_unended(self, picks: np.ndarray) -> np.ndarray:
        return self._step(
            [each for each in self._groups if not self._ended[each.rows.start]], picks
        )

    def rewards(self, costs: np.ndarray) -> np.ndarray:
        return -costs.sum(axis=1) / self.facts["cost_scale"]

    def facts_of(self, copy: int) -> dict[str, Any]:
        return {name: values[copy].item() for name, values in self.facts.items()}

    def render(self, copy: int) -> Any:
        group, within = divmod(copy, self.copies_per_system)
        episodes = self._groups[group].episodes
        return episodes.render(within) if episodes else None

    def _step(self, groups: Sequence[_Group], picks: np.ndarray) -> np.ndarray:
        costs = np.zeros((self.copies, len(COST_PARTS)))
        for group in groups:
            rows, episodes = group.rows, group.episodes
            if episodes is None:
                raise ResetNeeded("call reset before step")
            scenario = episodes.simulator.scenario
            costs[rows] = episodes.step(contexts.system_actions(scenario, picks[rows]))
            self.observations[rows, : scenario.n] = episodes.observations
            if episodes.truncated:
                self._ended[rows] = True
        return costs

    def _groups_in(self, rows: np.ndarray) -> list[_Group]:
        groups = [group for group in self._groups if rows[group.rows].any()]
        if not all(rows[group.rows].all() for group in groups):
            raise ValueError(
                f"reset_mask splits {self.copies_per_system} copies that share a system; "
                "reset all of them or none, or make the environment with copies_per_system=1"
            )
        return groups


def _checked_systems(systems: Collection[int] | None) -> Sequence[int]:
    if systems is None:
        return TRAINING_SEEDS
    if isinstance(systems, range) and systems:
        # A range may be too long to list, and its ends bound the rest.
        for end in (systems[0], systems[-1]):
            _checked_seed(end)
        return systems
    if not isinstance(systems, Collection) or isinstance(systems, str | bytes) or len(systems) == 0:
        raise ValueError(
            f"systems is {shown(systems)}; it must be a list or a range of seeds with at least one "
            "entry, as in range(2000, 2100)"
        )
    return [_checked_seed(seed) for seed in systems]


def _checked_seed(seed: int) -> int:
    seed = whole("a seed in systems", seed, at_most=np.iinfo(np.int64).max - 1)
    if seed < len(TEST_SET):
        raise ValueError(
            f"systems holds the seed {seed}; those below {len(TEST_SET)} are the test set, which "
            f"training must never meet. Use seeds from {TRAINING_SEEDS.start:,} up"
        )
    return seed
