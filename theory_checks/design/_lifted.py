"""Semidefinite relaxations, and the repair of their multipliers into proofs.

For any symmetric U, b'Gb >= lambda_min(G + U) ||b||^2 - b'Ub, and the norms of the blocks of
U bound b'Ub on sparse vectors and on the cone. The solver only proposes U. The bound is then
computed from U afresh, so a poor solve gives a weak bound and never a false one.
"""

import math
import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gsvb._inputs.groups import Grouping
from gsvb._numerics.types import BoolArray, FloatArray
from theory_checks.design._budget import Budget
from theory_checks.design._design import size_classes
from theory_checks.design._problem import (
    COMPATIBILITY,
    SINGULAR,
    UNIFORM,
    Certificate,
    Problem,
    Record,
)

_MOST_COLUMNS = 300
_IMPORT_SECONDS = 1.5
_ITERATIONS = 2500


@dataclass(frozen=True, eq=False)
class Multipliers(Certificate):
    """The symmetric matrix U."""

    matrix: FloatArray

    name = "a semidefinite relaxation"
    proves = (COMPATIBILITY, UNIFORM, SINGULAR)

    def bound(self, problem: Problem) -> float:
        design = problem.design
        matrix = (self.matrix + self.matrix.T) / 2
        rounding = design.slack * (len(design.blocks) + np.linalg.norm(matrix))
        least = np.linalg.eigvalsh(design.gram + matrix)[0] - rounding
        # Now b'Gb >= -sum_kl tops[k, l] ||b_k|| ||b_l|| for every b.
        tops = _block_tops(matrix, design.blocks) + rounding - least * np.eye(len(design.blocks))
        square = (
            _on_cone(problem, tops)
            if problem.constant == COMPATIBILITY
            else _on_sparse(problem, tops)
        )
        return math.sqrt(max(square, 0)) * (1 - design.slack)


def _block_tops(matrix: FloatArray, blocks: Grouping) -> FloatArray:
    """The spectral norm of each block; on the diagonal, its largest eigenvalue."""
    tops = np.empty((len(blocks), len(blocks)))
    for groups, rows in size_classes(blocks):
        for others, columns in size_classes(blocks):
            pairs = matrix[rows[:, None, :, None], columns[None, :, None, :]]
            tops[np.ix_(groups, others)] = np.linalg.matrix_norm(pairs, ord=2)
        tops[groups, groups] = np.linalg.eigvalsh(matrix[rows[:, :, None], rows[:, None, :]])[:, -1]
    return tops


def _on_sparse(problem: Problem, tops: FloatArray) -> float:
    """Each group meets at most s - 1 others, so Gershgorin's argument applies."""
    own = np.diag(tops)
    largest = -np.sort(np.diag(own) - tops, axis=1)[:, : problem.size - 1]
    return float(np.min(-own - largest.sum(axis=1)))


def _on_cone(problem: Problem, tops: FloatArray) -> float:
    """Take ||b_S||_{2,1} = 1, so that the group norms outside S sum to the cone's at most."""
    size, cone = problem.size, problem.cone
    inside = tops[:size, :size]
    curvatures = -inside.sum(axis=1)
    if not np.all(curvatures > 0):
        return 0.0
    across = tops[:size, size:].max(initial=0)
    outside = tops[size:, size:].max(initial=0)
    return float(size * (1 / np.sum(1 / curvatures) - 2 * cone * across - cone**2 * outside))


def relax(record: Record, budget: Budget) -> None:
    """Solve the relaxation, if it is small enough, and offer whatever U comes back."""
    problem = record.problem
    columns = problem.design.matrix.shape[1]
    # The solver cannot be stopped while the program is built, nor between its checks of the clock.
    reserve = 0.2 + 5e-5 * columns**2
    if not 1 < len(problem.design.blocks) <= columns <= _MOST_COLUMNS:
        return
    if budget.seconds < 2 * reserve + (0 if "cvxpy" in sys.modules else _IMPORT_SECONDS):
        return
    import cvxpy as cp

    scale = float(np.median(np.diag(problem.design.gram)[np.diag(problem.design.gram) > 0]))
    build = _cone_program if problem.constant == COMPATIBILITY else _sparse_program
    program, matrix = build(cp, problem, problem.design.gram / scale)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of inaccuracy, which the repair makes harmless
        try:
            program.get_problem_data(cp.SCS)
            if budget.seconds > reserve:
                seconds = budget.seconds - reserve
                program.solve(cp.SCS, eps=1e-5, max_iters=_ITERATIONS, time_limit_secs=seconds)
        except cp.SolverError:
            return
    if matrix.value is not None and np.isfinite(matrix.value).all():
        record.offer_certificate(Multipliers(scale * matrix.value))


def _sparse_program(cp: Any, problem: Problem, gram: FloatArray) -> tuple[Any, Any]:
    """Maximise lambda_min(G + U) - (s - 1) max ||U_kl||_F, with zero blocks on the diagonal."""
    blocks = problem.design.blocks
    least, limit = cp.Variable(), cp.Variable()
    matrix, limits = _bounded_blocks(cp, blocks, np.ones((len(blocks),) * 2, dtype=bool), limit)
    objective = cp.Maximize(least - (problem.size - 1) * limit)
    return cp.Problem(objective, [gram + matrix >> least * np.eye(len(gram)), *limits]), matrix


def _cone_program(cp: Any, problem: Problem, gram: FloatArray) -> tuple[Any, Any]:
    """Maximise the bound of `_on_cone` subject to G + U being positive semidefinite."""
    blocks, size, cone = problem.design.blocks, problem.size, max(problem.cone, 1.0)
    curvatures = cp.Variable(size)
    across, outside = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    beyond = np.arange(len(blocks)) >= size
    cross, cross_limits = _bounded_blocks(cp, blocks, beyond[:, None] != beyond, across)
    rest, rest_limits = _bounded_blocks(cp, blocks, beyond[:, None] & beyond, outside)
    membership = (blocks.codes[:, None] == np.arange(size)).astype(np.float64)
    diagonal = outside * beyond[blocks.codes] / cone**2 - membership @ curvatures
    # The variables are scaled so that each enters the objective with a weight near one.
    matrix = cp.diag(diagonal) + cross / cone + rest / cone**2
    share = problem.cone / cone
    value = cp.harmonic_mean(curvatures) / size - 2 * share * across - share**2 * outside
    constraints = [gram + matrix >> 0, *cross_limits, *rest_limits]
    return cp.Problem(cp.Maximize(value), constraints), matrix


def _bounded_blocks(cp: Any, blocks: Grouping, free: BoolArray, limit: Any) -> tuple[Any, list]:
    """A symmetric matrix whose `free` blocks off the diagonal have Frobenius norm <= `limit`."""
    columns = len(blocks.codes)
    first, second = np.nonzero(np.triu(free, 1))
    areas = blocks.sizes[first] * blocks.sizes[second]
    flat, constraints = cp.Constant(np.zeros(columns**2)), []
    for area in np.unique(areas):
        left, right = first[areas == area, None], second[areas == area, None]
        down, along = np.divmod(np.arange(area), blocks.sizes[right])
        row, column = (blocks.starts[left] + down).ravel(), (blocks.starts[right] + along).ravel()
        places = np.concatenate([row * columns + column, column * columns + row])
        sources = np.tile(np.arange(len(row)), 2)
        scatter = sparse.csc_array(
            (np.ones(len(places)), (places, sources)), (columns**2, len(row))
        )
        entries = cp.Variable((len(left), area))
        flat = flat + scatter @ cp.vec(entries, order="C")
        constraints.append(cp.SOC(limit * np.ones(len(left)), entries, axis=1))
    return cp.reshape(flat, (columns, columns), order="C"), constraints
