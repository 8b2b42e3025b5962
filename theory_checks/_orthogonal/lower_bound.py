"""A lower bound on every estimator's worst risk. The book's "best rate" chapter has the proof."""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, chdtri, chndtr

from gsvb._numerics.types import FloatArray
from theory_checks._orthogonal.sizes import check_sizes
from theory_checks._orthogonal.sphere import log_sphere_mean, misalignment

_ROUNDING = 1e-7  # allowed for error in a probability, from floating point and special functions
_SEARCH_CELLS, _FINAL_CELLS = 240, 3000


def minimax_lower_bound(M: int, m: int, s: int) -> float:
    """A number that no estimator's worst expected ``||X (estimate - beta_0)||^2`` is below.

    The design has ``X'X = n I``, for any n, and the noise variance is 1. The worst case is over
    all ``beta_0`` with at most s groups that are not zero. The estimator may know s. The bound
    holds for both losses of `orthogonal_risk`.

    It is the Bayes risk when one group is hidden in each of s blocks, or ``s * m`` if that is
    more. Each step of the numerical integration rounds in the direction that lowers the result.

    Parameters
    ----------
    M, m, s : int
        Groups (up to 1e300), columns in each (up to 500), and the most groups that are not zero.

    Raises
    ------
    ValueError
        If a size is out of range.
    """
    M, m, s = check_sizes(M, m, s)
    if not s:
        return 0.0
    size, larger = divmod(M, s)
    counts = {size: s - larger, size + 1: larger}
    return sum(count * _block_bound(float(N - 1), m) for N, count in counts.items() if count)


@lru_cache(maxsize=256)
def _block_bound(decoys: float, m: int) -> float:
    """The bound for one true group among some empty ones. Any radius gives a valid bound."""
    if not decoys:
        return float(m)
    log_size = math.log1p(decoys)
    hidden = math.sqrt(2 * log_size + 2 * math.sqrt(m * log_size))  # no longer, beyond this
    found = minimize_scalar(
        lambda radius: -sphere_bayes_risk(decoys, m, radius, _SEARCH_CELLS),
        bounds=(math.sqrt(log_size), hidden + 2),
        options={"xatol": 0.02},
    )
    return max(sphere_bayes_risk(decoys, m, float(found.x), _FINAL_CELLS), float(m))


def sphere_bayes_risk(decoys: float, m: int, radius: float, cells: int) -> float:
    """A lower bound on the Bayes risk of one spike, uniform on a sphere and in its place.

    The risk is ``radius^2 E(1 - p A^2)``. A is the mean cosine between the spike and its z. The
    posterior probability p of its place is the chance that its score, a log likelihood ratio
    plus a Gumbel variable, beats the best decoy's. Both rise with the spike's length, which is
    rounded up; the decoys' lengths and their best score are rounded down.
    """

    def log_ratio(t: FloatArray) -> FloatArray:
        return log_sphere_mean(m, radius * t) + radius * t - radius**2 / 2

    centre = math.sqrt(radius**2 + m)
    t = np.linspace(max(centre - 5.5, 0.0), centre + 5.5, cells)
    surely_passed = np.sqrt([chdtri(m, min(10 / decoys, 1.0))])  # by some decoy's length
    scores = np.linspace(log_ratio(surely_passed)[0] - 2.5, math.log(decoys) + 8, cells // 3)
    # The chance that a group of each length scores more than each score.
    exceeds = -np.expm1(-np.exp(np.minimum(log_ratio(t)[:, None] - scores, 5.0)))

    decoy_masses = -np.diff(chdtrc(m, t**2), append=0.0)
    one_exceeds = np.clip(decoy_masses @ exceeds * (1 - _ROUNDING), 0.0, None)
    best_below = np.exp(decoys * np.log1p(-one_exceeds))
    beaten = (1 - exceeds) @ np.diff(best_below, append=1.0)

    unexplained = 1 - (1 - beaten) * (1 - misalignment(m, radius * t)) ** 2
    spike_masses = np.diff(chndtr(t**2, m, radius**2), prepend=0.0)
    return radius**2 * float(spike_masses @ unexplained - _ROUNDING)
