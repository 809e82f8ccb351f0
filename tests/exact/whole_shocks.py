"""Small systems of whole shocks, written out component by component and solved by QuantEcon.

Nothing here is shared with the solver on counts: every component has its own level, every sub-step
is taken, and a copula enters through its closed form, in 60 digits.
"""

import itertools
import math
from decimal import Decimal, localcontext
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import stats

import cbm_gym
from cbm_gym import Component, Costs, Poisson, Repair
from cbm_gym.model.actions import action_count, numbered_actions, picked
from cbm_gym.model.costs import pm_cost

COSTS = Costs(inspection=0.1, corrective=15, downtime=4, setup=1, preventive=0.7)


def shocks(count, threshold=3, rate=0.6, repair=(0.4, 2, 1.5), **fields):
    return Component(threshold, Poisson(rate), Repair(*repair), count=count, **fields)


def system(k, *components, **fields):
    usual = {"interval": 1.03, "discount_rate": 0.05, "substep": 0.05, "costs": COSTS}
    return cbm_gym.Scenario(k=k, components=components, **usual | fields)


class WrittenOut(NamedTuple):
    levels: np.ndarray  # (state, N), the new system first
    costs: np.ndarray  # (part, state, action)
    transitions: np.ndarray  # (state, action, state)
    discount: float

    def action_costs(self):
        from quantecon.markov import DiscreteDP

        costs = self.costs.sum(axis=0)
        values = -DiscreteDP(-costs, self.transitions, self.discount).solve("pi").v
        return costs + self.discount * self.transitions @ values

    def cost_parts(self, actions):
        states = np.arange(len(actions))
        system = np.eye(len(states)) - self.discount * self.transitions[states, actions]
        return np.linalg.solve(system, self.costs[:, states, actions].T)[0]


def written_out(scenario):
    limits = scenario.thresholds.astype(int)
    counts = np.array(list(itertools.product(*(range(limit + 1) for limit in limits))))
    levels = (counts / limits).astype(np.float32)
    failed = (counts == limits).sum(axis=1) > scenario.n - scenario.k

    growth, downtime, down = np.eye(len(counts)), np.zeros(len(counts)), failed.astype(float)
    substeps = {length: _substep(scenario, counts, length) for length in scenario.substep_lengths}
    rate, end = scenario.discount_rate, math.exp(-scenario.discount_rate * scenario.interval)
    for time, length in zip(scenario.substep_ends, scenario.substep_lengths, strict=True):
        growth = growth @ substeps[length]
        newly, down = growth @ failed - down, growth @ failed
        downtime += newly * scenario.costs.downtime * (math.exp(-rate * time) - end) / rate

    repairs = [_repair(component) for component in scenario.expanded]
    actions = numbered_actions(scenario, np.arange(action_count(scenario)))
    costs = np.zeros((4, len(counts), len(actions)))
    after = np.zeros((len(counts), len(actions), len(counts)))
    for state in np.flatnonzero(~failed):
        seen = np.tile(levels[state], (len(actions), 1))
        picks = picked(scenario, seen, actions)
        costs[1, state] = pm_cost(scenario, picks, seen)
        for action, chosen in enumerate(picks):
            each = zip(repairs, counts[state], chosen, strict=True)
            rows = [(own if pick else np.eye(len(own)))[count] for own, count, pick in each]
            after[state, action] = reduce(np.multiply.outer, rows).ravel()
    after[failed, :, 0] = 1
    costs[0], costs[3] = scenario.costs.inspection, after @ downtime
    costs[2, failed] = scenario.costs.corrective
    return WrittenOut(levels, costs, after @ growth, end)


def _repair(component):
    """floor(y·(1 − B)) is j where B lies between 1 − (j + 1) / y and 1 − j / y."""
    repair, limit = component.repair, int(component.threshold)
    matrix = np.zeros((limit + 1, limit + 1))
    matrix[0, 0] = 1
    for y in range(1, limit + 1):
        beyond = stats.beta.sf(1 - np.arange(y + 1) / y, repair.a, repair.b)
        matrix[y, :y] = (1 - repair.perfect) * np.diff(beyond)
        matrix[y, 0] += repair.perfect
    return matrix


def _substep(scenario, counts, length):
    with localcontext(prec=60):
        cdfs = [_poisson_cdf(component, length) for component in scenario.expanded]
        joint = np.array([_copula(scenario.copula, point) for point in itertools.product(*cdfs)])
        joint = joint.reshape([len(cdf) for cdf in cdfs])
        for axis in range(scenario.n):
            joint = np.diff(joint, axis=axis, prepend=0)
    matrix = np.zeros((len(counts), len(counts)))
    for shocks, probability in zip(counts, joint.ravel(), strict=True):
        reached = np.ravel_multi_index((counts + shocks).T, joint.shape, mode="clip")
        matrix[np.arange(len(counts)), reached] += float(probability)
    return matrix


def _poisson_cdf(component, length):
    mean = Decimal(component.process.rate * length)
    terms = (mean**k / math.factorial(k) * (-mean).exp() for k in range(int(component.threshold)))
    return [*itertools.accumulate(terms), Decimal(1)]


def _copula(copula, uniforms):
    if copula.independent:
        return math.prod(uniforms)
    theta = Decimal(copula.parameter)
    if copula.family == "clayton":
        return (1 + sum(u**-theta - 1 for u in uniforms)) ** (-1 / theta)
    if copula.family == "gumbel":
        return (-(sum((-u.ln()) ** theta for u in uniforms) ** (1 / theta))).exp()
    assert copula.family == "frank"
    scale = (-theta).exp() - 1
    return -(1 + scale * math.prod(((-theta * u).exp() - 1) / scale for u in uniforms)).ln() / theta
