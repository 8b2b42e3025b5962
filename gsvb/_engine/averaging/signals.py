"""The distinct signals in a posterior, and the groups that could carry each.

Each signal is named by one group, its anchor. The groups of each draw are matched with the anchors
by how alike their effects on the predictor are, and a group carries the signal that it is given.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.averaging.purity import effect_correlations, purities
from gsvb._engine.chain.rounds import NEGLIGIBLE
from gsvb._model.problem import Problem
from gsvb._numerics.types import BoolArray, FloatArray, IntArray

_FAINT = 0.05  # a less probable signal is not kept
_ALIKE = 0.5  # the correlation of effects from which one group may stand in for another


@dataclass(frozen=True, eq=False)
class Signal:
    """Groups in the order in which a set takes them. Entry i describes the first i + 1."""

    groups: IntArray
    probability: FloatArray  # that one of them carries the signal
    purity: FloatArray  # of their least alike pair

    def cut(self, level: float) -> "Signal":
        """The first groups that reach a probability."""
        count = 1 + np.count_nonzero(self.probability < level)
        return Signal(self.groups[:count], self.probability[:count], self.purity[:count])


def lone_signals(inclusion: FloatArray, always_in: BoolArray | bool) -> list[Signal]:
    """The mean field's answer, in which each group is a signal by itself."""
    likely = np.flatnonzero((inclusion > _FAINT) & np.logical_not(always_in))
    return [Signal(k, inclusion[k], np.ones(1)) for k in likely[:, None]]


def find_signals(
    problem: Problem, groups: IntArray, included: BoolArray, pip: FloatArray, effects: FloatArray
) -> list[Signal]:
    """The signals among some groups. `included` says which of those each draw holds.

    `effects` are coefficients for all the columns, of which only each group's direction counts.
    """
    optional = ~problem.always_in[groups] & (pip[groups] > 0)
    groups, included = groups[optional], included[:, optional]
    if not len(groups):
        return []
    problem = problem.with_ratio(0.0)  # so that the columns have their own correlations
    columns, pip = Columns(problem, groups), pip[groups]
    gram = columns.gram(problem.weights)[1:, 1:]
    alike = effect_correlations(gram, problem.sizes[groups], effects[columns.indices])
    alike[alike < _ALIKE] = 0.0
    models, counts = _distinct(included)
    anchors, strengths = _anchors(models, counts / len(included), pip, alike)
    # One close match outweighs two loose ones, and of equal matches the likelier signal's wins.
    suits = strengths[:, None] * alike[anchors] ** 8
    carried = _carried(models, counts, suits)

    signals = []
    for shares in _shares(carried, counts @ models, len(included), pip, suits):
        if shares.sum() > _FAINT:
            order = np.lexsort((groups, -shares))
            probability = np.minimum(np.cumsum(shares[order]), 1)
            order = order[: 1 + np.searchsorted(probability, probability[-1] - NEGLIGIBLE)]
            purity = purities(columns, gram, order)
            signals.append(Signal(groups[order], probability[: len(order)], purity))
    return signals


def _distinct(included: BoolArray) -> tuple[BoolArray, IntArray]:
    packed = np.ascontiguousarray(np.packbits(included, axis=1))
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    return included[firsts], counts


def _anchors(
    models: BoolArray, weights: FloatArray, pip: FloatArray, alike: FloatArray
) -> tuple[IntArray, FloatArray]:
    """From the likeliest down, each group whose free stand-ins make a signal, and its mass."""
    free, anchors, mass = models.copy(), {}, weights @ models
    for k in np.argsort(-pip, kind="stable"):
        if mass[k] > 1e-9 and mass @ (alike[k] > 0) > _FAINT / 2:
            members = np.argsort(-alike[k], kind="stable")[: np.count_nonzero(alike[k])]
            served = np.flatnonzero(free[:, members].any(axis=1))
            claimed = members[free[np.ix_(served, members)].argmax(axis=1)]
            free[served, claimed] = False
            mass -= np.bincount(claimed, weights[served], len(mass))
            anchors[k] = weights[served].sum()
    return np.fromiter(anchors, np.int64), np.fromiter(anchors.values(), float)


def _carried(models: BoolArray, counts: IntArray, suits: FloatArray) -> FloatArray:
    """In how many draws each group, by columns, carries each anchor's signal."""
    carried, fits = np.zeros(suits.shape), suits > 0
    # Most models need no matching: no group in them suits two anchors, and no anchor two groups.
    contested = models[:, fits.sum(axis=0) > 1].any(axis=1)
    contested |= (models.astype(np.float32) @ fits.T.astype(np.float32) > 1).any(axis=1)
    carried += fits * (counts[~contested] @ models[~contested])
    for model, count in zip(models[contested], counts[contested], strict=True):
        members = np.flatnonzero(model)
        anchors, places = linear_sum_assignment(suits[:, members], maximize=True)
        carried[anchors, members[places]] += count
    return carried * fits


def _shares(
    carried: FloatArray, visits: IntArray, total: int, pip: FloatArray, suits: FloatArray
) -> FloatArray:
    """The probability that each group carries each signal: its part of that group's pip.

    A group that was often drawn has the part that it had in the draws. Those that were not share
    what is left of the signal that suits them best, in proportion to their pip.
    """
    enough = np.maximum(visits, total * _FAINT / 2)
    known = pip * carried / enough
    nearest = (suits > 0) & (suits == suits.max(axis=0, initial=0))
    unknown = pip * (1 - visits / enough) * nearest / np.maximum(nearest.sum(axis=0), 1)
    left = np.maximum(carried.sum(axis=1) / total - known.sum(axis=1), 0)
    # A model with two stand-ins holds the signal for certain, yet adds nothing to their pip.
    spare = ((carried > 0) @ visits - carried.sum(axis=1)) / total
    parts = np.where((unknown.sum(axis=1) > spare)[:, None], unknown, known)
    room = np.minimum(left, unknown.sum(axis=1) + spare)
    return known + parts * (room / (parts.sum(axis=1) + 1e-300))[:, None]
