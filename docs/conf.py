"""Settings of the site that `make docs` builds with Sphinx."""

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
