"""Between the model's levels and what an engineer's gauges read."""

import math
from collections.abc import Callable

import numpy as np

from cbm_gym.model.levels import gauge_noise
from cbm_gym.model.scales import Scale
from cbm_gym.model.scenario import Scenario

# How far a reading may lie before new and past failed, as shares of the way between them.
_BEFORE_NEW, _PAST_FAILED = 0.5, 10
NOISE_DEVIATIONS = 4  # the most that a gauge's noise is taken to explain
_DOUBTFUL_DEVIATIONS = 3  # a reading so little past failure gets a warning


def on_one_line(name: str) -> str:
    """A user's name without line breaks or control characters."""
    return "".join(filter(str.isprintable, " ".join(name.split())))


def component_names(scenario: Scenario) -> list[str]:
    """A different name, on one line, for each component. Its position tells namesakes apart."""
    names = [on_one_line(component.name or "") for component in scenario.expanded]
    return [
        name if name and names.count(name) == 1 else f"{name or 'component'} {position}"
        for position, name in enumerate(names, start=1)
    ]


def has_scales(scenario: Scenario) -> bool:
    """Whether any reading differs from its level."""
    return any(scale != Scale() for scale in scenario.scales)


def reading_at(scenario: Scenario, component: int, share: float) -> float:
    """What a component reads at this `share` of its threshold, without rounding errors."""
    scale, threshold = scenario.scales[component], scenario.thresholds[component]
    reading, new, failed = scale.readings(threshold * np.array([share, 0, 1])).tolist()
    return round(reading, 10 - math.floor(math.log10(max(abs(new), abs(failed)))))


def new_and_failed(scenario: Scenario, component: int) -> tuple[float, float]:
    """What a component reads when it is new, and when it fails."""
    return reading_at(scenario, component, 0), reading_at(scenario, component, 1)


def readings_at(scenario: Scenario, shares: np.ndarray) -> list[float]:
    """What the N components read at these shares of their thresholds."""
    return [reading_at(scenario, index, share) for index, share in enumerate(shares.tolist())]


def reading_label(scenario: Scenario, component: int, share: float) -> str:
    """What a component reads at this `share` of its threshold, as text.

    It has three digits of the way from new to failed, however far from 0 that way lies.
    """
    new, failed = new_and_failed(scenario, component)
    decimals = 2 - math.floor(math.log10(abs(failed - new) / 1.001))  # 10 counts as just below 10
    return f"{round(reading_at(scenario, component, share), decimals):z.10g}"


def shares_read(scenario: Scenario, readings: np.ndarray) -> np.ndarray:
    """How far `readings` (..., N) lie along the straight way from new (0) to failed (1)."""
    new, failed = np.transpose([new_and_failed(scenario, index) for index in range(scenario.n)])
    return (readings - new) / (failed - new)


def check_plausible(scenario: Scenario, readings: np.ndarray, place: Callable[[int], str]) -> None:
    """Refuse `readings` (B, N) so far out that they cannot be meant. `place` names a row."""
    shares = shares_read(scenario, readings)
    lowest = -_BEFORE_NEW - NOISE_DEVIATIONS * gauge_noise(scenario)
    for row, component in np.argwhere((shares < lowest) | (shares > _PAST_FAILED)):
        new, failed = new_and_failed(scenario, component)
        raise ValueError(
            f"{place(row)} has {readings[row, component]:g} for "
            f"{component_names(scenario)[component]}, which reads {new:g} when new and {failed:g} "
            "when it fails. Is it in the same unit, and in the right place?"
        )


def doubtful_failures(scenario: Scenario, readings: np.ndarray) -> np.ndarray:
    """Which `readings` (B, N) say failed, by no more than their gauge's noise explains."""
    noise = gauge_noise(scenario)
    past = _unclipped_levels(scenario, readings) / scenario.thresholds - 1
    explained = (noise > 0) & (past < _DOUBTFUL_DEVIATIONS * noise)
    return explained & (shares_read(scenario, readings) >= 1)


def levels_of(scenario: Scenario, readings: np.ndarray) -> np.ndarray:
    """The levels behind `readings` (B, N). Past the threshold, a component has failed."""
    shares, thresholds = shares_read(scenario, readings), scenario.thresholds
    working = np.minimum(_unclipped_levels(scenario, readings), thresholds)
    return np.select([shares <= 0, shares >= 1], [0, thresholds], working)


def _unclipped_levels(scenario: Scenario, readings: np.ndarray) -> np.ndarray:
    columns = zip(scenario.scales, readings.T, strict=True)
    return np.column_stack([scale.levels(column) for scale, column in columns])
