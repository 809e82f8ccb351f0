"""The docs' examples run, their links lead somewhere, and the reference lists the public names."""

import re
from importlib import import_module
from pathlib import Path

import pytest

import cbm_gym

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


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
    assert [
        page.name for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme
    ] == []


@pytest.mark.parametrize("package", ["", ".envs", ".baselines", ".agents"])
def test_the_reference_page_lists_exactly_the_public_names(package):
    module = import_module(f"cbm_gym{package}")
    text = (ROOT / "docs/reference/api.md").read_text("utf-8")
    section = text.split(f"## `{module.__name__}`\n")[1].split("\n## ")[0]
    first_cells = re.findall(r"^\| (`.*?) \|", section, re.M)
    listed = {name for cell in first_cells for name in re.findall(r"`(\w+)[(`]", cell)}
    assert listed == set(module.__all__)
    assert all(callable(getattr(module, name)) for name in listed)
