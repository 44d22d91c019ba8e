"""The settings of a run as plain data: for its files, and to tell whether a checkpoint is of the same run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcmckit._version import __version__
from mcmckit.run.options import Options

DEEPEST = 6


def settings_of(options: Options) -> dict[str, Any]:
    plain = {name: getattr(options, name) for name in ("seed", "chains", "draws", "ess", "warmup", "thin", "compile")}
    limits = {"max_evaluations": options.max_evaluations, "max_time": options.max_time}
    return {"sampler": _described(options.sampler, DEEPEST), **plain, **limits, "version": __version__}


def _described(thing: Any, depth: int) -> str:
    """Like `repr`, but the same in every process."""
    if thing is None or isinstance(thing, str | int | float | np.generic):
        return str(thing)
    if isinstance(thing, np.ndarray):
        return str(thing.tolist()) if thing.size <= 16 else f"array{thing.shape}"
    if not depth:
        return "..."
    if isinstance(thing, Mapping):
        return f"{{{', '.join(f'{key}: {_described(value, depth - 1)}' for key, value in thing.items())}}}"
    if isinstance(thing, list | tuple):
        return f"[{', '.join(_described(item, depth - 1) for item in thing)}]"
    if hasattr(thing, "__name__"):
        return str(thing.__name__)
    if hasattr(thing, "dist") and hasattr(thing, "kwds"):  # A frozen scipy.stats distribution.
        return f"{thing.dist.name}{_described([*thing.args, thing.kwds], depth - 1)}"
    # Only our own objects are known not to change as they are used.
    fields = vars(thing) if type(thing).__module__.startswith("mcmckit") and hasattr(thing, "__dict__") else {}
    public = (f"{name}={_described(value, depth - 1)}" for name, value in fields.items() if not name.startswith("_"))
    return f"{type(thing).__name__}({', '.join(public)})"
