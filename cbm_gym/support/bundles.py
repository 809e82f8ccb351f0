"""A folder of JSON plus plain arrays: how policies, solutions and references are stored."""

import hashlib
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cbm_gym.support.files import PathLike, check_folder, read_json, write_atomically, write_json


def save_bundle(
    folder: PathLike,
    kind: str,
    version: int,
    meta: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
) -> None:
    """Write `KIND.json` and `KIND-HASH.npz` into `folder`.

    The JSON names its arrays and is written last, so an interruption leaves the earlier pair whole.
    """
    check_folder("folder", folder)
    stream = io.BytesIO()
    plain: dict[str, Any] = dict(arrays)
    np.savez_compressed(stream, allow_pickle=False, **plain)
    content = stream.getvalue()
    name = f"{kind}-{hashlib.sha256(content).hexdigest()[:8]}.npz"
    write_atomically(Path(folder, name), content)
    document = {"kind": kind, "format": version, **meta, "arrays": name}
    write_json(Path(folder, f"{kind}.json"), document)
    for path in Path(folder).iterdir():
        if path.name != name and re.fullmatch(rf"{re.escape(kind)}-[0-9a-f]{{8}}\.npz", path.name):
            path.unlink(missing_ok=True)


def load_bundle(
    folder: PathLike, kind: str, version: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The JSON (its `format` included) and the arrays that `save_bundle` wrote."""
    index = Path(folder, f"{kind}.json")
    if not index.is_file():
        raise ValueError(f"{folder} holds no saved {kind}: {index.name} is missing")
    meta = read_json(index, kind, version)
    path = Path(folder, Path(str(meta.pop("arrays", ""))).name)
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            return meta, dict(archive)
    # One flipped bit can raise almost anything in zipfile, zlib or NumPy's parser of headers.
    except Exception as error:
        raise ValueError(f"the arrays of {index} are missing or damaged: {error}") from None
