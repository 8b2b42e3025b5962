"""The group spike-and-slab prior."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from gsvb._inputs.checks import check_positive
from gsvb._numerics.types import FloatArray


@dataclass(frozen=True)
class Prior:
    """Hyperparameters of the group spike-and-slab prior.

    Each group is zero, or with probability ``a0 / (a0 + b0)`` has the slab density
    proportional to ``exp(-lam * ||beta_k||)``. Where a fit standardises its data, `lam` and
    `b` refer to the standardised columns and response.

    Parameters
    ----------
    lam : float or "auto"
        The slab's rate (lambda). ``"auto"`` chooses the value that maximises the objective.
    a0, b0 : float
        Beta prior of each group's inclusion probability. ``b0=None`` means the number of
        groups (M).
    a, b : float
        Shape and scale of the inverse-gamma prior on the Gaussian noise variance.
    """

    __module__ = "gsvb"  # for pickles

    lam: float | Literal["auto"] = "auto"
    a0: float = 1.0
    b0: float | None = None
    a: float = 1e-3
    b: float = 1e-3

    def __post_init__(self) -> None:
        names = ["a0", "a", "b"]
        if not isinstance(self.lam, str):
            names.append("lam")
        elif self.lam != "auto":
            raise ValueError(f"lam must be a positive number or 'auto'; got {self.lam!r}.")
        if self.b0 is not None:
            names.append("b0")
        for name in names:
            object.__setattr__(self, name, check_positive(name, getattr(self, name)))


def check_prior(prior: object) -> Prior:
    """Return `prior` if it is one."""
    if not isinstance(prior, Prior):
        raise TypeError(f"prior must be a gsvb.Prior, such as Prior(lam=1.0); got {prior!r}.")
    return prior


def log_slab_constant(sizes: ArrayLike) -> FloatArray:
    """log C_k, where ``C_k lam^m exp(-lam ||beta||)`` integrates to one over m dimensions."""
    m = np.asarray(sizes, dtype=np.float64)
    return -m * np.log(2) - (m - 1) / 2 * np.log(np.pi) - gammaln((m + 1) / 2)
