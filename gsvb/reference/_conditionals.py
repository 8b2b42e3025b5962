"""The expected log-likelihood as a function of one group's slab, with all else held fixed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from gsvb._numerics.types import FloatArray
from gsvb.reference._factor import Factor, Slab, log_normal_mgf

_MOST_STEPS = 1000
_SHORT_STEP = 1e-5  # in standard deviations; the next sweep carries on from there


@dataclass(frozen=True)
class Tangent:
    """A normal density that touches a slab from below."""

    w: float

    def precision(self, m: int, square: float) -> float:
        return self.w


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The log-likelihood ``r' beta - beta' H beta / 2`` of one group's coefficients."""

    H: FloatArray
    r: FloatArray

    def gain(self, factor: Factor) -> float:
        """What the slab adds to the expected log-likelihood, over the spike."""
        mu, Sigma = factor.mean, factor.covariance
        return float(self.r @ mu - (mu @ self.H @ mu + np.sum(self.H * Sigma)) / 2)

    def best_slab(self, factor: Factor, slab: Slab | Tangent, diagonal: bool) -> Factor:
        """Maximise F over mu and Sigma together. Under a t slab, it is the nearest maximum."""
        values, axes = np.linalg.eigh(self.H)
        values, r = np.maximum(values, 0), self.r @ axes
        precisions = np.diag(self.H) if diagonal else values

        def excess(log_w: float) -> float:  # it rises through zero at the best w
            w = np.exp(log_w)
            moment = (1 / (precisions + w) + (r / (values + w)) ** 2).sum()
            return log_w - np.log(slab.precision(len(r), moment))

        near = np.log(slab.precision(len(r), factor.moment))
        step = -0.5 if excess(near) > 0 else 0.5
        while excess(near + step) * step < 0:
            near += step
        w = np.exp(brentq(excess, near, near + step, xtol=1e-14))
        inverse = axes / (values + w) @ axes.T  # of H + w I
        Sigma = np.diag(1 / (precisions + w)) if diagonal else inverse
        return replace(factor, mean=axes @ (r / (values + w)), covariance=Sigma)


@dataclass(frozen=True, eq=False)
class Exponential:
    """The Poisson log-likelihood of one group, where the others give each row a `log_rate`."""

    y: FloatArray
    log_rate: FloatArray

    def rates(self, X: FloatArray, mean: FloatArray, covariance: FloatArray) -> FloatArray:
        """Each row's expected rate if the group is included."""
        return np.exp(self.log_rate + log_normal_mgf(X, mean, covariance))

    def gain(self, factor: Factor) -> float:
        """What the slab adds to the expected log-likelihood, over the spike."""
        X, mu, Sigma = factor.X, factor.mean, factor.covariance
        return float(self.y @ X @ mu - np.sum(self.rates(X, mu, Sigma) - np.exp(self.log_rate)))

    def best_slab(self, factor: Factor, slab: Slab, diagonal: bool) -> Factor:
        """Maximise F over mu and Sigma, by repeated quadratic approximation."""
        X = factor.X
        for _ in range(_MOST_STEPS):
            rates = self.rates(X, factor.mean, factor.covariance)
            H = X.T * rates @ X
            quadratic = Quadratic(H, X.T @ (self.y - rates) + H @ factor.mean)
            # A t slab is not log-concave, so its tangent takes its place.
            concave = Tangent(slab.precision(X.shape[1], factor.moment)) if slab.df else slab
            target = quadratic.best_slab(factor, concave, diagonal)
            factor, length = self._climb(factor, target, concave)
            if length < _SHORT_STEP:
                break
        return factor

    def _climb(self, factor: Factor, target: Factor, slab: Slab | Tangent) -> tuple[Factor, float]:
        """Move towards `target` without lowering F, and return the length of the move.

        F is concave in (mu, L), where ``Sigma = L L'``. So its slopes halfway along a move and at
        the end bound its rise from below, and they stay accurate after F itself has run out of
        digits.
        """
        X, mu, L = factor.X, factor.mean, np.linalg.cholesky(factor.covariance)
        d_mu, d_L = target.mean - mu, np.linalg.cholesky(target.covariance) - L

        def slope(share: float) -> float:
            mean, root = mu + share * d_mu, L + share * d_L
            rates = self.rates(X, mean, root @ root.T)
            fit = (self.y - rates) @ X @ d_mu - rates @ (X @ root * (X @ d_L)).sum(axis=1)
            entropy = (d_L.diagonal() / root.diagonal()).sum()
            w = slab.precision(len(mean), float(mean @ mean + np.vdot(root, root)))
            return fit + entropy - w * (mean @ d_mu + np.vdot(root, d_L))

        with np.errstate(over="ignore", invalid="ignore"):
            share = next((s for s in 0.5 ** np.arange(50) if slope(s / 2) + slope(s) >= 0), 0.0)
        root = L + share * d_L
        length = share * np.linalg.norm(np.linalg.solve(L, np.column_stack([d_mu, d_L])))
        return replace(factor, mean=mu + share * d_mu, covariance=root @ root.T), float(length)


Conditional = Quadratic | Exponential
