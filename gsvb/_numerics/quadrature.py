"""Integrals against the normal distribution."""

from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from gsvb._numerics.types import FloatArray


@cache
def normal_nodes(count: int) -> tuple[FloatArray, FloatArray]:
    """Gauss-Hermite nodes and weights for an expectation under N(0, 1)."""
    nodes, weights = hermegauss(count)
    return nodes, weights / weights.sum()


def log_sum_exp(values: FloatArray) -> float:
    """As SciPy's, without the overhead that would show in an inner loop."""
    top = values.max()
    return float(top + np.log(np.exp(values - top).sum()))
