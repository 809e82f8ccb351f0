"""Settings of the site that `make docs` builds with Sphinx."""

import re
from pathlib import Path

from sphinx.application import Sphinx

from cbm_gym.support.version import VERSION

project = "cbm-gym"
release = VERSION

extensions = ["myst_parser"]
# Headings get the anchors that GitHub gives them, so one link works in both places.
myst_heading_anchors = 4
myst_enable_extensions = ["html_image"]

html_theme = "furo"
html_title = f"cbm-gym {VERSION}"
html_show_copyright = False
html_copy_source = False

_TOP_LEVEL_PAGES = {"index": "README.md", "contributing": "CONTRIBUTING.md"}


def _insert_top_level_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Show a file from the top of the repository, with its links made relative to docs/."""
    if page in _TOP_LEVEL_PAGES:
        text = (Path(app.srcdir).parent / _TOP_LEVEL_PAGES[page]).read_text(encoding="utf-8")
        text = re.sub(r"\]\((LICENSE|CITATION.cff)\)", r"](../\1)", text)
        text = text.replace("](docs/", "](").replace("](CONTRIBUTING.md)", "](contributing.md)")
        source[0] = f"{text}\n{source[0]}"


def setup(app: Sphinx) -> None:
    app.connect("source-read", _insert_top_level_page)
