"""The environments' speed. Every environment, ours or a peer's, gets uniformly random actions."""

import os
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import gymnasium
import numpy as np

from cbm_gym.model.copulas import ARCHIMEDEAN, ELLIPTICAL, Copula
from cbm_gym.model.loading import load
from cbm_gym.model.paper_cases import PAPER_CASES
from cbm_gym.model.scenario import Component, Scenario
from cbm_gym.speed.timing import Row, Timer, interleaved, new_row, ratio, timer

COPIES = 1024
_DRAWS = 2**24  # sub-steps of components in one timed batch


def beside_peers(rounds: int) -> list[Row]:
    """Time per step of one copy."""
    base = load("1oo2")
    timers = [
        vector_timer(base),
        _stepper(gymnasium.make("CBM-1oo2-v0"), 10_000),
        _stepper(gymnasium.make("CartPole-v1"), 10_000),
        vector_timer(base, steps=600, pool=True),
        _stepper(gymnasium.make_vec("CartPole-v1", COPIES, "vector_entry_point"), 600),
    ]
    has_peer = find_spec("pyvinecopulib") is not None
    vector, single, cartpole, pooled, vector_cartpole, *plain = interleaved(
        [*timers, _plain_loop(base)] if has_peer else timers, rounds
    )
    name = "One env, speed over a SciPy and pyvinecopulib loop"
    return [
        ratio("One env through gym.make, speed over one CartPole", cartpole, single),
        ratio(name, plain[0], single)
        if has_peer
        else new_row(name, detail="pyvinecopulib is not installed"),
        ratio("Vector env, speed over vector CartPole", vector_cartpole, vector),
        ratio("Pooled vector env, speed over vector CartPole", vector_cartpole, pooled),
    ]


def across_distributions(rounds: int) -> list[Row]:
    """Every pair of the paper's processes, under every copula."""
    cases = PAPER_CASES["process"]
    copulas = [Copula()] + [
        Copula(family, tau=0.5, df=2 if family == "t" else None)
        for family in ARCHIMEDEAN + ELLIPTICAL
    ]
    scenarios = {
        f"{case} with {copula.family}": scenario.replace(copula=copula)
        for case, scenario in cases.items()
        for copula in copulas
    }
    timers = [vector_timer(scenario, steps=10) for scenario in (load("1oo2"), *scenarios.values())]
    base, *others = interleaved(timers, rounds)
    slowest = int(np.median(others, axis=1).argmax())
    name = "Slowest processes and copula, time over Gamma with Clayton"
    return [ratio(name, others[slowest], base, detail=list(scenarios)[slowest])]


def across_sizes(rounds: int) -> list[Row]:
    """Time per component and sub-step."""
    sizes = [(2, 6400), (100, 128), (1000, 128), (2, 64_000)]  # the first two draw equally much
    timers = [vector_timer(with_size(n), copies, per_draw=True) for n, copies in sizes]
    timers.append(vector_timer(with_size(2), 64_000, per_draw=True, threads=2))
    two, hundred, thousand, more_copies, two_threads = interleaved(timers, rounds)
    rows = [
        ratio("Time per component and sub-step, N = 100 over N = 2", hundred, two),
        ratio("The same, N = 1,000 over N = 100", thousand, hundred),
        ratio("The same, 64,000 copies over 6,400", more_copies, two),
    ]
    if (os.cpu_count() or 1) > 1:
        rows.append(ratio("Two threads, speed over one, 64,000 copies", more_copies, two_threads))
    return rows


def with_crews_and_noise(rounds: int) -> list[Row]:
    """Presets with a crew, noise or shocks, beside the same without. A row has the worst case."""
    without = {  # for each feature, the presets that have it and the same systems without it
        "a crew": {name: load(name).replace(crew=None) for name in ("crew-8oo10", "crew-40oo50")},
        "noise": {name: load(name).exact_sight() for name in ("noisy-2oo3", "noisy-8oo10")},
    }
    forms: dict[str, Callable[[Scenario], Timer]] = {
        "vector env": vector_timer,
        "one env": lambda scenario: _stepper(gymnasium.make("CBM-v0", scenario=scenario), 3000),
        "pooled vector env": lambda scenario: vector_timer(scenario, steps=40, pool=True),
    }
    rows = []
    for form, timed in forms.items():
        for feature, systems in without.items():
            name, cases = f"Time of a step with {feature} over one without, {form}", []
            for preset, plain in systems.items():
                times = interleaved([timed(load(preset)), timed(plain)], rounds)
                cases.append(ratio(name, *times, detail=preset))
            rows.append(max(cases, key=lambda row: float(np.median(row["samples"]))))
    timers = [vector_timer(load(preset), 128) for preset in ("poisson-80oo100", "80oo100")]
    name = "Time of a step with whole shocks over one without, vector env"
    return [*rows, ratio(name, *interleaved(timers, rounds), detail="poisson-80oo100")]


def with_size(n: int) -> Scenario:
    """`1oo2`, or `80oo100` with `n` components of which four in five must work."""
    if n == 2:
        return load("1oo2")
    base = load("80oo100")
    part = base.components[0]
    components = [Component(part.threshold, part.process, part.repair, count=n)]
    costs = vars(base.costs) | {"corrective": 5 * n}
    return base.replace(k=4 * n // 5, components=components, costs=costs)


def vector_timer(
    scenario: Scenario, copies: int = COPIES, steps: int = 0, per_draw: bool = False, **options: Any
) -> Timer:
    # Without a horizon, no free autoreset step is counted.
    envs = gymnasium.make_vec("CBM-v0", copies, scenario=scenario, horizon=None, **options)
    draws = scenario.n * len(scenario.substep_lengths)
    return _stepper(envs, steps or max(3, _DRAWS // (copies * draws)), draws if per_draw else 1)


def _stepper(envs: Any, steps: int, units: int = 1) -> Timer:
    """Time per step of one copy, or per one of the `units` of work in such a step."""
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(steps)]

    def work() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = envs.step(action)
            if single and (terminated or truncated):
                envs.reset()

    single = isinstance(envs, gymnasium.Env)
    return timer(work, steps * (1 if single else envs.num_envs) * units)


def _plain_loop(scenario: Scenario, steps: int = 300) -> Timer:
    """A period's growth as one would first write it: one call to each library for all its
    sub-steps. Maintenance and costs are left out, which flatters it."""
    import pyvinecopulib as pv
    from scipy import stats

    copula = pv.Bicop(
        family=pv.BicopFamily.clayton, parameters=np.array([[scenario.copula.parameter]])
    )
    process = scenario.components[0].process
    rate = process.mean_rate / process.variance_rate
    increment = stats.gamma(process.mean_rate * rate * scenario.substep, scale=1 / rate)
    substeps = len(scenario.substep_lengths)

    def work() -> None:
        for seed in range(steps):
            increment.ppf(copula.sample(substeps, seeds=[seed])).cumsum(axis=0)

    return timer(work, steps)
