"""The flags that say how to read a table of readings, shared by `fit` and `solve --fleet`."""

import argparse
import dataclasses
from pathlib import Path

from cbm_gym.fitting.tables.headings import CHOICES, Layout, folded
from cbm_gym.support.checks import shown

EXAMPLE = Path(__file__).parents[1] / "fitting" / "simulated-pumps.csv"

_CHOICES_EXPLAINED = {
    "columns_are": "what each of several columns of readings stands for",
    "decimal": "the decimal mark",
    "date_order": "whether the day or the month comes first in a date",
    "time_unit": "the unit in which dates are counted (default: days)",
}
_FIELDS = [field.name for field in dataclasses.fields(Layout)]


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the table (recognised unless given)").add_argument
    add(
        "--where",
        metavar="COLUMN=VALUE",
        action="append",
        help="read only the rows with this value; repeat it for other columns",
    )
    for role in ("unit", "time", "component"):
        add(f"--{role}-column", metavar="NAME", help=f"the column that holds the {role}")
    add(
        "--level-column",
        dest="level_columns",
        metavar="NAME",
        action="append",
        help="a column of readings; repeat it for a wide table",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="the code page of a text file, such as cp1251")
    for name, allowed in CHOICES.items():
        add(_flag(name), metavar="|".join(allowed), help=_CHOICES_EXPLAINED[name])


def table_path(name: str) -> Path:
    """The file with this name. Unless there is one, "example" means the simulated pumps."""
    return EXAMPLE if name == "example" and not Path(name).is_file() else Path(name)


def layout_of(args: argparse.Namespace) -> Layout:
    given = {name: getattr(args, name) for name in _FIELDS if name != "where"}
    return Layout(**given, where=_where(args.where or []))


def given_table_flags(args: argparse.Namespace) -> list[str]:
    return [_flag(name) for name in _FIELDS if getattr(args, name) is not None]


def _flag(field: str) -> str:
    return "--" + field.removesuffix("s").replace("_", "-")


def _where(texts: list[str]) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    where = {name.strip(): value.strip() for name, _, value in pairs}
    if not all(where) or not all(where.values()) or len(set(map(folded, where))) < len(texts):
        raise ValueError(
            f"--where is {shown(' '.join(texts))}; it must be COLUMN=VALUE, as in celsius=195, "
            "with one value for a column"
        )
    return where
