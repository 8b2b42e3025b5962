"""A sum of integrals by randomised quasi-Monte Carlo, with the effort spent where it matters.

Each integral is an importance sample whose proposal is refitted as its points increase. It is
repeated over independent scramblings of a Sobol sequence, and their spread gives the error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri, stdtrit
from scipy.stats import qmc

from gsvb._numerics.types import FloatArray

MOST_DIMENSIONS = 13
_SCRAMBLES = 16
_FIRST_POWER, _LAST_POWER = 2, 14  # a scramble has 2^power points
_POINT_BUDGET = 1 << 21  # for refinement, over all the integrals
_CHUNK = 1024  # points evaluated at once
_TAIL = 0.4  # sinh(_TAIL z) has heavier tails than any of the integrands
_COVERAGE = float(stdtrit(_SCRAMBLES - 1, 0.9995))


@dataclass(frozen=True, eq=False)
class Integral:
    """A positive function, and roughly where its mass lies."""

    # For a row of points: the function's log, and a row of quantities to average under it.
    evaluate: Callable[[FloatArray], tuple[FloatArray, FloatArray]]
    centre: FloatArray
    covariance: FloatArray


@dataclass(frozen=True, eq=False)
class Estimate:
    """An integral's value under each scramble, as ``exp(log_scale) * values``."""

    log_scale: float
    values: FloatArray
    means: FloatArray
    power: int
    refitted: Integral


def integrate(integrals: list[Integral], tol: float) -> tuple[float, float, FloatArray, list]:
    """The log of the sum, its error, and each integral's share and averaged quantities.

    The error is the half-width of a 99.9% interval. It is below `tol` unless the points run out.
    """
    estimates = [_estimate(integral, _FIRST_POWER) for integral in integrals]
    spent = 0
    while True:
        log_scales = np.array([estimate.log_scale for estimate in estimates])
        values = np.array([estimate.values for estimate in estimates])
        values *= np.exp(log_scales - log_scales.max())[:, None]
        total = values.mean(axis=1).sum()
        # Integrals share their points, so their errors are summed within each scramble.
        relative = _COVERAGE * values.sum(axis=0).std(ddof=1) / np.sqrt(_SCRAMBLES) / total
        spreads = values.std(axis=1)
        powers = np.array([estimate.power for estimate in estimates])
        # Nothing is gained by polishing the others far beyond one that cannot improve.
        open_ = (powers < _LAST_POWER) & (spreads > spreads[powers >= _LAST_POWER].sum() / 20)
        if relative <= tol / (1 + tol) or spent >= _POINT_BUDGET or not open_.any():
            break
        gains = np.where(open_, spreads / 2.0**powers, 0)
        for i in np.flatnonzero(gains >= gains.max() / 2):
            if spent < _POINT_BUDGET:
                estimates[i] = _estimate(estimates[i].refitted, estimates[i].power + 2)
                spent += _SCRAMBLES << estimates[i].power
    log_total = float(log_scales.max() + np.log(total))
    rounding = 1e-13 * (1 + abs(log_total))
    error = float(-np.log1p(-relative) + rounding) if relative < 1 else np.inf
    return log_total, error, values.mean(axis=1) / total, [each.means for each in estimates]


def _estimate(integral: Integral, power: int) -> Estimate:
    dimension = len(integral.centre)
    if not dimension:
        log_value, means = integral.evaluate(np.empty((1, 0)))
        return Estimate(log_value[0], np.ones(_SCRAMBLES), means[0], _LAST_POWER, integral)
    standard, log_densities = _standard_points(power)
    factor = np.linalg.cholesky(integral.covariance)
    points = integral.centre + standard[:, :dimension] @ factor.T
    parts = [integral.evaluate(points[i : i + _CHUNK]) for i in range(0, len(points), _CHUNK)]
    log_values, quantities = map(np.concatenate, zip(*parts, strict=True))
    log_weights = log_values - log_densities[:, dimension - 1] + np.log(factor.diagonal()).sum()
    weights = np.exp(log_weights - log_weights.max())
    shares = weights / weights.sum()
    return Estimate(
        log_scale=log_weights.max(),
        values=weights.reshape(_SCRAMBLES, -1).mean(axis=1),
        means=shares @ quantities,
        power=power,
        refitted=_refit(integral, points, shares),
    )


def _refit(integral: Integral, points: FloatArray, shares: FloatArray) -> Integral:
    """Move the proposal towards the weighted moments, as far as the sample's size warrants."""
    trust = 1 / (1 + 3 * points.shape[1] * (shares @ shares))
    centre = integral.centre + trust * (shares @ points - integral.centre)
    scatter = (points - centre).T * shares @ (points - centre)
    return Integral(integral.evaluate, centre, trust * scatter + (1 - trust) * integral.covariance)


@cache
def _standard_points(power: int) -> tuple[FloatArray, FloatArray]:
    """The scrambles' points end to end, and the log density of their first 1, 2, ... entries."""
    generators = np.random.default_rng(power).spawn(_SCRAMBLES)
    uniform = [qmc.Sobol(MOST_DIMENSIONS, seed=rng).random_base2(power) for rng in generators]
    normal = ndtri(np.concatenate(uniform) + 2.0**-31)
    log_density = -(normal**2 + np.log(2 * np.pi)) / 2 - np.log(np.cosh(_TAIL * normal))
    return np.sinh(_TAIL * normal) / _TAIL, np.cumsum(log_density, axis=1)
