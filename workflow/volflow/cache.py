"""Costly results kept between jobs and runs, under a hash of all that decides them."""

import fcntl
import hashlib
import io
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volflow import storage
from volflow.fingerprint import fingerprint

Arrays = Mapping[str, NDArray[Any]]

_folder: Path | None = None


@contextmanager
def kept_in(folder: Path) -> Iterator[None]:
    """Turn the cache on. Outside this, nothing is read or stored."""
    global _folder
    before, _folder = _folder, folder
    try:
        yield
    finally:
        _folder = before


def is_on() -> bool:
    return _folder is not None


def remembered(
    name: str, code: str, key_parts: Iterable[object], compute: Callable[[], Arrays]
) -> Arrays:
    """Return what `compute` gives, from the cache if any job has computed it before.

    `code` is the module that does the work. `key_parts` are arrays, and values with a faithful
    `repr`. A job that wants what another is computing waits for it.
    """
    if not is_on():
        return compute()
    path = entry(name, code, key_parts)
    if (found := load(path)) is not None:
        return found
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = path.with_suffix(".lock")
    with lock.open("w") as held:
        with suppress(OSError):  # without locks, as on some network disks, work is only repeated
            fcntl.flock(held, fcntl.LOCK_EX)
        if (found := load(path)) is None:
            found = compute()
            store(found, path)
        lock.unlink(missing_ok=True)
    return found


def entry(name: str, code: str, key_parts: Iterable[object]) -> Path:
    """Where a result belongs. The cache must be on."""
    assert _folder is not None
    digest = hashlib.sha256(fingerprint(code).encode())
    for part in key_parts:
        if isinstance(part, np.ndarray):
            digest.update(repr((part.dtype.str, part.shape)).encode() + part.tobytes())
        else:
            digest.update(f"{part!r}\0".encode())
    key = digest.hexdigest()
    return _folder / name / key[:2] / f"{key[2:32]}.npz"


def load(path: Path) -> Arrays | None:
    """Return None for an entry that is missing or damaged. The archive's checksums show damage."""
    try:
        content = path.read_bytes()
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        return arrays if sorted(arrays.pop("_names").tolist()) == sorted(arrays) else None
    except (OSError, ValueError, EOFError, KeyError, RuntimeError, zipfile.BadZipFile):
        return None


def store(arrays: Arrays, path: Path) -> None:
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, _names=np.array(list(arrays), str), **arrays)
    storage.write_bytes(content.getvalue(), path)
