"""The true coefficients, and the cost of describing them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from gsvb import Prior
from gsvb._inputs.checks import check_vector
from gsvb._inputs.groups import Grouping
from gsvb._model.prior import DEFAULT_DF, check_common_prior, check_prior, greatest_rate
from gsvb._model.slab import SlabLaws, penalty, touching_precision
from gsvb._numerics.types import FloatArray, IntArray
from theory_checks._any_design.prices import Models, rounded_down
from theory_checks.design._design import read_design

_BATCH = 256  # columns that are copied at a time
_ODDS_STEPS = 100


def best_variances(curvatures: FloatArray, square: Any, lam: float, df: float | None) -> FloatArray:
    """Along the axes of the cheapest normal slab that is centred on a group's truth.

    The last axis of `curvatures` has the eigenvalues of the group's Gram matrix G, and `square` is
    the squared norm of its coefficients. The best covariance is the inverse of G + ridge I, where
    the ridge touches the prior. It is found by bisection, and at a `square` of zero is unique.
    """
    law = SlabLaws.of(curvatures.shape[-1], lam, df)
    ridge = np.ones(np.broadcast(curvatures[..., 0], square).shape)
    for step in 256 / 2.0 ** np.arange(52):
        variances = 1 / (curvatures + ridge[..., None])
        touching = touching_precision(law, 0, square + variances.sum(axis=-1))
        ridge = ridge * np.exp(step * np.sign(touching - ridge))
    return variances


def slab_cost(curvatures: FloatArray, square: Any, lam: float, df: float | None = None) -> Any:
    """What that slab costs in the objective."""
    m, variances = curvatures.shape[-1], best_variances(curvatures, square, lam, df)
    law, entropy = SlabLaws.of(m, lam, df), (m + np.log(2 * np.pi * variances).sum(axis=-1)) / 2
    log_slab = law.log_constants[0] - penalty(law, 0, square + variances.sum(axis=-1))
    return np.sum(curvatures * variances, axis=-1) / 2 - entropy - log_slab


@dataclass(frozen=True, eq=False)
class Truth:
    """A design and its true coefficients, with the groups on which a distribution is centred.

    Whatever the prior leaves to be learned is at about the value that makes the cost least.
    """

    matrix: Any
    beta: FloatArray
    columns: list[IntArray]  # of every group
    kept: list[IntArray]  # of those groups
    lam: float
    log_odds: float
    df: float | None
    most_lam: float  # that a fit may have
    allowed: FloatArray | None  # as in `Models`

    @classmethod
    def read(cls, X: Any, groups: Any, beta: Any, prior: Prior, support: Any, user: str) -> Self:
        """Check the user's arguments."""
        check_common_prior(replace(check_prior(prior), b0=None), user)
        matrix, grouping = read_design(X, groups)
        beta = check_vector("beta", beta, matrix.shape[1], "column")
        if support is None:
            return cls.of(matrix, grouping, beta, prior, np.unique(grouping.codes[beta != 0]))
        return cls.of(matrix, grouping, beta, prior, grouping.positions(support, "support"))

    @classmethod
    def of(
        cls, matrix: Any, grouping: Grouping, beta: FloatArray, prior: Prior, positions: Any
    ) -> Self:
        """Leave out the columns of zeros, and any group that has no others."""
        live = np.asarray((matrix != 0).sum(axis=0)) > 0
        if not live.any():
            raise ValueError("X is all zeros, so there is nothing to fit.")
        every = [own[live[own]] for own in map(grouping.columns, range(len(grouping)))]
        columns, kept = list(filter(len, every)), [every[k] for k in positions if len(every[k])]
        M, allowed = len(columns), None
        log_odds = math.log(prior.a0 / (prior.b0 if isinstance(prior.b0, float) else M))
        if prior._learns_b0:
            allowed = np.linspace(log_odds, max(log_odds, 0), _ODDS_STEPS + 1)
            best = math.log(max(len(kept), 1e-300) / max(M - len(kept), 1e-300))
            log_odds = float(np.clip(best, allowed[0], allowed[-1]))
        if prior.lam != "auto":
            return cls(
                matrix, beta, columns, kept, prior.lam, log_odds, prior.df, prior.lam, allowed
            )
        curvature, m = np.median(squares_of(matrix)[live]), np.median(list(map(len, columns)))
        most = greatest_rate(float(curvature), float(m), M)
        truth = cls(
            matrix, beta, columns, kept, most, log_odds, prior.df or DEFAULT_DF, most, allowed
        )
        largest = max(float(np.abs(beta).max()) * most, 1.0)
        rates = np.geomspace(most, most / largest, 2 + int(4 * math.log(largest)))
        return min((replace(truth, lam=lam) for lam in rates), key=cls.cost)

    @property
    def log_total(self) -> float:
        """The log of the normalising constant of the prior's odds, M log(1 + omega)."""
        return float(len(self.columns) * np.logaddexp(0, self.log_odds))

    @cached_property
    def sizes(self) -> IntArray:
        return np.array([len(own) for own in self.columns])

    def bias(self) -> FloatArray:
        """The part of the true mean that the kept groups leave out."""
        rest = self.beta.copy()
        for own in self.kept:
            rest[own] = 0.0
        return self.matrix @ rest

    def cost(self) -> float:
        """What it takes to describe the truth (A), under Gaussian noise of variance 1."""
        slabs = self._slab_costs(self.kept, self.beta).sum()
        return float(slabs + np.sum(self.bias() ** 2) / 2 - len(self.kept) * self.log_odds)

    def models(self, mean_field: bool = True, tail: float = 0.0) -> Models:
        """A slab's charge falls as its rate rises, so it is taken at the greatest."""
        narrowest, sizes = replace(self, lam=self.most_lam), self.sizes
        charges = np.zeros(len(sizes))
        if mean_field:
            charges = narrowest._slab_costs(self.columns, 0 * self.beta)
        kinds, counts = np.unique(np.c_[sizes, rounded_down(charges)], axis=0, return_counts=True)
        rank = min(self.matrix.shape[0], sizes.sum())
        return Models(
            kinds[:, 0], kinds[:, 1], counts.astype(float), self.log_odds, rank, tail, self.allowed
        )

    def _slab_costs(self, groups: list[IntArray], beta: FloatArray) -> FloatArray:
        costs = np.empty(len(groups))
        for part, columns in batches(groups):
            curvatures = np.maximum(np.linalg.eigvalsh(_grams(self.matrix, columns)), 0)
            squares = np.sum(beta[columns] ** 2, axis=1)
            costs[part] = slab_cost(curvatures, squares, self.lam, self.df)
        return costs


def batches(groups: list[IntArray]) -> Iterator[tuple[IntArray, IntArray]]:
    """The places of some groups of one size, and their columns as rows."""
    sizes = np.array([len(own) for own in groups])
    for m in np.unique(sizes):
        alike = np.flatnonzero(sizes == m)
        for part in np.array_split(alike, min(1 + len(alike) * m // _BATCH, len(alike))):
            yield part, np.array([groups[k] for k in part])


def dense_columns(matrix: Any, columns: Any) -> FloatArray:
    """Some columns, as doubles."""
    own = matrix[:, columns].astype(np.float64)
    return own.toarray() if sparse.issparse(own) else own


def squares_of(matrix: Any) -> FloatArray:
    """Each column's sum of squares."""
    if sparse.issparse(matrix):
        return (matrix**2).sum(axis=0)
    return np.einsum("ij,ij->j", matrix, matrix, dtype=np.float64)


def _grams(matrix: Any, columns: IntArray) -> FloatArray:
    """The Gram matrix of each row of `columns`."""
    own = matrix[:, columns.ravel()].astype(np.float64)
    if sparse.issparse(own):
        return np.einsum("kikj->kij", (own.T @ own).toarray().reshape(columns.shape * 2))
    blocks = own.T.reshape(*columns.shape, -1)
    return blocks @ blocks.mT
