"""Write docs/reference/commands.md from the commands' own parsers."""

import argparse
from importlib import import_module

from docs_pages import rewrite

from cbm_gym.commands.main import COMMANDS
from cbm_gym.support.formatting import markdown_table


def arguments(command: str) -> list[argparse.Action]:
    """A command's own arguments and flags, in the order of its `--help`."""
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"cbm_gym.commands.{command}").add_arguments(parser)
    # argparse has no public way to list what was added to a parser.
    return [action for action in parser._actions if action.help != argparse.SUPPRESS]


def commands_text() -> str:
    """The generated part of the page."""
    blocks = []
    for command, summary in COMMANDS.items():
        rows = [["Argument", "Meaning"]]
        for action in arguments(command):
            meaning = (action.help or "") % vars(action)
            rows.append([f"`{_cell(_usage(action))}`", _cell(meaning).replace("<", "&lt;")])
        sentence = f"{summary[0].upper()}{summary[1:]}."
        blocks += [f"## `cbm-gym {command}`", sentence, markdown_table(rows, (0, 1))]
    return "\n\n".join(blocks)


def _usage(action: argparse.Action) -> str:
    value = str(action.metavar or action.dest.upper())
    if action.choices and not action.metavar:
        value = "|".join(map(str, action.choices))
    forms: dict[object, str] = {
        0: "",
        "?": f"[{value}]",
        "*": f"[{value} ...]",
        "+": f"{value} ...",
    }
    return " ".join([*action.option_strings[-1:], forms.get(action.nargs, value)]).strip()


def _cell(text: str) -> str:
    return text.replace("|", "\\|")


if __name__ == "__main__":
    rewrite("reference/commands.md", {"commands": commands_text()})
