"""The three minimisation problems, and the record of the best bounds found for one."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from gsvb._inputs.groups import Grouping
from gsvb._numerics.types import FloatArray
from theory_checks.design._budget import BATCH_ENTRIES
from theory_checks.design._design import Design, consecutive

COMPATIBILITY, UNIFORM, SINGULAR = "phi", "phi-bar", "phi-tilde"
PAPER_CONE = 7
ZERO = 1e-12  # a ratio this small cannot be told from zero in floating point

_TOLERANCE = 2e-3
_TOLERANCE_FOR_SIGNS = 1e-6  # groups of one have finitely many directions


@dataclass(frozen=True, eq=False)
class Problem:
    """One constant of one design. For phi(S), the support is the first `size` groups."""

    design: Design
    constant: str
    size: int
    cone: float = 0.0

    @cached_property
    def inside(self) -> Grouping:
        return consecutive(self.design.blocks.sizes[: self.size])

    @cached_property
    def outside(self) -> Grouping:
        return consecutive(self.design.blocks.sizes[self.size :])

    @property
    def width(self) -> int:
        """The number of columns in the support."""
        return len(self.inside.codes)

    def ratio(self, vector: FloatArray) -> float:
        """The quotient whose infimum is the constant; infinite for an infeasible vector."""
        largest = np.abs(vector).max()
        if not 0 < largest < math.inf:
            return math.inf
        vector = vector / largest
        return self._quotient(float(np.linalg.norm(self.design.matrix @ vector)), vector)

    def ceiling(self, vector: FloatArray) -> float:
        """A number that the exact quotient of a vector of unit length cannot exceed.

        Where the columns nearly cancel, the rounding error of ``A @ vector`` is no small share
        of it, so that error is bounded and added. Norms only ever add positive terms, and
        `slack` covers their relative error.
        """
        fit = _largest_product(self.design.matrix, vector)
        return self._quotient(fit, vector) * (1 + self.design.slack)

    def _quotient(self, fit: float, vector: FloatArray) -> float:
        norms = self.design.blocks.norms(vector)
        if self.constant == COMPATIBILITY:
            inside, outside = norms[: self.size].sum(), norms[self.size :].sum()
            feasible = inside > 0 and outside <= self.cone * inside
            return float(fit * math.sqrt(self.size) / inside) if feasible else math.inf
        used = len(np.unique(self.design.blocks.codes[vector != 0]))
        if used > self.size:
            return math.inf
        if self.constant == UNIFORM:
            return float(fit * math.sqrt(used) / norms.sum())
        return float(fit / np.linalg.norm(norms))

    def into_cone(self, vectors: FloatArray) -> FloatArray:
        """Shrink the part of each vector outside the support until it is inside the cone."""
        norms = self.design.blocks.norms(vectors)
        room = self.cone * (1 - 1e-13) * norms[..., : self.size].sum(axis=-1, keepdims=True)
        used = norms[..., self.size :].sum(axis=-1, keepdims=True)
        shrunk = vectors.copy()
        shrunk[..., self.width :] *= np.divide(
            room, used, out=np.ones_like(room), where=used > room
        )
        return shrunk


def _largest_product(matrix: FloatArray, vector: FloatArray) -> float:
    """An upper bound on ``||matrix @ vector||``, where each entry was itself rounded once.

    Adding the terms in pairs rounds each about log2(p) times, where a plain sum might round it
    p times. That keeps the allowance for a null vector far below `ZERO`.
    """
    used = np.flatnonzero(vector)
    levels = (len(used) - 1).bit_length()
    allowance = (levels + 3) * np.finfo(np.float64).eps / 2
    bounds, step = np.empty(len(matrix)), max(1, BATCH_ENTRIES // len(used))
    for row in range(0, len(matrix), step):
        terms = matrix[row : row + step].take(used, axis=1) * vector[used]
        errors, count = allowance * np.abs(terms).sum(axis=1), len(used)
        while half := count // 2:
            terms[:, :half] += terms[:, count - half : count]
            count -= half
        bounds[row : row + step] = np.abs(terms[:, 0]) + errors
    return float(np.linalg.norm(bounds))


class Certificate(ABC):
    """Data from which a lower bound follows by NumPy arithmetic, wherever the data came from."""

    name: ClassVar[str]
    proves: ClassVar[tuple[str, ...]]

    @abstractmethod
    def bound(self, problem: Problem) -> float:
        """The lower bound that follows, less an allowance for rounding. It may be negative."""


@dataclass(frozen=True)
class Nonnegativity(Certificate):
    """A quotient of norms is at least zero."""

    name = "non-negativity"
    proves = (COMPATIBILITY, UNIFORM, SINGULAR)

    def bound(self, problem: Problem) -> float:
        return 0.0


class Record:
    """The best witness and the best certificate so far. Every method reports to one."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.lower = 0.0
        self.certificate: Certificate = Nonnegativity()
        self.witness = problem.design.embed(np.ones(1), np.zeros(1, dtype=np.int64))
        self.upper = problem.ratio(self.witness)
        self.search = "one column"

    @property
    def target(self) -> float:
        """The lower bound at which the bracket counts as closed."""
        problem = self.problem
        searched = problem.inside if problem.constant == COMPATIBILITY else problem.design.blocks
        return self.upper * (1 - (_TOLERANCE if searched.sizes.max() > 1 else _TOLERANCE_FOR_SIGNS))

    @property
    def closed(self) -> bool:
        return self.upper <= ZERO or self.lower >= self.target

    def offer_witness(self, vector: FloatArray, search: str) -> None:
        if self.problem.constant == COMPATIBILITY:
            vector = self.problem.into_cone(vector)
        value = self.problem.ratio(vector)
        if value < self.upper:
            self.upper, self.witness, self.search = value, vector, search

    def offer_certificate(self, certificate: Certificate, bound: float | None = None) -> None:
        """Keep the certificate if it is the best; pass `bound` if it has just been computed."""
        value = certificate.bound(self.problem) if bound is None else bound
        if value > self.lower:
            self.lower, self.certificate = value, certificate
