"""The benchmark scenarios. Changed dynamics need a new version of the environment's id."""

from collections.abc import Sequence
from dataclasses import replace

from cbm_gym.model.components import ComponentCosts
from cbm_gym.model.copulas import Copula
from cbm_gym.model.processes import Gamma, InverseGaussian, Poisson, Process, Wiener
from cbm_gym.model.scenario import Component, Costs, Repair, Scenario

PAPER_GAMMA = Gamma(shape=25 / 9, rate=20 / 9)
_MIXED = (Gamma(25 / 36, 10 / 9), Wiener(1.25, 0.75), InverseGaussian(1.875, 375 / 32))


def _component(process: Process, count: int = 1) -> Component:
    return Component(threshold=10, process=process, repair=Repair(0.5, 1, 1), count=count)


def _system(
    name: str, k: int, components: Sequence[Component], costs: Costs, interval: float = 1.2
) -> Scenario:
    return Scenario(
        name=name,
        k=k,
        interval=interval,
        discount_rate=0.01,
        substep=0.01,
        costs=costs,
        copula=Copula("clayton", tau=0.5),
        components=components,
    )


def _from_paper(k: int, n: int, interval: float, inspection: float) -> Scenario:
    costs = Costs(inspection=inspection, corrective=15, downtime=2, setup=1, preventive=1)
    return _system(f"{k}oo{n}", k, [_component(PAPER_GAMMA, n)], costs, interval)


def _larger(k: int, n: int) -> Scenario:
    costs = Costs(inspection=n / 20, corrective=5 * n, downtime=n, setup=2, preventive=1)
    return _system(f"{k}oo{n}", k, [_component(PAPER_GAMMA, n)], costs)


def _mixed(k: int, n: int) -> Scenario:
    return _larger(k, n).replace(
        name=f"mixed-{k}oo{n}",
        components=[_component(_MIXED[index % 3]) for index in range(n)],
        copula=Copula("gumbel", tau=0.5),
        actions="subset",
    )


def _mixed_with_crew(k: int, n: int, crew: int) -> Scenario:
    system = _mixed(k, n)
    components = [
        replace(component, costs=ComponentCosts(preventive=(0.6, 1, 1.4)[index % 3]))
        for index, component in enumerate(system.components)
    ]
    costs = replace(system.costs, failed=0.5)
    return system.replace(name=f"crew-{k}oo{n}", crew=crew, costs=costs, components=components)


def _noisy(system: Scenario) -> Scenario:
    components = [replace(component, noise=1) for component in system.components]
    return system.replace(name=f"noisy-{system.name}", actions="subset", components=components)


def poisson_system(k: int, n: int) -> Scenario:
    """The independent presets of whole shocks, at any size."""
    component = replace(_component(Poisson(0.5), n), threshold=4)
    return _larger(k, n).replace(name=f"poisson-{k}oo{n}", copula=Copula(), components=[component])


def _poisson_mixed(k: int, n: int, crew: int) -> Scenario:
    system = poisson_system(k, n)
    components = [
        Component(4, Poisson(rate), count=n // 2, costs=ComponentCosts(preventive=preventive))
        for rate, preventive in ((0.3, 0.6), (0.6, 1.6))
    ]
    return system.replace(
        name=f"poisson-mixed-{k}oo{n}",
        actions="subset",
        crew=crew,
        costs=replace(system.costs, failed=0.5),
        components=components,
    )


PRESETS: dict[str, Scenario] = {
    scenario.name: scenario
    for scenario in (
        _from_paper(1, 2, interval=1.2, inspection=0.1),
        _from_paper(2, 3, interval=1.4, inspection=0.15),
        *(_larger(4 * n // 5, n) for n in (5, 10, 20, 50, 100)),
        *(_mixed(k, n) for k, n in ((2, 3), (8, 10), (40, 50))),
        _larger(8, 10).replace(name="crew-8oo10", crew=3),
        _mixed_with_crew(40, 50, crew=13),
        _noisy(_from_paper(2, 3, interval=1.4, inspection=0.15)),
        _noisy(_larger(8, 10)),
        *(poisson_system(4 * n // 5, n) for n in (20, 50, 100)),
        poisson_system(40, 50).replace(
            name="poisson-gumbel-40oo50", copula=Copula("gumbel", tau=0.5)
        ),
        _poisson_mixed(16, 20, crew=6),
    )
}
