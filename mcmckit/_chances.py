"""The check on chances that should sum to 1."""

import numpy as np
from numpy.typing import ArrayLike

from mcmckit._types import Array
from mcmckit.errors import InputError

# Admits float32 (1e-7 a sum), even once widened to float64, and thirds typed to six places; not a slip such as 0.999.
_ROUNDING = 1e-5


def checked_chances(chances: ArrayLike, name: str = "chances", *, ndim: int = 1) -> Array:
    """A float64 copy of a vector of chances (or, with `ndim=2`, of a matrix's rows), rescaled to sum to 1.

    Errors call the argument `name` and give the index at fault.
    """
    try:
        if np.iscomplexobj(chances):
            raise TypeError("complex numbers")
        array: Array = np.array(np.ma.asarray(chances, dtype=float).filled(np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of real numbers. Give numbers, in rows of one length.") from error
    if array.ndim != ndim or array.size == 0:
        wanted = "a list of chances" if ndim == 1 else f"an array of {ndim} axes with chances along the last"
        raise InputError(f"{name} has the shape {array.shape}. Give {wanted}, not empty.")
    for index in np.argwhere(~(np.isfinite(array) & (array >= 0))):
        raise InputError(f"{name}{index.tolist()} is {array[tuple(index)]:g}. A chance must be between 0 and 1.")
    sums = array.sum(axis=-1, keepdims=True)
    for index in np.argwhere(np.abs(sums - 1) > _ROUNDING):
        what = name if ndim == 1 else f"Row {', '.join(map(str, index[:-1]))} of {name}"
        raise InputError(f"{what} sums to {sums[tuple(index)]:.7g}, not 1. Mend the entries, or divide by their sum.")
    return np.asarray(array / sums)
