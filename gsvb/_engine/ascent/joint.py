"""One full-covariance Gaussian over the intercept and the selected groups.

The variational family makes groups independent, and the binomial bound overstates the
curvature. Both make intervals too narrow. This refit has neither fault: it maximises the
same objective over a joint Gaussian, with the exact expected log-likelihood.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.ascent.newton import Precision, damped
from gsvb._engine.ascent.state import Solution
from gsvb._model.families import Family
from gsvb._model.slab import SlabLaws
from gsvb._numerics.moments import moments
from gsvb._numerics.types import BoolArray, FloatArray, IntArray

_MOST_STEPS = 50  # five or so are usual
_NEGLIGIBLE = 1e-5  # groups with a smaller inclusion probability count as zero


@dataclass(frozen=True, eq=False)
class Joint:
    """A Gaussian over the intercept and then the columns of `groups`, in fitted units."""

    groups: IntArray
    mean: FloatArray
    covariance: FloatArray
    noise_variance: float
    family: Family  # as it was refitted
    row_means: FloatArray  # of the linear predictor
    row_variances: FloatArray


def refit(solution: Solution, tol: float, chosen: BoolArray | None = None) -> Joint:
    """Refit the selected or the `chosen` groups; others enter through their mean and variance."""
    problem, inclusion = solution.problem, solution.inclusion
    chosen = inclusion > 0.5 if chosen is None else chosen
    groups, others = np.flatnonzero(chosen), np.flatnonzero((inclusion > _NEGLIGIBLE) & ~chosen)
    rest = moments(problem.design, others, inclusion, solution.mean, solution.covariance)
    laws = problem.slab_laws(solution.lam)
    model = JointModel(Columns(problem, groups), problem.offset + rest[0], rest[1], laws)

    point, noise = model.optimise(model.first_point(solution), solution.noise_variance, tol)
    covariance = point.covariance.copy()
    covariance[0, 0] *= problem.has_intercept
    rows = model.rest_mean + model.columns.multiply(point.mean), rest[1] + point.row_variances
    return Joint(groups, point.mean, covariance, noise, point.family, *rows)


@dataclass(frozen=True, eq=False)
class Point:
    """A joint Gaussian, with the expected log-likelihood at unit noise and its derivatives."""

    family: Family
    mean: FloatArray
    covariance: FloatArray
    log_det: float
    row_variances: FloatArray
    squares: FloatArray  # each parameter's expected squared distance from its prior mean
    log_likelihood: float
    slope: FloatArray
    curvature: FloatArray

    def objective(self, precision: FloatArray, noise: float) -> float:
        return self.log_likelihood / noise + float(self.log_det - precision @ self.squares) / 2


@dataclass(frozen=True, eq=False)
class JointModel:
    """Some columns, and the mean and variance that the other groups add to each row."""

    columns: Columns
    rest_mean: FloatArray
    rest_variance: FloatArray
    laws: SlabLaws

    @cached_property
    def fixed_gram(self) -> FloatArray | None:
        """A Gaussian likelihood's curvature never changes."""
        problem = self.columns.problem
        return self.columns.gram(problem.weights) if problem.family.has_noise else None

    def gram(self, curvature: FloatArray) -> FloatArray:
        return self.columns.gram(curvature) if self.fixed_gram is None else self.fixed_gram

    def row_variances(self, covariance: FloatArray) -> FloatArray:
        if self.fixed_gram is None:
            return self.columns.row_variances(covariance)
        # A Gaussian likelihood depends only on their average, which is a trace.
        problem = self.columns.problem
        return np.full(len(problem.y), np.vdot(self.fixed_gram, covariance) / problem.total_weight)

    def point(
        self,
        family: Family,
        mean: FloatArray,
        covariance: FloatArray,
        log_det: float,
        row_variances: FloatArray,
    ) -> Point:
        problem = self.columns.problem
        value, slope, curvature = problem.weights * np.array(
            family.expected_log_likelihood(
                problem.y,
                self.rest_mean + self.columns.multiply(mean),
                self.rest_variance + row_variances,
            )
        )
        squares = (mean - self.columns.prior_mean) ** 2 + np.diag(covariance)
        total = value.sum() + family.log_prior()
        return Point(
            family, mean, covariance, log_det, row_variances, squares, total, slope, curvature
        )

    def first_point(self, solution: Solution) -> Point:
        """The variational means, with the covariance of a Laplace approximation there."""
        columns, problem = self.columns, solution.problem
        mean = np.concatenate([[solution.centred_intercept], solution.mean[columns.indices]])
        predictor = self.rest_mean + columns.multiply(mean)
        curvature = problem.weights * solution.family.log_likelihood(problem.y, predictor)[2]
        corners = problem.design.corners
        traces = [
            solution.covariance[corners[k] : corners[k + 1] : problem.sizes[k] + 1].sum()
            for k in columns.groups
        ]
        precision = columns.prior_precision(self.laws, columns.group_sums(mean**2) + traces)
        normal = Precision(self.gram(curvature) / solution.noise_variance, precision)
        variances = self.row_variances(normal.covariance)
        return self.point(solution.family, mean, normal.covariance, normal.log_det, variances)

    def optimise(self, point: Point, noise: float, tol: float) -> tuple[Point, float]:
        """The best Gaussian, with the family and the noise variance that suit it."""
        problem = self.columns.problem
        for _ in range(_MOST_STEPS):
            if np.isfinite(problem.noise_shape):
                # b'/a', with the Gaussian's own variance, which scales with the noise, solved for.
                own = float(problem.weights @ point.row_variances) / 2
                shape = max(problem.noise_shape - own / noise, problem.prior.a)
                noise = (problem.prior.b - point.log_likelihood - own) / shape
            point, length = self.improve(point, noise)
            point, distance = self.refit_family(point)
            if max(length, distance) < 10 * tol:
                break
        return point, noise

    def refit_family(self, old: Point) -> tuple[Point, float]:
        """The point with the family that suits it, and how many standard errors away that was."""
        problem, mean = self.columns.problem, self.rest_mean + self.columns.multiply(old.mean)
        variance = self.rest_variance + old.row_variances
        family, distance = old.family.refitted(problem.y, problem.weights, mean, variance)
        if not distance:
            return old, 0.0
        new = self.point(family, old.mean, old.covariance, old.log_det, old.row_variances)
        return new, distance

    def improve(self, old: Point, noise: float) -> tuple[Point, float]:
        """A damped step towards the fixed point, and its length in standard deviations."""
        columns = self.columns
        precision = columns.prior_precision(self.laws, columns.group_sums(old.squares))
        normal = Precision(self.gram(old.curvature) / noise, precision)
        target, step = normal.covariance, normal.step(columns, old.mean, old.slope / noise)
        row_variances, sd = self.row_variances(target), np.sqrt(np.diag(target))
        length = np.max((np.abs(step) + np.abs(sd - np.sqrt(np.diag(old.covariance)))) / sd)

        def point_at(share: float) -> Point:
            covariance = old.covariance + share * (target - old.covariance)
            return self.point(
                old.family,
                old.mean + share * step,
                covariance,
                normal.log_det if share == 1 else np.linalg.slogdet(covariance)[1],
                old.row_variances + share * (row_variances - old.row_variances),
            )

        before = old.objective(precision, noise)
        new = damped(point_at, lambda point: point.objective(precision, noise) >= before)
        return (new, float(length)) if new else (old, 0.0)
