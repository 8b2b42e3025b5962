"""What the integrals of the three families share."""

from dataclasses import dataclass

import numpy as np

from gsvb._model.slab import ALL, SlabLaws, touching_precision
from gsvb._numerics.types import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Terms:
    """One model's coefficients: any intercept, less its prior mean, and then its groups."""

    columns: IntArray  # in the design with the intercept's column of ones first
    membership: FloatArray  # one where a coefficient (row) is in a group (column)
    intercept_variance: (
        FloatArray  # the intercept's prior variance in its place, and zero elsewhere
    )
    laws: SlabLaws  # each group's slab
    log_prior: float  # of the model

    @property
    def sizes(self) -> FloatArray:
        return self.membership.sum(axis=0)

    def variances(self, of_groups: FloatArray) -> FloatArray:
        """Each coefficient's prior variance, given each group's along the last axis."""
        return of_groups @ self.membership.T + self.intercept_variance

    def moments(self, mean: FloatArray, covariance: np.ndarray) -> FloatArray:
        """Each group's E||beta_k||^2."""
        return (mean**2 + np.abs(covariance.diagonal())) @ self.membership

    def precisions(self, moments: FloatArray) -> FloatArray:
        """Each coefficient's, under normals that are like the slabs at these moments."""
        return 1 / self.variances(1 / touching_precision(self.laws, ALL, moments))
