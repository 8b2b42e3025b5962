"""Lower bounds on phi(S) by branch and bound over the directions of the support's groups.

Let each group of b_S lie within a known angle of a known axis. For a unit vector w,
||Ab|| >= w'Ab >= (gain - cone * max_k ||A_k'w||) ||b_S||_{2,1}, where `gain` is the least
that w'A_k can give on a unit vector in such a cap. The best w is the residual of a cone
program, and the loss falls with the square of the angle. For groups of one the caps are the
two signs, and the method is exact.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from gsvb._numerics.types import FloatArray, IntArray
from theory_checks.design._budget import STORED_ENTRIES, Budget, factorisation_cost
from theory_checks.design._cells import Cells
from theory_checks.design._cone_program import (
    Spectrum,
    along_and_across,
    best_in_cone,
    iterate,
    onto_ball,
    onto_cones,
    penalty_for,
)
from theory_checks.design._problem import COMPATIBILITY, ZERO, Certificate, Problem, Record

_WIDEST = 1.3  # radians; the first cells are split to this radius before any is solved
_BATCH_ENTRIES = 2**15  # small enough to stay in the processor's cache
_STEPS = 20
_PATIENCE = 500  # solves of one cell, with no split, before it is given up


@dataclass(frozen=True, eq=False)
class Cover(Certificate):
    """The splits that make the cells, and for each cell a vector c that gives w = Ac."""

    splits: tuple[tuple[IntArray, IntArray], ...]
    coefficients: FloatArray

    name = "branch and bound over directions"
    proves = (COMPATIBILITY,)

    def bound(self, problem: Problem) -> float:
        cells = Cells.whole(problem.inside)
        for rows, angles in self.splits:
            cells = cells.split(rows, angles)
        if len(self.coefficients) != len(cells):
            return 0.0
        bounds = [
            _cell_bounds(problem, cells[rows], self.coefficients[rows])
            for rows in _batches(problem, np.arange(len(cells)))
        ]
        return float(np.concatenate(bounds).min())


def _batch_size(problem: Problem) -> int:
    return max(4, _BATCH_ENTRIES // problem.design.matrix.shape[1])


def _batches(problem: Problem, rows: IntArray) -> list[IntArray]:
    step = _batch_size(problem)
    return [rows[first : first + step] for first in range(0, len(rows), step)]


def _cell_bounds(problem: Problem, cells: Cells, coefficients: FloatArray) -> FloatArray:
    root, width = problem.design.root, problem.width
    duals = coefficients @ root.T
    duals /= np.maximum(np.linalg.norm(duals, axis=1, keepdims=True), 1e-100)
    products = duals @ root
    along, across = along_and_across(products[:, :width], cells.axes(), problem.inside)
    radii = np.minimum(cells.radii(), np.pi / 2)  # at a right angle, nothing is gained
    gains = along * np.cos(radii) - problem.inside.norms(across) * np.sin(radii)
    leaks = problem.design.blocks.norms(products)[:, problem.size :].max(axis=1, initial=0)
    net = gains.min(axis=1) - problem.cone * leaks - (1 + problem.cone) * problem.design.slack
    return math.sqrt(problem.size) * np.maximum(net, 0)


def cover_directions(record: Record, budget: Budget, enough: float = math.inf) -> None:
    """Split and solve the weakest cells until the bound meets the witness, or `enough`."""
    problem = record.problem
    rows, columns = problem.design.matrix.shape
    if columns**2 > STORED_ENTRIES or not budget.allows(3 * factorisation_cost(rows, columns)):
        return
    budget = budget.share(0.85)  # the rest is for checking the certificate
    tree = _Tree(record)
    while len(wide := np.flatnonzero(tree.cells.radii().max(axis=1) > _WIDEST)):
        if len(tree.cells) + len(wide) > tree.capacity // 2 or budget.spent:
            return
        tree.split(wide)
    tree.states[: len(tree.cells), : problem.width] = tree.cells.axes() / problem.size
    while not budget.spent and record.upper > ZERO and tree.improve(min(record.target, enough)):
        pass
    if tree.bounds.min() > record.lower:
        coefficients = tree.coefficients[: len(tree.cells)].copy()
        record.offer_certificate(Cover(tuple(tree.splits), coefficients))


class _Tree:
    """The cells so far, each with its best dual vector and the state of its cone program."""

    def __init__(self, record: Record) -> None:
        self.record, self.problem = record, record.problem
        spectrum = Spectrum.of(self.problem.design.root)
        self.smooth = spectrum.smoother(penalty_for(self.problem, spectrum, record.upper))
        self.cells = Cells.whole(self.problem.inside)
        self.splits: list[tuple[IntArray, IntArray]] = []
        self.bounds = np.zeros(1)  # what each cell's dual vector proves
        self.values = np.full(1, np.inf)  # what its cone program could prove at best
        self.solves = np.zeros(1, dtype=np.int64)
        columns = self.problem.design.matrix.shape[1]
        self.capacity = STORED_ENTRIES // (2 * max(columns, 64))
        # The system commits these pages only as cells come to use them.
        self.coefficients = np.zeros((self.capacity, columns))
        self.states = np.zeros((self.capacity, columns))

    def improve(self, target: float) -> bool:
        """Work on the weakest cells, if any is below the target and there is room to."""
        weak = np.flatnonzero((self.bounds < target) & (self.solves < _PATIENCE))
        weak = np.sort(weak[np.argsort(self.bounds[weak])[: 2 * _batch_size(self.problem)]])
        if not len(weak) or len(self.cells) + len(weak) > self.capacity:
            return False
        # Split a cell if that promises more than solving its program more accurately does.
        unsolved = self.values[weak] - self.bounds[weak]
        has_width = self.cells[weak].spans().max(axis=1) > 1e-4
        coarse = weak[has_width & (target - self.values[weak] > 0.5 * unsolved)]
        for rows in _batches(self.problem, np.concatenate([weak, self.split(coarse)])):
            self.solve(rows)
        return True

    def split(self, rows: IntArray) -> IntArray:
        """Halve these cells, and return the new rows. Both halves start from the old state."""
        count = len(self.cells)
        if len(rows):
            self.splits.append((rows, self.cells[rows].spans().argmax(axis=1)))
            self.cells = self.cells.split(*self.splits[-1])
            self.states[count : len(self.cells)] = self.states[rows]
            self.bounds[rows], self.solves[rows] = 0, 0
            self.bounds = np.append(self.bounds, self.bounds[rows])
            self.values = np.append(self.values, self.values[rows])
            self.solves = np.append(self.solves, self.solves[rows])
        return np.arange(count, len(self.cells))

    def solve(self, rows: IntArray) -> None:
        """Advance these cells' programs, and keep any better dual vector or witness."""
        problem, cells, root = self.problem, self.cells[rows], self.problem.design.root
        axes, radii = cells.axes(), cells.radii()
        project = partial(_onto_cell, problem, axes, np.cos(radii), np.sin(radii))
        # Inside a cap, ||b_k|| is at most its length along the axis over cos(radius).
        normals = axes / np.cos(radii)[:, problem.inside.codes]
        points, state = iterate(self.smooth, project, normals, self.states[rows], _STEPS)
        self.states[rows] = state
        self.solves[rows] += 1
        bounds = _cell_bounds(problem, cells, points)
        better = bounds > self.bounds[rows]
        self.bounds[rows[better]], self.coefficients[rows[better]] = bounds[better], points[better]
        self.values[rows] = math.sqrt(problem.size) * np.linalg.norm(points @ root.T, axis=1)
        self.record.offer_witness(best_in_cone(problem, points, root), "branch and bound")


def _onto_cell(
    problem: Problem, axes: FloatArray, cosines: FloatArray, sines: FloatArray, points: FloatArray
) -> FloatArray:
    projected = onto_ball(problem, points)
    head = points[:, : problem.width]
    projected[:, : problem.width] = onto_cones(head, axes, cosines, sines, problem.inside)
    return projected
