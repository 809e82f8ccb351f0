"""A scenario's components, with their repair and their costs."""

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
    """The system's costs, each at least 0.

    Attributes:
        inspection: The cost of each inspection.
        corrective: The cost of CM, which renews the whole system.
        downtime: The cost of each unit of time for which the system is down.
        setup: The cost of an inspection's PM, however many components get it.
        preventive: The cost of PM on one component.
        failed: What is added for each failed component that gets PM.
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
    """The own costs of one kind of component. A cost that is None is the system's.

    Attributes:
        preventive: The cost of PM on one such component.
        failed: What is added if that component has failed.
    """

    preventive: float | None = None
    failed: float | None = None

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if value is not None:
                set_field(self, name, number(f"costs.{name}", value, at_least=0))


_NO_OWN_COSTS = ComponentCosts()


@dataclass(frozen=True)
class Repair:
    """PM renews a component, or else removes a share B ~ Beta(a, b) of its level.

    Attributes:
        perfect: The probability that PM renews the component.
        a: The first parameter of B. A higher one means better repairs.
        b: The second parameter of B. A higher one means worse repairs.
    """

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
    """One kind of component.

    Attributes:
        threshold: The level at which the component has failed. With `Poisson` it is a whole number.
        process: How the level grows: `Gamma`, `Wiener`, `InverseGaussian` or `Poisson`.
        repair: What PM does to the level. By default it always renews.
        count: How many such components the system has.
        name: A label for reports.
        costs: Costs of PM that replace the system's.
        noise: The standard deviation of the gauge, in the level's units.
        scale: What the gauge reads at each level. A scale changes no dynamics, so it plays no part
            in comparisons.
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
