"""The slabs: the prior of each group's coefficients, given that the group is in.

A slab's density at a norm r is ``exp(log_constant - penalty)``, where the penalty is

    rate r + power log(1 + r^2 / spread).

The paper's Laplace slab has only the first term, and Student's t only the second. Either is a
normal with a random precision. So the penalty is concave in r^2, and lies below each of its
tangents: a normal density touches the slab from below, and gives a true bound.

The kernel parts take one group, or from Python an array of them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from gsvb._numerics.compile import kernel_part
from gsvb._numerics.types import FloatArray, IntArray

ALL = slice(None)
_SIZE_OFFSET = 10  # about the columns whose noise a group must outweigh to stand out at all


class SlabLaws(NamedTuple):
    """Each field has an entry for each group."""

    rates: FloatArray  # lambda; zero for a t slab
    spreads: FloatArray  # df times the squared scale; infinite for a Laplace slab
    powers: FloatArray  # (df + m) / 2; or -1 / 2, which is the precision's in `mixing_constants`
    log_constants: FloatArray
    typical: FloatArray  # a precision that the slab often has
    sizes: IntArray

    @classmethod
    def unit(cls, sizes: IntArray, df: FloatArray) -> "SlabLaws":
        """At lambda = 1. A slab whose `df` is NaN is the paper's."""
        is_t, powers = ~np.isnan(df), (df + sizes) / 2
        spreads = df * t_scale(sizes) ** 2
        constants = gammaln(powers) - gammaln(df / 2) - sizes / 2 * np.log(np.pi * spreads)
        return cls(
            rates=np.where(is_t, 0.0, 1.0),
            spreads=np.where(is_t, spreads, np.inf),
            powers=np.where(is_t, powers, -0.5),
            log_constants=np.where(is_t, constants, log_slab_constant(sizes)),
            typical=np.where(is_t, df / spreads, 1 / sizes),
            sizes=sizes,
        )

    @classmethod
    def of(cls, sizes: ArrayLike, lam: float, df: float | None) -> "SlabLaws":
        """One slab for all the groups."""
        sizes = np.atleast_1d(sizes)
        return cls.unit(sizes, np.full(len(sizes), df or np.nan)).narrowed(np.array(lam))

    def narrowed(self, factors: FloatArray) -> "SlabLaws":
        """With each lambda multiplied by a factor."""
        return self._replace(
            rates=self.rates * factors,
            spreads=self.spreads / factors**2,
            log_constants=self.log_constants + self.sizes * np.log(factors),
            typical=self.typical * factors**2,
        )

    def among(self, groups: IntArray) -> "SlabLaws":
        fields: list[Any] = [each[groups] for each in self]
        return SlabLaws(*fields)

    def moments(self, precisions: FloatArray) -> FloatArray:
        """The r^2 at which normals of these precisions touch the slabs."""
        beyond = np.maximum(2 * self.powers / precisions - self.spreads, 1e-300)
        return (self.rates / precisions) ** 2 + beyond

    @property
    def normal_constants(self) -> FloatArray:
        """The log constants, less those of standard normals."""
        return self.log_constants + self.sizes / 2 * np.log(2 * np.pi)

    @property
    def mixing_constants(self) -> FloatArray:
        """The c in the density of the log of the precision w. Times ``w^(m / 2)``, that is

        ``w^power exp(c - rate^2 / (2 w))``, or for a t ``w^power exp(c - spread w / 2)``.
        """
        is_laplace = self.rates > 0
        shapes = np.where(is_laplace, self.sizes + 1, 2 * self.powers - self.sizes) / 2
        scales = np.where(is_laplace, self.rates**2, self.spreads) / 2
        return shapes * np.log(scales) - gammaln(shapes)


@kernel_part
def penalty(laws: SlabLaws, k: Any, moment: Any) -> Any:
    """At ``r^2 = moment``. It is at least the mean penalty of any law with that second moment."""
    return laws.rates[k] * np.sqrt(moment) + laws.powers[k] * np.log1p(moment / laws.spreads[k])


@kernel_part
def touching_precision(laws: SlabLaws, k: Any, moment: Any) -> Any:
    """That of the normal which touches the slab at ``r^2 = moment``."""
    return laws.rates[k] / np.sqrt(moment) + 2.0 * laws.powers[k] / (laws.spreads[k] + moment)


def t_scale(sizes: Any) -> Any:
    """Of each coefficient under the t slab, at lambda = 1.

    So one lambda makes groups of all sizes about equally easy to tell from zero. With one scale
    for all, a factor's many small coefficients would set it, and a single slope would be shrunk.
    """
    return np.sqrt(1 + _SIZE_OFFSET / sizes)


def log_slab_constant(sizes: ArrayLike) -> FloatArray:
    """log C_k, where ``C_k lam^m exp(-lam ||beta||)`` integrates to one over m dimensions."""
    m = np.asarray(sizes, dtype=np.float64)
    return -m * np.log(2) - (m - 1) / 2 * np.log(np.pi) - gammaln((m + 1) / 2)
