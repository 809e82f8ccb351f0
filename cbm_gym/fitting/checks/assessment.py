"""All the checks of one component's fit."""

import dataclasses
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbm_gym.fitting.checks.backtest import Passage, back_test
from cbm_gym.fitting.checks.diagnostics import contradictions
from cbm_gym.fitting.checks.groups import CLEAR, Group, find_groups
from cbm_gym.fitting.estimation.components import Assumptions, ComponentFit
from cbm_gym.fitting.remarks import Remarks, figure
from cbm_gym.fitting.tables.conditions import Condition
from cbm_gym.model.fit_record import POOLS
from cbm_gym.support.checks import shown

_CONDITIONS_LISTED = 2


@dataclass(frozen=True)
class Assessment:
    """The back-test, and the groups of units that wear differently.

    If there are any, even too many to list, `where` is the flag that fits one of them.
    """

    passages: tuple[Passage, ...]
    groups: tuple[Group, ...]
    where: str | None

    def to_dict(self) -> dict[str, Any]:
        return {
            "back_test": [passage.to_dict() for passage in self.passages],
            "groups": [dataclasses.asdict(group) for group in self.groups],
        }


def assess(
    component: ComponentFit,
    parts: int,
    conditions: Sequence[Condition],
    refit: Callable[[np.ndarray], ComponentFit],
    assumed: Assumptions,
    rng: np.random.Generator,
    remarks: Remarks,
) -> Assessment:
    """Check `component`, which pools `parts` components, and warn of what is wrong."""
    label, passages = shown(component.name), back_test(component)
    groups: list[Group] = []
    findings, alike, clear, where = [], [], False, None
    for condition in conditions:
        found = find_groups(component, parts, condition, refit)
        if found is None:
            alike.append(shown(condition.heading))
            continue
        groups += found[0]
        clear |= found[1] < CLEAR
        findings.append(_pooled(condition, *found))
        where = where or _where(condition, found[0])
        if len(findings) == _CONDITIONS_LISTED:
            break
    if alike:
        remarks.notes.append(
            f"{label}: the data show no clear difference in wear by {' or '.join(alike[:8])}, so "
            "those groups are pooled (--where fits one)."
        )
    # Whatever else is wrong with a mixture of groups follows from the mixing.
    if not clear:
        findings += contradictions(component, passages, assumed, rng)
    remarks.warnings += [f"{label}: {finding}" for finding in findings]
    return Assessment(passages, tuple(groups), where)


def _where(condition: Condition, groups: Sequence[Group]) -> str:
    """The example is the group with the shortest life, on which a plan errs on the safe side."""
    soonest = min(groups, key=lambda own: own.median_life or np.inf, default=None)
    value = soonest.value if soonest else condition.names[0]
    return f"--where {shlex.quote(f'{condition.heading}={value}')}"


def _pooled(condition: Condition, groups: Sequence[Group], p_value: float) -> str:
    lives = ", ".join(
        f"{figure(own.median_life)} at {own.value}" + (f" [{own.doubt}]" if own.doubt else "")
        for own in groups
    )
    evidence = [f"median life {lives}"] * bool(groups) + [f"p = {p_value:.1g}"] * (p_value >= CLEAR)
    return (
        f"{shown(condition.heading)} splits the units into {len(groups or condition.names):,} "
        f"groups that {'wear' if p_value < CLEAR else 'seem to wear'} differently"
        + (f" ({'; '.join(evidence)})" if evidence else "")
        + f". {POOLS} Fit one group, as with {_where(condition, groups)}."
    )
