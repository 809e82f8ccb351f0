"""The state that scoring changes while a policy acts, and then gives back."""

from __future__ import annotations

import contextlib
import random
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from torch.nn import Module


@contextlib.contextmanager
def evaluation_mode(modules: Sequence[Module]) -> Iterator[None]:
    """Switch off dropout and the like. A module in `modules` must come before its submodules."""
    # Frozen TorchScript has no mode.
    modes = [(module, module.training) for module in modules if hasattr(module, "training")]
    try:
        _set_modes([(module, False) for module, _ in modes])
        yield
    finally:
        _set_modes(modes)


def _set_modes(modes: Sequence[tuple[Module, bool]]) -> None:
    for module, training in modes:
        if module.training != training:
            # An exported program has its mode built in, and refuses.
            with contextlib.suppress(NotImplementedError):
                module.train(training)


@contextlib.contextmanager
def seeded_globally(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch, from which policies sample."""
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            gpus = torch.cuda.default_generators  # empty unless a GPU is in use
            for generator in (torch.default_generator, *gpus):
                restore.callback(generator.set_state, generator.get_state())
                generator.manual_seed(seed)
        yield
