"""Choose the process to write: the likelihood fit of the steps, or one that matches the lives.

The model gives every unit the same rate. Where units have rates of their own, the steps show far
less scatter than the lives do, and a plan that trusts the steps loses the fast units.
"""

import dataclasses

import numpy as np
from scipy.optimize import brentq

from cbm_gym.fitting.checks.backtest import FAR, back_test
from cbm_gym.fitting.estimation.components import Assumptions, ComponentFit, LivesMatched
from cbm_gym.fitting.estimation.curvature import POWERS_FROM_ORIGIN, bent
from cbm_gym.fitting.estimation.gauge import Gauge
from cbm_gym.fitting.estimation.paths import paths_of
from cbm_gym.model.lifetimes import life_cdf
from cbm_gym.model.processes import Process
from cbm_gym.support.confidence import t_95

SPREADS = ("auto", "steps", "lives")

_SLOWEST = 0.2  # of the mean rate: a unit that seems to stand still would live for ever
_LOG_JUMPS = (-20, 1)  # the range of log(variance rate / (mean rate × threshold))


def choose_spread(fit: ComponentFit, assumed: Assumptions) -> ComponentFit:
    """The `fit` of the steps, or the same with a process, and perhaps a scale, from the lives."""
    if assumed.spread == "lives" and len(fit.unit_rates.units) < 2:
        raise ValueError("spread is 'lives', but the data hold only one life; give --spread steps")
    by_lives = assumed.spread == "lives" or (assumed.spread == "auto" and fit.unit_rates.differ)
    written = _matched(fit, fit.scale) if by_lives else fit
    # The user's own choices stand, and the back-test says what comes of them.
    if assumed.spread == "steps" or assumed.power is not None or assumed.falls == "repairs":
        return written
    passages = back_test(written)
    if passages[-1].disagreement and not by_lives:
        written = _matched(fit, fit.scale)
    # Recoveries delay the observed times without bending the wear.
    missed = any(own.disagreement and own.misfit > FAR for own in passages)
    if not missed or fit.extrapolated or fit.history.recovering.any():
        return written

    # No scale made the steps steady, so try the one on which the units' times are in proportion.
    options = [written] if written.matched else [written, _matched(fit, fit.scale)]
    timed = [(own.reading, own.observed["median"]) for own in passages if own.observed["median"]]
    gauge = bent(fit.scale, fit.steps, 1)
    readings, times = np.reshape(timed, (-1, 2)).T
    if len(timed) > 1 and gauge.share_of(readings[0]) > 0:
        # time ∝ (reading − new)^power
        slope = np.polyfit(np.log(gauge.share_of(readings)), np.log(times), 1)[0]
        power = round(float(np.clip(slope, *POWERS_FROM_ORIGIN)), 2)
        gauge = dataclasses.replace(gauge, power=power, origin=gauge.new, life_error=0)
        options.append(_matched(fit, gauge))
    return min(options, key=lambda option: max(own.misfit for own in back_test(option)))


def _matched(of_steps: ComponentFit, gauge: Gauge) -> ComponentFit:
    """The fit on the scale of `gauge`, with a process that matches the lives."""
    fit = dataclasses.replace(of_steps, scale=gauge)
    mean, deviation, count = _lives(fit)
    process = _process_with_life(fit.process, fit.scale.threshold, mean, deviation)
    error = t_95(count - 1) * deviation / mean / np.sqrt(count) if count > 1 else 0
    matched = LivesMatched(process, max(error, of_steps.life_error or 0), of_steps)
    return dataclasses.replace(fit, matched=matched)


def _lives(fit: ComponentFit) -> tuple[float, float, int]:
    """The mean and the standard deviation of the lives, and their number.

    A path shows wear w in time d, so its life is d + (L − w) / R. Its own rate R is uncertain: the
    estimate r = w / d has variance s² = σ² / d, and rates vary about their mean μ with variance τ²
    (DerSimonian and Laird, 1986). So R has mean μ + B·(r − μ) and variance B·s², with
    B = τ² / (τ² + s²).
    """
    paths, threshold = paths_of(fit, fit.history.repaired), fit.scale.threshold
    found, first = paths.arrivals(1), paths.firsts
    time = found.times - np.where(paths.aged, 0, paths.age[first])
    wear = np.where(found.arrived, threshold, paths.levels[paths.lasts])
    wear = wear - np.where(paths.aged, 0, paths.levels[first])
    wear, time = wear[time > 0], time[time > 0]
    if len(time) < 2:
        life = threshold * time.sum() / wear.sum() if wear.sum() > 0 else fit.life
        # One life shows no spread, so the steps' is used: sd(T) / E[T] ≈ √(σ² / (μ·L)).
        variation = np.sqrt(fit.process.variance_rate / fit.process.mean_rate / threshold)
        return life, life * variation, 1

    scatter = fit.unit_rates.within_variance * fit.process.variance_rate
    rates, errors = wear / time, scatter / time + 2 * (fit.noise / time) ** 2
    # τ² = (Q − (n − 1)) / (Σw − Σw² / Σw), with w = 1 / s² and Q = Σ w·(r − r̄)².
    weights = 1 / errors
    excess = weights @ (rates - np.average(rates, weights=weights)) ** 2 - (len(rates) - 1)
    between = max(excess / (weights.sum() - weights @ weights / weights.sum()), 0)
    usual = np.average(rates, weights=1 / (between + errors))
    shrinkage = between / (between + errors)
    rates = np.maximum(usual + shrinkage * (rates - usual), _SLOWEST * fit.process.mean_rate)

    # To second order, E[1/R] = (1 + c²) / E[R], where c is R's coefficient of variation.
    variation = np.minimum(shrinkage * errors / rates**2, 1)
    unseen = (threshold - wear) / rates
    lives = time + unseen * (1 + variation)
    unknown = unseen**2 * variation + unseen * scatter / rates**2
    return float(lives.mean()), float(np.sqrt(lives.var(ddof=1) + unknown.mean())), len(lives)


def _process_with_life(family: Process, threshold: float, mean: float, deviation: float) -> Process:
    """The member of the `family` whose life has these moments, or as wide a life as it can."""

    def excess(log_jump: float) -> float:
        # The life's coefficient of variation depends on nothing but the size of the jumps.
        times = np.exp(min(np.exp(log_jump / 2), 1) * np.linspace(-12, 6, 1000))
        masses = np.diff(life_cdf(family.from_moments(1, np.exp(log_jump)), 1, times))
        middles = (times[1:] + times[:-1]) / 2
        life = np.average(middles, weights=masses)
        return np.sqrt(np.average((middles - life) ** 2, weights=masses)) / life - deviation / mean

    low, high = _LOG_JUMPS
    log_jump = low if excess(low) > 0 else high if excess(high) < 0 else brentq(excess, low, high)
    jump = threshold * np.exp(log_jump)
    rate = float(family.from_moments(1, jump).expected_life(threshold)) / mean
    return family.from_moments(rate, rate * jump)
