"""The trailer of a result file, by which its bytes are checked before HDF5 sees them. docs/files.md has the layout."""

import hashlib
import os
import struct
from pathlib import Path
from typing import BinaryIO

from mcmckit.errors import StorageError

MAGIC = b"mcmckit-result\n\0"
VERSION = 1
HDF5 = b"\x89HDF\r\n\x1a\n"
_FIELDS = struct.Struct("<16sIQ")
TRAILER = _FIELDS.size + hashlib.sha256().digest_size
# Where each version of HDF5's superblock holds the length of the file.
_LENGTH_AT = {0: 40, 1: 44, 2: 28, 3: 28}
_SUPERBLOCK = 52
_PIECE = 2**20


def seal(file: BinaryIO) -> None:
    """Append the trailer."""
    length = file.seek(0, os.SEEK_END)
    file.write(_FIELDS.pack(MAGIC, VERSION, length))
    digest = _digest(file, length + _FIELDS.size)
    file.seek(0, os.SEEK_END)
    file.write(digest)


def verify(file: BinaryIO, path: Path) -> None:
    """Refuse all but a whole result of a format that this release reads."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - TRAILER))
    trailer = file.read(TRAILER)
    if len(trailer) < TRAILER or not trailer.startswith(MAGIC):
        raise StorageError(f"{path} {_unsealed(file, size)}")
    _, version, length = _FIELDS.unpack_from(trailer)
    if length != size - TRAILER or _digest(file, length + _FIELDS.size) != trailer[_FIELDS.size :]:
        raise StorageError(f"{path} {_DAMAGED}")
    if version > VERSION:
        raise StorageError(
            f"{path} is of a newer format ({version}) than this mcmckit reads ({VERSION}). Upgrade mcmckit."
        )


_DAMAGED = "is damaged: its checksum doesn't match. Restore it from a copy, or give another path."
_TRUNCATED = "is truncated: it is shorter than it was written. Copy it again, or give another path."


def _unsealed(file: BinaryIO, size: int) -> str:
    """What a file without a trailer is."""
    file.seek(0)
    head = file.read(_SUPERBLOCK)
    if not HDF5.startswith(head[: len(HDF5)]):
        return "is a foreign file, neither an mcmckit result nor a checkpoint. Give another path."
    if len(head) < _SUPERBLOCK:
        return _TRUNCATED
    at = _LENGTH_AT.get(head[len(HDF5)])
    length = size if at is None else int.from_bytes(head[at : at + 8], "little")
    if size < length:
        return _TRUNCATED
    file.seek(length)
    if rest := file.read(len(MAGIC)):
        return _TRUNCATED if size < length + TRAILER and MAGIC.startswith(rest) else _DAMAGED
    return (
        "is a foreign file: netCDF or HDF5, but without the trailer of Result.save, so another program wrote, changed "
        "or truncated it. If it is ArviZ's, open it with az.from_netcdf, and judge it with mk.diagnostics.check."
    )


def _digest(file: BinaryIO, length: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for at in range(0, length, _PIECE):
        digest.update(file.read(min(_PIECE, length - at)))
    return digest.digest()
