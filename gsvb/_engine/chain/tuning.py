"""What a chain is told beforehand: the groups to visit, their likely scales, and further moves.

The pool has the groups that a scan finds could be added, could stand in for a member, or are
correlated with the members, those of the other explanations, and those with a tailored proposal.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from gsvb._engine.ascent.newton import MOST_COLUMNS
from gsvb._engine.chain.expansion import ExpansionPoint
from gsvb._engine.chain.explanations import Exchange, find_exchanges
from gsvb._engine.chain.tailoring import Proposal, tailor
from gsvb._engine.scan.moves import Scan
from gsvb._model.problem import Problem
from gsvb._numerics.types import BoolArray, FloatArray, IntArray

MOST_POOLED = 2 * MOST_COLUMNS  # columns, so that each of a model's can have a rival
UNLIKELY = 2e-3  # the odds below which a group may be left out of the pool
_MISSED = 0.03  # the probability of a group, above which a pool without it is incomplete
_SIBLING = 0.2  # about the probability of a group, given that its parent is active
_LEAST_POOL = 64  # columns, which cost next to nothing; two stand-ins may do one group's work
_TIED = 0.2  # of a group's curvature; on genotypes, looser ties seldom let several move together
_MOST_TIED = 500  # columns, which make a chain over genotypes two or three times as slow


@dataclass(frozen=True, eq=False)
class Tuning:
    """Only the pool changes a chain's stationary law. The rest decides how fast it mixes."""

    groups: IntArray  # the pool, in `pool_order`
    typical: FloatArray  # about the precision that each of the problem's groups has if it is in
    exchanges: tuple[Exchange, ...]
    proposals: tuple[Proposal, ...]
    additions: FloatArray  # each group's probability, were it the only one that could be added
    prospects: FloatArray  # and with swaps too, or the entry of a sibling
    is_complete: bool  # whether the pool holds all the groups that it should


def tune(point: ExpansionPoint, scan: Scan | None, before: Tuning | None) -> Tuning:
    """The tuning for a point, which keeps all that `before` had. A `scan` of it saves one."""
    problem = point.problem
    scan = scan or point.quadratic().scan(np.arange(problem.n_groups))
    kept = point.precisions > 0
    typical = np.where(kept, point.precisions, scan.ridges)
    typical = np.where(typical > 0, typical, point.laws.typical)
    exchanges = {each.key: each for each in find_exchanges(point, scan, typical)}
    tailored, missed = tailor(point, scan, typical)
    proposals = {each.group: each for each in (*(before.proposals if before else ()), *tailored)}
    kept[list(proposals)] = True
    if before:
        typical[before.groups], kept[before.groups] = before.typical[before.groups], True
    for each in sorted(exchanges.values(), key=lambda each: each.log_odds):
        entering = (each.laws[1] > 0) & (point.precisions[each.groups] == 0)
        typical[each.groups[entering]], kept[each.groups] = each.precisions[entering], True
    exchanges |= {each.key: each for each in (before.exchanges if before else ())}
    groups, prospects, is_complete = _pool(problem, scan, kept)
    moves = tuple(exchanges.values()), tuple(proposals.values())
    is_complete = is_complete and missed < _MISSED
    return Tuning(groups, typical, *moves, expit(scan.additions), prospects, is_complete)


def pool_order(problem: Problem, chosen: BoolArray) -> IntArray:
    """Those that are always in come first. How the groups were listed makes no difference."""
    groups = problem.ranking[chosen[problem.ranking]]
    return groups[np.argsort(~problem.always_in[groups], kind="stable")]


def _pool(problem: Problem, scan: Scan, kept: BoolArray) -> tuple[IntArray, FloatArray, bool]:
    """The groups to visit, all groups' prospects, and whether there was room for those wanted.

    Those left out are each unlikely. Together they are unlikely as any member's stand-ins, and
    as additions they have odds below 1, or below those of the others.
    """
    # A swap competes with dropping its member, as well as with keeping it.
    rivals = np.logaddexp(0, np.append(scan.drops, -np.inf))[scan.replaced]
    additions, parents = expit(scan.additions), problem.inclusion_prior.parents
    pip = np.where(kept, 1.0, np.maximum(expit(scan.entries - rivals), additions))
    # A member that is more likely out than in has no work to hand on.
    swaps = np.where(kept | (rivals > np.log(2)), 0.0, pip - additions)
    prospects = pip = np.maximum(pip, _SIBLING * np.bincount(parents, pip).clip(0, 1)[parents])
    order = problem.ranking[np.argsort(-pip[problem.ranking], kind="stable")]
    pip, additions, swaps, kept = pip[order], additions[order], swaps[order], kept[order]
    later_additions, later_swaps = np.cumsum([additions[::-1], swaps[::-1]], axis=1)[:, ::-1]
    columns, places = np.cumsum(problem.sizes[order]), 1 + len(scan.leaving)
    wanted = (pip > UNLIKELY) | (later_swaps > UNLIKELY * places) | (columns <= _LEAST_POOL)
    wanted |= later_additions > max(additions.sum() / 2, 1)
    fits = (columns <= MOST_POOLED) | kept
    is_complete = (pip[~fits] < _MISSED).all() and swaps[~fits].sum() < _MISSED
    spare, chosen = order[~(wanted & fits) & (pip > UNLIKELY**2)], np.zeros(len(order), bool)
    chosen[order[wanted & fits]] = chosen[_tied(problem, scan, spare)] = True
    return pool_order(problem, chosen), prospects, bool(is_complete)


def _tied(problem: Problem, scan: Scan, groups: IntArray) -> IntArray:
    """Those that are most correlated with the model, beyond chance.

    A scan changes one group at a time. It cannot see that a few of these, each unlikely alone,
    may together replace a few members.
    """
    by_chance = problem.sizes[scan.leaving].sum() / problem.total_weight
    groups = groups[scan.ties[groups] > _TIED + by_chance]
    groups = groups[np.argsort(-scan.ties[groups], kind="stable")]
    return groups[problem.sizes[groups].cumsum() <= _MOST_TIED]
