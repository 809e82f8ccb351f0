"""How a gauge's readings map to the model's levels, on which wear is steady."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.records import optional, set_field
from cbm_gym.support.checks import number

MAX_POWER = 20


@dataclass(frozen=True)
class Scale:
    """How a gauge reads: level = factor × (g(reading) − g(new)), g(x) = (x − origin)^power / power.

    This is the family of Box and Cox (1964). Below the origin g is mirrored, so it always rises.

    Attributes:
        new: The reading of a new component.
        factor: The level for each unit of g. It is negative where wear lowers the reading.
        power: The power of the reading. At 0, g is the logarithm.
        origin: The reading from which the power is taken.
    """

    new: float = 0.0
    factor: float = optional(1.0)
    power: float = optional(1.0)
    origin: float = optional(0.0)

    def __post_init__(self) -> None:
        for name in ("new", "factor", "origin"):
            set_field(self, name, number(f"scale.{name}", getattr(self, name)))
        power = number("scale.power", self.power, at_least=-MAX_POWER, at_most=MAX_POWER)
        set_field(self, "power", power)
        if self.factor == 0:
            raise ValueError("scale.factor is 0; it must be a finite number other than 0")
        if power <= 0 and self.new == self.origin:
            raise ValueError(
                f"scale.power is {power:g}; it must be above 0 where a new component reads "
                f"{self.new:g}, the origin"
            )

    @property
    def formula(self) -> str:
        """The level in terms of the reading."""
        if self.power == 1 and self.factor == -1:
            return f"{self.new:.10g} - reading"
        if self.power == 1:
            shifted = _less("reading", self.new)
            return shifted if self.factor == 1 else f"{self.factor:.6g} * ({shifted})"
        start, side = abs(self.new - self.origin), self._side
        base = _less("reading", self.origin)
        if side < 0:
            base = f"|{base}|"
        elif self.origin:
            base = f"({base})"
        if self.power == 0:
            return f"{side * self.factor:.6g} * log({base} / {start:.6g})"
        term = f"{base}^{self.power:g}"
        term = f"({term} - {start:.6g}^{self.power:g})" if start else term
        return f"{side * self.factor / self.power:.6g} * {term}"

    def levels(self, readings: ArrayLike) -> np.ndarray:
        """The level of each reading. It is NaN on the wrong side of the origin of a power <= 0."""
        return self.factor * (self._g(readings) - self._g(self.new))

    def readings(self, levels: ArrayLike) -> np.ndarray:
        """The inverse of `levels`. It is NaN or infinite for a level that no reading has."""
        g = np.asarray(levels, dtype=float) / self.factor + self._g(self.new)
        if self.power == 1:
            return g
        if self.power > 0:
            return self.origin + np.sign(g) * np.abs(self.power * g) ** (1 / self.power)
        g = self._side * g
        with np.errstate(all="ignore"):
            if self.power == 0:
                return self.origin + self._side * np.exp(g)
            return self.origin + self._side * np.maximum(self.power * g, 0) ** (1 / self.power)

    def slopes(self, readings: ArrayLike, width: float = 0) -> np.ndarray:
        """|d level / d reading|. Where that can be 0 or infinite, its mean over ± `width`."""
        values = np.asarray(readings, dtype=float)
        if self.power > 0 and self.power != 1 and width:
            rise = self._g(values + width) - self._g(values - width)
            return abs(self.factor) * rise / (2 * width)
        return abs(self.factor) * np.abs(values - self.origin) ** (self.power - 1)

    @property
    def _side(self) -> float:
        """The side of the origin on which the readings lie."""
        return float(np.sign(self.new - self.origin or self.factor))

    def _g(self, readings: ArrayLike) -> np.ndarray:
        """The Box-Cox function g of the class's formula."""
        values = np.asarray(readings, dtype=float)
        if self.power == 1:
            return values
        values = values - self.origin
        if self.power > 0:
            return np.sign(values) * np.abs(values) ** self.power / self.power
        size = np.where(self._side * values > 0, np.abs(values), np.nan)
        return self._side * (size**self.power / self.power if self.power else np.log(size))


def _less(name: str, value: float) -> str:
    return f"{name} {'-' if value > 0 else '+'} {abs(value):.10g}" if value else name
