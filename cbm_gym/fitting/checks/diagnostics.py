"""Warn where the readings contradict the fitted model.

A warning needs both a small p-value and an effect large enough to matter, since a million rows
make the slightest departure significant.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import kolmogorov, ndtri
from scipy.stats import rankdata

from cbm_gym.fitting.checks.backtest import Passage, back_test
from cbm_gym.fitting.estimation.components import Assumptions, ComponentFit
from cbm_gym.fitting.estimation.curvature import MATTERS, age_trend, rate_trend
from cbm_gym.fitting.estimation.gauge import FIRST, TRACED
from cbm_gym.fitting.estimation.likelihood import ProcessFit
from cbm_gym.fitting.estimation.noise import noisy_cdf
from cbm_gym.fitting.estimation.oddities import OUTLIER_LEVEL
from cbm_gym.fitting.estimation.steps import Steps
from cbm_gym.fitting.remarks import counted, on_lines

BACK_TEST_FAILS = "back-test fails"

_LEVEL = 0.005
_FAINT, _NEAR_FAILURE = 0.05, 0.85  # a p-value, and a share of the way to the threshold
_FEW_STEPS = 30
_NOISY_STEPS_CHECKED = 20_000


def probability_transform(
    fit: ProcessFit, steps: Steps, resolution: float | None, rng: np.random.Generator
) -> np.ndarray:
    """The process's cdf at each step: uniform on (0, 1) if the process is right."""
    process, duration = fit.process, steps.duration
    if fit.noise:
        return noisy_cdf(process, fit.noise, steps, normal=False)
    if not resolution:
        return process.cdf(steps.growth, duration)
    # A rounded step is given a random place within what its rounding allows.
    cell = resolution * steps.slopes.mean(axis=1)
    low, high = (
        np.mean(
            [process.cdf(steps.growth + cell * at - back, duration) for at in (0.211, 0.789)], 0
        )
        for back in (cell, 0)
    )
    return low + rng.random(len(steps)) * (high - low)


def contradictions(
    component: ComponentFit,
    passages: Sequence[Passage],
    assumed: Assumptions,
    rng: np.random.Generator,
) -> list[str]:
    """A sentence for each way in which the component's readings depart from its process."""
    fit = component.of_steps
    steps = fit.steps.sample(_NOISY_STEPS_CHECKED) if fit.noise else fit.steps
    uniform = probability_transform(fit.chosen, steps, fit.resolution, rng)
    changing = _changing_rate(component, assumed)
    # A failed back-test is said with its cause, where one is known.
    causes = [text for text in (changing, _spread(component)) if text]
    if verdict := failed_back_test(component, passages):
        causes[:1] = [f"{causes[0]} The {verdict}" if causes else f"the {verdict}"]
    findings = (
        _too_little_data(fit),
        *causes,
        None if fit.noise else _gauge_noise(fit, uniform, assumed),
        _wrong_shape(fit, uniform),
        _outliers(steps, uniform),
        _far_threshold(component),
        None if changing or assumed.power is not None else _possible_bend(component),
    )
    return [finding for finding in findings if finding]


def failed_back_test(component: ComponentFit, passages: Sequence[Passage]) -> str | None:
    """The end of a sentence on the last passage that disagrees, if any does."""
    failed = [passage for passage in passages if passage.disagreement]
    if not failed:
        return None
    doubted = np.count_nonzero(component.history.repaired & ~component.history.renewed)
    return (
        f"{BACK_TEST_FAILS} at {failed[-1].reading:g}: {failed[-1].disagreement}."
        + (
            f" Those times include {counted(doubted, 'small fall')} that the fit leaves out."
            if doubted
            else ""
        )
        + (" Do not rely on the predicted lives." if failed[-1] is passages[-1] else "")
    )


def _too_little_data(component: ComponentFit) -> str | None:
    if not component.chosen.intervals and not component.noise:
        return "the readings are too coarse or too few to fix both parameters, or any interval."
    if len(component.steps) < _FEW_STEPS:
        return (
            f"with only {len(component.steps)} steps, the choice of process is unreliable and "
            "the intervals are too narrow."
        )
    return None


def _changing_rate(component: ComponentFit, assumed: Assumptions) -> str | None:
    steps, covariance = component.steps, component.covariance
    change, p_value = age_trend(steps, covariance)
    verb, result = ("speeds up", "too late") if change > 0 else ("slows down", "too early")
    if p_value > _LEVEL or abs(change) < MATTERS:
        # Running in and then wearing out leaves no trend.
        middle = steps.age + steps.duration / 2
        bend = (middle - np.average(middle, weights=steps.duration)) ** 2
        change, p_value = rate_trend(steps, covariance, bend)
        verb = "slows down and then speeds up" if change > 0 else "speeds up and then slows down"
        result = "at the wrong time"
        if p_value > _LEVEL / 5 or abs(change) < 3 * MATTERS:
            return None
    elif component.scale != component.of_steps.scale:
        return None  # the scale that matches the observed times has taken up the trend
    where = "" if component.scale.power == 1 else " even on the fitted scale"
    remedy = "No power of the reading straightens it, so the model does not fit"
    if component.scale.source in (FIRST, TRACED):
        remedy = f"{remedy} (--new-level may help, if a new one's reading is known)"
    if assumed.power is not None:
        remedy = "The model does not fit on this scale (try --scale auto)"
    return (
        f"growth {verb} with age{where}, by {abs(change):.0%} of the mean rate over the record. "
        f"{remedy}, and its policy may maintain {result}."
    )


def _possible_bend(component: ComponentFit) -> str | None:
    """A bend too faint to choose a scale still matters where the life lies past the readings."""
    if component.scale.power != 1 or component.furthest > _NEAR_FAILURE:
        return None
    change, p_value = age_trend(component.steps, component.covariance)
    if p_value > _FAINT or abs(change) < MATTERS:
        return None
    verb, result = ("speed up", "long") if change > 0 else ("slow down", "short")
    return (
        f"growth may {verb} with age (p = {p_value:.1g}), but is fitted as straight. No unit was "
        f"followed to failure, so the life may be far too {result}. If such wear is known to be "
        "curved, give its power with --scale."
    )


def _spread(component: ComponentFit) -> str | None:
    """Whether units differ in rate, and why the process was matched to the lives if it was."""
    own, said = component.unit_rates, []
    if own.differ:
        said.append(
            f"units have different rates, from {own.rates.min():.3g} to {own.rates.max():.3g} "
            f"(F = {own.f_ratio:.1f}, p = {own.p_value:.1g})."
        )
    if own.differ and not component.matched:
        said.append(
            "The likelihood fit gives all the same rate, so it understates the spread of lives, "
            "and its plan may lose the fast units. --spread lives is the cautious choice."
        )
    if not component.matched:
        return " ".join(said) or None
    if failed := [own.disagreement for own in back_test(component.of_steps) if own.disagreement]:
        said.append(f"{'With' if said else 'with'} the likelihood fit, {failed[-1]}.")
    bent = component.scale != component.of_steps.scale
    said.append(
        f"{'So the' if said else 'the'} process written matches the mean and spread of the lives"
        + (", on a scale that matches the observed times." if bent else ".")
        + " That is cautious: it expects sudden wear where a unit may only be steadily fast, so a "
        "plan maintains early. --spread steps writes the likelihood fit."
    )
    return " ".join(said)


def _gauge_noise(component: ComponentFit, uniform: np.ndarray, assumed: Assumptions) -> str | None:
    """An error in one reading lengthens one step and shortens the next."""
    steps, follows = component.steps, component.steps.follows
    if follows.sum() < _FEW_STEPS or assumed.falls in ("auto", "noise"):
        return None
    # The test is on ranks, because products of skewed steps raise false alarms.
    ranks = rankdata(uniform) / (len(steps) + 1) - 0.5
    score = 12 * np.mean((ranks[1:] * ranks[:-1])[follows]) * np.sqrt(follows.sum())
    residual = (steps.growth - component.process.mean_rate * steps.duration) / steps.duration**0.5
    # Rounding has the same effect, but the likelihood already allows for it.
    cell = (component.resolution or 0) * steps.slopes[:, 1]
    covariance = np.mean((residual[1:] * residual[:-1])[follows])
    correlation = (covariance + np.mean(cell**2 / 12 / steps.duration)) / np.mean(residual**2)
    if score > ndtri(_LEVEL) or correlation > -0.1:
        return None
    return (
        f"a long step tends to be followed by a short one (correlation {correlation:.2f}), as "
        f"with a noisy gauge. With --falls {assumed.falls} the readings are taken as exact, so "
        "the fit overstates the spread of lives."
    )


def _wrong_shape(component: ComponentFit, uniform: np.ndarray) -> str | None:
    """Kolmogorov's test, which is lenient here because the parameters were fitted."""
    count = len(uniform)
    distance = np.abs(np.sort(uniform) - (np.arange(count) + 0.5) / count).max() + 0.5 / count
    if kolmogorov(distance * np.sqrt(count)) > _LEVEL or distance < 0.05:
        return None
    return (
        f"the steps do not follow the fitted {component.process.label} process: the two cdfs "
        f"differ by up to {distance:.2f}. Look at the plot of the fit."
    )


def _outliers(steps: Steps, uniform: np.ndarray) -> str | None:
    extreme = np.minimum(uniform, 1 - uniform) < OUTLIER_LEVEL / len(steps)
    if not extreme.any():
        return None
    return (
        f"the fitted process could hardly produce the step to {on_lines(steps.line[extreme])}. "
        "Check for a mistyped reading or a shock."
    )


def _far_threshold(component: ComponentFit) -> str | None:
    readings, gauge = component.history.reading, component.scale
    reached = gauge.share_of(readings)
    if component.extrapolated:
        return (
            f"no reading gets further than {readings[reached.argmax()]:g}, and the "
            f"threshold is {gauge.failed:g}, so the life is an extrapolation"
            + ("." if gauge.power == 1 else ", and one that depends heavily on the power.")
        )
    # A test may well run on for some time past the threshold.
    if np.median(reached) > 3:
        return "most readings are far past the threshold. Is it in the same unit as they are?"
    return None
