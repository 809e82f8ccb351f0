"""A trained agent, and its folder of JSON plus plain arrays. Nothing here needs torch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.agents.algorithms import ALGORITHMS, Track
from cbm_gym.agents.format1 import ScorePolicy, migrated
from cbm_gym.agents.policy import AgentPolicy, Networks
from cbm_gym.agents.settings import applies
from cbm_gym.agents.zero_shot import ZeroShotPolicy
from cbm_gym.model.context import Context, check_fits, checked_context
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.bundles import load_bundle, save_bundle
from cbm_gym.support.checks import choice
from cbm_gym.support.files import PathLike

KIND = "agent"
# A format covers the features too: saved weights mean nothing without them. Format 3 adds agents
# with a context, and the others are still written as format 2, which release 1.1 reads.
FORMAT, _ONE_SCENARIO_FORMAT = 3, 2
SavedPolicy = AgentPolicy | ZeroShotPolicy


class Checkpoint(NamedTuple):
    """The policy after `steps` transitions and `seconds` of one core's time."""

    steps: int
    seconds: float
    policy: SavedPolicy


@dataclass(frozen=True, eq=False)
class Agent:
    """A policy from observations (B, N) to actions, with the record of its training.

    The agent is the last of its `checkpoints`. No score ever chooses among them.

    Attributes:
        name: The algorithm, such as "mlp_ppo".
        scenario: The scenario that it was trained on, or None for a zero-shot agent.
        seed: The seed of its training.
        settings: Every setting of its training, by name.
        checkpoints: The `steps`, `seconds` and `policy` at several points of its training.
        versions: The versions of the libraries that trained it.
        command: The command that trains it again. SCENARIO.toml stands for a user's file.
        context: The context in whose spaces a zero-shot agent acts, and otherwise None.
    """

    name: str
    scenario: Scenario | None = field(repr=False)
    seed: int
    settings: Mapping[str, object] = field(repr=False)
    checkpoints: tuple[Checkpoint, ...] = field(repr=False)
    versions: Mapping[str, str] = field(repr=False)
    command: str = field(repr=False)
    context: Context | None = field(default=None, repr=False)

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        return self.checkpoints[-1].policy(observations)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Choose actions, as Stable-Baselines3's `predict` does.

        Args:
            observation: One observation, or a batch of them.
            state: What the last call returned, for an agent with memory.
            episode_start: Whether each episode begins here. An agent with memory needs True at
                its first call.
            deterministic: Taken for the library's sake. A saved agent is always greedy.

        Returns:
            The action or the batch of actions, and the agent's memory, or None if it has none.
        """
        batch, policy = np.atleast_2d(observation), self.checkpoints[-1].policy
        if not policy.remembers:
            state = None
        elif state is None:
            if episode_start is None or not np.all(episode_start):
                raise ValueError(
                    "this agent remembers past readings: begin with episode_start=True, and then "
                    "call it as action, state = agent.predict(observation, state)"
                )
            state = (policy.new_memory(len(batch)),)
        elif episode_start is not None:
            state[0].restart(np.broadcast_to(episode_start, len(batch)).astype(bool))
        actions = policy.act(batch, None if state is None else state[0])
        return np.asarray(actions[0] if np.ndim(observation) == 1 else actions), state

    @property
    def start_episodes(self) -> Callable[[int], None] | None:
        """Tells an agent with memory that so many episodes begin. None for one without."""
        return self.checkpoints[-1].policy.start_episodes

    @property
    def label(self) -> str:
        """The algorithm's name in reports, such as "PPO (MLP)"."""
        return ALGORITHMS[self.name].label

    @property
    def track(self) -> Track:
        """What the algorithm may know: "model-free" or "informed"."""
        return ALGORITHMS[self.name].track

    @property
    def steps(self) -> int:
        """The transitions that training used: the budget, rounded up to whole rollouts."""
        return self.checkpoints[-1].steps

    @property
    def seconds(self) -> float:
        """The CPU time of training, on one core."""
        return self.checkpoints[-1].seconds

    def save(self, folder: PathLike) -> None:
        """Write `agent.json` and one file of arrays, for `load_agent`.

        Args:
            folder: Where to write them. It is made if it is missing.
        """
        arrays = {
            f"{name}-{index}-{depth}": layer
            for index, checkpoint in enumerate(self.checkpoints)
            for name, layers in checkpoint.policy.networks.items()
            for depth, layer in enumerate(layers)
        }
        networks = self.checkpoints[-1].policy.networks
        meta = {
            "agent": self.name,
            "command": self.command,
            "seed": self.seed,
            **self._task(),
            "settings": dict(self.settings),
            "versions": dict(self.versions),
            "networks": {name: len(layers) for name, layers in networks.items()},
            "checkpoints": [{"steps": c.steps, "seconds": c.seconds} for c in self.checkpoints],
        }
        save_bundle(folder, KIND, FORMAT if self.context else _ONE_SCENARIO_FORMAT, meta, arrays)

    def _task(self) -> dict[str, object]:
        if self.scenario is None:
            return {"context": self.context}
        return {"fingerprint": self.scenario.fingerprint, "scenario": self.scenario.to_dict()}


def load_agent(folder: PathLike, *, scenario: Scenario | PathLike | None = None) -> Agent:
    """Read an agent that `Agent.save` or `cbm-gym train` wrote.

    Args:
        folder: The folder that holds `agent.json`.
        scenario: If given, an agent that was trained on another scenario is refused.

    Returns:
        The agent, which runs without torch.
    """
    meta, arrays = load_bundle(folder, KIND, FORMAT)
    try:
        agent = _rebuilt(meta, arrays)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"the agent in {folder} is damaged: {cause}") from None
    if scenario is not None and agent.context:
        check_fits(load(scenario), agent.context)
    elif scenario is not None and agent.scenario:
        _check_same(agent.scenario, load(scenario), folder)
    return agent


def _rebuilt(meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Agent:
    name = choice("agent", meta["agent"], ALGORITHMS)
    scenario: Scenario | None = None
    context: Context | None = None
    policy_of: Callable[[Networks], SavedPolicy]
    if "context" in meta:
        context = checked_context(meta["context"])
        policy_of = partial(ZeroShotPolicy, context, meta["settings"]["frames"])
    else:
        scenario = Scenario.from_dict(meta["scenario"])
        policy_of = partial(_policy_for, scenario, name)
    if not meta["checkpoints"] or (scenario and not applies(scenario, name)):
        raise ValueError("it holds no policy for its scenario")
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("an array holds NaN or infinity")
    checkpoints = []
    for index, record in enumerate(meta["checkpoints"]):
        if meta["format"] == 1:
            networks = migrated(arrays, name, index, len(meta["settings"]["hidden"]) + 1)
        else:
            networks = {
                network: [arrays[f"{network}-{index}-{at}"] for at in range(depth)]
                for network, depth in dict(meta["networks"]).items()
            }
        checkpoints.append(Checkpoint(record["steps"], record["seconds"], policy_of(networks)))
    seed, settings, versions = meta["seed"], meta["settings"], meta["versions"]
    command = meta["command"]
    return Agent(name, scenario, seed, settings, tuple(checkpoints), versions, command, context)


def _policy_for(scenario: Scenario, name: str, networks: Networks) -> AgentPolicy:
    policy = ScorePolicy if "scales" in networks else ALGORITHMS[name].policy
    return policy(scenario, networks)


def _check_same(trained_on: Scenario, wanted: Scenario, folder: PathLike) -> None:
    if trained_on.fingerprint == wanted.fingerprint:
        return
    differing = wanted.differences(trained_on)
    raise ValueError(
        f"the agent in {folder} was trained on {trained_on.name}, which differs from "
        f"{wanted.name} in {', '.join(differing)}. Train one on this scenario or, to study "
        "transfer, call load_agent without a scenario"
    )
