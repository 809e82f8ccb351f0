"""The task that samples a two-component case: its paths, and the dependence that survives."""

import numpy as np
from scipy import stats

from cbm_gym.model.paths import sample_paths
from cbm_gym.model.scenario import Scenario
from cbm_gym.studies.records import Samples, ScenarioTable
from cbm_gym.support.confidence import t_95

BATCHES, BATCH_SIZE = 20, 2_500
SHOWN_POINTS, SHOWN_PATHS = 1000, 10


def sample(scenario: ScenarioTable, seed: int) -> Samples:
    """Growth over one sub-step and one interval, in the scenario's units, with Kendall's tau."""
    system = Scenario.from_dict(scenario)
    steps = [1, len(system.substep_lengths)]
    growth = sample_paths(system, BATCHES * BATCH_SIZE, seed, steps).growth * system.thresholds
    increments, levels = growth[:, 0], np.maximum(growth[:, 1], 0)
    taus = [stats.kendalltau(*batch.T).statistic for batch in np.split(levels, BATCHES)]
    paths = sample_paths(system, SHOWN_PATHS, seed).growth[..., 0] * system.thresholds[0]
    return {
        "substep_tau": system.copula.kendall_tau,  # a quantile function keeps the copula's ranks
        "inspection_tau": [np.mean(taus), t_95(BATCHES - 1) * stats.sem(taus)],
        "increments": increments[:SHOWN_POINTS].round(4).tolist(),
        "levels": levels[:SHOWN_POINTS].round(3).tolist(),
        "paths": paths.round(3).tolist(),
    }
