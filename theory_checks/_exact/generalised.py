"""The evidence of a model outside the Gaussian family, as an integral over its coefficients."""

from functools import partial

import numpy as np
from scipy.special import gammaln

from gsvb._model.families.negative_binomial import log_risings
from gsvb._model.problem import Problem
from gsvb._model.slab import ALL, penalty
from gsvb._numerics.types import FloatArray
from theory_checks._exact.integration import Integral
from theory_checks._exact.terms import Terms

_MOST_STEPS = 200
_CHUNK = 1 << 18  # entries of the predictor held at once


class GeneralisedIntegrals:
    """Call it with a model's terms for the one integral that is its share of the evidence."""

    def __init__(self, problem: Problem, X: FloatArray) -> None:
        self.problem, self.X = problem, X
        self.offset = problem.offset + problem.intercept_prior_mean
        self.constant = problem.weights @ _constants(problem)

    def __call__(self, terms: Terms) -> list[Integral]:
        return [Integral(partial(self._evaluate, terms), *self._locate(terms))]

    def _locate(self, terms: Terms) -> tuple[FloatArray, FloatArray]:
        """A first proposal, by damped Newton steps with a normal in place of each slab."""
        problem, X = self.problem, self.X[:, terms.columns]
        mean, moments = np.zeros(X.shape[1]), terms.sizes / terms.laws.typical
        for _ in range(_MOST_STEPS):
            precision = terms.precisions(moments)
            _, slope, curvature = problem.family.log_likelihood(problem.y, self.offset + X @ mean)
            covariance = np.linalg.inv(X.T * (problem.weights * curvature) @ X + np.diag(precision))
            gradient = X.T @ (problem.weights * slope) - precision * mean
            step, before = covariance @ gradient, moments
            mean = mean + step / max(1, np.abs(X @ step).max() / 2)
            moments = terms.moments(mean, covariance)
            if step @ gradient < 0.01 and np.allclose(moments, before, rtol=0.04, atol=0):
                break
        return mean, (covariance + covariance.T) / 2

    def _evaluate(self, terms: Terms, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        centred_intercept = terms.intercept_variance > 0
        variance = terms.intercept_variance[centred_intercept]
        log_intercept = (
            -(points[:, centred_intercept] ** 2 / variance + np.log(2 * np.pi * variance)) / 2
        )
        squares = points**2 @ terms.membership
        log_slabs = terms.laws.log_constants - penalty(terms.laws, ALL, squares)
        log_value = terms.log_prior + log_intercept.sum(axis=1) + log_slabs.sum(axis=1)
        X, batch = self.X[:, terms.columns], max(1, _CHUNK // len(self.X))
        for first in range(0, len(points), batch):
            predictor = self.offset + points[first : first + batch] @ X.T
            log_value[first : first + batch] += self._log_likelihood(predictor)
        return log_value, points

    def _log_likelihood(self, predictor: FloatArray) -> FloatArray:
        alpha = self.problem.family.dispersion
        if alpha and self.problem.family.support == "positive":
            terms = predictor + self.problem.y * np.exp(np.minimum(-predictor, 600))
            return self.constant - terms @ self.problem.weights / alpha
        if self.problem.family.support == "classes":
            cumulant = np.maximum(predictor, 0) + np.log1p(np.exp(-np.abs(predictor)))
        elif alpha:
            cumulant = (self.problem.y + 1 / alpha) * np.logaddexp(0, predictor + np.log(alpha))
        else:
            cumulant = np.exp(np.minimum(predictor, 600))
        return (self.problem.y * predictor - cumulant) @ self.problem.weights + self.constant


def _constants(problem: Problem) -> FloatArray:
    """The terms of each row's log-likelihood that are free of its predictor."""
    y, alpha = problem.y, problem.family.dispersion
    if problem.family.support == "classes":
        return np.zeros(len(y))
    if alpha and problem.family.support == "positive":
        return np.log(y / alpha) / alpha - gammaln(1 / alpha) - np.log(y)
    return (log_risings(y, alpha) if alpha else 0.0) - gammaln(y + 1)
