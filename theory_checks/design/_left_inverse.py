"""Lower bounds on phi(S) from a left inverse of the support's columns.

If W'A_S = I then b_S = W'Ab - W'A_{S^c} b_{S^c}. Taking l2,1 norms inside the cone gives
phi(S) >= sqrt(|S|) (1 - cone * theta) / ||W'||, where theta is the largest ||W'A_k|| outside
S and both norms are from l2 to l2,1. The cost is a few products with the design.
"""

import math
from dataclasses import dataclass

import numpy as np

from gsvb._numerics.types import FloatArray
from theory_checks.design._budget import Budget, factorisation_cost
from theory_checks.design._design import size_classes
from theory_checks.design._problem import COMPATIBILITY, Certificate, Problem, Record
from theory_checks.design._spheres import as_weights, best_weights, flattest_vector, mixed_norm


@dataclass(frozen=True, eq=False)
class LeftInverse(Certificate):
    """The n-row matrix W, and a weight for each group of the support (see `_spheres`)."""

    matrix: FloatArray
    weights: FloatArray

    name = "a left inverse"
    proves = (COMPATIBILITY,)

    def bound(self, problem: Problem) -> float:
        inverse, width, slack = self.matrix, problem.width, problem.design.slack
        if self.weights.shape != (problem.size,) or not np.all(self.weights > 0):
            return 0.0
        weights = self.weights / self.weights.sum()
        products = (inverse.T @ problem.design.matrix).T
        theta = _leakage(problem, products[width:], weights)
        gain = 1 - (margin(problem, inverse, products) + problem.cone * theta) * (1 + width * slack)
        if not gain > 0:
            return 0.0
        norm = mixed_norm(inverse, weights, problem.inside) * (1 + width * slack)
        return float(math.sqrt(problem.size) * gain / norm)


def margin(problem: Problem, inverse: FloatArray, products: FloatArray) -> float:
    """What is lost because W'A_S is not exactly I, and because the products A'W are rounded."""
    width = problem.width
    defect = math.sqrt(problem.size) * np.linalg.norm(products[:width] - np.eye(width))
    rounding = problem.design.slack * math.sqrt(width) * np.linalg.norm(inverse)
    return float(defect + (1 + problem.cone) * rounding)


def _leakage(problem: Problem, products: FloatArray, weights: FloatArray) -> float:
    """Bound theta. Each group may use the certificate's weights or weights of its own."""
    inside, largest = problem.inside, [0.0]
    for _, columns in size_classes(problem.outside):
        factors = products[columns]
        own = as_weights(np.linalg.norm(inside.norms(factors), axis=1))
        norms = np.minimum(mixed_norm(factors, weights, inside), mixed_norm(factors, own, inside))
        largest.append(norms.max())
    return float(np.max(largest))


def left_inverse_of(columns: FloatArray, problem: Problem) -> LeftInverse:
    """The left inverse of smallest norm of the support's columns, or of their residuals."""
    inverse = np.linalg.pinv(columns).T.astype(np.float64)
    sweeps = max(3, 600 // problem.size)
    return LeftInverse(inverse, best_weights(inverse.T @ inverse, problem.inside, sweeps))


def invert_support(record: Record, budget: Budget) -> None:
    """Try the least-squares left inverse, which has the smallest norm."""
    problem = record.problem
    rows, columns = problem.design.matrix.shape
    if budget.allows(3 * factorisation_cost(rows, min(problem.width, rows))):
        support = problem.design.matrix[:, : problem.width]
        _offer_inverse_of(support, np.zeros((columns - problem.width, 1)), record)


def invert_residual(record: Record, budget: Budget) -> None:
    """Try the left inverse with theta = 0, which is the best one where the cone does not bind."""
    problem = record.problem
    rows, columns = problem.design.matrix.shape
    if problem.width < columns <= 2 * rows and budget.allows(factorisation_cost(rows, columns)):
        support, others = np.hsplit(problem.design.matrix, [problem.width])
        regression = np.linalg.lstsq(others, support, rcond=1e-12)[0].astype(np.float64)
        _offer_inverse_of(support - others @ regression, regression, record)


def _offer_inverse_of(residual: FloatArray, regression: FloatArray, record: Record) -> None:
    """Bound phi(S) from both sides, given the support's columns less a regression on the rest."""
    problem = record.problem
    head = flattest_vector(residual, problem.inside)
    witness = np.concatenate([head, -(regression * head).sum(axis=1)])
    record.offer_witness(witness, "least squares")
    if np.linalg.norm(residual @ head) > problem.design.slack * np.linalg.norm(head):
        record.offer_certificate(left_inverse_of(residual, problem))
