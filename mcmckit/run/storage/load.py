"""`load`: a stored result or a checkpoint, as a `Result`."""

import os
from pathlib import Path

from mcmckit.errors import InputTypeError, StorageError
from mcmckit.run.result import Result
from mcmckit.run.storage import netcdf
from mcmckit.run.storage.frames import committed, is_checkpoint
from mcmckit.run.storage.saved import Saved


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file that `Result.save` wrote, or a checkpoint, which may be of a run that is still going."""
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path is {path!r}. Give the path of a result or a checkpoint.")
    path = Path(path).expanduser()
    if path.exists() and not path.is_file():
        raise StorageError(f"{path} is a folder or a device. Give the path of a result or a checkpoint.")
    if not is_checkpoint(path):
        with path.open("rb") as stored:
            return netcdf.read(stored, path)
    with path.open("rb", buffering=0) as file:
        end = committed(file, path)
    return Saved.read(path, end).result()
