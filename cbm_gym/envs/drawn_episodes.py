"""Episodes of drawn systems, side by side behind one observation and one action."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from cbm_gym.envs import arguments, time_limits
from cbm_gym.envs.episodes import Episodes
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

    `observations` and the arrays in `facts` have a row for each copy, and are overwritten.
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
        self.horizon = time_limits.checked_horizon(horizon)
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
        self._groups = [
            _Group(slice(first, first + self.copies_per_system), np.random.default_rng())
            for first in range(0, self.copies, self.copies_per_system)
        ]

    @property
    def started(self) -> bool:
        return self._groups[0].episodes is not None

    @property
    def truncated(self) -> bool:
        """Whether any copy has reached its horizon."""
        return bool(self._ended.any())

    def ended(self) -> np.ndarray:
        """(B,): which copies have reached it."""
        return self._ended.copy()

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
            self.observations[group.rows, : scenario.n] = episodes.simulator.observations
            self.facts["system"][group.rows] = seed
            self.facts["discount"][group.rows] = scenario.discount
            self.facts["cost_scale"][group.rows] = contexts.cost_scale(scenario)
            self._ended[group.rows] = False

    def step(self, picks: np.ndarray, *, skip_ended: bool = False) -> np.ndarray:
        """The parts of the cost (B, 4) of a period with actions from `checked_picks`."""
        costs = np.zeros((self.copies, len(COST_PARTS)))
        for group in self._groups:
            rows, episodes = group.rows, group.episodes
            if episodes is None:
                raise ResetNeeded("call reset before step")
            if skip_ended and episodes.truncated:
                continue
            scenario = episodes.simulator.scenario
            costs[rows] = episodes.step(contexts.system_actions(scenario, picks[rows]))
            self.observations[rows, : scenario.n] = episodes.simulator.observations
            if episodes.truncated:
                self._ended[rows] = True
        return costs

    def rewards(self, costs: np.ndarray) -> np.ndarray:
        return -costs.sum(axis=1) / self.facts["cost_scale"]

    def facts_of(self, copy: int) -> dict[str, float]:
        return {name: values[copy].item() for name, values in self.facts.items()}

    def render(self, copy: int) -> Any:
        group, within = divmod(copy, self.copies_per_system)
        episodes = self._groups[group].episodes
        return episodes.render(within) if episodes else None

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
    listed = isinstance(systems, Collection) and not isinstance(systems, str | bytes)
    seeds = systems if isinstance(systems, range) else list(systems) if listed else []
    if not seeds:
        raise ValueError(
            f"systems is {shown(systems)}; it must be a list or a range of seeds with at least one "
            "entry, as in range(2000, 2100)"
        )
    if isinstance(seeds, range):  # It may be too long to list, and its ends bound the rest.
        _checked_seed(seeds[0]), _checked_seed(seeds[-1])
        return seeds
    return [_checked_seed(seed) for seed in seeds]


def _checked_seed(seed: int) -> int:
    seed = whole("a seed in systems", seed, at_most=np.iinfo(np.int64).max - 1)
    if seed < len(TEST_SET):
        raise ValueError(
            f"systems holds the seed {seed}; those below {len(TEST_SET)} are the test set, which "
            f"training must never meet. Use seeds from {TRAINING_SEEDS.start:,} up"
        )
    return seed
