"""What a policy does and where it loses money, as plain data for the report's pictures."""

from collections.abc import Iterable
from itertools import islice
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from cbm_gym.comparison.records import Beliefs, BeliefTrace, CountMaps, Timeline, Views
from cbm_gym.evaluation.evaluate import one_episode
from cbm_gym.evaluation.policies import as_policy
from cbm_gym.model.actions import picked, system_failed
from cbm_gym.model.beliefs import Filter
from cbm_gym.model.levels import shock_counts
from cbm_gym.model.scenario import Scenario
from cbm_gym.plotting.action_maps import REPLACED, action_maps, has_maps
from cbm_gym.simulation.estimator import Visit

NEAR_FAILURE = 0.75
TRACE_LINES = ("level", "reading", "mean", "low", "high", "maintained")

_LOSS_CELLS = 40
_TIMELINE_PERIODS, _TIMELINE_LIVES, _LONGEST_STRIDE = 40, 3, 500
# A picture needs fewer visits than a score does, so only a part of each batch is watched.
_WATCHED_LEVELS, _FEWEST_WATCHED_SYSTEMS = 8192, 32
_TRACED_COMPONENTS, _MOST_TRACED_PERIODS = 3, 160
_CREDIBLE = 0.9


class Observer:
    """Tallies a policy's inspections while it is being scored.

    Regrets are mapped only if they are what the gap is made of, as `by_regret` says.
    """

    def __init__(self, scenario: Scenario, by_regret: bool = True) -> None:
        self._scenario, self._by_regret = scenario, by_regret
        self._loss = np.zeros((_LOSS_CELLS + 1) ** 2)
        self._saw_regret = False
        self._visits, self._maintained, self._crew_full = np.zeros((3, scenario.n + 1))
        self._on_counts = _CountTally(scenario) if scenario.shock_limits.all() else None

    def __call__(self, visit: Visit) -> None:
        scenario = self._scenario
        regrets = visit.regrets if self._by_regret else None
        if self._on_counts:
            self._on_counts.add(visit, regrets)
        elif regrets is not None and scenario.n > 1:
            self._tally_loss(visit, regrets)
        if not has_maps(scenario) or scenario.max_picks < scenario.n:
            self._tally_response(visit)

    def views(self) -> Views:
        views: Views = {"counts": self._on_counts.maps()} if self._on_counts else {}
        if self._saw_regret:
            views["loss"] = [_line(row) for row in self._loss.reshape(_LOSS_CELLS + 1, -1)]
        if seen := np.flatnonzero(self._visits).tolist():
            visits = self._visits[seen]
            views["response"] = {
                "level": NEAR_FAILURE,
                "near_failure": seen,
                "maintained": (self._maintained[seen] / visits).round(3).tolist(),
                "share": (visits / visits.sum()).round(5).tolist(),
            }
            if self._scenario.max_picks < self._scenario.n:
                full = self._crew_full[seen] / visits
                views["response"]["crew_full"] = full.round(4).tolist()
        return views

    def _tally_loss(self, visit: Visit, regrets: NDArray[Any]) -> None:
        """By components 1 and 2, or with more than two, by the worst and the second worst."""
        self._saw_regret = True
        costly = np.flatnonzero(regrets)
        levels = visit.levels[costly].astype(float)
        pair = levels if self._scenario.n == 2 else -np.sort(-levels, axis=1)[:, :2]
        across, up = (pair * _LOSS_CELLS).astype(int).T
        cells = up * (_LOSS_CELLS + 1) + across
        self._loss += np.bincount(cells, visit.weight * regrets[costly], len(self._loss))

    def _tally_response(self, visit: Visit) -> None:
        scenario = self._scenario
        rows = slice(max(_FEWEST_WATCHED_SYSTEMS, _WATCHED_LEVELS // scenario.n))
        levels, actions = visit.levels[rows], visit.actions[rows]
        each = visit.weight * len(visit.levels) / len(levels)
        weight = np.where(system_failed(scenario, levels), 0.0, each)
        near = (levels >= NEAR_FAILURE).sum(axis=1)
        maintained, bins = _number_maintained(scenario, actions), scenario.n + 1
        self._visits += np.bincount(near, weight, bins)
        self._maintained += np.bincount(near, weight * maintained, bins)
        full = maintained == scenario.max_picks
        self._crew_full += np.bincount(near[full], weight[full], bins)


class _CountTally:
    """For whole shocks: by the number failed, and the number one shock from failing."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._saw_regret = scenario, False
        shape = (scenario.spares + 1, scenario.n + 1)
        self._visits, self._maintained, self._loss = np.zeros((3, *shape))

    def add(self, visit: Visit, regrets: NDArray[Any] | None) -> None:
        scenario = self._scenario
        working = ~system_failed(scenario, visit.levels)
        to_go = scenario.shock_limits - shock_counts(scenario, visit.levels[working])
        cells = (to_go == 0).sum(axis=1), (to_go == 1).sum(axis=1)
        maintained = _number_maintained(scenario, visit.actions[working])
        np.add.at(self._visits, cells, visit.weight)
        np.add.at(self._maintained, cells, visit.weight * maintained)
        if regrets is not None:
            self._saw_regret = True
            np.add.at(self._loss, cells, visit.weight * regrets[working])

    def maps(self) -> CountMaps:
        maintained = self._maintained / np.where(self._visits > 0, self._visits, 1)
        maps = CountMaps(
            share=list(map(_line, self._visits / self._visits.sum())),
            maintained=list(map(_line, maintained)),
        )
        if self._saw_regret:
            maps["loss"] = list(map(_line, self._loss))
        return maps


def _number_maintained(scenario: Scenario, actions: NDArray[Any]) -> NDArray[Any]:
    named = actions if scenario.action_set.counted else actions.sum(axis=1)
    return np.minimum(named, scenario.max_picks)


def policy_views(policy: Any, scenario: Scenario, seed: int) -> Views:
    """The start of one episode, and maps where the state can be drawn.

    A policy with memory has no map: its action does not follow from one observation.
    """
    act = as_policy(policy, scenario)
    views: Views = {"timeline": _timeline(act, scenario, seed)}
    if has_maps(scenario) and not act.memory:
        views["maps"] = action_maps(act, scenario)
    return views


def belief_trace(policy: Any, scenario: Scenario, seed: int) -> Beliefs:
    """The filter's belief beside the truth, along the timeline's episode."""
    belief, tail = Filter(scenario, 1), (1 - _CREDIBLE) / 2
    periods = min(_TIMELINE_PERIODS * _stride(scenario), _MOST_TRACED_PERIODS)
    history = []
    for visit in islice(one_episode(policy, scenario, seed), periods):
        seen = visit.observations
        mean, ends = belief.observe(seen), belief.quantiles([tail, 1 - tail])[0]
        picks = picked(scenario, seen, visit.actions)
        renewed = picks | system_failed(scenario, seen)[:, None]
        history.append(np.concatenate([visit.levels, seen, mean, ends, renewed]))
        belief.maintain(picks)
    lines = np.transpose(history)  # by component, then as in `TRACE_LINES`, then by inspection
    noisy = [index for index, part in enumerate(scenario.expanded) if part.noise]
    traces = []
    for index in noisy[:_TRACED_COMPONENTS]:
        named = dict(zip(TRACE_LINES, map(_line, lines[index]), strict=True))
        traces.append(cast(BeliefTrace, {"component": index + 1, **named}))
    return {"probability": _CREDIBLE, "components": traces}


def _line(numbers: Iterable[float]) -> str:
    """Text keeps the file short: many numbers to a line."""
    return " ".join(f"{number:.4g}" for number in numbers)


def numbers_in(lines: Iterable[str]) -> NDArray[np.float64]:
    """The numbers in some lines of a view, with a row for each line."""
    return np.array([line.split() for line in lines], dtype=float)


def _stride(scenario: Scenario) -> int:
    """Where inspections are frequent a column spans several, so that some lives still fit."""
    periods = _TIMELINE_LIVES * scenario.lives.min() / scenario.interval
    return int(np.clip(periods / _TIMELINE_PERIODS, 1, _LONGEST_STRIDE))


def _timeline(policy: Any, scenario: Scenario, seed: int) -> Timeline:
    """For each column, each component's true level in tenths (f is failed) and its fate."""
    stride, visits = _stride(scenario), one_episode(policy, scenario, seed)
    found, done = [], []
    for _ in range(_TIMELINE_PERIODS):
        worst, mask, replaced = np.zeros(scenario.n), np.zeros(scenario.n, bool), False
        for visit in islice(visits, stride):
            worst = np.maximum(worst, visit.levels[0])
            mask |= picked(scenario, visit.observations, visit.actions)[0]
            replaced |= bool(system_failed(scenario, visit.levels)[0])
        found.append("".join("0123456789f"[int(level * 10)] for level in worst))
        done.append(REPLACED * scenario.n if replaced else "".join(map(str, mask.astype(int))))
    return {"stride": stride, "levels": found, "maintained": done}
