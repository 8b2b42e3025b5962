"""A Gaussian model's evidence as an integral over its variances.

A slab is N(0, v I), where v is gamma distributed, or for a t slab 1 / v is. Given each group's v
and the noise variance, the coefficients integrate out in closed form. What remains is integrated
over the cube roots of those gamma variables, which are nearly normal, and the log of an unknown
noise variance.
"""

from functools import partial

import numpy as np
from scipy.special import gammaln

from gsvb._model.problem import Problem
from gsvb._model.slab import ALL, SlabLaws, touching_precision
from gsvb._numerics.types import FloatArray
from theory_checks._exact.integration import Integral
from theory_checks._exact.terms import Terms

_MOST_STEPS = 200


class GaussianIntegrals:
    """Call it with a model's terms for the integrals that sum to its share of the evidence."""

    def __init__(self, problem: Problem, X: FloatArray) -> None:
        self.problem, self.unknown_noise = problem, bool(np.isfinite(problem.noise_shape))
        response = problem.y - problem.offset - problem.intercept_prior_mean
        # A rotation leaves at most p + 1 rows, and every sum of squares as it was.
        rows = np.sqrt(problem.weights)[:, None] * np.column_stack([X, response])
        rotated = np.asarray(np.linalg.qr(rows, mode="r"))
        self.X, self.y = rotated[:, :-1], rotated[:, -1]

    def __call__(self, terms: Terms) -> list[Integral]:
        X = self.X[:, terms.columns]
        if not self.unknown_noise:
            start = self._locate(terms, X, self.problem.noise_variance or 1.0)
            return [Integral(partial(self._evaluate, terms, -np.inf, np.inf), *start)]
        # Strong signals under a tight slab can be read as signal or as noise, which makes two
        # modes. Look for one from each side, and if they differ, integrate each separately.
        residual = self.y - X @ np.linalg.lstsq(X, self.y)[0]
        low, high = (self._locate(terms, X, self._noise(r @ r)) for r in (residual, self.y))
        if high[0][-1] - low[0][-1] < 4 * np.sqrt(high[1][-1, -1]):
            return [Integral(partial(self._evaluate, terms, -np.inf, np.inf), *high)]
        cut = (low[0][-1] + high[0][-1]) / 2
        return [
            Integral(partial(self._evaluate, terms, -np.inf, cut), *low),
            Integral(partial(self._evaluate, terms, cut, np.inf), *high),
        ]

    def _noise(self, squares: float) -> float:
        return (self.problem.prior.b + squares / 2) / self.problem.noise_shape

    def _locate(self, terms: Terms, X: FloatArray, noise: float) -> tuple[FloatArray, FloatArray]:
        """A first proposal, from a variational fit that starts at this noise variance."""
        gram, linear, laws = X.T @ X, X.T @ self.y, terms.laws
        moments = self.y @ self.y / (gram.diagonal() @ terms.membership) + 1 / laws.typical
        for _ in range(_MOST_STEPS):
            covariance = np.linalg.inv(gram / noise + np.diag(terms.precisions(moments)))
            mean, before = covariance @ linear / noise, np.append(moments, noise)
            moments = terms.moments(mean, covariance)
            if self.unknown_noise:
                noise = self._noise(np.sum((self.y - X @ mean) ** 2) + np.vdot(gram, covariance))
            if np.abs(np.log(np.append(moments, noise) / before)).max() < 0.01:
                break
        doubt = covariance.diagonal() @ terms.membership / terms.sizes
        means, relative = _gamma_moments(laws, moments, doubt)
        roots = np.cbrt(means)
        centre, variances = roots * (1 - relative / 9), roots**2 * relative / 9
        if self.unknown_noise:
            freedom = max(self.problem.noise_shape - np.vdot(gram, covariance) / noise / 2, 0.5)
            centre, variances = np.append(centre, np.log(noise)), np.append(variances, 1 / freedom)
        return centre, np.diag(variances)

    def _evaluate(
        self, terms: Terms, least: float, most: float, points: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The log integrand, zero unless least < log noise <= most, and the conditional means."""
        problem, (rates, spreads, powers) = self.problem, terms.laws[:3]
        is_t, roots = rates == 0, points[:, : len(rates)]
        shapes = np.where(is_t, powers - terms.sizes / 2, (terms.sizes + 1) / 2)
        inside, roots = (roots > 0).all(axis=1), np.abs(roots)
        log_mixing = terms.laws.mixing_constants + np.log(3) + (3 * shapes - 1) * np.log(roots)
        log_value = (log_mixing - np.where(is_t, spreads, rates**2) / 2 * roots**3).sum(axis=1)
        noise = np.full(len(points), problem.noise_variance or 1.0)
        if self.unknown_noise:
            a, b, noise = problem.prior.a, problem.prior.b, np.exp(points[:, -1])
            log_value += a * np.log(b / noise) - gammaln(a) - b / noise
            inside &= (least < points[:, -1]) & (points[:, -1] <= most)

        # In units of each coefficient's prior standard deviation, the precision is I + D X'X D.
        X = self.X[:, terms.columns]
        spread = np.sqrt(terms.variances(roots ** np.where(is_t, -3, 3)))
        scaled = spread / np.sqrt(noise)[:, None]
        precision = scaled[:, :, None] * (X.T @ X) * scaled[:, None, :]
        np.einsum("ijj->ij", precision)[:] += np.maximum(1, 1e-14 * precision.diagonal(0, 1, 2))
        linear = spread * (X.T @ self.y) / noise[:, None]
        standard = np.linalg.solve(precision, linear[:, :, None])[:, :, 0]
        means = spread * standard
        squares = np.sum((self.y - means @ X.T) ** 2, axis=1) / noise + np.sum(standard**2, axis=1)
        volume = problem.total_weight * np.log(2 * np.pi * noise) + np.linalg.slogdet(precision)[1]
        return np.where(
            inside, terms.log_prior + log_value - (squares + volume) / 2, -np.inf
        ), means


def _gamma_moments(
    laws: SlabLaws, moments: FloatArray, doubt: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """About the mean of each group's gamma variable, and its variance over that mean's square.

    `doubt` is the variance of a coefficient, and so about that of the group's norm.
    """
    w, pull = touching_precision(laws, ALL, moments), laws.rates * np.sqrt(moments)
    # Given ||beta_k|| = s, v has mean (lam s + 1) / lam^2 and variance (lam s + 2) / lam^4.
    with np.errstate(divide="ignore"):
        laplace = (pull + 1) / laws.rates**2, (pull + 2 + laws.rates**2 * doubt) / (pull + 1) ** 2
    student = w, 1 / laws.powers + moments * doubt * (w / laws.powers) ** 2
    means, relative = np.where(laws.rates > 0, laplace, student)
    return means, relative
