"""The policy of an agent saved in format 1, whose weights mean nothing without these features.

A network reads a summary of each kind of component. It gives a gate and, for each kind, four
weights that score a component from its level, its failure and its rank. Waiting is worth 0, and
maintaining is worth the gate plus the scores of the components maintained.
"""

from collections.abc import Mapping

import numpy as np

from cbm_gym.agents.policy import AgentPolicy, Networks, mlp_outputs
from cbm_gym.model.actions import first_of, system_failed, urgency
from cbm_gym.model.scenario import Scenario
from cbm_gym.networks.values import check_layers

_LISTED = 5  # Worst components of each kind that the summary lists one by one.
_BANDS = 12  # Equal bands of level in which the components of a kind are counted.
_FEW_KINDS = 8  # Past this many kinds, those whose components are all listed are not counted too.
_LOG_SHARPEST = 7.0


def migrated(arrays: Mapping[str, np.ndarray], name: str, index: int, depth: int) -> Networks:
    """One checkpoint's arrays as networks. Their names mark them as those of a `ScorePolicy`."""
    layers = [
        np.vstack([arrays[f"weights-{index}-{at}"], arrays[f"biases-{index}-{at}"]])
        for at in range(depth)
    ]
    head = "logits" if name == "ppo" else "advantages"
    return {"scales": [np.vstack([arrays["centre"], arrays["spread"]])], head: layers}


class ScorePolicy(AgentPolicy):
    """Takes the action that is worth the most."""

    def __init__(self, scenario: Scenario, networks: Networks) -> None:
        super().__init__(scenario, networks)
        self._kinds = np.array(scenario.kinds)
        self._members = [np.flatnonzero(self._kinds == kind) for kind in np.unique(self._kinds)]
        self._layers = networks["logits" if "logits" in networks else "advantages"]
        width = self._summary(np.zeros((1, scenario.n), np.float32)).shape[1]
        check_layers(self._layers, width, 1 + 4 * len(self._members))

    def decide(self, levels: np.ndarray, readings: np.ndarray) -> np.ndarray:
        running = ~system_failed(self.scenario, levels)[:, None]
        levels = np.where(running, levels, 0)
        order = np.argsort(-urgency(self.scenario, levels), axis=1, kind="stable")
        gate, scores = self._scores(levels, order)
        if self.scenario.action_set.counted:
            totals = scores.cumsum(axis=1)
            picks, worth = first_of(order, totals.argmax(axis=1) + 1), totals.max(axis=1)
        else:
            by_rank = scores > 0
            by_rank[np.arange(len(scores)), scores.argmax(axis=1)] = True
            picks = np.take_along_axis(by_rank, order.argsort(axis=1), axis=1)
            worth = np.where(by_rank, scores, 0).sum(axis=1)
        return picks & running & (gate + worth > 0)[:, None]

    def _scores(self, levels: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gate (B,), and the components' scores (B, N) by rank."""
        centre, spread = self.networks["scales"][0]
        signal = mlp_outputs({"relu": self._layers}, (self._summary(levels) - centre) / spread)
        weights = signal[:, 1:].reshape(-1, 4, len(self._members)).swapaxes(0, 1)
        by_rank = np.take_along_axis(weights, self._kinds[order][None], axis=2)
        constant, per_level, per_failure, per_rank = by_rank
        if "logits" in self.networks:
            per_level = np.exp(per_level.clip(max=_LOG_SHARPEST))
            constant = -constant * per_level
        else:
            constant = constant - per_level / 2
        ranked = np.take_along_axis(levels, order, axis=1)
        ranks = np.linspace(1, -1, self.scenario.n, dtype=np.float32)
        scores = constant + per_level * ranked + np.where(ranked >= 1, per_failure, 0)
        return signal[:, 0], scores + per_rank * ranks

    def _summary(self, levels: np.ndarray) -> np.ndarray:
        columns = []
        for members in self._members:
            own = levels[:, members]
            worst = np.sort(own, axis=1)[:, -_LISTED:]
            columns += [worst, worst >= 1]
            if len(members) > _LISTED or len(self._members) <= _FEW_KINDS:
                columns.append(_counts_above(own))
        return np.concatenate(columns, axis=1, dtype=np.float32)


def _counts_above(levels: np.ndarray) -> np.ndarray:
    """Count the components past each band, in part for those inside it; then the failed ones."""
    batch, slots = len(levels), _BANDS + 1
    position = levels * np.float32(_BANDS)
    # The cap keeps rounding from counting a working component as failed.
    band = np.where(levels < 1, np.minimum(position.astype(np.int32), _BANDS - 1), _BANDS)
    slot = (band + np.arange(0, batch * slots, slots)[:, None]).ravel()
    inside = np.bincount(slot, minlength=batch * slots).reshape(batch, slots)
    counts = np.bincount(slot, position.ravel(), batch * slots).reshape(batch, slots)
    counts -= inside * np.arange(slots)
    counts[:, :-1] += levels.shape[1] - inside.cumsum(axis=1)[:, :-1]
    counts[:, -1] = inside[:, -1]
    return counts
