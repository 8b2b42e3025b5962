"""What each posterior makes of one group, given that the group is included.

The slab is a mixture of the normals ``N(0, v I)``, where v is gamma with shape (m + 1) / 2 and
rate ``rate^2 / 2``. For a t slab, 1 / v is gamma with shape df / 2 and mean ``(rate / t_scale)^2``.
Given v, theta is ``N(c z, c I)`` with ``c = v / (1 + v)``. The true posterior
averages over v. The variational one, with the paper's bound on ``E ||theta||``, picks one v.
Everything is computed from log v, as v may be far beyond the range of a float.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, log_expit

from gsvb._model.slab import SlabLaws, log_slab_constant, penalty, t_scale
from gsvb._numerics.types import FloatArray

_DEPTH = 25.0  # the integral over log v stops where its integrand has fallen by this, in logs
_NODES = np.linspace(0, 1, 112)


class Slab(NamedTuple):
    """The posterior of an included group, at each length t."""

    log_factor: FloatArray  # the log Bayes factor for inclusion, or the fit's lower bound on it
    kept: FloatArray  # the mean is kept * z
    lost: FloatArray  # 1 - kept, with all its digits
    spread: FloatArray  # the trace of the covariance


def variational_slab(m: int, log_rate: float, t: FloatArray, df: float | None = None) -> Slab:
    """The Gaussian slab that maximises the fit's objective."""
    if df:
        return _variational_t_slab(m, log_rate, t, df)
    log_v = _stationary_point(m, log_rate, t, 0.0)
    kept, moment = expit(log_v), np.exp(2 * (log_v + log_rate))  # E ||theta||^2
    constant = log_slab_constant(m) + m * (log_rate + np.log(2 * np.pi) / 2)
    log_factor = constant + (moment - m + m * log_expit(log_v)) / 2
    return Slab(log_factor, kept, expit(-log_v), m * kept)


def _variational_t_slab(m: int, log_rate: float, t: FloatArray, df: float) -> Slab:
    log_v, law = _t_stationary_point(m, log_rate, t, df), SlabLaws.of(m, np.exp(log_rate), df)
    kept, moment = expit(log_v), expit(log_v) * (m + expit(log_v) * t**2)
    fit = kept * t**2 + moment * np.exp(-log_v) + m * log_expit(log_v)
    log_factor = fit / 2 + law.normal_constants - penalty(law, 0, moment)
    return Slab(log_factor, kept, expit(-log_v), m * kept)


def true_slab(m: int, log_rate: float, t: FloatArray, df: float | None = None) -> Slab:
    """The exact posterior, by the trapezoid rule in log v, in which the integrand has one mode."""
    shape, squares = (df or m + 1) / 2, t**2

    def log_integrand(log_v: FloatArray, squares: FloatArray) -> FloatArray:
        log_gamma = log_v + 2 * log_rate - np.log(2)  # of a standard gamma variable
        log_gamma = np.log(df * t_scale(m) ** 2 / 4) - log_gamma if df else log_gamma
        log_lost = log_expit(-log_v)
        prior = shape * log_gamma - np.exp(log_gamma)
        return prior + (m * log_lost - squares * np.exp(log_lost)) / 2

    mode = _t_stationary_point(m, log_rate, t, df) if df else _stationary_point(m, log_rate, t, 1.0)
    peak = log_integrand(mode, squares)

    def reach(side: int) -> FloatArray:
        def inside(log_step: FloatArray) -> FloatArray:
            return log_integrand(mode + side * np.exp(log_step), squares) - peak + _DEPTH

        return np.exp(_bisect(inside, np.full_like(t, -25.0), np.full_like(t, 4.5), 10))

    left, right = reach(-1), reach(1)
    log_v = (mode - left)[:, None] + np.outer(left + right, _NODES)
    heights = log_integrand(log_v, squares[:, None])
    peak = heights.max(axis=1)
    weights = np.exp(heights - peak[:, None])
    total = weights.sum(axis=1)
    weights /= total[:, None]

    losses = expit(-log_v)
    kept, lost = np.vecdot(weights, expit(log_v)), np.vecdot(weights, losses)
    variance = np.vecdot(weights, (losses - lost[:, None]) ** 2)
    log_factor = squares / 2 + peak + np.log(total * (left + right) * _NODES[1]) - gammaln(shape)
    return Slab(log_factor, kept, lost, m * kept + squares * variance)


def _stationary_point(m: int, log_rate: float, t: FloatArray, extra: float) -> FloatArray:
    """The log v at which ``t^2 / (1 + v)^2 + m / (v (1 + v)) + extra / v = rate^2``."""
    squares, rate = t**2, np.exp(log_rate)

    def excess(log_v: FloatArray) -> FloatArray:
        kept, lost = expit(log_v), expit(-log_v)
        right = 2 * log_rate + log_v  # both sides are multiplied by v
        if extra:
            return np.log((squares * kept + m) * lost + extra) - right
        return np.log(squares * kept + m) + log_expit(-log_v) - right

    least = np.log(m) - log_rate - np.log(rate + np.sqrt(m))
    most = np.logaddexp(np.log(t + np.sqrt(m)) - log_rate, -2 * log_rate if extra else -np.inf)
    return _bisect(excess, np.full_like(t, least), most + 2, 46)


def _t_stationary_point(m: int, log_rate: float, t: FloatArray, df: float) -> FloatArray:
    """The log v at which ``(df + m) v = spread + E ||theta||^2``; unique if rate <= 1."""
    log_spread = np.log(df * t_scale(m) ** 2) - 2 * log_rate

    def excess(log_v: FloatArray) -> FloatArray:
        moment = expit(log_v) * (m + expit(log_v) * t**2)
        return np.logaddexp(log_spread, np.log(moment)) - np.log(df + m) - log_v

    least, most = np.full_like(t, log_spread), np.logaddexp(log_spread, np.log(m + t**2))
    return _bisect(excess, least - np.log(df + m), most - np.log(df + m), 46)


def _bisect(
    falling: Callable[[FloatArray], FloatArray], low: FloatArray, high: FloatArray, steps: int
) -> FloatArray:
    """A point just above the root of each element of a decreasing function."""
    width = high - low
    for _ in range(steps):
        width = width / 2
        low = low + width * (falling(low + width) > 0)
    return low + width
