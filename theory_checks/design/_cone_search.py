"""Upper bounds on phi(S), by alternating between cone programs and the support's directions."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gsvb._numerics.types import FloatArray, IntArray
from theory_checks.design._budget import Budget, factorisation_cost
from theory_checks.design._cone_program import (
    Spectrum,
    best_in_cone,
    iterate,
    onto_ball,
    penalty_for,
    shrink,
)
from theory_checks.design._problem import Problem, Record
from theory_checks.design._spheres import unit_groups

_WORKING_COLUMNS = 1200
_STEPS = 10  # between changes of direction


def search_cone(record: Record, budget: Budget, starts: int, rounds: int, passes: int) -> None:
    """Look for a null vector in the cone, and failing that for the smallest quotient.

    A large design is searched on a working set of groups, chosen afresh for each pass.
    """
    design = record.problem.design
    for _ in range(passes):
        groups = _working_set(record, budget)
        if len(groups) <= record.problem.size or record.closed:
            return
        part = replace(record.problem, design=design.subset(groups))
        spectrum = Spectrum.of(part.design.matrix)
        state = np.zeros((starts, len(part.design.source)))
        state[:, : part.width] = np.random.default_rng(0).standard_normal((starts, part.width))
        state[0] = record.witness[part.design.source]
        state /= part.inside.norms(state[:, : part.width]).sum(axis=1, keepdims=True)
        if record.lower == 0:
            null = _null_vector(part, spectrum, state, rounds, budget.share(0.5))
            record.offer_witness(design.embed(null, part.design.source), "a null vector")
        if not record.closed:
            for vector in _alternate(part, spectrum, state, record.upper, rounds, budget):
                record.offer_witness(design.embed(vector, part.design.source), "cone programs")
        if len(groups) == len(design.blocks):
            return


def _working_set(record: Record, budget: Budget) -> IntArray:
    """The support, the witness's groups, then those most correlated with its residual."""
    design, size = record.problem.design, record.problem.size
    rows, columns = design.matrix.shape
    limit = min(columns, max(_WORKING_COLUMNS, 3 * rows))
    while limit and not budget.share(0.5).allows(factorisation_cost(rows, limit)):
        limit = int(0.8 * limit)
    scores = design.blocks.norms((design.matrix @ record.witness) @ design.matrix)
    scores += scores.max() * (design.blocks.norms(record.witness) > 0)
    ranked = np.concatenate([np.arange(size), size + np.argsort(-scores[size:], kind="stable")])
    return ranked[np.cumsum(design.blocks.sizes[ranked]) <= limit]


def _null_vector(
    problem: Problem, spectrum: Spectrum, state: FloatArray, rounds: int, budget: Budget
) -> FloatArray:
    """Minimise ||b_{S^c}||_{2,1} / ||b_S||_{2,1} over the null space."""
    smooth, width, matrix = spectrum.smoother(0.0), problem.width, problem.design.matrix
    points = smooth(state)
    inside = problem.inside.norms(points[:, :width]).sum(axis=1, keepdims=True)
    touches_support = inside[:, 0] > 1e-9
    if not touches_support.any():
        return state[0]
    state = points = points[touches_support] / inside[touches_support]
    amount = problem.outside.norms(points[:, width:]).mean(axis=1, keepdims=True)
    least, best = np.inf, points[0]
    for _ in range(rounds):
        normals = unit_groups(points[:, :width], problem.inside)
        project = partial(shrink, problem, amount=amount)
        points, state = iterate(smooth, project, normals, state, _STEPS)
        norms = problem.design.blocks.norms(points)
        ratios = norms[:, problem.size :].sum(axis=1) / norms[:, : problem.size].sum(axis=1)
        settled = 0.995 * least < ratios.min() < problem.cone
        if ratios.min() < least:
            least, best = ratios.min(), points[np.argmin(ratios)]
        if settled or budget.spent:
            break
    for _ in range(3):  # iterative refinement, as the spectrum came from a Gram matrix
        error = spectrum.vectors @ ((matrix @ best) @ matrix) / spectrum.values
        best = best - error @ spectrum.vectors
    return best


def _alternate(
    problem: Problem,
    spectrum: Spectrum,
    state: FloatArray,
    upper: float,
    rounds: int,
    budget: Budget,
) -> Iterator[FloatArray]:
    """Yield the best vector from time to time, until it stops improving."""
    points, project = state, partial(onto_ball, problem)
    last = np.inf
    for turn in range(rounds):
        if turn % 5 == 0:
            smooth = spectrum.smoother(penalty_for(problem, spectrum, upper))
        normals = unit_groups(points[:, : problem.width], problem.inside)
        points, state = iterate(smooth, project, normals, state, _STEPS)
        if turn % 5 == 4 or turn == rounds - 1 or budget.spent:
            best = best_in_cone(problem, np.vstack([points, project(state)]), problem.design.matrix)
            yield best
            value = problem.ratio(best)
            if budget.spent or abs(last - value) <= 1e-6 * value:
                return
            last, upper = value, min(upper, value)
