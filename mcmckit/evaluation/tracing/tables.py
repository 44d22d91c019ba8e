"""Private copies of pandas objects, which take stand-ins as keys and in `@`, where pandas asks for actual arrays."""

from functools import cache
from typing import Any

import numpy as np

from mcmckit.evaluation.tracing.recording import refuse
from mcmckit.evaluation.tracing.standin import depends_on_parameters, labelled, plain


def private_table(table: Any) -> Any:
    kind = _subclasses().get(type(table))
    return kind(table.copy()).__finalize__(table) if kind else table.copy()


def _known(key: Any) -> Any:
    if depends_on_parameters(key):
        refuse("it selects from a pandas object by the parameters; apply .to_numpy() to the columns")
    return plain(key)


class _Indexer:
    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    def __call__(self, axis: Any = None) -> "_Indexer":
        return _Indexer(self._original(axis))

    def __getitem__(self, key: Any) -> Any:
        return self._original[_known(key)]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._original[_known(key)] = value


@cache
def _subclasses() -> dict[type, Any]:
    import pandas as pd

    def subclass(base: Any) -> type:
        def dot(self: Any, other: Any) -> Any:
            if not depends_on_parameters(other):
                return base.dot(self, plain(other))
            if np.ndim(other) != 1 or getattr(other, "_labels", None) is not None:
                refuse("a pandas object is multiplied by something other than a plain vector; apply .to_numpy() to it")
            return labelled(self.to_numpy(float) @ other, self.index if self.ndim == 2 else None)

        members = {
            "dot": dot,
            "__getitem__": lambda self, key: base.__getitem__(self, _known(key)),
            "loc": property(lambda self: _Indexer(base.loc.fget(self))),
            "iloc": property(lambda self: _Indexer(base.iloc.fget(self))),
            "_constructor": property(lambda self: made[base]),
            "_constructor_sliced": property(lambda self: made[pd.Series]),
            "_constructor_expanddim": property(lambda self: made[pd.DataFrame]),
        }
        return type(base.__name__, (base,), members)

    made: dict[type, Any] = {base: subclass(base) for base in (pd.Series, pd.DataFrame)}
    return made
