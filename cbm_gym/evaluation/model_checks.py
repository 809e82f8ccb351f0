"""Whether a model is about to be scored as it was trained.

What is certainly wrong is refused. Where the environment of training cannot be seen in full, there
is one warning, unless the user has said what it was. Nothing here guesses which wrapper is missing.
"""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import NormalizeObservation
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnv, VecNormalize

from cbm_gym.evaluation.interface import MissingWrappersError
from cbm_gym.evaluation.proxy_envs import WrappedEpisodes, outside
from cbm_gym.model.context import CONTEXTS, observation_size

Layer = gymnasium.Env[Any, Any] | VecEnv

_PASS_STATISTICS = 'evaluate(model, scenario, wrap=lambda env: VecNormalize.load("stats.pkl", env))'
_PASS_WRAPPERS = (
    f"as in {_PASS_STATISTICS} for those of a VecEnv, or wrappers=[lambda env: MyWrapper(env)] for "
    "Gymnasium's"
)
OUTSIDE_WARNING = (
    "an observation left the space that its wrappers declare, so the policy may never have seen "
    "its like. Scored episodes never end, so a clock runs past its limit: hold it still, as in "
    "wrappers=[lambda env: TimeFeatureWrapper(env, test_mode=True)]"
)
_FAR_FEWER = 1 / 4  # A normaliser that has seen less than this share of the steps is doubted.
_TRIAL_PERIODS = 200


def check_spaces(expected: object, given: object, *names: str) -> None:
    """Refuse where the two objects differ in one of the spaces with these names."""
    for name in names:
        own, other = getattr(expected, name, None), getattr(given, name)
        if isinstance(own, spaces.Space) and not _alike(own, other):
            raise MissingWrappersError(
                f"the {name.replace('_', ' ')} of training is {own}, and here it would be {other}. "
                + _mend(own, other)
            )


def _mend(trained: spaces.Space[Any], scored: spaces.Space[Any]) -> str:
    """What to pass for a model with the space `trained`, with the likeliest cause first."""
    wrappers = f"pass the wrappers of training, {_PASS_WRAPPERS}"
    for context in CONTEXTS:
        if trained.shape != scored.shape and trained.shape == (observation_size(context),):
            return (
                f"Training had the size of the {context} context of CBM-drawn-v0. If the model was "
                f'trained there, pass its context, as in context="{context}" or --zero-shot '
                f"{context}. Otherwise, {wrappers}"
            )
    return (
        f"If this is the scenario of training, {wrappers}. For a model trained on CBM-drawn-v0, "
        'pass its context, which is "full" or "structure"'
    )


def check_model(model: object, trial: WrappedEpisodes, layers: Sequence[Layer]) -> None:
    """Refuse what is certainly wrong. `layers` are the wrappers that the `trial` runs under."""
    check_spaces(model, trial.env, "observation_space", "action_space")
    if not isinstance(model, BaseAlgorithm) or model.num_timesteps:
        _check_not_new(layers)
    rescaled = isinstance(model, BaseAlgorithm) and outside(
        model._last_obs, model.observation_space
    )
    if rescaled and not _normalisers(layers) and not _leaves_its_space(trial):
        raise MissingWrappersError(
            "the model's last observations in training lie outside its observation space, so they "
            "were normalised or rescaled, and that is not saved with a model. Pass the wrappers "
            f"that did it, {_PASS_WRAPPERS}"
        )
    masked = any(kind.__name__.startswith("Maskable") for kind in type(model).__mro__)
    if masked and not trial.has_masks():
        raise MissingWrappersError(
            f"a {type(model).__name__} acts under a mask, and nothing here supplies one. Pass that "
            "of training: evaluate(model, scenario, wrappers=[lambda env: ActionMasker(env, mask)])"
        )


def model_warnings(
    model: object, base: VecEnv | None, layers: Sequence[Layer], *, stated: bool
) -> list[str]:
    """At most one warning, for a model whose innermost VecEnv is `base`.

    `stated` says that the user passed `wrap` or `wrappers`.
    """
    if isinstance(model, BaseAlgorithm):
        for layer in _normalisers(layers):
            # Each copy of a Gymnasium wrapper sees only its own environment's steps.
            copies = 1 if isinstance(layer, VecNormalize) else model.n_envs
            seen = copies * min(each.count for each in _statistics(layer))
            if seen < _FAR_FEWER * model.num_timesteps:
                return [
                    f"the {type(layer).__name__} has seen {seen:,.0f} steps and the model "
                    f"{model.num_timesteps:,}, so its statistics may not be those of training. "
                    + _how_to_restore(layer)
                ]
    if stated or not (reason := _why_unseen(model, base, layers)):
        return []
    return [
        f"this {type(model).__name__} {reason}, so the wrappers of its training cannot all be "
        f"seen. If any changed observations or actions, the score is wrong: pass them, "
        f"{_PASS_WRAPPERS}. If none is missing, confirm that with "
        "evaluate(model, scenario, wrappers=[])"
    ]


def _why_unseen(model: object, base: VecEnv | None, layers: Sequence[Layer]) -> str | None:
    if isinstance(model, BasePolicy):
        return "is a network whose model is gone"
    if not isinstance(model, BaseAlgorithm):
        return None
    if base is None:
        return "was loaded or copied without its environment"
    if isinstance(base, SubprocVecEnv):
        return "has its environments in other processes"
    # Loading leaves a model without a logger, and a new environment clears its last observations.
    trained_here = hasattr(model, "_logger") and model._last_obs is not None
    # A normaliser that has seen the model's steps has come from its training.
    restored_with_it = model.num_timesteps > 0 and bool(_normalisers(layers))
    if trained_here or restored_with_it:
        return None
    return "was not trained on the environment that it now holds"


def _alike(first: spaces.Space[Any], second: spaces.Space[Any]) -> bool:
    if isinstance(first, spaces.Box) and isinstance(second, spaces.Box):  # of any precision
        bounds = [first.low, first.high], [second.low, second.high]
        return first.shape == second.shape and np.allclose(*bounds)
    return first == second


def _normalisers(layers: Sequence[Layer]) -> list[Any]:
    return [
        layer
        for layer in layers
        if isinstance(layer, NormalizeObservation)
        or (isinstance(layer, VecNormalize) and layer.norm_obs)
    ]


def _statistics(normaliser: Any) -> list[Any]:
    statistics = normaliser.obs_rms
    return list(statistics.values()) if isinstance(statistics, dict) else [statistics]


def _check_not_new(layers: Sequence[Layer]) -> None:
    for layer in _normalisers(layers):
        if all(not np.any(each.mean) and np.all(each.var == 1) for each in _statistics(layer)):
            raise MissingWrappersError(
                f"the {type(layer).__name__} is new, so it lacks the statistics of training. "
                + _how_to_restore(layer)
            )


def _how_to_restore(normaliser: Layer) -> str:
    if isinstance(normaliser, VecNormalize):
        return f"Load those that its save() wrote: {_PASS_STATISTICS}"
    return "In the function that makes it, set wrapper.obs_rms = the obs_rms of training"


def _leaves_its_space(trial: WrappedEpisodes) -> bool:
    """Whether these wrappers overstep their declared space too, as those of training did."""
    actions = trial.env.action_space
    trial.reset()
    for _ in range(_TRIAL_PERIODS):
        if trial.outside_its_space():
            return True
        trial.step(np.zeros((1, *(actions.shape or ())), actions.dtype))
    return False
