"""The binomial family, through the Jaakkola-Jordan bound."""

import numpy as np
from scipy.special import expit

from gsvb._engine.ascent.quadratic import quadratic_sweep
from gsvb._engine.ascent.state import Start, State
from gsvb._model.problem import Problem
from gsvb._numerics.moments import moments
from gsvb._numerics.spectra import decompose
from gsvb._numerics.types import FloatArray, IntArray


class BinomialState(State):
    """Keeps each row's mean and variance, which fix the bound's optimal t_i^2 = E eta_i^2."""

    def __init__(self, problem: Problem, start: Start, diagonal: bool) -> None:
        super().__init__(problem, start, diagonal)
        groups = np.flatnonzero(start.inclusion)
        self.variances = self._start_variances(problem.spectra, 1 / 4)  # a(0) = 1 / 4
        self._write_covariances(groups, problem.spectra, self.variances)
        self._clear_rows()
        self.place(groups, 1.0)

    def update_groups(self, order: IntArray, accuracy: float) -> tuple[float, float]:
        problem = self.problem
        curvature = problem.weights * _bound_curvature(self._tangents())
        spectra = decompose(problem.design, order, curvature)
        slope = self._slope(curvature)
        if len(order) == problem.n_groups:
            self._clear_rows()
        else:
            self.place(order, -1.0)
        changes = quadratic_sweep(
            problem.design,
            order,
            spectra,
            1.0,
            slope,
            curvature,
            self.prior,
            self.slabs,
            self.diagonal,
            self.variances,
            np.empty(problem.n_groups),
        )
        self._write_covariances(order, spectra, self.variances)
        self.place(order, 1.0)
        return changes

    def update_rest(self) -> float:
        curvature = self.problem.weights * _bound_curvature(self._tangents())
        change = self._update_quadratic_intercept(self._slope(curvature).sum(), curvature.sum())
        self.row_mean += change
        return self._in_intercept_deviations(change)

    def expected_log_likelihood(self) -> float:
        # At the optimal t the bound's quadratic term has expectation zero.
        half = self._tangents() / 2
        rows = (self.problem.y - 0.5) * self.row_mean - np.logaddexp(half, -half)
        return float(self.problem.weights @ rows)

    def derivatives(self) -> tuple[FloatArray, FloatArray]:
        # With t following the mean, the curvature lies between the bound's and the likelihood's.
        t, weights = self._tangents(), self.problem.weights
        bound, share = _bound_curvature(t), (self.row_mean / t) ** 2
        curvature = (1 - share) * bound + share * expit(t) * expit(-t)
        return self._slope(weights * bound), weights * curvature

    def shift_rows(self, change: FloatArray) -> None:
        self.row_mean += change

    def place(self, groups: IntArray, sign: float) -> None:
        mean, variance = moments(self.problem.design, groups, *self.slabs[:3])
        self.row_mean += sign * mean
        self.row_variance += sign * variance

    def _clear_rows(self) -> None:
        self.row_mean = self.problem.offset + self.centred_intercept
        self.row_variance = np.zeros(len(self.row_mean))

    def _tangents(self) -> FloatArray:
        variance = np.maximum(self.row_variance + self.intercept_variance, 1e-30)
        return np.sqrt(self.row_mean**2 + variance)

    def _slope(self, curvature: FloatArray) -> FloatArray:
        return self.problem.weights * (self.problem.y - 0.5) - curvature * self.row_mean


def _bound_curvature(t: FloatArray) -> FloatArray:
    """a(t) = (sigmoid(t) - 1/2) / t."""
    return np.tanh(t / 2) / (2 * t)
