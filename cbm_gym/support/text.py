"""Read a text file as Windows, spreadsheets and editors save it."""

import codecs
import warnings
from pathlib import Path

from cbm_gym.support.files import PathLike

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_BINARY_SIGNATURES = (
    (b"PK\x03\x04", "a workbook or zip archive"),
    (b"\xd0\xcf\x11\xe0", "an Excel 97-2003 workbook"),
    (b"\x1f\x8b", "a gzip archive"),
    (b"%PDF-", "a PDF document"),
)
# From the escapes of bytes that are not UTF-8 to Windows-1252, or Latin-1 where that has a gap.
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def read_text(path: PathLike, *, max_bytes: int, encoding: str | None = None) -> str:
    """Return the file's text with "\\n" line ends, warning if its encoding had to be assumed."""
    text, assumption = read_text_and_assumption(path, max_bytes=max_bytes, encoding=encoding)
    if assumption:
        warnings.warn(assumption, UnicodeWarning, stacklevel=2)
    return text


def read_text_and_assumption(
    path: PathLike, *, max_bytes: int, encoding: str | None = None
) -> tuple[str, str | None]:
    """Return the file's text, and a sentence for the user if its encoding had to be assumed.

    A byte-order mark decides the encoding; then `encoding`; then the content, which tells
    UTF-8, UTF-16 and UTF-32 apart. Anything else is read as Windows-1252: legacy code pages
    agree on digits and punctuation, so a wrong assumption can only misspell a name.
    """
    path = Path(path)
    data = _read_bytes(path, max_bytes)
    for signature, kind in _BINARY_SIGNATURES:
        if data.startswith(signature):
            raise ValueError(f"{path} is {kind}, not a text file; save or unpack it as text")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data)
    assumption = None
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise ValueError(
            f"encoding = {encoding!r} is unknown; use a name such as utf-8, cp1252 or shift_jis"
        ) from None
    except UnicodeDecodeError as error:
        before = _unix_line_ends(data[: error.start].decode(known or "utf-8", "replace"))
        line = before.count("\n") + 1
        if known:
            raise ValueError(
                f"{path}, line {line}: the text is not valid {known}; save the file as UTF-8"
            ) from None
        # Byte by byte, so that a name reads the same in a file that mixes both encodings.
        text = data.decode("utf-8", "surrogateescape").translate(_WESTERN)
        assumption = (
            f"{path}, line {line}: the text is not UTF-8, so it was read as Windows-1252. "
            "If a name looks wrong, save the file as UTF-8."
        )
    # Old DOS tools end a file with Ctrl-Z, and some loggers pad it with zero bytes.
    text = _unix_line_ends(text.lstrip("\ufeff").rstrip("\x1a\x00"))
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(f"{path}, line {line}: holds a zero byte, so it is not a text file")
    return text, assumption


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    size = path.stat().st_size
    if size <= max_bytes:
        with path.open("rb") as file:
            # A pipe reports no size, so the read is bounded too.
            data = file.read(max_bytes + 1)
        if len(data) <= max_bytes:
            return data
    found = f"{size:,} bytes" if size > max_bytes else "too large"
    raise ValueError(f"{path} is {found}; the limit is {max_bytes:,} bytes")


def _wide_encoding(data: bytes) -> str | None:
    """Recognise unmarked UTF-16 and UTF-32 by where digits and punctuation leave zero bytes."""
    head = data[:4096].rstrip(b"\x00")
    zeros = [head[start::4].count(0) / max(len(head[start::4]), 1) for start in range(4)]
    if min(zeros[2], zeros[3]) > 0.9 > zeros[0]:
        return "utf-32-le"
    if min(zeros[0], zeros[1]) > 0.9 > zeros[3]:
        return "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if odd > 0.3 > even:
        return "utf-16-le"
    if even > 0.3 > odd:
        return "utf-16-be"
    return None


def _unix_line_ends(text: str) -> str:
    # A CSV writer in text mode on Windows ends its lines with CR CR LF.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
