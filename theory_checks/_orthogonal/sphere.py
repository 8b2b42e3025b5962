"""The length and the direction of a normal vector in m dimensions."""

import numpy as np
from scipy.special import gammaln, ive

from gsvb._numerics.types import FloatArray

_SERIES_TERMS = 18
_ASYMPTOTIC = 1e8  # SciPy's Bessel functions lose digits beyond this


def log_sphere_mean(m: int, kappa: FloatArray) -> FloatArray:
    """``log E exp(kappa (u_1 - 1))``, for u uniform on the unit sphere and kappa >= 0."""
    order = m / 2 - 1
    small, large = kappa**2 < 2 * m, kappa > _ASYMPTOTIC
    middle = ~(small | large)
    result = np.empty_like(kappa)

    # The power series, since the Bessel function of a high order underflows near zero.
    j = np.arange(1, _SERIES_TERMS + 1)
    terms = np.cumprod(kappa[small, None] ** 2 / (4 * j * (order + j)), axis=1)
    result[small] = np.log1p(terms.sum(axis=1)) - kappa[small]

    result[middle] = np.log(ive(order, kappa[middle]))
    result[large] = -np.log(2 * np.pi * kappa[large]) / 2 - (4 * order**2 - 1) / (8 * kappa[large])
    result[~small] += gammaln(m / 2) - order * np.log(kappa[~small] / 2)
    return result


def misalignment(m: int, kappa: FloatArray) -> FloatArray:
    """``1 - E cos`` of the angle between z and theta, given that ``||z|| ||theta|| = kappa``."""
    switch = 1e3 * m  # beyond this, subtracting the cosine from one would leave too few digits
    near, far = np.minimum(kappa, switch), np.maximum(kappa, switch)
    cosine = near / m * np.exp(log_sphere_mean(m + 2, near) - log_sphere_mean(m, near))
    expansion = (m - 1) / (2 * far) * (1 - (m - 3) / (4 * far))
    return np.where(kappa > switch, expansion, np.maximum(1 - cosine, 0.0))


def log_length_density(m: int, signal: float, t: FloatArray) -> FloatArray:
    """The log density of ``||z||``, which is noncentral chi, at t > 0."""
    constant = (1 - m / 2) * np.log(2) - gammaln(m / 2)
    return constant + (m - 1) * np.log(t) - (t - signal) ** 2 / 2 + log_sphere_mean(m, t * signal)
