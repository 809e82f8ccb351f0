"""Choose the process, and whether the gauge is noisy, for steps on a settled scale."""

from typing import NamedTuple

import numpy as np

from cbm_gym.fitting.estimation.likelihood import (
    ProcessFit,
    find_grid,
    find_resolution,
    fit_noisy_process,
    fit_process,
    possible_families,
)
from cbm_gym.fitting.estimation.noise import (
    NOISE_GAIN,
    Covariance,
    NormalFit,
    hidden_scatter,
    visible_noise,
)
from cbm_gym.fitting.estimation.outliers import ends_below_earlier, few, outlying_steps
from cbm_gym.fitting.estimation.steps import Steps
from cbm_gym.fitting.remarks import Remarks, on_lines
from cbm_gym.model.processes import PAPER_PROCESSES
from cbm_gym.support.formatting import counted

STEPS_FOR_NOISE = 20_000

_COARSE = 1.5  # the last digit over a step's standard deviation
_TIE = 2  # in AIC
_LEAST_SKEWNESS = 0.2


class Selection(NamedTuple):
    """The fields of a `ComponentFit` that follow its scale."""

    chosen: ProcessFit
    candidates: tuple[ProcessFit, ...]
    resolution: float | None
    steps: Steps


def select_process(
    label: str, steps: Steps, family: str | None, falls: str, grid: float, remarks: Remarks
) -> Selection:
    """Fit every process that could have produced `steps`; choose `family`, or else by AIC."""
    exact = _exact_fits(steps)
    plain, falling = exact.chosen, steps.growth < 0
    if falls in ("auto", "noise"):
        forced = falls == "noise" and _falls_often(steps)
        if noisy := _noisy_fits(label, exact, family, grid, forced, remarks):
            return noisy

    passed_over, outliers = np.zeros(len(steps), bool), None
    if falls == "noise" and falling.any():
        passed_over = ends_below_earlier(steps)
    elif family is None and not exact.resolution and not (falls == "real" and falling.any()):
        outliers = outlying_steps(steps, plain)
    if outliers:
        passed_over, large, family = outliers
        remarks.warnings.append(
            f"{label}: {counted(np.sum(passed_over | large), 'odd step')} "
            f"({on_lines(steps.line[passed_over | large])}) would choose the "
            f"{plain.process.label} process, so the others chose. A step that falls or is too "
            "small is joined to the next, and a large one counts as it is."
        )
    elif passed_over.any():
        remarks.notes.append(
            f"{label}: {counted(passed_over.sum(), 'reading')} below an earlier one taken for "
            f"noise ({on_lines(steps.line[passed_over])}); a step spans each."
        )
    if passed_over.any():
        exact = _exact_fits(steps.spanning(passed_over))
    _explain_exact(label, exact, family, remarks)
    chosen = next(fit for fit in exact.candidates if family in (None, fit.process.family))
    others = exact.candidates[1:]
    if family is None and others and others[0].aic - chosen.aic < _TIE:
        other = others[0].process.family
        remarks.notes.append(
            f"{label}: {other} fits about as well as {chosen.process.family} (AIC within 2). "
            f"To see if it matters, fit with --process {other} and solve both."
        )
    return exact._replace(chosen=chosen)


def _exact_fits(steps: Steps) -> Selection:
    changes = np.diff(steps.readings)[:, 0]
    resolution = find_resolution(changes) if (steps.growth == 0).any() else None
    if not resolution and (grid := find_grid(changes)):
        # Even where no reading repeats, rounding can be much of the steps' scatter.
        scatter = np.std(steps.excess / steps.slopes.mean(axis=1))
        resolution = grid if grid > _COARSE * scatter else None
    fits = [fit_process(family, steps, resolution) for family in possible_families(steps)]
    fits.sort(key=lambda fit: fit.aic)
    return Selection(fits[0], tuple(fits), resolution, steps)


def _explain_exact(label: str, exact: Selection, family: str | None, remarks: Remarks) -> None:
    steps = exact.steps
    still, falling = steps.growth == 0, steps.growth < 0
    if falling.any():
        finding = (
            f"{label} falls in {falling.sum():,} of {counted(len(steps), 'step')} "
            f"({on_lines(steps.line[falling])}), which a Gamma or inverse Gaussian process "
            "cannot do"
        )
        advice = (
            "If the falls are gauge noise or maintenance, give --falls noise or --falls repairs"
        )
        if family not in (None, *possible_families(steps)):
            raise ValueError(f"process is {family!r}, but {finding}. {advice}")
        remarks.notes.append(f"{finding}, so only the Wiener process is fitted. {advice}.")
    if exact.resolution:
        sign = f"is unchanged in {still.sum():,} of {counted(len(steps), 'step')}"
        sign = f"{sign} ({on_lines(steps.line[still])})" if still.any() else "moves in coarse steps"
        remarks.notes.append(
            f"{label} {sign}, so readings are taken as rounded to {exact.resolution:.4g}."
        )


def _noisy_fits(
    label: str, exact: Selection, family: str | None, grid: float, forced: bool, remarks: Remarks
) -> Selection | None:
    """The fits with a noisy gauge, where they are clearly better than `exact`, or `forced`."""
    steps = exact.steps
    sample = steps.sample(STEPS_FOR_NOISE)
    correlated = visible_noise(sample, grid)
    # Slight noise leaves too little correlation to see. It shows as many small falls among
    # steps that are skewed, as no Wiener process's are. A normal sample's skewness is ± √(6 / n).
    skewness = np.mean((sample.excess / np.sqrt(sample.variance_rate * sample.duration)) ** 3)
    skewed = skewness > max(2 * np.sqrt(6 / len(sample)), _LEAST_SKEWNESS)
    if not (correlated or forced or (skewed and _falls_often(steps))):
        return None
    hidden = hidden_scatter(sample, correlated) if correlated else None
    start = hidden[0] if hidden else correlated or _first_guess(sample, grid)
    if start.rate <= 0:
        return None
    fits = [
        fit_noisy_process(own, steps, sample, start, search=not hidden)
        for own, process in PAPER_PROCESSES.items()
        if process.monotone or not forced or own == family
    ]
    # Noise blurs the families. Of those that tie, the first is one whose wear never falls.
    least = min(fit.aic for fit in fits)
    ties = [fit for fit in fits if fit.aic < least + _TIE]
    chosen = next(fit for fit in (fits if family else ties) if family in (None, fit.process.family))
    gain = max(fit.log_likelihood for fit in fits) - exact.chosen.log_likelihood
    # Where the scatter is hidden, the fit is not the likelihood's peak, so less is asked of it.
    needed = NOISE_GAIN / 2 if hidden else NOISE_GAIN
    if gain < needed and not forced and not (correlated and exact.resolution):
        return None

    remarks.notes.append(
        f"{label}: the readings are taken as wear plus the error of a noisy gauge, which is "
        "written as `noise`; --falls real takes them as exact."
    )
    if hidden:
        factor = np.sqrt(hidden[1] / chosen.process.variance_rate)
        remarks.warnings.append(
            f"{label}: the gauge's noise hides the scatter of the wear itself, so the spread of "
            f"lives cannot be trusted: it may be anything up to {factor:.1f} times that given. "
            "Longer records, or more units, would show it."
        )
    fits.sort(key=lambda fit: fit.aic)
    return Selection(chosen, tuple(fits), None, steps)


def _falls_often(steps: Steps) -> bool:
    falls = int(np.count_nonzero(steps.growth < 0))
    return falls > 0 and not few(falls, steps)


def _first_guess(steps: Steps, grid: float) -> NormalFit:
    """The noise is about as large as the usual fall."""
    falls = np.diff(steps.readings[steps.growth < 0])
    noise = np.sqrt(np.mean(falls**2)) if len(falls) else grid
    return NormalFit(steps.mean_rate, Covariance(steps.variance_rate, noise), 0)
