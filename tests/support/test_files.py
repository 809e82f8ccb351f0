import errno
from pathlib import Path

import numpy as np
import pytest

from cbm_gym.support.bundles import load_bundle, save_bundle
from cbm_gym.support.files import write_together


@pytest.mark.parametrize("step", ["open", "replace"])
@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_files_are_replaced_together_or_not_at_all(tmp_path, monkeypatch, step, fault):
    old, new, last = (tmp_path / name for name in ("old.json", "new.csv", "last.html"))
    write_together({old: "1", last: "1"})
    original = getattr(Path, step)

    def failing(path, *args, **kwargs):
        if path.name.startswith(".last.html"):
            raise fault
        return original(path, *args, **kwargs)

    monkeypatch.setattr(Path, step, failing)
    with pytest.raises(type(fault)) as caught:
        write_together({old: "2", new: "2", last: "2"})
    assert {path: path.read_text() for path in tmp_path.iterdir()} == {old: "1", last: "1"}
    if isinstance(fault, OSError):
        assert caught.value.filename == str(last)


def test_no_flipped_bit_gives_wrong_arrays_or_a_traceback(tmp_path):
    arrays = {"first": np.arange(40.0), "second": np.ones(3)}
    save_bundle(tmp_path, "agent", 1, {}, arrays)
    [path] = tmp_path.glob("*.npz")
    whole = path.read_bytes()
    for place in range(len(whole)):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << place % 8
        path.write_bytes(damaged)
        try:
            _, found = load_bundle(tmp_path, "agent", 1)
        except ValueError as refusal:
            assert "damaged" in str(refusal)
        else:
            assert all(np.array_equal(array, arrays[name]) for name, array in found.items())
