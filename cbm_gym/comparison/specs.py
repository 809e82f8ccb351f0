"""The ways to come by a policy. All but `Given` are plain data, and go to a worker as JSON."""

from collections.abc import Mapping
from typing import Any

import msgspec

from cbm_gym.model.context import Context

ZERO_SHOT_AGENT = "mlp_ppo"  # the one built-in agent that can be trained for every system


class _Spec(msgspec.Struct, tag=True, tag_field="kind", frozen=True, kw_only=True):
    """`context` is what a zero-shot policy is shown of each system, and None for any other."""

    seed: int | None = None
    context: Context | None = None


class Builtin(_Spec, frozen=True):
    """A rule, or a reference's policy."""

    name: str


class Trained(_Spec, frozen=True):
    """An agent to train. A zero-shot one has `steps` for its only setting."""

    agent: str
    settings: dict[str, Any]
    tensorboard: str | None = None


class Pretrained(_Spec, frozen=True):
    """An agent that ships with the package."""

    agent: str


class Saved(_Spec, frozen=True):
    """An agent that `train` saved. Its files are sent in a folder named by their digest."""

    digest: str


class Code(msgspec.Struct, frozen=True, kw_only=True):
    """Where a user's function or class is, and the digests of its files."""

    attribute: str
    arguments: str = ""  # as typed, since JSON would turn a tuple into a list
    file: str = ""  # either this or `module` is given
    module: str = ""
    root: str = "."
    digests: dict[str, str | None] = {}
    installed: str = ""  # the digest of an installed module, which is not sent


class UserCode(_Spec, frozen=True):
    """A user's function or class to call."""

    code: Code
    steps: int | None = None


class Given(_Spec, frozen=True):
    """A policy that was passed as an object. It may not be copyable, so it stays where it is."""

    policy: Any


Sendable = Builtin | Trained | Pretrained | Saved | UserCode
Spec = Sendable | Given


def to_json(spec: Spec) -> dict[str, object]:
    return msgspec.to_builtins(spec)


def from_json(plain: Mapping[str, object]) -> Sendable:
    return msgspec.convert(plain, Sendable)
