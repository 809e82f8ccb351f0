"""One fixed rule for every drawn system. It reads the full context, and learns nothing."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincc

from cbm_gym.model.context import SLOTS, read_context

# The rule takes a component to be worth maintaining from this share of the highest level on, and
# to use about this share of its life between two repairs. It was chosen on the suite `validation`.
_WORN = 0.5


def context_rule(observations: ArrayLike) -> np.ndarray:
    """Maintain the worn components once waiting a period costs more than an average period does.

    Waiting costs the chance of a system failure times its cost. That chance is found as if the
    components wore independently, by Gamma processes. The rule ignores repair quality and the crew.
    Score it with `evaluate(context_rule, scenario, context="full")`.

    Args:
        observations: A batch of observations of `CBM-drawn-v0`, with the full context.

    Returns:
        The components to maintain, as zeros and ones of shape (B, 6).
    """
    context = read_context(observations)
    if "growth" not in context:
        raise ValueError('context_rule reads the wear, so it needs context="full"')
    levels, present = context["levels"], context["present"] > 0
    growth = np.where(present, context["growth"], 1)
    rate = growth / np.where(present, context["deviation"], 1) ** 2
    # P(increment ≥ 1 − y), for a Gamma increment with that mean and deviation.
    chances = np.where(present, gammaincc(growth * rate, (1 - levels) * rate), 0)
    risk = _more_than(np.rint(context["spares"]), chances)

    # Costs are in units of PM on every component, which is paid once in _WORN / growth periods.
    waiting = risk * (context["corrective"] + context["downtime"] / 2)
    average = context["growth"].max(axis=-1, keepdims=True) / _WORN
    worn = present & (levels >= _WORN * levels.max(axis=-1, keepdims=True))
    return ((waiting > average) & worn).astype(np.int8)


def _more_than(spares: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The probability (..., 1) that more than `spares` of these independent events happen."""
    exactly = np.zeros((*chances.shape[:-1], SLOTS + 1))
    exactly[..., 0] = 1
    for chance in np.split(chances, SLOTS, axis=-1):
        exactly = (1 - chance) * exactly + chance * np.roll(exactly, 1, axis=-1)
    return exactly.sum(axis=-1, where=np.arange(SLOTS + 1) > spares, keepdims=True)
