"""The paper's four simulation settings."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit

from gsvb._inputs.checks import check_choice, check_count, check_seed
from gsvb._numerics.types import FloatArray, IntArray, Seed

_LARGEST_COEFFICIENT = {
    "gaussian": 1.5,
    "binomial": 1.0,
    "poisson": 0.45,
    "negative_binomial": 0.45,
}
_SMALLEST_COEFFICIENT = 0.2
_DISPERSION = 0.5
_CORRELATION = 0.6
_BLOCK = 50
_WISHART_EXCESS = 3  # nu
_WITHIN_GROUP_SHARE = 0.9  # alpha


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated data set and the truth behind it.

    Attributes
    ----------
    X, y, groups : ndarray
        The design, the response, and each column's group, numbered from 0.
    beta : ndarray
        The true coefficients (beta_0).
    support : ndarray
        The groups that are not zero (S_0), in increasing order.
    """

    X: FloatArray
    y: FloatArray
    groups: IntArray
    beta: FloatArray
    support: IntArray


def simulate(
    n: int,
    p: int,
    m: int,
    s: int,
    *,
    setting: int = 1,
    family: str = "gaussian",
    coefficient_range: tuple[float, float] | None = None,
    random_state: Seed = None,
) -> Simulation:
    """Simulate a data set as the paper does.

    Parameters
    ----------
    n, p, m, s : int
        Rows, columns, columns per group, and groups that are not zero.
    setting : {1, 2, 3, 4}
        How the columns are correlated; see `simulate_design`.
    family : {"gaussian", "binomial", "poisson", "negative_binomial"}
        The response's distribution. Gaussian noise has variance 1. The negative binomial, which
        is not in the paper, has dispersion 0.5.
    coefficient_range : (float, float), optional
        Non-zero coefficients have a random sign and a size uniform on this range. The default
        runs from 0.2 to 1.5 (Gaussian), 1.0 (binomial) or 0.45 (counts).
    random_state : int or Generator, optional
    """
    check_choice("family", family, list(_LARGEST_COEFFICIENT))
    low, high = coefficient_range or (_SMALLEST_COEFFICIENT, _LARGEST_COEFFICIENT[family])
    if not 0 <= low <= high < np.inf:
        raise ValueError(f"coefficient_range needs 0 <= low <= high; got {coefficient_range!r}.")
    rng = check_seed(random_state)
    X = simulate_design(n, p, m, setting=setting, random_state=rng)
    if check_count("s", s, least=0) > p // m:
        raise ValueError(f"s={s} is more than the {p // m} groups.")
    support = np.sort(rng.choice(p // m, s, replace=False))
    beta = np.zeros((p // m, m))
    beta[support] = rng.uniform(low, high, (s, m)) * rng.choice([-1.0, 1.0], (s, m))
    y = draw_response(X @ beta.ravel(), family, rng)
    return Simulation(X, y, np.arange(p) // m, beta.ravel(), support)


def simulate_design(
    n: int, p: int, m: int, *, setting: int = 1, random_state: Seed = None
) -> FloatArray:
    """Draw n Gaussian rows with one of the paper's four covariances.

    1. Independent columns.
    2. Correlation ``0.6 ** abs(i - j)``.
    3. Correlation 0.6 inside blocks of 50 columns.
    4. ``0.1 inv(W) + 0.9 inv(V)``, where W is Wishart with p + 3 degrees of freedom and V has
       a Wishart block with m + 3 for each group. Each call draws a new covariance, so draw
       training and test rows together.

    Parameters
    ----------
    n, p, m : int
        Rows, columns, and columns per group.
    setting : {1, 2, 3, 4}
    random_state : int or Generator, optional
    """
    n, p, m = check_count("n", n), check_count("p", p), check_count("m", m)
    check_choice("setting", setting, [1, 2, 3, 4])
    if p % m:
        raise ValueError(f"p={p} must be a multiple of the group size m={m}.")
    rng = check_seed(random_state)
    X = rng.standard_normal((n, p))
    if setting == 2:
        from scipy.signal import lfilter  # slow to import, in each of a study's workers

        X[:, 1:] *= np.sqrt(1 - _CORRELATION**2)
        X = lfilter([1.0], [1.0, -_CORRELATION], X, axis=1)
    elif setting == 3:
        X *= np.sqrt(1 - _CORRELATION)
        for first in range(0, p, _BLOCK):
            X[:, first : first + _BLOCK] += np.sqrt(_CORRELATION) * rng.standard_normal((n, 1))
    elif setting == 4:
        X = np.sqrt(1 - _WITHIN_GROUP_SHARE) * _inverse_wishart_rows(X, rng)
        for first in range(0, p, m):
            within = _inverse_wishart_rows(rng.standard_normal((n, m)), rng)
            X[:, first : first + m] += np.sqrt(_WITHIN_GROUP_SHARE) * within
    return np.ascontiguousarray(X)


def draw_response(predictor: FloatArray, family: str, rng: np.random.Generator) -> FloatArray:
    """Draw y given the linear predictor, with unit noise in the Gaussian family."""
    if family == "binomial":
        return (rng.random(len(predictor)) < expit(predictor)).astype(np.float64)
    if family == "poisson":
        return rng.poisson(np.exp(predictor)).astype(np.float64)
    if family == "negative_binomial":
        size = 1 / _DISPERSION
        return rng.negative_binomial(size, size / (size + np.exp(predictor))).astype(np.float64)
    return predictor + rng.standard_normal(len(predictor))


def _inverse_wishart_rows(normals: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Turn standard normals into rows that share one inverse-Wishart covariance.

    The result is a matrix t variable, whose law is the same whether the Wishart matrix acts on
    the rows or on the columns. Only the smaller one is drawn, as its Bartlett factor.
    """
    if normals.shape[0] > normals.shape[1]:
        return _inverse_wishart_rows(normals.T, rng).T
    size = len(normals)
    factor = np.tril(rng.standard_normal((size, size)), -1)
    np.fill_diagonal(factor, np.sqrt(rng.chisquare(size + _WISHART_EXCESS - np.arange(size))))
    return solve_triangular(factor, normals, lower=True, trans="T", check_finite=False)
