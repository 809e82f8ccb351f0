"""Keep a plateau, or a few outliers, from choosing the process."""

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

_STEPS_FITTED, _LENGTHS_TESTED = 2000, 20
_LEAST_STEPS = 15
_CLEAR_AIC = 8
_FEW = 0.03  # of the steps
_MOST_SUSPECTS = 20  # at each extreme
_MOST_ROUNDS = 3  # of fitting without the suspects
_ABRUPT, _FINE = 2.5, 10  # sizes of a step, in last digits
_PLATEAU_LEVEL, _LEVEL_IF_DECISIVE = 0.001, 0.05


def plateaus(steps: Steps) -> np.ndarray:
    """The unchanged steps that rounding cannot explain: a stuck gauge, or a copied reading."""
    still, none = steps.growth == 0, np.zeros(len(steps), bool)
    if not still.any() or (~still).sum() < MIN_STEPS:
        return none
    resolution, sizes = find_resolution(steps.growth), np.abs(steps.growth)
    # Stretches of unchanged steps. Next to a step of a digit or two, one is likely rounding.
    opens = still & np.append(True, ~still[:-1] | ~steps.follows)
    stretch = np.cumsum(opens) - 1
    length = np.bincount(stretch[still])
    first = np.flatnonzero(opens)
    following = np.minimum(first + length, len(steps) - 1)
    neighbour = np.where(steps.age[first] > 0, first - 1, following)
    abrupt = sizes[neighbour] > _ABRUPT * resolution
    fine = np.median(sizes[~still]) > _FINE * resolution
    lengths = np.unique(length[abrupt & (fine | (length > 2))])
    sample = steps.sample(_STEPS_FITTED)
    if not len(lengths) or sample.mean_rate <= 0:
        return none

    families = possible_families(sample)
    processes = [fit_process(own, sample, resolution, intervals=False).process for own in families]
    spans = np.quantile(steps.duration, np.linspace(0.01, 0.99, 25))
    # Where nothing else falls, even one unchanged step would choose the process.
    level = _LEVEL_IF_DECISIVE if fine and steps.growth.min() == 0 else _PLATEAU_LEVEL
    for count in lengths[:_LENGTHS_TESTED]:
        # The number of stretches so long is about Poisson, if rounding is their only cause.
        expected = len(steps) * max(
            rounded_probability(process, 0 * spans, count * spans, resolution).mean()
            for process in processes
        )
        seen = np.sum(length >= count)
        if seen > 3 * expected and pdtrc(seen - 1, expected) < level:
            return still & (abrupt & (length >= count))[stretch]
    return none


def ends_below_earlier(steps: Steps) -> np.ndarray:
    """The steps that end below an earlier reading of their run."""
    rising = np.sign(steps.growth @ np.diff(steps.readings)[:, 0]) * steps.readings
    stretch = np.cumsum(np.append(0, ~steps.follows))
    return below_earlier(rising.ravel(), stretch.repeat(2))[1::2]


def few(count: int | np.integer, steps: Steps) -> bool:
    """Whether so many steps may be set aside as outliers."""
    return len(steps) >= _LEAST_STEPS and int(count) <= max(1, _FEW * len(steps))


def outlying_steps(steps: Steps, plain: ProcessFit) -> tuple[np.ndarray, np.ndarray, str] | None:
    """The few steps that made `plain` win, although another family clearly suits all the rest.

    Returns those that are too small and too large for that family, and its name.
    """
    if not few(np.count_nonzero(steps.growth < 0), steps):
        return None
    low = ends_below_earlier(steps)
    if not few(low.sum() // 2, steps):
        return None
    # The extremes are left out too, and then let in again unless they are outliers.
    most = max(1, min(len(steps) // 50, _MOST_SUSPECTS))
    rates = np.where(low, np.nan, steps.rates)
    ranked = np.argsort(rates)[: (~low).sum()]
    small, large = np.zeros_like(low), np.zeros_like(low)
    small[ranked[:most]] = large[ranked[-most:]] = True
    small |= rates == 0
    for _ in range(_MOST_ROUNDS):
        rest = steps.take(~(low | small | large))
        if len(rest) < MIN_STEPS or np.ptp(rest.rates) <= 1e-9 * rates[ranked[-1]]:
            return None
        families = possible_families(rest)
        fits = {own: fit_process(own, rest, None, intervals=False) for own in families}
        best = min(fits.values(), key=lambda fit: fit.aic)
        suspects = small.sum() + large.sum()
        for side, tail in ((small, best.process.cdf), (large, best.process.sf)):
            side[side] = tail(steps.growth[side], steps.duration[side]) < OUTLIER_LEVEL / len(steps)
        if not (low | small | large).any():
            return None
        if small.sum() + large.sum() == suspects:
            break
    clear = fits[plain.process.family].aic - best.aic > _CLEAR_AIC
    return (low | small, large, best.process.family) if clear else None
