"""From the policies that the user asked for to each scenario's candidates and their runs."""

import hashlib
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cbm_gym import agents
from cbm_gym.agents.algorithms import ALGORITHMS
from cbm_gym.agents.settings import AGENTS, settings_for
from cbm_gym.comparison import user_code
from cbm_gym.comparison.builtin import BUILTINS, default_names, why_unfit
from cbm_gym.comparison.provenance import provenance, reference_and_files
from cbm_gym.evaluation.policies import check_policy
from cbm_gym.evaluation.scoring import default_episodes, estimator_for
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import shown, spelling, suggestion

# How to come by a policy, and with which "seed". Its "kind" is builtin, train, pretrained,
# saved, code or object; all but the last are JSON, and go to a worker.
PolicySpec = dict[str, Any]
Settings = Mapping[str, Any]  # the arguments of `compare`

_NAMES = (*BUILTINS, *ALGORITHMS)


@dataclass(eq=False)
class Run:
    """One policy with one seed. Running it fills in either `score` or `error`."""

    spec: PolicySpec
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)  # sent, and never stored
    score: dict[str, Any] | None = None
    error: str = ""
    traceback: str = ""
    stored: bool = False
    seconds: float = 0.0


@dataclass
class Candidate:
    """One row of a scenario's table: its runs, or why it has none."""

    name: str
    label: str
    runs: Sequence[Run] = ()
    unfit: str = ""


class Comparison:
    """A scenario's candidates, and the reference and the episodes on which they are scored."""

    def __init__(self, scenario: Scenario, candidates: list[Candidate], settings: Settings) -> None:
        self.scenario, self.seed = scenario, settings["seed"]
        self.reference, self.reference_files = reference_and_files(scenario)
        self.provenance = provenance(self.reference)
        estimator = estimator_for(self.reference)
        self.episodes = settings["episodes"] or default_episodes(scenario, estimator)
        if not self.reference.exact:  # nothing is called optimal: the best-known policy stands in
            best = _builtin("best_known", scenario)
            candidates = [best if _is_optimal(each) else each for each in candidates]
        self.candidates = list({each.name: each for each in candidates}.values())

    @property
    def runs(self) -> list[Run]:
        return [run for each in self.candidates for run in each.runs]


def candidates_for(
    scenarios: Sequence[Scenario], policies: Any, settings: Settings
) -> list[list[Candidate]]:
    """Each scenario's candidates. A policy that was asked for and fits no scenario is refused."""
    if policies is None:
        suite = bool(settings["suite"])
        return [
            [_from_text(name, each, settings) for name in [*default_names(each, suite), *AGENTS]]
            for each in scenarios
        ]
    rows = []
    for name, value in _named(policies).items():
        row = [_candidate(name, value, scenario, settings) for scenario in scenarios]
        if all(candidate.unfit for candidate in row):
            raise ValueError(f"policy {name or value!r} cannot be scored: {row[0].unfit}")
        rows.append(row)
    labels = [row[0].label for row in rows]
    return [
        [replace(c, label=c.name) if labels.count(c.label) > 1 else c for c in column]
        for column in zip(*rows, strict=True)
    ]


def _named(policies: Any) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for item in policies if isinstance(policies, list | tuple) else [policies]:
        if isinstance(item, Mapping):
            named |= {str(name): value for name, value in item.items()}
        elif isinstance(item, str | os.PathLike):
            spec = os.fspath(item)
            named[spelling(spec) if spelling(spec) in _NAMES else spec] = spec
        else:
            name = getattr(item, "__name__", type(item).__name__)
            named[f"{name} {len(named) + 1}" if name in named else name] = item
    if not named:
        raise ValueError("policies is empty; name at least one, or pass None for the default list")
    return named


def _candidate(name: str, value: Any, scenario: Scenario, settings: Settings) -> Candidate:
    if isinstance(value, Mapping):
        if scenario.name not in value:
            return Candidate(name, name, unfit=f"none was given for {scenario.name}")
        value = value[scenario.name]
    if isinstance(value, str | os.PathLike):
        candidate = _from_text(os.fspath(value), scenario, settings)
        return candidate if name == candidate.name else replace(candidate, name=name, label=name)
    policies = value if isinstance(value, list | tuple) else [value]
    for policy in policies:
        check_policy(policy)
    runs = [
        Run({"kind": "object", "policy": policy, "seed": index if len(policies) > 1 else None})
        for index, policy in enumerate(policies)
    ]
    return Candidate(name, name, runs, unfit="" if runs else "its list of runs is empty")


def _from_text(text: str, scenario: Scenario, settings: Settings) -> Candidate:
    name = spelling(text)
    if name in ALGORITHMS:
        return _agent(name, scenario, settings)
    if name in BUILTINS:
        return _builtin(name, scenario)
    if text and Path(text).is_dir():
        return _saved(text, scenario)
    if ":" in text:
        code, files = user_code.describe(text, remote=settings["scheduler"] is not None)
        # Only a worker can tell whether it takes a seed. If not, the first run alone is kept.
        runs = [Run({"kind": "code", "code": code, "seed": s}, files) for s in _seeds(settings)]
        return Candidate(text, re.split(r"[/\\]", text)[-1], runs)
    raise ValueError(
        f"policy is {shown(text)}; it must be one of {', '.join(_NAMES)}, a folder that train "
        "wrote, module:name or file.py:name" + suggestion(text, _NAMES)
    )


def _agent(name: str, scenario: Scenario, settings: Settings) -> Candidate:
    label, steps, logs = ALGORITHMS[name].label, settings["steps"], settings["tensorboard"]
    try:
        tuned = settings_for(scenario, name, steps)
    except ValueError as refusal:
        return Candidate(name, label, unfit=str(refusal))
    if settings["pretrained"]:
        if agent := agents.pretrained(scenario, name):
            run = Run({"kind": "pretrained", "agent": name, "seed": agent.seed})
            return Candidate(name, label, [run])
        unfit = f"no pretrained {label} agent ships for this scenario; train one"
        return Candidate(name, label, unfit=unfit)
    logs = logs and str(logs / re.sub(r"[^\w-]+", "_", scenario.name))
    spec = {"kind": "train", "agent": name, "steps": steps, "settings": tuned, "tensorboard": logs}
    return Candidate(name, label, [Run(spec | {"seed": seed}) for seed in _seeds(settings)])


def _builtin(name: str, scenario: Scenario) -> Candidate:
    unfit = why_unfit(name, scenario)
    runs = [] if unfit else [Run({"kind": "builtin", "name": name, "seed": None})]
    return Candidate(name, BUILTINS[name][0], runs, unfit)


def _saved(text: str, scenario: Scenario) -> Candidate:
    agent, label = agents.load_agent(text), Path(text).resolve().name
    if agent.scenario.fingerprint != scenario.fingerprint:
        unfit = f"it was trained on another scenario, {agent.scenario.name!r}"
        return Candidate(text, label, unfit=unfit)
    with tempfile.TemporaryDirectory(prefix="cbm-gym-") as folder:
        agent.save(folder)
        files = {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}
    digest = hashlib.sha256(b"".join(files.values())).hexdigest()[:16]
    files = {f"{digest}/{name}": content for name, content in files.items()}
    run = Run({"kind": "saved", "digest": digest, "seed": agent.seed}, files)
    return Candidate(text, label, [run])


def _is_optimal(candidate: Candidate) -> bool:
    return any(run.spec.get("name") == "optimal" for run in candidate.runs)


def _seeds(settings: Settings) -> range:
    return range(settings["seed"], settings["seed"] + settings["seeds"])
