"""Train Stable-Baselines3's own PPO or DQN on a scenario, and export the result to NumPy."""

import contextlib
import random
import shlex
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch.distributions import Distribution
from tqdm import tqdm

from cbm_gym.agents.agent import Agent, Checkpoint, SavedPolicy
from cbm_gym.agents.algorithms import ALGORITHMS, Learner
from cbm_gym.agents.policy import AgentPolicy, Networks
from cbm_gym.agents.sb3.training_env import TrainingEnv
from cbm_gym.agents.settings import settings_for
from cbm_gym.model.loading import load, named
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import choice, whole
from cbm_gym.support.files import PathLike
from cbm_gym.support.progress import progress as progress_bar
from cbm_gym.support.version import VERSION

# Shares of the budget after which the policy is kept, besides the end.
_CHECKPOINT_SHARES = (1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
_LOG_ENTRIES = 200
_GLOBAL_STATE = threading.Lock()


def train(
    scenario: Scenario | PathLike,
    agent: str = "ppo",
    *,
    seed: int = 0,
    steps: int | None = None,
    settings: Mapping[str, object] | None = None,
    tensorboard: PathLike | None = None,
    progress: bool = True,
) -> Agent:
    """Train an agent on one core.

    Args:
        scenario: A Scenario, a preset's name or a path.
        agent: "mlp_ppo" or "mlp_dqn", which are model-free; "ppo" or "dqn", the informed
            after-state agents; or "stock_ppo" or "stock_dqn", the library's untuned defaults.
        seed: Fixes the run, on a given processor and set of library versions.
        steps: The transitions to train on, in place of the agent's own budget.
        settings: Replacements for any of the tuned settings, by name.
        tensorboard: A folder in which the run gets a TensorBoard log of its own.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The trained agent, with its checkpoints. It runs without torch.
    """
    scenario, agent = load(scenario), choice("agent", agent, ALGORITHMS)
    seed = whole("seed", seed, at_most=2**32 - 1)
    chosen = settings_for(scenario, agent, steps, settings)
    checkpoints = run_training(
        partial(ALGORITHMS[agent].learner, scenario, seed, chosen),
        partial(exported, agent, scenario),
        chosen["steps"],
        f"{agent} on {scenario.name}",
        progress=progress,
        tensorboard=tensorboard,
        run_name=f"{agent}-{scenario.fingerprint[:8]}-seed{seed}",
    )
    command = _command(scenario, agent, seed, chosen)
    return Agent(agent, scenario, seed, chosen, checkpoints, library_versions(), command)


def run_training(
    build: Callable[[], Learner],
    export: Callable[[Learner], SavedPolicy],
    steps: int,
    title: str,
    *,
    progress: bool,
    tensorboard: PathLike | None = None,
    run_name: str = "",
) -> tuple[Checkpoint, ...]:
    """Build a learner, let it learn for so many steps on one core, and keep its checkpoints."""
    with (
        own_global_state(),
        _logger(tensorboard, run_name) as logger,
        progress_bar(total=steps, description=title, enabled=progress) as bar,
    ):
        started = time.thread_time()
        learner = build()
        learner.model.set_logger(logger)
        recorder = _Recorder(partial(export, learner), steps, started, bar)
        learner.model.learn(steps, recorder, log_interval=None)  # type: ignore[arg-type]
    return tuple(recorder.checkpoints)


def library_versions() -> dict[str, str]:
    libraries = ("stable-baselines3", "torch", "numpy")
    return {"cbm-gym": VERSION} | {name: version(name) for name in libraries}


def exported(agent: str, scenario: Scenario, learner: Learner) -> AgentPolicy:
    """The learner's present greedy policy, in NumPy."""
    return ALGORITHMS[agent].policy(scenario, finite_networks(agent, learner))


def finite_networks(agent: str, learner: Learner) -> Networks:
    networks = learner.networks()
    if not all(np.isfinite(layer).all() for layers in networks.values() for layer in layers):
        raise ValueError(f"training of {agent} diverged; lower the setting learning_rate")
    return networks


def _command(scenario: Scenario, agent: str, seed: int, settings: Mapping[str, object]) -> str:
    known = named(scenario.name)
    source = known.name if known and known.fingerprint == scenario.fingerprint else "SCENARIO.toml"
    words = ["cbm-gym", "train", source, "--agent", agent]
    words += ["--seed", str(seed)]
    for key, default in settings_for(scenario, agent).items():
        if (value := settings[key]) != default:
            words += ["--steps", str(value)] if key == "steps" else ["--set", f"{key}={value}"]
    return shlex.join(words)


class _Recorder(BaseCallback):
    """Keeps the checkpoints, moves the progress bar and writes the log."""

    def __init__(self, export: Callable[[], SavedPolicy], budget: int, started: float, bar: tqdm):
        super().__init__()
        self.checkpoints: list[Checkpoint] = []
        self._export, self._started, self._bar = export, started, bar
        self._due = [share * budget for share in _CHECKPOINT_SHARES]
        self._log_every, self._logged = budget / _LOG_ENTRIES, 0

    def _on_rollout_start(self) -> None:
        # Here the networks have just learnt from every step taken so far.
        if self.model.num_timesteps == 0:
            return
        steps = self.model.num_timesteps
        if self._due and steps >= self._due[0]:
            self._due = [due for due in self._due if due > steps]
            self._keep()
        if steps >= self._logged + self._log_every:
            self._log()

    def _on_step(self) -> bool:
        self._bar.update(min(self.model.num_timesteps, self._bar.total) - self._bar.n)
        return True

    def _on_training_end(self) -> None:
        self._keep()
        self._log()

    def _keep(self) -> None:
        seconds = round(time.thread_time() - self._started, 3)
        self.checkpoints.append(Checkpoint(self.model.num_timesteps, seconds, self._export()))

    def _log(self) -> None:
        self._logged = self.model.num_timesteps
        if isinstance(self.training_env, TrainingEnv):
            self.logger.record("rollout/cost_per_period", self.training_env.cost_per_period)
        self.logger.dump(self._logged)


@contextlib.contextmanager
def own_global_state() -> Iterator[None]:
    """Stable-Baselines3 seeds and uses the global generators: borrow them, and give them back."""
    with _GLOBAL_STATE, torch.random.fork_rng(devices=[]):
        threads = torch.get_num_threads()
        python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
        torch.set_num_threads(1)
        # Adam's averages for an idle unit decay to subnormal floats, which are very slow.
        torch.set_flush_denormal(True)
        validating = Distribution._validate_args
        Distribution.set_default_validate_args(False)
        try:
            yield
        finally:
            Distribution.set_default_validate_args(validating)
            torch.set_flush_denormal(False)
            torch.set_num_threads(threads)
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002


@contextlib.contextmanager
def _logger(folder: PathLike | None, run_name: str) -> Iterator[Logger]:
    if folder is not None and find_spec("tensorboard") is None:
        raise ValueError(
            f"tensorboard is {str(folder)!r}, but TensorBoard is not installed; "
            "run: pip install tensorboard"
        )
    outputs = [] if folder is None else [TensorBoardOutputFormat(str(Path(folder, run_name)))]
    with contextlib.closing(Logger(None, [*outputs])) as logger:
        yield logger
