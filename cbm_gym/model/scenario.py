"""A scenario: every parameter of one system, validated and frozen."""

import dataclasses
import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.action_sets import ACTION_SETS, ActionSet
from cbm_gym.model.components import (
    MAX_COMPONENTS,
    Component,
    ComponentCosts,
    Costs,
    Repair,
    check_name,
)
from cbm_gym.model.copulas import Copula
from cbm_gym.model.fit_record import FitRecord, brought_up_to_date
from cbm_gym.model.processes import PAPER_PROCESSES
from cbm_gym.model.records import from_table, set_field, tidy_keys, to_table
from cbm_gym.model.scales import Scale
from cbm_gym.support.checks import choice, number, shown, whole
from cbm_gym.support.files import check_format, fingerprint

__all__ = ["COST_PARTS", "MAX_COMPONENTS", "Component", "Costs", "Repair", "Scenario"]

FORMAT = 1
COST_PARTS = ("inspection", "preventive", "corrective", "downtime")
MAX_SUBSTEPS = 100_000
_FEATURE_WORDS = {"crew": "a crew", "costs": "own or `failed` costs", "noise": "a noisy gauge"}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A K-out-of-N system with its costs. The fields are those of the scenario file.

    A dict serves for any field that is a record, such as `costs`.

    Attributes:
        name: A label for reports.
        k: The system works while at least this many components work.
        interval: The time between two inspections.
        discount_rate: The continuous rate of discount, per unit of time.
        substep: The length of a sub-step. It defaults to a hundredth of `interval`, and then stays
            as it is under `replace`.
        actions: "worst", "subset" or "remaining_life".
        crew: The most components that can get PM at one inspection, or None for no limit.
        costs: The system's `Costs`.
        copula: The `Copula` that ties the components' wear together.
        components: A `Component` for each kind.
        fit: The warnings and placeholders of a fitted scenario. They play no part in comparisons.
    """

    name: str = "scenario"
    k: int
    interval: float
    discount_rate: float
    substep: float = None  # type: ignore[assignment]
    actions: str = "worst"
    crew: int | None = None
    costs: Costs
    copula: Copula = dataclasses.field(default_factory=Copula)
    components: Sequence[Component]
    fit: FitRecord | None = dataclasses.field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        check_name(self.name)
        set_field(self, "components", _as_components(self.components))
        whole("the number of components", self.n, at_least=1, at_most=MAX_COMPONENTS)
        set_field(self, "k", whole(f"k (of N = {self.n})", self.k, at_least=1, at_most=self.n))
        set_field(self, "interval", number("interval", self.interval, above=0))
        set_field(self, "discount_rate", number("discount_rate", self.discount_rate, above=0))
        substep = self.interval / 100 if self.substep is None else self.substep
        set_field(self, "substep", number("substep", substep, above=0))
        if self.substep < self.interval / MAX_SUBSTEPS:
            raise ValueError(
                f"substep is {shown(substep)} and interval {self.interval:g}; a period may have "
                f"at most {MAX_SUBSTEPS:,} sub-steps, so substep must be at least "
                f"{self.interval / MAX_SUBSTEPS:g}"
            )
        number("discount_rate × interval", self.discount_rate * self.interval, at_least=1e-12)
        set_field(self, "actions", choice("actions", self.actions, ACTION_SETS))
        if self.crew is not None:
            crew = whole(f"crew (of N = {self.n})", self.crew, at_least=1, at_most=self.n)
            set_field(self, "crew", crew)
        set_field(self, "costs", from_table(Costs, self.costs, "costs"))
        set_field(self, "copula", from_table(Copula, self.copula, "copula"))
        self.copula.check_size(self.n)
        if self.fit is not None:
            record = from_table(FitRecord, self.fit, "fit")
            set_field(self, "fit", brought_up_to_date(record, to_table(self)))
        self._warn_of_doubtful_values()

    @cached_property
    def n(self) -> int:
        """The number of components, N."""
        return sum(component.count for component in self.components)

    @property
    def spares(self) -> int:
        """How many components can have failed in a working system, N − K."""
        return self.n - self.k

    @property
    def action_set(self) -> ActionSet:
        return ACTION_SETS[self.actions]

    @property
    def max_picks(self) -> int:
        """The most components that can get PM at one inspection."""
        return self.crew or self.n

    @cached_property
    def expanded(self) -> tuple[Component, ...]:
        """One entry for each of the N components, in the order of the observation.

        Own costs that merely repeat the system's are dropped, and so is the `scale`, which
        changes no dynamics.
        """
        expanded: list[Component] = []
        for component in self.components:
            expanded += [self._single(component)] * component.count
        return tuple(expanded)

    @property
    def thresholds(self) -> np.ndarray:
        """L, of shape (N,)."""
        return np.array([component.threshold for component in self.expanded])

    @property
    def lives(self) -> np.ndarray:
        """Each component's mean time from new to failed, of shape (N,)."""
        return np.array([component.life for component in self.expanded])

    @cached_property
    def shock_limits(self) -> np.ndarray:
        """(N,) in float32: L where a component wears by whole shocks, and otherwise 0."""
        limits = [each.threshold if each.process.discrete else 0 for each in self.expanded]
        return np.array(limits, np.float32)

    @cached_property
    def has_shocks(self) -> bool:
        """Whether any component wears by whole shocks."""
        return bool(self.shock_limits.any())

    @property
    def scales(self) -> tuple[Scale, ...]:
        """How each of the N gauges reads. Without a `scale`, the reading is the level."""
        return tuple(each.scale or Scale() for each in self.components for _ in range(each.count))

    @cached_property
    def kinds(self) -> tuple[int, ...]:
        """A label 0, 1, ... for each component, equal where they differ in name at most.

        Components that differ only in their costs or their noise are unlike.
        """
        seen: dict[Component, int] = {}
        keys = (dataclasses.replace(each, name=None) for each in self.expanded)
        return tuple(seen.setdefault(key, len(seen)) for key in keys)

    @property
    def exchangeable(self) -> bool:
        """Whether the order of the components makes no difference."""
        return max(self.kinds) == 0 and self.copula.exchangeable

    @property
    def independent(self) -> bool:
        """Whether the components wear independently, as a lone one does under any copula."""
        return self.n == 1 or self.copula.independent

    @property
    def monotone(self) -> bool:
        """Whether wear never lowers any level."""
        return all(component.process.monotone for component in self.components)

    @cached_property
    def features(self) -> tuple[str, ...]:
        """What takes the scenario beyond the paper.

        The names are "crew", "costs" (own or `failed`), "noise", and the family of any process
        that the paper lacks.
        """
        used = {
            "crew": self.max_picks < self.n,
            "costs": self.costs.failed > 0 or any(each.costs for each in self.expanded),
            "noise": any(each.noise for each in self.components),
        }
        families = {each.process.family for each in self.components}
        return (*(name for name in used if used[name]), *sorted(families - set(PAPER_PROCESSES)))

    @property
    def noisy(self) -> bool:
        """Whether any observation is a reading and not the level itself."""
        return "noise" in self.features

    def exact_sight(self) -> "Scenario":
        """Take the noise out of the gauges.

        Returns:
            The same system, fully observed.
        """
        if not self.noisy:
            return self
        components = [dataclasses.replace(each, noise=0.0) for each in self.components]
        return self.replace(name=f"{self.name}-exact-sight", components=components)

    def unsupported(self, supported: Collection[str]) -> list[str]:
        """The scenario's `features` that are not among the `supported` ones."""
        return [feature for feature in self.features if feature not in supported]

    def check_supported(
        self, who: str, supported: Collection[str], advice: str | Mapping[str, str] = ""
    ) -> None:
        """Refuse any feature that `who` does not list, with `advice` for all or for each one."""
        if refused := self.unsupported(supported):
            words = (_FEATURE_WORDS.get(feature, f"a {feature} process") for feature in refused)
            problem = f"{self.name} has {' and '.join(words)}, which {who} does not take"
            advice = advice if isinstance(advice, str) else advice.get(refused[0], "")
            raise ValueError(f"{problem}; {advice}" if advice else problem)

    @property
    def discount(self) -> float:
        """One period's discount, γ."""
        return math.exp(-self.discount_rate * self.interval)

    @property
    def horizon(self) -> int:
        """The first number of periods t with γ^t < 0.001."""
        return math.floor(math.log(1000) / (self.discount_rate * self.interval)) + 1

    @property
    def settling_lives(self) -> float:
        """Roughly after how many lives components that started together have drifted apart.

        The spread of their ages grows as √lives × a life's coefficient of variation, c. It
        nears a whole life after 0.75 / c² lives, where c² = variance rate / (L × mean rate).
        """
        return 0.75 * max(
            each.threshold * each.process.mean_rate / each.process.variance_rate
            for each in self.components
        )

    @property
    def substep_lengths(self) -> np.ndarray:
        """The sub-steps of one period. The last is shorter where the interval is no multiple."""
        ratio = self.interval / self.substep
        if round(ratio) > 0 and abs(ratio - round(ratio)) < 1e-9:
            return np.full(round(ratio), self.substep)
        full = math.floor(ratio)
        return np.append(np.full(full, self.substep), self.interval - full * self.substep)

    @property
    def substep_ends(self) -> np.ndarray:
        """The time into the period at which each sub-step ends."""
        return np.append(np.cumsum(self.substep_lengths[:-1]), self.interval)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that affects results, so without names, scales or the `count`s."""
        table = self.to_dict()
        del table["name"]
        table.pop("fit", None)
        if self.crew == self.n:
            del table["crew"]
        table["components"] = [
            to_table(dataclasses.replace(component, name=None)) for component in self.expanded
        ]
        return fingerprint(table)

    def differences(self, other: "Scenario") -> list[str]:
        """The fields, other than `name` and `fit`, in which the two scenarios differ."""
        ours, theirs = self.to_dict(), other.to_dict()
        compared = [key for key in ours | theirs if key not in ("name", "fit")]
        return [key for key in compared if ours.get(key) != theirs.get(key)]

    def downtime_cost(self, failure_time: ArrayLike) -> np.ndarray:
        """The cost, valued at the period's start, of a system that fails this far into it."""
        time = np.minimum(failure_time, self.interval)
        rate = self.discount_rate
        lost = -np.exp(-rate * time) * np.expm1(-rate * (self.interval - time)) / rate
        return self.costs.downtime * lost

    def replace(self, **fields: Any) -> "Scenario":
        """Make a copy with some fields changed.

        Args:
            **fields: The new values, by the names of the fields.

        Returns:
            The copy, which is checked as any new scenario is.
        """
        current = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return from_table(Scenario, current | fields, "the scenario")

    def to_dict(self) -> dict[str, Any]:
        """Write the scenario as plain values.

        Returns:
            The tables of the scenario's file.
        """
        return {"format": FORMAT, **to_table(self)}

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Scenario":
        """Build a scenario from plain values.

        Args:
            table: The tables of a scenario file, as `to_dict` gives them.

        Returns:
            The scenario.
        """
        values = tidy_keys(table, "the scenario")
        version = whole("format", values.pop("format", FORMAT), at_least=1)
        check_format("the scenario", version, FORMAT)
        return from_table(cls, values, "the scenario")

    def _single(self, component: Component) -> Component:
        own = to_table(component.costs) or {}
        own = {name: cost for name, cost in own.items() if cost != getattr(self.costs, name)}
        return dataclasses.replace(component, count=1, costs=ComponentCosts(**own), scale=None)

    def _warn_of_doubtful_values(self) -> None:
        costs = self.costs
        full_pm = costs.setup + sum(p.count * p.pm_costs(costs)[0] for p in self.components)
        if full_pm >= costs.corrective:
            warnings.warn(
                f"setup + N × preventive is {full_pm:g}, not below corrective "
                f"({costs.corrective:g}) as the model assumes: running to failure may be cheapest",
                stacklevel=4,
            )
        if len(self.substep_lengths) < 10:
            warnings.warn(
                "a period has fewer than ten sub-steps, which understates downtime because a "
                "failure is dated at the end of its sub-step; use a shorter substep",
                stacklevel=4,
            )


def derived(scenario: Scenario, **fields: Any) -> Scenario:
    """`replace` for our own use. It gives no warnings, since the user did not choose its values."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return scenario.replace(**fields)


def _as_components(values: Any) -> tuple[Component, ...]:
    if isinstance(values, str) or not isinstance(values, Sequence):
        raise ValueError(
            f"components is {shown(values)}; it must be a list, written [[components]] in a file"
        )
    components = []
    for position, value in enumerate(values, start=1):
        try:
            components.append(from_table(Component, value, "it"))
        except ValueError as error:
            raise ValueError(f"components entry {position}: {error}") from None
    return tuple(components)
