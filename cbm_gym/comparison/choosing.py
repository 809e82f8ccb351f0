"""From the policies that the user asked for to each scenario's candidates."""

import hashlib
import os
import re
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from cbm_gym import agents
from cbm_gym.agents.algorithms import ALGORITHMS
from cbm_gym.agents.settings import AGENTS, TUNED, settings_for
from cbm_gym.comparison import user_code
from cbm_gym.comparison.builtin import BUILTINS, default_names
from cbm_gym.comparison.candidates import Candidate, Run, builtin_candidate
from cbm_gym.comparison.policy_text import keywords, split_arguments, split_name
from cbm_gym.comparison.published import NotPublishedError, stored_row, warn_of_missing
from cbm_gym.comparison.records import qualified
from cbm_gym.comparison.settings import Settings
from cbm_gym.comparison.specs import (
    ZERO_SHOT_AGENT,
    Builtin,
    Given,
    Pretrained,
    Saved,
    Trained,
    UserCode,
)
from cbm_gym.evaluation.policies import check_policy
from cbm_gym.model.context import Context, check_fits
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import shown, spelling, suggestion
from cbm_gym.support.files import fingerprint

_NAMES = (*BUILTINS, *ALGORITHMS)


def candidates_for(
    scenarios: Sequence[Scenario], policies: Any, settings: Settings
) -> list[list[Candidate]]:
    """Each scenario's candidates. A policy that was asked for and fits no scenario is refused."""
    if policies is None:
        columns = [_defaults(scenario, settings) for scenario in scenarios]
    else:
        rows = [_row(*each, scenarios, settings) for each in _named(policies).items()]
        columns = [list(column) for column in zip(*rows, strict=True)]
    if settings.published:
        add_published(scenarios, columns, [settings.zero_shot] if settings.zero_shot else [])
    _warn_of_idle_settings([each for column in columns for each in column], settings)
    return columns


def _defaults(scenario: Scenario, settings: Settings) -> list[Candidate]:
    names = default_names(scenario, bool(settings.suite), settings.zero_shot)
    names += [ZERO_SHOT_AGENT] if settings.zero_shot else TUNED
    return [_from_text(name, scenario, settings) for name in names]


def _named(policies: Any) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for item in policies if isinstance(policies, list | tuple) else [policies]:
        if isinstance(item, Mapping):
            pairs = [(str(name), value) for name, value in item.items()]
        elif isinstance(item, str | os.PathLike):
            name, text = split_name(os.fspath(item), _NAMES)
            text = spelling(text) if spelling(text) in _NAMES else text
            pairs = [(name or text, text)]
        else:
            name = getattr(item, "__name__", type(item).__name__)
            pairs = [(f"{name} {len(named) + 1}" if name in named else name, item)]
        for name, value in pairs:
            if named.setdefault(name, value) != value:
                raise ValueError(f"two policies are named {name!r}; give each its own name")
    if not named:
        raise ValueError("policies is empty; name at least one, or pass None for the default list")
    return named


def _row(
    name: str, value: Any, scenarios: Sequence[Scenario], settings: Settings
) -> list[Candidate]:
    row = [_candidate(name, value, scenario, settings) for scenario in scenarios]
    if all(candidate.unfit for candidate in row):
        mend = ". With --published, no agent is trained" if settings.published else ""
        raise ValueError(f"policy {name or value!r} cannot be scored: {row[0].unfit}{mend}")
    return row


def _candidate(name: str, value: Any, scenario: Scenario, settings: Settings) -> Candidate:
    if isinstance(value, Mapping):
        if scenario.name not in value:
            return Candidate(name, name, unfit=f"none was given for {scenario.name}")
        # What is given for one scenario is no zero-shot policy.
        value, settings = value[scenario.name], replace(settings, zero_shot=None)
    if isinstance(value, str | os.PathLike):
        candidate = _from_text(os.fspath(value), scenario, settings)
        return candidate if name == candidate.name else replace(candidate, name=name, label=name)
    policies = value if isinstance(value, list | tuple) else [value]
    return _from_objects(name, policies, settings.zero_shot)


def _from_objects(name: str, policies: Sequence[Any], context: Context | None) -> Candidate:
    """Each object is one seed's policy. Our own agents know their seeds and their label."""
    if not policies:
        return Candidate(name, name, unfit="its list of runs is empty")
    for policy in policies:
        check_policy(policy)
    label, source = name, ""
    seeds: Sequence[int | None] = range(len(policies)) if len(policies) > 1 else [None]
    if all(isinstance(policy, agents.Agent) for policy in policies):
        if len({agent.seed for agent in policies}) == len(policies):
            seeds = [agent.seed for agent in policies]
        source = _agents_source(policies[0])
        if name == policies[0].name:
            label = policies[0].label
    pairs = zip(policies, seeds, strict=True)
    runs = [Run(Given(policy, seed=seed, context=context)) for policy, seed in pairs]
    return Candidate(name, label, runs, source=source)


def _agents_source(agent: agents.Agent) -> str:
    """The agent's name, and the flags with which its training left the tuned settings."""
    flags = re.search(r" --(set|steps) .*", agent.command)
    return agent.name + (flags[0] if flags else "")


def _from_text(text: str, scenario: Scenario, settings: Settings) -> Candidate:
    source, arguments = split_arguments(text)
    name = spelling(source)
    if name in ALGORITHMS:
        changes = keywords(arguments)
        candidate = _agent(name, changes, scenario, settings)
        if not arguments:
            return replace(candidate, source=name)
        flags = "".join(f" --set {key}={changes[key]}" for key in sorted(changes))
        label = f"{candidate.label}, {arguments}"
        return replace(candidate, name=text, label=label, source=name + flags)
    if name in BUILTINS:
        if arguments:
            raise ValueError(f"policy is {shown(text)}, but {name} takes no arguments")
        return builtin_candidate(name, scenario)
    if text and Path(text).is_dir():
        return _saved(text, scenario)
    if ":" in source:
        code, files = user_code.describe(source, arguments, remote=settings.scheduler is not None)
        # Only a worker can tell whether it takes a seed. If not, the first run alone is kept.
        runs = [
            Run(UserCode(code, settings.steps, seed=seed, context=settings.zero_shot), files)
            for seed in settings.training_seeds
        ]
        function = re.split(r"[/\\]", source)[-1]  # without its folders
        # Data files do not count, since a function may write them, or read one for each scenario.
        scripts = {name: each for name, each in code.digests.items() if name.endswith(".py")}
        version = f"{function}, version {fingerprint([scripts, code.installed])[:8]}"
        return Candidate(text, function + text.removeprefix(source), runs, source=version)
    raise ValueError(
        f"policy is {shown(text)}; it must be one of {', '.join(_NAMES)}, a folder that train "
        "wrote, module:name or file.py:name" + suggestion(text, _NAMES)
    )


def _agent(
    name: str, changes: Mapping[str, Any], scenario: Scenario, settings: Settings
) -> Candidate:
    """An agent's published runs, the one that ships, or runs to train, as the settings ask."""
    label = ALGORITHMS[name].label
    context = settings.zero_shot if name == ZERO_SHOT_AGENT else None
    if changes or not (settings.published or settings.pretrained):
        return _to_train(name, changes, scenario, settings, context)
    stored = _published(name, context, scenario)
    # The model-free agents do not ship, so their published runs stand in for them.
    if stored.published and (settings.published or name not in AGENTS):
        return stored
    if not settings.pretrained:
        return stored
    if not context and (agent := agents.pretrained(scenario, name)):
        return Candidate(name, label, [Run(Pretrained(name, seed=agent.seed))])
    unfit = f"no pretrained {label} agent ships for this scenario; train one"
    return Candidate(name, label, unfit=unfit)


def _to_train(
    name: str,
    changes: Mapping[str, Any],
    scenario: Scenario,
    settings: Settings,
    context: Context | None,
) -> Candidate:
    label, logs = ALGORITHMS[name].label, None
    if settings.steps is not None and changes.get("steps", settings.steps) != settings.steps:
        raise ValueError(f"steps is given twice, for all and for {name}; give it once")
    if context:
        if changes:
            raise ValueError(f"the zero-shot {name} takes no arguments, and only steps can be set")
        tuned: dict[str, Any] = {} if settings.steps is None else {"steps": settings.steps}
    else:
        try:
            tuned = dict(settings_for(scenario, name, settings.steps, changes))
        except ValueError as refusal:
            return Candidate(name, label, unfit=str(refusal))
        if settings.tensorboard is not None:
            folder = re.sub(r"[^\w-]+", "_", scenario.name)
            logs = str(Path(settings.tensorboard).resolve() / folder)
    specs = [Trained(name, tuned, logs, seed=s, context=context) for s in settings.training_seeds]
    return Candidate(name, label, [Run(spec) for spec in specs])


def _published(name: str, context: Context | None, scenario: Scenario) -> Candidate:
    label = ALGORITHMS[name].label
    try:
        return Candidate(name, label, published=stored_row(scenario, name, context), source=name)
    except NotPublishedError as reason:
        return Candidate(name, label, unfit=str(reason))


def add_published(
    scenarios: Sequence[Scenario], columns: list[list[Candidate]], contexts: Sequence[Context]
) -> None:
    """Add to each scenario's column of candidates the published agents that it lacks.

    Given `contexts`, the zero-shot agent is added for each, and the first keeps its plain name.
    """
    warn_of_missing(scenarios)
    candidates = [each for column in columns for each in column]
    taken = {each.name for each in candidates if not each.unfit}
    present = {(row["name"], row["context"]) for each in candidates if (row := each.published)}
    wanted: list[tuple[str, Context | None]] = [(ZERO_SHOT_AGENT, each) for each in contexts]
    wanted += [(agent, None) for agent in TUNED]
    for agent, context in (each for each in wanted if each not in present):
        name, label = agent, ALGORITHMS[agent].label
        if agent == ZERO_SHOT_AGENT and contexts and context != contexts[0]:
            name = qualified(agent, context)
        if name in taken:
            name, label = f"{name} (published)", f"{label}, published"
        for scenario, column in zip(scenarios, columns, strict=True):
            if all(each.name != name for each in column):
                column.append(replace(_published(agent, context, scenario), name=name, label=label))


def _saved(text: str, scenario: Scenario) -> Candidate:
    agent = agents.load_agent(text)
    label = f"{agent.label}, {Path(text).resolve().name}"
    if agent.context:
        try:
            check_fits(scenario, agent.context)
        except ValueError as refusal:
            return Candidate(text, label, unfit=str(refusal))
    elif agent.scenario and agent.scenario.fingerprint != scenario.fingerprint:
        unfit = f"it was trained on another scenario, {agent.scenario.name!r}"
        return Candidate(text, label, unfit=unfit)
    with tempfile.TemporaryDirectory(prefix="cbm-gym-") as folder:
        agent.save(folder)
        files = {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}
    digest = hashlib.sha256(b"".join(files.values())).hexdigest()[:16]
    files = {f"{digest}/{name}": content for name, content in files.items()}
    runs = [Run(Saved(digest, seed=agent.seed), files)]
    return Candidate(text, label, runs, source=_agents_source(agent))


def _warn_of_idle_settings(candidates: Sequence[Candidate], settings: Settings) -> None:
    specs = [run.spec for each in candidates for run in each.runs]
    trains = any(isinstance(spec, Trained | UserCode) for spec in specs)
    logs = any(isinstance(spec, Trained) and spec.tensorboard for spec in specs)
    published = any(each.published for each in candidates)
    ships = any(isinstance(spec, Pretrained) for spec in specs)
    idle = []
    if settings.seeds > 1 and not trains:
        idle.append(f"seeds is {settings.seeds}, but no policy is trained or takes a seed")
    if settings.steps is not None and not trains:
        idle.append(f"steps is {settings.steps}, but no policy is trained")
    if settings.tensorboard is not None and not logs:
        idle.append("tensorboard is given, but no built-in agent is trained on one scenario")
    if settings.pretrained and not (ships or published):
        idle.append("pretrained is given, but no shipped agent is among the policies")
    any_zero_shot = any(spec.context or spec == Builtin("context_rule") for spec in specs)
    if settings.zero_shot and not (published or any_zero_shot):
        idle.append("zero_shot is given, but none of the policies is a zero-shot one")
    if all(isinstance(spec, Given) for spec in specs) and settings.scheduler is not None:
        idle.append("scheduler is given, but policy objects are scored in this process")
    for message in idle:
        warnings.warn(f"{message}, so it has no effect", stacklevel=4)
