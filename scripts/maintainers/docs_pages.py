"""Rewrite the generated parts of a docs page, and leave its prose alone."""

from pathlib import Path

from cbm_gym.support.files import write_atomically

DOCS = Path(__file__).parents[2] / "docs"


def rewrite(name: str, parts: dict[str, str], docs: Path = DOCS) -> None:
    """Put each part between its <!-- part --> and <!-- end of part -->, and save into `docs`."""
    text = (DOCS / name).read_text(encoding="utf-8")
    for part, contents in parts.items():
        start, end = f"<!-- {part} -->\n", f"<!-- end of {part} -->"
        text = f"{text[: text.index(start)]}{start}{contents}\n{text[text.index(end) :]}"
    write_atomically(docs / name, text)
