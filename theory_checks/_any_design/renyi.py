"""Bounds for binary and count responses, by a change of measure that suits any likelihood."""

from typing import Any

import numpy as np
from scipy.special import expit, gammaln, log_expit

from gsvb._model.slab import log_slab_constant
from gsvb._numerics.types import FloatArray
from theory_checks._any_design.prices import least
from theory_checks._any_design.truth import (
    Truth,
    batches,
    best_variances,
    dense_columns,
    slab_cost,
    squares_of,
)


def cost(truth: Truth, family: str) -> float:
    """What it takes to describe the truth (A). A binomial's bound touches at its predictor."""
    eta = truth.matrix @ truth.beta
    if family == "poisson" and eta.max() > 100:
        raise ValueError(f"The true log rate is {eta.max():.4g} at row {eta.argmax()}; rescale X.")
    size = np.maximum(np.abs(eta), 1e-8)
    weights = np.exp(eta) if family == "poisson" else np.tanh(size / 2) / (2 * size)
    total, row_variances = -len(truth.kept) * truth.log_odds, np.zeros(len(eta))
    for own in truth.kept:
        X, square = dense_columns(truth.matrix, own), truth.beta[own] @ truth.beta[own]
        values, axes = np.linalg.eigh(X.T * weights @ X)
        slab = np.maximum(values, 0), square, truth.lam, truth.df
        total += slab_cost(*slab)
        row_variances += (X @ axes) ** 2 @ best_variances(*slab)
    if family == "poisson":  # the slabs' costs have the first term of this series
        total += weights @ (np.expm1(row_variances / 2) - row_variances / 2)
    return float(total)


def log_likelihood(y: FloatArray, eta: FloatArray, family: str) -> float:
    """With every constant."""
    if family == "binomial":
        return float(log_expit((2 * y - 1) * eta).sum())
    return float(np.sum(y * eta - np.exp(eta) - gammaln(y + 1)))


def sharpness(truth: Truth, curvature: float) -> FloatArray:
    """The most that each slab of a converged fit can have (H), if no row has more curvature.

    A slab's sharpness is minus its entropy, less the log of the prior's density at zero.
    """
    squares, result = curvature * squares_of(truth.matrix), np.empty(len(truth.columns))
    for part, columns in batches(truth.columns):
        variances = best_variances(squares[columns], 0.0, truth.lam, None)
        result[part] = -(1 + np.log(2 * np.pi * variances)).sum(axis=1) / 2
    return result - log_slab_constant(truth.sizes) - truth.sizes * np.log(truth.lam)


def risk(truth: Truth, cost: float, tail: float, curvature: float) -> float:
    """A bound on the mean ``D_1/2``, which is at most ``D_rho`` or ``(1 - rho) D_rho / rho``."""
    limits = sharpness(truth, curvature)

    def bound(logit: Any) -> Any:
        rho = expit(logit)[..., None]
        log_odds = rho * truth.log_odds - truth.sizes * np.log(rho) + (1 - rho) * limits
        total = expit(logit) * cost + np.logaddexp(0, log_odds).sum(axis=-1) + tail
        return total / expit(-np.abs(logit))

    return float(bound(*least(bound, 1)))


def dimension(truth: Truth, cost: float, tail: float) -> float:
    """A bound on the mean number of groups, which needs no condition."""

    def bound(log_reward: Any) -> Any:
        reward = np.exp(log_reward / 3)
        return (
            cost + len(truth.columns) * np.logaddexp(0, truth.log_odds + reward) + tail
        ) / reward

    return float(bound(*least(bound, 1)))
