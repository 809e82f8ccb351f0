"""How a maintained system is described to the value function.

Each component adds its own row of a table, chosen by its kind, its level and whether it is
maintained; a maintained one adds its average over the outcomes of the repair. So a choice of
components is described by sums, and one more pick changes them by one row.
"""

import numpy as np

from cbm_gym.baselines.heuristics.failure_probabilities import (
    CELLS,
    CENTRES,
    failure_probabilities,
    groups,
)
from cbm_gym.model.scenario import Scenario

MEANS, MARGINS = 6, 3
SUMMARIES = MARGINS + 2 + MEANS  # the margins, the first one's spread and skew, and the means
LEAST_VARIANCE, WIDEST_MARGIN = np.float32(0.01), np.float32(8)
_LIVES_AHEAD = np.array([0.5, 1, 2, 4]) / 7  # the last four means, past the next inspection
WITH_VARIANCE = (1, 3, 4)  # the next inspection, and two later times
_KNOTS_ALONE = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.68, 0.76, 0.84, 0.92, 1])
_KNOTS_MAINTAINED = np.array([0, 0.5, 0.8, 1])


def moment_table(scenario: Scenario) -> np.ndarray:
    """Each component's share of the moments of the number failed: (kinds × cells, 2, moments).

    The moments are six means, three variances and one third cumulant, at times from half an
    interval to most of a life ahead.
    """
    later = scenario.interval + np.median(scenario.lives) * _LIVES_AHEAD
    times = np.array([scenario.interval / 2, scenario.interval, *later])
    probabilities = failure_probabilities(scenario, times)
    variances = (probabilities * (1 - probabilities))[..., WITH_VARIANCE]
    third = variances[..., :1] * (1 - 2 * probabilities[..., 1:2])
    return np.concatenate([probabilities, variances, third], axis=-1).astype(np.float32)


def spline_table(scenario: Scenario) -> np.ndarray:
    """Linear splines in the level, for each group: (groups × cells, 2, splines)."""
    alone, maintained = _hats(_KNOTS_ALONE), _hats(_KNOTS_MAINTAINED)
    failed = (np.arange(CELLS + 1) == CELLS)[:, None]
    alone = np.hstack([np.where(failed, 0, alone), failed])
    one_group = np.stack(
        [np.hstack([alone, 0 * maintained]), np.hstack([0 * alone, maintained])], axis=1
    )
    identity = np.eye(groups(scenario).max() + 1)[:, None, :]
    return np.kron(identity, one_group).astype(np.float32)


def summaries(moments: np.ndarray, spares: int) -> np.ndarray:
    """The system's summaries (SUMMARIES, ...) from the sums of its moments (moments, ...).

    A margin is (N − K + 1/2 − mean) / standard deviation, of the number failed at some time.
    """
    result = np.empty((SUMMARIES, *moments.shape[1:]), np.float32)
    for row, time in enumerate(WITH_VARIANCE):
        deviation = np.sqrt(moments[MEANS + row] + LEAST_VARIANCE)
        margin = (np.float32(spares + 0.5) - moments[time]) / deviation
        np.clip(margin, -WIDEST_MARGIN, WIDEST_MARGIN, out=result[row])
        if row == 0:
            result[MARGINS] = deviation
            result[MARGINS + 1] = moments[MEANS + MARGINS] / deviation**2
    result[-MEANS:] = moments[:MEANS]
    return result


def _hats(knots: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(CENTRES, knots, peak) for peak in np.eye(len(knots))])
