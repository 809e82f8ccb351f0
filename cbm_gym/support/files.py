"""Atomic writing, versioned JSON, CSV text, fingerprints and the cache folder."""

import csv
import hashlib
import io
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]

_other_cache: ContextVar[Path | None] = ContextVar("cache", default=None)


def write_atomically(path: PathLike, content: bytes | str) -> None:
    """Replace `path` whole or not at all, making its folder where needed."""
    write_together({Path(path): content})


def write_together(contents: Mapping[Path, bytes | str]) -> None:
    """Replace all of these files or none of them. An OSError names the file that caused it."""
    for path in contents:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file to write")
    tag = uuid.uuid4().hex[:8]
    drafts = {path: path.with_name(f".{path.name}.{tag}.tmp") for path in contents}
    earlier: dict[Path, Path] = {}  # copies of the old files, until the last new one is in place
    replaced: list[Path] = []
    try:
        for path, draft in drafts.items():
            _write_to_disk(draft, contents[path])
        for path in filter(Path.exists, list(drafts)[:-1]):
            earlier[path] = drafts[path].with_suffix(".old")
            shutil.copyfile(path, earlier[path])
        for path, draft in drafts.items():
            draft.replace(path)
            replaced.append(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        if len(replaced) < len(drafts):
            _undo(replaced, earlier)
        for spare in (*drafts.values(), *earlier.values()):
            spare.unlink(missing_ok=True)


def check_folder(field: str, folder: PathLike) -> None:
    """Refuse a folder that could not be made or written: before the work, not after it."""
    path = Path(folder).absolute()
    nearest = next(place for place in (path, *path.parents) if place.exists())
    problem = f"{field} is {os.fspath(folder)!r}"
    if not nearest.is_dir():
        culprit = "which" if nearest == path else f"but {nearest.name!r}"
        raise ValueError(f"{problem}, {culprit} is a file; it must be a folder")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise ValueError(
            f"{problem}; it must be a folder that can be written ({error.strerror})"
        ) from None


def json_text(document: Any, indent: int | None = 1) -> str:
    """Strict JSON (no NaN), with NumPy's numbers and arrays as plain ones."""
    return json.dumps(document, indent=indent, allow_nan=False, default=_plain)


def write_json(path: PathLike, document: Any) -> None:
    """Write `document`, which should hold the `kind` and `format` that `read_json` checks."""
    write_atomically(path, json_text(document) + "\n")


def read_json(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """A document whose `kind` is as given and whose `format` is at most `version`."""
    try:
        document = json.loads(Path(path).read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    found = document.get("kind") if isinstance(document, dict) else None
    if found != kind:
        raise ValueError(f"{path} has kind {found!r}; a file of kind {kind!r} is needed")
    check_format(path, document.get("format"), version)
    return document


def check_format(source: PathLike, found: Any, version: int) -> None:
    """Refuse a format version that this release cannot read."""
    if type(found) is not int or found < 1:
        raise ValueError(
            f"{source} has format {found!r}; it must be a whole number from 1 to {version}"
            + (", written without quotes" if isinstance(found, str) else "")
        )
    if found > version:
        raise ValueError(
            f"{source} has format {found!r}; this release reads formats up to {version}. "
            "A higher one needs a newer cbm-gym"
        )


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows as CSV, with an apostrophe before text that a spreadsheet would run as a formula."""
    stream = io.StringIO()
    csv.writer(stream).writerows([_as_text(cell) for cell in row] for row in rows)
    return stream.getvalue()


def fingerprint(value: Any) -> str:
    """A short hash of anything that JSON can hold, whatever the order of its keys."""
    text = json.dumps(value, sort_keys=True, default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def cache_folder() -> Path:
    """Where results are kept between runs: $CBM_GYM_CACHE, or the user's cache folder."""
    from platformdirs import user_cache_path

    return Path(_other_cache.get() or os.environ.get("CBM_GYM_CACHE") or user_cache_path("cbm-gym"))


@contextmanager
def cache_at(folder: Path) -> Iterator[None]:
    """Use another cache folder for a while, in this thread alone."""
    token = _other_cache.set(folder.absolute())
    try:
        yield
    finally:
        _other_cache.reset(token)


def _write_to_disk(path: Path, content: bytes | str) -> None:
    with path.open("wb") as stream:
        # A file name that is not UTF-8 reaches Python with characters that no encoding has.
        stream.write(content.encode(errors="replace") if isinstance(content, str) else content)
        stream.flush()
        os.fsync(stream.fileno())


def _undo(replaced: Iterable[Path], earlier: Mapping[Path, Path]) -> None:
    for path in replaced:
        if path in earlier:
            earlier[path].replace(path)
        else:
            path.unlink()


def _as_text(cell: Any) -> Any:
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be stored as JSON")
