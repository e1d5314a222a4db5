import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.ownership import Output
from od2n_jax.runtime.files.storage import (
    check_writable,
    read_tensors,
    replace_files,
    restore_files,
    write_atomically,
    write_tensors,
)

EARLIER = {"a.csv": b"old a", "summary.json": b"old summary"}
NEW = {"a.csv": b"new a", "b.csv": b"new b", "summary.json": b"new summary"}
ANY = Output("run", lambda _: True, listed=False)
OWN = {"notes.txt": b"mine"}
TENSORS = {"rates": np.arange(6, dtype=np.float32).reshape(2, 3).T, "scalar": np.int32(7)}


def content(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_a_failed_write_leaves_the_file_as_it_was(tmp_path, monkeypatch):
    write_atomically(tmp_path / "made" / "file", b"old")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(tmp_path / "made" / "file", b"new")
    assert content(tmp_path / "made") == {"file": b"old"}


def test_a_place_that_cannot_take_the_files_is_refused_and_nothing_is_made(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    check_writable(tmp_path / "not" / "yet")
    with pytest.raises(InputError, match="not a folder"):
        check_writable(tmp_path / "file" / "below")
    with pytest.raises(InputError, match="not a file"):
        write_atomically(tmp_path / "folder", b"")
    assert set(content(tmp_path)) == {"file", "folder"}


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(5, "Input/output error")])
def test_a_failure_or_kill_at_any_rename_leaves_the_earlier_set(tmp_path, monkeypatch, failure):
    rename = Path.replace
    for step in itertools.count():
        folder, killed = tmp_path / f"out{step}", tmp_path / f"killed{step}"
        replace_files(ANY, folder, OWN | EARLIER)
        calls = itertools.count()

        def failing(source, target, step=step, calls=calls, folder=folder, killed=killed):
            if next(calls) == step:
                shutil.copytree(folder, killed)
                raise failure
            return rename(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", failing)
            try:
                replace_files(ANY, folder, NEW)
                break
            except (KeyboardInterrupt, InputError):
                assert content(folder) == OWN | EARLIER
        left = {name: data for name, data in content(killed).items() if name in NEW}
        assert left.items() <= EARLIER.items() or left.items() <= NEW.items()
        assert "summary.json" not in left or left == EARLIER
        restore_files(killed)
        assert content(killed) == OWN | EARLIER
    assert step == 7
    assert content(folder) == OWN | NEW


def test_tensors_come_back_and_equal_content_gives_equal_bytes(tmp_path):
    write_tensors(tmp_path / "a", "prior", 1, TENSORS, {"x": (1, 2), "y": "é"})
    write_tensors(
        tmp_path / "b", "prior", 1, dict(reversed(TENSORS.items())), {"y": "é", "x": [1, 2]}
    )
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    tensors, metadata, version = read_tensors(tmp_path / "a", "prior", 2)
    assert (metadata, version) == ({"x": [1, 2], "y": "é"}, 1)
    for name, tensor in TENSORS.items():
        np.testing.assert_array_equal(tensors[name], tensor, strict=True)


def test_a_change_to_any_byte_of_a_tensor_file_is_noticed(tmp_path):
    path = tmp_path / "prior"
    write_tensors(path, "prior", 1, TENSORS, {"steps": 3})
    whole = path.read_bytes()
    for at in range(len(whole)):
        for broken in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(broken)
            with pytest.raises(InputError, match=str(path)):
                read_tensors(path, "prior", 1)


def test_missing_foreign_and_newer_tensor_files_are_explained(tmp_path):
    write_tensors(tmp_path / "newer", "prior", 2, TENSORS, {})
    write_tensors(tmp_path / "other", "demand model", 1, TENSORS, {})
    save_file({"x": np.zeros(2)}, tmp_path / "foreign")
    for name, cause in [
        ("newer", "Upgrade"),
        ("other", "holds a demand model"),
        ("foreign", "not a prior file"),
        ("absent", "does not exist"),
        (".", "not a file"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_tensors(tmp_path / name, "prior", 1)
