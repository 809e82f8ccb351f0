"""The search behind the settings of `mlp_ppo` and `mlp_dqn`. It resumes from `tuning-trials.json`.

The candidates race in turn against the best so far, and the lowest mean gap on the tuning systems
wins. Each was chosen in the light of those before it. No tuning system is in the test set, and no
reported run has this seed. Copy the winner into `agents/tuning.py`: a test compares the two.
Where two searches share a system, the later one decides. The file of trials also holds a few
candidates that were abandoned half way.

A zero-shot candidate trains once. Its gap is the interquartile mean over the suite `validation`.
"""

import argparse
import math
from pathlib import Path
from statistics import fmean
from typing import NamedTuple, TypedDict, cast

from cbm_gym import agents, evaluate
from cbm_gym.agents import tuning
from cbm_gym.agents.sb3.zero_shot import checkpoints_of
from cbm_gym.comparison.seeds import interquartile_mean
from cbm_gym.comparison.suites import SUITES
from cbm_gym.model.context import CONTEXTS, Context
from cbm_gym.model.policy import Policy
from cbm_gym.support.files import json_text, read_json, write_atomically

TRIALS = Path(__file__).with_name("tuning-trials.json")
KIND, FORMAT = "tuning-trials", 1
SEED, EPISODES = 1000, 256
HOPELESS = 1.25  # A candidate is given up once its mean on two or more systems is this much higher.

Changes = dict[str, object]


class Search(NamedTuple):
    agent: str
    systems: tuple[str, ...]  # A context stands for all of `validation`, met zero-shot.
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
_ZERO_SHOT: Changes = {
    "steps": tuning.ZERO_SHOT_STEPS // 4,
    "copies": 1024,
    "copies_per_system": 4,
    "episode": 800,
    "frames": 1,
    "hidden": [128, 128],
    "activation": "silu",
    "gamma": 0.95,
    "learning_rate": 0.003,
    "batch_size": 1024,
    "n_steps": 16,
    "n_epochs": 2,
    "gae_lambda": 0.6,
    "clip_range": 0.2,
    "ent_coef": 0.005,
}
_CURIOUS: Changes = {"ent_coef": 0.02}
_SHORT_TRACES: Changes = {"gae_lambda": 0.3}
_MEMORYLESS: Changes = {"frames": 1}
_WHOLE_BUDGET: Changes = {"steps": tuning.ZERO_SHOT_STEPS}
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
    "zero-shot-full": Search(
        "mlp_ppo",
        ("full",),
        _ZERO_SHOT,
        [
            {},
            _CURIOUS,
            {"gamma": 0.9},
            _CURIOUS | {"learning_rate": 0.006},
            _CURIOUS | {"gamma": 0.98},
            _CURIOUS | _SHORT_TRACES,
            _CURIOUS | {"n_epochs": 4},
            _CURIOUS | {"learning_rate": 0.0015},
            _CURIOUS | {"copies_per_system": 2},
            _CURIOUS | _SHORT_TRACES | {"n_steps": 8},
            _CURIOUS | _SHORT_TRACES | {"n_steps": 4},
            _CURIOUS | {"gae_lambda": 0.0},
        ],
    ),
    "zero-shot-structure": Search(
        "mlp_ppo",
        ("structure",),
        _ZERO_SHOT | {"frames": 4},
        [
            {},
            _MEMORYLESS,
            {"frames": 8},
            _CURIOUS,
            _CURIOUS | {"episode": 200, "copies_per_system": 8},
            _CURIOUS | {"n_epochs": 4},
            {"learning_rate": 0.001},
            {"frames": 2, "learning_rate": 0.0015},
            _SHORT_TRACES,
            _SHORT_TRACES | {"learning_rate": 0.006},
            _SHORT_TRACES | {"n_steps": 8},
            _MEMORYLESS | _CURIOUS | _SHORT_TRACES,
            _MEMORYLESS | _CURIOUS,
            _MEMORYLESS | _SHORT_TRACES,
            _MEMORYLESS | {"gae_lambda": 0.8},
            _MEMORYLESS | {"gamma": 0.9},
            _MEMORYLESS | {"learning_rate": 0.006},
        ],
    ),
    # A short run favours what learns quickly, so each winner and its start get the whole budget.
    "zero-shot-full-final": Search(
        "mlp_ppo", ("full",), _ZERO_SHOT | _WHOLE_BUDGET, [{}, _CURIOUS | _SHORT_TRACES]
    ),
    "zero-shot-structure-final": Search(
        "mlp_ppo",
        ("structure",),
        _ZERO_SHOT | _WHOLE_BUDGET,
        [{"frames": 4}, _MEMORYLESS, _MEMORYLESS | _SHORT_TRACES, {"frames": 4} | _SHORT_TRACES],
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
    if system in CONTEXTS:
        gap, gap_error, seconds = _try_zero_shot(system, settings)
    else:
        trained = agents.train(system, agent, seed=SEED, settings=settings)
        (gap, gap_error), seconds = _score(trained, system), trained.seconds
    trial = Trial(
        agent=agent,
        system=system,
        settings=settings,
        gap=round(gap, 5),
        gap_error=round(gap_error, 5),
        cpu_seconds=seconds,
    )
    lines = ",\n".join(json_text(each, indent=None) for each in [*_stored_trials(), trial])
    write_atomically(TRIALS, f'{{"kind": "{KIND}", "format": {FORMAT}, "trials": [\n{lines}\n]}}\n')
    return trial["gap"]


def _try_zero_shot(context: Context, settings: Changes) -> tuple[float, float, float]:
    """The gap, its error from the episodes, and the seconds of training."""
    last = checkpoints_of(cast(tuning.ZeroShotSettings, settings), context, SEED)[-1]
    scores = [_score(last.policy, system, context) for system in SUITES["validation"]]
    typical = interquartile_mean([[gap] for gap, _ in scores], [[error] for _, error in scores])
    return typical.value, typical.high - typical.value, last.seconds


def _score(policy: Policy, system: str, context: Context | None = None) -> tuple[float, float]:
    score = evaluate(policy, system, SEED, episodes=EPISODES, context=context)
    assert score.gap is not None and score.gap_error is not None
    return score.gap, score.gap_error


def _stored_trials() -> list[Trial]:
    return read_json(TRIALS, KIND, FORMAT)["trials"] if TRIALS.exists() else []


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=SEARCHES, help="one search (default: all)")
    only = parser.parse_args().only
    for name in [only] if only else SEARCHES:
        print(name, "winner:", winner(SEARCHES[name]))
