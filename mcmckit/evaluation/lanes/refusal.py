"""Leaving a computation to XLA."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# The settings that the rules read, or that change no result. A later JAX may bring others, which could.
_SETTINGS = """
    _split_transpose accuracy axes axis batch_group_count body_jaxpr body_nconsts branches branches_platforms
    broadcast_dimensions cond_jaxpr cond_nconsts conjugate_a const_lengths dimension dimension_numbers dimensions
    dtype feature_group_count fill_value ft_in ft_out index_dtype indices_are_sorted is_stable jaxpr jaxprs left_side
    length lhs_dilation limit_indices linear lower memory_space mode new_dtype new_sizes num_carry num_consts num_keys
    out_dtype out_sharding padding padding_config permutation platforms precision preferred_element_type reps
    reverse rhs_dilation rounding_method shape sharding sizes slice_sizes start_indices strides
    transpose_a unique_indices unit_diagonal unroll update_consts update_jaxpr weak_type window_strides y
"""
_KNOWN = frozenset(_SETTINGS.split())


class Unsupported(Exception):
    """The computation is one for XLA."""


def check_settings(name: str, settings: dict[str, Any]) -> None:
    for setting, value in settings.items():
        if setting not in _KNOWN and value is not None:
            raise Unsupported(f"the operation {name}, with the setting {setting}")


@contextmanager
def refusing() -> Iterator[None]:
    """XLA runs any valid jaxpr, so one that surprises this package, or a broken llvmlite, need not stop a run."""
    try:
        yield
    except Unsupported:
        raise
    except Exception as error:
        raise Unsupported(f"an unforeseen {type(error).__name__}: {error}") from error
