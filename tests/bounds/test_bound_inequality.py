"""Inequality (1) of docs/methods/lower-bound.md by brute force, for every state and subset.

The system has three components on a small grid. Its shared factor takes two values, which favour
small and large growth. Its matrices are built here, apart from the certificate's.
"""

import dataclasses
import itertools
from functools import cache

import numpy as np
import pytest

import cbm_gym
from cbm_gym.baselines.bounds import certificate
from cbm_gym.baselines.bounds.certificate import Certificate
from cbm_gym.baselines.bounds.moves import RoundedGrowth
from cbm_gym.baselines.bounds.probabilities import Probabilities
from cbm_gym.baselines.bounds.relaxation import Multipliers, Relaxation
from cbm_gym.baselines.bounds.search import Round, choose_multipliers
from cbm_gym.model.costs import pm_cost

CELLS = 12
LEVELS = np.arange(CELLS + 1)
RISES = np.arange(-CELLS, CELLS + 1)
STATES = np.array(list(itertools.product(LEVELS, repeat=3)))
UNLIKE = cbm_gym.load("mixed-2oo3").replace(
    interval=2.4,
    substep=0.24,
    discount_rate=0.05,
    costs={"inspection": 0, "corrective": 15, "downtime": 0, "setup": 2, "preventive": 1},
)
FIRST, _, LAST = UNLIKE.to_dict()["components"]
SYSTEMS = {
    "unlike": UNLIKE,
    "alike": UNLIKE.replace(components=[FIRST | {"count": 3}]),
    "series": UNLIKE.replace(k=3),
    "crew": UNLIKE.replace(
        crew=1,
        components=[FIRST | {"count": 2}, LAST | {"costs": {"preventive": 0.4, "failed": 0.9}}],
    ),
}


class System:
    def __init__(self, scenario, past, ahead, shared):
        self.scenario = scenario
        relaxation = Relaxation.of(scenario, pooled=True, curved=True, checkpoints=0)
        self.relaxation = dataclasses.replace(relaxation, past=past, ahead=ahead)
        groups, bend = relaxation.groups, relaxation.cuts.bend
        edges = np.r_[-np.inf, RISES[1:] / CELLS, np.inf]
        below = [g.process.cdf(edges[1:-1] * g.threshold, scenario.interval) for g in groups]
        masses = np.diff(below, prepend=0, append=1)
        rank = masses.cumsum(axis=1) - masses / 2  # its mean is 1/2
        self.masses = 2 * masses * np.array([1 - rank, rank]) if shared else masses[None]

        reached = np.clip(LEVELS[:, None] + RISES, 0, CELLS)
        reached[-1] = CELLS
        kept = np.tensordot(self.masses, np.eye(CELLS + 1)[reached], axes=(2, 1))
        shares = (LEVELS + 1) / np.maximum(LEVELS, 1)[:, None]
        repairs = np.diff([g.repair.remaining_cdf(shares) for g in groups], prepend=0)
        # (factor, group, kept or repaired or replaced, from, to)
        self.moves = np.stack([kept, repairs @ kept, kept[:, :, 0 * LEVELS]], axis=2)
        failing = self.moves[:, :, :2, :, -1].swapaxes(0, 1)
        weights = np.full(len(self.masses), 1 / len(self.masses))
        tables = np.stack([failing, bend(failing)], axis=2)[:, None] * weights[0]
        self.probabilities = Probabilities(weights[None], tables)
        self.given = [growth_of(masses) for masses in self.masses]

    def w(self, proof, values, penalty):
        """W (history, state)."""
        sums = sum(values[kind].T[STATES[:, i]] for i, kind in enumerate(self.scenario.kinds))
        return proof.plans(sums).T + 3 * penalty * self.down

    @property
    def down(self):
        return (STATES == CELLS).sum(axis=1) > self.scenario.spares

    def least_slack(self, now, following):
        """The least of cost + γ·E following − now."""
        scenario, histories = self.scenario, len(now)

        def expected(actions):
            total = 0
            for moves in self.moves:
                rows = [moves[kind, a] for kind, a in zip(scenario.kinds, actions, strict=True)]
                cube = following.reshape(histories, *[CELLS + 1] * 3)
                total += np.einsum("ai,bj,ck,hijk->habc", *rows, cube, optimize=True)
            after = (2 * np.arange(histories) + any(actions)) % histories
            return scenario.discount * total.reshape(histories, -1)[after] / len(self.moves)

        options = [
            pm_cost(scenario, np.tile(np.array(picks, bool), (len(STATES), 1)), STATES / CELLS)
            + expected(picks)
            for picks in itertools.product((0, 1), repeat=3)
            if sum(picks) <= scenario.max_picks
        ]
        forced = scenario.costs.corrective + expected((2, 2, 2))
        return (np.where(self.down, forced, np.min(options, axis=0)) - now).min()

    def slack_of_a_backup(self, multipliers, values):
        """With W of the first stage averaged over the factor that its backup draws."""
        proof = Certificate(self.relaxation, multipliers, CELLS, CELLS)
        costs, penalty = proof.costs(0, self.probabilities), multipliers.penalty
        backups = [proof.backup(values, 0, costs, [given]) for given in self.given]
        now = np.mean([self.w(proof, backup, penalty[0]) for backup in backups], axis=0)
        return self.least_slack(now, self.w(proof, values, penalty[-1]))

    def random_case(self, seed):
        """Two stages of multipliers, and values. Those of even seeds charge nothing for risk."""
        rng, risk = np.random.default_rng(seed), seed % 2
        groups, windows = len(self.relaxation.groups), len(self.relaxation.busy)
        multipliers = Multipliers(
            penalty=risk * rng.uniform(1, 4, 2),
            cuts=rng.random((2, windows + 1, 1, len(self.masses), 2)),
            transfers=rng.normal(0, 0.02, (2, groups, windows + 1)),
            spares=(seed > 3) * rng.uniform(0.1, 0.2, (2, windows)),
            crew=rng.uniform(0, 0.1, (2, windows)),
            centre=rng.normal(0, 1, (2, groups, windows)),
            mixture=rng.normal(0, 1, (1, len(self.masses), len(self.relaxation.subsets))),
            sharpness=rng.uniform(1, 8, 2),
        )
        steps = rng.exponential(0.15 * (1 + seed), (groups, windows, CELLS + 1))
        return multipliers, steps.cumsum(axis=-1)

    def tied_case(self):
        """Two plans tie at half of the threshold, where the spread of the wear matters most."""
        multipliers, values = self.random_case(0)
        zeros = Multipliers(*(0 * part for part in multipliers))
        slopes = np.resize([0, 2], values.shape[:2])[..., None]
        return zeros._replace(sharpness=np.array([4, 0.01])), slopes * (LEVELS / CELLS - 0.5)

    @cache  # noqa: B019
    def tuned_case(self):
        rng = np.random.default_rng(0)
        rounds = [Round(1, 4, 120, 0.08, 0.05)]
        multipliers = choose_multipliers(self.relaxation, self.probabilities, None, rounds, rng)
        proof = Certificate(self.relaxation, multipliers, CELLS, CELLS)
        zeros = np.zeros((len(self.relaxation.groups), len(self.relaxation.busy), CELLS + 1))
        return multipliers, proof.settle(zeros, self.probabilities, 60)


def growth_of(masses):
    return RoundedGrowth(masses[:, :0:-1].cumsum(axis=1)[:, ::-1])


@cache
def system(name, past, ahead, shared):
    return System(SYSTEMS[name], past, ahead, shared)


def slacks(one):
    for case in [one.tuned_case(), one.tied_case(), *map(one.random_case, range(6))]:
        yield one.slack_of_a_backup(*case)


CASES = [
    ("unlike", 2, 3, True),
    ("crew", 1, 2, True),
    ("alike", 0, 1, True),
    ("unlike", 1, 2, False),
    ("series", 0, 1, True),
    ("crew", 0, 0, True),
    ("series", 0, 0, False),
]


@pytest.mark.parametrize("case", CASES)
def test_no_state_history_or_subset_beats_a_backup(case):
    assert -1e-9 < min(slacks(system(*case))) < 0.1


@pytest.mark.parametrize(
    ("owner", "name", "safe", "unsafe"),
    [
        (Certificate, "_ahead", "self._scenario.n * theta, axis=3", "1e9, axis=3"),
        (Certificate, "_ahead", "growth.expect(tilted)", "np.exp(growth.expect(np.log(tilted)))"),
        (Certificate, "_ahead", "growth.expect(tilted)", "self._growth.expect(tilted)"),
        (Certificate, "_ahead", "values.min(axis=2, keep", "values.mean(axis=2, keep"),
        (Certificate, "backup", "np.tile(ahead, (1, 2, 1, 1))", "np.repeat(ahead, 2, axis=1)"),
        (
            Certificate,
            "backup",
            "REPAIRED, :])[:, :, BUSY], replaced)",
            "REPAIRED, :])[:, :, BUSY], 99)",
        ),
        (Relaxation, "costs", " - crew * scenario.max_picks", ""),
        (Relaxation, "costs", " - spares * scenario.spares", ""),
        (Relaxation, "costs", "shared - self.sizes @ transfers", "shared"),
        (Relaxation, "costs", "crew + self.pm_costs[:, :1]", "crew + self.pm_costs[:, 1:]"),
        (Relaxation, "costs", "tensordot(self.subsets,", "tensordot(self.subsets**0,"),
        (Relaxation, "charges", "scenario.discount * scenario.n", "scenario.n"),
    ],
    ids=[
        "a hard minimum for Hölder's inequality",
        "a plain mean for the exponential one",
        "the shared factor ignored",
        "a mean of the symbols for their minimum",
        "the wrong next history",
        "no CM",
        "the crew's multiplier not paid back",
        "the spares' multiplier not paid back",
        "transfers that do not cancel",
        "a working component at a failed one's cost",
        "a subset's cut charged to every kind",
        "an undiscounted penalty",
    ],
)
def test_a_planted_unsafe_step_breaks_the_inequality(plant, owner, name, safe, unsafe):
    systems = [system(*case) for case in CASES]
    for one in systems:
        one.tuned_case()
    plant(owner, name, safe, unsafe)
    assert any(slack < -1e-4 for one in systems for slack in slacks(one))


def test_a_backup_never_falls_as_the_level_rises(plant):
    one = system("unlike", 2, 3, True)
    multipliers, values = one.random_case(0)

    def least_rise():
        proof = Certificate(one.relaxation, multipliers, CELLS, CELLS)
        costs = proof.costs(0, one.probabilities)
        return min(np.diff(proof.backup(values, 0, costs, [given])).min() for given in one.given)

    assert least_rise() >= 0
    plant(
        Certificate, "backup", "np.minimum.accumulate(best[..., ::-1], axis=-1)[..., ::-1]", "best"
    )
    assert least_rise() < -1e-4


@pytest.mark.parametrize("case", [("unlike", 1, 2, False), ("series", 0, 0, False)])
@pytest.mark.parametrize("sweeps", [1, 4, 200])
def test_settled_values_hold_however_few_the_sweeps(case, sweeps):
    one = system(*case)
    multipliers, values = one.tuned_case()
    proof = Certificate(one.relaxation, multipliers, CELLS, CELLS)
    w = one.w(proof, proof.settle(0 * values, one.probabilities, sweeps), multipliers.penalty[0])
    assert one.least_slack(w, w) > -1e-9


def test_two_noisy_estimates_of_the_growth_lower_a_backup_on_average(plant):
    one = system("unlike", 1, 2, False)
    multipliers, values = one.tuned_case()
    halves = system("unlike", 1, 2, True).given  # each as likely, with the marginal as their mean

    def greatest_excess():
        proof = Certificate(one.relaxation, multipliers, CELLS, CELLS)
        costs = proof.costs(0, one.probabilities)
        noisy = [proof.backup(values, 0, costs, pair) for pair in itertools.product(halves, halves)]
        return (np.mean(noisy, axis=0) - proof.backup(values, 0, costs, one.given)).max()

    assert greatest_excess() < 1e-9
    plant(Certificate, "_ahead", "one / other + other / one", "2")
    assert greatest_excess() > 1e-4


def test_a_chain_of_backups_pays_for_its_ends(plant, monkeypatch):
    """Without shared factors, a chain of any length must stay below the settled bound."""
    one = system("unlike", 1, 2, False)
    proof = Certificate(one.relaxation, one.tuned_case()[0], CELLS, CELLS)
    settled = proof.settled_bounds([one.probabilities], 500)[0]

    def chain(burn_in, periods):
        monkeypatch.setattr(certificate, "BURN_IN", burn_in)
        draws, rng = itertools.repeat(one.given), np.random.default_rng(0)
        return proof.simulated_bounds([one.probabilities], draws, periods, rng)[0]

    assert chain(40, 20) == pytest.approx(settled, rel=1e-3)
    assert all(chain(0, periods) < settled for periods in (1, 2, 5, 50))
    plant(Certificate, "simulated_bounds", " - scenario.discount * ends / gains.size", "")
    assert max(chain(burn_in, 1) for burn_in in range(12)) > 1.001 * settled
