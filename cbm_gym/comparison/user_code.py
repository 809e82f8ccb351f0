"""A policy named as `file.py:name` or `module:name`: describe it here, and run it in a worker."""

import functools
import hashlib
import importlib
import importlib.util
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from cbm_gym.comparison.file_reads import digest, is_library
from cbm_gym.comparison.policy_text import keywords
from cbm_gym.comparison.specs import Code, UserCode
from cbm_gym.comparison.user_files import module_file, module_files, named_files
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.files import fingerprint

Factory = Callable[..., Any]

MOST_BYTES = 64_000_000
FOLDER = "code"  # among a task's files


def describe(spec: str, arguments: str = "", *, remote: bool) -> tuple[Code, dict[str, bytes]]:
    """What a worker needs to build the policy, and a copy of its files. No user code is run.

    The copy serves a `remote` worker, and a local one once the originals have been edited.
    """
    target, _, attribute = spec.rpartition(":")
    if not all(part.isidentifier() for part in attribute.split(".")):
        raise ValueError(f"policy is {spec!r}; a function's or class's name must follow the colon")
    keywords(arguments)  # refuses a slip before any work
    code = Code(attribute=attribute, arguments=arguments)
    if target.endswith(".py"):
        path = Path(target).expanduser().resolve()
        if not path.is_file():
            raise ValueError(f"policy is {spec!r}, but there is no file {target}")
        return _with_files(replace(code, file=path.name), path.parent, [path], remote)
    if not all(part.isidentifier() for part in target.split(".")):
        raise ValueError(f"policy is {spec!r}; a module or a .py file must come before the colon")
    code = replace(code, module=target)
    if module_file(Path.cwd(), target):
        return _with_files(code, Path.cwd(), module_files(Path.cwd(), target), remote)
    return replace(code, installed=_installed_digest(spec, target)), {}


def _with_files(
    code: Code, root: Path, sources: list[Path], remote: bool
) -> tuple[Code, dict[str, bytes]]:
    files = named_files(root, sources)
    size = sum(path.stat().st_size for path in files.values())
    digests: dict[str, str | None]
    if size <= MOST_BYTES:
        copy = {name: path.read_bytes() for name, path in files.items()}
        digests = {name: hashlib.sha256(content).hexdigest() for name, content in copy.items()}
    elif remote:
        raise ValueError(
            f"the policy's files ({', '.join(files)}) hold {size / 1e6:,.0f} MB; at most "
            f"{MOST_BYTES / 1e6:.0f} MB can go to a cluster. Name the large ones by an absolute "
            "path that the workers share, or pass the policy to cbm_gym.compare as an object"
        )
    else:
        copy, digests = {}, {name: digest(path) for name, path in files.items()}
    sent = {f"{FOLDER}/{name}": content for name, content in copy.items()}
    return replace(code, root=str(root), digests=digests), sent


def load(code: Code, files: str | None) -> Factory:
    """The user's function or class. This changes the process for good, so it must be isolated."""
    root = Path(code.root).absolute()
    if changed := [
        name
        for name, expected in code.digests.items()
        if expected != digest(root / name) and expected != digest(name)
    ]:
        if files is None or not Path(files, FOLDER).is_dir():
            raise ValueError(f"{changed[0]} has changed since the comparison began; run it again")
        root = Path(files, FOLDER)
        os.chdir(root)
    sys.path.insert(0, str(root))
    # Python would reuse bytecode after an edit made in the same second that kept the file's size.
    sys.dont_write_bytecode = True
    if code.file:
        os.environ["CBM_GYM_POLICY_FILE"] = str(root / code.file)
        sys.path.append(str(Path(__file__).with_name("importable")))
    module = importlib.import_module(code.module or "cbm_gym_user_policy")
    try:
        factory: Any = functools.reduce(getattr, code.attribute.split("."), module)
    except AttributeError:
        raise ValueError(f"{code.file or code.module} defines no {code.attribute!r}") from None
    if not callable(factory):
        raise ValueError(
            f"the name stands for a {type(factory).__name__}; it must be a function or class "
            "that takes the Scenario and returns a policy"
        )
    return factory


def with_arguments(factory: Factory, code: Code) -> Factory:
    """The function with its `--policy` arguments filled in. One that it lacks is refused."""
    given = keywords(code.arguments)
    if _parameters(factory):
        inspect.signature(factory).bind_partial(**given)
    return functools.partial(factory, **given)


def open_parameters(factory: Factory) -> list[str]:
    """The names of its parameters, less those that a `functools.partial` has filled."""
    filled = factory.keywords if isinstance(factory, functools.partial) else {}
    return [name for name in _parameters(factory) if name not in filled]


def default_steps(factory: Factory) -> int | None:
    """The budget that it has when it is given none, if it names one."""
    steps = _parameters(factory).get("steps")
    return steps.default if steps and isinstance(steps.default, int) else None


def call(factory: Factory, scenario: Scenario, spec: UserCode) -> Any:
    """Call it with what it asks for by name. A zero-shot function gets no scenario."""
    offered = {"seed": spec.seed, "steps": spec.steps, "context": spec.context}
    wanted, parameters = open_parameters(factory), _parameters(factory)
    named = {name: offered[name] for name in wanted if offered.get(name) is not None}
    positional: list[object] = [] if spec.context else [scenario]
    for name in list(named):
        if parameters[name].kind is inspect.Parameter.POSITIONAL_ONLY:
            positional.append(named.pop(name))
    if spec.context:
        try:
            inspect.signature(factory).bind(*positional, **named)
        except TypeError as error:
            raise ValueError(f"a zero-shot function is called as make(seed): {error}") from None
    elif wanted[:1] == ["seed"] and "seed" in named:
        raise ValueError(
            "the function is called as make(scenario, seed), but its first parameter is seed. If "
            "it trains one policy for every system, add --zero-shot"
        )
    return factory(*positional, **named)


def _parameters(factory: Factory) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(factory).parameters
    except ValueError:  # compiled, with no signature
        return {}


def note_origin(error: BaseException, module: str = "") -> None:
    """Add the last line of the user's that ran before `error`. An installed `module` is theirs."""
    package = module.partition(".")[0]
    cause: BaseException | None = error
    while cause is not None:
        lines = [
            (frame.f_code.co_filename, line)
            for frame, line in traceback.walk_tb(cause.__traceback__)
            if not is_library(frame.f_code.co_filename)
            or frame.f_globals.get("__name__", "?").partition(".")[0] == package
        ]
        if lines:
            path = Path(lines[-1][0])
            path = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
            error.add_note(f"{path}, line {lines[-1][1]}")
            return
        cause = cause.__cause__ or cause.__context__


def _installed_digest(spec: str, module: str) -> str:
    """An installed module is not sent, so workers need it too."""
    found = importlib.util.find_spec(module.partition(".")[0])
    if found is None:
        raise ValueError(
            f"policy is {spec!r}, but no module {module!r} is installed or in this folder"
        )
    folders = [Path(folder) for folder in found.submodule_search_locations or []]
    sources = sorted(path for folder in folders for path in folder.rglob("*.py"))
    if not folders and found.has_location and str(found.origin).endswith(".py"):
        sources = [Path(str(found.origin))]
    return fingerprint([digest(path) for path in sources])
