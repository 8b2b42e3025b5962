"""Adding, dropping and swapping groups, to leave a local optimum.

A coordinate update judges a group with all the others held fixed, so it overrates an included
group that others could stand in for, and underrates an excluded one. A quadratic model of the
objective, in which the included means adjust, predicts what each move gains. The promising
moves are then tried on the objective itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gsvb._engine.ascent import Schedule, polish
from gsvb._engine.columns import Columns
from gsvb._engine.joint import inverse
from gsvb._engine.slabs import inclusion_costs
from gsvb._engine.state import State
from gsvb._numerics.blocks import combine, invert
from gsvb._numerics.compile import kernel
from gsvb._numerics.design import multiply_groups, stored_columns
from gsvb._numerics.types import FloatArray, IntArray

_MOST_COLUMNS = 600  # a larger model would cost more to examine than to fit
_CANDIDATES = 8  # excluded groups considered for adding, and included ones for swapping
_TRIES = 4
_HOPELESS = -4.0  # a predicted gain, in nats, below which a move is not tried


@dataclass(frozen=True, order=True)
class _Move:
    gain: float
    drop: tuple[int, ...] = ()
    add: tuple[int, ...] = ()


def neighbours(state: State, schedule: Schedule) -> Iterator[State]:
    """Locally converged states one move away, the most promising first."""
    for move in sorted(_moves(state), reverse=True)[:_TRIES]:
        if move.gain < _HOPELESS:
            return
        trial, forced = state.clone(), state.prior.always_in.copy()
        trial.exclude(np.array(move.drop, np.int64))
        forced[list(move.add)] = True
        trial.prior = trial.prior._replace(always_in=forced)
        polish(trial, schedule, schedule.tol)
        trial.prior = trial.prior._replace(always_in=state.prior.always_in)
        if move.add:
            polish(trial, schedule, schedule.tol)
        yield trial


def _moves(state: State) -> Iterator[_Move]:
    problem, slabs = state.problem, state.slabs
    included = np.flatnonzero(slabs.inclusion > 0.5)
    width = 1 + problem.sizes[included].sum()
    if width > _MOST_COLUMNS:
        return
    slope, curvature = state.derivatives()
    costs = inclusion_costs(state.prior, slabs)
    inside = Columns(problem, included)
    precision = inside.prior_precision(state.prior.rates, slabs.moment[included])
    covariance = inverse(inside.gram(curvature), precision)[0]

    spans = dict(zip(included.tolist(), inside.spans, strict=True))
    mean = np.concatenate([[state.level], slabs.mean[inside.indices]])
    drops, marginals = {}, {}
    for k, span in spans.items():
        if slabs.inclusion[k] > 0.9 and not problem.always_in[k]:
            marginals[k] = inverse(covariance[span, span], np.zeros(problem.sizes[k]))[0]
            drops[k] = costs[k] - mean[span] @ marginals[k] @ mean[span] / 2
            yield _Move(drops[k], drop=(k,))

    weakest = sorted(drops, key=drops.__getitem__, reverse=True)[:_CANDIDATES]
    candidates = _candidates(state, weakest, curvature)
    if not 0 < problem.sizes[candidates].sum() <= _MOST_COLUMNS:
        return
    pool = Columns(problem, np.concatenate([included, candidates]))
    gram, gradient = pool.gram(curvature), pool.correlate(slope)
    for j, span in zip(candidates.tolist(), pool.spans[len(included) :], strict=True):
        response = gram[span, :width] @ covariance  # how the included means give way to group j
        schur = gram[span, span] - response @ gram[:width, span]
        own = slabs.mean[problem.design.starts[j] : problem.design.starts[j + 1]]
        slab = state.prior.rates[j], slabs.moment[j], max(slabs.moment[j] - own @ own, 0.0)
        yield _Move(_gain(schur, gradient[span], *slab) - costs[j], add=(j,))
        for k in weakest:
            freed = response[:, spans[k]] @ marginals[k]
            widened = schur + freed @ response[:, spans[k]].T
            gain = _gain(widened, gradient[span] + freed @ mean[spans[k]], *slab) - costs[j]
            # Only a stand-in is worth a try; otherwise this is just a drop and an addition.
            if gain > 0:
                yield _Move(drops[k] + gain, drop=(k,), add=(j,))


@kernel
def _gain(
    curvature: FloatArray, gradient: FloatArray, lam: float, moment: float, trace: float
) -> float:
    """``r' Sigma r / 2`` for an entering group, plus what it gains as its ridge w adapts."""
    before = w = lam / np.sqrt(moment)
    gain = 0.0
    for _ in range(3):
        matrix = curvature.copy()
        for j in range(len(matrix)):
            matrix[j, j] += w
        mean = combine(invert(matrix, w), gradient)
        gain, squares = (before - w) * trace + lam**2 * (1.0 / before - 1.0 / w), 0.0
        for j in range(len(mean)):
            gain += mean[j] * gradient[j]
            squares += mean[j] ** 2
        w = lam / np.sqrt(trace + squares + 1e-16 * moment)
    return gain / 2


def _candidates(state: State, weakest: list[int], curvature: FloatArray) -> IntArray:
    """The likeliest excluded groups, and the ones most like each of the weakest included."""
    problem, slabs = state.problem, state.slabs
    design = problem.design
    excluded = problem.ranking[slabs.inclusion[problem.ranking] < 0.1]
    chosen = excluded[np.argsort(-slabs.inclusion[excluded], kind="stable")[:_CANDIDATES]]
    if not len(excluded) or not weakest:
        return chosen
    fitted = curvature * np.array(
        [multiply_groups(design, np.array([k]), slabs.inclusion, slabs.mean) for k in weakest]
    )
    products = stored_columns(design) @ fitted.T - np.outer(design.centre, fitted.sum(axis=1))
    shares = products**2 / problem.spectra.diagonal[:, None]
    likeness = np.add.reduceat(shares, design.starts[:-1]) / problem.sizes[:, None]
    return np.union1d(chosen, excluded[likeness[excluded].argmax(axis=0)])
