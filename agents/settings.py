"""The settings of one training run: those of the algorithm's rule, then the user's changes."""

import warnings
from collections.abc import Mapping
from typing import cast

from cbm_gym.agents.algorithms import algorithm
from cbm_gym.agents.policy import ACTIVATIONS
from cbm_gym.agents.tuning import Settings
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import choice, number, shown, spelling, whole

AGENTS = ("ppo", "dqn")  # those that ship trained
TUNED = ("mlp_ppo", "mlp_dqn", *AGENTS)  # those of the leaderboard's main tables

_FRACTIONS = (
    "gae_lambda",
    "exploration_fraction",
    "exploration_final_eps",
    "worn_starts",
    "max_discount",
    "reward_centring",
)
_MAY_BE_ZERO = ("pool", "most_listed", "ent_coef", "tilt", *_FRACTIONS)
_WIDEST_LAYER = 4096


def applies(scenario: Scenario, agent: str) -> bool:
    """Whether the agent can be trained on the scenario."""
    own = algorithm(agent)
    return not scenario.unsupported(own.features) and not own.why_unfit(scenario)


def settings_for(
    scenario: Scenario,
    agent: str,
    steps: int | None = None,
    changes: Mapping[str, object] | None = None,
) -> Settings:
    """Every setting of one training run."""
    scenario.check_supported(f"the agent {agent}", algorithm(agent).features)
    if problem := algorithm(agent).why_unfit(scenario):
        raise ValueError(
            f"agent is {agent!r}, but {problem}. Train another agent, or set the scenario's "
            "actions to 'worst' or 'remaining_life'"
        )
    settings = dict(algorithm(agent).settings(scenario))
    changes = dict(changes or {})
    if steps is not None:
        changes["steps"] = steps
    for key, value in changes.items():
        if key == "reward_scale" and spelling(agent) in AGENTS:
            warnings.warn("the setting reward_scale has no effect, and can go", stacklevel=3)
            continue
        name = choice(f"a setting of {agent}", key, settings)
        settings[name] = _checked(name, value, settings[name])
    if scenario.noisy and settings.get("worn_starts"):
        raise ValueError("worn_starts must be 0 with a noisy gauge: the filter starts from new")
    return cast(Settings, settings)


def _checked(name: str, value: object, tuned: object) -> object:
    """`value`, which must be of the same kind as the `tuned` one."""
    if name == "activation":
        return choice(name, value, ACTIVATIONS)
    if isinstance(tuned, list):
        if not isinstance(value, list | tuple):
            raise ValueError(f"{name} is {shown(value)}; it must be a list of layer widths")
        return [whole(name, width, at_least=1, at_most=_WIDEST_LAYER) for width in value]
    if isinstance(tuned, int):
        return whole(name, value, at_least=0 if name in _MAY_BE_ZERO else 1)
    if name in _MAY_BE_ZERO:
        return number(name, value, at_least=0, at_most=1 if name in _FRACTIONS else None)
    return number(name, value, above=0)
