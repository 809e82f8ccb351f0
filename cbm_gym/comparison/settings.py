"""The arguments of `compare` that hold for every policy, and their checks."""

import os
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import cast

from cbm_gym.comparison.suites import SUITES
from cbm_gym.evaluation.scoring import checked_episodes
from cbm_gym.model.context import CONTEXTS, Context
from cbm_gym.support.checks import choice, whole
from cbm_gym.support.files import PathLike

MOST_SEEDS = 200


@dataclass
class Settings:
    """The fields are described under `compare`. Bad values raise ValueError."""

    suite: str | None
    seeds: int
    seed: int
    steps: int | None
    episodes: int | None
    pretrained: bool
    published: bool
    zero_shot: Context | None
    redo: bool
    out: PathLike | None
    workers: int | None
    scheduler: str | None
    tensorboard: PathLike | None

    def __post_init__(self) -> None:
        self.seeds = whole("seeds", self.seeds, at_least=1, at_most=MOST_SEEDS)
        self.seed = whole("seed", self.seed, at_most=2**32 - self.seeds)
        self.pretrained, self.published = bool(self.pretrained), bool(self.published)
        if self.suite is not None:
            self.suite = choice("suite", self.suite, SUITES)
        if self.steps is not None:
            self.steps = whole("steps", self.steps, at_least=1)
        if self.episodes is not None:
            self.episodes = checked_episodes(self.episodes)
        if self.workers is not None:
            self.workers = whole("workers", self.workers, at_least=1)
        if self.pretrained and self.steps is not None:
            raise ValueError(
                f"steps is {self.steps}, but pretrained agents are not trained; give only one"
            )
        if self.tensorboard is not None and not (self.scheduler or find_spec("tensorboard")):
            raise ValueError(
                f"tensorboard is {os.fspath(self.tensorboard)!r}, but TensorBoard is not "
                "installed; install the extra named tensorboard"
            )

    @property
    def training_seeds(self) -> range:
        return range(self.seed, self.seed + self.seeds)

    @property
    def store(self) -> Path | None:
        """The folder of the stored runs."""
        return None if self.out is None else Path(self.out, "runs")


def zero_shot_context(zero_shot: str | bool | None) -> Context | None:
    """The context that the argument `zero_shot` names."""
    if zero_shot is None or zero_shot is False:
        return None
    return cast(Context, "full" if zero_shot is True else choice("zero_shot", zero_shot, CONTEXTS))
