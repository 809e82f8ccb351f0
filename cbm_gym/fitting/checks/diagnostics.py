"""Check a component's fit, and warn where the readings contradict it.

A warning needs both a small p-value and an effect large enough to matter, since a million rows
make the slightest departure significant.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import kstest

from cbm_gym.fitting.checks.backtest import BACK_TEST_FAILS, Passage, back_test
from cbm_gym.fitting.checks.groups import Group, Refit, find_split
from cbm_gym.fitting.estimation.components import Assumptions, ComponentFit
from cbm_gym.fitting.estimation.curvature import MATTERS, Trend, age_trend, rate_trend
from cbm_gym.fitting.estimation.gauge import FIRST, TRACED
from cbm_gym.fitting.estimation.likelihood import find_grid, probability_transform
from cbm_gym.fitting.estimation.noise import visible_noise
from cbm_gym.fitting.estimation.outliers import OUTLIER_LEVEL
from cbm_gym.fitting.estimation.selection import STEPS_FOR_NOISE
from cbm_gym.fitting.estimation.steps import Steps
from cbm_gym.fitting.remarks import Remarks, on_lines
from cbm_gym.fitting.tables.conditions import Condition
from cbm_gym.support.checks import shown
from cbm_gym.support.formatting import counted

_LEVEL = 0.005
_FAINT, _NEAR_FAILURE = 0.05, 0.85  # a p-value, and a share of the way to the threshold
_FEW_STEPS = 30
_CONDITIONS_LISTED = 2
_LEAST_DISTANCE = 0.05  # between two cdfs
_FAR_PAST = 3  # times the way to the threshold; a test may well run on for some time past it


@dataclass(frozen=True)
class Assessment:
    """The back-test, with the end of a sentence on its `failure`, and the groups that differ.

    If there are any, even too many to list, `where` is the flag that fits one of them.
    """

    passages: tuple[Passage, ...]
    failure: str | None
    groups: tuple[Group, ...]
    where: str | None


def assess(
    component: ComponentFit,
    conditions: Sequence[Condition],
    refit: Refit,
    assumed: Assumptions,
    rng: np.random.Generator,
    remarks: Remarks,
) -> Assessment:
    """Check `component`, and warn of what is wrong."""
    label, passages = shown(component.name), back_test(component)
    splits, alike = [], []
    for condition in conditions:
        if split := find_split(component, condition, refit):
            splits.append(split)
        else:
            alike.append(shown(condition.heading))
        if len(splits) == _CONDITIONS_LISTED:
            break
    if alike:
        remarks.notes.append(
            f"{label}: the data show no clear difference in wear by {' or '.join(alike[:8])}, so "
            "those groups are pooled (--where fits one)."
        )
    findings, failure = [split.warning for split in splits], _failure(component, passages)
    # Whatever else is wrong with a mixture of groups follows from the mixing.
    if not any(split.clear for split in splits):
        findings += _contradictions(component, failure, assumed, rng)
    remarks.warnings += [f"{label}: {finding}" for finding in findings]
    groups = tuple(group for split in splits for group in split.groups)
    return Assessment(passages, failure, groups, splits[0].where if splits else None)


def _contradictions(
    component: ComponentFit, failure: str | None, assumed: Assumptions, rng: np.random.Generator
) -> list[str]:
    fit = component.of_steps
    steps = fit.steps.sample(STEPS_FOR_NOISE) if fit.noise else fit.steps
    uniform = probability_transform(fit.chosen, steps, fit.resolution, rng)
    # A failed back-test is said with its cause, where one is known.
    causes = [text for text in (_changing_rate(component, assumed), _spread(component)) if text]
    if failure and causes:
        causes[0] += f" The {failure}"
    elif failure:
        causes.append(f"the {failure}")
    findings = (
        _too_little_data(fit),
        *causes,
        None if assumed.noisy else _gauge_noise(fit, assumed),
        _wrong_shape(fit, uniform),
        _outliers(steps, uniform),
        _far_threshold(component),
    )
    return [finding for finding in findings if finding]


def _failure(component: ComponentFit, passages: Sequence[Passage]) -> str | None:
    last = next((own for own in reversed(passages) if own.disagreement), None)
    if last is None:
        return None
    text = f"{BACK_TEST_FAILS} at {last.reading:g}: {last.disagreement}."
    if doubted := np.count_nonzero(component.history.repaired & ~component.history.renewed):
        text += f" Those times include {counted(doubted, 'small fall')} that the fit leaves out."
    return f"{text} Do not rely on the predicted lives." if last is passages[-1] else text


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
    change, p_value = trend = age_trend(steps, covariance)
    verb, result = ("speeds up", "too late") if change > 0 else ("slows down", "too early")
    if p_value > _LEVEL or abs(change) < MATTERS:
        # Running in and then wearing out leaves no trend, so a parabola is tested, more strictly.
        middle = steps.age + steps.duration / 2
        bend = (middle - np.average(middle, weights=steps.duration)) ** 2
        change, p_value = rate_trend(steps, covariance, bend)
        verb = "slows down and then speeds up" if change > 0 else "speeds up and then slows down"
        result = "at the wrong time"
        if p_value > _LEVEL / 5 or abs(change) < 3 * MATTERS:
            return _possible_bend(component, trend) if assumed.power is None else None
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


def _possible_bend(component: ComponentFit, trend: Trend) -> str | None:
    """A bend too faint to choose a scale still matters where the life lies past the readings."""
    change, p_value = trend
    visible = p_value <= _FAINT and abs(change) >= MATTERS
    if not visible or component.scale.power != 1 or component.furthest > _NEAR_FAILURE:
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
    if not component.matched:
        advice = (
            "The likelihood fit gives all the same rate, so it understates the spread of lives, "
            "and its plan may lose the fast units. --spread lives is the cautious choice."
        )
        return f"{said[0]} {advice}" if said else None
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


def _gauge_noise(component: ComponentFit, assumed: Assumptions) -> str | None:
    steps = component.steps.sample(STEPS_FOR_NOISE)
    if not visible_noise(steps, find_grid(np.diff(steps.readings)[:, 0])):
        return None
    return (
        "a long step tends to be followed by a short one, as with a noisy gauge. With --falls "
        f"{assumed.falls} the readings are taken as exact, which overstates the spread of lives."
    )


def _wrong_shape(component: ComponentFit, uniform: np.ndarray) -> str | None:
    """Kolmogorov's test, which is lenient here because the parameters were fitted."""
    distance, p_value = kstest(uniform, "uniform", method="asymp")
    if p_value > _LEVEL or distance < _LEAST_DISTANCE:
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
    if np.median(reached) > _FAR_PAST:
        return "most readings are far past the threshold. Is it in the same unit as they are?"
    return None
