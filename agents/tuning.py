"""Each algorithm's settings, and the rule that fits them to a scenario.

`docs/reference/agents.md` says what each setting means. The keys are stored with an agent and
typed after `--set`, so they never change.
"""

import math
from typing import TypedDict

from cbm_gym.model.context import Context
from cbm_gym.model.scenario import Scenario

STANDARD_STEPS = 1_000_000  # The protocol's budget.
ZERO_SHOT_STEPS = 10_000_000  # Its budget for one agent on every system.

_POOL_SIZE = 32_768
_POOL_FROM = 1000  # With fewer increments in a period, fresh draws are cheap enough.
_FEW_COINS = 10  # With subset actions, PPO tosses a coin for each component.
_FEW_COUNTS = 20  # With counted actions, DQN learns a value for each count.

# A small zero-shot budget gets fewer copies, so that it still holds this many steps of each.
_STEPS_OF_A_COPY, _COPIES = 1024, [2**power for power in range(2, 11)]

# The after-state agents' budgets are for a system of this size and life, and grow beyond them.
_USUAL_N, _USUAL_LIFE = 6, 8
_MOST_FOR_N, _MOST_FOR_LIFE = 5, 9
_BUDGET_STEP = 50_000
# A large system's choices differ by little, and at the full rate its policy wanders among them.
_FULL_RATE_UP_TO_N, _LARGEST_RATE_DIVISOR = 20, 3
_LIVES_IN_EPISODE, _SHORTEST_EPISODE = 6, 8


class Settings(TypedDict):
    """What every algorithm has, and all that a stock one has."""

    steps: int


class MlpSettings(Settings):
    copies: int
    pool: int
    hidden: list[int]
    activation: str
    max_discount: float
    learning_rate: float
    batch_size: int
    n_steps: int


class MlpPpoSettings(MlpSettings):
    most_listed: int
    n_epochs: int
    gae_lambda: float
    clip_range: float
    ent_coef: float


class ZeroShotSettings(Settings):
    copies: int
    copies_per_system: int
    episode: int
    frames: int
    hidden: list[int]
    activation: str
    gamma: float
    learning_rate: float
    batch_size: int
    n_steps: int
    n_epochs: int
    gae_lambda: float
    clip_range: float
    ent_coef: float


class MlpDqnSettings(MlpSettings):
    reward_scale: float
    reward_centring: float
    buffer_size: int
    gradient_steps: int
    target_update_interval: int
    exploration_fraction: float
    exploration_final_eps: float


class AfterStateSettings(Settings):
    copies: int
    pool: int
    episode: int
    worn_starts: float
    tilt: float  # the scale of the cost perturbations
    temperature: float
    learning_rate: float
    batch_size: int


class PpoSettings(AfterStateSettings):
    hidden: list[int]
    value_hidden: list[int]
    gate_gain: float
    n_steps: int
    n_epochs: int
    gae_lambda: float
    clip_range: float
    ent_coef: float
    max_grad_norm: float


class DqnSettings(AfterStateSettings):
    hidden: list[int]
    buffer_size: int
    train_freq: int
    gradient_steps: int
    n_steps: int
    target_update_interval: int
    exploration_fraction: float
    exploration_final_eps: float


def mlp_ppo(scenario: Scenario) -> MlpPpoSettings:
    """The winners of `scripts/maintainers/tune_agents.py`."""
    settings: MlpPpoSettings = {
        "steps": STANDARD_STEPS,
        "copies": 512,
        "pool": _pool_size(scenario),
        "hidden": [64, 32],
        "activation": "silu",
        "max_discount": 0.97,
        "learning_rate": 0.008,
        "batch_size": 1024,
        "n_steps": 16,
        "most_listed": 16,
        "n_epochs": 2,
        "gae_lambda": 0.6,
        "clip_range": 0.2,
        "ent_coef": 0.03,
    }
    if not scenario.action_set.counted and scenario.n > _FEW_COINS:
        # The entropy adds up over the coins, and each coin gets a smaller share of the signal.
        settings.update({"copies": 256, "n_epochs": 4, "learning_rate": 0.004, "ent_coef": 0.003})
    return settings


def zero_shot(context: Context = "full", steps: int = ZERO_SHOT_STEPS) -> ZeroShotSettings:
    """The winners of `scripts/maintainers/tune_agents.py` for `mlp_ppo` on `CBM-drawn-v0`."""
    copies = max((each for each in _COPIES if each * _STEPS_OF_A_COPY <= steps), default=_COPIES[0])
    settings: ZeroShotSettings = {
        "steps": steps,
        "copies": copies,
        "copies_per_system": 4,
        "episode": 800,
        "frames": 1,
        "hidden": [128, 128],
        "activation": "silu",
        "gamma": 0.95,
        "learning_rate": 0.003,
        "batch_size": copies,
        "n_steps": 16,
        "n_epochs": 2,
        "gae_lambda": 0.3,
        "clip_range": 0.2,
        "ent_coef": 0.02,
    }
    if context == "structure":
        settings["ent_coef"] = 0.005
    return settings


def mlp_dqn(scenario: Scenario) -> MlpDqnSettings:
    """The winners of `scripts/maintainers/tune_agents.py`."""
    settings: MlpDqnSettings = {
        "steps": STANDARD_STEPS,
        "copies": 256,
        "pool": _pool_size(scenario),
        "hidden": [64, 32],
        "activation": "silu",
        "max_discount": 0.92,
        "learning_rate": 0.005,
        "batch_size": 512,
        "n_steps": 1,
        "reward_scale": 0.3,
        "reward_centring": 1.0,
        "buffer_size": 1_000_000,
        "gradient_steps": 1,
        "target_update_interval": 6400,
        "exploration_fraction": 0.2,
        "exploration_final_eps": 0.1,
    }
    if scenario.action_set.counted:
        # A random action mostly maintains too much, so an exploring agent seldom meets worn states.
        settings["exploration_final_eps"] = 0.03
        if scenario.max_picks > _FEW_COUNTS:
            settings["max_discount"] = 0.87
    return settings


def stock(scenario: Scenario) -> Settings:
    """Only a budget: all else is the library's default."""
    return {"steps": 100_000}


def ppo(scenario: Scenario) -> PpoSettings:
    """The settings of after-state PPO."""
    return {
        **_after_state(scenario, usual_steps=800_000, copies=256),
        "hidden": [],
        "value_hidden": _value_widths(scenario),
        "gate_gain": 0.005,
        "n_steps": 16,
        "n_epochs": 1,
        "gae_lambda": 0.8,
        "clip_range": 0.2,
        "ent_coef": 2.0,
        "max_grad_norm": 100.0,
    }


def dqn(scenario: Scenario) -> DqnSettings:
    """The settings of after-state DQN."""
    return {
        **_after_state(scenario, usual_steps=550_000, copies=512),
        "hidden": _value_widths(scenario),
        "buffer_size": 50_000,
        "train_freq": 1,
        "gradient_steps": 1,
        "n_steps": 1,
        "target_update_interval": 512,
        "exploration_fraction": 0.2,
        "exploration_final_eps": 0.0,
    }


def _after_state(scenario: Scenario, usual_steps: int, copies: int) -> AfterStateSettings:
    """A long life needs more backups to carry a cost to its cause, and a large system more data."""
    horizon = 1 / (scenario.discount_rate * scenario.interval)
    # The rules were tuned on threshold / mean rate, which is a little short of `scenario.lives`.
    slowest = max(each.threshold / each.process.mean_rate for each in scenario.components)
    life = min(slowest / scenario.interval, horizon)
    for_life = _ratio(life, _USUAL_LIFE, at_most=_MOST_FOR_LIFE)
    for_size = _ratio(scenario.n, _USUAL_N, at_most=_MOST_FOR_N)
    rate_divisor = _ratio(scenario.n, _FULL_RATE_UP_TO_N, at_most=_LARGEST_RATE_DIVISOR)
    steps = usual_steps * math.sqrt(for_life * for_size * rate_divisor)
    return {
        "steps": _BUDGET_STEP * round(steps / _BUDGET_STEP),
        "copies": copies,
        "pool": _pool_size(scenario),
        "episode": max(math.ceil(min(horizon / 2, _LIVES_IN_EPISODE * life)), _SHORTEST_EPISODE),
        "worn_starts": 0.0 if scenario.noisy else 0.5,
        "tilt": 0.3,
        "temperature": 0.02,
        "learning_rate": 0.03 / rate_divisor,
        "batch_size": 512,
    }


def _ratio(value: float, usual: float, at_most: float) -> float:
    return min(max(value / usual, 1), at_most)


def _pool_size(scenario: Scenario) -> int:
    return _POOL_SIZE if scenario.n * len(scenario.substep_lengths) > _POOL_FROM else 0


def _value_widths(scenario: Scenario) -> list[int]:
    """With its two skip connections, the first layer fills whole vector registers."""
    return [46, 32] if len(set(scenario.kinds)) > 1 else [30, 32]


def usable_pool(scenario: Scenario, size: int) -> int | None:
    """An environment's `pool` for the setting of that name. A vine copula cannot be pooled."""
    return size if size and scenario.copula.vine is None else None
