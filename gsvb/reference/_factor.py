"""One group's factor of the variational distribution, and its divergence from the prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from gsvb._numerics.types import FloatArray


@dataclass(frozen=True, eq=False)
class Factor:
    """One group's variational distribution: a normal slab, or else exactly zero.

    Attributes
    ----------
    X : ndarray of shape (n, m)
        The group's columns.
    inclusion : float
        The probability of the slab (gamma_k).
    mean : ndarray of shape (m,)
        The slab's mean (mu_k).
    covariance : ndarray of shape (m, m)
        The slab's covariance (Sigma_k).
    """

    X: FloatArray
    inclusion: float
    mean: FloatArray
    covariance: FloatArray

    @property
    def moment(self) -> float:
        """The mean of ||beta_k||^2 under the slab."""
        return float(np.trace(self.covariance) + self.mean @ self.mean)

    @cached_property
    def row_mean(self) -> FloatArray:
        """The mean of x_i' beta_k in each row."""
        return self.inclusion * (self.X @ self.mean)

    @cached_property
    def row_variance(self) -> FloatArray:
        """The variance of x_i' beta_k in each row."""
        gamma = self.inclusion
        within = np.sum(self.X @ self.covariance * self.X, axis=1)
        between = (self.X @ self.mean) ** 2
        return gamma * within + gamma * (1 - gamma) * between

    @cached_property
    def log_mgf(self) -> FloatArray:
        """log E exp(x_i' beta_k) in each row."""
        gamma = self.inclusion
        slab = log_normal_mgf(self.X, self.mean, self.covariance)
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(gamma) + slab, np.log1p(-gamma))


def log_normal_mgf(X: FloatArray, mean: FloatArray, covariance: FloatArray) -> FloatArray:
    """log E exp(x_i' beta) for each row, where beta is normal."""
    return X @ mean + np.sum(X @ covariance * X, axis=1) / 2


def log_slab_constant(m: int) -> float:
    """log C_k, which makes the slab integrate to one in m dimensions."""
    return -m * np.log(2) - (m - 1) / 2 * np.log(np.pi) - gammaln((m + 1) / 2)


@dataclass(frozen=True)
class Slab:
    """The paper's slab; or with `df`, Student's t. Both depend only on r^2 = ||beta||^2."""

    lam: float
    df: float | None = None

    def log_density(self, m: int, square: float) -> float:
        """It is convex in r^2."""
        lam, df = self.lam, self.df
        if df is None:
            return log_slab_constant(m) + m * np.log(lam) - lam * np.sqrt(square)
        spread = df * (1 + 10 / m) / lam**2
        constant = gammaln((df + m) / 2) - gammaln(df / 2) - m / 2 * np.log(np.pi * spread)
        return constant - (df + m) / 2 * np.log1p(square / spread)

    def precision(self, m: int, square: float) -> float:
        """Minus twice its slope in r^2: the precision w of the normal that touches it there."""
        lam, df = self.lam, self.df
        if df is None:
            return lam / np.sqrt(square)
        return (df + m) / (df * (1 + 10 / m) / lam**2 + square)


def slab_divergence(factor: Factor, slab: Slab) -> float:
    """An upper bound on KL(N(mu, Sigma) || slab), by Jensen's inequality."""
    m = len(factor.mean)
    entropy = (np.linalg.slogdet(2 * np.pi * factor.covariance)[1] + m) / 2
    return -slab.log_density(m, factor.moment) - entropy
