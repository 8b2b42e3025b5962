"""The model whose ELBO is meant, as plain densities that share no code with any objective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, expit, gammaln, log_expit

from gsvb import Prior
from gsvb._inputs.checks import check_choice, check_positive
from gsvb._numerics.types import BoolArray, FloatArray
from theory_checks.elbo._problem import Approximation

Slab = Callable[[FloatArray, int, Prior], FloatArray]
ModelPrior = Callable[[BoolArray, Prior], float]


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of one row, as a function of its linear predictor eta.

    Attributes
    ----------
    log_density : callable
        ``log_density(y, eta)``, with every constant. It must broadcast over arrays.
    draw : callable
        ``draw(eta, rng)`` gives a possible response for each of a vector of predictors.
    closed_form : bool
        Whether an objective should have its expectation exactly, and not by a bound.
    """

    log_density: Callable[[FloatArray, FloatArray], Any]
    draw: Callable[[FloatArray, np.random.Generator], Any]
    closed_form: bool = False


def _gaussian(variance: float) -> Likelihood:
    return Likelihood(
        lambda y, eta: -(np.log(2 * np.pi * variance) + (y - eta) ** 2 / variance) / 2,
        lambda eta, rng: rng.normal(eta, np.sqrt(variance)).round(2),
        closed_form=True,
    )


def _negative_binomial(dispersion: float) -> Likelihood:
    size = 1 / dispersion

    def log_density(y: FloatArray, eta: FloatArray) -> FloatArray:
        log_odds, orderings = eta - np.log(size), -betaln(y + 1, size) - np.log(y + size)
        return orderings + y * log_expit(log_odds) + size * log_expit(-log_odds)

    return Likelihood(
        log_density, lambda eta, rng: rng.poisson(rng.gamma(size, np.exp(eta) / size))
    )


def _gamma(dispersion: float) -> Likelihood:
    shape = 1 / dispersion

    def log_density(y: FloatArray, eta: FloatArray) -> FloatArray:
        log_rate = np.log(shape) - eta
        return shape * log_rate + (shape - 1) * np.log(y) - y * np.exp(log_rate) - gammaln(shape)

    def draw(eta: FloatArray, rng: np.random.Generator) -> FloatArray:
        return np.exp(eta) * np.maximum(rng.gamma(shape, dispersion, len(eta)), 1e-100)

    return Likelihood(log_density, draw, closed_form=True)


# A family that has a dispersion is a function of it. The Gaussian's is the noise variance.
FAMILIES: dict[str, Likelihood | Callable[[float], Likelihood]] = {
    "gaussian": _gaussian,
    "binomial": Likelihood(
        lambda y, eta: log_expit((2 * y - 1) * eta),
        lambda eta, rng: rng.binomial(1, expit(eta)),
    ),
    "poisson": Likelihood(
        lambda y, eta: y * eta - np.exp(eta) - gammaln(y + 1),
        lambda eta, rng: rng.poisson(np.exp(eta)),
        closed_form=True,
    ),
    "negative_binomial": _negative_binomial,
    "gamma": _gamma,
}


def _of_the_prior(norm: FloatArray, m: int, prior: Prior) -> FloatArray:
    scaled, df = float(prior.lam) * norm, prior.df
    return -scaled if df is None else -(df + m) / 2 * np.log1p(scaled**2 / df / (1 + 10 / m))


def _independent(included: BoolArray, prior: Prior) -> float:
    return included.sum() * np.log(prior.a0 / float(prior.b0 or len(included)))


@dataclass(frozen=True)
class Model:
    """A likelihood, a slab and a prior on the set of included groups. `of` checks them."""

    family: str | Likelihood
    noise_variance: float | None
    slab: Slab
    model_prior: ModelPrior

    @classmethod
    def of(
        cls,
        family: str | Likelihood,
        noise_variance: float | None,
        slab: Slab | None = None,
        model_prior: ModelPrior | None = None,
    ) -> "Model":
        if callable(family):
            raise TypeError(
                "Give a likelihood of your own as family=Likelihood(log_density, draw)."
            )
        if not isinstance(family, Likelihood):
            check_choice("family", family, list(FAMILIES))
        if noise_variance not in (None, 1) and family != "gaussian":
            raise ValueError("noise_variance applies only to the Gaussian family.")
        if noise_variance is not None:
            check_positive("noise_variance", noise_variance)
        check_functions(slab=slab, model_prior=model_prior)
        return cls(family, noise_variance, slab or _of_the_prior, model_prior or _independent)

    @property
    def learns_noise(self) -> bool:
        return self.family == "gaussian" and self.noise_variance is None

    @property
    def has_dispersion(self) -> bool:
        return self.family != "gaussian" and callable(self._entry)

    def likelihood(self, q: Approximation) -> Likelihood:
        """At q's dispersion; or if the noise is unknown, at q's mean of its precision."""
        if isinstance(self._entry, Likelihood):
            return self._entry
        if self.has_dispersion:
            return self._entry(check_positive("q.dispersion", q.dispersion))
        if self.noise_variance is not None:
            return self._entry(self.noise_variance)
        shape = check_positive("q.noise_shape", q.noise_shape)
        return self._entry(check_positive("q.noise_scale", q.noise_scale) / shape)

    @property
    def _entry(self) -> Likelihood | Callable[[float], Likelihood]:
        return FAMILIES[self.family] if isinstance(self.family, str) else self.family


def check_functions(**functions: Any) -> None:
    """Require each argument to be a function, or None."""
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function; got {function!r}.")
