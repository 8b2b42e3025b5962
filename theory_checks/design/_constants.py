"""The three constants: which methods each one tries, and in what order."""

import math
import time
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from gsvb._inputs.checks import check_choice, check_count, check_positive
from gsvb._inputs.groups import Grouping
from gsvb._numerics.types import IntArray
from theory_checks.design._best_inverse import optimise_inverse
from theory_checks.design._bracket import Bracket, make_bracket
from theory_checks.design._budget import Budget
from theory_checks.design._coherence import Bases, bound_by_coherence, bound_by_whole_design
from theory_checks.design._cone_search import search_cone
from theory_checks.design._cover import cover_directions
from theory_checks.design._design import read_design, scale_design
from theory_checks.design._enumeration import enumerate_supports
from theory_checks.design._joint_inverse import refine_inverse
from theory_checks.design._left_inverse import invert_residual, invert_support
from theory_checks.design._lifted import relax
from theory_checks.design._problem import (
    COMPATIBILITY,
    PAPER_CONE,
    SINGULAR,
    UNIFORM,
    Problem,
    Record,
)
from theory_checks.design._sparse_search import count_columns, search_supports

# A method, and the share of the remaining time that it may use.
Step = tuple[Callable[[Record, Budget], None], float]

METHODS = ("auto", "quick", "scalable", "relaxation", "exact")
_QUICK_OPERATIONS = 5e9
_FEW_ANGLES = 6  # up to here, branch and bound soon closes the bracket


def compatibility(
    X: Any,
    groups: Any,
    support: Iterable[Hashable],
    *,
    time_limit: float = 30,
    cone: float = PAPER_CONE,
    method: str = "auto",
) -> Bracket:
    """Bracket the compatibility number phi(S) of a set of groups.

    It is the infimum of ``sqrt(|S|) ||X b|| / (||X|| ||b_S||_{2,1})`` over the vectors with
    ``||b_{S^c}||_{2,1} <= cone * ||b_S||_{2,1}``.

    Parameters
    ----------
    X : array, DataFrame or sparse matrix of shape (n, p)
        The design, used as it is: neither centred nor standardised.
    groups : sequence, mapping or int
        One label per column, a mapping from group name to columns, or one group size.
    support : iterable
        The labels of the groups in S.
    time_limit : float
        Seconds after which the best bounds so far are returned. The work ends sooner once the
        bounds agree to 0.2% (to 1e-6 for groups of one), or when no method is left to try.
    cone : float
        The cone constant, which is 7 in the theorems.
    method : {"auto", "quick", "scalable", "relaxation", "exact"}
        "auto" tries every method that suits the size of the problem. "quick" does a small,
        fixed amount of work, so that its result does not depend on the speed of the machine
        unless `time_limit` cuts it short. The other three take the lower bound from one kind
        of method alone, for comparing them.

    Examples
    --------
    >>> bracket = compatibility(np.eye(8), groups=4, support=[0])
    >>> round(bracket.lower, 6), round(bracket.upper, 6), bracket.verify(np.eye(8), 4)
    (0.5, 0.5, True)
    """
    budget = start_budget(time_limit, method)
    if isinstance(cone, bool) or not isinstance(cone, Real) or not 0 <= float(cone) < math.inf:
        raise ValueError(f"cone must be a finite number of at least 0; got {cone!r}.")
    matrix, grouping = read_design(X, groups)
    positions = read_support(support, grouping)
    design = scale_design(matrix, grouping, positions)
    problem = Problem(design, COMPATIBILITY, len(positions), float(cone))
    record = _run(problem, _compatibility_steps(problem, method), budget)
    return make_bracket(record, tuple(grouping.names[k] for k in positions))


def uniform_compatibility(
    X: Any, groups: Any, s: int, *, time_limit: float = 30, method: str = "auto"
) -> Bracket:
    """Bracket phi-bar(s), the compatibility number for vectors that use at most s groups.

    It is the infimum of ``sqrt(|S_b|) ||X b|| / (||X|| ||b||_{2,1})``, where S_b is the set
    of groups in which b is not zero.

    Parameters
    ----------
    X, groups, time_limit, method
        As for `compatibility`.
    s : int
        The largest number of groups, from 1 to M.
    """
    return _sparse_constant(UNIFORM, X, groups, s, time_limit, method)


def sparse_singular_value(
    X: Any, groups: Any, s: int, *, time_limit: float = 30, method: str = "auto"
) -> Bracket:
    """Bracket phi-tilde(s), the smallest scaled singular value of any s groups.

    It is the infimum of ``||X b|| / (||X|| ||b||)`` over the vectors that use at most s groups.

    Parameters
    ----------
    X, groups, time_limit, method
        As for `compatibility`.
    s : int
        The largest number of groups, from 1 to M.
    """
    return _sparse_constant(SINGULAR, X, groups, s, time_limit, method)


def start_budget(time_limit: float, method: str) -> Budget:
    """Check the options that all the constants share, and start the clock."""
    check_choice("method", method, METHODS)
    # The last fiftieth is for checking and assembling the result.
    deadline = time.monotonic() + 0.98 * check_positive("time_limit", time_limit)
    return Budget(deadline, _QUICK_OPERATIONS if method == "quick" else math.inf)


def read_support(support: Any, grouping: Grouping) -> IntArray:
    """The positions of the groups in the user's support, in increasing order."""
    positions = np.sort(grouping.positions(support, "support"))
    if not len(positions):
        raise ValueError("support is empty; it must list the label of at least one group.")
    return positions


def _sparse_constant(
    constant: str, X: Any, groups: Any, s: int, time_limit: float, method: str
) -> Bracket:
    budget = start_budget(time_limit, method)
    matrix, grouping = read_design(X, groups)
    if check_count("s", s) > len(grouping):
        raise ValueError(f"s={s} is more than the {len(grouping)} groups of X.")
    problem = Problem(scale_design(matrix, grouping), constant, int(s))
    return make_bracket(_run(problem, _sparse_steps(method), budget))


def _run(problem: Problem, steps: list[Step], budget: Budget) -> Record:
    record = Record(problem)
    for step, share in steps:
        if record.closed or budget.spent:
            break
        with np.errstate(all="ignore"):  # the record refuses a candidate that is not finite
            step(record, budget.share(share))
    return record


def _compatibility_steps(problem: Problem, method: str) -> list[Step]:
    inverses: list[Step] = [(invert_support, 1), (invert_residual, 0.6)]
    if method == "quick":
        return [*inverses, (partial(search_cone, starts=2, rounds=10, passes=1), 1)]
    search: Step = (partial(search_cone, starts=16, rounds=60, passes=4), 0.4)
    if method == "relaxation":
        return [search, (relax, 1)]
    if method == "exact":
        return [search, (cover_directions, 1)]
    scalable = [*inverses, search, (optimise_inverse, 0.7)]
    if method == "scalable":
        return [*scalable, (refine_inverse, 1)]
    # The semidefinite relaxation is left out: it is slower than a left inverse, and no tighter.
    if problem.width - problem.size <= _FEW_ANGLES:
        return [*scalable, (cover_directions, 0.8), (refine_inverse, 1)]
    return [*scalable, (refine_inverse, 0.8), (cover_directions, 1)]


def _sparse_steps(method: str) -> list[Step]:
    scalable = method in ("auto", "quick", "scalable")
    search = partial(_search_groups, seeds=2 if method == "quick" else 12, prove=scalable)
    steps: list[Step] = [(count_columns, 1), (search, 1)]
    if scalable:
        steps.append((bound_by_whole_design, 0.5))
    if method in ("auto", "exact"):
        steps.append((enumerate_supports, 0.85))
    if method in ("auto", "relaxation"):
        steps.append((relax, 1))
    return steps


def _search_groups(record: Record, budget: Budget, seeds: int, prove: bool) -> None:
    """Search from the weakest groups, then from those that the coherence bound doubts most."""
    design = record.problem.design
    sizes = design.blocks.sizes.astype(np.float64)
    cost = 4 * len(design.matrix) * np.sum(sizes**2) + 30 * sizes.max() ** 3
    if not budget.allows(cost):
        return
    bases = Bases.of(design)
    weakest = np.argsort(bases.least)[:seeds]
    search_supports(record, bases, weakest, budget.share(0.2))
    if prove and not record.closed:
        doubted = bound_by_coherence(record, bases, budget.share(0.9))[:seeds]
        search_supports(record, bases, np.setdiff1d(doubted, weakest), budget.share(0.3))
