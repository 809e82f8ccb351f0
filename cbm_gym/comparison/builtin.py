"""The policies that `compare` knows by name, other than the agents. All are informed."""

from collections.abc import Callable
from typing import Any, NamedTuple

from cbm_gym import baselines
from cbm_gym.baselines import Reference
from cbm_gym.baselines.exact.solving import solve_quietly
from cbm_gym.comparison.built import Built
from cbm_gym.model.context import check_fits
from cbm_gym.model.scenario import Scenario

PAPER_COMPONENTS = 3  # the paper's grid goes no further


class Baseline(NamedTuple):
    label: str
    build: Callable[[Scenario], Built]


def _paper(scenario: Scenario) -> Built:
    solution = solve_quietly(scenario, method="paper")
    if not solution.converged:
        raise ValueError("the solve on the paper's grid has not converged")
    built = Built(solution.policy)
    built.about = {
        "description": f"Algorithms 1 and 2 of the paper, on {solution.cells} cells per component",
        "paper_grid": {"cost": solution.cost, "error": solution.error, "cells": solution.cells},
    }
    return built


def _context_rule(_: Scenario) -> Built:
    description = "one fixed rule for every system, which reads the full context and learns nothing"
    return Built(baselines.context_rule, {"description": description}, context="full")


def _rule(make: Callable[..., Any], **options: Any) -> Callable[[Scenario], Built]:
    def build(scenario: Scenario) -> Built:
        policy = make(scenario, **options)
        return Built(policy, {"description": str(policy)})

    return build


BUILTINS = {
    "optimal": Baseline("Optimal", lambda scenario: Built(baselines.reference(scenario).policy)),
    "best_known": Baseline("Best known", _rule(baselines.best_known_policy)),
    "memoryless": Baseline("Memoryless", _rule(baselines.memoryless_policy)),
    "paper": Baseline("Paper's policy", _paper),
    "risk": Baseline("Risk rule", _rule(baselines.tune_risk)),
    "threshold": Baseline("Threshold rule", _rule(baselines.tune_threshold)),
    "threshold_per_kind": Baseline(
        "Threshold per kind", _rule(baselines.tune_threshold, per_kind=True)
    ),
    "context_rule": Baseline("Context rule", _context_rule),
    "failed_only": Baseline("Failed only", _rule(baselines.failed_only)),
    "never": Baseline("Never maintain", _rule(baselines.never)),
}


def build_builtin(name: str, scenario: Scenario, known: Reference) -> Built:
    if name == ("optimal" if known.exact else "best_known"):
        built = Built(known.policy, {"description": known.method})
    else:
        built = BUILTINS[name].build(scenario)
    built.about["track"] = "informed"
    return built


def default_names(scenario: Scenario, in_suite: bool, zero_shot: str | None) -> list[str]:
    """The built-in policies worth showing for a scenario. "optimal" stands for its reference."""
    unwanted = ["best_known"] if zero_shot == "full" else ["best_known", "context_rule"]
    if in_suite:  # a summary is of most use for policies that serve every scenario
        unwanted += ["paper", "threshold_per_kind", "failed_only"]
    elif scenario.n <= PAPER_COMPONENTS:
        unwanted += ["risk", "threshold_per_kind"]
    return [name for name in BUILTINS if name not in unwanted and not why_unfit(name, scenario)]


def why_unfit(name: str, scenario: Scenario) -> str:
    """Why a built-in policy cannot serve the scenario, or nothing if it can."""
    if name == "memoryless" and "noise" not in scenario.features:
        return "its gauges are exact, so memory is worth nothing"
    if name == "paper" and scenario.features:
        return "the paper's method has no crews, own costs, whole shocks or noisy gauges"
    if name == "paper" and scenario.n > PAPER_COMPONENTS:
        return f"the paper's grid holds at most {PAPER_COMPONENTS} components, not {scenario.n}"
    if name == "threshold_per_kind" and max(scenario.kinds) == 0:
        return "all components are of one kind, so it is the threshold rule"
    if name == "context_rule":
        try:
            check_fits(scenario, "full")
        except ValueError as refusal:
            return str(refusal)
    return ""
