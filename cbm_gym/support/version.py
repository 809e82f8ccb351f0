"""The release number, and the versions that results record."""

import platform

VERSION = "1.2.0"


def versions(*libraries: str) -> dict[str, str]:
    """The versions of cbm-gym, of Python and of these installed distributions."""
    from importlib.metadata import version

    own = {"cbm-gym": VERSION, "python": platform.python_version()}
    return own | {name: version(name) for name in libraries}
