"""TOML as people type it: forgive what has one meaning, and name the line and cause of the rest."""

import re
import tomllib
import unicodedata
from typing import Any, NamedTuple

from cbm_gym.support.checks import shown, spelling

_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#[^\n]*', re.DOTALL
)
# What word processors, web pages and East Asian keyboards put in place of plain characters.
_PLAIN = str.maketrans(
    dict.fromkeys("“”„‟‘’‚", '"') | dict.fromkeys("−–", "-") | dict.fromkeys("\u200b\ufeff", "")
)
_CAUSES = (
    (r"=\s*[-+]?[\d.]*\d[, ']\d", "write numbers with a decimal point, and no comma or space"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side, as in 0.5"),
    (r"=\s*[-+]?[\d.]+\s*[/*]\s*\d", "write the number itself, not a calculation"),
    (r"=\s*([$€£]|[-+]?[\d.]+ *(?![eE][-+]?\d)([%$€£]|[^\W\d_]))", "write the number with no unit"),
    (r"=\s*$", "the value is missing"),
    (r"=\s*(?!true|false|inf|nan)[^\W\d]", 'text needs quotes, as in family = "gamma"'),
    (r"^\s*\w+\s*:", "write key = value, not key: value"),
    (r"^\s*[^=\[\]{}]*$", "a title or remark must start with #"),
    (r";", "a comment starts with #, and the keys within { } are separated by commas"),
)
_HOMES = {
    "crew": ". Write crew at the top of the file, before the first [table]",
    "noise": ". Write noise in a [[components]] table, on the line after its threshold",
    "preventive": ". Write it under [costs], or in a component as costs = { preventive = 0.5 }",
    "failed": ". Write it under [costs], or in a component as costs = { failed = 2 }",
}


class _Line(NamedTuple):
    number: int
    text: str
    table: str  # the innermost one that holds it, or "" at the top of the file


def parse(text: str) -> dict[str, Any]:
    """The tables in `text`. A code fence, curly quotes and unusual spaces are forgiven."""
    text = unicodedata.normalize("NFC", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        text = _plain(re.sub(r"(?m)^```\w*[ \t]*$", "", text))
    try:
        return tomllib.loads(text + "\n")
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_explained(str(error), text.split("\n"))) from None


def located(message: str, text: str) -> str:
    """A message about a key of the scenario, led by the key's line where only one can be meant."""
    entry = re.match(r"components entry (\d+): ", message)
    about_key = message[entry.end() :] if entry else message
    unknown = re.search(r"(?:(\w+) has an )?unknown key '(?P<key>\w+)'", message)
    named = unknown or re.match(r"(?:\w+\.)?(?P<key>\w+) (?:\(of N = \d+\) )?is ", about_key)
    if named is None:
        return message
    key = named["key"]
    advice = _HOMES.get(key, "") if unknown else ""
    if advice:
        message = message.partition(". Did you mean")[0]
    lines = _lines_with(key, int(entry[1]) if entry else None, text)
    if unknown and len(lines) > 1:
        # The key is in its right place too, so go by the table that the message names.
        table = {"scenario": "", "it": "components"}.get(unknown[1], unknown[1])
        lines = [line for line in lines if line.table == table]
    if len(lines) != 1:
        return message + advice
    if re.search(rf"(?i){key}\s*=\s*[\"'][-+\d.,e]+[\"']", lines[0].text):
        advice = ", written without quotes"
    return f"line {lines[0].number}: {message}{advice}"


def _lines_with(key: str, entry: int | None, text: str) -> list[_Line]:
    """The lines with `key` in that entry of `components` or, with None, outside all of them."""
    found, entries, inside, table = [], 0, False, ""
    for number, line in enumerate(text.split("\n"), start=1):
        code = _STRING_OR_COMMENT.sub('""', line).strip().lower()
        if header := re.match(r"\[+\s*(?=[a-z])(?:\w+\.)*(\w+)", code):
            if code.startswith("[["):
                entries += 1
            inside, table = "components" in code, header[1]
        wanted = (inside and entries == entry) if entry else not inside
        if wanted and key in map(spelling, re.findall(r"([\w-]+)\s*[=\]]", code)):
            found.append(_Line(number, line, table))
    return found


def _plain(text: str) -> str:
    """Replace look-alike characters, but not within a string or a comment."""
    pieces, position = [], 0
    for match in _STRING_OR_COMMENT.finditer(text + "\n#"):
        code = unicodedata.normalize("NFKC", text[position : match.start()])
        pieces += [code.translate(_PLAIN), text[match.start() : match.end()]]
        position = match.end()
    return "".join(pieces)


def _explained(problem: str, lines: list[str]) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", problem)
    if place is None or int(place[1]) > len(lines):
        return f"{problem}; is a bracket or a quotation mark left open?"
    line = lines[int(place[1]) - 1]
    code = _STRING_OR_COMMENT.sub(lambda match: "" if match[0][0] == "#" else '""', line)
    cause = next(
        (cause for pattern, cause in _CAUSES if re.search(pattern, code[:1000])),
        problem[: place.start()],
    )
    if re.match("Cannot (overwrite|declare)", problem):
        cause = "this is given twice; each kind of component starts with [[components]]"
    return f"line {place[1]}, {shown(line.strip())}: {cause}"
