"""The gamma family, whose expected log-likelihood is exact.

In the predictor eta it is ``-k (eta + y exp(-eta))``, for the shape k. That is a Poisson
log-likelihood in which each row of X has the tilt -1, so the groups are updated as for counts.
"""

import math

import numpy as np

from gsvb._engine.ascent.exponential import exponential_intercept, exponential_sweep
from gsvb._engine.ascent.state import Start, State, shrunk_start
from gsvb._model.dispersion import best_dispersion
from gsvb._model.families.gamma import log_normaliser, log_prior
from gsvb._model.problem import Problem
from gsvb._numerics.design import correlate
from gsvb._numerics.moments import log_mgf
from gsvb._numerics.tilts import Tilts
from gsvb._numerics.types import FloatArray, IntArray

_START_EXCESS = 10.0  # how much a start's groups may add to the largest log(y / mu)


class GammaState(State):
    """Keeps the log of each row's expected y / mu, times its weight and the shape."""

    dispersion: float

    def __init__(self, problem: Problem, start: Start, diagonal: bool) -> None:
        super().__init__(problem, start, diagonal)
        weights, log_y = problem.weights, np.log(problem.y)
        self.dispersion = problem.family.dispersion or 1.0
        self.sums = correlate(problem.design, weights)  # of the columns
        self.total_log_y = float(weights @ log_y)
        self.total_offset = float(weights @ problem.offset)
        self.tilts = Tilts(-np.ones(1), np.zeros(len(weights), np.int64))
        self._start_narrow_slabs()
        self.log_rate = (
            np.log(weights / self.dispersion) + log_y - problem.offset - self.centred_intercept
        )
        self.place(np.arange(problem.n_groups), 1.0)

    @staticmethod
    def safe_start(problem: Problem, start: Start) -> Start:
        base = np.log(problem.y) - problem.offset
        if base.max() - problem.intercept_prior_mean > 100:
            raise ValueError(
                f"At row {base.argmax()}, y over the exponential of its offset is too large. Give "
                "the log of an exposure as the offset, and rescale y or fit an intercept."
            )
        base = base - start.centred_intercept
        return shrunk_start(problem, start, base, -1.0, max(base.max(), 0) + _START_EXCESS)

    def update_groups(self, order: IntArray, accuracy: float) -> tuple[float, float]:
        return exponential_sweep(
            self.problem.design,
            order,
            self.tilts,
            -self.sums / self.dispersion,
            self.log_rate,
            self.prior,
            self.slabs,
            self.diagonal,
            accuracy,
        )

    def update_rest(self) -> float:
        problem, before = self.problem, self.dispersion
        move = self._update_intercept() if problem.has_intercept else 0.0
        deviance = self._half_deviance()
        self.dispersion, distance = best_dispersion(
            lambda dispersion: self._varying_part(dispersion, deviance),
            before,
            problem.family.dispersion_scale(problem.y, problem.weights),
            tol=1.0,
        )
        self.log_rate += math.log(before / self.dispersion)
        return max(move, distance)

    def expected_log_likelihood(self) -> float:
        return self._varying_part(self.dispersion, self._half_deviance()) - self.total_log_y

    def derivatives(self) -> tuple[FloatArray, FloatArray]:
        rate = np.exp(self.log_rate)
        return rate - self.problem.weights / self.dispersion, rate

    def shift_rows(self, change: FloatArray) -> None:
        self.log_rate -= change

    def place(self, groups: IntArray, sign: float) -> None:
        inclusion, mean, covariance = self.slabs[:3]
        self.log_rate += sign * log_mgf(self.problem.design, groups, inclusion, -mean, covariance)

    def _half_deviance(self) -> float:
        """Its expectation, which only rounding can make negative."""
        problem = self.problem
        mean = np.repeat(self.slabs.inclusion, problem.sizes) * self.slabs.mean
        linear = (
            self.sums @ mean + problem.total_weight * self.centred_intercept + self.total_offset
        )
        with np.errstate(over="ignore"):
            ratios = self.dispersion * np.exp(self.log_rate).sum()
        return max(float(ratios - problem.total_weight + (linear - self.total_log_y)), 0.0)

    def _varying_part(self, dispersion: float, half_deviance: float) -> float:
        """The terms of the objective that hold the dispersion."""
        normaliser = self.problem.total_weight * log_normaliser(dispersion)
        return normaliser - half_deviance / dispersion + log_prior(dispersion)

    def _update_intercept(self) -> float:
        problem = self.problem
        change, variance = exponential_intercept(
            -problem.total_weight / self.dispersion,
            self.tilts.values,
            np.exp(self.log_rate).sum(keepdims=True),
            self.centred_intercept - problem.intercept_prior_mean,
            self.intercept_variance,
            problem.intercept_prior_variance,
        )
        self.log_rate += (variance - self.intercept_variance) / 2 - change
        self.centred_intercept, self.intercept_variance = self.centred_intercept + change, variance
        return self._in_intercept_deviations(change)
