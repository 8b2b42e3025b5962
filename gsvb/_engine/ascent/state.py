"""A variational distribution under optimisation, with its objective."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gsvb._engine.ascent.quadratic import fill_covariances
from gsvb._engine.ascent.slabs import SlabPrior, Slabs, divergence
from gsvb._model.families import Family
from gsvb._model.problem import Problem
from gsvb._numerics.design import columns_of
from gsvb._numerics.moments import log_mgf
from gsvb._numerics.spectra import Spectra
from gsvb._numerics.types import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Start:
    """Where the ascent begins, in fitted units."""

    mean: FloatArray
    inclusion: FloatArray
    centred_intercept: float
    noise_variance: float = 1.0


@dataclass(frozen=True, eq=False)
class Solution:
    """Where the ascent ended, in fitted units."""

    problem: Problem
    family: Family  # as it was fitted
    diagonal: bool
    lam: float
    inclusion: FloatArray
    mean: FloatArray
    covariance: FloatArray  # flat square blocks
    noise_variance: float = 1.0
    centred_intercept: float = 0.0
    intercept_variance: float = 0.0


def shrunk_start(
    problem: Problem, start: Start, base: FloatArray, sign: float, limit: float
) -> Start:
    """Halve the means until no row's ``base + log E exp(sign x beta)`` is above the limit."""
    groups, certain = np.flatnonzero(start.inclusion), np.zeros(problem.design.corners[-1])
    mean = start.mean
    while (
        base + log_mgf(problem.design, groups, start.inclusion, sign * mean, certain)
    ).max() > limit:
        mean = mean / 2
    return replace(start, mean=mean)


class State(ABC):
    """The parameters that every family has. A subclass adds what it keeps for each row."""

    prior: SlabPrior
    noise_variance = 1.0  # b' / a' in the Gaussian family
    dispersion: float | None = None  # in a family that has one
    rate_limit = np.inf  # the largest lambda that may be learned

    def __init__(self, problem: Problem, start: Start, diagonal: bool) -> None:
        self.problem, self.diagonal = problem, diagonal
        self.centred_intercept, self.intercept_variance = start.centred_intercept, 0.0
        self.slabs = Slabs(
            inclusion=start.inclusion.copy(),
            mean=start.mean.copy(),
            covariance=np.zeros(problem.design.corners[-1]),
            log_det=np.zeros(problem.n_groups),
            moment=np.zeros(problem.n_groups),
        )
        self.lam = 1.0 if isinstance(problem.prior.lam, str) else problem.prior.lam
        self.set_problem(problem)

    @staticmethod
    def safe_start(problem: Problem, start: Start) -> Start:
        """A start as close as possible to the one given at which the objective is finite."""
        return start

    @staticmethod
    def tempered_weights(problem: Problem) -> FloatArray | None:
        """Weights under which no few rows can trap the ascent, if some could."""
        return None

    @abstractmethod
    def update_groups(self, order: IntArray, accuracy: float) -> tuple[float, float]:
        """Optimise groups in turn; an iterative update may stop at steps below `accuracy`.

        Returns the largest move of an expected coefficient, in slab standard deviations, and
        the largest change in an inclusion probability.
        """

    @abstractmethod
    def update_rest(self) -> float:
        """Optimise the intercept and the family's own parameters, and return the largest move."""

    @abstractmethod
    def expected_log_likelihood(self) -> float:
        """The family's part of the objective (Lambda, less the noise's divergence)."""

    @abstractmethod
    def derivatives(self) -> tuple[FloatArray, FloatArray]:
        """The objective's slope and curvature in a shift of each row's predictor."""

    @abstractmethod
    def shift_rows(self, change: FloatArray) -> None:
        """Add a known amount to each row's predictor."""

    @abstractmethod
    def place(self, groups: IntArray, sign: float) -> None:
        """Add (sign 1) or take away (sign -1) what some groups contribute to the rows."""

    @property
    def family(self) -> Family:
        """The likelihood, at any dispersion that has been learned."""
        return self.problem.family.with_dispersion(self.dispersion)

    @property
    def selected(self) -> IntArray:
        """The groups whose inclusion probability is above one half."""
        return np.flatnonzero(self.slabs.inclusion > 0.5)

    def noise_fall(self) -> tuple[float, float] | None:
        """If noise is learned: its variance with no groups, and how many times less it is now."""
        problem = self.problem
        if not (self.dispersion and problem.family.dispersion):
            return None
        scale = problem.family.dispersion_scale(problem.y, problem.weights)
        return 1.0, (1 + problem.family.dispersion * scale) / (1 + self.dispersion * scale)

    def solution(self) -> Solution:
        return Solution(
            self.problem,
            self.family,
            self.diagonal,
            self.lam,
            *self.slabs[:3],
            self.noise_variance,
            self.centred_intercept,
            self.intercept_variance,
        )

    def objective(self) -> float:
        """The paper's F, for the response in the user's units."""
        problem = self.problem
        total = self.expected_log_likelihood() - divergence(self.prior, self.slabs)
        if problem.has_intercept:
            ratio = self.intercept_variance / problem.intercept_prior_variance
            distance = (
                self.centred_intercept - problem.intercept_prior_mean
            ) ** 2 / problem.intercept_prior_variance
            total -= (ratio + distance - 1 - np.log(ratio)) / 2
        return float(total + problem.log_jacobian)

    def clone(self) -> Self:
        """A copy that can be optimised without changing this one."""
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(twin, name, value.copy())
        twin.slabs = Slabs(*(array.copy() for array in self.slabs))
        return twin

    def with_prior(self, **changes: Any) -> Self:
        """A copy for the problem with some fields of its prior changed."""
        return self.with_problem(self.problem.with_prior(**changes))

    def with_problem(self, problem: Problem) -> Self:
        """A copy for a problem that differs only in its prior."""
        twin = self.clone()
        twin.set_problem(problem)
        return twin

    def set_problem(self, problem: Problem) -> None:
        """Change to such a problem."""
        self.problem = problem
        self.prior = SlabPrior(
            laws=problem.slab_laws(self.lam),
            always_in=problem.always_in,
            inclusion=problem.inclusion_prior,
            count_law=np.empty(problem.n_groups + 1),
        )

    def set_rate(self, lam: float) -> None:
        """Change the slab rate of the groups that share it."""
        self.lam, self.prior = lam, self.prior._replace(laws=self.problem.slab_laws(lam))

    def exclude(self, groups: IntArray) -> None:
        """Set some inclusion probabilities to zero."""
        self.place(groups, -1.0)
        self.slabs.inclusion[groups] = 0.0

    def shift_means(self, groups: IntArray, change: FloatArray, intercept_change: float) -> None:
        """Move the intercept and the slab means of some groups."""
        columns = columns_of(self.problem.design.starts, groups)
        mean, sizes = self.slabs.mean, self.problem.sizes[groups]
        self.place(groups, -1.0)
        growth = change * (2 * mean[columns] + change)
        self.slabs.moment[groups] += np.add.reduceat(growth, np.cumsum(sizes) - sizes)
        mean[columns] += change
        self.place(groups, 1.0)
        self.centred_intercept += intercept_change
        self.shift_rows(np.full(len(self.problem.y), intercept_change))

    def _start_variances(self, spectra: Spectra, precision: float) -> FloatArray:
        """Start each slab at ``Sigma_k = (precision H_k + I)^-1``, as the paper does."""
        variances = 1 / (precision * (spectra.diagonal if self.diagonal else spectra.values) + 1)
        firsts = self.problem.design.starts[:-1]
        self.slabs.log_det[:] = np.add.reduceat(np.log(variances), firsts)
        self.slabs.moment[:] = np.add.reduceat(variances + self.slabs.mean**2, firsts)
        return variances

    def _start_narrow_slabs(self) -> None:
        """Start slabs that add about 1 to a row's variance between them, whatever p is.

        The paper's Sigma_k = 0.2 I multiplies the rate by a factor exponential in p.
        """
        problem, spectra = self.problem, self.problem.informed_spectra
        variances = self._start_variances(spectra, 1 + len(spectra.values) / problem.total_weight)
        self._write_covariances(np.arange(problem.n_groups), spectra, variances)

    def _write_covariances(self, groups: IntArray, spectra: Spectra, variances: FloatArray) -> None:
        design, covariance = self.problem.design, self.slabs.covariance
        fill_covariances(design, groups, spectra, variances, self.diagonal, covariance)

    def _update_quadratic_intercept(self, slope: float, curvature: float) -> float:
        """Optimise the intercept of a quadratic log-likelihood, and return its change."""
        problem = self.problem
        if not problem.has_intercept:
            return 0.0
        pull = (
            problem.intercept_prior_mean - self.centred_intercept
        ) / problem.intercept_prior_variance
        self.intercept_variance = 1 / (curvature + 1 / problem.intercept_prior_variance)
        change = self.intercept_variance * (slope + pull)
        self.centred_intercept += change
        return change

    def _in_intercept_deviations(self, change: float) -> float:
        return abs(change) / np.sqrt(self.intercept_variance) if change else 0.0
