"""The data files inside a path: itself, what it compresses, or the members of a zip."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from volflow.errors import VolflowError

MAX_RATIO = 200
FREE_BYTES = 100_000_000
"""An archive may unpack to this many bytes, or to MAX_RATIO times its size if that is more."""

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DATA_SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx", ".xls", ".dat")
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (EOFError, zlib.error, zipfile.BadZipFile, lzma.LZMAError, gzip.BadGzipFile)


@dataclass(frozen=True)
class Member:
    label: str
    """What messages call it."""
    name: str
    """Its own file name, which may hold a date or a contract."""
    archive: Path
    open: Callable[[], Any]
    packed: bool

    def pieces(self, size: int) -> Iterator[bytes]:
        """Yield the bytes, unpacked, about `size` at a time."""
        limit, total = _limit(self.archive), 0
        try:
            with self.open() as stream:
                while piece := stream.read(size):
                    total += len(piece)
                    if self.packed and total > limit:
                        raise _too_large(self.archive)
                    yield piece
        except (*_DAMAGE, OSError) as error:
            if isinstance(error, OSError) and error.errno:
                raise VolflowError(f"{self.label} cannot be read: {error.strerror}.") from None
            raise damaged(self.label, error) from None

    def head(self, size: int) -> bytes:
        return next(self.pieces(size), b"")

    def content(self) -> bytes:
        return b"".join(self.pieces(1 << 24))


def damaged(label: str, error: BaseException) -> VolflowError:
    reason = str(error).strip().partition("\n")[0]
    return VolflowError(f"{label} is cut short or damaged ({reason}). Fetch or export it again.")


def members(path: Path) -> Iterator[Member]:
    """Tell a file's packing by its first bytes, whatever its name says."""
    plain = Member(str(path), path.name, path, partial(path.open, "rb"), packed=False)
    magic = plain.head(8)
    for start, opener in _DECOMPRESSORS.items():
        if magic.startswith(start):
            name = path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name
            yield Member(str(path), name, path, partial(opener, path, "rb"), packed=True)
            return
    if not magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield plain
        return
    try:
        archive = zipfile.ZipFile(path)
    except (*_DAMAGE, NotImplementedError, ValueError) as error:
        raise damaged(str(path), error) from None
    with archive:
        if sum(entry.file_size for entry in archive.infolist()) > _limit(path):
            raise _too_large(path)
        if _WORKBOOK_PARTS & set(archive.namelist()):
            yield plain
            return
        for entry in _data_entries(archive, path):
            name = PurePosixPath(entry.filename).name
            opener = partial(archive.open, entry)
            yield Member(f"{path} ({entry.filename})", name, path, opener, packed=True)


def _data_entries(archive: zipfile.ZipFile, path: Path) -> list[zipfile.ZipInfo]:
    """Leave out folders, hidden files, and the notes that come beside data files."""
    files = [
        entry
        for entry in archive.infolist()
        if entry.file_size and not PurePosixPath(entry.filename).name.startswith(".")
    ]
    data = [entry for entry in files if entry.filename.lower().endswith(_DATA_SUFFIXES)] or [
        entry for entry in files if not entry.filename.lower().startswith(("readme", "licen"))
    ]
    if not data:
        raise VolflowError(f"{path} is an empty archive. Fetch it again, or leave it out.")
    known = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
    if any(entry.flag_bits & 1 or entry.compress_type not in known for entry in data):
        raise VolflowError(f"{path} is encrypted or packed in an unknown way. Unpack it first.")
    return sorted(data, key=lambda entry: entry.filename)


def _limit(archive: Path) -> int:
    return max(FREE_BYTES, MAX_RATIO * archive.stat().st_size)


def _too_large(archive: Path) -> VolflowError:
    return VolflowError(
        f"{archive} unpacks to more than the limit of {_limit(archive):,} bytes ({MAX_RATIO} times "
        f"its size, or {FREE_BYTES:,} if that is more). If it is sound, unpack it yourself."
    )
