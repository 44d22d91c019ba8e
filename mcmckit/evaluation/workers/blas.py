"""Keeping BLAS to one thread.

Some libraries have one setting for the process and others one for each thread, and a limit must be lifted by the thread
that set it. So one thread holds a limit around all the work of a process, and each working thread holds its own within.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any


class Blas:
    """The BLAS libraries that were loaded when this was made. Finding them is slow, and limiting them quick."""

    def __init__(self) -> None:
        from threadpoolctl import ThreadpoolController

        self._all = ThreadpoolController().select(user_api="blas")

    def one_thread(self) -> AbstractContextManager[Any]:
        """Those at one already are left alone, or another thread's limit might be "restored" after it was lifted."""
        many = [library.filepath for library in self._all.lib_controllers if (library.num_threads or 1) > 1]
        limit: AbstractContextManager[Any] = self._all.select(filepath=many).limit(limits=1) if many else nullcontext()
        return limit
