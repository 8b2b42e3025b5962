"""Searching for other explanations of the data, which one step at a time would not reach.

If x0 + x1 = x2 + x3, the models between the two pairs have a group too many or too few. So each of
the model's parents is barred in turn. Forward selection rebuilds the predictor without it, and the
result is pruned. A parent whose groups are too weak to enter alone is also tried as a whole.

The search is greedy and may miss an explanation. What it finds only guides the chain's jumps, so a
wrong find costs nothing but time.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.ascent.newton import Precision
from gsvb._engine.chain.expansion import ExpansionPoint
from gsvb._engine.chain.neighbourhood import Neighbourhood
from gsvb._engine.scan.moves import Scan
from gsvb._model.slab import ALL, touching_precision
from gsvb._numerics.types import BoolArray, FloatArray, IntArray

_FAR = 6.0  # nats below the model at hand, where an explanation would move no pip by 0.003
_NEAR = 3.0  # nats below it, within which a step reaches a model often enough
_TIED = 0.03  # the share of a group's curvature that the model must explain, beyond chance
_HELPFUL = 0.06  # the share of what is missing that a group must explain, beyond chance
_MOST_CANDIDATES = 256  # columns, beside the model's
_MOST_PROBES = 12  # columns, whose residuals are correlated with all of X
_MOST_ENTRIES = 8  # parents that forward selection adds
_MOST_RIVALS = 3  # explanations that lack one parent
_MOST_WORK = 1e9  # multiplications, if each parent that is barred took ten sweeps


@dataclass(frozen=True, eq=False)
class Exchange:
    """Two explanations, by the groups in which they differ. The first is the one at hand."""

    groups: IntArray
    laws: FloatArray  # the groups' inclusion probabilities, with a row for each explanation
    precisions: FloatArray  # of their slabs, in the second
    log_odds: float  # of the second against the first, as predicted

    @property
    def key(self) -> frozenset[frozenset[int]]:
        return frozenset(frozenset(self.groups[law > 0.5].tolist()) for law in self.laws)


def find_exchanges(point: ExpansionPoint, scan: Scan, precisions: FloatArray) -> list[Exchange]:
    """`precisions` holds the members' own, and about what each other group would have."""
    problem, prior = point.problem, point.problem.inclusion_prior
    together = prior.joint_entries(scan.additions - problem.log_odds)
    promising = ((together > -_FAR) & (prior.counts(point.members) == 0))[prior.parents]
    groups = _candidates(point, scan, np.where(promising, together[prior.parents], -np.inf))
    found: list[Exchange] = []
    if len(groups) == len(point.members) and prior.counts(point.members).max(initial=0) < 2:
        return found
    # Where a model has more columns than the rows can determine, rounding can ruin the search.
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        start = Neighbourhood(point, groups, precisions)
        start = _climb(start, ~start.included)
        for other in (*_replacements(start), *_additions(start, promising[groups])):
            exchange = _exchange(start, other)
            is_sound = np.isfinite(exchange.laws + exchange.precisions + exchange.log_odds).all()
            if is_sound and exchange.log_odds > -_FAR:
                found.append(exchange)
    return found


def _candidates(point: ExpansionPoint, scan: Scan, together: FloatArray) -> IntArray:
    """The members, and as many as fit of the groups that another explanation might have."""
    problem, parents = point.problem, point.problem.inclusion_prior.parents
    # By chance alone a tie is about chi-squared, and there are many groups to choose from.
    used, choice = problem.sizes[scan.leaving].sum(), np.log(problem.n_groups or 1)
    by_chance = (used + np.sqrt(4 * used * choice / problem.sizes)) / problem.total_weight
    tied = _best_first(point, scan.ties - by_chance, _TIED)
    tied = tied[problem.sizes[tied].cumsum() <= _MOST_CANDIDATES / 2]
    wanted = [scan.leaving, tied, _tied_to_residuals(point, tied), _best_first(point, together)]
    # Each brings its siblings, and the first to be wanted have the first claim.
    claims, listed = np.full(problem.n_groups, np.inf), parents[np.concatenate(wanted)]
    np.minimum.at(claims, listed, np.arange(len(listed)))
    order = _best_first(point, np.where(point.precisions > 0, -np.inf, -claims[parents]))
    chosen = point.precisions > 0
    chosen[order[problem.sizes[order].cumsum() <= _MOST_CANDIDATES]] = True
    return problem.ranking[chosen[problem.ranking]]


def _best_first(point: ExpansionPoint, scores: FloatArray, least: float = -np.inf) -> IntArray:
    groups = point.problem.ranking[scores[point.problem.ranking] > least]
    return groups[np.argsort(-scores[groups], kind="stable")]


def _tied_to_residuals(point: ExpansionPoint, tied: IntArray) -> IntArray:
    """If x0 = x1 - x2, then x2 may be unrelated to x0. It shows in what x0 leaves of x1."""
    problem, model = point.problem, Columns(point.problem, point.members)
    if not len(tied := tied[:_MOST_PROBES]):
        return tied
    probes = Columns(problem, tied)
    count = min(len(probes.indices), _MOST_PROBES)
    rows = probes.multiply(np.eye(count, len(probes.prior_mean), 1))
    products = model.correlate(problem.weights * rows)
    normal = Precision(model.gram(problem.weights), np.full(len(model.prior_mean), 1e-100))
    residuals = rows - model.multiply(products @ normal.covariance)
    totals = residuals**2 @ problem.weights + 1e-6 * (rows**2 @ problem.weights) + 1e-300
    shares = problem.explained(problem.weights * residuals) / totals
    by_chance = (problem.sizes + 2 * np.log(problem.n_groups)) / problem.total_weight
    return _best_first(point, shares.max(axis=1) - by_chance, _TIED)


def _replacements(start: Neighbourhood) -> Iterator[Neighbourhood]:
    """Explanations that lack one of the model's parents, from the weakest, while work allows."""
    parents, members = start.prior.parents, np.flatnonzero(start.included & ~start.fixed)
    order = parents[members[np.argsort(start.switches.log_odds[members], kind="stable")]]
    for parent in list(dict.fromkeys(order))[: int(_MOST_WORK / 10 / start.sweep_cost)]:
        own = members[parents[members] == parent]
        # Whatever stands in for a parent has effects of about its size.
        moment = start.laws.moments(start.precisions)[own].mean()
        lacking = start.as_target(touching_precision(start.laws, ALL, moment)).switched(own)
        barred = (parents == parent) | start.fixed
        if len(own) == 1:
            gains = lacking.switches.log_odds - start.switches.log_odds[own]
            barred |= ~start.included & (gains > -_NEAR) & (lacking.switches.log_odds > 0)
        for _ in range(_MOST_RIVALS):
            other, half = _rebuilt(lacking, barred), max(lacking.missed / 2, 1)
            if other.missed > half and lacking.log_mass < start.log_mass - 2 * _FAR:
                break
            other = _climb(other, ~barred, half)
            if _is_jump(start, other):
                yield other
            entered = start.prior.counts(np.flatnonzero(other.included)) > 0
            entered &= start.prior.counts(members) == 0
            entered = entered[parents] & ~start.fixed
            if not entered.any() or other.log_mass < start.log_mass - _FAR:
                break
            barred = barred | entered


def _additions(start: Neighbourhood, promising: BoolArray) -> Iterator[Neighbourhood]:
    """The model with one parent more."""
    for parent in dict.fromkeys(start.prior.parents[promising]):
        own = start.prior.parents == parent
        if not start.included[own].any():
            other = _climb(start.switched(np.flatnonzero(own)), own, keep=parent)
            if _is_jump(start, other):
                yield other


def _rebuilt(model: Neighbourhood, barred: BoolArray) -> Neighbourhood:
    """Forward selection of whole parents, until the target is reached or nothing helps."""
    for _ in range(_MOST_ENTRIES):
        free = ~barred & ~model.included
        explained = np.where(free, model.switches.explained - model.by_chance * model.missed, 0)
        if not (model.missed > 0.1 and explained.max() > _HELPFUL * model.missed):
            break
        siblings = model.prior.parents == model.prior.parents[explained.argmax()]
        model = model.switched(np.flatnonzero(free & siblings))
    return model


def _climb(
    model: Neighbourhood, free: BoolArray, allowance: float = np.inf, keep: int = -1
) -> Neighbourhood:
    """Switch one of the `free` groups, or drop a parent other than `keep`, while that gains.

    No drop may add more than the `allowance` to what is missed. Far from its point the expansion
    can make a drop look much cheaper than it is, as a Wald test does near separation.
    """
    for _ in range(len(free)):
        (log_odds, _, _, explained), parents = model.switches, model.prior.parents
        gains = np.where(model.included, -log_odds, log_odds)
        gains[~free | (explained < -allowance)] = 0.0
        if gains.max() > 1e-3:
            model = model.switched(np.array([gains.argmax()]))
            continue
        members = np.flatnonzero(model.included & free & (parents != keep))
        losses = np.bincount(parents, -explained * model.included)
        crowded = np.flatnonzero((model.prior.counts(members) > 1) & (losses < allowance))
        others = (model.switched(members[parents[members] == parent]) for parent in crowded)
        best = max([model, *others], key=lambda each: each.log_mass)
        if best is model:
            break
        model = best
    return model


def _is_jump(start: Neighbourhood, other: Neighbourhood) -> bool:
    """Whether two models are more than a step apart."""
    changes = other.included.astype(int) - start.included
    return bool(max(np.sum(changes > 0), np.sum(changes < 0)) > 1)


def _exchange(start: Neighbourhood, other: Neighbourhood) -> Exchange:
    """On either side, an active parent's groups are independent, with their odds at the mode."""
    parents = start.prior.parents
    places = np.flatnonzero(np.isin(parents, parents[start.included != other.included]))
    laws, masses = [], []
    for side in (start, other):
        is_active = np.isin(parents[places], parents[side.included])
        log_odds = np.where(is_active, side.switches.log_odds[places], -np.inf)
        laws.append(expit(log_odds))
        masses.append(side.log_mass - log_expit(np.abs(log_odds)).sum())
    precisions = other.switches.precisions[places]
    return Exchange(start.groups[places], np.array(laws), precisions, masses[1] - masses[0])
