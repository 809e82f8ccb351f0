"""The torch twins of the networks in `values`, for the after-states that training visits."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from cbm_gym.networks.afterstates import AfterStates
from cbm_gym.networks.values import OUTPUTS, ValueNetwork

_GAIN = 2  # Hard swish is nearly linear on smaller inputs.
_FIRST_LOGIT = -6.0  # An untrained network expects next to no failures.


class Perceptron(nn.Module):
    """Orthogonal at first, with outputs of 0. The first layer has `skips` further units."""

    def __init__(self, widths: Sequence[int], skips: int = 0) -> None:
        super().__init__()
        shapes = [[inputs + 1, outputs] for inputs, outputs in pairwise(widths)]
        shapes[0][1] += skips
        self.layers = [nn.Parameter(torch.zeros(shape)) for shape in shapes]
        self._registered = nn.ParameterList(self.layers)  # a plain list is quicker to walk
        for layer, outputs in zip(self.layers[:-1], widths[1:], strict=False):
            weights = torch.empty(len(layer) - 1, outputs)
            layer.data[:-1, :outputs] = nn.init.orthogonal_(weights, _GAIN)
        self._skips = skips

    def forward(self, signal: Tensor) -> Tensor:
        """Return the outputs."""
        first, *later = self.layers
        signal, skipped = torch.addmm(first[-1], signal, first[:-1]), None
        if self._skips:
            signal, skipped = signal.split([signal.shape[1] - self._skips, self._skips], 1)
        for layer in later:
            signal = torch.addmm(layer[-1], functional.hardswish(signal.contiguous()), layer[:-1])
        return signal if skipped is None else signal + skipped

    def arrays(self) -> list[np.ndarray]:
        """Return a copy of the layers."""
        return [layer.detach().numpy().copy() for layer in self.layers]


class Values(Perceptron):
    """The cost of a candidate, and of all that follows it."""

    def __init__(self, states: AfterStates, hidden: Sequence[int]) -> None:
        super().__init__([states.width, *(hidden or [1]), OUTPUTS], skips=OUTPUTS)
        self.states = states
        self.layers[-1].data[-1, 1] = _FIRST_LOGIT

    def cost(self, positions: np.ndarray, counts: np.ndarray) -> Tensor:
        """Return the cost (B,) of each row's candidate `counts`."""
        features, pm = map(torch.from_numpy, self.states.features(positions, counts))
        value, logit = self(features).unbind(1)
        cost: Tensor = pm + value + self.states.failure * logit.sigmoid()
        return cost

    def in_numpy(self) -> ValueNetwork:
        """Return the network as it is now, to cost all candidates at once."""
        return ValueNetwork(self.states, self.arrays())


def falling(first: float) -> Callable[[float], float]:
    """A learning rate that falls to 0 as a square, so that much of the data is averaged over."""
    return lambda remaining: first * max(remaining, 0) ** 2


def sampled(logits: Tensor) -> Tensor:
    """Draw from each row's softmax, by the Gumbel-max trick."""
    return (logits - (-torch.rand_like(logits).log()).log()).argmax(1)
