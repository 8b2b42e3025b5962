"""The right-hand sides of the paper's lemmas."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from gsvb._model.slab import log_slab_constant
from gsvb._numerics.types import FloatArray


def proved_evidence_constant(M: int, m: int, s: int, rate: float) -> float:
    """The evidence lemma's c with C = 1, as its proof has it before any step is rounded off.

    `rate` is lambda / ||X||.
    """
    columns = s * m
    ball = columns * np.log(2 * rate) + s * log_slab_constant(m) - gammaln(columns + 1) - rate - 0.5
    ordered_supports = gammaln(M + 1) - gammaln(M - s + 1)
    return float((ordered_supports - ball) / (s * np.log(M)))


def transfer_bound(divergence: float, posterior_mass: FloatArray) -> FloatArray:
    """The most variational mass that a set can have, with C = 1 and delta = -log of its mass."""
    return 2 * (divergence + np.sqrt(posterior_mass)) / np.abs(np.log(posterior_mass))


@dataclass(frozen=True)
class DivergenceLemma:
    """The two bounds of the lemma on the divergence, in units in which ||X|| = 1."""

    M: int
    m: int
    s: int
    rate: float  # lambda
    size: int  # Gamma
    radius: float  # epsilon
    singular_value: float  # phi-tilde(Gamma)

    def first(self) -> float:
        """The bound that holds without Assumption (K)."""
        leading = np.log(self.M) - self.m * np.log(self.singular_value)
        return self._total(leading, np.sqrt(self.m))

    def second(self, K: float) -> float:
        """The simplified bound, as printed."""
        leading = -(K + 1) * np.log(self.M) * np.log(self.singular_value)
        return self._total(leading, np.sqrt(K * np.log(self.M)))

    def _total(self, leading: float, spread: float) -> float:
        distance = 3 * np.sqrt(self.s) * self.radius + 3 * np.sqrt(np.log(self.M)) + spread
        slab = self.rate * distance / self.singular_value**2
        return float(self.size * (leading + slab) + np.log(4 * math.e))
