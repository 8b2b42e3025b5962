"""The one linear map from the fitted coefficients to the user's.

It undoes the scaling of the columns and of the response, sums the copies of a column that lies in
several groups, and adds the background, which brings a normal term too. Every mean, draw and
prediction of a `Posterior` or of `Draws` goes through it.

Scaling keeps each group apart from the others, so a scaled distribution is of the same kind. It is
therefore applied once, as a distribution is made, and a stored result needs only the other parts.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from gsvb._engine.ascent.joint import Joint
from gsvb._engine.ascent.state import Solution
from gsvb._engine.averaging.average import ModelAverage
from gsvb._engine.chain.chain import Trace
from gsvb._inputs.latent import LatentGroups
from gsvb._model.problem import Problem
from gsvb._model.standardize import Standardization
from gsvb._numerics.design import block_cells, columns_of
from gsvb._numerics.types import FloatArray, IntArray
from gsvb._results.background import Background
from gsvb._results.distribution import Distribution, Sample, SpikeSlab


@dataclass(frozen=True, eq=False)
class CoefficientMap:
    """A part that is None does nothing. A fit never has both copies and a background."""

    latent: LatentGroups | None = None
    background: Background | None = None
    scaling: Standardization | None = None

    @classmethod
    def of(cls, problem: Problem) -> "CoefficientMap":
        return cls(problem.latent, Background.of(problem), problem.standardization)

    def scaled_mean_field(self, q: Solution) -> SpikeSlab:
        units, scale = self._units, self._units.response_scale
        blocks = units.blocks(q.covariance, units.to_user)
        return SpikeSlab(
            grouping=units.grouping,
            inclusion=units.inclusion(q.inclusion),
            slab_mean=units.to_user @ q.mean,
            blocks=_without_rounding(blocks, units.grouping.starts),
            centre=units.centre,
            centred_intercept=float(scale * q.centred_intercept),
            joint_groups=np.zeros(0, np.int64),
            joint_covariance=np.array([[scale**2 * q.intercept_variance]]),
            noise_variance=q.problem.user_noise_variance or float(scale**2 * q.noise_variance),
            noise_shape=q.problem.noise_shape,
            dispersion=q.family.dispersion,
        )

    def scaled_joint(self, joint: Joint, q: SpikeSlab) -> SpikeSlab:
        """The joint refit, in the place of some slabs of the scaled mean field."""
        units, scale = self._units, self._units.response_scale
        groups, fitted = units.fitted_groups[joint.groups], columns_of(units.starts, joint.groups)
        columns = q.grouping.order[columns_of(q.grouping.starts, groups)]
        matrix = np.zeros((1 + len(columns), len(joint.mean)))
        matrix[0, 0], matrix[1:, 1:] = scale, units.to_user[columns][:, fitted].toarray()
        mean, slab_mean = matrix @ joint.mean, q.slab_mean.copy()
        slab_mean[columns] = mean[1:]
        covariance, side = (matrix @ joint.covariance @ matrix.T).ravel(), len(mean)
        noise = float(scale**2 * joint.noise_variance)
        return replace(
            q,
            slab_mean=slab_mean,
            centred_intercept=float(mean[0]),
            joint_groups=groups,
            joint_covariance=_without_rounding(covariance, np.array([0, side])).reshape(side, side),
            noise_variance=noise if np.isfinite(q.noise_shape) else q.noise_variance,
            dispersion=joint.family.dispersion,
        )

    def scaled_draws(self, trace: Trace) -> Sample:
        units, scale = self._units, self._units.response_scale
        draws, noises = (trace.coefficients @ units.to_user.T).tocsc(), scale**2 * trace.noises
        sample = Sample.of(
            units.grouping,
            draws,
            scale * trace.centred_intercepts,
            noises,
            centre=units.centre,
            dispersion=float(trace.dispersions.mean()) or None,
        )
        return replace(sample, noises=noises) if self.background else sample

    def scaled_average(self, average: ModelAverage) -> Sample:
        """Its draws, with the averages that the chain knows better than they do."""
        units = self._units
        return replace(
            self.scaled_draws(average.trace),
            inclusion=units.inclusion(average.pip),
            centred_intercept=float(units.response_scale * average.centred_intercept),
            means=units.to_user @ average.mean,
        )

    def with_background_drawn(self, q: Sample, rng: np.random.Generator) -> Sample:
        """Draws of the total effects, which need no background in their map."""
        if self.background is None or q.noises is None:
            return q
        totals = sparse.csc_array(self.background.draw(q.coefficients, q.noises, rng))
        return replace(q, coefficients=totals, means=totals.mean(axis=0), noises=None)

    def mean(self, beta: Any) -> Any:
        """The user's coefficients given a scaled beta, or given each row of it."""
        if self.background:
            return self.background.mean(beta)
        return self.latent.summed(beta) if self.latent else beta

    def draw(self, betas: Any, q: Distribution, rng: np.random.Generator) -> FloatArray:
        """Likewise, with any normal term drawn."""
        if self.background:
            return self.background.draw(betas, q.sample_noise(len(betas), rng), rng)
        return self.mean(betas)

    def centre(self, centre: FloatArray) -> FloatArray:
        """That of the user's columns, from a scaled distribution's."""
        if self.latent is None:
            return centre
        return centre[np.unique(self.latent.source, return_index=True)[1]]

    def rows(self, X: Any, centre: FloatArray) -> tuple[Any, Any, Any]:
        """What stands for X in ``X beta``, what is added to it, and the variance at unit noise."""
        if self.background:
            return self.background.rows(X, centre)
        return self.latent.copies(X) if self.latent else X, 0.0, 0.0

    @property
    def _units(self) -> Standardization:
        assert self.scaling is not None, "a stored result's distributions are scaled already"
        return self.scaling


IDENTITY = CoefficientMap()


def _without_rounding(blocks: FloatArray, starts: IntArray) -> FloatArray:
    """Where variances tie, as in a balanced factor, rounding error would choose a group's axes.

    The limits of its norm come from fixed points along those, and would depend on the machine.
    """
    (rows, columns), (digits, powers) = block_cells(starts), np.frexp(blocks)
    sd, tidy = np.sqrt(np.abs(blocks[rows == columns])), np.ldexp(np.round(digits, 13), powers)
    return np.where(np.abs(blocks) < 1e-13 * sd[rows] * sd[columns], 0.0, tidy)
