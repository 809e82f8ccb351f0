"""A policy in an engineer's terms: the levels from which it maintains."""

from typing import NamedTuple

import numpy as np

from cbm_gym.model.actions import picked, system_failed
from cbm_gym.model.levels import narrowed, rounded_down_to_shocks
from cbm_gym.model.policy import Policy
from cbm_gym.model.scenario import Scenario

_TRIAL_SHARES = np.arange(501) / 500


class Limits(NamedTuple):
    """Maintenance limits, as shares of the thresholds. A limit of 1 waits for the failure."""

    alone: list[float | None]  # of each component while the others are new; None for never
    together: float  # of all components, where they are equally worn


def maintenance_limits(policy: Policy, scenario: Scenario) -> Limits:
    """The least wear at which the policy maintains."""
    alone = [_limit(policy, scenario, worn) for worn in np.eye(scenario.n, dtype=bool)]
    together = _limit(policy, scenario, np.ones(scenario.n, bool))
    return Limits(alone, 1.0 if together is None else together)


def _limit(policy: Policy, scenario: Scenario, worn: np.ndarray) -> float | None:
    """The least share at which one of the `worn` components gets PM or CM, the others being new."""
    shares = rounded_down_to_shocks(scenario, np.where(worn, _TRIAL_SHARES[:, None], 0))
    levels = narrowed(shares)
    maintained = picked(scenario, levels, policy(levels))[:, worn].any(axis=1)
    maintained |= system_failed(scenario, levels)
    return float(shares[maintained.argmax()].max()) if maintained.any() else None
