"""A policy that is ready to be scored, and what it says about itself."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, get_args

from cbm_gym.agents import Agent
from cbm_gym.agents.algorithms import ALGORITHMS, Track
from cbm_gym.comparison.records import About
from cbm_gym.evaluation.policies import check_policy
from cbm_gym.model.context import Context
from cbm_gym.support.checks import shown, spelling, whole
from cbm_gym.support.files import json_text


@dataclass
class Built:
    """A policy, with all that its run's record says apart from the score.

    Attributes:
        steps: The transitions that it was trained on, where they are known.
        seconds: The processor time of that training, where it is known.
        checkpoints: The policy after each of some numbers of steps.
        context: What a zero-shot policy is shown of each system.
    """

    policy: Any
    about: About = field(default_factory=About)
    seed: int | None = None
    context: Context | None = None
    steps: int | None = None
    seconds: float | None = None
    command: str = ""
    checkpoints: list[tuple[int, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def described(
    policy: Any, seed: int | None, context: Context | None, maker: object = None
) -> Built:
    """Read a policy's optional attributes. The function that made it may hold the `track` too."""
    built = Built(policy, seed=seed, context=context)
    built.about["track"] = _track(getattr(policy, "track", getattr(maker, "track", None)), built)
    if isinstance(settings := getattr(policy, "settings", None), Mapping):
        built.about["settings"] = as_plain(settings)
    built.checkpoints = _checkpoints(getattr(policy, "checkpoints", None), built)
    if isinstance(steps := getattr(policy, "num_timesteps", None), Integral) and int(steps) > 0:
        built.steps = int(steps)  # Stable-Baselines3's name
    elif built.checkpoints:
        built.steps = built.checkpoints[-1][0]
    if isinstance(policy, Agent):
        built.seconds, built.command, built.context = policy.seconds, policy.command, policy.context
        built.about["description"] = agent_description(policy.name, policy.steps, policy.context)
    return built


def agent_description(name: str, steps: int, context: Context | None) -> str:
    algorithm = ALGORITHMS[name]
    text = f"{algorithm.label} after {steps:,} steps: {algorithm.description}"
    if context:
        text += ". It trained on other systems, and chooses how many of the worst to maintain"
    return text


def as_plain(settings: Mapping[Any, Any]) -> dict[str, object]:
    """The settings as JSON values. One that JSON cannot hold is recorded as text."""

    def plain(value: Any) -> Any:
        try:
            return json.loads(json_text(value))
        except (TypeError, ValueError):
            return shown(value)

    return {str(name): plain(value) for name, value in settings.items()}


def _track(value: object, built: Built) -> Track | None:
    """Anything but text is some other `track`, such as CleanRL's switch for logging."""
    if not isinstance(value, str):
        return None
    for track in get_args(Track):
        if spelling(track) == spelling(value):
            return track
    built.warnings.append(
        f"its track is {shown(value)}, so none is shown; it must be 'model-free' or 'informed'"
    )
    return None


def _checkpoints(given: Any, built: Built) -> list[tuple[int, Any]]:
    if given is None:
        return []
    try:
        items: Any = given.items() if isinstance(given, Mapping) else given
        pairs = [(each.steps, each.policy) if hasattr(each, "policy") else each for each in items]
        found = [(whole("steps", steps), policy) for steps, policy in pairs]
        for _, policy in found:
            check_policy(policy)
    except (AttributeError, TypeError, ValueError):
        built.warnings.append(
            "its checkpoints give no learning curve; each must be a pair (steps, policy), or "
            "have those two attributes"
        )
        return []
    return sorted(found, key=lambda pair: pair[0])
