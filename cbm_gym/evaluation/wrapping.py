"""The wrappers between the simulator and a policy: those given, or those a live model still has."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)

from cbm_gym.agents.sb3.vec_env import MaintenanceVecEnv
from cbm_gym.envs import DrawnEnv, MaintenanceEnv
from cbm_gym.evaluation import introspection, model_checks
from cbm_gym.evaluation.interface import Interface, MissingWrappersError, Wrap
from cbm_gym.evaluation.model_checks import Layer
from cbm_gym.evaluation.proxy_envs import ProxyEnv, WrappedEpisodes
from cbm_gym.simulation.batches import Batch, evaluation_stream
from cbm_gym.support.checks import shown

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


class Wrapping:
    """How to wrap scored episodes. `wrap` and `wrappers` each replace a live model's own kind.

    Attributes:
        names: The wrappers that change observations or actions, innermost first.
        stepped_singly: Whether there are Gymnasium wrappers among them.
        memory: Whether they need whole `episodes`. Otherwise all that happens is `normalised`.
        masked: Whether anything supplies action masks.
        warnings: Why the score may not be that of training.
        users_objects: The wrappers and their makers, which may hold torch modules.
    """

    def __init__(
        self,
        policy: object,
        interface: Interface,
        wrap: Wrap | None,
        wrappers: Sequence[Wrap] | None,
    ) -> None:
        model = policy
        if isinstance(policy, BasePolicy):
            model = introspection.owner_of(policy, BaseAlgorithm) or policy  # type: ignore[type-abstract]
        base, *live = _layers(model.env if isinstance(model, BaseAlgorithm) else None)
        self._interface = interface
        self._wrapped_env = _gymnasium_wrapping(interface, base, wrappers)
        self._wrap = partial(_rebuilt, live) if wrap is None else partial(_wrapped, wrap)

        batch = Batch(interface.scenario, range(1), evaluation_stream(0))
        inner = list(filter(_matters, _layers(self._wrapped_env(batch))[1:]))
        self.stepped_singly = bool(inner)
        trial = self._episodes(batch)
        vectors = [layer for layer in _layers(trial.env)[1:] if not _is(layer, _BOOKKEEPING)]
        layers = [*inner, *filter(_matters, vectors)]
        model_checks.check_model(model, trial, layers)
        stated = wrap is not None or wrappers is not None
        self.warnings = model_checks.model_warnings(model, base, layers, stated=stated)

        if all(type(layer) in (VecNormalize, VecFrameStack) for layer in vectors):
            self._wrap = partial(_rebuilt, vectors)  # `wrap` may read a file, so call it only once.
        self._normalisers = [layer for layer in vectors if type(layer) is VecNormalize]
        self.memory = self.stepped_singly or len(self._normalisers) < len(vectors)
        self.names = [type(layer).__name__ for layer in layers]
        self.masked, self.users_objects = trial.has_masks(), [layers, wrap, wrappers]

    def normalised(self, observations: np.ndarray) -> Any:
        for layer in self._normalisers:
            observations = layer.normalize_obs(observations)  # type: ignore[assignment]
        return observations

    def episodes(self, batch: Batch) -> WrappedEpisodes:
        episodes = self._episodes(batch, on_outside=self._warn_of_outside)
        episodes.reset()
        return episodes

    def _episodes(self, batch: Batch, **options: Any) -> WrappedEpisodes:
        wrapped_env = self._wrapped_env if self.stepped_singly else None
        return WrappedEpisodes(batch, self._interface, wrapped_env, self._wrap, **options)

    def _warn_of_outside(self) -> None:
        if model_checks.OUTSIDE_WARNING not in self.warnings:
            self.warnings.append(model_checks.OUTSIDE_WARNING)


def _layers(env: Any) -> list[Any]:
    """An environment's base, and then its wrappers from the inside out."""
    if isinstance(env, VecEnvWrapper):
        return [*_layers(env.venv), env]
    return [*_layers(env.env), env] if isinstance(env, gymnasium.Wrapper) else [env]


def _is(layer: Layer, names: set[str]) -> bool:
    library = type(layer).__module__.partition(".")[0]
    return type(layer).__name__ in names and library in ("gymnasium", "stable_baselines3")


def _matters(layer: Layer) -> bool:
    """Whether a wrapper may change what a policy sees, or what its actions do."""
    if type(layer) is VecNormalize:
        return layer.norm_obs
    return not (_acts_as(layer, gymnasium.RewardWrapper) or _is(layer, _BOOKKEEPING | _OF_REWARDS))


def _acts_as(env: Layer, *kinds: type) -> bool:
    """Whether `env` is of one of these kinds, with no stepping or masks of its own."""
    methods = ("reset", "step", "step_async", "step_wait", "env_method", "action_masks")
    return any(
        isinstance(env, kind)
        and all(getattr(type(env), name, None) is getattr(kind, name, None) for name in methods)
        for kind in kinds
    )


def _frozen(env: Any) -> Any:
    for layer in _layers(env):
        if isinstance(layer, VecNormalize):
            layer.training = False
        elif hasattr(type(layer), "update_running_mean"):
            layer.update_running_mean = False
    return env


# Gymnasium's wrappers, which hold one episode each.


def _gymnasium_wrapping(
    interface: Interface, live: VecEnv | None, wrappers: Sequence[Wrap] | None
) -> Callable[[Batch], gymnasium.Env[Any, Any]]:
    """The function that makes the wrapped environment of one scored episode."""
    time_limit: int | None = interface.time_limit
    if isinstance(live, DummyVecEnv):
        time_limit = getattr(live.envs[0].spec, "max_episode_steps", None)
    if wrappers is None:
        wrap = partial(_cloned, _live_layers(live, interface) if live else [])
    elif isinstance(wrappers, Sequence) and all(map(callable, wrappers)):
        wrap = partial(_applied, wrappers)
    else:
        raise ValueError(
            f"wrappers is {shown(wrappers)}; it must be a list of functions of one environment, "
            "as in wrappers=[lambda env: FrameStackObservation(env, 4)]"
        )
    return lambda batch: _frozen(wrap(ProxyEnv(batch, interface, time_limit)))


def _applied(wrappers: Sequence[Wrap], base: ProxyEnv) -> gymnasium.Env[Any, Any]:
    env: Any = base
    for wrapper in wrappers:
        env = wrapper(env)
        if _layers(env)[0] is not base:
            raise ValueError(
                f"an entry of wrappers returned {shown(env)}; each must return a Gymnasium wrapper "
                "around the environment that it is given. A VecEnv wrapper goes in wrap="
            )
        while type(env) is Monitor:  # It would refuse to go on past a time limit.
            env = env.env
    return env


def _live_layers(live: VecEnv, interface: Interface) -> list[Any]:
    """The layers of the first environment in a live model's VecEnv, where any of them matters."""
    if isinstance(live, SubprocVecEnv):  # Nothing in it can be seen, so the user is warned.
        return []
    layers = _layers(live.envs[0] if isinstance(live, DummyVecEnv) else live)
    base, *wrappers = layers
    if not _acts_as(base, MaintenanceEnv, MaintenanceVecEnv, DrawnEnv):
        raise MissingWrappersError(
            f"the model was trained on {type(base).__name__}, so what it saw cannot be reproduced. "
            + _PASS_WRAPPERS
        )
    if not any(map(_matters, wrappers)):
        return []
    # The copies keep their declared spaces, which would hide a scenario of another size.
    trained_on = base if isinstance(base, DrawnEnv) else Interface(base.scenario)
    model_checks.check_spaces(trained_on, interface, "observation_space", "action_space")
    for layer in wrappers:
        if not _is(layer, _BOOKKEEPING) and introspection.functions_refer_to(
            layer, (gymnasium.Env, VecEnv), stop=(BaseAlgorithm,)
        ):
            raise _cannot_copy(layer, "it holds a function that refers to the training environment")
    return layers


def _cloned(layers: Sequence[Any], env: gymnasium.Env[Any, Any]) -> gymnasium.Env[Any, Any]:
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
                raise _cannot_copy(layer, error) from None
            # TimeFeatureWrapper declares its space on the layer inside it, which is not copied.
            env.observation_space = layer.observation_space
        copies[id(layer)] = env
    return env


def _cannot_copy(layer: Layer, reason: object) -> MissingWrappersError:
    name = type(layer).__name__
    return MissingWrappersError(f"the model's {name} cannot be copied ({reason}). {_PASS_WRAPPERS}")


# Stable-Baselines3's wrappers, which hold a whole batch.


def _wrapped(wrap: Wrap, base: VecEnv) -> VecEnv:
    env = wrap(base) if callable(wrap) else None
    innermost, *layers = _layers(env)
    if innermost is not base:
        raise ValueError(
            f"wrap is {shown(wrap)}; it must be a function that returns a VecEnv wrapper around "
            'the VecEnv that it is given, as in wrap=lambda env: VecNormalize.load("stats.pkl", '
            "env). Gymnasium wrappers go in wrappers="
        )
    return _rebuilt(layers, base) if all(map(_can_rebuild, layers)) else _frozen(env)


def _can_rebuild(layer: Layer) -> bool:
    return isinstance(layer, VecNormalize) or _is(layer, _BOOKKEEPING | {"VecFrameStack"})


def _rebuilt(layers: Sequence[Layer], env: VecEnv) -> VecEnv:
    """Frozen copies of VecEnv wrappers, for another number of episodes."""
    for layer in layers:
        if not _can_rebuild(layer):
            name = type(layer).__name__
            raise MissingWrappersError(
                f"the model's environment has a {name}, which cannot be rebuilt for another "
                "number of copies. Pass all its VecEnv wrappers, as in evaluate(model, scenario, "
                f"wrap=lambda env: {name}(env))"
            )
        if isinstance(layer, VecNormalize):
            model_checks.check_spaces(layer, env, "observation_space")
            # copy.copy fails on a VecNormalize that has been copied or pickled before.
            normaliser = object.__new__(type(layer))
            vars(normaliser).update(vars(layer), venv=None)
            normaliser.set_venv(env)
            env = normaliser
        elif isinstance(layer, VecFrameStack):
            env = VecFrameStack(env, layer.stacked_obs.n_stack, _channel_order(layer.stacked_obs))
    return _frozen(env)


def _channel_order(stack: Any) -> Any:
    if hasattr(stack, "channels_first"):
        return "first" if stack.channels_first else "last"
    return {key: _channel_order(each) for key, each in stack.sub_stacked_observations.items()}
