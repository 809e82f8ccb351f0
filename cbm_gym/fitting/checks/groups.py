"""Whether units wear at different rates, and whether a condition such as the load explains it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from cbm_gym.fitting.checks.backtest import back_test
from cbm_gym.fitting.estimation.components import ComponentFit
from cbm_gym.fitting.estimation.rates import UnitRates
from cbm_gym.fitting.tables.conditions import Condition

MAX_GROUPS = 12
CLEAR = 0.01  # a p-value

_MATTERS = 1.1  # the fastest group's rate over the slowest's
_LARGE, _LEVEL_IF_LARGE = 1.25, 0.05
_UNITS_ALIKE = 0.25  # the p-value above which units' and steps' scatter are pooled


@dataclass(frozen=True)
class Group:
    """The units with one `value` in a `column`, and their median life when fitted apart.

    `doubt` says in a word or two why that life may be wrong.
    """

    column: str
    value: str
    units: int
    median_life: float | None
    observed_median_life: float | None
    doubt: str | None


def _difference(
    own: UnitRates, codes: np.ndarray, values: np.ndarray | None = None
) -> float | None:
    """A nested analysis of variance: units, with these `codes`, within groups.

    It gives the p-value if the groups differ. With a number for each unit in `values`, the
    rates are regressed on it instead.
    """
    group = np.unique(codes, return_inverse=True)[1]
    if values is None:
        fitted = (np.bincount(group, own.weights * own.rates) / np.bincount(group, own.weights))[
            group
        ]
        count = group.max()
    else:
        line = np.polynomial.Polynomial.fit(values, own.rates, 1, w=np.sqrt(own.weights))
        fitted, count = line(values), 1
    between = own.weights @ (fitted - own.mean) ** 2
    among, freedom = own.weights @ (own.rates - fitted) ** 2, len(codes) - count - 1
    if not count or not freedom + own.freedom or fitted.max() < _MATTERS * fitted.min():
        return None

    def p_value(squares: float, freedom: int) -> float:
        return fdtrc(count, freedom, between / count / (max(squares, 1e-12) / freedom))

    # Units are the replicates. Their steps count too if units differ no more than those imply.
    tests = [p_value(among, freedom)] if freedom else []
    if not freedom or (
        own.freedom
        and fdtrc(freedom, own.freedom, among / freedom / (own.within / own.freedom)) > _UNITS_ALIKE
    ):
        tests.append(p_value(among + own.within, freedom + own.freedom))
    # Pooling groups that differ much does more harm than a needless warning.
    level = _LEVEL_IF_LARGE if fitted.max() > _LARGE * fitted.min() else CLEAR
    return float(min(tests)) if min(tests) < level else None


def find_groups(
    component: ComponentFit,
    parts: int,
    condition: Condition,
    refit: Callable[[np.ndarray], ComponentFit],
) -> tuple[tuple[Group, ...], float] | None:
    """The groups and the p-value, if they wear differently. Too many are not listed.

    `component` pools `parts` components, and `refit` fits it to the units that a mask selects.
    """
    own = UnitRates.of(component.steps, component.steps.unit, component.covariance)
    codes = condition.codes[own.units // parts]
    present = np.unique(codes)
    if len(present) > MAX_GROUPS or (len(present) == len(codes) and len(codes) > 4):
        values = condition.values[codes]
        measured = np.isfinite(values).all() and np.ptp(values) > 0
        if not measured and len(present) == len(codes):
            return None  # another name for the unit
        p_value = _difference(own, codes, values if measured else None)
        return None if p_value is None else ((), p_value)
    if (p_value := _difference(own, codes)) is None:
        return None
    groups = []
    for code in sorted(present, key=lambda code: condition.values[code]):
        units = len(np.unique(own.units[codes == code] // parts))
        try:
            lives = _lives(refit(condition.codes == code))
        except ValueError:
            lives = (None, None, "too little wear or data")
        groups.append(Group(condition.heading, condition.names[code], units, *lives))
    return tuple(groups), p_value


def _lives(fit: ComponentFit) -> tuple[float | None, float | None, str | None]:
    failure = back_test(fit)[-1]
    doubt = "extrapolated" if fit.extrapolated else failure.disagreement and "back-test fails"
    return fit.median_life, failure.observed["median"], doubt
