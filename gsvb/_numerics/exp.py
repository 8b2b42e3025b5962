"""Exponentials that loops can vectorise. Numba's own call the C library value by value."""

import math

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev, cheb2poly
from scipy.special import erfcx

from gsvb._numerics.compile import kernel_part
from gsvb._numerics.types import FloatArray

_LOG_2, _PER_LOG_2 = math.log(2), 1 / math.log(2)
_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_LEAST, _MOST = -708.0, 710.0
_BIAS = 2.0**52 + 1022  # the last bits of k + _BIAS are the exponent field of 2^(k - 1)
_PIVOT = 5.0  # the z that `normal_tail` maps to the middle of its polynomial's range
_DEGREE = 19


def _scaled_tail(t: FloatArray) -> FloatArray:
    z = _PIVOT * (1 + t) / (1 - t)
    return erfcx(z / math.sqrt(2)) * (z + _PIVOT) / 2


_TAIL = cheb2poly(Chebyshev.interpolate(_scaled_tail, _DEGREE).coef)


@kernel_part
def exp(x: float) -> float:
    """``2^k exp(x - k log 2)``, as accurate as the rounding of x allows; zero below 1e-307."""
    bounded = _MOST if x > _MOST else x
    k = np.rint(bounded * _PER_LOG_2)
    rest, series = bounded - k * _LOG_2, 0.0
    for coefficient in _TAYLOR:
        series = series * rest + 2.0 * coefficient
    power = np.int64(np.float64(k + _BIAS).view(np.int64) << 52).view(np.float64)
    return 0.0 if x < _LEAST else series * power


@kernel_part
def softplus(x: float) -> float:
    """``log(1 + exp(x))``, by the series for ``log(1 + t) = 2 artanh(t / (2 + t))``."""
    tail = exp(-abs(x))
    ratio, series = tail / (2.0 + tail), 0.0
    for power in range(31, 0, -2):
        series = series * (ratio * ratio) + 2.0 / power
    return max(x, 0.0) + series * ratio


@kernel_part
def normal_tail(z: float) -> tuple[float, float]:
    """The probability above z, to twelve digits, and the density there.

    Over the density, the tail is nearly a polynomial in ``(z - 5) / (z + 5)``.
    """
    height, inverse = exp(-z * z / 2.0), 1.0 / (abs(z) + _PIVOT)
    t, series = 1.0 - 2.0 * _PIVOT * inverse, 0.0
    for power in range(_DEGREE, -1, -1):
        series = series * t + _TAIL[power]
    tail = height * series * inverse
    return tail if z > 0.0 else 1.0 - tail, height / math.sqrt(2.0 * math.pi)
