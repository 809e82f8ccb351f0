"""A comparison's tables for pdfLaTeX. They need booktabs, and no font beyond LaTeX's own."""

import math
import re
import textwrap
import unicodedata
from itertools import zip_longest
from typing import NamedTuple

from cbm_gym.comparison.records import Results, grouped
from cbm_gym.comparison.report import summary, tables, tracks, words
from cbm_gym.comparison.report.tables import Table

_MATH = (
    "α alpha β beta γ gamma δ delta ε varepsilon ζ zeta η eta θ theta ι iota κ kappa λ lambda μ mu "
    "ν nu ξ xi π pi ρ rho ς varsigma σ sigma τ tau υ upsilon φ varphi χ chi ψ psi ω omega Γ Gamma "
    "Δ Delta Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma Υ Upsilon Φ Phi Ψ Psi Ω Omega ± pm × times ≤ leq "
    "≥ geq ≠ neq ≈ approx ∞ infty → rightarrow ← leftarrow · cdot"
)
_TEXT = (
    "ß ss æ ae Æ AE œ oe Œ OE ø o Ø O ł l Ł L ı i < textless > textgreater | textbar "
    "\\ textbackslash ~ textasciitilde ^ textasciicircum † dag"
)
_SYMBOLS = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[*`"}  # \\ and ligatures would take them
    | {character: f"$\\{name}$" for character, name in re.findall(r"(\S) (\w+)", _MATH)}
    | {character: f"\\{name}{{}}" for character, name in re.findall(r"(\S) (\w+)", _TEXT)}
    | dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ‘’", "oABEZHIKMNOPTX`'", strict=True))  # these look like ASCII
    | {"−": "$-$", "′": "$'$", "–": "--", "—": "---", "“": "``", "”": "''"}
)
# The combining marks from U+0300 that LaTeX's default encoding can set, and the cedilla.
_ACCENTS = {chr(0x300 + i): name for i, name in enumerate("`'^~= u.\" rHv") if name != " "}
_ACCENTS["\N{COMBINING CEDILLA}"] = "c"
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}
_STAND_IN = "% [U+XXXX] stands for a character that pdfLaTeX cannot set.\n"

# Widths are counted in digits. These fill the line of a plain article, at 10 to 12 points.
_FOOTNOTESIZE_LINE, _SCRIPTSIZE_LINE = 76, 84
_BETWEEN_COLUMNS = 2
_WIDEST_NAME, _WIDEST_WORDS = 20, 15  # past these, a cell goes on in the next line
_NARROW = " .,:;'()[]-fijlrst"
_NARROW_WIDTH, _BROAD_WIDTH, _STAND_IN_WIDTH = 0.75, 1.6, 10


class _Wrapped(NamedTuple):
    rows: list[list[list[str]]]  # the lines of each cell, with the header first
    in_words: list[int]  # the columns that are set flush left


def as_latex(results: Results) -> str:
    """The table of methods by scenarios, those of the whole suite, and one for each scenario."""
    found = [_table(summary.overview(results), summary.overview_caption(results))]
    if results.get("summary"):
        caption = (
            f"{summary.title(results)}: the interquartile mean of each policy's gaps, with its "
            "95% interval, and its worst scenario. Training is in processor time."
        )
        found.append(_table(_by_track(summary.summary_rows(results)), caption))
    if len(differences := summary.difference_rows(results)) > 1:
        found.append(_table(differences, f"{summary.title(results)}. {words.DIFFERENCES}"))
    for scenario in results["scenarios"]:
        caption = (
            f"Expected discounted cost on {scenario['name']}: "
            f"{tables.reference_text(scenario['reference'])}. Errors are 95% intervals from "
            f"{scenario['episodes']:,} episodes with seed {results['settings']['seed']}"
            + ("; over several seeds, interquartile means." if scenario["over_seeds"] else ".")
        )
        if any(row.get("published") for row in scenario["policies"]):
            caption += " Published rows have episodes of their own."
        found.append(_table(_by_track(tables.gap_rows(scenario)), caption))
    body = "\n\n".join(found)
    stand_in = _STAND_IN if "{[}U+" in body else ""
    return f"% \\usepackage{{booktabs}}\n{stand_in}{body}\n"


def escaped(text: str) -> str:
    """Any text as ASCII that pdfLaTeX sets."""
    return "".join(map(_character, unicodedata.normalize("NFC", re.sub(r"\s", " ", text))))


def _character(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if " " <= character <= "~":
        return character
    plain = unicodedata.normalize("NFKD", character)
    if len(plain) == 2 and plain[1] in _ACCENTS and plain[0].isascii() and plain[0].isalpha():
        return f"\\{_ACCENTS[plain[1]]}{{{plain[0]}}}"
    if plain != character and all(each.isascii() or each in _SYMBOLS for each in plain):
        script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
        return f"\\{script}{{{escaped(plain)}}}" if script else escaped(plain)
    return f"{{[}}U+{ord(character):04X}]"


def _by_track(table: Table) -> Table:
    """The rows under a heading for each track, in place of the second column, which names it."""
    (name, _, *titles), *body = table
    groups = grouped((track, [label, *cells]) for label, track, *cells in body)
    rows = [[name, *titles]]
    for track in sorted(groups, key=tracks.rank):
        rows += [[tracks.heading(track)], *groups[track]]
    return rows


def _table(table: Table, caption: str) -> str:
    """One float or, where the columns cannot fit a line, several that each repeat the first."""
    table = tables.with_true_minus(table)
    parts = [_wrapped(table, stacked=False)]
    for count in range(1, len(table[0])):
        if max(map(_table_width, parts)) <= _SCRIPTSIZE_LINE:
            break
        parts = [_wrapped(part, stacked=True) for part in tables.in_parts(table, count)]
    continued = f"{caption.partition(':')[0]}, continued."
    return "\n\n".join(_float(part, continued if at else caption) for at, part in enumerate(parts))


def _wrapped(table: Table, *, stacked: bool) -> _Wrapped:
    """Break long words into lines. With `stacked`, each error goes under its figure too."""
    header, *body = table
    in_words = tables.text_columns(table)

    def lines(text: str, column: int) -> list[str]:
        if column in in_words:
            return _broken(text, _WIDEST_WORDS if column else _WIDEST_NAME)
        return re.split(r" (?=[±(])", text) if stacked else [text]

    rows = [[_broken(title, _WIDEST_WORDS) for title in header]]
    for cells in body:
        if len(cells) == 1:
            rows.append([_broken(cells[0], _FOOTNOTESIZE_LINE)])
        else:
            rows.append([lines(text, column) for column, text in enumerate(cells)])
    return _Wrapped(rows, in_words)


def _broken(text: str, width: int) -> list[str]:
    """Lines of about this width at most. A last remark, or a training's time, begins a line."""
    if _width(text) <= width:
        return [text]
    characters = math.ceil(width * len(text) / _width(text))
    pieces = re.split(r" (?=\([^(]*$)|(?<=steps,) ", text)
    return [line for piece in pieces for line in textwrap.wrap(piece, characters)]


def _width(text: str) -> float:
    """About what the text takes in Computer Modern, counted in digits."""

    def of(character: str) -> float:
        if _character(character).startswith("{[}U+"):
            return _STAND_IN_WIDTH
        if character in _NARROW:
            return _NARROW_WIDTH
        plain = character.isascii() and (character.isdigit() or character.islower())
        return 1 if plain and character not in "mw" else _BROAD_WIDTH

    return sum(map(of, text))


def _table_width(table: _Wrapped) -> float:
    columns = list(zip(*(row for row in table.rows if len(row) > 1), strict=True))
    widths = [max(_width(line) for cell in column for line in cell) for column in columns]
    return sum(widths) + _BETWEEN_COLUMNS * (len(columns) - 1)


def _float(table: _Wrapped, caption: str) -> str:
    header, *body = table.rows
    lines: list[str] = []
    for row in body:
        if len(row) == 1:  # the heading of a group
            span = rf"\multicolumn{{{len(header)}}}{{@{{}}l}}"
            lines += [r"\addlinespace"] if lines else []
            lines += [rf"{span}{{\emph{{{escaped(line)}}}}} \\" for line in row[0]]
        else:
            lines.append(_row(row))
    columns = "".join("l" if index in table.in_words else "r" for index in range(len(header)))
    size = r"\footnotesize" if _table_width(table) <= _FOOTNOTESIZE_LINE else r"\scriptsize"
    # A name in stand-ins can be longer than a line.
    title = escaped(caption).replace("]{[}U+", r"]\hspace{0pt}{[}U+")
    return "\n".join(
        [
            r"\begin{table}",
            rf"\caption{{{title}}}\smallskip",
            rf"\centering{size}\setlength{{\tabcolsep}}{{0.5em}}",
            rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
            *(r"\toprule", _row(header), r"\midrule", *lines, r"\bottomrule"),
            r"\end{tabular}",
            r"\end{table}",
        ]
    )


def _row(cells: list[list[str]]) -> str:
    lines = [" & ".join(map(escaped, line)) + r" \\" for line in zip_longest(*cells, fillvalue="")]
    return "\n".join(lines) + ("[2pt]" if len(lines) > 1 else "")
