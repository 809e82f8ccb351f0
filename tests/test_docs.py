"""The docs' examples run, their links lead somewhere, and the generated pages are current."""

import re
import shlex
from pathlib import Path

import api_page
import commands_page
import pytest

import cbm_gym
from cbm_gym.commands.main import COMMANDS, parse

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*/*.md"))]
ENTRIES = [entry for package in api_page.PACKAGES for entry in api_page.entries(package)]


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)


def test_the_documented_scenario_file_is_the_preset(tmp_path):
    (tmp_path / "plant.toml").write_text(
        blocks(ROOT / "docs/reference/scenario-file.md", "toml")[0], "utf-8"
    )
    written, preset = cbm_gym.load(tmp_path / "plant.toml"), cbm_gym.load("2oo3")
    assert written.replace(name="2oo3", components=preset.components) == preset


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    names = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [name for name in names if name not in readme] == []


def shell_commands():
    for page in PAGES:
        for block in blocks(page, "sh|bash"):
            for line in block.replace("\\\n", " ").splitlines():
                if line.startswith(("cbm-gym ", "python ", "make")):
                    yield pytest.param(shlex.split(line, comments=True), id=page.name)


@pytest.mark.parametrize("words", list(shell_commands()))
def test_shell_examples_parse(words):
    program, *arguments = words
    if program == "make":
        targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"), re.M)
        assert {word for word in arguments if "=" not in word} <= set(targets)
    elif program == "cbm-gym":
        assert parse(arguments).run
    elif (script := ROOT / arguments[0]).parent.name == "scripts":
        assert parse([script.stem, *arguments[1:]]).run
    else:
        source = script.read_text("utf-8")
        flags = [word for word in arguments if word.startswith("--")]
        assert [flag for flag in flags if f'"{flag}"' not in source] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_flags_and_scripts_named_in_prose_exist(page):
    of_dask = {"--host", "--dashboard-address", "--nworkers", "--nthreads", "--memory-limit"}
    known = {"--help", "--json", "--version", "--cpus-per-task"} | of_dask
    for command in COMMANDS:
        known.update(*(action.option_strings for action in commands_page.arguments(command)))
    for script in [*ROOT.glob("scripts/maintainers/*.py"), *ROOT.glob("docs/examples/*.py")]:
        known.update(re.findall(r'"(--[\w-]+)"', script.read_text("utf-8")))
    text = page.read_text("utf-8")
    assert set(re.findall(r"`(--[a-z][\w-]*)", text)) <= known
    named = re.findall(r"\b(?:scripts|tests)/[a-z_/\d]+\.py", text)
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_users_path_is_at_most_9000_words():
    path = [page for page in PAGES if page.parent.name not in ("reference", "methods")]
    assert sum(len(page.read_text("utf-8").split()) for page in path) <= 9000


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_public_names_document_each_parameter_and_their_result(entry):
    assert api_page.undocumented(entry) == []


def test_a_docstring_that_leaves_something_out_is_caught():
    def wear(level, rate) -> float:
        """One step of wear.

        Args:
            level: The level now.
        """

    assert api_page.undocumented(api_page.Entry("wear", wear)) == ["rate", "Returns"]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_has_help(command):
    assert [action.dest for action in commands_page.arguments(command) if not action.help] == []


def test_the_generated_pages_are_current():
    folder, mend = ROOT / "docs/reference", "run `make reference`"
    assert api_page.api_text() in (folder / "api.md").read_text("utf-8"), mend
    assert commands_page.commands_text() in (folder / "commands.md").read_text("utf-8"), mend
