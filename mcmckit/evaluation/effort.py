"""What a call of the user's function costs. It is counted, not timed, so that a seed fixes when a run compiles."""

import gc
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

MOST_LINES = 100_000  # Counting slows a function down, so it stops here.


def lines_run(call: Callable[[], object]) -> int:
    """The lines of Python that a call runs, those of libraries included."""
    count = 0

    def note(frame: FrameType, event: str, argument: Any) -> Any:
        nonlocal count
        count += event == "line"
        if count >= MOST_LINES:
            sys.settrace(None)
        return note

    debugger, collecting = sys.gettrace(), gc.isenabled()
    gc.disable()  # A collection runs Python of its own.
    sys.settrace(note)
    try:
        call()
    finally:
        sys.settrace(debugger)
        if collecting:
            gc.enable()
    return count
