"""The value function's basis functions, and what is assumed of their heights before any data.

Each is a smooth step s(d·x + offset) along a direction d among the summaries x, where
s(z) = 3z² − 2z³ rises from 0 to 1 as z does. A row of `directions` holds d and then the offset.
"""

import numpy as np
from scipy.special import ndtr

from cbm_gym.baselines.heuristics.improvement.features import MARGINS, SUMMARIES

# The fixed steps, along the first two margins. These figures are in standard deviations.
_WIDTH, _SPACING = 1.5, 0.5
_FIRST_MIDDLES = np.arange(-1.75, 6, _SPACING)
_SECOND_MIDDLES = np.arange(-4.25, 4.5, _SPACING)
_ASSUMED_SPREAD = 1.5  # above 1, since dependence and skew make failure likelier than a margin says

# The random steps.
_DENSITY = 0.4  # the share of the summaries that one direction mixes
_LEAST_SPREAD = 1e-3
_WIDTH_IN_SPREADS = 3
# Half of them are a margin plus a slight correction, such as for skewness or dependence.
_MARGIN_SHARES, _CORRECTION, _CORRECTED_WIDTH = (0.45, 0.4, 0.15), 0.4, 2.5
_MOST_LOWERED = 2


def directions(seen: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The fixed steps, and then `count` random ones among the summaries `seen` (SUMMARIES, B)."""
    axes, half = np.eye(SUMMARIES), count // 2
    mixtures = rng.normal(size=(count, SUMMARIES)) / (seen.std(axis=1) + _LEAST_SPREAD)
    mixtures[rng.random(mixtures.shape) >= _DENSITY] = 0
    spreads = (mixtures @ seen).std(axis=1) + _LEAST_SPREAD
    margins = rng.choice(MARGINS, size=half, p=_MARGIN_SHARES)
    mixtures[:half] = axes[margins] + _CORRECTION * mixtures[:half] / spreads[:half, None]
    widths = np.append(np.full(half, _CORRECTED_WIDTH), _WIDTH_IN_SPREADS * spreads[half:])
    middles = (mixtures * seen.T[rng.integers(seen.shape[1], size=count)]).sum(axis=1)
    # The first margin matters most where it is lower than a good policy lets it be.
    middles[:half] -= np.where(margins == 0, rng.uniform(0, _MOST_LOWERED, size=half), 0)
    families = [
        _steps(axes[0], _FIRST_MIDDLES, _WIDTH),
        _steps(axes[1], _SECOND_MIDDLES, _WIDTH),
        _steps(mixtures, middles, widths),
    ]
    return np.vstack(families).astype(np.float32)


def values(summaries: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The value (B, functions) of each basis function at `summaries` (SUMMARIES, B)."""
    z = np.clip(summaries.T @ directions[:, :-1].T + directions[:, -1], 0, 1)
    return z * z * (3 - 2 * z)


def assumed_heights(failure_cost: float, count: int) -> np.ndarray:
    """Heights that add up to a failure's cost times a normal approximation of its probability.

    Good policies never go where failure is likely, so the data say little there.
    """
    edges = _FIRST_MIDDLES[:, None] + np.array([-0.5, 0.5]) * _SPACING
    falls = np.diff(ndtr(-edges / _ASSUMED_SPREAD))[:, 0]
    return np.pad(failure_cost * falls, (0, count - len(falls)))


def _steps(along: np.ndarray, middles: np.ndarray, widths: np.ndarray | float) -> np.ndarray:
    along = np.broadcast_to(along, (len(middles), SUMMARIES))
    return np.column_stack([along, widths / 2 - middles]) / np.reshape(widths, (-1, 1))
