"""The reliability curve: the probability that the system still works, if nobody maintains it.

Equations 2-13 to 2-16. Independent components whose levels never fall have a closed form;
anything else is simulated at the scenario's sub-step. Independent Wiener components with too many
sub-steps for that take the law of their first passage.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.levels import relative_levels
from cbm_gym.model.lifetimes import life_cdf
from cbm_gym.model.loading import load
from cbm_gym.model.paths import sample_paths
from cbm_gym.model.processes import OVERSHOOT
from cbm_gym.model.scenario import MAX_SUBSTEPS, Component, Scenario, derived
from cbm_gym.support.checks import shown, whole
from cbm_gym.support.confidence import Z_95
from cbm_gym.support.files import PathLike
from cbm_gym.support.jit import kernel
from cbm_gym.support.progress import progress

MAX_TIMES = 10_000

_POINTS, _LIFE_POINTS = 200, 255
_NEGLIGIBLE = 1e-3
# The default number of paths keeps both the draws and the comparisons to a second or two.
_DRAWS = 300_000_000  # paths × sub-steps × components
_COMPARISONS = 500_000_000  # paths × systems × components × halvings of the times
_FEWEST_PATHS, _MOST_PATHS = 1000, 100_000
_VINE_SLOWDOWN = 100
_VALUES_AT_A_TIME = 500_000  # so many stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Reliability:
    """The probability that a system still works, against time.

    Attributes:
        times: The times from now.
        survival: The probability that the system works at each of the times.
        error: The half-width of that probability's 95% interval. It is 0 for a closed form.
    """

    times: np.ndarray
    survival: np.ndarray
    error: np.ndarray


class Starts(NamedTuple):
    """Where each of B systems stands. Each component is at one of M levels, independently."""

    levels: np.ndarray  # (B, M, N), as y / L
    weights: np.ndarray  # (M,): the probability of each

    @classmethod
    def known(cls, levels: np.ndarray) -> "Starts":
        """Systems that are certainly at these `levels` (B, N)."""
        return cls(levels[:, None], np.ones(1))


def reliability(
    scenario: Scenario | PathLike,
    times: ArrayLike | None = None,
    *,
    levels: ArrayLike | None = None,
    paths: int | None = None,
    seed: int = 0,
) -> Reliability:
    """The probability that the system still works at later times, if nobody maintains it.

    It is exact for independent components whose levels never fall. Any other curve is simulated,
    and interpolated between sub-steps. Past 100,000 sub-steps, independent Wiener components take
    the law of their first passage.

    Args:
        scenario: A `Scenario`, a preset's name or a path.
        times: Times from now. By default they run until the system has almost surely failed.
        levels: The N levels now, in the scenario's units. The default is a new system.
        paths: How many paths to simulate. The default takes a second or two.
        seed: The seed of those paths.

    Returns:
        The curve, with its error.
    """
    scenario = load(scenario)
    start = np.zeros(scenario.n) if levels is None else relative_levels(scenario, levels)
    seed = whole("seed", seed)
    paths = None if paths is None else whole("paths", paths, at_least=1)
    moments = None if times is None else _checked_times(times)
    return reliability_curve(scenario, Starts.known(start[None]), seed, moments, paths)


def reliability_curve(
    scenario: Scenario,
    start: Starts,
    seed: int,
    times: np.ndarray | None = None,
    paths: int | None = None,
) -> Reliability:
    """The curve of one system, whose levels may be uncertain."""
    if times is None:
        times = _default_times(scenario, start.levels[0].min(axis=0))
    curves = reliability_curves(scenario, start, times, seed, paths)
    return Reliability(times, curves.survival[0], curves.error[0])


def reliability_curves(
    scenario: Scenario, starts: Starts, times: np.ndarray, seed: int, paths: int | None = None
) -> Reliability:
    """The curves of B systems at once: `survival` and `error` have the shape (B, times)."""
    too_long_to_simulate = times.max() / scenario.substep >= MAX_SUBSTEPS
    if not (scenario.independent and (scenario.monotone or too_long_to_simulate)):
        return _simulated(scenario, starts, times, seed, paths)
    survival = np.empty((len(starts.levels), len(times)))
    chunk = max(_VALUES_AT_A_TIME // len(times), 1)
    for first in range(0, len(survival), chunk):
        rows = slice(first, first + chunk)
        survival[rows] = _closed_form(scenario, starts._replace(levels=starts.levels[rows]), times)
    return Reliability(times, survival, np.zeros_like(survival))


def life_times(scenario: Scenario, levels: np.ndarray) -> np.ndarray:
    """Whole sub-steps that span the life of any system at least as worn as `levels` (N,).

    They lie closer together at first, where the lives of worn systems end.
    """
    last = _almost_surely_failed(scenario, levels) / scenario.substep
    return scenario.substep * np.unique(np.ceil(last * np.linspace(0, 1, _LIFE_POINTS) ** 2))


def affordable_paths(scenario: Scenario, systems: int, times: np.ndarray) -> int:
    """How many paths can be drawn and tried on so many systems in a second or two."""
    slowdown = _VINE_SLOWDOWN if scenario.copula.vine else 1
    draws = max(times.max() / scenario.substep, 1) * scenario.n * slowdown
    comparisons = systems * scenario.n * math.log2(len(times) + 1)
    affordable = min(_DRAWS / draws, _COMPARISONS / comparisons)
    return int(np.clip(affordable, _FEWEST_PATHS, _MOST_PATHS))


def _almost_surely_failed(scenario: Scenario, levels: np.ndarray) -> float:
    """A time after which a system now at `levels` (N,) works with negligible probability."""
    trials = scenario.substep * np.geomspace(10, 1e9, 200)
    working = [
        _working(component, levels[index : index + 1], trials, scenario.substep)[0]
        for index, component in enumerate(scenario.expanded)
    ]
    # A working system has j working components among its N − K + j weakest, for j = 1, ..., K.
    # Whatever the copula, that happens no more often than their mean number over j.
    mean_numbers = np.sort(working, axis=0).cumsum(axis=0)[scenario.spares :]
    bounds = mean_numbers / np.arange(1, scenario.k + 1)[:, None]
    too_early = np.sum(bounds.min(axis=0) > _NEGLIGIBLE)
    return float(trials[min(too_early, len(trials) - 1)])


def _checked_times(times: ArrayLike) -> np.ndarray:
    try:
        values = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.empty(0)
    valid = values.ndim == 1 and np.all(np.isfinite(values) & (values >= 0))
    if not valid or not 0 < len(values) <= MAX_TIMES:
        raise ValueError(
            f"times is {shown(times)}; it must hold 1 to {MAX_TIMES:,} finite numbers of at least 0"
        )
    return values


def _default_times(scenario: Scenario, levels: np.ndarray) -> np.ndarray:
    end = _almost_surely_failed(scenario, levels)
    stride = math.ceil(end / scenario.substep / _POINTS) * scenario.substep
    return stride * np.arange(math.ceil(end / stride) + 1)


def _working(
    component: Component, levels: np.ndarray, times: np.ndarray, substep: float
) -> np.ndarray:
    """(levels, times): the probability that a component still works, by equation 2-5 or 2-8."""
    process, working, later = component.process, levels < 1, times > 0
    headroom = (1 - levels[working, None].astype(float)) * component.threshold
    if not process.monotone:
        headroom += OVERSHOOT * math.sqrt(process.variance_rate * substep)
    probabilities = np.zeros((len(levels), len(times)))
    probabilities[working] = 1
    probabilities[np.ix_(working, later)] = 1 - life_cdf(process, headroom, times[later])
    return probabilities


def _closed_form(scenario: Scenario, starts: Starts, times: np.ndarray) -> np.ndarray:
    """Equation 2-16, adding one component at a time in place of a sum over subsets."""
    # Row j is the probability that exactly j of the components so far have failed.
    failed = np.zeros((scenario.spares + 1, len(starts.levels), len(times)))
    failed[0] = 1
    for index, component in enumerate(scenario.expanded):
        levels, rows = np.unique(starts.levels[:, :, index], return_inverse=True)
        table = _working(component, levels, times, scenario.substep)
        rows = rows.reshape(len(starts.levels), -1)
        working = sum(weight * table[rows[:, m]] for m, weight in enumerate(starts.weights))
        failed[1:] = failed[1:] * working + failed[:-1] * (1 - working)
        failed[0] *= working
    return np.clip(failed.sum(axis=0), 0, 1)


def _simulated(
    scenario: Scenario, starts: Starts, times: np.ndarray, seed: int, paths: int | None
) -> Reliability:
    position = np.round(times / scenario.substep, 9)
    if position.max() >= MAX_SUBSTEPS:
        raise ValueError(
            f"the reliability curve would run to time {times.max():g}, which is "
            f"{position.max():,.0f} sub-steps; it must be below {MAX_SUBSTEPS:,}. "
            "Give earlier times, or a longer substep"
        )
    steps = np.union1d(np.floor(position), np.ceil(position)).astype(int)
    steps = steps[steps > 0] if steps.any() else np.ones(1, int)
    paths = paths or affordable_paths(scenario, len(starts.levels), times)
    works_now = _closed_form(scenario, starts, np.zeros(1))
    works_later = _share_working(scenario, starts, steps, seed, paths)
    curves = np.hstack([works_now, works_later])
    survival = np.array([np.interp(position, np.append(0, steps), curve) for curve in curves])
    # Agresti and Coull's interval, which does not shrink to nothing at 0 and 1.
    centre = (survival * paths + 2) / (paths + 4)
    error = Z_95 * np.sqrt(centre * (1 - centre) / (paths + 4))
    return Reliability(times, survival, np.where((times > 0) & (works_now > 0), error, 0))


def _share_working(
    scenario: Scenario, starts: Starts, steps: np.ndarray, seed: int, paths: int
) -> np.ndarray:
    """(B, steps): the share of the paths on which each system works after so many sub-steps."""
    stretched = derived(scenario, interval=steps[-1] * scenario.substep)
    # A Wiener path may fall, but a component that has failed stays failed.
    headroom = np.where(starts.levels < 1, 1 - starts.levels, -np.inf)
    headroom = np.ascontiguousarray(headroom.transpose(1, 2, 0), np.float32)
    chunk = max(_VALUES_AT_A_TIME // (len(steps) * scenario.n), 1)
    counts = np.diff([*range(0, paths, chunk), paths])
    choice_seed, *seeds = np.random.SeedSequence(seed).spawn(len(counts) + 1)
    rng = np.random.default_rng(choice_seed)
    failures = np.zeros((len(steps) + 1, len(starts.levels)), np.int32)
    for count, own_seed in zip(progress(counts, description="reliability"), seeds, strict=True):
        peaks = sample_paths(stretched, count, own_seed, steps).peak
        chosen = rng.choice(len(starts.weights), (count, scenario.n), p=starts.weights)
        _count_failures(peaks, headroom, chosen, scenario.spares, failures)
    return 1 - failures.cumsum(axis=0)[:-1].T / paths


@kernel
def _count_failures(
    peaks: np.ndarray, headroom: np.ndarray, chosen: np.ndarray, spares: int, failures: np.ndarray
) -> None:
    """Try every system on every path, and count in `failures[s]` those that survive just s steps.

    `peaks` is (paths, steps, N) and `headroom` (M, N, B). On path p, component i starts at its
    level number `chosen[p, i]`. Peaks never fall, so bisection finds s. All systems take each
    halving together, which is several times as fast as one after another.
    """
    paths, steps, components = peaks.shape
    systems = headroom.shape[2]
    survived, failed = np.empty(systems, np.uint32), np.empty(systems, np.int32)
    trial = np.empty(systems, np.uint32)
    for path in range(paths):
        survived[:] = 0
        stride = 2 ** int(math.log2(steps))
        while stride:
            for system in range(systems):
                trial[system] = min(survived[system] + stride, steps) - 1
                failed[system] = 0
            for i in range(components):
                peak, room = peaks[path, :, i], headroom[chosen[path, i], i]
                for system in range(systems):
                    failed[system] += peak[trial[system]] >= room[system]
            for system in range(systems):
                if failed[system] <= spares:
                    survived[system] = trial[system] + 1
            stride //= 2
        for system in range(systems):
            failures[survived[system], system] += 1
