"""Whether a condition, such as the load, splits the units into groups that wear differently."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from cbm_gym.fitting.checks.backtest import BACK_TEST_FAILS, back_test
from cbm_gym.fitting.estimation.components import ComponentFit
from cbm_gym.fitting.estimation.rates import UnitRates
from cbm_gym.fitting.remarks import figure
from cbm_gym.fitting.tables.conditions import Condition
from cbm_gym.model.fit_record import POOLS
from cbm_gym.support.checks import shown

_MAX_GROUPS, _MAX_GROUPS_OF_ONE = 12, 4
_CLEAR = 0.01  # a p-value
_MATTERS = 1.1  # the fastest group's rate over the slowest's
_LARGE, _LEVEL_IF_LARGE = 1.25, 0.05
_UNITS_ALIKE = 0.25  # the p-value above which units' and steps' scatter are pooled

Refit = Callable[[np.ndarray], ComponentFit]  # from a mask over the units' codes


@dataclass(frozen=True)
class Group:
    """The units with one `value` in a `column`, and their median life when fitted apart.

    `doubt` says in a word or two why that life may be wrong.
    """

    column: str
    value: str
    units: int
    median_life: float | None = None
    observed_median_life: float | None = None
    doubt: str | None = None


@dataclass(frozen=True)
class Split:
    """A `condition` that matters. Its `groups` are not listed if they are too many."""

    condition: Condition
    groups: Sequence[Group]
    p_value: float

    @property
    def clear(self) -> bool:
        return self.p_value < _CLEAR

    @property
    def where(self) -> str:
        """The flag that fits the group with the shortest life, on which a plan errs safely."""
        soonest = min(self.groups, key=lambda own: own.median_life or np.inf, default=None)
        value = soonest.value if soonest else self.condition.names[0]
        return f"--where {shlex.quote(f'{self.condition.heading}={value}')}"

    @property
    def warning(self) -> str:
        lives = ", ".join(
            f"{figure(own.median_life)} at {own.value}" + (f" [{own.doubt}]" if own.doubt else "")
            for own in self.groups
        )
        evidence = [f"median life {lives}"] if self.groups else []
        evidence += [] if self.clear else [f"p = {self.p_value:.1g}"]
        count = len(self.groups or self.condition.names)
        verb = "wear" if self.clear else "seem to wear"
        return (
            f"{shown(self.condition.heading)} splits the units into {count:,} groups that {verb} "
            f"differently{' (' + '; '.join(evidence) + ')' if evidence else ''}. {POOLS} "
            f"Fit one group, as with {self.where}."
        )


def find_split(component: ComponentFit, condition: Condition, refit: Refit) -> Split | None:
    """The groups of `condition`, each fitted apart, if they wear differently."""
    own = UnitRates.of(component.steps, component.steps.unit, component.covariance)
    codes = condition.codes[own.units]
    present, group, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    values = condition.values[codes]
    many = len(present) > (_MAX_GROUPS if sizes.max() > 1 else _MAX_GROUPS_OF_ONE)
    if many and np.isfinite(values).all():
        line = np.polynomial.Polynomial.fit(values, own.rates, 1, w=np.sqrt(own.weights))
        p_value = _p_value(own, line(values), 1)
    elif many and sizes.max() == 1:
        return None  # another name for the unit
    else:
        means = np.bincount(group, own.weights * own.rates) / np.bincount(group, own.weights)
        p_value = _p_value(own, means[group], len(present) - 1)
    if p_value is None:
        return None
    order = np.argsort(condition.values[present], kind="stable")
    groups = [_group(condition, present[at], int(sizes[at]), refit) for at in order if not many]
    return Split(condition, groups, p_value)


def _p_value(own: UnitRates, fitted: np.ndarray, terms: int) -> float | None:
    """A nested analysis of variance: the p-value of the `fitted` rates, if they differ.

    F = (Σ w·(fitted − mean)² / terms) / (Σ w·(rate − fitted)² / its degrees of freedom).
    """
    between = own.weights @ (fitted - own.mean) ** 2
    among, freedom = own.weights @ (own.rates - fitted) ** 2, len(fitted) - terms - 1
    if not terms or not freedom + own.freedom or fitted.max() < _MATTERS * fitted.min():
        return None
    # Units are the replicates. Their steps count too if units differ no more than those imply.
    errors = [(among, freedom)] if freedom else []
    f_ratio = among / freedom / own.within_variance if freedom else 0
    if not freedom or fdtrc(freedom, own.freedom, f_ratio) > _UNITS_ALIKE:
        errors.append((among + own.within, freedom + own.freedom))
    p_value = min(fdtrc(terms, df, between / terms / (max(ss, 1e-12) / df)) for ss, df in errors)
    # Pooling groups that differ much does more harm than a needless warning.
    level = _LEVEL_IF_LARGE if fitted.max() > _LARGE * fitted.min() else _CLEAR
    return float(p_value) if p_value < level else None


def _group(condition: Condition, code: int, units: int, refit: Refit) -> Group:
    known = (condition.heading, condition.names[code], units)
    try:
        fit = refit(condition.codes == code)
    except ValueError:
        return Group(*known, doubt="too little wear or data")
    failure = back_test(fit)[-1]
    doubt = "extrapolated" if fit.extrapolated else failure.disagreement and BACK_TEST_FAILS
    return Group(*known, fit.median_life, failure.observed["median"], doubt)
