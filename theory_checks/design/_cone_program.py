"""The convex programs that remain of phi(S) once the support's directions are fixed.

Each one fixes a'b = 1 for a vector a on the support. They are solved many at a time by the
alternating direction method of multipliers, which shares one factorisation between them.
Nothing here needs to be accurate for a bound to be true: its output is only a candidate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gsvb._inputs.groups import Grouping
from gsvb._numerics.types import FloatArray
from theory_checks.design._problem import Problem

_RELAXATION = 1.7
_TINY = 1e-150


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The non-zero eigenvalues of A'A, and their eigenvectors as rows."""

    values: FloatArray
    vectors: FloatArray

    @classmethod
    def of(cls, matrix: FloatArray) -> "Spectrum":
        wide = matrix.shape[0] < matrix.shape[1]
        values, vectors = np.linalg.eigh(matrix @ matrix.T if wide else matrix.T @ matrix)
        kept = values > 1e-13 * values[-1]
        values, vectors = values[kept], vectors.T[kept]
        return cls(values, (vectors @ matrix) / np.sqrt(values)[:, None] if wide else vectors)

    def smoother(self, penalty: float) -> Callable[[FloatArray], FloatArray]:
        """The map v -> argmin ||Ax||^2 + penalty ||x - v||^2; at zero, onto the null space."""
        rank, columns = self.vectors.shape
        removed = self.vectors.T * (self.values / (self.values + penalty))
        if columns < 2 * rank:
            operator = np.eye(columns) - removed @ self.vectors
            return lambda points: points @ operator
        return lambda points: points - (points @ removed) @ self.vectors


def iterate(
    smooth: Callable[[FloatArray], FloatArray],
    project: Callable[[FloatArray], FloatArray],
    normals: FloatArray,
    state: FloatArray,
    steps: int,
) -> tuple[FloatArray, FloatArray]:
    """Advance one program per row; return the points with a'b = 1, and the new state.

    `normals` holds each a. This is the Douglas-Rachford form of the method, whose one state
    vector is the sum of the projected point and the scaled multiplier.
    """
    width = normals.shape[1]
    lever = smooth(np.pad(normals, ((0, 0), (0, state.shape[1] - width))))
    lever /= np.maximum(np.vecdot(lever[:, :width], normals), _TINY)[:, None]
    for _ in range(steps):
        projected = project(state)
        points = smooth(2 * projected - state)
        points += (1 - np.vecdot(points[:, :width], normals))[:, None] * lever
        state = state + _RELAXATION * (points - projected)
    return points, state


def penalty_for(problem: Problem, spectrum: Spectrum, upper: float) -> float:
    """A step size that balances the curvature of the fit against the value sought."""
    value = upper**2 / problem.size
    return float(np.sqrt(value * np.median(spectrum.values)) / 4 + _TINY) if value else 1.0


def onto_ball(problem: Problem, points: FloatArray) -> FloatArray:
    """Project the groups outside the support onto the l2,1 ball whose radius is the cone's."""
    if not len(problem.outside):
        return points.copy()
    norms = problem.outside.norms(points[:, problem.width :])
    sums = np.cumsum(np.sort(norms, axis=1)[:, ::-1], axis=1)
    excess = (sums - problem.cone) / np.arange(1, norms.shape[1] + 1)
    return shrink(problem, points, np.maximum(excess.max(axis=1, keepdims=True), 0), norms)


def shrink(
    problem: Problem, points: FloatArray, amount: FloatArray, norms: FloatArray | None = None
) -> FloatArray:
    """Shorten each group outside the support by `amount`, stopping at zero."""
    if norms is None:
        norms = problem.outside.norms(points[:, problem.width :])
    kept = np.maximum(1 - amount / np.maximum(norms, _TINY), 0)
    shrunk = points.copy()
    shrunk[:, problem.width :] *= kept[:, problem.outside.codes]
    return shrunk


def along_and_across(
    points: FloatArray, axes: FloatArray, blocks: Grouping
) -> tuple[FloatArray, FloatArray]:
    """Split each group into its length along a unit axis, and the vector that is left."""
    along = np.add.reduceat(points * axes, blocks.starts[:-1], axis=1)
    return along, points - along[:, blocks.codes] * axes


def onto_cones(
    points: FloatArray, axes: FloatArray, cosines: FloatArray, sines: FloatArray, blocks: Grouping
) -> FloatArray:
    """Project each group onto the circular cone with the given axis and half-angle."""
    along, across = along_and_across(points, axes, blocks)
    distance = np.maximum(blocks.norms(across), _TINY)
    inside = distance * cosines <= along * sines
    on_edge = np.maximum(along * cosines + distance * sines, 0)
    along = np.where(inside, along, on_edge * cosines)
    kept = np.where(inside, 1.0, on_edge * sines / distance)
    return along[:, blocks.codes] * axes + kept[:, blocks.codes] * across


def best_in_cone(problem: Problem, points: FloatArray, root: FloatArray) -> FloatArray:
    """Of the points, once pulled into the cone, the one with the smallest quotient."""
    feasible = problem.into_cone(points)
    inside = problem.inside.norms(feasible[:, : problem.width]).sum(axis=1)
    fits = np.linalg.norm(feasible @ root.T, axis=1)
    return feasible[np.argmin((fits + _TINY) / np.maximum(inside, _TINY))]
