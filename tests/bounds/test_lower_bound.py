"""The bound against exact optima, simulated policies and closed forms."""

import numpy as np
import pytest

import cbm_gym
from cbm_gym.baselines import reference, solve
from cbm_gym.baselines.bounds import lower_bound
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.simulator import Simulator

pytestmark = pytest.mark.filterwarnings("ignore:setup . N", "ignore:a period has fewer")


def random_component(rng):
    mean, spread = rng.uniform(0.6, 3), rng.uniform(0.4, 1.5)
    processes = [
        {"family": "gamma", "shape": (mean / spread) ** 2, "rate": mean / spread**2},
        {"family": "wiener", "drift": mean, "sigma": spread},
        {"family": "inverse_gaussian", "mean": mean, "shape": mean**3 / spread**2},
    ]
    a, b = rng.uniform(0.5, 3, 2)
    repair = {"perfect": rng.choice([0, 0.5, 1]), "a": a, "b": b}
    return {"threshold": rng.uniform(5, 12), "process": rng.choice(processes), "repair": repair}


def random_scenario(seed, n):
    rng = np.random.default_rng([seed, n])
    tau = rng.uniform(0.05, 0.85)
    copulas = [
        {"family": family, "tau": tau} for family in ("clayton", "frank", "gumbel", "normal")
    ]
    copulas += [{"family": "independence"}, {"family": "t", "tau": tau, "df": 3}]
    copulas += [{"family": "normal", "tau": -tau / n**2}]
    components = [random_component(rng) for _ in range(n)]
    return Scenario(
        k=rng.integers(1, n + 1),
        interval=rng.uniform(0.8, 2.5),
        substep=0.17,
        discount_rate=rng.choice([0.002, 0.02, 0.3]),
        actions=rng.choice(["worst", "subset", "remaining_life"]),
        costs={
            "inspection": rng.choice([0, 0.1]),
            "corrective": rng.choice([1, 5, 30]) * n,
            "downtime": rng.choice([0, 2, 40]),
            "setup": rng.choice([0, 0.5, 4]),
            "preventive": rng.choice([0.1, 1, 3]),
        },
        copula=copulas[seed % len(copulas)],
        components=components if rng.random() < 0.6 else components[:1] * n,
    )


def bound_over_optimum(scenario, effort=0.06):
    """The bound, as a share of the top of the optimum's interval."""
    cells = {1: 200, 2: 40, 3: 14}[scenario.n]
    best = solve(scenario, cells=cells, paths=2**16, progress=False)
    bound = lower_bound(scenario, effort=effort, progress=False)
    assert best.converged
    return bound.value / (best.cost + best.error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "n"),
    [
        pytest.param(seed, n, marks=[pytest.mark.slow] * (seed >= everyday))
        for n, everyday, count in ((1, 4, 10), (2, 5, 21), (3, 1, 9))
        for seed in range(count)
    ],
)
def test_below_the_optimum_of_random_scenarios(seed, n):
    assert bound_over_optimum(random_scenario(seed, n)) <= 1


@pytest.mark.parametrize(
    ("seed", "setup"),
    [(0, 0), (2, 12), *(pytest.param(seed, 12, marks=pytest.mark.slow) for seed in (4, 6))],
)
def test_below_the_optimum_with_a_crew_own_costs_and_a_free_or_a_dear_set_up(seed, setup):
    """A set-up of 12 costs more than all the PM."""
    table = random_scenario(seed, 2).to_dict()
    first, second = table["components"]
    costs = {"corrective": 60, "setup": setup, "preventive": 1, "failed": 0.5}
    table |= {
        "actions": "subset",
        "crew": 1 + seed // 2 % 2,
        "costs": table["costs"] | costs,
        "components": [first, second | {"costs": {"preventive": 3}}],
    }
    scenario = Scenario.from_dict(table)
    # Without a shared factor the cuts are linear, and the search needs more effort to get going.
    assert 0.3 < bound_over_optimum(scenario, 0.06 if scenario.copula.one_factor else 0.3) <= 1


@pytest.mark.parametrize(
    "name",
    [
        "4oo5",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("8oo10", "mixed-2oo3", "crew-8oo10")),
    ],
)
def test_below_the_optimum_of_a_preset(name):
    bound, optimum = lower_bound(name, effort=0.1), reference(name)
    assert optimum.exact
    assert 0.7 * optimum.cost < bound.value < optimum.cost - optimum.error


@pytest.mark.parametrize(
    ("name", "widest"),
    [
        ("80oo100", 0.05),
        ("40oo50", 0.08),
        ("16oo20", 0.13),
        ("mixed-40oo50", 0.2),
        ("mixed-8oo10", 0.26),
        ("crew-40oo50", 0.25),
    ],
)
def test_the_shipped_range(name, widest):
    known = reference(name)
    assert 0 < known.cost / known.lower_bound - 1 <= widest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "n", "released"), [(2, 2, 3.076), (8, 2, 16.419), (0, 3, 220.983)]
)
def test_not_below_the_bound_of_release_1_beyond_the_margin(seed, n, released):
    bound = lower_bound(random_scenario(seed, n), effort=0.06, progress=False)
    assert bound.value + bound.margin >= released


def test_a_crew_of_n_or_a_noisy_gauge_changes_nothing_and_a_small_crew_raises_the_bound():
    scenario = cbm_gym.load("8oo10").replace(substep=0.12, actions="subset")
    noisy = cbm_gym.load("noisy-8oo10").replace(substep=0.12)
    same = [lower_bound(one, effort=0.01) for one in (scenario, scenario.replace(crew=10), noisy)]
    assert len(set(same)) == 1
    assert lower_bound(scenario.replace(crew=1), effort=0.01).value > 1.1 * same[0].value


def single(**costs):
    base = cbm_gym.load("1oo2").to_dict()
    component = {**base["components"][0], "count": 1}
    costs = base["costs"] | costs
    return Scenario.from_dict(base | {"components": [component], "costs": costs, "substep": 0.12})


@pytest.mark.parametrize("costs", [{}, {"downtime": 0}, {"downtime": 300}])
def test_nearly_tight_for_one_component(costs):
    assert 0.99 < bound_over_optimum(single(**costs), effort=0.3) <= 1


def test_nearly_tight_where_each_component_must_be_renewed_and_set_up_is_free():
    scenario = cbm_gym.load("1oo2").replace(k=2, substep=0.12, actions="subset", copula={})
    scenario = scenario.replace(costs=scenario.to_dict()["costs"] | {"setup": 0})
    assert 0.95 < bound_over_optimum(scenario, effort=0.3) <= 1


def test_exact_where_every_period_ends_in_failure():
    doomed = {"threshold": 1, "process": {"family": "gamma", "shape": 400, "rate": 20}, "count": 6}
    costs = {"inspection": 1, "corrective": 20, "downtime": 0, "setup": 1, "preventive": 1}
    scenario = Scenario(k=4, interval=1, discount_rate=0.1, costs=costs, components=[doomed])
    exact = (1 + 20 * scenario.discount) / (1 - scenario.discount)
    assert 0.99 * exact < lower_bound(scenario, effort=0.1).value <= exact * (1 + 1e-9)


def test_only_inspections_remain_where_failure_is_free():
    scenario = single(corrective=0, downtime=0)
    assert float(lower_bound(scenario)) == pytest.approx(0.1 / (1 - scenario.discount))


def simulated_cost(scenario, trigger, copies=32):
    """The cost of PM on every component past `trigger`, and that mean's standard error."""
    simulator, totals = Simulator(scenario, copies, 0), np.zeros(copies)
    for period in range(scenario.horizon):
        worn = simulator.levels >= trigger
        actions = worn if scenario.actions == "subset" else worn.sum(axis=1)
        totals += scenario.discount**period * simulator.step(actions).sum(axis=1)
    return totals.mean(), totals.std() / np.sqrt(copies)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "best", "widest"), [("40oo50", 1175, 0.1), ("80oo100", 2150, 0.07)]
)
def test_the_range_on_the_large_presets(name, best, widest):
    scenario = cbm_gym.load(name)
    bound = lower_bound(scenario, effort=0.25, progress=False)
    assert bound.confidence == 0.999
    assert 0 < bound.margin < 0.01 * bound.value
    assert 0 < best / bound.value - 1 <= widest


@pytest.mark.parametrize(("name", "simple"), [("16oo20", 379), ("40oo50", 907), ("80oo100", 1783)])
def test_the_unsampled_bound_meets_an_independent_simple_relaxation(name, simple):
    bound = lower_bound(cbm_gym.load(name), effort=0.01)
    assert (bound.confidence, bound.margin) == (1, 0)
    assert 0.99 * simple < bound.value < 1.1 * simple


MANY = cbm_gym.load("mixed-8oo10").replace(substep=0.12, discount_rate=0.03)
CHAIN = 0.7 ** np.abs(np.arange(6) - np.arange(6)[:, None])


def unlike(n, copula):
    rng = np.random.default_rng(n)
    costs = {"inspection": 0, "corrective": 5 * n, "downtime": n, "setup": 0, "preventive": 1}
    components = [random_component(rng) | {"repair": {"perfect": 0.5}} for _ in range(n)]
    return MANY.replace(k=n - n // 4, costs=costs, components=components, copula=copula)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        cbm_gym.load("80oo100").replace(substep=0.12, discount_rate=0.03, copula={}),
        cbm_gym.load("mixed-40oo50").replace(substep=0.12, discount_rate=0.03),
        unlike(60, {"family": "independence"}),
        unlike(6, {"family": "t", "df": 4, "correlation": CHAIN}),
    ],
    ids=["independent", "mixed", "all unlike", "matrix"],
)
def test_below_but_near_a_simulated_rule(scenario):
    cost, error = min(simulated_cost(scenario, trigger) for trigger in (0.7, 0.8, 0.87))
    assert 0.45 * cost < lower_bound(scenario, effort=0.1).value < cost + 3 * error


def test_near_a_simulated_rule_on_a_series_system_of_unlike_components():
    """There the few weakest components must carry nearly all the cost of CM."""
    scenario = random_scenario(4, 12).replace(discount_rate=0.03, actions="subset")
    cost, error = min(simulated_cost(scenario, trigger) for trigger in (0.1, 0.3, 0.5))
    assert scenario.spares == 0
    assert 0.6 * cost < lower_bound(scenario, effort=0.04).value < cost + 3 * error


@pytest.mark.slow
def test_a_vine_is_bounded_without_independence():
    pv = pytest.importorskip("pyvinecopulib")
    pair = pv.Bicop(family=pv.BicopFamily.clayton, rotation=90, parameters=np.array([[3.0]]))
    vine = pv.Vinecop.from_structure(pv.DVineStructure([1, 2]), pair_copulas=[[pair]])
    scenario = cbm_gym.load("1oo2").replace(substep=0.3, copula={"family": "vine", "vine": vine})
    assert 0.3 < bound_over_optimum(scenario) <= 1


@pytest.mark.slow
def test_units_do_not_matter():
    hours, metres, money = 5000, 1e-3, 1e6
    costs = {
        "inspection": 0.1,
        "corrective": 15,
        "downtime": 2 / hours,
        "setup": 1,
        "preventive": 1,
    }
    process = {"family": "gamma", "shape": 25 / 9 / hours, "rate": 20 / 9 / metres}
    part = {"threshold": 10 * metres, "process": process, "repair": {"perfect": 0.5}, "count": 2}
    scenario = cbm_gym.load("1oo2").replace(substep=0.12)
    scaled = scenario.replace(
        interval=1.2 * hours,
        substep=0.12 * hours,
        discount_rate=0.01 / hours,
        costs={name: money * cost for name, cost in costs.items()},
        components=[part],
    )
    bound = lower_bound(scenario, effort=0.1)
    assert lower_bound(scaled, effort=0.1).value == pytest.approx(money * bound.value, rel=5e-3)


def test_a_name_or_a_path_stands_for_its_scenario(tmp_path):
    cbm_gym.save("1oo2", tmp_path / "saved.toml")
    sources = (cbm_gym.load("1oo2"), "1oo2", tmp_path / "saved.toml")
    assert len({lower_bound(source, effort=0.01) for source in sources}) == 1


def test_one_seed_fixes_the_bound():
    scenario = cbm_gym.load("8oo10").replace(substep=0.12)
    first, again, other = (lower_bound(scenario, effort=0.03, seed=seed) for seed in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize("argument", [{"effort": 0}, {"effort": np.nan}, {"seed": -1}])
def test_bad_arguments_are_named(argument):
    with pytest.raises(ValueError, match=next(iter(argument))):
        lower_bound(cbm_gym.load("1oo2"), **argument)
