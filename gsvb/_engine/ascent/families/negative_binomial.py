"""The negative binomial family, through the tilted bound of `softplus`.

With its concave part replaced by a tangent, the bound is a Poisson log-likelihood in which each
row of X is multiplied by its tilt. So the groups are updated as they are for Poisson counts.
"""

import math

import numpy as np
from scipy.special import expit, gammaln

from gsvb._engine.ascent.exponential import exponential_intercept, exponential_sweep
from gsvb._engine.ascent.families.poisson import PoissonState
from gsvb._engine.ascent.residual import correlate_groups
from gsvb._engine.ascent.softplus import LOG_SCALES, TILTS, log_curvatures, tightest, weighted_bound
from gsvb._engine.ascent.state import Start, State
from gsvb._model.dispersion import best_dispersion
from gsvb._model.families.negative_binomial import log_prior, log_risings
from gsvb._model.problem import Problem
from gsvb._numerics.design import multiply_groups
from gsvb._numerics.tilts import Tilts, tilted_log_mgf
from gsvb._numerics.types import FloatArray, IntArray

# New tilts cost a pass over X. These are the shares of the surplus that they must promise to save.
_WORTH_IN_SWEEP, _WORTH_IN_PASS = 1e-3, 0.2


class NegativeBinomialState(State):
    """Keeps each row's mean log rate, its kind of tilt s, and ``log E exp(s eta)``."""

    dispersion: float
    safe_start = staticmethod(PoissonState.safe_start)

    def __init__(self, problem: Problem, start: Start, diagonal: bool) -> None:
        super().__init__(problem, start, diagonal)
        y, weights = problem.y, problem.weights
        self.count = problem.family.dispersion_scale(y, weights)
        self.distinct, places = np.unique(y, return_inverse=True)
        self.tally = np.bincount(places, weights)
        self.constant = -float(self.tally @ gammaln(self.distinct + 1))

        base, everything = problem.offset + self.centred_intercept, np.arange(problem.n_groups)
        self.dispersion = problem.family.dispersion or 0.0
        self._start_narrow_slabs()
        self.row_mean = base + self._fitted(everything)
        self.kinds = self.offered = tightest(self._log_odds())
        self.log_mgf = self._total_log_mgf(self.kinds)

    def update_groups(self, order: IntArray, accuracy: float) -> tuple[float, float]:
        design = self.problem.design
        self._retilt(_WORTH_IN_SWEEP if len(order) == self.problem.n_groups else _WORTH_IN_PASS)
        counts, log_scale = self._as_poisson()
        log_rate, before = log_scale + self.log_mgf, self._fitted(order)
        changes = exponential_sweep(
            design,
            order,
            Tilts(TILTS, self.kinds),
            correlate_groups(design, order, counts),
            log_rate,
            self.prior,
            self.slabs,
            self.diagonal,
            accuracy,
        )
        self.log_mgf = log_rate - log_scale
        self.row_mean += self._fitted(order) - before
        return changes

    def update_rest(self) -> float:
        move = self._update_intercept() if self.problem.has_intercept else 0.0
        surpluses = self._surpluses(self.kinds, self.log_mgf)
        self.dispersion, distance = best_dispersion(
            lambda dispersion: self._varying_part(dispersion, surpluses),
            self.dispersion,
            self.count,
            tol=1.0,
        )
        return max(move, distance)

    def expected_log_likelihood(self) -> float:
        problem, surpluses = self.problem, self._surpluses(self.kinds, self.log_mgf)
        linear = float((problem.weights * problem.y) @ self.row_mean)
        return linear + self._varying_part(self.dispersion, surpluses) + self.constant

    def derivatives(self) -> tuple[FloatArray, FloatArray]:
        problem, odds, tilts = self.problem, self._log_odds(), TILTS[self.kinds]
        surpluses = self._surpluses(self.kinds, self.log_mgf) * self.dispersion**tilts
        share, sizes = expit(odds), self._sizes()
        slope = problem.weights * problem.y - sizes * (share + tilts * surpluses)
        return slope, sizes * (share * expit(-odds) + tilts**2 * surpluses)

    def shift_rows(self, change: FloatArray) -> None:
        self.row_mean += change
        self.log_mgf += TILTS[self.kinds] * change

    def place(self, groups: IntArray, sign: float) -> None:
        tilts = Tilts(TILTS, self.kinds)
        self.row_mean += sign * self._fitted(groups)
        self.log_mgf += sign * tilted_log_mgf(self.problem.design, groups, tilts, *self.slabs[:3])

    def _fitted(self, groups: IntArray) -> FloatArray:
        return multiply_groups(self.problem.design, groups, *self.slabs[:2])

    def _log_odds(self) -> FloatArray:
        """The mean of psi."""
        return self.row_mean + math.log(self.dispersion)

    def _sizes(self) -> FloatArray:
        """What multiplies each row's softplus."""
        return self.problem.weights * (self.problem.y + 1 / self.dispersion)

    def _total_log_mgf(self, kinds: IntArray) -> FloatArray:
        problem, tilts = self.problem, TILTS[kinds]
        groups = np.arange(problem.n_groups)
        slabs = tilted_log_mgf(problem.design, groups, Tilts(TILTS, kinds), *self.slabs[:3])
        return slabs + tilts * (
            problem.offset + self.centred_intercept + tilts * self.intercept_variance / 2
        )

    def _surpluses(self, kinds: IntArray, log_mgf: FloatArray) -> FloatArray:
        """The bound's surpluses for eta. Those for psi are ``alpha^s`` times as large."""
        excess = np.maximum(log_mgf - TILTS[kinds] * self.row_mean, 0)
        return -np.exp(np.minimum(LOG_SCALES[kinds] + log_mgf, 500)) * np.expm1(-excess)

    def _varying_part(self, dispersion: float, surpluses: FloatArray) -> float:
        """The terms of the objective that hold the dispersion."""
        y, weights = self.problem.y, self.problem.weights
        bound = weighted_bound(y, weights, dispersion, self.row_mean, self.kinds, surpluses)
        rising = float(self.tally @ log_risings(self.distinct, dispersion))
        return rising - bound + log_prior(dispersion)

    def _as_poisson(self) -> tuple[FloatArray, FloatArray]:
        """c and b, where ``c eta - exp(b + s eta)`` is a lower bound that touches this one."""
        problem, tilts, sizes = self.problem, TILTS[self.kinds], self._sizes()
        log_scale = np.log(sizes) + LOG_SCALES[self.kinds] + tilts * math.log(self.dispersion)
        slope = problem.weights * problem.y - sizes * expit(self._log_odds())
        return slope + tilts * np.exp(log_scale + tilts * self.row_mean), log_scale

    def _update_intercept(self) -> float:
        problem, (counts, log_scale) = self.problem, self._as_poisson()
        rates = np.bincount(self.kinds, np.exp(log_scale + self.log_mgf), len(TILTS))
        change, variance = exponential_intercept(
            float(counts.sum()),
            TILTS,
            rates,
            self.centred_intercept - problem.intercept_prior_mean,
            self.intercept_variance,
            problem.intercept_prior_variance,
        )
        self.row_mean += change
        self.log_mgf += (TILTS * (change + TILTS * (variance - self.intercept_variance) / 2))[
            self.kinds
        ]
        self.centred_intercept, self.intercept_variance = self.centred_intercept + change, variance
        return self._in_intercept_deviations(change)

    def _retilt(self, worth: float) -> None:
        """Offer each row the tilt that suits its mean, which it takes if its bound improves."""
        odds = self._log_odds()
        kinds = tightest(odds)
        if (kinds == self.offered).all():
            return
        surpluses = self._surpluses(self.kinds, self.log_mgf) * self.dispersion ** TILTS[self.kinds]
        losses = self._sizes() * surpluses
        savings = -np.expm1(log_curvatures(odds, kinds) - log_curvatures(odds, self.kinds))
        if losses @ (savings * (kinds != self.offered)) <= worth * losses.sum():
            return
        log_mgf = self._total_log_mgf(kinds)
        better = self._surpluses(kinds, log_mgf) * self.dispersion ** TILTS[kinds] < surpluses
        self.offered, self.kinds = kinds, np.where(better, kinds, self.kinds)
        self.log_mgf = np.where(better, log_mgf, self.log_mgf)
