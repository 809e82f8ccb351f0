"""The dependence between the components' increments at one sub-step."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cbm_gym.model.records import set_field
from cbm_gym.support.checks import choice, number, shown

MAX_TAU = 0.95
ARCHIMEDEAN = ("clayton", "frank", "gumbel")
ELLIPTICAL = ("normal", "t")

# The fields that can set each family. Exactly one of them is given.
_SETTINGS = {
    "independence": (),
    **dict.fromkeys(ARCHIMEDEAN, ("tau", "theta")),
    **dict.fromkeys(ELLIPTICAL, ("tau", "theta", "correlation")),
    "vine": ("vine",),
}
FAMILIES = tuple(_SETTINGS)


@dataclass(frozen=True)
class Copula:
    """The dependence between the components' increments at each sub-step.

    Give exactly one of `tau`, `theta`, `correlation` and `vine`, or none for independence.

    Attributes:
        family: "independence", "clayton", "frank", "gumbel", "normal", "t" or "vine".
        tau: Kendall's tau of every pair.
        theta: The family's own parameter. For normal and t it is the correlation of every pair.
        df: The degrees of freedom, which the t copula needs.
        correlation: A full (N, N) matrix for normal or t.
        vine: A pyvinecopulib `Vinecop` or its JSON. It is kept as JSON text.
    """

    family: str = "independence"
    tau: float | None = None
    theta: float | None = None
    df: float | None = None
    correlation: Any = None
    vine: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        set_field(self, "family", choice("copula.family", self.family, FAMILIES))
        self._check_which_fields_are_given()
        if self.df is not None:
            set_field(self, "df", number("copula.df", self.df, at_least=1, at_most=1e6))
        lowest = -MAX_TAU if self.family in ELLIPTICAL else 0.0
        if self.tau is not None:
            set_field(self, "tau", number("copula.tau", self.tau, at_least=lowest, at_most=MAX_TAU))
        if self.theta is not None:
            # The slack admits the parameter of the highest tau, however it was rounded.
            low, high = (_parameter(self.family, tau * (1 + 1e-5)) for tau in (lowest, MAX_TAU))
            set_field(self, "theta", number("copula.theta", self.theta, at_least=low, at_most=high))
        if self.correlation is not None:
            set_field(self, "correlation", _checked_matrix(self.correlation))
        if self.vine is not None:
            set_field(self, "vine", _checked_vine(self.vine))

    @cached_property
    def parameter(self) -> float:
        """θ, or the correlation of every pair. Not for a matrix or a vine."""
        if self.theta is not None:
            return self.theta
        if self.correlation is not None or self.vine is not None:
            raise ValueError(f"this {self.family} copula has no single parameter")
        return _parameter(self.family, self.tau or 0.0)

    @property
    def kendall_tau(self) -> float:
        """Kendall's tau of every pair (Table 1). Not for a matrix or a vine."""
        return self.tau if self.tau is not None else _tau(self.family, self.parameter)

    @property
    def exchangeable(self) -> bool:
        """Whether one parameter describes every pair."""
        return self.correlation is None and self.vine is None

    @property
    def one_factor(self) -> bool:
        """Whether the components are independent given factors that they all share."""
        return self.exchangeable and self.parameter >= 0

    @property
    def independent(self) -> bool:
        """Whether this is independence, under whatever name. A t copula never is."""
        return self.exchangeable and self.family != "t" and abs(self.kendall_tau) < 1e-9

    def correlation_matrix(self, n: int) -> np.ndarray:
        """The (n, n) matrix of a normal or t copula."""
        if self.correlation is not None:
            return np.array(self.correlation)
        return np.where(np.eye(n, dtype=bool), 1.0, self.parameter)

    def vinecop(self) -> Any:
        """The vine as a pyvinecopulib object."""
        return _vine_from_json(self.vine)

    def check_size(self, n: int) -> None:
        """Refuse a copula that cannot join `n` components."""
        if self.exchangeable:
            if self.family in ELLIPTICAL and n > 1 and self.parameter <= -1 / (n - 1):
                raise ValueError(
                    f"copula.tau is {self.kendall_tau:g}; for {n} components it must be above "
                    f"{_tau(self.family, -1 / (n - 1)):.4g}"
                )
            return
        name = "correlation" if self.vine is None else "vine"
        size = len(self.correlation) if self.vine is None else self.vinecop().dim
        if size != n:
            raise ValueError(f"copula.{name} is for {size} components; the system has {n}")

    def _check_which_fields_are_given(self) -> None:
        settings = _SETTINGS[self.family]
        allowed = (*settings, "df") if self.family == "t" else settings
        for name in ("tau", "theta", "df", "correlation", "vine"):
            if getattr(self, name) is not None and name not in allowed:
                raise ValueError(
                    f"copula.{name} is {shown(getattr(self, name))}, but family {self.family!r} "
                    f"takes {', '.join(allowed) or 'no parameter'}"
                )
        given = [name for name in settings if getattr(self, name) is not None]
        if settings and len(given) != 1:
            raise ValueError(
                f"the {self.family} copula needs exactly one of {', '.join(settings)}; "
                f"it has {' and '.join(given) or 'none'}"
            )
        if self.family == "t" and self.df is None:
            raise ValueError("copula.df is missing; the t copula needs its degrees of freedom")


def _tau(family: str, theta: float) -> float:
    if family == "clayton":
        return theta / (theta + 2)
    if family == "gumbel":
        return 1 - 1 / theta
    if family == "frank":
        if theta < 1e-2:
            return theta / 9 - theta**3 / 900
        from scipy.special import spence

        # The Debye integral of Table 1, in closed form.
        rest = -math.expm1(-theta)
        integral = math.pi**2 / 6 + theta * math.log(rest) - float(spence(rest))
        return 1 + 4 * (integral / theta - 1) / theta
    return 2 / math.pi * math.asin(theta)


def _parameter(family: str, tau: float) -> float:
    if family == "clayton":
        return 2 * tau / (1 - tau)
    if family == "gumbel":
        return 1 / (1 - tau)
    if family == "frank" and tau > 0:
        from scipy.optimize import brentq

        return brentq(lambda theta: _tau("frank", theta) - tau, 0, 100, xtol=1e-14)
    return math.sin(math.pi * tau / 2)


def _checked_matrix(rows: Any) -> tuple[tuple[float, ...], ...]:
    problem = f"copula.correlation is {shown(rows)}; it must be"
    try:
        matrix = np.array(rows, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{problem} a square matrix of numbers") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise ValueError(f"{problem} a square matrix of finite numbers")
    if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise ValueError(f"{problem} symmetric, with ones on its diagonal")
    if np.linalg.eigvalsh(matrix).min() <= 1e-10:
        raise ValueError(f"{problem} positive definite")
    return tuple(map(tuple, matrix.tolist()))


def _checked_vine(vine: Any) -> str:
    if hasattr(vine, "to_json"):
        vine = vine.to_json()
    text = json.dumps(vine) if isinstance(vine, Mapping) else vine
    _vine_from_json(text)
    return json.dumps(json.loads(text), sort_keys=True, separators=(",", ":"))


def _vine_from_json(text: str) -> Any:
    try:
        from pyvinecopulib import Vinecop
    except ImportError:
        raise ValueError("a vine copula needs pyvinecopulib, which is not installed") from None
    try:
        return Vinecop.from_json(text)
    except (RuntimeError, TypeError, ValueError) as error:
        raise ValueError(
            f"copula.vine is {shown(text)}; it must be the JSON of a pyvinecopulib Vinecop "
            f"({str(error).splitlines()[0]})"
        ) from None
