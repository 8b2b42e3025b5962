"""The vectorised exponential, and the mixture that is built on it, against NumPy's."""

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal

from gsvb._numerics.exp import exp
from gsvb._numerics.moments import log_mixtures


@njit
def exps(values):
    return np.array([exp(value) for value in values])


@njit
def mixtures(gamma, exponents):
    return log_mixtures(gamma, exponents)


def test_exp_is_as_accurate_as_its_argument():
    x = np.concatenate([np.linspace(-708, 709.7, 100_001), np.linspace(-2, 2, 100_001)])
    assert (np.abs(exps(x) / np.exp(x) - 1) <= 3 * np.finfo(float).eps * (1 + np.abs(x))).all()


def test_exp_overflows_underflows_and_passes_on_nan():
    """The line searches reject a step by its infinite or undefined gain."""
    x = np.array([0, 709.8, 710, 1e300, np.inf, -709, -1e300, -np.inf, np.nan])
    assert_array_equal(exps(x), [1, *[np.inf] * 4, 0, 0, 0, np.nan])


@pytest.mark.parametrize("gamma", [0.0, 1e-200, 1e-9, 1e-5, 0.3, 1 - 1e-12, 1.0])
def test_log_mixtures_hold_from_tiny_to_overflowing_exponents(gamma):
    sizes = np.geomspace(1e-9, 2000, 300)
    exponents = np.concatenate([-sizes, [0.0], sizes])
    with np.errstate(divide="ignore"):
        expected = np.logaddexp(np.log(gamma) + exponents, np.log1p(-gamma))
    assert_allclose(mixtures(gamma, exponents), expected, rtol=1e-12, atol=1e-15)
