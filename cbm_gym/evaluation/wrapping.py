"""The wrappers between the simulator and a policy: those given, or those a live model still has."""

import copy
import gc
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium
import torch
from stable_baselines3.common import vec_env
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from cbm_gym.agents.sb3.vec_env import MaintenanceVecEnv
from cbm_gym.envs import MaintenanceEnv
from cbm_gym.evaluation.signs import check_nothing_missing
from cbm_gym.evaluation.stand_ins import OneEpisode, WrappedEpisodes
from cbm_gym.evaluation.torch_modules import reachable, torch_modules
from cbm_gym.model.scenario import Scenario
from cbm_gym.simulation.batches import Batch, evaluation_stream
from cbm_gym.support.checks import shown

Wrap = Callable[[Any], Any]

# These change neither what a policy sees nor what its actions do.
_BOOKKEEPING = {
    *("Monitor", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
    *("RecordVideo", "HumanRendering", "RenderCollection", "Autoreset"),
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder"),
}
_OF_REWARDS = {"NormalizeReward", "TransformReward", "ClipReward"}
_PASS_WRAPPERS = (
    "Pass the Gymnasium wrappers of training, as in evaluate(model, scenario, "
    "wrappers=[lambda env: MyWrapper(env)]), or wrappers=[] if observations and actions were "
    "those of cbm-gym's own environment"
)


@dataclass(frozen=True)
class Wrapping:
    """How to wrap scored episodes. Without `memory`, all that happens is `normalised`."""

    wrappers: Wrap | None
    wrap: Wrap
    memory: bool
    normalisers: Sequence[VecNormalize]
    modules: list[Any]

    def normalised(self, observations: Any) -> Any:
        for layer in self.normalisers:
            observations = layer.normalize_obs(observations)
        return observations

    def episodes(self, batch: Batch) -> WrappedEpisodes:
        episodes = WrappedEpisodes(batch, self.wrappers, self.wrap)
        episodes.reset()
        return episodes


def wrapping_of(
    policy: Any, scenario: Scenario, wrap: Wrap | None, wrappers: Sequence[Wrap] | None
) -> Wrapping:
    """Each of `wrap` and `wrappers` that is given takes the place of a live model's own."""
    policy = _model_of(policy)
    live = _layers(policy.env) if isinstance(policy, BaseAlgorithm) and policy.env else []
    batch = Batch(scenario, range(1), evaluation_stream(0))
    if wrappers is not None:
        inner = partial(_applied, _checked_wrappers(wrappers))
    else:
        inner = partial(_cloned, _live_wrappers(live[0]) if live else [])
    singles = _layers(inner(OneEpisode(batch)))[1:]
    stepped = None if all(map(_leaves_policy_alone, singles)) else inner
    outer = partial(_rebuilt, live[1:]) if wrap is None else partial(_wrapped, wrap)
    trial = WrappedEpisodes(batch, stepped, outer)
    vectors = [layer for layer in _layers(trial.env)[1:] if not _is(layer, _BOOKKEEPING)]
    check_nothing_missing(
        policy, trial, [*(singles if stepped else ()), *vectors], wrap is not None
    )
    if all(type(layer) in (VecNormalize, VecFrameStack) for layer in vectors):
        outer = partial(_rebuilt, vectors)  # `wrap` may read a file, and is not called again
    memory = stepped is not None or any(type(layer) is not VecNormalize for layer in vectors)
    modules = torch_modules([singles, vectors, wrap, wrappers])
    return Wrapping(stepped, outer, memory, [] if memory else vectors, modules)


def _model_of(policy: Any) -> Any:
    """The model that a network belongs to, since only that knows how it was trained."""
    if isinstance(policy, BasePolicy):
        for model in gc.get_objects():
            network = vars(model).get("policy") if issubclass(type(model), BaseAlgorithm) else None
            if network is not None and policy in network.modules():
                return model
    return policy


def _layers(env: Any) -> list[Any]:
    """An environment's base, and then its wrappers from the inside out."""
    if isinstance(env, VecEnvWrapper):
        return [*_layers(env.venv), env]
    return [*_layers(env.env), env] if isinstance(env, gymnasium.Wrapper) else [env]


def _is(layer: Any, names: set[str]) -> bool:
    library = type(layer).__module__.partition(".")[0]
    return type(layer).__name__ in names and library in ("gymnasium", "stable_baselines3")


def _leaves_policy_alone(layer: Any) -> bool:
    return _as_in(layer, gymnasium.RewardWrapper) or _is(layer, _BOOKKEEPING | _OF_REWARDS)


def _as_in(env: Any, kind: type) -> bool:
    """Whether `env` is of this kind, with none of its own stepping or masks."""
    names = ("reset", "step", "step_async", "step_wait", "env_method", "action_masks")
    same = (getattr(type(env), name, None) is getattr(kind, name, None) for name in names)
    return isinstance(env, kind) and all(same)


def _checked_wrappers(wrappers: Any) -> list[Wrap]:
    listed = isinstance(wrappers, Sequence) and not isinstance(wrappers, str)
    if not listed or not all(map(callable, wrappers)):
        raise ValueError(
            f"wrappers is {shown(wrappers)}; it must be a list of functions of one environment, "
            "as in wrappers=[lambda env: FrameStackObservation(env, 4)]"
        )
    return list(wrappers)


def _applied(wrappers: Sequence[Wrap], base: OneEpisode) -> Any:
    env: Any = base
    for wrapper in wrappers:
        env = wrapper(env)
        if _layers(env)[0] is not base:
            raise ValueError(
                f"an entry of wrappers returned {shown(env)}; each must return a Gymnasium wrapper "
                "around the environment that it is given. A VecEnv wrapper goes in wrap="
            )
        while type(env) is Monitor:  # it would refuse to go on past a time limit
            env = env.env
    return _frozen(env)


def _wrapped(wrap: Wrap, base: VecEnv) -> VecEnv:
    env = wrap(base) if callable(wrap) else None
    if _layers(env)[0] is not base:
        raise ValueError(
            f"wrap is {shown(wrap)}; it must be a function that returns a VecEnv wrapper around "
            'the VecEnv that it is given, as in wrap=lambda env: VecNormalize.load("stats.pkl", '
            "env). Gymnasium wrappers go in wrappers="
        )
    layers = _layers(env)[1:]
    return _rebuilt(layers, base) if all(map(_can_rebuild, layers)) else _frozen(env)


def _frozen(env: Any) -> Any:
    for layer in _layers(env):
        if isinstance(layer, VecNormalize):
            layer.training = False
        elif hasattr(type(layer), "update_running_mean"):
            layer.update_running_mean = False
    return env


def _can_rebuild(layer: Any) -> bool:
    return isinstance(layer, VecNormalize) or _is(layer, _BOOKKEEPING | {"VecFrameStack"})


def _rebuilt(layers: Sequence[Any], env: VecEnv) -> VecEnv:
    """Frozen likenesses of VecEnv wrappers, for another number of copies."""
    for layer in layers:
        if not _can_rebuild(layer):
            name = type(layer).__name__
            raise ValueError(
                f"the model's environment has a {name}, which cannot be rebuilt for another "
                "number of copies. Pass all its VecEnv wrappers, as in evaluate(model, scenario, "
                f"wrap=lambda env: {name}(env))"
            )
        if isinstance(layer, VecNormalize):
            if layer.observation_space.shape != env.observation_space.shape:
                raise ValueError(
                    f"the VecNormalize is for {layer.observation_space}, and the scenario gives "
                    f"it {env.observation_space}. Is this the scenario of training?"
                )
            likeness = copy.copy(layer)  # as when it is saved, this leaves its environment behind
            likeness.set_venv(env)
            env = likeness
        elif isinstance(layer, VecFrameStack):
            stacks = layer.stacked_obs
            order: Any = (
                _channels(stacks)
                if hasattr(stacks, "channels_first")
                else {
                    key: _channels(stack) for key, stack in stacks.sub_stacked_observations.items()
                }
            )
            env = VecFrameStack(env, stacks.n_stack, order)
    return _frozen(env)


def _channels(stack: Any) -> str:
    return "first" if stack.channels_first else "last"


def _live_wrappers(base: VecEnv) -> list[Any]:
    """The layers of the first environment in a live model's VecEnv, where any of them matters."""
    if isinstance(base, vec_env.DummyVecEnv):
        layers = _layers(base.envs[0])
        if not _as_in(layers[0], MaintenanceEnv):
            raise ValueError(_unknown([type(layers[0]).__name__]))
        if all(map(_leaves_policy_alone, layers[1:])):
            return []
        _check_self_contained(layers)
        return layers
    if isinstance(base, vec_env.SubprocVecEnv):
        # Names are safe to fetch. An object that does not pickle would kill the worker.
        described = "" if base.closed else base.env_method("__str__", indices=0)[0]
        names = re.findall(r"<(\w+)", described.partition("MaintenanceEnv")[0] + "<")
        known = _BOOKKEEPING | _OF_REWARDS
        if unknown := [name for name in names if name not in known]:
            raise ValueError(_unknown(unknown, " in another process"))
    elif not _as_in(base, MaintenanceVecEnv):
        raise ValueError(_unknown([type(base).__name__]))
    return []


def _unknown(names: Sequence[str], where: str = "") -> str:
    return (
        f"the model was trained on {', '.join(names)}{where}, so what it saw cannot be "
        f"reproduced. {_PASS_WRAPPERS}"
    )


def _check_self_contained(layers: Sequence[Any]) -> None:
    """A copied wrapper keeps its functions, which must not reach back to training's episodes."""
    stop = (gymnasium.Env, VecEnv, BaseAlgorithm)
    for layer in (layer for layer in layers[1:] if not _is(layer, _BOOKKEEPING)):
        functions = list(_functions(layer, stop))
        if any(isinstance(each, stop[:2]) for each in reachable(functions, stop)):
            name = type(layer).__name__
            raise ValueError(
                f"the model's {name} holds a function that refers to the training environment "
                f"itself, so it cannot be copied. {_PASS_WRAPPERS}"
            )


def _functions(layer: Any, stop: tuple[type, ...]) -> Iterator[Any]:
    held = reachable([type(layer), *vars(layer).values()], stop)
    return (each for each in held if type(each) is type(_functions))


def _cloned(layers: Sequence[Any], env: Any) -> Any:
    """Copies of live Gymnasium wrappers around `env`. They share spaces and torch modules."""
    copies: dict[int, Any] = {}
    for layer in layers:
        if layer is not layers[0] and not _is(layer, _BOOKKEEPING):
            for value in vars(layer).values():
                if isinstance(value, gymnasium.Space | torch.nn.Module):
                    copies[id(value)] = value
            try:
                env = copy.deepcopy(layer, copies)
            except (TypeError, RuntimeError, copy.Error) as error:
                name = type(layer).__name__
                raise ValueError(
                    f"the model's {name} cannot be copied ({error}). {_PASS_WRAPPERS}"
                ) from None
        copies[id(layer)] = env
    return _frozen(env)
