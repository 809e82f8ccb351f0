"""Each step of the argument in docs/methods/lower-bound.md, by brute force or simulation."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import minimize

import cbm_gym
from cbm_gym.baselines.bounds.certificate import Certificate
from cbm_gym.baselines.bounds.cuts import Cuts, menu
from cbm_gym.baselines.bounds.moves import RoundedGrowth, repair_matrix
from cbm_gym.baselines.bounds.probabilities import (
    ProbabilitySampler,
    marginal_probabilities,
    sample_growth,
)
from cbm_gym.baselines.bounds.relaxation import Multipliers, Relaxation
from cbm_gym.baselines.bounds.search import Round, choose_multipliers
from cbm_gym.baselines.bounds.smoothed import SmoothedDual
from cbm_gym.model.paths import kept_fractions, sample_paths
from cbm_gym.model.scenario import Repair
from cbm_gym.model.simulator import Simulator

CELLS = 64
MIXED = cbm_gym.load("mixed-2oo3").replace(substep=0.12)
MATRIX = {"family": "normal", "correlation": [[1, 0.8, -0.3], [0.8, 1, -0.4], [-0.3, -0.4, 1]]}


def risk(spares, probabilities):
    """P(F > spares), from the exact distribution of a sum of independent events."""
    masses = np.ones(1)
    for probability in probabilities:
        masses = np.convolve(masses, [1 - probability, probability])
    return masses[spares + 1 :].sum()


def relaxed(scenario, curvature=6.0, **window):
    relaxation = Relaxation.of(scenario, pooled=False, curved=True, checkpoints=1)
    cuts = Cuts(scenario.n, scenario.spares, curvature)
    return dataclasses.replace(relaxation, steps=np.array([6, 10]), cuts=cuts, **window)


def sampled(relaxation, periods=20_000, groups=None):
    scenario, steps = relaxation.scenario, relaxation.steps
    sampler = ProbabilitySampler(
        scenario, groups or relaxation.groups, steps, CELLS, relaxation.cuts
    )
    return sampler.sample(periods, 2000, np.random.SeedSequence(1))


@pytest.mark.parametrize("seed", range(12))
def test_no_probabilities_break_a_cut_and_some_meet_it(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 8))
    cuts = Cuts(n, int(rng.integers(n)), rng.choice([0, 0.5, 4, 30]))
    intercept, *slopes = menu(cuts, (n,))(rng.random(2))[0]

    def slack(p):
        return risk(cuts.spares, p) - np.dot(slopes, [p.sum(), cuts.bend(p).sum()])

    starts = np.vstack([rng.random((6, n)) ** 2, np.tri(n, k=0) * 0.4, np.tri(n, k=0)])
    least = min(minimize(slack, start, bounds=[(0, 1)] * n).fun for start in starts)
    assert intercept - 1e-12 <= least <= intercept + 2e-3 * (1 - intercept)


def test_a_cut_holds_between_the_probabilities_that_were_searched(monkeypatch):
    cuts, slopes = Cuts(30, 6, 4.0), np.array([[0.0005, 0.003]])
    fine = cuts.intercepts(slopes)[0]
    monkeypatch.setattr("cbm_gym.baselines.bounds.cuts.PROBABILITY_NODES", 25)
    assert fine - 0.02 < cuts.intercepts(slopes)[0] < fine


@pytest.mark.parametrize("index", range(3))
def test_rounded_growth_lies_just_below_the_simulator(index):
    cells, copies = 512, 40_000
    values = np.linspace(0, 1, cells + 1) ** 3
    growth = RoundedGrowth.marginal(MIXED.expanded, MIXED.interval, cells)
    expected = growth.expect(np.tile(values, (3, 1, 1, 1)))[index, 0, 0]
    for cell in (0, 300, 480, cells):
        simulator = Simulator(MIXED.replace(k=1), copies, cell)
        start = np.zeros((copies, 3), np.float32)
        start[:, index] = min((cell + 0.5) / cells, 1)
        simulator.reset(start)
        simulator.step(np.zeros((copies, 3), bool))
        reached = simulator.levels[:, index].astype(float) ** 3
        error = 4 * reached.std() / np.sqrt(copies) + 1e-9
        assert reached.mean() - 0.015 < expected[cell] < reached.mean() + error


@pytest.mark.parametrize("repair", [Repair(0.3, 2, 5), Repair(0, 0.5, 0.7), Repair(1)])
def test_repair_is_the_simulators_rounded_down(repair):
    scenario = MIXED.replace(
        k=1, components=[{**MIXED.to_dict()["components"][0], "repair": repair}]
    )
    for cell in (1, 40, CELLS):
        before = np.full((50_000, 1), cell / CELLS)
        after = before * kept_fractions(scenario, len(before), cell)
        seen = np.bincount((after[:, 0] * CELLS).astype(int), minlength=CELLS + 1) / len(after)
        expected = repair_matrix(scenario.components[0], CELLS)[cell]
        assert expected.cumsum() == pytest.approx(seen.cumsum(), abs=0.01)


@pytest.mark.parametrize("copula", [MIXED.copula, MATRIX])
def test_sampled_classes_add_up_to_the_marginal(copula):
    relaxation = relaxed(MIXED.replace(copula=copula))
    exact = marginal_probabilities(relaxation.groups, relaxation.times, CELLS, relaxation.cuts)
    excess = (sampled(relaxation).tables.sum(axis=2) - exact.tables[:, :, 0])[:, :, 0]
    assert np.abs(excess[[0, 2]]).max() < 0.02
    # The closed form leaves out the Wiener paths that fall back.
    assert excess[1].min() > -0.02
    assert excess[1].max() > 0.02


def test_sampling_lowers_the_curved_tables():
    relaxation = relaxed(MIXED.replace(copula={"family": "independence"}))
    exact = marginal_probabilities(relaxation.groups, relaxation.times, CELLS, relaxation.cuts)
    excess = (sampled(relaxation).tables - exact.tables)[[0, 2], :, 0, 1]
    assert -0.05 < excess.mean() < 0
    assert excess.max() < 0.015


@pytest.mark.parametrize(
    "copula",
    [
        {"family": "clayton", "tau": 0.5},
        {"family": "gumbel", "tau": 0.7},
        {"family": "t", "tau": 0.0, "df": 2},
        {"family": "frank", "tau": 0.4},
    ],
)
def test_cuts_given_the_factors_bound_the_probability_of_system_failure(copula):
    scenario = cbm_gym.load("16oo20").replace(substep=0.12, copula=copula)
    relaxation = relaxed(scenario)
    probabilities = sampled(relaxation, groups=tuple(scenario.components))
    ladder = np.append(0, np.geomspace(0.002, 0.1, 10))
    slopes = np.stack(np.meshgrid(ladder, ladder), axis=-1).reshape(-1, 2)
    intercepts = relaxation.cuts.intercepts(slopes)
    peaks = sample_paths(scenario, 40_000, 2, [10]).peak[:, 0]

    rng = np.random.default_rng(3)
    starts = [np.full(20, 49), np.repeat([CELLS, 42], [4, 16]), np.repeat([57, 0], [7, 13])]
    shares = []
    for start in [*starts, *rng.integers(36, 58, (5, 20))]:
        sums = probabilities.tables[0, -1, :, :, 0][..., start].sum(axis=-1)
        cuts = probabilities.weights[-1, :, None] * intercepts + sums @ slopes.T
        bound = cuts.max(axis=1).sum()
        seen = np.mean((start / CELLS + peaks >= 1).sum(axis=1) > scenario.spares)
        assert bound < seen + 0.005
        shares.append(bound / seen)
    assert max(shares) > 0.25


@pytest.mark.parametrize("copula", [MIXED.copula, MATRIX])
def test_the_growth_given_the_factors_averages_to_the_marginal(copula):
    scenario, values = MIXED.replace(copula=copula), np.tile(np.arange(CELLS + 1), (3, 1, 1, 1))
    growth = sample_growth(scenario, scenario.expanded, 3000, np.random.SeedSequence(0))
    exact = RoundedGrowth.marginal(scenario.expanded, scenario.interval, CELLS).expect(values)
    for half in growth.swapaxes(0, 1):
        pooled = RoundedGrowth.observed(np.concatenate(half, axis=-1), CELLS)
        assert pooled.expect(values) == pytest.approx(exact, abs=0.3)  # of about 10 cells


def random_multipliers(relaxation, probabilities, rng, stages=2):
    groups, checkpoints, classes = probabilities.tables.shape[:3]
    windows = len(relaxation.busy)
    return Multipliers(
        penalty=rng.uniform(2, 4, stages),
        cuts=rng.uniform(0.1, 0.9, (stages, windows + 1, checkpoints, classes, 2)),
        transfers=rng.normal(0, 0.1, (stages, groups, windows + 1)),
        spares=rng.uniform(0, 0.3, (stages, windows)),
        crew=rng.uniform(0, 0.3, (stages, windows)),
        centre=rng.normal(0, 0.5, (stages, groups, windows)),
        mixture=rng.normal(0, 1, (checkpoints, classes, len(relaxation.subsets))),
        sharpness=np.array([1.5, 2.5]),
    )


@pytest.mark.parametrize("copula", [MIXED.copula, MATRIX])
@pytest.mark.parametrize("window", [{}, {"past": 1, "ahead": 2}])
def test_no_state_or_action_of_the_simulator_beats_a_backup(copula, window):
    """W(y) <= cost + γ·E W(y'), with continuous levels, downtime and sampled factors."""
    scenario, cells, copies = MIXED.replace(copula=copula), 512, 3000
    relaxation = relaxed(scenario, 6.0 if scenario.copula.one_factor else 0.0, **window)
    probabilities, rng = sampled(relaxation), np.random.default_rng(4)
    rounds = [Round(1, 4, 150, 0.08, 0.05)]
    multipliers = choose_multipliers(relaxation, probabilities, None, rounds, rng)
    proof = Certificate(relaxation, multipliers, cells, CELLS)
    following = proof.settle(np.zeros((3, len(relaxation.busy), cells + 1)), probabilities, 40)
    costs = proof.costs(0, probabilities)
    growth = sample_growth(scenario, relaxation.groups, 200, np.random.SeedSequence(2))
    draws = [[RoundedGrowth.observed(half, cells) for half in halves] for halves in growth]
    backups = np.array([proof.backup(following, 0, costs, given) for given in draws])

    def w(values, levels):
        sums = sum(values[..., i, :, :][..., (levels[:, i] * cells).astype(int)] for i in range(3))
        down = (levels >= 1).sum(axis=1) > scenario.spares
        return proof.plans(sums.swapaxes(-1, -2)) + 3 * multipliers.penalty[0] * down[:, None]

    simulator, slacks, histories = Simulator(scenario, copies, 5), [], relaxation.shape[0]
    states = np.minimum(rng.uniform(0, 1.25, (20, 3)), 1)
    for state in np.vstack([np.zeros(3), np.ones(3), states]).astype(np.float32):
        now = w(backups, state[None])[:, 0]
        for action in np.ndindex(2, 2, 2):
            simulator.reset(np.tile(state, (copies, 1)))
            paid = simulator.step(np.tile(np.array(action, bool), (copies, 1)))[:, 1:].sum(axis=1)
            busy = any(action) or (state >= 1).sum() > scenario.spares
            later = w(following, simulator.levels)[:, (2 * np.arange(histories) + busy) % histories]
            total = paid[:, None] + scenario.discount * later
            error = np.sqrt(total.var(axis=0) / copies + now.var(axis=0) / len(now))
            slacks.append(total.mean(axis=0) - now.mean(axis=0))
            assert np.all(slacks[-1] > -4.5 * error - 0.01)
    assert np.min(slacks) < 0.1


@pytest.mark.parametrize("window", [{}, {"past": 1, "ahead": 2}])
def test_the_smoothed_gradient_matches_differences(window):
    relaxation = relaxed(MIXED.replace(crew=2, discount_rate=0.2), **window)
    probabilities, rng = sampled(relaxation, 2000), np.random.default_rng(7)
    dual = SmoothedDual(relaxation, probabilities, None)
    multipliers = random_multipliers(relaxation, probabilities, rng, stages=3)

    def settled(at):
        return [dual(at, 0.1, 8, rng) for _ in range(6)][-1]

    gradient = settled(multipliers)[1]
    for name, part in multipliers._asdict().items():
        direction = rng.normal(size=part.shape)
        up, down = (
            settled(multipliers._replace(**{name: part + step * direction}))[0]
            for step in (4e-3, -4e-3)
        )
        slope = (getattr(gradient, name) * direction).sum()
        assert (up - down) / 8e-3 == pytest.approx(slope, rel=0.01, abs=2e-3), name
