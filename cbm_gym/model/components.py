"""The parts of a scenario: its costs, its components and their repair."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.processes import PROCESSES, Process
from cbm_gym.model.records import from_table, optional, set_field, tidy_keys
from cbm_gym.model.scales import Scale
from cbm_gym.support.checks import choice, number, shown, whole

MAX_COMPONENTS = 1000
MAX_SHOCKS = 50_000  # a float32 level then still tells its number of shocks to a hundredth


@dataclass(frozen=True)
class Costs:
    """`downtime` is per unit of time, `setup` per period with PM, `preventive` per component.

    `failed` is added for each failed component that gets PM.
    """

    inspection: float
    corrective: float
    downtime: float
    setup: float
    preventive: float
    failed: float = optional(0.0)

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            set_field(self, name, number(f"costs.{name}", value, at_least=0))


@dataclass(frozen=True)
class ComponentCosts:
    """Either, where given, replaces the system's for one kind of component."""

    preventive: float | None = None
    failed: float | None = None

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if value is not None:
                set_field(self, name, number(f"costs.{name}", value, at_least=0))


_NO_OWN_COSTS = ComponentCosts()


@dataclass(frozen=True)
class Repair:
    """PM renews with probability `perfect`, or else removes a Beta(a, b) share of the level."""

    perfect: float = 1.0
    a: float = 1.0
    b: float = 1.0

    def __post_init__(self) -> None:
        set_field(self, "perfect", number("repair.perfect", self.perfect, at_least=0, at_most=1))
        set_field(self, "a", number("repair.a", self.a, above=0))
        set_field(self, "b", number("repair.b", self.b, above=0))

    def remaining_cdf(self, fraction: ArrayLike) -> np.ndarray:
        """P(level after PM <= fraction × level before)."""
        from scipy.special import betainc

        share = np.asarray(fraction, dtype=float)
        imperfect = betainc(self.b, self.a, np.clip(share, 0, 1))
        return np.where(share < 0, 0.0, self.perfect + (1 - self.perfect) * imperfect)

    def shock_matrix(self, threshold: int) -> np.ndarray:
        """(L + 1, L + 1): the probability that PM takes y shocks to j = floor(y·(1 − B))."""
        shocks = np.arange(threshold + 1)
        at_most = self.remaining_cdf((shocks + 1) / np.maximum(shocks, 1)[:, None])
        return np.diff(at_most, axis=1, prepend=0)


@dataclass(frozen=True)
class Component:
    """`count` components of one kind, each of which fails at the level `threshold`.

    `noise` is the standard deviation of the gauge, in the level's units. `scale` says what the
    gauge reads at each level. It changes no dynamics, so it plays no part in comparisons.
    """

    threshold: float
    process: Process
    repair: Repair = dataclasses.field(default_factory=Repair)
    count: int = 1
    name: str | None = None
    costs: ComponentCosts | None = None
    noise: float = optional(0.0)
    scale: Scale | None = dataclasses.field(default=None, compare=False)

    def __post_init__(self) -> None:
        set_field(self, "threshold", number("threshold", self.threshold, above=0))
        set_field(self, "process", _as_process(self.process))
        set_field(self, "repair", from_table(Repair, self.repair, "repair"))
        set_field(self, "count", whole("count", self.count, at_least=1, at_most=MAX_COMPONENTS))
        check_name(self.name)
        if self.costs is not None:
            costs = from_table(ComponentCosts, self.costs, "costs")
            set_field(self, "costs", None if costs == _NO_OWN_COSTS else costs)
        set_field(self, "noise", number("noise", self.noise, at_least=0))
        if self.process.discrete:
            self._check_whole_shocks()
        if self.scale is not None:
            set_field(self, "scale", scale := from_table(Scale, self.scale, "scale"))
            if not np.isfinite(scale.readings(self.threshold)):
                raise ValueError(
                    f"threshold is {self.threshold:g}, which no reading on its scale has"
                )

    @cached_property
    def life(self) -> float:
        """The mean time from new to failed, without maintenance."""
        return float(self.process.expected_life(self.threshold))

    def pm_costs(self, system: Costs) -> tuple[float, float]:
        """What the component adds to the cost of PM, if it works and if it has failed."""
        own = self.costs or _NO_OWN_COSTS
        preventive = system.preventive if own.preventive is None else own.preventive
        return preventive, preventive + (system.failed if own.failed is None else own.failed)

    def _check_whole_shocks(self) -> None:
        family = self.process.family
        if not self.threshold.is_integer() or self.threshold > MAX_SHOCKS:
            raise ValueError(
                f"threshold is {self.threshold:.12g}; with the {family} process it must be a whole "
                f"number of shocks, from 1 to {MAX_SHOCKS:,}"
            )
        if self.noise:
            raise ValueError(
                f"noise is {self.noise:g}; the shocks of a {family} process are counted exactly, "
                "so leave it out"
            )


def _as_process(value: Any) -> Process:
    if isinstance(value, Process):
        return value
    table = tidy_keys(value, "process")
    family = choice("process.family", table.pop("family", None), PROCESSES)
    return from_table(PROCESSES[family], table, f"the {family} process")


def check_name(name: Any) -> None:
    if name is not None and not isinstance(name, str):
        raise ValueError(f"name is {shown(name)}; it must be text in quotes")
