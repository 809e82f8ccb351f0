"""Where the value function's ramps lie, and what is assumed of their heights before any data."""

import numpy as np
from scipy.special import ndtr

from cbm_gym.baselines.improvement.features import SUMMARIES

_RANDOM = 80
_FIRST_MARGIN_WIDTH, _FIRST_MARGIN_STEP = 1.5, 0.5
_FIRST_MARGIN_MIDDLES = np.arange(-1.75, 6, _FIRST_MARGIN_STEP)
_SECOND_MARGIN_WIDTH = 3.0
_SECOND_MARGIN_MIDDLES = np.arange(-3.5, 4.5, 1.5)


def directions(seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Ramps along the first two margins, then along random mixtures of the summaries `seen`."""
    mixtures = rng.normal(size=(_RANDOM, SUMMARIES)) / (seen.std(axis=1) + 1e-3)
    mixtures *= rng.random(mixtures.shape) < 0.4
    projections = mixtures @ seen
    middles = projections[np.arange(_RANDOM), rng.integers(seen.shape[1], size=_RANDOM)]
    axes = np.eye(SUMMARIES)
    families = [
        _ramps(axes[0], _FIRST_MARGIN_MIDDLES, _FIRST_MARGIN_WIDTH),
        _ramps(axes[1], _SECOND_MARGIN_MIDDLES, _SECOND_MARGIN_WIDTH),
        _ramps(mixtures, middles, 3 * projections.std(axis=1) + 1e-3),
    ]
    return np.vstack(families).astype(np.float32)


def assumed_heights(failure_cost: float) -> np.ndarray:
    """Heights that add up to a failure's cost times a normal approximation of its chance.

    Good policies never go where failure is likely, so the data say little there.
    """
    edges = _FIRST_MARGIN_MIDDLES[:, None] + np.array([-0.5, 0.5]) * _FIRST_MARGIN_STEP
    falls = np.diff(ndtr(-edges / 1.5))[:, 0]
    return np.pad(failure_cost * falls, (0, len(_SECOND_MARGIN_MIDDLES) + _RANDOM))


def _ramps(along: np.ndarray, middles: np.ndarray, widths: np.ndarray | float) -> np.ndarray:
    along = np.broadcast_to(along, (len(middles), SUMMARIES))
    return np.column_stack([along, widths / 2 - middles]) / np.reshape(widths, (-1, 1))
