"""The policies that `compare` knows by name, other than the agents."""

from collections.abc import Callable
from typing import Any

from cbm_gym import baselines
from cbm_gym.baselines import Reference
from cbm_gym.model.scenario import Scenario

Built = tuple[Any, dict[str, Any]]  # a policy, and what its record should say besides its score

PAPER_COMPONENTS = 3  # the paper's grid goes no further


def _paper(scenario: Scenario) -> Built:
    solution = baselines.solve(scenario, method="paper")
    if not solution.converged:
        raise ValueError("the solve on the paper's grid has not converged")
    grid = {"cost": solution.cost, "error": solution.error, "cells": solution.cells}
    description = f"Algorithms 1 and 2 of the paper, on {solution.cells} cells per component"
    return solution.policy, {"description": description, "paper_grid": grid}


def _rule(make: Callable[..., Any], **options: Any) -> Callable[[Scenario], Built]:
    return lambda scenario: (policy := make(scenario, **options), {"description": str(policy)})


# Each one's label and builder. The first is the reference's own policy.
BUILTINS: dict[str, tuple[str, Any]] = {
    "optimal": ("Optimal", None),
    "best_known": ("Best known", _rule(baselines.best_known_policy)),
    "memoryless": ("Memoryless", _rule(baselines.memoryless_policy)),
    "paper": ("Paper's policy", _paper),
    "risk": ("Risk rule", _rule(baselines.tune_risk)),
    "threshold": ("Threshold rule", _rule(baselines.tune_threshold)),
    "threshold_per_kind": ("Threshold per kind", _rule(baselines.tune_threshold, per_kind=True)),
    "failed_only": ("Failed only", _rule(baselines.failed_only)),
    "never": ("Never maintain", _rule(baselines.never)),
}


def build_builtin(name: str, scenario: Scenario, known: Reference) -> Built:
    if name == ("optimal" if known.exact else "best_known"):
        return known.policy, {"description": known.method}
    built: Built = BUILTINS[name][1](scenario)
    return built


def default_names(scenario: Scenario, in_suite: bool) -> list[str]:
    """The built-in policies worth showing for a scenario. "optimal" stands for its reference."""
    unwanted = ["best_known"]
    if in_suite:  # a summary is of most use for policies that serve every scenario
        unwanted += ["paper", "threshold_per_kind", "failed_only"]
    elif scenario.n <= PAPER_COMPONENTS:
        unwanted += ["risk", "threshold_per_kind"]
    return [name for name in BUILTINS if name not in unwanted and not why_unfit(name, scenario)]


def why_unfit(name: str, scenario: Scenario) -> str:
    """Why a built-in policy cannot serve the scenario, or nothing if it can."""
    if name == "memoryless" and not scenario.noisy:
        return "its gauges are exact, so memory is worth nothing"
    if name == "paper" and scenario.features:
        return "the paper's method has no crews, own costs or noisy gauges"
    if name == "paper" and scenario.n > PAPER_COMPONENTS:
        return f"the paper's grid holds at most {PAPER_COMPONENTS} components, not {scenario.n}"
    if name == "threshold_per_kind" and max(scenario.kinds) == 0:
        return "all components are of one kind, so it is the threshold rule"
    return ""
