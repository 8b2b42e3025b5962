"""The log evidence by quadrature, from the definitions alone.

Nothing here calls a formula of either engine: even the slab's constant is integrated.
"""

from functools import cache, reduce
from itertools import pairwise

import numpy as np
from scipy import integrate, stats
from scipy.special import gamma, gammaln, log_expit, logsumexp, roots_legendre


def slab_mass(m, lam):
    """The integral of exp(-lam ||beta||) over m dimensions, in spherical shells."""
    sphere = 2 * np.pi ** (m / 2) / gamma(m / 2)
    shells = integrate.quad(lambda r: r ** (m - 1) * np.exp(-lam * r), 0, np.inf, epsabs=0)
    return sphere * shells[0]


def log_evidence(case, intercept=None):
    """The log evidence, and an estimate of its error, for groups of one or two columns.

    `intercept` is the mean and standard deviation of a normal prior for an intercept.
    """
    for coarse, fine in pairwise(_log_evidence(case, intercept, n) for n in (32, 44, 60, 80)):
        if abs(fine - coarse) < 1e-2:
            break
    return fine, abs(fine - coarse)


def _log_evidence(case, intercept, nodes):
    prior = case.prior
    w_bar = stats.beta.mean(prior.a0, prior.b0)
    rules = []
    for label in np.unique(case.groups):
        X = case.X[:, case.groups == label]
        points, log_volume = _polar_rule(X.shape[1], nodes)
        log_slab = -prior.lam * np.linalg.norm(points, axis=1)
        log_slab -= np.log(slab_mass(X.shape[1], prior.lam))
        if prior.df:
            shape = np.eye(X.shape[1]) * (1 + 10 / X.shape[1]) / prior.lam**2
            log_slab = stats.multivariate_t(shape=shape, df=prior.df).logpdf(points)
        log_weights = np.append(np.log(w_bar) + log_slab + log_volume, np.log(1 - w_bar))
        rules.append((np.vstack([points @ X.T, np.zeros(len(X))]), log_weights))  # then the spike
    if intercept:
        points, log_volume = _polar_rule(1, nodes)
        log_weights = log_volume + stats.norm.logpdf(points[:, 0], scale=intercept[1])
        rules.append((intercept[0] + points * np.ones(len(case.y)), log_weights))
    eta, log_weights = reduce(_product_rule, rules)
    return logsumexp(log_weights + _log_likelihood(case, eta))


@cache
def _polar_rule(m, nodes):
    """Points of R^m with the logs of their volumes. In polar form the slab has no kink."""
    x, weights = roots_legendre(nodes)
    radii, lengths = (1 + x) / (1 - x), 2 * weights / (1 - x) ** 2
    angles = np.linspace(0, 2 * np.pi, 2 * nodes, endpoint=False)
    directions = {1: np.array([[1.0], [-1.0]]), 2: np.c_[np.cos(angles), np.sin(angles)]}[m]
    volumes = lengths if m == 1 else lengths * radii * angles[1]
    points = (radii[:, None, None] * directions).reshape(-1, m)
    return points, np.log(volumes).repeat(len(directions))


def _product_rule(first, second):
    eta = first[0][:, None] + second[0]
    return eta.reshape(-1, eta.shape[-1]), np.add.outer(first[1], second[1]).ravel()


def _log_likelihood(case, eta):
    y, n, known = case.y, len(case.y), case.model.noise_variance
    if case.model.family != "gaussian":
        return _log_mass(case.model.family, y, eta).sum(axis=1)
    squares = ((y - eta) ** 2).sum(axis=1)
    if known:
        return -(n * np.log(2 * np.pi * known) + squares / known) / 2
    # With the noise variance integrated out, the residuals have a multivariate t law.
    a, b = case.prior.a, case.prior.b
    peak = stats.multivariate_t.logpdf(np.zeros(n), shape=b / a * np.eye(n), df=2 * a)
    return peak - (a + n / 2) * np.log1p(squares / (2 * b))


def _log_mass(family, y, eta):
    if family == "binomial":
        return log_expit((2 * y - 1) * eta)
    return y * eta - np.exp(np.minimum(eta, 600)) - gammaln(y + 1)
