"""The Poisson family, whose expected log-likelihood is exact."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln

from gsvb._engine.ascent.exponential import exponential_sweep
from gsvb._engine.ascent.state import Start, State, shrunk_start
from gsvb._model.problem import Problem
from gsvb._numerics.design import correlate
from gsvb._numerics.moments import log_mgf
from gsvb._numerics.quadrature import log_sum_exp
from gsvb._numerics.tilts import no_tilts
from gsvb._numerics.types import FloatArray, IntArray

_START_EXCESS = 10.0  # how far a start's log rate may lie above the log of the largest count
_DWARFS = 10.0  # times the median count; no row of a tempered fit has more information


class PoissonState(State):
    """Keeps the log of each row's expected rate, times its weight."""

    def __init__(self, problem: Problem, start: Start, diagonal: bool) -> None:
        super().__init__(problem, start, diagonal)
        design, y, weights = problem.design, problem.y, problem.weights
        self.counts = correlate(design, weights * y)  # X' y
        self.total_count = float(weights @ y)
        self.constant = float(weights @ (y * problem.offset - gammaln(y + 1)))
        self._start_narrow_slabs()
        self.log_rate = np.log(weights) + problem.offset + self.centred_intercept
        self.place(np.arange(problem.n_groups), 1.0)

    @staticmethod
    def safe_start(problem: Problem, start: Start) -> Start:
        if (
            problem.offset.max() + max(problem.intercept_prior_mean, -np.median(problem.offset))
            > 100
        ):
            row = np.argmax(problem.offset)
            raise ValueError(
                f"offset makes the rate overflow at row {row}; give the log of the exposure."
            )
        base = problem.offset + start.centred_intercept
        limit = max(np.log1p(problem.y.max()), base.max()) + _START_EXCESS
        return shrunk_start(problem, start, base, 1.0, limit)

    @staticmethod
    def tempered_weights(problem: Problem) -> FloatArray | None:
        """A large count pins its rate so tightly that the first groups to match it are kept."""
        excess = problem.y / (_DWARFS * max(np.median(problem.y), 1))
        return problem.weights / np.maximum(excess, 1) if excess.max() > 1 else None

    def update_groups(self, order: IntArray, accuracy: float) -> tuple[float, float]:
        return exponential_sweep(
            self.problem.design,
            order,
            no_tilts(len(self.log_rate)),
            self.counts,
            self.log_rate,
            self.prior,
            self.slabs,
            self.diagonal,
            accuracy,
        )

    def update_rest(self) -> float:
        problem, count = self.problem, self.total_count
        if not problem.has_intercept:
            return 0.0
        centre, spread = problem.intercept_prior_mean, problem.intercept_prior_variance
        current = log_sum_exp(self.log_rate)
        rest = current - self.centred_intercept - self.intercept_variance / 2

        def gap(log_total: float) -> float:
            """Zero where the total rate is the one that the optimal intercept gives it."""
            total = math.exp(log_total)
            return rest + centre + spread * (count - total) + 0.5 / (total + 1 / spread) - log_total

        low = min(rest + centre - spread, 0) - 1
        high = math.log(count + 2 + max(rest + centre, 0) / spread) + 1
        best = brentq(gap, low, high, xtol=1e-15)
        before, self.intercept_variance = self.centred_intercept, 1 / (math.exp(best) + 1 / spread)
        self.centred_intercept = best - rest - self.intercept_variance / 2
        self.log_rate += best - current
        return self._in_intercept_deviations(self.centred_intercept - before)

    def expected_log_likelihood(self) -> float:
        mean = np.repeat(self.slabs.inclusion, self.problem.sizes) * self.slabs.mean
        linear = self.counts @ mean + self.total_count * self.centred_intercept
        with np.errstate(over="ignore"):
            return float(linear - np.exp(self.log_rate).sum() + self.constant)

    def derivatives(self) -> tuple[FloatArray, FloatArray]:
        rate = np.exp(self.log_rate)
        return self.problem.weights * self.problem.y - rate, rate

    def shift_rows(self, change: FloatArray) -> None:
        self.log_rate += change

    def place(self, groups: IntArray, sign: float) -> None:
        self.log_rate += sign * log_mgf(self.problem.design, groups, *self.slabs[:3])
