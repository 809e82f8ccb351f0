"""The blocks of a self-contained HTML report.

Every function escapes a plain `str` and passes `Markup` through, so users' names stay text.
For inline markup write `Markup("<b>{}</b>").format(name)`, which escapes `name`.
"""

import base64
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Literal

from markupsafe import Markup
from matplotlib.figure import Figure

from cbm_gym.plotting.style import render

Tone = Literal["good", "bad", "unsure", "plain"]

_MEDIA_TYPES = {
    "svg": "image/svg+xml",
    "pdf": "application/pdf",
    "png": "image/png",
    "csv": "text/csv;charset=utf-8",
    "tex": "application/x-tex;charset=utf-8",
}
_PAGE = Markup("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{css}</style>
</head>
<body>
<header><p class="brand">cbm-gym</p><h1>{title}</h1><p class="lead">{lead}</p></header>
<nav aria-label="Contents">{links}</nav>
<main>
{sections}
</main>
<footer>Model: J. Xu, Z. Liang, Y.-F. Li and K. Wang, “Generalized condition-based maintenance
optimization for multi-component systems considering stochastic dependency and imperfect
maintenance”, <i>Reliability Engineering &amp; System Safety</i>, 2021,
doi:10.1016/j.ress.2021.107592.</footer>
</body>
</html>
""")


@dataclass(frozen=True)
class Section:
    """A titled part of a page, listed in its contents."""

    title: str
    blocks: Sequence[str]


def page(title: str, lead: str, sections: Sequence[Section]) -> str:
    """A whole document, which runs no script and fetches nothing."""
    css = files("cbm_gym.plotting").joinpath("page.css").read_text(encoding="utf-8")
    link = Markup('<a href="#section-{}">{}</a>')
    body = Markup('<section id="section-{}"><h2>{}</h2>\n{}</section>')
    numbered = list(enumerate(sections, start=1))
    return str(
        _PAGE.format(
            title=title,
            lead=lead,
            css=Markup(css),
            links=join(link.format(i, part.title) for i, part in numbered),
            sections=join(body.format(i, part.title, join(part.blocks)) for i, part in numbered),
        )
    )


def join(blocks: Iterable[str]) -> Markup:
    return Markup("\n").join(blocks)


def heading(text: str) -> Markup:
    return Markup("<h3>{}</h3>").format(text)


def paragraph(text: str) -> Markup:
    return Markup("<p>{}</p>").format(text)


def note(text: str, tone: Tone = "plain") -> Markup:
    """A paragraph that stands out, for what a reader must not miss."""
    return Markup('<p class="note {}">{}</p>').format(tone, text)


def badge(text: str, tone: Tone = "plain") -> Markup:
    """A short label, such as a verdict."""
    return Markup('<span class="badge {}">{}</span>').format(tone, text)


def code(text: str) -> Markup:
    """Text to paste elsewhere; one click selects all of it."""
    return Markup('<pre tabindex="0">{}</pre>').format(text)


def details(summary: str, *blocks: str) -> Markup:
    """Blocks that stay folded until asked for."""
    return Markup("<details><summary>{}</summary>{}</details>").format(summary, join(blocks))


def cards(items: Iterable[tuple[str, str, str]]) -> Markup:
    """Headline figures, each given as (label, value, remark)."""
    card = Markup('<div class="card"><span>{}</span><strong>{}</strong><small>{}</small></div>')
    return Markup('<div class="cards">{}</div>').format(join(card.format(*item) for item in items))


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    caption: str = "",
    text_columns: Sequence[int] = (0,),
) -> Markup:
    """A table that scrolls sideways on a narrow screen. Other columns hold numbers.

    In a wider table, a row of one cell is the heading of the rows under it.
    """

    def line(cells: Sequence[str], tag: str) -> Markup:
        if len(cells) == 1 < len(header):
            group = Markup('<tr class="group"><th class="text" colspan="{}">{}</th></tr>')
            return group.format(len(header), cells[0])
        cell = Markup('<{0} class="{1}">{2}</{0}>')
        return Markup("<tr>{}</tr>").format(
            Markup().join(
                cell.format(tag, "text" if column in text_columns else "number", text)
                for column, text in enumerate(cells)
            )
        )

    return Markup(
        '<div class="table" tabindex="0"><table><thead>{}</thead><tbody>{}</tbody></table></div>{}'
    ).format(line(header, "th"), join(line(row, "td") for row in rows), aside(caption))


def download(label: str, file_name: str, contents: bytes) -> Markup:
    """A link that saves contents held in the page itself."""
    safe_name = re.sub(r"[^\w.-]+", "-", file_name)
    return Markup('<a class="download" download="{}" href="{}">{}</a>').format(
        safe_name, _data_address(contents, file_name.rpartition(".")[2]), label
    )


def picture(
    figure: Figure, name: str, description: str, *, caption: str = "", pdf: bool = True
) -> Markup:
    """A figure, with a link that saves it as `name`.pdf. `description` is its alternative text."""
    width, height = (round(inches * 112) for inches in figure.get_size_inches())
    return Markup(
        '<figure><img src="{}" alt="{}" width="{}" height="{}"><figcaption>{} {}</figcaption>'
        "</figure>"
    ).format(
        _data_address(render(figure, "svg"), "svg"),
        description,
        width,
        height,
        caption,
        download("PDF", f"{name}.pdf", render(figure, "pdf")) if pdf else "",
    )


def gallery(pictures: Iterable[str], *, columns: Literal[2, 3, 5] = 3, caption: str = "") -> Markup:
    """Pictures side by side, which stack on a narrow screen."""
    return Markup('<div class="gallery of-{}">{}</div>{}').format(
        columns, join(pictures), aside(caption)
    )


def legend(colours: Iterable[tuple[str, str]]) -> Markup:
    """A key shared by several pictures, from (label, colour) pairs."""
    item = Markup('<span><i style="background:{1}"></i>{0}</span>')
    return Markup('<p class="legend">{}</p>').format(join(item.format(*pair) for pair in colours))


def beside(*blocks: str) -> Markup:
    """Two blocks in a row, such as a figure and its table, which stack on a narrow screen."""
    return Markup('<div class="beside">{}</div>').format(join(blocks))


def aside(text: str) -> Markup:
    """A paragraph in small print, or nothing without text."""
    return Markup('<p class="caption">{}</p>').format(text) if text else Markup()


def _data_address(contents: bytes, file_format: str) -> str:
    return f"data:{_MEDIA_TYPES[file_format]};base64,{base64.b64encode(contents).decode()}"
