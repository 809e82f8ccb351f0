"""A comparison's tables for pdfLaTeX. They need booktabs, and no font beyond LaTeX's own."""

import re
import unicodedata
from collections.abc import Sequence

from cbm_gym.comparison.records import Results
from cbm_gym.comparison.report import summary, tables, words
from cbm_gym.support.formatting import Rows

_MATH = (
    "α alpha β beta γ gamma δ delta ε varepsilon ζ zeta η eta θ theta ι iota κ kappa λ lambda μ mu "
    "ν nu ξ xi π pi ρ rho ς varsigma σ sigma τ tau υ upsilon φ varphi χ chi ψ psi ω omega Γ Gamma "
    "Δ Delta Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma Υ Upsilon Φ Phi Ψ Psi Ω Omega ± pm × times ≤ leq "
    "≥ geq ≠ neq ≈ approx ∞ infty → rightarrow ← leftarrow · cdot"
)
_TEXT = (
    "ß ss æ ae Æ AE œ oe Œ OE ø o Ø O ł l Ł L ı i < textless > textgreater | textbar "
    "\\ textbackslash ~ textasciitilde ^ textasciicircum"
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
_MOST_COLUMNS = 5  # with more, a table needs small type to fit a page


def as_latex(results: Results) -> str:
    """The table of methods by scenarios, those of the whole suite, and one for each scenario."""
    caption = summary.overview_caption(results)
    found = [
        _table(part, f"{summary.title(results)}, continued." if index else caption)
        for index, part in enumerate(summary.overview_parts(results))
    ]
    if results.get("summary"):
        caption = (
            f"{summary.title(results)}: the interquartile mean of each policy's gaps, with its "
            "95% interval, and its worst scenario. Training is in processor time."
        )
        found.append(_table(summary.summary_rows(results), caption))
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
        found.append(_table(tables.gap_rows(scenario), caption))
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


def _table(rows: Rows, caption: str) -> str:
    """A row of one cell is the heading of a group."""
    width, in_words = len(rows[0]), tables.text_columns(rows)
    header, *body = tables.with_true_minus(rows)
    lines: list[str] = []
    for cells in body:
        if len(cells) == 1:
            lines += [r"\addlinespace"] if lines else []
            lines.append(rf"\multicolumn{{{width}}}{{l}}{{\emph{{{escaped(cells[0])}}}}} \\")
        else:
            lines.append(_line(cells))
    columns = "".join("l" if index in in_words else "r" for index in range(width))
    crowded = width > _MOST_COLUMNS or len(in_words) > 2
    size = r"\scriptsize\setlength{\tabcolsep}{3pt}" if crowded else r"\footnotesize"
    return "\n".join(
        [
            r"\begin{table}",
            rf"\centering{size}",
            rf"\caption{{{escaped(caption)}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            *(r"\toprule", _line(header), r"\midrule", *lines, r"\bottomrule"),
            r"\end{tabular}",
            r"\end{table}",
        ]
    )


def _line(cells: Sequence[str]) -> str:
    return " & ".join(map(escaped, cells)) + r" \\"
