"""A bound on the risk in prediction that asks nothing of the design.

The book's chapter "A bound for any design" has the proof. The bound is
``2 (cost + shortfall + price) / (1 - c)``, where the *cost* is that of describing the truth, and
the *price* is that of searching among the models, which falls as c rises to 1.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from gsvb import Prior
from gsvb._inputs.checks import check_choice, check_vector
from gsvb._inputs.groups import Grouping
from gsvb._model.prior import check_common_prior
from gsvb._model.slab import SlabLaws, penalty, touching_precision
from gsvb._numerics.types import FloatArray, IntArray
from theory_checks.design._design import read_design

_BATCH = 256  # columns that are copied at a time


def risk_bound(
    X: Any,
    groups: Any,
    beta: Any,
    prior: Prior,
    *,
    support: Iterable[Hashable] | None = None,
    shortfall: float = 0.0,
    mean_field: bool = True,
) -> float:
    """Bound the risk in prediction on any design, given the truth and a high enough objective.

    The risk is ``||X (b - beta)||^2``, averaged over b from the fit and over the noise. The bound
    holds for every variational fit whose objective is on average at least `centred_objective`, be
    it a local optimum or no optimum at all. A converged fit can fall short of that, and far exceed
    the bound. The noise is normal with variance 1, or sub-Gaussian with that variance proxy. The
    fit has ``noise_variance=1, intercept=False, standardize=False, average=False``.

    Parameters
    ----------
    X : array, DataFrame or sparse matrix of shape (n, p)
        Of any rank, within a group too. A column of zeros is left out, as it is from a fit.
    groups : sequence, mapping or int
        One label per column, a mapping from group name to columns, or one group size.
    beta : array of shape (p,)
        The true coefficients.
    prior : Prior
        With numbers for ``lam`` and ``b0`` (or ``b0=None``, which means M), and neither
        ``weights`` nor ``group_lam``.
    support : iterable of group labels, optional
        For a truth that is only nearly sparse, its large groups. The rest count as bias. By
        default it is every group in which `beta` is not zero.
    shortfall : float
        By how much the fit's objective falls short of `centred_objective`, on average.
    mean_field : bool
        False gives a larger bound, which holds for any distribution at all, with its ELBO as its
        objective. The true posterior is one, and never falls short.

    Raises
    ------
    ValueError
        If a shape is wrong, or the prior is learned from the data or differs by group.
    """
    if isinstance(shortfall, bool) or not isinstance(shortfall, Real) or not 0 <= shortfall < 1e300:
        raise ValueError(f"shortfall must be a finite number, 0 or more; got {shortfall!r}.")
    check_choice("mean_field", mean_field, [True, False])
    truth = Truth.read(X, groups, beta, prior, support, "risk_bound")
    cost = truth.cost() + float(shortfall)
    return truth.models(mean_field).best_terms(cost).bound(cost)


def centred_objective(
    X: Any,
    y: Any,
    groups: Any,
    beta: Any,
    prior: Prior,
    *,
    support: Iterable[Hashable] | None = None,
) -> float:
    """The objective that a fit must reach for `risk_bound` to hold, to compare with its ``elbo``.

    It is that of the best variational distribution that includes just the groups of `support`,
    with their slabs centred on `beta`. The arguments are those of `risk_bound`, and the response.
    """
    truth = Truth.read(X, groups, beta, prior, support, "centred_objective")
    n = truth.matrix.shape[0]
    noise = check_vector("y", y, n) - truth.matrix @ truth.beta
    log_likelihood = -(noise @ noise + n * math.log(2 * math.pi)) / 2
    log_total = len(truth.columns) * np.logaddexp(0, truth.log_odds)
    return float(log_likelihood - noise @ truth.bias() - truth.cost() - log_total)


class Terms(NamedTuple):
    """A choice of c, and a price that is valid for it. They give a bound for every cost."""

    slope: float  # 2 / (1 - c)
    price: float

    def bound(self, cost: float) -> float:
        return float(self.slope * (cost + self.price))


@dataclass(frozen=True, eq=False)
class Models:
    """All that the price depends on. Groups that are alike are counted together."""

    sizes: FloatArray
    charges: FloatArray  # the least that each one's slab costs at c = 1 (kappa)
    counts: FloatArray
    log_odds: float
    rank: float  # of the design, or anything above it

    def by_groups(self, logit_c: Any, logit_share: Any) -> Any:
        """The price from chi-squared's moment generating function, at the power t = share * c."""
        t, log_h = expit(logit_c) * expit(logit_share), -log_expit(-logit_share) / 2
        each = np.multiply.outer(log_h, self.sizes) + t[..., None] * self._charged_odds(logit_c)
        return (log_h + np.logaddexp(0, each) @ self.counts) / t

    def by_rank(self, logit_c: Any) -> Any:
        """The price if every model fits all the noise that any can."""
        log_total = np.logaddexp(0, self._charged_odds(logit_c)) @ self.counts
        return log_total + self.rank / (2 * expit(logit_c))

    def best_terms(self, cost: float) -> Terms:
        """Every choice is valid, so the search for the best need not be exact."""
        found = _least(self.by_groups, 2, cost), _least(self.by_rank, 1, cost)
        return min(found, key=lambda terms: terms.bound(cost))

    def _charged_odds(self, logit_c: Any) -> Any:
        charges = self.charges + np.multiply.outer(log_expit(logit_c), self.sizes / 2)
        return self.log_odds - np.maximum(charges, 0)


def _least(price: Callable[..., Any], arguments: int, cost: float) -> Terms:
    def log_bound(point: Any) -> Any:
        return np.log(cost + price(*point)) - log_expit(-point[0])

    grid = np.reshape(np.meshgrid(*[np.linspace(-8, 12, 21)] * arguments), (arguments, -1))
    first = grid[:, np.argmin(log_bound(grid))]
    simplex = {"initial_simplex": first + np.eye(arguments + 1, arguments) / 2}
    bounds = [(-30, 30)] * arguments
    best = minimize(log_bound, first, method="Nelder-Mead", bounds=bounds, options=simplex).x
    return Terms(2 / expit(-best[0]), price(*best))


def slab_cost(curvatures: FloatArray, square: Any, lam: float, df: float | None = None) -> Any:
    """The least that a normal slab costs in the objective, if it is centred on a group's truth.

    The last axis of `curvatures` has the eigenvalues of the group's Gram matrix G, and `square` is
    the squared norm of its coefficients. The best covariance is the inverse of G + ridge I, where
    the ridge touches the prior. It is found by bisection, and at a `square` of zero is unique.
    """
    m = curvatures.shape[-1]
    law, log_ridge = (
        SlabLaws.of(m, lam, df),
        np.zeros(np.broadcast(curvatures[..., 0], square).shape),
    )
    for step in 256 / 2.0 ** np.arange(52):
        variances = 1 / (curvatures + np.exp(log_ridge)[..., None])
        moment = square + variances.sum(axis=-1)
        log_ridge = log_ridge + step * np.sign(
            touching_precision(law, 0, moment) - np.exp(log_ridge)
        )
    entropy = (m + np.log(2 * np.pi * variances).sum(axis=-1)) / 2
    log_slab = law.log_constants[0] - penalty(law, 0, moment)
    return np.sum(curvatures * variances, axis=-1) / 2 - entropy - log_slab


@dataclass(frozen=True, eq=False)
class Truth:
    """A design and its true coefficients, with the groups on which a distribution is centred."""

    matrix: Any
    beta: FloatArray
    columns: list[IntArray]  # of every group
    kept: list[IntArray]  # of those groups
    lam: float
    log_odds: float
    df: float | None = None

    @classmethod
    def read(cls, X: Any, groups: Any, beta: Any, prior: Prior, support: Any, user: str) -> Self:
        """Check the user's arguments."""
        if isinstance(check_common_prior(prior, user).lam, str):
            raise ValueError(
                f"{user} needs a number for lam, as in Prior(lam=1.0). The proof does not cover "
                "a prior that is learned from the same data."
            )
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
        log_odds = math.log(prior.a0) - math.log(float(prior.b0 or len(columns)))
        return cls(matrix, beta, columns, kept, float(prior.lam), log_odds, prior.df)

    def bias(self) -> FloatArray:
        """The part of the true mean that the kept groups leave out."""
        rest = self.beta.copy()
        for own in self.kept:
            rest[own] = 0.0
        return self.matrix @ rest

    def cost(self) -> float:
        """What it takes to describe the truth (A)."""
        slabs = self._slab_costs(self.kept, self.beta).sum()
        return float(slabs + np.sum(self.bias() ** 2) / 2 - len(self.kept) * self.log_odds)

    def models(self, mean_field: bool = True) -> Models:
        sizes = np.array([len(own) for own in self.columns])
        charges = self._slab_costs(self.columns, 0 * self.beta) if mean_field else 0.0 * sizes
        kinds, counts = np.unique(np.c_[sizes, rounded_down(charges)], axis=0, return_counts=True)
        rank = min(self.matrix.shape[0], sizes.sum())
        return Models(kinds[:, 0], kinds[:, 1], counts.astype(float), self.log_odds, rank)

    def _slab_costs(self, groups: list[IntArray], beta: FloatArray) -> FloatArray:
        sizes, costs = np.array([len(own) for own in groups]), np.empty(len(groups))
        for m in np.unique(sizes):
            alike = np.flatnonzero(sizes == m)
            for part in np.array_split(alike, min(1 + len(alike) * m // _BATCH, len(alike))):
                columns = np.array([groups[k] for k in part])
                curvatures = np.maximum(np.linalg.eigvalsh(_grams(self.matrix, columns)), 0)
                squares = np.sum(beta[columns] ** 2, axis=1)
                costs[part] = slab_cost(curvatures, squares, self.lam, self.df)
        return costs


def rounded_down(charges: FloatArray) -> FloatArray:
    """That is safe, and leaves few kinds of group."""
    return np.floor(64 * charges) / 64


def _grams(matrix: Any, columns: IntArray) -> FloatArray:
    """The Gram matrix of each row of `columns`."""
    own = matrix[:, columns.ravel()].astype(np.float64)
    if sparse.issparse(own):
        return np.einsum("kikj->kij", (own.T @ own).toarray().reshape(columns.shape * 2))
    blocks = own.T.reshape(*columns.shape, -1)
    return blocks @ blocks.mT
