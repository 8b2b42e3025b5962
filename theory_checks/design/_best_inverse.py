"""The search for the left inverse that proves the most.

The bound of `_left_inverse` is at least c sqrt(|S|) when c ||W'|| + cone * theta <= 1. So
minimise the left side, which is convex in W, at the c reached so far, and repeat: this is
Dinkelbach's method. Schatten norms of rising order stand in for the maxima.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.sparse import eye_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import softmax

from gsvb._numerics.types import FloatArray
from theory_checks.design._budget import BATCH_ENTRIES, Budget, factorisation_cost
from theory_checks.design._cone_program import Spectrum
from theory_checks.design._design import size_classes
from theory_checks.design._left_inverse import LeftInverse, left_inverse_of
from theory_checks.design._problem import Problem, Record
from theory_checks.design._spheres import as_weights

_ORDERS = (16, 64, 256, 1024, 4096, 16384)
_STEPS = (25, 50, 100, 200, 400, 400)


def optimise_inverse(record: Record, budget: Budget) -> None:
    """Trade the norm of W against theta, starting from least squares."""
    problem = record.problem
    rows, columns = problem.design.matrix.shape
    evaluation = 10.0 * rows * columns * problem.width
    if problem.width == columns or rows * problem.width > BATCH_ENTRIES:
        return
    if not budget.allows(10 * evaluation):
        return
    moves = free_moves(problem, record.upper, budget.share(0.2))
    inverse = left_inverse_of(problem.design.matrix[:, : problem.width], problem)
    for order, steps in zip(_ORDERS, _STEPS, strict=True):
        if record.closed or not budget.allows(6 * evaluation):
            return
        level = max(record.lower, 0.1 * record.upper) / math.sqrt(problem.size)
        objective = _Objective(problem, inverse, moves, level, order)
        size = problem.size + moves.shape[1] * problem.width
        inverse = objective.inverse_at(descend(objective, size, steps, budget.share(0.5)))
        record.offer_certificate(inverse)


def free_moves(problem: Problem, upper: float, budget: Budget) -> LinearOperator:
    """A map onto the changes of W that keep W'A_S as it is, preconditioned if time allows."""
    support, others = np.hsplit(problem.design.matrix, [problem.width])
    basis = np.linalg.qr(support)[0]
    if others.size > 4 * BATCH_ENTRIES or not budget.allows(factorisation_cost(*others.shape)):
        along = aslinearoperator(basis)
        return aslinearoperator(eye_array(len(basis))) - along @ along.T
    spectrum = Spectrum.of((others - basis @ (basis.T @ others)).T)
    vectors = spectrum.vectors.T - basis @ (basis.T @ spectrum.vectors.T)
    # theta curves like the singular values of the other columns, and the norm like the level.
    return aslinearoperator(vectors / np.sqrt(spectrum.values + 0.1 * upper**2 / problem.size))


def descend(
    objective: Callable[[FloatArray], tuple[float, FloatArray]],
    size: int,
    steps: int,
    budget: Budget,
) -> FloatArray:
    """Minimise from zero a function that returns its value and its gradient."""

    def stop_on_time(intermediate_result: OptimizeResult) -> None:
        if budget.spent:
            raise StopIteration

    options = {"maxiter": steps, "maxls": 15, "gtol": 0.0, "ftol": 1e-11}
    return minimize(
        objective,
        np.zeros(size),
        jac=True,
        method="L-BFGS-B",
        callback=stop_on_time,
        options=options,
    ).x


class _Objective:
    """c ||W'|| + cone * theta, as a smooth function of a move of W and of the log-weights."""

    def __init__(
        self, problem: Problem, start: LeftInverse, moves: LinearOperator, level: float, order: int
    ) -> None:
        self.problem, self.start, self.moves = problem, start, moves
        self.level, self.order = level, order
        self.classes = [columns for _, columns in size_classes(problem.outside)]

    def inverse_at(self, point: FloatArray) -> LeftInverse:
        tilt, move = np.split(point, [self.problem.size])
        change = self.moves @ move.reshape(-1, self.problem.width)
        scale = np.sqrt(self.start.weights)[self.problem.inside.codes]
        weights = as_weights(softmax(np.log(self.start.weights) + tilt))
        return LeftInverse(self.start.matrix + change * scale, weights)

    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        problem, inverse = self.problem, self.inverse_at(point)
        codes, others = problem.inside.codes, problem.design.matrix[:, problem.width :]
        scaled = inverse.matrix / np.sqrt(inverse.weights)[codes]
        norm, (norm_slope,) = _schatten([scaled.T[None]], self.order)
        products = (scaled.T @ others).T
        theta, slopes = _schatten([products[columns] for columns in self.classes], self.order)
        for columns, slope in zip(self.classes, slopes, strict=True):
            products[columns] = slope
        value = self.level * norm + problem.cone * theta
        gradient = self.level * norm_slope[0].T + problem.cone * (others @ products)
        shares = np.bincount(codes, (gradient * scaled).sum(axis=0))
        by_move = (self.moves.T @ gradient) * np.sqrt(self.start.weights / inverse.weights)[codes]
        return value, np.concatenate([(value * inverse.weights - shares) / 2, by_move.ravel()])


def _schatten(stacks: list[FloatArray], order: int) -> tuple[float, list[FloatArray]]:
    """The l_order norm of all the singular values of all the matrices, and its gradient."""
    spectra = [np.linalg.eigh(stack @ stack.mT) for stack in stacks]
    largest = max(max(values.max() for values, _ in spectra), 1e-200)
    shares = [np.maximum(values / largest, 0) for values, _ in spectra]
    total = max(sum((share ** (order / 2)).sum() for share in shares), 1.0)
    norm = math.sqrt(largest) * total ** (1 / order)
    slopes = [
        (vectors * share[:, None] ** (order / 2 - 1)) @ (vectors.mT @ stack)
        for stack, share, (_, vectors) in zip(stacks, shares, spectra, strict=True)
    ]
    return norm, [slope * (norm / (largest * total)) for slope in slopes]
