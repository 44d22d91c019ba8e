"""`load`: a stored result or a checkpoint, as a `Result`."""

import os
from pathlib import Path

from mcmckit.run.result import Result
from mcmckit.run.storage.frames import committed
from mcmckit.run.storage.saved import Saved


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file that `Result.save` wrote, or a checkpoint, which may be of a run that is still going."""
    path = Path(path).expanduser()
    with path.open("rb", buffering=0) as file:
        end = committed(file, path)
    return Saved.read(path, end).result()
