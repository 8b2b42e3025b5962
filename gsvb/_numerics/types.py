"""The kinds of array that both packages use."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def frozen(array: FloatArray) -> FloatArray:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array
