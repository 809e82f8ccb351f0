"""Each component's probability of having failed by a checkpoint, given what all components share.

At each checkpoint, periods are sorted into classes. The tables hold, for every start level, the
mean of p and of bend(p) over the periods of each class, where p is that probability given the
copula's shared factors. A table may be too low but not too high, on average where it is sampled.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbm_gym.baselines.bounds.cuts import Cuts
from cbm_gym.baselines.bounds.moves import cells_to_failure, histograms, lowest_level, repair_matrix
from cbm_gym.model.paths import sample_paths
from cbm_gym.model.scenario import MAX_COMPONENTS, Component, Scenario, derived

# The share of periods harsher than each boundary between classes.
HARSHER = (0.6, 0.3, 0.13, 0.05, 0.02, 0.007, 0.002)
CHUNK_VALUES = 500_000
MAX_SAMPLED_GROUPS = 24
# With up to this many groups, the harsher classes are split by which group they spare most.
MAX_SEPARATE_GROUPS = 4
UNSPLIT_CLASSES = 2
_MATRIX_WORK, _VINE_WORK = 4, 40  # of an increment; a vine's is for each component
_SPARE_COPIES, _MOST_COPIES, _FEWEST_COPIES = 16, 128, 8


@dataclass(frozen=True)
class Probabilities:
    """`weights` (checkpoint, class) sum to 1 in each row. `tables` are already multiplied.

    `tables` is (group, checkpoint, class, p or bend(p), kept or repaired, cells + 1). Entry i is
    for the cell i, and the last is for a failed component.
    """

    weights: np.ndarray
    tables: np.ndarray

    @classmethod
    def pooled(cls, parts: Sequence["Probabilities"]) -> "Probabilities":
        """The mean of equally large samples."""
        weights = np.mean([part.weights for part in parts], axis=0)
        return cls(weights, np.mean([part.tables for part in parts], axis=0))


def marginal_probabilities(
    groups: Sequence[Component], times: np.ndarray, cells: int, cuts: Cuts
) -> Probabilities:
    """One class, from each process's own distribution. It misses Wiener paths that fall back."""
    tables = []
    for group in groups:
        headroom = group.threshold - lowest_level(group, np.arange(cells + 1), cells)
        kept = group.process.at_least(headroom, times[:, None])
        kept[:, -1] = 1
        tables.append(_features(kept, repair_matrix(group, cells), cuts))
    return Probabilities(np.ones((len(times), 1)), np.moveaxis(np.array(tables), 3, 1)[:, :, None])


class ProbabilitySampler:
    """Estimates the tables from the simulator's own paths.

    Where components are independent given shared factors, it simulates two halves of many copies
    of each group. One half's growth names the class, and the other half's failures estimate p.
    Otherwise every group is one component, the whole draw is the shared factor, and p is 0 or 1.
    """

    def __init__(
        self,
        scenario: Scenario,
        groups: Sequence[Component],
        steps: np.ndarray,
        cells: int,
        cuts: Cuts,
    ) -> None:
        self._halves = 2 if scenario.copula.one_factor else 1
        self._copies = 1
        if self._halves == 2:
            self._copies = _copies_per_half(scenario, len(groups))
            scenario = _with_copies(scenario, groups, 2 * self._copies)
        self._scenario, self._steps, self._cells, self._cuts = scenario, steps, cells, cuts
        self._groups = groups
        self._repairs = [repair_matrix(group, cells).astype(np.float32) for group in groups]
        self._spreads = np.array([np.sqrt(g.process.variance_rate) / g.threshold for g in groups])
        alike = self._halves == 2 and scenario.copula.independent
        self._harsher = np.array(() if alike else HARSHER)

    @property
    def work(self) -> int:
        """What one period takes to simulate, in increments under a one-factor copula."""
        scenario = self._scenario
        increments = scenario.n * len(scenario.substep_lengths)
        if scenario.copula.vine is not None:
            return _VINE_WORK * scenario.n * increments
        return increments if scenario.copula.one_factor else _MATRIX_WORK * increments

    def sample(self, periods: int, rows: int, seed: np.random.SeedSequence) -> Probabilities:
        """Tables from `periods` periods, of which at most `rows` per class are looked into.

        Periods are sorted by their rank in harshness, which keeps noise out of the weights.
        """
        path_seed, tie_seed = seed.spawn(2)
        peaks, growth = self._draw(periods, path_seed)
        ties = np.random.default_rng(tie_seed).random(len(peaks))
        halves = []
        for half in range(self._halves):
            weights, tables = [], []
            for step in range(len(self._steps)):
                classes = self._classes(growth[:, step, :, -1 - half], ties)  # by the other half
                weights.append([len(members) / len(peaks) for members in classes])
                own = peaks[:, step, :, half]
                tables.append(self._tabulate(own, classes, rows // self._halves))
            halves.append(Probabilities(np.array(weights), np.stack(tables, axis=1)))
        return Probabilities.pooled(halves)

    def _classes(self, growth: np.ndarray, ties: np.ndarray) -> list[np.ndarray]:
        """The periods of each class, from each group's mean `growth` (period, group)."""
        ends = np.round(len(growth) * (1 - self._harsher)).astype(int)
        classes = np.split(np.lexsort((ties, (growth / self._spreads).sum(axis=1))), ends)
        groups = growth.shape[1]
        if groups > MAX_SEPARATE_GROUPS:
            return classes
        spared = ((growth - growth.mean(axis=0)) / (growth.std(axis=0) + 1e-30)).argmin(axis=1)
        harsher = classes[UNSPLIT_CLASSES:]
        split = [one[spared[one] == group] for one in harsher for group in range(groups)]
        return classes[:UNSPLIT_CLASSES] + split

    def _draw(self, periods: int, seed: np.random.SeedSequence) -> tuple[np.ndarray, np.ndarray]:
        """Peaks in cells (period, checkpoint, group, half, copy), and each half's mean growth."""
        shape = (len(self._steps), len(self._repairs), self._halves, self._copies)
        chunks = -(-periods * int(np.prod(shape)) // CHUNK_VALUES)
        peaks, growth = [], []
        for child in seed.spawn(chunks):
            paths = sample_paths(self._scenario, -(-periods // chunks), child, self._steps)
            peak = paths.peak.reshape(-1, *shape)
            cells = [
                cells_to_failure(group, peak[:, :, index], self._cells)
                for index, group in enumerate(self._groups)
            ]
            peaks.append(np.stack(cells, axis=2).astype(np.int16))
            growth.append(paths.growth.reshape(-1, *shape).mean(axis=-1))
        return np.concatenate(peaks), np.concatenate(growth)

    def _tabulate(self, peaks: np.ndarray, classes: list[np.ndarray], rows: int) -> np.ndarray:
        """One checkpoint's tables, from its peaks (period, group, copy)."""
        tables = np.zeros((len(self._repairs), len(classes), 2, 2, self._cells + 1))
        for index, members in enumerate(classes):
            chosen = peaks[np.sort(members)[:rows]]  # The earliest are a fair sample.
            if not len(chosen):
                continue
            for group, repair in enumerate(self._repairs):
                # bend is concave, so the noise in the share can only lower its mean.
                features = _features(self._failed_share(chosen[:, group]), repair, self._cuts)
                means = features.mean(axis=2, dtype=float)
                tables[group, index] = means * len(members) / len(peaks)
        return tables

    def _failed_share(self, peaks: np.ndarray) -> np.ndarray:
        """The share of the copies that fail from each level, given their peaks (row, copy)."""
        lowest_fatal = histograms(self._cells - peaks, self._cells + 1)
        return lowest_fatal.cumsum(axis=-1, dtype=np.float32) / self._copies


def sample_growth(
    scenario: Scenario, groups: Sequence[Component], periods: int, seed: np.random.SeedSequence
) -> np.ndarray:
    """The growth (period, half, group, copy) of copies that share each period's factors.

    Without a one-factor copula, or with many groups, each group must be one component. The whole
    draw is then shared, and one copy says it all.
    """
    halves, copies = 1, 1
    if scenario.copula.one_factor and len(groups) <= MAX_SAMPLED_GROUPS:
        halves, copies = 2, MAX_COMPONENTS // (2 * len(groups))
        scenario = _with_copies(scenario, groups, 2 * copies)
    growth = sample_paths(scenario, periods, seed, [len(scenario.substep_lengths)]).growth
    return growth.reshape(periods, len(groups), halves, copies).swapaxes(1, 2)


def _copies_per_half(scenario: Scenario, groups: int) -> int:
    """A large system feels weaker shared factors, which take more copies to make out."""
    return max(min(scenario.n + _SPARE_COPIES, _MOST_COPIES) // groups, _FEWEST_COPIES)


def _features(kept: np.ndarray, repair: np.ndarray, cuts: Cuts) -> np.ndarray:
    """What the cuts are linear in: (p or bend(p), kept or repaired, ..., level), from p if kept."""
    repaired = (kept.reshape(-1, len(repair)) @ repair.T).reshape(kept.shape)
    both = np.stack([kept, repaired])
    return np.stack([both, cuts.bend(both)])


def _with_copies(scenario: Scenario, groups: Sequence[Component], copies: int) -> Scenario:
    components = [dataclasses.replace(group, count=copies) for group in groups]
    return derived(scenario, components=components, k=1, crew=None)
