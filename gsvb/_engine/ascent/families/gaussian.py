"""The Gaussian family, with a known or an inverse-gamma noise variance."""

import math

import numpy as np

from gsvb._engine.ascent.quadratic import quadratic_sweep
from gsvb._engine.ascent.state import Solution, Start, State
from gsvb._model.problem import Problem
from gsvb._numerics.design import multiply_groups
from gsvb._numerics.types import FloatArray, IntArray


class GaussianState(State):
    """Keeps the weighted residual. The curvature never changes, so it is decomposed once."""

    def __init__(self, problem: Problem, start: Start, diagonal: bool) -> None:
        super().__init__(problem, start, diagonal)
        self.noise_variance = problem.noise_variance or start.noise_variance
        self.variances = self._start_variances(problem.spectra, 1 / self.noise_variance)
        self.spread = np.zeros(problem.n_groups)
        self.slope = problem.weights * (problem.y - problem.offset - self.centred_intercept)
        self.place(np.flatnonzero(start.inclusion), 1.0)

    def update_groups(self, order: IntArray, accuracy: float) -> tuple[float, float]:
        problem = self.problem
        return quadratic_sweep(
            problem.design,
            order,
            problem.spectra,
            1 / self.noise_variance,
            self.slope,
            problem.weights,
            self.prior,
            self.slabs,
            self.diagonal,
            self.variances,
            self.spread,
        )

    def update_rest(self) -> float:
        problem, before = self.problem, self.noise_variance
        n = problem.total_weight
        change = self._update_quadratic_intercept(self.slope.sum() / before, n / before)
        self.slope -= change * problem.weights
        if problem.noise_variance is None:
            # b' / a', where a' = a + n / 2 and b' = b + E ||y - X beta||^2 / 2
            self.noise_variance = (problem.prior.b + self._squares() / 2) / problem.noise_shape
        noise_move = abs(math.log(self.noise_variance / before)) * math.sqrt(n / 2)
        return max(self._in_intercept_deviations(change), noise_move)

    def expected_log_likelihood(self) -> float:
        problem, noise = self.problem, self.noise_variance
        total = -problem.total_weight / 2 * math.log(2 * math.pi) - self._squares() / (2 * noise)
        if problem.noise_variance is not None:
            return total - problem.total_weight / 2 * math.log(noise)
        # At a' = a + n / 2 the digamma terms of the likelihood and of the divergence cancel.
        a, b, shape = problem.prior.a, problem.prior.b, problem.noise_shape
        total += a * math.log(b) - math.lgamma(a) + math.lgamma(shape)
        return total - shape * math.log(shape * noise) - b / noise + shape

    def derivatives(self) -> tuple[FloatArray, FloatArray]:
        return self.slope / self.noise_variance, self.problem.weights / self.noise_variance

    def shift_rows(self, change: FloatArray) -> None:
        self.slope -= self.problem.weights * change

    def place(self, groups: IntArray, sign: float) -> None:
        design, slabs = self.problem.design, self.slabs
        self.shift_rows(sign * multiply_groups(design, groups, slabs.inclusion, slabs.mean))

    def exclude(self, groups: IntArray) -> None:
        super().exclude(groups)
        self.spread[groups] = 0.0

    def noise_fall(self) -> tuple[float, float] | None:
        null = self.problem.null_variance
        return None if self.problem.noise_variance else (null, null / self.noise_variance)

    def solution(self) -> Solution:
        groups = np.arange(self.problem.n_groups)
        self._write_covariances(groups, self.problem.spectra, self.variances)
        return super().solution()

    def _squares(self) -> float:
        """E ||y - X beta||^2."""
        problem = self.problem
        at_mean = self.slope @ (self.slope / problem.weights)
        return float(at_mean + self.spread.sum() + problem.total_weight * self.intercept_variance)
