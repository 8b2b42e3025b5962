"""A model among a few groups, which a greedy search can change cheaply.

It holds the normal equations of the expansion, with the sweep operator applied to the model's
columns. A member's block is then minus its covariance, and its right-hand side is its mean. Any
other group's are the curvature and the gradient that the model leaves to it. So one formula gives
what every group would gain by entering or by leaving.
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.chain.expansion import ExpansionPoint
from gsvb._model.slab import ALL, penalty, touching_precision
from gsvb._numerics.design import columns_of
from gsvb._numerics.types import FloatArray, IntArray

_TARGET, _RESPONSE = -2, -1  # the two right-hand sides


class Switches(NamedTuple):
    """For each group, about switching it alone."""

    log_odds: FloatArray  # of its being in, given the others
    precisions: FloatArray  # that suit its coefficients, if it is in
    slabs: FloatArray  # its slab's part of the model's log mass, likewise
    explained: FloatArray  # what switching would take from `Neighbourhood.missed`


class Neighbourhood:
    """It starts at the point's model. Its groups are known by their places in `groups`."""

    def __init__(self, point: ExpansionPoint, groups: IntArray, precisions: FloatArray) -> None:
        problem = point.problem
        self.groups, self.prior = groups, problem.inclusion_prior.among(groups)
        self.laws, self.precisions = point.laws.among(groups), precisions[groups]
        self.fixed, sizes = problem.always_in[groups], problem.sizes[groups]
        # About the most of any vector that an unrelated group explains, as a share.
        self.by_chance = (sizes + 2 * np.sqrt(sizes)) / problem.total_weight
        self._starts = np.cumsum([1, *sizes])
        self._constants = self.laws.normal_constants
        alike = (np.flatnonzero(sizes == size) for size in np.unique(sizes))
        self._by_size = [(own, self._columns(own).reshape(len(own), -1)) for own in alike]

        gram, linear = point.normal_equations(Columns(problem, groups))
        self._matrix, self._log_det = np.pad(gram, (0, 2)) / point.noise, 0.0
        self._matrix[_RESPONSE, :-2] = self._matrix[:-2, _RESPONSE] = linear / point.noise
        self._sweep(
            np.zeros(1, np.int64), np.array([1 / (problem.intercept_prior_variance or 1.0)])
        )
        self.included = np.zeros(len(groups), bool)
        self._switch(np.flatnonzero(point.precisions[groups]))

    def switched(self, places: IntArray) -> Self:
        """With some groups put in, if all are out; or taken out, if all are in."""
        other = self._copy()
        other._switch(places)
        return other

    def as_target(self, precisions: FloatArray) -> Self:
        """With this model's predictor as the target, and these precisions outside it."""
        other, columns = self._copy(), self._columns(np.flatnonzero(self.included))
        target = np.zeros(len(self._matrix))
        target[columns] = self._matrix[_RESPONSE, columns]
        other._matrix[_TARGET] = other._matrix[:, _TARGET] = target
        other.precisions = np.where(self.included, self.precisions, precisions)
        return other

    @property
    def sweep_cost(self) -> float:
        """About how many multiplications it takes to switch a group."""
        return float(self._matrix.size * (3 + len(self._matrix) / len(self.groups)))

    @property
    def missed(self) -> float:
        """The nats by which this model would fall short, if the response were the target."""
        return float(self._matrix[_TARGET, _TARGET] / 2)

    @property
    def log_mass(self) -> float:
        """The model's log posterior mass, but for a constant."""
        fit = -(self._matrix[_RESPONSE, _RESPONSE] + self._log_det) / 2
        slabs = self.switches.slabs[self.included].sum()
        return float(fit + slabs + self.prior.log_prior(np.flatnonzero(self.included)))

    @cached_property
    def switches(self) -> Switches:
        evidence, explained, moments, variances = np.empty((4, len(self.groups)))
        for own, columns in self._by_size:
            inside, sides = self.included[own], self._matrix[_TARGET:, columns]
            blocks = self._matrix[columns[:, :, None], columns[:, None, :]]
            blocks += (self.precisions[own] * ~inside)[:, None, None] * np.eye(columns.shape[1])
            inverses, log_dets = _inverted(blocks)
            solved = np.einsum("kij,skj->ski", inverses, sides)
            explained[own], squares = np.einsum("ski,ski->sk", sides, solved) / 2
            evidence[own] = np.where(inside, -1, 1) * (squares - log_dets / 2)
            means = np.where(inside[:, None], sides[1], solved[1])
            traces = np.where(inside, -np.einsum("kii->k", blocks), np.einsum("kii->k", inverses))
            moments[own] = np.einsum("ki,ki->k", means, means) + np.abs(traces)
            variances[own] = (
                np.abs(traces) * (1 - np.abs(traces) / moments[own] / 2) / means.shape[1]
            )
        # The true slab replaces the normal one. Its mean penalty is by the delta method.
        touching = touching_precision(self.laws, ALL, moments)
        bends = touching * np.where(self.laws.rates, 0.5, moments / (self.laws.spreads + moments))
        slabs = self.precisions * moments / 2 - penalty(self.laws, ALL, moments) + bends * variances
        slabs += self._constants
        log_odds = evidence + slabs + self.prior.log_odds(np.flatnonzero(self.included))
        log_odds[self.fixed] = np.inf
        return Switches(log_odds, touching, slabs, explained)

    def _columns(self, places: IntArray) -> IntArray:
        return columns_of(self._starts, places)

    def _copy(self) -> Self:
        other = copy(self)
        vars(other).pop("switches", None)
        other._matrix, other.included = self._matrix.copy(), self.included.copy()
        return other

    def _switch(self, places: IntArray) -> None:
        ridge = self.precisions[places].repeat(np.diff(self._starts)[places])
        self._sweep(self._columns(places), ridge, reverse=bool(self.included[places].any()))
        self.included[places] ^= True

    def _sweep(self, columns: IntArray, ridge: FloatArray, reverse: bool = False) -> None:
        matrix, block = self._matrix, np.ix_(columns, columns)
        inverse, log_det = _inverted(matrix[block] + np.diag(ridge * (not reverse)))
        rows = matrix[columns]
        solved = inverse @ rows
        matrix -= rows.T @ solved
        matrix[columns] = -solved if reverse else solved
        matrix[:, columns] = matrix[columns].T
        matrix[block] = -inverse - np.diag(ridge * reverse)
        self._log_det += float(log_det)


def _inverted(blocks: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The inverses of some definite matrices, and the logs of the sizes of their determinants."""
    if blocks.shape[-1] == 1:
        return 1 / blocks, np.log(np.abs(blocks[..., 0, 0]))
    return np.asarray(np.linalg.inv(blocks), np.float64), np.linalg.slogdet(blocks)[1]
