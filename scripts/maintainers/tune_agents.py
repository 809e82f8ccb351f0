"""The search behind the settings of `mlp_ppo` and `mlp_dqn`. It resumes from `tuning-trials.json`.

The candidates race in turn against the best so far, and the lowest mean gap on the tuning systems
wins. Each was chosen in the light of those before it. No tuning system is in the test set, and no
reported run has this seed. Copy the winner into `agents/tuning.py`: a test compares the two.
The file of trials also holds a candidate that was abandoned half way, with `ent_coef` 0.05.
"""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import TypedDict

from cbm_gym import agents, evaluate
from cbm_gym.support.files import json_text, read_json, write_atomically

TRIALS = Path(__file__).with_name("tuning-trials.json")
KIND, FORMAT = "tuning-trials", 1
SYSTEMS = ("drawn-1012", "8oo10", "drawn-1009", "drawn-1004")
SEED, EPISODES = 1000, 256
HOPELESS = 1.25  # A candidate is given up once its mean on two or more systems is this much higher.

Changes = dict[str, object]

_SHARED_START: Changes = {"copies": 512, "hidden": [64, 32], "activation": "relu"}
START: dict[str, Changes] = {
    "mlp_ppo": _SHARED_START
    | {
        "max_discount": 0.95,
        "learning_rate": 0.008,
        "batch_size": 1024,
        "n_steps": 16,
        "most_listed": 0,
        "n_epochs": 2,
        "gae_lambda": 0.6,
        "clip_range": 0.2,
        "ent_coef": 0.02,
    },
    "mlp_dqn": _SHARED_START
    | {
        "max_discount": 0.92,
        "learning_rate": 0.005,
        "batch_size": 1024,
        "n_steps": 1,
        "reward_scale": 0.3,
        "buffer_size": 1_000_000,
        "gradient_steps": 1,
        "target_update_interval": 4096,
        "exploration_fraction": 0.2,
        "exploration_final_eps": 0.1,
    },
}
_MORE_UPDATES: Changes = {
    "copies": 256,
    "batch_size": 512,
    "target_update_interval": 6400,
    "reward_scale": 1.0,
}
_LISTED: Changes = {"most_listed": 16, "max_discount": 0.97, "ent_coef": 0.03}
# Each candidate's changes to the start.
CANDIDATES: dict[str, list[Changes]] = {
    "mlp_ppo": [
        {},
        {"activation": "tanh"},
        {"max_discount": 0.98, "learning_rate": 0.004},
        _LISTED | {"activation": "silu"},
        _LISTED | {"activation": "silu", "ent_coef": 0.01},
    ],
    "mlp_dqn": [
        {},
        _MORE_UPDATES,
        _MORE_UPDATES | {"activation": "silu"},
        _MORE_UPDATES | {"n_steps": 3},
        _MORE_UPDATES | {"activation": "silu", "reward_scale": 0.3},
        _MORE_UPDATES | {"activation": "silu", "reward_scale": 0.3, "max_discount": 0.96},
    ],
}


class Trial(TypedDict):
    agent: str
    system: str
    settings: Changes
    gap: float
    gap_error: float
    cpu_seconds: float


def search(agent: str, gap_of: Callable[[str, str, Changes], float]) -> Changes:
    """The best settings, given the gap of an agent on a system with some settings."""
    best, best_gaps = START[agent], [math.inf] * len(SYSTEMS)
    for changes in CANDIDATES[agent]:
        gaps: list[float] = []
        for system in SYSTEMS:
            gaps.append(gap_of(agent, system, START[agent] | changes))
            ratio = fmean(gaps) / fmean(best_gaps[: len(gaps)])
            if len(gaps) > 1 and ratio > HOPELESS:
                break
        print(agent, changes, *(f"{gap:.2%}" for gap in gaps), flush=True)
        if ratio < 1:
            best, best_gaps = START[agent] | changes, gaps
    return best


def measured_gap(agent: str, system: str, settings: Changes) -> float:
    """The gap of a stored trial, or else of a new one, which is stored at once."""
    for trial in _stored_trials():
        if (trial["agent"], trial["system"], trial["settings"]) == (agent, system, settings):
            return trial["gap"]
    trained = agents.train(system, agent, seed=SEED, settings=settings)
    score = evaluate(trained, system, SEED, episodes=EPISODES)
    assert score.gap is not None and score.gap_error is not None
    trial = Trial(
        agent=agent,
        system=system,
        settings=settings,
        gap=round(score.gap, 5),
        gap_error=round(score.gap_error, 5),
        cpu_seconds=trained.seconds,
    )
    lines = ",\n".join(json_text(each, indent=None) for each in [*_stored_trials(), trial])
    write_atomically(TRIALS, f'{{"kind": "{KIND}", "format": {FORMAT}, "trials": [\n{lines}\n]}}\n')
    return trial["gap"]


def _stored_trials() -> list[Trial]:
    return read_json(TRIALS, KIND, FORMAT)["trials"] if TRIALS.exists() else []


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agent", choices=START, help="only this one (default: both)")
    chosen = parser.parse_args().agent
    for name in [chosen] if chosen else START:
        print(name, "winner:", search(name, measured_gap))
