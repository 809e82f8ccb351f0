"""Levels from outside, checked and brought to the library's form: y / L, exactly 1 for failed."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.actions import ALMOST_FAILED
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import shown


def relative_levels(scenario: Scenario, levels: Any, batch: int | None = None) -> np.ndarray:
    """A user's levels, of shape (N,) or (batch, N) and in the scenario's units, as y / L."""
    try:
        array = np.array(levels, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    thresholds = scenario.thresholds
    fits = array.shape in ((scenario.n,), (batch, scenario.n))
    if not fits or not ((array >= 0) & (array <= thresholds)).all():
        raise ValueError(
            f"levels is {shown(levels)}; it must be {scenario.n} numbers, each from 0 to its "
            f"component's threshold, {shown(thresholds.tolist())}"
        )
    counted = scenario.shock_limits > 0
    if not np.allclose(array[..., counted], np.round(array[..., counted]), rtol=1e-6):
        raise ValueError(f"levels is {shown(levels)}; a number of shocks must be a whole number")
    return narrowed(np.where(counted, np.round(array), array) / thresholds)


def checked_levels(scenario: Scenario, observations: ArrayLike) -> np.ndarray:
    """`observations` as a float64 array of shape (B, N), all in [0, 1]."""
    wanted = f"a batch of shape (B, {scenario.n}) with levels y / L from 0 to 1"
    try:
        levels = np.asarray(observations, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"observations is {shown(observations)}; give {wanted}") from None
    if levels.ndim != 2 or levels.shape[1] != scenario.n:
        raise ValueError(f"observations has shape {levels.shape}; give {wanted}")
    if levels.size and not (levels.min() >= 0 and levels.max() <= 1):
        stray = levels[~((levels >= 0) & (levels <= 1))][0]
        raise ValueError(f"observations holds {stray}; give {wanted}")
    return levels


def gauge_noise(scenario: Scenario) -> np.ndarray:
    """(N,): each gauge's standard deviation over L."""
    return np.array([each.noise / each.threshold for each in scenario.expanded])


def shock_counts(scenario: Scenario, levels: Any) -> Any:
    """The whole shocks, as floats, at `levels` (..., N). A continuous component has 0."""
    return levels.__array_namespace__().round(levels * scenario.shock_limits)


def rounded_down_to_shocks(scenario: Scenario, levels: np.ndarray) -> np.ndarray:
    """The nearest `levels` at or below these that the components can have."""
    limits = np.maximum(scenario.shock_limits, 1)
    shocks = shock_counts(scenario, levels)
    shocks = np.where(shocks / limits > levels, shocks - 1, shocks)
    return np.where(scenario.shock_limits > 0, shocks / limits, levels)


def narrowed(levels: np.ndarray) -> np.ndarray:
    """Relative `levels` as float32, rounded so that no working component looks failed."""
    return np.where(levels < 1, np.minimum(levels, ALMOST_FAILED), 1).astype(np.float32)
