"""How soon our PPO gets near the optimum, beside Stable-Baselines3's defaults."""

import math
import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env

from cbm_gym.agents.algorithms import ALGORITHMS
from cbm_gym.agents.sb3.training import exported, own_global_state
from cbm_gym.agents.settings import settings_for
from cbm_gym.baselines import reference
from cbm_gym.evaluation.evaluate import evaluate
from cbm_gym.model.loading import load
from cbm_gym.speed.timing import Row, ratio

PRESET = "2oo3"
GAP = 0.01
CAP = 25  # The defaults are stopped after this many times our own time.
STEPS = 200_000  # Our learning rate falls to 0 over this budget; the usual one aims far lower.
_MOST_ROUNDS = 2
_EPISODES = 1000
_CHECK_EVERY = 1.15  # Steps grow by this factor between two scorings, on both sides.


class Arrival(NamedTuple):
    """Where a run stopped: at the wanted gap, or short of it."""

    seconds: float
    gap: float


def time_to_gap(rounds: int) -> list[Row]:
    """Wall time of the defaults over ours, each round on its own seed. Scoring is not timed."""
    _ours(0, cap=0)  # warms up the kernels and torch's imports
    ours, theirs = [], []
    for seed in range(min(rounds, _MOST_ROUNDS)):
        ours.append(_ours(seed, cap=math.inf))
        theirs.append(_defaults(seed, cap=CAP * ours[-1].seconds))
    name = f"PPO to a gap of {GAP:.0%} on {PRESET}, sooner than SB3's defaults"
    detail = f"seeds 0 to {len(ours) - 1}; ours with a budget of {STEPS:,} steps"
    if capped := [run.gap for run in theirs if run.gap > GAP]:
        detail += (
            f"; {len(capped)} of {len(theirs)} default runs were stopped at {CAP} "
            f"times our time, at a median gap of {statistics.median(capped):.1%}"
        )
    if missed := sum(run.gap > GAP for run in ours):
        detail += f"; {missed} of our runs never got there, and count as a ratio of 0"
    own_seconds = [run.seconds if run.gap <= GAP else math.inf for run in ours]
    their_seconds = [run.seconds for run in theirs]
    lower_limit = bool(capped) and not missed
    return [ratio(name, their_seconds, own_seconds, detail=detail, lower_limit=lower_limit)]


def _ours(seed: int, cap: float) -> Arrival:
    scenario = load(PRESET)
    settings = settings_for(scenario, "ppo", STEPS)
    with own_global_state():
        watch = _Stopwatch(lambda _: exported("ppo", scenario, learner), cap)
        learner = ALGORITHMS["ppo"].learner(scenario, seed, settings)
        return watch.run(learner.model, settings["steps"])


def _defaults(seed: int, cap: float) -> Arrival:
    """Every setting is the library's own, but for the discount, which is part of the problem."""
    with own_global_state():
        watch = _Stopwatch(lambda model: model, cap)
        env = make_vec_env(f"cbm_gym:CBM-{PRESET}-v0", seed=seed)
        model = PPO("MlpPolicy", env, gamma=load(PRESET).discount, seed=seed, device="cpu")
        return watch.run(model, 10**12)


class _Stopwatch(BaseCallback):
    """Runs from its creation, pauses to score the policy, and stops at the gap or the cap."""

    def __init__(self, policy_of: Callable[[BaseAlgorithm], object], cap: float) -> None:
        super().__init__()
        self._policy_of, self._cap = policy_of, cap
        self._reference = reference(load(PRESET))
        self._scored_at = 0
        self._last = Arrival(0, math.inf)
        self._resumed = time.perf_counter()

    def run(self, model: BaseAlgorithm, steps: int) -> Arrival:
        model.learn(steps, self)
        if self._on_step():
            self._score()
        return self._last

    def _on_rollout_start(self) -> None:
        due = self.model.num_timesteps > _CHECK_EVERY * self._scored_at
        if due or (self.model.num_timesteps and self._elapsed() > self._cap):
            self._score()

    def _on_step(self) -> bool:
        return self._last.gap > GAP and self._last.seconds <= self._cap

    def _elapsed(self) -> float:
        return self._last.seconds + time.perf_counter() - self._resumed

    def _score(self) -> None:
        seconds = self._elapsed()
        policy = self._policy_of(self.model)
        gap = evaluate(policy, PRESET, episodes=_EPISODES, reference=self._reference).gap
        self._last = Arrival(seconds, math.inf if gap is None else gap)
        self._scored_at = self.model.num_timesteps
        self._resumed = time.perf_counter()
