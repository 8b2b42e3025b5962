"""The expected posterior mass of large models and of far-off points, in logs.

Draw the data, and then a point from the posterior: the groups are still independent. So the
model's size is a sum of two binomials, and its squared error is a sum of independent terms.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chndtr, gammaln, logsumexp

from theory_checks._orthogonal.group import Group, Lengths
from theory_checks._orthogonal.risk import maximise
from theory_checks._orthogonal.sphere import log_length_density, log_sphere_mean

TILT = 1 / 8  # in Chernoff's bound. An included group's error has variance 2, so 1/4 is too much.


@dataclass(frozen=True)
class Tails:
    """Tail probabilities at the worst truth with s groups that are not zero."""

    group: Group
    M: int
    s: int

    def log_size_tail(self, size: int) -> float:
        """The expected mass of models with at least `size` groups.

        It is largest when the true groups are so strong that they are always included.
        """
        extra, empty = size - self.s, self.M - self.s
        if not 0 < extra <= empty:
            return 0.0 if extra <= 0 else -math.inf
        log_p = self._log_false_inclusion
        log_q = math.log1p(-math.exp(log_p))
        j = np.arange(min(empty, extra + 50 + 10 * math.isqrt(extra)) + 1)
        log_choose = np.cumsum(np.log(np.append(1.0, float(empty) - j[:-1]))) - gammaln(j + 1)
        log_masses = log_choose + j * log_p + (float(empty) - j) * log_q
        if math.log(empty) + log_p > math.log(extra):  # the tail holds the mean, and is long
            return math.log1p(-math.exp(logsumexp(log_masses[:extra])))
        return float(logsumexp(log_masses[extra:]))

    def log_distance_tail(self, square: float) -> tuple[float, float]:
        """Lower and upper bounds on the expected mass of ``||X (beta - beta_0)||^2 >= square``.

        The lower is the chance of leaving out all of s groups that are just that large in all.
        The upper is Chernoff's.
        """
        group = self.group
        missed = chndtr(group.boundary**2, group.m, square / self.s) / 2
        lower = self.s * math.log(missed) if missed > 0 else -math.inf
        return lower, min(self.log_moment - TILT * square, 0.0)

    @cached_property
    def log_moment(self) -> float:
        """A bound on ``log E exp(TILT ||X (beta - beta_0)||^2)``, at the worst signal.

        Past three times the boundary, a group is surely found and the moment is level.
        """
        signals = np.linspace(0, 3 * self.group.boundary + 10, 25)
        true, _ = maximise(lambda signal: np.logaddexp(*self._log_moments(signal)), signals)
        # For an empty group the moment is at most one plus its part from the slab.
        log_empty = math.log(self.M - self.s) + self._log_moments(0.0)[1]
        return float(self.s * true + math.exp(min(log_empty, 700.0)))

    def _log_moments(self, signal: float) -> tuple[float, float]:
        """The parts of one group's moment from the spike and from the slab.

        The slab's posterior is a standard normal times a log-concave function. So about its mean
        it is no more spread than a standard normal, whose moment is known.
        """
        m, (t, log_weight, log_in, log_out, kept, _, _) = self.group.m, self._lengths
        log_mass = log_weight + log_length_density(m, signal, t)
        tilt = TILT / (1 - 2 * TILT)
        # Averaging over the direction of z turns one mean over the sphere into another.
        kappa = t * signal
        direction = log_sphere_mean(m, kappa * (1 - 2 * tilt * kept)) - log_sphere_mean(m, kappa)
        log_slab = tilt * (kept * t - signal) ** 2 + direction - m / 2 * math.log(1 - 2 * TILT)
        return (
            float(logsumexp(log_mass + log_out)) + TILT * signal**2,
            float(logsumexp(log_mass + log_in + log_slab)),
        )

    @cached_property
    def _lengths(self) -> Lengths:
        return self.group.lengths(0.0, 3 * self.group.boundary + 2 * math.sqrt(self.group.m) + 25)

    @cached_property
    def _log_false_inclusion(self) -> float:
        lengths = self._lengths
        log_density = log_length_density(self.group.m, 0.0, lengths.t)
        return float(logsumexp(lengths.log_weight + log_density + lengths.log_in))


def log_noise_failure(M: int, m: int) -> float:
    """The union bound on the chance that some group's noise is longer than ``3 sqrt(m log M)``."""
    # A chi-squared tail, by Gauss-Laguerre quadrature in logs, as it may underflow.
    half = 4.5 * m * math.log(M)
    excess, weights = np.polynomial.laguerre.laggauss(30)
    log_terms = np.log(weights) + (m / 2 - 1) * np.log(half + excess)
    return math.log(M) - half + float(logsumexp(log_terms) - gammaln(m / 2))
