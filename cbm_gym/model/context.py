"""One observation and one action for every small system: the spaces of `CBM-drawn-v0`.

An observation is six levels and then the context, a unit-free description of the system. Saved
agents depend on the tables below, so a change to them needs a new version of the environment.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.actions import actions_for, checked_subsets
from cbm_gym.model.costs import component_pm_costs
from cbm_gym.model.scenario import Component, Scenario
from cbm_gym.support.checks import choice, shown

Context = Literal["full", "structure"]
SLOTS = 6  # the most components in a drawn system
SUPPORTED = ("crew", "costs")

_ACTION_SETS = ("worst", "subset", "remaining_life")
_COPULAS = ("independence", "clayton", "frank", "normal", "gumbel", "t")
_PROCESSES = ("gamma", "inverse_gaussian", "wiener")
# Beyond this multiple of its typical value, a float32 keeps under three digits of a quantity.
_MOST_TIMES_TYPICAL = 1e4


class Quantity(NamedTuple):
    """`width` entries of the context, which `of` takes from a scenario.

    A quantity x without an upper limit is shown as x / (x + typical). That is the logistic function
    of log(x / typical), so it spreads a wide range over [0, 1], and it takes x = 0 too.
    """

    width: int
    of: Callable[[Scenario], ArrayLike]
    typical: float | None = None


def cost_scale(scenario: Scenario) -> float:
    """The cost of PM on every component at once. This unit of cost tells nothing of the wear."""
    return scenario.costs.setup + float(component_pm_costs(scenario)[0].sum())


def _one_hot(options: Sequence[str], name_in: Callable[[Scenario], str]) -> Quantity:
    return Quantity(len(options), lambda s: [name_in(s) == option for option in options])


def _each(of: Callable[[Scenario, Component], float], typical: float | None = None) -> Quantity:
    return Quantity(SLOTS, lambda s: [of(s, component) for component in s.expanded], typical)


def _process_is(family: str) -> Quantity:
    return _each(lambda _, c: c.process.family == family)


def _if_imperfect(of: Callable[[float, float], float], typical: float | None = None) -> Quantity:
    """A function of the repair's a and b, or 0 where these have no effect."""
    return _each(lambda _, c: of(c.repair.a, c.repair.b) if c.repair.perfect < 1 else 0, typical)


_STRUCTURE = {
    "components": Quantity(1, lambda s: s.n / SLOTS),
    "spares": Quantity(1, lambda s: s.spares, typical=1),
    "crew": Quantity(1, lambda s: s.max_picks / s.n),
    "actions": _one_hot(_ACTION_SETS, lambda s: s.actions),
    "setup": Quantity(1, lambda s: s.costs.setup / cost_scale(s)),
    "corrective": Quantity(1, lambda s: s.costs.corrective / cost_scale(s), typical=8),
    "downtime": Quantity(1, lambda s: s.costs.downtime * s.interval / cost_scale(s), typical=1),
    "inspection": Quantity(1, lambda s: s.costs.inspection / cost_scale(s), typical=0.005),
    "discount_rate": Quantity(1, lambda s: s.discount_rate * s.interval, typical=0.015),
    "substep": Quantity(1, lambda s: min(s.substep / s.interval, 1)),
    "present": _each(lambda s, c: 1),
    "preventive": Quantity(SLOTS, lambda s: component_pm_costs(s)[0] / cost_scale(s)),
    "failed": Quantity(
        SLOTS, lambda s: np.ptp(component_pm_costs(s), axis=0) / cost_scale(s), typical=0.2
    ),
}
_WEAR_AND_REPAIR = {
    "copula": _one_hot(
        _COPULAS, lambda s: "independence" if s.copula.independent else s.copula.family
    ),
    "tau": Quantity(1, lambda s: s.copula.kendall_tau),
    "inverse_df": Quantity(1, lambda s: 1 / s.copula.df if s.copula.df else 0),
    "growth": _each(lambda s, c: c.process.mean_rate * s.interval / c.threshold, typical=0.1),
    "deviation": _each(
        lambda s, c: (c.process.variance_rate * s.interval) ** 0.5 / c.threshold, typical=0.1
    ),
    **{family: _process_is(family) for family in _PROCESSES},
    "imperfect": _each(lambda _, c: 1 - c.repair.perfect),
    "kept": _if_imperfect(lambda a, b: b / (a + b)),
    "concentration": _if_imperfect(lambda a, b: a + b, typical=4),
}
CONTEXTS: dict[Context, dict[str, Quantity]] = {
    "full": _STRUCTURE | _WEAR_AND_REPAIR,
    "structure": _STRUCTURE,
}


def checked_context(context: object) -> Context:
    return cast(Context, choice("context", context, CONTEXTS))


def observation_size(context: Context) -> int:
    return SLOTS + sum(quantity.width for quantity in CONTEXTS[context].values())


def describe(scenario: Scenario, context: Context) -> np.ndarray:
    """The observation of the system when new, or a ValueError that says why it has none."""
    context = checked_context(context)
    scenario.check_supported(f"the {context} context", SUPPORTED)
    misfit = f"{scenario.name} does not fit the spaces of the {context} context"
    if reason := _misfit(scenario, context):
        raise ValueError(f"{misfit}: {reason}")
    entries = [np.zeros(SLOTS)]
    for name, (width, of, typical) in CONTEXTS[context].items():
        given = np.ravel(of(scenario))
        highest = _MOST_TIMES_TYPICAL * typical if typical else 1
        if given.min() < 0 or given.max() > highest:
            raise ValueError(
                f"{misfit}: its unit-free {name} is {shown(given.tolist())}, and must be from 0 "
                f"to {highest:g}"
            )
        values = np.zeros(width)
        values[: len(given)] = given
        entries.append(values / (values + typical) if typical else values)
    return np.concatenate(entries, dtype=np.float32)


def check_fits(scenario: Scenario, context: Context) -> None:
    """Raise a ValueError with the reason, unless the context can describe the scenario."""
    describe(scenario, context)


def _misfit(scenario: Scenario, context: Context) -> str | None:
    if scenario.n > SLOTS:
        return f"it has {scenario.n} components, and they hold at most {SLOTS}"
    if scenario.actions not in _ACTION_SETS:
        return f"they cannot describe its actions, {scenario.actions!r}"
    if cost_scale(scenario) == 0:
        return "they give costs in units of PM on every component, and its PM is free"
    if context == "full" and not scenario.copula.exchangeable:
        return "they hold one tau for all pairs of components, and no matrix or vine"
    return None


def read_context(observations: ArrayLike) -> dict[str, np.ndarray]:
    """Split observations of `CBM-drawn-v0` into named quantities, and undo their scaling.

    Args:
        observations: One observation or a batch, of either context.

    Returns:
        The `levels` and each quantity of the context, in the observation's order. Each array has
        the batch's shape and a last axis, of length 1 for a quantity of the whole system.
    """
    array = np.atleast_1d(np.asarray(observations, dtype=float))
    sizes = {observation_size(context): context for context in CONTEXTS}
    if array.shape[-1] not in sizes:
        raise ValueError(
            f"observations has shape {array.shape}; its last axis must have "
            f"{' or '.join(map(str, sizes))} entries. To score a policy that reads a context, pass "
            'it, as in evaluate(policy, scenario, context="full")'
        )
    quantities, start = {"levels": array[..., :SLOTS]}, SLOTS
    for name, (width, _, typical) in CONTEXTS[sizes[array.shape[-1]]].items():
        entries = array[..., start : start + width]
        quantities[name] = typical * entries / (1 - entries) if typical else entries
        start += width
    return quantities


def checked_picks(actions: object, batch: int | None) -> np.ndarray:
    """Valid actions as int8, of shape (batch, 6). None means one action."""
    return checked_subsets(actions, batch, SLOTS)


def system_actions(scenario: Scenario, picks: np.ndarray) -> np.ndarray:
    """The scenario's own actions for `checked_picks` (B, 6). Entries past N are ignored."""
    return actions_for(scenario, picks[:, : scenario.n])
