"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of Shampoo's preconditioner."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch

_MOMENTUM, _MEMORY = 0.7, 0.99  # More momentum makes the values of a cycle of wear oscillate.
_STEPS_PER_BASIS = 20
_LARGEST_BASIS = 256  # A longer side of a matrix is not rotated.
_FLOOR, _TINY = 1e-4, 1e-30  # These keep rounding errors still in directions that no gradient has.


class Soap(torch.optim.Optimizer):
    """For small matrices on a CPU, where NumPy's calls cost less than torch's."""

    def __init__(self, parameters: Iterable[torch.Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})
        self._moments = {p: _Moments(*p.shape) for p in self.param_groups[0]["params"]}

    def step(self, closure: Any = None) -> Any:
        """Move each matrix that has a gradient."""
        for parameter, moments in self._moments.items():
            if parameter.grad is not None:
                direction = moments.direction(parameter.grad.numpy().astype(float))
                parameter.detach().numpy()[...] -= self.param_groups[0]["lr"] * direction


class _Moments:
    def __init__(self, *shape: int) -> None:
        self._steps = 0
        self._mean, self._square = np.zeros(shape), np.zeros(shape)
        sides = [side for side in (0, 1) if shape[side] <= _LARGEST_BASIS]
        self._products = {side: np.zeros((shape[side],) * 2) for side in sides}
        self._bases = {side: np.eye(shape[side]) for side in sides}

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        for side, product in self._products.items():
            product *= _MEMORY
            product += gradient.T @ gradient if side else gradient @ gradient.T
        if self._steps % _STEPS_PER_BASIS == 0:
            self._turn()
        self._steps += 1
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._square += (1 - _MEMORY) * (self._rotated(gradient) ** 2 - self._square)
        spread = np.sqrt(self._square / (1 - _MEMORY**self._steps))
        step = self._rotated(self._mean) / (spread + _FLOOR * spread.max() + _TINY)
        return self._rotated(step, back=True)

    def _turn(self) -> None:
        """Take up the new eigenvectors, and carry the second moments over to them."""
        for side, product in self._products.items():
            basis = np.linalg.eigh(np.nan_to_num(product))[1]
            overlap = (self._bases[side].T @ basis) ** 2
            self._square = self._square @ overlap if side else overlap.T @ self._square
            self._bases[side] = basis

    def _rotated(self, matrix: np.ndarray, *, back: bool = False) -> np.ndarray:
        for side, basis in self._bases.items():
            turn = basis.T if back else basis
            matrix = matrix @ turn if side else turn.T @ matrix
        return matrix
