"""Integrating out a background: a small normal effect of every column.

With effects ``u ~ N(0, c tau^2 I)`` added to the coefficients, the noise has covariance
``tau^2 (I + c X X')``. Along the eigenvectors of X X', with eigenvalues d_i, it is independent
again, with variances ``tau^2 (1 + c d_i)``. So the rows are rotated once, and for any c a rescaling
gives an ordinary problem with the same likelihood for beta.

The rotated rows are: one for the intercept, one for each d_i > 0, and one for all that X cannot
explain. A reflection then spreads the intercept's row evenly over them all, so that it is again
the coefficient of a constant column.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import blas

from gsvb._numerics.design import Design, stored_columns
from gsvb._numerics.types import FloatArray


@dataclass(frozen=True, eq=False)
class Rotation:
    """Gaussian data in rotated rows, from which the whitened data follow for any ratio c.

    No matrix is ever changed. A whitened one is as large as X, so only the latest is kept.
    """

    design: Design
    y: FloatArray
    values: FloatArray  # each row's d_i
    weight: float  # of each whitened row, so that their total is that of the user's
    has_intercept: bool
    column_means: FloatArray  # over the user's rows
    _latest: dict[float, Design] = field(default_factory=dict)

    def whitened_design(self, ratio: float) -> Design:
        if (design := self._latest.get(ratio)) is None:
            self._latest.clear()
            columns = self._whitened(stored_columns(self.design), ratio)
            design = self._latest[ratio] = self.design._replace(values=columns.ravel())
        return design

    def whitened_y(self, ratio: float) -> FloatArray:
        return self._whitened(self.y[None], ratio)[0]

    def log_volume(self, ratio: float) -> float:
        """What whitening takes from the log-likelihood."""
        return float(np.log1p(ratio * self.values).sum()) / 2

    def shrunk(self, ratio: float) -> tuple[FloatArray, FloatArray]:
        """G' and g, which are the rotated X' and y times ``sqrt(c / (1 + c d_i))``."""
        self._latest.clear()  # to make room
        factors = np.sqrt(ratio / (1 + ratio * self.values))
        return stored_columns(self.design) * factors, self.y * factors

    def _whitened(self, columns: FloatArray, ratio: float) -> FloatArray:
        """Some vectors, each in a row of the array, rescaled and then reflected."""
        count = len(self.y)
        columns = columns / np.sqrt(self.weight * (1 + ratio * self.values))
        if self.has_intercept and count > 1 and columns.size:
            mirror = np.eye(1, count)[0] - 1 / math.sqrt(count)
            mirror /= np.linalg.norm(mirror)
            blas.dger(-2.0, mirror, columns @ mirror, a=columns.T, overwrite_a=True)
        return columns
