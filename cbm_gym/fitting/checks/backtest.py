"""Set the predicted times to reach a few readings beside those that the units took.

The observed times owe nothing to the fitted process. Units that never got there count through
the estimator of Kaplan and Meier (1958).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import bdtrc, chdtr, erfcx, ndtr, ndtri

from cbm_gym.fitting.estimation.components import ComponentFit
from cbm_gym.fitting.estimation.paths import Arrivals, Paths, paths_of
from cbm_gym.fitting.remarks import figure
from cbm_gym.model.lifetimes import life_cdf, life_quantile
from cbm_gym.support.formatting import counted

QUANTILES = {"p10": 0.1, "median": 0.5, "p90": 0.9}
BACK_TEST_FAILS = "back-test fails"
FAR = 1.25  # the ratio of two times that are far apart

_SPREAD_LEVEL = 0.001  # for each side, at each of three readings
_MEDIAN_LEVEL = 0.01  # the rate was fitted to these units, which makes this test lenient
_MEDIAN_MATTERS = 0.1
_SPREAD_MATTERS = 1.4
_LEAST_ARRIVALS = 3


@dataclass(frozen=True)
class Passage:
    """The times from new to one `reading`. An `observed` one is None if too few got there.

    `times` holds each unit's, or its last if it did not get there, as `arrived` tells. They are
    `resolved` if the readings are close enough together to test them. `misfit` is the ratio,
    either way, between the observed median and the expected one.
    """

    reading: float
    predicted: dict[str, float]
    observed: dict[str, float | None]
    disagreement: str | None
    resolved: bool
    misfit: float
    times: np.ndarray = field(repr=False)
    arrived: np.ndarray = field(repr=False)

    def to_dict(self) -> dict[str, object]:
        return {
            "reading": self.reading,
            "predicted": self.predicted,
            "observed": self.observed,
            "units": len(self.times),
            "reached": int(self.arrived.sum()),
            "disagreement": self.disagreement,
        }


def back_test(component: ComponentFit) -> tuple[Passage, ...]:
    """The passages to two readings that most units reach, and to the threshold."""
    gauge, paths = component.scale, paths_of(component, component.history.renewed)
    furthest = np.maximum.reduceat(paths.share, paths.firsts)[paths.lasts > paths.firsts]
    usual = np.clip(np.median(furthest), 0, 1)
    # The readings are rounded to two digits of a third of the usual way.
    digits = 1 - int(np.floor(np.log10(gauge.threshold * max(usual, 1e-6) / 3)))
    readings = [round(float(gauge.reading_at(usual * part)), digits) for part in (1 / 3, 2 / 3)]
    return tuple(
        _passage(component, paths, reading)
        for reading in dict.fromkeys([*readings, gauge.failed])
        if gauge.share_of(reading) > 0
    )


def kaplan_meier(times: np.ndarray, arrived: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times of the arrivals, and the estimated share that has arrived by each."""
    order = np.lexsort((~arrived, times))
    staying = np.cumprod(1 - arrived[order] / np.arange(len(times), 0, -1))
    return times[order][arrived[order]], 1 - staying[arrived[order]]


def _passage(component: ComponentFit, paths: Paths, reading: float) -> Passage:
    level, share = float(component.scale.scale.levels(reading)), component.scale.share_of(reading)
    predicted = {key: life_quantile(component.process, level, p) for key, p in QUANTILES.items()}
    found = paths.arrivals(float(share))
    # A unit of unknown age counts only if it was seen from about new.
    seen = (paths.aged | (paths.levels[paths.firsts] < level / 4)) & (found.times > 0)
    found = Arrivals(*(values[seen] for values in found))
    ends, reached = kaplan_meier(found.times, found.arrived)
    observed: dict[str, float | None] = {}
    for key, probability in QUANTILES.items():
        # Where the curve is flat at the probability, the quantile is the middle of that stretch.
        low, high = np.searchsorted(reached, [probability - 1e-9, probability + 1e-9])
        observed[key] = float(ends[low : high + 1].mean()) if low < len(ends) else None

    # Between two readings the path is not known, so a passage of a step or two tells little.
    median = predicted["median"]
    resolved = seen.any() and max(median, observed["median"] or 0) >= 2 * np.median(found.gaps)
    resolved = bool(resolved and np.median(found.gaps / found.times) < 1)
    disagreement, is_life = None, reading == component.scale.failed
    if resolved and is_life:
        disagreement = _far_from_all(found, median)
    if resolved and not disagreement:
        if found.arrived.sum() < _LEAST_ARRIVALS:
            disagreement = _overdue(found, median, is_life)
        else:
            disagreement = _difference(component, reading, found, median, observed["median"])
    misfit = _ratio(observed["median"], median)
    if component.matched and not is_life:
        # A process that matches the lives overstates their early spread, on purpose.
        in_proportion = component.median_life * level / component.scale.threshold
        misfit = min(misfit, _ratio(observed["median"], in_proportion))
        disagreement = disagreement if misfit > FAR else None
    return Passage(
        reading, predicted, observed, disagreement, resolved, misfit, found.times, found.arrived
    )


def _ratio(observed: float | None, predicted: float) -> float:
    return max(observed / predicted, predicted / observed) if observed else 1


def _far_from_all(found: Arrivals, median: float) -> str | None:
    """A life that is far from every observed one is wrong, however few the units are."""
    lives = found.times[found.arrived]
    if not len(lives):
        return None
    # The few failures among many units are early ones, or those of the few old units.
    typical = found.arrived.mean() > 0.5
    sooner = FAR * lives.max() < median and typical
    later = lives.min() > FAR * median and (typical or found.times.min() > median)
    if not (sooner or later):
        return None
    took = " to ".join(dict.fromkeys([figure(lives.min()), figure(lives.max())]))
    return (
        f"the predicted life is {figure(median)}, and the {counted(len(lives), 'unit')} that "
        f"failed took {took}"
    )


def _overdue(found: Arrivals, median: float, is_life: bool) -> str | None:
    """Whether most units are late. If the `median` is right, each is so with probability < 1/2."""
    overdue = found.times > median * (1 + _MEDIAN_MATTERS)
    late, watched = int(overdue.sum()), int(np.sum(overdue | found.arrived))
    all_far = is_life and not found.arrived.any() and found.times.min() > FAR * median
    if all_far or (late and bdtrc(late - 1, watched, 0.5) < _MEDIAN_LEVEL):
        return f"{late:,} of {watched:,} units are not there well after the predicted median"
    return None


def _difference(
    component: ComponentFit, reading: float, found: Arrivals, median: float, observed: float | None
) -> str | None:
    """How the observed times differ, if that is both significant and large enough to matter."""
    process, scale, count = component.process, component.scale.scale, int(found.arrived.sum())
    level = float(scale.levels(reading))
    # If the prediction is right, the times' normal scores have mean 0 and standard deviation 1.
    scores = ndtri(np.clip(life_cdf(process, level, found.times), 1e-12, 1 - 1e-12))
    mean, spread = _censored_normal(scores, found.arrived)
    # The gauge's error and its rounding, of variance resolution² / 12, widen that to `blurred`.
    error_variance = component.chosen.noise**2 + (component.resolution or 0) ** 2 / 12
    error_variance *= float(scale.slopes(reading)) ** 2
    blurred = np.sqrt(1 + error_variance / (process.variance_rate * median))

    ratio = (observed or life_quantile(process, level, ndtr(min(mean, 6)))) / median
    shifted = ndtr(-abs(mean) * np.sqrt(count) / max(spread, blurred)) < _MEDIAN_LEVEL
    if shifted and abs(ratio - 1) > _MEDIAN_MATTERS:
        when = "later" if ratio > 1 else "sooner"
        return f"the median unit gets there {abs(ratio - 1):.0%} {when} than predicted"
    wide = 1 - chdtr(count - 1, count * (spread / blurred) ** 2) < _SPREAD_LEVEL
    narrow = chdtr(count - 1, count * spread**2) < _SPREAD_LEVEL
    if (wide and spread > _SPREAD_MATTERS * blurred) or (narrow and spread < 1 / _SPREAD_MATTERS):
        return f"the spread of the times is {spread:.2g} times that predicted"
    return None


def _censored_normal(scores: np.ndarray, exact: np.ndarray) -> tuple[float, float]:
    """The mean and standard deviation, by EM, where the other scores are lower limits.

    Above a limit a, a standard normal has mean h = φ(a) / (1 − Φ(a)) and variance 1 + a·h − h².
    """
    mean, spread = 0.0, 1.0
    for _ in range(1 if exact.all() else 50):
        limit = (scores - mean) / spread
        hazard = np.sqrt(2 / np.pi) / erfcx(np.maximum(limit, -30) / np.sqrt(2))
        expected = np.where(exact, scores, mean + spread * hazard)
        unseen = np.where(exact, 0, spread**2 * (1 + limit * hazard - hazard**2))
        mean, spread = expected.mean(), max(np.sqrt(abs(expected.var() + unseen.mean())), 1e-6)
    return float(mean), float(spread)
