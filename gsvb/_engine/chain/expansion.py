"""The point about which the log-likelihood is expanded to second order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.scan.moves import Quadratic
from gsvb._model.families import Family
from gsvb._model.problem import Problem
from gsvb._model.slab import SlabLaws
from gsvb._numerics.design import group_norms, multiply_groups
from gsvb._numerics.types import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class ExpansionPoint:
    """A point of the posterior, over all the problem's groups, and where to expand about."""

    problem: Problem
    laws: SlabLaws
    centred_intercept: float
    coefficients: FloatArray
    precisions: FloatArray  # of the slabs; zero for a group that is out
    noise: float
    family: Family
    row_means: FloatArray  # of the linear predictor
    slope: FloatArray  # of each row's log-likelihood, on average about there, at unit noise
    curvature: FloatArray

    @property
    def members(self) -> IntArray:
        return np.flatnonzero(self.precisions)

    @property
    def offset(self) -> FloatArray:
        """With the intercept's prior mean."""
        return self.problem.offset + self.problem.intercept_prior_mean

    def about(self, centred_intercepts: FloatArray, draws: Any) -> "ExpansionPoint":
        """The same point, with the expansion averaged over some sparse draws."""
        problem, family = self.problem, self.family
        totals, ones = np.zeros((3, len(problem.y))), np.ones(problem.n_groups)
        groups = np.flatnonzero(group_norms(problem.design, abs(draws).sum(axis=0)))
        for row, centred_intercept in enumerate(centred_intercepts):
            fit = multiply_groups(problem.design, groups, ones, draws[[row]].toarray()[0])
            predictor = problem.offset + centred_intercept + fit
            _, slope, curvature = family.log_likelihood(problem.y, predictor)
            totals += predictor, problem.weights * slope, problem.weights * curvature
        row_means, slope, curvature = totals / len(centred_intercepts)
        return replace(self, row_means=row_means, slope=slope, curvature=curvature)

    def normal_equations(self, columns: Columns) -> tuple[FloatArray, FloatArray]:
        """At unit noise: minus the Hessian, and the gradient where all coefficients are zero."""
        slope, curvature = self.slope, self.curvature
        gram = columns.gram(curvature)
        gram.flat[:: len(gram) + 1] *= 1 + 1e-12  # above the rounding of a Schur complement
        return gram, columns.correlate(slope + curvature * (self.row_means - self.offset))

    def quadratic(self) -> Quadratic:
        problem, slope, curvature = self.problem, self.slope, self.curvature
        columns = Columns(problem, self.members)
        mean = np.append(self.centred_intercept, self.coefficients[columns.indices])
        slope = slope + curvature * (self.row_means - problem.offset - columns.multiply(mean))
        precision = columns.ridge(self.precisions[self.members])
        derivatives = slope / self.noise, curvature / self.noise
        return Quadratic(columns, self.laws, precision, mean, derivatives, self.family)

    def in_model(self, precisions: FloatArray) -> "ExpansionPoint":
        """The same expansion, at its best coefficients in the model that has these precisions."""
        best = replace(self, precisions=precisions).quadratic()
        coefficients = np.zeros(len(self.coefficients))
        coefficients[best.columns.indices] = best.mean[1:]
        return replace(
            self, centred_intercept=best.mean[0], coefficients=coefficients, precisions=precisions
        )
