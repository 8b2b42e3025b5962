"""A constant between two bounds, each with its proof."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gsvb._numerics.types import FloatArray
from theory_checks.design._design import read_design, scale_design
from theory_checks.design._problem import (
    COMPATIBILITY,
    PAPER_CONE,
    ZERO,
    Certificate,
    Problem,
    Record,
)


@dataclass(frozen=True, eq=False, repr=False)
class Bracket:
    """Two bounds on a design constant, and the proof of each.

    Attributes
    ----------
    lower, upper : float
        The constant lies between them. Both allow for rounding.
    witness : ndarray of shape (p,)
        A feasible vector at which the constant's quotient is `upper`, less that allowance.
    certificate : object
        What proves `lower`: a frozen dataclass, whose arrays list the columns group by
        group: the support first, then the other groups from the smallest to the largest.
    method : str
        How each bound was found.
    constant : {"phi", "phi-bar", "phi-tilde"}
    size : int
        The number of groups: s, or the size of the support.
    support : tuple
        The labels of the groups in S; empty except for phi(S).
    cone : float
        The cone constant of phi(S); zero for the other two.
    """

    lower: float
    upper: float
    witness: FloatArray
    certificate: Certificate
    method: str
    constant: str
    size: int
    support: tuple[Hashable, ...]
    cone: float

    @property
    def status(self) -> Literal["positive", "zero", "undecided"]:
        """What the bounds show. "zero" means that `upper` is at most 1e-12, which is rounding."""
        if self.lower > 0:
            return "positive"
        return "zero" if self.upper <= ZERO else "undecided"

    @property
    def width(self) -> float:
        """The gap as a fraction of `upper`, or 0 where the constant is zero."""
        return 0.0 if self.status == "zero" else 1 - self.lower / self.upper

    def verify(self, X: Any, groups: Any) -> bool:
        """Whether the witness attains `upper` and the certificate proves `lower` for this design.

        The check uses NumPy alone and calls no solver. Where the certificate is an
        enumeration it enumerates again, so it may take as long as the bracket took.
        """
        matrix, grouping = read_design(X, groups)
        try:
            support = grouping.positions(self.support, "support")
            size = len(support) if self.constant == COMPATIBILITY else self.size
            if not (1 <= size == self.size <= len(grouping) and self.cone >= 0):
                return False
            design = scale_design(matrix, grouping, support)
            problem = Problem(design, self.constant, size, self.cone)
            with np.errstate(all="ignore"):
                return self._attains_upper(problem) and self._proves_lower(problem)
        except (ValueError, IndexError, TypeError):  # the proofs do not fit this design
            return False

    def _attains_upper(self, problem: Problem) -> bool:
        witness = np.asarray(self.witness, dtype=np.float64)
        if witness.shape != problem.design.source.shape:
            return False
        witness = witness[problem.design.source]
        value = problem.ratio(witness)
        if value == math.inf:
            return False
        allowance = abs(problem.ceiling(witness / np.linalg.norm(witness)) - value)
        return math.isclose(value, self.upper, rel_tol=1e-9, abs_tol=1e-14 + 2 * allowance)

    def _proves_lower(self, problem: Problem) -> bool:
        certificate = self.certificate
        return (
            isinstance(certificate, Certificate)
            and self.constant in certificate.proves
            and bool(self.lower <= min(certificate.bound(problem), self.upper))
        )

    def __repr__(self) -> str:
        name = f"{self.constant}({self.size})"
        if self.constant == COMPATIBILITY:
            name = compatibility_name(self.cone)
        return f"Bracket({self.lower:.6g} <= {name} <= {self.upper:.6g}; {self.method})"


def compatibility_name(cone: float) -> str:
    """How to print phi(S). With another cone it is not the theorems' constant, and says so."""
    return "phi(S)" if cone == PAPER_CONE else f"phi(S; cone={cone:g})"


def make_bracket(record: Record, support: tuple[Hashable, ...] = ()) -> Bracket:
    """Report a record in the user's column order."""
    problem, design = record.problem, record.problem.design
    unit = record.witness / np.linalg.norm(record.witness)
    witness = design.embed(unit, design.source)
    witness.setflags(write=False)
    # The second allowance lets `verify` pass on a machine that rounds in another order.
    lower = max(float(record.lower) * (1 - 1e-10) - design.slack, 0.0)
    return Bracket(
        lower=lower,
        upper=problem.ceiling(unit),
        witness=witness,
        certificate=record.certificate,
        method=f"lower by {record.certificate.name}, upper by {record.search}",
        constant=problem.constant,
        size=problem.size,
        support=support,
        cone=problem.cone,
    )
