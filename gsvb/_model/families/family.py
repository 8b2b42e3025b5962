"""What every likelihood provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from gsvb._inputs.checks import check_rows
from gsvb._model.dispersion import best_dispersion
from gsvb._numerics.compile import kernel_part
from gsvb._numerics.types import FloatArray

# For each row: a value, its derivative in the predictor, and minus its second derivative.
Expansion: TypeAlias = tuple[FloatArray, FloatArray, FloatArray]


@kernel_part
def _flat(dispersion: float, y: FloatArray, weights: FloatArray, predictors: FloatArray) -> float:
    return 0.0


class Compiled(NamedTuple):
    """The functions of a family that the Markov chains' kernels call. Neither needs constants."""

    # The weighted sum of `Family.log_likelihood`, given y, weights, predictor and dispersion.
    log_likelihood: Callable[..., float]
    # The log density of a dispersion given y, weights and predictors, averaged over the rows of
    # those. Python calls it too.
    log_conditional: Callable[..., float] = _flat


class Family(ABC):
    """A likelihood with its link. One that has a dispersion is a dataclass with that field."""

    name: str
    title: str  # in a sentence
    compiled: Compiled
    support: str  # "numbers", "positive", "counts", or two "classes", perhaps counted out of trials
    scale: str  # what the linear predictor is
    has_noise = False
    has_ratios = True  # whether the exponential of a coefficient means something
    fixes_variance = False  # whether any response can show that it varies too much
    dispersion: float | None = None

    def with_dispersion(self, dispersion: float | None) -> "Family":
        """The family at another dispersion, if it has one."""
        return (
            replace(cast(Any, self), dispersion=dispersion)
            if dispersion and self.dispersion
            else self
        )

    def dispersion_scale(self, y: FloatArray, weights: FloatArray) -> float:
        """One over the least dispersion that matters to these data; zero if there is none."""
        return 0.0

    def refitted(
        self,
        y: FloatArray,
        weights: FloatArray,
        mean: FloatArray,
        variance: FloatArray | None = None,
    ) -> tuple["Family", float]:
        """The family whose dispersion suits a predictor, and its distance in standard errors."""
        if self.dispersion is None:
            return self, 0.0
        nodes = mean[None] if variance is None else mean + np.outer([-1, 1], np.sqrt(variance))
        dispersion, distance = best_dispersion(
            lambda alpha: self.compiled.log_conditional(alpha, y, weights, nodes),
            self.dispersion,
            self.dispersion_scale(y, weights),
            tol=1.0,
        )
        return self.with_dispersion(dispersion), distance

    def log_prior(self) -> float:
        """The log density of the dispersion."""
        return 0.0

    def check_response(self, y: FloatArray) -> None:
        """Refuse a finite response that the family cannot produce."""
        if self.support == "classes":
            check_rows("y", y, (y == 0) | (y == 1), f"0 or 1 in the {self.title} family")
        elif self.support == "counts":
            counts = (y >= 0) & (y == np.round(y))
            check_rows("y", y, counts, f"a non-negative integer count in the {self.title} family")
        elif self.support == "positive":
            check_rows("y", y, y > 0, f"above zero in the {self.title} family")

    def information(self, y: FloatArray) -> FloatArray:
        """Each row's curvature where its mean is y, if the link is the log; or else 1."""
        return np.ones(len(y))

    def working_response(
        self, y: FloatArray, predictor: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The residuals and weights of a least squares that stands in for the likelihood."""
        _, slope, curvature = self.log_likelihood(y, predictor)
        return slope / curvature.clip(1e-100), curvature

    @abstractmethod
    def null_intercept(self, y: FloatArray, weights: FloatArray, offset: FloatArray) -> float:
        """A finite estimate of the intercept in the model with no groups."""

    @abstractmethod
    def inverse_link(self, predictor: FloatArray) -> FloatArray:
        """The response's mean."""

    @abstractmethod
    def log_likelihood(self, y: FloatArray, predictor: FloatArray) -> Expansion:
        """The log-likelihood at unit noise, up to terms that are free of the predictor."""

    @abstractmethod
    def expected_log_likelihood(
        self, y: FloatArray, mean: FloatArray, variance: FloatArray
    ) -> Expansion:
        """The expectation of `log_likelihood` under a normal predictor."""

    @abstractmethod
    def draw(
        self, predictor: FloatArray, noise_variance: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """Draw responses, given their predictors."""


class LogLinkFamily(Family):
    """A family whose mean is the exponential of the predictor."""

    def inverse_link(self, predictor: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.exp(predictor)

    def log_likelihood(self, y: FloatArray, predictor: FloatArray) -> Expansion:
        return self.expected_log_likelihood(y, predictor, np.zeros(len(y)))
