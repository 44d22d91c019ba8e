"""Carrying an exception from a worker to the driver."""

import pickle
import traceback
from contextlib import suppress
from typing import Any

from mcmckit.errors import MCMCKitError


class Parcel:
    """An exception that survives pickling, with its type and its traceback, whatever it holds."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.error
        fields = {name: _dump(field) for name, field in vars(error).items()}
        arguments = _dump(error.args) or _dump((str(error),))
        text = "".join(traceback.format_exception(error))
        return _rebuild, (_dump(error), _dump(type(error)), arguments, fields, str(error), text)


def _dump(thing: Any) -> bytes:
    import cloudpickle

    with suppress(Exception):
        return bytes(cloudpickle.dumps(thing))
    return b""


def _load(data: bytes) -> Any:
    with suppress(Exception):
        return pickle.loads(data)
    return None


def _rebuild(whole: bytes, kind: bytes, arguments: bytes, fields: dict[str, bytes], message: str, text: str) -> Parcel:
    error = _load(whole)
    if error is None or str(error) != message:  # Pickle calls the constructor with `args`, which many don't take.
        cls = _load(kind) or MCMCKitError
        error = cls.__new__(cls)
        error.args = _load(arguments) or (message,)
        vars(error).update({name: _load(field) for name, field in fields.items()})
    error.add_note(f"In the worker:\n{text.rstrip()}")
    return Parcel(error)
