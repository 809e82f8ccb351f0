"""Write docs/reference/api.md from the docstrings of the public names."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from typing import Any, NamedTuple

import griffe
from docs_pages import rewrite

PACKAGES = ("cbm_gym", "cbm_gym.envs", "cbm_gym.baselines", "cbm_gym.agents")
# What these functions return is public too, although its class cannot be imported by name.
RETURN_RESULTS = ("evaluate", "fit", "reliability", "search_intervals")
# A class's public attributes are those in its docstring. Its public methods are these.
METHODS = {
    "Scenario": ("replace", "exact_sight", "to_dict", "from_dict"),
    "Solution": ("policy", "value", "action_costs", "regret", "cost_parts"),
    "Agent": ("predict", "save"),
    "Fit": ("save", "to_dict"),
}

_HEADINGS = {"parameters": "Parameters", "attributes": "Attributes", "raises": "Raises"}
_LINE_LENGTH = 80


class Entry(NamedTuple):
    """A public function, class or method. Users never call the class of a result or a warning."""

    name: str
    target: Any
    called: bool = True

    @property
    def parameters(self) -> list[inspect.Parameter]:
        if not self.called:
            return []
        function = self.target.__init__ if inspect.isclass(self.target) else self.target
        found = inspect.signature(function).parameters.values()
        return [parameter for parameter in found if parameter.name != "self"]

    @property
    def sections(self) -> list[griffe.DocstringSection]:
        docstring = griffe.Docstring(inspect.getdoc(self.target) or "")
        return docstring.parse("google", warnings=False, returns_multiple_items=False)


def entries(package: str) -> Iterator[Entry]:
    """Every public name of a package, each followed by its result's class and its methods."""
    module = import_module(package)
    for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
        target = getattr(module, name)
        is_warning = inspect.isclass(target) and issubclass(target, Warning)
        entry = Entry(name, target, called=not is_warning)
        yield entry
        if name in RETURN_RESULTS:
            entry = _result_of(entry.target)
            yield entry
        for method in METHODS.get(entry.name, ()):
            yield Entry(f"{entry.name}.{method}", getattr(entry.target, method))


def undocumented(entry: Entry) -> list[str]:
    """What the docstring leaves out: parameters by name, "Returns" or "Attributes"."""
    described = {
        name.strip(" *")
        for section in entry.sections
        if section.kind.value in ("parameters", "attributes")
        for item in section.value
        for name in item.name.split(",")
    }
    missing = [parameter.name for parameter in entry.parameters if parameter.name not in described]
    kinds = {section.kind.value for section in entry.sections}
    if not inspect.isclass(entry.target):
        returns = inspect.signature(entry.target).return_annotation not in (None, "None")
        if returns and "returns" not in kinds:
            missing.append("Returns")
    elif dataclasses.is_dataclass(entry.target) and not entry.called and "attributes" not in kinds:
        missing.append("Attributes")
    return missing


def api_text() -> str:
    """The generated part of the page."""
    blocks = []
    for package in PACKAGES:
        blocks.append(f"## `{package}`")
        for entry in entries(package):
            level = "####" if "." in entry.name else "###"
            blocks.append(f"{level} `{entry.name}`")
            if entry.called:
                blocks.append(f"```text\n{_signature(entry)}\n```")
            blocks += [_markdown(section) for section in entry.sections]
    return "\n\n".join(blocks)


def _result_of(function: Any) -> Entry:
    result = inspect.signature(function).return_annotation
    if isinstance(result, str):
        result = getattr(inspect.getmodule(function), result)
    return Entry(result.__name__, result, called=False)


def _signature(entry: Entry) -> str:
    bare = [parameter.replace(annotation=parameter.empty) for parameter in entry.parameters]
    one_line = f"{entry.name}{inspect.Signature(bare)}".replace("<factory>", "...")
    one_line = re.sub(r"<(\w+\.\w+): .*?>", r"\1", one_line)  # an enum's member, by its name
    if len(one_line) <= _LINE_LENGTH:
        return one_line
    arguments = one_line.removeprefix(f"{entry.name}(").removesuffix(")")
    lines = textwrap.fill(f"{arguments},", _LINE_LENGTH - 4, break_on_hyphens=False)
    return f"{entry.name}(\n{textwrap.indent(lines, '    ')}\n)"


def _markdown(section: griffe.DocstringSection) -> str:
    kind = section.kind.value
    if kind == "text":
        return str(section.value)
    if kind == "returns":
        return f"**Returns:** {_one_line(section.value[0].description)}"
    if kind == "admonition":
        # This is any other label that has indented text after it, such as "Observation:".
        label = section.value.annotation.replace("-", " ").capitalize()
        title = "" if (section.title or "").lower() == label.lower() else section.title
        return f"**{label}:** {title}\n{section.value.contents}".replace(" \n", "\n")
    lines = [f"**{_HEADINGS[kind]}**", ""]
    for item in section.value:
        name = item.annotation if kind == "raises" else item.name
        lines.append(f"- `{name}`: {_one_line(item.description)}")
    return "\n".join(lines)


def _one_line(text: str) -> str:
    return " ".join(text.split())


if __name__ == "__main__":
    rewrite("reference/api.md", {"names": api_text()})
    for own in (entry for package in PACKAGES for entry in entries(package)):
        if left_out := undocumented(own):
            print(f"The docstring of {own.name} leaves out: {', '.join(left_out)}")
