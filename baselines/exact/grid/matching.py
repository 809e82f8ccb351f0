"""Weights that give a batch of sampled paths each component's exact distribution of growth.

What is left of the sampling noise then comes from the dependence between components alone.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from cbm_gym.model.scenario import Scenario
from cbm_gym.support.jit import kernel

_BINS = 512
_STRATUM_WIDTH = 0.2  # in normal scores
_PATHS_IN_A_TAIL = 40  # enough that no stratum is left empty
_PATHS_IN_A_CELL = 4  # of the table of joint strata, on average
_BIN_REACH, _JUMP_REACH = 4.5, 5  # in standard deviations, and in typical jumps beyond those
_ROUNDS = 6


class Strata:
    """Ranges of each component's growth over `time`, with their exact probabilities.

    They reach as far as `paths` plain paths do, or up to the normal score `deepest` if it is given.
    """

    def __init__(
        self, scenario: Scenario, time: float, paths: int, deepest: float | None = None
    ) -> None:
        n = scenario.n
        reach = -ndtri(min(_PATHS_IN_A_TAIL / paths, 0.4))
        top = deepest or reach
        most = (paths / _PATHS_IN_A_CELL) ** (1 / n)
        count = max(2, int(min((reach + top) / _STRATUM_WIDTH + 2, most)))
        scores = np.linspace(-reach, top, count - 1) if count > 2 else np.zeros(1)
        self._start, self._scale = np.empty(n), np.empty(n)
        self._stratum_of_bin = np.empty((n, _BINS), dtype=np.int64)
        self._probabilities = np.empty((n, count))
        for i, component in enumerate(scenario.expanded):
            process = component.process
            mean, deviation = process.mean_rate * time, np.sqrt(process.variance_rate * time)
            low, high = mean - _BIN_REACH * deviation, mean + _BIN_REACH * deviation
            if process.monotone:
                jump = process.variance_rate / process.mean_rate
                low, high = max(low, 0), high + _JUMP_REACH * jump
            if deepest is not None:
                high = max(high, float(process.quantile(ndtr([deepest + _STRATUM_WIDTH]), time)[0]))
            cdf = np.append(0, process.cdf(np.linspace(low, high, _BINS + 1)[1:-1], time))
            self._start[i] = low / component.threshold
            self._scale[i] = _BINS * component.threshold / (high - low)
            self._stratum_of_bin[i] = np.searchsorted(scores, ndtri(cdf))
            self._probabilities[i] = np.bincount(
                self._stratum_of_bin[i], np.diff(cdf, append=1), count
            )

    def weights(self, growth: np.ndarray, prior: np.ndarray | None = None) -> np.ndarray:
        """A weight for each row of `growth` (paths, N), summing to 1, from its `prior` one."""
        prior = np.ones(len(growth)) if prior is None else prior
        strata = self._start, self._scale, self._stratum_of_bin, self._probabilities
        return _raked(growth, prior, *strata)


@kernel
def _raked(
    growth: np.ndarray,
    prior: np.ndarray,
    start: np.ndarray,
    scale: np.ndarray,
    stratum_of_bin: np.ndarray,
    probabilities: np.ndarray,
) -> np.ndarray:
    """Iterative proportional fitting on the table of joint strata. NumPy would be slower."""
    paths, n = growth.shape
    strata = probabilities.shape[1]
    cell = np.zeros(paths, dtype=np.int64)
    for i in range(n):
        for path in range(paths):
            position = min(max((growth[path, i] - start[i]) * scale[i], 0.0), _BINS - 1.0)
            cell[path] = cell[path] * strata + stratum_of_bin[i, int(position)]
    counts = np.zeros(strata**n)
    for path in range(paths):
        counts[cell[path]] += prior[path]
    mass = counts.copy()
    for _ in range(_ROUNDS):
        for i in range(n):
            slabs = mass.reshape(strata**i, strata, strata ** (n - 1 - i))
            totals = np.zeros(strata)
            for outer in range(slabs.shape[0]):
                for stratum in range(strata):
                    for inner in range(slabs.shape[2]):
                        totals[stratum] += slabs[outer, stratum, inner]
            for stratum in range(strata):
                if totals[stratum] > 0:
                    totals[stratum] = probabilities[i, stratum] / totals[stratum]
            for outer in range(slabs.shape[0]):
                for stratum in range(strata):
                    for inner in range(slabs.shape[2]):
                        slabs[outer, stratum, inner] *= totals[stratum]
    total = mass.sum()
    for index in range(mass.size):
        if counts[index] > 0:
            mass[index] /= total * counts[index]
    weights = np.empty(paths)
    for path in range(paths):
        weights[path] = prior[path] * mass[cell[path]]
    return weights
