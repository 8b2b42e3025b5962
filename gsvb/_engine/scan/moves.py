"""Predicting what every addition, drop and swap gains, with one pass over X.

A model is a set of groups. Its log-likelihood is expanded to second order, with Hessian -H, and
each slab is replaced by the normal density that touches it, of precision w. Let C be the covariance
of the model's own coefficients. With those integrated out, an entering group j has the curvature
``A = H_jj - H_jS C H_Sj``, and with gradient g it adds to the model's log posterior mass

    g' (A + w I)^-1 g / 2 - log det(A + w I) / 2 + terms of its prior and of w alone.

Taking a group out of the model changes every A and g by a term of low rank.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.ascent.newton import Precision
from gsvb._engine.scan.entries import Exits, best_entries, noise_gain
from gsvb._model.families import Family
from gsvb._model.slab import SlabLaws, penalty
from gsvb._numerics.design import columns_of, group_chunks
from gsvb._numerics.spectra import curvature_blocks
from gsvb._numerics.threads import for_each
from gsvb._numerics.types import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Scan:
    """Changes in log posterior mass. A candidate that is in the model already has -inf.

    A candidate's entry is the best of adding it and of swapping it for a group of the model.
    """

    candidates: IntArray
    additions: FloatArray
    entries: FloatArray
    replaced: IntArray  # the place in `leaving` of the group that its entry drops, or -1
    ridges: FloatArray  # its w on entry
    ties: FloatArray  # the share of its curvature that would be freed by drops, one at a time
    leaving: IntArray  # the groups of the model that may be dropped
    drops: FloatArray
    log_dets: tuple[FloatArray, FloatArray, FloatArray]  # of Sigma, in each of the three moves

    def in_mean_field(self, log_dets: FloatArray) -> "Scan":
        """The changes in the objective, which has these log determinants, one for each group."""
        added, entered, dropped = self.log_dets
        leaving = (dropped - log_dets[self.leaving]) / 2
        entering = (log_dets[self.candidates] - entered) / 2 + np.append(leaving, 0)[self.replaced]
        return replace(
            self,
            additions=self.additions + (log_dets[self.candidates] - added) / 2,
            entries=self.entries + entering,
            drops=self.drops + leaving,
        )


class Quadratic:
    """A model under a second-order expansion of the log-likelihood, at its best coefficients.

    The rows have this slope and curvature at `mean`, and the slabs this `precision`.
    """

    def __init__(
        self,
        columns: Columns,
        laws: SlabLaws,
        precision: FloatArray,
        mean: FloatArray,
        derivatives: tuple[FloatArray, FloatArray],
        family: Family,
    ) -> None:
        slope, self.curvature = derivatives
        self.columns, self.problem, self.laws = columns, columns.problem, laws
        self.log_odds = self.problem.inclusion_prior.log_odds(columns.groups)
        self.normal = Precision(columns.gram(self.curvature), precision)
        step = self.normal.step(columns, mean, slope)
        self.mean, self.slope = mean + step, slope - self.curvature * columns.multiply(step)
        shape, room = self.problem.nuisance_range(family)
        self._noise = max(shape - len(mean) / 2, 1.0), room

    def scan(self, candidates: IntArray) -> Scan:
        """Score the moves that add one of `candidates`, or drop a group, or both."""
        problem, columns = self.problem, self.columns
        optional = np.flatnonzero(~problem.always_in[columns.groups])
        exits, ways, dropped = self._exits(optional)

        def score(part: slice) -> FloatArray:
            groups = entrants[part]
            indices = columns_of(problem.design.starts, groups)
            cross, gradient = columns.products(indices, self.curvature, self.slope)
            blocks = curvature_blocks(problem.design, groups, self.curvature)
            starts, freed = np.append(0, problem.sizes[groups].cumsum()), cross @ ways
            whitened, laws = self.normal.whiten(cross), self.laws.among(groups)
            return best_entries(
                blocks, starts, gradient, laws, whitened, freed, exits, *self._noise
            )

        barred = np.isin(candidates, columns.groups)
        entrants, scores = candidates[~barred], np.full((7, len(candidates)), -1.0)
        parts = group_chunks(problem.sizes[entrants], len(self.mean))
        read = int(problem.sizes[entrants].sum()) * len(self.slope)
        scores[:, ~barred] = np.hstack([np.zeros((7, 0)), *for_each(score, parts, read)])
        additions, added, entries, entered, ridges, replaced, ties = scores
        # Where a model has more columns than the rows can determine, rounding can give NaN.
        barred |= np.isnan(scores).any(axis=0)
        constants, leaving = self._constants(candidates), columns.groups[optional]
        replaced, parents = replaced.astype(np.int64), problem.inclusion_prior.parents
        if len(leaving):  # a group that replaces its sibling takes over its odds
            swaps = (replaced >= 0) & (parents[leaving[replaced]] == parents[candidates])
            entries += swaps * (self.log_odds[leaving[replaced]] - self.log_odds[candidates])
        return Scan(
            candidates=candidates,
            additions=np.where(barred, -np.inf, additions + constants),
            entries=np.where(barred, -np.inf, entries + constants),
            replaced=replaced,
            ridges=ridges,
            ties=np.where(barred, 0.0, ties),
            leaving=leaving,
            drops=np.array([noise_gain(-fit, *self._noise) for fit in exits.fits]) - exits.losses,
            log_dets=(added, entered, dropped),
        )

    def _constants(self, groups: IntArray) -> FloatArray:
        """The log of each group's prior odds, and of its slab's constant against a normal's."""
        return self.log_odds[groups] + self.laws.among(groups).normal_constants

    def _exits(self, places: IntArray) -> tuple[Exits, FloatArray, FloatArray]:
        """For the groups at these places: their exits, each ``C R``, and each log det Sigma."""
        groups, covariance = self.columns.groups[places], self.normal.covariance
        starts = np.append(0, self.problem.sizes[groups].cumsum())
        pulls, ways = np.empty(starts[-1]), np.empty((len(covariance), starts[-1]))
        losses, fits, log_dets, ridges = np.empty((4, len(groups)))
        for row, place in enumerate(places):
            span, own = self.columns.spans[place], slice(starts[row], starts[row + 1])
            factor = lapack.dpotrf(covariance[span, span], lower=True)[0]
            root = lapack.dtrtri(factor, lower=True)[0].T
            mean, ridge = self.mean[span], self.normal.ridge[span.start]
            pulls[own], ways[:, own] = mean @ root, covariance[:, span] @ root
            squares = pulls[own] @ pulls[own]
            log_dets[row] = 2 * np.log(np.maximum(factor.diagonal(), 1e-150)).sum()
            losses[row] = (squares + log_dets[row]) / 2
            fits[row], ridges[row] = (squares + ridge * mean @ mean) / 2, ridge
        moments = self.laws.among(groups).moments(ridges)
        losses += ridges * moments / 2 - penalty(self.laws, groups, moments)
        return Exits(starts, pulls, losses + self._constants(groups), fits), ways, log_dets
