"""Writing a result file whole or not at all, and never over anything but an earlier result."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mcmckit.errors import StorageError
from mcmckit.run.storage.frames import is_checkpoint
from mcmckit.run.storage.seal import seal, verify


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file, which is sealed and synced and then takes the place of `path`."""
    path = Path(os.path.realpath(path))
    partial = path.parent / f".mcmckit-{secrets.token_hex(8)}.partial"
    try:
        before = _state(path)
        _check_replaceable(path)
        with partial.open("x+b") as file:
            if before:
                with suppress(OSError):  # Some file systems have no permissions.
                    shutil.copymode(path, partial)
            yield file
            seal(file)
            file.flush()
            os.fsync(file.fileno())
        if _state(path) != before:
            _check_replaceable(path)
        partial.replace(path)
    except OSError as error:
        raise StorageError(
            f"{path} can't be written ({error.strerror or error}). Give a file in a folder that exists and has room."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()
    if sys.platform != "win32":  # The file's name is on disk only once its folder is.
        with suppress(OSError):
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def _state(path: Path) -> tuple[int, int, int] | None:
    return ((found := path.stat()).st_ino, found.st_size, found.st_mtime_ns) if path.exists() else None


def _check_replaceable(path: Path) -> None:
    if not path.exists():
        return
    if not path.is_file():
        raise StorageError(f"{path} is a folder or a device. Give the path of a file, such as 'run.nc'.")
    if is_checkpoint(path):
        raise StorageError(f"{path} is a checkpoint, and was left as it is. Give another path, such as 'run.nc'.")
    if path.stat().st_size:
        with path.open("rb") as file:
            try:
                verify(file, path)
            except StorageError as error:
                raise StorageError(f"{error} It was not overwritten: to use its name, delete it.") from None
