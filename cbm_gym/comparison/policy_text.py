"""The text of `--policy`: an optional NAME=, what to run, and optional (keyword=arguments)."""

# Unlike pathlib, os.path raises nothing for a text that is too long to be a path.
# ruff: noqa: PTH111, PTH112, PTH113

import ast
import os
import re
from collections.abc import Collection
from typing import Any

from cbm_gym.support.checks import shown, spelling

# A built-in name, or anything up to a colon and a function's name, and then the parentheses.
_WITH_ARGUMENTS = re.compile(r"([\w -]+|.*?:[\w.]+) *\((.*)\) *", re.DOTALL)


def split_name(text: str, builtins: Collection[str]) -> tuple[str, str]:
    """The row's name, or nothing if none is given, and the rest.

    Names, paths and arguments may all hold "=". So the rest is the longest that names something.
    """
    signs = [index for index, character in enumerate(text) if character == "="]
    for sign in [-1, *signs]:
        name, rest = text[: max(sign, 0)].strip(), text[sign + 1 :]
        rest = rest.strip() if name else rest
        if _exists(split_arguments(rest)[0], builtins):
            return name, rest
    # Nothing fits, so take the likeliest reading, for the sake of the error's wording.
    name, _, rest = text.partition("=")
    return (name.strip(), rest.strip()) if signs and ":" not in name else ("", text)


def split_arguments(text: str) -> tuple[str, str]:
    """What to run, and the text between its parentheses."""
    found = None if os.path.isdir(text) else _WITH_ARGUMENTS.fullmatch(text)
    return (found[1].strip(), found[2]) if found else (text, "")


def keywords(arguments: str) -> dict[str, Any]:
    """The values in a text such as `sort=False, hidden=(64, 64)`. No code is run."""
    problem = (
        f"the arguments are {shown(arguments)}; each must be given once, as NAME=VALUE with a "
        "Python literal such as 3e-4, False, (64, 64) or 'text' in quotes"
    )
    try:
        call = ast.parse(f"call({arguments})", mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.args:
            raise ValueError(problem)
        values = {each.arg: ast.literal_eval(each.value) for each in call.keywords if each.arg}
    except (SyntaxError, TypeError, ValueError):
        raise ValueError(problem) from None
    if len(values) < len(call.keywords):
        raise ValueError(problem)
    return values


def _exists(text: str, builtins: Collection[str]) -> bool:
    if spelling(text) in builtins or os.path.isdir(text):
        return True
    target, _, attribute = text.rpartition(":")
    if target.endswith(".py"):
        return os.path.isfile(os.path.expanduser(target))
    return all(part.isidentifier() for part in [*target.split("."), *attribute.split(".")])
