"""Control variates for training rewards: terms of mean 0 that cancel much of a period's noise.

They rest on one fact: a period's draws depend on neither the levels nor the action. So each copy's
draws can be set beside those of the others, and no further period is simulated.
"""

import numpy as np

_MEMORY = 0.97
_INNOVATIONS = 4


def innovations_of(
    repaired: np.ndarray, kept: np.ndarray, maintained: np.ndarray, growth: np.ndarray
) -> np.ndarray:
    """(B, 4): how far each copy's repairs, and its wear by level, were from the copies' mean.

    `repaired` holds the levels before PM of the components that got it, and otherwise 0.
    """
    wear = np.where(maintained < 1, growth - growth.mean(axis=0), 0)
    terms = repaired * (kept - kept.mean(axis=0)), wear, wear * maintained, wear * maintained**2
    return np.column_stack([np.einsum("bi->b", term) for term in terms]).astype(float)


class RunningRegression:
    """Least squares with fading memory."""

    def __init__(self) -> None:
        self._sums = np.zeros((_INNOVATIONS, _INNOVATIONS + 1))  # XᵀX beside Xᵀy

    def explained(self, inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Predict `targets` by the earlier batches alone, which keeps a mean of 0; then learn."""
        weights = np.linalg.lstsq(self._sums[:, :-1], self._sums[:, -1])[0]
        sums = inputs.T @ np.column_stack([inputs, np.nan_to_num(targets - targets.mean())])
        self._sums = _MEMORY * self._sums + sums
        return np.asarray(inputs @ weights)
