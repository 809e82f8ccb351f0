"""Fit a copula to the steps that all components took together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.stats import rankdata

from cbm_gym.fitting.dependence.densities import log_density
from cbm_gym.fitting.dependence.kendall import (
    MAX_MATRIX_COMPONENTS,
    correlation_for,
    mean_tau_error,
    pair_taus,
    pairs_of,
    taus_for,
)
from cbm_gym.fitting.estimation.components import ComponentFit
from cbm_gym.fitting.estimation.likelihood import probability_transform
from cbm_gym.fitting.estimation.noise import noisy_cdf
from cbm_gym.fitting.estimation.steps import Steps
from cbm_gym.fitting.remarks import Remarks
from cbm_gym.model.copulas import ARCHIMEDEAN, ELLIPTICAL, MAX_TAU, Copula
from cbm_gym.support.confidence import Z_95
from cbm_gym.support.formatting import counted, to_digits

MIN_JOINT_STEPS = 20
MAX_VINE_COMPONENTS = 20

_MAX_JOINT_STEPS = 5000
_MAX_AUTOMATIC_VINE = 8
_VINE_WORK = 20_000  # steps times pair copulas
_ALIKE_LENGTHS = 1.25**2  # the longest step over the shortest, for one spacing
_DEGREES_OF_FREEDOM = (2, 3, 4, 5, 6, 8, 10, 15, 20, 30)
_PAIR_DEGREES_OF_FREEDOM = (2, 50)  # the bounds in pyvinecopulib
_LIBRARY_NAMES = {"normal": "gaussian", "t": "student", "independence": "indep"}


@dataclass(frozen=True)
class CopulaFit:
    """A copula for steps of the data's spacing."""

    copula: Copula
    log_likelihood: float
    bic: float

    @property
    def label(self) -> str:
        return self.copula.family + (" (matrix)" if self.copula.correlation else "")


@dataclass(frozen=True)
class Dependence:
    """`candidates` are in order of BIC. `ranks` has a row for each step of about `spacing`."""

    candidates: tuple[CopulaFit, ...]
    spacing: float
    tau_error: float
    taus: np.ndarray = field(repr=False)
    ranks: np.ndarray = field(repr=False)

    @property
    def tau(self) -> float:
        """The data's Kendall's tau, averaged over pairs of components."""
        return float(self.taus.mean())

    def to_dict(self) -> dict[str, object]:
        return {
            "spacing": self.spacing,
            "steps": len(self.ranks),
            "tau": self.tau,
            "tau_error": self.tau_error,
            "candidates": [
                {"family": fit.label, "log_likelihood": fit.log_likelihood, "bic": fit.bic}
                for fit in self.candidates
            ],
        }


def fit_dependence(
    components: Sequence[ComponentFit],
    steps: Sequence[Steps],
    family: str | None,
    rng: np.random.Generator,
    remarks: Remarks,
) -> Dependence | None:
    """Fit `family`, or else all that apply. None where the data cannot show dependence."""
    rows, spacing = _joint_steps(steps, rng, remarks)
    if len(rows) < MIN_JOINT_STEPS:
        shortage = (
            f"the components share only {counted(len(rows), 'step')} of about equal length (same "
            f"unit, same two times), and a copula needs {MIN_JOINT_STEPS}"
        )
        if family:
            raise ValueError(f"copula is {family!r}, but {shortage}")
        remarks.warnings.append(f"Independence is assumed, not found: {shortage}.")
        return None
    uniform = np.column_stack(
        [
            noisy_cdf(component.chosen.process, component.chosen.noise, own, normal=True)[index]
            if component.noise
            else probability_transform(component.chosen, own.take(index), component.resolution, rng)
            for component, own, index in zip(components, steps, rows.T, strict=True)
        ]
    )
    ranks = rankdata(uniform, axis=0) / (len(uniform) + 1)
    taus = pair_taus(ranks)
    if np.abs(taus).max() > MAX_TAU:
        first, second = pairs_of(len(steps))[np.abs(taus).argmax()]
        remarks.warnings.append(
            f"Components {first + 1} and {second + 1} move almost as one: their tau is past the "
            f"model's limit of {MAX_TAU}. Are they two readings of the same component?"
        )
    fits = []
    for copula, parameters in _candidates(ranks, taus, family):
        log_likelihood = float(log_density(copula, ranks).sum())
        bic = parameters * np.log(len(ranks)) - 2 * log_likelihood
        fits.append(CopulaFit(copula, log_likelihood, float(bic)))
    if not fits:
        raise ValueError(
            f"copula is {family!r}, which holds only positive dependence, and the data's "
            f"Kendall's tau is {taus.mean():.2f}; use normal, t or vine"
        )
    fits.sort(key=lambda fit: fit.bic)
    _warn_of_limits(fits[0].copula, taus, remarks)
    if any(component.noise for component in components):
        remarks.warnings.append(
            "Gauge noise hides part of any dependence between the components, so the copula "
            "understates it."
        )
    return Dependence(tuple(fits), spacing, Z_95 * mean_tau_error(ranks), taus, ranks)


def _warn_of_limits(copula: Copula, taus: np.ndarray, remarks: Remarks) -> None:
    """Say where a parameter of the best copula is a bound, and no estimate."""
    if copula.tau is not None and abs(copula.tau) >= MAX_TAU >= np.abs(taus).max():
        remarks.warnings.append(f"The copula's tau is held at the model's limit of {MAX_TAU}.")
    limits = _DEGREES_OF_FREEDOM if copula.correlation else _PAIR_DEGREES_OF_FREEDOM
    if copula.df is not None and not limits[0] + 0.05 < copula.df < limits[-1] - 0.05:
        remarks.notes.append(
            f"The t copula's df is at a limit of the search ({limits[0]} to {limits[-1]})."
        )
    if copula.correlation:
        shift = np.abs(taus_for(np.array(copula.correlation)) - taus.clip(-MAX_TAU, MAX_TAU))
        if shift.max() > 0.01:
            remarks.notes.append(
                "No correlation matrix has all the pairs' taus, so the one written is off by up "
                f"to {shift.max():.2f}."
            )
    if copula.family == "vine":
        pairs = [pair for tree in copula.vinecop().pair_copulas for pair in tree]
        if any(map(_at_cap, pairs)):
            remarks.warnings.append(
                "A pair of the vine is held at pyvinecopulib's bound, so it understates the "
                "dependence. Try --copula normal or t."
            )


def _at_cap(pair: Any) -> bool:
    """Whether a pair copula's strength is the most that pyvinecopulib allows its family."""
    values, bounds = pair.parameters, pair.parameters_upper_bounds
    return bool(pair.npars and abs(values[0, 0]) > 0.999 * bounds[0, 0])


def _joint_steps(
    steps: Sequence[Steps], rng: np.random.Generator, remarks: Remarks
) -> tuple[np.ndarray, float]:
    """Indices (rows, N) of the steps that share a unit, a start, an end and a usual length."""
    unit, start, end = (
        np.concatenate([getattr(own, name) for own in steps]) for name in ("unit", "start", "end")
    )
    index = np.concatenate([np.arange(len(own)) for own in steps])
    # The sort is stable, so steps that coincide stay in the order of the components.
    order = np.lexsort((start, unit))
    first, last = order[: 1 - len(steps)], order[len(steps) - 1 :]
    together = np.flatnonzero((unit[first] == unit[last]) & (start[first] == start[last]))
    rows = order[together[:, None] + np.arange(len(steps))]
    rows = rows[np.ptp(end[rows], axis=1) == 0]
    if not len(rows):
        return rows, 0.0

    duration = (end - start)[rows[:, 0]]
    # The usual lengths are the window of alike ones that holds the most steps.
    lengths = np.sort(duration)
    reach = np.searchsorted(lengths, lengths * _ALIKE_LENGTHS) - np.arange(len(lengths))
    shortest = lengths[reach.argmax()]
    usual = (duration >= shortest) & (duration < shortest * _ALIKE_LENGTHS)
    spacing = to_digits(np.median(duration[usual]), 9)
    rows = rows[usual]
    most = max(map(len, steps))
    if MIN_JOINT_STEPS <= len(rows) < most:
        remarks.notes.append(
            f"The dependence is fitted to the {len(rows):,} of {most:,} steps that last about "
            f"{spacing:g} and in which every component was read, because it varies with a step's "
            "length. Each component's own wear is fitted to all of its steps."
        )
    if len(rows) > _MAX_JOINT_STEPS:
        remarks.notes.append(
            f"The copula is fitted to a random {_MAX_JOINT_STEPS:,} of {len(rows):,} steps."
        )
    return index[rng.permutation(rows)[:_MAX_JOINT_STEPS]], spacing


def _candidates(
    ranks: np.ndarray, taus: np.ndarray, wanted: str | None
) -> Iterator[tuple[Copula, float]]:
    """Each fitted copula, with its number of parameters."""
    n = ranks.shape[1]
    if wanted is None:
        yield Copula(), 0
    # One parameter serves every pair, so the pairs are pooled. The rows are in random order.
    pairs = np.array(pairs_of(n))
    pooled = ranks[: max(_MAX_JOINT_STEPS // len(pairs), 50), pairs].reshape(-1, 2)
    for family in (*ARCHIMEDEAN, *ELLIPTICAL):
        if wanted not in (None, family):
            continue
        extra = 1 if family == "t" else 0  # for the degrees of freedom
        if (family in ELLIPTICAL and n == 2) or taus.mean() > 0:
            yield _fit_pairs(family, pooled), 1 + extra
        if family in ELLIPTICAL and 2 < n <= MAX_MATRIX_COMPONENTS:
            matrix = correlation_for(taus, n)
            options = [
                Copula(family, correlation=matrix, df=df)
                for df in (_DEGREES_OF_FREEDOM if family == "t" else (None,))
            ]
            best = max(options, key=lambda copula: log_density(copula, ranks).sum())
            yield best, len(taus) + extra
    if wanted == "vine" or (wanted is None and 2 < n <= _MAX_AUTOMATIC_VINE):
        yield _fit_vine(ranks)


def _fit_pairs(family: str, pairs: np.ndarray) -> Copula:
    library = _library()
    controls = library.FitControlsBicop(
        family_set=[_library_family(family)], allow_rotations=False, preselect_families=False
    )
    fitted = library.Bicop.from_data(pairs, controls=controls)
    lowest = -MAX_TAU if family in ELLIPTICAL else 0
    tau = fitted.tau
    if family in ARCHIMEDEAN and tau < MAX_TAU and _at_cap(fitted):
        # The library stops Frank at tau 0.89 and Clayton at 0.93, and the model goes further.
        tau = minimize_scalar(
            lambda tau: -log_density(Copula(family, tau=tau), pairs).sum(), bounds=(tau, MAX_TAU)
        ).x
    tau = round(float(np.clip(tau, lowest, MAX_TAU)), 4)
    df = round(float(fitted.parameters[1, 0]), 2) if family == "t" else None
    return Copula(family, tau=tau, df=df)


def _fit_vine(ranks: np.ndarray) -> tuple[Copula, float]:
    n = ranks.shape[1]
    if n > MAX_VINE_COMPONENTS:
        raise ValueError(
            f"copula is 'vine' for {n} components; a vine is fitted to at most "
            f"{MAX_VINE_COMPONENTS}. Use normal or t"
        )
    library = _library()
    controls = library.FitControlsVinecop(
        family_set=[_library_family(name) for name in ("independence", *ARCHIMEDEAN, *ELLIPTICAL)],
        selection_criterion="bic",
        # Inverting tau is several times faster than the likelihood, and nearly as good.
        parametric_method="mle" if len(ranks) * n * (n - 1) / 2 <= _VINE_WORK else "itau",
    )
    vine = library.Vinecop.from_data(ranks, controls=controls)
    # Choosing each pair's family is fitting too. Without a charge for it, a vine would win
    # over the normal copula that it merely imitates.
    choices = sum(pair.npars > 0 for tree in vine.pair_copulas for pair in tree)
    return Copula("vine", vine=vine), vine.npars + choices / 2


def _library_family(family: str) -> Any:
    return getattr(_library().BicopFamily, _LIBRARY_NAMES.get(family, family))


def _library() -> Any:
    try:
        import pyvinecopulib
    except ImportError:
        raise ValueError(
            "fitting dependence needs pyvinecopulib, which is not installed; "
            "install it, or give --copula independence"
        ) from None
    return pyvinecopulib
