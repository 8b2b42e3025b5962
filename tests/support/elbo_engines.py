"""The objectives and updates of both engines, with the signature that `check_elbo` calls."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import digamma, gammaln

from gsvb import Prior, reference
from gsvb._engine.ascent.families import STATES
from gsvb._engine.ascent.softplus import tightest
from gsvb._engine.ascent.state import Start
from gsvb._model.prepare import prepare
from gsvb._model.specification import Specification
from gsvb._numerics.design import make_design
from gsvb._numerics.moments import moments
from gsvb.reference import _ascent, _likelihoods
from theory_checks.elbo import Approximation


@dataclass(frozen=True)
class Reference:
    family: str = "gaussian"
    covariance: str = "block"
    noise_variance: float | None = None

    def at(self, X, y, groups, prior, q):
        """A binomial's tangents are at their best."""
        factors = tuple(
            reference.Factor(X[:, groups == k], q.inclusion[k], q.mean[groups == k], S)
            for k, S in enumerate(q.covariances)
        )
        likelihood = {
            "binomial": lambda: _likelihoods.Binomial(y, 0 * y).updated(factors, prior),
            "poisson": lambda: _likelihoods.Poisson(y),
            "gaussian": lambda: (
                _likelihoods.GaussianUnknownNoise(y, q.noise_scale / q.noise_shape, q.noise_shape)
                if q.noise_shape
                else _likelihoods.Gaussian(y, self.noise_variance)
            ),
        }[self.family]()
        return reference.Approximation(factors, likelihood, prior, self.covariance == "diagonal")

    def objective(self, *problem):
        return reference.objective(self.at(*problem))

    def update(self, X, y, groups, prior, q):
        return from_reference(_ascent.sweep(self.at(X, y, groups, prior, q), np.unique(groups)))


def from_reference(q):
    shape = getattr(q.likelihood, "shape", None)
    return Approximation(
        np.array([f.inclusion for f in q.factors]),
        np.concatenate([f.mean for f in q.factors]),
        [f.covariance for f in q.factors],
        shape,
        shape and shape * q.likelihood.variance,
    )


@dataclass(frozen=True)
class Compiled:
    family: str = "gaussian"
    covariance: str = "block"
    noise_variance: float | None = None

    def prepare(self, X, y, groups, prior, **options):
        """A fit drops columns of zeros, and refuses wild scales. Here the kernels get both."""
        model = {"family": self.family, "noise_variance": self.noise_variance, **options}
        if options:
            problem = prepare(Specification(np.ones_like(X), y, groups, prior=prior, **model))
        else:
            problem = replace(_layout(len(y), tuple(groups), **model), y=y, prior=prior)
        columns = (problem.latent.copies(X) if problem.latent else X).T.copy()
        design = make_design(columns, problem.design.starts, np.zeros(len(columns)))
        return replace(problem, stored_design=design)

    def at(self, X, y, groups, prior, q):
        problem = self.prepare(X, y, groups, prior)
        problem = replace(problem, family=problem.family.with_dispersion(q.dispersion))
        noise = q.noise_scale / q.noise_shape if q.noise_shape else 1.0
        empty = Start(0 * q.mean, 0 * q.inclusion, 0.0, noise)
        state = STATES[type(problem.family)](problem, empty, self.covariance == "diagonal")
        slabs, everything = state.slabs, np.arange(problem.n_groups)
        slabs.inclusion[:], slabs.mean[:] = q.inclusion, q.mean
        slabs.covariance[:] = np.concatenate([S.ravel() for S in q.covariances])
        slabs.log_det[:] = [np.linalg.slogdet(S)[1] for S in q.covariances]
        slabs.moment[:] = np.bincount(groups, q.mean**2) + [S.trace() for S in q.covariances]
        state.place(everything, 1.0)
        if self.family == "gaussian":  # what a sweep would have left
            for k in everything:
                variances = moments(problem.design, everything[k : k + 1], *slabs[:3])[1]
                state.spread[k] = problem.weights @ variances
        if self.family == "negative_binomial":
            state.kinds = state.offered = tightest(state._log_odds())
            state.log_mgf = state._total_log_mgf(state.kinds)
        return state

    def objective(self, X, y, groups, prior, q):
        state = self.at(X, y, groups, prior, q)
        if q.dispersion:  # less the log prior of the dispersion, which the check takes as known
            floor = 1e-6 / q.dispersion if self.family == "gamma" else 0.0
            return state.objective() + 2 * np.log1p(q.dispersion) + floor
        if q.noise_shape:  # the engine holds the best shape, so the ELBO falls by a divergence
            a, best = q.noise_shape, state.problem.noise_shape
            divergence = (a - best) * (digamma(a) - 1) + gammaln(best) - gammaln(a)
            return state.objective() - divergence - best * np.log(a / best)
        return state.objective()

    def swept(self, *problem):
        state = self.at(*problem)
        state.update_groups(np.arange(state.problem.n_groups), 1e-6)
        state.update_rest()
        return state

    def update(self, *problem):
        return from_state(self.swept(*problem))


@lru_cache(maxsize=8)
def _layout(n, groups, **model):
    """Preparing a problem takes longer than its objective, and the checks reuse each layout."""
    return prepare(
        Specification(
            np.ones((n, len(groups))), np.ones(n), np.array(groups), prior=Prior(), **model
        )
    )


def from_state(state):
    fit, problem = state.solution(), state.problem
    blocks = np.split(fit.covariance, problem.design.corners[1:-1])
    covariances = [block.reshape(m, m) for block, m in zip(blocks, problem.sizes, strict=True)]
    shape = problem.noise_shape if problem.noise_shape < np.inf else None
    noise = shape, shape and shape * fit.noise_variance
    return Approximation(fit.inclusion, fit.mean, covariances, *noise, fit.family.dispersion)
