"""Carry a copula from the data's spacing to the scenario's sub-step.

A copula holds only for the length of step on which it was fitted, and the scenario draws from it
at every sub-step. So either the sub-step is the data's spacing, or the copula is calibrated:
its tau is changed until sub-steps, summed over the spacing, show the data's tau again.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from cbm_gym.fitting.dependence.kendall import correlation_for, pair_taus, pairs_of, taus_for
from cbm_gym.fitting.dependence.selection import Dependence
from cbm_gym.fitting.remarks import Remarks
from cbm_gym.model.copulas import ELLIPTICAL, MAX_TAU, Copula
from cbm_gym.model.paths import sample_paths
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.progress import progress

# Downtime needs ten sub-steps in a period, and a search may cut the interval to a quarter.
SUBSTEPS_WANTED = 40
MAX_SUBSTEPS_IN_SPACING = 1000

_FEWEST_PATHS, _MOST_PATHS = 2000, 20_000
_DRAWS_PER_TRIAL = 20_000_000
_DRAWS_PER_RANKING = 30  # what one path adds to the tau of one pair, as a number of draws
_TOLERANCE = 0.02  # in tau

TausOf = Callable[[Copula], np.ndarray]


@dataclass(frozen=True)
class Timing:
    """The copula to write, its sub-step (None: any), and a sentence on how they came about."""

    copula: Copula
    substep: float | None
    method: str | None
    explanation: str


def settle_time_step(
    dependence: Dependence, draft: Scenario, substep: float | None, seed: int, remarks: Remarks
) -> Timing:
    """The copula and sub-step for `draft`. A `substep` is shortened to divide the spacing."""
    best, spacing = dependence.candidates[0], dependence.spacing
    if best.copula.independent:
        return Timing(Copula(), substep, None, "The data show no dependence.")
    longest = substep or draft.interval / SUBSTEPS_WANTED
    parts = math.ceil(spacing / longest - 1e-9)
    if parts > MAX_SUBSTEPS_IN_SPACING or (substep and substep > spacing * (1 + 1e-9)):
        raise ValueError(
            f"the sub-step would be {longest:g}; with a copula it must be from "
            f"{spacing / MAX_SUBSTEPS_IN_SPACING:g} to the data's spacing, {spacing:g}. "
            "Give --substep, or --copula independence"
        )
    if parts > 1:
        reason = "A vine cannot be calibrated at a finer sub-step"
        if best.copula.family != "vine":
            probe = draft.replace(interval=spacing, substep=spacing / parts)
            if timing := _calibrated(dependence, probe, seed, remarks):
                return timing
            reason = "No copula at a finer sub-step gives the data's dependence"
        remarks.warnings.append(
            f"{reason}, so the sub-step is the data's spacing, {spacing:g}. A failure is dated at "
            f"the end of its sub-step, which understates downtime for intervals below about "
            f"{10 * spacing:g}. A normal or t copula (--copula) can usually be calibrated."
        )
    return Timing(
        best.copula,
        spacing,
        "spacing",
        f"The copula was fitted to steps of {spacing:g}, so that spacing is written as substep. "
        "Do not change one without the other.",
    )


def _calibrated(
    dependence: Dependence, probe: Scenario, seed: int, remarks: Remarks
) -> Timing | None:
    """The best-fitting family that can give the data's tau, calibrated to it."""
    best = dependence.candidates[0]
    with progress(description="calibrating the copula", unit="trial") as bar:

        @functools.cache
        def taus_of(copula: Copula, seed: int = seed) -> np.ndarray:
            bar.update()
            return _summed_taus(probe.replace(copula=copula), seed)

        for candidate in dependence.candidates:
            if candidate.copula.independent or candidate.copula.family == "vine":
                continue
            calibrate = _matrix if candidate.copula.correlation else _single
            copula = calibrate(candidate.copula, dependence.taus, probe.n, taus_of)
            if copula is None:
                continue
            if candidate is not best:
                remarks.notes.append(
                    f"The {best.label} copula fits the data's steps best, but at a fine sub-step "
                    f"it cannot give their dependence at any strength, so {candidate.label} is "
                    f"calibrated instead. To keep {best.label}, give --substep "
                    f"{dependence.spacing:.9g}."
                )
            achieved = taus_of(copula, seed + 1).mean()
            return Timing(
                copula,
                probe.substep,
                "calibrated",
                f"The copula is calibrated at substep {probe.substep:.6g}. Over the data's spacing "
                f"of {probe.interval:g}, simulated wear then has Kendall's tau {achieved:.2f}, and "
                f"the data {dependence.tau:.2f}. So the overall dependence is matched, but that of "
                "extreme steps may not be. Do not change the copula or substep without the other.",
            )
    return None


def _summed_taus(probe: Scenario, seed: int) -> np.ndarray:
    parts = len(probe.substep_lengths)
    work = parts * probe.n + _DRAWS_PER_RANKING * len(pairs_of(probe.n))
    count = int(np.clip(_DRAWS_PER_TRIAL // work, _FEWEST_PATHS, _MOST_PATHS))
    return pair_taus(sample_paths(probe, count, seed, steps=[parts]).growth[:, 0])


def _single(fitted: Copula, targets: np.ndarray, n: int, taus_of: TausOf) -> Copula | None:
    def with_tau(tau: float) -> Copula:
        return dataclasses.replace(fitted, tau=round(tau, 3))

    def excess(tau: float) -> float:
        return float(taus_of(with_tau(tau)).mean() - targets.mean())

    # Only a pair with a normal or t copula can have a negative tau.
    lowest = -MAX_TAU if n == 2 and fitted.family in ELLIPTICAL else 0.0
    if excess(MAX_TAU) <= 0 or excess(lowest) >= 0:
        nearest = min(lowest, MAX_TAU, key=lambda tau: abs(excess(tau)))
        return with_tau(nearest) if abs(excess(nearest)) <= _TOLERANCE else None
    return with_tau(brentq(excess, lowest, MAX_TAU, xtol=2e-3))


def _matrix(fitted: Copula, targets: np.ndarray, n: int, taus_of: TausOf) -> Copula | None:
    """Each pair's tau at the spacing depends on its own entry alone, so all move at once."""
    copula = fitted
    for _ in range(10):
        shortfall = targets - taus_of(copula)
        if np.abs(shortfall).max() < _TOLERANCE / 4:
            break
        taus = taus_for(copula.correlation_matrix(n)) + shortfall
        copula = dataclasses.replace(fitted, correlation=correlation_for(taus, n))
    return copula if np.abs(targets - taus_of(copula)).mean() <= _TOLERANCE else None
