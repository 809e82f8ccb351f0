"""The entry point of `cbm-gym NAME` and of `python scripts/NAME.py`."""

import argparse
import contextlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from cbm_gym.support.files import json_text
from cbm_gym.support.version import VERSION

COMMANDS = {
    "compare": "solve, train and score; write the policy-gap report",
    "solve": "the optimal policy, the best interval, the action at given levels",
    "train": "train and save one agent",
    "reproduce": "every study and figure of the paper, or a study of your own",
    "fit": "turn inspection readings into a scenario file",
    "benchmark": "measure speed beside the peers",
}
BAD_INPUT = 2
INTERRUPTED = 130


class _StoreOnce(argparse.Action):
    """Warns of a second value, where argparse would drop the first in silence.

    The flags that were typed are noted in `args.given`, so that a command can tell them from
    their defaults. A flag that may be repeated asks for the action "append" or "extend".
    """

    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        if flag is not None:
            flag, first = self.option_strings[-1], getattr(args, self.dest)
            if flag in args.given and value != first:
                _show_warning(f"{flag} is given twice, so {value} is used and {first} is not")
            args.given = (*args.given, flag)
        setattr(args, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _StoreOnce)
        self.set_defaults(given=())

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None, command: str | None = None) -> int:
    """Run one command and return its exit status. A script names its own `command`."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = parse([command, *words] if command else words)
    try:
        # Whatever a user's own code prints must not end up in the JSON.
        with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            output = args.run(args)
    except (ValueError, OSError) as error:
        print(f"error: {_in_words(error)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("\ninterrupted", file=sys.stderr)
        return INTERRUPTED
    _print(json_text(output.document) if args.json else output.text)
    return output.status


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The arguments in a command line, less the program's name. Bad ones exit with status 2."""
    return _parser(words[:1]).parse_args(_with_negatives_joined(words))


def _with_negatives_joined(words: Sequence[str]) -> list[str]:
    """argparse takes "-0.4,-0.2" or "-5e-3" for a flag, unless "=" joins it to its own."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+ -\.?\d.*", f"{joined[-1]} {word}"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _parser(chosen: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="cbm-gym", description="The maintenance benchmark where the right answer is known."
    )
    parser.add_argument("--version", action="version", version=f"cbm-gym {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # An abbreviated flag would stop working once a later release added a similar one.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in chosen:
            module = import_module(f"cbm_gym.commands.{name}")
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON document")
            command.set_defaults(run=module.run)
    return parser


def _in_words(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"  # a legacy console cannot show every symbol
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough; so must the last flush
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
