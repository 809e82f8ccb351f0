"""A task, and what became of it."""

import json
import traceback
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypedDict

from cbm_gym.support.files import fingerprint, json_text
from cbm_gym.support.version import VERSION


class Call(TypedDict):
    """A function as "module:name", its keyword arguments, and the version of cbm-gym."""

    function: str
    arguments: Mapping[str, object]
    version: str


class Request(NamedTuple):
    """A task on its way to a worker, which need not import the function until it runs it."""

    call: Call
    files: Mapping[str, bytes]
    isolated: bool


class Reply(TypedDict, total=False):
    """Either a result with its processor seconds, or an error with its traceback."""

    result: Any
    seconds: float
    error: str
    traceback: str


Replies = Generator[tuple[str, Reply], None, None]  # by fingerprint, as they finish


@dataclass(frozen=True)
class Task:
    """A call of a module-level function with JSON keyword arguments and a JSON result.

    The arguments must hold everything the result depends on, seeds and the digests of files
    included: they name the stored result.

    Attributes:
        files: Contents by relative path. They go to the worker and are never stored. The function
            gets the folder that holds them as one more argument, `files`.
        isolated: Whether it needs a process that runs nothing else, before or after.
    """

    function: Callable[..., Any]
    arguments: Mapping[str, object] = field(default_factory=dict)
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    isolated: bool = False

    @cached_property
    def call(self) -> Call:
        """The call, as it is stored beside its result."""
        module = getattr(self.function, "__module__", None)
        name = getattr(self.function, "__qualname__", repr(self.function))
        if module in (None, "__main__") or not name.isidentifier():
            raise ValueError(
                f"function is {name}, which a worker cannot import; it must be defined at the top "
                "level of a module, not in a script, a notebook or another function"
            )
        try:
            arguments = json.loads(json_text(dict(self.arguments)))
        except (TypeError, ValueError) as error:
            raise ValueError(f"the arguments of {name} must be plain JSON: {error}") from None
        return {"function": f"{module}:{name}", "arguments": arguments, "version": VERSION}

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the function, any argument and the version of cbm-gym."""
        return fingerprint(self.call)


@dataclass(frozen=True)
class Outcome:
    """A task's result, or the reason why it has none."""

    task: Task
    result: Any = None
    error: str | None = None  # one line
    traceback: str = ""
    seconds: float = 0.0  # processor time of the run that made the result
    stored: bool = False  # found in the store, so not run this time


def failure(error: BaseException) -> Reply:
    """The `error` and `traceback` of an exception. Its notes join the one line."""
    notes = "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
    message = " ".join(f"{type(error).__name__}: {error}{notes}".split())
    return {"error": message, "traceback": "".join(traceback.format_exception(error))}
