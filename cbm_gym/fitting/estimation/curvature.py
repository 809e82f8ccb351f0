"""Find the power of the reading in which wear is steady (Box and Cox, 1964).

Powers are compared by the likelihood of the readings themselves: that of the levels, times the
Jacobian. The likelihood alone is not enough. Units that merely differ in rate also grow faster
where their readings are higher, so the rate must be seen to change within each unit too.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import stdtr

from cbm_gym.fitting.estimation.gauge import Gauge
from cbm_gym.fitting.estimation.likelihood import fit_process, possible_families
from cbm_gym.fitting.estimation.noise import Covariance, normal_fit
from cbm_gym.fitting.estimation.steps import Steps
from cbm_gym.model.scales import MAX_POWER

MATTERS = 0.1  # a change in the rate over the record, as a share of the mean rate

_TREND_LEVEL = 0.02
_GAIN = 5.4  # in log-likelihood: the 0.1% point for one parameter
_SLIGHT = 0.05  # of the threshold: how far the level is from straight, halfway to failure
_NOISE_CHARGE = 2  # in log-likelihood, for one more parameter
_STEPS_SEARCHED = 6000
POWERS_FROM_ORIGIN = (0.1, 8)
_STRETCH = 14  # the log of the most by which a scale may magnify one reading against another
_TRIALS = 11  # powers, before the best is refined
_NUDGE = 0.05  # of the power, for its derivatives
_HARDLY_BEGUN = 0.01  # of the threshold
_LARGEST_LOG = 300  # of a power of a reading


class Trend(NamedTuple):
    """How much the rate changes over the record, as a share of the mean rate."""

    change: float
    p_value: float


def rate_trend(steps: Steps, covariance: Covariance, pattern: np.ndarray) -> Trend:
    """Regress the rate on `pattern`, over all steps and within each run, and take the weaker.

    Where units are followed until they fail, either regression alone finds a false trend: the
    first because slow units last longer, the second because a run ends on a large step.
    """
    duration = steps.duration
    base, growth, shaped = covariance.whitened(steps, duration, steps.growth, duration * pattern)
    slopes, p_values = [], []
    overall, runs = np.zeros(len(steps), dtype=int), np.unique(steps.run, return_inverse=True)[1]
    # Units that were read once can only be compared with each other.
    for group in (overall, runs if steps.follows.any() else overall):
        x, y = (
            values - base * (np.bincount(group, base * values) / np.bincount(group, base**2))[group]
            for values in (shaped, growth)
        )
        spread, freedom = x @ x, len(steps) - group.max() - 2
        if freedom < 1 or spread <= 1e-18 * (shaped @ shaped):
            return Trend(0, 1)
        # Least squares, with White's standard error, which allows for unequal variances.
        slope = x @ y / spread
        error = np.sqrt(np.sum((x * (y - slope * x)) ** 2) * len(steps) / freedom) / spread
        slopes.append(slope)
        p_values.append(2 * stdtr(freedom, -abs(slope) / error) if error else 0)
    if slopes[0] * slopes[1] <= 0:
        return Trend(0, 1)
    return Trend(min(slopes, key=abs) * np.ptp(pattern) / steps.mean_rate, max(p_values))


def age_trend(steps: Steps, covariance: Covariance) -> Trend:
    """The clearer of the trends in age and in its logarithm, which finds an early bend."""
    middle = steps.age + steps.duration / 2
    trends = [rate_trend(steps, covariance, pattern) for pattern in (middle, np.log(middle))]
    best = min(trends, key=lambda trend: trend.p_value)
    return Trend(best.change, min(1.5 * best.p_value, 1))  # for two tests that mostly agree


def find_power(
    gauge: Gauge, steps: Steps, covariance: Covariance, width: float, noisy: bool
) -> Gauge:
    """The gauge on the best scale, which stays straight unless the evidence is clear.

    With `noisy`, the gauge may have noise.
    """
    trend = age_trend(steps, covariance)
    if trend.p_value > _TREND_LEVEL or abs(trend.change) < MATTERS:
        return gauge
    sample = steps.sample(_STEPS_SEARCHED)
    best, needed = gauge, _log_likelihood(sample, noisy) + _GAIN
    # Wear may be a power of the reading, or of how far that has moved since new.
    for origin in dict.fromkeys([0, gauge.new if gauge.new_is_known else 0]):
        lowest, highest = power_range(gauge, steps, origin)
        if lowest == highest:
            continue
        base = bent(gauge, steps, 1, origin)

        def loss(power: float, base: Gauge = base) -> float:
            scale = dataclasses.replace(base, power=power).scale
            return -_log_likelihood(sample.on(scale, width), noisy)

        trials = np.sinh(np.linspace(np.arcsinh(lowest), np.arcsinh(highest), _TRIALS))
        nearest = int(np.argmin([loss(power) for power in trials]))
        bounds = trials[[max(nearest - 1, 0), min(nearest + 1, _TRIALS - 1)]]
        found = minimize_scalar(loss, bounds=bounds, options={"xatol": 0.004})
        curved = dataclasses.replace(base, power=round(float(found.x), 2) + 0.0)  # never −0.0

        # Growth that speeds up needs a scale that flattens. A slight bend needs more evidence.
        extra = _GAIN if abs(curved.bulge) < _SLIGHT and best is gauge else 0
        if -found.fun < needed + extra or curved.bulge * trend.change < 0:
            continue
        # Past the readings, a power that is only a bound could give any life at all.
        reached = np.median(curved.scale.levels(steps.readings[:, 1])) / curved.threshold
        at_bound = min(found.x - lowest, highest - found.x) < _NUDGE / 2
        if (at_bound and reached < _HARDLY_BEGUN) or abs(found.x) > MAX_POWER - _NUDGE:
            continue
        # The error of log(life) is |d log(life) / d power| / √(d² loss / d power²).
        powers = (found.x - _NUDGE, found.x + _NUDGE)
        low, high = (_life(dataclasses.replace(base, power=power), sample) for power in powers)
        bend = max(sum(map(loss, powers)) - 2 * found.fun, 1e-6)
        error = np.nan_to_num(abs(np.log(high / low)) / 2 / np.sqrt(bend), nan=1)
        best = dataclasses.replace(curved, life_error=float(error))
        needed = 1 - found.fun  # the second origin must gain 1 on the first
    return best


def _life(gauge: Gauge, steps: Steps) -> float:
    """A rough life, threshold / mean rate, to see how the life depends on the power."""
    before, after = gauge.scale.levels(steps.readings).T
    return gauge.threshold * steps.duration.sum() / max(np.sum(after - before), 1e-300)


def power_range(gauge: Gauge, steps: Steps, origin: float) -> tuple[float, float]:
    """The powers that keep the readings in order and within the precision of a float."""
    ends = np.array([steps.readings.min(), steps.readings.max(), gauge.failed]) - origin
    if gauge.new_is_known:
        ends = np.append(ends, gauge.new - origin)
    if ends.min() > 0 or ends.max() < 0:
        logs = np.log(np.abs(ends))
        reach = _STRETCH / np.ptp(logs)
        most = min(MAX_POWER, _LARGEST_LOG / max(np.abs(logs).max(), 1))
        return max(1 - reach, -most), min(max(1 + reach, POWERS_FROM_ORIGIN[1]), most)
    crosses = (gauge.new - origin) * (gauge.failed - origin) < -0.1 * gauge.threshold**2
    return (1, 1) if crosses else POWERS_FROM_ORIGIN


def bent(gauge: Gauge, steps: Steps, power: float, origin: float = 0) -> Gauge:
    """The gauge with this power. A `new` that was traced along a straight line is given up."""
    if gauge.new_is_known:
        return dataclasses.replace(gauge, power=power, origin=origin)
    firsts = steps.readings[steps.age == 0, 0]
    new = float(np.median(firsts))
    if (gauge.failed - new) * (gauge.failed - gauge.new) <= 0:
        new = gauge.new or gauge.failed / 1000
    return dataclasses.replace(gauge, new=new, power=power, origin=origin)


def _log_likelihood(steps: Steps, noisy: bool) -> float:
    """The log-likelihood of the readings under the best process, with no allowance for rounding."""
    found = [normal_fit(steps).log_likelihood - _NOISE_CHARGE + steps.log_jacobian] if noisy else []
    if steps.mean_rate > 0 and np.ptp(steps.rates) > 1e-6 * steps.mean_rate:
        # A step of 0 has no Gamma or inverse Gaussian density.
        families = possible_families(steps) if steps.growth.all() else ["wiener"]
        found += [fit_process(own, steps, None, intervals=False).log_likelihood for own in families]
    return max(found, default=-np.inf)
