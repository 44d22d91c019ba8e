"""XLA's threads don't survive a fork, so a child that inherits a running XLA hangs when it uses JAX."""

import os
import sys

_inherited = False


def inherited_xla() -> bool:
    return _inherited


def _after_fork() -> None:
    global _inherited
    # Tracing and the lanes don't start XLA. A JAX that keeps this record elsewhere is taken to have started it.
    _inherited = "jax" in sys.modules and bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", True))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
