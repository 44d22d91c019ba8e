"""The Metropolis-Hastings rule. It stands on this floor so that compiled code can apply the very same one."""

from typing import Any


def accepts(log_ratio: Any, log_uniform: Any) -> Any:
    """For numbers or arrays. A NaN ratio is a rejection."""
    return log_uniform < log_ratio
