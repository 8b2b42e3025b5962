"""One group's posterior as a function of its length, and averages over that length."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit

from gsvb import Prior
from gsvb._inputs.checks import check_choice, check_positive
from gsvb._model.prior import check_common_prior
from gsvb._numerics.types import FloatArray
from theory_checks._orthogonal.slab import Slab, true_slab, variational_slab

LARGEST = 1e8  # of a signal or a rate: beside a larger one, unit noise is lost to rounding

_SLABS = {"variational": variational_slab, "true": true_slab}
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_BULK = 11.0  # a length strays this far from its centre with probability below 1e-25
_UNDERFLOW = 745.0  # exp(-this) is zero
_SHARED_REACH = 55.0


class Lengths(NamedTuple):
    """Quadrature nodes for the length, and the group's posterior at each."""

    t: FloatArray
    log_weight: FloatArray
    log_in: FloatArray  # the log of the inclusion probability
    log_out: FloatArray
    kept: FloatArray
    lost: FloatArray
    spread: FloatArray


@dataclass(frozen=True)
class Group:
    """How a prior and a posterior treat each group of m columns."""

    m: int
    log_rate: float
    log_prior_odds: float
    posterior: str = "variational"
    df: float | None = None

    @classmethod
    def of(
        cls,
        M: int,
        m: int,
        prior: Prior,
        n: float = 1,
        posterior: str = "variational",
        user: str = "orthogonal_risk",
    ) -> "Group":
        """Check that the prior treats all groups alike, and is not learned from the data."""
        check_choice("posterior", posterior, list(_SLABS))
        lam = check_common_prior(prior, user).lam
        if isinstance(lam, str):
            raise ValueError(
                f"{user} needs a number for lam, as in Prior(lam=1.0). With lam='auto' "
                "each group's posterior depends on all the others, so simulate it with gsvb.fit."
            )
        log_rate = math.log(lam) - math.log(check_positive("n", n)) / 2
        if log_rate > math.log(LARGEST):
            raise ValueError(f"lam / sqrt(n) must be at most {LARGEST:g}; got lam={lam}, n={n}.")
        if prior.df and log_rate > 0:
            raise ValueError(
                f"With a t slab, {user} needs lam^2 <= n, as a tighter one can have two optima; "
                f"got lam={lam}, n={n}."
            )
        log_odds = math.log(prior.a0) - math.log(float(prior.b0 or M))
        return cls(m, log_rate, log_odds, posterior, prior.df)

    def slab(self, t: FloatArray) -> Slab:
        """The posterior at each length, given that the group is included."""
        return _SLABS[self.posterior](self.m, self.log_rate, t, self.df)

    @cached_property
    def boundary(self) -> float:
        """The length at which inclusion is one half; zero if it is always more."""
        # The log odds are convex in t^2, with slope kept / 2, so Newton's method is safe.
        cost = abs(self.log_prior_odds) + self.m * abs(self.log_rate)
        square = (math.exp(self.log_rate) + math.sqrt(2 * cost)) ** 2
        for _ in range(100):
            slab = self.slab(np.sqrt([square]))
            step = 2 * float((slab.log_factor[0] + self.log_prior_odds) / slab.kept[0])
            before, square = square, max(square - step, 0.0)
            if abs(square - before) <= 1e-7 * (1 + math.sqrt(square)):
                break
        return math.sqrt(square)

    def lengths(self, low: float, high: float) -> Lengths:
        """Gauss-Legendre panels of unit width, and finer ones where inclusion rises from 0 to 1."""
        steps = 2.0 ** np.arange(1, 8) / max(self.boundary, 1.0)
        finer = self.boundary + np.concatenate([-steps, [0.0], steps])
        edges = np.union1d(np.arange(low, high + 1), finer[(low < finer) & (finer < high)])
        halves = np.diff(edges)[:, None] / 2
        t = (edges[:-1, None] + halves * (1 + _POINTS)).ravel()
        log_factor, *moments = self.slab(t)
        log_odds = log_factor + self.log_prior_odds
        log_weight = np.log(halves * _WEIGHTS).ravel()
        return Lengths(t, log_weight, log_expit(log_odds), log_expit(-log_odds), *moments)

    def lengths_for(self, signal: float, log_count: float) -> Lengths:
        """The nodes that matter to a number of groups with this signal.

        They reach past the boundary however rare that is, as it may be all that adds to the risk.
        """
        centre = math.sqrt(signal**2 + self.m)
        low = max(centre - _BULK, 0.0)
        farthest = centre + math.sqrt(2 * (log_count + _UNDERFLOW))
        high = min(max(self.boundary, centre), farthest) + _BULK
        shared = self._shared_lengths
        if high > shared.t[-1]:
            return self.lengths(low, high)
        own = slice(*np.searchsorted(shared.t, [low, high]))
        return Lengths(*(column[own] for column in shared))

    @cached_property
    def _shared_lengths(self) -> Lengths:
        """Nodes for every signal up to a little past the boundary."""
        return self.lengths(0.0, min(self.boundary, _SHARED_REACH) + math.sqrt(self.m) + 2 * _BULK)
