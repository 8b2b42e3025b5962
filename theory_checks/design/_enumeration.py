"""The sparse constants by visiting every support.

A Cholesky factorisation clears most supports at once, by showing that their smallest singular
value is above the level to be proved. For phi-bar, those left get weights (see `_spheres`),
and the few that weights cannot clear get a branch and bound over directions.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations, islice

import numpy as np

from gsvb._inputs.groups import Grouping
from gsvb._numerics.types import FloatArray, IntArray
from theory_checks.design._budget import STORED_ENTRIES, Budget, factorisation_cost
from theory_checks.design._cover import Cover, cover_directions
from theory_checks.design._design import Design, consecutive
from theory_checks.design._problem import (
    COMPATIBILITY,
    SINGULAR,
    UNIFORM,
    ZERO,
    Certificate,
    Problem,
    Record,
)
from theory_checks.design._sparse_search import offer_support
from theory_checks.design._spheres import best_weights

_BATCH_ENTRIES = 2**17
_SWEEPS = (2, 20, 200)
_MOST_DOUBTFUL = 2000
_SMALL_LEVEL = 1e-3  # below this, the allowance for rounding in a Gram matrix starts to show
_BELOW_WITNESS = 1 - 1e-8  # leaves the Cholesky factorisation room to succeed

Support = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Enumeration(Certificate):
    """A level that every support is claimed to reach, and covers for the hardest supports."""

    level: float
    covers: dict[Support, Cover]

    name = "enumeration"
    proves = (UNIFORM, SINGULAR)

    def bound(self, problem: Problem) -> float:
        least = self.level
        for supports, blocks in _all_supports(problem):
            for support, bound in _doubtful(problem, supports, blocks, self.level):
                if problem.constant == UNIFORM and support in self.covers:
                    bound = max(bound, self.covers[support].bound(_alone(problem.design, support)))
                least = min(least, bound)
        return least


def enumerate_supports(record: Record, budget: Budget) -> None:
    """Offer the enumeration's bound if it ends in time, and any better witness that it meets."""
    problem = record.problem
    if problem.design.matrix.shape[1] ** 2 > STORED_ENTRIES or not budget.allows(_cost(problem)):
        return
    doubtful: list[tuple[Support, float]] = []
    for supports, blocks in _all_supports(problem):
        if budget.spent or record.upper <= ZERO:
            return
        found = _doubtful(problem, supports, blocks, record.upper * _BELOW_WITNESS)
        if found:
            offer_support(record, min(found, key=lambda pair: pair[1])[0], "enumeration")
            doubtful = sorted(doubtful + found, key=lambda pair: pair[1])[:_MOST_DOUBTFUL]
    level, covers = record.upper * _BELOW_WITNESS, {}
    if len(doubtful) == _MOST_DOUBTFUL:  # those that were dropped reach the last one's bound
        level = min(level, doubtful[-1][1])
    for support, bound in doubtful:
        if problem.constant == UNIFORM and bound < min(level, record.target) and not budget.spent:
            alone = _branch(record, support, min(level, record.target), budget.share(0.5))
            if alone.lower > bound and isinstance(alone.certificate, Cover):
                bound, covers[support] = alone.lower, alone.certificate
        level = min(level, bound)
    record.offer_certificate(Enumeration(level, covers), level)


def _alone(design: Design, support: Support) -> Problem:
    """phi-bar is the least, over supports, of phi(S) with nothing allowed outside S."""
    return Problem(design.subset(support), COMPATIBILITY, len(support))


def _branch(record: Record, support: Support, enough: float, budget: Budget) -> Record:
    design = record.problem.design
    offer_support(record, support, "enumeration")
    alone = Record(_alone(design, support))
    cover_directions(alone, budget, min(enough, record.target))
    record.offer_witness(design.embed(alone.witness, alone.problem.design.source), "enumeration")
    return alone


def _support_sizes(problem: Problem) -> range:
    return range(1 if problem.constant == UNIFORM else problem.size, problem.size + 1)


def _cost(problem: Problem) -> float:
    """Operations for the Gram matrix, one witness, and a small factorisation per support."""
    blocks, (rows, columns) = problem.design.blocks, problem.design.matrix.shape
    widest = int(np.sort(blocks.sizes)[-problem.size :].sum())
    total = rows * columns**2 / 2 + 2 * factorisation_cost(rows, widest)
    for size in _support_sizes(problem):
        width = size * float(blocks.sizes.mean())
        total += min(math.comb(len(blocks), size), 10**18) * (1000 + 40 * width**2 + width**3)
        if total > 1e18:
            break
    return total


def _all_supports(problem: Problem) -> Iterator[tuple[IntArray, Grouping]]:
    """Yield batches of supports, one per row, whose groups have the same sizes in turn."""
    sizes = problem.design.blocks.sizes
    for size in _support_sizes(problem):
        stream = combinations(range(len(sizes)), size)
        step = max(1, _BATCH_ENTRIES // int(np.sort(sizes)[-size:].sum()) ** 2)
        while len(flat := np.fromiter(chain.from_iterable(islice(stream, step)), np.int64)):
            supports = flat.reshape(-1, size)
            while len(supports):
                pattern = sizes[supports[0]]
                alike = (sizes[supports] == pattern).all(axis=1)
                yield supports[alike], consecutive(pattern)
                supports = supports[~alike]


def _doubtful(
    problem: Problem, supports: IntArray, blocks: Grouping, level: float
) -> list[tuple[Support, float]]:
    """The supports that are not shown to reach `level`, each with a bound that it does reach."""
    design, width = problem.design, len(blocks.codes)
    offsets = np.arange(width) - blocks.starts[blocks.codes]
    columns = design.blocks.starts[supports][:, blocks.codes] + offsets
    grams = design.gram[columns[:, :, None], columns[:, None, :]]
    # Rounding in entry (i, j), here and in the factorisation, scales with those two columns.
    grams[:, np.arange(width), np.arange(width)] *= 1 - width * design.slack
    if _positive_definite(grams - level**2 * np.eye(width)):
        return []

    def least(rows: IntArray, scales: FloatArray) -> FloatArray:
        """Bound the smallest singular value of these supports, with their columns scaled."""
        if level < _SMALL_LEVEL:
            return _by_singular_values(design, columns[rows], scales)
        scaled = grams[rows] * scales[:, :, None] * scales[:, None, :]
        squares = np.linalg.eigvalsh(scaled)[:, 0] - design.slack * len(blocks) ** 2
        return np.sqrt(np.maximum(squares, 0))

    bounds = least(np.arange(len(supports)), np.ones(columns.shape))
    for sweeps in _SWEEPS if problem.constant == UNIFORM else ():
        rows = np.flatnonzero((bounds > 0) & (bounds < level))
        if len(rows):
            # For weights that sum to one, ||b||_{2,1}^2 <= sum ||b_k||^2 / w_k.
            weights = best_weights(np.linalg.inv(grams[rows]).astype(np.float64), blocks, sweeps)
            scales = np.sqrt(len(blocks) * weights)[:, blocks.codes]
            bounds[rows] = np.maximum(bounds[rows], least(rows, scales))
    rows = np.flatnonzero(bounds < level)
    return list(zip(map(tuple, supports[rows].tolist()), bounds[rows].tolist(), strict=True))


def _positive_definite(matrices: FloatArray) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrices)[:, -1, -1]).all())
    except np.linalg.LinAlgError:
        return False


def _by_singular_values(design: Design, columns: IntArray, scales: FloatArray) -> FloatArray:
    """Slower than eigenvalues of the Gram matrix, but it keeps the digits that squaring loses."""
    bounds, rank = np.zeros(len(columns)), len(design.root)
    if columns.shape[1] > rank:
        return bounds
    step = max(1, _BATCH_ENTRIES // (rank * columns.shape[1]))
    for first in range(0, len(columns), step):
        batch = slice(first, first + step)
        scaled = design.root.T[columns[batch]] * scales[batch, :, None]
        values = np.linalg.svd(scaled, compute_uv=False)
        bounds[batch] = values[:, -1] - design.slack * np.linalg.norm(values, axis=1)
    return np.maximum(bounds, 0)
