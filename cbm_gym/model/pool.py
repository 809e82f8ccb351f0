"""Pooled sampling: periods taken at random from a large stock that keeps being renewed."""

import numpy as np

from cbm_gym.model import kernels
from cbm_gym.model.dynamics import Dynamics
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.streams import NO_LATENTS
from cbm_gym.support.checks import whole

DEFAULT_SIZE = 2**16
REUSE = 64  # periods taken for each one renewed
_MAX_NUMBERS = 2**27


def checked_pool_size(scenario: Scenario, pool: int | bool | None) -> int:
    """The number of periods in the pool, or 0 for none. True means the default size."""
    if pool is None or pool is False:
        return 0
    if scenario.copula.vine is not None:
        raise ValueError(f"pool is {pool}; a vine copula cannot be pooled, so leave it out")
    size = DEFAULT_SIZE if pool is True else pool
    return whole("pool", size, at_least=REUSE, at_most=_MAX_NUMBERS // (scenario.n + 2))


class Pool:
    """One period from each of `streams`. The oldest are replaced as periods are taken."""

    def __init__(self, model: Dynamics, streams: np.ndarray) -> None:
        self._model = model
        self._streams = streams
        self._work = kernels.scratch(model)
        self._stock = kernels.empty_periods(len(streams), len(model.components))
        self._oldest = self._taken = 0
        self._renew(len(streams))

    def take(self, streams: np.ndarray, out: kernels.Periods) -> None:
        """Fill `out` with a period for each stream, as `kernels.draw` does."""
        kernels.draw_from_pool(streams, self._stock, out)
        due, self._taken = divmod(self._taken + len(streams), REUSE)
        self._renew(due)

    def _renew(self, count: int) -> None:
        while count > 0:
            rows = slice(self._oldest, min(self._oldest + count, len(self._streams)))
            stock = (array[rows] for array in self._stock)
            kernels.draw(*self._model, self._work, NO_LATENTS, self._streams[rows], *stock)
            count -= rows.stop - rows.start
            self._oldest = rows.stop % len(self._streams)
