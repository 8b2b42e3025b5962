"""Lower bounds on the sparse constants that need no search over supports.

The coherence of two groups is the cosine of the smallest angle between their column spaces.
If R_k is the sum of the s - 1 largest coherences of group k, and sigma_k its own smallest
singular value, then Gershgorin's argument gives phi-tilde(s)^2 >= min sigma_k^2 (1 - R_k).
"""

import math
from dataclasses import dataclass

import numpy as np

from gsvb._numerics.types import FloatArray, IntArray
from theory_checks.design._budget import BATCH_ENTRIES, STORED_ENTRIES, Budget, factorisation_cost
from theory_checks.design._design import Design, size_classes
from theory_checks.design._problem import SINGULAR, UNIFORM, Certificate, Problem, Record
from theory_checks.design._spheres import spectral_norms

_REFINED_PAIRS = 24  # per group, beyond those that are summed


@dataclass(frozen=True, eq=False)
class Bases:
    """Each group's left singular vectors, as rows, and its singular values, largest first."""

    vectors: FloatArray
    values: FloatArray
    least: FloatArray  # each group's smallest singular value

    @classmethod
    def of(cls, design: Design) -> "Bases":
        rows, columns = design.matrix.shape
        vectors, values = np.zeros((columns, rows)), np.zeros(columns)
        for _, members in size_classes(design.blocks):
            step = max(1, BATCH_ENTRIES // (rows * members.shape[1]))
            for first in range(0, len(members), step):
                batch = members[first : first + step]
                left, found, _ = np.linalg.svd(design.matrix.T[batch].mT, full_matrices=False)
                vectors[batch[:, :rows]], values[batch[:, :rows]] = left.mT, found
        return cls(vectors, values, values[design.blocks.starts[1:] - 1])


@dataclass(frozen=True, eq=False)
class Coherence(Certificate):
    """For each group, a number that is claimed to be at least R_k."""

    sums: FloatArray

    name = "block coherence"
    proves = (UNIFORM, SINGULAR)

    def bound(self, problem: Problem) -> float:
        bases = Bases.of(problem.design)
        sums = _coherence_sums(problem, bases, Budget(math.inf))
        if not np.all(sums <= self.sums):
            return 0.0
        return _gershgorin(problem, bases, self.sums)


@dataclass(frozen=True)
class WholeDesign(Certificate):
    """No set of columns has a smaller singular value than all of them together."""

    name = "the smallest singular value of X"
    proves = (UNIFORM, SINGULAR)

    def bound(self, problem: Problem) -> float:
        design = problem.design
        if design.matrix.shape[0] < design.matrix.shape[1]:
            return 0.0
        values = np.linalg.svd(design.root, compute_uv=False)
        return float(values[-1] - design.slack * np.linalg.norm(values))


def bound_by_whole_design(record: Record, budget: Budget) -> None:
    rows, columns = record.problem.design.matrix.shape
    if columns**2 <= STORED_ENTRIES and budget.allows(factorisation_cost(rows, columns)):
        record.offer_certificate(WholeDesign())


def bound_by_coherence(record: Record, bases: Bases, budget: Budget) -> IntArray:
    """Offer the bound, and return the groups from the most doubtful to the least."""
    problem = record.problem
    rows, columns = problem.design.matrix.shape
    # The scan can be interrupted, so it is worth starting even if it needs a fast core.
    cost = rows * columns**2 / 2
    if len(problem.design.blocks) * problem.size > STORED_ENTRIES:
        cost = math.inf
    if problem.size > 1 and not (cost <= budget.largest_step and budget.allows(cost / 4)):
        return np.argsort(bases.least)
    sums = _coherence_sums(problem, bases, budget) + problem.size * problem.design.slack
    record.offer_certificate(Coherence(sums), _gershgorin(problem, bases, sums))
    return np.argsort(bases.least**2 * (1 - sums))


def _gershgorin(problem: Problem, bases: Bases, sums: FloatArray) -> float:
    slack = problem.design.slack
    allowance = problem.size * problem.design.blocks.sizes.max() * slack
    square = np.min(bases.least**2 * (1 - sums - allowance))
    return max(math.sqrt(max(square, 0)) - math.sqrt(problem.size) * slack, 0.0)


def _coherence_sums(problem: Problem, bases: Bases, budget: Budget) -> FloatArray:
    """Bound each R_k, visiting each pair once. If time runs out, give the trivial s - 1."""
    blocks, count = problem.design.blocks, problem.size - 1
    largest = np.zeros((len(blocks), count))
    if count == 0:
        return largest.sum(axis=1)

    def keep(groups: slice, found: FloatArray) -> None:
        largest[groups] = np.partition(np.hstack([largest[groups], found]), -count)[:, -count:]

    for groups, members in size_classes(blocks):  # consecutive, as the design is sorted by size
        step = max(1, 2 * BATCH_ENTRIES // (len(bases.vectors) * members.shape[1]))
        for first in range(groups[0], groups[-1] + 1, step):
            if budget.spent:
                return np.full(len(blocks), float(count))
            last = min(first + step, groups[-1] + 1)
            coherences = _coherences(problem, bases, first, last)
            keep(slice(first, last), coherences)
            keep(slice(last, None), coherences[:, last - first :].T)
    return largest.sum(axis=1)


def _coherences(problem: Problem, bases: Bases, first: int, last: int) -> FloatArray:
    """Bound the coherence of each group from `first` to `last` with each from `first` on.

    The bounds are Frobenius norms, with the largest few replaced by spectral norms.
    """
    starts, sizes = problem.design.blocks.starts[first:], problem.design.blocks.sizes[first:]
    later = bases.vectors[starts[0] :]
    starts = starts - starts[0]
    products = (later[: starts[last - first]] @ later.T).reshape(last - first, sizes[0], -1)
    squares = np.einsum("gij,gij->gj", products, products)
    norms = np.sqrt(np.add.reduceat(squares, starts[:-1], axis=1))
    np.fill_diagonal(norms, 0)
    refined = min(problem.size + _REFINED_PAIRS, len(sizes))
    chosen = np.zeros(norms.shape, dtype=bool)
    np.put_along_axis(chosen, np.argpartition(norms, -refined)[:, -refined:], True, axis=1)
    chosen &= norms > 0
    for size in np.unique(sizes[sizes > 1]):
        row, other = np.nonzero(chosen & (sizes == size))
        pairs = products.mT[row[:, None], starts[other, None] + np.arange(size)]
        norms[row, other] = spectral_norms(pairs)
    return np.minimum(norms, 1)
