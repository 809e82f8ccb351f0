"""How long an episode lasts: our `horizon`, and Gymnasium's `max_episode_steps`."""

import inspect
from types import FrameType
from typing import Literal

from gymnasium.envs import registration

from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import whole

Horizon = int | Literal["auto"] | None


def checked_horizon(horizon: Horizon) -> Horizon:
    return horizon if horizon in ("auto", None) else whole("horizon", horizon, at_least=1)


def episode_length(scenario: Scenario, horizon: Horizon) -> int | None:
    """The periods in an episode, or None for no limit."""
    horizon = checked_horizon(horizon)
    return scenario.horizon if horizon == "auto" else horizon


def limited(horizon: Horizon, max_episode_steps: int | None) -> Horizon:
    """Gymnasium's `max_episode_steps` replaces the default horizon, and -1 removes it.

    Where both are given, the episode ends at the earlier one.
    """
    if max_episode_steps is None:
        return horizon
    if max_episode_steps == -1:
        return None if horizon == "auto" else horizon
    limit = whole("max_episode_steps", max_episode_steps, at_least=1)
    return limit if horizon in ("auto", None) else min(limit, whole("horizon", horizon, at_least=1))


def limit_given_to_make(caller: FrameType) -> int | None:
    """The `max_episode_steps` of `gymnasium.make`, if `caller` is a call of it.

    Gymnasium has no public route to this argument. `make` gives it only to an outer TimeLimit,
    which cannot prolong the default horizon. Registering the horizon instead would overrule
    `horizon=`, and miss a subclass. But `make` itself sets the `spec`, whatever built the class.
    """
    if caller.f_code is not getattr(inspect.unwrap(registration.make), "__code__", None):
        return None
    given, spec = caller.f_locals.get("max_episode_steps"), caller.f_locals.get("env_spec")
    return getattr(spec, "max_episode_steps", None) if given is None else given
