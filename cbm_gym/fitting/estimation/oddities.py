"""Keep a plateau, or a few odd steps, from choosing the process."""

import numpy as np
from scipy.special import pdtrc

from cbm_gym.fitting.estimation.falls import below_earlier
from cbm_gym.fitting.estimation.likelihood import (
    ProcessFit,
    find_resolution,
    fit_process,
    possible_families,
    rounded_probability,
)
from cbm_gym.fitting.estimation.steps import MIN_STEPS, Steps

OUTLIER_LEVEL = 5e-4  # for each tail, shared among all the steps

_STEPS_FITTED = 2000
_LEAST_STEPS = 15
_CLEAR_AIC = 8


def plateaus(steps: Steps) -> np.ndarray:
    """The unchanged steps that rounding cannot explain: a stuck gauge, or a copied reading."""
    still = steps.growth == 0
    if not still.any() or (~still).sum() < MIN_STEPS:
        return np.zeros(len(steps), bool)
    resolution, sizes = find_resolution(steps.growth), np.abs(steps.growth)
    # Stretches of unchanged steps. Next to a step of a digit or two, one is likely rounding.
    opens = still & np.append(True, ~still[:-1] | ~steps.follows)
    stretch = np.cumsum(opens) - 1
    length = np.bincount(stretch[still])
    first = np.flatnonzero(opens)
    neighbour = np.where(
        steps.age[first] > 0, first - 1, np.minimum(first + length, len(steps) - 1)
    )
    abrupt = sizes[neighbour] > 2.5 * resolution
    fine = np.median(sizes[~still]) > 10 * resolution
    lengths = np.unique(length[abrupt & (fine | (length > 2))])
    sample = steps.sample(_STEPS_FITTED)
    if not len(lengths) or sample.growth.sum() <= 0:
        return np.zeros(len(steps), bool)

    processes = [fit_process(own, sample, resolution).process for own in possible_families(sample)]
    spans = np.quantile(steps.duration, np.linspace(0.01, 0.99, 25))
    # Where nothing else falls, even one unchanged step would choose the process.
    level = 0.05 if fine and steps.growth.min() == 0 else 0.001
    for count in lengths[:20]:
        expected = len(steps) * max(
            rounded_probability(process, 0 * spans, count * spans, resolution).mean()
            for process in processes
        )
        seen = np.sum(length >= count)
        if seen > 3 * expected and pdtrc(seen - 1, expected) < level:
            return still & (abrupt & (length >= count))[stretch]
    return np.zeros(len(steps), bool)


def ends_below_earlier(steps: Steps) -> np.ndarray:
    """The steps that end below an earlier reading of their run."""
    rising = np.sign(steps.growth @ np.diff(steps.readings)[:, 0]) * steps.readings
    stretch = np.cumsum(np.append(0, ~steps.follows))
    return below_earlier(rising.ravel(), stretch.repeat(2))[1::2]


def few(count: int | np.integer, steps: Steps) -> bool:
    """Whether so many steps may be set aside as odd."""
    return len(steps) >= _LEAST_STEPS and int(count) <= max(1, 0.03 * len(steps))


def odd_steps(steps: Steps, plain: ProcessFit) -> tuple[np.ndarray, np.ndarray, str] | None:
    """The few steps that made `plain` win, although another family clearly suits all the rest.

    Returns those that are too small and too large for that family, and its name.
    """
    low = ends_below_earlier(steps) if (steps.growth < 0).any() else np.zeros(len(steps), bool)
    if not few(np.count_nonzero(steps.growth < 0), steps) or not few(
        np.count_nonzero(low) // 2, steps
    ):
        return None
    # The extremes are left out too, and then let in again unless they are outliers.
    most = max(1, min(len(steps) // 50, 20))
    rates = np.where(low, np.nan, steps.growth / steps.duration)
    ranked = np.argsort(rates)[: (~low).sum()]
    small, large = np.zeros_like(low), np.zeros_like(low)
    small[ranked[:most]] = large[ranked[-most:]] = True
    small |= rates == 0
    for _ in range(3):
        rest = steps.take(~(low | small | large))
        if len(rest) < MIN_STEPS or np.ptp(rest.growth / rest.duration) <= 1e-9 * rates[ranked[-1]]:
            return None
        fits = {
            own: fit_process(own, rest, None, intervals=False) for own in possible_families(rest)
        }
        best = min(fits.values(), key=lambda fit: fit.aic)
        suspects = small.sum() + large.sum()
        for odd, tail in ((small, best.process.cdf), (large, best.process.sf)):
            odd[odd] = tail(steps.growth[odd], steps.duration[odd]) < OUTLIER_LEVEL / len(steps)
        if small.sum() + large.sum() == suspects or not (low | small | large).any():
            break
    clear = fits[plain.process.family].aic - best.aic > _CLEAR_AIC
    if not clear or not (low | small | large).any():
        return None
    return low | small, large, best.process.family
