"""The Lagrangian relaxation: what one component pays in a period, under each window of set-ups.

A window is a number whose bits say which periods are busy: the `past` ones, this one, and the
`ahead` − 1 after it, the oldest in the highest bit. Reshaped to `Relaxation.shape`, an axis of
windows becomes (history, this period is busy, the periods after).
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import NdBSpline
from scipy.special import softmax

from cbm_gym.baselines.bounds.cuts import MAX_CURVED_SIZE, Cuts, menu
from cbm_gym.baselines.bounds.probabilities import MAX_SEPARATE_GROUPS, Probabilities
from cbm_gym.model.costs import component_pm_costs
from cbm_gym.model.scenario import Component, Scenario

IDLE, BUSY = KEPT, REPAIRED = 0, 1
# A value counts as at most this many 1/θ above the centre. That only lowers the bound.
MAX_EXCESS = 6.0
_SERIES_CURVATURE = 30  # of the cuts, where there is no spare


class Multipliers(NamedTuple):
    """Any values give a bound, if `cuts` are in [0, 1] and those marked + are not negative.

    Stage t is period t, and the last stage is every later period too. There is a row for each
    window, and a last one for CM.
    """

    penalty: np.ndarray  # + (stage,): each component's share of W's step at system failure
    cuts: np.ndarray  # (stage, row, checkpoint, class, 2): a place on the menu of cuts
    transfers: np.ndarray  # (stage, group, row): moves cost from one group to another
    spares: np.ndarray  # + (stage, window): on F <= N − K in a working system
    crew: np.ndarray  # + (stage, window): on picks <= crew
    centre: np.ndarray  # (stage, group, window): the log of the window's weight in the centre
    mixture: np.ndarray  # (checkpoint, class, subset): the log of the weight of a subset's cut
    sharpness: np.ndarray  # + (2,): θ of the softmin in W, and that of the centre's

    def at_stages(self, stages: np.ndarray | list[int]) -> "Multipliers":
        """The multipliers of the given stages. A stage past the last repeats the last."""
        chosen = np.minimum(stages, len(self.penalty) - 1)
        return Multipliers._make([*(part[chosen] for part in self[:-2]), *self[-2:]])


@dataclass(frozen=True)
class Relaxation:
    """`groups` of interchangeable components, and the sub-steps after which failures are counted.

    The last of `steps` is the inspection, and the others stand for downtime. With `ahead` = 0
    there is no shared plan: each component chooses for itself whether this period is busy.
    """

    scenario: Scenario
    groups: tuple[Component, ...]
    pm_costs: np.ndarray  # (group, working or failed)
    steps: np.ndarray
    cuts: Cuts
    past: int = 0
    ahead: int = 0

    @classmethod
    def of(
        cls, scenario: Scenario, *, pooled: bool, curved: bool, checkpoints: int
    ) -> "Relaxation":
        """A relaxation with a group for each kind if `pooled`, or else for each component.

        Downtime gets a share of the `checkpoints` that is its share of a failure's cost.
        """
        n, spares = scenario.n, scenario.spares
        labels = scenario.kinds if pooled else range(n)
        _, examples, counts = np.unique(labels, return_index=True, return_counts=True)
        groups = tuple(
            dataclasses.replace(scenario.expanded[example], count=int(count))
            for example, count in zip(examples, counts, strict=True)
        )
        curved = curved and n > 1 and n * (spares + 1) <= MAX_CURVED_SIZE
        # With few spares, many small probabilities of failure weigh more against one large one.
        cuts = Cuts(n, spares, max(_SERIES_CURVATURE / (spares + 1), 1.0) if curved else 0.0)

        downtime = float(scenario.downtime_cost(0))
        count = 1 + np.ceil(checkpoints * downtime / (downtime + scenario.costs.corrective))
        steps = np.unique(np.ceil(len(scenario.substep_lengths) * np.arange(1, count + 1) / count))
        pm_costs = component_pm_costs(scenario).T[examples]
        return cls(scenario, groups, pm_costs, steps.astype(int), cuts)

    @property
    def sizes(self) -> np.ndarray:
        """The number of components in each group."""
        return np.array([group.count for group in self.groups], dtype=float)

    @property
    def times(self) -> np.ndarray:
        """The time of each checkpoint."""
        return np.cumsum(self.scenario.substep_lengths)[self.steps - 1]

    @property
    def wear(self) -> np.ndarray:
        """The share of its life that each group uses in a period."""
        return np.minimum([self.scenario.interval / group.life for group in self.groups], 1)

    @property
    def life(self) -> float:
        """The number of periods in which the components use up a life, on average."""
        return float(1 / np.average(self.wear, weights=self.sizes))

    @property
    def lossless_cells(self) -> float:
        """The cells past which a finer grid gains nothing: two for each whole shock."""
        if all(group.process.discrete for group in self.groups):
            return 2 ** np.ceil(np.log2(2 * max(group.threshold for group in self.groups)))
        return np.inf

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of histories, of this period's symbols, and of plans for the periods after."""
        return 2**self.past, 2, 2 ** max(self.ahead - 1, 0)

    @property
    def busy(self) -> np.ndarray:
        """For each window, whether this period is busy."""
        return np.indices(self.shape)[1].ravel() == BUSY

    @property
    def subsets(self) -> np.ndarray:
        """(subset, group): all groups, and all but one where those can stop the system."""
        groups = len(self.groups)
        if groups > MAX_SEPARATE_GROUPS:
            return np.ones((1, groups))
        subsets = np.vstack([np.ones(groups), 1 - np.eye(groups)])
        return subsets[subsets @ self.sizes > self.scenario.spares]

    @property
    def menu(self) -> NdBSpline:
        """From a place in [0, 1]² to cuts (subset, intercept or slopes)."""
        return menu(self.cuts, tuple((self.subsets @ self.sizes).astype(int).tolist()))

    def charges(self, multipliers: Multipliers) -> np.ndarray:
        """What a system owes if it is down at a checkpoint, (stage, checkpoint).

        That is the downtime until the next checkpoint, and at the inspection W's next step.
        """
        scenario, stages = self.scenario, len(multipliers.penalty)
        downtime = -np.diff(scenario.downtime_cost(self.times))
        following = multipliers.penalty[np.minimum(np.arange(stages) + 1, stages - 1)]
        step = scenario.discount * scenario.n * following
        return np.column_stack([np.tile(downtime, (stages, 1)), step])

    def weighted_cuts(self, multipliers: Multipliers) -> np.ndarray:
        """Each cut times its charge and weight, (stage, row, checkpoint, class, subset, 3)."""
        charges = self.charges(multipliers)[:, None, :, None, None]
        weights = charges * softmax(multipliers.mixture, axis=-1)
        return self.menu(multipliers.cuts) * weights[..., None]

    def costs(
        self, multipliers: Multipliers, stage: int, cuts: np.ndarray, probabilities: Probabilities
    ) -> np.ndarray:
        """What a component pays in one stage, (group, row, kept or repaired, level).

        `cuts` is that stage's `weighted_cuts`. Summed over the components, no row that an action
        allows exceeds the period's expected cost plus γ·E g(next F), less g(F).
        """
        scenario, n, busy = self.scenario, self.scenario.n, self.busy
        tables = probabilities.tables
        slopes = np.tensordot(self.subsets, cuts[..., 1:], axes=(0, 3))
        slopes = slopes.reshape(len(tables), len(cuts), -1)
        costs = slopes @ tables.reshape(len(tables), slopes.shape[-1], -1)
        costs = costs.reshape(len(tables), len(cuts), 2, -1)

        # The payments are those of step 3 in docs/methods/lower-bound.md.
        spares, crew = multipliers.spares[stage], np.where(busy, multipliers.crew[stage], 0)
        setup = np.where(busy, scenario.costs.setup, 0)
        working = setup - spares * scenario.spares - crew * scenario.max_picks
        corrective = scenario.costs.corrective - n * multipliers.penalty[stage]
        intercepts = (cuts[..., 0].sum(axis=-1) * probabilities.weights).sum(axis=(1, 2))
        shared = np.append(working, corrective) + intercepts
        transfers = multipliers.transfers[stage]
        costs += (transfers + (shared - self.sizes @ transfers) / n)[..., None, None]

        costs[:, :-1, :, -1] += spares[:, None]
        costs[:, :-1, REPAIRED, :-1] += (crew + self.pm_costs[:, :1])[..., None]
        costs[:, :-1, REPAIRED, -1] += crew + self.pm_costs[:, 1:]
        return costs
