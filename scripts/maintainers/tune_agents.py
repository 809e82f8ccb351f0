"""The search behind the settings of `mlp_ppo` and `mlp_dqn`. It resumes from `tuning-trials.json`.

The candidates race in turn against the best so far, and the lowest mean gap on the tuning systems
wins. Each was chosen in the light of those before it. No tuning system is in the test set, and no
reported run has this seed. Copy the winner into `agents/tuning.py`: a test compares the two.
Where two searches share a system, the later one decides. The file of trials also holds a few
candidates that were abandoned half way.
"""

import argparse
import math
from pathlib import Path
from statistics import fmean
from typing import NamedTuple, TypedDict

from cbm_gym import agents, evaluate
from cbm_gym.support.files import json_text, read_json, write_atomically

TRIALS = Path(__file__).with_name("tuning-trials.json")
KIND, FORMAT = "tuning-trials", 1
SEED, EPISODES = 1000, 256
HOPELESS = 1.25  # A candidate is given up once its mean on two or more systems is this much higher.

Changes = dict[str, object]


class Search(NamedTuple):
    agent: str
    systems: tuple[str, ...]
    start: Changes
    candidates: list[Changes]  # each one's changes to the start


_SYSTEMS = ("drawn-1012", "8oo10", "drawn-1009", "drawn-1004")
_PPO: Changes = {
    "copies": 512,
    "hidden": [64, 32],
    "activation": "relu",
    "max_discount": 0.95,
    "learning_rate": 0.008,
    "batch_size": 1024,
    "n_steps": 16,
    "most_listed": 0,
    "n_epochs": 2,
    "gae_lambda": 0.6,
    "clip_range": 0.2,
    "ent_coef": 0.02,
}
_DQN: Changes = {
    "copies": 512,
    "hidden": [64, 32],
    "activation": "relu",
    "max_discount": 0.92,
    "learning_rate": 0.005,
    "batch_size": 1024,
    "n_steps": 1,
    "reward_scale": 0.3,
    "reward_centring": 0.0,
    "buffer_size": 1_000_000,
    "gradient_steps": 1,
    "target_update_interval": 4096,
    "exploration_fraction": 0.2,
    "exploration_final_eps": 0.1,
}
_LISTED: Changes = {"most_listed": 16, "max_discount": 0.97, "activation": "silu"}
_MORE_UPDATES: Changes = {"copies": 256, "batch_size": 512, "target_update_interval": 6400}
_CENTRED: Changes = _MORE_UPDATES | {"activation": "silu", "reward_centring": 1.0}
_GREEDIER: Changes = {"exploration_final_eps": 0.03}
SEARCHES = {
    "ppo": Search(
        "mlp_ppo",
        _SYSTEMS,
        _PPO,
        [
            {},
            {"activation": "tanh"},
            {"max_discount": 0.98, "learning_rate": 0.004},
            _LISTED | {"ent_coef": 0.03},
            _LISTED | {"ent_coef": 0.01},
        ],
    ),
    "dqn": Search(
        "mlp_dqn",
        _SYSTEMS,
        _DQN,
        [
            {},
            _MORE_UPDATES | {"reward_scale": 1.0},
            _MORE_UPDATES | {"reward_scale": 1.0, "activation": "silu"},
            _MORE_UPDATES | {"reward_scale": 1.0, "n_steps": 3},
            _MORE_UPDATES | {"activation": "silu"},
            _MORE_UPDATES | {"activation": "silu", "max_discount": 0.96},
            _CENTRED,
            _CENTRED | _GREEDIER,
        ],
    ),
    "ppo-large-subsets": Search(
        "mlp_ppo",
        ("mixed-40oo50",),
        _PPO | _LISTED,
        [{"copies": 256, "n_epochs": 4, "learning_rate": 0.004, "ent_coef": 0.003}],
    ),
    "dqn-counts": Search(
        "mlp_dqn",
        ("2oo3", "crew-8oo10", "8oo10", "drawn-1009"),
        _DQN | _CENTRED,
        [
            {},
            {"max_discount": 0.96},
            {"exploration_final_eps": 0.3},
            _GREEDIER | {"max_discount": 0.87},
            _GREEDIER,
        ],
    ),
    "dqn-many-counts": Search(
        "mlp_dqn",
        ("80oo100",),
        _DQN | _CENTRED,
        [
            {},
            _GREEDIER | {"max_discount": 0.87},
            _GREEDIER | {"max_discount": 0.8},
            _GREEDIER | {"max_discount": 0.87, "learning_rate": 0.012},
        ],
    ),
}


class Trial(TypedDict):
    agent: str
    system: str
    settings: Changes
    gap: float
    gap_error: float
    cpu_seconds: float


def winner(search: Search) -> Changes:
    """The best settings. Only the trials that are not on record are run."""
    best, best_gaps = search.start, [math.inf] * len(search.systems)
    for changes in search.candidates:
        gaps: list[float] = []
        for system in search.systems:
            gaps.append(_gap(search.agent, system, search.start | changes))
            ratio = fmean(gaps) / fmean(best_gaps[: len(gaps)])
            if len(gaps) > 1 and ratio > HOPELESS:
                break
        print(search.agent, changes, *(f"{gap:.2%}" for gap in gaps), flush=True)
        if ratio < 1:
            best, best_gaps = search.start | changes, gaps
    return best


def _gap(agent: str, system: str, settings: Changes) -> float:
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
    parser.add_argument("--only", choices=SEARCHES, help="one search (default: all)")
    only = parser.parse_args().only
    for name in [only] if only else SEARCHES:
        print(name, "winner:", winner(SEARCHES[name]))
