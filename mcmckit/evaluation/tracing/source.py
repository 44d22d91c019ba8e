"""Whose code is running: the user's or a library's, and on which line."""

import dis
import linecache
import sys
import traceback
from collections.abc import Iterable
from itertools import pairwise
from types import CodeType, FrameType

from mcmckit.errors import CompileError

_LIBRARIES = sys.stdlib_module_names | {"jax", "jaxlib", "mcmckit", "numba", "numpy", "pandas", "scipy", "xarray"}


def package(module_name: object) -> str:
    return str(module_name).partition(".")[0]


def is_library(module_name: object) -> bool:
    return package(module_name) in _LIBRARIES


def running_frames() -> list[tuple[FrameType, int]]:
    """The frames of the traced call with their line numbers, innermost first."""
    frames: list[tuple[FrameType, int]] = []
    for frame, line in traceback.walk_stack(sys._getframe()):
        if frame.f_code.co_name == "_call_traced_function":
            return frames
        frames.append((frame, line))
    return []


def catches_errors(code: CodeType) -> bool:
    """Whether the code has a `try` statement. A `with` statement has a handler too, but opens it differently."""
    if not code.co_exceptiontable:
        return False
    names = (instruction.opname for instruction in dis.get_instructions(code))
    return any(first == "PUSH_EXC_INFO" and second != "WITH_EXCEPT_START" for first, second in pairwise(names))


def is_subscripting(frame: FrameType) -> bool:
    """Whether the frame is in the middle of a plain `a[k]`."""
    instruction = next(each for each in dis.get_instructions(frame.f_code) if each.offset == frame.f_lasti)
    return instruction.opname == "BINARY_SUBSCR" or (instruction.opname, instruction.argrepr) == ("BINARY_OP", "[]")


def is_deliberate(error: Exception) -> bool:
    """Whether the error comes from a `raise` or an `assert` in the user's own code, and not in answer to another."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or error.__context__ is not None or is_library(last.tb_frame.f_globals.get("__name__")):
        return False
    return dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def located(reason: str, frames: Iterable[tuple[FrameType, int]], function: object) -> CompileError:
    """An error that points at the innermost line of the user's code, or else at the function's first line."""
    places = [(f.f_code.co_filename, line) for f, line in frames if not is_library(f.f_globals.get("__name__"))]
    function = getattr(function, "func", function)
    if code := getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None):
        places.append((code.co_filename, code.co_firstlineno))
    if not places:
        return CompileError(f"{function!r}: {reason}.")
    file, line = places[0]
    text = linecache.getline(file, line).strip()
    return CompileError(f"{file}, line {line}: {reason}." + (f"\n    {text}" if text else ""))
