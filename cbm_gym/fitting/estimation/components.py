"""Fit one component: its scale, then its gauge's noise, then its process."""

import contextlib
import dataclasses
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cbm_gym.fitting.estimation.curvature import bent, find_power, power_range
from cbm_gym.fitting.estimation.gauge import Gauge, check_growth, with_new_refined
from cbm_gym.fitting.estimation.history import History, find_steps, history_of, until_failure
from cbm_gym.fitting.estimation.likelihood import ProcessFit, find_grid
from cbm_gym.fitting.estimation.noise import NO_NOISE, Covariance, normal_fit
from cbm_gym.fitting.estimation.rates import UnitRates
from cbm_gym.fitting.estimation.selection import STEPS_FOR_NOISE, select_process
from cbm_gym.fitting.estimation.steps import MIN_STEPS, Steps
from cbm_gym.fitting.remarks import Remarks, on_lines
from cbm_gym.fitting.tables.readings import Readings
from cbm_gym.model.lifetimes import life_quantile
from cbm_gym.model.processes import Process
from cbm_gym.model.records import to_table
from cbm_gym.model.scales import Scale
from cbm_gym.model.scenario import Component
from cbm_gym.support.checks import shown
from cbm_gym.support.confidence import Z_95
from cbm_gym.support.formatting import to_digits

# The model's noise is the same at every level. It is matched where maintenance is decided.
NOISE_MATCHED_AT = 0.75
# Readings after failure are kept only if they change the rate, and its scatter, by less than this.
_NEGLIGIBLE = np.array([0.03, 0.1])


@dataclass(frozen=True)
class Assumptions:
    """The user's say on the model. A `family` or `power` of None is chosen from the data."""

    family: str | None
    power: float | None
    falls: str
    spread: str

    @property
    def noisy(self) -> bool:
        """Whether the gauge may have noise."""
        return self.falls in ("auto", "noise")


class LivesMatched(NamedTuple):
    """A `process` with the mean and spread of the lives, in place of the fit `of_steps`."""

    process: Process
    life_error: float
    of_steps: "ComponentFit"


@dataclass(frozen=True)
class ComponentFit:
    """One component's `chosen` fit, among `candidates` that are in order of AIC.

    `resolution` is the last digit of the readings, where the likelihood allows for rounding.
    `process`, `scale` and the lives are those written, which differ where `matched` is set.
    """

    name: str
    scale: Gauge
    chosen: ProcessFit
    candidates: tuple[ProcessFit, ...]
    resolution: float | None
    steps: Steps = field(repr=False, compare=False)
    history: History = field(repr=False, compare=False)
    matched: LivesMatched | None = None

    @property
    def process(self) -> Process:
        return (self.matched or self.chosen).process

    @property
    def of_steps(self) -> "ComponentFit":
        """The likelihood fit."""
        return self.matched.of_steps if self.matched else self

    @cached_property
    def unit_rates(self) -> UnitRates:
        """The rate of each unit, and of each life that follows a repair."""
        return UnitRates.of(self.steps, self.steps.run, self.covariance)

    @property
    def log_likelihood(self) -> float:
        return self.chosen.log_likelihood

    @property
    def covariance(self) -> Covariance:
        return Covariance(self.chosen.process.variance_rate, self.chosen.noise)

    @property
    def noise(self) -> float:
        """The gauge's standard deviation in the level's units, as the scenario has it."""
        scale = self.scale.scale
        reading = scale.readings(NOISE_MATCHED_AT * self.scale.threshold)
        return float(self.chosen.noise * scale.slopes(reading))

    @cached_property
    def written(self) -> Component:
        """The component of the scenario, to as many digits as mean anything."""
        parameters = {name: to_digits(own, 7) for name, own in vars(self.process).items()}
        return Component(
            threshold=to_digits(self.scale.threshold, 12),
            process=dataclasses.replace(self.process, **parameters),
            noise=to_digits(self.noise, 4),
            scale=None if self.scale.scale == Scale() else self.scale.scale,
        )

    @property
    def life(self) -> float:
        return self.written.life

    @property
    def life_error(self) -> float | None:
        """The 95% error of the mean life's logarithm, from those of the rate and of the power."""
        if self.matched:
            return self.matched.life_error or None
        if not self.chosen.intervals:
            return None
        low, high = self.chosen.intervals["mean_rate"]
        return float(min(np.hypot(np.log(high / low) / 2, Z_95 * self.scale.life_error), 100))

    @property
    def life_interval(self) -> tuple[float, float] | None:
        if self.life_error is None:
            return None
        return self.life * math.exp(-self.life_error), self.life * math.exp(self.life_error)

    @property
    def median_life(self) -> float:
        return life_quantile(self.process, self.scale.threshold, 0.5)

    @property
    def furthest(self) -> float:
        """The greatest share of the way to failure that was seen, both as reading and as level."""
        share = self.scale.share_of(self.steps.readings[:, 1]).max()
        level = self.scale.scale.levels(self.scale.reading_at(np.clip(share, 0, 1)))
        return float(min(share, level / self.scale.threshold))

    @property
    def extrapolated(self) -> bool:
        return self.furthest < 0.5

    def to_dict(self) -> dict[str, object]:
        return {
            "name": self.name,
            **self.chosen.to_dict(),
            "spread": "lives" if self.matched else "steps",
            "written": to_table(self.process),
            "likelihood_mean_life": self.of_steps.life,
            "threshold": self.scale.threshold,
            "new_level": self.scale.new,
            "level": self.scale.formula,
            "power": self.scale.power,
            "noise": self.noise,
            "mean_life": self.life,
            "mean_life_interval": self.life_interval,
            "median_life": self.median_life,
            "units": len(np.unique(self.steps.unit)),
            "steps": len(self.steps),
            "resolution": self.resolution,
            "candidates": [candidate.to_dict() for candidate in self.candidates],
        }


def fit_component(
    readings: Readings, gauge: Gauge, assumed: Assumptions, remarks: Remarks
) -> ComponentFit:
    """Fit one process to the steps between `readings`, starting from their straight `gauge`."""
    label = shown(readings.name)
    history = history_of(readings, gauge, assumed.falls, remarks)
    steps = find_steps(history, gauge, remarks)
    working, lines = until_failure(steps, gauge)
    too_few = len(working) < MIN_STEPS or working.mean_rate <= 0 or not np.ptp(working.rates)
    if too_few or _alike(steps, working):
        return _fit_steps(history, steps, gauge, assumed, remarks)
    of_working, of_whole = Remarks(), Remarks()
    fit = _fit_steps(history, working, gauge, assumed, of_working)
    if fit.scale.power != 1:
        # Curved wear differs past the threshold anyway, and there it may still fix the curve.
        with contextlib.suppress(ValueError):
            whole = _fit_steps(history, steps, gauge, assumed, of_whole)
            if _alike(whole.process, fit.process):
                remarks.extend(of_whole)
                return whole
    remarks.notes.append(
        f"{label}: wear past the threshold would change the life, so it is left out of the fit "
        f"({on_lines(lines)})."
    )
    remarks.extend(of_working)
    return fit


def _alike(one: Steps | Process, other: Steps | Process) -> bool:
    first, second = (np.array([own.mean_rate, own.variance_rate**0.5]) for own in (one, other))
    return bool(np.all(np.abs(first - second) <= _NEGLIGIBLE * second))


def _fit_steps(
    history: History, steps: Steps, gauge: Gauge, assumed: Assumptions, remarks: Remarks
) -> ComponentFit:
    label = shown(history.name)
    grid, log_ratio = find_grid(steps.growth), None if assumed.noisy else NO_NOISE
    rough = normal_fit(steps.sample(STEPS_FOR_NOISE), log_ratio)
    # The readings are good to about ± `width`.
    width = max(grid / 2, rough.covariance.noise / 2, 1e-6 * gauge.threshold)
    if assumed.power is None:
        gauge = find_power(gauge, steps, rough.covariance, width, assumed.noisy)
    elif assumed.power != 1:
        lowest, highest = power_range(gauge, steps, 0)
        if not lowest <= assumed.power <= highest:
            raise ValueError(
                f"scale is {assumed.power:g}, but {label} reads from {steps.readings.min():g} to "
                f"{steps.readings.max():g}, so its power must be from {lowest:.3g} to {highest:.3g}"
            )
        gauge = bent(gauge, steps, assumed.power)

    if gauge.power != 1:
        curved = steps.on(gauge.scale, width)
        rough = normal_fit(curved.sample(STEPS_FOR_NOISE), log_ratio)
        gauge = with_new_refined(gauge, curved, rough.rate, rough.covariance)
        steps = steps.on(gauge.scale, width)
        check_growth(steps, label, gauge)

    selected = select_process(label, steps, assumed.family, assumed.falls, grid, remarks)
    fit = ComponentFit(history.name, gauge, *selected, history)
    if fit.noise and gauge.power == 1:
        gauge = with_new_refined(gauge, fit.steps, fit.process.mean_rate, fit.covariance)
        fit = dataclasses.replace(fit, scale=gauge, steps=fit.steps.on(gauge.scale))
    return fit
