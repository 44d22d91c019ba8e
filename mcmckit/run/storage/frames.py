"""An append-only file of frames, each a JSON object and some arrays. docs/files.md gives the layout.

A frame counts once the header says that the file is that long. The header is written after the frame is on disk, and
twice, so that a crash or a concurrent reader always finds one whole copy.
"""

import json
import os
import struct
import sys
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import StorageError

MAGIC = b"mcmckit-checkpoint\n\0"
VERSION = 1
_NUMBER, _SLOT, _FRAME = struct.Struct("<I"), struct.Struct("<QI"), struct.Struct("<QQI")
_SLOTS = len(MAGIC) + _NUMBER.size
HEADER = _SLOTS + 2 * _SLOT.size


class Frame(NamedTuple):
    meta: dict[str, Any]
    arrays: dict[str, Array]


def is_checkpoint(path: Path) -> bool:
    """Whether the file is one, or the very beginning of one."""
    with path.open("rb") as file:
        beginning = file.read(len(MAGIC))
    return bool(beginning) and MAGIC.startswith(beginning)


def _slot(length: int) -> bytes:
    return _SLOT.pack(length, zlib.crc32(struct.pack("<IQ", VERSION, length)))


def committed(file: BinaryIO, path: Path) -> int:
    """The length of the part of the file that counts."""
    file.seek(0)
    header = file.read(HEADER)
    if not MAGIC.startswith(header[: len(MAGIC)]):
        raise StorageError(
            f"{path} is a foreign file, not an mcmckit checkpoint. It was left as it is: give another path."
        )
    if len(header) < HEADER:
        raise _truncated(path)
    if (version := _NUMBER.unpack_from(header, len(MAGIC))[0]) > VERSION:
        raise StorageError(
            f"{path} is of a newer format ({version}) than this mcmckit reads ({VERSION}). Upgrade mcmckit."
        )
    slots = [header[at : at + _SLOT.size] for at in (_SLOTS, _SLOTS + _SLOT.size)]
    lengths: list[int] = [length for slot in slots if slot == _slot(length := _SLOT.unpack(slot)[0])]
    if not lengths or version != VERSION:
        raise _damaged(path)
    if os.fstat(file.fileno()).st_size < max(lengths):
        raise _truncated(path)
    return max(lengths)


def read_frames(path: Path, end: int | None = None) -> Iterator[Frame]:
    """Every frame that counts, or those before `end`. It takes no lock, and changes nothing."""
    with path.open("rb", buffering=0) as file:
        end, at = end or committed(file, path), HEADER
        while at < end:
            file.seek(at)
            text_size, data_size, checksum = _FRAME.unpack(file.read(_FRAME.size).ljust(_FRAME.size, b"\xff"))
            if (at := at + _FRAME.size + text_size + data_size) > end:
                raise _damaged(path)
            text, data = file.read(text_size), np.fromfile(file, np.uint8, data_size)
            if zlib.crc32(data.data, zlib.crc32(text)) != checksum or not text:
                raise _damaged(path)
            yield _decoded(json.loads(text), data)


def _decoded(meta: dict[str, Any], data: Array) -> Frame:
    arrays, at = {}, 0
    for name, kind, shape in meta.pop("arrays"):
        dtype = np.dtype({"f": "<f8", "i": "<i8", "b": "?"}[kind])
        size = dtype.itemsize * int(np.prod(shape))
        arrays[name], at = data[at : at + size].view(dtype).reshape(shape), at + size
    return Frame(meta, arrays)


def _encoded(meta: Mapping[str, Any], arrays: Mapping[str, Array]) -> list[Any]:
    kinds = {name: array.dtype.kind.replace("u", "i") for name, array in arrays.items()}
    text = json.dumps({**meta, "arrays": [[name, kinds[name], array.shape] for name, array in arrays.items()]}).encode()
    blocks = [
        np.ascontiguousarray(array, {"f": "<f8", "i": "<i8", "b": "?"}[kinds[name]]).reshape(-1).view(np.uint8).data
        for name, array in arrays.items()
    ]
    checksum = zlib.crc32(text)
    for block in blocks:
        checksum = zlib.crc32(block, checksum)
    return [_FRAME.pack(len(text), sum(map(len, blocks)), checksum), text, *blocks]


class Writer:
    """The one writer of a file. The system drops its lock when the process ends, however it ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)
            self._file = os.fdopen(descriptor, "r+b", buffering=0)
        except OSError as error:
            raise StorageError(
                f"The checkpoint {path} can't be written ({error.strerror}). Give a file in a folder that exists."
            ) from error
        try:
            _lock(self._file, path)
            self.end = committed(self._file, path) if os.fstat(self._file.fileno()).st_size else 0
        except BaseException:
            self._file.close()
            raise

    def append(self, meta: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        """Add a frame. If this fails part-way, the file reads as it did before."""
        parts = _encoded(meta, arrays)
        end = (self.end or HEADER) + sum(map(len, parts))
        if self.end:
            self._put(self.end, parts)
            self._put(_SLOTS, [_slot(end)])
            self._write_all(_slot(end))
        else:
            self._create(b"".join([MAGIC, _NUMBER.pack(VERSION), 2 * _slot(end), *parts]))
        self.end = end

    def _create(self, contents: bytes) -> None:
        try:
            self._put(0, [contents])
        except OSError:
            self._file.truncate(0)
            raise
        if sys.platform != "win32":  # The file's name is on disk only once its folder is.
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _put(self, at: int, parts: list[Any]) -> None:
        self._file.seek(at)
        for part in parts:
            self._write_all(part)
        os.fsync(self._file.fileno())

    def _write_all(self, part: Any) -> None:
        left = memoryview(part)
        while len(left):
            left = left[self._file.write(left) :]

    def close(self) -> None:
        self._file.close()


def _lock(file: BinaryIO, path: Path) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**40)  # Its locks keep readers out too, so take one far beyond the contents.
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise StorageError(
            f"Another run is writing to {path}. Wait for it to end, or give another path; mk.load reads it meanwhile."
        ) from None


def _truncated(path: Path) -> StorageError:
    return StorageError(f"{path} is truncated: it is shorter than it was written. Copy it again, or give another path.")


def _damaged(path: Path) -> StorageError:
    return StorageError(f"{path} is damaged: a checksum doesn't match. Restore it from a copy, or give another path.")
