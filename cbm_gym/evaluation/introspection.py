"""All that scoring learns by looking inside a user's objects, each with the reason why it must."""

from __future__ import annotations

import gc
import sys
import types
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    import torch

Owner = TypeVar("Owner")

_MOST_OBJECTS, _MOST_HELD = 50_000, 1024  # A replay buffer in a list must not hold up a score.
_LEAVES = (str, bytes, int, float, np.ndarray, np.generic, types.ModuleType, types.CodeType)
# The code of these refers to nothing of the user's, though their objects may hold some.
_LIBRARIES = sys.stdlib_module_names | {
    *("cbm_gym", "gymnasium", "numba", "numpy", "pandas", "scipy", "torch"),
    *("sb3_contrib", "stable_baselines3"),
}


def torch_modules(policy: object) -> list[torch.nn.Module]:
    """The torch modules within reach of `policy`, each before its submodules.

    A forward hook would need no search. But it misses a network that acts through a method of its
    own, such as `act` or `get_action`, and it would reach into every other thread's networks.
    """
    if (library := sys.modules.get("torch")) is None:
        return []
    found: list[Any] = [
        each for each in _reachable(policy) if issubclass(type(each), library.nn.Module)
    ]
    parts = {id(part): part for module in found for part in module.modules()}
    return sorted(parts.values(), key=lambda part: len(list(part.modules())), reverse=True)


def owner_of(network: object, kind: type[Owner]) -> Owner | None:
    """The live model of this kind whose `policy` holds `network`, if there is one.

    Only a model knows the wrappers of training, and its network has no pointer back to it.
    """
    for each in gc.get_objects():
        if issubclass(type(each), kind):
            policy = vars(each).get("policy")
            if policy is not None and network in policy.modules():
                return each
    return None


def functions_refer_to(holder: object, kinds: tuple[type, ...], *, stop: tuple[type, ...]) -> bool:
    """Whether a function that `holder` keeps can reach an object of one of these `kinds`.

    A deep copy shares the original's functions, so these would still read the original's objects.
    """
    held = _reachable([type(holder), *vars(holder).values()], kinds + stop)
    functions = [each for each in held if type(each) is types.FunctionType]
    return any(issubclass(type(each), kinds) for each in _reachable(functions, kinds + stop))


def _reachable(root: object, stop: tuple[type, ...] = ()) -> Iterator[object]:
    """The objects that `root` holds, nearest first. None of their own code is run."""
    seen, queue = {id(root): root}, deque([root])
    while queue:
        yield (holder := queue.popleft())
        if len(seen) > _MOST_OBJECTS or issubclass(type(holder), stop):
            continue
        for each in _held(holder)[:_MOST_HELD]:
            if id(each) not in seen and not issubclass(type(each), _LEAVES):
                seen[id(each)] = each
                queue.append(each)


def _held(holder: object) -> list[object]:
    if issubclass(type(holder), type) and not _is_users(holder.__module__):
        return []
    if type(holder) is not types.FunctionType:
        return gc.get_referents(holder)
    # A function holds all the globals of its module, and uses only those that it names.
    used: list[Any] = [holder.__closure__, holder.__defaults__, holder.__kwdefaults__, vars(holder)]
    if _is_users(holder.__globals__.get("__name__")):
        names = _names(holder.__code__)
        used += [holder.__globals__.get(name) for name in names]
        for module in [each for each in used if isinstance(each, types.ModuleType)]:
            if _is_users(module.__name__):
                used += [vars(module).get(name) for name in names]
    return [each for each in used if each is not None]


def _names(code: types.CodeType) -> list[str]:
    nested = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return [*code.co_names, *(name for each in nested for name in _names(each))]


def _is_users(module: object) -> bool:
    return str(module).partition(".")[0] not in _LIBRARIES
