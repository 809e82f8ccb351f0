"""The context is free of units, and leaves out nothing that the optimal policy depends on."""

import dataclasses

import numpy as np
import pytest

import cbm_gym
from cbm_gym import Copula, Costs, Gamma, Repair, read_context
from cbm_gym.model.context import CONTEXTS, describe
from cbm_gym.model.drawn import drawn

NAMES = list(CONTEXTS["full"])
ENDS = np.cumsum([6, *(quantity.width for quantity in CONTEXTS["full"].values())])
BASE = cbm_gym.load("2oo3")


def with_component(scenario=BASE, **fields):
    return scenario.replace(components=[dataclasses.replace(scenario.components[0], **fields)])


def with_costs(**fields):
    return BASE.replace(costs=dataclasses.replace(BASE.costs, **fields))


def in_other_units(scenario, time, money, length):
    def converted(part):
        mean, variance = part.process.mean_rate, part.process.variance_rate
        process = part.process.from_moments(mean * length / time, variance * length**2 / time)
        costs = part.costs and {"preventive": part.costs.preventive * money}
        return dataclasses.replace(
            part, threshold=part.threshold * length, process=process, costs=costs
        )

    costs = {name: cost * money for name, cost in vars(scenario.costs).items()}
    return scenario.replace(
        interval=scenario.interval * time,
        substep=scenario.substep * time,
        discount_rate=scenario.discount_rate / time,
        costs=costs | {"downtime": costs["downtime"] / time},
        components=[converted(part) for part in scenario.components],
    )


def test_the_units_make_no_difference():
    for scenario in map(drawn, range(2000, 2030)):
        other = in_other_units(scenario, time=8760, money=1e-3, length=25.4)
        assert describe(other, "full") == pytest.approx(describe(scenario, "full"), rel=1e-6)


def test_drawn_systems_spread_over_the_space():
    entries = np.array([describe(drawn(seed), "full") for seed in range(2000, 2200)])
    assert entries.min() == 0 and entries.max() == 1
    assert entries.shape[1] == 92
    # No quantity is squeezed against an end of its range.
    spread = {
        name: each.max() - each.min()
        for name, each in zip(NAMES, np.split(entries, ENDS, axis=1)[1:], strict=False)
    }
    assert [name for name in spread if spread[name] < 0.5] == ["substep", "inverse_df"]


PROCESS = BASE.components[0].process
MOMENTS = PROCESS.mean_rate, PROCESS.variance_rate
STRUCTURES = [
    BASE.replace(k=3),
    BASE.replace(crew=2),
    BASE.replace(actions="subset"),
    BASE.replace(actions="remaining_life"),
    BASE.replace(discount_rate=0.02),
    BASE.replace(substep=0.1),
    with_component(count=4),
    with_component(costs={"preventive": 0.5}),
    with_component(costs={"failed": 0.5}),
    *(with_costs(**{name: cost + 0.1}) for name, cost in vars(BASE.costs).items()),
]
WEARS = [
    with_component(threshold=11),
    with_component(process=Gamma.from_moments(MOMENTS[0], 0.3)),
    with_component(process=cbm_gym.Wiener.from_moments(*MOMENTS)),
    with_component(process=cbm_gym.InverseGaussian.from_moments(*MOMENTS)),
    *(
        with_component(repair=Repair(*r))
        for r in [(0.4, 1, 1), (0.3, 1, 1), (0.4, 2, 2), (0.4, 2, 1)]
    ),
    *(
        BASE.replace(copula=Copula(name, tau=0.3))
        for name in ("clayton", "frank", "normal", "gumbel")
    ),
    *(BASE.replace(copula=Copula("t", tau=0.3, df=df)) for df in (3, 4)),
    BASE.replace(copula=Copula()),
]


@pytest.mark.parametrize(("context", "told_apart"), [("full", WEARS), ("structure", [])])
def test_every_parameter_shows_but_structure_hides_wear_dependence_and_repair(context, told_apart):
    distinct = {describe(each, context).tobytes() for each in [BASE, *STRUCTURES, *WEARS]}
    assert len(distinct) == 1 + len(STRUCTURES) + len(told_apart)


def test_the_quantities_can_be_read_back():
    scenario = with_component(repair=Repair(0.4, 3, 1)).replace(
        costs=Costs(inspection=0.1, corrective=20, downtime=5, setup=1, preventive=1, failed=2)
    )
    read = read_context(describe(scenario, "full"))
    each = {"preventive": 0.25, "failed": 0.5, "growth": 0.175, "imperfect": 0.6, "kept": 0.25}
    for name, value in each.items():
        assert read[name] == pytest.approx([value] * 3 + [0] * 3, rel=1e-5)
    for name, value in {"spares": 1, "corrective": 5, "downtime": 1.75, "setup": 0.25}.items():
        assert read[name] == pytest.approx([value], rel=1e-5)
    assert "growth" not in read_context(describe(scenario, "structure"))
    with pytest.raises(ValueError, match='context="full"'):
        read_context(np.zeros((4, 3)))


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (cbm_gym.load("8oo10"), "10 components.*at most 6"),
        (cbm_gym.load("noisy-2oo3"), "noisy gauge"),
        (BASE.replace(copula=Copula("normal", correlation=np.eye(3))), "no matrix or vine"),
        (BASE.replace(copula=Copula("normal", tau=-0.2)), "tau is.*-0.2"),
        (with_costs(setup=0, preventive=0), "PM is free"),
        (with_costs(corrective=1e8), "corrective is"),
    ],
)
def test_a_scenario_that_does_not_fit_is_refused_with_the_reason(scenario, reason):
    with pytest.raises(ValueError, match=reason):
        describe(scenario, "full")
