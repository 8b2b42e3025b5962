"""Upper bounds on the sparse constants, by growing supports greedily and swapping groups."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gsvb._numerics.types import FloatArray, IntArray
from theory_checks.design._budget import Budget, factorisation_cost
from theory_checks.design._coherence import Bases
from theory_checks.design._design import Design
from theory_checks.design._problem import UNIFORM, Record
from theory_checks.design._spheres import flattest_vector, least_vector

_SWAPPED = 3  # how many of a support's least used groups are tried for a swap
_PASSES = 5


@dataclass(frozen=True, eq=False)
class _Support:
    groups: IntArray
    value: float  # the smallest eigenvalue of its Gram matrix
    image: FloatArray  # A b, for the eigenvector b
    usage: FloatArray  # the norm of each group of b


def offer_support(record: Record, groups: ArrayLike, search: str) -> None:
    """Offer the best vector that can be found on these groups."""
    design = record.problem.design
    part = design.subset(groups)
    if record.problem.constant == UNIFORM:
        vector = flattest_vector(part.matrix, part.blocks)
    else:
        vector = least_vector(part.matrix)
    record.offer_witness(design.embed(vector, part.source), search)


def count_columns(record: Record, budget: Budget) -> None:
    """If s groups can hold more columns than X has rows, they have a null vector."""
    design = record.problem.design
    rows = len(design.matrix)
    largest = np.argsort(-design.blocks.sizes, kind="stable")[: record.problem.size]
    if design.blocks.sizes[largest].sum() > rows and budget.allows(4.0 * rows**3):
        offer_support(record, largest, "more columns than rows")


def search_supports(record: Record, bases: Bases, seeds: IntArray, budget: Budget) -> None:
    """Grow a support from each seed group, then improve it by swaps."""
    design, size = record.problem.design, record.problem.size
    best: dict[int, _Support] = {}
    for seed in seeds:
        path = [_evaluate(design, np.array([seed]))]
        while len(path[-1].groups) < size and _affordable(design, path[-1], budget):
            count = min(max(1, len(path[-1].groups) // 4), size - len(path[-1].groups))
            path.append(_grow(design, bases, path[-1], count))
        path.append(_swap(design, bases, path[-1], budget.share(0.5)))
        for support in path:
            if support.value <= best.get(len(support.groups), support).value:
                best[len(support.groups)] = support
        if budget.share(0.5).spent:
            break
    # phi-bar charges for each group used, so a smaller support may be the better one.
    sizes = sorted(best, reverse=True)
    for count in sizes if record.problem.constant == UNIFORM else sizes[:1]:
        if count == sizes[0] or not budget.spent:
            offer_support(record, best[count].groups, "greedy search with swaps")


def _affordable(design: Design, support: _Support, budget: Budget) -> bool:
    columns = int(design.blocks.sizes[support.groups].sum() + design.blocks.sizes.max())
    return budget.allows(4 * factorisation_cost(len(design.matrix), columns))


def _evaluate(design: Design, groups: IntArray) -> _Support:
    part = design.subset(groups)
    values, vectors = np.linalg.eigh(part.gram)
    return _Support(
        groups, values[0], part.matrix @ vectors[:, 0], part.blocks.norms(vectors[:, 0])
    )


def _grow(
    design: Design, bases: Bases, support: _Support, count: int, barred: ArrayLike = ()
) -> _Support:
    """Add the groups that promise the largest fall in the smallest eigenvalue."""
    coupling = bases.values * (bases.vectors @ support.image)
    half_gap = (bases.values**2 - support.value) / 2
    # The exact fall if one singular direction of the group were mixed with the current vector.
    falls = np.hypot(half_gap, coupling) - half_gap
    scores = np.add.reduceat(falls, design.blocks.starts[:-1])
    scores[np.asarray(barred, dtype=np.int64)] = -1
    scores[support.groups] = -2
    return _evaluate(design, np.append(support.groups, np.argsort(-scores)[:count]))


def _swap(design: Design, bases: Bases, support: _Support, budget: Budget) -> _Support:
    for _ in range(_PASSES if len(support.groups) > 1 else 0):
        before = support
        for position in np.argsort(before.usage)[:_SWAPPED]:
            if not _affordable(design, support, budget):
                return support
            rest = _evaluate(design, np.delete(before.groups, position))
            swapped = _grow(design, bases, rest, 1, barred=before.groups)
            support = min(support, swapped, key=lambda candidate: candidate.value)
        if support is before:
            break
    return support
