"""What a run at the paper's sample size would find, from seed to seed.

The paper draws fresh paths for every start state and interval, so the errors of its costs are
independent, and normal to first order. A run is therefore the precise cost at each interval plus
a normal draw with the deviation that `literal.paper_noise` gives.
"""

import numpy as np

from cbm_gym.studies.records import Sweep

RUNS = 1000


def noisy_costs(result: Sweep, rng: np.random.Generator) -> np.ndarray:
    """The costs of `RUNS` runs, of shape (RUNS, intervals)."""
    noise = [deviation or 0.0 for deviation in result["noise"]]
    return rng.normal(result["costs"], noise, (RUNS, len(noise)))


def best_interval_shares(result: Sweep, seed: int) -> list[float]:
    """For each interval, the share of runs in which it comes out best."""
    winners = noisy_costs(result, np.random.default_rng(seed)).argmin(axis=1)
    return (np.bincount(winners, minlength=len(result["costs"])) / RUNS).tolist()


def usual_range(result: Sweep) -> tuple[float, float]:
    """The central range of best intervals that holds at least 95% of the runs."""
    low, high = np.searchsorted(np.cumsum(result["best_interval_shares"]), [0.025, 0.975])
    return result["intervals"][low], result["intervals"][high]
