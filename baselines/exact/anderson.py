"""Fixed-point iteration with Anderson acceleration.

Anderson (1965), "Iterative procedures for nonlinear integral equations", J. ACM 12, 547-560.
"""

from collections.abc import Callable

import numpy as np

_MEMORY = 10  # the number of images that are mixed
_PATIENCE = 40  # steps without a gain, after which plain steps take over
_RIDGE = 1e-10  # keeps the weights finite where the residuals are nearly parallel


def fixed_point(
    step: Callable[[np.ndarray], tuple[np.ndarray, float]], start: np.ndarray, max_steps: int
) -> bool:
    """Call `step` on ever better guesses until it is satisfied; return whether it was.

    `step` gives the image of a guess, and its distance from done: at most 1 means done.
    Each guess mixes the last few images so as to cancel their residuals. Where that stalls, plain
    steps from the best guess, which always converge, take over for twice as long each time.
    """
    images, residuals = np.zeros((2, _MEMORY, start.size))
    products = np.empty((_MEMORY, _MEMORY))
    guess = best = start
    least = np.inf
    stored = stalled = plain_steps = 0
    pause = _PATIENCE
    for _ in range(max_steps):
        image, distance = step(guess)
        if distance <= 1:
            return True
        stalled += 1
        if distance < least:
            least, best, stalled = distance, image, 0
        if plain_steps > 0:
            guess, plain_steps, stalled = image, plain_steps - 1, 0
        elif stalled >= _PATIENCE:
            guess, plain_steps, pause, stored = best, pause, 2 * pause, 0
        else:
            slot, stored = stored % _MEMORY, stored + 1
            used = min(stored, _MEMORY)
            images[slot], residuals[slot] = image, image - guess
            products[slot, :used] = products[:used, slot] = residuals[:used] @ residuals[slot]
            guess = _shortest_mix(products[:used, :used]) @ images[:used]
    return False


def _shortest_mix(products: np.ndarray) -> np.ndarray:
    """The weights w, of sum 1, that minimise |Σ w_i·r_i|, from the inner products r_i·r_j."""
    ridge = _RIDGE * products.diagonal() + np.finfo(float).tiny ** 0.5
    weights = np.linalg.solve(products + np.diag(ridge), np.ones(len(products)))
    return weights / weights.sum()
